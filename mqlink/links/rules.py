"""The model's rules, checked on a link's wiring: who may see what, and how much each relay may send."""

import math
import warnings

from mqlink.links.graphs import follows_from
from mqlink.options import Note
from mqlink.schemes.parts import Plan, Wiring
from mqlink.tensors import Tensor

UNCONSTRAINED_HINT = "To run the link as it is, give it unconstrained=True, which its legend then shows."


def relay_inputs(plan: Plan, wiring: Wiring, relay: int) -> list[Tensor]:
    """All that a relay may use, apart from the SNR: its observation, any feedback, and its own channel state."""
    reception = wiring.reception
    inputs = reception.overheard[relay : relay + 1]
    if plan.feedback and relay in wiring.told:
        inputs.append(wiring.told[relay])
    return [*inputs, *reception.relay_state(relay)]


def receiver_inputs(wiring: Wiring) -> list[Tensor]:
    """All that the receiver may use, apart from the SNR: its observation, the relays' integers, and its state."""
    reception = wiring.reception
    return [*reception.all_heard, *(piece.received for piece in wiring.pieces), *reception.receiver_state]


def enforce(plan: Plan, wiring: Wiring, decoded: Tensor) -> None:
    """Raise ValueError if the wiring sends more values than its plan counts in the link's rate."""
    if "x" in wiring.taps and wiring.taps["x"].shape[-1] > plan.uses:
        sent = wiring.taps["x"].shape[-1]
        raise ValueError(f"The scheme sends {sent} values, but its plan has uses = {plan.uses}. Count them all.")
    _note_unused_state(wiring, decoded)


def find_bypass(plan: Plan, wiring: Wiring, decoded: Tensor) -> str | None:
    """Return how a terminal gets information by a path that the model lacks, or None if none does."""
    for piece in wiring.pieces:
        if not follows_from([piece.values], [*relay_inputs(plan, wiring, piece.relay), wiring.snr_db]):
            more = ", and with feedback its leverage" if wiring.known else ""
            return f"The relay {piece.name!r} uses more than its own observation. Give it only that{more}."
    if not follows_from([decoded], [*receiver_inputs(wiring), wiring.snr_db]):
        return (
            "The receiver uses more than its own observation and the relays' integers. Send x through "
            "wiring.transmit and each relay's integers through wiring.forward, and give the receiver only those."
        )
    return None


def find_excess_link_use(plan: Plan, wiring: Wiring, is_own: bool) -> str | None:
    """Return how the receiver gets more from a relay than the plan declares, or None if it does not.

    Args:
        plan: The scheme's plan.
        wiring: Its wiring.
        is_own: Whether a user wrote the scheme. The name of a built-in reference already says that it has no links.
    """
    for relay, declared in enumerate(plan.link_bits):
        bits = sum(piece.count * math.log2(piece.levels) for piece in wiring.pieces if piece.relay == relay)
        if bits > declared + 1e-6:
            return f"Relay {relay} sends {bits:g} bits, and link_bits declares {declared}. Raise it."
    if is_own and (plan.is_reference or len(wiring.reception.all_heard) > wiring.channel.antennas):
        return "The receiver has a relay's unquantized observation. Quantize it, and send it through wiring.forward."
    return None


def _note_unused_state(wiring: Wiring, decoded: Tensor) -> None:
    """A scheme that was written for fixed gains runs under fading too, and then takes every fade for noise."""
    reception = wiring.reception
    if not wiring.channel.fades:
        return
    if follows_from([decoded], [*reception.observations, wiring.snr_db]):
        warnings.warn(
            "The channel fades, but no terminal of this scheme uses its state. It is in "
            f"{'wiring.reception.array' if reception.array else 'wiring.known'}.",
            Note,
            stacklevel=1,
        )
