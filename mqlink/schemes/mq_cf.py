"""MQ and compress-and-forward, one after the other."""

from typing import Annotated, ClassVar, Literal

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.codes.parts.code import AnyCode
from mqlink.options import OptionError
from mqlink.options.values import Keyword, Positive
from mqlink.schemes.cf import CF
from mqlink.schemes.mq import MQ, AnyLevels
from mqlink.schemes.parts.plan import Plan
from mqlink.schemes.parts.sharing.share import Share
from mqlink.schemes.time_shared import TimeShared


class MQCF(CF):
    """The MQ-CF hybrid: MQ takes `mq_rate` of each relay link in a part of the block, and CF has all the rest.

    It is a preset of `TimeShared`, and both parts have the same power. The link's `code` protects CF's message. All
    keys but the first four are those of `CF`, and apply to that part.

    Args:
        mq_rate: The rate ρ that MQ takes from each link, in bits a channel use.
        mq_levels: The number of MQ's levels, which sets its share of the uses. By default it is 2^32 at |λ| = 1, and
            otherwise what fills its link bits.
        mq_code: The code of MQ's message, which it needs unless |λ| = 1.
        mq_step: `"auto"` tunes MQ's step and offsets at each SNR, and `"paper"` gives the paper's.
        planes: Each plane's code, or `"whole"`.
        leader_planes: On the diamond, the planes of the relay that is compressed alone.
        leads: On the diamond, the share of CF's samples in which relay 1 leads.
        states: The number of states of CF's trellis quantizer. By default its quantizer is scalar.
        quantizer: A `parts.Quantizer` of your own for CF.
        points: The number of points of CF's PAM.
        duty: The share of CF's channel uses that are active.
        step: The width of CF's cells, `"auto"` or `"paper"`.
        step_scale: A factor on the paper's step, for CF.
        reference_snr_db: The SNR in dB at which a numeric `step` holds.
        constellation: CF's points in place of a PAM.
        feedback: Under fading, whether each relay is told its leverage, in both parts.
        reliable: Which of CF's code bits go on the most reliable bits of each label.
        joint: Refused, as in `CF`.

    References:
        Guo, Draper and Yu, "Modulo Quantization Coding for Primitive Relay and Diamond Channels with Correlated
        Noises".

    Example:
        >>> from mqlink import codes
        >>> diamond = Channel(kind="diamond", alpha=1.0, beta=-1.0, correlation=1.0, link_rate=2.0)
        >>> plan = MQCF(mq_rate=1.0, planes=["whole"]).plan(diamond, codes.LDPC5G(496, 992))
        >>> plan.uses, {name: stream.k for name, stream in plan.streams.items()}
        (1024, {'mq': 1024, 'cf': 496})
    """

    kind: ClassVar = "mq-cf"
    sets_block_length: ClassVar = True

    mq_rate: Positive
    mq_levels: AnyLevels | None = None
    mq_code: AnyCode | None = None
    mq_step: Annotated[Literal["auto", "paper"], Keyword] = "auto"

    def time_shared(self, channel: Channel, code: Code | None) -> TimeShared:
        """The same scheme as a `TimeShared`, whose parts can then be changed in any way."""
        if self.mq_rate >= min(channel.links):
            remedy = f"Give less than link_rate = {min(channel.links):g}, or use 'mq'."
            raise OptionError("mq_rate", f" = {self.mq_rate:g} leaves nothing of a link for CF. {remedy}")
        mq = MQ(receiver="soft", levels=self.mq_levels, feedback=self.feedback)
        if self.mq_step == "paper":
            mq = mq.replace(offsets="paper")  # which implies the paper's step
        if self.mq_code is None and mq.flash_bits(channel) is None:
            raise OptionError("mq_code", " is missing. MQ makes errors on this channel, so give it a code.")
        cf = CF(**{key: value for key, value in self.changed().items() if key in CF.known_keys()})
        links = [self.mq_rate / link for link in channel.links]
        return TimeShared([Share(mq, self.mq_code, links=links), Share(cf, code)])

    def plan_on(self, channel: Channel, code: Code | None) -> Plan:
        return self.plan(channel, code)  # mq_rate is for a whole channel use

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        return self.time_shared(channel, code).plan(channel, None)
