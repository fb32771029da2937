"""A capture with a column for each of three or more terminals."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mqlink.channels.arrays.covariance import mean_correlation
from mqlink.channels.captures.column import Column, joined
from mqlink.channels.captures.corrections import Corrections
from mqlink.options.values import pack_array, unpack_array

MOST_SAMPLES = 2**25  # in all columns together, since they are held in memory
PACKED_KEY = "columns"


@dataclass(frozen=True, eq=False, repr=False)
class ArrayCapture:
    """The noises of many terminals. Each column is centred and scaled to variance 1.

    The phases between the columns stay, as part of their covariance. Its length counts real samples.

    Attributes:
        table: The aligned samples, real or complex `[instants, terminals]`. The other attributes describe how they
            were obtained, and are not saved.
        notes: What was found in them.
        names: Each column's name.
        corrections: Each column's lag and drift against the first, which have been undone, and any phase against the
            column with which it was aligned, which has not.
        recorded_covariance: The normalized covariance before the alignment.
        dropped: The samples that were lost to lags or to a start-up spike.
    """

    table: np.ndarray
    notes: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    corrections: tuple[Corrections, ...] = ()
    recorded_covariance: np.ndarray | None = None
    dropped: int = 0

    @classmethod
    def of(cls, columns: Sequence[Column], start: int, stop: int, notes: Sequence[str] = ()) -> Self:
        """A stretch of some columns."""
        return cls(np.stack([joined(column.read(start, stop)) for column in columns], axis=1), tuple(notes))

    def with_notes(self, notes: list[str]) -> Self:
        """A copy with other notes."""
        return replace(self, notes=tuple(notes))

    @property
    def terminals(self) -> int:
        """The number of columns."""
        return self.table.shape[1]

    @property
    def parts(self) -> int:
        """1 for real samples, and 2 for complex ones."""
        return 2 if np.iscomplexobj(self.table) else 1

    def __len__(self) -> int:
        return len(self.table) * self.parts

    @property
    def recording(self) -> np.ndarray:
        """The real samples in the file's units, `[samples, terminals]`: each I, and then its Q."""
        return np.ascontiguousarray(self.table.T).view(np.float64).T

    @cached_property
    def samples(self) -> np.ndarray:
        """The real samples at zero mean and unit variance, `[terminals, samples]`."""
        scaled = self.table / np.abs(self.table).max(axis=0)  # squares of very large or small units might not be floats
        real = np.ascontiguousarray((scaled - scaled.mean(axis=0)).T).view(np.float64)
        return real / np.sqrt(np.mean(real * real, axis=1, keepdims=True))

    def covariance(self, dimensions: int) -> np.ndarray:
        """Of the noises that play, on real or on complex baseband."""
        noises = self.samples.view(complex) if dimensions == 2 else self.samples
        matrix = (noises @ noises.conj().T / len(self)).round(12)
        return (matrix + matrix.conj().T) / 2

    @cached_property
    def correlation(self) -> float:
        """The mean size of the correlations between the columns."""
        return mean_correlation(self.covariance(self.parts))

    def correlation_on(self, dimensions: int) -> float:
        """The same on real or on complex baseband."""
        return mean_correlation(self.covariance(dimensions))

    def play(self, start: int, count: int) -> np.ndarray:
        """`count` standardised samples from `start` on, round and round."""
        return np.take(self.samples, (start % len(self) + np.arange(count)) % len(self), axis=1)

    @cached_property
    def identity(self) -> tuple[Any, ...]:
        """The shape and hash of the aligned samples."""
        return self.table.shape, self.parts, hashlib.sha256(self.table.tobytes()).hexdigest()

    def packed(self) -> dict[str, Any]:
        """Plain data from which `unpacked` makes the same capture."""
        return {PACKED_KEY: pack_array(self.table)}

    @classmethod
    def unpacked(cls, packed: dict[str, Any]) -> Self:
        return cls(unpack_array(packed[PACKED_KEY]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArrayCapture) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __repr__(self) -> str:
        kind = "real" if self.parts == 1 else "complex"
        return f"ArrayCapture({len(self.table):,} {kind} samples of {self.terminals} terminals)"
