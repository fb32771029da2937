"""The scheme of which QF, MQ, trellis MQ and CF are presets: a quantizer and a link coder under an outer code."""

import copy
import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, cast

from pydantic import Field, PlainValidator

from mqlink.channels import Channel
from mqlink.codes import Code, Uncoded
from mqlink.kernels.signal.radix import Radix
from mqlink.options import OptionError
from mqlink.options.values import Keyword, Number, NumberList, to_number, to_word
from mqlink.quantization import Modulo, Quantizer
from mqlink.quantization.relays import Roles
from mqlink.quantization.tuning import StepSearch
from mqlink.schemes.parts.joint_stream import JointStream, joint_plan, joint_stream
from mqlink.schemes.parts.link_coders import LinkCoder
from mqlink.schemes.parts.mq_stream import MQStream
from mqlink.schemes.parts.plan import Duty, Plan, Scheme
from mqlink.schemes.parts.service import has_feedback, serve
from mqlink.schemes.parts.slots import (
    LinkRateError,
    Segment,
    Slots,
    link_capacity,
    sample_links,
    samples_together,
    serving_links,
)
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory.constellations import is_power_of_two
from mqlink.theory.induced.transitions import Receiver

Reliable = Literal["message", "parity"]


Step = float | Literal["auto", "paper"]

_MAX_TUNED_LEVELS = 256  # and points. Beyond it, neither the tables nor the sampled LLRs can rate a step.
_MAX_FORMULA_ENTRIES = 2**13  # of a transition matrix for each value of Y. A larger one tunes faster by sampling.
_MAX_STEP = 1e30


def _to_step(value: object) -> Step:
    if (word := to_word(value)) in ("auto", "paper"):
        return cast(Step, word)
    is_word = isinstance(value, str) and value.isalpha()
    if is_word or not 0 < to_number(value) <= _MAX_STEP:
        raise ValueError(f'give a positive number up to {_MAX_STEP:g}, "auto" or "paper"')
    return to_number(value)


class Parts(NamedTuple):
    """The choices that tell one `QuantizingScheme` from another.

    Args:
        quantizer: The relays' quantizer.
        link_coder: How the quantizer's integers cross the relay links.
        receiver: What the receiver computes its LLRs from: `hard`, `sign` or `soft`, as in `schemes.MQ`.
        points: The number of the constellation's points. By default, that of the scheme's `constellation`, or else the
            number of levels.
        levels: The number of the quantizer's outputs. By default, what the link or the link coder's planes carry.
        offsets: What each relay adds before it quantizes, in standard deviations of the noise, or `"paper"`.

    Example:
        >>> from mqlink import schemes
        >>> schemes.MQ(levels=4).parts() == Parts(quantizer=Modulo(), receiver="hard", levels=4)
        True
    """

    quantizer: Quantizer = Modulo()
    link_coder: LinkCoder = LinkCoder()
    receiver: Receiver = "soft"
    points: int | None = None
    levels: int | None = None
    offsets: Sequence[float] | Literal["paper"] | None = None


class QuantizingScheme(Scheme):
    """The base class of schemes in which the transmitter sends a PAM and the relays quantize what they hear.

    `MQ`, `QF`, `TrellisMQ` and `CF` derive from it. A subclass only gives `parts`, and then works on both channels, in
    bursts and under fading.

    Args:
        duty: The share of channel uses that are active, above 0 and up to 1. They get the power P / duty and all the
            link bits, and the others are silent.
        step: The width Δ of a cell, in standard deviations of the noise. `"auto"` tunes it at each SNR, and is the
            default for a soft receiver. `"paper"` is the paper's for a quantizer that wraps around, and that of the
            least squared error for any other.
        step_scale: A factor on the step `"paper"`, which still follows the SNR, and is then not tuned.
        reference_snr_db: The SNR in dB at which a numeric `step` and any offsets hold. At other SNRs they then scale
            with the signal's amplitude. By default they are the same at every SNR.
        constellation: The points in place of a PAM, a power of two of them. Their unit does not matter, since they are
            scaled to the power.
        feedback: Under fading, whether each relay is told its leverage, which is the gain of X once the shared noise is
            cancelled. If not, the relay knows no gain.
        reliable: Which code bits go on the most reliable bits of each symbol's label: `message` or `parity`.
        joint: Whether all relays serve every use and are decoded together, knowing no gain. They always are where
            `channel.is_array`. The receiver is then soft, and `points` is 2 by default.

    Example:
        >>> from mqlink.quantization import Trellis
        >>> class SmallTrellis(QuantizingScheme):
        ...     def parts(self):
        ...         return Parts(quantizer=Trellis(states=4))
        >>> SmallTrellis().plan(Channel(alpha=-1.0, correlation=0.99), code=None).link_bits
        (1024,)
    """

    duty: Duty = 1.0
    step: Annotated[Step, PlainValidator(_to_step)] | None = None
    step_scale: Annotated[Number, Field(ge=1e-9, le=1e9)] | None = None
    reference_snr_db: Number | None = None
    constellation: NumberList | None = None
    feedback: bool = True
    reliable: Annotated[Reliable, Keyword] = "message"
    joint: bool = False

    def parts(self) -> Parts:
        """Return the scheme's quantizer, link coder and receiver."""
        raise NotImplementedError

    def parts_on(self, channel: Channel) -> Parts:
        """`parts`, for a scheme whose choice depends on the channel."""
        return self.parts()

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        name = self.stream_name
        if self.is_joint_on(channel):
            return joint_plan(channel, name, *self._joint_stream(channel, code or Uncoded()))
        stream, uses = self.stream(channel, code)

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            if wiring.equivalent:
                return {name: stream.through_equivalent(wiring, bits[name])}
            observations = wiring.transmit(stream.transmit(wiring, bits[name]))
            return {name: stream.receive(wiring, observations)}

        return Plan(
            streams={name: stream},
            uses=uses,
            link_bits=stream.link_bits(channel),
            wire=wire,
            induced=stream.induced if stream.has_exact_theory else None,
            has_equivalent=stream.has_exact_theory and stream.setups[0].discrete,
            idle=uses - sum(segment.count for segment in stream.segments),
            feedback=has_feedback(self.feedback, channel),
            llr_layout=stream.llr_layout if stream.has_bit_labels else None,
        )

    def is_joint_on(self, channel: Channel) -> bool:
        """Whether all relays serve every use on this channel, and are decoded together."""
        return self.joint or channel.is_array or self.parts_on(channel).quantizer.is_joint

    def _resolve_step(self, parts: Parts, is_joint: bool, level_count: int = 2) -> float | Literal["auto"] | None:
        """Return the step as a setup takes it, where None is the paper's.

        The default is the paper's for the paper's receivers and for keys that refer to it. Otherwise it is tuned.
        """
        if self.step not in (None, "paper") and self.step_scale not in (None, 1):
            raise OptionError("step_scale", f" = {self.step_scale:g} has no place beside step. Remove one of them.")
        if self.step is not None:
            return None if self.step == "paper" else self.step
        refers_to_paper = (self.step_scale, self.reference_snr_db, parts.offsets) != (None, None, None)
        is_soft = is_joint or parts.receiver == "soft"
        return "auto" if is_soft and not refers_to_paper and level_count <= _MAX_TUNED_LEVELS else None

    def _joint_stream(self, channel: Channel, code: Code) -> tuple[JointStream, int]:
        parts = self.parts_on(channel)
        if parts.link_coder.syndrome_rates:
            raise OptionError("planes", " are decoded for a pair of terminals, and not for all at once. Remove them.")
        if parts.offsets is not None:
            raise OptionError("offsets", " have no effect on relays that are decoded together. Remove them.")
        if parts.receiver == "sign" or (parts.receiver == "hard" and "receiver" in self.model_fields_set):
            raise OptionError(
                "receiver",
                f" = {parts.receiver!r} is for a pair of terminals, and the receiver that combines all terminals is "
                "soft. Remove the key, or give 'soft'.",
            )
        step = self._resolve_step(parts, is_joint=True)
        has_step = isinstance(step, float)
        if has_step and not parts.quantizer.wraps:
            raise OptionError("step", f" = {self.step:g}: each relay's gain control sets it here. Give step_scale.")
        if self.reference_snr_db is not None and not has_step:
            raise OptionError("reference_snr_db", " has no effect without a numeric step. Remove it.")
        stream, uses = joint_stream(
            channel,
            code,
            points=parts.points or len(self.constellation or ()) or 2,
            listeners=range(channel.antennas),
            quantizer=parts.quantizer,
            levels=parts.levels,
            duty=self.duty,
            parity_first=self.reliable == "parity",
            constellation=self.constellation,
            step=step,
            step_scale=self.step_scale or 1.0,
            reference_snr_db=self.reference_snr_db,
        )
        return copy.replace(stream, is_tuned_by_default=self.step is None and step == "auto"), uses

    @property
    def stream_name(self) -> str:
        """The name of the scheme's one stream in its plan."""
        return "mq"

    def stream(self, channel: Channel, code: Code | None) -> tuple[MQStream, int]:
        """The scheme's one stream, and the block's real samples."""
        code = code or Uncoded()
        if self.is_joint_on(channel):
            return self._joint_stream(channel, code)
        parts = self.parts_on(channel)
        if self.constellation and not is_power_of_two(len(self.constellation)):
            count = len(self.constellation)
            raise OptionError("constellation", f" has {count} values. Give 2, 4, 8 or another power of two.")
        points = parts.points or len(self.constellation or ()) or None
        coder = parts.link_coder
        if coder.syndrome_rates:
            layout, roles, uses = self._with_planes(channel, code, points, parts)
        else:
            layout, uses = self._filled_links(channel, code, points, parts)
            roles = [None] * len(layout)

        active = sum(segment.count for segment in layout)
        search = None
        if coder.has_codes:
            search = StepSearch(coder.syndrome_rates, code.k / active, coder.code_length, coder.leader_rates)
        elif self.step is None and any(_count_entries(segment, channel) > _MAX_FORMULA_ENTRIES for segment in layout):
            search = StepSearch()
        steps = [self._resolve_step(parts, False, max(segment.levels, segment.message.base)) for segment in layout]
        segments = [
            serve(
                channel,
                segment,
                parts.quantizer,
                self.feedback,
                search,
                own_roles,
                coder.difference_only,
                receiver=parts.receiver,
                step=step,
                step_scale=self.step_scale or 1.0,
                avoid_edges=parts.offsets != "paper" and not coder.syndrome_rates,
                offsets=_offsets_of(segment, parts, channel),
                reference_snr_db=self.reference_snr_db,
                constellation=self.constellation,
                power=uses / sum(segment.count * segment.power_factor for segment in layout),
            )
            for segment, own_roles, step in zip(layout, roles, steps, strict=True)
        ]
        stream = MQStream(
            code,
            segments,
            link_coder=parts.link_coder,
            parity_first=self.reliable == "parity",
            is_tuned_by_default=self.step is None and "auto" in steps,
        )
        if coder.syndrome_rates:
            _require_links_carry(stream, channel, uses)
        return stream, uses

    def _filled_links(
        self, channel: Channel, code: Code, points: int | None, parts: Parts
    ) -> tuple[list[Segment], int]:
        """The shortest block that holds the codeword, with as many levels as the links carry."""
        links = serving_links(channel)
        width = samples_together(channel)
        slots = Slots(
            links=links,
            coded=not isinstance(code, Uncoded),
            duty=self.duty,
            levels=parts.quantizer.levels_for(parts.levels, sum(links) / self.duty),
            points=points,
            width=width,
        )
        uses = math.ceil(slots.shortest(code.n) / width) * width
        return slots.fill(uses), uses

    def _with_planes(
        self, channel: Channel, code: Code, points: int | None, parts: Parts
    ) -> tuple[list[Segment], list[Roles | None], int]:
        """The number of planes sets the levels. The block is one segment, unless the diamond's relays swap roles."""
        if not channel.diamond and len(channel.gains) > 1:
            raise OptionError(
                "planes",
                f" have codes that span the block, so relays cannot take turns, and alpha lists {len(channel.gains)}. "
                "Keep one.",
            )
        levels = parts.link_coder.levels
        if parts.levels not in (None, levels):
            raise OptionError("levels", f" = {parts.levels}, but the planes make {levels}. Remove it.")
        points = points or levels
        if not is_power_of_two(points):
            raise OptionError("points", f" = {points}: with planes, give a power of two.")
        width = samples_together(channel)
        active = math.ceil(code.n / math.log2(points) / width) * width
        uses = math.ceil(active / self.duty * (1 - 1e-9))
        stretches = parts.link_coder.stretches(channel, active)
        segments = [Segment(0, levels, Radix(points, samples)) for samples in stretches.values()]
        return segments, list(stretches), uses


def _count_entries(segment: Segment, channel: Channel) -> int:
    return segment.message.base * segment.levels ** (2 if channel.diamond else 1)


def _offsets_of(segment: Segment, parts: Parts, channel: Channel) -> Sequence[float] | None:
    """Those of the relays that serve a segment."""
    if parts.offsets is None:
        return None
    if not parts.quantizer.is_scalar:
        raise OptionError("offsets", " have no effect on a trellis. Remove them.")
    if parts.offsets == "paper":
        return None
    if len(parts.offsets) != len(channel.gains):
        raise OptionError("offsets", f" = {list(parts.offsets)}: give {len(channel.gains)}, one for each relay.")
    return parts.offsets if channel.diamond else (parts.offsets[segment.relay],)


def _require_links_carry(stream: MQStream, channel: Channel, uses: int) -> None:
    for relay, (bits, link) in enumerate(zip(stream.link_bits(channel), sample_links(channel), strict=True)):
        if bits > link_capacity(uses, link):
            whose = f" from relay {relay + 1}" if channel.diamond else ""
            raise LinkRateError(
                "planes",
                f" take {bits / uses:.4g} bits a channel use{whose}, but link_rate = {link:g}. Raise that, lower the "
                "duty, or use codes of a higher rate.",
            )
