"""A whole link as data: checked, hashed and sent to workers without TensorFlow."""

import copy
import math
import warnings
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from mqlink.channels import Channel
from mqlink.channels.channel import MOST_LINK_RATE
from mqlink.codes.parts.code import AnyCode
from mqlink.options import Note, OptionError, Options, within
from mqlink.options.values import Keyword
from mqlink.schemes.parts.plan import Plan, Scheme
from mqlink.schemes.parts.slots import LinkRateError, link_capacity
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory.crossing import first_crossing
from mqlink.theory.induced.soft import TooLargeError
from mqlink.theory.short_codes.block import Block
from mqlink.theory.short_codes.evaluation import bler_of

_MOST_BLOCK_BYTES = 2**30
_FULL_LINK = 0.95
_LEAST_UNSHARED = 1e-14  # at |λ| = 1, where any step that float64 can hold is coarser than this noise
_REVISION_WHERE_GAINS_VARY = 2
_REVISION_OF_SEVERAL_RELAYS = 3
_REVISION_OF_QUANTIZED_TRAINING = 4
_REVISION_OF_NONCIRCULAR_NOISE = 4

Simulate = Annotated[Literal["waveform", "equivalent"], Keyword]


class Blueprint(Options):
    """A channel, a scheme and a code that fit together. A link is a blueprint that has been given its layers.

    Args:
        channel: The channel.
        scheme: The scheme, or its table.
        code: The outer code, or its table; by default, none.
        simulate: `waveform` draws every sample. `equivalent` draws from the discrete channel that the scheme induces.
        unconstrained: Whether the link may exceed its power budget, bypass its relay links or beat the cut-set bound.
            A legend then says so. Any other link that does is stopped.

    Example:
        >>> link = Blueprint(channel=Channel(alpha=-1.0, correlation=0.99), scheme={}, code={"k": 64, "n": 128})
        >>> link.rate, round(link.limit_snr_db(), 2)
        (0.5, -11.8)
    """

    channel: Channel
    scheme: Annotated[Scheme, PlainValidator(Scheme.from_table)]
    code: AnyCode | None = None
    simulate: Simulate = "waveform"
    unconstrained: bool = False

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        if self.footprint > _MOST_BLOCK_BYTES:
            raise ValueError(
                f"One block would take {self.footprint / 1e9:.1f} GB. Shorten the code, or use fewer relays."
            )
        for relay, (bits, link) in enumerate(zip(self.link_bits, self.channel.links, strict=True)):
            if bits > link * self.uses * (1 + 1e-9) and not self.unconstrained:
                raise ValueError(
                    f"Relay {relay} sends {bits} bits in {self.uses} channel uses, which link_rate = {link:g} "
                    "does not carry. Use fewer levels, or raise link_rate."
                )
        if self.simulate == "equivalent" and not (self.plan.has_equivalent and self.fits_the_theory):
            raise OptionError(
                "simulate",
                " = 'equivalent' needs an exact discrete channel without memory: the scheme mq with the hard or sign "
                "receiver, or mq or qf on the diamond, with Gaussian noise, no mismatch, and fixed, real gains or "
                "gains that a rotation makes real. Use 'waveform' here.",
            )
        self._note_idle_link()
        self._note_training_delay()
        return self

    def _note_idle_link(self) -> None:
        """Most schemes on the diamond need as much from one relay as from the other, so the narrower link rules."""
        links = self.channel.links
        if not self.channel.diamond or self.channel.is_array or min(links) == max(links):
            return
        sent = [bits / self.uses for bits in self.plan.link_bits]
        wide = int(np.argmax(links))
        narrow = 1 - wide
        is_held_back = sent[wide] == sent[narrow] or sent[narrow] > _FULL_LINK * links[narrow]
        if is_held_back and 0 < sent[wide] < _FULL_LINK * links[wide]:
            warnings.warn(
                f"Relay {wide + 1} uses {sent[wide]:.3g} of its link's {links[wide]:g} bits a channel use, and the "
                f"rest is idle: the scheme {self.scheme.kind!r} is held back by the narrower link, of "
                f"{links[narrow]:g}.",
                Note,
                stacklevel=1,
            )

    def _note_training_delay(self) -> None:
        if self.uses > self._transmission_uses:
            warnings.warn(
                f"With pilot_bits = {self.channel.training_sample_bits}, the relay links need {self.uses} channel uses "
                f"for a block that is sent in {self._transmission_uses}. The rate counts all {self.uses}.",
                Note,
                stacklevel=1,
            )

    @cached_property
    def plan(self) -> Plan:
        """The scheme's layout of one block on this channel."""
        plan = self._plan_scheme()
        if self.channel.training_sample_bits is None:
            return plan

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            wiring.training_senders = self._training_senders
            return plan.wire(wiring, bits)

        return copy.replace(plan, wire=wire)

    def _plan_scheme(self) -> Plan:
        with within("scheme"):
            try:
                return self.scheme.plan_on(self.channel, self.code)
            except LinkRateError as error:
                if self.unconstrained and self.scheme.is_own:
                    return self.scheme.plan_on(self.channel.replace(link_rate=MOST_LINK_RATE), self.code)
                if self.channel.dimensions == 1:
                    raise
                detail = f"{error.detail} These link rates are for each of I and Q: double them."
                raise OptionError(error.key, detail) from None

    # Sizes

    @property
    def pilot_power(self) -> float:
        """The active uses' power over P, which pilots share."""
        return self.plan.uses / (self.plan.uses - self.plan.idle)

    @property
    def _active_uses(self) -> int:
        return math.ceil((self.plan.uses - self.plan.idle) / self.channel.dimensions)

    @property
    def _transmission_uses(self) -> int:
        """The uses of the plan, of the pilots, and the idle ones that pay for the pilots' power."""
        pilots = self.channel.pilot_uses(self._active_uses)
        return math.ceil(self.plan.uses / self.channel.dimensions) + math.ceil(pilots * self.pilot_power - 1e-9)

    @property
    def _training_senders(self) -> list[int]:
        """The relays that quantize and forward their training: all that send data, unless they only decode."""
        needs_training = any(stream.needs_relay_training for stream in self.plan.streams.values())
        if self.channel.training_sample_bits is None or not needs_training:
            return []
        return [relay for relay, bits in enumerate(self.plan.link_bits) if bits]

    @cached_property
    def uses(self) -> int:
        """Real or complex channel uses in a block, with its pilots and its idle uses.

        If a relay link carries the data but not the training too, the block lasts until it has carried both. The
        energy of those further uses is not spent, so that the cost of the training never improves a curve.
        """
        uses = self._transmission_uses
        links = self.channel.links
        durations = [
            math.ceil(self.link_bits[relay] / links[relay] - 1e-9)
            for relay in self._training_senders
            if self.plan.link_bits[relay] <= link_capacity(uses, links[relay])
        ]
        return max([uses, *durations])

    @property
    def rate(self) -> float:
        """Information bits a channel use."""
        return self.plan.k / self.uses

    @property
    def link_bits(self) -> tuple[int, ...]:
        """What each relay sends in a block, with its samples of the pilots and of the silent uses."""
        training_bits = dict.fromkeys(self._training_senders, self.channel.training_bits(self._active_uses))
        return tuple(bits + training_bits.get(relay, 0) for relay, bits in enumerate(self.plan.link_bits))

    @property
    def link_load(self) -> float:
        """The largest share of its capacity that a relay link carries."""
        pairs = zip(self.link_bits, self.channel.links, strict=True)
        loads = (bits / (link * self.uses) if link else math.inf for bits, link in pairs if bits)
        return round(max(loads, default=0.0), 12)

    @property
    def footprint(self) -> int:
        """Roughly the bytes that each block of a batch takes."""
        samples = max(self.plan.uses, (self._transmission_uses - 1) * self.channel.dimensions)
        signals = 2 + len(self.channel.gains) + max(self.channel.antennas - 1, 0)
        return 40 * samples * signals + sum(stream.footprint for stream in self.plan.streams.values())

    @property
    def revision(self) -> int:
        revisions = [stream.revision for stream in self.plan.streams.values()]
        if self.channel.varies and not self.scheme.is_own:
            revisions.append(_REVISION_WHERE_GAINS_VARY)
        if self.channel.noise_law.is_shared_by_all(self.channel.terminals) and not self.channel.is_array:
            revisions.append(_REVISION_OF_SEVERAL_RELAYS)
        if self.channel.has_noncircular_noise and self.channel.varies:
            revisions.append(_REVISION_OF_NONCIRCULAR_NOISE)
        # On an array, the training of a relay that sends none is also left out of the other terminals' estimates.
        has_array_training = self.channel.is_array and self.channel.training_sample_bits is not None
        if self._training_senders or (has_array_training and self.scheme.kind != "unquantized"):
            revisions.append(_REVISION_OF_QUANTIZED_TRAINING)
        return max(revisions)

    def check(self, snr_db: float) -> None:
        """Raise ValueError if the link cannot be simulated faithfully at this SNR."""
        for stream in self.plan.streams.values():
            stream.check(snr_db)

    # Theory

    @property
    def fits_the_theory(self) -> bool:
        """Whether the channel is one that formulas may describe: fixed gains, Gaussian noise and no mismatch."""
        return self.channel.matched and not self.channel.fades

    @property
    def is_monotonic(self) -> bool:
        """Whether the information rises steadily with the SNR."""
        return all(stream.is_monotonic for stream in self.plan.streams.values())

    def search_range(self) -> tuple[float, float, float]:
        """The SNRs between which to look for the limit under Gaussian noise, and a stride that misses no peak.

        The lower end is where a receiver that held every observation would reach the rate.
        """
        channel = self.channel
        first, *others = channel.path_gains()
        if channel.fades:
            leverages = [abs(other) + abs(first) for other in others]
        else:
            leverages = [abs(other - channel.correlation * first) for other in others]
        unshared_noise = max(1 - abs(channel.correlation) ** 2, _LEAST_UNSHARED)
        gain = abs(first) ** 2 + sum(leverage**2 for leverage in leverages) / unshared_noise
        if channel.is_array:  # no combination of the terminals can remove their own noises
            gain = np.sum(np.abs(channel.path_gains()) ** 2) / max(channel.shared_noise.own_variance, _LEAST_UNSHARED)
        needed_snr = 4 ** (self.rate / channel.dimensions) - 1
        low = max(10 * math.log10(needed_snr / max(gain, 1e-20)) - 1, -200.0)
        high = min(max(low + 80, 60.0), 200.0)
        return low, high, 3.0 if self.is_monotonic else 0.5

    @property
    def has_formula(self) -> bool:
        """Whether the theory gives the information in every stream's LLRs."""
        if not self.fits_the_theory:
            return False
        snr_db = self.search_range()[0]
        try:
            return all(math.isfinite(stream.information(snr_db)) for stream in self.plan.streams.values())
        except TooLargeError:
            return False

    def limit_snr_db(self, low: float = -200.0, high: float = 200.0) -> float:
        """The lowest SNR at which the information in every stream's LLRs reaches the bits that it carries.

        It is NaN if there is none in the range, as without a code, or if the theory does not describe the link.
        """

        def margin(snr_db: float) -> float:
            return float(np.min([stream.information(snr_db) / stream.k for stream in self.plan.streams.values()]))

        if not self.fits_the_theory:
            return math.nan
        start, stop, stride = self.search_range()
        try:
            limit = first_crossing(margin, max(start, low), min(stop, high), stride)
            # An uncoded stream's margin only creeps up to 1, so where it gets there is a matter of rounding.
            is_crossed = math.isfinite(limit) and margin(limit - 0.2) < 1 - 1e-4
        except TooLargeError:
            return math.nan
        return limit if is_crossed else math.nan

    def induced_block(self, snr_db: float) -> Block | None:
        """The induced channel of one block, or None if no formula gives it, as for a scheme with several streams."""
        if self.plan.induced is None or not self.fits_the_theory:
            return None
        try:
            return Block.of_transitions(self.plan.induced(snr_db))
        except TooLargeError:
            return None

    def normal_approximation(self, snr_db: float) -> float:
        """The best BLER of any code of this length over the induced channel; NaN where no formula gives the channel."""
        block = self.induced_block(snr_db)
        if block is None:
            return math.nan
        return bler_of("normal", self.plan.k, block)
