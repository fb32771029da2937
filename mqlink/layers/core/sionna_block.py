"""The adapter that makes a block of Sionna's a Keras layer."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mqlink.kernels.signal import random
from mqlink.layers.core.backend import keras, serializable, tf
from mqlink.layers.core.block import Nested
from mqlink.layers.core.configs import Config
from mqlink.layers.core.host import run
from mqlink.layers.core.inputs import as_tensor
from mqlink.layers.core.randomness import RandomBlock
from mqlink.options.identity import Identity, describe
from mqlink.options.sionna_draws import seeded_draws
from mqlink.options.sionna_objects import SionnaObject, is_sionna_class
from mqlink.options.sionna_version import import_sionna
from mqlink.tensors import Tensor

_TRACING = threading.RLock()  # a block builds itself as it is traced, and links in several threads may share it
_GRAPHS_KEPT = 64


class _Graph(NamedTuple):
    """A block, traced as a function of a seed and of its inputs."""

    function: Callable[..., Nested]
    output_specs: Nested
    is_random: bool


@functools.lru_cache(_GRAPHS_KEPT)
def _traced(block: SionnaObject, fingerprint: str, specs: tuple[tf.TensorSpec, ...]) -> _Graph:
    """Trace a block, which would crawl if it ran eagerly. With the fingerprint, an edited block is traced anew."""
    draw_counts = []
    # This imports Sionna, which must happen outside the trace: AutoGraph would warn that it cannot convert an import.
    deinterleaver_class = import_sionna("sionna.phy.fec.interleaving").Deinterleaver

    def seeded_block(seed: Tensor, *inputs: Tensor) -> Nested:
        with seeded_draws(seed) as draws:
            if isinstance(block.instance, deinterleaver_class):
                # It fails if its interleaver has never run, and a loaded one holds a copy that has not.
                block.instance.interleaver(inputs[0])
            outputs = block.instance(*inputs)
        draw_counts.append(draws.count)
        return outputs

    try:
        function = tf.function(seeded_block).get_concrete_function(tf.TensorSpec([], tf.int64), *specs)
    except (TypeError, ValueError, AssertionError, IndexError, AttributeError) as error:
        given = " and ".join(f"{spec.dtype.name} {list(spec.shape)}" for spec in specs)
        reason = str(error).strip().splitlines()[-1:] or [type(error).__name__]
        raise ValueError(f"Sionna's {block.name} cannot take {given}. {reason[0].strip()}") from error
    output_specs = tf.nest.map_structure(tf.TensorSpec.from_tensor, function.structured_outputs)
    return _Graph(function, output_specs, is_random=any(draw_counts))


def _one_word(seed: np.ndarray) -> np.ndarray:
    return random.stream(seed).view(np.int64)[0]


@serializable
class SionnaBlock(RandomBlock):
    """Any block of Sionna's as a Keras layer: a mapper, a demapper, an interleaver, an encoder, a decoder and so on.

    Give the block's class and its arguments, as in `SionnaBlock(Mapper, "qam", 4)`. A link that holds the layer can
    then be saved, if each argument is a plain value, an array, or another such layer. A ready-made block, as in
    `SionnaBlock(Mapper("qam", 4))`, runs just the same but cannot be saved, since it does not remember its arguments.

    The layer neither scales nor reorders anything. Sionna's LLRs are log P(1) / P(0), as mqlink's are. A block that
    draws random numbers, such as `AWGN`, takes them from the seed of the sweep. Keras does not train a block's own
    `tf.Variable`s, but gradients pass through the block.

    Args:
        block: A class of Sionna's, or a ready-made block.
        *arguments: The class's arguments. A `SionnaBlock` among them stands for its block, as a decoder's encoder.
        name: The layer's name.
        trainable: Keras's flag.
        **keywords: The class's keyword arguments. One that the class does not know is refused.

    Shape:
        What the block takes, to what it gives. Several inputs go in a list, such as `[y, no]` for a demapper.

    Example:
        >>> from sionna.phy.mapping import Demapper, Mapper
        >>> symbols = SionnaBlock(Mapper, "qam", 2)(np.array([[0, 1]]))
        >>> llr = SionnaBlock(Demapper, "app", "qam", 2)([symbols, 0.5])
        >>> llr.numpy().round(3).tolist()
        [[-4.0, 4.0]]
    """

    def __init__(
        self, block: object, *arguments: object, name: str | None = None, trainable: bool = True, **keywords: object
    ) -> None:
        super().__init__(name=name, trainable=trainable)
        with tf.init_scope():
            self.sionna_object = SionnaObject.of(block, arguments, keywords)
        if not callable(self.sionna_object.instance):
            raise ValueError(f"Sionna's {self.sionna_object.name} cannot be called, so it cannot be a layer.")

    def _as_real_inputs(self, inputs: object) -> Nested:
        """Unlike mqlink's own layers, Sionna's blocks take complex values, and any number of inputs."""
        if isinstance(inputs, list | tuple):
            return [as_tensor(value) for value in inputs]
        return as_tensor(inputs)

    def _graph_for(self, inputs: Sequence[Tensor]) -> _Graph:
        specs = tuple(tf.TensorSpec(value.shape, value.dtype) for value in inputs)
        with _TRACING, tf.init_scope():
            return _traced(self.sionna_object, self.sionna_object.fingerprint(), specs)

    def call(self, inputs: Nested) -> Nested:
        tensors = keras.tree.flatten(inputs)
        graph = self._graph_for(tensors)
        seed = tf.constant(0, tf.int64)
        if graph.is_random:  # a block that needs no seed must not shift the seeds of the layers after it
            seed = run(_one_word, [self.next_seed(1)], "int64", ())
        return graph.function(seed, *tensors)

    def compute_output_spec(self, inputs: Nested, **kwargs: object) -> Nested:
        specs = self._graph_for(keras.tree.flatten(inputs)).output_specs
        return tf.nest.map_structure(lambda spec: keras.KerasTensor(tuple(spec.shape), spec.dtype.name), specs)

    def get_config(self) -> Config:
        remedy = (
            "Give SionnaBlock the class and plain arguments, as in SionnaBlock(LDPC5GEncoder, 100, 200), and wrap a "
            "block that is another's argument in the same way."
        )
        config = super().get_config()
        del config["seed"]  # that keyword is the block's
        return {**config, "block": self.sionna_object.to_table(remedy)}


def as_layer(value: object) -> object:
    """Return a ready-made block of Sionna's as a `SionnaBlock`, and anything else as it is."""
    if is_sionna_class(type(value)):
        return SionnaBlock(value)
    return value


@describe.register(SionnaBlock)
def _describe(layer: SionnaBlock, identity: Identity) -> object:
    return [identity(type(layer)), layer.sionna_object.described(identity)]
