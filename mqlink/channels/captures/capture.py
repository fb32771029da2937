"""Two recorded noises, corrected and scaled as they are read, so that a big capture is never held in memory."""

import cmath
import hashlib
import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mqlink.channels.captures.column import Column, columns_of, joined, spans
from mqlink.channels.captures.corrections import Corrections
from mqlink.channels.captures.files import Stamp
from mqlink.options.values import pack_array, unpack_array

_MOST_SAMPLES_KEPT = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class Capture:
    """Two columns of equal length and their corrections. Its length counts real samples, two for a complex one.

    Attributes:
        notes: What was corrected, and what was found and left.
        mapped: The files that its samples are still read from.
    """

    first: Column
    second: Column
    corrections: Corrections = Corrections()  # noqa: RUF009  (it is frozen)
    notes: tuple[str, ...] = ()
    mapped: tuple[Stamp, ...] = ()

    @property
    def terminals(self) -> int:
        """The number of columns."""
        return 2

    @property
    def parts(self) -> int:
        """1 for real samples, and 2 for complex ones."""
        return len(self.first.parts)

    @property
    def instants(self) -> int:
        """The samples of each column after the corrections, real or complex."""
        return len(self.corrections.kept(len(self.first)))

    def __len__(self) -> int:
        return self.instants * self.parts

    def with_notes(self, notes: list[str]) -> Self:
        """A copy that keeps what has been computed of the samples."""
        noted = replace(self, notes=tuple(notes))
        vars(noted)["_moments"] = self._moments
        return noted

    def release(self) -> None:
        """Free the memory that a pass over mapped files took."""
        for column in (self.first, self.second) if self.mapped else ():
            column.release()

    def signals(self, start: int, stop: int) -> np.ndarray:
        """The corrected columns between two instants, real or complex, `[2, stop - start]`."""
        return joined(self.corrections.read(self.first, self.second, start, stop))

    def _flat(self, start: int, stop: int) -> np.ndarray:
        """Real samples, `[2, stop - start]`: each I, and then its Q."""
        parts = self.corrections.read(self.first, self.second, start // self.parts, -(-stop // self.parts))
        flat = np.stack(list(parts.swapaxes(0, 1)), axis=-1).reshape(2, -1)
        return flat[:, start % self.parts :][:, : stop - start]

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Each column's mean and deviation, and λ."""
        pieces = []
        for start, stop in spans(0, len(self)):
            values = self._flat(start, stop)
            if not start:  # squares of very large or very small units would leave the range of floats
                unit = 2.0 ** np.frexp(np.abs(values).max(axis=1))[1]
            values = values / unit[:, None]
            one, other = values - (mean := values.mean(axis=1))[:, None]
            pieces.append([stop - start, *mean, np.mean(one * one), np.mean(other * other), np.mean(one * other)])
        counts, *columns = np.array(pieces).T
        mean = np.average(columns[:2], axis=1, weights=counts)
        one, other = columns[:2] - mean[:, None]
        squares = np.average(np.add(columns[2:], [one * one, other * other, one * other]), axis=1, weights=counts)
        deviation = np.sqrt(squares[:2])
        return (mean * unit)[:, None], (deviation * unit)[:, None], round(float(squares[2] / deviation.prod()), 12)

    @property
    def correlation(self) -> float:
        """λ of the samples that play."""
        return self._moments[2]

    @property
    def complex_correlation(self) -> complex:
        """λ with the phase that was found between the columns."""
        return cmath.rect(self.correlation, math.radians(self.corrections.phase_deg))

    def correlation_on(self, dimensions: int) -> complex:
        """λ on real or on complex baseband."""
        if dimensions == 2 and self.corrections.phase_deg:
            return self.complex_correlation
        return self.correlation

    def standardised(self, start: int, stop: int) -> np.ndarray:
        """Real samples at zero mean and unit variance, `[2, stop - start]`."""
        mean, deviation, correlation = self._moments
        values = np.concatenate([self._flat(*span) for span in spans(start, stop)], axis=1)
        # A converter's whole-number samples could land exactly on a cell's edge, where rounding decides.
        return (values - mean) / deviation + 1e-9 * np.sign([[1.0], [correlation]])

    @cached_property
    def samples(self) -> np.ndarray:
        """All of `standardised`, in memory."""
        return self.standardised(0, len(self))

    @cached_property
    def recording(self) -> np.ndarray:
        """The corrected real samples in the file's units, `[samples, 2]`, in memory."""
        return np.ascontiguousarray(self._flat(0, len(self)).T)

    def play(self, start: int, count: int) -> np.ndarray:
        """`count` standardised samples from `start` on, round and round."""
        for stamp in self.mapped:
            stamp.require_unchanged()
        length = len(self)
        start %= length
        if length <= _MOST_SAMPLES_KEPT or not 0 < count <= length:
            return self.samples[:, (start + np.arange(count)) % length]
        pieces = [(start, min(start + count, length)), (0, start + count - length)]
        return np.concatenate([self.standardised(begin, end) for begin, end in pieces if begin < end], axis=1)

    @cached_property
    def identity(self) -> tuple[Any, ...]:
        """The shape and hash of the samples as recorded, and any corrections."""
        recorded, digest = replace(self, corrections=Corrections()), hashlib.sha256()
        for span in spans(0, len(recorded)):
            digest.update(np.stack(list(recorded._flat(*span)), axis=1).tobytes())
        self.release()
        corrected = () if self.corrections == Corrections() else (self.parts, *asdict(self.corrections).values())
        return (len(recorded), 2), digest.hexdigest(), *corrected

    def packed(self) -> str | dict[str, Any]:
        """Plain data from which `unpacked` makes the same capture, without searching it again."""
        for stamp in self.mapped:
            stamp.require_unchanged()
        # Real samples are packed as the first release packed them, since a Keras model's key may hash this text.
        kind = np.result_type(*self.first.parts, *self.second.parts, np.float64 if self.parts == 1 else np.complex64)
        table = np.empty((len(self.first), 2), kind)
        for target, source in zip(columns_of(table), (self.first, self.second), strict=True):
            for into, part in zip(target.parts, source.parts, strict=True):
                into[:] = part
        if self.corrections == Corrections():
            return pack_array(table)
        return {"samples": pack_array(table), **asdict(self.corrections), "dc": list(self.corrections.dc)}

    @classmethod
    def unpacked(cls, packed: str | dict[str, Any]) -> Self:
        table: dict[str, Any] = {"samples": packed, "dc": ()} if isinstance(packed, str) else dict(packed)
        try:
            first, second = columns_of(unpack_array(table.pop("samples")))
            return cls(first, second, Corrections(**{**table, "dc": tuple(table["dc"])}))
        except KeyError, TypeError, AttributeError, ValueError:
            raise ValueError("this is not a recording that mqlink saved. Give a path, or an array") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Capture) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return self.unpacked, (self.packed(),)

    def __repr__(self) -> str:
        return f"Capture({self.instants:,} {'real' if self.parts == 1 else 'complex'} samples)"
