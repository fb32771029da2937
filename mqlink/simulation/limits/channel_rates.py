"""The rates of `mqlink.theory` for a `Channel`, with its gains, its relay links and its fading."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mqlink import theory
from mqlink.channels import Channel
from mqlink.channels.arrays.propagation import ArrayPropagation
from mqlink.channels.propagation import Propagation
from mqlink.theory.bounds.ergodic import Ergodic
from mqlink.theory.numerics import map_elementwise

ERGODIC_RATES = ("cutset", "cf", "unquantized")  # the rates that are known under fading, and for many terminals

_FADES = 2**16
_DIAMOND_FADES = _FADES // 8
_FEWEST_ARRAY_FADES = 256
_MOST_CUT_FADES = 2**21  # cuts times fades
_SEED = [-3]  # a sweep's seed is never negative


def channel_rate(name: str, channel: Channel, snr_db: ArrayLike, **overrides: ArrayLike) -> np.ndarray:
    """Return a rate of `mqlink.theory` for a channel, in bits a channel use.

    Args:
        name: The rate's name, such as "cutset".
        channel: The channel. Under fading, the rate is the ergodic one, or NaN if that is not known.
        snr_db: One SNR or an array of them.
        **overrides: Arrays of `alpha` or `correlation`, which take the place of the channel's value.
    """
    if channel.link_error:
        if name not in ERGODIC_RATES:
            return np.full(np.broadcast(snr_db, *overrides.values()).shape, np.nan)
        # With a code on it, such a link carries the capacity of a binary symmetric channel.
        share = 1 - (special.entr(channel.link_error) + special.entr(1 - channel.link_error)) / math.log(2)
        channel = channel.replace(link_error=0, link_rate=[share * link for link in channel.links])
    has_several_relays = len(channel.alpha) > 1 and name in ERGODIC_RATES and abs(channel.correlation) < 1
    if channel.varies or has_several_relays:
        return _ergodic_rate(name, channel, snr_db, overrides)
    if channel.dimensions == 2:
        rate_per_dimension = channel_rate(name, channel.per_dimension(), snr_db, **overrides)
        if name == "crossover":  # a probability, which is the same in I and in Q
            return rate_per_dimension
        return 2 * rate_per_dimension

    keywords: dict[str, Any] = {"correlation": channel.correlation, **overrides}
    if len(channel.alpha) > 1:
        return theory.multi_relay_rate(name, snr_db, alpha=channel.alpha, link_rate=channel.links, **keywords)
    keywords.setdefault("alpha", channel.alpha[0])
    if channel.diamond:
        keywords.update(beta=channel.beta, link_rate_2=channel.links[1])
    return theory.rate(name, snr_db, link_rate=channel.links[0], **keywords)


@functools.lru_cache(maxsize=4)
def _ergodic(channel: Channel) -> Ergodic:
    """Sample the fades of the true channel, for a receiver that knows every gain."""
    channel = channel.replace(assumed_correlation=None)
    if not channel.fades:
        fade_count = 1
    elif channel.diamond:
        fade_count = _DIAMOND_FADES
    else:
        fade_count = _FADES
    path = Propagation(channel, (0, 1))
    fades, interferer = path.draw(_SEED, fade_count, 1)
    # Giving the sample its exact mean power takes out most of the sampling error.
    fades = [fade / np.sqrt(np.mean(np.abs(fade) ** 2)) for fade in fades]
    (pair,) = path.knowledge(fades, path.gains, interferer)

    links = channel.links
    if not channel.diamond:  # the receiver has its own observation, as if over a link without a limit
        links = (math.inf, *links)
    first_link, second_link = links
    return Ergodic(*pair, (first_link / channel.dimensions, second_link / channel.dimensions))


@functools.lru_cache(maxsize=4)
def _array_bounds(channel: Channel) -> theory.ArrayBounds:
    """As `_ergodic`, for any number of terminals."""
    channel = channel.replace(assumed_correlation=None, assumed_alpha=None, assumed_beta=None)
    relays = slice(channel.antennas, None)
    sources = channel.shared_noise.sources[relays]
    are_alike = all(
        (np.asarray(values) == np.asarray(values)[:1]).all() for values in (channel.gains, channel.links, sources)
    )
    cuts = len(channel.gains) + 1 if are_alike else 2 ** len(channel.gains)
    fade_count = int(np.clip(_MOST_CUT_FADES // cuts, _FEWEST_ARRAY_FADES, _DIAMOND_FADES)) if channel.fades else 1
    path = ArrayPropagation(channel)
    fades, sources = path.fades(_SEED, fade_count, 1)
    gains, covariance = path.state(fades / np.sqrt(np.mean(np.abs(fades) ** 2, axis=0)), sources)
    links = [link / channel.dimensions for link in channel.links]
    return theory.ArrayBounds(gains[:, 0], covariance[:, 0], links, exchangeable=are_alike)


def _ergodic_rate(name: str, channel: Channel, snr_db: ArrayLike, overrides: dict[str, ArrayLike]) -> np.ndarray:
    def rate_at(one_snr_db: float, *values: float) -> float:
        if name not in ERGODIC_RATES:
            return math.nan
        changes: dict[str, float | None] = dict(zip(overrides, values, strict=True))
        if "correlation" in changes:  # the interferer's power would set the correlation a second time
            changes |= {"inr_db": None, "interferer_gains": None}
        changed_channel = channel
        if changes:
            changed_channel = channel.replace(**changes)
        if changed_channel.is_array or changed_channel.terminals > 2 or name == "unquantized":
            bounds = _array_bounds(changed_channel)
            formulas = {"cutset": bounds.cutset, "cf": bounds.cf, "unquantized": bounds.unquantized}
            return channel.dimensions * formulas[name](one_snr_db)
        ergodic = _ergodic(changed_channel)
        power = 10 ** (one_snr_db / 10)
        if name == "cf":
            return channel.dimensions * ergodic.cf(power)
        return channel.dimensions * ergodic.cutset(power)

    return map_elementwise(rate_at, snr_db, *overrides.values())
