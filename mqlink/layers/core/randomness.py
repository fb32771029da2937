"""Layers that draw random numbers, from a seed of their own or from one that a simulation imposes."""

import contextlib
import contextvars
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from mqlink.kernels.signal import random
from mqlink.kernels.signal.draws import draws_of
from mqlink.layers.core.backend import keras, serializable, tf
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run
from mqlink.options import within
from mqlink.options.values import to_count
from mqlink.tensors import Shape, Tensor


@dataclass
class Simulation:
    """What the layers share while TensorFlow traces one batch of a simulation.

    Attributes:
        seed: A vector of int64. Its last entry counts the earlier blocks, which tells a recording where to go on.
        draws: A counter that numbers the random layers in the order in which they are called.
        energies: What each channel layer measured at its input, as a sum of squares.
        metered: Whether a `PowerMeter` has measured all that is sent, so that later reports would count it twice.
    """

    seed: Tensor
    draws: Iterator[int] = field(default_factory=itertools.count)
    energies: list[Tensor] = field(default_factory=list)
    metered: bool = False


_CURRENT: contextvars.ContextVar[Simulation | None] = contextvars.ContextVar("simulation", default=None)


@contextlib.contextmanager
def simulating(seed: Tensor) -> Iterator[Simulation]:
    """Make every random layer that is called inside a pure function of `seed`.

    Threads and cluster workers can then share a model and still get the same draws. Inside, channels report their
    input's energy, and layers skip the work that only gradients need.
    """
    simulation = Simulation(seed)
    token = _CURRENT.set(simulation)
    try:
        yield simulation
    finally:
        _CURRENT.reset(token)


def is_simulating() -> bool:
    """Return whether the batch's errors are only counted, so that nothing needs gradients."""
    return _CURRENT.get() is not None


def report_energy(energy: Tensor, final: bool = False) -> bool:
    """Add to the transmitted energy of the running simulation, and return whether one is running.

    Args:
        energy: A sum of squares of transmitted values.
        final: Whether this is all of the energy, so that later reports are to be ignored.
    """
    simulation = _CURRENT.get()
    if simulation is None:
        return False
    if not simulation.metered:
        simulation.energies.append(energy)
        simulation.metered = final
    return True


class RandomKeywords(LayerKeywords, total=False):
    """The keywords that every `RandomBlock` takes."""

    seed: int | None


class RandomBlock(Block):
    """A layer that draws new random numbers on every call, in training or not.

    Args:
        seed: Two layers with the same seed make the same sequence of draws. A simulation overrides it.
    """

    def __init__(self, *, seed: int | None = None, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.seed: int | None = None
        generator_seed = None
        if seed is not None:
            with within(f"seed = {seed!r}"):
                self.seed = to_count(seed)
            generator_seed = random.small_seed([self.seed])
        self.seed_generator = keras.random.SeedGenerator(generator_seed)

    def next_seed(self, blocks: Tensor | int) -> Tensor:
        """Return the integers that determine this call's draws. The last of them is the number of earlier blocks."""
        simulation = _CURRENT.get()
        if simulation is not None:
            draw_number = tf.constant([next(simulation.draws)], tf.int64)
            return tf.concat([draw_number, simulation.seed], axis=0)
        # Keras's generator gives [seed, earlier calls], and each call is taken to have had this many blocks.
        seed_and_calls = tf.cast(self.seed_generator.next(), tf.int64)
        return seed_and_calls * tf.stack([1, tf.cast(blocks, tf.int64)])

    def get_config(self) -> Config:
        return {**super().get_config(), "seed": self.seed}


def count_blocks(values: Tensor) -> Tensor:
    """Return the number of blocks in a batch `[..., length]`. An empty batch counts as one."""
    batch_shape = tf.shape(values, tf.int64)[:-1]
    return tf.maximum(tf.reduce_prod(batch_shape), 1)


@serializable
class MessageSource(RandomBlock):
    """Draws messages of independent, uniform bits.

    Args:
        k: The number of bits in a message.
        **kwargs: `seed`, and Keras's keywords.

    Shape:
        A batch size to `[batch_size, k]` bits.

    Example:
        >>> MessageSource(k=8, seed=1)(3).numpy().shape
        (3, 8)
    """

    def __init__(self, k: int, **kwargs: Unpack[RandomKeywords]) -> None:
        super().__init__(**kwargs)
        self.k = k

    def call(self, batch_size: Tensor) -> Tensor:
        def draw(seed: np.ndarray, count: np.ndarray) -> np.ndarray:
            return draws_of(seed).bits((int(count), self.k))

        return run(draw, [self.next_seed(batch_size), batch_size], "float32", (None, self.k))

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return (None, self.k)

    def get_config(self) -> Config:
        return {**super().get_config(), "k": self.k}
