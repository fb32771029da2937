"""Figures as files, read back by other programs."""

import re
import shutil
import struct
import subprocess

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

from mqlink import plotting
from mqlink.options import Note
from mqlink.plotting import Chart, Look, Series, tex_text
from tests.plotting.samples import AWKWARD, BOUND, SHIFT, sample
from tests.support import ROOT

GREEK, LOUD = "λ = −1, 2×2", 1.5 * 16_000  # the energy of 16,000 uses at 0 dB, and half as much again
needs_latex = pytest.mark.skipif(
    not all(map(shutil.which, ["pdflatex", "pdftotext"])), reason="needs LaTeX and Poppler"
)


def output(*words, folder):
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


def compiled(path):
    """The page's text, without spaces."""
    output("pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name, folder=path.parent)
    pdf = path.with_suffix(".pdf").name
    assert "Type 3" not in output("pdffonts", pdf, folder=path.parent)
    assert re.search(r"Page size: +252 x", output("pdfinfo", pdf, folder=path.parent))
    return "".join(output("pdftotext", "-raw", pdf, "-", folder=path.parent).split())


def test_pdf_and_svg_are_a_column_wide_and_carry_their_fonts_whatever_the_settings(tmp_path):
    with mpl.rc_context({"savefig.bbox": "tight", "svg.fonttype": "none", "pdf.fonttype": 3, "text.usetex": True}):
        settings = mpl.rcParams.copy()
        for name in ("a.pdf", "a.svg"):
            sample(GREEK, AWKWARD, LOUD).export(tmp_path / name)
        assert mpl.rcParams.copy() == settings
    pdf, svg = (tmp_path / "a.pdf").read_bytes(), (tmp_path / "a.svg").read_text("utf-8")
    assert b"/MediaBox [ 0 0 252 " in pdf
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert 'width="252pt"' in svg
    assert "<text" not in svg
    assert f"{GREEK} (rate 0.5, power 1.5 × budget)" in svg
    assert all(f'href="#DejaVuSans-{code:x}"' in svg for code in glyphs(AWKWARD))


def glyphs(text):
    """What Matplotlib names a letter's outline by: its glyph's index."""
    font = mpl.font_manager.get_font(mpl.font_manager.findfont("DejaVu Sans"))
    return [font.get_char_index(ord(mark)) for mark in text]


@needs_latex
def test_the_tex_compiles_and_labels_stay_text(tmp_path):
    sample(GREEK, AWKWARD, LOUD, title="[50%] a_b").export(tmp_path / "a.tex", x="ebno_db")
    page = compiled(tmp_path / "a.tex")
    for words in (AWKWARD, f"{GREEK} (power 1.5 × budget)", "[50%] a_b", "No errors (upper bound)"):
        assert words.replace(" ", "") in page


@needs_latex
def test_any_chart_and_every_character_compile(tmp_path):
    alphabet = "".join(map(chr, [*range(0x180), *range(0x391, 0x3CA)])) + "".join([*tex_text._MATHS, "10⁻³ N₀ 中"])
    series = [Series([1e-3, 0.1], [n, -n], Look.numbered(n, n, n), "[x]", [-9, -9], [9, 9]) for n in range(7)]
    chart = Chart(series, "step_scale", "dB", alphabet, x_log=True, x_ticks={1e-3: "a_b", 0.1: "c, d"})
    with pytest.warns(Note, match="no '.'"):
        plotting.write_chart(chart, tmp_path / "a.tex")
    page = compiled(tmp_path / "a.tex")
    assert all(words in page for words in ("step_scale", "a_b", "c,d", "[U+4E2D]"))


@needs_latex
def test_a_run_that_never_started_compiles(tmp_path):
    result = sample()
    result.results, result.guides = result.results[-1:], []
    result.export(tmp_path / "a.tex")
    assert "Blockerrorrate" in compiled(tmp_path / "a.tex")


@needs_latex
def test_the_manuals_paper_takes_the_tex_within_its_column(tmp_path):
    sample(GREEK).export(tmp_path / "waterfalls.tex")
    (paper,) = re.findall(r"```latex\n(.*?)```", (ROOT / "docs/guides/figures.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "paper.tex").write_text(paper)
    assert "Overfull" not in output("pdflatex", "-interaction=nonstopmode", "paper.tex", folder=tmp_path)
    assert "Block error rate" in output("pdftotext", "paper.pdf", "-", folder=tmp_path)
    assert "Type 3" not in output("pdffonts", "paper.pdf", folder=tmp_path)


def test_the_tex_holds_the_values(tmp_path):
    (result := sample()).export(tmp_path / "a.tex", x="ebno_db")
    text, rows, gap = (tmp_path / "a.tex").read_text(), result.rows(), np.nan
    bars = [[(row["ebno_db"], y) for y in (row["bler_low"], row["bler_high"], gap)] for row in rows]
    band = [(0, rows[0]["bler_low"]), (1, rows[1]["bler_low"]), (1, rows[1]["bler_high"]), (0, rows[0]["bler_high"])]
    expected = [-1, SHIFT - 4, SHIFT - 5, band, [(0, 0.5), (1, 0.1)], bars[0] + bars[1]]
    expected += [[(SHIFT - 3, 0.2), (SHIFT - 2, gap)], bars[3] + [(SHIFT - 2, gap)] * 3, [(SHIFT - 2, BOUND)]]
    expected += [[(SHIFT - 4, 0.5), (SHIFT - 3, 0.01)]]
    for line, points in zip(re.findall(r"coordinates \{(.*)\}", text), expected, strict=True):
        found = np.array(re.findall(r"\((.*?),(.*?)\)", line), float)
        assert_allclose(found if isinstance(points, list) else found[:, 0], points, atol=1e-8)
    assert "ymode=log" in text
    assert "ymin=0.001, ymax=1.3" in text


def test_scipy_reads_the_mat_back_to_the_csvs_values(tmp_path):
    grid = {GREEK: {"channel.correlation": 0.99, "scheme.receiver": "soft"}}
    sample(GREEK, AWKWARD, LOUD, grid=grid).export(tmp_path / "a.mat", x="ebno_db", y="goodput")
    table = pd.read_csv(tmp_path / "a.mat.csv")
    found = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert list(found["results"]) == [column.replace(".", "_") for column in table]
    for column, values in zip(table, found["results"].values(), strict=True):
        if values.dtype == object:
            assert ["".join(value) for value in values] == list(table[column].fillna(""))
        else:
            assert_allclose(values, table[column], rtol=1e-12)
    assert_allclose(table["goodput"], [0.25, 0.45, 0.25, 0.2, np.nan])
    half, quarter, _, estimate, _ = found["series"]
    assert half["label"] == f"{GREEK} (rate 0.5, power 1.5 × budget)"
    assert quarter["label"] == f"{AWKWARD} (rate 0.25)"
    assert_allclose([quarter["x"], quarter["y"]], [[SHIFT - 3, SHIFT - 2], [0.2, 0.25]], atol=1e-8)
    assert_allclose([quarter["low"][1], quarter["high"][1]], [0.25 * (1 - BOUND), 0.25])
    assert (estimate["kind"], estimate["curve"], estimate["x"]) == ("estimate", AWKWARD, pytest.approx(SHIFT - 4))


@pytest.mark.parametrize("label", ["λ = 0.99, soft", "é", "αβ", "中文 x"])
def test_the_mat_holds_text_beyond_ascii_as_utf_16(tmp_path, label):
    """Octave takes as many units of text as the dimensions give, so UTF-8 would lose its end."""
    sample(label, title=label).export(tmp_path / "a.mat", annotate=False)
    found = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert found["series"][0]["label"] == found["results"]["curve"][0] == found["title_text"] == label
    data = (tmp_path / "a.mat").read_bytes()
    units = struct.pack(f"={len(label)}H", *map(ord, label))
    utf_16_type = 17
    if len(units) <= 4:
        tag = struct.pack("=I", len(units) << 16 | utf_16_type)
    else:
        tag = struct.pack("=II", utf_16_type, len(units))
    assert tag + units in data
    assert label.encode() not in data


def test_the_mat_spells_out_a_letter_beyond_16_bits(tmp_path):
    with pytest.warns(Note, match=r"written as \[U\+1D706\]"):
        sample(title="\U0001d706 = 0.99, soft").export(tmp_path / "a.mat")
    assert loadmat(tmp_path / "a.mat", simplify_cells=True)["title_text"] == "[U+1D706] = 0.99, soft"


def test_an_unknown_extension_writes_nothing(tmp_path):
    with pytest.raises(ValueError, match=r"a\.doc .*\.tex or \.mat"):
        sample().export(tmp_path / "a.doc")
    assert not list(tmp_path.iterdir())
