"""The channel with complex gains or fades, and what it tells the terminals."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mqlink.channels import Channel
from mqlink.channels.propagation import Propagation
from mqlink.channels.state import PairState
from mqlink.kernels.signal.fading import as_complex, as_samples
from mqlink.layers.core.backend import serializable, tf
from mqlink.layers.core.block import Block
from mqlink.layers.core.host import run, run_many
from mqlink.layers.core.randomness import RandomBlock, count_blocks, is_simulating, report_energy
from mqlink.tensors import Shape, Tensor


def to_complex(samples: Tensor) -> Tensor:
    """Join pairs of I and Q into complex numbers, without any scaling.

    This is right for gains and leverages. For an observation, use `signal_to_complex`.

    Args:
        samples: Real `[..., 2 * uses]`: each I and then its Q.

    Returns:
        Complex128 `[..., uses]`.

    Example:
        >>> to_complex(np.array([1.0, 2.0, 3.0, -4.0])).numpy().tolist()
        [(1+2j), (3-4j)]
    """
    samples = tf.cast(samples, tf.float64)
    return tf.complex(samples[..., ::2], samples[..., 1::2])


def to_pairs(values: Tensor) -> Tensor:
    """Split complex numbers into pairs of I and Q, without any scaling. This is the inverse of `to_complex`.

    For symbols that are to be sent, use `signal_to_pairs`. Through this function they would lose 3 dB.

    Args:
        values: Complex `[..., uses]`.

    Returns:
        Real `[..., 2 * uses]`: each I and then its Q.

    Example:
        >>> to_pairs(np.array([1 + 2j, 3 - 4j])).numpy().tolist()
        [1.0, 2.0, 3.0, -4.0]
    """
    parts = tf.stack([tf.math.real(values), tf.math.imag(values)], axis=-1)
    shape = tf.shape(values)
    pairs = tf.reshape(parts, tf.concat([shape[:-1], [2 * shape[-1]]], axis=0))
    # The reshape forgets the sizes that were known while the graph was built.
    uses = values.shape[-1]
    samples = None if uses is None else 2 * uses
    return tf.ensure_shape(pairs, [*values.shape[:-1], samples])


def signal_to_pairs(signal: Tensor) -> Tensor:
    """A complex signal in the usual units, as the real samples that the layers of a link pass to each other.

    In the usual units, which are Sionna's, the noise has a total variance of 1, and symbols of power P have the SNR P.
    Inside a link, each of I and Q has noise of variance 1, so every sample is √2 times as large.

    Args:
        signal: Complex `[..., uses]`, such as the output of a QAM mapper times √P.

    Returns:
        Float64 `[..., 2 * uses]`: each I and then its Q, times √2.

    Example:
        >>> signal_to_pairs(np.array([1 - 1j]) / np.sqrt(2)).numpy().round(6).tolist()
        [1.0, -1.0]
    """
    return to_pairs(tf.cast(signal, tf.complex128)) * math.sqrt(2)


def signal_to_complex(samples: Tensor) -> Tensor:
    """An observation inside a link, as a complex signal whose noise has a total variance of 1.

    This is the inverse of `signal_to_pairs`. Gains carry no factor of √2, so convert those with `to_complex`.

    Args:
        samples: Real `[..., 2 * uses]`: each I and then its Q.

    Returns:
        Complex128 `[..., uses]`, divided by √2.

    Example:
        >>> abs(signal_to_complex(np.array([1.0, -1.0])).numpy()).round(6).tolist()
        [1.0]
    """
    return to_complex(tf.cast(samples, tf.float64) / math.sqrt(2))


def known_arrays(pair: PairState, dimensions: int) -> list[np.ndarray]:
    """A state as the real arrays `[gain, leverage, noise]` that layers pass to each other."""
    blocks = len(pair.gain)
    return [as_samples(pair.gain, dimensions), as_samples(pair.leverage, dimensions), pair.packed_noise(blocks)]


def knowledge_of(arrays: Sequence[np.ndarray], dimensions: int) -> PairState:
    """The inverse of `known_arrays`."""
    return PairState.unpacked(as_complex(arrays[0], dimensions), as_complex(arrays[1], dimensions), arrays[2])


def serialize_channel(channel: Channel) -> dict[str, Any]:
    """A channel layer's table. It names a default `pilot_bits` too, since it keys the model's stored counts."""
    bits = channel.training_sample_bits
    return channel.to_table() | ({} if bits is None else {"pilot_bits": bits})


def with_gradients(outputs: Sequence[Tensor], true_gains: Sequence[Tensor], x: Tensor, dimensions: int) -> list[Tensor]:
    """A channel's outputs, of which the first few pass gradients to x, each through its terminal's true gains."""
    results = [tf.stop_gradient(output) for output in outputs]
    # A zero that carries the gradient. tf.custom_gradient would keep every graph alive for good.
    zero = x - tf.stop_gradient(x)
    for terminal, gain in enumerate(map(tf.stop_gradient, true_gains)):
        results[terminal] += gain * zero if dimensions == 1 else to_pairs(to_complex(gain) * to_complex(zero))
    return results


@serializable
class FadingChannel(RandomBlock):
    """Every terminal's observation under complex gains or fading, and what is known of the channel's state.

    Gradients flow to X, through the true gains.

    Args:
        channel: A `mqlink.channels.Channel`, or its table.
        terminals: The places in [Y, Y0, ...] or [Y1, Y2] that listen; by default, all.
        pilot_power: The pilots' power over P. They are sent and measured inside this layer.
        local: Whether to give what each terminal knows by itself as well. With pilots, that is estimated from the
            terminal's own pilot samples alone.

    Shape:
        `[x, snr_db]`, with x `[batch, samples]`, to a list of:

        1. The observation of each terminal, shaped as x.
        2. `gain`, `leverage` and `noise` for the first terminal with each other one, or for the only terminal. These
           are the fields of a `mqlink.channels.state.PairState`. The first two are shaped as x. `noise` is
           `[batch, 4, 1]`, or `[batch, 4, uses]` where the interferer fades, a TDL has pilots, or relays quantize
           their pilots.
        3. With `local`, those three once more for each terminal alone, with a leverage of zero.

    Example:
        >>> layer = FadingChannel({"alpha": -1, "correlation": 0.9, "fading": "rayleigh"}, seed=1)
        >>> y, y0, gain, leverage, noise = layer([np.ones((2, 8)), 0.0])
        >>> tuple(leverage.shape), tuple(noise.shape)
        ((2, 8), (2, 4, 1))
    """

    takes = ("x", "snr_db")
    output_dtype = "float64"
    _takes_stand_ins = True

    def __init__(
        self,
        channel: Channel | dict[str, Any],
        terminals: Sequence[int] = (),
        pilot_power: float = 1.0,
        local: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.channel = channel if isinstance(channel, Channel) else Channel(**channel)
        if self.channel.is_array:
            raise ValueError("FadingChannel gives the state of pairs of terminals. For this channel, use ArrayChannel.")
        self.terminals = tuple(terminals or range(len(self.channel.path_gains())))
        self.pilot_power = pilot_power
        self.local = local

    def call(self, inputs: list[Tensor]) -> list[Tensor]:
        x = tf.cast(inputs[0], tf.float64)
        snr_db = inputs[1]
        output_shapes = list(self.output_shape_for(inputs))
        needs_gradient = not is_simulating()
        true_gain_shapes = output_shapes[: len(self.terminals)] if needs_gradient else []

        propagate = functools.partial(self._propagate, with_true_gains=needs_gradient)
        results = [("float64", shape) for shape in (*output_shapes, *true_gain_shapes, ())]
        seed = self.next_seed(count_blocks(x))
        *tensors, energy = run_many(propagate, [seed, x, snr_db], results, self.runs_in_tiles)
        if report_energy(energy):
            return tensors

        outputs = tensors[: len(output_shapes)]
        return with_gradients(outputs, tensors[len(output_shapes) :], x, self.channel.dimensions)

    def _propagate(
        self, seed: np.ndarray, samples: np.ndarray, snr_db: np.ndarray, with_true_gains: bool
    ) -> list[np.ndarray | float]:
        """The layer's outputs, then each terminal's true gains if they are wanted, and then the energy sent."""
        path = Propagation(self.channel, self.terminals)
        dimensions = self.channel.dimensions
        power = self.pilot_power * 10 ** (snr_db.reshape(-1, 1) / 10)
        reception = path.transmit(seed, samples, np.broadcast_to(power, (len(samples), 1)), self.local)
        arrays = list(reception.observations)
        for state in (*reception.pairs, *reception.local):
            arrays += known_arrays(state, dimensions)
        if with_true_gains:
            for gain, fade in zip(path.gains, reception.fades, strict=True):
                arrays.append(as_samples(gain * fade, dimensions))
        return [*arrays, reception.energy]

    def compute_output_shape(self, input_shape: list[Shape]) -> list[Shape]:
        shape = tuple(input_shape[0])
        dimensions = self.channel.dimensions
        if len(shape) != 2 or not shape[1] or shape[1] % dimensions:
            raise ValueError(f"FadingChannel expected x [batch, {dimensions} * uses], received {shape}.")
        path = Propagation(self.channel, self.terminals)
        count = len(self.terminals)
        shapes: list[Shape] = [shape] * count
        for is_local in [False] * max(count - 1, 1) + [True] * count * self.local:
            shapes += [shape, shape, (shape[0], 4, shape[1] // dimensions if path.noise_varies(is_local) else 1)]
        return shapes

    def get_config(self) -> dict[str, Any]:
        config = {
            **super().get_config(),
            "channel": serialize_channel(self.channel),
            "terminals": list(self.terminals),
            "pilot_power": self.pilot_power,
        }
        if self.local:  # left out otherwise, since the config is part of the key of a model's stored counts
            config["local"] = True
        return config


@serializable
class DiamondFeedback(Block):
    """Gives the gain that feedback tells a relay of the diamond.

    When each relay divides its observation by that gain, the difference between the two is X in little noise.

    Args:
        index: 0 for the first relay, or 1 for the second.
        dimensions: The number of real samples in a channel use, which is 2 on complex baseband.

    Shape:
        `[gain, leverage, noise]`, from `FadingChannel`, to the shape of `gain`.

    Example:
        >>> channel = FadingChannel({"kind": "diamond", "alpha": 1.0, "beta": -1.0, "correlation": 0.99}, seed=1)
        >>> y1, y2, *state = channel([np.ones((1, 2)), 0.0])
        >>> DiamondFeedback(index=1, dimensions=1)(state).numpy().round(6).tolist()  # β − α
        [[-2.0, -2.0]]
    """

    takes = ("gain", "leverage", "noise")
    output_dtype = "float64"

    def __init__(self, index: int, dimensions: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.index = index
        self.dimensions = dimensions

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run(self._feedback, inputs, "float64", inputs[0].shape)

    def _feedback(self, *arrays: np.ndarray) -> np.ndarray:
        pair = knowledge_of(arrays, self.dimensions)
        balance = pair.balance
        divisor = pair.difference(balance).leverage
        if self.index == 0:  # the first relay also brings its noise to the phase and the power of the second's
            divisor = divisor / balance
        return as_samples(divisor, self.dimensions)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "index": self.index, "dimensions": self.dimensions, "format_version": 2}
