"""The reference whose relay links have no limit."""

from typing import ClassVar

from mqlink.channels import Channel
from mqlink.codes import Code, Uncoded
from mqlink.schemes.parts.joint_stream import joint_plan, joint_stream
from mqlink.schemes.parts.plan import PAMPoints, Plan, Scheme


class Unquantized(Scheme):
    """A reference, and no real scheme: the receiver has every relay's observation as it is, whatever the link rate.

    It whitens the noises and combines all terminals, which gives exact LLRs under Gaussian noise. So the gap between a
    quantizing scheme and this one is what the relay links cost.

    Args:
        points: The number of points of the PAM in each real dimension, a power of two.

    Example:
        >>> Unquantized().plan(Channel(kind="diamond", gains=[1, 1, 1], correlation=0.9), None).link_bits
        (0, 0, 0)
    """

    kind: ClassVar = "unquantized"

    points: PAMPoints = 2

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        stream, uses = joint_stream(channel, code or Uncoded(), self.points, listeners=range(channel.terminals))
        return joint_plan(channel, "unquantized", stream, uses)
