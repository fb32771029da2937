"""Errors that keep their type and message on the way out of a TensorFlow graph.

TensorFlow passes on only the text of an error that is raised inside a graph. So the error itself is kept here under a
number, its ticket, which travels in the text. `original_errors` reads the ticket and raises the error again.
"""

import collections
import contextlib
import itertools
import re
import threading
import traceback
import zlib
from collections.abc import Iterator

from mqlink.forks import require_own_tensorflow
from mqlink.kernels.runtime.jit import require_compiler
from mqlink.layers.core.backend import tf
from mqlink.tensors import Tensor

CANNOT_EXPORT = (
    "mqlink's layers call compiled Python functions, which an exported model cannot hold, so it would not run in "
    'another process. Use model.save("name.keras"), and mqlink.load for a link, or else keras.models.load_model.'
)
_EXPORTERS = ("keras.src.export.", "tensorflow.python.saved_model.save")
_MOST_WAITING = 256  # errors that nobody collects must not pile up

_TICKET = re.compile(r"\(mqlink (error|check) (\d+)\)")
_ticket_numbers = itertools.count()
_lock = threading.Lock()
_waiting: collections.OrderedDict[int, Exception] = collections.OrderedDict()
_check_messages: dict[int, str] = {}


def ticketed(error: Exception) -> ValueError:
    """Return the error to raise inside a graph, so that `original_errors` raises `error` outside it."""
    traceback.clear_frames(error.__traceback__)  # they hold a batch's arrays
    with _lock:
        number = next(_ticket_numbers)
        _waiting[number] = error
        if len(_waiting) > _MOST_WAITING:
            _waiting.popitem(last=False)
    return ValueError(f"{type(error).__name__}: {error} (mqlink error {number})")


def require(condition: Tensor | bool, message: str, value: Tensor) -> Tensor:
    """Return `value`, after a check that `condition` holds.

    Raises:
        ValueError: With the message, if the check fails eagerly or in a graph that runs under `original_errors`.
    """
    if tf.executing_eagerly() and not condition:
        raise ValueError(message)
    number = zlib.crc32(message.encode())
    _check_messages[number] = message
    assertion = tf.debugging.Assert(condition, [f"{message} (mqlink check {number})"])
    with tf.control_dependencies([assertion]):
        return tf.identity(value)


def _redeem(text: str) -> Exception | None:
    """Return the error whose ticket is in the text, if there is one."""
    with _lock:
        for kind, digits in _TICKET.findall(text):
            number = int(digits)
            if kind == "check" and number in _check_messages:
                return ValueError(_check_messages[number])
            if kind == "error" and number in _waiting:
                return _waiting.pop(number)
    return None


def require_kernels() -> None:
    """Raise if kernels cannot run in this process, or in the graph that is being traced."""
    require_own_tensorflow()
    require_compiler()
    if tf.executing_eagerly():
        return
    if tf.__internal__.get_enclosing_xla_context() is not None:
        raise ValueError(
            "XLA cannot compile mqlink's layers, which call kernels that are compiled already. Use tf.function "
            'without jit_compile=True, and in Sionna\'s loops graph_mode="graph".'
        )
    # Keras traces before it starts to save, and sets no flag, so only the callers tell an export.
    calling_modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None)]
    if any(module.startswith(_EXPORTERS) for module in calling_modules):
        raise ValueError(CANNOT_EXPORT)


@contextlib.contextmanager
def original_errors() -> Iterator[None]:
    """Run graphs inside this, from any thread, to get what a NumPy function or `require` raised, as it was raised.

    On entry it refuses a process or a trace in which kernels cannot run.
    """
    require_kernels()
    try:
        yield
    except tf.errors.OpError as wrapped:
        error = _redeem(wrapped.message)
        if error is None:
            raise
        raise error from error.__cause__
