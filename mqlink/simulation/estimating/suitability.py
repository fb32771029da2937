"""Whether splitting can work on a link. It must be able to choose all of the link's randomness."""

from mqlink.simulation.estimating.drawn_link import DrawnLink, Level
from mqlink.simulation.estimating.pilot import choices_of_roles, noisy_scale
from mqlink.simulation.sources.source import Source


def require_suitable(curve: str, source: Source, snr_db: float) -> None:
    """Raise ValueError, with the reason, if a link's blocks are not a function of draws that mqlink makes."""
    reason = _obstacle(source, snr_db)
    if reason:
        raise ValueError(f"Curve {curve!r} cannot use method = 'splitting': {reason}. Use method = 'counting'.")


def _obstacle(source: Source, snr_db: float) -> str:
    if not source.has_layers:
        return "it has its own sample(), whose draws mqlink cannot choose"
    if source.blueprint is not None and source.blueprint.channel.capture is not None:
        return "its noise is a recording, which has no samples beyond those that were recorded"
    if not source.has_own_code:  # a built-in link needs no trial, and so no TensorFlow
        return ""

    link = DrawnLink(source, snr_db)
    choices = choices_of_roles(link)
    if not choices:
        return "none of its layers is one of mqlink's channels, whose noise splitting must choose"
    # A model that gives only its decoded bits shows its randomness only where it makes errors.
    noisy_levels = [Level(roles, noisy_scale(link, roles, [0]) or 1.0) for roles in choices]
    if source.replays(snr_db) and all(link.follows_its_draws(level, source.batch_size) for level in noisy_levels):
        return ""
    return (
        "a layer or a channel model in it has randomness of its own, or mixes the blocks of a batch, so that a block's "
        "fate does not follow from its message, noise and fades"
    )
