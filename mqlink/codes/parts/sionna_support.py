"""Sionna's tables and its encoders and decoders, as the codes use them."""

import contextlib
import functools
import io
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mqlink.codes.parts.code import TensorFunction
from mqlink.options import Note
from mqlink.options.sionna_version import import_sionna

_TRACING = threading.Lock()
_sionna = import_sionna  # its name in release 0.2.0


def data_file(*parts: str) -> Path:
    """A table that ships with Sionna. This does not load TensorFlow."""
    return Path(import_sionna().__path__[0]).joinpath(*parts)


def fec_block(name: str, *arguments: Any, **keywords: Any) -> Any:
    """The block `sionna.phy.fec.<name>`. What it prints as it is built becomes a `Note`."""
    module, _, block = name.rpartition(".")
    factory = getattr(import_sionna(f"sionna.phy.fec.{module}"), block)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        built = factory(*arguments, precision="single", **keywords)
    if printed.getvalue():
        warnings.warn(" ".join(printed.getvalue().split()).removeprefix("Warning: "), Note, stacklevel=2)
    return built


def graph_of(block: Callable[[Any], Any], length: int) -> TensorFunction:
    """A Sionna block on `[blocks, length]` as one graph, traced on first use. Eagerly they crawl."""
    from mqlink.layers.core.backend import tf

    @functools.cache
    def trace() -> Any:
        # Blocks build themselves as they are traced, and the turbo decoder prints its dtype.
        with tf.init_scope(), contextlib.redirect_stdout(io.StringIO()):
            return tf.function(block).get_concrete_function(tf.TensorSpec([None, length], tf.float32))

    def call(values: Any) -> Any:
        with _TRACING:
            graph = trace()
        return graph(values)

    return call


def combine(llr: Any, places: np.ndarray, length: int) -> Any:
    """Received LLRs onto a mother codeword: every copy of a bit adds, and a bit that was not sent is 0."""
    from mqlink.layers.core.backend import tf

    return tf.transpose(tf.math.unsorted_segment_sum(tf.transpose(llr), places, length))
