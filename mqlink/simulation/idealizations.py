"""What a link is given at no cost, in the words of a legend."""

from mqlink.simulation.sources.source import Source

UNCONSTRAINED = "unconstrained"


def list_idealizations(source: Source) -> list[str]:
    """Return the assumptions that make a link's curve better than a real system's.

    Fixed gains at a pair of terminals are known in any textbook model, so they do not count as perfect CSI.
    """
    if source.blueprint is None:
        return [UNCONSTRAINED] if source.unconstrained else []
    channel = source.blueprint.channel
    is_large_array = channel.is_array and channel.terminals > 2
    has_noise_state = channel.interferer_fades or is_large_array
    has_true_gains = not channel.pilots and channel.believed_gains == channel.gains
    has_true_covariance = not channel.silent_uses and channel.assumed_correlation is None
    plan = source.blueprint.plan
    forwards_training = any(plan.link_bits) and any(stream.needs_relay_training for stream in plan.streams.values())
    holds = {
        UNCONSTRAINED: source.unconstrained,
        "perfect CSI": has_true_gains and (channel.fades or is_large_array),
        "known noise covariance": has_true_covariance and channel.pilots and has_noise_state,
        "unquantized pilots": forwards_training and channel.pilot_bits == "unquantized",
        "ideal feedback": channel.fades and plan.feedback,
        "ideal relay links": plan.is_reference,
    }
    return [name for name, is_true in holds.items() if is_true]
