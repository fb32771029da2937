"""What a traced graph shows about a user's layers: draws that repeat, unseeded draws, and mutable state."""

import pickle
import random
import re
import sys
from collections.abc import Callable, Collection, Sequence

import numpy as np

from mqlink.layers.core.backend import keras, tf
from mqlink.layers.core.host import host_call_of

# A traced function from (batch_size, snr_db, seed) to a dict of signals.
type Graph = tf.types.experimental.ConcreteFunction

# Prefixes of the types of TensorFlow's operations.
_STATEFUL_DRAWS = ("Random", "Truncated", "Multinomial")
_STATELESS_DRAWS = ("StatelessRandom", "StatelessTruncated", "StatelessParameterized")
_PYTHON_CALLS = ("PyFunc", "EagerPyFunc")
_VARIABLE_WRITES = ("Assign", "ResourceScatter", "ResourceStridedSliceAssign", "Rng")

_SEED_HINT = (
    "Create self.seeds = keras.random.SeedGenerator() in the layer's __init__, and draw with "
    "keras.random.normal(keras.ops.shape(x), seed=self.seeds)."
)


def _list_nodes(graph: Graph) -> list[tf.compat.v1.NodeDef]:
    """Return the nodes of a graph and of every function that it calls."""
    definition = graph.graph.as_graph_def()
    return [*definition.node, *(node for function in definition.library.function for node in function.node_def)]


def has_unseeded_draws(graph: Graph) -> bool:
    """Return whether a graph draws from TensorFlow's global generator."""
    return any(node.op.startswith(_STATEFUL_DRAWS) for node in _list_nodes(graph))


def may_mutate_state(graph: Graph, user_layers: Sequence[keras.layers.Layer]) -> bool:
    """Return whether running a graph writes a variable, or calls a Python function on behalf of a user's layer."""
    operations = graph.graph.get_operations()
    host_calls = {operation.name for operation in operations if host_call_of(operation) is not None}
    user_names = {layer.name for layer in user_layers}
    for node in _list_nodes(graph):
        if node.op.startswith(_VARIABLE_WRITES):
            return True
        if node.op.startswith(_PYTHON_CALLS):
            scopes = node.name.split("/")
            scopes += [re.sub(r"_\d+$", "", scope) for scope in scopes]  # a layer's later calls get a suffix
            if node.name not in host_calls or user_names.intersection(scopes):
                return True
    return False


def require_fresh_draws(graph: Graph, trace: Callable[[], Graph], user_layers: Sequence[keras.layers.Layer]) -> None:
    """Raise ValueError if a graph would replay the same random numbers in every batch.

    Args:
        graph: The traced model.
        trace: A function that traces the model again.
        user_layers: The model's layers that run a user's code.
    """
    generator_states = _serialize_generator_states(user_layers)
    random_state = random.getstate()
    constants = _list_constants(trace())
    has_drawn = _serialize_generator_states(user_layers) != generator_states
    if random.getstate() != random_state:  # another thread may have drawn, as Dask's do
        has_drawn = has_drawn or _calls_random_module(trace)
    # The first trace may differ only because it built the layers, so a third one decides.
    if has_drawn or (constants != _list_constants(graph) and constants != _list_constants(trace())):
        names = ", ".join(dict.fromkeys(type(layer).__name__ for layer in user_layers))
        raise ValueError(
            f"One of your layers ({names}) draws from np.random or random in call(), or computes another Python value "
            "that changes between calls. TensorFlow traces call() once, so that value would be the same constant in "
            f"every batch. {_SEED_HINT}"
        )
    for operation in graph.graph.get_operations():
        if _repeats_batch_of_draws(operation):
            raise ValueError(
                f"The random operation {operation.name!r} has a constant seed, such as seed=1, so every batch would "
                f"get the same draws. {_SEED_HINT} Give a fixed pattern a shape without the batch axis."
            )


def _list_constants(graph: Graph) -> list[bytes]:
    """Return a graph's numeric constants. Its strings are left out, since they hold generated names."""
    tensors = [node.attr["value"].tensor for node in _list_nodes(graph) if node.op == "Const"]
    return sorted(tensor.SerializeToString() for tensor in tensors if tensor.dtype != tf.string.as_datatype_enum)


def _serialize_generator_states(user_layers: Collection[keras.layers.Layer]) -> bytes:
    """Return the states of NumPy's global generator, and of the generators in the layers' attributes and modules.

    Two traces may have equal constants although a layer draws, as with `if np.random.rand() < 0.01`.
    """
    values = []
    for layer in user_layers:
        values += vars(layer).values()
        values += vars(sys.modules.get(type(layer).__module__, sys)).values()
    generator_types = (np.random.Generator, np.random.RandomState, random.Random)
    generators = [value for value in values if type(value) in generator_types]
    return pickle.dumps([np.random.get_state(legacy=False), generators])


def _calls_random_module(function: Callable[[], object]) -> bool:
    """Run a function, and return whether this thread drew from a generator of the module `random` meanwhile."""
    draws = []

    def record_draw(_frame: object, event: str, callee: object) -> None:
        if event == "c_call" and isinstance(getattr(callee, "__self__", None), random.Random):
            draws.append(callee)

    previous_profiler = sys.getprofile()
    sys.setprofile(record_draw)
    try:
        function()
    finally:
        sys.setprofile(previous_profiler)
    return bool(draws)


def _repeats_batch_of_draws(operation: tf.Operation) -> bool:
    """Return whether an operation draws in a shape that follows the batch, from a seed that never changes."""
    if not operation.type.startswith(_STATELESS_DRAWS) or operation.type.startswith("StatelessRandomGet"):
        return False
    seed = operation.inputs[1]
    return not operation.outputs[0].shape.is_fully_defined() and _is_constant(seed)


def _is_constant(tensor: tf.Tensor) -> bool:
    """Return whether a tensor depends on no argument, variable, Python call or random operation."""
    pending = [tensor.op]
    visited = set(pending)
    while pending:
        operation = pending.pop()
        if operation.type.startswith(("Placeholder", *_PYTHON_CALLS, *_STATEFUL_DRAWS)):
            return False
        parents = {parent.op for parent in operation.inputs} - visited
        visited |= parents
        pending += parents
    return True
