"""Schemes: what the transmitter, the relays and the receiver do.

| Class | Idea | Channel |
|---|---|---|
| `MQ` | Each relay quantizes finely, and sends its cell's number modulo K | both |
| `TrellisMQ` | The same, with a trellis quantizer | both |
| `LearnedMQ` | MQ that is trained, with a neural receiver | both |
| `CF` | Compress-and-forward: a relay sends syndromes of its cells' numbers | both |
| `Superposed` | MQ on top of a second message, which takes the direct path | relay |
| `MQDF` | MQ on top of messages that the relays decode | diamond |
| `MQCF` | MQ on a part of each link, and CF on the rest, one after the other | both |
| `TimeShared` | Any schemes, one after another in a block, each as a `Share` | both |
| `DF`, `QF`, `Direct` | The baselines: decode-and-forward, an ordinary quantizer, and no relay | both |
| `BFP`, `Unquantized` | For many relays: O-RAN's block floating point, and links without a limit | both |
| `Custom`, or a subclass of `Scheme` | A scheme of your own, perhaps from `parts` | both |

Pass a scheme to a link, as in `mqlink.RelayLink(alpha=-1.0, correlation=0.99, scheme=MQ(receiver="soft"))`. A scheme
itself only holds options. Its method `plan` lays out one block on a channel, without loading TensorFlow.

The receiver hears Y = X + Z, and a relay hears Y0 = αX + Z0. X has the mean power P, and the noises have variance 1 and
the correlation λ. "The paper" is Guo, Draper and Yu, "Modulo Quantization Coding for Primitive Relay and Diamond
Channels with Correlated Noises".
"""

from collections.abc import Mapping

from mqlink.schemes import parts
from mqlink.schemes.bfp import BFP
from mqlink.schemes.cf import CF
from mqlink.schemes.custom import Custom
from mqlink.schemes.df import DF
from mqlink.schemes.direct import Direct
from mqlink.schemes.learned import LearnedMQ
from mqlink.schemes.mq import MQ
from mqlink.schemes.mq_cf import MQCF
from mqlink.schemes.mq_df import MQDF
from mqlink.schemes.parts.plan import Plan, Scheme
from mqlink.schemes.parts.sharing.share import Share
from mqlink.schemes.qf import QF
from mqlink.schemes.superposed import Superposed
from mqlink.schemes.time_shared import TimeShared
from mqlink.schemes.trellis_mq import TrellisMQ
from mqlink.schemes.unquantized import Unquantized

__all__ = [
    "BFP",
    "CF",
    "DF",
    "MQ",
    "MQCF",
    "MQDF",
    "QF",
    "Custom",
    "Direct",
    "LearnedMQ",
    "Plan",
    "Scheme",
    "Share",
    "Superposed",
    "TimeShared",
    "TrellisMQ",
    "Unquantized",
    "parts",
    "scheme_from_table",
]


def scheme_from_table(table: Mapping[str, object] | Scheme) -> Scheme:
    """Make the scheme that a config's `[scheme]` table describes.

    Args:
        table: The table as a dict. Its key `kind` names the class, and is `"mq"` by default. The other keys are
            that class's arguments. A `Scheme` is returned as it is.

    Example:
        >>> scheme_from_table({"kind": "trellis-mq", "states": 8}) == TrellisMQ(states=8)
        True
    """
    return Scheme.from_table(table)
