"""Jobs: the work that the engine hands to workers in tasks. Counting a point is one kind, and splitting is another."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

from mqlink.simulation.counts import Counts
from mqlink.simulation.points import Point, Task
from mqlink.simulation.running.constraints import require_constraints
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage import behaviour, migration
from mqlink.simulation.storage.store import Store


class AnyTask(Protocol):
    """A piece of work on one link at one SNR, whose result depends on nothing else."""

    @property
    def snr_db(self) -> float:
        """The SNR."""

    def run(self, source: Source, cancelled: Callable[[], bool] = ...) -> Any:
        """Do the work. It may stop early once `cancelled()` is true."""


class Job(Protocol):
    """Work on one point, in tasks that may run at the same time and finish in any order."""

    point: Point

    @property
    def is_done(self) -> bool:
        """Whether the job needs no more results."""

    @property
    def turn(self) -> tuple[int, int] | None:
        """The job with the lowest turn issues the next task. It is None if the job has no task to issue."""

    def resume(self, store: Store) -> None:
        """Take whatever results the store already holds."""

    def issue(self, workers: int, task_seconds: float) -> AnyTask:
        """Hand out the next task. If the job can choose its length, it should take about `task_seconds`."""

    def accept(self, task: Any, result: Any, busy_workers: int, store: Store | None) -> None:
        """Take a finished task's result, and keep it in the store."""


@dataclasses.dataclass(eq=False)
class Counting:
    """The job of simulating a point's plain batches until its rule stops it."""

    point: Point

    @property
    def is_done(self) -> bool:
        return self.point.stopped_by is not None

    @property
    def turn(self) -> tuple[int, int] | None:
        """Points that have least of what they want come first, so that a curve fills in evenly."""
        point = self.point
        if point.issued >= point.batches:
            return None
        running_batches = point.issued - point.counted
        return running_batches // point.wanted, point.issued

    def resume(self, store: Store) -> None:
        """Count the point's stored batches, as far as they follow one another without a gap."""
        point = self.point
        migration.installed.adopt_point_counts(point, store)
        behaviour.record_signature(point, store)
        for batch, counts in store.batches(point.key, point.rule.seed):
            if point.stopped_by or batch > point.counted:
                break
            if batch == point.counted and counts.blocks == point.size_of(batch):
                point.accept(batch, [counts])
        require_constraints(point)

    def issue(self, workers: int, task_seconds: float) -> Task:
        point = self.point
        still_wanted = point.wanted - (point.issued - point.counted)
        one_workers_share = (point.batches - point.issued) // workers
        fitting_in_a_task = task_seconds / point.batch_seconds
        batches = int(min(still_wanted, one_workers_share, fitting_in_a_task))
        return point.issue(max(1, batches))

    def accept(self, task: Task, result: list[Counts], busy_workers: int, store: Store | None) -> None:
        point = self.point
        point.batch_seconds = max(result[-1].seconds, 1e-6)
        # Workers overlap, so each batch is charged its share of the wall clock.
        charged = [copy.replace(counts, seconds=counts.seconds / busy_workers) for counts in result]
        accepted = point.accept(task.first, charged)
        require_constraints(point)  # before the store gets counts that a figure could show
        if store is not None:
            store.add(point.key, point.rule.seed, accepted)
