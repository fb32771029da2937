"""A short summary of what a link computes on one known batch, by which two copies of the link are compared."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from mqlink.kernels.signal import random
from mqlink.options.identity import digest

_PROJECTIONS = 4
_ROUNDING = 1e-5  # of a signal's norm. Sums in float32 differ by about 1e-7 between CPUs.
_LARGEST = 1e30  # stands in for infinity, so that the norm stays finite
_DECISIONS = ("bits", "decoded")


@dataclass(frozen=True)
class Signature:
    """The signals of one batch, reduced to a few numbers each.

    Attributes:
        hashes: A hash of each signal's exact values, by the signal's name.
        sketches: Each signal's norm, followed by its projections on fixed random directions. Unlike hashes, they
            change little when another CPU rounds differently.
    """

    hashes: Mapping[str, str]
    sketches: Mapping[str, list[float]]

    @classmethod
    def of(cls, signals: Mapping[str, np.ndarray]) -> Self:
        """Summarise a batch's signals, which are given by name."""
        hashes = {}
        sketches = {}
        for name, signal in signals.items():
            values = np.nan_to_num(np.ravel(signal).astype(np.float64), posinf=_LARGEST, neginf=-_LARGEST)
            directions = random.normals(random.stream([0]), (_PROJECTIONS, values.size))
            hashes[name] = hashlib.sha256(values.tobytes()).hexdigest()[:16]
            sketches[name] = [float(np.linalg.norm(values)), *(directions @ values).tolist()]
        return cls(hashes, sketches)

    @property
    def digest(self) -> str:
        """One hash of the exact values of all signals."""
        return digest(self.hashes)

    def matches(self, other: Signature) -> bool:
        """Whether the two batches came from the same computation, up to rounding."""
        if self.hashes.keys() != other.hashes.keys():
            return False
        differing = {name for name in self.hashes if self.hashes[name] != other.hashes[name]}
        soft_signals = differing.difference(_DECISIONS)
        decisions_differ = bool(differing.intersection(_DECISIONS))
        if decisions_differ and soft_signals <= {"energy"}:  # the decoder had the same input, so it has changed
            return False
        # Rounding in the LLRs can change what a failing decoder gives, so the decisions then tell nothing.
        return all(self._is_close(other, name) for name in soft_signals)

    def _is_close(self, other: Signature, name: str) -> bool:
        norm = self.sketches[name][0]
        return bool(np.allclose(self.sketches[name], other.sketches[name], rtol=0, atol=_ROUNDING * norm))
