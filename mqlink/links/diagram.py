"""A blueprint's blocks as a functional model."""

from collections.abc import Mapping

import numpy as np

from mqlink.blueprint import Blueprint
from mqlink.layers.core.backend import keras
from mqlink.links.terminals import Terminals
from mqlink.options import suggestion
from mqlink.schemes.parts.plan import Plan, as_schemes_see_it
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor


def build_diagram(
    blueprint: Blueprint, seed: int | None, replace: Mapping[str, keras.layers.Layer], name: str
) -> keras.Model:
    """Wire a blueprint's blocks into one functional model.

    Args:
        blueprint: The link as data.
        seed: The seed from which each random layer gets its own.
        replace: The user's layers, by the names of the blocks that they replace.
        name: The model's name.

    Returns:
        A model from `[bits (batch, k), snr_db (batch,)]` to a dict of `decoded` and the scheme's taps. Its attribute
        `terminals` runs the transmitter, the relays and the receiver apart.
    """
    plan = blueprint.plan
    is_equivalent = blueprint.simulate == "equivalent"
    _check_replacements(replace, is_equivalent)

    bits = keras.Input((plan.k,), dtype="float32", name="bits")
    snr_db = keras.Input((), dtype="float64", name="snr_db")
    wiring = Wiring(
        as_schemes_see_it(blueprint.channel),
        snr_db,
        seed,
        equivalent=is_equivalent,
        replacements=replace,
        trusted=not blueprint.foreign_parts(),
        pilot_power=blueprint.pilot_power,
    )
    decoded_streams = plan.wire(wiring, _split_message(wiring, plan, bits))
    decoded = wiring.join("message", [decoded_streams[stream] for stream in plan.streams])
    for block in replace:
        if block not in wiring.names:
            hint = suggestion(block, wiring.names)
            raise ValueError(f"replace names {block!r}, which is not a block of this link. {hint}")

    terminals = Terminals(plan, wiring, bits, decoded, blueprint.channel)
    diagram = keras.Model([bits, snr_db], {"decoded": decoded, **wiring.taps}, name=name)
    diagram.terminals = terminals
    return diagram


def _check_replacements(replace: Mapping[str, keras.layers.Layer], is_equivalent: bool) -> None:
    for block, layer in replace.items():
        if not isinstance(layer, keras.layers.Layer):
            raise ValueError(f"replace[{block!r}] = {layer!r}: give a Keras layer, or a block of Sionna's.")
        if is_equivalent and block not in ("encoder", "decoder"):
            raise ValueError(f"The equivalent channel would bypass your {block!r}. Use simulate='waveform'.")


def _split_message(wiring: Wiring, plan: Plan, bits: Tensor) -> dict[str, Tensor]:
    """Give each stream its share of the message, in the plan's order."""
    shares = {}
    start = 0
    for name, stream in plan.streams.items():
        shares[name] = wiring.select(f"{name}_part", bits, start + np.arange(stream.k))
        start += stream.k
    return shares
