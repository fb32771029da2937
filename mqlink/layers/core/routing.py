"""Layers that reorder values and add signals. Gradients flow through them."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from mqlink.kernels.signal import symbols
from mqlink.layers.core.backend import serializable, tf
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run_rows
from mqlink.layers.core.randomness import is_simulating
from mqlink.options.values import pack_array, unpack_array
from mqlink.tensors import Shape, Tensor

_MOST_SLICES = 4  # up to this many runs of consecutive places are copied as slices


@serializable
class Select(Block):
    """Picks entries of the last axis in a given order. It serves as a slice, an interleaver or a repetition.

    Args:
        places: The index of the input that each output takes. A saved config holds them packed into a string.

    Shape:
        `[..., length]` to `[..., len(places)]`, of the same dtype.

    Example:
        >>> Select([2, 0, 0])(np.array([10, 11, 12])).numpy().tolist()
        [12, 10, 10]
    """

    _takes_stand_ins = True

    def __init__(self, places: Sequence[int] | np.ndarray | str, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        if isinstance(places, str):
            self.places = unpack_array(places)
        else:
            self.places = np.asarray(places, np.int32)

    def call(self, values: Tensor) -> Tensor:
        run_starts = np.flatnonzero(np.diff(self.places) != 1) + 1
        if len(self.places) > 0 and len(run_starts) < _MOST_SLICES:
            runs = np.split(self.places, run_starts)
            return tf.concat([values[..., run[0] : run[-1] + 1] for run in runs], axis=-1)
        if is_simulating() and values.dtype == self.output_dtype == "float32":
            # The kernel is several times as fast as `tf.gather`, but it passes no gradients.
            return run_rows(self, lambda rows: symbols.select(rows, self.places), values)
        return tf.gather(values, self.places, axis=-1)

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return (*input_shape[:-1], len(self.places))

    def compute_output_spec(self, inputs: Tensor, **kwargs: object) -> Tensor:
        self.output_dtype = inputs.dtype
        return super().compute_output_spec(inputs)

    def get_config(self) -> Config:
        return {**super().get_config(), "places": pack_array(self.places)}


@serializable
class Superposition(Block):
    """Adds a scaled component to a signal: base + gain * component.

    A component that is shorter than the base is silent in the last uses.

    Args:
        gain: The factor on the component. A negative gain cancels a component that has been decoded.

    Shape:
        `[base, component]`, `[..., uses]` and `[..., uses or fewer]`, to float64 `[..., uses]`.

    Example:
        >>> Superposition(gain=-2.0)([np.array([1.0, 1.0, 1.0]), np.array([1.0, 2.0])]).numpy().tolist()
        [-1.0, -3.0, 1.0]
    """

    takes = ("base", "component")
    output_dtype = "float64"

    def __init__(self, gain: float = 1.0, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.gain = float(gain)

    def call(self, inputs: list[Tensor]) -> Tensor:
        base = tf.cast(inputs[0], tf.float64)
        component = tf.cast(inputs[1], tf.float64)
        if base.shape[-1] != component.shape[-1]:
            silent_uses = base.shape[-1] - component.shape[-1]
            batch_axes = len(component.shape) - 1
            component = tf.pad(component, [[0, 0]] * batch_axes + [[0, silent_uses]])
        return base + self.gain * component

    def get_config(self) -> Config:
        return {**super().get_config(), "gain": self.gain}


@serializable
class Boost(Block):
    """Raises the SNR for a part of the block that has more than the mean power, or lowers it for one that has less.

    Args:
        boost_db: The part's power over the block's mean power, in dB.

    Shape:
        `snr_db` of any shape to float64 of that shape.

    Example:
        >>> Boost(3.0)(np.array([-10.0])).numpy().tolist()
        [-7.0]
    """

    output_dtype = "float64"

    def __init__(self, boost_db: float, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.boost_db = float(boost_db)

    def call(self, snr_db: Tensor) -> Tensor:
        return tf.cast(snr_db, tf.float64) + self.boost_db

    def get_config(self) -> Config:
        return {**super().get_config(), "boost_db": self.boost_db}
