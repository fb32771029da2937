"""The cut-set bound and achievable rates of the diamond channel.

Two relays hear Y1 = αX + Z1 and Y2 = βX + Z2, and have error-free links of R1 and R2 bits a channel use to a receiver
that hears nothing itself. X has the power P, and the noises have variance 1 and the correlation λ. In the formulas,
ψ(x) = ½ log2(1 + x), and relay 1 is the stronger one. The functions take the relays in either order.

A function without the argument `correlation` is for λ = 1, except `df`, which holds for any λ. For λ = −1, negate β.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mqlink.theory.arguments import checked
from mqlink.theory.bounds import diamond_cf
from mqlink.theory.bounds.burst import best_burst
from mqlink.theory.bounds.relay import joint_snr
from mqlink.theory.information import power_of, psi
from mqlink.theory.numerics import maximize

__all__ = ["Compression", "Decoding", "capacity", "cf", "cf_burst", "cutset", "df", "mq", "mq_cf", "mq_df"]


class Decoding(NamedTuple):
    """The rate of a decode-and-forward scheme, and the choices that reach it.

    Args:
        rate: The rate, in bits a channel use.
        gamma: The share γ of the power that goes to the private message, which only the stronger relay decodes.
        rho: The rate ρ that MQ takes from each link, in bits a channel use.

    Example:
        >>> rate, gamma, rho = mq_df(0.0, alpha=1.0, beta=-1.0, link_1=1.0, link_2=1.0)
        >>> round(float(rho), 3)
        0.75
    """

    rate: np.ndarray
    gamma: np.ndarray
    rho: np.ndarray


class Compression(NamedTuple):
    """The rate of a compress-and-forward scheme, and the choices that reach it.

    Args:
        rate: The rate, in bits a channel use.
        n1: The variance N1 of relay 1's quantization noise. The channel's noises have variance 1.
        n2: The variance N2 of relay 2's quantization noise.
        rho: The rate ρ that MQ takes from each link, in bits a channel use.

    Example:
        >>> rate, n1, n2, rho = cf(0.0, alpha=1.0, beta=-1.0, correlation=1.0, link_1=1.0, link_2=1.0)
        >>> round(float(n1), 3), round(float(n2), 3)
        (0.667, 0.667)
    """

    rate: np.ndarray
    n1: np.ndarray
    n2: np.ndarray
    rho: np.ndarray


def _channel(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    names = ("snr_db", "alpha", "beta", "correlation", "link_1", "link_2")
    snr_db, *rest = checked(**dict(zip(names, values, strict=True)))
    return power_of(snr_db), *rest


def _strong_first(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    """The two relays' SNRs and link rates, the stronger relay's first, and the rate that MQ can take."""
    power, alpha, beta, _, link_1, link_2 = _channel(*values[:3], 1, *values[3:])
    swap = np.abs(beta) > np.abs(alpha)
    gains = np.where(swap, [beta, alpha], [alpha, beta])
    links = np.where(swap, [link_2, link_1], [link_1, link_2])
    return *(gains**2 * power), *links, np.minimum(link_1, link_2) * (alpha != beta)


def cutset(
    snr_db: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    correlation: ArrayLike,
    link_1: ArrayLike,
    link_2: ArrayLike,
) -> np.ndarray:
    """The cut-set bound, which no scheme can pass.

        min{ R1 + R2,  R1 + ψ(β²P),  R2 + ψ(α²P),  ψ((α² + β² − 2λαβ) P / (1 − λ²)) }

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_1: The rate R1 of relay 1's link, in bits a channel use.
        link_2: The rate R2 of relay 2's link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> float(cutset(0.0, alpha=1.0, beta=-1.0, correlation=0.99, link_1=1.0, link_2=1.0))  # R1 + ψ(1)
        1.5
    """
    power, alpha, beta, correlation, link_1, link_2 = _channel(snr_db, alpha, beta, correlation, link_1, link_2)
    crossing = np.minimum(link_1 + psi(beta**2 * power), link_2 + psi(alpha**2 * power))
    return np.minimum(crossing, np.minimum(link_1 + link_2, psi(joint_snr(power, alpha, beta, correlation))))


def mq(snr_db: ArrayLike, alpha: ArrayLike, beta: ArrayLike, link_1: ArrayLike, link_2: ArrayLike) -> np.ndarray:
    """The rate of modulo quantization (MQ) at λ = 1, which is the same at every SNR.

        min{R1, R2},  or 0 if α = β

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        link_1: The rate R1 of relay 1's link, in bits a channel use.
        link_2: The rate R2 of relay 2's link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> mq([-40.0, 0.0], alpha=1.0, beta=-1.0, link_1=2.0, link_2=1.0).tolist()
        [1.0, 1.0]
    """
    return _strong_first(snr_db, alpha, beta, link_1, link_2)[4]


def _decode(
    strong: np.ndarray, weak: np.ndarray, link_strong: np.ndarray, link_weak: np.ndarray, most_mq: np.ndarray
) -> Decoding:
    def solve(private: np.ndarray) -> Decoding:
        gamma = np.minimum(np.expm1(private * np.log(4)) / np.where(strong > 0, strong, 1), 1)
        common = psi(weak) - psi(gamma * weak)
        rho = np.clip((link_strong + link_weak - private - common) / 2, 0, most_mq)
        rate = np.minimum(link_strong + np.minimum(link_weak - rho, common), private + common + rho)
        return Decoding(rate, gamma, rho)

    # The private rate is a better search variable than γ, which can be 1e-6.
    return solve(maximize(lambda private: solve(private).rate, 0.0, psi(strong), grid=9, steps=50)[1])


def df(snr_db: ArrayLike, alpha: ArrayLike, beta: ArrayLike, link_1: ArrayLike, link_2: ArrayLike) -> Decoding:
    """The rate of decode-and-forward (DF). It does not depend on the noises' correlation.

    Both relays decode a common message of rate C. The stronger one also decodes a private message, which has the share
    γ of the power.

        max over γ of  min{ R1 + R2,  R1 + C,  ψ(γα²P) + C },   where C = ψ((1 − γ) β²P / (γβ²P + 1))

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        link_1: The rate R1 of relay 1's link, in bits a channel use.
        link_2: The rate R2 of relay 2's link, in bits a channel use.

    Returns:
        The rate and the best γ, each in the shape that the arguments broadcast to. `rho` is zero.

    Example:
        >>> round(float(df(0.0, alpha=1.0, beta=-1.0, link_1=1.0, link_2=1.0).rate), 6)  # ψ(1)
        0.5
    """
    strong, weak, link_strong, link_weak, most_mq = _strong_first(snr_db, alpha, beta, link_1, link_2)
    return _decode(strong, weak, link_strong, link_weak, 0 * most_mq)


def mq_df(snr_db: ArrayLike, alpha: ArrayLike, beta: ArrayLike, link_1: ArrayLike, link_2: ArrayLike) -> Decoding:
    """The rate of MQ-DF at λ = 1: MQ takes the rate ρ from each link, and decode-and-forward has the rest.

        max over γ and ρ ≤ min{R1, R2} of  min{ R1 + R2 − ρ,  R1 + C,  ψ(γα²P) + C + ρ }

    The private message's share γ and the common message's rate C are those of `df`.

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        link_1: The rate R1 of relay 1's link, in bits a channel use.
        link_2: The rate R2 of relay 2's link, in bits a channel use.

    Returns:
        The rate and the best γ and ρ, each in the shape that the arguments broadcast to.

    Example:
        >>> best = mq_df(0.0, alpha=1.0, beta=-1.0, link_1=1.0, link_2=1.0)
        >>> round(float(best.rate), 6), round(float(best.rho), 6)
        (1.25, 0.75)
    """
    return _decode(*_strong_first(snr_db, alpha, beta, link_1, link_2))


def cf(
    snr_db: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    correlation: ArrayLike,
    link_1: ArrayLike,
    link_2: ArrayLike,
) -> Compression:
    """The rate of compress-and-forward (CF), with Gaussian quantization noises of variances N1 and N2.

    The receiver decodes the message and both quantized observations jointly.

        max over N1, N2 of  ½ log2( min{ AB − (αβP + λ)²,  4^R1 N1 B,  4^R2 N2 A,  4^(R1 + R2) N1 N2 } / D )
        A = α²P + 1 + N1,   B = β²P + 1 + N2,   D = (1 + N1)(1 + N2) − λ²

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_1: The rate R1 of relay 1's link, in bits a channel use.
        link_2: The rate R2 of relay 2's link, in bits a channel use.

    Returns:
        The rate and the best N1 and N2, each in the shape that the arguments broadcast to. `rho` is zero.

    Example:
        >>> round(float(cf(-10.0, alpha=-1.0, beta=1.0, correlation=0.99, link_1=1.0, link_2=1.0).rate), 3)
        0.405
    """
    rate, n1, n2 = diamond_cf.optimum(*_channel(snr_db, alpha, beta, correlation, link_1, link_2))
    return Compression(rate, n1, n2, 0 * rate)


def cf_burst(
    snr_db: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    correlation: ArrayLike,
    link_1: ArrayLike,
    link_2: ArrayLike,
) -> np.ndarray:
    """The rate of compress-and-forward in bursts, at the best duty.

    The terminals are active in a share d of the channel uses, the duty, which get all the power and all the link bits.

        max over 0 < d ≤ 1 of  d · cf(P / d, R1 / d, R2 / d)

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_1: The rate R1 of relay 1's link, in bits a channel use.
        link_2: The rate R2 of relay 2's link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> round(float(cf_burst(-10.0, -1.0, 1.0, correlation=0.99, link_1=1.0, link_2=1.0)), 3)  # `cf` gives 0.405
        0.752
    """
    power, alpha, beta, correlation, link_1, link_2 = _channel(snr_db, alpha, beta, correlation, link_1, link_2)
    gains = (alpha, beta, correlation)
    best = best_burst(lambda burst, *links: diamond_cf.optimum(burst, *gains, *links)[0], power, link_1, link_2)
    # Where the noise cancels exactly, the rate tends to the smaller link's as the duty vanishes.
    return np.maximum(best, np.minimum(link_1, link_2) * np.isinf(joint_snr(power, *gains)))


def mq_cf(snr_db: ArrayLike, alpha: ArrayLike, beta: ArrayLike, link_1: ArrayLike, link_2: ArrayLike) -> Compression:
    """The rate of MQ-CF at λ = 1: MQ takes the rate ρ from each link, and compress-and-forward has the rest.

        max over ρ ≤ min{R1, R2} of  ρ + cf(R1 − ρ, R2 − ρ)

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        link_1: The rate R1 of relay 1's link, in bits a channel use.
        link_2: The rate R2 of relay 2's link, in bits a channel use.

    Returns:
        The rate and the best N1, N2 and ρ, each in the shape that the arguments broadcast to.

    Example:
        >>> best = mq_cf(-10.0, alpha=1.0, beta=-1.0, link_1=1.0, link_2=1.0)
        >>> round(float(best.rate), 3), round(float(best.rho), 3)  # at a low SNR, MQ takes the whole links
        (1.0, 1.0)
    """
    most_mq = mq(snr_db, alpha, beta, link_1, link_2)
    *channel, first, second = _channel(snr_db, alpha, beta, 1, link_1, link_2)

    def solve(rho: np.ndarray) -> Compression:
        rate, n1, n2 = diamond_cf.optimum(*channel, first - rho, second - rho)  # type: ignore[call-arg]
        return Compression(rate + rho, n1, n2, rho)

    return solve(maximize(lambda rho: solve(rho).rate, 0.0, most_mq, grid=9, steps=28)[1])


def capacity(snr_db: ArrayLike, alpha: ArrayLike, beta: ArrayLike, link_1: ArrayLike, link_2: ArrayLike) -> np.ndarray:
    """The capacity at λ = 1, in the cases where it is known. The last three are the paper's Theorem 4.

        min{ψ(α²P), R1 + R2}   if α = β
        R1 + R2                if P ≥ (4^R2 − 1) / β² + 4^R2 (4^R1 − 1) / α²
        R2 + ψ(α²P)            if ψ(α²P) ≤ R1 − R2
        R1 + ψ(β²P)            if ψ(β²P) ≤ R2 − R1

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Relay 1's gain α.
        beta: Relay 2's gain β.
        link_1: The rate R1 of relay 1's link, in bits a channel use.
        link_2: The rate R2 of relay 2's link, in bits a channel use.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to. It is NaN in every other case.

    Example:
        >>> capacity([0.0, 20.0], alpha=1.0, beta=-1.0, link_1=1.0, link_2=1.0).tolist()
        [nan, 2.0]
    """
    strong, weak, link_strong, link_weak, _ = _strong_first(snr_db, alpha, beta, link_1, link_2)
    both = link_strong + link_weak
    # Theorem 4(a), multiplied out so that a zero gain needs no special case.
    high = (strong * weak >= (4**link_weak - 1) * strong + 4**link_weak * (4**link_strong - 1) * weak) & (weak > 0)
    regimes = [
        (np.equal(alpha, beta), np.minimum(psi(strong), both)),
        (high, both),
        (psi(strong) <= link_strong - link_weak, link_weak + psi(strong)),
        (psi(weak) <= link_weak - link_strong, link_strong + psi(weak)),
    ]
    return np.select([holds for holds, _ in regimes], [value for _, value in regimes], np.nan)[()]
