"""Loads TensorFlow when a link first has to run, while another process compiles kernels that are not yet cached.

A thread could not do that compiling, because it and the import would take turns at Python's global lock.
"""

import atexit
import contextlib
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator

import numpy as np

from mqlink.codes import Code
from mqlink.kernels.runtime.compiling import NotCachedError, cached_only
from mqlink.kernels.signal import random

_STANDARD_ERROR = 2


def load_tensorflow(code: Code | None) -> None:
    """Import mqlink's Keras models, unless that has been done. The link that needs them has this outer code."""
    if "mqlink.links" in sys.modules:
        return
    with _without_chatter():
        # Of the built-in codes, it is those with kernels of their own that guard themselves.
        if code is not None and code.guards_itself and not code.foreign_parts():
            try:
                with cached_only():
                    _rehearse(code)
            except NotCachedError:
                _compile_elsewhere(code)
        importlib.import_module("mqlink.links")


@contextlib.contextmanager
def _without_chatter() -> Iterator[None]:
    """Hide TensorFlow's greeting, which comes from C++ before any log level applies."""
    if threading.current_thread() is not threading.main_thread() or sys.__stderr__ is None:
        yield  # the main thread's messages would be lost too
        return
    sys.__stderr__.flush()
    saved = os.dup(_STANDARD_ERROR)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), _STANDARD_ERROR)
            yield
    finally:
        os.dup2(saved, _STANDARD_ERROR)
        os.close(saved)


def _rehearse(code: Code) -> None:
    """Send a block through the kernels that take longest to compile, in the order in which a link needs them."""
    codeword = code.encode(random.bits(random.stream([0]), (1, code.k)))
    random.observe([0], codeword, gains=[1.0, 1.0], correlation=0.0)
    code.decode(np.asarray(8 * codeword - 4, np.float32))


def _compile_elsewhere(code: Code) -> None:
    """Start a process that fills the kernels' cache. Whatever it has not reached in time, this one compiles itself."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with contextlib.suppress(OSError):
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment,
        )
        atexit.register(helper.kill)
        threading.Thread(target=helper.communicate, args=[pickle.dumps(code)], daemon=True).start()


if __name__ == "__main__":
    _rehearse(pickle.load(sys.stdin.buffer))
