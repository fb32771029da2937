"""The cut-set bound and achievable rates of the relay channel.

The receiver hears Y = X + Z. The relay hears Y0 = αX + Z0, and has an error-free link of R0 bits a channel use to the
receiver. X has the power P, and the noises have variance 1 and the correlation λ. In the formulas, ψ(x) = ½ log2(1 + x)
and σ² = 1 − λ².
"""

import numpy as np
from numpy.typing import ArrayLike

from mqlink.theory.arguments import checked
from mqlink.theory.bounds.burst import best_burst
from mqlink.theory.information import power_of, psi

__all__ = ["capacity", "cf", "cf_burst", "cutset", "df", "multi_relay_capacity"]


def capacity(snr_db: ArrayLike, alpha: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The capacity when both noises are the same (λ = 1).

        C = ψ(P) + R0

    The exception is α = 1. The relay then hears just what the receiver does, and C = ψ(P).

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: The relay's gain α.
        link_rate: The relay link's rate R0, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> float(capacity(0.0, alpha=-1.0, link_rate=2.0))  # ψ(1) = 0.5
        2.5
    """
    return cutset(snr_db, alpha, 1.0, link_rate)


def multi_relay_capacity(snr_db: ArrayLike, alpha: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The capacity with several relays, when all noises are the same (λ = 1).

        C = ψ(P) + the sum of the link rates of the relays with α ≠ 1

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Each relay's gain, `[..., relays]`.
        link_rate: Each relay link's rate in bits a channel use, `[..., relays]`.

    Returns:
        The rate in bits a channel use, `[...]`, broadcast with `snr_db`.

    Example:
        >>> float(multi_relay_capacity(0.0, alpha=[-1.0, 2.0], link_rate=[1.0, 2.0]))
        3.5
    """
    alpha, link_rate = checked(alpha=alpha, link_rate=link_rate)
    return psi(power_of(*checked(snr_db=snr_db))) + np.sum(link_rate * (alpha != 1), axis=-1)


def joint_snr(power: np.ndarray, first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The SNR of two observations with these gains. It is infinite where their noise can be cancelled."""
    signal = (second - correlation * first) ** 2
    noise = (1 - correlation) * (1 + correlation)
    with np.errstate(divide="ignore"):
        return power * (first**2 + signal / np.where(signal == 0, 1, noise))


def cutset(snr_db: ArrayLike, alpha: ArrayLike, correlation: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The cut-set bound, which no scheme can pass.

        min{ ψ(P + (α − λ)² P / σ²),  ψ(P) + R0 }

    The first term is the rate of a receiver that has both Y and Y0. The second adds the relay link to the direct path.

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: The relay's gain α.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_rate: The relay link's rate R0, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> cutset([-30.0, 0.0], alpha=-1.0, correlation=0.99, link_rate=1.0).round(3).tolist()
        [0.132, 1.5]
    """
    snr_db, alpha, correlation, link = checked(snr_db=snr_db, alpha=alpha, correlation=correlation, link_rate=link_rate)
    power = power_of(snr_db)
    return np.minimum(psi(joint_snr(power, np.ones_like(alpha), alpha, correlation)), psi(power) + link)


def _cf(power: np.ndarray, alpha: np.ndarray, correlation: np.ndarray, link: np.ndarray) -> np.ndarray:
    signal = (alpha - correlation) ** 2 * power
    noise = 4**link * (1 - correlation) * (1 + correlation) * (power + 1) + signal
    return psi(power) + psi((4**link - 1) * signal / np.where(signal == 0, 1, noise))


def cf(snr_db: ArrayLike, alpha: ArrayLike, correlation: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate of compress-and-forward (CF), with a Gaussian codebook and Gaussian quantization noise.

        ψ(P) + ψ( (4^R0 − 1) S / (4^R0 σ² (P + 1) + S) ),   where S = (α − λ)² P

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: The relay's gain α.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_rate: The relay link's rate R0, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    References:
        Cover and El Gamal, "Capacity Theorems for the Relay Channel".

    Example:
        >>> round(float(cf(0.0, alpha=-1.0, correlation=0.99, link_rate=1.0)), 3)  # the cut-set bound is 1.5
        1.479
    """
    snr_db, *rest = checked(snr_db=snr_db, alpha=alpha, correlation=correlation, link_rate=link_rate)
    return _cf(power_of(snr_db), *rest)


def cf_burst(snr_db: ArrayLike, alpha: ArrayLike, correlation: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate of compress-and-forward in bursts, at the best duty.

    The terminals are active in a share d of the channel uses, the duty, which get all the power and all the link bits.

        max over 0 < d ≤ 1 of  d · cf(P / d, R0 / d)

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: The relay's gain α.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_rate: The relay link's rate R0, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> round(float(cf_burst(-20.0, alpha=-1.0, correlation=0.99, link_rate=1.0)), 3)  # `cf` gives 0.504
        0.517
    """
    snr_db, gain, shared, link = checked(snr_db=snr_db, alpha=alpha, correlation=correlation, link_rate=link_rate)
    return best_burst(lambda power, rate: _cf(power, gain, shared, rate), power_of(snr_db), link)


def df(snr_db: ArrayLike, alpha: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate of decode-and-forward (DF) with superposition. It does not depend on the noises' correlation.

    The relay decodes and forwards one message. The receiver cancels that message, and decodes a second one from Y.

        ψ( P + (g − 1) min{P, (4^R0 − 1) / g} ),   where g = max{α², 1}

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: The relay's gain α.
        link_rate: The relay link's rate R0, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> round(float(df(0.0, alpha=2.0, link_rate=2.0)), 3)  # the relay's own capacity, ψ(4)
        1.161
    """
    snr_db, alpha, link = checked(snr_db=snr_db, alpha=alpha, link_rate=link_rate)
    power = power_of(snr_db)
    gain = np.maximum(alpha**2, 1)
    # The relay decodes under the direct component's interference, so it is never worse to let it go first.
    return psi(power + (gain - 1) * np.minimum(power, (4**link - 1) / gain))
