"""What a figure shows, and how it behaves on a caller's axes."""

import math
from copy import replace

import matplotlib as mpl
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import binomtest

from mqlink import plotting
from mqlink.compat.facts import Facts
from mqlink.options import Note
from mqlink.plotting import Look, looks_for, sweep_chart
from mqlink.plotting.files import chart_axes
from mqlink.simulation import Counts, merge
from mqlink.simulation.report import Result
from tests.plotting.samples import BOUND, SHIFT, sample


def drawn(result, **choices):
    return result.plot(plotting.new_axes(), **choices).axes[0]


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.parametrize(("x", "shift"), [(None, 0), ("ebno_db", SHIFT)])
@pytest.mark.parametrize(
    ("y", "half", "quarter"),
    [
        ("bler", [0.5, 0.1], [0.2, math.nan]),
        ("ber", [0.25, 0.02], [0.05, math.nan]),
        ("goodput", [0.25, 0.45], [0.2, 0.25]),
    ],
)
def test_every_line_stands_where_the_counts_and_the_rates_put_it(x, shift, y, half, quarter):
    axes = drawn(sample(), x=x, y=y)
    expected = [([0, 1], half), ([-3 + shift, -2 + shift], quarter)]
    expected += [([-2 + shift], [BOUND])] * (y != "goodput")
    expected += [([-1, -1], None), ([-4 + shift] * 2, None)]
    expected += [([-4 + shift, -3 + shift], [0.5, 0.01])] * (y == "bler")
    expected += [([-5 + shift] * 2, None)]
    low, high = axes.get_ylim()
    for line, (at, values) in zip([line for line in axes.lines if len(line.get_xdata())], expected, strict=True):
        assert_allclose(line.get_xdata(), at, atol=1e-8)
        if values:
            assert_allclose(line.get_ydata(), values)
            assert low < np.nanmin(values) <= np.nanmax(values) < high
    assert axes.get_yscale() == ("linear" if y == "goodput" else "log")
    assert ("Normal approximation" in legend_of(axes)) == (y == "bler")
    assert ("No errors (upper bound)" in legend_of(axes)) == (y != "goodput")
    assert axes.get_xlabel().startswith("$E_b" if x else "SNR")


def test_error_bars_are_exact_binomial_intervals():
    ends = np.array([binomtest(errors, 1000).proportion_ci() for errors in (500, 100)])
    for y, expected in (("bler", ends), ("goodput", 0.5 * (1 - ends[:, ::-1]))):
        band, bars = drawn(sample(), y=y).collections[:2]
        assert_allclose(np.array(bars.get_segments())[:, :, 1], expected)
        assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.sort(expected, axis=None))
    assert not drawn(sample(), y="ber").collections


def test_guides_move_back_to_snr_by_the_shift_of_their_rows(monkeypatch):
    row = Result.row
    monkeypatch.setattr(
        Result, "row", lambda self, streams: {**row(self), "ebno_db": self.snr_db + 1 / self.facts.rate}
    )
    guides = merge.guides_on(sample(axis="ebno_db"), "snr_db")
    assert [guide["x"] for guide in guides] == [-3, -8, [-8, -7], -9]


def test_a_guide_without_one_shift_is_left_out_with_a_note():
    result = sample()
    result.guides[-1]["rate"] = 0.3
    with pytest.warns(Note, match="leaves out 'cutset'"):
        assert len(merge.guides_on(result, "ebno_db")) == 3


@pytest.mark.parametrize(
    ("axis", "choices", "error", "message"),
    [
        ("snr_db", {"y": "fer"}, ValueError, "'fer'.*bler, ber, goodput"),
        ("snr_db", {"x": "alpha"}, ValueError, "'alpha'.*snr_db or ebno_db"),
        ("correlation", {"x": "snr_db"}, ValueError, "'snr_db'.*Use correlation"),
        ("snr_db", {"colour": "red"}, TypeError, "'colour' is not a style"),
        ("snr_db", {"color": "reddish"}, ValueError, "reddish"),
        ("snr_db", {"label": "both"}, ValueError, "one curve, and there are 2"),
    ],
)
def test_a_wrong_choice_is_refused_before_anything_is_drawn(axis, choices, error, message):
    with pytest.raises(error, match=message):
        sample(axis=axis).plot(axes := plotting.new_axes(), **choices)
    assert not axes.lines


@pytest.mark.parametrize("choice", [{"x": "ebno_db"}, {"y": "goodput"}])
def test_a_model_of_unknown_rate_has_no_goodput_or_ebno(choice):
    result = sample()
    result.results.append(Result("mine", 0.0, Facts(k=8, rate=math.nan), Counts(10, 1), "max_blocks"))
    with pytest.raises(ValueError, match="curve 'mine' has none"):
        sweep_chart(result, **choice)


def test_a_grids_looks_are_kept():
    axes = drawn(sample(looks={"quarter": [3, 0, 2]}))
    line, limit = axes.lines[2], axes.lines[5]
    assert (line.get_color(), line.get_linestyle(), line.get_marker()) == ("#CC79A7", "-", "D")
    assert (limit.get_color(), limit.get_marker()) == ("#CC79A7", "D")
    assert axes.lines[0].get_color() != "#CC79A7"


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 4), st.integers(0, 6)), unique_by=lambda n: n[1:]))
def test_thirty_five_curves_differ_in_grey(numbers):
    looks = looks_for(map(str, range(35)), {str(index): own for index, own in enumerate(numbers)})
    assert len({(look.dashes, look.marker) for look in looks.values()}) == 35
    assert list(looks.values())[: len(numbers)] == [Look.numbered(*own) for own in numbers]


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_callers_figure_and_settings_stay_and_two_results_share_axes(layout):
    axes, settings = Figure(figsize=(5, 4), layout=layout).add_subplot(title="mine"), mpl.rcParams.copy()
    axes.plot([0, 1], [1e-6, 1e-7], label="paper")
    first, second = sample(), sample()
    second.results, second.guides = second.results[:2], second.guides[:1]
    assert first.plot(ax=axes) is axes.figure
    second.plot(axes, c="black", lw=3, label="again")
    curve, bounds, limit = axes.lines[-3:]
    assert ({line.get_color() for line in (curve, bounds, limit)}, curve.get_linewidth()) == ({"black"}, 3)
    labels = legend_of(axes)
    assert {"paper", "half (rate 0.5)", "quarter (rate 0.25)", "again"} < set(labels)
    assert len(set(labels)) == len(labels)
    assert axes.get_ylim()[0] <= 1e-7
    assert (list(axes.figure.get_size_inches()), axes.get_title(), mpl.rcParams.copy()) == ([5, 4], "mine", settings)
    assert_legend_is_clear(axes)


def assert_legend_is_clear(axes):
    axes.figure.draw_without_rendering()
    box, page = axes.get_legend().get_window_extent(), axes.figure.bbox
    assert page.y0 <= box.y0
    if box.y1 > axes.xaxis.label.get_window_extent().y0:
        assert axes.bbox.contains(*box.p0)
        assert axes.bbox.contains(*box.p1)
        for line in axes.lines:
            if line.get_transform() == axes.transData:  # a vertical line may pass behind it
                assert not axes.transData.transform_path(line.get_path()).intersects_bbox(box, filled=False)
    assert page.x0 <= box.x0 < box.x1 <= page.x1


@pytest.mark.parametrize("label", ["7", "correlation = 0.999, receiver = soft", "long words " * 30])
def test_the_legend_of_many_curves_hides_nothing_in_a_column(label):
    result = sample()
    result.results, result.guides = [replace(result.results[0], curve=f"{n} {label}") for n in range(15)], []
    with mpl.rc_context({"font.size": 8}):
        assert_legend_is_clear(axes := chart_axes(sweep_chart(result), (3.5, 2.7)))
    assert min(axes.bbox.size / axes.figure.dpi / [2.6, 1.9]) > 1


def test_a_styles_marker_reaches_the_foot_of_the_limit_and_no_other_theory():
    *_, limit, normal_approximation, bound = drawn(sample(), marker="*", color="red").lines
    looks = [(line.get_marker(), line.get_color()) for line in (limit, normal_approximation, bound)]
    assert looks == [("*", "red"), ("", "red"), ("", Look().colour)]
