"""Decode-and-forward, the baseline that ignores the noises' correlation."""

from typing import ClassVar

from mqlink.channels import Channel
from mqlink.codes import Code, Uncoded
from mqlink.options import OptionError
from mqlink.schemes.parts.codebooks import Codebook
from mqlink.schemes.parts.decoding_relays import NAMES, DecodingScheme, DiamondSplit, require_link, transmit
from mqlink.schemes.parts.lattice_stream import LatticeStream, spacings_for, stack
from mqlink.schemes.parts.plan import Plan
from mqlink.schemes.parts.reading import Reading, reading_gain
from mqlink.schemes.parts.slots import sample_links
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor


class DF(DecodingScheme):
    """Decode-and-forward: relays decode the message, and send its bits. This makes no use of the noises' correlation.

    The transmitter sends a common message, which the link's `code` protects, and may add a private one:

        X = √((1 − γ) P) X_common + √(γ P) X_private

    On the diamond, both relays can decode the common message, and the stronger one also decodes the private one. On the
    relay channel, the relay decodes and forwards the common message, and the receiver cancels it and decodes the
    private one. A relay with |α| < 1 hears less than the receiver, which then decodes both, as in the paper's rate.
    Under fading each terminal knows its own gain, so no feedback is needed.

    Args:
        points: The number of points of the common message's PAM, a power of two.
        private_code: The code of the private message, which must take as many channel uses as the common one. By
            default there is no private message.
        private_points: The number of points of the private message's PAM, a power of two.
        power_split: The private message's share γ of the power, between 0 and 1. By default it is the share at which
            both messages start to decode at about the same SNR.

    Example:
        >>> from mqlink import codes
        >>> plan = DF().plan(Channel(alpha=2.0, correlation=0.0), codes.LDPC5G(64, 128))
        >>> plan.link_bits  # the relay sends the decoded message
        (64,)
    """

    kind: ClassVar = "df"

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        codebooks = self.codebooks(code or Uncoded(), channel)
        if channel.diamond:
            return self._on_diamond(channel, codebooks)
        return self._on_relay_channel(channel, codebooks)

    def _streams(self, codebooks: list[Codebook], gains: list[float]) -> list[LatticeStream]:
        """The common stream and any private one, for readers of these gains."""
        gains = gains[: len(codebooks)]
        return stack(codebooks, spacings_for(codebooks, self.powers(codebooks, gains)), gains)

    def _on_diamond(self, channel: Channel, codebooks: list[Codebook]) -> Plan:
        split = DiamondSplit.of(channel, codebooks, reserve=0)
        streams = self._streams(codebooks, split.gains)

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            observations = wiring.transmit(transmit(wiring, streams, bits), local_state=True)
            return split.relay(wiring, streams, observations)

        named = dict(zip(NAMES, streams, strict=False))
        return Plan(streams={**named}, uses=codebooks[0].length, link_bits=split.forwarded, wire=wire)

    def _on_relay_channel(self, channel: Channel, codebooks: list[Codebook]) -> Plan:
        if len(channel.gains) > 1:
            raise OptionError(
                "kind", f" = 'df' takes one relay, and alpha lists {len(channel.gains)}. Keep the strongest."
            )
        uses = codebooks[0].length
        relay_gain = reading_gain(channel, channel.believed_gains[0])
        is_relayed = abs(relay_gain) >= 1 - 1e-12  # a complex gain of size 1 may round below it
        relayed_bits = codebooks[0].k if is_relayed else 0
        require_link(relayed_bits, uses, sample_links(channel)[0], "the relayed message")
        streams = self._streams(codebooks, [relay_gain if is_relayed else 1.0, 1.0])
        common, *private = streams

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            observations = wiring.transmit(transmit(wiring, streams, bits), local_state=True)
            states = wiring.reception.local
            if private or not is_relayed:
                y, amplitudes = Reading.of(wiring, "", observations[0], states, terminal=0)
            if is_relayed:
                overheard = Reading.of(wiring, "relay_", observations[1], states, terminal=1)
                at_relay = common.decode(wiring, "relay_", overheard.y, amplitudes=overheard.amplitudes)
                decoded = {"common": wiring.forward("relay_decoder", 0, at_relay, 2)}
            else:
                decoded = {"common": common.decode(wiring, "common_", y, amplitudes=amplitudes)}
            if private:
                remainder = common.cancel(wiring, "common_", y, decoded["common"], 1.0, amplitudes)
                decoded["private"] = private[0].decode(wiring, "private_", remainder, amplitudes=amplitudes)
            return decoded

        named = dict(zip(NAMES, streams, strict=False))
        return Plan(streams={**named}, uses=uses, link_bits=(relayed_bits,), wire=wire)
