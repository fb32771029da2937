"""The rounds of populations that estimate one point, until the estimate is settled and tight or the budget is spent."""

import copy
import warnings
from collections.abc import Iterator, Sequence

from mqlink.options import Note
from mqlink.simulation.counts import Counts
from mqlink.simulation.estimating.estimate import estimate_of
from mqlink.simulation.estimating.pilot import Pilot
from mqlink.simulation.estimating.population import LOWEST_BLER, Outcome
from mqlink.simulation.estimating.tasks import PilotTask, PopulationTask, Record
from mqlink.simulation.points import Point
from mqlink.simulation.storage.store import Store

POPULATIONS = 8  # in a round
FIRST_MOVES = 16  # at each level, in the first round
MORE_MOVES = 3  # the factor on the moves after a round whose estimate has not settled

_Task = PilotTask | PopulationTask


class Round:
    """The job of running some independent tasks of one point. It is done when all of them are."""

    def __init__(self, point: Point, tasks: Sequence[_Task]) -> None:
        self.point = point
        self._tasks = tasks
        self._waiting = list(tasks)
        self._records: dict[str, Record] = {}

    @property
    def is_done(self) -> bool:
        return len(self._records) == len(self._tasks)

    @property
    def turn(self) -> tuple[int, int] | None:
        """These tasks are long, so they wait for every point that is only counted. The first point goes first."""
        return (1, 0) if self._waiting else None

    @property
    def records(self) -> list[Record]:
        """What each task measured, in the order of the tasks and not of their arrival."""
        return [self._records[task.key] for task in self._tasks]

    def resume(self, store: Store) -> None:
        stored = store.populations(self.point.key, self.point.rule.seed)
        for task in self._tasks:
            if task.key in stored:
                self._waiting.remove(task)
                self._take(task, stored[task.key])

    def issue(self, workers: int, task_seconds: float) -> _Task:
        return self._waiting.pop(0)

    def accept(self, task: _Task, result: Record, busy_workers: int, store: Store | None) -> None:
        record = result | {"seconds": result["seconds"] / busy_workers}
        self._take(task, record)
        if store is not None:
            store.add_population(self.point.key, self.point.rule.seed, task.key, record)

    def _take(self, task: _Task, record: Record) -> None:
        self._records[task.key] = record
        self.point.splitting_work += Counts(blocks=record["blocks"], seconds=record["seconds"])


def rounds_for(point: Point) -> Iterator[Round]:
    """Yield the rounds of a point that is too rare to count. Each is chosen from the results of those before it.

    A round whose estimate has not settled is followed by one with more moves. One that has settled, but whose interval
    is too wide, is followed by more populations of the same recipe.
    """
    first_descent = Round(point, [PilotTask(point.snr_db, point.seed)])
    yield first_descent
    pilot = Pilot(**first_descent.records[0])
    if not pilot.scales:
        point.stopped_by = "too_rare"
        cause = f"a first, rough descent found no failing block, or put the BLER below {LOWEST_BLER:g}"
        warning = "That is no bound on the BLER, since such a descent can miss a long code's error floor"
        _note(point, f"has no estimate, so only its count is shown: {cause}. {warning}")
        return

    moves = FIRST_MOVES
    tasks: list[PopulationTask] = []
    outcomes: list[Outcome] = []
    with_fewer_moves: list[Outcome] = []
    while _fits_budget(point, POPULATIONS * pilot.cost(moves)):
        recipe = pilot.recipe(moves)
        numbers = range(len(tasks), len(tasks) + POPULATIONS)
        new_tasks = [PopulationTask(point.snr_db, point.seed, recipe, number) for number in numbers]
        populations = Round(point, new_tasks)
        yield populations
        tasks += new_tasks
        outcomes += [Outcome(**record) for record in populations.records]

        estimate = estimate_of(recipe, outcomes, with_fewer_moves, point.counts, point.rule.accuracy)
        if estimate is not None:
            highest, _ = max(zip(tasks, outcomes, strict=True), key=lambda pair: pair[1].bler)
            work = point.splitting_work
            point.estimate = copy.replace(
                estimate, blocks=work.blocks, seconds=work.seconds, seed=point.rule.seed, population=highest.key
            )
        if estimate is None or not estimate.is_settled:
            moves *= MORE_MOVES
            with_fewer_moves = outcomes
            tasks = []
            outcomes = []
        elif estimate.factor <= point.rule.accuracy:
            point.stopped_by = "accuracy"
            return
    point.stopped_by = "max_blocks"
    _note_shortfall(point)


def _fits_budget(point: Point, blocks: float) -> bool:
    point.planned_blocks = point.splitting_work.blocks + blocks
    return point.counts.blocks + point.planned_blocks <= point.rule.max_blocks


def _note_shortfall(point: Point) -> None:
    needed = float(f"{1.1 * (point.counts.blocks + point.planned_blocks):.2g}")
    remedy = f"The next round needs max_blocks = {needed:,.0f}"
    if point.estimate is None:
        _note(point, f"has no estimate, so only its count is shown. {remedy}")
    elif not point.estimate.is_settled:
        _note(point, f"has an unsettled estimate, which may well be too low: {point.estimate.doubt}. {remedy}")
    else:
        _note(point, f"is known only within a factor {point.estimate.factor:.2f}. {remedy}")


def _note(point: Point, text: str) -> None:
    warnings.warn(f"Curve {point.curve!r} at {point.snr_db:g} dB {text}.", Note, stacklevel=1)
