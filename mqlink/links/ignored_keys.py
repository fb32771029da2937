"""The check that a user's layers do not ignore a key of the channel, which would make the link look robust to it."""

from collections.abc import Mapping

import numpy as np

from mqlink.blueprint import Blueprint
from mqlink.layers.core.backend import keras
from mqlink.links.diagram import build_diagram
from mqlink.links.sampler import Sampler

_MISMATCH_KEYS = ("assumed_correlation", "assumed_alpha", "assumed_beta")
_NOISE_SHAPE_KEYS = ("noise", "impulse_probability", "impulse_db")
_PROBE_BLOCKS = 16


def require_effective_keys(
    blueprint: Blueprint, replacements: Mapping[str, keras.layers.Layer], sampler: Sampler, snr_db: float
) -> None:
    """Raise ValueError if a link computes the same signals without its mismatch, or without its noise distribution.

    Args:
        blueprint: The link's blueprint.
        replacements: The user's layers, by the names of the blocks that they replace.
        sampler: The link's sampler.
        snr_db: An SNR at which the link runs.
    """
    channel = blueprint.channel
    values = channel.changed()
    key_groups: list[tuple[str, ...]] = []
    uses_relays = any(blueprint.plan.link_bits) or channel.is_array
    has_mismatch = channel.believed_correlation != channel.correlation or channel.believed_gains != channel.gains
    if (blueprint.scheme.is_own or replacements) and uses_relays and has_mismatch:
        key_groups.append(_MISMATCH_KEYS)
    if "channel" in replacements and "noise" in values:
        key_groups.append(_NOISE_SHAPE_KEYS)

    for keys in key_groups:
        default_channel = type(channel)(**{key: value for key, value in values.items() if key not in keys})
        diagram = build_diagram(blueprint.replace(channel=default_channel), None, replacements, "without_keys")
        diagram.set_weights(sampler.model.get_weights())
        signals, default_signals = (
            probed.signals(_PROBE_BLOCKS, snr_db, [0]) for probed in (sampler, Sampler(diagram, sampler.k))
        )
        if all(np.array_equal(signals[name], default_signals[name], equal_nan=True) for name in signals):
            given = ", ".join(f"{key} = {values[key]}" for key in keys if key in values)
            raise ValueError(
                f"{given} has no effect: your layers compute the same signals without it. Remove it, or make them "
                "depend on it."
            )
