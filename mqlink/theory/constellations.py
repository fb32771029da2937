"""Constellations, their labels, and what they carry over a plain AWGN channel."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mqlink.theory.arguments import checked
from mqlink.theory.information import mutual_information, power_of
from mqlink.theory.numerics import map_elementwise, normal_density, windows


def lattice(points: int) -> np.ndarray:
    """Centred points at unit spacing. For an even count they are odd multiples of one half."""
    return np.arange(points) - (points - 1) / 2


def pam(points: int) -> np.ndarray:
    """The points of a pulse-amplitude modulation (PAM): centred, equally spaced, and of mean power 1.

        x_i = (i − (M − 1) / 2) √(12 / (M² − 1)),   for i = 0, ..., M − 1

    Args:
        points: The number M of points, at least 2.

    Returns:
        The points in rising order, `[points]`.

    Example:
        >>> (pam(4) * np.sqrt(5)).round(6).tolist()
        [-3.0, -1.0, 1.0, 3.0]
    """
    return lattice(points) * np.sqrt(12 / (points**2 - 1))


def is_power_of_two(count: int) -> bool:
    return count & (count - 1) == 0


def gray_labels(points: int) -> np.ndarray:
    """The bit labels of a PAM under the reflected Gray code, in which neighbouring points differ in one bit.

    Args:
        points: The number of points, a power of two.

    Returns:
        Bits `[points, log2(points)]`, with a row for each point in rising order. Column 0 is the point's sign, and the
        other columns depend only on its magnitude.

    Example:
        >>> gray_labels(4).tolist()
        [[0, 0], [0, 1], [1, 1], [1, 0]]
    """
    if points < 2 or not is_power_of_two(points):
        raise ValueError(f"points = {points} has no bit labels. Use 2, 4, 8 or another power of two.")
    index = np.arange(points)
    return ((index ^ (index >> 1))[:, None] >> np.arange(points.bit_length() - 2, -1, -1)) & 1


def binomial_prior(points: int) -> np.ndarray:
    """The binomial law on equally spaced points, which is a discrete stand-in for a Gaussian input.

        p_i = C(M − 1, i) / 2^(M − 1),   for i = 0, ..., M − 1

    On centred points at unit spacing, its power is (M − 1) / 4.

    Args:
        points: The number M of points.

    Returns:
        The probabilities, `[points]`.

    Example:
        >>> binomial_prior(3).round(6).tolist()
        [0.25, 0.5, 0.25]
    """
    index = np.arange(points)
    return special.softmax(-special.gammaln(index + 1) - special.gammaln(points - index))


def awgn_grid(amplitudes: np.ndarray, spacing: float = 0.25) -> tuple[np.ndarray, float]:
    """Trapezoid nodes for Y = X + Z, and their weight. The rule converges geometrically."""
    return np.concatenate([np.arange(*window, spacing) for window in windows(amplitudes, 8.0)]), spacing


def awgn_transition(amplitudes: np.ndarray) -> np.ndarray:
    """The AWGN channel as a transition matrix onto quadrature nodes."""
    nodes, weight = awgn_grid(amplitudes)
    return weight * normal_density(nodes - amplitudes[:, None])


def binomial_rate(snr_db: ArrayLike, points: int) -> np.ndarray:
    """The mutual information I(X; X + Z) of the real AWGN channel, when X follows `binomial_prior`.

    It tends to the capacity ψ(P) as the number of points grows.

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        points: The number of equally spaced points, at least 2.

    Returns:
        The rate in bits a channel use, in the shape of `snr_db`.

    Example:
        >>> binomial_rate([0.0, 10.0], points=8).round(3).tolist()  # the capacities are 0.5 and 1.730
        [0.5, 1.725]
    """
    if not isinstance(points, int | np.integer) or points < 2:
        raise ValueError(f"points = {points!r}: give a whole number of at least 2.")
    unit = lattice(points) * 2 / np.sqrt(points - 1)
    prior = binomial_prior(points)
    scales = np.sqrt(power_of(*checked(snr_db=snr_db)))
    return map_elementwise(lambda scale: mutual_information(awgn_transition(scale * unit), prior), scales)[()]


def bent_pam(points: int, bend: float) -> tuple[float, ...]:
    """A PAM of inner points ±1, whose outer ones move out with a positive `bend`. It is rounded, for a config."""
    even = pam(points) / np.min(np.abs(pam(points)))
    return tuple((even * np.abs(even) ** (bend / np.log2(points))).round(2).tolist())
