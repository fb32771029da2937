"""A scheme made of the user's own transmitter, relays and receiver."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, cast

import numpy as np
from pydantic import Field, PlainValidator

from mqlink.channels import Channel
from mqlink.codes import Code, Uncoded
from mqlink.options import OptionError
from mqlink.options.base import unless_saved
from mqlink.options.values import Number, to_count
from mqlink.schemes.parts.interleaving import scattered
from mqlink.schemes.parts.plan import Duty, Plan, Scheme, as_schemes_see_it
from mqlink.schemes.parts.service import has_feedback
from mqlink.schemes.parts.slots import MOST_USES, LinkRateError, link_capacity, sample_links
from mqlink.schemes.parts.stream import PlainStream, Stream
from mqlink.schemes.parts.wiring import BlockShapeError, Wiring
from mqlink.tensors import Shape, Tensor
from mqlink.theory.induced.setup import MOST_LEVELS

if TYPE_CHECKING:
    from keras.layers import Layer
else:
    Layer = object


_BYTES_FOR_EACH_USE = 300  # room for a hidden layer or two


def _to_layer(value: object) -> Layer:
    from mqlink.layers.core.backend import keras
    from mqlink.layers.core.serializing import deserialize
    from mqlink.layers.core.sionna_block import as_layer

    layer = as_layer(deserialize(value))
    if not isinstance(layer, keras.layers.Layer):
        raise ValueError(
            "give an instance of a Keras layer or of a Sionna block; wrap a function in keras.layers.Lambda"
        )
    return layer


def _to_layers(value: object) -> Layer | tuple[Layer, ...] | None:
    if value is None:
        return None
    return tuple(map(_to_layer, value)) if isinstance(value, list | tuple) else _to_layer(value)


def _to_levels(value: object) -> int | tuple[int, ...]:
    levels = tuple(map(to_count, value if isinstance(value, list | tuple) else [value]))
    if not levels or not 1 <= min(levels) <= max(levels) <= MOST_LEVELS:
        raise ValueError(f"give whole numbers from 1 to {MOST_LEVELS}")
    return levels if isinstance(value, list | tuple) else levels[0]


class Custom(Scheme):
    """A scheme made of your own transmitter, relays and receiver, each a Keras layer.

    Each layer gets a list of tensors that ends with `snr_db`, of shape `[batch]`. Signals are real, `[batch, samples]`,
    and each sample has noise of variance 1. On complex baseband a channel use is two samples, I and then Q.

    A `Mapper` of Sionna's can be the whole transmitter, and a `Demapper` the whole receiver of a link without a relay.
    Each channel use then carries one symbol, and the scheme supplies the amplitude, the gain and the noise variance.

    Args:
        transmitter: From `[codeword, snr_db]` to x, whose samples have the mean power 10 ** (snr_db / 10) / duty.
        relay: From `[observation, snr_db]` to one whole number below `levels` for each sample. One layer serves every
            relay, and a list gives one for each. With None, no relay takes part.
        receiver: From `[y, v, ..., snr_db]`, with one v for each relay, to the codeword's LLRs, log P(1) / P(0). On the
            diamond there is no y. Where gains fade or are complex, `gain, leverage, noise` come before `snr_db`: for
            each relay, or once on the diamond and without a relay. On an array, with a `direct` or with a number for
            `pilot_bits`, there is a y for each of the receiver's antennas, and the state is `gains, covariance`, as
            `layers.ArrayChannel` gives them.
        levels: How many values a relay can send for each sample, or a list with one count for each relay.
        bits_per_use: The code bits in each real sample: 1 for BPSK and for QPSK, and 2 for 4-PAM and for 16-QAM. A
            last, partial use is filled with repeated bits. A mapper or a demapper of Sionna's sets this by itself.
        duty: The share of channel uses that are active, above 0 and at most 1. The layers see only those.
        feedback: Under fading, whether a relay is told its leverage, and so gets `[observation, leverage, snr_db]`.
            A relay always gets the leverage of fixed, complex gains.

    Example:
        >>> from mqlink import layers
        >>> setup = layers.MQSetup(alpha=-1.0, correlation=0.99)
        >>> own = Custom(
        ...     transmitter=layers.PAMMapper(setup), relay=layers.MQRelay(setup), receiver=layers.MQReceiver(setup)
        ... )
        >>> own.plan(Channel(alpha=-1.0, correlation=0.99), None).link_bits
        (1024,)
    """

    kind: ClassVar = "custom"

    transmitter: Annotated[Layer, PlainValidator(_to_layer)]
    relay: Annotated[Layer | Sequence[Layer] | None, PlainValidator(_to_layers)]
    receiver: Annotated[Layer, PlainValidator(_to_layer)]
    levels: Annotated[int | Sequence[int], PlainValidator(_to_levels)] = 2
    bits_per_use: Annotated[Number, Field(ge=0.001, le=64)] = 1.0
    duty: Duty = 1.0
    feedback: bool = True

    def to_table(self) -> dict[str, Any]:
        from mqlink.layers.core.serializing import serialize

        relay = list(map(serialize, self.relay)) if isinstance(self.relay, tuple) else serialize(self.relay)
        terminals = {"transmitter": serialize(self.transmitter), "relay": relay, "receiver": serialize(self.receiver)}
        return super().to_table() | terminals

    @property
    def is_own(self) -> bool:
        return True

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        return self._plan(channel, code, channel.dimensions)

    def plan_on(self, channel: Channel, code: Code | None) -> Plan:
        if self.relay is not None and not channel.varies:
            for key, value in channel.changed().items():
                if key.startswith("assumed_"):
                    with unless_saved():
                        raise OptionError(
                            "kind",
                            f" = 'custom' ignores {key} = {value}: with fixed, real gains its layers get no channel "
                            f"state. Remove {key}, and pass the assumed value to your layers' constructors.",
                        )
        # A scheme sees fixed, real gains on complex baseband as a real channel, but a QAM symbol needs both I and Q.
        return self._plan(as_schemes_see_it(channel), code, channel.dimensions)

    def _plan(self, channel: Channel, code: Code | None, dimensions: int) -> Plan:
        """Lay out a block, for a link whose channel uses have this many real samples."""
        outer = code or Uncoded()
        bits_per_sample = Fraction(self.bits_per_use).limit_denominator(1000)
        group = bits_per_sample.numerator * channel.dimensions  # the fewest bits that fill whole channel uses
        symbol_bits = self._bits_in_sionnas_symbol(dimensions)
        if symbol_bits is not None:
            bits_per_sample = Fraction(symbol_bits, dimensions)
            group = symbol_bits
        carried = math.ceil(outer.n / group) * group
        active = int(carried / bits_per_sample)
        places = scattered(np.arange(carried)) if channel.fades else np.arange(carried)
        relays, levels = self._relays(channel)
        has_array_state = channel.has_direct_gain or isinstance(channel.pilot_bits, int)
        feedback = bool(relays) and not has_array_state and has_feedback(self.feedback, channel)
        uses, link_bits = self._block_length(channel, active, levels)

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            transmitter, receiver = self._terminals(dimensions, active, carried)
            codeword = wiring.encode("", outer, bits["message"])
            wiring.taps["codeword"] = codeword
            padded = wiring.select("padding", codeword, np.argsort(places) % outer.n)
            try:
                x = wiring.own_block("transmitter", transmitter, [padded, wiring.snr_db], [active])
            except BlockShapeError as error:
                raise ValueError(f"{error} {self._advice_on_length(error.received, carried, dimensions)}") from None
            if has_array_state:
                wiring.transmit_to_all(x)
            else:
                wiring.transmit(x, only=None if relays else 1.0)
            reception = wiring.reception
            seen = reception.all_heard
            for index, relay in enumerate(relays):
                name = "relay" if len(relays) == 1 else f"relay_{index + 1}"
                told = [wiring.leverage(index)] if feedback else []
                sent = wiring.own_block(name, relay, [reception.overheard[index], *told, wiring.snr_db], [active])
                seen.append(wiring.forward(name, index, sent, levels[index]))
            inputs = [*seen, *reception.receiver_state, wiring.snr_db]
            llr = wiring.own_block("receiver", receiver, inputs, [carried])
            llr = wiring.select("unpadding", llr, places[: outer.n])
            wiring.taps["llr"] = llr
            return {"message": wiring.decode("", outer, llr)}

        streams: dict[str, Stream] = {"message": PlainStream(outer, _BYTES_FOR_EACH_USE * active)}
        return Plan(streams=streams, uses=uses, link_bits=link_bits, wire=wire, idle=uses - active, feedback=feedback)

    def _relays(self, channel: Channel) -> tuple[Sequence[Layer], Sequence[int]]:
        """Return the layers of the relays that take part, and the levels that each of the channel's relays sends."""
        if self.relay is not None and not channel.gains:
            raise OptionError("relay", " has no effect, since the channel has none. Give None.")
        if self.relay is not None:
            return _for_each_relay("relay", self.relay, channel), _for_each_relay("levels", self.levels, channel)
        if channel.diamond:
            raise OptionError("relay", " = None: the diamond's receiver hears only its relays. Give a layer.")
        for key in ("levels", "feedback"):
            if key in self.changed():
                raise OptionError(key, " has no effect with relay = None. Remove it.")
        return [], [1] * len(channel.gains)

    def _bits_in_sionnas_symbol(self, dimensions: int) -> int | None:
        """Return the bits in each symbol if a terminal is a block of Sionna's, after checking that the block fits."""
        from mqlink.layers.core.sionna_block import SionnaBlock
        from mqlink.layers.core.sionna_terminals import are_same_points, demapper_points, mapper_points

        constellations = []
        if isinstance(self.transmitter, SionnaBlock):
            constellations.append(mapper_points(self.transmitter, dimensions))
        if isinstance(self.receiver, SionnaBlock):
            constellations.append(demapper_points(self.receiver, dimensions))
            if self.relay is not None:
                raise OptionError(
                    "receiver",
                    " is Sionna's demapper, which reads only Y and would ignore the relay. Give relay=None, or call "
                    "the demapper from a receiver of your own that uses the relay's integers.",
                )
        if not constellations:
            return None
        if not are_same_points(constellations[0], constellations[-1]):
            raise OptionError("receiver", " expects other points than the transmitter sends. Give both the same ones.")
        symbol_bits = round(math.log2(len(constellations[0])))
        if "bits_per_use" in self.changed() and self.bits_per_use != symbol_bits / dimensions:
            raise OptionError(
                "bits_per_use",
                f" = {self.bits_per_use:g} counts the bits in each real sample, and Sionna's constellation has "
                f"{symbol_bits / dimensions:g}. Remove it, since the constellation sets it.",
            )
        return symbol_bits

    def _terminals(self, dimensions: int, samples: int, bits: int) -> tuple[Layer, Layer]:
        """Return the transmitter and the receiver, with the scaling that a block of Sionna's needs around it."""
        from mqlink.layers.core.sionna_block import SionnaBlock
        from mqlink.layers.core.sionna_terminals import DemapperReceiver, MapperTransmitter

        transmitter = self.transmitter
        if isinstance(transmitter, SionnaBlock):
            transmitter = MapperTransmitter(transmitter, dimensions, self.duty, samples, name="transmitter")
        receiver = self.receiver
        if isinstance(receiver, SionnaBlock):
            receiver = DemapperReceiver(receiver, dimensions, self.duty, bits, name="receiver")
        return transmitter, receiver

    def _advice_on_length(self, received: Sequence[Shape], bits: int, dimensions: int) -> str:
        """Say how to mend a transmitter that made outputs of these shapes from so many bits."""
        advice = f"bits_per_use = {self.bits_per_use:g} counts the code bits in each real sample."
        if dimensions == 2:
            advice += (
                " A complex use is two samples, as layers.signal_to_pairs gives them, so QPSK has bits_per_use = 1"
                " and 16-QAM has 2."
            )
        match received:
            case [(int(length),)] if length > 0:
                advice += (
                    f" If the {length} values that your transmitter makes of {bits} bits are real samples, give"
                    f" bits_per_use = {bits / length:.4g}."
                )
        return advice

    def _block_length(self, channel: Channel, active: int, all_levels: Sequence[int]) -> tuple[int, tuple[int, ...]]:
        """The real samples, and each relay's bits. Rounding its bits up may take one more sample."""
        uses = math.ceil(active / self.duty * (1 - 1e-9))
        link_bits = []
        for levels, link in zip(all_levels, sample_links(channel), strict=True):
            need = math.log2(levels) * self.duty
            if need > link * (1 + 1e-9):
                raise LinkRateError(
                    "levels",
                    f" = {levels} needs {need:.4g} bits a channel use, but link_rate = {link:g}. Use levels = "
                    f"{math.floor(2 ** (link / self.duty))}, a lower duty, or link_rate = "
                    f"{math.ceil(need * 1e4) / 1e4:g}.",
                )
            bits = math.ceil(active * math.log2(levels) - 1e-7)
            if link_capacity(uses, link) < bits:
                uses = math.ceil(bits / link)
            link_bits.append(bits)
        if uses > MOST_USES:
            raise ValueError(f"a block would take {uses:,} channel uses, over {MOST_USES:,}. Shorten the code.")
        return uses, tuple(link_bits)


def _for_each_relay[T](key: str, value: T | Sequence[T], channel: Channel) -> Sequence[T]:
    """An option that is given once for all relays, or as a tuple with an entry for each."""
    relays = len(channel.gains)
    if not isinstance(value, tuple):
        return [cast(T, value)] * relays
    if len(value) != relays:
        raise OptionError(key, f" lists {len(value)}, for {relays} relay(s). Give one for all, or one for each.")
    return value
