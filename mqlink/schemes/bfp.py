"""O-RAN's block floating point, the usual compression of a radio unit's samples."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from mqlink.options.base import OptionError, unless_saved
from mqlink.options.values import Count
from mqlink.quantization import BlockFloatingPoint
from mqlink.schemes.parts.plan import PAMPoints
from mqlink.schemes.parts.quantizing import Parts, QuantizingScheme


class BFP(QuantizingScheme):
    """Block floating point, as O-RAN's fronthaul sends it. It is the baseline for many relays under an interferer.

    A relay's samples are 16-bit integers. Each twelve complex samples share a byte with the least right shift after
    which all of them fit the mantissa. So a real sample costs `mantissa_bits` + 1/3 link bits. The receiver adds half a
    step back, and is the best linear one for the errors that each exponent implies. All relays serve every use.

    Args:
        mantissa_bits: The bits of each real sample, from 1 to 12. By default, the most that each relay's link carries.
        points: The number of points of the PAM in each real dimension, a power of two.
        duty: The share of channel uses that are active, above 0 and up to 1.
        step: The default, `"auto"`, tunes the gain before the 16-bit converter at each SNR. That matters where gains
            are fixed, since the shift then always wastes the same part of a bit. `"paper"` leaves 24 dB of headroom.
        step_scale: A factor on the converter's step under `"paper"`, which is then not tuned.
        reference_snr_db: Refused, since the exponents set the step.
        constellation: The points in place of a PAM, a power of two of them.
        feedback: Refused, since no relay is told anything.
        reliable: Which code bits go on the most reliable bits of each symbol's label: `message` or `parity`.
        joint: Refused, since the relays are always decoded together.

    References:
        O-RAN Alliance, "Control, User and Synchronization Plane Specification", Annex A.1.

    Example:
        >>> from mqlink import codes
        >>> from mqlink.channels import Channel
        >>> channel = Channel(kind="diamond", gains=[1, 1, 1], inr_db=30, baseband="complex", link_rate=11)
        >>> plan = BFP().plan(channel, codes.Uncoded(48))
        >>> plan.link_bits  # 48 mantissas of 5 bits, and two exponents
        (256, 256, 256)
    """

    kind: ClassVar = "bfp"
    not_inherited: ClassVar = ("step", "step_scale", "reference_snr_db", "feedback", "joint")

    mantissa_bits: Annotated[Count, Field(le=12)] | None = None
    points: PAMPoints = 2

    @model_validator(mode="after")
    def _reject_ineffective_keys(self) -> Self:
        for key in sorted({"feedback", "joint"} & self.changed().keys()):
            with unless_saved():
                raise OptionError(
                    key, " has no effect on 'bfp', whose relays know no gain and are decoded together. Remove it."
                )
        return self

    def parts(self) -> Parts:
        levels = self.mantissa_bits and 2**self.mantissa_bits
        points = None if self.constellation else self.points
        return Parts(quantizer=BlockFloatingPoint(), points=points, levels=levels)
