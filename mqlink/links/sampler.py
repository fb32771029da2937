"""Sends random messages through a model, as one TensorFlow graph."""

import threading
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mqlink.kernels.signal import random
from mqlink.layers.core.backend import keras, tf
from mqlink.layers.core.faults import original_errors
from mqlink.layers.core.identity import own_attributes
from mqlink.layers.core.inputs import as_real
from mqlink.layers.core.randomness import MessageSource, RandomBlock, simulating
from mqlink.layers.core.sionna_block import SionnaBlock
from mqlink.links.graph_checks import Graph, has_unseeded_draws, may_mutate_state, require_fresh_draws
from mqlink.links.heap import retain_freed_memory
from mqlink.links.program import Program
from mqlink.options import Options
from mqlink.options.identity import Identity, describe, digest, is_foreign
from mqlink.options.sionna_objects import is_sionna_class
from mqlink.quantization import Relaying
from mqlink.tensors import Tensor

# The signals that a graph returns. None stands for all of them.
SignalNames = tuple[str, ...] | None

_GRAPH_ARGUMENTS = [tf.TensorSpec([], tf.int32), tf.TensorSpec([], tf.float64), tf.TensorSpec([None], tf.int64)]
_COUNTED_SIGNALS = ("bits", "decoded", "energy")

# Held while a user's Python code runs, since it may keep state in its attributes or in globals. Links can share such
# code, so the whole process has one lock.
USER_CODE_LOCK = threading.RLock()


class _Traced(NamedTuple):
    """A graph, and the program that does the same faster, if the graph allows one."""

    graph: Graph
    program: Program | None
    is_thread_safe: bool


def _message_length(model: keras.Model, inputs: Sequence[Tensor]) -> int:
    """Return k from the shape of a functional model's first input."""
    if len(inputs) != 2 or len(inputs[0].shape) != 2 or inputs[0].shape[1] is None:
        raise ValueError(
            f"Expected a model with inputs [bits (batch, k), snr_db (batch,)], or one with an attribute k or a "
            f"method sample(batch_size, snr_db). Received {model.name!r} with inputs {inputs}."
        )
    return inputs[0].shape[1]


def _foreign_seed_states(model: keras.Model) -> list[keras.Variable]:
    """Return the states of the seed generators that belong to a user's layers or to Keras's, and not to mqlink's."""
    random_blocks = [layer for layer in model._flatten_layers() if isinstance(layer, RandomBlock)]
    our_states = {id(block.seed_generator.state) for block in random_blocks}
    states = [variable for variable in model.variables if variable.name == "seed_generator_state"]
    return [state for state in states if id(state) not in our_states]


def _runs_user_code(layer: keras.layers.Layer) -> bool:
    """Return whether a user wrote a layer, or the outer code, the quantizer or the channel model that it holds."""
    if isinstance(layer, keras.layers.Lambda) or is_foreign(type(layer)):
        return True
    attributes = [value.quantizer if isinstance(value, Relaying) else value for value in vars(layer).values()]
    parts = [part for value in attributes if isinstance(value, Options) for part in value.foreign_parts()]
    if isinstance(layer, SionnaBlock):
        parts.append(layer.sionna_object)
    return any(is_foreign(type(part)) or not is_sionna_class(type(part)) for part in parts)


def _run_graph(traced: _Traced, blocks: int, snr_db: float, seed: Sequence[int]) -> dict[str, np.ndarray]:
    arguments = (np.array(blocks, np.int32), np.array(snr_db, np.float64), np.array(seed, np.int64))
    with original_errors():
        if traced.program is not None:
            return traced.program.run(*arguments)
        signals = traced.graph(*map(tf.constant, arguments))
    # A memoryview shares the tensor's memory, where `numpy()` would copy it.
    return {name: np.asarray(memoryview(value)) for name, value in signals.items()}


class Sampler:
    """Draws random messages and sends them through a Keras model.

    Args:
        model: Any model from `[bits, snr_db]` to decoded bits, or to a dict with the entry `decoded`. It gets one
            SNR for each block.
        k: The number of message bits; by default, the length of the model's first input.
        seed: The seed of `sample`.

    Example:
        >>> bits = keras.Input((4,))
        >>> snr_db = keras.Input(())
        >>> inverter = keras.Model([bits, snr_db], 1 - bits + 0 * snr_db[:, None])
        >>> sent, decoded = Sampler(inverter, seed=1).sample(batch_size=3, snr_db=0.0)
        >>> int(np.sum(sent != decoded))
        12
    """

    def __init__(self, model: keras.Model, k: int | None = None, seed: int | None = None) -> None:
        inputs: list[Tensor] = getattr(model, "inputs", None) or []  # only a functional model declares its inputs
        self.model = model
        self.k = k or _message_length(model, inputs)
        # A model may declare its SNR as [batch] or as [batch, 1].
        self._snr_shape: list[int] = []
        if len(inputs) == 2:
            self._snr_shape = [1] * (len(inputs[1].shape) - 1)
        self._source = MessageSource(self.k, seed=seed)
        self._graphs: dict[SignalNames, _Traced] = {}
        self._traced_state = ""
        self._as_built = [(layer, own_attributes(layer)) for layer in model._flatten_layers()]
        self._foreign_seeds = _foreign_seed_states(model)

    def edited_layers(self) -> list[keras.layers.Layer]:
        """Return the layers of mqlink or Keras that have had an attribute set since the sampler was made."""
        edited = []
        for layer, attributes in self._as_built:
            if is_foreign(type(layer)):
                continue
            if any(vars(layer).get(name) is not value for name, value in attributes.items()):
                edited.append(layer)
        return edited

    def foreign_parts(self) -> list[object]:
        """Return everything in the model that a user wrote, edited or brought from Sionna."""
        parts: list[object] = [*self.edited_layers()]
        for layer, _ in self._as_built:
            if is_foreign(type(layer)) or isinstance(layer, keras.layers.Lambda | SionnaBlock):
                parts.append(layer)
            elif hasattr(layer, "code"):
                parts += layer.code.foreign_parts()
        return parts

    def refresh(self) -> None:
        """Forget the graphs if something has changed that they hold as a constant."""
        identity = Identity(live=self.model.variables)
        state = digest(identity.of_parts(self.foreign_parts()))
        if state != self._traced_state:
            self.forget_graphs()
            self._traced_state = state

    def forget_graphs(self) -> None:
        """Trace anew on the next call. A user's code may have read a constant that no hash sees, such as a file."""
        self._graphs = {}

    def _one_batch(self, batch_size: Tensor, snr_db: Tensor, seed: Tensor) -> dict[str, Tensor]:
        """Return the model's outputs for random messages, with the messages' `bits` and the `energy` sent."""
        with simulating(seed) as simulation:
            bits = self._source(batch_size)
            output = self.model([bits, tf.fill([batch_size, *self._snr_shape], snr_db)])
        if not isinstance(output, Mapping):
            output = {"decoded": output}
        decoded = output.get("decoded")
        if not isinstance(decoded, tf.Tensor) or not decoded.shape.is_compatible_with([None, self.k]):
            raise ValueError(f"Expected the model to give decoded bits [batch, {self.k}], received {decoded}.")
        signals = {name: as_real(value, f"The model's {name}") for name, value in output.items()}
        signals["bits"] = bits
        if simulation.energies:
            signals["energy"] = tf.add_n(simulation.energies)
        else:
            signals["energy"] = tf.constant(np.nan)
        return signals

    def _trace(self, names: SignalNames) -> _Traced:
        def named_signals(batch_size: Tensor, snr_db: Tensor, seed: Tensor) -> dict[str, Tensor]:
            signals = self._one_batch(batch_size, snr_db, seed)
            return {name: signals[name] for name in names or signals}

        def trace_graph() -> Graph:
            with original_errors(), tf.init_scope():
                return tf.function(named_signals, autograph=False).get_concrete_function(*_GRAPH_ARGUMENTS)

        retain_freed_memory()
        graph = trace_graph()
        user_layers = [layer for layer, _ in self._as_built if _runs_user_code(layer)]
        if user_layers and not self._graphs:  # every graph calls the same layers, so the first one is checked
            require_fresh_draws(graph, trace_graph, user_layers)
        is_thread_safe = not (self._foreign_seeds or (user_layers and may_mutate_state(graph, user_layers)))
        return _Traced(graph, Program.of(graph), is_thread_safe)

    def _traced(self, names: SignalNames) -> _Traced:
        """Return the graph for these signals, and trace it on first use."""
        traced = self._graphs.get(names)
        if traced is not None:
            return traced
        with USER_CODE_LOCK:
            traced = self._graphs.get(names)  # another thread may have traced it while this one waited
            if traced is None:
                traced = self._trace(names)
                self._graphs[names] = traced
        return traced

    @property
    def graph(self) -> Graph:
        """The graph from (batch_size, snr_db, seed) to `bits`, `decoded` and `energy`. It is traced on first use."""
        return self._traced(_COUNTED_SIGNALS).graph

    def sample(self, batch_size: int | Tensor, snr_db: float | Tensor) -> tuple[Tensor, Tensor]:
        """Return new messages and their decoded bits. Samplers with the same seed give the same sequence of them.

        Args:
            batch_size: The number of blocks.
            snr_db: The SNR in dB.

        Returns:
            The messages and their decoded bits, each `[batch_size, k]`.
        """
        with tf.init_scope():
            self.refresh()
        seed = self._source.next_seed(batch_size)
        signals = self.graph(tf.cast(batch_size, tf.int32), tf.cast(snr_db, tf.float64), seed)
        return signals["bits"], signals["decoded"]

    def _run(self, traced: _Traced, blocks: int, snr_db: float, seed: Sequence[int]) -> dict[str, np.ndarray]:
        """Run one batch. A graph that is not thread-safe runs one batch at a time."""
        if traced.is_thread_safe:
            return _run_graph(traced, blocks, snr_db, seed)
        with USER_CODE_LOCK:
            for index, state in enumerate(self._foreign_seeds):
                state.assign([random.small_seed(seed, index), 0])
            # An output may be a buffer of the user's, which the next batch overwrites.
            return {name: value.copy() for name, value in _run_graph(traced, blocks, snr_db, seed).items()}

    def signals(
        self, batch_size: int, snr_db: float, seed: Sequence[int], names: Sequence[str] | None = None
    ) -> dict[str, np.ndarray]:
        """Return the named signals of a batch, or all of them, as a pure function of the arguments.

        Args:
            batch_size: The number of blocks.
            snr_db: The SNR in dB.
            seed: Integers that determine every draw.
            names: The wanted signals, among `bits`, `energy` and the model's outputs. Layers that none of them needs
                do not run.

        Returns:
            Each signal by its name, as an array `[batch_size, ...]`. The energy is one number.
        """
        traced = self._traced(tuple(names) if names else None)
        return self._run(traced, batch_size, snr_db, seed)

    def simulate(self, batch_size: int, snr_db: float, seed: Sequence[int]) -> tuple[np.ndarray, np.ndarray, float]:
        """Simulate one batch, as a pure function of the arguments.

        Args:
            batch_size: The number of blocks.
            snr_db: The SNR in dB.
            seed: Integers that determine every draw.

        Returns:
            The messages and their decoded bits, each `[batch_size, k]`, and the energy sent, or NaN if it is unknown.
        """
        signals = self.signals(batch_size, snr_db, seed, _COUNTED_SIGNALS)
        return signals["bits"], signals["decoded"], float(signals["energy"])

    def probing(self) -> Sampler:
        """Return a sampler that makes the same draws, and also gives the signals inside a link.

        These are `observations` and `noise`, `[batch, terminals, uses]`, and what the relays send: `v`, or `v1`,
        `v2` and so on. Where the receiver knows the channel's state, `gain` and `leverage` take the place of
        `noise`, or `gains` and `covariance` if it combines all terminals. A model that is not a link's, or that
        simulates no waveform, has nothing to add.
        """
        terminals = getattr(self.model, "terminals", None)
        wiring = getattr(terminals, "wiring", None)
        if not wiring or wiring.equivalent:
            return self
        observations = list(wiring.reception.observations)
        signals = {**self.model.output, "observations": keras.ops.stack(observations, axis=1)}
        if wiring.known:
            signals |= dict(zip(("gain", "leverage"), wiring.known[0], strict=False))
        elif wiring.reception.array:
            signals |= dict(zip(("gains", "covariance"), wiring.reception.array, strict=True))
        elif not wiring.replaced("channel"):
            signals["noise"] = keras.ops.stack(wiring.noises(), axis=1)
        for relay in sorted({piece.relay for piece in wiring.pieces}):
            sent = []
            for piece in wiring.pieces:
                if piece.relay != relay:
                    continue
                integers = piece.values
                if piece.one_hot:
                    integers = keras.ops.argmax(integers, -1)
                sent.append(keras.ops.cast(integers, "int32"))
            name = "v" if len(wiring.reception.overheard) == 1 else f"v{relay + 1}"
            signals[name] = keras.ops.concatenate(sent, axis=-1)
        return Sampler(keras.Model(self.model.input, signals), self.k)

    def replays(self, batch_size: int, snr_db: float) -> bool:
        """Return whether a seed determines a batch."""
        traced = self._traced(None)
        if has_unseeded_draws(traced.graph):
            return False
        first, second = (self._run(traced, batch_size, snr_db, [0]) for _ in range(2))
        return all(np.array_equal(first[name], second[name], equal_nan=True) for name in first)


describe.register(Sampler, lambda *_: "sampler")  # a link's own, whose graphs say nothing new
