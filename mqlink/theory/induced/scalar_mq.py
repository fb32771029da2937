"""Rates of the paper's scalar MQ scheme: as many points as levels, always on, at the paper's step."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mqlink.theory.arguments import checked
from mqlink.theory.constellations import awgn_transition, pam
from mqlink.theory.induced.point import leverage_of
from mqlink.theory.induced.setup import MOST_LEVELS, MQSetup
from mqlink.theory.induced.soft import TooLargeError
from mqlink.theory.induced.transitions import Receiver
from mqlink.theory.information import mutual_information, power_of


def level_shares(link_rate: float) -> dict[int, float]:
    """The share of symbols at each number of levels, K and K + 1, that fills a link exactly."""
    levels = math.floor(2**link_rate * (1 + 1e-9))
    upper = (link_rate - math.log2(levels)) / math.log2(1 + 1 / levels)
    return {levels: 1.0} if upper < 1e-6 else {levels: 1 - upper, levels + 1: upper}


def _without_relay(snr_db: float, points: int, receiver: Receiver, beta: float | None) -> float:
    """The rate's limit as the step vanishes and V becomes useless."""
    amplitudes = pam(points) * np.sqrt(power_of(snr_db))
    if receiver == "hard" or beta is not None:
        return 0.0
    if receiver == "sign":
        return mutual_information(special.ndtr(amplitudes[:, None] * [-1, 1]))
    return mutual_information(awgn_transition(amplitudes))


def _each(
    function: Callable[..., float],
    snr_db: ArrayLike,
    alpha: ArrayLike,
    correlation: ArrayLike,
    link_rate: ArrayLike,
    beta: ArrayLike | None,
) -> np.ndarray:
    """`function(snr_db, link_rate, channel, degenerate)` at every point."""
    second = 0 if beta is None else beta
    arrays = checked(snr_db=snr_db, link_rate=link_rate, alpha=alpha, beta=second, correlation=correlation)
    values = np.full(arrays[0].shape, np.nan)
    for index in np.ndindex(values.shape):
        snr, link, gain_1, gain_2, shared = (float(array[index]) for array in arrays)
        channel = {"alpha": gain_1, "beta": None if beta is None else gain_2, "correlation": shared}
        channel["avoid_edges"] = False  # the paper's offsets
        try:
            values[index] = function(snr, link, channel, abs(leverage_of(gain_1, channel["beta"], shared)) < 1e-14)
        except TooLargeError:
            warnings.warn(f"An MQ rate at link_rate = {link:g} is too large to compute; it is empty.", stacklevel=1)
    return values[()]


def mq_rate(
    snr_db: ArrayLike,
    alpha: ArrayLike,
    correlation: ArrayLike,
    link_rate: ArrayLike = 1.0,
    *,
    beta: ArrayLike | None = None,
    receiver: Receiver = "hard",
) -> np.ndarray:
    """The information rate of the paper's scalar MQ scheme, on the relay channel or on the diamond.

    The scheme sends a PAM of K = 2^link_rate points in every channel use, and each relay quantizes modulo K with the
    paper's step. If K is not whole, the two nearest numbers share the time. The rate is the mutual information between
    the symbol and what the receiver keeps. For any other constellation or step, use `MQSetup`.

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: The relay's gain α. On the diamond, relay 1's.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_rate: Each relay link's rate, in bits a channel use.
        beta: Relay 2's gain β on the diamond, or None for the relay channel.
        receiver: `hard`, `sign` or `soft`, as in `MQSetup`.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to.

    Example:
        >>> mq_rate([-20.0, -10.0], alpha=-1.0, correlation=0.99, receiver="soft").round(4).tolist()
        [0.1866, 0.7255]
    """

    def rate(snr: float, link: float, channel: dict, degenerate: bool) -> float:
        if abs(channel["correlation"]) == 1 and not degenerate:
            return link
        if 2**link > MOST_LEVELS:
            raise TooLargeError
        shares = {levels: share for levels, share in level_shares(link).items() if levels > 1}
        power = 1 / sum(shares.values()) if shares else 1.0  # one level carries nothing, so it stays idle
        if degenerate:
            active_db = snr + 10 * math.log10(power)
            return sum(s * _without_relay(active_db, K, receiver, channel["beta"]) for K, s in shares.items())
        return sum(
            s * MQSetup(**channel, levels=K, receiver=receiver, power=power).rate(snr) for K, s in shares.items()
        )

    return _each(rate, snr_db, alpha, correlation, link_rate, beta)


def crossover(
    snr_db: ArrayLike,
    alpha: ArrayLike,
    correlation: ArrayLike,
    link_rate: ArrayLike = 1.0,
    *,
    beta: ArrayLike | None = None,
) -> np.ndarray:
    """The symbol error rate of the hard receiver in the paper's scalar MQ scheme.

    With a link of one bit, this is the crossover probability of the binary symmetric channel that MQ induces.

    Args:
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: The relay's gain α. On the diamond, relay 1's.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_rate: Each relay link's rate, in bits a channel use.
        beta: Relay 2's gain β on the diamond, or None for the relay channel.

    Returns:
        The probability, in the shape that the arguments broadcast to. It is NaN unless 2^link_rate is a whole number.

    Example:
        >>> crossover(-10.0, alpha=-1.0, correlation=[0.99, 1.0]).round(4).tolist()
        [0.0894, 0.0]
    """

    def error_rate(snr: float, link: float, channel: dict, degenerate: bool) -> float:
        levels, *more = level_shares(link)
        if more or not 1 < levels <= MOST_LEVELS:
            return math.nan
        return 1 - 1 / levels if degenerate else MQSetup(**channel, levels=levels).crossover(snr)

    return _each(error_rate, snr_db, alpha, correlation, link_rate, beta)
