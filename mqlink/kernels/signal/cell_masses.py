"""The probability that a Gaussian falls in a quantizer's cell, in float32 loops that vectorise.

Each kernel adds its logarithm to `out`. Lengths are in cells, and `place` is the mean's from the cell's centre.
"""

import math

import numpy as np

from mqlink.kernels.runtime.elementary import choose, exp, fused, log, polynomial
from mqlink.kernels.runtime.jit import inline, kernel

_F = np.float32
_LEAST_MASS = _F(1e-30)
_FOURIER_FROM = 0.15  # std / levels. Five harmonics then suffice, and two images below it.
_FOURIER_FROM_FOR_TWO = _F(0.22)  # the std from which three odd harmonics suffice for two levels
# Least-squares fits in t = 1 / (1 + 0.3 z), for z up to 12: Q(z) e^(z²/2) / t, and the integral of Q likewise over t².
_TAIL = (0.0368938942, -0.162320757, 0.215258593, -0.0619844625, 0.13302436, 0.0985337545, 0.120980515, 0.119614084)
_LOSS = (0.0934336294, -0.360851856, 0.42133581, -0.123778897, 0.175820556, 0.0837702147, 0.0733826791, 0.0358313676)
_COSINE = tuple((-1) ** power * (2 * math.pi) ** (2 * power) / math.factorial(2 * power) for power in range(7, -1, -1))


@inline
def _fitted(coefficients: tuple[float, ...], z: np.float32) -> tuple[np.float32, np.float32]:
    size = min(abs(z), _F(12))
    t = _F(1) / fused(size, 0.3, 1.0)
    return exp(_F(-0.5) * size * size) * t * polynomial(coefficients, t), t


@inline
def tail(z: np.float32) -> np.float32:
    """Q(z)."""
    value, _ = _fitted(_TAIL, z)
    return value if z > 0 else _F(1) - value


@inline
def _loss(z: np.float32) -> np.float32:
    """The integral of Q from z up."""
    value, t = _fitted(_LOSS, z)
    return value * t + max(-z, _F(0))


@inline
def between(low: np.float32, high: np.float32) -> np.float32:
    """P(low < N < high), from the side on which it is precise."""
    return tail(max(low, -high)) - tail(max(high, -low))


def harmonics(levels: int, triangle: bool) -> np.ndarray:
    return (2 / levels * np.sinc(np.arange(1, 6) / levels) ** (1 + triangle)).astype(_F)


@inline
def _count_above(values: np.ndarray, bound: np.float32) -> int:
    count = np.int32(0)
    for i in range(len(values)):
        count = np.int32(count + (values[i] > bound))
    return int(count)


@inline
def _set_edges(place: np.ndarray, levels: float, half_width: float, edge: np.ndarray) -> None:
    """How far each mean lies outside the nearest copy of its cell, which is negative inside it."""
    for i in range(len(place)):  # taking the edge off in float64 keeps its side certain at |λ| = 1
        edge[i] = _F(abs(place[i] - levels * np.rint(place[i] * (1 / levels))) - half_width)


@kernel
def _set_by_images(edge: np.ndarray, std: np.ndarray, levels: float, triangle: bool, mass: np.ndarray) -> None:
    """The mass of the cell's nearest copy on either side, which is all of it for a narrow Gaussian."""
    width = 2.0 if triangle else 1.0
    mass[:] = 0
    for image in range(2):
        start = _F(image * (levels - width))
        sign = _F(1 - 2 * image)
        if triangle:
            for i in range(len(mass)):
                near = start + sign * edge[i]
                unit = _F(1) / std[i]
                bend = _loss(near * unit) - _F(2) * _loss((near + _F(1)) * unit) + _loss((near + _F(2)) * unit)
                mass[i] += std[i] * bend
        else:
            for i in range(len(mass)):
                near = start + sign * edge[i]
                unit = _F(1) / std[i]
                mass[i] += tail(near * unit) - tail((near + _F(1)) * unit)


@kernel
def _set_by_harmonics(
    edge: np.ndarray, std: np.ndarray, levels: float, half_width: float, weights: np.ndarray, mass: np.ndarray
) -> None:
    """Where the Gaussian is wide, the mass as a Fourier series, in which harmonic n decays as q to the power n²."""
    w1, w2, w3, w4, w5 = weights[0], weights[1], weights[2], weights[3], weights[4]
    flat = _F(1) / _F(levels)
    wide_from = _F(_FOURIER_FROM * levels)
    for i in range(len(mass)):
        turn = (edge[i] + _F(half_width)) * flat
        cos1 = polynomial(_COSINE, turn * turn)
        cos2 = _F(2) * cos1 * cos1 - _F(1)
        cos3 = _F(2) * cos1 * cos2 - cos1
        cos4 = _F(2) * cos2 * cos2 - _F(1)
        cos5 = _F(2) * cos1 * cos4 - cos3
        # The floors keep the powers from becoming subnormal numbers, which are slow.
        blur = min(std[i] * flat, _F(1))
        q = exp(_F(-2 * math.pi**2) * blur * blur)
        q2 = max(q * q, _F(1e-4))
        q3 = q * q2
        q4 = q2 * q2
        series = w3 * cos3 + q3 * q4 * (w4 * cos4 + max(q * q4 * q4, _F(1e-9)) * w5 * cos5)
        series = flat + q * (w1 * cos1 + q3 * (w2 * cos2 + q * q4 * series))
        mass[i] = choose(std[i] > wide_from, series, mass[i])


@kernel
def _set_rarer(edge: np.ndarray, std: np.ndarray, rarer: np.ndarray) -> None:
    """Of two levels, the mass of the one in which the mean does not lie. It takes half the work of the general case."""
    wide = _count_above(std[: len(rarer)], _FOURIER_FROM_FOR_TWO)
    for i in range(len(rarer) if wide < len(rarer) else 0):
        inside = abs(edge[i])
        unit = _F(1) / std[i]
        rarer[i] = _fitted(_TAIL, inside * unit)[0] + _fitted(_TAIL, (_F(1) - inside) * unit)[0]
    for i in range(len(rarer) if wide else 0):
        turn = _F(0.25) - _F(0.5) * abs(edge[i])
        cosine = polynomial(_COSINE, turn * turn)
        square = cosine * cosine
        blur = min(std[i], _F(2))
        q = exp(_F(-(math.pi**2) / 2) * blur * blur)
        q8 = max(q * q * q * q, _F(0.01)) ** 2
        fifth = q8 * q8 * polynomial((3.2, -4.0, 1.0), square)
        series = _F(0.5) - _F(2 / math.pi) * q * cosine * (_F(1) + q8 * (_F(1) - _F(4 / 3) * square + fifth))
        rarer[i] = choose(std[i] > _FOURIER_FROM_FOR_TWO, series, rarer[i])


@kernel
def add_wrapped(
    place: np.ndarray, std: np.ndarray, levels: float, triangle: bool, weights: np.ndarray, work: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """For cells that wrap around. With `triangle`, for the difference of two cells, whose own place is uniform."""
    count = len(place)
    edge = work[0, :count]
    mass = work[1, :count]
    half_width = 1.0 if triangle else 0.5
    _set_edges(place, levels, half_width, edge)
    if levels == 2 and not triangle:
        _set_rarer(edge, std, mass)
        for i in range(count):
            mass[i] = choose(edge[i] < 0, _F(1) - mass[i], mass[i])
    else:
        wide = _count_above(std[:count], _F(_FOURIER_FROM * levels))
        if wide < count:
            _set_by_images(edge, std, levels, triangle, mass)
        if wide > 0:
            _set_by_harmonics(edge, std, levels, half_width, weights, mass)
    for i in range(count):
        out[i] += log(max(mass[i], _LEAST_MASS))


@kernel
def add_odds(place: np.ndarray, std: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """For two levels, the odds of this cell against the other: half the work of two `add_wrapped`."""
    edge = work[0, : len(place)]
    rarer = work[1, : len(place)]
    _set_edges(place, 2.0, 0.5, edge)
    _set_rarer(edge, std, rarer)
    for i in range(len(place)):
        odds = log(_F(1) / max(rarer[i], _LEAST_MASS) - _F(1))
        out[i] += odds if edge[i] < 0 else -odds


@kernel
def add_interval(
    position: np.ndarray, std: np.ndarray, cells: np.ndarray, bounds: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """For cells that do not wrap around. `bounds` `[cells, 2]` holds where each starts and ends, as `position` does."""
    low = work[0]
    high = work[1]
    for i in range(len(position)):  # the look-ups would keep the second loop from vectorising
        cell = np.uint32(cells[i])
        low[i] = bounds[cell, 0] - position[i]
        high[i] = bounds[cell, 1] - position[i]
    for i in range(len(position)):
        out[i] += log(max(between(low[i] / std[i], high[i] / std[i]), _LEAST_MASS))
