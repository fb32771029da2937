"""MQ with a trellis quantizer."""

from typing import Annotated, ClassVar, Literal, Self

from mqlink.channels import Channel
from mqlink.options.values import Keyword
from mqlink.quantization import Trellis
from mqlink.quantization.quantizers import States
from mqlink.schemes.mq import MQ
from mqlink.schemes.parts.link_coders import DifferenceSyndromes, PlaneCodes, with_whole_planes
from mqlink.schemes.parts.quantizing import Parts


class TrellisMQ(MQ):
    """MQ with a trellis quantizer, whose error is up to 1.34 dB smaller than a scalar quantizer's.

    Each relay finds, by the Viterbi algorithm, the nearest sequence of multiples of Δ / 2 that a trellis allows.
    Sending that sequence modulo KΔ still takes log2 K bits a sample. The best step is 1.2 to 1.3 times the paper's.

    Args:
        states: The number of the trellis's states, a power of two from 4 to 256. More states give a smaller error, and
            take longer.
        points: The number of points of the PAM in each real dimension. By default, as many as the quantizer has levels.
        levels: The number K of values that a relay can send for each sample, which must be even. By default it is the
            most that the relay link carries.
        planes: On the diamond, in place of `levels`: a list with `"whole"` for each bit plane but the top one, and then
            a code. Each relay sends only the syndrome of its top plane under that code, and the receiver decodes the
            XOR of the two planes.
        duty: The share of channel uses that are active, above 0 and up to 1. They get the power P / duty and all the
            link bits, and the others are silent.
        step: The step Δ, in standard deviations of the noise. The default, `"auto"`, tunes it at each SNR. `"paper"`
            is as in `MQ`.
        step_scale: A factor on the paper's step, which still follows the SNR, and is then not tuned.
        reference_snr_db: The SNR in dB at which a numeric `step` and any offsets hold. At other SNRs they then scale
            with the signal's amplitude. By default they are the same at every SNR.
        constellation: The points in place of a PAM, a power of two of them. Their unit does not matter, since they are
            scaled to the power.
        feedback: Under fading, whether each relay is told its leverage, which is the gain of X once the shared noise is
            cancelled. If not, the relay knows no gain.
        reliable: Which code bits go on the most reliable bits of each symbol's label: `message` or `parity`.
        joint: Whether all relays serve every use and are decoded together, knowing no gain. They always are where
            `channel.is_array`. The receiver is then soft, and `points` is 2 by default.
        receiver: Always `soft`: the LLRs use all that the receiver has.
        offsets: Refused, since they have no effect on a trellis.

    References:
        Marcellin and Fischer, "Trellis Coded Quantization of Memoryless and Gauss-Markov Sources".

    Example:
        >>> plan = TrellisMQ(states=8).plan(Channel(alpha=-1.0, correlation=0.99), code=None)
        >>> plan.uses, plan.link_bits  # still one link bit a use
        (1024, (1024,))
    """

    kind: ClassVar = "trellis-mq"
    not_inherited: ClassVar = ("receiver", "offsets")

    receiver: Annotated[Literal["soft"], Keyword] = "soft"
    states: States = 64
    planes: PlaneCodes = ()

    def parts(self) -> Parts:
        parts = super().parts()._replace(quantizer=Trellis(states=self.states))
        return parts._replace(link_coder=DifferenceSyndromes(self.planes)) if self.planes else parts

    def without_syndromes(self, channel: Channel) -> tuple[Self, Channel]:
        planes, wider = with_whole_planes(self.planes, channel)
        return self.replace(planes=planes), wider
