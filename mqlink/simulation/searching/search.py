"""Curves whose SNRs are chosen as their counts come in."""

import math
from collections.abc import Generator, Iterator
from typing import ClassVar

from mqlink.simulation.counts import Counts, StopRule
from mqlink.simulation.limits.information_limit import limit_of
from mqlink.simulation.points import Point
from mqlink.simulation.sources.source import Source

_REACH_DB = 64  # on either side of the start
_FIRST_STRIDE_DB = 0.5
_ENOUGH_ERRORS = 20  # to tell on which side of a target a point lies
_OWN_MODEL_START_DB = -40.0
_OWN_MODEL_STRIDE_DB = 2.0
ERRORS_IN_A_MEASUREMENT = 5  # the fewest that a measurement expects if its BLER is the target


class Search:
    """A curve that chooses each SNR from the counts so far.

    Iterating over a search yields one point at a time. The caller runs that point to its stop, and asks for the next.

    The choices depend on the counts alone, so they are the same on any workers and when a run is resumed.

    Attributes:
        points: The points that belong in the report.
        probes: Every point that the search has measured in whole batches, by SNR.
        done: Whether the search has ended.
        finds_threshold: Whether the search is a `Threshold`, whose result is one SNR and not a curve.
    """

    finds_threshold: ClassVar[bool] = False

    def __init__(self, curve: str, source: Source, rule: StopRule) -> None:
        self.curve = curve
        self.source = source
        self.rule = rule
        self.points: list[Point] = []
        self.probes: dict[float, Point] = {}
        self.done = False

    def __iter__(self) -> Iterator[Point]:
        yield from self._steps()
        self.done = True

    def _steps(self) -> Iterator[Point]:
        """Yield each point that is to be simulated."""
        raise NotImplementedError

    @property
    def blocks_left(self) -> float:
        """A guess at the blocks that are still to run, from which the time left is estimated."""
        raise NotImplementedError

    def budget_note(self) -> str:
        """Explain, before the run, why `max_blocks` is too few for the search's target, or return "" if it is not."""
        return self.rule.budget_note()

    @property
    def has_windows(self) -> bool:
        """Whether the link is known to work in windows of SNR, because its quantizer does not follow the SNR."""
        return self.source.blueprint is not None and not self.source.blueprint.is_monotonic

    @property
    def longest_stride(self) -> float:
        """The longest step up in dB. It is finite where the BLER may rise again, so that no wide window is passed."""
        if self.has_windows:
            return _FIRST_STRIDE_DB
        if self.source.blueprint is None or self.source.altered:
            return _OWN_MODEL_STRIDE_DB
        return math.inf

    @property
    def spent(self) -> Counts:
        """The blocks and the seconds that all probes have taken."""
        return sum((point.work for point in self.probes.values()), Counts())

    @property
    def start(self) -> float:
        """The SNR just below the link's limit, or 0 dB if it has none."""
        limit_db = limit_of(self.source).snr_db
        if not math.isfinite(limit_db):
            return 0.0
        return math.floor(limit_db / _FIRST_STRIDE_DB) * _FIRST_STRIDE_DB

    def _first_probe(self) -> float:
        """Return `start`, unless the link could work in a window below it. No link works below its limit."""
        if math.isinf(self.longest_stride) or math.isfinite(limit_of(self.source).snr_db):
            return self.start
        snr_db = _OWN_MODEL_START_DB
        if self.source.blueprint is not None and self.has_windows:
            snr_db = float(math.floor(max(self.source.blueprint.search_range()[0], -_REACH_DB)))
        while snr_db < self.start and not self._can_run(snr_db):
            snr_db += self.longest_stride
        return min(snr_db, self.start)

    def _can_run(self, snr_db: float) -> bool:
        try:
            self.source.check(snr_db)
        except ValueError:
            return False
        return abs(snr_db) <= 200

    def _measure(self, snr_db: float, blocks: float, errors: int) -> Generator[Point, None, Counts]:
        """Run whole batches at an SNR until they add this many blocks or errors, and return the counts that are new."""
        point = self.probes.setdefault(snr_db, Point(self.curve, self.source, snr_db, self.rule))
        before = point.counts
        batch_size = self.source.batch_size
        max_blocks = before.blocks + batch_size * math.ceil(blocks / batch_size)
        point.reopen(StopRule(target_errors=before.block_errors + errors, max_blocks=max_blocks, seed=self.rule.seed))
        yield point
        return Counts(point.counts.blocks - before.blocks, point.counts.block_errors - before.block_errors)

    def _is_above(self, snr_db: float, bler: float, most_blocks: float) -> Generator[Point, None, bool]:
        """Whether the BLER at an SNR seems to be above `bler`. An SNR that has no probe yet is measured."""
        if snr_db not in self.probes:
            blocks = min(ERRORS_IN_A_MEASUREMENT / bler, most_blocks)
            yield from self._measure(snr_db, blocks, _ENOUGH_ERRORS)
        counts = self.probes[snr_db].counts
        return counts.block_errors > bler * counts.blocks

    def _bracket(self, bler: float, most_blocks: float = math.inf) -> Generator[Point, None, tuple[float, float]]:
        """Find an SNR at which the BLER seems above `bler`, and a higher one at which it seems below.

        The strides double as they lead away from the first probe. An end that is not found is -inf or inf.
        """
        first = self._first_probe()
        self.source.check(first)
        starts_above = yield from self._is_above(first, bler, most_blocks)
        last = first
        while True:
            stride = max(abs(last - first), _FIRST_STRIDE_DB)
            if starts_above:
                snr_db = last + min(stride, self.longest_stride)
                if last >= self.start + _REACH_DB or not self._can_run(snr_db):
                    return last, math.inf
            else:
                snr_db = last - stride
                if last <= self.start - _REACH_DB or not self._can_run(snr_db):
                    return -math.inf, last
            is_above = yield from self._is_above(snr_db, bler, most_blocks)
            if is_above != starts_above:
                return min(last, snr_db), max(last, snr_db)
            last = snr_db
