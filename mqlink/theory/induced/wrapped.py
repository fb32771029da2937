"""Probabilities of a Gaussian that is wrapped onto a circle."""

import math

import numpy as np
from scipy import special

from mqlink.theory.numerics import normal_density

_REACH = 9.0  # standard deviations beyond which a term is lost in float64
_EULER_MACLAURIN_TERMS = 7
_BERNOULLI = special.bernoulli(_EULER_MACLAURIN_TERMS + 1)


def interval_mass(low: np.ndarray | float, high: np.ndarray) -> np.ndarray:
    """P(low <= Z < high) for a standard normal, accurate in both tails."""
    upper = low > -high
    return special.ndtr(np.where(upper, -low, high)) - special.ndtr(np.where(upper, -high, low))


def wrapped_mass(low: np.ndarray, width: np.ndarray | float, std: float, period: float) -> np.ndarray:
    """P(Z falls in [low, low + width) modulo `period`), for Z ~ N(0, std^2) and width <= period.

    A narrow Gaussian is summed over its few nearest images, which keeps tiny probabilities accurate. A wide
    one, with millions of images, needs only a few terms of its Fourier series.
    """
    half = np.asarray(width) / 2
    centre = low + half
    distance = np.abs(centre - period * np.round(centre / period))
    if std > 0.2 * period:
        mass = np.zeros_like(distance) + 2 * half / period
        for harmonic in range(1, int(1.4 * period / std) + 1):
            frequency = 2 * np.pi * harmonic / period
            weight = 2 / (np.pi * harmonic) * math.exp(-0.5 * (frequency * std) ** 2)
            mass += weight * np.sin(frequency * half) * np.cos(frequency * distance)
        return mass
    std = max(std, 1e-100)
    mass = np.zeros_like(distance)
    for image in range(max(2, int(2 * (_REACH * std + half.max()) / period) + 1)):
        away = (image + 1) // 2 * period + (-distance if image % 2 else distance)
        mass += special.ndtr((half - away) / std) - special.ndtr((-half - away) / std)
    return mass


def wrapped_mass_above(low: np.ndarray, width: np.ndarray, std: float, threshold: float) -> np.ndarray:
    """As `wrapped_mass` with period 1, but jointly with Z >= threshold."""
    reach = (_REACH + 3) * std
    threshold = min(max(threshold, -reach), reach)
    first = low + np.floor(threshold - low)  # the last interval that starts at or below the threshold
    mass = interval_mass(threshold / std, np.maximum(first + width, threshold) / std)
    if std < 5:
        starts = first[:, None] + np.arange(1, reach - threshold + 2)
        return mass + interval_mass(starts / std, (starts + width[:, None]) / std).sum(axis=1)
    return mass + _tail_sum((first + 1) / std, width, 1 / std)


def _tail_sum(start: np.ndarray, width: np.ndarray, spacing: float) -> np.ndarray:
    """The sum over j >= 0 of P(j <= (Z - start) / spacing < j + width), by Euler-Maclaurin."""
    total = width * special.ndtr(-start)
    density = normal_density(start)
    for order in range(2, _EULER_MACLAURIN_TERMS + 2):
        rise = sum(math.comb(order, j) * _BERNOULLI[j] * width ** (order - j) for j in range(order) if _BERNOULLI[j])
        derivative = (-1) ** order * special.eval_hermitenorm(order - 2, start) * density
        total -= spacing ** (order - 1) / math.factorial(order) * rise * derivative
    return total
