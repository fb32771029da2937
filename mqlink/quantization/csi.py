"""Channel state information: the gains and noises of the pair of terminals that serve a segment, and who knows them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqlink.channels import Channel, Noise
from mqlink.channels.noise import size_of
from mqlink.channels.propagation import Propagation
from mqlink.channels.state import PairState

_REAL_ENOUGH = 1e-12  # an imaginary part, over the number's size, that is only rounding


class RealGains(NamedTuple):
    """The channel of a real link, with the names that `MQSetup` has for it."""

    alpha: float
    beta: float | None
    correlation: float


def believed(channel: Channel) -> Channel:
    """The Gaussian channel that the terminals take this one to be."""
    dropped = (*Noise.known_keys(), "assumed_correlation", "assumed_alpha", "assumed_beta")
    table = {key: value for key, value in channel.changed().items() if key not in dropped}
    table["baseband"] = channel.baseband
    table.pop("alpha", None)
    table.pop("beta", None)
    table["gains"] = channel.believed_gains or None
    if channel.interferer_fades or (channel.inr_db is not None and not channel.noise_law.has_one_correlation):
        if channel.assumed_correlation is None:
            return Channel(**table, inr_db=channel.inr_db, interferer_gains=channel.interferer_gains)
    elif channel.assumed_correlation is None and not channel.noise_law.has_one_correlation:
        return Channel(**table, correlation=channel.shared_noise.covariance.round(13))
    return Channel(**table, correlation=channel.believed_correlation)


def feedback_for(side: int, state: PairState, diamond: bool) -> np.ndarray:
    """What a relay is told in each use: the gain by which to divide its observation.

    On the relay channel that is the leverage. On the diamond, relay 1 (`side` 0) also brings its noise to the phase
    and power of relay 2's, so that the noises cancel in the difference.
    """
    if not diamond:
        return state.leverage
    leverage = state.difference(state.balance).leverage
    return leverage if side else leverage / state.balance


def _undoing(gain: complex) -> complex:
    """The smaller of the two turns that make a gain real. It is 1 for a gain that is real already."""
    if not gain.imag:
        return 1.0
    turn = gain.conjugate() / abs(gain)
    return turn if turn.real >= 0 else -turn


def _is_real(numbers: Sequence[complex]) -> bool:
    return all(abs(number.imag) <= _REAL_ENOUGH * abs(number) for number in numbers)


@dataclass(frozen=True)
class CSI:
    """The channel state information of a pair of terminals: the receiver and a relay, or the diamond's two relays.

    Fixed gains are a constant state. If turning each observation by a constant phase makes them all real, the link
    *is* a real one, with that link's tables and formulas. Otherwise the demapper weighs each use with its own state.

    Args:
        channel: The channel as the terminals believe it to be. None is the real channel that a setup itself names.
        relay: On the relay channel, the relay's number, from 0.
        is_input: Whether layers get the state as inputs. They do where gains fade or are complex.
        feedback: Whether each relay is then told its leverage. If not, it knows no gain.
        may_rotate: Whether the setup is that of the real link which a rotation gives, if one does.

    Example:
        >>> csi = CSI.of(Channel(baseband="complex", alpha=-1j, correlation=0.99j))
        >>> csi.is_real, csi.real_gains(wraps=True)
        (True, RealGains(alpha=-1.0, beta=None, correlation=0.99))
    """

    channel: Channel | None = None
    relay: int = 0
    is_input: bool = False
    feedback: bool = False
    may_rotate: bool = True

    @classmethod
    def of(cls, channel: Channel, relay: int = 0, feedback: bool = True) -> CSI:
        """For a link on this channel. Fixed gains are known to the relays with or without `feedback`."""
        is_told = channel.varies and (feedback or not channel.fades)
        return cls(believed(channel), relay, channel.varies, is_told)

    @property
    def dimensions(self) -> int:
        """How many real samples share one use's state."""
        return self.channel.dimensions if self.channel and self.is_input else 1

    @property
    def fades(self) -> bool:
        """Whether the channel's gains are random."""
        return self.channel is not None and self.channel.fades

    @property
    def link_error(self) -> float:
        """The probability that a relay link flips a bit."""
        return 0.0 if self.channel is None else self.channel.link_error

    @property
    def phase(self) -> complex:
        """λ / |λ|, by which the diamond's relay 1 turns its observation if it knows nothing else."""
        correlation = self._channel.correlation
        return correlation / abs(correlation) if correlation else 1.0

    @property
    def is_real(self) -> bool:
        """Whether the link is a real one with fixed gains, once each relay has made its constant turn."""
        return self.channel is None or self._real_turns is not None

    @functools.cached_property
    def constant(self) -> PairState:
        """The state of fixed gains, as arrays `[1, 1]`."""
        gains = [np.full((1, 1), gain, complex) for gain in self._gains]
        return Propagation(self._channel, ()).knowledge(gains, [1, 1])[0]

    def mixes_i_and_q(self, wraps: bool) -> bool:
        """Whether the demapper must weigh pairs of I and Q, for a quantizer that `wraps` or does not.

        One turn can align only one gain: the leverage. So it must unless the relays know theirs, and unless the
        diamond's receiver needs no more than the difference of their cells.
        """
        if self.is_real or self.dimensions == 1:
            return False
        return not self.feedback or (self._channel.diamond and not wraps)

    def turns(self, wraps: bool) -> tuple[complex, ...]:
        """For fixed gains, the phase by which each relay multiplies its observation."""
        if self.channel is None:
            return (1.0, 1.0)
        if self._real_turns is not None:
            return self._real_turns if self.channel.diamond else self._real_turns[1:]
        alpha, beta, correlation = self.real_gains(wraps)
        wanted = alpha - correlation if beta is None else beta - alpha
        sides = (0, 1) if self.channel.diamond else (0,)
        told = [feedback_for(side, self.constant, self.channel.diamond).item() for side in sides]
        return tuple(math.copysign(1, wanted) * abs(gain) / gain for gain in told)

    def real_gains(self, wraps: bool) -> RealGains:
        """The real link that this one is. If it is none, the real link that sets its default step.

        That link has the same rms leverage for a quantizer that `wraps`, and otherwise the same rms gains.
        """
        first, second = self._gains
        diamond = self._channel.diamond
        if self._real_turns is not None:
            turn_1, turn_2 = self._real_turns
            correlation = (turn_2 * self._channel.correlation / turn_1).real
            correlation = math.copysign(self._correlation_size, correlation)
            if diamond:
                return RealGains((turn_1 * first).real, (turn_2 * second).real, correlation)
            return RealGains((turn_2 * second).real, None, correlation)

        size = self._correlation_size
        if not wraps:
            return RealGains(abs(first), abs(second), size) if diamond else RealGains(abs(second), None, size)
        leverage = self.rms_leverage
        return RealGains(leverage / 2, -leverage / 2, size) if diamond else RealGains(size + leverage, None, size)

    @property
    def _channel(self) -> Channel:
        assert self.channel is not None
        return self.channel

    @property
    def _gains(self) -> tuple[complex, complex]:
        gains = self._channel.path_gains()
        return gains[0], gains[1 + self.relay]

    @property
    def _correlation_size(self) -> float:
        return size_of(self._channel.correlation)

    @property
    def rms_leverage(self) -> float:
        """Of the second terminal's gain less the share of the first's that is subtracted with the noise."""
        first, second = self._gains
        subtracted = first * (self.phase if self._channel.diamond else self._channel.correlation)
        mean_fade = self._channel.mean_fade
        scattered_power = (1 - mean_fade**2) * (abs(second) ** 2 + abs(subtracted) ** 2)
        return math.sqrt(abs(mean_fade * (second - subtracted)) ** 2 + scattered_power)

    @property
    def gain_ratio(self) -> tuple[float, float] | None:
        """`MQSetup.gain_ratio` for a link that is not a real one. Under fading, it is the regression coefficient."""
        if self.is_real or not self.rms_leverage:
            return None
        first, second = self._gains
        if self._channel.diamond:
            own, subtracted = first * self.phase, second
        else:
            own, subtracted = second, first * self._channel.correlation
        covariance = abs(own) ** 2 - self._channel.mean_fade**2 * own * subtracted.conjugate()
        ratio = covariance / self.rms_leverage**2
        return round(ratio.real, 9), round(abs(ratio.imag), 9)

    @functools.cached_property
    def _real_turns(self) -> tuple[complex, complex] | None:
        """The two terminals' turns that make both gains and λ real, if there are any."""
        if self._channel.fades or self._channel.has_direct_gain or not self.may_rotate:
            return None
        first, second = self._gains
        correlation = self._channel.correlation
        # Turning the observations by t1 and t2 turns λ by t2 / t1.
        turn_1 = _undoing(first if first else second * correlation.conjugate())
        turn_2 = _undoing(correlation / turn_1 if correlation else second)
        if _is_real([turn_1 * first, turn_2 * second, turn_2 * correlation / turn_1]):
            return turn_1, turn_2
        return None
