"""A figure never passes an estimate off as a count."""

import re

import pytest

from mqlink import plotting
from mqlink.plotting.pgfplots import to_tex
from mqlink.simulation import Counts, Report
from mqlink.simulation.estimating.estimate import Estimate
from mqlink.simulation.report import Result


def point(snr_db, errors=0, estimate=None):
    counts = Counts(1000, errors, 2 * errors)
    return Result("MQ", snr_db, k=100, rate=0.5, counts=counts, stopped_by="max_blocks", estimate=estimate)


REPORT = Report(
    [
        point(-13.0),
        point(-12.0, errors=100),
        point(-11.0, estimate=Estimate(1e-6, 1.25, 0.1, 4.0, doubt="")),
        point(-10.0, estimate=Estimate(1e-8, 2.0, 0.3, 5.0, doubt="it rose")),
    ]
)


@pytest.mark.parametrize(("y", "settled", "unsettled"), [("bler", 1e-6, 1e-8), ("ber", 4e-8, 5e-10)])
def test_estimates_have_their_own_markers(y, settled, unsettled):
    axes = plotting.new_axes()
    plotting.draw_chart(axes, plotting.sweep_chart(REPORT, y=y))
    curve, hollow, cross, _ = axes.lines
    assert curve.get_markevery() == [0, 1]
    assert curve.get_ydata()[2:] == pytest.approx([settled, unsettled], rel=1e-9, abs=0)
    assert hollow.get_xydata().ravel() == pytest.approx([-11, settled], rel=1e-9, abs=0)
    assert cross.get_xydata().ravel() == pytest.approx([-10, unsettled], rel=1e-9, abs=0)
    assert (hollow.get_markerfacecolor(), cross.get_marker()) == ("white", "x")
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == ["MQ", "Estimate by splitting", "Unsettled estimate", "No errors (upper bound)"]


def test_the_band_is_the_estimates_interval():
    curve = plotting.sweep_chart(REPORT).series[0]
    assert [*curve.low[2:], *curve.high[2:]] == pytest.approx(
        [8e-7, 5e-9, 1.25e-6, 1 - 0.025 ** (1 / 1000)], rel=1e-9, abs=0
    )


def test_latex_marks_only_the_counted_point_as_a_count():
    assert re.findall(r"mark indices=\{(.*?)\}", to_tex(plotting.sweep_chart(REPORT))) == ["1"]
