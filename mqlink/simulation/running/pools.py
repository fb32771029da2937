"""Where tasks run: threads of this process, or the workers of a Dask cluster."""

import contextlib
import math
import os
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Protocol

from mqlink.options import Note
from mqlink.simulation.running import shipping
from mqlink.simulation.running.jobs import AnyTask
from mqlink.simulation.sources.source import Source
from mqlink.version import VERSION

if TYPE_CHECKING:
    import distributed

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2  # workers may join and leave a cluster during a run


class Pool(Protocol):
    """Workers that simulate tasks.

    Attributes:
        task_seconds: How long a task should take, to hide the cost of handing it over.
    """

    task_seconds: float

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""

    def submit(self, source: Source, task: AnyTask) -> Future[Any]:
        """Start a task on a link."""

    def result(self, future: Future[Any]) -> Any:
        """Return the result of a finished task, or raise its error."""

    def close(self) -> None:
        """Give up the tasks that have not finished."""


class ThreadPool:
    """Threads of this process. They share one TensorFlow and one model, whose kernels release the GIL."""

    task_seconds = 0.2

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or os.process_cpu_count() or 1
        self._executor = ThreadPoolExecutor(self.workers, "mqlink")
        self._closed = threading.Event()

    def submit(self, source: Source, task: AnyTask) -> Future[Any]:
        source.load()
        return self._executor.submit(task.run, source, self._closed.is_set)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        self._closed.set()
        self._executor.shutdown(wait=False, cancel_futures=True)


class DaskPool:
    """The workers of a Dask cluster. Links travel with their matrices and weights, so no file system is shared."""

    task_seconds = 1.0

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._payloads: dict[Source, distributed.Future] = {}
        self._run_id = uuid.uuid4().hex
        self._threads = 0
        self._counted_at = -math.inf
        self._has_warned = False

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._count_threads()
        return max(self._threads, 1)

    def _count_threads(self) -> None:
        with _explained():
            self._threads = sum(self._client.nthreads().values())
        self._counted_at = time.monotonic()
        if self._threads == 0 and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                "The scheduler has no workers. The run waits for one: dask worker ADDRESS", Note, stacklevel=1
            )

    def _payload(self, source: Source) -> distributed.Future:
        """Return the packed link on the cluster, to which it is sent once."""
        if source not in self._payloads:
            packed = shipping.pack(source)
            with _explained():
                # As a task's result, and not scattered data, the scheduler can make it again for any worker.
                self._payloads[source] = self._client.submit(bytes, packed, pure=False)
        return self._payloads[source]

    def submit(self, source: Source, task: AnyTask) -> Future[Any]:
        payload = self._payload(source)
        expected = shipping.expected_behaviour(source, task.snr_db)
        copy = source.key
        if source.has_own_code:  # a worker's copy may hold what it read for an earlier run, so each run gets a new one
            copy = self._run_id + source.key
        with _explained():
            return self._executor.submit(
                shipping.run_remotely, shipping.release(), source.portable_key, payload, task, copy, expected
            )

    def result(self, future: Future[Any]) -> Any:
        with _explained():
            return future.result()

    def close(self) -> None:
        self._executor.shutdown(wait=False)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Turn Dask's errors into ones that say what to do."""
    from distributed import KilledWorker

    try:
        yield
    except shipping.WorkerError:
        raise
    except KilledWorker:
        raise shipping.WorkerError(
            "Every worker that took one of the batches died, most often for want of memory. Allow each about 1 GB, "
            "and 0.4 GB for each thread, and read their logs. The same command resumes."
        ) from None
    except ModuleNotFoundError as error:
        raise ImportError(f"A worker lacks {error.name}. Install it on every worker, with mqlink {VERSION}.") from None
    except (CancelledError, OSError) as error:
        raise ConnectionError(f"The Dask scheduler was lost ({error!r}). Start it again, and repeat the run.") from None


def connect(address: str) -> distributed.Client:
    """Connect to a Dask scheduler, or raise ValueError within a few seconds if none answers."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("A scheduler needs Dask. Run: pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with 'dask scheduler', and give the "
            "address that it prints, such as tcp://127.0.0.1:8786."
        ) from None
