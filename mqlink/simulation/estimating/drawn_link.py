"""A link at one SNR, as a function from its blocks' random draws to their errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqlink.kernels.signal import random, symbols
from mqlink.kernels.signal.draws import Group, Role, Shape, Supply, imposing
from mqlink.simulation.sources.source import Source

# The standard normals behind some blocks: for each group of draws, an array `[blocks, width]`.
Blocks = dict[Group, np.ndarray]


class Level(NamedTuple):
    """A noisier copy of the link, in which the draws of these roles are multiplied by `scale`."""

    roles: tuple[Role, ...]
    scale: float


TRUE_LINK = Level((), 1.0)


def chosen(blocks: Blocks, rows: np.ndarray | slice) -> Blocks:
    """Return some of the blocks."""
    return {group: normals[rows] for group, normals in blocks.items()}


def joined(parts: Sequence[Blocks]) -> Blocks:
    """Return the blocks of all the parts."""
    return {group: np.concatenate([part[group] for part in parts]) for group in parts[0]}


def count_of(blocks: Blocks) -> int:
    """Return the number of blocks."""
    return len(next(iter(blocks.values())))


def _supply(blocks: Blocks, level: Level) -> Supply:
    def normals_of(group: Group, shape: Shape) -> np.ndarray:
        normals = blocks[group].reshape(shape)
        if group.role in level.roles:
            return level.scale * normals
        return normals

    return normals_of


class DrawnLink:
    """Runs a link's own layers on draws that the caller chooses.

    Attributes:
        widths: The number of draws in each group, for one block.
        blocks_run: The number of blocks that have gone through the link, which is the measure of its cost.
    """

    def __init__(self, source: Source, snr_db: float) -> None:
        self.source = source
        self.snr_db = snr_db
        self.blocks_run = 0
        self.widths = self._find_widths()

    def _find_widths(self) -> dict[Group, int]:
        """Run one block, and note which draws its layers ask for."""
        widths: dict[Group, int] = {}

        def recording(group: Group, shape: Shape) -> np.ndarray:
            widths[group] = math.prod(shape)
            return random.normals(random.stream(group.name), shape)

        with imposing(recording) as seed:
            self.source.sampler.simulate(1, self.snr_db, seed)
        return dict(sorted(widths.items()))  # the layers run on several threads, and so ask in any order

    @property
    def roles(self) -> set[Role]:
        """The roles of all the link's draws."""
        return {group.role for group in self.widths}

    def fresh(self, seed: Sequence[int], count: int) -> Blocks:
        """Return independent blocks, as a plain simulation would draw them."""
        return {
            group: random.normals(random.stream(seed, index), (count, width))
            for index, (group, width) in enumerate(self.widths.items())
        }

    def wrong_bits(self, blocks: Blocks, level: Level) -> np.ndarray:
        """Return the number of wrong message bits in each block at a level."""
        count = count_of(blocks)
        errors = np.empty((1, count), np.int32)
        for first in range(0, count, self.source.batch_size):
            rows = slice(first, first + self.source.batch_size)
            batch = chosen(blocks, rows)
            with imposing(_supply(batch, level)) as seed:
                bits, decoded, _ = self.source.sampler.simulate(count_of(batch), self.snr_db, seed)
            decoded = np.ascontiguousarray(decoded, np.float32)
            symbols.wrong_bits(bits, decoded, np.array([self.source.k]), errors[:, rows])
        self.blocks_run += count
        return errors[0]

    def fails(self, blocks: Blocks, level: Level) -> np.ndarray:
        """Return whether each block fails at a level."""
        return self.wrong_bits(blocks, level) > 0

    def signals(self, blocks: Blocks, level: Level = TRUE_LINK) -> dict[str, np.ndarray]:
        """Return every signal inside the link, each with one row for a block."""
        with imposing(_supply(blocks, level)) as seed:
            signals = self.source.sampler.probing().signals(count_of(blocks), self.snr_db, seed)
        del signals["energy"]
        return signals

    def follows_its_draws(self, level: Level, count: int) -> bool:
        """Whether a block's signals depend on its draws alone, and not on the seed or on the batch's other blocks.

        It tries `count` blocks, so it can miss randomness that changes a decision only now and then.
        """
        blocks = self.fresh([0], count)
        later_half_reversed = np.arange(count // 2, count)[::-1]
        whole = self.signals(blocks, level)
        part = self.signals(chosen(blocks, later_half_reversed), level)
        for name, signal in whole.items():
            has_a_row_for_each_block = signal.shape[:1] == (count,)
            if has_a_row_for_each_block and not np.allclose(signal[later_half_reversed], part[name], 1e-4, 1e-4):
                return False
        return True
