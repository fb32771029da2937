"""Runs a traced link without TensorFlow's executor, if its graph only passes arrays between NumPy functions.

Most layers do their work in kernels, and the graph between them only reshapes and joins. Going through the graph's
operations here saves TensorFlow's cost for each batch. It also lets the kernels of successive layers wait for each
other, and then run together in tiles (see `mqlink.kernels.runtime.tiles`). The results are the same either way.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mqlink.kernels.runtime.tiles import Queue
from mqlink.layers.core.backend import tf
from mqlink.layers.core.host import HostCall, host_call_of

# From the batch's queue and an operation's inputs to its outputs.
Action = Callable[..., Sequence[Any]]


def _strided_slice(operation: tf.Operation) -> Callable[..., Any] | None:
    """Return the slice that TensorFlow has written as three vectors and as masks with a bit for each entry."""
    bounds = [tf.get_static_value(tensor) for tensor in operation.inputs[1:]]
    if any(bound is None for bound in bounds):
        return None
    place: list[object] = []
    for entry, (begin, end, stride) in enumerate(zip(*bounds, strict=True)):
        masks = ("ellipsis", "new_axis", "shrink_axis", "begin", "end")
        marks = {mask for mask in masks if operation.get_attr(f"{mask}_mask") >> entry & 1}
        if "ellipsis" in marks:
            place.append(Ellipsis)
        elif "new_axis" in marks:
            place.append(None)
        elif "shrink_axis" in marks:
            place.append(begin)
        else:
            place.append(slice(None if "begin" in marks else begin, None if "end" in marks else end, stride))
    return lambda values, *_: values[tuple(place)]


def _ensure_shape(operation: tf.Operation) -> Callable[..., Any]:
    expected = tf.TensorShape(operation.get_attr("shape"))
    check = functools.lru_cache(maxsize=4)(expected.assert_is_compatible_with)

    def checked(values: np.ndarray) -> np.ndarray:
        check(values.shape)
        return values

    return checked


def _in_numpy(operation: tf.Operation) -> Callable[..., Any] | None:
    """Return a function that does what an operation with one output does, to the bit, or None if there is none here."""
    match operation.type:
        case "Identity":
            return lambda values: values
        case "Shape":
            dtype = operation.outputs[0].dtype.as_numpy_dtype
            return lambda values: np.array(values.shape, dtype)
        case "Reshape":
            return lambda values, shape: values.reshape(shape.tolist())
        case "EnsureShape":
            return _ensure_shape(operation)
        case "Fill":
            return lambda shape, value: np.full(shape, value)
        case "Pack":
            axis = operation.get_attr("axis")
            return lambda *parts: np.stack(parts, axis)
        case "ConcatV2":
            return lambda *parts: np.concatenate(parts[:-1], int(parts[-1]))
        case "StridedSlice":
            return _strided_slice(operation)
    return None


def _host_action(call: HostCall) -> Action:
    def in_tiles(queue: Queue, *inputs: Any) -> Sequence[Any]:
        arguments = []
        for value in inputs:
            is_signal = isinstance(value, np.ndarray) and value.ndim > 1  # and not a seed, an SNR or a stand-in
            arguments.append(queue.holding(value) if is_signal else value)
        return call.function(*arguments)

    def on_whole_arrays(queue: Queue, *inputs: Any) -> Sequence[Any]:
        queue.finish()  # the function might change an array that a waiting kernel has yet to read
        return call.function(*map(np.asarray, inputs))

    return in_tiles if call.in_tiles else on_whole_arrays


def _action(operation: tf.Operation) -> Action | None:
    call = host_call_of(operation)
    if call is not None:
        return _host_action(call)
    function = _in_numpy(operation)
    if function is None:
        return None
    return lambda _queue, *inputs: [function(*inputs)]


class _Instruction(NamedTuple):
    """One operation of the graph. Tensors go by their names, and those in `last_uses` are needed no more after it."""

    action: Action
    inputs: list[str]
    outputs: list[str]
    last_uses: list[str]


def _names(tensors: Sequence[tf.Tensor]) -> list[str]:
    return [tensor.name for tensor in tensors]


class Program:
    """The operations that lead to a graph's outputs, as NumPy functions in the order in which they were traced.

    Example:
        >>> traced = tf.function(lambda x: {"last": x[:, -1]}).get_concrete_function(tf.TensorSpec([None, 2]))
        >>> Program.of(traced).run(np.array([[1.0, 2.0]], np.float32))["last"].tolist()
        [2.0]
    """

    def __init__(
        self, arguments: list[str], constants: dict[str, Any], instructions: list[_Instruction], results: dict[str, str]
    ) -> None:
        self._arguments = arguments
        self._constants = constants
        self._instructions = instructions
        self._results = results

    @classmethod
    def of(cls, traced: tf.types.experimental.ConcreteFunction) -> Self | None:
        """Return the program of a function that gives a dict, or None if only TensorFlow can run its graph."""
        graph = traced.graph
        if traced.captured_inputs or graph.control_outputs:  # it has weights, or checks that no output depends on
            return None
        outputs = tf.nest.pack_sequence_as(graph.structured_outputs, graph.outputs)
        results = {name: tensor.name for name, tensor in outputs.items()}
        needed = set(results.values())
        constants = {}
        instructions = []
        # Walking back from the outputs leaves out what they do not need, and meets each tensor first at its last use.
        for operation in reversed(graph.get_operations()):
            if operation.type == "Placeholder" or needed.isdisjoint(_names(operation.outputs)):
                continue
            if operation.type == "Const":
                constant = np.array(tf.get_static_value(operation.outputs[0]))
                constant.flags.writeable = False  # every batch gets this very array
                constants[operation.outputs[0].name] = constant
                continue
            action = _action(operation)
            if action is None or operation.control_inputs:
                return None
            inputs = _names(operation.inputs)
            produced = _names(operation.outputs)
            instructions.append(_Instruction(action, inputs, produced, list({*inputs, *produced} - needed)))
            needed.update(inputs)
        return cls(_names(graph.inputs), constants, instructions[::-1], results)

    def run(self, *arguments: np.ndarray) -> dict[str, np.ndarray]:
        """Return the graph's outputs for these arguments. Any thread may call this."""
        queue = Queue()
        values = self._constants | dict(zip(self._arguments, arguments, strict=True))
        for action, inputs, outputs, last_uses in self._instructions:
            values.update(zip(outputs, action(queue, *[values[name] for name in inputs]), strict=True))
            for name in last_uses:  # a signal that nobody holds need not be stored whole
                del values[name]
        queue.finish()
        return {name: np.asarray(values[tensor]) for name, tensor in self._results.items()}
