"""The baseline without a relay."""

import copy
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mqlink.channels import Channel
from mqlink.codes import Code, Uncoded
from mqlink.options import OptionError
from mqlink.schemes.parts.codebooks import ShapedCodebook, UniformCodebook
from mqlink.schemes.parts.interleaving import llr_layout
from mqlink.schemes.parts.joint_stream import joint_plan, joint_stream
from mqlink.schemes.parts.lattice_stream import spacings_for, stack
from mqlink.schemes.parts.plan import PAMPoints, Plan, Scheme
from mqlink.schemes.parts.reading import Reading, reading_gain
from mqlink.schemes.parts.slots import samples_together
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor


class Direct(Scheme):
    """The baseline without a relay: a Gray-labelled PAM over the AWGN channel, with exact LLRs.

        Y = X + Z

    The diamond has no direct path. There this scheme is a reference, which puts a receiver in the strongest relay's
    place. A receiver with several antennas whitens their noises and combines them.

    Args:
        points: The number of points of the PAM in each real dimension, a power of two.
        shaped: Whether the points follow the binomial law, by probabilistic amplitude shaping, as in `Superposed`. That
            takes 4, 8 or 16 points and a systematic code, and saves up to 1 dB at high rates.

    Example:
        >>> plan = Direct(points=4).plan(Channel(alpha=-1.0, correlation=0.99), Uncoded(100))
        >>> plan.uses, plan.link_bits  # two bits a use, and nothing from the relay
        (50, (0,))
    """

    kind: ClassVar = "direct"
    not_inherited: ClassVar = ("points",)

    points: PAMPoints = 2
    shaped: bool = False

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        if channel.is_array:
            return self.plan_jointly(channel, code)
        listener = int(np.argmax(np.abs(channel.believed_gains))) if channel.diamond else 0
        true_gain = channel.path_gains()[listener]
        believed_gain = reading_gain(channel, channel.path_gains(believed=True)[listener])
        codebook = self._codebook(channel, code or Uncoded())
        (stream,) = stack([codebook], spacings_for([codebook], np.ones(1)), [believed_gain])

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            (observation,) = wiring.transmit(stream.encode(wiring, "", bits["direct"]), only=true_gain)
            y, amplitudes = Reading.of(wiring, "", observation, wiring.known)
            return {"direct": stream.decode(wiring, "", y, amplitudes=amplitudes)}

        plan = Plan(
            streams={"direct": stream},
            uses=codebook.length,
            link_bits=(0,) * len(channel.gains),
            wire=wire,
            is_reference=channel.diamond,
        )
        if self.shaped:  # the finite-length bounds are for equally likely points
            return plan
        return copy.replace(
            plan,
            induced=lambda snr_db: [(codebook.length, stream.setup.transition(snr_db))],
            llr_layout=lambda: llr_layout(codebook.order, [(codebook.width, codebook.length)]),
        )

    def plan_jointly(self, channel: Channel, code: Code | None) -> Plan:
        """Lay out a block for the joint receiver, which an array needs, or a block shared with joint schemes."""
        if self.shaped:
            raise OptionError("shaped", " is not available with the joint receiver, which this link needs. Remove it.")
        listeners: Sequence[int] = range(channel.antennas)
        if channel.diamond:
            snrs = np.abs(channel.believed_gains) ** 2 / channel.believed_noise.covariance.diagonal().real
            listeners = [int(np.argmax(snrs.round(12)))]
        return joint_plan(channel, "direct", *joint_stream(channel, code or Uncoded(), self.points, listeners))

    def _codebook(self, channel: Channel, code: Code) -> UniformCodebook:
        if not self.shaped:
            return UniformCodebook(code, self.points, samples_together(channel), channel.fades)
        if self.points not in (4, 8, 16):
            raise OptionError("points", f" = {self.points} cannot be shaped. Use 4, 8 or 16, or remove shaped.")
        return ShapedCodebook(code, self.points)
