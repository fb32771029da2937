"""Error rates as Keras metrics."""

from mqlink.layers.core.backend import keras, serializable, tf
from mqlink.layers.core.inputs import as_real
from mqlink.tensors import Tensor


def wrong_bits(bits: Tensor, decoded: Tensor) -> Tensor:
    """Return where `decoded`, which holds bits or logits, differs from `bits`. A NaN counts as wrong."""
    return tf.where(bits > 0, ~(decoded > 0), ~(decoded <= 0))


@serializable
class BER(keras.metrics.Mean):
    """The bit error rate: the share of bits that are wrong. Predictions may be bits or logits.

    Args:
        name: The metric's name in Keras's logs.
        dtype: The type in which its sums are kept.

    Shape:
        The messages and their predictions, each `[..., k]`, to one number.

    Example:
        >>> float(BER()(np.array([[0, 1], [1, 1]]), np.array([[0, 1], [0, 1]])))
        0.25
    """

    def __init__(self, name: str = "ber", dtype: str = "float64") -> None:
        super().__init__(name=name, dtype=dtype)

    def _per_block(self, wrong: Tensor) -> Tensor:
        return tf.reduce_mean(wrong, axis=-1)

    def update_state(self, y_true: Tensor, y_pred: Tensor, sample_weight: Tensor | None = None) -> None:
        bits = tf.cast(as_real(y_true, "A metric's input"), tf.float32)
        decoded = tf.cast(as_real(y_pred, "A metric's input"), tf.float32)
        wrong = tf.cast(wrong_bits(bits, decoded), self.dtype)
        super().update_state(self._per_block(wrong), sample_weight)


@serializable
class BLER(BER):
    """The block error rate: the share of blocks with any wrong bit. Predictions may be bits or logits.

    Args:
        name: The metric's name in Keras's logs.
        dtype: The type in which its sums are kept.

    Shape:
        The messages and their predictions, each `[..., k]`, to one number.

    Example:
        >>> float(BLER()(np.array([[0, 1], [1, 1]]), np.array([[0, 1], [0, 1]])))
        0.5
    """

    def __init__(self, name: str = "bler", dtype: str = "float64") -> None:
        super().__init__(name=name, dtype=dtype)

    def _per_block(self, wrong: Tensor) -> Tensor:
        return tf.reduce_max(wrong, axis=-1)
