"""A neural receiver, and the loss that trains it together with relaxed quantizers.

An outcome is one value that the relays might send for a symbol: V on the relay channel, and the pair (V1, V2) on the
diamond, numbered V1 * levels + V2.
"""

import math
from typing import Unpack

import numpy as np

from mqlink.layers.core.backend import keras, serializable, tf
from mqlink.layers.core.block import Block, SetupBlock
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.tensors import Shape, Tensor
from mqlink.theory import MQSetup, gray_labels

_FEATURES = 10  # Y, the SNR, and the cosine and sine of four phases


def _in_float32(values: list[Tensor]) -> list[Tensor]:
    """A user's layer may have given another type."""
    return [tf.cast(value, tf.float32) for value in values]


def bit_cross_entropy(bits: Tensor, llr: Tensor) -> Tensor:
    """Return the cross-entropy of each LLR in bits. One minus its mean is the rate that a binary decoder sees."""
    wrong_sign = 1 - 2 * tf.cast(bits, llr.dtype)
    return tf.nn.softplus(wrong_sign * llr) / math.log(2)


@serializable
class NeuralReceiver(SetupBlock):
    """A small network that gives bit LLRs for every value that the relays might send.

    Its features are Y, the SNR, and the phase of V against the receiver's own prediction of the relay's
    observation. The phase is measured in the current step, so training can change the step without making the
    network unlearn. On the diamond, the phase is that of V1 against V2.

    Args:
        setup: The link's `MQSetup`.
        hidden: The width of each of the two hidden layers.
        has_reference: Whether the prediction comes as an input, `reference`, in place of `correlation * y`.
            Only the relay channel has a prediction.

    Shape:
        `[y, settings, snr_db]`, with y `[batch, S]` and the output of `QuantizerSettings`, to
        `[batch, S, outcomes, bits]`. With `has_reference` the inputs are `[y, reference, settings, snr_db]`, and the
        reference has the shape of y. On the diamond, `[settings, snr_db]` to `[batch, 1, outcomes, bits]`: one table
        serves every symbol, and outcome V1 * levels + V2 stands for the pair.

    Example:
        >>> receiver = NeuralReceiver(MQSetup(alpha=-1.0, correlation=0.99, levels=4), hidden=8)
        >>> step_and_offset = np.array([[0.5, 0.0]])
        >>> receiver([np.zeros((1, 5)), step_and_offset, np.array([-10.0])]).numpy().shape
        (1, 5, 4, 2)
    """

    setup: MQSetup

    def __init__(
        self, setup: MQSetup | Config, hidden: int = 32, has_reference: bool = False, **kwargs: Unpack[LayerKeywords]
    ) -> None:
        super().__init__(setup, **kwargs)
        if has_reference and self._is_diamond:
            raise ValueError("has_reference = True: the diamond's receiver has no observation. Leave it out.")
        self.hidden = hidden
        self._has_reference = has_reference
        self.width = gray_labels(self.setup.points).shape[1]
        if self._is_diamond:
            self.takes = ("settings", "snr_db")
            self.outcomes = self.setup.levels**2
        else:
            self.takes = ("y", "settings", "snr_db")
            self.outcomes = self.setup.levels
        if has_reference:
            self.takes = ("y", "reference", "settings", "snr_db")
        self.network = keras.Sequential(
            [
                keras.Input((None, None, _FEATURES), dtype="float32"),
                keras.layers.Dense(hidden, "silu", dtype="float32"),
                keras.layers.Dense(hidden, "silu", dtype="float32"),
                keras.layers.Dense(self.width, dtype="float32"),
            ]
        )
        self.network.dtype_policy = "float32"
        self.network.trainable = self.trainable

    @property
    def has_reference(self) -> bool:
        """Whether the prediction of the relay's observation is an input."""
        return self._has_reference

    @property
    def _is_diamond(self) -> bool:
        return self.setup.beta is not None

    def call(self, inputs: list[Tensor]) -> Tensor:
        # Every feature broadcasts to [batch, S, outcomes].
        *observations, settings, snr_db = (tf.cast(value, tf.float64) for value in inputs)
        settings = tf.reshape(settings, [-1, settings.shape[-1]])
        snr_db = tf.reshape(snr_db, [-1, 1, 1])
        if self._is_diamond:
            y = tf.zeros_like(snr_db)
            phases = self._diamond_phases()
        else:
            y = observations[0][..., None]
            if self.has_reference:
                reference = observations[1][..., None]
            else:
                reference = self.setup.correlation * y
            phases = self._relay_phases(reference, settings)

        normalised_y = y * tf.math.rsqrt(1 + 10 ** (snr_db / 10))
        features = [normalised_y, snr_db / 20]
        for phase in phases:
            angle = 2 * np.pi / self.setup.levels * phase
            features += [tf.cos(angle), tf.sin(angle)]
        zeros = tf.zeros_like(y + np.zeros(self.outcomes))
        stacked = tf.stack([feature + zeros for feature in features], axis=-1)
        return self.network(tf.cast(stacked, tf.float32))

    def _relay_phases(self, reference: Tensor, settings: Tensor) -> list[Tensor | np.ndarray]:
        """Return, in cells, each V's distance from the prediction, twice that, V itself, and the prediction."""
        step = settings[:, 0, None, None]
        offset = settings[:, 1, None, None]
        predicted = tf.divide(reference + offset, step)
        v = np.arange(self.outcomes, dtype=float)
        distance = v + 0.5 - predicted
        return [distance, 2 * distance, v, predicted]

    def _diamond_phases(self) -> list[Tensor | np.ndarray]:
        """Return, in cells, each outcome's V1 - V2, twice that, V1 and V2."""
        v1, v2 = np.divmod(np.arange(self.outcomes, dtype=float), self.setup.levels)
        return [v1 - v2, 2 * (v1 - v2), v1, v2]

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        batch = input_shape[0][0]
        if self._is_diamond:
            return (batch, 1, self.outcomes, self.width)
        return (batch, input_shape[0][1], self.outcomes, self.width)

    def get_config(self) -> Config:
        config = {**super().get_config(), "hidden": self.hidden}
        if self.has_reference:  # the keys of stored counts hash the config, so the default adds nothing to it
            config["has_reference"] = True
        return config


@serializable
class JointOutcome(Block):
    """Combines the level probabilities of two relays into those of their pair, taking the relays as independent.

    Args:
        **kwargs: Keras's keywords, such as `name`.

    Shape:
        `[first, second]`, each `[..., levels]`, to `[..., levels ** 2]`, with the pair at V1 * levels + V2.

    Example:
        >>> JointOutcome()([np.array([0.0, 1.0]), np.array([0.25, 0.75])]).numpy().tolist()
        [0.0, 0.0, 0.25, 0.75]
    """

    takes = ("first", "second")

    def call(self, inputs: list[Tensor]) -> Tensor:
        first, second = _in_float32(inputs)
        levels = first.shape[-1]
        return tf.repeat(first, levels, axis=-1) * tf.concat([second] * levels, axis=-1)

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        outcomes = math.prod(shape[-1] or 0 for shape in input_shape)
        return (*input_shape[0][:-1], outcomes)


@serializable
class OutcomeSelector(Block):
    """Picks the LLRs of the outcome that the relays did send, which is the most probable one.

    Gradients pass straight through the choice, and reach the probabilities.

    Args:
        **kwargs: Keras's keywords, such as `name`.

    Shape:
        `[llr, probabilities]`, `[batch, S, outcomes, bits]` and `[batch, S, outcomes]`, to `[batch, bits * S]` in
        the level-major order of `PAMMapper`.

    Example:
        >>> llr = np.array([[[[-3.0], [5.0]]]])  # one symbol of one bit, with two outcomes
        >>> OutcomeSelector()([llr, np.array([[[0.0, 1.0]]])]).numpy().tolist()
        [[5.0]]
    """

    takes = ("llr", "probabilities")

    def call(self, inputs: list[Tensor]) -> Tensor:
        llr, probabilities = _in_float32(inputs)
        one_hot = tf.one_hot(tf.argmax(probabilities, axis=-1), probabilities.shape[-1])
        zero_with_gradient = probabilities - tf.stop_gradient(probabilities)
        choice = one_hot + zero_with_gradient
        chosen_llr = tf.reduce_sum(choice[..., None] * llr, axis=-2)
        bit_levels = tf.unstack(chosen_llr, axis=-1)
        return tf.concat(bit_levels, axis=-1)

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        llr_shape, probabilities_shape = input_shape
        symbol_count = probabilities_shape[1] or 0
        bits_per_symbol = llr_shape[-1] or 0
        return (probabilities_shape[0], symbol_count * bits_per_symbol)


@serializable
class ExpectedCrossEntropy(Block):
    """Gives each block's mean bit cross-entropy, averaged over what the relays might have sent.

    Averaging the loss, and not the LLRs, keeps the analogue observation from leaking to the receiver. So the
    gradient is that of a real quantizer.

    Args:
        **kwargs: Keras's keywords, such as `name`.

    Shape:
        `[llr, probabilities, bits]`, the inputs of `OutcomeSelector` and the sent bits `[batch, bits * S]`, to
        `[batch]`.

    Example:
        >>> llr = np.array([[[[0.0], [40.0]]]])  # the first outcome costs one bit, and the second nothing
        >>> loss = ExpectedCrossEntropy()([llr, np.array([[[0.25, 0.75]]]), np.array([[1]])])
        >>> round(float(loss[0]), 4)
        0.25
    """

    takes = ("llr", "probabilities", "bits")

    def call(self, inputs: list[Tensor]) -> Tensor:
        llr, probabilities, bits = _in_float32(inputs)
        bit_levels = tf.split(bits, llr.shape[-1], axis=-1)
        labels = tf.stack(bit_levels, axis=-1)[..., None, :]  # [batch, S, 1, bits]
        outcome_loss = tf.reduce_mean(bit_cross_entropy(labels, llr), axis=-1)
        symbol_loss = tf.reduce_sum(probabilities * outcome_loss, axis=-1)
        return tf.reduce_mean(symbol_loss, axis=-1)

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return input_shape[1][:1]
