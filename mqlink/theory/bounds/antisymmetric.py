"""Closed forms for the antisymmetric diamond, whose gains are α = 1 and β = −1 and whose links both have the rate R.

The noises are the same (λ = 1) unless a function says otherwise. P is the transmit power, and ψ(x) = ½ log2(1 + x).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mqlink.theory.arguments import checked
from mqlink.theory.information import power_of, psi

__all__ = ["best_rho", "bpsk", "cf", "cutset", "df", "independent_cf", "mq_cf", "mq_df"]


def _power_and_link(snr_db: ArrayLike, link_rate: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    snr_db, link = checked(snr_db=snr_db, link_rate=link_rate)
    return power_of(snr_db), link


def cutset(snr_db: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The cut-set bound, which no scheme can pass.

        R + min{ψ(P), R}

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        link_rate: The rate R of each relay link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> cutset([0.0, 20.0], link_rate=1.0).tolist()
        [1.5, 2.0]
    """
    power, link = _power_and_link(snr_db, link_rate)
    return link + np.minimum(psi(power), link)


def df(snr_db: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate of decode-and-forward (DF), in which both relays decode the message and each forwards half of it.

        min{ψ(P), 2R}

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        link_rate: The rate R of each relay link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> df([0.0, 20.0], link_rate=1.0).tolist()
        [0.5, 2.0]
    """
    power, link = _power_and_link(snr_db, link_rate)
    return np.minimum(psi(power), 2 * link)


def best_rho(snr_db: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate ρ that MQ should take from each link in MQ-DF, which is whatever decode-and-forward cannot fill.

        ρ = max{0, R − ψ(P) / 2}

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        link_rate: The rate R of each relay link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> best_rho([0.0, 20.0], link_rate=1.0).tolist()
        [0.75, 0.0]
    """
    return np.asarray(link_rate) - df(snr_db, link_rate) / 2


def mq_df(snr_db: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate of MQ-DF, which gives `best_rho` of each link to MQ and the rest to decode-and-forward.

        min{R + ψ(P) / 2, 2R}

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        link_rate: The rate R of each relay link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> mq_df([0.0, 20.0], link_rate=1.0).tolist()
        [1.25, 2.0]
    """
    return best_rho(snr_db, link_rate) + df(snr_db, link_rate)


def cf(snr_db: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate of compress-and-forward (CF), with Gaussian quantization noise of the best variance N at both relays.

        ½ log2 min{ 1 + 2P / N,  4^R (N + P + 1) / (N + 2),  16^R N / (N + 2) }
        N = (P + 1 + √((P + 1)² + 4 (16^R − 1) P)) / (16^R − 1)

    The first and the last term cross at this N. Since 4P ≤ (P + 1)², that is the peak.

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        link_rate: The rate R of each relay link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> round(float(cf(0.0, link_rate=1.0)), 6)  # N = 2/3, so every term is 4
        1.0
    """
    power, link = _power_and_link(snr_db, link_rate)
    gain = 4.0 ** np.maximum(link, 1e-12)
    noise = (power + 1 + np.sqrt((power + 1) ** 2 + 4 * (gain**2 - 1) * power)) / (gain**2 - 1)
    terms = [1 + 2 * power / noise, gain * (noise + power + 1) / (noise + 2), gain**2 * noise / (noise + 2)]
    return np.log2(np.min(terms, axis=0)) / 2


def mq_cf(snr_db: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate of MQ-CF. Here it is the larger of the two schemes' rates, since mixing them gains nothing.

        max{R, cf}

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        link_rate: The rate R of each relay link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> float(mq_cf(-20.0, link_rate=1.0))
        1.0
    """
    return np.maximum(cf(snr_db, link_rate), link_rate)


def independent_cf(snr_db: ArrayLike, link_rate: ArrayLike) -> np.ndarray:
    """The rate of compress-and-forward when the noises are independent (λ = 0).

        ψ( 2P (1 − (√(P² + 16^R (1 + 2P)) − P) / 16^R) )

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        link_rate: The rate R of each relay link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> round(float(independent_cf(0.0, link_rate=1.0)), 3)  # ψ(2 · (1 − 6/16))
        0.585
    """
    power, link = _power_and_link(snr_db, link_rate)
    return psi(2 * power * (1 - (np.sqrt(power**2 + 16**link * (1 + 2 * power)) - power) / 16**link))


def bpsk(snr_db: ArrayLike) -> np.ndarray:
    """The rate of BPSK when the noises are independent (λ = 0) and each relay forwards its observation's sign (R = 1).

        2 [ t² log2 t + (1 − t)² log2(1 − t) − s log2 s ],   where t = Q(√P) and s = t² − t + ½

    This is the corrected rate of the paper's appendix. The rate that it corrects is this one at an SNR 3 dB higher.

    Args:
        snr_db: The SNR, 10 log10 P, in dB.

    Returns:
        The rate in bits a channel use, in the shape of `snr_db`.

    Example:
        >>> bpsk([0.0, 20.0]).round(3).tolist()
        [0.575, 1.0]
    """
    flip = special.ndtr(-np.sqrt(power_of(*checked(snr_db=snr_db))))
    agree = flip**2 - flip + 0.5
    return 2 * (special.entr(agree) - flip * special.entr(flip) - (1 - flip) * special.entr(1 - flip)) / np.log(2)
