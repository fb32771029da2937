"""What the schemes with decoding relays share: a common and a private message, and the diamond's two links."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.codes.parts.code import AnyCode
from mqlink.options import OptionError
from mqlink.options.values import Number
from mqlink.schemes.parts.codebooks import Codebook, UniformCodebook
from mqlink.schemes.parts.lattice_stream import LatticeStream, working_powers
from mqlink.schemes.parts.plan import PAMPoints, Scheme
from mqlink.schemes.parts.reading import Reading, reading_gain
from mqlink.schemes.parts.slots import LinkRateError, link_capacity, sample_links, samples_together
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor

NAMES = ("common", "private")


class DecodingScheme(Scheme):
    """Options of the streams that are decoded.

    Attributes:
        points: The common message's PAM.
        private_code: The code of a second, private message, which is decoded after the common one is cancelled.
        private_points: Its PAM.
        power_split: γ, the private message's share of the power. By default, the share at which both messages
            start to decode at about the same SNR.
    """

    not_inherited: ClassVar[tuple[str, ...]] = ("points",)
    takes_arrays: ClassVar[bool] = False

    points: PAMPoints = 2
    private_code: AnyCode | None = None
    private_points: PAMPoints = 2
    power_split: Annotated[Number, Field(gt=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _private_needs_a_code(self) -> Self:
        for key in {"private_points", "power_split"} & self.changed().keys():
            if self.private_code is None:
                raise OptionError(key, " has no effect without a private message. Add private_code, or remove it.")
        return self

    def codebooks(self, common: Code, channel: Channel | None = None) -> list[Codebook]:
        """The common message's codebook, and the private one's if there is one, laid out for the channel."""
        multiple = 1 if channel is None else samples_together(channel)
        scatters = channel is not None and channel.fades
        first = UniformCodebook(common, self.points, multiple, scatters)
        if self.private_code is None:
            return [first]
        second = UniformCodebook(self.private_code, self.private_points, multiple, scatters)
        if second.length != first.length:
            raise OptionError(
                "private_code",
                f" takes {second.length} channel uses and the common code {first.length}, but they share a block. "
                f"Give it n = {first.length * second.width}.",
            )
        return [first, second]

    def powers(self, codebooks: Sequence[Codebook], gains: Sequence[float]) -> np.ndarray:
        """The streams' powers, at about the SNR where they start to decode."""
        powers = working_powers(codebooks, gains)
        if self.power_split is None:
            return powers
        return powers.sum() * np.array([1 - self.power_split, self.power_split])


def require_link(bits: int, uses: int, link_rate: float, what: str) -> None:
    """Refuse a message that a link does not carry in a block. The rate is for a real sample."""
    room = link_capacity(uses, link_rate)
    if bits > room:
        raise LinkRateError(
            "",
            f": {what} has k = {bits} bits, but link_rate = {link_rate:g} carries {room} in the block's {uses} channel "
            f"uses. Use k = {room} or less, or link_rate = {math.ceil(bits / uses * 1e4) / 1e4:g}.",
        )


def transmit(wiring: Wiring, streams: Sequence[LatticeStream], bits: dict[str, Tensor]) -> Tensor:
    """The sum of the common and the private stream."""
    signals = [stream.encode(wiring, f"{name}_", bits[name]) for name, stream in zip(NAMES, streams, strict=False)]
    if len(signals) == 1:
        return signals[0]
    return wiring.block("superposition", wiring.layers.Superposition(), signals)


@dataclass(frozen=True)
class DiamondSplit:
    """Who forwards what. The strong relay sends the private message and the first `share` common bits.

    Attributes:
        channel: The diamond.
        strong: The strong relay, 0 or 1.
        share: Its common bits. The weak relay sends the others.
        forwarded: The decoded bits that each relay sends.
        spare: The bits that both links have left.
    """

    channel: Channel
    strong: int
    share: int
    forwarded: tuple[int, ...]
    spare: int

    @classmethod
    def of(cls, channel: Channel, codebooks: Sequence[Codebook], reserve: int | None) -> Self:
        """Leave `reserve` bits of each link, or with None as many as can be left. The strong relay goes first."""
        uses = codebooks[0].length
        common = codebooks[0].k
        private = sum(codebook.k for codebook in codebooks[1:])
        links = sample_links(channel)
        strong = max((0, 1), key=lambda relay: (abs(channel.believed_gains[relay]), links[relay], -relay))
        require_link(private, uses, links[strong], "the private message")
        strong_room = link_capacity(uses, links[strong])
        weak_room = link_capacity(uses, links[1 - strong])
        room = strong_room + weak_room
        if common + private > room:
            raise LinkRateError(
                "",
                f": the decoded messages have {common + private} bits, but the two links carry {room} in the "
                f"block's {uses} channel uses. Use k = {room - private} or less, or raise link_rate.",
            )
        most = min(strong_room - private, weak_room, (room - private - common) // 2)
        if reserve is not None and reserve > most:
            left = math.floor(most / uses * 1e4) / 1e4
            raise OptionError(
                "mq_rate", f" = {reserve / uses:.4g} does not fit beside the decoded bits. Use {left:g} or less."
            )
        spare = most if reserve is None else reserve
        share = min(common, strong_room - private - spare)
        forwarded = {strong: private + share, 1 - strong: common - share}
        return cls(channel, strong, share, (forwarded[0], forwarded[1]), spare)

    @property
    def gains(self) -> list[float]:
        """The gain of the weakest relay that must decode each stream."""
        weak = 1 - self.strong
        weakest_reader = weak if self.forwarded[weak] else self.strong
        return [self._gain(weakest_reader), self._gain(self.strong)]

    def relay(
        self, wiring: Wiring, streams: Sequence[LatticeStream], observations: Sequence[Tensor]
    ) -> dict[str, Tensor]:
        """Each relay decodes its own observation, and the receiver joins what they forward."""
        common, *private = streams
        places_of = {self.strong: np.arange(self.share), 1 - self.strong: np.arange(self.share, common.k)}
        shares = []
        decoded = {}
        for relay, places in places_of.items():
            if not self.forwarded[relay]:
                continue
            prefix = f"relay_{relay + 1}_"
            gain = self._gain(relay)
            y, amplitudes = Reading.of(wiring, prefix, observations[relay], wiring.reception.local, relay)
            bits = common.decode(wiring, f"{prefix}common_", y, gain, amplitudes)
            if len(places):
                share = wiring.select(f"{prefix}common_share", bits, places)
                shares.append(wiring.forward(f"{prefix}common_decoder", relay, share, 2))
            if private and relay == self.strong:
                remainder = common.cancel(wiring, f"{prefix}common_", y, bits, gain, amplitudes)
                bits = private[0].decode(wiring, f"{prefix}private_", remainder, amplitudes=amplitudes)
                decoded["private"] = wiring.forward(f"{prefix}private_decoder", relay, bits, 2)
        return {"common": wiring.join("common_message", shares), **decoded}

    def _gain(self, relay: int) -> float:
        return reading_gain(self.channel, self.channel.believed_gains[relay])
