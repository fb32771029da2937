"""The search for the SNR at which a curve reaches a BLER that is too low to count."""

import itertools
import math
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from mqlink.simulation.capture_size import get_capture_size
from mqlink.simulation.counts import LOWEST_COUNTED_BLER, StopRule
from mqlink.simulation.points import Point
from mqlink.simulation.report import Result
from mqlink.simulation.searching.capture_threshold import CaptureThreshold
from mqlink.simulation.searching.threshold import Target, Threshold, ThresholdRow
from mqlink.simulation.sources.source import Source

_BUDGET = 10  # times max_blocks
_DEFAULT_TOLERANCE = 0.2  # in dB
_MOST_POINTS = 40
_COUNTED_BLER = 1e-2  # the search starts from the SNRs on either side of this
_DECADE = math.log(10)
_LONGEST_DROP = 4 * _DECADE  # that one step may aim at
_NEAR = 0.6 * _DECADE  # points this close to the target locate it, and those further away give the slope
_SLOPE_ERROR = 0.3  # the relative error that is allowed for in the slope, which is a secant of a curved line
_QUANTILE = 2.4  # Student's, for the 95% interval of one round of populations


class _Reading(NamedTuple):
    """A point's SNR, with the logarithm of its BLER over the target, and that logarithm's standard error."""

    snr_db: float
    excess: float
    error: float


class RareThreshold(Threshold):
    """Follows the curve down by splitting, and then measures at its best guess until the crossing is known.

    Near the crossing, the logarithm of the BLER is taken to be a straight line. Each point close to the target then
    gives the crossing, and the interval is that of their mean.
    """

    def __init__(self, curve: str, source: Source, rule: StopRule, target: Target) -> None:
        super().__init__(curve, source, rule, target)
        self._budget = _BUDGET * rule.max_blocks
        self._measured: list[Point] = []

    def budget_note(self) -> str:
        return self.rule.budget_note()

    @property
    def blocks_left(self) -> float:
        if self.done:
            return 0.0
        latest = max((point.work.blocks for point in self._measured), default=0)
        return 2.0 * latest + sum(point.blocks_left for point in self._measured)

    def _steps(self) -> Iterator[Point]:
        low, high = yield from self._bracket(_COUNTED_BLER)
        if not math.isfinite(high - low):
            self._note_no_crossing("never reaches" if math.isinf(high) else "is always below")
            return
        snr_db = low
        while self._is_too_wide() and self.spent.blocks < self._budget and len(self._measured) < _MOST_POINTS:
            if not self._can_run(snr_db):
                break
            point = Point(self.curve, self.source, snr_db, self.rule.replace(min_bler=None))
            self._measured.append(point)
            self.probes[snr_db] = point
            yield point
            self._update_interval()
            snr_db = high if len(self._measured) == 1 else self._unused_snr_near(self._next_snr())
        if self._is_too_wide():
            self._note(self._shortfall(_BUDGET))
        if self.has_windows:
            self._note_windows("it may be above the target again at a higher SNR, and there may be a lower crossing")

    def _unused_snr_near(self, snr_db: float) -> float:
        """A point's draws follow from its SNR, so a second measurement needs a slightly different one."""
        used = {point.snr_db for point in self._measured}
        candidates = (round(snr_db + 0.001 * step, 3) for step in itertools.count())
        return next(candidate for candidate in candidates if candidate not in used)

    def _reading(self, point: Point) -> _Reading:
        if point.estimate is not None:
            return _Reading(point.snr_db, math.log(point.bler / self.target.bler), point.estimate.relative_error)
        if point.counts.block_errors:
            return _Reading(point.snr_db, math.log(point.bler / self.target.bler), point.counts.block_errors**-0.5)
        return _Reading(point.snr_db, -math.inf, math.inf)

    def _readings(self) -> list[_Reading]:
        return sorted(map(self._reading, self._measured))

    def _next_snr(self) -> float:
        if math.isfinite(self.guess):
            return self.guess
        readings = self._readings()
        for above, below in itertools.pairwise(readings):
            if above.excess > 0 >= below.excess:
                share = 0.5 if math.isinf(below.excess) else above.excess / (above.excess - below.excess)
                return above.snr_db + share * (below.snr_db - above.snr_db)

        # Extend the last secant, but not far: a waterfall steepens, and an error floor flattens.
        before, last = readings[-2:]
        last_step = last.snr_db - before.snr_db
        slope = (before.excess - last.excess) / last_step
        step = 3 * last_step
        if slope > 0:
            step = min(step, min(last.excess, _LONGEST_DROP) / slope)
        return last.snr_db + min(step, self.longest_stride)

    def _update_interval(self) -> None:
        readings = [reading for reading in self._readings() if math.isfinite(reading.excess)]
        near = [reading for reading in readings if abs(reading.excess) <= _NEAR]
        if not near:
            return
        centre_db = statistics.fmean(reading.snr_db for reading in near)
        centre_excess = statistics.fmean(reading.excess for reading in near)
        anchors = [reading for reading in readings if abs(reading.excess - centre_excess) > _NEAR]
        if not anchors:
            return
        anchor = min(anchors, key=lambda reading: abs(reading.excess - centre_excess))
        slope = (anchor.excess - centre_excess) / (centre_db - anchor.snr_db)  # the fall in a dB
        if slope <= 0:
            return

        self.guess = centre_db + centre_excess / slope
        centre_error = math.hypot(*(reading.error for reading in near)) / len(near)
        # The curve may be flatter at the crossing than the secant is, which would widen the interval.
        half_width = _QUANTILE * math.hypot(centre_error, _SLOPE_ERROR * centre_excess) / (slope * (1 - _SLOPE_ERROR))
        self.low = round(self.guess - half_width, 4)
        self.high = round(self.guess + half_width, 4)

    def _is_below_target(self, point: Point) -> bool:
        """Whether the point's whole interval is below the target."""
        return Result.of(point).row()["bler_high"] < self.target.bler

    def row(self) -> ThresholdRow:
        row = super().row()
        row["method"] = "splitting"
        near = [point for point in self._measured if abs(self._reading(point).excess) <= _NEAR]
        is_settled = bool(near) and all(point.estimate is None or point.estimate.is_settled for point in near)
        row["settled"] = "yes" if is_settled else "no"
        if not is_settled:  # the estimates may be too low by any factor, and the crossing too
            bounded = [point.snr_db for point in self._measured if self._is_below_target(point)]
            row["snr_db_high"] = max(min(bounded), row["snr_db_high"]) if bounded else math.nan
        return row


def threshold_search(curve: str, source: Source, rule: StopRule, target: Target) -> Threshold:
    """Return the search for a curve's threshold. Under `method = "splitting"`, a high target is still counted."""
    if rule.method == "splitting" and target.bler < LOWEST_COUNTED_BLER:
        if "tolerance" not in target.model_fields_set:
            target = target.replace(tolerance=_DEFAULT_TOLERANCE)
        return RareThreshold(curve, source, rule, target)
    if capture_size := get_capture_size(source):
        return CaptureThreshold(curve, source, rule, target, capture_size)
    return Threshold(curve, source, rule, target)
