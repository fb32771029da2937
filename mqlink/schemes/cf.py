"""Compress-and-forward with real codes."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from mqlink.channels import Channel
from mqlink.options import OptionError
from mqlink.options.values import Number
from mqlink.quantization import Modulo, Trellis
from mqlink.quantization.quantizers import AnyQuantizer, States
from mqlink.schemes.parts.link_coders import BergerTung, PlaneCodes, Syndromes, with_whole_planes
from mqlink.schemes.parts.plan import PAMPoints
from mqlink.schemes.parts.quantizing import Parts, QuantizingScheme


class CF(QuantizingScheme):
    """Compress-and-forward: the relay quantizes finely, and compresses the integers with error-correcting codes.

    Bit plane p holds bit p of every integer in a block. For a plane whose code has k message bits and the length n, the
    relay sends only the syndrome, of n − k bits. The receiver decodes each plane from its syndrome and from Y, and then
    decodes the message. Planes above the last are not sent, just as in `MQ`.

    On the diamond this is Berger-Tung coding. One relay, the *leader*, is compressed alone, and its integers then take
    the place of Y for the *follower*. The relays swap these roles within the block, to fit their links.

    The command `mqlink design CONFIG --rate R --length N` makes codes for the planes.

    Args:
        planes: A list with each plane's code, from the lowest plane up, or `"whole"` for a plane that is sent as it is.
            A code has one bit for each active sample, and its codewords start with their message. On the diamond these
            are the follower's, and the active samples may be several codewords long.
        leader_planes: On the diamond, the leader's planes, which may be more. By default it sends as many, all whole.
        leads: On the diamond, the share of the active samples in which relay 1 leads, in whole codewords of the planes.
            By default it leaves the fuller link the most room.
        states: If given, the relay quantizes with a trellis of so many states, as in `TrellisMQ`. The lowest plane is
            then whole.
        quantizer: A `parts.Quantizer` of your own, in place of the modulo one.
        points: The number of points of the PAM in each real dimension, a power of two.
        duty: The share of channel uses that are active, above 0 and up to 1. They get the power P / duty and all the
            link bits, and the others are silent.
        step: The width Δ of a cell, in standard deviations of the noise. The default, `"auto"`, maximises the smallest
            rate margin among the message's code and the planes' codes. `"paper"` is as in `MQ`.
        step_scale: A factor on the paper's step, which still follows the SNR, and is then not tuned.
        reference_snr_db: The SNR in dB at which a numeric `step` and any offsets hold. At other SNRs they then scale
            with the signal's amplitude. By default they are the same at every SNR.
        constellation: The points in place of a PAM, a power of two of them. Their unit does not matter, since they are
            scaled to the power.
        feedback: Under fading, whether each relay is told its leverage, which is the gain of X once the shared noise is
            cancelled. If not, the relay knows no gain.
        reliable: Which code bits go on the most reliable bits of each symbol's label: `message` or `parity`.
        joint: Refused, since planes are decoded for a pair of terminals.

    References:
        Wyner and Ziv, "The Rate-Distortion Function for Source Coding with Side Information at the Decoder".

        Berger, "Multiterminal Source Coding".

    Example:
        >>> from mqlink import codes
        >>> scheme = CF(planes=["whole", codes.LDPC([[1, 1, 1, 0], [0, 1, 0, 1]])])
        >>> plan = scheme.plan(Channel(alpha=-1.0, correlation=0.99, link_rate=1.5), codes.Uncoded(4))
        >>> plan.link_bits  # a whole plane of 4 bits, and a syndrome of 2
        (6,)
    """

    kind: ClassVar = "cf"
    takes_arrays: ClassVar = False
    # MQ's step is for another number of levels.
    not_inherited: ClassVar = ("step", "reference_snr_db")

    planes: PlaneCodes = ()
    leader_planes: PlaneCodes = ()
    leads: Annotated[Number, Field(ge=0, le=1)] | None = None
    states: States | None = None
    quantizer: AnyQuantizer | None = None
    points: PAMPoints = 2

    @model_validator(mode="after")
    def _one_quantizer(self) -> Self:
        if self.states and self.quantizer:
            raise OptionError("states", " chooses a trellis quantizer, and quantizer another. Remove one of them.")
        return self

    @property
    def stream_name(self) -> str:
        return "cf"

    def parts(self) -> Parts:
        if not self.planes:
            raise OptionError("planes", " is missing. 'mqlink design CONFIG --rate R --length N' makes their codes.")
        built_in = Trellis(states=self.states) if self.states else Modulo()
        return Parts(quantizer=self.quantizer or built_in, link_coder=Syndromes(self.planes), points=self.points)

    def parts_on(self, channel: Channel) -> Parts:
        parts = self.parts()
        if channel.diamond:
            return parts._replace(link_coder=BergerTung(self.planes, self.leader_planes, self.leads))
        for key in ("leader_planes", "leads"):
            if key in self.changed():
                raise OptionError(key, " is for the diamond's two relays. Remove it.")
        return parts

    def without_syndromes(self, channel: Channel) -> tuple[Self, Channel]:
        planes, wider = with_whole_planes(self.leader_planes or self.planes, channel)
        return self.replace(planes=planes, leader_planes=(), leads=None), wider
