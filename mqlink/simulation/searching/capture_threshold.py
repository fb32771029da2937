"""The search for the threshold of a link that plays a capture."""

import math
from collections.abc import Generator, Iterator

from scipy import optimize

from mqlink.simulation.counts import CaptureSize, StopRule, compute_interval
from mqlink.simulation.points import Point
from mqlink.simulation.searching.search import ERRORS_IN_A_MEASUREMENT
from mqlink.simulation.searching.threshold import Target, Threshold
from mqlink.simulation.sources.source import Source

_RELATIVE_TOLERANCE = 0.15  # of an end's expected distance from the threshold


class CaptureThreshold(Threshold):
    """A threshold whose interval holds for the process that was recorded, and not only for the recorded samples.

    Replaying a capture measures its own BLER to any accuracy. That BLER is compatible with the target if it lies
    between two bounds, which depend on the capture's length. One search finds the crossing of the target, and one
    further search for each bound gives an end of the interval.
    """

    def __init__(self, curve: str, source: Source, rule: StopRule, target: Target, size: CaptureSize) -> None:
        super().__init__(curve, source, rule, target)
        min_blocks = math.ceil(ERRORS_IN_A_MEASUREMENT / min(target.bler, 1 - target.bler) - 1e-9)
        if size.independent_blocks < min_blocks:
            raise ValueError(
                f"Curve {curve!r}: its recording holds {size.independent_blocks:,.1f} independent blocks, and a "
                f"threshold at bler = {target.bler:g} needs at least {min_blocks:,}. Use a recording that is "
                f"{min_blocks / size.independent_blocks:,.1f} times as long, a shorter code or a higher bler, or "
                "simulate a curve with 'mqlink run'."
            )
        self._independent_blocks = size.independent_blocks
        self._search: Threshold | None = None

    @property
    def blocks_left(self) -> float:
        return super().blocks_left if self.done or self._search is None else self._search.blocks_left

    def _steps(self) -> Iterator[Point]:
        central = yield from self._find_crossing(self.target.bler, self.target.tolerance)
        if not (central.low < central.high and math.isfinite(central.high - central.low)):
            return
        slope = central._fit().slope
        ends = []
        for end_index in (0, 1):
            bound = self._solve_bound(end_index)
            distance_db = abs(math.log(bound / self.target.bler)) / slope
            tolerance = max(self.target.tolerance, float(f"{_RELATIVE_TOLERANCE * distance_db:.1g}"))
            search = yield from self._find_crossing(bound, tolerance)
            ends.append((search.low, search.high)[end_index])
        self.guess = central.guess
        self.low = min(ends[0], central.low)
        self.high = max(ends[1], central.high)

    def _solve_bound(self, end_index: int) -> float:
        """Return the capture's BLER at which the lower (0) or upper (1) end of its interval equals the target."""
        blocks = self._independent_blocks
        return optimize.brentq(
            lambda bler: compute_interval(bler * blocks, blocks)[end_index] - self.target.bler, 0, 1, rtol=1e-9
        )

    def _find_crossing(self, bler: float, tolerance: float) -> Generator[Point, None, Threshold]:
        """Run a search on the capture's own BLER. Each search has its own fit and budget."""
        target = self.target.model_copy(update={"bler": bler, "tolerance": tolerance})
        self._search = search = Threshold(self.curve, self.source, self.rule, target)
        for point in search:
            yield point
            # Two searches run the same batches at one SNR, so the longer probe includes the shorter.
            self.probes[point.snr_db] = max(
                point, self.probes.get(point.snr_db, point), key=lambda probe: probe.counts.blocks
            )
        return search
