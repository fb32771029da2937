"""Progress in a terminal, a notebook and a log, and an interrupted cell."""

import contextlib
import math

import pytest
from typer.testing import CliRunner

import mqlink
from mqlink import codes, progress
from mqlink.cli import app
from mqlink.simulation import Counts, Overlays, Point, Source, StopRule, Sweep
from mqlink.simulation.points import Task
from tests.support import RELAY, relay


def sweep(**options):
    return mqlink.sweep({"mine": relay(code=codes.Uncoded(8))}, [-30, 30], max_blocks=50_000, workers=1, **options)


@pytest.mark.parametrize(("terminal", "wanted"), [("1", True), ("1", False), ("", True)])
def test_only_a_terminal_gets_the_table(monkeypatch, capsys, terminal, wanted):
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", -1)
    monkeypatch.setattr("rich.console.Console.is_terminal", bool(terminal))
    monkeypatch.setenv("TERM", "xterm")
    sweep(progress=wanted)
    out, err = capsys.readouterr()
    assert out == ""
    assert ("Time left" in err and "mine" in err) == (err != "") == (bool(terminal) and wanted)


def test_a_notebook_gets_one_output_that_is_redrawn(monkeypatch):
    display, shown = pytest.importorskip("IPython.display"), []
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", -1)
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    for name in ("display", "update"):
        monkeypatch.setattr(display.DisplayHandle, name, lambda _, data, raw, name=name: shown.append((name, data)))
    sweep()
    assert [name for name, _ in shown] == ["display"] + ["update"] * (len(shown) - 1)
    assert "Time left" in shown[-2][1]["text/plain"]


def test_the_time_left_follows_the_error_rate_and_the_budget():
    source = Source()
    points = [Point("a", source, snr_db, StopRule(target_errors=100, max_blocks=9000)) for snr_db in (0, 1)]
    job = Sweep(points, "snr_db", "", Overlays())
    assert math.isnan(job.seconds_left())
    points[0].counts = Counts(1000, 20, seconds=2.0)
    assert job.seconds_left() == pytest.approx((4000 + 9000) * 0.002)


def test_an_interrupted_cell_keeps_its_counts_without_a_folder(monkeypatch):
    @contextlib.contextmanager
    def interrupt(job):
        def after_the_first_point():
            if job.points[0].stopped_by:
                raise KeyboardInterrupt

        yield after_the_first_point

    with monkeypatch.context() as patch:
        patch.setattr("mqlink.api.watching", interrupt)
        with pytest.raises(KeyboardInterrupt) as stop:
            sweep()
    ran, run = set(), Task.run
    monkeypatch.setattr(Task, "run", lambda task, *more: ran.add(task.snr_db) or run(task, *more))
    assert sweep().rows()[0] == stop.value.result.rows()[0]
    assert -30 not in ran


@pytest.mark.parametrize(("points", "says_so"), [(4, True), (2, False)])
def test_the_table_says_if_the_curves_rates_differ(points, says_so, tmp_path):
    curves = f'[{{scheme={{kind="direct"}}}}, {{scheme={{kind="qf", points={points}}}}}]'
    (tmp_path / "link.toml").write_text(RELAY)
    settings = ["--set", f"curves={curves}", "--set", "channel.link_rate=2", "--set", "sweep.max_blocks=4"]
    printed = CliRunner().invoke(app, ["run", str(tmp_path / "link.toml"), "--out", str(tmp_path), *settings]).output
    assert ("rates differ, from 0.5 to 1 bits a use" in " ".join(printed.split())) == says_so
