"""MQ and decode-and-forward together on the diamond."""

import math
from typing import ClassVar

import numpy as np

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.codes.parts.code import AnyCode
from mqlink.options import OptionError
from mqlink.options.base import unless_saved
from mqlink.options.values import Positive
from mqlink.schemes.parts.decoding_relays import NAMES, DecodingScheme, DiamondSplit, transmit
from mqlink.schemes.parts.lattice_stream import stack
from mqlink.schemes.parts.nesting import NestedScheme
from mqlink.schemes.parts.plan import Plan
from mqlink.schemes.parts.slots import link_capacity
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor


class MQDF(DecodingScheme, NestedScheme):
    """MQ and decode-and-forward together on the diamond, each on a part of the relay links.

    The transmitter adds an MQ stream to the messages of `DF`. Those messages lie on a lattice, so they move the
    difference of the relays' observations by whole periods of the quantizer, and MQ does not see them. Each relay both
    decodes and quantizes. The link's `code` protects the MQ stream, which is uncoded without one.

    Args:
        code: The code of the common message, which both relays can decode.
        mq_rate: The rate ρ that MQ takes from each link, in bits a channel use. By default, all that the decoded
            messages leave.
        points: The number of points of the common message's PAM, a power of two.
        private_code: The code of the private message, which must take as many channel uses as the common one. By
            default there is no private message.
        private_points: The number of points of the private message's PAM, a power of two.
        power_split: The private message's share γ of the power, between 0 and 1. By default it is the share at which
            both messages start to decode at about the same SNR.
        receiver: What the MQ stream's receiver keeps: `hard`, `sign` or `soft`, as in `MQ`.
        levels: The number K of values that a relay can send for each sample. By default it fills the link bits that the
            MQ stream has.
        subdivision: The lattice's spacing, as a multiple of K times the spacing of the MQ symbols. A larger number
            saves power, and makes more MQ errors unless λ = 1. By default it is the largest, up to 32, that the MQ
            stream's code can afford.
        feedback: Whether each relay is told its leverage, as in `MQ`. Under fading it must be true.
        offsets: `"paper"` keeps the paper's offsets even where they put a symbol near a cell's edge, as in `MQ`.

    Example:
        >>> from mqlink import codes
        >>> diamond = Channel(kind="diamond", alpha=1.0, beta=-1.0, correlation=1.0)
        >>> plan = MQDF(code=codes.LDPC5G(64, 128)).plan(diamond, code=None)
        >>> plan.k / plan.uses  # 0.5 bits a use are decoded, and MQ has the other 0.75 of each link
        1.25
    """

    kind: ClassVar = "mq-df"
    not_inherited: ClassVar = ("points", "feedback", "offsets")

    code: AnyCode
    mq_rate: Positive | None = None

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        if not channel.diamond:
            raise OptionError(
                "kind",
                " = 'mq-df' is for the diamond channel: it shares a decoded message between two relays' links. "
                "Here, use 'superposed'.",
            )
        codebooks = self.codebooks(self.code, channel)
        uses = codebooks[0].length
        reserve = None if self.mq_rate is None else link_capacity(uses, self.mq_rate)
        split = DiamondSplit.of(channel, codebooks, reserve)
        if not split.spare:
            raise ValueError("the decoded messages leave no link bits for MQ. Lower their k, or use the scheme 'df'.")
        gains = split.gains[: len(codebooks)]
        powers = self.powers(codebooks, gains)
        mq, spacings, mq_power = self.nest(channel, code, [split.spare / uses], codebooks, powers)
        self._check_power_split(spacings**2 * [codebook.energy for codebook in codebooks])
        streams = stack(codebooks, spacings, gains, mq_power, mq.laws(uses))

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            signals = [transmit(wiring, streams, bits), mq.transmit(wiring, bits["mq"])]
            x = wiring.block("nesting", wiring.layers.Superposition(), signals)
            observations = wiring.transmit(x, local_state=True)
            return {**split.relay(wiring, streams, observations), "mq": mq.receive(wiring, observations)}

        return Plan(
            streams={**dict(zip(NAMES, streams, strict=False)), "mq": mq},
            uses=uses,
            link_bits=tuple(map(sum, zip(split.forwarded, mq.link_bits(channel), strict=True))),
            wire=wire,
            feedback=channel.varies,
        )

    def _check_power_split(self, powers: np.ndarray) -> None:
        """The spacings are whole multiples of the lattice's, so only some splits exist."""
        actual_split = powers[-1] / powers.sum()
        if self.power_split is None or math.isclose(actual_split, self.power_split, rel_tol=0.1):
            return
        with unless_saved():
            raise OptionError(
                "power_split",
                f" = {self.power_split:g}: the nearest split on this lattice is {actual_split:.3g}. Give that, or a "
                "larger subdivision.",
            )
