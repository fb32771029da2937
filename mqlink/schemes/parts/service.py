"""From a segment's place in the block to the quantizer, the channel state and the numbers that serve it."""

import warnings
from typing import Any

from mqlink.channels import Channel
from mqlink.options import Note, OptionError
from mqlink.quantization import CSI, Modulo, Quantizer, Relaying
from mqlink.quantization.relays import Roles
from mqlink.quantization.tuning import StepSearch
from mqlink.schemes.parts.slots import Segment
from mqlink.theory import MQSetup

_MOST_WEIGHED_LEVELS = 256  # that float32 probabilities resolve
_MOST_MIXED_POINTS = 64  # whose pairs are each weighed


def has_feedback(wanted: bool, channel: Channel) -> bool:
    """Whether relays get their leverage as an input. Without fading it is a constant of the design, so they know it."""
    if channel.is_array:
        return False
    if not (wanted or channel.fades):
        warnings.warn("feedback = false has no effect without fading: relays know fixed gains.", Note, stacklevel=1)
    return channel.varies and (wanted or not channel.fades)


def serve(
    channel: Channel,
    segment: Segment,
    quantizer: Quantizer | None = None,
    feedback: bool = True,
    search: StepSearch | None = None,
    roles: Roles | None = None,
    difference_only: bool = False,
    **numbers: Any,
) -> Segment:
    """Return a copy of a segment that has its `Relaying`: its quantizer, its channel state and its setup.

    These are made for the channel as the receiver and the relays believe it to be.

    Args:
        channel: The link's channel.
        segment: A segment from `Slots`.
        quantizer: By default, the paper's modulo quantizer.
        feedback: Under fading, whether each relay is told its leverage.
        search: What `step = "auto"` tunes for, if that is more than the message's rate.
        roles: Which relay leads, if the diamond's two are compressed one after the other.
        difference_only: Whether the diamond's receiver gets only the difference of the relays' integers.
        **numbers: Other arguments of `MQSetup`, such as `receiver`, `step` and `power`.

    Example:
        >>> from mqlink.schemes.parts import Slots
        >>> (segment,) = Slots(links=[1.0], coded=True).fill(100)
        >>> serve(Channel(alpha=-1.0, correlation=0.99), segment, receiver="soft").setup.receiver
        'soft'
    """
    quantizer = quantizer or Modulo()
    csi = CSI.of(channel, segment.relay, feedback)
    if channel.diamond and numbers.get("receiver") == "sign":
        warnings.warn("The diamond's receiver has no Y to take the sign of, so 'sign' is 'hard'.", Note, stacklevel=1)

    formula_tunes = csi.is_real and quantizer.has_theory and search is None and roles is None
    if numbers.get("step") != "auto" or formula_tunes:
        search = None
    else:
        _require_only_step(numbers)
        numbers["step"] = None
        search = search or StepSearch()

    gains = csi.real_gains(quantizer.wraps)
    if quantizer.wraps and quantizer.is_scalar:
        numbers["gain_ratio"] = csi.gain_ratio
    scalar = MQSetup(
        **gains._asdict(), levels=segment.levels, points=segment.message.base, modulo=quantizer.wraps, **numbers
    )
    relaying = Relaying(quantizer.real_link(scalar), quantizer, csi, search, roles, difference_only)
    if not relaying.has_theory:
        _require_weighable(relaying)
    return segment.served_by(relaying)


def _require_only_step(numbers: dict[str, Any]) -> None:
    """The setup would refuse these beside `step = "auto"`, but it does not see that step."""
    for key, default in (("step_scale", 1.0), ("offsets", None), ("reference_snr_db", None)):
        if numbers.get(key, default) != default:
            raise OptionError(key, f" = {numbers[key]!r} has no place beside step = 'auto'. Remove one of them.")


def _require_weighable(relaying: Relaying) -> None:
    """Without a table, every use's hypotheses are weighed one by one, in float32."""
    setup = relaying.setup
    if setup.levels > _MOST_WEIGHED_LEVELS:
        raise OptionError(
            "levels",
            f" = {setup.levels} is too many here: each use is then weighed in float32, which does not resolve such "
            f"narrow cells. Use {_MOST_WEIGHED_LEVELS} or fewer.",
        )
    most = _MOST_MIXED_POINTS if relaying.csi.mixes_i_and_q(relaying.quantizer.wraps) else _MOST_WEIGHED_LEVELS
    if setup.points > most:
        raise OptionError(
            "points",
            f" = {setup.points} is too many here: every point, or every pair of I and Q where the gains mix them, is "
            f"weighed in every use. Use {most} or fewer.",
        )
