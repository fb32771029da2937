"""A terminal's observation, as a decoder that hears nothing else reads it."""

from collections.abc import Sequence
from typing import NamedTuple

from mqlink.channels import Channel
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor


def reading_gain(channel: Channel, gain: complex) -> float:
    """A gain as a terminal that decodes sees it. Its equalizer takes out the phase of one that fades or is complex."""
    return abs(gain) if channel.varies else gain.real


class Reading(NamedTuple):
    """Real samples y = a x + noise of variance 1.

    Attributes:
        y: The samples.
        amplitudes: Each sample's gain a, or None where that is a constant of the stream's setup.
    """

    y: Tensor
    amplitudes: Tensor | None = None

    @classmethod
    def of(
        cls, wiring: Wiring, prefix: str, y: Tensor, states: Sequence[Sequence[Tensor]], terminal: int = 0
    ) -> Reading:
        """An observation, equalized with its terminal's `[gain, leverage, noise]` among `states` if there are any."""
        if not states:
            return cls(y)
        gain, _, noise = states[terminal]
        equalizer = wiring.layers.Equalizer(wiring.channel.dimensions, wiring.taps["x"].shape[-1])
        return cls(*wiring.block(f"{prefix}equalizer", equalizer, [y, gain, noise]))

    def without(self, wiring: Wiring, name: str, component: Tensor, gain: float) -> Reading:
        """With a part of x cancelled, which reaches this terminal at `gain` unless the amplitudes say otherwise."""
        if self.amplitudes is None:
            return Reading(wiring.block(name, wiring.layers.Superposition(-gain), [self.y, component]))
        y = wiring.block(name, wiring.layers.Canceller(), [self.y, self.amplitudes, component])
        return Reading(y, self.amplitudes)
