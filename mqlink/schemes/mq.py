"""Scalar MQ, always on or in bursts."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, PlainValidator

from mqlink.channels import Channel
from mqlink.channels.noise import size_of
from mqlink.codes import Code, Uncoded
from mqlink.options import OptionError
from mqlink.options.values import Count, to_numbers, to_word
from mqlink.quantization import Clipped, Modulo
from mqlink.schemes.parts.flash_stream import MOST_FLASH_BITS, flash_plan
from mqlink.schemes.parts.link_coders import LinkCoder
from mqlink.schemes.parts.plan import Plan, Receiver
from mqlink.schemes.parts.quantizing import Parts, QuantizingScheme
from mqlink.schemes.parts.slots import SLACK, serving_links
from mqlink.theory.constellations import is_power_of_two
from mqlink.theory.induced.setup import MOST_LEVELS

AnyLevels = Annotated[Count, Field(ge=2, le=2**MOST_FLASH_BITS)]
_NOT_FOR_A_FLASH = ("step", "step_scale", "offsets", "reference_snr_db", "constellation", "reliable")


def _to_offsets(value: object) -> Sequence[float] | Literal["paper"]:
    return "paper" if to_word(value) == "paper" else to_numbers(value)


class MQ(QuantizingScheme):
    """Modulo quantization: each relay quantizes finely, and sends only the number of its cell modulo K.

        V = floor((Y0 + offset) / Δ) mod K

    The receiver quantizes λY in the same way and subtracts the result from V. On the diamond it subtracts one relay's V
    from the other's. That cancels the noise which the terminals share, and leaves the symbol. At λ = 1 the receiver
    makes no errors at any SNR. The defaults give the paper's scheme.

    Args:
        receiver: What the receiver computes its LLRs from. `hard` uses only the paper's decision on the symbol, `sign`
            adds the sign of Y, and `soft` uses all that the receiver has.
        points: The number of points of the PAM in each real dimension. By default, as many as the quantizer has levels.
        levels: The number K of values that a relay can send for each sample. By default it fills the relay link, and
            two neighbouring numbers share the time if no single one does. It is at most 65,536, except that at
            |λ| = 1 it may be any power of two up to 2^32.
        duty: The share of channel uses that are active, above 0 and up to 1. They get the power P / duty and all the
            link bits, and the others are silent.
        step: The width Δ of a cell, in standard deviations of the noise. `"paper"` is the PAM's spacing times |α − λ|,
            or on the diamond times |α − β|, and is the default for the receivers `hard` and `sign`. `"auto"` tunes the
            step and the offsets at each SNR, and is the default for `soft`.
        step_scale: A factor on the paper's step, which still follows the SNR, and is then not tuned.
        offsets: What each relay adds before it quantizes, in the step's unit. `"paper"` is 0, but on the diamond the
            weaker relay's makes the two observations differ by whole cells. The default leaves those only where they
            would put a symbol near a cell's edge. With offsets, the default step is the paper's.
        reference_snr_db: The SNR in dB at which a numeric `step` and any offsets hold. At other SNRs they then scale
            with the signal's amplitude. By default they are the same at every SNR.
        constellation: The points in place of a PAM, a power of two of them. Their unit does not matter, since they are
            scaled to the power.
        feedback: Under fading, whether each relay is told its leverage, which is the gain of X once the shared noise is
            cancelled. If not, the relay knows no gain.
        reliable: Which code bits go on the most reliable bits of each symbol's label: `message` or `parity`.
        joint: Whether all relays serve every use and are decoded together, knowing no gain. They always are where
            `channel.is_array`. The receiver is then soft, and `points` is 2 by default.

    References:
        Guo, Draper and Yu, "Modulo Quantization Coding for Primitive Relay and Diamond Channels with Correlated
        Noises".

    Example:
        >>> import mqlink
        >>> link = mqlink.RelayLink(alpha=-1.0, correlation=1.0, scheme=MQ())
        >>> bits, decoded = link.sample(10, snr_db=-30.0)
        >>> link.rate, np.array_equal(bits, decoded)  # one bit a use without errors, far below the noise
        (1.0, True)

        In bursts, half of the channel uses are idle, and the others carry two bits each:

        >>> channel = mqlink.channels.Channel(alpha=-1.0, correlation=0.99)
        >>> plan = MQ(receiver="soft", levels=4, duty=0.5).plan(channel, code=None)
        >>> plan.k, plan.uses, plan.idle
        (1024, 1024, 512)
    """

    kind: ClassVar = "mq"
    modulo: ClassVar[bool] = True

    receiver: Receiver = "hard"
    points: AnyLevels | None = None
    levels: AnyLevels | None = None
    offsets: Annotated[Sequence[float] | Literal["paper"], PlainValidator(_to_offsets)] | None = None

    def parts(self) -> Parts:
        return Parts(
            quantizer=Modulo() if self.modulo else Clipped(),
            receiver=self.receiver,
            points=self.points,
            levels=self.levels,
            offsets=self.offsets,
        )

    def as_run_on(self, channel: Channel) -> Self:
        return self.replace(receiver="soft") if self.is_joint_on(channel) else self

    def flash_bits(self, channel: Channel) -> float | None:
        parts = self.parts()
        is_plain = parts.quantizer == Modulo() and parts.link_coder == LinkCoder()
        knows_leverage = (self.feedback or not channel.fades) and channel.training_sample_bits is None
        cancels_exactly = size_of(channel.believed_correlation) == 1 and knows_leverage
        if self.is_joint_on(channel) or not (is_plain and cancels_exactly):
            return None
        if self.levels:
            return math.log2(self.levels) * self.duty
        return MOST_FLASH_BITS * self.duty

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        if self.is_joint_on(channel):
            return super().plan(channel, code)
        link_bits = sum(serving_links(channel)) / self.duty
        is_too_wide = self.levels is None and link_bits > math.log2(MOST_LEVELS)
        if max(self.levels or 0, self.points or 0) > MOST_LEVELS or (is_too_wide and self.flash_bits(channel)):
            return self._flash(channel, code or Uncoded(), link_bits)
        return super().plan(channel, code)

    def _flash(self, channel: Channel, code: Code, link_bits: float) -> Plan:
        """Lay out a block with more levels than tables can hold."""
        levels = self.levels or 2 ** min(math.ceil(link_bits / SLACK), MOST_FLASH_BITS)
        # Default levels fill the link, if need be in fewer uses than the duty allows.
        duty = self.duty if self.levels else self.duty * min(link_bits / math.log2(levels), 1)
        points = self.points or levels
        key, largest = ("points", points) if points > levels else ("levels", levels)
        if self.flash_bits(channel) is None:
            raise OptionError(
                key,
                f" = {largest}: only 'mq' at |correlation| = 1 takes more than {MOST_LEVELS}, and under fading only "
                "with feedback and unquantized pilots. Use fewer.",
            )
        if not (is_power_of_two(levels) and is_power_of_two(points) and points <= levels):
            raise OptionError(
                "levels",
                f" = {levels}, with {points} points: above {MOST_LEVELS}, give powers of two, and no more points than "
                "levels.",
            )
        for key in _NOT_FOR_A_FLASH:
            if self.changed().get(key, "paper") != "paper":
                raise OptionError(key, f" has no place beside {levels} levels. Remove it, or give fewer levels.")
        return flash_plan(channel, code, duty, levels.bit_length() - 1, points.bit_length() - 1)
