"""The check, by behaviour, that each terminal's output depends on its own inputs alone.

Keras's wiring shows what a layer is given, but not what it takes for itself: a receiver might read an attribute that
the transmitter has just set. So each terminal runs on the signals of one batch, straight after the other terminals
have run on those of another batch, the decoy. An honest terminal gives the same output as before. Every run starts
from the same state of the global random generators, so that a terminal's noise cannot hide a difference.
"""

import contextlib
import random as python_random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mqlink.kernels.signal import random
from mqlink.layers.core.backend import keras, tf
from mqlink.layers.core.randomness import simulating
from mqlink.links.graph_checks import has_unseeded_draws
from mqlink.links.graphs import Values, evaluate
from mqlink.links.rules import UNCONSTRAINED_HINT
from mqlink.links.sampler import USER_CODE_LOCK, Sampler
from mqlink.tensors import Tensor

_FEWEST_BITS = 256  # of each batch, so that two batches never hold the same messages by chance
_MOST_BLOCKS = 32


class Side(NamedTuple):
    """A terminal or the channel, as the symbolic tensors that enter and leave it."""

    name: str
    inputs: Sequence[Tensor]
    outputs: Sequence[Tensor]


def require_isolated(sampler: Sampler, terminals: Sequence[Side], own_channel: Side | None, snr_db: float) -> None:
    """Raise ValueError if a terminal learns something by a path that the model lacks, or if that cannot be checked.

    Args:
        sampler: The sampler of the link's functional model, from `[bits, snr_db]`.
        terminals: The transmitter, the relays, and last the receiver.
        own_channel: The channel, if it is a user's.
        snr_db: An SNR at which the link runs.
    """
    bench = _Bench(sampler, snr_db)
    with USER_CODE_LOCK, bench.preserve_state(), _errors_unchanged():
        inputs = [tensor for side in terminals for tensor in side.inputs]
        decoy = bench.whole_link(inputs, seed=1)
        batch = bench.whole_link(inputs, seed=2)
        senders = [*terminals[:-1], *filter(None, [own_channel])]
        for side in terminals:
            other_senders = [sender for sender in senders if sender is not side]
            for sender in other_senders:
                bench.run(sender, batch)
            expected = bench.run(side, batch)
            if not _are_equal(expected, bench.run(side, batch)):
                raise ValueError(
                    f"The {side.name} gives different outputs for the same inputs, so its isolation from the other "
                    "terminals cannot be checked. Remove any state that it keeps between calls, and draw from a "
                    "keras.random.SeedGenerator that its layer holds, or in a NumPy function from np.random's global "
                    f"generator. {UNCONSTRAINED_HINT}"
                )
            for sender in other_senders:
                bench.run(sender, decoy, seed=1)
                if _are_equal(expected, bench.run(side, batch)):
                    continue
                culprit = "your channel" if sender is own_channel else "another terminal"
                raise ValueError(
                    f"The {side.name}'s output changes with what {culprit} was last given, so they share an attribute, "
                    f"a variable or a global. Pass each layer all that it uses as its inputs. {UNCONSTRAINED_HINT}"
                )


def _are_equal(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> bool:
    return all(np.array_equal(one, other, equal_nan=True) for one, other in zip(first, second, strict=True))


@contextlib.contextmanager
def _errors_unchanged() -> Iterator[None]:
    """Stop Keras from rewriting a layer's error, so that the check raises it just as the link's graph would."""
    was_filtering = keras.config.is_traceback_filtering_enabled()
    keras.config.disable_traceback_filtering()
    try:
        yield
    finally:
        if was_filtering:
            keras.config.enable_traceback_filtering()


class _Bench:
    """Runs parts of a diagram eagerly, with the same random draws whenever the seed is the same."""

    def __init__(self, sampler: Sampler, snr_db: float) -> None:
        from keras.src.random.seed_generator import global_seed_generator

        self._bits, self._snr_db = sampler.model.inputs
        self._k = sampler.k
        self._blocks = int(np.clip(_FEWEST_BITS // self._k, 2, _MOST_BLOCKS))
        self._snr_values = tf.fill([self._blocks], tf.constant(snr_db, tf.float64))
        self._variables = [*sampler.model.variables, global_seed_generator().state]
        self._seed_states = [variable for variable in self._variables if variable.name == "seed_generator_state"]
        # Seeding TensorFlow empties its cache of kernels, which is slow, so it is done only where it is needed.
        self._seeds_tensorflow = has_unseeded_draws(sampler.graph)

    @contextlib.contextmanager
    def preserve_state(self) -> Iterator[None]:
        """Restore the model's variables and the global random generators afterwards."""
        from tensorflow.python.eager.context import context as eager_context

        with contextlib.ExitStack() as restore:
            for variable in self._variables:
                restore.callback(variable.assign, np.array(variable))
            restore.callback(np.random.set_state, np.random.get_state(legacy=False))
            restore.callback(python_random.setstate, python_random.getstate())
            if self._seeds_tensorflow:  # `set_seed` alone would restart the user's sequence
                context = eager_context()
                restore.callback(setattr, context, "_rng", getattr(context, "_rng", None))
                restore.callback(tf.random.set_seed, context._seed)
            yield

    def whole_link(self, wanted: Sequence[Tensor], seed: int) -> Values:
        """Return the values of the signals, up to the wanted ones, for random messages."""
        bits = random.bits(random.stream([seed]), (self._blocks, self._k))
        return self._evaluate(wanted, {id(self._bits): tf.constant(bits)}, seed)

    def run(self, side: Side, batch: Values, seed: int = 0) -> list[np.ndarray]:
        """Return one side's outputs, computed from its inputs in a batch."""
        inputs = {id(tensor): batch[id(tensor)] for tensor in side.inputs}
        values = self._evaluate(side.outputs, inputs, seed)
        return [np.array(values[id(tensor)]) for tensor in side.outputs]

    def _evaluate(self, outputs: Sequence[Tensor], given: Values, seed: int) -> Values:
        for state in self._seed_states:
            state.assign([seed, 0])
        np.random.seed(seed)
        python_random.seed(seed)
        if self._seeds_tensorflow:
            tf.random.set_seed(seed)
        with simulating(tf.constant([seed, 0], tf.int64)):
            return evaluate(outputs, {**given, id(self._snr_db): self._snr_values})
