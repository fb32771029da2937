"""One population of failing blocks, on its way from a noisy level down to the true link."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mqlink.kernels.signal import random
from mqlink.kernels.signal.draws import Role
from mqlink.simulation.estimating.drawn_link import Blocks, DrawnLink, Level, chosen, count_of, joined
from mqlink.simulation.estimating.moves import Move, moves_for

WANTED_SURVIVAL = 0.35  # from one level to the next
LOWEST_BLER = 1e-25  # a descent that falls below this is given up
_LEAST_SURVIVAL = 0.15
_TRIES_FOR_A_LEVEL = 6
_MOST_LEVELS = 150
_TUNING_ROUNDS = 4


class Cancelled(Exception):
    """The run has ended, so the population's work is no longer wanted."""


@dataclass(frozen=True)
class Recipe:
    """All that a population is told.

    Attributes:
        roles: The draws that its levels scale.
        first_scale: The scale of the first level, whose failures are counted.
        checked_scale: The scale of a lower level, whose BLER it both counts and estimates.
        size: The number of failing blocks that it keeps.
        moves: The moves at each level.
        most_counted: The most blocks that it may count at the first level.
        checked_blocks: The blocks that it counts at the checked level.
    """

    roles: tuple[Role, ...]
    first_scale: float
    checked_scale: float
    size: int
    moves: int
    most_counted: int
    checked_blocks: int


@dataclass
class Outcome:
    """What a population measured.

    Attributes:
        scales: The scale of each level that it reached. The last is 1, unless it died out.
        blers: Its estimate of the BLER at each of those.
        overlap: The mean share of a level's failing blocks that also failed at the noisier level before it.
        checked_blocks: The plain blocks that it counted at the checked level.
        checked_errors: How many of those failed.
        wrong_bits: The mean number of wrong message bits in its last failing blocks.
        blocks: All the blocks that it ran.
        seconds: The time that it took.
    """

    scales: list[float] = field(default_factory=list)
    blers: list[float] = field(default_factory=list)
    overlap: float = 1.0
    checked_blocks: int = 0
    checked_errors: int = 0
    wrong_bits: float = 0.0
    blocks: int = 0
    seconds: float = 0.0

    def bler_at(self, scale: float) -> float:
        """Return the estimate at one of the levels, or 0 if the population died out before it."""
        return dict(zip(self.scales, self.blers, strict=True)).get(scale, 0.0)

    @property
    def bler(self) -> float:
        """The estimate for the true link."""
        return self.bler_at(1.0)


class Population:
    """Failing blocks, and the steps that carry them down the levels. A seed determines all that happens.

    Attributes:
        blocks: The draws of the blocks, each of which fails at `level`.
        level: The level that they have reached.
    """

    def __init__(
        self, link: DrawnLink, recipe: Recipe, seed: Sequence[int], cancelled: Callable[[], bool] = bool
    ) -> None:
        self.link = link
        self.recipe = recipe
        self.level = Level(recipe.roles, recipe.first_scale)
        self.blocks: Blocks = {}
        self._seeds = ([*seed, number] for number in itertools.count())
        self._cancelled = cancelled
        self._moves = moves_for(link)
        # The logarithm of the BLER is about linear in a level's *precision*, 1 / scale², so strides are in that.
        self._stride = 0.1 / recipe.first_scale**2

    def descend(self, give_up_below: float = 0.0) -> Outcome:
        """Go from the first level down to the true link, unless the estimate falls below `give_up_below` first."""
        outcome = Outcome()
        overlaps = []
        blocks_before = self.link.blocks_run
        bler = self._count_first_level()
        if bler > 0:
            self._tune_moves()
        while bler > max(give_up_below, LOWEST_BLER) and len(outcome.scales) < _MOST_LEVELS:
            outcome.scales.append(self.level.scale)
            outcome.blers.append(bler)
            if self.level.scale == 1:
                outcome.wrong_bits = float(self.link.wrong_bits(self.blocks, self.level).mean())
                break
            survival, overlap = self._step_down()
            overlaps.append(overlap)
            bler *= survival / overlap
        outcome.overlap = float(np.mean(overlaps or [1.0]))
        outcome.checked_blocks, outcome.checked_errors = self._count_checked_level()
        outcome.blocks = self.link.blocks_run - blocks_before
        return outcome

    def _fails(self, blocks: Blocks, level: Level) -> np.ndarray:
        if self._cancelled():
            raise Cancelled
        return self.link.fails(blocks, level)

    def _fresh_batch(self) -> Blocks:
        return self.link.fresh(next(self._seeds), self.link.source.batch_size)

    def _count_first_level(self) -> float:
        """Simulate plain blocks until enough of them fail, keep those, and return the BLER."""
        parts = []
        errors = 0
        counted = 0
        while errors < self.recipe.size and counted < self.recipe.most_counted:
            batch = self._fresh_batch()
            fails = self._fails(batch, self.level)
            parts.append(chosen(batch, fails))
            errors += int(fails.sum())
            counted += len(fails)
        if errors:
            self._keep_copies(joined(parts))
        return errors / counted

    def _count_checked_level(self) -> tuple[int, int]:
        """Return the blocks and the errors of a plain simulation at the checked level."""
        level = Level(self.recipe.roles, self.recipe.checked_scale)
        errors = 0
        counted = 0
        while counted < self.recipe.checked_blocks:
            fails = self._fails(self._fresh_batch(), level)
            errors += int(fails.sum())
            counted += len(fails)
        return counted, errors

    def _keep_copies(self, blocks: Blocks) -> None:
        """Fill the population with copies of these blocks, as evenly as their number allows."""
        shuffled = np.argsort(random.uniforms(random.stream(next(self._seeds)), (count_of(blocks),)))
        self.blocks = chosen(blocks, np.resize(shuffled, self.recipe.size))

    def _step_down(self) -> tuple[float, float]:
        """Go to the next level. Return P(fails there | fails here), and P(fails here | fails there)."""
        noisier = self.level
        self.level, survives = self._next_level()
        if not survives.any():
            return 0.0, 1.0
        self._keep_copies(chosen(self.blocks, survives))
        self._mix()
        # The survivors all failed at the noisier level, so only their moves can show how many do not.
        also_fail = max(int(self._fails(self.blocks, noisier).sum()), 1)
        return float(survives.mean()), also_fail / self.recipe.size

    def _next_level(self) -> tuple[Level, np.ndarray]:
        """Choose a level at which enough of the blocks still fail, and return it with those blocks' places."""
        scale = self.level.scale
        next_stop = self.recipe.checked_scale if scale > self.recipe.checked_scale else 1.0
        for _ in range(_TRIES_FOR_A_LEVEL):
            # Stretch a stride that would leave only a sliver before the next stop.
            is_near_stop = next_stop**-2 - scale**-2 < 1.25 * self._stride
            next_scale = next_stop if is_near_stop else (scale**-2 + self._stride) ** -0.5
            level = Level(self.recipe.roles, next_scale)
            survives = self._fails(self.blocks, level)
            survival = float(np.clip(survives.mean(), 0.01, 0.9))
            stride_taken = next_scale**-2 - scale**-2
            self._stride = stride_taken * min(math.log(WANTED_SURVIVAL) / math.log(survival), 3)
            if survival >= _LEAST_SURVIVAL:
                break
        return level, survives

    def _tune_moves(self) -> None:
        for _ in range(_TUNING_ROUNDS):
            for move in self._moves:
                self._try(move)

    def _mix(self) -> None:
        """Make the recipe's number of moves. Each kind is tried once, and then the useful kinds take turns."""
        waiting = list(self._moves)
        for _ in range(self.recipe.moves):
            if not waiting:
                waiting = [move for move in self._moves if move.is_useful] or list(self._moves)
            self._try(waiting.pop())

    def _try(self, move: Move) -> None:
        """Move every block, and undo the move of each block that then decodes."""
        moved = move.propose(self.blocks, next(self._seeds))
        still_fails = self._fails(self.blocks | moved, self.level)
        for group, normals in moved.items():
            self.blocks[group][still_fails] = normals[still_fails]
        move.tune(float(still_fails.mean()))
