"""Turns what a caller passes to a layer into real tensors, without loss of precision."""

from typing import cast

import numpy as np

from mqlink.layers.core.backend import keras, tf
from mqlink.layers.core.faults import require
from mqlink.tensors import Tensor

NOT_REAL = (
    "complex values, but signals inside a link are real, and their imaginary part would be dropped. "
    "Give real values: with baseband = 'complex', pairs of I and Q, as from layers.signal_to_pairs."
)


def as_tensor(value: object) -> Tensor:
    """Return the value as a tensor of the same precision. Keras and TensorFlow would make a Python float float32."""
    if isinstance(value, keras.KerasTensor) or tf.is_tensor(value):
        return cast(Tensor, value)
    return tf.constant(np.asarray(value))


def as_real(value: object, what: str) -> Tensor:
    """Return the value as a tensor of a type that the kernels take.

    Half precision is widened to float32. A complex value is accepted only if its imaginary part is zero.

    Args:
        value: A number, an array or a tensor.
        what: The value's name, for the error message.
    """
    tensor = as_tensor(value)
    if isinstance(tensor, keras.KerasTensor):
        return tensor
    dtype = tf.as_dtype(tensor.dtype)
    if dtype.is_complex:
        is_real = tf.reduce_all(tf.math.imag(tensor) == 0)
        return require(is_real, f"{what} has {NOT_REAL}", tf.math.real(tensor))
    if dtype in (tf.float16, tf.bfloat16):
        return tf.cast(tensor, tf.float32)
    return tensor
