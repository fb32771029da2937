import math

import numpy as np
import pytest

from mqlink import plotting
from mqlink.compat.facts import Facts
from mqlink.simulation import Counts, Report
from mqlink.simulation.report import Result
from tests.support import read_csv

LABELS = ["=1+1", '$\\bad{$ [red], "x"', "_hidden", "-3 dB"]


def report(label="curve"):
    outcomes = [(2, Counts(1000, 0)), (1, Counts(1000, 10)), (3, Counts())]
    results = [Result(label, snr_db, Facts(k=8, rate=0.5), counts, "max_blocks") for snr_db, counts in outcomes]
    return Report(results, title=label, guides=[{"label": "limit", "curve": label, "x": 0.2}])


def test_no_errors_is_an_upper_bound_and_a_point_that_never_ran_is_absent():
    axes = plotting.new_axes()
    plotting.draw_bler(axes, report().rows(), "snr_db", guides=report().guides)
    curve, bound, limit = (np.array(line.get_xydata()) for line in axes.lines)
    np.testing.assert_allclose(curve, [[1, 0.01], [2, math.nan]])
    np.testing.assert_allclose(bound, [[2, 1 - 0.025 ** (1 / 1000)]])
    assert (limit[0, 0], axes.get_yscale()) == (0.2, "log")


@pytest.mark.parametrize("label", LABELS)
def test_a_label_stays_text(tmp_path, label):
    plotting.write_results(report(label), tmp_path)
    assert read_csv(tmp_path / "results.csv")[0]["curve"] == ("'" if label[0] in "=-" else "") + label
    plotting.draw_bler(axes := plotting.new_axes(), report(label).rows(), "snr_db")
    text = axes.get_legend().get_texts()[0]
    assert (text.get_text(), text.get_parse_math()) == (label, False)


def test_a_failed_write_keeps_the_earlier_file(tmp_path, monkeypatch):
    def full(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    plotting.write_text(tmp_path / "results.csv", "earlier")
    monkeypatch.setattr(type(tmp_path), "write_bytes", full)
    with pytest.raises(OSError, match="No space left"):
        plotting.write_text(tmp_path / "results.csv", "later")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
