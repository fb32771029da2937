"""Calls from TensorFlow into NumPy functions and kernels, eagerly or in a graph."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from mqlink.kernels.runtime.deferred import StandIn
from mqlink.layers.core.backend import tf
from mqlink.layers.core.block import Block
from mqlink.layers.core.faults import original_errors, require, require_kernels, ticketed
from mqlink.layers.core.inputs import NOT_REAL
from mqlink.tensors import Shape, Tensor

__all__ = ["original_errors", "require", "run", "run_many", "run_per_snr", "run_rows", "split_by_snr"]


class HostCall(NamedTuple):
    """What an operation of a graph calls: a function from arrays to a list of arrays, and `run_many`'s `in_tiles`."""

    function: Callable[..., list[np.ndarray]]
    in_tiles: bool


def host_call_of(operation: tf.Operation) -> HostCall | None:
    """Return what an operation calls, or None if `run_many` did not make the operation."""
    return getattr(operation, "host_call", None)


def run_many(
    function: Callable[..., Sequence[ArrayLike]],
    inputs: Sequence[Tensor],
    results: Sequence[tuple[str, Shape]],
    in_tiles: bool = False,
) -> list[Tensor]:
    """Apply a function of NumPy arrays to tensors, and return its outputs as tensors. No gradient passes through.

    An error that the function raises keeps its type eagerly, and in a graph that runs under `original_errors`.

    Args:
        function: A pure function that takes one array for each input, and returns a sequence of arrays.
        inputs: The tensors to pass to it.
        results: The dtype and the shape of each output.
        in_tiles: Whether the function also takes the stand-ins of `mqlink.kernels.runtime.tiles`. In a sweep, its
            kernels then run together with those of the layers around it.
    """
    require_kernels()
    dtypes = [dtype for dtype, _ in results]
    shapes = [shape for _, shape in results]

    def on_arrays(*values: np.ndarray) -> list[np.ndarray]:
        return [_as_output(output, dtype) for output, dtype in zip(function(*values), dtypes, strict=True)]

    def in_graph(*values: object) -> list[np.ndarray]:
        try:
            return on_arrays(*map(np.asarray, values))
        except Exception as error:
            raise ticketed(error) from None

    if tf.executing_eagerly():
        return [tf.convert_to_tensor(output) for output in on_arrays(*map(np.asarray, inputs))]
    outputs = tf.nest.flatten(tf.numpy_function(in_graph, list(inputs), dtypes, stateful=False))
    outputs[0].op.host_call = HostCall(on_arrays, in_tiles)
    for output, shape in zip(outputs, shapes, strict=True):
        output.set_shape(shape)
    return outputs


def _as_output(output: ArrayLike, dtype: str) -> np.ndarray:
    if isinstance(output, StandIn) and output.dtype == dtype:
        return cast(np.ndarray, output)
    if np.iscomplexobj(output) and np.any(np.imag(output)):
        raise ValueError(f"A NumPy function gave {NOT_REAL}")
    return np.asarray(output, dtype)


def run(
    function: Callable[..., np.ndarray], inputs: Sequence[Tensor], dtype: str, shape: Shape, in_tiles: bool = False
) -> Tensor:
    """Do as `run_many` does, for a function that returns one array of this dtype and shape."""
    (output,) = run_many(lambda *arrays: [function(*arrays)], inputs, [(dtype, shape)], in_tiles)
    return output


def _as_rows(array: np.ndarray) -> np.ndarray:
    """Merge all axes but the last. A size of -1 would fail on an empty array."""
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])


def run_rows(layer: Block, function: Callable[[np.ndarray], np.ndarray], inputs: Tensor) -> Tensor:
    """Compute a layer's output with a function of `[rows, length]`, whatever the leading axes of the input are."""

    def on_rows(array: np.ndarray) -> np.ndarray:
        layer.compute_output_shape(array.shape)  # refuses a wrong length that a graph learns only when it runs
        output = function(_as_rows(array))
        return output.reshape(*array.shape[:-1], output.shape[-1])

    return run(on_rows, [inputs], layer.output_dtype, layer.output_shape_for(inputs), layer.runs_in_tiles)


def split_by_snr(layer: Block, function: Callable[..., np.ndarray], *values: np.ndarray) -> np.ndarray:
    """Call `function(snr_db, *signals)` once for each distinct SNR, on the blocks that have that SNR.

    Args:
        layer: The layer to name in an error message.
        function: It takes an SNR and each signal as `[rows, length]`, and returns one row for each row.
        *values: The signals, all of one shape `[..., length]`, and last the SNR: a scalar, or one for each block.
    """
    *signals, snr_db = values
    batch_shape = signals[0].shape[:-1]
    have_one_shape = len({signal.shape for signal in signals}) == 1
    if not have_one_shape or signals[0].ndim == 0 or snr_db.size not in (1, math.prod(batch_shape)):
        raise ValueError(
            f"{type(layer).__name__} expected [{', '.join(layer.takes)}] with signals of one shape [..., uses], and "
            f"snr_db a scalar or one value a block. It received shapes {[value.shape for value in values]}."
        )
    rows = [_as_rows(signal) for signal in signals]
    snr_db = snr_db.ravel()
    if len(snr_db) == 0:  # an empty batch, whose output still needs its length
        output = function(0.0, *rows)
    elif snr_db.tobytes() == snr_db[0].tobytes() * len(snr_db):  # NumPy's test would hand the GIL to another thread
        output = function(float(snr_db[0]), *rows)
    else:
        distinct_snrs = np.unique(snr_db)
        groups = [function(float(snr), *(signal[snr_db == snr] for signal in rows)) for snr in distinct_snrs]
        order_by_snr = np.argsort(snr_db, kind="stable")
        output = np.concatenate(groups)[np.argsort(order_by_snr)]
    return output.reshape(*batch_shape, output.shape[-1])


def run_per_snr(layer: Block, function: Callable[..., np.ndarray], inputs: Sequence[Tensor]) -> Tensor:
    """Compute a layer's output with `function(snr_db, *signals)`, as `split_by_snr` calls it."""
    on_arrays = functools.partial(split_by_snr, layer, function)
    return run(on_arrays, inputs, layer.output_dtype, layer.output_shape_for(inputs), layer.runs_in_tiles)
