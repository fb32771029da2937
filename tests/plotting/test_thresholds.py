"""What the threshold figure draws."""

import math

import numpy as np
import pytest

from mqlink import plotting
from mqlink.api import ThresholdResult


def result(key, values):
    rows, grid, groups = [], {}, {}
    for shift, group in enumerate(["hard", "soft"]):
        for index, value in enumerate(values):
            snr_db, curve = -10.0 * index - shift, f"{group} {value}"
            numbers = {"snr_db": snr_db, "snr_db_low": snr_db - 0.1, "snr_db_high": snr_db + 0.2}
            rows.append({"curve": curve, "bler": 0.01, **numbers, "limit_db": snr_db - 2})
            grid[curve], groups[curve] = value if isinstance(value, dict) else {key: value}, group
    return ThresholdResult(rows, "", grid, groups)


@pytest.mark.parametrize(
    ("key", "values", "places"),
    [
        ("channel.correlation", [0.9, 0.99, 0.999], [1, 2, 3]),
        ("channel.correlation", [-0.5, 0, 1], [-0.5, 0, 1]),
        ("scheme.receiver", ["a", "b", "c"], [0.08, 1.08, 2.08]),
        ("code.k", [{"code": f"k = {k}", "code.kind": "bch", "code.k": k} for k in (10, 100, 1000)], [1, 2, 3]),
    ],
)
def test_each_group_is_a_line_with_its_bars_and_its_limit(key, values, places):
    *_, soft, limit = result(key, values).chart.series
    np.testing.assert_allclose([soft.x, limit.x], [places, places])
    np.testing.assert_allclose([soft.y, soft.low + 0.1, soft.high - 0.2, limit.y + 2], [[-1, -11, -21]] * 4)
    assert (soft.label, soft.look.colour) == ("soft", limit.look.colour)


def test_an_unknown_threshold_is_a_gap(tmp_path):
    found = result("channel.correlation", [0.9, 0.99, 0.999])
    found.results[1] |= dict.fromkeys(["snr_db", "snr_db_high", "limit_db"], math.nan)
    axes = found.plot(plotting.new_axes()).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0.9", "0.99", "0.999"]
    assert any(np.array_equal(line.get_ydata(), [0, np.nan, -20], equal_nan=True) for line in axes.lines)
    found.save(tmp_path)
    assert "nan" not in (tmp_path / "thresholds.csv").read_text().lower()


def test_a_bound_that_differs_between_the_lines_is_drawn_for_each_in_its_colour():
    found = result("channel.correlation", [0.9, 0.99])
    for row in found.results:
        row["ergodic_cutset_db"] = row["snr_db"] - 5
    curves = [series for series in found.chart.series if series.kind == "curve"]
    bounds = [series for series in found.chart.series if series.kind == "ergodic_cutset"]
    assert [list(bound.y) for bound in bounds] == [[-5, -15], [-6, -16]]
    assert [bound.look.colour for bound in bounds] == [curve.look.colour for curve in curves]
    assert found.chart.keys["Cut-set bound (ergodic)"].dashes == bounds[0].look.dashes


def test_without_a_grid_each_curve_is_a_point_and_a_style_reaches_it():
    rows = result("channel.correlation", [0.9]).results
    axes = ThresholdResult(rows).plot(plotting.new_axes(), color="red", label="mine").axes[0]
    points, limits = axes.lines
    assert [label.get_text() for label in axes.get_xticklabels()] == ["hard 0.9", "soft 0.9"]
    np.testing.assert_allclose([points.get_xydata(), limits.get_xydata()], [[[0, 0], [1, -1]], [[0, -2], [1, -3]]])
    assert {(line.get_linestyle(), line.get_color()) for line in axes.lines} == {("None", "red")}
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["mine", "Limit"]
