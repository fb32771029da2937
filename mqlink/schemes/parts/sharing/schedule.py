"""The layout of a time-shared block: the shortest one that holds every part within its shares."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from mqlink.channels import Channel
from mqlink.channels.channel import MOST_LINK_RATE
from mqlink.codes import Code, Uncoded
from mqlink.options import OptionError, within
from mqlink.schemes.parts.flash_stream import MOST_FLASH_BITS
from mqlink.schemes.parts.joint_stream import JointStream
from mqlink.schemes.parts.plan import Plan, as_schemes_see_it
from mqlink.schemes.parts.sharing.boosted_stream import BoostedStream
from mqlink.schemes.parts.sharing.share import Share
from mqlink.schemes.parts.slots import (
    MOST_USES,
    SLACK,
    LinkRateError,
    largest,
    link_capacity,
    sample_links,
    serving_links,
)

_WITHOUT_CODES = 1024  # the samples in a block whose length no part sets
_GROWTH = 1.25
_MOST_BEFORE_RIVALS = 0.9  # of the link bits that are left, so that the parts after it get some


class Placed(NamedTuple):
    """A part's plan, and the channel that it was made for. That channel's links have the part's own rates."""

    plan: Plan
    channel: Channel


class _Allotment(NamedTuple):
    """The real samples and each relay's link bits that a part may use. A part that fills them has no plan yet."""

    samples: int
    bits: np.ndarray
    placed: Placed | None = None


class _TooShort(OptionError):
    """A part does not fit a block of this length, and may fit a longer one."""


@dataclass
class _Part:
    """A share on a channel. Lengths are in real samples, and are whole channel uses."""

    key: str
    share: Share
    code: Code | None
    channel: Channel
    plans_jointly: bool = False

    def __post_init__(self) -> None:
        with within(self.key):
            self.alone = self._alone()
        self.uses_links = any(self.alone.plan.link_bits)
        self.fills = self.code is None and not self.share.scheme.sets_block_length
        self.flash_bits = self.share.scheme.flash_bits(self.channel) if self.fills else None

    def whole(self, samples: float, up: bool = False) -> int:
        """Round a number of samples to whole channel uses."""
        uses = samples / self.channel.dimensions
        return (math.ceil(uses) if up else math.floor(uses * SLACK)) * self.channel.dimensions

    def plan_at(self, links: Sequence[float] | np.ndarray, code: Code | None) -> Placed:
        """Plan the part on links of so many bits a sample."""
        rates = np.minimum(np.multiply(links, self.channel.dimensions), MOST_LINK_RATE)
        channel = self.channel.replace(link_rate=rates.tolist()) if len(rates) else self.channel
        if self.plans_jointly:
            return Placed(cast(Any, self.share.scheme).plan_jointly(as_schemes_see_it(channel), code), channel)
        return Placed(self.share.scheme.plan_on(channel, code), channel)

    @property
    def is_joint(self) -> bool:
        """Whether the part's receiver combines all terminals."""
        stream = next(iter(self.alone.plan.streams.values()))
        while isinstance(stream, BoostedStream):
            stream = stream.stream
        return isinstance(stream, JointStream)

    def _alone(self) -> Placed:
        """The part as it would run by itself, on links that are wide enough to leave no use idle."""
        links = np.array(sample_links(self.channel))
        try:
            return self.plan_at(np.maximum(links, 1), self.code)
        except LinkRateError:
            return self.plan_at(np.full(len(links), MOST_FLASH_BITS), self.code)

    def within_bits(self, bits: np.ndarray, samples: int) -> Placed:
        """Plan a part that has a length, with these link bits for so many samples."""
        if not self.uses_links:
            return self.alone
        try:
            placed = self.plan_at(bits / samples, self.code)
        except ValueError as error:
            raise self.too_short(bits, samples, error) from None
        if (placed.plan.link_bits > bits).any():
            raise self.too_short(bits, samples, f"it needs {list(placed.plan.link_bits)} link bits")
        return placed

    def filling(self, bits: np.ndarray, samples: int) -> Placed:
        """Plan an uncoded part with as many message bits as fit."""

        def fits(message_bits: int) -> bool:
            try:
                return self.plan_at(bits / samples, Uncoded(message_bits)).plan.uses <= samples
            except ValueError:
                return False

        most = 1
        while most < MOST_FLASH_BITS * samples and (most < samples or fits(most)):
            most *= 2
        try:
            placed = self.plan_at(bits / samples, Uncoded(largest(most, fits) or 1))
        except ValueError as error:
            raise self.too_short(bits, samples, error) from None
        if placed.plan.uses > samples:
            raise self.too_short(bits, samples, "not one bit fits. Raise its shares")
        return placed

    def too_short(self, bits: np.ndarray, samples: int, cause: object) -> _TooShort:
        uses = samples // self.channel.dimensions
        given = f"{uses} channel uses and {bits.astype(int).tolist()} link bits"
        return _TooShort(self.key, f" does not fit its share of {given}: {str(cause).rstrip('.')}.")


def _join_receivers(parts: Sequence[_Part]) -> list[_Part]:
    """Return the parts with one kind of receiver, since the block's channel gives them one kind of state."""
    joint_part = next((part for part in parts if part.is_joint), None)
    if joint_part is None or joint_part.channel.is_array:
        return list(parts)
    for part in parts:
        scheme = part.share.scheme
        if part.is_joint or scheme.is_own or hasattr(scheme, "plan_jointly"):
            continue
        remedy = "Set its joint = true" if "joint" in scheme.known_keys() else "Use 'mq', 'qf', 'bfp' or 'direct'"
        raise OptionError(
            f"{part.key}.scheme",
            f" = {scheme.kind!r} needs the joint receiver, because {joint_part.key} has it. {remedy}.",
        )
    return [copy.replace(part, plans_jointly=hasattr(part.share.scheme, "plan_jointly")) for part in parts]


class Schedule:
    """Lays out the parts of a time-shared block on a channel.

    Args:
        shares: The parts.
        codes: Each part's code, or None for one that has none.
        channel: The link's channel.

    Attributes:
        samples: The real samples in the block, with the idle ones.
        parts: Each part's plan.
    """

    def __init__(self, shares: Sequence[Share], codes: Sequence[Code | None], channel: Channel) -> None:
        self._channel = channel
        parts = [_Part(f"parts.{index + 1}", share, codes[index], channel) for index, share in enumerate(shares)]
        self._parts = _join_receivers(parts)
        self._link_shares = self._given_link_shares()
        self.samples = self._shortest()
        self.parts = [
            allotment.placed or part.filling(allotment.bits, allotment.samples)
            for part, allotment in zip(self._parts, self._allot(self.samples), strict=True)
        ]

    @property
    def has_codes(self) -> bool:
        """Whether some part has a length of its own, which then sets the block's."""
        return not all(part.fills for part in self._parts)

    def _given_link_shares(self) -> np.ndarray:
        """`[parts, relays]`, with 0 for a part that has the default."""
        relays = len(self._channel.gains)
        shares = np.zeros((len(self._parts), relays))
        for row, part in zip(shares, self._parts, strict=True):
            given = part.share.links
            if part.alone.plan.is_reference:
                raise OptionError(
                    part.key,
                    " gives the receiver a relay's observation without its link, so it is only a reference. On the "
                    "diamond, use 'df' in place of 'direct'.",
                )
            if given is None:
                continue
            if len(given) not in (1, relays):
                remedy = f"give one share, or one for each of {relays} relay(s)"
                raise OptionError(f"{part.key}.links", f" = {list(given)}: {remedy}.")
            if any(given) and not part.uses_links:
                raise OptionError(f"{part.key}.links", " has no effect, since this part uses no link. Remove it.")
            row[:] = given
        if shares.sum(axis=0).max(initial=0) > SLACK:
            raise OptionError(
                "parts", f" take {shares.sum(axis=0).max():.4g} of a link. Lower their links to 1 in all."
            )
        return shares

    def _shortest(self) -> int:
        """The fewest samples that hold every part. The block grows until they fit, and is then cut back."""
        width = self._channel.dimensions

        def obstacle(uses: int) -> _TooShort | None:
            try:
                self._allot(uses * width)
            except _TooShort as error:
                return error
            return None

        lengths = [part.alone.plan.uses for part in self._parts if not part.fills]
        first_try = math.ceil((sum(lengths) or _WITHOUT_CODES) / width)
        enough = first_try
        while obstacle(enough):
            enough = math.ceil(enough * _GROWTH)
            if enough * width > MOST_USES:
                natural = obstacle(first_try)
                assert natural is not None
                raise OptionError(natural.key, natural.detail)
        if not self.has_codes:
            return enough * width
        enough = largest(enough - 1, lambda uses: obstacle(uses) is not None) + 1
        # Each part rounds its length up, so a slightly shorter block may suit them all.
        nearby = range(max(enough - len(self._parts), 1), enough)
        return next((uses for uses in nearby if obstacle(uses) is None), enough) * width

    def _allot(self, total: int) -> list[_Allotment]:
        """Share out a block of so many samples, or raise `_TooShort`."""
        parts = self._parts
        capacities = np.array([link_capacity(total, link) for link in sample_links(self._channel)])
        given_bits = np.floor(self._link_shares * capacities * SLACK)
        given_samples = [part.whole((part.share.uses or 0) * total) for part in parts]
        free_bits = capacities - given_bits.sum(axis=0)
        free_samples = total - sum(given_samples)

        # Parts with a length go first, and then those that want few uses, so that the others can fill what is left.
        order = sorted(range(len(parts)), key=lambda index: (parts[index].fills, not parts[index].flash_bits))
        allotments = {}
        for place, index in enumerate(order):
            part = parts[index]
            waiting = [parts[later] for later in order[place:]]
            takes_free_bits = part.uses_links and part.share.links is None
            if takes_free_bits:
                rivals = sum(other.uses_links and other.share.links is None for other in waiting)
                offers = [free_bits // rivals, np.floor(free_bits * (_MOST_BEFORE_RIVALS if rivals > 1 else 1))]
            else:
                offers = [given_bits[index]]
            if part.share.uses:
                wanted: float = given_samples[index]
                room = given_samples[index]
            else:
                rivals = sum(other.share.uses is None for other in waiting)
                wanted = self._default_samples(part, offers[0], free_samples // rivals)
                room = free_samples
            allotment = self._allotment(part, offers, wanted, room)
            allotments[index] = allotment
            if takes_free_bits:
                free_bits = free_bits - allotment.bits
            if not part.share.uses:
                free_samples -= part.whole(wanted, up=True) if part.fills else allotment.samples
        return [allotments[index] for index in range(len(parts))]

    def _default_samples(self, part: _Part, bits: np.ndarray, equal_share: int) -> float:
        """The samples that a part wants if it names no share of them."""
        if not part.fills:
            return part.whole(part.alone.plan.uses, up=True)
        if part.flash_bits:
            spendable = bits.min() if self._channel.diamond else bits.sum()
            wanted = max(spendable / part.flash_bits, self._channel.dimensions)
            # On links so wide that it would take most of the block, the block would never be long enough.
            is_brief = 2 * sum(serving_links(self._channel)) <= part.flash_bits
            return wanted if is_brief and self.has_codes else min(wanted, part.whole(equal_share))
        lengths = [other.alone.plan.uses for other in self._parts if not (other.fills or other.share.uses)]
        return max(part.whole(equal_share), part.whole(max(lengths, default=0), up=True))

    def _allotment(self, part: _Part, offers: Sequence[np.ndarray], wanted: float, room: int) -> _Allotment:
        """What a part takes of the `room` that is left, and of the first offer of link bits that it can do with."""
        samples = part.whole(wanted)
        if samples < 1 or (part.fills and wanted > room):
            raise part.too_short(offers[0], max(room, 0), "the other parts leave it too few uses. Lower their shares")
        if part.fills:
            return _Allotment(samples, offers[0])
        try:
            placed = part.within_bits(offers[0], samples)
        except _TooShort:
            placed = part.within_bits(offers[-1], samples)
        length = part.whole(placed.plan.uses, up=True)
        if length > room:
            raise part.too_short(offers[0], max(room, 0), f"it takes {length // self._channel.dimensions} uses")
        return _Allotment(length, np.array(placed.plan.link_bits), placed)
