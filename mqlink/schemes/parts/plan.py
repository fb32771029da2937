"""What every scheme provides: a plan of one block on a channel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.options import OptionError
from mqlink.options.identity import is_foreign
from mqlink.options.registry import Member
from mqlink.options.values import Count, Keyword, Number
from mqlink.schemes.parts.stream import Stream
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory.constellations import is_power_of_two
from mqlink.theory.induced.setup import MOST_LEVELS


def _power_of_two(points: int) -> int:
    if not is_power_of_two(points):
        raise ValueError(f"give a power of two, such as {2 ** (points.bit_length() - 1)} or {2 ** points.bit_length()}")
    return points


Receiver = Annotated[Literal["hard", "sign", "soft"], Keyword]
Levels = Annotated[Count, Field(ge=2, le=MOST_LEVELS)]
PAMPoints = Annotated[Count, Field(ge=2, le=256), AfterValidator(_power_of_two)]
Duty = Annotated[Number, Field(gt=0, le=1)]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """One block of a scheme on a channel. It is laid out without TensorFlow, and `wire` adds the layers later.

    Args:
        streams: The separately coded parts of the message, by name and in the order of their bits.
        uses: The number of real samples in a block, with the idle ones. I and Q count as two, and pilots are left out.
        link_bits: The number of bits that each relay sends in a block.
        wire: A function that connects the Keras layers. It takes a `Wiring` and each stream's bits `[batch, k]` by
            name, and returns each stream's decoded bits in the same form.
        induced: If one code spans memoryless symbols, a function from an SNR in dB to a list of (number of symbols,
            transition matrix). The finite-length bounds need it, or else `llr_layout`.
        has_equivalent: Whether `wire` can draw from that discrete channel, in place of simulating every sample.
        idle: The number of samples in which nothing is sent. They count in the rate, and are not simulated.
        feedback: Whether each relay may use `wiring.leverage`.
        llr_layout: If one code spans symbols with bit labels, a function that gives an array `[samples, bits]` for each
            run of like samples. It holds the place of each bit in the tap `llr`, or −1 for padding.
        is_reference: Whether the receiver has a relay's observation without its link, which no real scheme has.

    Example:
        >>> from mqlink import codes, schemes
        >>> plan = schemes.MQ(duty=0.5).plan(Channel(alpha=-1.0, correlation=0.99), codes.LDPC5G(64, 128))
        >>> plan.k, plan.uses, plan.idle, plan.link_bits
        (64, 128, 64, (128,))
    """

    streams: dict[str, Stream]
    uses: int
    link_bits: tuple[int, ...]
    wire: Callable[[Wiring, dict[str, Tensor]], dict[str, Tensor]]
    induced: Callable[[float], Sequence[tuple[int, np.ndarray]]] | None = None
    has_equivalent: bool = False
    idle: int = 0
    feedback: bool = False
    llr_layout: Callable[[], Sequence[np.ndarray]] | None = None
    is_reference: bool = False

    @property
    def k(self) -> int:
        """The message bits of all streams together."""
        return sum(stream.k for stream in self.streams.values())


def as_schemes_see_it(channel: Channel) -> Channel:
    """Complex baseband with fixed, real gains is two real channels side by side, and a scheme sees one of them."""
    return channel if channel.varies else channel.per_dimension()


class Scheme(Member):
    """The base class of schemes, which say what the transmitter, the relays and the receiver do.

    A subclass declares its options as annotated fields, and gives `plan`. To be named in a config, it also sets `kind`.

    Attributes:
        sets_block_length: Whether the scheme's own options set its block's length, and not the link's code.
        takes_arrays: Whether it runs on a channel whose receiver must combine all terminals: `channel.is_array`.

    Example:
        >>> from mqlink import schemes
        >>> class Bursts(Scheme):
        ...     kind: ClassVar = "bursts"
        ...     def plan(self, channel, code):
        ...         return schemes.MQ(receiver="soft", duty=0.5).plan(channel, code)
        >>> Bursts().plan(Channel(alpha=-1.0, correlation=0.99), code=None).idle  # of 1024 uses
        512
    """

    family: ClassVar = "schemes"
    default_kind: ClassVar = "mq"
    sets_block_length: ClassVar[bool] = False
    takes_arrays: ClassVar[bool] = True

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        """Lay out a block, or raise ValueError with the nearest values that work.

        Where `channel.varies`, gains fade or are complex, and `wiring.known` holds the receiver's channel state.
        """
        raise NotImplementedError

    def plan_on(self, channel: Channel, code: Code | None) -> Plan:
        """`plan`, on the channel as a scheme sees it."""
        if channel.is_array and not self.takes_arrays:
            raise OptionError(
                "kind",
                f" = {self.kind!r} is built on a pair of terminals with one correlation, and this channel's receiver "
                "must combine all its terminals at once. Use 'mq', 'trellis-mq', 'qf', 'bfp' or 'direct'.",
            )
        if channel.has_direct_gain and not self.takes_arrays:
            raise OptionError(
                "kind",
                f" = {self.kind!r} needs direct = 1, and direct = {channel.direct[0]}. Divide alpha by that gain, and "
                "add its power in dB to snr_db, which gives the same channel.",
            )
        return self.plan(as_schemes_see_it(channel), code)

    def as_run_on(self, channel: Channel) -> Self:
        """The scheme with any option that this channel overrules set to what runs, for the words of a legend."""
        return self

    def without_syndromes(self, channel: Channel) -> tuple[Self, Channel]:
        """The same quantizer with every bit plane sent whole, and a channel whose links carry that."""
        return self, channel

    def flash_bits(self, channel: Channel) -> float | None:
        """The link bits that the scheme can spend on one real sample, if it makes no errors even without a code.

        In a time-shared block, such a scheme gets as few channel uses as its link bits need.
        """
        return None

    @property
    def has_weights(self) -> bool:
        """Whether its layers can be trained, so that its options alone do not say what the link does."""
        return self.python_only

    def with_weights(self, weights: Mapping[str, Sequence[np.ndarray]]) -> Self:
        """The scheme whose layers start from these weights, which are given by the names of a link's blocks."""
        return self

    @property
    def is_own(self) -> bool:
        """Whether a user wrote what a terminal does."""
        return is_foreign(type(self))

    def require_channel(self, channel: Channel, topology: str, other: str) -> None:
        """Refuse the other topology, and name the scheme that serves there."""
        if channel.topology != topology:
            raise OptionError("kind", f" = {self.kind!r} is for the {topology} channel. Here, use {other!r}.")
