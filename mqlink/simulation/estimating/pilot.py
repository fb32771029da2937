"""A quick first descent, which chooses the noises that the levels scale and tells where those levels lie."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mqlink.kernels.signal.draws import Role
from mqlink.simulation.estimating.drawn_link import DrawnLink, Level
from mqlink.simulation.estimating.population import WANTED_SURVIVAL, Population, Recipe

# Scaling a noise that the terminals share moves each sample within its quantizer cell, so that other blocks fail. MQ
# therefore needs the first choice. A link that fails by the noise which its receiver hears needs the second.
_CHOICES_OF_ROLES = ((Role.UNSHARED_NOISE,), (Role.NOISE, Role.UNSHARED_NOISE), (Role.IMPULSES,))

_FIRST_BLER = 0.1
_LARGEST_SCALE = 1000.0
_TRIAL_BLOCKS = 256
_PILOT_SIZE = 256
_PILOT_MOVES = 12

_LARGEST_SIZE = 512
_SMALLEST_SIZE = 64
_POPULATION_BYTES = 100 * 2**20
_CHECKED_DROP = 20  # the checked level's BLER is this many times below the first level's
_COUNTING_MARGIN = 4  # in case the first level's BLER is below the pilot's estimate


@dataclass
class Pilot:
    """What the first descent found.

    Attributes:
        roles: The draws that the levels should scale.
        scales: The levels of the descent, from the noisiest down to 1. It is empty if no descent got there.
        blers: Rough estimates of their BLERs.
        size: The number of failing blocks that a population should keep.
        blocks: All the blocks that the pilot ran.
        seconds: The time that it took.
    """

    roles: list[Role] = field(default_factory=list)
    scales: list[float] = field(default_factory=list)
    blers: list[float] = field(default_factory=list)
    size: int = 0
    blocks: int = 0
    seconds: float = 0.0

    def _scale_at(self, bler: float) -> float:
        """Return the scale of the level that has about this BLER, or 1 if the true link's is higher."""
        falling_blers = np.minimum.accumulate(self.blers)
        return round(float(np.interp(-math.log(bler), -np.log(falling_blers), self.scales)), 6)

    def _moved_blocks(self, moves: int) -> float:
        """Return about how many blocks a population runs for its moves."""
        levels = math.log(self.blers[-1] / 0.01) / math.log(WANTED_SURVIVAL)
        return self.size * moves * max(levels, 3)

    def recipe(self, moves: int) -> Recipe:
        """Return a population's recipe. One with more moves also counts more, and so starts at a lower level.

        The failures of an error floor are a larger share of all failures there, so fewer of them are missed.
        """
        counted = self._moved_blocks(moves) / 2
        first_bler = self.size / counted
        return Recipe(
            roles=tuple(map(Role, self.roles)),
            first_scale=self._scale_at(first_bler),
            checked_scale=self._scale_at(first_bler / _CHECKED_DROP),
            size=self.size,
            moves=moves,
            most_counted=round(_COUNTING_MARGIN * counted),
            checked_blocks=round(counted / 2),
        )

    def cost(self, moves: int) -> float:
        """Return about how many blocks a population of `recipe(moves)` runs in all."""
        return 2 * self._moved_blocks(moves)


def population_size(link: DrawnLink) -> int:
    """Return the number of blocks in a population, which is smaller for a long block, to bound the memory."""
    block_bytes = 8 * sum(link.widths.values())
    return int(np.clip(_POPULATION_BYTES // block_bytes, _SMALLEST_SIZE, _LARGEST_SIZE))


def noisy_scale(link: DrawnLink, roles: tuple[Role, ...], seed: Sequence[int]) -> float | None:
    """Return a scale at which about a tenth of the blocks fail, or None if these draws cannot make them fail."""
    blocks = link.fresh(seed, min(_TRIAL_BLOCKS, population_size(link)))

    def is_noisy(scale: float) -> bool:
        return bool(link.fails(blocks, Level(roles, scale)).mean() >= _FIRST_BLER)

    low = 1.0
    high = 1.5
    while not is_noisy(high):
        if high > _LARGEST_SCALE:
            return None
        low = high
        high *= 1.5
    for _ in range(7):
        middle = math.sqrt(low * high)
        if is_noisy(middle):
            high = middle
        else:
            low = middle
    return high


def choices_of_roles(link: DrawnLink) -> list[tuple[Role, ...]]:
    """Return the sets of draws that this link's levels could scale."""
    choices = [tuple(role for role in roles if role in link.roles) for roles in _CHOICES_OF_ROLES]
    return [roles for roles in choices if roles]


def run_pilot(link: DrawnLink, seed: Sequence[int], cancelled: Callable[[], bool]) -> Pilot:
    """Descend once with each choice of draws to scale, and keep the choice that gives the highest BLER.

    A poor choice misses a kind of failure, or has levels whose failures have little in common. Both err low.
    """
    size = population_size(link)
    best = Pilot()
    for number, roles in enumerate(choices_of_roles(link)):
        scale = noisy_scale(link, roles, [*seed, number])
        if scale is None:
            continue
        pilot_size = min(size, _PILOT_SIZE)
        most_counted = round(_COUNTING_MARGIN * pilot_size / _FIRST_BLER)
        recipe = Recipe(roles, scale, 1.0, pilot_size, _PILOT_MOVES, most_counted, checked_blocks=0)
        population = Population(link, recipe, [*seed, number], cancelled)
        bler_to_beat = best.blers[-1] if best.blers else 0.0
        outcome = population.descend(give_up_below=bler_to_beat)
        if outcome.bler > bler_to_beat:
            best = Pilot(list(roles), outcome.scales, outcome.blers, size)
    best.blocks = link.blocks_run
    return best
