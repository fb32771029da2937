"""Quantize-and-forward, the baseline without the modulo."""

from typing import Annotated, ClassVar, Literal

from mqlink.options.values import Keyword
from mqlink.quantization.quantizers import AnyQuantizer
from mqlink.schemes.mq import MQ
from mqlink.schemes.parts.quantizing import Parts


class QF(MQ):
    """Quantize-and-forward: each relay sends the output of an ordinary quantizer. It is the baseline for `MQ`.

    By default the quantizer is uniform, and its two outer cells are unbounded:

        V = floor((Y0 + offset) / Δ),  limited to the range from 0 to K − 1

    Args:
        quantizer: A `parts.Quantizer` of your own, in place of the uniform one.
        receiver: Always `soft`: the LLRs use all that the receiver has.
        points: The number of points of the PAM in each real dimension. By default, as many as the quantizer has levels.
        levels: The number K of values that a relay can send for each sample. By default it fills the relay link, and
            two neighbouring numbers share the time if no single one does.
        duty: The share of channel uses that are active, above 0 and up to 1. They get the power P / duty and all the
            link bits, and the others are silent.
        step: The width Δ of a cell, in standard deviations of the noise. The default, `"auto"`, tunes it and the
            offsets at each SNR. `"paper"` gives the least squared error on a Gaussian with the observation's power.
        step_scale: A factor on the step `"paper"`, which still follows the SNR, and is then not tuned.
        offsets: What each relay adds before it quantizes, in the step's unit. Unless they are tuned, they are KΔ / 2,
            which centres the cells on zero. With offsets, the default step is `"paper"`.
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
        >>> from mqlink.channels import Channel
        >>> plan = QF(points=2).plan(Channel(alpha=-1.0, correlation=0.99, link_rate=3.0), code=None)
        >>> plan.uses, plan.link_bits  # BPSK, under a quantizer of three bits
        (1024, (3072,))
    """

    kind: ClassVar = "qf"
    modulo: ClassVar = False
    not_inherited: ClassVar = ("receiver", "step", "step_scale", "offsets")

    receiver: Annotated[Literal["soft"], Keyword] = "soft"
    quantizer: AnyQuantizer | None = None

    def parts(self) -> Parts:
        parts = super().parts()
        return parts._replace(quantizer=self.quantizer or parts.quantizer)
