"""The search behind `snr_db = "auto"`, which finds a curve's waterfall and follows it down on a tidy grid."""

import math
import warnings
from collections.abc import Generator, Iterator, Sequence

from mqlink.options import Note
from mqlink.simulation.counts import FEWEST_SPLITTING_BLOCKS, StopRule
from mqlink.simulation.points import Point
from mqlink.simulation.searching.search import Search
from mqlink.simulation.sources.source import Source

# The grid's step is about half the distance in dB between these two BLERs.
_TOP = 0.5
_SHOULDER = 0.05
_STEPS_DB = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0)
_DEFAULT_FLOORS = {"counting": 1e-3, "splitting": 1e-9}
_MOST_POINTS = 30
_STEPS_ON_AN_ERROR_FLOOR = 4


def _has_levelled_off(blers: Sequence[float]) -> bool:
    """Whether a curve of seven points or more has fallen by less than half over its last three steps."""
    return len(blers) >= 7 and blers[-1] > blers[-4] / 2


def _is_deep_and_shallow(blers: Sequence[float]) -> bool:
    """Whether a curve is below 0.01, and fell less than eightfold in its last step. Estimated points are dear."""
    return len(blers) >= 2 and blers[-2] / 8 < blers[-1] < 0.01


class Waterfall(Search):
    """A curve whose points run from the top of its waterfall down to `min_bler`.

    The grid depends on the link and the seed, and not on the budget, so a longer run reuses the points of a shorter.

    Args:
        shift: The SNR minus the value on the figure's axis, in dB. The grid is tidy on that axis.
    """

    def __init__(self, curve: str, source: Source, rule: StopRule, shift: float = 0.0) -> None:
        self._has_default_floor = rule.min_bler is None
        if self._has_default_floor:
            rule = rule.replace(min_bler=_DEFAULT_FLOORS[rule.method])
        super().__init__(curve, source, rule)
        self._shift = shift

    def budget_note(self) -> str:
        note = super().budget_note()
        if note and self._has_default_floor and self.rule.method == "counting":
            return f'{note} That min_bler is the default of "auto", which follows each curve down to it.'
        return note

    @property
    def blocks_left(self) -> float:
        if self.done:
            return 0.0
        if self.rule.method == "splitting":
            return FEWEST_SPLITTING_BLOCKS
        return min(self.rule.max_blocks, self.rule.target_errors / (self.rule.min_bler or 1))

    def _steps(self) -> Iterator[Point]:
        top_low, top_high = yield from self._crossing(_TOP)
        shoulder_low, shoulder_high = yield from self._crossing(_SHOULDER)
        if math.isinf(top_high):
            yield from self._show_ends(f"above {_TOP}")
            return
        if math.isinf(shoulder_low):
            yield from self._show_ends(f"below {_SHOULDER}")
            return
        if self.has_windows:
            self._note(
                "has a quantizer that does not follow the SNR, so its BLER may fall and rise several times. Only the "
                f"lowest waterfall is shown that steps of {self.longest_stride:g} dB found"
            )

        if math.isfinite(top_low):
            first_db = top_low
            width_db = (shoulder_low + shoulder_high) / 2 - (top_low + top_high) / 2
        else:  # a short block may never fail as often as _TOP
            first_db = shoulder_low - 4 * _STEPS_DB[-1]
            width_db = math.inf
        step_db = max((step for step in _STEPS_DB if step <= width_db / 2), default=_STEPS_DB[0])
        yield from self._follow_down(first_db, step_db)

    def _crossing(self, bler: float) -> Generator[Point, None, tuple[float, float]]:
        """Bracket the crossing of a BLER, and halve the bracket until the BLER falls less than threefold across it."""
        low, high = yield from self._bracket(bler)
        while math.isfinite(high - low) and high - low > _STEPS_DB[0]:
            at_low = self.probes[low].counts
            at_high = self.probes[high].counts
            falls_little = at_low.block_errors * at_high.blocks < 3 * at_high.block_errors * at_low.blocks
            if falls_little and high - low <= 2:
                break
            middle = (low + high) / 2
            is_above = yield from self._is_above(middle, bler, math.inf)
            if is_above:
                low = middle
            else:
                high = middle
        return low, high

    def _follow_down(self, first_db: float, step_db: float) -> Iterator[Point]:
        """Yield the grid's points from `first_db` on, until the BLER is below the floor."""
        index = math.floor((first_db - self._shift) / step_db)
        blers = []
        stride = 1
        while len(self.points) < _MOST_POINTS:
            snr_db = round(index * step_db + self._shift, 12)
            if not self._can_run(snr_db):
                break
            point = self._add_point(snr_db)
            yield point
            if not point.bler or point.is_below_floor:
                return
            blers.append(point.bler)
            if self.rule.method == "splitting" and _is_deep_and_shallow(blers):
                stride *= 2
            index += max(stride, _STEPS_ON_AN_ERROR_FLOOR) if _has_levelled_off(blers) else stride
        self._note(f"is still above min_bler = {self.rule.min_bler:g} at {self.points[-1].snr_db:g} dB, where it ends")

    def _show_ends(self, bler_range: str) -> Iterator[Point]:
        """Yield the lowest and the highest SNR that were tried, for a curve that has no waterfall."""
        lowest = min(self.probes)
        highest = max(self.probes)
        self._note(f"has no waterfall: its BLER is {bler_range} from {lowest:g} to {highest:g} dB")
        for snr_db in sorted({lowest, highest}):
            yield self._add_point(snr_db)

    def _add_point(self, snr_db: float) -> Point:
        point = Point(self.curve, self.source, snr_db, self.rule)
        self.points.append(point)
        return point

    def _note(self, text: str) -> None:
        warnings.warn(f"Curve {self.curve!r} {text}. Give snr_db to look elsewhere.", Note, stacklevel=1)
