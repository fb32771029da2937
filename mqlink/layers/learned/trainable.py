"""A transmitter and quantizers that `fit` can train."""

import math
from typing import Unpack

import numpy as np

from mqlink.layers.core.backend import keras, serializable, tf
from mqlink.layers.core.block import SetupBlock
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run
from mqlink.layers.relay.quantizer import MQRelay
from mqlink.layers.transmit.mappers import PAMMapper
from mqlink.tensors import Shape, Tensor
from mqlink.theory import MQSetup, gray_labels


@serializable
class TrainableMapper(PAMMapper):
    """A `PAMMapper` whose points are weights. They are rescaled on every call, so the mean power stays the setup's.

    Args:
        setup: The `MQSetup` whose constellation training starts from.

    Shape:
        `[bits, snr_db]`, with bits `[..., log2(points) * S]`, to float64 `[..., S]`.

    Example:
        >>> mapper = TrainableMapper(MQSetup(alpha=-1.0, correlation=1.0))
        >>> mapper.set_weights([np.array([-1.0, 7.0])])
        >>> mapper([np.array([0, 1]), 0.0]).numpy().round(3).tolist()
        [-0.2, 1.4]
    """

    def __init__(self, setup: MQSetup | Config, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(setup, **kwargs)
        unit_points = self.setup.at(0.0).amplitudes / math.sqrt(self.setup.power)
        initializer = keras.initializers.Constant(unit_points)
        self.points = self.add_weight(shape=unit_points.shape, initializer=initializer, name="points")

    def constellation(self) -> Tensor:
        """Return the points at unit mean power."""
        points = tf.cast(self.points, tf.float64)
        return points * tf.math.rsqrt(tf.reduce_mean(points**2))

    def call(self, inputs: list[Tensor]) -> Tensor:
        bits, snr_db = inputs
        # Each symbol's bits are read as a number, with the first bit level the most significant.
        bit_weights = 1 << np.arange(self.width - 1, -1, -1)
        bit_levels = tf.split(tf.cast(bits, tf.int32), self.width, axis=-1)
        labels = tf.add_n([level * int(weight) for level, weight in zip(bit_levels, bit_weights, strict=True)])
        label_of_point = gray_labels(self.setup.points) @ bit_weights
        value_of_label = tf.gather(self.constellation(), np.argsort(label_of_point))
        power = self.setup.power * 10 ** (tf.cast(snr_db, tf.float64) / 10)
        return tf.gather(value_of_label, labels) * tf.sqrt(power)[..., None]


@serializable
class QuantizerSettings(SetupBlock):
    """Gives the quantizers' step and offsets at an SNR, as functions of weights.

    The weights are the logarithm of a factor on the setup's step, and a shift in cells for each relay. Both start
    at zero.

    Args:
        setup: The `MQSetup` that training starts from.
        train_step: Whether training may change the step.
        train_offsets: Whether training may change the offsets.

    Shape:
        `snr_db` `[...]` to float64 `[..., 1 + relays]`: the step, then each relay's offset.

    Example:
        >>> setup = MQSetup(alpha=-1.0, correlation=0.99, step=0.5, offsets=(0.125,))
        >>> QuantizerSettings(setup)(np.array([-10.0])).numpy().tolist()
        [[0.5, 0.125]]
    """

    output_dtype = "float64"
    setup: MQSetup

    def __init__(
        self,
        setup: MQSetup | Config,
        train_step: bool = True,
        train_offsets: bool = True,
        **kwargs: Unpack[LayerKeywords],
    ) -> None:
        super().__init__(setup, **kwargs)
        self.train_step = train_step
        self.train_offsets = train_offsets
        self.relays = 1 if self.setup.beta is None else 2
        self.log_scale = self.add_weight(shape=(1,), initializer="zeros", trainable=train_step, name="log_scale")
        self.shifts = self.add_weight(shape=(self.relays,), initializer="zeros", trainable=train_offsets, name="shifts")

    def call(self, snr_db: Tensor) -> Tensor:
        untrained = run(self._untrained_settings, [snr_db], "float64", self.output_shape_for(snr_db))
        step = untrained[..., :1] * tf.exp(tf.cast(self.log_scale, tf.float64))
        offsets_in_cells = untrained[..., 1:] + tf.cast(self.shifts, tf.float64)
        return tf.concat([step, offsets_in_cells * step], axis=-1)

    def _untrained_settings(self, snr_db: np.ndarray) -> np.ndarray:
        """Return the setup's step, and its offsets in cells, for each SNR."""
        distinct_snrs, row_of_block = np.unique(snr_db, return_inverse=True)
        rows = []
        for snr in distinct_snrs:
            point = self.setup.at(snr)
            rows.append([point.step, *np.divide(point.offsets, point.step)])
        return np.array(rows)[row_of_block]

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return (*input_shape, 1 + self.relays)

    def get_config(self) -> Config:
        return {**super().get_config(), "train_step": self.train_step, "train_offsets": self.train_offsets}


@serializable
class RelaxedQuantizer(MQRelay):
    """A modulo quantizer that gives a probability for each level, so that it can be trained.

    Outside training the output is one-hot. In training it is the distribution of V under a small Gaussian dither,
    which is differentiable in the observation, the step and the offset.

    Args:
        setup: The link's `MQSetup`, for the levels and the relay's polarity.
        index: 0, or 1 for the diamond's second relay.
        softness: The dither's standard deviation, in cells.

    Shape:
        `[y, settings]`, with y `[..., S]` and the output of `QuantizerSettings`, to `[..., S, levels]`.

    Example:
        >>> quantizer = RelaxedQuantizer(MQSetup(alpha=-1.0, correlation=0.99))
        >>> on_a_cell_edge = [np.array([1.0]), np.array([1.0, 0.0])]  # y, and the step and the offset
        >>> quantizer(on_a_cell_edge).numpy().tolist()
        [[0.0, 1.0]]
        >>> quantizer(on_a_cell_edge, training=True).numpy().tolist()
        [[0.5, 0.5]]
    """

    takes = ("y", "settings")
    output_dtype = "float32"

    def __init__(
        self, setup: MQSetup | Config, index: int = 0, softness: float = 0.06, **kwargs: Unpack[LayerKeywords]
    ) -> None:
        super().__init__(setup, index, **kwargs)
        if not 0 < softness <= 0.25:
            raise ValueError(f"softness = {softness!r}: give a share of a cell above 0 and at most 0.25.")
        self.softness = softness

    def call(self, inputs: list[Tensor], training: bool = False) -> Tensor:
        y = tf.cast(inputs[0], tf.float64)
        settings = tf.cast(inputs[1], tf.float64)
        step = settings[..., :1]
        offset = settings[..., 1 + self.index, None]
        polarity = self.setup.at(0.0).polarities[self.index]
        position = (polarity * y + offset) / step
        cell = tf.floor(position)
        level = tf.cast(cell % self.setup.levels, tf.int32)
        one_hot = tf.one_hot(level, self.setup.levels)
        if not training:
            return one_hot

        # The dither is much narrower than a cell, so it reaches only the two neighbouring cells.
        place_in_cell = tf.cast(position - cell, tf.float32)[..., None]
        falls_below = self._dither_exceeds(place_in_cell)
        falls_above = self._dither_exceeds(1 - place_in_cell)
        stays = 1 - falls_below - falls_above
        level_below = tf.roll(one_hot, shift=-1, axis=-1)
        level_above = tf.roll(one_hot, shift=1, axis=-1)
        return stays * one_hot + falls_below * level_below + falls_above * level_above

    def _dither_exceeds(self, distance: tf.Tensor) -> tf.Tensor:
        """Return the probability that the dither exceeds a distance in cells."""
        return 0.5 * tf.math.erfc(distance / (self.softness * math.sqrt(2)))

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return (*input_shape[0], self.setup.levels)

    def get_config(self) -> Config:
        return {**super().get_config(), "softness": self.softness}
