"""`mqlink plot`, on runs that sweep different axes."""

import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import mqlink
from mqlink import codes, schemes, theory
from mqlink.cli import app
from mqlink.plotting import sweep_chart
from tests.plotting.samples import SHIFT


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A link of rate 1/4 on each axis, and another on Eb/N0."""
    folder = tmp_path_factory.mktemp("runs")
    for name, k, axis in (("snr", 32, "snr_db"), ("ebno", 32, "ebno_db"), ("other", 64, "ebno_db")):
        link = mqlink.RelayLink(alpha=1.0, correlation=0.0, scheme=schemes.Direct(), code=codes.LDPC5G(k, 4 * k))
        mqlink.sweep({f"k = {k}": link}, **{axis: [0]}, max_blocks=8, limits=["direct"], out=folder / name)
    return folder


def plot(*words):
    return CliRunner().invoke(app, ["plot", *map(str, words)], catch_exceptions=False)


@pytest.mark.parametrize(("choice", "shift"), [((), 0), (("--x", "ebno_db"), SHIFT)])
def test_merged_runs_keep_each_limit_once_and_in_its_place(runs, tmp_path, choice, shift):
    plot(runs / "ebno", runs / "snr", runs / "other", *choice, "--out", tmp_path / "a.mat")
    series = loadmat(tmp_path / "a.mat", simplify_cells=True)["series"]
    # At rate 1/4, BPSK needs an Eb/N0 of -0.794 dB, and Gaussian inputs an SNR of sqrt(2) - 1, or -3.828 dB.
    assert [s["x"] for s in series if s["kind"] == "limit"] == pytest.approx([-0.794 - SHIFT + shift], abs=0.01)
    assert [s["x"] for s in series if s["kind"] == "direct"] == pytest.approx([-3.828 + shift], abs=0.01)
    assert series[0]["x"] == pytest.approx([shift - SHIFT, shift], abs=1e-8)


def test_a_bound_that_stands_at_two_places_names_its_channel_at_each(tmp_path):
    for name, correlation in (("a", 0.5), ("b", 0.9)):
        link = mqlink.RelayLink(alpha=-1.0, correlation=correlation, code=codes.LDPC5G(32, 64))
        mqlink.sweep({"mq": link}, [0], max_blocks=8, limits=["cf", "direct"], out=tmp_path / name)
    chart = sweep_chart(mqlink.SweepResult.load(tmp_path / "a", tmp_path / "b"))
    lines = {series.label: series.x for series in chart.series if series.kind in ("cf", "direct")}
    assert len(lines) == 3  # the direct path's bound is the same for both
    for correlation in (0.5, 0.9):
        expected = theory.snr_for_rate("cf", 0.5, alpha=-1.0, correlation=correlation)
        assert lines[f"Gaussian CF (achievable), λ = {correlation}"] == pytest.approx([expected], abs=0.01)


def test_the_command_and_export_write_the_same_files(runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plot(runs / "snr", "--y", "ber", "--x", "ebno_db", "--out", "a.tex")
    mqlink.SweepResult.load(runs / "snr").export("b.tex", x="ebno_db", y="ber")
    for ending in (".tex", ".tex.csv", ".tex.guides.csv"):
        assert (tmp_path / f"a{ending}").read_text() == (tmp_path / f"b{ending}").read_text()
    assert "Wrote goodput.png, goodput.png.csv" in plot(runs / "snr", "--y", "goodput").output
    assert plot(runs / "snr", "--y", "fer").exit_code == 2
