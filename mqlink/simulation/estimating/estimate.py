"""The BLER that independent populations give together, and the checks that it must pass."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from mqlink.simulation.counts import Counts, clopper_pearson
from mqlink.simulation.estimating.population import Outcome, Recipe

_LARGEST_SETTLED_CHANGE = 1.5
_LARGEST_SHARE_OF_ONE = 0.5
_LEAST_OVERLAP = 0.6
_SIGMAS = 3.5  # chance alone passes this about once in 2,000 checks


@dataclass(frozen=True)
class Mean:
    """The mean of the populations' estimates of one BLER.

    Attributes:
        value: The mean.
        relative_error: Its standard error over its value, which is also that of its logarithm.
        count: The number of populations.
    """

    value: float
    relative_error: float
    count: int

    @classmethod
    def of(cls, blers: Sequence[float]) -> Self:
        value = statistics.fmean(blers)
        if value == 0:
            return cls(0.0, math.inf, len(blers))
        return cls(value, statistics.stdev(blers) / math.sqrt(len(blers)) / value, len(blers))

    @property
    def factor(self) -> float:
        """The 95% interval runs from `value` / `factor` to `value` * `factor`.

        It is Student's interval for the logarithm, since the estimates are skewed towards high values.
        """
        return math.exp(special.stdtrit(self.count - 1, 0.975) * self.relative_error)


@dataclass(frozen=True)
class Estimate:
    """A point's BLER by splitting. It is never added to a count, or to another estimate.

    Attributes:
        bler: The mean of the populations' estimates.
        factor: The 95% interval runs from `bler` / `factor` to `bler` * `factor`.
        relative_error: The standard error of the logarithm of `bler`.
        wrong_bits: The mean number of wrong message bits in a block that fails.
        doubt: Why the estimate is unsettled, or "" if it has passed every check.
        blocks: All the blocks that were run for it.
        seconds: The time that they took.
        seed: The seed of the run that made it.
        population: The key of its population with the highest estimate, which `replay` runs again.
    """

    bler: float
    factor: float
    relative_error: float
    wrong_bits: float
    doubt: str
    blocks: int = 0
    seconds: float = 0.0
    seed: int = 0
    population: str = ""

    @property
    def low(self) -> float:
        """The lower end of the 95% interval."""
        return self.bler / self.factor

    @property
    def high(self) -> float:
        """The upper end of the 95% interval."""
        return min(self.bler * self.factor, 1.0)

    @property
    def is_settled(self) -> bool:
        """Whether it has passed every check."""
        return not self.doubt

    def checked_against(self, counts: Counts) -> Self:
        """Return the estimate, as unsettled if these plain counts of its point refute it."""
        if not self.is_settled:
            return self
        return replace(self, doubt=_doubt_from_counts(self.high, counts))


def estimate_of(
    recipe: Recipe, outcomes: Sequence[Outcome], with_fewer_moves: Sequence[Outcome], counts: Counts, accuracy: float
) -> Estimate | None:
    """Combine populations of one recipe, or return None if all of them died out.

    Args:
        recipe: Their recipe.
        outcomes: What they measured.
        with_fewer_moves: The populations of the round before, if there was one.
        counts: The plain counts of the true link.
        accuracy: The factor within which the user wants the BLER.
    """
    blers = [outcome.bler for outcome in outcomes]
    mean = Mean.of(blers)
    if mean.value == 0:
        return None
    doubts = [
        _doubt_from_counts(min(mean.value * mean.factor, 1), counts),
        _doubt_from_checked_level(recipe, outcomes),
        _doubt_from_moves(mean, with_fewer_moves, accuracy),
        _doubt_from_spread(blers),
        _doubt_from_overlap(outcomes),
    ]
    wrong_bits = np.average([outcome.wrong_bits for outcome in outcomes], weights=blers)
    doubt = ", and ".join(filter(None, doubts))
    return Estimate(mean.value, mean.factor, mean.relative_error, float(wrong_bits), doubt)


def _doubt_from_counts(highest_bler: float, counts: Counts) -> str:
    """The plain blocks are too few to measure the BLER, but an error among them can refute a low estimate."""
    if counts.block_errors == 0:
        return ""
    expected_errors = highest_bler * counts.blocks
    chance_of_as_many = special.gammainc(counts.block_errors, expected_errors)
    if chance_of_as_many > special.ndtr(-_SIGMAS):
        return ""
    low, _ = clopper_pearson(counts.block_errors, counts.blocks)
    return f"{counts.block_errors} errors in {counts.blocks:,} plain blocks put the BLER above {low:.2g}"


def _doubt_from_checked_level(recipe: Recipe, outcomes: Sequence[Outcome]) -> str:
    """The populations' first steps must lead to the BLER that a plain count finds at the checked level."""
    estimated = Mean.of([outcome.bler_at(recipe.checked_scale) for outcome in outcomes])
    blocks = sum(outcome.checked_blocks for outcome in outcomes)
    errors = sum(outcome.checked_errors for outcome in outcomes)
    expected_errors = estimated.value * blocks
    variance = max(errors, expected_errors) + (estimated.relative_error * expected_errors) ** 2
    if abs(errors - expected_errors) <= _SIGMAS * math.sqrt(variance):
        return ""
    return f"at a noisier level it gives {estimated.value:.2g} where a plain count gives {errors / blocks:.2g}"


def _doubt_from_moves(mean: Mean, with_fewer_moves: Sequence[Outcome], accuracy: float) -> str:
    """Too few moves miss the failures that take over in an error floor, and all populations may miss them alike."""
    if not with_fewer_moves:
        return "it has not been repeated with more moves"
    earlier = Mean.of([outcome.bler for outcome in with_fewer_moves])
    if earlier.value > 0:
        by_chance = math.exp(2 * math.hypot(mean.relative_error, earlier.relative_error))
        allowed = min(max(accuracy, by_chance), _LARGEST_SETTLED_CHANGE)
        if 1 / allowed <= mean.value / earlier.value <= allowed:
            return ""
    return f"it went from {earlier.value:.2g} to {mean.value:.2g} when the moves were increased"


def _doubt_from_spread(blers: Sequence[float]) -> str:
    """If one population has found what the others missed, more such kinds of failure may be unseen."""
    if max(blers) <= _LARGEST_SHARE_OF_ONE * sum(blers):
        return ""
    return "one population accounts for most of it"


def _doubt_from_overlap(outcomes: Sequence[Outcome]) -> str:
    """If many blocks fail at a level and not at the noisier one, the moves may be too slow to find them."""
    overlap = statistics.fmean(outcome.overlap for outcome in outcomes)
    if overlap >= _LEAST_OVERLAP:
        return ""
    return f"only {overlap:.0%} of a level's failing blocks also fail with more noise"
