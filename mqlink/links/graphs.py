"""Walks and runs a part of a functional Keras model, between any of its symbolic tensors."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from mqlink.layers.core.backend import keras
from mqlink.tensors import Tensor

if TYPE_CHECKING:
    from keras.src.ops.node import Node

# The value of each symbolic tensor, by the tensor's `id`, which is how Keras's own nodes look them up.
Values = dict[int, Tensor]


def _node(tensor: Tensor) -> Node:
    """Return Keras's record of the call that produced a symbolic tensor."""
    operation, index, _ = vars(tensor)["_keras_history"]
    return operation._inbound_nodes[index]


def calls(outputs: Sequence[Tensor], known: Iterable[int]) -> Iterator[Node]:
    """Yield the calls of layers that lead to `outputs` from the tensors with these ids, each after those it needs.

    A node that is a model's input shows that the known tensors are not enough.
    """
    done = set(known)
    waiting = list(outputs)
    while waiting:
        if id(waiting[-1]) in done:
            waiting.pop()
            continue
        node = _node(waiting[-1])
        missing = [tensor for tensor in node.input_tensors if id(tensor) not in done]
        if missing:
            waiting += missing
        else:
            yield node
            done.update(map(id, node.outputs))


def follows_from(outputs: Sequence[Tensor], known: Iterable[Tensor | None]) -> bool:
    """Return whether the wiring computes `outputs` from the known tensors alone."""
    return not any(node.is_input for node in calls(outputs, map(id, known)))


def evaluate(outputs: Sequence[Tensor], given: Values, training: bool = False) -> Values:
    """Run the layers, and return the given values, with those of `outputs` and of every tensor on the way to them."""
    values = dict(given)
    for node in calls(outputs, given):
        arguments, keywords = node.arguments.fill_in(values)
        if getattr(node.operation, "_call_has_training_arg", False):  # only layers have it, and plain operations do not
            keywords = {**keywords, "training": training}
        results = keras.tree.flatten(node.operation(*arguments, **keywords))
        values.update(zip(map(id, node.outputs), results, strict=True))
    return values
