"""The random moves that make copies of a failing block differ, and that tune their own sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mqlink.kernels.signal import moves, random
from mqlink.kernels.signal.draws import Role
from mqlink.simulation.estimating.drawn_link import Blocks, DrawnLink

_WANTED_ACCEPTANCE = 0.3
_SMALLEST_DRIFT = 1e-12
_NUDGE_STEP = 0.4


@dataclass
class Move:
    """Changes a share of the draws u of one role to √(1 − step²)·u + step·(a fresh normal), which keeps their law.

    Attributes:
        role: The draws that it changes.
        step: The step, or None if the move changes every draw and tunes its step. Otherwise it tunes its share.
        size: The share or the step, whichever it tunes.
        smallest: The least size that is worth trying.
        acceptance: The share of its latest proposals that still failed.
    """

    role: Role
    step: float | None
    size: float
    smallest: float
    acceptance: float = _WANTED_ACCEPTANCE

    def propose(self, blocks: Blocks, seed: Sequence[int]) -> Blocks:
        """Return the moved draws of the groups that have this move's role."""
        step = self.step or self.size
        share = 1.0 if self.step is None else self.size
        choice_key = random.stream(seed)
        return {
            group: moves.moved(normals, step, share, random.stream(seed, index), choice_key)
            for index, (group, normals) in enumerate(blocks.items())
            if group.role == self.role
        }

    def tune(self, acceptance: float) -> None:
        """Bring the size closer to the one at which the wanted share of proposals is accepted."""
        self.acceptance = acceptance
        # The logarithm of the acceptance is about proportional to the size.
        factor = math.log(_WANTED_ACCEPTANCE) / math.log(np.clip(acceptance, 1e-3, 0.99))
        self.size = float(np.clip(self.size * np.clip(factor**0.8, 0.25, 3), self.smallest, 1))

    @property
    def is_useful(self) -> bool:
        """A move is of little use if it fails even at its smallest, or if a failure hardly depends on what it moves."""
        is_stuck = self.size == self.smallest and self.acceptance < 0.1
        is_free = self.size == 1 and self.acceptance > 0.6
        return not (is_stuck or is_free)


def moves_for(link: DrawnLink) -> list[Move]:
    """Return the moves for each role of a link's draws.

    A *redraw* replaces a few draws, and so changes where a block's bad samples are. A *drift* changes all draws a
    little, which suits a failure that many samples cause together. A *nudge* lies between the two.
    """
    found = []
    for role in sorted(link.roles):
        draws = sum(width for group, width in link.widths.items() if group.role == role)
        found.append(Move(role, step=1.0, size=max(0.05, 1 / draws), smallest=1 / draws))
        if role != Role.MESSAGE:
            found.append(Move(role, step=None, size=0.2, smallest=_SMALLEST_DRIFT))
            found.append(Move(role, step=_NUDGE_STEP, size=max(0.2, 1 / draws), smallest=1 / draws))
    return found
