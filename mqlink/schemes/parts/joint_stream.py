"""The stream of a link whose receiver combines many terminals: its antennas, and relays that all serve every use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.kernels.signal.radix import Radix
from mqlink.options import OptionError
from mqlink.quantization import CSI, JointRelaying, Modulo, Quantizer, Relaying
from mqlink.quantization.csi import believed
from mqlink.quantization.joint.relays import gain_control_of
from mqlink.schemes.parts.mq_stream import MQStream
from mqlink.schemes.parts.plan import Plan
from mqlink.schemes.parts.slots import SLACK, LinkRateError, Segment, largest, link_capacity, sample_links
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory.constellations import is_power_of_two

MOST_JOINT_LEVELS = 2**12  # whose cells float32 still resolves in a combination of many relays
_MOST_CANDIDATES = 256  # points of a whole channel use, each of which is weighed
_REVISION_OF_SINGULAR_COVARIANCE = 4


@dataclass(frozen=True, kw_only=True)
class JointStream(MQStream):
    """An `MQStream` with one segment, in which the receiver reads all its terminals together.

    Attributes:
        relaying: The relays' quantizer and the receiver's demapper.
    """

    relaying: JointRelaying

    def __post_init__(self) -> None:
        """The segment only describes the transmitter, so there is nothing to check against its relay."""

    @property
    def footprint(self) -> int:
        channel = self.relaying.channel
        uses = self.relaying.samples // channel.dimensions
        control = gain_control_of(self.relaying.quantizer, channel, self.relaying.samples)
        runs = channel.frame(uses).fade_count + (self.relaying.samples // control.window if control else 0)
        scores = 12 * uses * self.relaying.points**channel.dimensions
        return super().footprint + scores + 100 * runs * channel.terminals**2

    @property
    def has_exact_theory(self) -> bool:
        return False

    @property
    def treats_uses_alone(self) -> bool:
        return False

    @property
    def is_monotonic(self) -> bool:
        return not isinstance(self.relaying.step, float) or self.relaying.reference_snr_db is not None

    @property
    def has_memory(self) -> bool:
        return not self.relaying.quantizer.is_scalar

    @property
    def revision(self) -> int:
        noise = self.relaying.channel.believed_noise
        is_nearly_singular = noise.own_variance < 1e-10 * noise.covariance.diagonal().real.max()
        return max(super().revision, _REVISION_OF_SINGULAR_COVARIANCE if is_nearly_singular else 0)

    def check(self, snr_db: float) -> None:
        self.setups[0].at(snr_db)
        self.relaying.make_untuned_relays(snr_db)

    def modelled_information(self, snr_db: float) -> float:
        return math.nan

    def link_bits(self, channel: Channel) -> tuple[int, ...]:
        relaying = self.relaying
        return tuple(_link_bits(relaying.quantizer, channel, relaying.samples, levels) for levels in relaying.levels)

    def receive(self, wiring: Wiring, observations: Sequence[Tensor]) -> Tensor:
        relaying = self.relaying
        reception = wiring.reception
        control = gain_control_of(relaying.quantizer, relaying.channel, relaying.samples)
        seen = reception.all_heard
        for relay, levels in enumerate(relaying.levels):
            if levels == 1:
                continue
            name = f"relay_{relay + 1}"
            self._check_replacement(wiring, name)
            sent = wiring.block(
                name, wiring.layers.JointRelay(relaying, relay), [reception.overheard[relay], wiring.snr_db]
            )
            cells = wiring.select(f"{name}_cells", sent, np.arange(relaying.samples))
            seen.append(wiring.forward(name, relay, cells, levels))
            if control is not None:
                words = wiring.select(f"{name}_words", sent, np.arange(relaying.samples, sent.shape[-1]))
                seen.append(wiring.forward(f"{name}_words", relay, words, control.word_levels))
        self._check_replacement(wiring, "receiver")
        demapper = wiring.layers.JointReceiver(relaying, reception.first_use)
        return self.decoded_bits(wiring, wiring.block("receiver", demapper, [*seen, *reception.array, wiring.snr_db]))


def _link_bits(quantizer: Quantizer, channel: Channel, samples: int, levels: int) -> int:
    """What a relay sends for so many samples: their cells, and any words of its gain control."""
    if levels == 1:
        return 0
    control = gain_control_of(quantizer, channel, samples)
    words = 0 if control is None else control.word_bits * math.ceil(samples / control.window)
    return Radix(levels, samples, onto_bits=True).bits + words


def _levels(quantizer: Quantizer, channel: Channel, active: int, uses: int, given: int | None) -> list[int]:
    """Each relay's levels in a block of `uses` samples: as given, or else the most that fit beside the training.

    If those levels fit a link only without the training, `Blueprint.uses` grows.
    """
    data_uses = active // channel.dimensions
    training_bits = channel.training_bits(data_uses)
    training_samples = channel.pilot_uses(data_uses) * channel.dimensions * uses // active if training_bits else 0
    found = []
    for relay, link in enumerate(sample_links(channel)):
        budget = link_capacity(uses + training_samples, link) - training_bits

        def fits(levels: int, budget: int = budget) -> bool:
            return levels < 2 or _link_bits(quantizer, channel, active, levels) <= budget

        levels = given or max(largest(MOST_JOINT_LEVELS, fits), 2)
        if given is None:
            levels = quantizer.levels_for(None, math.log2(levels)) or levels
            if channel.link_error:
                levels = 2 ** (levels.bit_length() - 1)
        if link and not fits(levels, max(budget, link_capacity(uses, link))):
            needed = _link_bits(quantizer, channel, active, levels) / uses
            raise LinkRateError(
                "",
                f": relay {relay + 1} needs {needed:.4g} bits a channel use for {levels} levels, with any gain "
                f"words, but link_rate = {link:g}. Raise that to {math.ceil(needed * 1e3) / 1e3:g}, or "
                "lower the levels or the duty.",
            )
        found.append(levels if link else 1)
    return found


def joint_stream(
    channel: Channel,
    code: Code,
    points: int,
    listeners: Sequence[int],
    quantizer: Quantizer | None = None,
    levels: int | None = None,
    duty: float = 1.0,
    parity_first: bool = False,
    **numbers: Any,
) -> tuple[JointStream, int]:
    """Lay out a stream whose receiver combines many terminals, and return it with the block's real samples.

    Args:
        channel: The link's channel.
        code: The outer code.
        points: The number of points of the PAM in each real dimension.
        listeners: The terminals whose observations the receiver has as they are.
        quantizer: The relays' quantizer, or None if they send nothing.
        levels: The number of its levels. By default each relay has the most that its link carries.
        duty: The share of the samples that are active.
        parity_first: Whether the code's parity bits ride on the most reliable bit levels.
        **numbers: Other arguments of `JointRelaying`, such as `step`.
    """
    channel.require_joint_state()
    if not is_power_of_two(points) or points**channel.dimensions > _MOST_CANDIDATES:
        most = round(_MOST_CANDIDATES ** (1 / channel.dimensions))
        raise OptionError("points", f" = {points}: a receiver of many terminals takes a power of two up to {most}.")
    if (levels or 0) > MOST_JOINT_LEVELS:
        raise OptionError("levels", f" = {levels}: relays that are decoded together take at most {MOST_JOINT_LEVELS}.")
    width = channel.dimensions
    active = math.ceil(code.n / math.log2(points) / width) * width
    uses = math.ceil(active / duty / SLACK)
    all_levels = [1] * len(channel.gains)
    if quantizer is not None:
        given = levels and quantizer.levels_for(levels, math.log2(levels))
        all_levels = _levels(quantizer, channel, active, uses, given)
        if max(all_levels, default=1) == 1:
            raise ValueError("no relay has a link to send anything on. Give one, or use the scheme 'direct'.")

    # The data get the energy that the silent uses save.
    data_uses = active // width
    silent_uses = channel.silent_uses * channel.frame(data_uses).fade_count
    relaying = JointRelaying(
        channel=believed(channel),
        samples=active,
        listeners=tuple(listeners),
        levels=tuple(all_levels),
        quantizer=quantizer or Modulo(),
        points=points,
        power=uses / active * (1 + silent_uses / data_uses),
        **numbers,
    )
    transmitter = Relaying(relaying.mapping, Modulo(), CSI(relaying.channel))
    segment = Segment(0, 2, Radix(points, active), transmitter)
    return JointStream(code, [segment], parity_first=parity_first, relaying=relaying), uses


def joint_plan(channel: Channel, name: str, stream: JointStream, uses: int) -> Plan:
    """The plan of a block that has this one stream."""
    listeners = stream.relaying.listeners

    def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
        observations = wiring.transmit_to_all(stream.transmit(wiring, bits[name]), listeners)
        return {name: stream.receive(wiring, observations)}

    return Plan(
        streams={name: stream},
        uses=uses,
        link_bits=stream.link_bits(channel),
        wire=wire,
        idle=uses - stream.relaying.samples,
        llr_layout=stream.llr_layout,
        is_reference=any(place >= channel.antennas for place in listeners),
    )
