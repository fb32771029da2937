"""The pieces of an estimate that a worker runs by itself: the pilot, and one population."""

import dataclasses
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from mqlink.kernels.signal.draws import Role
from mqlink.simulation.estimating.drawn_link import DrawnLink
from mqlink.simulation.estimating.pilot import run_pilot
from mqlink.simulation.estimating.population import Population, Recipe
from mqlink.simulation.sources.source import Source

# Raise this with a change that alters what a seed's pilot or population measures.
_REVISION = 1

# What a task measured, as the plain data that a store keeps. It has the entries `blocks` and `seconds`.
Record = dict[str, Any]


@dataclass(frozen=True)
class PilotTask:
    """The first descent of one point, whose seed it has."""

    snr_db: float
    seed: Sequence[int]

    @property
    def key(self) -> str:
        """The name of the task's record among those of its point and seed."""
        return json.dumps({"revision": _REVISION})

    def run(self, source: Source, cancelled: Callable[[], bool] = bool) -> Record:
        """Return the fields of a `Pilot`."""
        link = DrawnLink(source, self.snr_db)
        start = time.perf_counter()
        pilot = run_pilot(link, [*self.seed, 0], cancelled)
        pilot.seconds = time.perf_counter() - start
        return dataclasses.asdict(pilot)


@dataclass(frozen=True)
class PopulationTask:
    """One population of a point. Its `number` tells it from the others of its recipe."""

    snr_db: float
    seed: Sequence[int]
    recipe: Recipe
    number: int

    @property
    def key(self) -> str:
        """The name of the task's record among those of its point and seed."""
        return json.dumps({"revision": _REVISION, "number": self.number, **dataclasses.asdict(self.recipe)})

    @classmethod
    def from_key(cls, key: str, snr_db: float, seed: Sequence[int]) -> Self:
        """Return the task that has this key, or raise ValueError if another release's estimator made it."""
        fields = json.loads(key)
        if fields.pop("revision") != _REVISION:
            raise ValueError("This estimate was made by another release of mqlink. Run the sweep again to replay it.")
        number = fields.pop("number")
        fields["roles"] = tuple(map(Role, fields["roles"]))
        return cls(snr_db, seed, Recipe(**fields), number)

    def population(self, source: Source, cancelled: Callable[[], bool] = bool) -> Population:
        """Return the population before its descent."""
        seed = [*self.seed, self.recipe.moves, self.number]
        return Population(DrawnLink(source, self.snr_db), self.recipe, seed, cancelled)

    def run(self, source: Source, cancelled: Callable[[], bool] = bool) -> Record:
        """Return the fields of an `Outcome`."""
        population = self.population(source, cancelled)
        start = time.perf_counter()
        outcome = population.descend()
        outcome.seconds = time.perf_counter() - start
        return dataclasses.asdict(outcome)
