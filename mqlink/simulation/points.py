"""One point of a curve, and the batches that it is made of."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mqlink.options.identity import digest
from mqlink.simulation.capture_size import get_capture_size
from mqlink.simulation.counts import FEWEST_SPLITTING_BLOCKS, TOO_RARE_TO_COUNT, Counts, StopRule
from mqlink.simulation.estimating.estimate import Estimate
from mqlink.simulation.sources.source import Source

_UNKNOWN_IN_A_SEED = 2.0  # stands for an unknown correlation, since no real one is above 1


def point_key(link: str, snr_db: float) -> str:
    """Return the key under which a link's batches at an SNR are stored. `link` is the link's own key."""
    return digest(link, snr_db)


def _never() -> bool:
    return False


@dataclass(frozen=True)
class Task:
    """Consecutive batches of one point, which one worker simulates.

    Attributes:
        seed: The point's seed.
        first: The number of the first batch.
        sizes: The blocks in each batch.
    """

    snr_db: float
    seed: Sequence[int]
    first: int
    sizes: Sequence[int]

    def run(self, source: Source, cancelled: Callable[[], bool] = _never) -> list[Counts]:
        """Return each batch's counts. Once `cancelled()` is true, no further batch starts."""
        simulate = source.simulator()
        if self.snr_db not in source.warmed:  # tracing, compiling and tabulating stay out of the seconds
            simulate(1, self.snr_db, [*self.seed, 0])
            source.warmed.add(self.snr_db)

        results = []
        for batch, size in enumerate(self.sizes, self.first):
            if cancelled():
                break
            start = time.perf_counter()
            first_block = batch * source.batch_size
            bits, decoded, energy = simulate(size, self.snr_db, [*self.seed, first_block])
            counts = Counts.of(bits, decoded, energy, source.streams)
            del bits, decoded  # so that the next batch can take their memory
            results.append(copy.replace(counts, seconds=time.perf_counter() - start))
        return results


@dataclass(eq=False)
class Point:
    """A link at one SNR, and how far its simulation has come.

    Batches are counted strictly in order, whenever they arrive. So the counts do not depend on the workers, and batches
    that finish early, which tend to have fewer errors, cannot bias the stop. A new point needs only the first four
    arguments.

    Args:
        curve: The label of the point's curve.
        source: The link.
        snr_db: The SNR, in dB.
        rule: When the point stops, and its seed.
        counts: The sum of the batches that have been counted.
        stopped_by: Why the point has stopped, or None while it goes on.
        counted: How many batches have been counted.
        issued: How many batches have been counted or handed to workers.
        batch_seconds: The time that the latest batch took, in seconds.
        estimate: The BLER by splitting, if the point is too rare to count and a round of populations has ended.
        splitting_work: The blocks and the seconds that splitting has taken. These blocks are no sample of the link.
        planned_blocks: The blocks that splitting will have taken by the end of its present round.

    Example:
        >>> from mqlink.blueprint import Blueprint
        >>> from mqlink.channels import Channel
        >>> from mqlink.simulation import source_for
        >>> link = Blueprint(channel=Channel(alpha=-1.0, correlation=1.0), scheme={"kind": "mq"})
        >>> source = source_for(link, rate=None, snr_db=0.0)
        >>> point = Point("MQ", source, snr_db=-10.0, rule=StopRule(target_errors=5))
        >>> accepted = point.accept(0, [Counts(blocks=100, block_errors=7)])
        >>> point.counts.blocks, point.stopped_by
        (100, 'target_errors')
    """

    curve: str
    source: Source
    snr_db: float
    rule: StopRule
    counts: Counts = field(default_factory=Counts)
    stopped_by: str | None = None
    counted: int = 0
    issued: int = 0
    batch_seconds: float = math.inf
    estimate: Estimate | None = None
    splitting_work: Counts = field(default_factory=Counts)
    planned_blocks: float = 0.0
    _early: dict[int, Counts] = field(default_factory=dict)  # batches that arrived before their turn, by number

    @property
    def key(self) -> str:
        """The key of the point's batches in a store."""
        return point_key(self.source.key, self.snr_db)

    @property
    def batches(self) -> int:
        """How many batches `max_blocks` allows."""
        return (self.rule.max_blocks + self.source.batch_size - 1) // self.source.batch_size

    def size_of(self, batch: int) -> int:
        """Return the blocks in the batch of this number. The last batch may be short."""
        return min(self.source.batch_size, self.rule.max_blocks - batch * self.source.batch_size)

    @property
    def wanted(self) -> int:
        """How many more batches are worth running: those that the error rate predicts, and at most a doubling."""
        errors = max(self.counts.block_errors, 1)
        predicted = math.ceil(self.counted * (self.rule.target_errors - errors) / errors)
        return max(1, min(self.counted, predicted))

    @property
    def is_splitting(self) -> bool:
        """Whether the point's count has ended, and its estimate has not."""
        return self.stopped_by == TOO_RARE_TO_COUNT

    @property
    def bler(self) -> float:
        """The estimated BLER if there is one, and otherwise the counted one."""
        if self.estimate is not None:
            return self.estimate.bler
        return self.counts.block_errors / max(self.counts.blocks, 1)

    @property
    def is_below_floor(self) -> bool:
        """Whether the BLER is below the rule's `min_bler`."""
        if self.rule.min_bler is None:
            return False
        if self.estimate is not None:
            return self.estimate.bler < self.rule.min_bler
        return self.stopped_by == "too_rare" or self.rule.below_floor(self.counts)

    @property
    def work(self) -> Counts:
        """The counts, with the blocks and the seconds of any splitting added. It measures cost, and not errors."""
        return self.counts + self.splitting_work

    @property
    def blocks_left(self) -> float:
        """The blocks that the error rate so far predicts, or the most that the rule allows."""
        if self.is_splitting:
            return max(self.planned_blocks - self.splitting_work.blocks, 0.0)
        if self.stopped_by:
            return 0.0
        measured_bler = self.counts.block_errors / max(self.counts.blocks, 1)
        bler = max(measured_bler, self.rule.min_bler or 0, 1e-300)
        predicted = (self.rule.target_errors - self.counts.block_errors) / bler
        if self.rule.method == "splitting":
            predicted = min(predicted, FEWEST_SPLITTING_BLOCKS)
        return min(self.rule.max_blocks - self.counts.blocks, predicted)

    @property
    def seed(self) -> list[int]:
        """The rule's seed, followed by the bit patterns of the SNR, the correlation and the gains.

        It leaves out the scheme, so that curves share their draws where they can.
        """
        values = (self.snr_db, self.source.correlation, *self.source.alpha)
        numbers = np.array([complex(value) for value in values])
        parts = [*numbers.real, *numbers.imag[numbers.imag != 0]]
        bit_patterns = np.nan_to_num(parts, nan=_UNKNOWN_IN_A_SEED).view(np.int64)
        return [self.rule.seed, *bit_patterns.tolist()]

    def issue(self, count: int) -> Task:
        """Hand out the next `count` batches, or as many as are left."""
        first = self.issued
        self.issued = min(first + count, self.batches)
        sizes = [self.size_of(batch) for batch in range(first, self.issued)]
        return Task(self.snr_db, self.seed, first, sizes)

    def reopen(self, rule: StopRule) -> None:
        """Go on under a rule that wants more. Both rules must take whole batches only."""
        self.rule = rule
        self.stopped_by = None
        self.issued = self.counted

    def accept(self, first: int, results: Sequence[Counts]) -> list[tuple[int, Counts]]:
        """Take finished batches from number `first` on, and return those that now count, with their numbers."""
        self._early.update(enumerate(results, first))
        accepted = []
        while self.stopped_by is None and self.counted in self._early:
            counts = self._early.pop(self.counted)
            accepted.append((self.counted, counts))
            self.counts += counts
            self.counted += 1
            self.stopped_by = self.rule.reason(self.counts, get_capture_size(self.source))
        self.issued = max(self.issued, self.counted)
        if self.stopped_by:
            self._early.clear()
        return accepted
