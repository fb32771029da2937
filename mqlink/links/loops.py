"""Adapts Keras's loops, such as `fit` and `predict`, to the inputs of a link: `[bits, snr_db]`."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TypeGuard

import numpy as np

from mqlink.layers.core.host import original_errors


def _is_pair(value: object) -> TypeGuard[Sequence[np.ndarray]]:
    return isinstance(value, list | tuple) and len(value) == 2


def _with_snr_per_block(inputs: object) -> object:
    """Return `[bits, snr_db]` with an SNR for each block. Datasets and generators pass as they are."""
    if not _is_pair(inputs):
        return inputs
    bits = inputs[0]
    if isinstance(bits, list | tuple):
        bits = np.asarray(bits)
    snr_db = np.asarray(inputs[1])
    if snr_db.ndim == 0:
        snr_db = np.full(len(bits), snr_db)
    # Keras rounds every array of floats to float32. It leaves complex ones alone, and a link takes their real part.
    survives_rounding = np.array_equal(snr_db.real.astype(np.float32), snr_db)
    if not survives_rounding:
        snr_db = snr_db.astype(complex)
    return [bits, snr_db]


def _first_snr(inputs: object) -> float:
    """Return an SNR that the loop will run at, or 0 dB if a dataset or a generator hides the SNRs."""
    if not _is_pair(inputs) or np.size(inputs[1]) == 0:
        return 0.0
    return float(np.ravel(inputs[1])[0].real)


def _validation_data(data: object) -> object:
    """Prepare validation data, which is either the inputs alone or a tuple that starts with them."""
    if not isinstance(data, list | tuple) or not data:
        return data
    is_inputs_alone = _is_pair(data) and not _is_pair(data[0])
    if is_inputs_alone:
        return (_with_snr_per_block(data),)
    return (_with_snr_per_block(data[0]), *data[1:])


def link_loop[Result](method: Callable[..., Result]) -> Callable[..., Result]:
    """Wrap one of Keras's loops for a link.

    The wrapped loop accepts one SNR for all blocks, and keeps the SNR's precision. It first checks that the
    terminals are isolated, and it raises a layer's errors with their own types.
    """
    signature = inspect.signature(method)

    @functools.wraps(method)
    def wrapped(*arguments: object, **keywords: object) -> Result:
        call = signature.bind(*arguments, **keywords)
        given = call.arguments
        link = given["self"]
        with original_errors():
            link.check_isolation(_first_snr(given.get("x")))
            if "x" in given:
                given["x"] = _with_snr_per_block(given["x"])
            if "validation_data" in given:
                given["validation_data"] = _validation_data(given["validation_data"])
            return method(*call.args, **call.kwargs)

    return wrapped
