"""A link's diagram, cut where its terminals meet, so that each runs alone between a radio's samples."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from mqlink.channels import Channel
from mqlink.layers.core.backend import tf
from mqlink.layers.core.block import as_real, as_tensor, resized
from mqlink.layers.core.checks import Forwarded
from mqlink.links import baseband, rules
from mqlink.links.baseband import Signal
from mqlink.links.graphs import evaluate, follows_from
from mqlink.links.isolation import Side
from mqlink.options import OptionError
from mqlink.options.identity import describe
from mqlink.schemes.parts import Plan, Wiring
from mqlink.schemes.parts.wiring import Piece
from mqlink.tensors import Tensor


class _Given(NamedTuple):
    """A caller's value for a symbolic tensor of the diagram, with its name for messages."""

    name: str
    symbol: Tensor
    value: Signal


class Terminals:
    """The transmitter, the relays and the receiver of a wired scheme. They call the diagram's own layers.

    Args:
        plan: The scheme's plan.
        wiring: The wiring, once the plan has wired it.
        bits: The diagram's message input.
        decoded: Its decoded bits.
        channel: The link's channel, if that is complex and the wiring's is its real half.
    """

    def __init__(
        self, plan: Plan, wiring: Wiring, bits: Tensor, decoded: Tensor, channel: Channel | None = None
    ) -> None:
        self.wiring = wiring
        self._plan = plan
        self._bits = bits
        self._decoded = decoded
        self._channel = channel or wiring.channel
        self._bypass = None
        if not wiring.equivalent:
            rules.enforce(plan, wiring, decoded)
            self._bypass = rules.find_bypass(plan, wiring, decoded)

    def require_constrained(self, is_own: bool) -> None:
        """Raise OptionError if the wiring bypasses or exceeds a relay link. `is_own` is that of the scheme."""
        violation = self._bypass or rules.find_excess_link_use(self._plan, self.wiring, is_own)
        if violation is not None:
            raise OptionError("", f"{violation} {rules.UNCONSTRAINED_HINT}")

    def transmit(self, bits: Signal, snr_db: Signal, training: bool) -> Tensor:
        """As `Link.transmit`."""
        (x,) = self._run([self.wiring.taps["x"]], [_Given("bits", self._bits, bits)], snr_db, training)
        return baseband.to_radio(self._channel, x)

    def relay(
        self,
        observation: Signal,
        snr_db: Signal,
        index: int,
        training: bool,
        leverage: Signal | None = None,
        gain: Signal | None = None,
    ) -> Tensor:
        """As `Link.relay`."""
        relays = len(self._plan.link_bits)
        if not isinstance(index, int | np.integer) or index not in range(relays):
            raise ValueError(f"index = {index!r}: this link's relays are numbered from 0 to {relays - 1}.")
        self._require_declared()
        pieces = self._pieces_of(index)
        if not pieces:
            return tf.zeros(tf.shape(as_tensor(observation)), tf.int32)[..., :0]

        symbol = self.wiring.reception.overheard[index]
        samples = baseband.from_radio(self._channel, observation, symbol.shape[-1])
        shape = (*np.shape(samples)[:-1], symbol.shape[-1]) if self.wiring.known else ()
        given = [
            _Given("the relay's observation", symbol, samples),
            *self._feedback(index, leverage, shape),
            *self._own_state(index, gain, shape),
        ]
        outputs = self._run([piece.values for piece in pieces], given, snr_db, training)
        dtype = tf.float32 if training else tf.int32  # a float carries gradients, which only training needs
        integers = [
            tf.cast(tf.argmax(output, -1) if piece.one_hot else output, dtype)
            for piece, output in zip(pieces, outputs, strict=True)
        ]
        return tf.concat(integers, axis=-1)

    def receive(
        self,
        y: Signal | Sequence[Signal] | None,
        sent: Sequence[Signal | None],
        snr_db: Signal,
        training: bool,
        gains: Sequence[Signal] | None = None,
        covariance: Signal | None = None,
    ) -> Tensor:
        """As `Link.receive`."""
        heard = self.wiring.reception.all_heard
        if y is None and heard:
            raise ValueError("y is missing. Give the receiver's observation.")
        if y is not None and not heard:
            raise ValueError("y is given. The diamond has no y, so give None.")
        relays = len(self._plan.link_bits)
        if not isinstance(sent, list | tuple) or (len(sent) != relays and self.wiring.pieces):
            raise ValueError(f"Expected a list of {relays} arrays, one with each relay's integers.")

        given = []
        if len(heard) > 1 and not (isinstance(y, list | tuple) and len(y) == len(heard)):
            raise ValueError(
                f"Expected y to be a list of {len(heard)} arrays, one for each of the receiver's antennas."
            )
        observations = cast(Sequence[Signal], y if len(heard) > 1 else [y])
        for symbol, observation in zip(heard, observations, strict=False):
            given.append(_Given("y", symbol, baseband.from_radio(self._channel, observation, symbol.shape[-1])))
        for index, integers in enumerate(sent):
            given += self._received(index, integers, training)
        if given and self.wiring.reception.array:
            given += self._array_state(gains, covariance, given[0].value)
        elif covariance is not None:
            raise ValueError(
                "covariance is given, but this link's receiver does not combine all terminals. Leave it out."
            )
        elif given:
            given += self._receiver_state(gains, given[0].value)
        return self._run([self._decoded], given, snr_db, training)[0]

    def sides(self) -> list[Side]:
        """The transmitter, each relay and the receiver, if the wiring tells them apart."""
        wiring = self.wiring
        if "x" not in wiring.taps and not wiring.equivalent:
            return []
        if wiring.equivalent:  # only the code can be a user's there
            encoder = Side("transmitter", [self._bits], [wiring.taps["codeword"]])
            return [encoder, Side("receiver", [wiring.taps["llr"]], [self._decoded])]

        sides = [Side("transmitter", [self._bits], [wiring.taps["x"]])]
        for index in sorted({piece.relay for piece in wiring.pieces}):
            pieces = self._pieces_of(index)
            inputs = rules.relay_inputs(self._plan, wiring, index)
            sides.append(Side(f"relay {pieces[0].name!r}", inputs, [piece.values for piece in pieces]))
        inputs = rules.receiver_inputs(wiring)
        outputs = [self._decoded]
        if "llr" in wiring.taps and follows_from([wiring.taps["llr"]], [*inputs, wiring.snr_db]):
            outputs.append(wiring.taps["llr"])
        return [*sides, Side("receiver", inputs, outputs)]

    def own_channel(self) -> Side | None:
        """The channel, if a user's layer has taken its place."""
        if not self.wiring.replaced("channel"):
            return None
        return Side("channel", [self.wiring.taps["x"]], self.wiring.reception.observations)

    def _pieces_of(self, relay: int) -> list[Piece]:
        return [piece for piece in self.wiring.pieces if piece.relay == relay]

    def _feedback(self, relay: int, leverage: Signal | None, shape: Sequence[int]) -> list[_Given]:
        if self._plan.feedback and relay in self.wiring.told:
            samples = baseband.leverage_samples(self._channel, relay, leverage, shape)
            return [_Given("leverage", self.wiring.told[relay], samples)]
        if leverage is not None:
            raise ValueError("leverage is given, but this relay is told none. Leave it out.")
        return []

    def _own_state(self, relay: int, gain: Signal | None, shape: Sequence[int]) -> list[_Given]:
        symbols = self.wiring.reception.relay_state(relay)
        others = [self.wiring.reception.overheard[relay], self.wiring.told.get(relay), self.wiring.snr_db]
        if follows_from([piece.values for piece in self._pieces_of(relay)], others):
            if gain is not None:
                raise ValueError("gain is given, but this relay uses none. Leave it out.")
            return []
        if gain is None and self._channel.fades:
            raise ValueError("This relay decodes, and needs its own gain in each use. Give gain.")
        if gain is None:
            gain = self._channel.believed_gains[relay]
        arrays = baseband.state_arrays(self._channel, [gain], shape)
        return [_Given("gain", symbol, array) for symbol, array in zip(symbols, arrays, strict=True)]

    def _received(self, relay: int, integers: Signal | None, training: bool) -> list[_Given]:
        """A relay's integers, checked and split into the pieces that it sent."""
        pieces = self._pieces_of(relay)
        if not pieces:
            return []
        name = f"relay {relay}'s integers"
        if integers is None:
            raise ValueError(f"Expected {name}, received None. Get them from link.relay.")
        integers = as_real(integers, name)
        counts = [piece.count for piece in pieces]
        resized(tuple(integers.shape), sum(counts), 0)  # which checks their number
        given = []
        for piece, part in zip(pieces, tf.split(integers, counts, axis=-1), strict=True):
            part = Forwarded(piece.name, piece.levels)(part, training=training)
            if piece.one_hot:
                part = tf.one_hot(tf.cast(part, tf.int32), piece.levels)
            given.append(_Given(name, piece.received, part))
        return given

    def _receiver_state(self, gains: Sequence[Signal] | None, any_input: Signal) -> list[_Given]:
        reception = self.wiring.reception
        symbols = reception.receiver_state
        if not symbols:
            if gains is not None:
                raise ValueError("gains are given, but this link's are fixed and real. Leave them out.")
            return []
        if follows_from([self._decoded], [*(piece.received for piece in self.wiring.pieces), self.wiring.snr_db]):
            return []  # it only passes on what relays have decoded
        gains = baseband.all_gains(self._channel, gains)
        if reception.alone is not None:
            gains = [gains[reception.alone]]
        shape = (*np.shape(any_input)[:-1], reception.samples)
        arrays = baseband.state_arrays(self._channel, gains, shape)
        if len(symbols) > len(arrays):  # it also has its own gain by itself
            arrays += baseband.state_arrays(self._channel, gains[:1], shape)
        return [_Given("a gain", symbol, array) for symbol, array in zip(symbols, arrays, strict=True)]

    def _array_state(
        self, gains: Sequence[Signal] | None, covariance: Signal | None, any_input: Signal
    ) -> list[_Given]:
        reception = self.wiring.reception
        channel = self.wiring.channel
        shape = (*np.shape(any_input)[:-1], reception.samples // channel.dimensions)
        arrays = baseband.array_state(channel, baseband.all_gains(channel, gains), covariance, shape)
        return [_Given(*fields) for fields in zip(("a gain", "covariance"), reception.array, arrays, strict=False)]

    def _require_declared(self) -> None:
        if self._bypass is not None:
            raise ValueError(f"This scheme's terminals cannot run apart. {self._bypass}")

    def _run(self, outputs: Sequence[Tensor], given: Sequence[_Given], snr_db: Signal, training: bool) -> list[Tensor]:
        """`outputs`, from the given values. Those may have any leading axes, as long as they agree."""
        self._require_declared()
        values: dict[int, Tensor] = {}
        lead = None
        for name, symbol, signal in given:
            value = tf.cast(as_real(signal, name), symbol.dtype)
            tail = tuple(symbol.shape[1:])
            own_lead = value.shape[: -len(tail)]
            if not value.shape[-len(tail) :].is_compatible_with(tail) or not own_lead.is_compatible_with(lead):
                blocks = "..." if lead is None else str(list(lead))[1:-1]
                raise ValueError(f"Expected {name} to have shape [{blocks}, {tail[0]}], received {value.shape}.")
            lead = own_lead
            dynamic_lead = tf.shape(value)[: -len(tail)]
            values[id(symbol)] = tf.reshape(value, [-1, *tail])
        values[id(self.wiring.snr_db)] = per_block(snr_db, next(iter(values.values())))
        values = evaluate(outputs, values, training)
        return [with_lead(values[id(output)], dynamic_lead) for output in outputs]


def per_block(snr_db: Signal, rows: Tensor) -> Tensor:
    """One SNR, or one for each block in any shape, as float64 `[rows]`."""
    flat = tf.reshape(tf.cast(as_real(snr_db, "snr_db"), tf.float64), [-1])
    if tf.executing_eagerly() and len(flat) not in (1, len(rows)):
        raise ValueError(f"Expected snr_db to be a scalar or have shape [{len(rows)}], received {flat.shape}.")
    return tf.broadcast_to(flat, tf.shape(rows)[:1])


def with_lead(rows: Tensor, lead: Tensor) -> Tensor:
    """`[rows, ...]` with its first axis unfolded to the shape `lead`."""
    return tf.reshape(rows, tf.concat([lead, tf.shape(rows)[1:]], axis=0))


describe.register(Terminals, lambda *_: "terminals")  # the diagram says it all
