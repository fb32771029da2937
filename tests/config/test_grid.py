"""`[grid]`, from the file to the CSV."""

import itertools

import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import mqlink
from mqlink import theory
from mqlink.cli import app
from mqlink.config import load

BASE = """
[channel]
alpha = -1.0
correlation = 0.5
[code]
kind = "none"
k = 8
[sweep]
snr_db = [-12]
max_blocks = 2000
"""
GRID = '[grid]\nscheme.step_scale = [1, 1.2]\n"channel.correlation" = [0.9, 0.99, 0.999]\n'


def run_cli(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


def config(tmp_path, text):
    (path := tmp_path / "grid.toml").write_text(BASE + text)
    return path


def test_each_combination_is_a_curve_whose_look_follows_the_keys_in_their_order(tmp_path):
    curves = load(config(tmp_path, GRID)).curves
    values = [(curve.scheme.step_scale, curve.channels[0].correlation) for curve in curves]
    assert values == list(itertools.product([1, 1.2], [0.9, 0.99, 0.999]))
    assert [curve.look[:2] for curve in curves] == list(itertools.product(range(2), range(3)))
    assert curves[-1].label == "step_scale = 1.2, correlation = 0.999"


def test_a_grid_combines_with_curves_and_settings(tmp_path):
    path = config(tmp_path, GRID + '[[curves]]\nlabel = "a"\n[[curves]]\nlabel = "b"\nscheme.receiver = "soft"\n')
    curves = load(
        path, ["grid.channel.correlation=[0.7]", "grid.scheme.step_scale=[2]", "channel.alpha=3", "grid.code.k=[4, 6]"]
    ).curves
    found = [(c.scheme.receiver, c.scheme.step_scale, c.channels[0].correlation, c.code.k) for c in curves]
    assert sorted(found) == list(itertools.product(["hard", "soft"], [2], [0.7], [4, 6]))
    assert {curve.channels[0].alpha for curve in curves} == {(3,)}
    with pytest.raises(ValueError, match="no effect: the grid varies it"):
        load(path, ["scheme.step_scale=2"])
    assert len({curve.label for curve in curves}) == len({curve.look for curve in curves}) == 4


def test_tables_change_together(tmp_path):
    text = '[grid]\ncode = [{kind = "bch", k = 7, n = 15}, {kind = "ldpc5g", k = 32, n = 64}]\n'
    curves = load(config(tmp_path, text)).curves
    assert [(curve.code.n, curve.columns["code.n"]) for curve in curves] == [(15, 15), (64, 64)]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (f"code.k = {[*range(1, 22)]}\nsweep.seed = {[*range(20)]}", "420 curves, and the limit is 400"),
        ("channel.correlation = [0.5, 1.5]\ncode.k = [4]", r"correlation = 1.5, k = 4.*channel.correlation"),
        ('scheme.kind = ["mq", "direct"]\nscheme.levels = [2]', "kind = direct, levels = 2.*levels"),
        ("channel.corelation = [0.5]", "corelation.*correlation"),
        ("chanel.alpha = [1]", "chanel.*channel"),
        ("channel.alpha = 1", "give a list"),
        ("channel.alpha = []", "give a list"),
        ("channel.alpha = [2, 2.0]", "twice"),
        ("code = [1, 2]", "list of tables"),
    ],
)
def test_a_bad_grid_is_named_before_anything_runs(tmp_path, grid, message):
    with pytest.raises(ValueError, match=message):
        load(config(tmp_path, f"[grid]\n{grid}\n")).sweep()


def test_the_csv_has_a_column_for_each_key(tmp_path):
    assert run_cli("run", config(tmp_path, GRID), "--out", tmp_path).exit_code == 0
    table = pd.read_csv(tmp_path / "results.csv")
    assert [*map(tuple, table[["scheme.step_scale", "channel.correlation"]].values)] == [
        *itertools.product([1, 1.2], [0.9, 0.99, 0.999])
    ]
    assert "channel.correlation" in mqlink.SweepResult.load(tmp_path).to_dataframe()


def test_the_threshold_command_finds_each_curve_of_a_grid(tmp_path):
    path = config(tmp_path, "[grid]\nchannel.correlation = [0.9, 0.99]\n")
    result = run_cli("threshold", path, "--out", tmp_path, "--bler", 0.2, "--tolerance", 0.3)
    assert result.exit_code == 0
    for row in pd.read_csv(tmp_path / "thresholds.csv").to_dict("records"):
        ends = theory.crossover([row["snr_db_high"], row["snr_db_low"]], -1, row["channel.correlation"])
        assert stats.binom.sf(0, 8, ends[0]) < 0.2 < stats.binom.sf(0, 8, ends[1])
        assert f"{row['snr_db']:.3f}" in result.stdout
    assert (tmp_path / "thresholds.png").stat().st_size > 10_000


def test_a_stored_grid_is_drawn_with_colour_by_its_first_key_and_dashes_by_its_second(tmp_path):
    run_cli("run", config(tmp_path, GRID), "--out", tmp_path, "--set", "sweep.max_blocks=10")
    chart = mqlink.plotting.sweep_chart(mqlink.SweepResult.load(tmp_path))
    looks = [series.look for series in chart.series if series.kind == "curve"]
    assert pd.factorize(pd.Series([look.colour for look in looks]))[0].tolist() == [0, 0, 0, 1, 1, 1]
    assert pd.factorize(pd.Series([look.dashes for look in looks]))[0].tolist() == [0, 1, 2, 0, 1, 2]


def test_the_threshold_command_takes_its_settings_and_a_grid_of_seeds(tmp_path):
    path = config(tmp_path, "[grid]\nsweep.seed = [1, 2]\n")
    options = ["--bler", 0.3, "--tolerance", 0.4, "--set", "channel.correlation=0.99", "--set", "sweep.max_blocks=1e5"]
    run_cli("threshold", path, "--out", tmp_path, *options)
    table = pd.read_csv(tmp_path / "thresholds.csv")
    assert table.snr_db[0] != table.snr_db[1]
    assert (table.snr_db_high - table.snr_db_low).between(0.4, 0.8001).all()
    assert (stats.binom.sf(0, 8, theory.crossover(table.snr_db_low.values, -1, 0.99)) > 0.3).all()
    assert (stats.binom.sf(0, 8, theory.crossover(table.snr_db_high.values, -1, 0.99)) < 0.3).all()
