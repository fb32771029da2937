"""The loop that hands batches to workers and stores their counts, until every point has stopped."""

import concurrent.futures
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from mqlink.simulation.counts import TOO_RARE_TO_COUNT
from mqlink.simulation.estimating.suitability import require_suitable
from mqlink.simulation.points import Point
from mqlink.simulation.running import sanity
from mqlink.simulation.running.jobs import AnyTask, Counting, Job
from mqlink.simulation.running.pools import DaskPool, Pool, ThreadPool
from mqlink.simulation.running.splitting import rounds_for
from mqlink.simulation.searching.search import Search
from mqlink.simulation.sources.cache import LINKS_KEPT
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage import behaviour, migration
from mqlink.simulation.storage.store import Store

if TYPE_CHECKING:
    from distributed import Client

_OPEN_POINTS = LINKS_KEPT // 2 - 1  # a worker keeps a source and a link for each
_POLL_SECONDS = 0.25

# Points that must run one after another. A chain chooses its next point once the one before has stopped.
_Chain = Iterator[Point]


def _down_to_floor(points: list[Point]) -> _Chain:
    """Yield a link's points from the lowest SNR up. After one whose BLER is below `min_bler`, skip the rest."""
    points = sorted(points, key=lambda point: point.snr_db)
    for index, point in enumerate(points):
        yield point
        if point.is_below_floor:
            for later in points[index + 1 :]:
                later.stopped_by = "skipped"
            return


def _chains(points: Sequence[Point]) -> list[_Chain]:
    """With `min_bler`, the points of one curve and one link form a chain. Any other point is a chain by itself."""
    groups: dict[Hashable, list[Point]] = {}
    for point in points:
        group: Hashable = point
        if point.rule.min_bler is not None:
            group = (point.curve, point.source)
        groups.setdefault(group, []).append(point)
    return [_down_to_floor(members) for members in groups.values()]


def _jobs(chain: _Chain) -> Iterator[Job]:
    """Yield the jobs of a chain's points. Each point is counted, and then estimated if its errors are too rare."""
    for point in chain:
        yield Counting(point)
        if point.stopped_by == TOO_RARE_TO_COUNT:
            yield from rounds_for(point)


class _Queue:
    """The chains that have not ended, each with its current job."""

    def __init__(self, chains: Sequence[_Chain], store: Store | None) -> None:
        self._store = store
        self._current: dict[Iterator[Job], Job] = {}
        for chain in chains:
            self._advance(_jobs(chain))

    def _advance(self, chain: Iterator[Job]) -> None:
        """Move on to the chain's next job that the store does not hold in full. If there is none, drop the chain."""
        for job in chain:
            if self._store is not None:
                job.resume(self._store)
            if not job.is_done:
                self._current[chain] = job
                return
        self._current.pop(chain, None)

    def open_jobs(self) -> list[Job]:
        """Return the jobs that may run now, which are those of the first chains."""
        first_chains = list(itertools.islice(self._current, _OPEN_POINTS))
        for chain in first_chains:
            if self._current[chain].is_done:
                self._advance(chain)
        return list(itertools.islice(self._current.values(), _OPEN_POINTS))


def _next_tasks(jobs: Sequence[Job], pool: Pool) -> Iterator[tuple[Job, AnyTask]]:
    """Issue tasks for as long as the caller takes them, and any job has tasks left."""
    while True:
        turns = {job: job.turn for job in jobs if job.turn is not None}
        if not turns:
            return
        job = min(turns, key=turns.__getitem__)
        yield job, job.issue(pool.workers, pool.task_seconds)


def _drive(queue: _Queue, pool: Pool, store: Store | None, progress: Callable[[], None]) -> None:
    running: dict[concurrent.futures.Future[Any], tuple[Job, AnyTask]] = {}
    while True:
        jobs = queue.open_jobs()
        if not jobs:
            return
        workers = pool.workers
        # Some tasks wait in line, so that no worker idles while this thread writes to the store.
        most_tasks = workers + 1 + workers // 2
        room = max(0, most_tasks - len(running))
        for job, task in itertools.islice(_next_tasks(jobs, pool), room):
            running[pool.submit(job.point.source, task)] = (job, task)

        busy_workers = min(workers, len(running))
        finished, _ = concurrent.futures.wait(running, _POLL_SECONDS, concurrent.futures.FIRST_COMPLETED)
        for future in finished:
            job, task = running.pop(future)
            job.accept(task, pool.result(future), busy_workers, store)
        progress()


def sources_of(points: Sequence[Point], searches: Sequence[Search]) -> set[Source]:
    """Return the source of every point and every search."""
    return {point.source for point in points} | {search.source for search in searches}


def _lowest_points(points: Sequence[Point], searches: Sequence[Search]) -> list[Point]:
    """Return each link's point of the lowest SNR. A search stands in with the point at which it starts."""
    lowest: dict[Source, Point] = {}
    for point in sorted(points, key=lambda point: -point.snr_db):
        lowest[point.source] = point
    for search in searches:
        snr_db = 0.0
        if search.source.has_own_code:  # no other link is tried at this SNR, and finding it takes time
            snr_db = search.start
        lowest.setdefault(search.source, Point(search.curve, search.source, snr_db, search.rule))
    return list(lowest.values())


def prepare(points: Sequence[Point], searches: Sequence[Search], store: Store | None) -> None:
    """Check each link that has a user's code, and give every link the key of its counts in the store."""
    for point in _lowest_points(points, searches):
        source = point.source
        if source.is_prepared:
            continue
        if store is not None:
            migration.installed.choose_batch_size(source, store)
        if source.has_own_code:
            sanity.note_unseeded_randomness(point)
            source.signature(point.snr_db)  # the first signature becomes part of `cache_key`
            source.check_isolation(point.snr_db)
            if store is not None:
                behaviour.choose_version(source, store, point.curve)
                migration.installed.adopt_link_counts(source, store, point.curve)
        if point.rule.method == "splitting":
            require_suitable(point.curve, source, point.snr_db)
        source.is_prepared = True


def run(
    points: Sequence[Point],
    *,
    store: Store | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: Callable[[], None] = lambda: None,
    searches: Sequence[Search] = (),
) -> None:
    """Bring every point and every search to its stop.

    Args:
        points: The points whose SNRs are fixed.
        store: The store from which the points resume, and to which their new counts go.
        workers: The number of threads. By default there is one for each core.
        client: A Dask client, whose workers then run the batches.
        progress: A function that is called as counts arrive.
        searches: The curves that choose their own SNRs.
    """
    prepare(points, searches, store)
    pool: Pool = ThreadPool(workers) if client is None else DaskPool(client)
    try:
        chains = _chains(points) + [iter(search) for search in searches]
        _drive(_Queue(chains, store), pool, store, progress)
    finally:
        pool.close()
        for source in sources_of(points, searches):
            source.is_prepared = False
        sanity.note_reused_recordings(_measured(points, searches))
    sanity.note_suspect_results(_measured(points, searches))


def _measured(points: Sequence[Point], searches: Sequence[Search]) -> list[Point]:
    """Return all points that have counts, with the searches' probes."""
    candidates = list(points)
    for search in searches:
        candidates += search.points
        candidates += search.probes.values()
    return [point for point in candidates if point.counts.blocks]
