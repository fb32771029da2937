"""A figure of thresholds shows the rates that differ, and what idealizes a link."""

import math

import pytest

import mqlink
from mqlink import codes
from tests.support import relay


def build_row(curve, rate):
    interval = {"snr_db": 0.0, "snr_db_low": -0.1, "snr_db_high": 0.1}
    return {"curve": curve, "rate": rate, "bler": 0.1, **interval, "limit_db": math.nan, "blocks": 100}


def test_ticks_show_what_sets_categories_apart(tmp_path):
    idealizations = {"MQ": ["perfect CSI", "ideal feedback"], "QF": ["perfect CSI"]}
    result = mqlink.ThresholdResult([build_row("MQ", 0.5), build_row("QF", 0.25)], idealizations=idealizations)
    result.save(tmp_path, formats=[])
    chart = mqlink.ThresholdResult.load(tmp_path).chart
    assert list(chart.x_ticks.values()) == ["MQ (rate 0.5, ideal feedback)", "QF (rate 0.25)"]
    assert chart.series[0].label == "Threshold (perfect CSI)"


def test_legend_shows_what_varies_along_line():
    rows = [build_row("a", 0.5), build_row("b", 0.4)]
    grid = {"a": {"channel.pilots": 0}, "b": {"channel.pilots": 4}}
    chart = mqlink.ThresholdResult(rows, grid=grid, idealizations={"a": ["perfect CSI"]}).chart
    assert chart.series[0].label == "Threshold (rate 0.4 to 0.5, perfect CSI at 0)"


def test_threshold_records_idealizations():
    link = relay(fading="rayleigh", code=codes.LDPC5G(32, 64))
    result = mqlink.threshold({"MQ": link}, bler=0.3, tolerance=1)
    assert result.chart.series[0].label == "Threshold (perfect CSI, ideal feedback)"


def test_load_rejects_damaged_threshold_manifest(tmp_path):
    mqlink.ThresholdResult([build_row("MQ", 0.5)]).save(tmp_path, formats=[])
    (tmp_path / "thresholds.json").write_text('{"title": 5, "over_budget": null}')
    with pytest.raises(ValueError, match=r"thresholds\.json is not as mqlink wrote it \(title"):
        mqlink.ThresholdResult.load(tmp_path)
