"""What every reader returns: columns of samples, which stay in the file and its number type until they are read."""

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

FEWEST_SAMPLES = 16
_MOST_COLUMNS = 4096
_CHUNK = 2**15  # small enough to stay in the processor's cache
_NUMBER = re.compile(r"\s*\(?[-+]?[.,]?\d[\d.,eEij+-]*\)?\s*")


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a capture.

    Attributes:
        name: Its name in the file, if it has one.
        parts: One vector, or I and Q.
        notes: What its reader repaired. They are said only if the column plays.
        fault: Why it cannot play, such as a bad cell. It is refused only if it is wanted.
        is_text: Whether it holds words and no samples. It still counts when columns are chosen by number.
        sample_rate: The rate that its file declares, or 0.
        segments: If its file declares them, the index and the global index of the start of each contiguous segment.
    """

    name: str
    parts: tuple[np.ndarray, ...]
    notes: tuple[str, ...] = ()
    fault: str = ""
    is_text: bool = False
    sample_rate: float = 0.0
    segments: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of_text(cls, name: str) -> Self:
        """A column of words, such as a status or a label."""
        return cls(name, (np.empty(0),), is_text=True)

    def __len__(self) -> int:
        return len(self.parts[0])

    def read(self, start: int, stop: int) -> np.ndarray:
        """Float64 `[parts, samples]`."""
        return np.array([part[start:stop] for part in self.parts], np.float64)

    def cut(self, start: int, stop: int | None = None) -> Self:
        return replace(self, parts=tuple(part[start:stop] for part in self.parts))

    def release(self) -> None:
        """Hand back the pages of a mapped file, which count as this process's memory once they have been read."""
        owner: object = self.parts[0]
        while isinstance(owner, np.ndarray):
            owner = owner.base
        if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            owner.madvise(mmap.MADV_DONTNEED)

    def copy(self) -> Self:
        return replace(self, parts=tuple(np.array(part) for part in self.parts))


def spans(start: int, stop: int, size: int = _CHUNK) -> Iterator[tuple[int, int]]:
    """A range in pieces, so that a pass over a capture needs little memory."""
    return ((first, min(first + size, stop)) for first in range(start, stop, size))


def joined(parts: np.ndarray) -> np.ndarray:
    """`[..., parts, samples]` as real or complex `[..., samples]`."""
    return parts[..., 0, :] + 1j * parts[..., 1, :] if parts.shape[-2] == 2 else parts[..., 0, :]


def columns_of(array: np.ndarray, name: str = "") -> list[Column]:
    """The columns of a vector, a table of named fields, or a matrix whose longer side is time."""
    if tuple(field.lower() for field in array.dtype.names or ()) == ("r", "i"):  # HDF5's compound for complex numbers
        real, imaginary = (columns_of(array[field], name) for field in array.dtype.names or ())
        return [replace(one, parts=one.parts + other.parts) for one, other in zip(real, imaginary, strict=True)]
    if array.dtype.names:
        return [column for field in array.dtype.names for column in columns_of_field(array[field], field)]
    table = np.atleast_2d(np.asarray(array).squeeze())
    if table.ndim != 2 or table.dtype.kind not in "iufc" or min(table.shape) > _MOST_COLUMNS:
        raise ValueError(f"expected numbers of shape [samples, columns], received {array.dtype} {array.shape}")
    vectors = table.T if table.shape[0] > table.shape[1] else table
    names = [f"{name}[{index}]" if name and len(vectors) > 1 else name for index in range(len(vectors))]
    return [
        Column(label, (vector.real, vector.imag) if table.dtype.kind == "c" else (vector,))
        for label, vector in zip(names, vectors, strict=True)
    ]


def columns_of_field(array: np.ndarray, name: str) -> list[Column]:
    """The columns of one field of a table or a pandas frame, which may hold words, flags or dates."""
    if array.dtype.kind not in "OSUbMm":
        return columns_of(array, name)
    # One bad cell makes pandas read a whole column as text. To leave that out would play another antenna in its place.
    if array.dtype.kind in "OSU" and any(_NUMBER.fullmatch(str(entry)) for entry in array.flat[:_CHUNK]):
        fault = f"column {name} has numbers that are stored as text. Convert it, as pandas.to_numeric does"
        return [Column(name, (np.full(len(array), np.nan),), fault=fault)]
    return [Column.of_text(name)]


def columns_of_variables(variables: dict[str, np.ndarray]) -> list[Column]:
    """The columns of every variable that could hold samples, which a sample rate or a comment cannot."""
    return [
        column
        for name, array in variables.items()
        if (array.dtype.kind in "iufc" or array.dtype.names) and max(array.shape, default=0) >= FEWEST_SAMPLES
        for column in columns_of(array, name)
    ]
