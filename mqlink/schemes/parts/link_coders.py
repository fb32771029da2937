"""Link coders: from a relay's integers to the bits on its link, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.options import OptionError
from mqlink.options.values import to_word
from mqlink.quantization.relays import Roles
from mqlink.schemes.parts.slots import Segment, samples_together
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor

_MOST_PLANES = 8


def _to_planes(value: object) -> tuple[Code | None, ...]:
    if not isinstance(value, list | tuple) or len(value) > _MOST_PLANES:
        raise ValueError(f'give a list of up to {_MOST_PLANES} codes or "whole", as mqlink design --length writes')
    return tuple(None if code is None or to_word(code) == "whole" else Code.from_table(code) for code in value)


PlaneCodes = Annotated[tuple[Code | None, ...], PlainValidator(_to_planes)]


def with_whole_planes(planes: PlaneCodes, channel: Channel) -> tuple[list[str], Channel]:
    """As many planes without any code, and the channel with links that carry them."""
    return ["whole"] * len(planes), channel.replace(link_rate=len(planes) * channel.dimensions)


@dataclass(frozen=True)
class LinkCoder:
    """The plain link coder, which packs the integers into bits as they are. Other link coders derive from it.

    Its methods name a relay by its `side`, which is 1 for the diamond's second relay and otherwise 0.

    Example:
        >>> from mqlink.layers import Radix
        >>> LinkCoder().link_bits(Segment(relay=0, levels=3, message=Radix(2, 5)), side=0)
        8
    """

    @property
    def syndrome_rates(self) -> tuple[float | None, ...]:
        """Each bit plane's syndrome bits a sample, or None if it is sent whole. A plain coder has no planes."""
        return ()

    @property
    def leader_rates(self) -> tuple[float | None, ...]:
        """As `syndrome_rates`, for the diamond's relay that is compressed alone, if there is one."""
        return ()

    @property
    def difference_only(self) -> bool:
        """Whether the diamond's receiver recovers only the difference of the relays' integers."""
        return False

    @property
    def has_codes(self) -> bool:
        """Whether some plane is sent as a syndrome."""
        return any(rate is not None for rate in (*self.syndrome_rates, *self.leader_rates))

    @property
    def levels(self) -> int:
        """The number of integers that its planes hold, if it has planes."""
        return 2 ** max(len(self.syndrome_rates), len(self.leader_rates))

    @property
    def code_length(self) -> int:
        """The samples in one codeword of a plane."""
        return 1

    def stretches(self, channel: Channel, samples: int) -> dict[Roles | None, int]:
        """The length of each run of a block's samples in which the relays keep their roles, if it has planes."""
        return {None: samples}

    @property
    def footprint(self) -> int:
        """Roughly the bytes that its decoders take for each block."""
        return 0

    def check(self, segment: Segment) -> None:
        """Raise ValueError if it cannot serve this segment."""

    def link_bits(self, segment: Segment, side: int) -> int:
        """What the relay on this side sends for a segment."""
        return segment.link.bits

    def send(self, wiring: Wiring, name: str, segment: Segment, side: int, cells: Tensor) -> Tensor:
        """Wire the link of the relay that is called `name`, and return what the receiver gets from it."""
        received = wiring.forward(name, segment.relay + side, cells, segment.levels)
        # Packing into bits and back changes nothing, so it is wired only for a user who replaces a half of it.
        if wiring.replaced(f"{name}_link_bits") or wiring.replaced(f"{name}_symbols"):
            bits = wiring.block(f"{name}_link_bits", wiring.layers.SymbolsToBits(segment.link), received)
            return wiring.block(f"{name}_symbols", wiring.layers.BitsToSymbols(segment.link), bits)
        return received

    def recover(
        self, wiring: Wiring, segment: Segment, seen: Sequence[Tensor], state: Sequence[Tensor]
    ) -> list[Tensor]:
        """The demapper's two inputs, from Y and what `send` gave, or from what it gave for both relays."""
        return list(seen)


@dataclass(frozen=True)
class Syndromes(LinkCoder):
    """Slepian-Wolf coding: a relay sends each bit plane's syndrome, and the receiver decodes the planes in turn.

    Bit plane p holds bit p of every integer in a block. Under a code of length n with k message bits, its syndrome
    takes 1 − k / n bits a sample. The planes are decoded against Y. For the diamond, see `BergerTung`.

    Args:
        planes: Each plane's code, from the lowest plane up, or None for a plane that is sent whole. A code has one bit
            for each active sample, and its codewords start with their message.

    References:
        Slepian and Wolf, "Noiseless Coding of Correlated Information Sources".

    Example:
        >>> from mqlink import codes
        >>> Syndromes((None, codes.LDPC([[1, 1, 1, 1]]))).syndrome_rates  # one check on four bits
        (None, 0.25)
    """

    planes: tuple[Code | None, ...]

    @property
    def syndrome_rates(self) -> tuple[float | None, ...]:
        return _rates(self.planes)

    @property
    def code_length(self) -> int:
        return max((code.n for code in self._codes), default=1)

    @property
    def footprint(self) -> int:
        return sum(code.footprint + 40 * code.n for code in self._codes)

    def check(self, segment: Segment) -> None:
        if segment.on_diamond:
            raise OptionError("planes", " are decoded against Y, which the diamond lacks. Use the coder BergerTung.")
        _check_planes("planes", self.planes, segment, segment.count)

    def link_bits(self, segment: Segment, side: int) -> int:
        return _bits(self._planes_of(segment, side), segment.count)

    def send(self, wiring: Wiring, name: str, segment: Segment, side: int, cells: Tensor) -> Tensor:
        former = wiring.layers.SyndromeFormer(segment.relaying, self._planes_of(segment, side), segment.count)
        syndromes = wiring.block(f"{name}_syndromes", former, cells)
        return wiring.forward(f"{name}_syndromes", segment.relay + side, syndromes, 2)

    def recover(
        self, wiring: Wiring, segment: Segment, seen: Sequence[Tensor], state: Sequence[Tensor]
    ) -> list[Tensor]:
        decoder = wiring.layers.SyndromeDecoder(segment.relaying, self.planes, segment.count)
        return [seen[0], wiring.block("syndrome_decoder", decoder, [*seen, *state, wiring.snr_db])]

    @property
    def _codes(self) -> list[Code]:
        return [code for code in self.planes if code is not None]

    def _planes_of(self, segment: Segment, side: int) -> tuple[Code | None, ...]:
        return self.planes


@dataclass(frozen=True)
class BergerTung(Syndromes):
    """Berger-Tung coding on the diamond: one relay's integers are compressed alone, and the other's against them.

    The first relay is the *leader*, and the second the *follower*. The leader sends more, so the relays swap these
    roles within the block until both fit their links. The receiver recovers the leader's integers from the syndromes of
    their planes, and then the follower's.

    Args:
        planes: The follower's codes, as in `Syndromes`. All codes have one length, which divides the active samples.
        leader_planes: The leader's, which may be more. By default it sends as many planes as the follower, all whole.
        leads: The share of the active samples in which relay 1 leads. By default it leaves the fuller link the most
            room.

    References:
        Berger, "Multiterminal Source Coding".

    Example:
        >>> from mqlink import codes
        >>> diamond = Channel(kind="diamond", alpha=1.0, beta=-1.0, correlation=0.99)
        >>> coder = BergerTung((None, codes.LDPC([[1, 1, 1, 1]])))
        >>> [(roles.leader, samples) for roles, samples in coder.stretches(diamond, 8).items()]
        [(0, 4), (1, 4)]
    """

    leader_planes: tuple[Code | None, ...] = ()
    leads: float | None = None

    @property
    def leader_rates(self) -> tuple[float | None, ...]:
        return _rates(self._leader_planes)

    def stretches(self, channel: Channel, samples: int) -> dict[Roles | None, int]:
        turn = math.lcm(self.code_length, samples_together(channel))
        if samples % turn:
            raise OptionError(
                "planes",
                f" has a code of n = {self.code_length}. Give codes of n = {samples}, or of a half, a third or another "
                "whole part of that, so that the relays can swap roles.",
            )
        led_by_first = self._led_by_first(channel, samples, turn)
        lengths = (led_by_first, samples - led_by_first)
        return {Roles(leader, 2 ** len(self.planes)): length for leader, length in enumerate(lengths) if length}

    def _led_by_first(self, channel: Channel, samples: int, turn: int) -> int:
        """The samples in which relay 1 leads, which are a whole number of turns."""
        if self.leads is not None:
            turns = self.leads * samples / turn
            if self.has_codes and abs(turns - round(turns)) > 1e-6:
                remedy = f"Give a multiple of 1/{samples // turn}."
                raise OptionError("leads", f" = {self.leads:g} would split a codeword of the planes. {remedy}")
            return round(turns) * turn
        choices = np.arange(samples, -1, -turn)
        follower_bits = _bits(self.planes, samples)
        surplus = (_bits(self._leader_planes, samples) - follower_bits) / samples
        first_link, second_link = np.maximum(channel.links, 1e-12)
        first_load = (follower_bits + surplus * choices) / first_link
        second_load = (follower_bits + surplus * (samples - choices)) / second_link
        return int(choices[np.argmin(np.maximum(first_load, second_load))])

    def check(self, segment: Segment) -> None:
        if segment.relaying.roles is None:
            raise OptionError("planes", " of Berger-Tung coding need the diamond's two relays, with their roles.")
        leader_count = len(self._leader_planes)
        if leader_count < len(self.planes) or (
            leader_count > len(self.planes) and not segment.relaying.quantizer.wraps
        ):
            raise OptionError(
                "leader_planes",
                f" lists {leader_count}, and planes lists {len(self.planes)}. Give as many, or more if the quantizer's "
                "cells wrap around.",
            )
        _check_planes("planes", self.planes, segment, self.code_length)
        _check_planes("leader_planes", self._leader_planes, segment, self.code_length)

    def recover(
        self, wiring: Wiring, segment: Segment, seen: Sequence[Tensor], state: Sequence[Tensor]
    ) -> list[Tensor]:
        leader = _leader(segment)
        follower = 1 - leader
        alone = wiring.layers.LeaderDecoder(segment.relaying, self._leader_planes, segment.count)
        against = wiring.layers.SyndromeDecoder(segment.relaying, self.planes, segment.count)
        cells = {leader: wiring.block(f"relay_{leader + 1}_leader_decoder", alone, [seen[leader], wiring.snr_db])}
        inputs = [cells[leader], seen[follower], *state, wiring.snr_db]
        cells[follower] = wiring.block(f"relay_{follower + 1}_follower_decoder", against, inputs)
        return [cells[0], cells[1]]

    @property
    def _leader_planes(self) -> tuple[Code | None, ...]:
        return self.leader_planes or (None,) * len(self.planes)

    @property
    def _codes(self) -> list[Code]:
        return [code for code in (*self.planes, *self.leader_planes) if code is not None]

    def _planes_of(self, segment: Segment, side: int) -> tuple[Code | None, ...]:
        return self._leader_planes if side == _leader(segment) else self.planes


@dataclass(frozen=True)
class DifferenceSyndromes(Syndromes):
    """Körner-Marton coding on the diamond: both relays send their top bit plane's syndrome, under the same code.

    The sum of the two syndromes is the syndrome of the planes' XOR. The receiver decodes only that XOR, which is all
    that the difference of two modulo quantizers needs.

    Args:
        planes: None for each plane but the top one, and then the top plane's code, as in `Syndromes`.

    References:
        Körner and Marton, "How to Encode the Modulo-Two Sum of Binary Sources".

    Example:
        >>> from mqlink import codes
        >>> DifferenceSyndromes((None, codes.LDPC([[1, 1, 1, 1]]))).syndrome_rates  # one check on four bits
        (None, 0.25)
    """

    @property
    def difference_only(self) -> bool:
        return True

    def check(self, segment: Segment) -> None:
        if not segment.on_diamond:
            raise OptionError(
                "planes",
                " compress the difference of two relays' integers, and this channel has one relay. "
                "Use kind = 'cf', which takes states.",
            )
        if not segment.relaying.quantizer.wraps:
            raise OptionError(
                "planes", " give only the relays' difference, which says little unless cells wrap around. Use 'cf'."
            )
        if any(code is not None for code in self.planes[:-1]):
            raise OptionError("planes", ' has a code under the top, which hides a carry. Give "whole".')
        _check_planes("planes", self.planes, segment, segment.count)

    def recover(
        self, wiring: Wiring, segment: Segment, seen: Sequence[Tensor], state: Sequence[Tensor]
    ) -> list[Tensor]:
        decoder = wiring.layers.DifferenceDecoder(segment.relaying, self.planes, segment.count)
        return wiring.block("syndrome_decoder", decoder, [*seen, *state, wiring.snr_db])


def _rates(planes: Sequence[Code | None]) -> tuple[float | None, ...]:
    return tuple(None if code is None else 1 - code.k / code.n for code in planes)


def _bits(planes: Sequence[Code | None], samples: int) -> int:
    """What the planes of so many samples take on a link."""
    return len(planes) * samples - sum(samples // code.n * code.k for code in planes if code is not None)


def _leader(segment: Segment) -> int:
    return int(segment.relaying.roles is not None and segment.relaying.roles.leader)


def _check_planes(key: str, planes: Sequence[Code | None], segment: Segment, length: int) -> None:
    if segment.relaying.quantizer.implied_planes and planes[0] is not None:
        raise OptionError(key, ' starts with a code, but the lowest plane steers the trellis. Give "whole".')
    for code in filter(None, planes):
        if code.n != length or not np.array_equal(code.systematic, np.arange(code.k)):
            raise OptionError(
                key, f" has a code of n = {code.n}. Give codes of n = {length} that start with their message."
            )
