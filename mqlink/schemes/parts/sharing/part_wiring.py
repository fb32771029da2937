"""The wiring of a time-shared block. Each part is wired as if it were alone, and all go through one channel."""

import copy
import enum
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mqlink.schemes.parts.plan import as_schemes_see_it
from mqlink.schemes.parts.reception import Reception
from mqlink.schemes.parts.sharing.schedule import Placed
from mqlink.schemes.parts.slots import samples_together
from mqlink.schemes.parts.wiring import Piece, Wiring
from mqlink.tensors import Tensor

if TYPE_CHECKING:
    from keras.layers import Layer

Bits = dict[str, Tensor]


class WiredPart(NamedTuple):
    """A part of the block, ready to be wired.

    Attributes:
        name: The start of its blocks' names.
        placed: Its plan.
        boost_db: Its power over the block's mean power.
        bits: Its streams' bits, by the names in its plan.
    """

    name: str
    placed: Placed
    boost_db: float
    bits: Bits


class _Needs(enum.Enum):
    """The channel state that a part needs."""

    PAIRS = enum.auto()
    LOCAL = enum.auto()  # that of pairs, and each terminal's own
    ARRAY = enum.auto()


class PartWiring(Wiring):
    """A part's view of the block's wiring: its own names, its own SNR, and its own stretch of every signal.

    Args:
        whole: The block's wiring.
        part: The part.
        send: It takes the part's signal and the channel state that it needs. It returns once the whole block has
            gone through the channel, with the place of the part's first sample.
    """

    def __init__(self, whole: Wiring, part: WiredPart, send: Callable[[Tensor, _Needs], int]) -> None:
        # Layers that are not blocks need the names of all enclosing parts too.
        self._layer_prefix: str = f"{whole._layer_prefix if isinstance(whole, PartWiring) else ''}{part.name}_"
        snr_db = whole.snr_db
        if part.boost_db:
            snr_db = whole.layers.Boost(part.boost_db, name=f"{self._layer_prefix}snr_db")(snr_db)
        super().__init__(as_schemes_see_it(part.placed.channel), snr_db, None, False, {}, pilot_power=whole.pilot_power)
        self._whole = whole
        self._name = part.name
        self._send = send
        self._places = np.arange(0)
        self._cuts = 0

    @property
    def names(self) -> list[str]:
        return self._whole.names

    @property
    def own(self) -> dict[str, Layer]:
        return self._whole.own

    @property
    def pieces(self) -> list[Piece]:
        return self._whole.pieces

    def replaced(self, name: str) -> bool:
        return self._whole.replaced(self._full(name))

    def block(self, name: str, layer: Layer, inputs: Tensor | Sequence[Tensor]) -> Any:
        return self._whole.block(self._full(name), layer, inputs)

    def own_block(self, name: str, layer: Layer, inputs: Tensor | Sequence[Tensor], *shapes: Sequence[int]) -> Any:
        return self._whole.own_block(self._full(name), layer, inputs, *shapes)

    def seed(self) -> int | None:
        return self._whole.seed()

    def forward(self, name: str, relay: int, values: Tensor, levels: int, one_hot: bool = False) -> Tensor:
        return self._whole.forward(self._full(name), relay, values, levels, one_hot)

    def transmit(self, x: Tensor, only: complex | None = None, local_state: bool = False) -> list[Tensor]:
        if self.channel.is_array:
            return self.transmit_to_all(x)
        listens_alone = only is not None
        if listens_alone and (self.channel.diamond or only != self.channel.path_gains()[0]):
            raise ValueError(f"The part {self._name!r} puts a receiver in a relay's place, which a block cannot share.")
        observations = self._observations(x, _Needs.LOCAL if local_state or listens_alone else _Needs.PAIRS)
        whole = self._whole.reception
        local = [self._cut_state(state) for state in whole.local]
        if listens_alone:
            reception = Reception(observations[:1], True, whole.gains[:1], known=local[:1], alone=0)
        else:
            known = [self._cut_state(state) for state in whole.known]
            reception = Reception(observations, whole.has_direct_path, whole.gains, known, local if local_state else ())
        self._record.reception = reception
        return list(reception.observations)

    def transmit_to_all(self, x: Tensor, listeners: Sequence[int] | None = None) -> list[Tensor]:
        observations = self._observations(x, _Needs.ARRAY)
        whole = self._whole.reception
        first_use = whole.first_use + int(self._places[0]) // self.channel.dimensions
        self._record.reception = copy.replace(whole, observations=observations, first_use=first_use)
        return observations

    def _observations(self, x: Tensor, needs: _Needs) -> list[Tensor]:
        self.taps["x"] = x
        start = self._send(x, needs)
        width = samples_together(self.channel)
        self._places = start + np.arange(math.ceil(x.shape[-1] / width) * width)
        return [self._cut("observation", y) for y in self._whole.reception.observations]

    def leverage(self, relay: int) -> Tensor:
        if relay not in self.told:
            self.told[relay] = self._cut("told", self._whole.leverage(relay))
        return self.told[relay]

    def _full(self, name: str) -> str:
        return f"{self._name}_{name}"

    def _cut_state(self, state: Sequence[Tensor]) -> list[Tensor]:
        return [self._cut(name, values) for name, values in zip(("gain", "leverage", "noise"), state, strict=True)]

    def _cut(self, name: str, values: Tensor) -> Tensor:
        """The part's stretch of a tensor that has a value for each sample, for each use, or one for the whole block."""
        if values.shape[-1] == 1:
            return values
        samples_a_value = self._whole.reception.samples // values.shape[-1]
        places = self._places[::samples_a_value] // samples_a_value
        self._cuts += 1
        return self.layers.Select(places, name=f"{self._layer_prefix}{name}_share_{self._cuts}")(values)


def wire_in_turn(wiring: Wiring, parts: Sequence[WiredPart], dimensions: int) -> list[Bits]:
    """Wire the parts one after another in a block, and return each one's decoded bits.

    A part's `wire` sends its signal and reads the channel's outputs in one call, but the channel needs the signals of
    all parts at once. So when a part sends, the next part is wired, and the last part's signal completes the block.

    Args:
        wiring: The block's wiring.
        parts: The parts, in the order in which they are sent.
        dimensions: The real samples in a channel use. Each part starts with a whole use.
    """
    from mqlink.layers.core.backend import keras

    signals: list[Tensor] = []
    needed: set[_Needs] = set()
    decoded: dict[int, Bits] = {}
    taps: dict[int, Bits] = {}

    def wire_from(index: int) -> None:
        if index == len(parts):
            _transmit(wiring, wiring.join("time_sharing", signals), needed)
            return

        def send(x: Tensor, needs: _Needs) -> int:
            if len(signals) != index:
                raise ValueError(f"The part {parts[index].name!r} calls wiring.transmit twice. Send one signal.")
            start = sum(signal.shape[-1] for signal in signals)
            if x.dtype != "float64":
                x = keras.ops.cast(x, "float64")
            if x.shape[-1] % dimensions:
                x = keras.ops.pad(x, [[0, 0], [0, 1]])
            signals.append(x)
            needed.add(needs)
            wire_from(index + 1)
            return start

        own = PartWiring(wiring, parts[index], send)
        decoded[index] = parts[index].placed.plan.wire(own, parts[index].bits)
        taps[index] = own.taps
        if len(signals) == index:
            raise ValueError(f"The part {parts[index].name!r} cannot share a block. Wire it with wiring.transmit.")

    wire_from(0)
    _join_taps(wiring, [taps[index] for index in range(len(parts))])
    return [decoded[index] for index in range(len(parts))]


def _transmit(wiring: Wiring, x: Tensor, needed: set[_Needs]) -> None:
    if needed == {_Needs.ARRAY}:
        wiring.transmit_to_all(x)
    elif _Needs.ARRAY in needed:
        raise ValueError(
            "Some parts of this block call wiring.transmit_to_all, and others wiring.transmit. Use the same in all."
        )
    else:
        wiring.transmit(x, local_state=_Needs.LOCAL in needed)


def _join_taps(wiring: Wiring, taps: Sequence[Bits]) -> None:
    """Expose the parts' codewords and LLRs in a row if all have them, and the sum of any losses of their own."""
    if all("codeword" in own and "llr" in own for own in taps):
        wiring.taps["codeword"] = wiring.join("codewords", [own["codeword"] for own in taps])
        wiring.taps["llr"] = wiring.join("llrs", [own["llr"] for own in taps])
    losses = [own["loss"] for own in taps if "loss" in own]
    if losses:
        wiring.taps["loss"] = sum(losses[1:], start=losses[0])
