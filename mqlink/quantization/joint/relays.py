"""All the relays of a channel at one SNR: their steps, and what each sends."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mqlink.channels import Channel
from mqlink.quantization.joint.gain_control import GainControl
from mqlink.quantization.quantizers import Quantizer
from mqlink.quantization.scaling import Scaling
from mqlink.theory import MQSetup
from mqlink.theory.information import power_of

_SHORTEST_WINDOW = 12  # uses. With fewer, the words would take too much of the link, and measure the power poorly.
_WINDOW_OVER_QUICK_FADES = 48
# The receiver combines its readings in float32, which resolves these ratios of powers.
_MAX_DYNAMIC_RANGE_DB = 123.0
_MAX_SIGNAL_DEPTH_DB = 100.0  # of the points' spacing under a noise that cancels beyond that range


class Sent(NamedTuple):
    """What a relay sends: a cell for each sample `[blocks, samples]`, and under gain control a word for each window."""

    cells: np.ndarray
    words: np.ndarray | None = None


def gain_control_of(quantizer: Quantizer, channel: Channel, samples: int) -> GainControl | None:
    """A quantizer's gain control in a block of so many samples. Its window is a fade, unless those are too short."""
    uses = channel.frame(samples // channel.dimensions).data_in_a_fade
    if uses < _SHORTEST_WINDOW:
        uses = _WINDOW_OVER_QUICK_FADES
    return quantizer.gain_control(uses * channel.dimensions)


@dataclass(frozen=True)
class JointRelays:
    """The fields of a `JointRelaying`, with what follows from an SNR.

    Attributes:
        period: For cells that wrap around, the period that all relays share.
        step_scale: Under gain control, the factor on the step that it would choose.
    """

    channel: Channel
    mapping: MQSetup
    snr_db: float
    samples: int
    listeners: tuple[int, ...]
    levels: tuple[int, ...]
    quantizer: Quantizer
    period: float = 1.0
    step_scale: float = 1.0

    @property
    def senders(self) -> list[int]:
        """The relays that send something."""
        return [relay for relay, levels in enumerate(self.levels) if levels > 1]

    @property
    def terminals(self) -> list[int]:
        """The places, among all terminals, of those that the receiver reads: the listeners, and then the senders."""
        return [*self.listeners, *(self.channel.antennas + relay for relay in self.senders)]

    @property
    def power(self) -> float:
        """The symbols' mean power."""
        return self.mapping.power * float(power_of(self.snr_db))

    @property
    def gain_control(self) -> GainControl | None:
        return gain_control_of(self.quantizer, self.channel, self.samples)

    def heard_covariance(self, gains: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The covariance of what terminals hear, the signal included, from their gains and their noises' covariance."""
        return noise + self.power * gains[..., :, None] * gains[..., None, :].conj()

    def require_float32(self) -> None:
        """Raise ValueError if the receiver's rounding, and not the noise, would decide its errors at this SNR."""
        noise = self.channel.believed_noise
        noise_power = noise.covariance.diagonal().real.max()
        signal_power = self.power * np.abs(self.channel.path_gains(believed=True)).max() ** 2
        dynamic_range = power_of(_MAX_DYNAMIC_RANGE_DB)
        spacing_power = signal_power / self.mapping.points**2
        if (
            noise_power > dynamic_range * noise.own_variance
            and noise_power > power_of(_MAX_SIGNAL_DEPTH_DB) * spacing_power
        ):
            raise ValueError(
                f"At snr_db = {self.snr_db:g}, the signal and each terminal's own noise are too far below the shared "
                "noise for the joint receiver's float32. Lower inr_db to 120, or the correlation to 1 − 1e-12, or "
                "raise snr_db."
            )
        if self.quantizer.wraps and self.senders and signal_power > dynamic_range * noise_power:
            raise ValueError(
                f"At snr_db = {self.snr_db:g}, the received signal is more than {_MAX_DYNAMIC_RANGE_DB:g} dB above the "
                "noise, and the joint receiver's float32 cannot reduce it modulo the period. Lower snr_db."
            )

    def with_period(self, period: float) -> Self:
        return dataclasses.replace(self, period=period)

    def scaled(self, factor: float) -> Self:
        """With every step multiplied by a factor."""
        return dataclasses.replace(self, period=factor * self.period, step_scale=factor * self.step_scale)

    def step(self, relay: int) -> float:
        """A relay's step. Under gain control it is the base step, which each word then scales."""
        control = self.gain_control
        if control is None:
            return self.period / self.levels[relay]
        place = self.channel.antennas + relay
        noise_power = self.channel.believed_noise.covariance[place, place].real
        mean_power = noise_power + abs(self.channel.believed_gains[relay]) ** 2 * self.power
        return self.step_scale * control.base_step(self.levels[relay]) * math.sqrt(mean_power)

    def quantize(self, y: np.ndarray, relay: int) -> Sent:
        """What a relay sends for its observation, `[blocks, samples]`."""
        levels = self.levels[relay]
        control = self.gain_control
        if control is None:
            return Sent(self.quantizer.quantize_observation(y, Scaling(self.step(relay), 0.0), levels))
        values = y * (1 / self.step(relay))
        if not math.isfinite(values.sum()):
            raise ValueError("The relay's observation is NaN or infinite. Check the layer that feeds it.")
        words = control.words(values, levels, self.step_scale)
        values *= np.repeat(1 / control.factors(words), control.window, axis=1)[:, : y.shape[1]]
        return Sent(self.quantizer.quantize_observation(values, Scaling(1.0, levels / 2), levels), words)
