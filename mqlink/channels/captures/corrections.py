"""The corrections of a capture, and how they are applied.

They use sums and products alone, whose results IEEE 754 fixes. A maths library's sine may differ in its last bit from
one machine to the next, and a worker must play exactly the samples that its client would.
"""

import math
from dataclasses import dataclass

import numpy as np

from mqlink.channels.captures.column import Column

_REACH = 32  # samples on each side that a fractional lag is interpolated from


def _cosine_and_sine(turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of 2π turns: Taylor's series for a quarter of the angle, which is then doubled twice."""
    angle = (turns - np.rint(turns)) * (math.pi / 2)
    square, sine = angle * angle, np.zeros_like(angle)
    for power in range(15, 0, -2):
        sine = 1 / math.factorial(power) - square * sine
    sine *= angle
    cosine = np.sqrt(1 - sine * sine)  # a square root is exact too
    for _ in range(2):
        cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return cosine, sine


@dataclass(frozen=True)
class Corrections:
    """What is undone before a capture plays. The defaults change nothing.

    Attributes:
        skip: Samples dropped from the start.
        dc: The first column's mean I and Q, and then the second's.
        lag: Samples by which the second column is late.
        phase_deg: The phase by which the second column leads, at the first sample in the file.
        drift: Cycles for each sample by which that phase grows.
    """

    skip: int = 0
    dc: tuple[float, ...] = ()
    lag: float = 0.0
    phase_deg: float = 0.0
    drift: float = 0.0

    def _shifts(self) -> range:
        """The second column's samples that make up one, counted from the first column's."""
        whole = math.floor(self.lag)
        return range(whole, whole + 1) if whole == self.lag else range(whole + 1 - _REACH, whole + 1 + _REACH)

    def kept(self, length: int) -> range:
        """The samples of the first column that have a partner in the second."""
        shifts = self._shifts()
        return range(self.skip + max(0, -shifts[0]), length - max(0, shifts[-1]))

    def read(self, first: Column, second: Column, start: int, stop: int) -> np.ndarray:
        """Corrected samples, `[2, parts, stop - start]`, counted from the first that is kept."""
        origin, shifts, count = self.kept(len(first)).start + start, self._shifts(), stop - start
        begin, end = origin + shifts[0], origin + count + shifts[-1]
        one, other = first.read(origin, origin + count), second.read(begin, end)
        if self.dc:
            one, other = (values - dc for values, dc in zip((one, other), np.reshape(self.dc, (2, 2, 1)), strict=True))
        if self.phase_deg or self.drift:
            times = np.arange(begin, end) if self.drift else np.zeros(1)
            cosine, sine = _cosine_and_sine(self.phase_deg / 360 + self.drift * times)
            other = np.array([other[0] * cosine + other[1] * sine, other[1] * cosine - other[0] * sine])
        if len(shifts) > 1:
            distance = np.array(shifts) - self.lag
            sinc, edge = _cosine_and_sine(distance / 2)[1] / (math.pi * distance), distance / _REACH
            taps = sinc * (1 - edge * edge)
            other = sum((tap * other[:, at : at + count] for at, tap in enumerate(taps)), np.zeros_like(one))
        return np.array([one, other])
