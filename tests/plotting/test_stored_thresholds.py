"""`mqlink plot`, on folders of thresholds."""

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import mqlink
from mqlink import codes, theory
from mqlink.cli import app
from mqlink.simulation import Store
from tests.support import read_csv, relay

# As release 0.2.0 wrote it: without the power, the theory, or a file beside it.
EARLIER_TABLE = """\
curve,channel.correlation,scheme.receiver,rate,bler,snr_db,snr_db_low,snr_db_high,ebno_db,limit_db,blocks
"'-a, correlation = 0.99, receiver = hard",0.99,hard,0.5,0.01,-11.0,-11.1,-10.8,-11.0,-13.0,900
"'-a, correlation = 0.99, receiver = soft",0.99,soft,0.5,0.01,,-12.1,,,-14.0,900
"'-a, correlation = 0.9, receiver = hard",0.9,hard,0.5,0.01,-1.0,-1.1,-0.8,-1.0,-3.0,900
"'-a, correlation = 0.9, receiver = soft",0.9,soft,0.5,0.01,-2.0,-2.1,-1.8,-2.0,-4.0,900
"""
CONFIG = """
title = "Two receivers"
channel.alpha = -1.0
code = { kind = "bch", k = 7, n = 15 }
plot = { limits = ["cutset"], normal_approximation = true }

[grid]
channel.correlation = [0.9, 0.99]
scheme.receiver = ["hard", "sign"]
"""


def command(*words):
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)


def earlier_folder(folder, table=EARLIER_TABLE):
    with Store(folder):
        (folder / "thresholds.csv").write_text(table)
    return folder


def series_of(tmp_path, *words):
    assert command("plot", *words, "--out", tmp_path / "figure.mat").exit_code == 0
    return loadmat(tmp_path / "figure.mat", simplify_cells=True)["series"]


def test_an_earlier_releases_folder_draws_its_thresholds(tmp_path):
    hard, hard_limit, soft, soft_limit = series_of(tmp_path, earlier_folder(tmp_path))
    assert (hard["label"], soft["label"]) == ("-a, receiver = hard", "-a, receiver = soft")
    np.testing.assert_allclose([hard["x"], hard["y"], hard["high"]], [[1, 2], [-1, -11], [-0.8, -10.8]])
    np.testing.assert_allclose([soft["y"], soft["low"]], [[-2, np.nan], [-2.1, -12.1]])
    np.testing.assert_allclose([hard_limit["y"], soft_limit["y"]], [[-3, -13], [-4, -14]])
    assert (tmp_path / "figure.mat.csv").read_text() == EARLIER_TABLE


@pytest.mark.parametrize(
    ("suffix", "mark"), [("png", b"PNG"), ("pdf", b"%PDF"), ("svg", b"<svg"), ("tex", b"{(1,-1) (2,-11)}")]
)
def test_thresholds_export_in_every_format(tmp_path, suffix, mark):
    command("plot", earlier_folder(tmp_path), "--out", tmp_path / f"figure.{suffix}")
    assert mark in (tmp_path / f"figure.{suffix}").read_bytes()


def test_the_command_draws_its_configs_theory_and_plot_draws_the_same_again(tmp_path):
    (tmp_path / "a.toml").write_text(CONFIG)
    command("threshold", tmp_path / "a.toml", "--out", tmp_path, "--bler", 0.2, "--tolerance", 0.5)
    command("plot", tmp_path, "--out", tmp_path / "again.tex")
    assert (tmp_path / "again.tex").read_text() == (tmp_path / "thresholds.tex").read_text()
    assert read_csv(tmp_path / "again.tex.csv") == read_csv(tmp_path / "thresholds.csv")
    series = series_of(tmp_path, tmp_path)
    (bound,) = (line for line in series if line["kind"] == "cutset")
    expected = [theory.snr_for_rate("cutset", 7 / 15, alpha=-1.0, correlation=value) for value in (0.9, 0.99)]
    np.testing.assert_allclose([bound["x"], bound["y"]], [[1, 2], expected], atol=1e-3)
    best = {line["curve"]: line["y"] for line in series if line["kind"] == "normal_approximation"}
    for row in read_csv(tmp_path / "thresholds.csv"):
        place = ["0.9", "0.99"].index(row["channel.correlation"])
        assert best[f"{row['scheme.receiver']} receiver"][place] == float(row["normal_approximation_db"])


def test_folders_overlay_and_a_repeated_line_gains_its_folders_name(tmp_path):
    first = earlier_folder(tmp_path / "a")
    second = earlier_folder(tmp_path / "b", EARLIER_TABLE.replace("-1.0,-1.1", "-0.9,-1.1"))
    lines = {line["label"]: line["y"][0] for line in series_of(tmp_path, first, second) if line["kind"] == "curve"}
    assert len(lines) == 4
    assert (lines["-a, receiver = hard"], lines[f"-a, receiver = hard ({second})"]) == (-1.0, -0.9)


def test_a_folder_with_curves_too_draws_its_thresholds_on_request(tmp_path, monkeypatch):
    mqlink.sweep(relay(code=codes.Uncoded(8)), [-7, -6], max_blocks=10, out=earlier_folder(tmp_path))
    assert list(series_of(tmp_path, tmp_path)["x"]) == [-7, -6]
    assert list(series_of(tmp_path, tmp_path, "--y", "threshold")[0]["y"]) == [-1, -11]
    monkeypatch.chdir(tmp_path)
    assert "Wrote threshold.png" in command("plot", ".", "--y", "threshold").output


@pytest.mark.parametrize(
    ("old", "new", "words", "message"),
    [
        (",0.01,", ",0.1,", [], "different BLERs (0.01, 0.1)"),
        ("channel.correlation", "channel.alpha", [], "different axes (channel.alpha, channel.correlation)"),
        ("limit_db", "limit", [], "no column 'limit_db'"),
        ("-13.0", "n/a", [], "is not as mqlink wrote it"),
        ("", "", ["--x", "ebno_db"], "--x ebno_db is for curves"),
        ("", "", ["--y", "ber"], "holds thresholds and no curves"),
    ],
)
def test_what_makes_no_figure_is_refused_with_its_cause(tmp_path, old, new, words, message):
    folders = [earlier_folder(tmp_path / "a"), earlier_folder(tmp_path / "b", EARLIER_TABLE.replace(old, new))]
    result = command("plot", *folders, *words, "--out", tmp_path / "a.png")
    assert result.exit_code == 2
    assert message in result.output
