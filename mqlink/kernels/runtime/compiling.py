"""Ways to notice that a kernel is being compiled, and not read from the cache."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from numba.core import event

_PACKAGE = "mqlink.kernels."


class NotCachedError(Exception):
    """A kernel would have had to be compiled."""


class _Listener(event.Listener):
    """Reports when the compiling of a kernel starts and ends. The kernels that it calls are compiled in between."""

    def __init__(self, started: Callable[[str], None], ended: Callable[[], None]) -> None:
        self._started = started
        self._ended = ended

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if module.startswith(_PACKAGE):
            self._started(module.removeprefix(_PACKAGE))

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
            self._ended()


def listening(started: Callable[[str], None], ended: Callable[[], None]) -> contextlib.AbstractContextManager[object]:
    """Call `started` with a kernel's module, such as `ldpc.decoder`, and later `ended`, on the thread that compiles."""
    return event.install_listener("numba:compile", _Listener(started, ended))


@contextlib.contextmanager
def cached_only() -> Iterator[None]:
    """Raise `NotCachedError` where this thread would compile a kernel."""
    thread = threading.current_thread()

    def refuse(module: str) -> None:
        if threading.current_thread() is thread:
            raise NotCachedError(module)

    with listening(refuse, lambda: None):
        yield
