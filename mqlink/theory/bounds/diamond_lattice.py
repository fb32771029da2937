"""Rates that the diamond achieves when its relays convey only the difference of their observations.

The relays quantize with nested lattices, as in Krithivasan and Pradhan, "Lattices for Distributed Source Coding:
Jointly Gaussian Sources and Reconstruction of a Linear Function" (arXiv 0707.3461). The receiver gets Y1 − Y2 plus both
quantization errors, and learns neither observation. For λ < 0 the sum takes the place of the difference.
"""

import numpy as np
from numpy.typing import ArrayLike

from mqlink.theory.arguments import checked
from mqlink.theory.bounds.burst import best_burst
from mqlink.theory.information import power_of, psi


def _difference(
    snr_db: ArrayLike, alpha: ArrayLike, beta: ArrayLike, correlation: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The powers of the signal and of the noise in the difference of the relays' observations."""
    snr_db, alpha, beta, correlation = checked(snr_db=snr_db, alpha=alpha, beta=beta, correlation=correlation)
    gain = np.where(correlation < 0, alpha + beta, alpha - beta)
    return gain**2 * power_of(snr_db), 2 * (1 - np.abs(correlation))


def _rate(signal: np.ndarray, noise: np.ndarray, link_1: np.ndarray, link_2: np.ndarray) -> np.ndarray:
    # The coarse lattice must hold the signal, the noise and both quantization errors. A link of R bits makes its
    # relay's error 4 ** -R of that total. Solving for the errors gives the SNR below.
    error_share = np.minimum(4.0**-link_1 + 4.0**-link_2, 1)
    disturbance = noise + error_share * signal
    return psi((1 - error_share) * signal / np.where(signal == 0, 1, disturbance))


def lattice(
    snr_db: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    correlation: ArrayLike,
    link_1: ArrayLike,
    link_2: ArrayLike,
) -> np.ndarray:
    """The rate of a Gaussian codebook over the quantized difference. It is achievable, and is not an upper bound.

    With S = (α − β)²P, N = 2(1 − λ) and s = 4^−R1 + 4^−R2, the rate is ψ((1 − s)S / (N + sS)), or 0 if s ≥ 1.

    Args:
        snr_db: 10 log10 P.
        alpha: Relay 1's gain.
        beta: Relay 2's gain.
        correlation: The noise correlation λ.
        link_1: Relay 1's link rate R1, in bits a channel use.
        link_2: Relay 2's link rate R2.

    Returns:
        Bits a channel use, in the shape to which the arguments broadcast.

    Example:
        >>> round(float(lattice(0.0, alpha=1.0, beta=-1.0, correlation=1.0, link_1=2.0, link_2=2.0)), 6)
        1.5
    """
    signal, noise = _difference(snr_db, alpha, beta, correlation)
    return _rate(signal, noise, *checked(link_1=link_1, link_2=link_2))


def lattice_burst(
    snr_db: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    correlation: ArrayLike,
    link_1: ArrayLike,
    link_2: ArrayLike,
) -> np.ndarray:
    """The rate of `lattice` at its best duty cycle. The arguments and the result's shape are those of `lattice`.

    Example:
        >>> round(float(lattice_burst(-18.43, alpha=1.0, beta=-1.0, correlation=0.99, link_1=1.0, link_2=1.0)), 3)
        0.5
    """
    powers = _difference(snr_db, alpha, beta, correlation)
    signal, noise, link_1, link_2 = np.broadcast_arrays(*powers, *checked(link_1=link_1, link_2=link_2))
    best = best_burst(lambda peak, first, second: _rate(peak, noise, first, second), signal, link_1, link_2)
    # Where the noise cancels fully, the rate rises to the smaller link's as the duty cycle falls to zero.
    return np.where((noise == 0) & (signal > 0), np.minimum(link_1, link_2), best)[()]
