"""Runs a chain of kernels over a few blocks at a time, so that the signals between them stay in the cache.

One after another, the kernels of a link would each pass over a whole batch, and spend most of their time waiting for
memory. So a call of `run` only joins a `Queue`, and its outputs are stand-ins for arrays (see `deferred`). When some
code needs their entries, all waiting kernels run on the first *tile*, which is a few rows, then on the second, and so
on. A signal that nobody holds by then is never stored whole. The results are those of running each kernel at once.

A function that calls `run` has the decorator `tiled`. Given arrays, it returns arrays. Given stand-ins, or called from
within another such function, it returns stand-ins, and its kernels join their queue. So two rules hold for all code
that may meet stand-ins: change no plain array that a waiting kernel is to read, and put no result into a cache.

Example:
    >>> @kernel
    ... def _scale(x, factor, out):
    ...     out[:] = factor * x
    >>> @tiled
    ... def scaled(x, factor):
    ...     out = empty(x.shape, np.float64)
    ...     run(_scale, rows(x, np.float64), factor, out)
    ...     return out
    >>> halved = scaled(Queue().holding(np.array([[2.0], [6.0]])), 0.5)
    >>> np.asarray(scaled(halved, 10.0)).tolist()  # both kernels run here
    [[10.0], [30.0]]
"""

import contextvars
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mqlink.kernels.runtime import entries
from mqlink.kernels.runtime.deferred import Deferred, Memory, Summary, settled
from mqlink.kernels.runtime.entries import DONE, RAISED, Words, call_entry
from mqlink.kernels.runtime.jit import CACHE_LINE, aligned, kernel, require_compiler

# The message for a kernel that has refused its input, or a function that writes it from that input's rows.
Complaint = str | Callable[[np.ndarray], str]

FIRST_ROW = object()  # as an argument of `run`, the number of the tile's first row
_TILE_BYTES = 2**19  # of all signals together, which then fit the second-level cache


class _Rows(NamedTuple):
    """A `Deferred` as a waiting call keeps it, which does not make its memory wanted."""

    memory: Memory
    shape: tuple[int, ...]
    dtype: np.dtype


class _Call(NamedTuple):
    entry_point: int
    arguments: list[object]  # with tuples spread out
    complaint: Complaint
    rows_at_once: int
    signals: list[_Rows]  # those of the arguments that have rows


class _Scratch:
    """One array with room for a tile of each signal that is not stored whole. Each starts on a cache line."""

    def __init__(self, memories: Sequence[Memory], tile_rows: int) -> None:
        self.starts: dict[Memory, int] = {}
        size = 0
        for memory in memories:
            self.starts[memory] = size
            size += math.ceil(tile_rows * memory.row_bytes / CACHE_LINE) * CACHE_LINE
        self.array = aligned((size,), np.uint8)
        self.address = self.array.ctypes.data


@kernel
def _run_tiles(row_count: int, tile_rows: int, calls: np.ndarray, table: np.ndarray) -> tuple[int, int, int]:
    """Make the calls, each an entry point and its first word. Returns the outcome, and the call and row of a fault."""
    words = np.empty(table.shape[1], np.int64)
    for first in range(0, row_count, tile_rows):
        count = min(tile_rows, row_count - first)
        for index in range(len(words)):
            words[index] = table[0, index] + first * table[1, index] + count * table[2, index]
        for call in range(len(calls)):
            outcome = call_entry(calls[call, 0], np.int64(words[calls[call, 1] :].ctypes.data))
            if outcome != DONE:
                return outcome, call, first
    return DONE, 0, 0


class Queue:
    """Kernel calls that wait to run together. Only one thread may use a queue and its stand-ins."""

    def __init__(self) -> None:
        self._calls: list[_Call] = []
        self._row_count = 0

    def holding(self, array: np.ndarray) -> np.ndarray:
        """Return a stand-in for an array `[rows, ...]`, so that the kernels that it is given to will wait here."""
        array = np.ascontiguousarray(array)
        memory = Memory(math.prod(array.shape[1:]) * array.itemsize, array)
        return cast(np.ndarray, Deferred(self, memory, array.shape, array.dtype))

    def add(self, call: _Call) -> None:
        row_count, *others = {signal.shape[0] for signal in call.signals}
        if others:
            raise ValueError(
                f"Expected signals with one number of rows, received {[rows.shape for rows in call.signals]}."
            )
        if row_count != self._row_count:  # only calls with the same rows can share tiles
            self.finish()
        self._row_count = row_count
        self._calls.append(call)

    def finish(self) -> None:
        """Run the waiting calls. If one fails they stay, so that any later use of their results fails too."""
        if not self._calls:
            return
        memories = {signal.memory for call in self._calls for signal in call.signals}
        tile_rows = self._tile_rows(memories)
        for memory in memories:
            if memory.array is None and memory.is_wanted:
                memory.array = aligned((self._row_count, memory.row_bytes), np.uint8)
        scratch = _Scratch([memory for memory in memories if memory.array is None], tile_rows)

        calls, words = self._as_words(scratch)
        outcome, failed, first = _run_tiles(self._row_count, tile_rows, calls, words.table())
        if outcome == RAISED:  # kernels raise nothing themselves
            raise MemoryError("A kernel found no memory to work in. Use fewer workers.")
        if outcome != DONE:
            count = min(tile_rows, self._row_count - first)
            raise ValueError(_message(self._calls[failed], slice(first, first + count), scratch))
        self._calls = []

    def _tile_rows(self, memories: set[Memory]) -> int:
        row_bytes = sum(memory.row_bytes for memory in memories)
        group = max(call.rows_at_once for call in self._calls)
        fitting_groups = _TILE_BYTES // max(group * row_bytes, 1)
        return min(group * max(fitting_groups, 1), max(self._row_count, 1))

    def _as_words(self, scratch: _Scratch) -> tuple[np.ndarray, Words]:
        words = Words()
        calls = []
        for call in self._calls:
            calls.append((call.entry_point, len(words.base)))
            for argument in call.arguments:
                if isinstance(argument, _Rows):
                    memory, shape, dtype = argument
                    if memory.array is None:
                        words.add_rows(scratch.address + scratch.starts[memory], shape, dtype.itemsize, advances=False)
                    else:
                        words.add_rows(memory.array.ctypes.data, shape, dtype.itemsize, advances=True)
                elif isinstance(argument, np.ndarray):
                    words.add_array(argument)
                elif argument is FIRST_ROW:
                    words.add_first_row()
                else:
                    words.add_number(cast(complex, argument))
        return np.array(calls, np.int64), words


def _message(call: _Call, tile: slice, scratch: _Scratch) -> str:
    """Return a call's complaint about a tile of its first signal."""
    if isinstance(call.complaint, str):
        return call.complaint
    memory, shape, dtype = call.signals[0]
    if memory.array is None:
        tile_shape = (tile.stop - tile.start, *shape[1:])
        return call.complaint(np.ndarray(tile_shape, dtype, scratch.array, scratch.starts[memory]))
    return call.complaint(np.ndarray(shape, dtype, memory.array)[tile])


_CURRENT: contextvars.ContextVar[Queue | None] = contextvars.ContextVar("queue", default=None)
_ENTRY_POINTS: dict[Hashable, int] = {}


def _current() -> Queue:
    queue = _CURRENT.get()
    assert queue is not None, "only a function with the decorator `tiled` may call this"
    return queue


def tiled[**Arguments, Result](function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function that calls `run`, directly or through other such functions."""

    @functools.wraps(function)
    def in_a_queue(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if _CURRENT.get() is not None:
            return function(*arguments, **keywords)
        given = (*arguments, *keywords.values())
        callers_queues = [cast(Queue, value.work) for value in given if isinstance(value, Deferred)]
        queue = callers_queues[0] if callers_queues else Queue()
        token = _CURRENT.set(queue)
        try:
            result = function(*arguments, **keywords)
        finally:
            _CURRENT.reset(token)
        if callers_queues:
            return result
        queue.finish()
        return cast(Result, settled(result))

    return in_a_queue


def contiguous(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """As `np.ascontiguousarray`, but a stand-in of that type goes on waiting."""
    if isinstance(values, Deferred) and values.dtype == dtype:
        return values
    return np.ascontiguousarray(values, dtype)


def rows(values: np.ndarray, dtype: DTypeLike, axes: int = 2) -> np.ndarray:
    """Return an input for `run`, of which each tile gets its rows. It must have so many axes."""
    if values.ndim != axes:
        raise ValueError(f"Expected an array [blocks, ...] with {axes} axes, received shape {values.shape}.")
    queue = _current()
    if isinstance(values, Deferred) and values.dtype == dtype and values.work is queue:
        return values
    return queue.holding(np.asarray(values, dtype))


def entrywise(arrays: Sequence[np.ndarray], dtype: DTypeLike) -> tuple[np.ndarray, ...]:
    """Return inputs for a kernel that treats each entry alone. They may have any one shape, and get `as_rows` of it."""
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(f"Expected signals of one shape, received {[array.shape for array in arrays]}.")
    return tuple(rows(array.reshape(as_rows(array.shape)), dtype) for array in arrays)


def as_rows(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the shape `[rows, length]` of the same entries. With fewer than two axes, they are one row."""
    if len(shape) < 2:
        return 1, math.prod(shape)
    return shape[0], math.prod(shape[1:])


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return an output for `run`, `[rows, ...]`."""
    dtype = np.dtype(dtype)
    memory = Memory(math.prod(shape[1:]) * dtype.itemsize)
    return cast(np.ndarray, Deferred(_current(), memory, shape, dtype))


def afterwards(compute: Callable[[], ArrayLike], shape: tuple[int, ...] = (), dtype: DTypeLike = float) -> Any:
    """Return a stand-in for what `compute` gives once the waiting kernels have run."""
    return Summary(_current(), compute, shape, np.dtype(dtype))


def once_written(array: np.ndarray) -> np.ndarray:
    """Return a stand-in for a plain array that the waiting kernels write to."""
    return cast(np.ndarray, afterwards(lambda: array, array.shape, array.dtype))


def run(function: Any, *arguments: object, complaint: Complaint = "", rows_at_once: int = 1) -> None:
    """Have a kernel called on each tile.

    Args:
        function: The kernel. It may return True to refuse its input.
        *arguments: Its arguments, also inside tuples. It gets a tile of each one from `rows`, `entrywise` or
            `empty`, and the whole of any other array.
        complaint: The message of the ValueError for a refusal, or a function that writes it from the tile of the
            first argument that has rows.
        rows_at_once: A power of two. Every tile but the last has a multiple of so many rows.
    """
    spread: list[object] = []
    key = (function, _spread(arguments, spread))
    if key not in _ENTRY_POINTS:
        require_compiler()
        _ENTRY_POINTS[key] = entries.entry_point(function, tuple(map(entries.type_of, _examples(arguments))))
    signals = [argument for argument in spread if isinstance(argument, _Rows)]
    _current().add(_Call(_ENTRY_POINTS[key], spread, complaint, rows_at_once, signals))


def _spread(arguments: Sequence[object], spread: list[object]) -> Hashable:
    """Append the arguments to `spread`, and return a key that differs wherever their types do."""
    kinds: list[object] = [type(arguments)]
    for argument in arguments:
        if isinstance(argument, tuple):
            kinds.append(_spread(argument, spread))
        elif isinstance(argument, Deferred):
            kinds.append((argument.dtype, len(argument.shape)))
            spread.append(_Rows(argument.memory, argument.shape, argument.dtype))
        elif isinstance(argument, np.ndarray):
            kinds.append((argument.dtype, argument.ndim))
            spread.append(argument)
        else:
            kinds.append(type(argument))
            spread.append(argument)
    return tuple(kinds)


def _examples(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return values of the types that the kernel will get."""
    examples = []
    for argument in arguments:
        if isinstance(argument, tuple):
            argument = _examples(argument)
        elif isinstance(argument, Deferred):
            argument = np.empty((0,) * argument.ndim, argument.dtype)
        elif argument is FIRST_ROW:
            argument = 0
        examples.append(argument)
    return getattr(arguments, "_make", tuple)(examples)
