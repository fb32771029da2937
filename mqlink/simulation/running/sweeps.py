"""One whole sweep, from points to report."""

import collections
import contextlib
import math
import statistics
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from mqlink.options import Note
from mqlink.options.input_files import require_not_input
from mqlink.simulation.counts import Counts
from mqlink.simulation.figure import FigureOptions
from mqlink.simulation.limits.guides import guides_for
from mqlink.simulation.points import Point
from mqlink.simulation.report import Axis, Guide, Report
from mqlink.simulation.running.constraints import ConstraintError
from mqlink.simulation.running.engine import prepare, run, sources_of
from mqlink.simulation.running.settings import Overlays
from mqlink.simulation.running.shipping import WorkerError
from mqlink.simulation.searching.search import Search
from mqlink.simulation.searching.threshold import Threshold
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage import findings
from mqlink.simulation.storage.outputs import list_sweep_outputs, list_threshold_outputs
from mqlink.simulation.storage.store import Store, StoreError

# Makes the context in which a sweep runs. That context may yield a function, which is called as counts arrive.
Watch = Callable[[], contextlib.AbstractContextManager[Callable[[], None] | None]]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C was pressed during a sweep. Running the same sweep again resumes it.

    Attributes:
        result: If `mqlink.sweep` raised this exception, the result of what was done so far.

    Example:
        >>> try:
        ...     raise Interrupted  # as a sweep does
        ... except KeyboardInterrupt as stop:
        ...     print(stop.result)
        None
    """

    result: Any = None


# The counts of a sweep that had no folder and was interrupted, for the next one to go on from.
_UNFINISHED: list[Store] = []


@contextlib.contextmanager
def _store_in(folder: Path | None, sources: Iterable[Source]) -> Iterator[Store | None]:
    """Open the folder's store. Without a folder, the store is in memory, or None if a model has no key."""
    try:
        for source in sources:
            _ = source.key  # a model that cannot be hashed fails here, before a folder is made
    except ValueError, NotImplementedError:
        if folder is not None:
            raise
        yield None
        return

    resumes_in_memory = folder is None and bool(_UNFINISHED)
    store = _UNFINISHED.pop() if resumes_in_memory else Store(folder)
    with contextlib.ExitStack() as closing:
        closing.enter_context(store)
        try:
            yield store
        except KeyboardInterrupt:
            if folder is None:  # keep the store open for the next sweep
                _UNFINISHED.append(store)
                closing.pop_all()
            raise


@dataclass(frozen=True)
class Sweep:
    """All the curves of one run, and what their figure shows. `mqlink.sweep` makes one and runs it.

    Args:
        points: The points whose SNRs are fixed.
        axis: The column that varies along a curve: `snr_db`, `ebno_db`, `alpha` or `correlation`.
        title: The figure's title.
        overlays: The theory that the figure shows.
        searches: The curves that choose their own SNRs.
        curves: The labels of all curves in their order, which places the searches among the fixed curves.
        grid: For each curve of a config's grid, by label, its value of each of the grid's keys.
        looks: For each such curve, the numbers of its colour, line style and marker.
        names: The legend's words for each curve whose label is made of a config's keys.
        figure: The keys of `[plot]` that say how the figure looks.

    Example:
        >>> from mqlink.simulation import SNRSweep
        >>> from mqlink.blueprint import Blueprint
        >>> from mqlink.channels import Channel
        >>> from mqlink.simulation import source_for
        >>> link = Blueprint(channel=Channel(alpha=-1.0, correlation=1.0), scheme={"kind": "mq"})
        >>> source = source_for(link, rate=None, snr_db=0.0)
        >>> points = SNRSweep(snr_db=[-30.0], max_blocks=10).points("MQ", source)
        >>> reports = []
        >>> Sweep(points, "snr_db", "No errors at λ = 1", Overlays()).run(reports.append, workers=1)
        >>> [(row["blocks"], row["block_errors"]) for row in reports[0].rows()]
        [(10, 0)]
    """

    points: Sequence[Point]
    axis: Axis
    title: str
    overlays: Overlays
    searches: Sequence[Search] = ()
    curves: Sequence[str] = ()
    grid: dict[str, dict[str, object]] = field(default_factory=dict)
    looks: dict[str, Sequence[int]] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    figure: FigureOptions = field(default_factory=FigureOptions)

    @property
    def shown(self) -> list[Point]:
        """The points of the report, so far."""
        points = [*self.points, *(point for search in self.searches for point in search.points)]
        place = {curve: index for index, curve in enumerate(self.curves)}
        return sorted(points, key=lambda point: place.get(point.curve, 0))

    @property
    def thresholds(self) -> list[Threshold]:
        """The searches that look for a threshold."""
        return [cast(Threshold, search) for search in self.searches if search.finds_threshold]

    def _probes(self) -> list[Point]:
        return [point for search in self.searches for point in search.probes.values()]

    def seconds_left(self) -> float:
        """Estimate the time left from each curve's speed so far. The estimate is NaN before any batch has run."""
        work = [(point.curve, point.work, point.blocks_left) for point in self.shown]
        work += [(search.curve, search.spent, search.blocks_left) for search in self.searches]
        spent: dict[str, Counts] = collections.defaultdict(Counts)
        for curve, counts, _ in work:
            spent[curve] += counts
        block_seconds = {curve: counts.seconds / counts.blocks for curve, counts in spent.items() if counts.blocks}
        mean_block_seconds = math.nan  # stands in for a curve that has not begun
        if block_seconds:
            mean_block_seconds = statistics.fmean(block_seconds.values())
        return sum(blocks_left * block_seconds.get(curve, mean_block_seconds) for curve, _, blocks_left in work)

    def _record(self, guides: list[Guide], store: Store | None) -> Report:
        """Return the report so far, and write its manifest to the store if there is one."""
        report = Report.of(
            self.shown,
            keyed=store is not None,
            axis=self.axis,
            title=self.title,
            guides=guides,
            grid=self.grid,
            looks=self.looks,
            names=self.names,
            figure=self.figure,
        )
        if store is not None and report.results:  # a search for thresholds leaves the latest run as it is
            store.describe(report.manifest())
        return report

    def _guides(self, points: Sequence[Point]) -> list[Guide]:
        theory = self.overlays
        return guides_for(points, self.axis, theory.limits, theory.normal_approximation, theory.finite_length)

    def _note_budgets(self) -> None:
        """Say once, for all curves that share it, that a target is out of reach."""
        notes = [point.rule.budget_note() for point in self.points]
        notes += [search.budget_note() for search in self.searches]
        for note in dict.fromkeys(notes):
            if note:
                warnings.warn(note, Note, stacklevel=1)

    def run(
        self,
        finish: Callable[[Report], None],
        out: Path | None = None,
        watch: Watch | None = None,
        **where: Any,
    ) -> None:
        """Simulate, and hand the report to `finish`, after Ctrl-C or a fault too, while `out` is still locked.

        Args:
            finish: Takes the report.
            out: The folder of the store, if there is to be one.
            watch: Entered around the simulation. It may yield a function to call as counts arrive.
            **where: `workers`, or a Dask `client`.
        """
        if out is not None:
            list_outputs = list_threshold_outputs if self.thresholds else list_sweep_outputs
            require_not_input(*list_outputs(out, self.figure))
        self._note_budgets()
        with contextlib.ExitStack() as stack:
            store = stack.enter_context(_store_in(out, sources_of(self.points, self.searches)))
            lasting_store = store
            if out is None:  # a store in memory needs no manifest, and no limits
                lasting_store = None
            stack.enter_context(findings.kept_in(lasting_store))
            prepare(self.points, self.searches, store)
            guides = self._guides(self.points)
            self._record(guides, lasting_store)

            stop = self._simulate(store, watch or contextlib.nullcontext, where)

            if len(self.shown) > len(self.points):  # searches have added points
                guides = self._guides(self.shown)
            try:
                finish(self._record(guides, lasting_store))
            except StoreError:
                if not isinstance(stop, Exception):  # an earlier fault is the one to report
                    raise
            if stop is not None:
                raise stop

    def _simulate(self, store: Store | None, watch: Watch, where: dict[str, Any]) -> BaseException | None:
        """Run all points and searches. Return whatever stopped them early, if the results so far are worth saving."""
        try:
            with watch() as progress:
                run(self.points, store=store, progress=progress or (lambda: None), searches=self.searches, **where)
        except KeyboardInterrupt:
            return Interrupted("Run it again to go on. This exception's `result` holds what was done.")
        except ConstraintError:  # no curve is written
            raise
        except WorkerError as error:
            return error
        except Exception as error:
            if not any(point.counts.blocks for point in self.shown + self._probes()):
                raise
            return error
        return None
