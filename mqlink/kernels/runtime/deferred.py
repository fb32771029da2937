"""Stand-ins for arrays whose kernels have yet to run. `tiles` makes them, and says why."""

import math
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike


class Work(Protocol):
    """The kernel calls that a stand-in waits for."""

    def finish(self) -> None:
        """Run them all."""


class StandIn(NDArrayOperatorsMixin):
    """A value that acts as a NumPy array does. Any use of its entries first finishes the work that it waits for."""

    work: Work
    shape: tuple[int, ...]
    dtype: np.dtype

    def _finished(self) -> np.ndarray:
        raise NotImplementedError

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        self.work.finish()
        if copy:
            return np.array(self._finished(), dtype)
        return np.asarray(self._finished(), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if "out" in keywords:
            keywords["out"] = settled(keywords["out"])
        return getattr(ufunc, method)(*settled(inputs), **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __getitem__(self, place: Any) -> Any:
        return np.asarray(self)[place]

    def __setitem__(self, place: Any, value: Any) -> None:
        np.asarray(self)[place] = value

    def __iter__(self) -> Iterator[Any]:
        return iter(np.asarray(self))

    def __bool__(self) -> bool:
        return bool(np.asarray(self))

    def __float__(self) -> float:
        return float(np.asarray(self))

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Summary(StandIn):
    """What `compute` finds from the sums over all rows to which the waiting kernels add."""

    def __init__(self, work: Work, compute: Callable[[], ArrayLike], shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.work = work
        self._compute = compute
        self.shape = shape
        self.dtype = dtype

    def _finished(self) -> np.ndarray:
        return np.asarray(self._compute(), self.dtype)


class Memory:
    """Where the entries of a `Deferred` and of its views are.

    Attributes:
        array: The entries of all rows. It is None until the kernels run, and for good if nobody can read them then.
    """

    def __init__(self, row_bytes: int, array: np.ndarray | None = None) -> None:
        self.row_bytes = row_bytes
        self.array = array
        self.views: list[weakref.ref[Deferred]] = []

    @property
    def is_wanted(self) -> bool:
        """Whether any code still holds a `Deferred` through which it could read this memory."""
        return any(view() is not None for view in self.views)


class Deferred(StandIn):
    """A contiguous array `[rows, ...]` that waiting kernels write or read, a few rows at a time."""

    def __init__(self, work: Work, memory: Memory, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.work = work
        self.memory = memory
        self.shape = shape
        self.dtype = dtype
        memory.views.append(weakref.ref(self))

    def _finished(self) -> np.ndarray:
        assert self.memory.array is not None, "no kernel has written this array"
        return np.ndarray(self.shape, self.dtype, self.memory.array)

    def reshape(self, *shape: Any) -> Any:
        """As an array's. If the rows stay as they are, the kernels go on waiting."""
        if len(shape) == 1 and not isinstance(shape[0], int | np.integer):
            shape = tuple(shape[0])
        if shape == self.shape:
            return self
        keeps_rows = len(shape) > 1 and shape[0] in (-1, len(self))
        if keeps_rows and math.prod(shape[1:]) == math.prod(self.shape[1:]):
            return Deferred(self.work, self.memory, (len(self), *shape[1:]), self.dtype)
        return np.asarray(self).reshape(shape)

    def view(self, dtype: DTypeLike) -> Any:
        """As an array's: the same bytes as entries of another type. The kernels go on waiting."""
        dtype = np.dtype(dtype)
        length, rest = divmod(self.shape[-1] * self.dtype.itemsize, dtype.itemsize)
        if rest:
            raise ValueError(f"Rows of shape {self.shape[1:]} and type {self.dtype} cannot be viewed as {dtype}.")
        return Deferred(self.work, self.memory, (*self.shape[:-1], length), dtype)


def settled(value: Any) -> Any:
    """Return the value with arrays and numbers in place of its stand-ins, at any depth of lists and tuples."""
    if isinstance(value, Summary) and not value.shape:
        return float(value)
    if isinstance(value, StandIn):
        return np.asarray(value)
    if not isinstance(value, list | tuple):
        return value
    members = map(settled, value)
    if hasattr(value, "_make"):  # a named tuple
        return value._make(members)
    return type(value)(members)
