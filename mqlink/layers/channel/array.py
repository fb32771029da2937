"""The channel to many terminals, whose state is given for all of them at once, and a relay link that makes errors."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from mqlink.channels import Channel
from mqlink.channels.arrays.estimation import ArrayState
from mqlink.channels.arrays.propagation import ArrayPropagation
from mqlink.channels.link_errors import flipped
from mqlink.kernels.signal import symbols
from mqlink.kernels.signal.draws import draws_of
from mqlink.kernels.signal.fading import as_samples
from mqlink.layers.channel.fading import serialize_channel, with_gradients
from mqlink.layers.core.backend import keras, serializable, tf
from mqlink.layers.core.configs import Config
from mqlink.layers.core.host import run, run_many
from mqlink.layers.core.randomness import RandomBlock, RandomKeywords, count_blocks, is_simulating, report_energy
from mqlink.tensors import Shape, Tensor
from mqlink.theory.constellations import is_power_of_two


def state_arrays(state: ArrayState) -> list[np.ndarray]:
    """A state as the real arrays that layers pass to each other, whose last axis holds the real and imaginary parts."""
    return [np.ascontiguousarray(values, complex)[..., None].view(np.float64) for values in state]


def state_of(gains: np.ndarray, covariance: np.ndarray) -> ArrayState:
    """The inverse of `state_arrays`."""
    return ArrayState(
        *(np.ascontiguousarray(values, np.float64).view(complex)[..., 0] for values in (gains, covariance))
    )


@serializable
class ArrayChannel(RandomBlock):
    """The observations of the receiver's antennas and of the relays, and what the receiver knows of their state.

    Gradients flow to X, through the true gains.

    Args:
        channel: A `mqlink.channels.Channel`, or its table.
        pilot_power: The pilots' power over P. Pilots and silent uses are sent and measured inside this layer.
        listeners: The terminals whose pilots and silent uses the receiver has unquantized; by default, its antennas.
        senders: The relays, from 0, that quantize and forward theirs; by default, all with a link rate above 0.

    Shape:
        `[x, snr_db]`, with x `[batch, samples]`, to a list of each terminal's observation, shaped as x, and then
        `gains` `[batch, fades, terminals, 2]` and `covariance` `[batch, fades, terminals, terminals, 2]`. Their last
        axis holds the real and the imaginary part. Fixed gains are one fade.

    Example:
        >>> layer = ArrayChannel({"kind": "diamond", "gains": [1, 2, 3], "correlation": 0.9}, seed=1)
        >>> *observations, gains, covariance = layer([np.ones((5, 8)), 0.0])
        >>> len(observations), gains.numpy()[0, 0, :, 0].tolist()
        (3, [1.0, 2.0, 3.0])
    """

    takes = ("x", "snr_db")
    output_dtype = "float64"

    def __init__(
        self,
        channel: Channel | Mapping[str, Any],
        pilot_power: float = 1.0,
        listeners: Sequence[int] | None = None,
        senders: Sequence[int] | None = None,
        **kwargs: Unpack[RandomKeywords],
    ) -> None:
        super().__init__(**kwargs)
        self.channel = channel if isinstance(channel, Channel) else Channel(**channel)
        self.pilot_power = pilot_power
        self.listeners = listeners
        self.senders = senders

    def call(self, inputs: list[Tensor]) -> list[Tensor]:
        x = tf.cast(inputs[0], tf.float64)
        shapes = list(self.output_shape_for(inputs))
        needs_gradient = not is_simulating()
        true_gain_shapes = shapes[: self.channel.terminals] if needs_gradient else []
        propagate = functools.partial(self._propagate, with_true_gains=needs_gradient)
        results = [("float64", shape) for shape in (*shapes, *true_gain_shapes, ())]
        *tensors, energy = run_many(propagate, [self.next_seed(count_blocks(x)), x, inputs[1]], results)
        if report_energy(energy):
            return tensors
        return with_gradients(tensors[: len(shapes)], tensors[len(shapes) :], x, self.channel.dimensions)

    def _propagate(
        self, seed: np.ndarray, samples: np.ndarray, snr_db: np.ndarray, with_true_gains: bool
    ) -> list[np.ndarray | float]:
        """The layer's outputs, then each terminal's true gains if they are wanted, and then the energy sent."""
        dimensions = self.channel.dimensions
        power = self.pilot_power * 10 ** (snr_db.reshape(-1, 1) / 10)
        path = ArrayPropagation(self.channel, self.listeners, self.senders)
        reception = path.transmit(seed, samples, np.broadcast_to(power, (len(samples), 1)))
        arrays = [*reception.observations, *state_arrays(reception.known)]
        if with_true_gains:
            frame = self.channel.frame(samples.shape[1] // dimensions)
            arrays += [as_samples(frame.at_data(gains), dimensions) for gains in np.moveaxis(reception.gains, -1, 0)]
        return [*arrays, reception.energy]

    def compute_output_shape(self, input_shape: list[Shape]) -> list[Shape]:
        shape = tuple(input_shape[0])
        dimensions = self.channel.dimensions
        if len(shape) != 2 or not shape[1] or shape[1] % dimensions:
            raise ValueError(f"ArrayChannel expected x [batch, {dimensions} * uses], received {shape}.")
        terminals = self.channel.terminals
        by_fade = (shape[0], self.channel.frame(shape[1] // dimensions).fade_count, terminals)
        return [*[shape] * terminals, (*by_fade, 2), (*by_fade, terminals, 2)]

    def get_config(self) -> Config:
        config = {**super().get_config(), "channel": serialize_channel(self.channel), "pilot_power": self.pilot_power}
        if self.channel.training_sample_bits is not None:
            indices = {"listeners": self.listeners, "senders": self.senders}
            config |= {key: None if value is None else list(value) for key, value in indices.items()}
        return config


@serializable
class NoisyLink(RandomBlock):
    """A relay link that flips each binary digit of the integers on it, independently. Gradients pass straight through.

    Args:
        levels: The number of values that each integer may take, a power of two.
        probability: The probability that a digit is flipped.

    Shape:
        Whole numbers `[..., count]` to the same shape and type.

    Example:
        >>> NoisyLink(levels=4, probability=1.0)(np.array([[0, 1, 2]])).numpy().tolist()
        [[3, 2, 1]]
    """

    def __init__(self, levels: int, probability: float, **kwargs: Unpack[RandomKeywords]) -> None:
        super().__init__(**kwargs)
        if not is_power_of_two(levels):
            raise ValueError(
                f"link_error flips the binary digits of a relay's integers, and {levels} levels have no whole number "
                f"of them. Give levels = {2 ** (levels.bit_length() - 1)}, or another power of two."
            )
        if not 0 <= probability <= 1:
            raise ValueError(f"probability = {probability!r}: give a number from 0 to 1.")
        self.levels = levels
        self.probability = probability

    def call(self, values: Tensor) -> Tensor:
        def flip(seed: np.ndarray, sent: np.ndarray) -> np.ndarray:
            whole = symbols.require_symbols(sent, self.levels, "a relay's integers")
            return flipped(draws_of(seed), whole, self.levels, self.probability)

        received = tf.cast(
            run(flip, [self.next_seed(count_blocks(values)), values], "int32", values.shape), values.dtype
        )
        if is_simulating() or not values.dtype.is_floating:
            return received
        return values + tf.stop_gradient(received - values)

    def compute_output_spec(self, inputs: Tensor, **kwargs: object) -> Tensor:
        return keras.KerasTensor(inputs.shape, inputs.dtype)

    def get_config(self) -> Config:
        return {**super().get_config(), "levels": self.levels, "probability": self.probability}
