"""The search for the SNR at which a curve reaches a BLER."""

import math
import warnings
from collections.abc import Iterator
from typing import Annotated, Any, NotRequired, Self, TypedDict

from pydantic import Field

from mqlink.options import Note, Options
from mqlink.options.values import Number
from mqlink.simulation.counts import StopRule
from mqlink.simulation.limits.information_limit import limit_of
from mqlink.simulation.points import Point
from mqlink.simulation.report import Report, Row, excess_power
from mqlink.simulation.searching.evidence import LOWER_SIDE, UPPER_SIDE, Fit, ruled_out
from mqlink.simulation.searching.search import ERRORS_IN_A_MEASUREMENT, Search
from mqlink.simulation.sources.source import Source

BUDGET = 30  # times max_blocks: what a sweep of that many points may take
_CAUTION = 0.5  # how many spreads from the guess a bet is placed, while the guess is poor
_FURTHEST_DB = 32
_GROWTH = 0.08  # each measurement's share of the blocks so far
_FITTED_DB = 2.0  # how far below its bracket a scan's probes still belong to the waterfall
_BETS_ON_A_WINDOW = 3
_OUT_OF_REACH_DB = 30.0  # how far beyond the probes a crossing is assumed that they did not find


class Target(Options):
    """The BLER to reach, and the half-width in dB of the 95% interval at which the search stops.

    By default that is 0.05 dB, and 0.2 dB for a BLER too low to count, where each measurement takes minutes.
    """

    bler: Annotated[Number, Field(ge=1e-12, le=0.9)] = 1e-2
    tolerance: Annotated[Number, Field(ge=0.001, le=10)] = 0.05

    @classmethod
    def of(cls, bler: object, tolerance: object | None) -> Self:
        """Read the values that a user gave. A tolerance of None is left for the search to choose."""
        given: dict[str, Any] = {"bler": bler}
        if tolerance is not None:
            given["tolerance"] = tolerance
        return cls(**given)


class ThresholdRow(TypedDict):
    """The columns of `thresholds.csv`. NaN is unknown. A grid's keys and `[plot]` add more."""

    curve: str
    rate: float
    bler: float
    snr_db: float
    snr_db_low: float
    snr_db_high: float
    ebno_db: float
    limit_db: float
    blocks: int
    power_ratio: float
    method: str
    settled: NotRequired[str]


class Threshold(Search):
    """A search for the SNR at which a curve's BLER crosses a target.

    The search brackets the crossing. It then measures just either side of its best guess, and bets on each outcome,
    until both sides are certain. The module `evidence` explains the bets.

    Attributes:
        target: The BLER, and the tolerance.
        low: The lower end of the 95% interval so far, or -inf.
        high: The upper end, or inf.
        guess: The fitted crossing.
    """

    finds_threshold = True

    def __init__(self, curve: str, source: Source, rule: StopRule, target: Target) -> None:
        super().__init__(curve, source, rule)
        self.target = target
        self.low = -math.inf
        self.high = math.inf
        self.guess = math.nan
        self._budget = BUDGET * rule.max_blocks
        self._expected_blocks = math.inf
        self._lowest_fitted = -math.inf
        # The SNR and the log winnings of each bet, by its side of the crossing.
        self._bets: dict[int, list[tuple[float, float]]] = {LOWER_SIDE: [], UPPER_SIDE: []}

    def budget_note(self) -> str:
        needed = math.ceil(ERRORS_IN_A_MEASUREMENT / self.target.bler)
        if self.rule.max_blocks >= needed:
            return ""
        return (
            f"max_blocks = {self.rule.max_blocks:,} is too few for a threshold at BLER {self.target.bler:g}. One "
            f"measurement there takes {needed:,} blocks, and a search may spend {BUDGET} times max_blocks. Raise "
            f"max_blocks to {needed:,} or more, or ask for a higher BLER."
        )

    @property
    def blocks_left(self) -> float:
        if self.done:
            return 0.0
        spent = self.spent.blocks
        return max(min(self._expected_blocks, self._budget) - spent, _GROWTH * spent)

    def _steps(self) -> Iterator[Point]:
        bler = self.target.bler
        low, high = yield from self._bracket(bler, self.rule.max_blocks)
        if math.isfinite(self.longest_stride):
            # The scan up from far below is not charged to the budget, and its plateau would flatten the fit.
            self._budget += sum(point.counts.blocks for snr_db, point in self.probes.items() if snr_db < low)
            self._lowest_fitted = low - _FITTED_DB

        if math.isinf(high):
            yield from self._bet(Fit.at(bler, low + _OUT_OF_REACH_DB), low, LOWER_SIDE)
            if math.isfinite(self.low):
                self._note_no_crossing("never reaches")
                if self.has_windows:
                    self._note_windows("it may reach that BLER")
                return
        elif math.isinf(low):
            yield from self._bet(Fit.at(bler, high - _OUT_OF_REACH_DB), high, UPPER_SIDE)
            if math.isfinite(self.high):
                self._note_no_crossing("is always below")
                return
        elif self.has_windows:
            yield from self._hold_window(high)

        yield from self._narrow_interval()
        if self.low < self.high:
            self.guess = self._fit().quantile(0.5)
        if self.low >= self.high or self._is_too_wide():
            self._note(self._shortfall(BUDGET))
        if self.has_windows:
            self._note_windows("it may be above the target again at a higher SNR, and there may be a lower crossing")

    def _is_too_wide(self) -> bool:
        return self.high - self.low > 2 * self.target.tolerance + 1e-8

    def _narrow_interval(self) -> Iterator[Point]:
        """Bet until the interval is within the tolerance, or the budget is spent."""
        while self._is_too_wide() and self.spent.blocks < self._budget:
            fit = self._fit()
            snr_db, side = self._next_bet(fit)
            expected_errors = 20 / (fit.slope * self.target.tolerance) ** 2
            self._expected_blocks = expected_errors / self.target.bler
            if not self._can_run(snr_db):
                return
            yield from self._bet(fit, snr_db, side)

    def _fit(self) -> Fit:
        """Fit the probes, with the crossing inside the interval and not far outside the SNRs that were measured."""
        counts = {snr_db: point.counts for snr_db, point in self.probes.items() if snr_db >= self._lowest_fitted}
        span = max(max(counts) - min(counts), 1.0)
        low = max(self.low, min(counts) - span / 4)
        high = min(self.high, max(counts) + span / 4)
        return Fit.of(counts, self.target.bler, min(low, high), high)

    def _bet(self, fit: Fit, snr_db: float, side: int) -> Iterator[Point]:
        """Bet that an SNR lies on this side of the crossing, measure there, and update the interval."""
        bler = self.target.bler
        spent = self.spent.blocks
        wanted_blocks = max(ERRORS_IN_A_MEASUREMENT / bler, _GROWTH * spent)
        blocks = max(min(wanted_blocks, self._budget - spent), 1)
        enough_errors = math.ceil(3 * bler * blocks) + 5  # the BLER is then plainly above the target
        self._lowest_fitted = min(self._lowest_fitted, snr_db)
        seen = yield from self._measure(snr_db, blocks, enough_errors)
        self._bets[side].append((snr_db, fit.winnings(snr_db, side, seen)))

        self.low = ruled_out(self._bets[LOWER_SIDE])
        # The upper end is the lower end of the mirror image.
        self.high = -ruled_out([(-place, winnings) for place, winnings in self._bets[UPPER_SIDE]])

    def _next_bet(self, fit: Fit) -> tuple[float, int]:
        """Choose the SNR and the side of a bet that draws in the end of the interval that is further from the guess."""
        tolerance = self.target.tolerance
        self.guess = fit.quantile(0.5)
        spread = (fit.quantile(0.9) - fit.quantile(0.1)) / 2
        gaps = {LOWER_SIDE: self.guess - self.low, UPPER_SIDE: self.high - self.guess}
        # Of two equal gaps, such as the infinite ones at the start, take the side that has had fewer bets.
        side = max(gaps, key=lambda side: (gaps[side], -len(self._bets[side])))
        gap = gaps[side]
        other_gap = gaps[-side]

        close_enough = max(tolerance, 2 * tolerance - other_gap)  # a near end lets the other lie further out
        distance = max(close_enough, min(_CAUTION * spread, gap / 2))
        if math.isinf(gap):  # go further out until something is certain
            doublings = max(len(self._bets[side]) - 3, 0)
            distance = min(distance * 2**doublings, _FURTHEST_DB)

        # Bets lie on a grid, so that their SNRs are visited again. Times `side`, an SNR grows away from the guess.
        grid_step = tolerance / 2
        wanted = side * self.guess + distance
        just_inside_interval = side * self.guess + gap - grid_step
        grid_index = round(min(wanted, just_inside_interval) / grid_step)
        return round(side * grid_index * grid_step, 9), side

    def _hold_window(self, snr_db: float) -> Iterator[Point]:
        """Make an SNR that works the interval's upper end, so that no later bet lands beyond its window."""
        for _ in range(_BETS_ON_A_WINDOW):
            if math.isinf(self.high):
                yield from self._bet(self._fit(), snr_db, UPPER_SIDE)

    def _note_no_crossing(self, verb: str) -> None:
        self._note(f"{verb} BLER {self.target.bler:g} from {min(self.probes):g} to {max(self.probes):g} dB")

    def _note_windows(self, consequence: str) -> None:
        self._note(
            f"has a quantizer that does not follow the SNR, so its BLER may fall and rise several times: {consequence} "
            f"in a window narrower than the search's steps of {self.longest_stride:g} dB. Sweep snr_db to see the "
            "curve, or give the scheme a reference_snr_db"
        )

    def _shortfall(self, budget: int) -> str:
        """Explain why the search has no interval within the tolerance."""
        if self.low >= self.high:
            return "has a BLER that does not fall steadily with the SNR, so it has no one threshold"
        found = "was not found"
        if math.isfinite(self.high - self.low):
            found = "is known only to the interval shown"
        return (
            f"has a threshold that {found} after {self.spent.blocks:,} blocks. Its BLER may level off near the target. "
            f"The budget is {budget} times max_blocks: raise that, or the tolerance"
        )

    def _note(self, text: str) -> None:
        warnings.warn(f"Curve {self.curve!r} {text}.", Note, stacklevel=1)

    def _measured_near(self, snr_db: float) -> list[Row]:
        """Return the row of the probe that is nearest to an SNR. If the SNR is NaN, return the rows of all probes."""
        points = [point for point in self.probes.values() if point.counts.blocks]
        if points and not math.isnan(snr_db):
            points = [min(points, key=lambda point: abs(point.snr_db - snr_db))]
        return Report.of(points).rows()

    @property
    def exceeds_power(self) -> bool:
        """Whether the row's `power_ratio` is above 1 by more than sampling explains."""
        return bool(excess_power(self._measured_near(self.row()["snr_db"])))

    def _known_end(self, end: float) -> float:
        """Return an end of the interval, or NaN if it is infinite or the two ends contradict each other."""
        if math.isfinite(end) and self.low < self.high:
            return end + 0.0  # which turns -0.0 into 0.0
        return math.nan

    def row(self) -> ThresholdRow:
        """Return the search's row of `thresholds.csv`, as far as it is known."""
        low = self._known_end(self.low)
        high = self._known_end(self.high)
        snr_db = math.nan
        if not math.isnan(high - low):
            snr_db = round(min(max(self.guess, low), high), 4)
        limit_db = math.nan
        if self.probes:  # a limit may take long to estimate, so a search that has not begun shows none
            limit_db = round(limit_of(self.source).snr_db, 4)
        return {
            "curve": self.curve,
            "rate": self.source.rate,
            "bler": self.target.bler,
            "snr_db": snr_db,
            "snr_db_low": low,
            "snr_db_high": high,
            "ebno_db": round(snr_db - self.source.snr_over_ebno_db, 4),
            "limit_db": limit_db,
            "blocks": self.spent.blocks,
            "power_ratio": max((row["power_ratio"] for row in self._measured_near(snr_db)), default=math.nan),
            "method": "counting",
        }
