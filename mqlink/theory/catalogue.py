"""Every rate by name, and the SNR at which one reaches a target."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mqlink.theory.arguments import checked
from mqlink.theory.bounds import antisymmetric, diamond, diamond_lattice, relay
from mqlink.theory.crossing import first_crossing
from mqlink.theory.induced.scalar_mq import crossover, mq_rate
from mqlink.theory.induced.trellis import trellis_rate
from mqlink.theory.information import power_of, psi
from mqlink.theory.numerics import map_elementwise

RATES = (
    "cutset",
    "cf",
    "cf_burst",
    "df",
    "mq",
    "mq_sign",
    "mq_soft",
    "mq_df",
    "mq_cf",
    "crossover",
    "mq_trellis",
    "lattice",
    "lattice_burst",
)
"""The names of the rates that the command `mqlink rates` always computes. `rate` says what each one means."""

EXTRA_RATES = ("capacity", "direct", "bpsk", "bpsk_uncorrected", "unquantized")
"""Further names that `rate` knows, which that command computes only if the config asks for them."""

_RECEIVERS = {"mq": "hard", "mq_sign": "sign", "mq_soft": "soft"}


def _unquantized(snr_db: np.ndarray, first: ArrayLike, second: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """The capacity with both observations. It is infinite where their noises cancel and the signal does not."""
    leverage_power = (second - shared * first) ** 2
    unshared = (1 - shared) * (1 + shared)
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.square(first) + np.where(leverage_power > 0, leverage_power / unshared, 0.0)
    return np.log2(1 + power_of(snr_db) * gain) / 2


def _relay_rate(name: str, snr_db: np.ndarray, alpha: np.ndarray, shared: np.ndarray, link: np.ndarray) -> ArrayLike:
    if name in _RECEIVERS:
        return mq_rate(snr_db, alpha, shared, link, receiver=_RECEIVERS[name])  # type: ignore[arg-type]
    if name == "mq_trellis":
        return map_elementwise(trellis_rate, snr_db, alpha, shared, link)
    if name == "unquantized":
        return _unquantized(snr_db, 1.0, alpha, shared)
    general = {"cutset": relay.cutset, "cf": relay.cf, "cf_burst": relay.cf_burst, "crossover": crossover}
    if name in general:
        return general[name](snr_db, alpha, shared, link)  # type: ignore[operator]
    if name == "capacity":
        return np.where((np.abs(shared) == 1) | (alpha == shared), relay.cutset(snr_db, alpha, shared, link), np.nan)
    return {"df": relay.df(snr_db, alpha, link), "direct": psi(power_of(snr_db))}.get(name, np.nan)


def _diamond_rate(name: str, *channel: np.ndarray) -> ArrayLike:
    snr_db, alpha, beta, shared, link_1, link_2 = channel
    aligned = (snr_db, alpha, np.where(shared < 0, -beta, beta), link_1, link_2)
    perfect = np.abs(shared) == 1
    narrow = (snr_db, alpha, shared, np.minimum(link_1, link_2))
    signs_apply = (shared == 0) & (np.abs(alpha) == 1) & (np.abs(beta) == 1) & (narrow[3] >= 1)
    formulas: dict[str, tuple[ArrayLike, Callable[[], ArrayLike]]] = {
        "cutset": (True, lambda: diamond.cutset(*channel)),
        "cf": (True, lambda: diamond.cf(*channel).rate),
        "cf_burst": (True, lambda: diamond.cf_burst(*channel)),
        "lattice": (True, lambda: diamond_lattice.lattice(*channel)),
        "lattice_burst": (True, lambda: diamond_lattice.lattice_burst(*channel)),
        "unquantized": (True, lambda: _unquantized(snr_db, alpha, beta, shared)),
        "df": (True, lambda: diamond.df(*aligned).rate),
        "mq": (True, lambda: mq_rate(*narrow, beta=beta)),
        "mq_soft": (True, lambda: mq_rate(*narrow, beta=beta, receiver="soft")),
        "mq_trellis": (True, lambda: map_elementwise(trellis_rate, *narrow, beta)),
        "crossover": (True, lambda: crossover(*narrow, beta=beta)),
        "mq_df": (perfect, lambda: diamond.mq_df(*aligned).rate),
        "mq_cf": (perfect, lambda: diamond.mq_cf(*aligned).rate),
        "capacity": (perfect, lambda: diamond.capacity(*aligned)),
        "bpsk": (signs_apply, lambda: antisymmetric.bpsk(snr_db)),
        "bpsk_uncorrected": (signs_apply, lambda: antisymmetric.bpsk(snr_db + 10 * math.log10(2))),
    }
    defined, formula = formulas.get(name, (False, lambda: np.nan))
    return np.where(defined, formula(), np.nan) if np.any(defined) else np.nan


def _require_known(name: str) -> None:
    if name not in RATES + EXTRA_RATES:
        raise ValueError(f"There is no rate called {name!r}. Choose from {', '.join(RATES + EXTRA_RATES)}.")


def rate(
    name: str,
    snr_db: ArrayLike,
    *,
    alpha: ArrayLike,
    correlation: ArrayLike,
    link_rate: ArrayLike = 1.0,
    beta: ArrayLike | None = None,
    link_rate_2: ArrayLike | None = None,
) -> np.ndarray:
    """The cut-set bound or an achievable rate, by its name, on the relay channel or on the diamond.

    | Name | Meaning | Defined |
    |---|---|---|
    | `cutset` | The cut-set bound | always |
    | `capacity` | The capacity | where it is known |
    | `cf`, `cf_burst` | Gaussian compress-and-forward, always on or at its best duty | always |
    | `df` | Decode-and-forward | always |
    | `mq`, `mq_soft` | The paper's scalar MQ, with the hard or the soft receiver | always |
    | `mq_sign` | The same, with the hard decision and the sign of Y | relay channel |
    | `mq_trellis` | Trellis MQ with 64 states and a tuned step | unless its cells are too wide |
    | `mq_df`, `mq_cf` | MQ on part of each link, and DF or CF on the rest | diamond, λ = ±1 |
    | `lattice`, `lattice_burst` | Nested lattices that convey only Y1 − Y2 | diamond |
    | `unquantized` | The capacity of a receiver that has both observations | always |
    | `direct` | The direct path alone, ψ(P) | relay channel |
    | `bpsk`, `bpsk_uncorrected` | See `antisymmetric.bpsk` | diamond, gains ±1, λ = 0 |
    | `crossover` | Not a rate, but the hard decision's symbol error rate | 2^link_rate is whole |

    Only `cutset`, `capacity` and `unquantized` are upper bounds. Every other rate is what one scheme achieves, and
    another scheme may do better.

    Args:
        name: A name from the table.
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: The relay's gain α. On the diamond, relay 1's.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_rate: The relay link's rate, in bits a channel use. On the diamond, relay 1's.
        beta: Relay 2's gain β on the diamond, or None for the relay channel.
        link_rate_2: The rate of relay 2's link on the diamond, in bits a channel use. By default, `link_rate`.

    Returns:
        The rate in bits a channel use, in the shape that the arguments broadcast to. It is NaN where it is not defined.

    Example:
        >>> rate("cf", [-20.0, 0.0], alpha=-1.0, correlation=0.99).round(4).tolist()
        [0.5036, 1.4788]
        >>> float(rate("mq", -40.0, alpha=1.0, beta=-1.0, correlation=1.0))  # MQ fills the link at any SNR
        1.0
    """
    _require_known(name)
    if beta is None:
        if link_rate_2 is not None:
            raise ValueError(f"link_rate_2 = {link_rate_2!r} is for the diamond. Give beta too, or drop it.")
        channel = checked(snr_db=snr_db, alpha=alpha, correlation=correlation, link_rate=link_rate)
        return _relay_rate(name, *channel) + np.zeros_like(channel[0])
    links = {"link_rate": link_rate, "link_rate_2": link_rate if link_rate_2 is None else link_rate_2}
    channel = checked(snr_db=snr_db, alpha=alpha, beta=beta, correlation=correlation, **links)
    return _diamond_rate(name, *channel) + np.zeros_like(channel[0])


def multi_relay_rate(
    name: str,
    snr_db: ArrayLike,
    *,
    alpha: Sequence[float],
    correlation: ArrayLike,
    link_rate: Sequence[float],
) -> np.ndarray:
    """A rate by its name, as in `rate`, on a relay channel with several relays.

    In MQ the relays take turns, each for a share of the channel uses in proportion to its link rate.

    Args:
        name: `mq`, `mq_sign`, `mq_soft` or `direct`. At λ = ±1, also `cutset`, `cf`, `cf_burst` or `capacity`.
        snr_db: The SNR, 10 log10 P, in dB.
        alpha: Each relay's gain, `[relays]`.
        correlation: The correlation λ of each relay's noise with the receiver's, from −1 to 1.
        link_rate: Each relay link's rate in bits a channel use, `[relays]`.

    Returns:
        The rate in bits a channel use, in the shape that `snr_db` and `correlation` broadcast to. It is NaN for any
        other name of `rate`.

    Example:
        >>> float(multi_relay_rate("mq", -30.0, alpha=[-1.0, 2.0], correlation=1.0, link_rate=[1.0, 3.0]))
        4.0
    """
    _require_known(name)
    snr_db, shared = checked(snr_db=snr_db, correlation=correlation)
    total = sum(link_rate)
    if name in _RECEIVERS:
        parts = (rate(name, snr_db, alpha=gain, correlation=shared, link_rate=total) for gain in alpha)
        return np.sum([link / total * part for link, part in zip(link_rate, parts, strict=True)], axis=0)
    if name in ("cutset", "cf", "cf_burst", "capacity"):
        capacity = relay.multi_relay_capacity(snr_db, shared[..., None] * alpha, link_rate)
        return np.where(np.abs(shared) == 1, capacity, np.nan)
    return psi(power_of(snr_db)) if name == "direct" else np.full(snr_db.shape, np.nan)


def threshold_db(
    function: Callable[[float], ArrayLike],
    target: float,
    low: float = -60.0,
    high: float = 60.0,
    stride: float = 3.0,
) -> float:
    """The lowest SNR at which a function of the SNR, such as a rate, rises to a target.

    The search steps up from `low`, and then refines the first crossing. The function need not rise steadily.

    Args:
        function: Takes an SNR in dB, and returns one number.
        target: The value to reach, in the function's unit.
        low: The lowest SNR to try, in dB.
        high: The highest SNR to try, in dB.
        stride: The search's step, in dB. It may miss a peak that is much narrower.

    Returns:
        The SNR in dB. It is −inf if the function is already at the target at `low`, and NaN if it has not got there by
        `high`.

    Example:
        >>> round(threshold_db(lambda snr_db: psi(10 ** (snr_db / 10)), target=1.0), 2)  # ψ(3) = 1
        4.77
    """
    checked(rate=abs(target))
    return first_crossing(lambda snr_db: 1 + float(np.asarray(function(snr_db))) - target, low, high, stride)


def snr_for_rate(name: str, target: ArrayLike, **channel: ArrayLike) -> np.ndarray:
    """The lowest SNR at which a named rate reaches a target. This is the inverse of `rate`.

    Args:
        name: A name that `rate` knows, such as `cutset` or `cf`.
        target: The rate to reach, in bits a channel use.
        **channel: The keywords of `rate`: `alpha`, `correlation`, `link_rate`, `beta` and `link_rate_2`.

    Returns:
        The SNR in dB, in the shape that the arguments broadcast to. It is −inf if the rate is already at the target at
        −60 dB, and NaN if it has not got there by 60 dB.

    Example:
        >>> round(float(snr_for_rate("cf", 0.5, alpha=-1.0, correlation=0.99)), 2)
        -20.06
    """

    def solve(goal: float, **scalars: float) -> float:
        return threshold_db(lambda snr_db: rate(name, snr_db, **scalars), goal)

    return map_elementwise(solve, *checked(rate=target), **channel)[()]
