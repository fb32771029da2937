"""Quadrature rules, a vectorised one-dimensional maximiser, and an elementwise map."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

_GOLDEN = (np.sqrt(5) - 1) / 2
_legendre = functools.cache(np.polynomial.legendre.leggauss)


def normal_density(z: ArrayLike) -> np.ndarray:
    return np.exp(-0.5 * np.square(z)) / np.sqrt(2 * np.pi)


def panels(breaks: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights for a function that is smooth between the given points."""
    breaks = np.unique(breaks)
    nodes, weights = _legendre(order)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def windows(centres: np.ndarray, reach: float) -> list[tuple[float, float]]:
    """The disjoint intervals that cover everything within `reach` of a centre."""
    centres = np.sort(centres, axis=None)
    clusters = np.split(centres, np.flatnonzero(np.diff(centres) > 2 * reach) + 1)
    return [(cluster[0] - reach, cluster[-1] + reach) for cluster in clusters]


def maximize(
    function: Callable[[np.ndarray], np.ndarray], low: ArrayLike, high: ArrayLike, grid: int, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The maximum on [low, high] and its place, for each element: a grid, then golden sections.

    The rates are minima of several terms, so their peaks are kinks or end points. That rules out methods
    that need derivatives or an interior bracket. `function` must broadcast over a leading axis.
    """
    low, high = np.broadcast_arrays(low, high)
    places = np.linspace(low, high, grid)
    values = function(places)
    peak = values.argmax(axis=0)[None]
    best = np.take_along_axis(values, peak, 0)[0]
    where = np.take_along_axis(places, peak, 0)[0]
    left = np.take_along_axis(places, np.maximum(peak - 1, 0), 0)[0]
    right = np.take_along_axis(places, np.minimum(peak + 1, grid - 1), 0)[0]
    for _ in range(steps):
        rightwards = right - where > where - left
        trial = where + (1 - _GOLDEN) * (np.where(rightwards, right, left) - where)
        value = function(trial)
        better = value > best
        dropped = np.where(better, where, trial)
        left = np.where(better == rightwards, dropped, left)
        right = np.where(better != rightwards, dropped, right)
        best = np.where(better, value, best)
        where = np.where(better, trial, where)
    return best[()], where[()]


def map_elementwise(function: Callable[..., float], /, *arrays: ArrayLike, **named_arrays: ArrayLike) -> np.ndarray:
    """Apply a scalar function to each element of the broadcast arguments.

    `np.vectorize` would warn about floating-point flags that `function` sets in passing, as `sum([inf, 1.0])` does.
    """
    broadcast = np.broadcast_arrays(*arrays, *named_arrays.values())
    results = np.empty(broadcast[0].shape)
    for index in np.ndindex(results.shape):
        values = [array.item(index) for array in broadcast]
        keywords = dict(zip(named_arrays, values[len(arrays) :], strict=True))
        results[index] = function(*values[: len(arrays)], **keywords)
    return results
