"""An MQ stream nested in the lattice of other streams.

Their components all lie on one fine lattice of spacing δ, up to a known shift. The MQ symbols are δ / K apart,
so the coarse components move a relay's quantizer by whole turns and vanish from V. Dividing the lattice more
finely costs the coarse streams less power, and at |λ| < 1 costs the MQ stream errors.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from mqlink.channels import Channel
from mqlink.codes import Code, Uncoded
from mqlink.options import Note, OptionError
from mqlink.options.values import Count, Keyword
from mqlink.schemes.parts.codebooks import Codebook
from mqlink.schemes.parts.lattice_stream import decibels, spacings_for, superpose
from mqlink.schemes.parts.mq_stream import MQStream
from mqlink.schemes.parts.plan import Levels, Receiver, Scheme
from mqlink.schemes.parts.service import has_feedback, serve
from mqlink.schemes.parts.slots import LinkRateError, Segment, Slots, samples_together
from mqlink.theory.induced.soft import TooLargeError

_SUBDIVISIONS = (32, 16, 12, 8, 6, 4, 3, 2)


def _fit(code: Code | None, segments: Sequence[Segment], uses: int) -> tuple[Code, int]:
    """The MQ stream's code, and how many of its codewords a block holds."""
    room = sum(segment.message.bits for segment in segments)
    if code is None or isinstance(code, Uncoded):
        if code is not None and "k" in code.model_fields_set and code.k != room:
            warnings.warn(
                f"The uncoded MQ stream fills the block: it has {room} bits, not k = {code.k}.",
                Note,
                stacklevel=1,
            )
        return Uncoded(k=room), 1
    if code.n > room:
        raise ValueError(
            f"the MQ stream carries {room} bits in the block's {uses} channel uses, but its code has n = {code.n}. "
            f"Use n = {room} in [code], or lengthen the scheme's own code to {math.ceil(uses * code.n / room)} uses."
        )
    if room % code.n > room / 20:
        wasted = f"{room % code.n} of the MQ stream's {room} bits are padding"
        warnings.warn(f"{wasted}, which lowers the rate. A code with n = {room} would fill them.", Note, stacklevel=1)
    return code, room // code.n


class Nest(NamedTuple):
    """The MQ stream, the spacings of the codebooks that it rides on, and its power, both over P."""

    stream: MQStream
    spacings: np.ndarray
    power: float


class NestedScheme(Scheme):
    """Options of the MQ stream.

    Attributes:
        receiver: As in `MQ`.
        levels: As in `MQ`.
        subdivision: How many times δ goes into the finest coarse stream's spacing. By default it is the most,
            up to 32, that leaves the MQ stream half of its code's redundancy to spare where the coarse streams
            start to decode.
        feedback: As in `MQ`. Under fading it must be true.
        offsets: `"paper"` keeps the paper's offsets even where they put a symbol near a cell's edge, as in `MQ`.
    """

    not_inherited: ClassVar[tuple[str, ...]] = ("feedback", "offsets")
    sets_block_length: ClassVar[bool] = True
    takes_arrays: ClassVar[bool] = False

    receiver: Receiver = "hard"
    levels: Levels | None = None
    subdivision: Annotated[Count, Field(le=4096)] | None = None
    feedback: bool = True
    offsets: Annotated[Literal["paper"], Keyword] | None = None

    def nest(
        self,
        channel: Channel,
        code: Code | None,
        links: Sequence[float],
        codebooks: Sequence[Codebook],
        powers: np.ndarray,
    ) -> Nest:
        """Nest an MQ stream in codebooks of these powers. `links` are the bits a real sample that are left for it."""
        if not has_feedback(self.feedback, channel) and channel.fades:
            raise OptionError(
                "feedback",
                " = false: the other streams vanish modulo the quantizer's period only if the relay divides by its "
                "leverage, which under fading it must be told. Remove the key, or use 'mq'.",
            )
        uses = codebooks[0].length
        layout = self._layout(channel, code, links, uses)
        code, copies = _fit(code, layout, uses)
        ideal = spacings_for(codebooks, powers)
        energies = [(1 - segment.levels**-2) / 12 for segment in layout]  # in units of δ^2
        shares = [segment.count * segment.power_factor for segment in layout]
        mq_energy = sum(share * energy for share, energy in zip(shares, energies, strict=True)) / uses

        def nested(subdivision: int) -> Nest:
            multiples = np.round(subdivision * ideal / ideal.min())
            fine = 1 / math.sqrt(multiples**2 @ [codebook.energy for codebook in codebooks] + mq_energy)
            carrier, prior = superpose(codebooks, fine * multiples)
            segments = [
                serve(
                    channel,
                    segment,
                    receiver=self.receiver,
                    avoid_edges=self.offsets is None,
                    power=fine**2 * energy,
                    carrier=carrier,
                    carrier_prior=prior,
                )
                for segment, energy in zip(layout, energies, strict=True)
            ]
            return Nest(MQStream(code, segments, copies=copies, prefix="mq_"), fine * multiples, fine**2 * mq_energy)

        if self.subdivision:
            return nested(self.subdivision)
        snr_db = decibels(powers.sum())
        half_redundancy_to_spare = copies * (code.k + code.n) / 2 - 1e-5
        for subdivision in _SUBDIVISIONS:
            nest = nested(subdivision)
            try:
                nest.stream.check(snr_db)
                if nest.stream.nominal_information(snr_db) >= half_redundancy_to_spare:
                    return nest
            except TooLargeError:
                break
            except ValueError:  # too fine for float64
                continue
        return nested(1)

    def _layout(self, channel: Channel, code: Code | None, links: Sequence[float], uses: int) -> list[Segment]:
        if self.levels is not None and math.log2(self.levels) > sum(links) * (1 + 1e-9):
            most = math.floor(2 ** sum(links))
            remedy = f"Use levels = {most}, or remove it." if most > 1 else "Remove it, and some uses stay idle."
            raise LinkRateError(
                "levels", f" = {self.levels} is more than {sum(links):.4g} link bits a use carry. {remedy}"
            )
        coded = code is not None and not isinstance(code, Uncoded)
        layout = Slots(links=links, coded=coded, levels=self.levels, width=samples_together(channel)).fill(uses)
        if not layout:
            raise ValueError(
                f"the links leave no bit for MQ in {uses} channel uses. Raise link_rate, or lengthen the block."
            )
        return layout
