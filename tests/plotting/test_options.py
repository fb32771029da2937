"""Each key of `[plot]` changes the figure, from Python and from every command."""

import pickle
import re
import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib import image, pyplot
from numpy.testing import assert_allclose
from scipy.io import loadmat
from typer.testing import CliRunner

import mqlink
from mqlink import codes, plotting, schemes
from mqlink.cli import app
from mqlink.config.link_names import link_names
from mqlink.options import Note
from mqlink.simulation.figure import FigureOptions, common_options
from tests.plotting.samples import SHIFT, sample
from tests.plotting.test_charts import assert_legend_is_clear, drawn, legend_of
from tests.plotting.test_thresholds import result as thresholds
from tests.support import ROOT, read_csv, relay

CONFIG = """
title = "Old title"
channel = { alpha = -1.0, correlation = 0.99 }
code = { kind = "bch", k = 7, n = 15 }
sweep = { snr_db = [-10], max_blocks = 200 }

[plot]
title = "New title"
x_label = '$x_1$'
y_label = "Up"
y_range = [0.001, 9]
size = [5, 3]
legend = "none"
math = true
formats = ["tex", "mat", "svg"]
"""


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.parametrize(
    ("words", "stem"),
    [("run", "bler"), ("threshold --bler 0.2 --tolerance 1", "thresholds"), ("rates", "rates"), ("design", "design")],
)
def test_every_command_follows_the_configs_options_in_every_format(words, stem, tmp_path):
    (tmp_path / "a.toml").write_text(CONFIG)
    output = command(*words.split(), tmp_path / "a.toml", "--out", tmp_path).stdout
    assert f"{stem}.svg" in output
    assert not [*tmp_path.glob("*.png"), *tmp_path.glob("*.pdf")]
    assert 'width="360pt" height="216pt"' in (tmp_path / f"{stem}.svg").read_text("utf-8")
    tex = (tmp_path / f"{stem}.tex").read_text("utf-8")
    assert all(part in tex for part in ("title={New title}", "xlabel={$x_1$}", "ylabel={Up}", "ymin=0.001, ymax=9"))
    assert "addlegendentry" not in tex
    mat = loadmat(tmp_path / f"{stem}.mat", simplify_cells=True)
    assert (mat["title_text"], mat["y_label"], list(mat["y_range"])) == ("New title", "Up", [0.001, 9])
    assert "snr_db" in mat["results"]
    if stem in ("rates", "design"):
        return

    command("plot", tmp_path, "--out", tmp_path / "same.tex")
    assert (tmp_path / "same.tex").read_text("utf-8") == tex
    changes = ["--set", "plot.math=false", "--set", "plot.y_range=auto", "--set", "title="]
    command("plot", tmp_path, "--out", tmp_path / "other.tex", *changes)
    other = (tmp_path / "other.tex").read_text("utf-8")
    assert all(part in other for part in ("title={}", r"xlabel={\$x\_1\$}", "ylabel={Up}"))
    assert "ymax=9" not in other


@pytest.mark.parametrize("version", ["1", "2", "3"])
def test_a_store_without_options_takes_them_from_set(version, tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats" / version, tmp_path / "run")
    command("plot", folder, "--out", tmp_path / "a.pdf", "--set", "plot.size=two-column")
    assert b"/MediaBox [ 0 0 515.52 " in (tmp_path / "a.pdf").read_bytes()
    assert [row["bler"] for row in read_csv(tmp_path / "a.pdf.csv")] == [
        row["bler"] for row in read_csv(folder / "results.csv")
    ]


@pytest.mark.parametrize("result", [sample(), thresholds("channel.alpha", [-2.0, -1.0])], ids=["curves", "thresholds"])
def test_plot_takes_options_beside_styles(result):
    axes = drawn(result, x_label="$a$", y_label="$b$", x_range=(-6, 2), y_range=(1e-5, 3), color="red", bands=False)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$a$", "$b$")
    assert (axes.get_xlim(), axes.get_ylim()) == ((-6, 2), (1e-5, 3))
    assert axes.lines[0].get_color() == "red"
    assert not axes.xaxis.label.get_parse_math()
    assert drawn(result, x_label="$a$", math=True).xaxis.label.get_parse_math()
    assert not has_band(axes)
    assert has_band(drawn(result))

    figure = result.plot(size="two-column")
    assert figure.get_figwidth() == 7.16
    pyplot.close(figure)
    with pytest.raises(ValueError, match="your axes keep their size"):
        drawn(result, size="two-column")
    with pytest.raises(ValueError, match="file's extension"):
        drawn(result, formats=["svg"])


def has_band(axes):
    return any("Poly" in type(collection).__name__ for collection in axes.collections)


def test_a_png_with_a_size_is_for_print(tmp_path):
    sample().export(tmp_path / "a.png", size=[3, 2], legend="none")
    assert image.imread(tmp_path / "a.png").shape[:2] == (1200, 1800)


@pytest.mark.parametrize(("place", "is_right", "is_up"), [("upper left", False, True), ("lower right", True, False)])
def test_the_legend_stands_where_it_is_told_to(place, is_right, is_up, tmp_path):
    axes = drawn(sample(), legend=place)
    box = axes.get_legend().get_window_extent().transformed(axes.transAxes.inverted())
    assert (box.x0 > 0.5, box.y0 > 0.5) == (is_right, is_up)
    sample().export(tmp_path / "a.tex", legend=place)
    assert ("anchor=north west" if is_up else "anchor=south east") in (tmp_path / "a.tex").read_text()


def test_by_default_the_legend_is_inside_where_it_fits():
    inside = drawn(sample())
    assert_legend_is_clear(inside)
    assert inside.get_legend().get_window_extent().y0 > inside.bbox.y0
    below = drawn(sample(), legend="below")
    assert below.get_legend().get_window_extent().y1 < below.bbox.y0


def test_each_vertical_line_carries_its_name_and_leaves_the_legend():
    axes = drawn(sample())
    labels = {text.get_text(): text for text in axes.texts if text.get_visible()}
    assert labels.keys() == {"Limit", "Limit (est.)", "Cut-set bound, rate 0.25"}
    for text, place in zip(labels.values(), (-1, -4, -5), strict=True):
        box = text.get_window_extent().transformed(axes.transData.inverted())
        assert (box.x0 + box.x1) / 2 == pytest.approx(place, abs=0.15)
    assert not labels.keys() & set(legend_of(axes))


def guides_of(result, kind):
    return [series for series in plotting.sweep_chart(result).series if series.kind == kind]


@pytest.mark.parametrize(("distance", "count"), [(0.005, 1), (0.02, 2)])
def test_a_guide_is_one_grey_line_only_if_the_curves_share_it(distance, count):
    result = sample()
    result.guides = [
        {"label": "limit", "curve": "half", "x": -1.0},
        {"label": "limit", "curve": "quarter", "x": -1.0 + distance},
        {"label": "normal_approximation", "curve": "half", "x": [0.0, 1.0], "y": [0.5, 0.01]},
        {"label": "normal_approximation", "curve": "quarter", "x": [0.0, 1.0], "y": [0.5, 0.01 + (count - 1) * 0.002]},
    ]
    expected = [plotting.Look().colour]
    if count == 2:
        expected = [curve.look.colour for curve in guides_of(result, "curve")]
    for kind in ("limit", "normal_approximation"):
        assert [guide.look.colour for guide in guides_of(result, kind)] == expected


@pytest.mark.parametrize(
    ("curves", "labels"),
    [
        (["MQ, a, hard", "MQ, b, hard", "MQ, a, soft", "MQ, b, soft"], ["Limit, hard", "Limit, soft"]),
        (["a", "b", "c", "d"], ["Limit, for a and b", "Limit, for c and d"]),
    ],
)
def test_two_shared_guides_say_whose_they_are(curves, labels):
    result = sample(*curves[:2])
    result.results += sample(*curves[2:]).results
    result.guides = [{"label": "limit", "curve": curve, "x": -1.0 - index // 2} for index, curve in enumerate(curves)]
    assert [(guide.label, *guide.x) for guide in guides_of(result, "limit")] == [(labels[0], -1), (labels[1], -2)]


def test_the_exported_guides_are_on_the_figures_axis(tmp_path):
    sample().export(tmp_path / "a.mat", x="ebno_db")
    rows = read_csv(tmp_path / "a.mat.guides.csv")
    assert [row["guide"] for row in rows] == ["limit", "estimate", *["normal_approximation"] * 2, "cutset"]
    assert_allclose([float(row["x"]) for row in rows], [-1, SHIFT - 4, SHIFT - 4, SHIFT - 3, SHIFT - 5], atol=1e-8)
    assert [row["bler"] for row in rows] == ["", "", "0.5", "0.01", ""]
    page = (ROOT / "docs/guides/figures.md").read_text("utf-8").partition("| Column |")[2].partition("\n\n")[0]
    assert re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", page, re.MULTILINE))) == list(rows[0])


def test_categories_have_words_and_error_bars_that_nothing_joins():
    axes = drawn(thresholds("code.kind", ["ldpc5g", "polar5g"]))
    assert (axes.get_xlabel(), [tick.get_text() for tick in axes.get_xticklabels()]) == (
        "Code",
        ["5G LDPC", "5G polar"],
    )
    assert not has_band(axes)
    assert {line.get_linestyle() for line in axes.lines} == {"None"}
    bars = [[(-0.08, -0.1), (-0.08, 0.2)], [(0.92, -10.1), (0.92, -9.8)]]
    assert_allclose(axes.collections[0].get_segments(), bars)
    assert drawn(thresholds("code.k", [64, 128])).get_xlabel() == "Message length k (bits)"


def test_a_range_of_correlations_is_in_correlations():
    result = thresholds("channel.correlation", [0.9, 0.99, 0.999])
    assert_allclose(drawn(result, x_range=(0.99, 0.9999)).get_xlim(), (2, 4))
    with pytest.raises(ValueError, match="correlations below 1"):
        drawn(result, x_range=(0.9, 1))
    with pytest.warns(Note, match="No point of the figure"):
        drawn(result, y_range=(50, 60))


def test_a_stored_label_and_range_do_not_follow_another_quantity():
    result = sample(figure=FigureOptions(x_label="P", y_label="FER", y_range=(1e-6, 1)))
    goodput = drawn(result, y="goodput")
    assert (goodput.get_xlabel(), goodput.get_ylabel()[:7], goodput.get_ylim()[0]) == ("P", "Goodput", 0)
    assert drawn(result, x="ebno_db").get_xlabel() != "P"
    assert drawn(pickle.loads(pickle.dumps(result))).get_ylabel() == "FER"


def test_runs_keep_the_options_on_which_they_agree():
    with pytest.warns(Note, match="differ in plot.y_range"):
        common = common_options([FigureOptions(bands=False, y_range=(0.1, 1)), FigureOptions(bands=False)])
    assert common == FigureOptions(bands=False)


def test_an_unlabelled_link_is_named_after_its_scheme_its_code_and_what_sets_it_apart():
    parts = {"scheme": schemes.MQ(receiver="soft"), "code": codes.BCH(7, 15)}
    links = [relay(**parts), relay(**parts, correlation=0.9), relay(name="mine")]
    assert link_names(links[:1]) == ["MQ, soft, BCH (7, 15)"]
    assert len(set(link_names([links[0], links[0]]))) == 2
    result = mqlink.sweep(links, np.array([-10]), max_blocks=4)
    expected = ["MQ, soft, BCH (7, 15), λ = 0.99", "MQ, soft, BCH (7, 15), λ = 0.9", "mine"]
    assert [row["curve"] for row in result.rows()] == expected


def test_the_settings_that_a_backend_makes_with_its_first_figure_stay(monkeypatch):
    """Jupyter's backend makes Matplotlib interactive then. If that is undone, no later figure is shown."""
    make_figure = pyplot.figure

    def first_figure(**options):
        matplotlib.rcParams["savefig.dpi"] = 77
        return make_figure(**options)

    monkeypatch.setattr(pyplot, "figure", first_figure)
    with matplotlib.rc_context():
        chart = plotting.Chart([plotting.Series([0, 1], [1, 2], plotting.Look())], "x", "y")
        pyplot.close(plotting.plot_chart(None, chart))
        assert matplotlib.rcParams["savefig.dpi"] == 77
