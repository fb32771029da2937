"""Which parts of a link are frozen. Keras does not save that, so the link's config holds it."""

from collections.abc import Mapping
from typing import TypedDict

from mqlink.layers.core.backend import keras


class BlockFlags(TypedDict):
    """The `trainable` flag of each layer in a block, from the block itself down, and of each of its weights."""

    layers: list[bool]
    weights: list[bool]


Blocks = Mapping[str, keras.layers.Layer]
Flags = dict[str, BlockFlags]


def trainable_flags(blocks: Blocks) -> Flags:
    """Return the flags of each block, by the block's name."""
    flags: Flags = {}
    for name, block in blocks.items():
        flags[name] = BlockFlags(
            layers=[bool(layer.trainable) for layer in block._flatten_layers()],
            weights=[bool(weight.trainable) for weight in block.weights],
        )
    return flags


def restore_trainable(blocks: Blocks, flags: Flags) -> None:
    """Set the flags that `trainable_flags` returned."""
    for name in flags.keys() & blocks.keys():
        block = blocks[name]
        # Setting a layer's flag sets that of everything in it, so parents come first and weights last.
        for layer, is_trainable in zip(block._flatten_layers(), flags[name]["layers"], strict=True):
            layer.trainable = is_trainable
        for weight, is_trainable in zip(block.weights, flags[name]["weights"], strict=True):
            weight.trainable = is_trainable
