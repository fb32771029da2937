import numpy as np
import pytest

from mqlink.plotting.capture import draw_capture
from tests.channels.captures import flat, opened, pair, spoiled
from tests.support import python, read_csv

SAMPLES = spoiled(pair(0.95, 4000, complex_valued=True), -8, -65, 0.002)


def test_inspect_writes_what_it_found_without_tensorflow(tmp_path):
    np.save(tmp_path / "lab.npy", np.c_[SAMPLES[:, 1], SAMPLES[::-1, 0], SAMPLES[:, 0]])
    program = """
import sys, mqlink.cli
mqlink.cli.app("inspect lab.npy --columns 2 0".split(), standalone_mode=False)
assert "tensorflow" not in sys.modules
"""
    done = python(program, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "8 samples early" in done.stderr
    assert "lag          -8\n" in done.stdout
    (row,) = read_csv(tmp_path / "results" / "lab" / "capture.csv")
    assert (row["samples"], row["lag"], row["values"], row["dropped"]) == ("3992", "-8", "complex", "8")
    found = [float(row[key]) for key in ("correlation", "phase_deg", "drift")]
    assert found == pytest.approx([0.95, -65, 0.002], rel=0.02)
    assert (tmp_path / "results" / "lab" / "capture.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_shows_the_capture_before_and_after():
    samples = spoiled(pair(0.95, 4000, complex_valued=True), 30, 60)
    before, after, by_lag, by_time = draw_capture(opened(samples)[0].capture, "$lab").axes
    assert before.lines[0].get_xydata() == pytest.approx(flat(samples)[:2000], abs=0.15)
    assert np.corrcoef(after.lines[0].get_data())[0, 1] == pytest.approx(0.95, abs=0.01)
    for line, lag in zip(by_lag.lines, (30, 0), strict=True):
        assert line.get_xydata()[np.argmax(line.get_ydata())] == pytest.approx([lag, 0.95], abs=0.02)
    assert [np.mean(line.get_ydata()) for line in by_time.lines] == pytest.approx([0, 0.95], abs=0.04)
