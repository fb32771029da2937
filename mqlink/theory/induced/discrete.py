"""Exact transition matrices for the receivers that see only whole numbers.

Each rests on one picture. In units of cells, let u be the reference (the receiver's prediction, or relay 2's
observation) and u + t be relay 1's observation. Given t, floor(u + t) - floor(u) is floor(t), or one more if
u lies in the top frac(t) of its cell. That is a wrapped Gaussian mass, which leaves one integral, over t.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from mqlink.theory.induced.point import OperatingPoint
from mqlink.theory.induced.wrapped import wrapped_mass, wrapped_mass_above
from mqlink.theory.numerics import normal_density, panels

_FLAT = 1.5  # a Gaussian this many periods wide wraps to uniform within 1e-19


class _Split(NamedTuple):
    """Two quadrature entries for each node of t: the lower part of u's cell, then the top part."""

    weight: np.ndarray
    difference: np.ndarray  # floor(u + t) - floor(u)
    low: np.ndarray  # where the part of cell 0 starts, relative to u's mean
    width: np.ndarray


def _spreads(point: OperatingPoint) -> tuple[float, float]:
    """The deviations of t, and of u given t."""
    strength = abs(point.correlation)
    if point.beta is None:
        return point.residual_std / point.step, abs(point.reference_gain) / point.step
    return math.sqrt(2 * (1 - strength)) / point.step, math.sqrt((1 + strength) / 2) / point.step


def _reference(point: OperatingPoint, x: float) -> float:
    """The mean of u."""
    if point.beta is None:
        return point.reference_gain * x / point.step + point.hard_shift
    return (point.polarities[1] * point.beta * x + point.offsets[1]) / point.step


def _splits(point: OperatingPoint, rough: bool) -> Iterator[_Split]:
    t_std, u_std = _spreads(point)
    reach, order, stride = (5.0, 4, 2.0) if rough else (10.0, 8, 1.0)
    grid = np.arange(-reach, reach + 0.1, stride)
    for x, t_mean in zip(point.inputs, point.differences, strict=True):
        u_mean = _reference(point, x)
        whole = math.floor(t_mean + 0.5)
        t_mean -= whole
        z = np.zeros(1)
        weight = np.ones(1)
        if t_std > 0:
            # The integrand has kinks where t is whole and where u + t crosses an edge at Y = 0.
            marks = [0.0] if point.beta is not None else [0.0, -point.hard_shift]
            if u_std < min(t_std, 0.5):
                marks.extend(u_std * grid - u_mean)
            cells = np.arange(math.floor(-reach * t_std) - 2, reach * t_std + 2)
            kinks = ((np.mod(marks, 1)[:, None] + cells).ravel() - t_mean) / t_std
            z, weight = panels(np.concatenate([grid, kinks[np.abs(kinks) < reach]]), order)
            weight = weight * normal_density(z)
        t = t_mean + t_std * z
        floor = np.floor(t)
        # Subtracting this way round keeps a tiny part accurate on either side of a whole number.
        top = t - floor
        bottom = floor + 1 - t
        mean = u_mean - (0 if point.beta is None else t_std / 2) * z
        yield _Split(
            np.tile(weight, 2),
            whole + np.concatenate([floor, floor + 1]).astype(np.int64),
            np.concatenate([-mean, bottom - mean]),
            np.concatenate([bottom, top]),
        )


def _is_flat(point: OperatingPoint) -> bool:
    return _spreads(point)[0] > _FLAT * point.levels


def _tally(point: OperatingPoint, split: _Split, mass: np.ndarray) -> np.ndarray:
    return np.bincount(point.direction * split.difference % point.levels, split.weight * mass, point.levels)


def hard_transition(point: OperatingPoint, rough: bool = False) -> np.ndarray:
    """P(hard decision | input), `[inputs, levels]`."""
    if _is_flat(point):
        return np.full((len(point.inputs), point.levels), 1 / point.levels)
    u_std = _spreads(point)[1]
    return np.array([_tally(point, s, wrapped_mass(s.low, s.width, u_std, 1)) for s in _splits(point, rough)])


def sign_transition(point: OperatingPoint, rough: bool = False) -> np.ndarray:
    """P(hard decision, Y >= 0 | input) on the relay channel, `[inputs, 2 * levels]`. Y < 0 comes first."""
    if _is_flat(point):
        signs = special.ndtr(point.inputs[:, None] * [-1, 1])
        return np.repeat(signs, point.levels, axis=1) / point.levels
    u_std = _spreads(point)[1]
    rising = 1 if point.correlation >= 0 else -1
    rows = []
    for x, split in zip(point.inputs, _splits(point, rough), strict=True):
        threshold = -rising * x * u_std
        above = wrapped_mass_above(split.low, split.width, u_std, threshold)
        below = wrapped_mass_above(-split.low - split.width, split.width, u_std, -threshold)
        rows.append(np.concatenate([_tally(point, split, mass) for mass in (below, above)[::rising]]))
    return np.maximum(rows, 0)


def pair_transition(point: OperatingPoint, rough: bool = False) -> np.ndarray:
    """P(V1, V2 | input) on the diamond, `[inputs, levels ** 2]`, in column V1 * levels + V2."""
    levels = point.levels
    u_std = _spreads(point)[1]
    if not point.modulo:
        return np.array([_clipped_pair(point, x).ravel() for x in point.inputs])
    if _is_flat(point):
        return np.full((len(point.inputs), levels**2), levels**-2.0)
    second = np.arange(levels)
    rows = []
    for split in _splits(point, rough):
        mass = wrapped_mass(split.low[:, None] + second, split.width[:, None], u_std, levels)
        first = (split.difference[:, None] + second + int(point.hard_shift)) % levels
        rows.append(np.bincount((first * levels + second).ravel(), (split.weight[:, None] * mass).ravel(), levels**2))
    return np.maximum(rows, 0)


def _clipped_pair(point: OperatingPoint, x: float) -> np.ndarray:
    """The same without the modulo: differences of the bivariate normal CDF, by Owen's T function."""
    assert point.beta is not None
    edges = np.concatenate([[-np.inf], np.arange(1, point.levels) * point.step, [np.inf]])
    first = edges[:, None] - point.alpha * x - point.offsets[0]
    second = edges - point.polarities[1] * point.beta * x - point.offsets[1]
    first, second = (np.clip(np.where(limit == 0, 1e-100, limit), -40, 40) for limit in (first, second))
    strength = abs(point.correlation)
    sigma = point.residual_std
    if sigma == 0:
        cdf = special.ndtr(np.minimum(first, second))
    else:
        cdf = (special.ndtr(first) + special.ndtr(second) - (first * second < 0)) / 2
        cdf -= special.owens_t(first, (second / first - strength) / sigma)
        cdf -= special.owens_t(second, (first / second - strength) / sigma)
    # Differences below rounding say nothing, so they must not pass for evidence.
    return np.maximum(np.diff(np.diff(cdf, axis=0), axis=1), 1e-15)
