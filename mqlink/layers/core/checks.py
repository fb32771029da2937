"""Layers that hold a user's blocks to the channel model. Built-in blocks need no such check, and pay for none."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from mqlink.layers.core.backend import keras, serializable, tf
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import require, run
from mqlink.layers.core.randomness import is_simulating, report_energy
from mqlink.tensors import Tensor

_ROUNDING_ERROR = 1e-6  # of a straight-through sum in float32, for each level
_LARGEST_TOLERANCE = 1e-3


def whole_numbers(relay: str, levels: int, values: np.ndarray) -> np.ndarray:
    """Return what a relay sends as int32.

    Raises:
        ValueError: If a value is not a whole number from 0 to `levels - 1`, up to rounding error.
    """
    if values.dtype.kind in "iub":  # integers or booleans
        whole = values
        is_valid = (whole >= 0) & (whole < levels)
    else:
        whole = np.rint(values)
        tolerance = min(_ROUNDING_ERROR * levels, _LARGEST_TOLERANCE)
        with np.errstate(invalid="ignore"):
            is_whole = np.abs(values - whole) <= tolerance
        is_valid = is_whole & (whole >= 0) & (whole < levels)
    if not is_valid.all():
        raise ValueError(
            f"The relay {relay!r} must send whole numbers from 0 to {levels - 1}, received {values[~is_valid][0]:g}. "
            "End it with a decision, or raise levels and link_rate."
        )
    return whole.astype(np.int32, copy=False)


@serializable
class Checked(Block):
    """Passes on the output of a user's block, after checking that it has the right shape and holds no NaN.

    Args:
        block: The name of the block, for the error message.
        shape: The shape that the output must have, without the batch axis.

    Shape:
        `[values, snr_db]`, `[batch, *shape]` and `[batch]`, to the same values. The SNR only gives the batch size.

    Example:
        >>> Checked("receiver", shape=[2])([np.array([[0.5, -1.0]]), np.zeros(1)]).numpy().tolist()
        [[0.5, -1.0]]
    """

    takes = ("values", "snr_db")

    def __init__(self, block: str, shape: Sequence[int], **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.block = block
        self.shape = tuple(shape)

    def call(self, inputs: list[Tensor]) -> Tensor:
        values, snr_db = inputs
        requirement = f"The layer for {self.block!r} must give shape [batch, {', '.join(map(str, self.shape))}]"
        if not values.shape.is_compatible_with([*snr_db.shape, *self.shape]):
            raise ValueError(f"{requirement}, but gives {list(values.shape)}.")
        # A graph may learn some lengths only when it runs.
        expected_shape = tf.concat([tf.shape(snr_db), tf.constant(self.shape, tf.int32)], axis=0)
        has_shape = tf.reduce_all(tf.shape(values) == expected_shape)
        values = require(has_shape, f"{requirement}, but does not.", values)
        if values.dtype.is_floating:
            has_nan = tf.reduce_any(tf.math.is_nan(values))
            message = f"The layer for {self.block!r} gave NaN. Check it for 0/0, inf - inf and log(0)."
            values = require(~has_nan, message, values)
        return tf.ensure_shape(values, [None, *self.shape])

    def compute_output_spec(self, inputs: list[Tensor], **kwargs: object) -> Tensor:
        return keras.KerasTensor((None, *self.shape), inputs[0].dtype)

    def get_config(self) -> Config:
        return {**super().get_config(), "block": self.block, "shape": list(self.shape)}


@serializable
class Forwarded(Block):
    """Passes on what a user's relay sends, after checking that the relay's link can carry it.

    A link carries whole numbers below `levels`. In training, other values are rounded instead of refused, and
    gradients pass straight through the rounding.

    Args:
        relay: The name of the relay, for the error message.
        levels: The number of values that the link carries in each symbol.
        one_hot: Whether each number comes as a last axis of length `levels` that marks one entry.

    Shape:
        `[..., count]`, or with `one_hot` `[..., count, levels]`, to the same shape.

    Example:
        >>> Forwarded("relay", levels=4)(np.array([0, 3, 1])).numpy().tolist()
        [0, 3, 1]
    """

    def __init__(self, relay: str, levels: int, one_hot: bool = False, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.relay = relay
        self.levels = levels
        self.one_hot = one_hot

    def call(self, values: Tensor, training: bool = False) -> Tensor:
        if training and self.one_hot:  # a probability for each level, which the loss averages over
            return values
        if training and values.dtype.is_floating:
            whole = tf.clip_by_value(tf.round(values), 0, self.levels - 1)
        else:
            checked = run(self._check, [values], "int32", values.shape)
            whole = tf.cast(checked, self._dtype_for(values))
        if is_simulating() or not values.dtype.is_floating:
            return whole
        zero_with_gradient = values - tf.stop_gradient(values)
        return tf.stop_gradient(whole) + zero_with_gradient

    def _check(self, values: np.ndarray) -> np.ndarray:
        if not self.one_hot:
            return whole_numbers(self.relay, self.levels, values)
        marks = whole_numbers(self.relay, 2, values)
        if (marks.sum(axis=-1) != 1).any():
            raise ValueError(f"The relay {self.relay!r} must mark exactly one level outside training.")
        return marks

    @staticmethod
    def _dtype_for(values: Tensor) -> str:
        dtype = tf.as_dtype(values.dtype)
        if dtype.is_bool:
            return "int32"
        return dtype.name

    def compute_output_spec(self, inputs: Tensor, **kwargs: object) -> Tensor:
        return keras.KerasTensor(inputs.shape, self._dtype_for(inputs))

    def get_config(self) -> Config:
        return {**super().get_config(), "relay": self.relay, "levels": self.levels, "one_hot": self.one_hot}


@serializable
class PowerMeter(Block):
    """Passes on the signal that enters a user's own channel, and reports its energy to the running simulation.

    Args:
        **kwargs: Keras's keywords, such as `name`.

    Shape:
        Any shape to the same shape.

    Example:
        >>> from mqlink.layers.core.randomness import simulating
        >>> with simulating(tf.constant([1, 0], tf.int64)) as simulation:
        ...     x = PowerMeter()(np.array([3.0, 4.0]))
        >>> float(simulation.energies[0])
        25.0
    """

    def call(self, x: Tensor) -> Tensor:
        energy = tf.reduce_sum(tf.cast(x, tf.float64) ** 2)
        report_energy(energy, final=True)
        return tf.identity(x)

    def compute_output_spec(self, inputs: Tensor, **kwargs: object) -> Tensor:
        return keras.KerasTensor(inputs.shape, inputs.dtype)
