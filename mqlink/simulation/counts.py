"""Error counts, their confidence interval, and when there are enough."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from mqlink.kernels.signal import symbols
from mqlink.options import OptionError, Options
from mqlink.options.values import Count, Keyword, Number, Seed, to_word

# Under `method = "splitting"`, a point whose whole interval is below this BLER stops counting, for this reason.
LOWEST_COUNTED_BLER = 3e-5  # a hundred errors then take as many blocks as two rounds of populations do
TOO_RARE_TO_COUNT = "splitting"
FEWEST_SPLITTING_BLOCKS = 5_000_000  # about what two rounds take at a BLER of 1e-6
_DEFAULT_SPLITTING_BLOCKS = 50_000_000


def clopper_pearson(errors: float, trials: float) -> tuple[float, float]:
    """The exact two-sided 95% confidence interval of an error probability.

    At its lower end, a count of `errors` or more has the probability 2.5%. At its upper end, so has a count of `errors`
    or fewer.

    Args:
        errors: The number of errors that were counted.
        trials: The number of independent trials, such as blocks.

    Returns:
        The interval's lower and upper end.

    References:
        Clopper and Pearson, "The Use of Confidence or Fiducial Limits Illustrated in the Case of the Binomial".

    Example:
        >>> [round(limit, 4) for limit in clopper_pearson(0, 100)]  # (1 − 0.0362)^100 = 0.025
        [0.0, 0.0362]
    """
    low = 0.0
    if errors > 0:
        low = special.betaincinv(errors, trials - errors + 1, 0.025)
    high = 1.0
    if errors < trials:
        high = special.betaincinv(errors + 1, trials - errors, 0.975)
    return float(low), float(high)


@dataclass(frozen=True)
class CaptureSize:
    """The size of a capture, in blocks of the link that plays it.

    Attributes:
        blocks: The capture's samples, divided by the samples that one block reads.
        correlation_time: The number of consecutive blocks that are equivalent to one independent block.
    """

    blocks: Annotated[float, Field(gt=0)]
    correlation_time: Annotated[float, Field(ge=1)] = 1.0

    @property
    def independent_blocks(self) -> float:
        """The effective sample size that an unlimited number of simulated blocks approaches."""
        return self.blocks / self.correlation_time


def compute_interval(errors: float, blocks: float, capture_size: CaptureSize | None = None) -> tuple[float, float]:
    """Return the 95% interval of a BLER. With `capture_size`, it is that of the process that was recorded.

    The capture is a sample of that process, and the simulated blocks are a sample of the capture. The variances of
    the two stages add, so the effective sample size is at most the capture's, however often it is replayed.
    """
    if capture_size is not None:
        design_effect = capture_size.correlation_time * (1 + blocks / capture_size.blocks)
        errors, blocks = errors / design_effect, blocks / design_effect
    low, high = clopper_pearson(errors, blocks)
    # Below one effective error, Markov's inequality gives the tighter lower end.
    return max(low, 0.025 * errors / blocks), high


def _blocks_and_bits(errors: np.ndarray) -> tuple[int, int]:
    """Return the block errors and the bit errors, from the number of wrong bits in each block."""
    return int(np.count_nonzero(errors)), int(errors.sum())


@dataclass(frozen=True)
class Counts:
    """The errors in some simulated blocks. Two counts can be added.

    Args:
        blocks: The number of blocks.
        block_errors: The number of blocks in which any message bit is wrong.
        bit_errors: The number of wrong message bits.
        energy: The sum of X² over all blocks, or NaN if the model does not report it.
        seconds: The time that the blocks took, in seconds.
        streams: If the scheme has several streams, the block errors and the bit errors of each, by name.

    Example:
        >>> total = Counts(blocks=100, block_errors=3) + Counts(blocks=300, block_errors=5)
        >>> total.block_errors / total.blocks
        0.02
    """

    blocks: int = 0
    block_errors: int = 0
    bit_errors: int = 0
    energy: float = 0.0
    seconds: float = 0.0
    streams: Mapping[str, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, bits: np.ndarray, decoded: np.ndarray, energy: float, streams: Mapping[str, int]) -> Self:
        """Compare messages `[blocks, k]`, whose streams have the given lengths, with what was decoded."""
        if bits.shape != decoded.shape or bits.ndim != 2:
            raise ValueError(
                f"Expected bits and decoded bits of one shape [blocks, k], received {bits.shape} and {decoded.shape}."
            )
        bits = np.ascontiguousarray(bits, np.float32)
        decoded = np.ascontiguousarray(decoded, np.float32)
        has_several_streams = len(streams) > 1
        lengths = [bits.shape[1]]
        if has_several_streams:
            lengths = list(streams.values())

        errors = np.empty((len(lengths), len(bits)), np.int32)  # the wrong bits of each stream in each block
        has_non_bits = symbols.wrong_bits(bits, decoded, np.cumsum(lengths), errors)
        if has_non_bits:
            value = decoded[(decoded != bits) & (decoded != 0) & (decoded != 1)][0]
            raise ValueError(f"Expected decoded bits that are 0 or 1, received {value}. End the model with a decision.")

        block_errors, bit_errors = _blocks_and_bits(errors.sum(axis=0))
        by_stream = {}
        if has_several_streams:
            by_stream = {name: _blocks_and_bits(row) for name, row in zip(streams, errors, strict=True)}
        return cls(len(bits), block_errors, bit_errors, energy, streams=by_stream)

    def __add__(self, other: Counts) -> Counts:
        streams = dict(self.streams)
        for name, (block_errors, bit_errors) in other.streams.items():
            block_errors_before, bit_errors_before = streams.get(name, (0, 0))
            streams[name] = (block_errors_before + block_errors, bit_errors_before + bit_errors)
        return Counts(
            blocks=self.blocks + other.blocks,
            block_errors=self.block_errors + other.block_errors,
            bit_errors=self.bit_errors + other.bit_errors,
            energy=self.energy + other.energy,
            seconds=self.seconds + other.seconds,
            streams=streams,
        )


class StopRule(Options):
    """How long each point of a sweep runs, and with which random draws.

    Args:
        target_errors: A point stops after the batch in which it reaches this many block errors.
        max_blocks: A point stops at exactly this many blocks, if it has not stopped before.
        min_bler: A point also stops once its whole confidence interval is below this BLER. Points at a higher SNR than
            one whose BLER is below it are skipped.
        seed: With the point and the batch's number, it determines every random draw.
        method: "counting", or "splitting", which estimates the BLERs below 3e-5 and counts the rest. Under splitting,
            `max_blocks` covers all the blocks that a point runs, and is 50 million by default.
        accuracy: Under splitting, a point stops once its 95% interval lies within this factor of its estimate.

    Example:
        >>> rule = StopRule(target_errors=50, max_blocks=1000)
        >>> rule.reason(Counts(blocks=400, block_errors=52))
        'target_errors'
        >>> rule.reason(Counts(blocks=400, block_errors=7)) is None  # the point goes on
        True
    """

    target_errors: Count = 100
    max_blocks: Annotated[Count, Field(le=10**15)] = 100_000
    min_bler: Annotated[Number, Field(gt=0, lt=1)] | None = None
    seed: Seed = 0
    method: Annotated[Literal["counting", "splitting"], Keyword] = "counting"
    accuracy: Annotated[Number, Field(ge=1.01, le=10)] = 1.5

    @model_validator(mode="before")
    @classmethod
    def _budget_for_splitting(cls, keys: dict[str, object]) -> dict[str, object]:
        if to_word(keys.get("method")) == "splitting":
            return {"max_blocks": _DEFAULT_SPLITTING_BLOCKS} | keys
        return keys

    @model_validator(mode="after")
    def _accuracy_needs_splitting(self) -> Self:
        if self.method == "counting" and "accuracy" in self.changed():
            remedy = "it is for method = 'splitting'. Set that, or give target_errors for a tighter count."
            raise OptionError("accuracy", f" = {self.accuracy:g}: {remedy}")
        return self

    def changed(self) -> dict[str, object]:
        """The values that differ from their defaults. Under splitting, `max_blocks` has another, and so is kept."""
        if self.method == "splitting":
            return super().changed() | {"max_blocks": self.max_blocks}
        return super().changed()

    def reason(self, counts: Counts, capture_size: CaptureSize | None = None) -> str | None:
        """Name the option that stops a point with these counts, or return None if the point goes on.

        If the link plays a capture, `capture_size` widens the interval that is compared with `min_bler`.
        """
        if counts.block_errors >= self.target_errors:
            return "target_errors"
        if counts.blocks >= self.max_blocks:
            return "max_blocks"
        if self.min_bler is not None and self.below_floor(counts):
            _, highest_bler = compute_interval(counts.block_errors, counts.blocks, capture_size)
            if highest_bler < self.min_bler:
                return "min_bler"
        if self.method == "splitting":
            _, highest_bler = clopper_pearson(counts.block_errors, counts.blocks)
            if highest_bler < LOWEST_COUNTED_BLER:
                return TOO_RARE_TO_COUNT
        return None

    def budget_note(self) -> str:
        """Explain why `max_blocks` cannot show a BLER as low as `min_bler`, or return "" if it can.

        Example:
            >>> StopRule(min_bler=1e-3, max_blocks=10_000).budget_note()
            ''
        """
        if self.method == "splitting":
            if self.max_blocks >= FEWEST_SPLITTING_BLOCKS:
                return ""
            return (
                f"max_blocks = {self.max_blocks:,} is too few for method = 'splitting', which needs "
                f"{FEWEST_SPLITTING_BLOCKS:,} blocks or more for a settled point. Raise max_blocks, or remove it."
            )
        if self.min_bler is None:
            return ""
        # After this many blocks without an error, the 95% interval lies below the floor.
        fewest = math.floor(math.log(0.025) / math.log1p(-max(self.min_bler, 1e-300))) + 1
        if self.max_blocks >= fewest:
            return ""
        return (
            f"max_blocks = {self.max_blocks:,} cannot reach min_bler = {self.min_bler:g}: a point without errors shows "
            f"only a BLER below {clopper_pearson(0, self.max_blocks)[1]:.2g}. It takes {fewest:,} blocks to show a "
            f"BLER below min_bler, and about {self.target_errors / self.min_bler:,.0f} to count target_errors = "
            f"{self.target_errors} there. Raise max_blocks or min_bler."
        )

    def below_floor(self, counts: Counts) -> bool:
        """Whether the BLER is below `min_bler`. No errors in fewer than 1 / min_bler blocks do not show it."""
        return self.min_bler is not None and max(counts.block_errors, 1) < self.min_bler * counts.blocks
