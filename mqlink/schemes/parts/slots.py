"""Who serves each sample of a block, and with how many levels."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from mqlink.channels import Channel
from mqlink.kernels.signal.radix import WORD_BITS, Radix
from mqlink.options import OptionError
from mqlink.quantization import Relaying
from mqlink.theory import MQSetup
from mqlink.theory.induced.scalar_mq import level_shares
from mqlink.theory.induced.setup import MOST_LEVELS

MOST_USES = 2**22
SLACK = 1 + 1e-9  # so that a duty of 0.3333333333 is a third
_CODED_GROUP_BITS = 8  # exact bit LLRs cost 2 ** (bits in a group)


class LinkRateError(OptionError):
    """Something does not fit a relay's link. The rates in its message are for one real sample."""


def link_capacity(uses: int, link_rate: float) -> int:
    """The whole number of bits that a relay link carries in one block.

        floor(uses · link_rate)

    Args:
        uses: The number of channel uses in the block.
        link_rate: The link's rate, in bits a channel use.

    Example:
        >>> link_capacity(uses=10, link_rate=1.25)
        12
    """
    return math.floor(uses * link_rate * (1 + 1e-13))


def sample_links(channel: Channel) -> list[float]:
    """Each relay link's bits for one real sample. A complex channel use has two."""
    return [link / channel.dimensions for link in channel.links]


def serving_links(channel: Channel) -> list[float]:
    """The bits a real sample of each link that takes a turn. Both of the diamond's serve, so the narrower one rules."""
    links = sample_links(channel)
    return [min(links)] if channel.diamond else links


def samples_together(channel: Channel) -> int:
    """How many real samples a relay must treat as one. A gain that turns phases mixes I with Q."""
    return channel.dimensions if channel.varies else 1


@dataclass(frozen=True)
class Segment:
    """A run of samples that one relay, or the diamond's pair, quantizes in the same way.

    `Slots` lays segments out, and `served_by` gives each the numbers that its terminals agree on.

    Args:
        relay: The relay's number, from 0. It is 0 on the diamond.
        levels: How many integers the relay may send.
        message: How the segment's bits are packed into its symbols. Its base is the constellation's size.
        service: The segment's `Relaying`, once it has one.

    Example:
        >>> Segment(relay=0, levels=4, message=Radix(2, 10)).link.bits
        20
    """

    relay: int
    levels: int
    message: Radix
    service: Relaying | None = None

    def served_by(self, relaying: Relaying) -> Segment:
        """Return a copy of the segment that has this `Relaying`."""
        return copy.replace(self, service=relaying)

    @property
    def relaying(self) -> Relaying:
        """Its quantizer, its channel state and its setup."""
        if self.service is None:
            raise ValueError("This segment has only been laid out. Give it a Relaying with served_by.")
        return self.service

    @property
    def setup(self) -> MQSetup:
        """The constellation, the step and the other numbers that its terminals agree on."""
        return self.relaying.setup

    @property
    def on_diamond(self) -> bool:
        """Whether the diamond's two relays serve it."""
        return self.setup.beta is not None

    @property
    def count(self) -> int:
        """Its real samples."""
        return self.message.count

    @property
    def link(self) -> Radix:
        """How the relay's integers are packed into link bits."""
        return Radix(self.levels, self.count, onto_bits=True)

    @property
    def power_factor(self) -> float:
        """The symbols' mean power over that of a uniform PAM."""
        return self.message.mean_square() * 12 / (self.message.base**2 - 1)


@dataclass(frozen=True, kw_only=True)
class Slots:
    """The rule that fills a block with segments, which are runs of samples that are quantized in one way.

    Relays take turns, each for a share of the active samples in proportion to its link rate, so all spend the same bits
    on an active sample. Unless `levels` is given, each relay fills its link by using K levels for some samples and K +
    1 for the others.

    Args:
        links: Each relay link's rate, in bits a real sample.
        coded: Whether the symbols carry a code. A code needs its bits' LLRs, so its bits are packed in smaller groups.
        duty: The share of samples that are active.
        levels: The number of the quantizer's outputs.
        points: The number of the constellation's points. By default, as many as there are levels.
        width: The number of neighbouring samples that must stay in one segment, which is 2 if I and Q belong together.

    Example:
        >>> [(segment.levels, segment.count) for segment in Slots(links=[1.3], coded=False).fill(10)]
        [(3, 5), (2, 5)]
    """

    links: Sequence[float]
    coded: bool
    duty: float = 1.0
    levels: int | None = None
    points: int | None = None
    width: int = 1

    def __post_init__(self) -> None:
        if sum(self.links) == 0:
            raise ValueError("link_rate = 0 leaves the relay nothing to send. Raise it, or use the scheme 'direct'.")
        if self.levels is None and self._active_bits > math.log2(MOST_LEVELS):
            raise LinkRateError(
                "",
                f": {self._active_bits:g} link bits for each active channel use would need more than {MOST_LEVELS} "
                f"levels, which only 'mq' takes, and only at |correlation| = 1. Set levels to {MOST_LEVELS} or fewer.",
            )
        if self.levels is not None and math.log2(self.levels) > self._active_bits * SLACK:
            raise self._too_many_levels(self.levels)

    def fill(self, uses: int) -> list[Segment]:
        """The segments of a block of this many samples."""
        runs = math.floor(uses * self.duty * SLACK) // self.width
        segments = []
        taken = 0
        for relay, link in enumerate(self.links):
            own_runs = round(runs * sum(self.links[: relay + 1]) / sum(self.links)) - taken
            taken += own_runs
            segments += self._fill_turn(relay, own_runs, link_capacity(uses, link))
        return segments

    def shortest(self, bits: int) -> int:
        """The fewest samples that carry this many bits."""

        def too_short(uses: int) -> bool:
            return sum(segment.message.bits for segment in self.fill(uses)) < bits

        if too_short(MOST_USES):
            raise LinkRateError(
                "",
                f": {bits:,} bits would take over {MOST_USES:,} channel uses at duty {self.duty:g} and link_rate "
                f"{sum(self.links):g}. Shorten the code, or raise those.",
            )
        return largest(MOST_USES, too_short) + 1

    @property
    def _active_bits(self) -> float:
        """The link bits for each active sample."""
        return sum(self.links) / self.duty

    def _too_many_levels(self, levels: int) -> LinkRateError:
        total = sum(self.links)
        bits = math.log2(levels)
        most = min(level_shares(self._active_bits))
        fewer_levels = f"levels = {most}, " if most > 1 else ""
        wider_link = math.ceil(bits * self.duty * 1e4 - 1e-6) / 1e4
        return LinkRateError(
            "levels",
            f" = {levels} needs {bits * self.duty:.4g} bits a channel use at duty {self.duty:.4g}, but the link "
            f"carries {total:.4g}. Use {fewer_levels}duty = {_written(total / bits)} or less, or "
            f"link_rate = {wider_link:g}.",
        )

    def _fill_turn(self, relay: int, runs: int, budget: int) -> list[Segment]:
        """Up to so many runs of samples within `budget` bits, with as many as possible at K + 1 levels."""
        shares = {self.levels: 1.0} if self.levels else level_shares(self._active_bits)
        low = min(shares)

        def cost(levels: int, count: int) -> int:
            return Radix(levels, count * self.width, onto_bits=True).bits if levels > 1 else 0

        runs = largest(runs, lambda count: cost(low, count) <= budget)
        upper = 0
        if len(shares) > 1:
            upper = largest(runs, lambda count: cost(low + 1, count) + cost(low, runs - count) <= budget)
        group_bits = _CODED_GROUP_BITS if self.coded else WORD_BITS
        return [
            Segment(relay, levels, Radix(self.points or levels, count * self.width, group_bits))
            for levels, count in ((low + 1, upper), (low, runs - upper))
            if count and levels > 1  # one level says nothing, so those samples stay idle
        ]


def largest(most: int, holds: Callable[[int], bool]) -> int:
    """By bisection, a count up to `most` that satisfies `holds` and whose successor does not. Zero does."""
    low = 0
    high = most + 1
    while high - low > 1:
        middle = (low + high) // 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low


def _written(duty: float) -> str:
    """A duty as a config would give it, never rounded up."""
    simple = Fraction(duty).limit_denominator(16)
    return f'"{simple}"' if math.isclose(simple, duty) else f"{math.floor(duty * 1e4) / 1e4:g}"
