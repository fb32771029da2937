"""A mapper and a demapper of Sionna's as the transmitter and the receiver of a link.

Sionna's constellations have power 1, and its noise variance is that of a complex sample. A link's samples are real,
and each has noise of variance 1. These two layers do all the scaling between the two.
"""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from mqlink.layers.channel.fading import signal_to_complex, signal_to_pairs, to_complex
from mqlink.layers.core.backend import keras, tf
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import LayerKeywords
from mqlink.layers.core.sionna_block import SionnaBlock
from mqlink.options import OptionError
from mqlink.options.sionna_version import import_sionna
from mqlink.tensors import Tensor

_ROUNDING = 1e-5  # of a constellation's points in float32


def mapper_points(mapper: SionnaBlock, dimensions: int) -> np.ndarray:
    """Return the constellation that a transmitter sends, by label. Any block but a fitting mapper is refused."""
    block = mapper.sionna_object.instance
    if not isinstance(block, import_sionna("sionna.phy.mapping").Mapper):
        raise _not_a_terminal("transmitter", mapper, "Mapper")
    with tf.init_scope():
        return _fitting("transmitter", np.asarray(block.constellation()), dimensions)


def demapper_points(demapper: SionnaBlock, dimensions: int) -> np.ndarray:
    """Return the constellation that a receiver expects, by label. Any block but a fitting demapper is refused."""
    block = demapper.sionna_object.instance
    if not isinstance(block, import_sionna("sionna.phy.mapping").Demapper):
        raise _not_a_terminal("receiver", demapper, "Demapper")
    with tf.init_scope():
        points = np.asarray(block.constellation.points)
        outputs = np.asarray(block(tf.constant(points[:1]), tf.constant(1e-3)))
    if outputs.min() >= 0:  # the first point's label is all zeros
        raise OptionError("receiver", " gives hard decisions, and the decoder needs LLRs. Leave out hard_out=True.")
    return _fitting("receiver", points, dimensions)


def are_same_points(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two constellations have the same point for each label."""
    return first.shape == second.shape and np.allclose(first, second, atol=_ROUNDING)


def _not_a_terminal(key: str, layer: SionnaBlock, wanted: str) -> OptionError:
    return OptionError(
        key,
        f" is Sionna's {layer.sionna_object.name}, but only its {wanted} can be the whole {key}. "
        "Call the block from a Keras layer of your own.",
    )


def _fitting(key: str, points: np.ndarray, dimensions: int) -> np.ndarray:
    if dimensions == 1 and points.imag.any():
        raise OptionError(
            key,
            " has a complex constellation, and the channel is real. Set baseband = 'complex', or use 'pam'. A Scheme "
            "subclass sees fixed, real gains as a real channel in `plan`, so define and call `plan_on` there.",
        )
    return points


class _Terminal(Block):
    """A scheme makes these layers anew whenever it is wired, so they are never saved themselves.

    Args:
        block: The mapper or the demapper.
        dimensions: The real samples in a channel use. Each use carries one symbol.
        duty: The share of channel uses that are active. They have the power P / duty.
        samples: The length of each block of the output.
    """

    def __init__(
        self, block: SionnaBlock, dimensions: int, duty: float, samples: int, **kwargs: Unpack[LayerKeywords]
    ) -> None:
        super().__init__(**kwargs)
        self.block = block
        self.dimensions = dimensions
        self.duty = duty
        self.samples = samples

    def _amplitude(self, snr_db: Tensor) -> Tensor:
        power = 10 ** (tf.cast(snr_db, tf.float64)[:, None] / 10) / self.duty
        return tf.cast(tf.sqrt(power), tf.complex128)

    def compute_output_spec(self, inputs: Sequence[Tensor], **kwargs: object) -> Tensor:
        return keras.KerasTensor((None, self.samples), self.output_dtype)


class MapperTransmitter(_Terminal):
    """From `[codeword, snr_db]` to x, `[batch, samples]`."""

    takes = ("codeword", "snr_db")
    output_dtype = "float64"

    def call(self, inputs: Sequence[Tensor]) -> Tensor:
        codeword, snr_db = inputs
        symbols = self._amplitude(snr_db) * tf.cast(self.block(codeword), tf.complex128)
        if self.dimensions == 1:
            return tf.math.real(symbols)
        return signal_to_pairs(symbols)


class DemapperReceiver(_Terminal):
    """From `[y, snr_db]`, or where gains vary `[y, gain, leverage, noise, snr_db]`, to LLRs `[batch, samples]`."""

    def _as_real_inputs(self, inputs: object) -> object:
        return inputs  # their number depends on the channel, and they come from the link's own layers

    def call(self, inputs: Sequence[Tensor]) -> Tensor:
        y, *state, snr_db = inputs
        scale = self._amplitude(snr_db)
        variance = tf.constant(1.0, tf.float64)
        if state:
            gain, _, noise = state
            scale = scale * self._complex_gain(gain)
            variance = noise[:, 2]  # of Z, with the error of any estimate from pilots

        if self.dimensions == 1:
            received = tf.cast(y, tf.complex128)
            variance = 2 * variance  # Sionna takes half of the variance to lie in Q
        else:
            received = signal_to_complex(y)
        llr = self.block([received / scale, variance / tf.abs(scale) ** 2])
        return tf.cast(llr, self.output_dtype)

    def _complex_gain(self, gain: Tensor) -> Tensor:
        if self.dimensions == 1:
            return tf.cast(gain, tf.complex128)
        return to_complex(gain)
