"""Codes that are one or more sparse parity-check matrices side by side."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from mqlink.codes.parts.code import Code, Iterations, TensorFunction, on_arrays
from mqlink.codes.parts.sionna_support import combine, fec_block, graph_of
from mqlink.kernels.ldpc.decoder import LayeredDecoder
from mqlink.kernels.ldpc.encoder import SparseEncoder
from mqlink.options import OptionError
from mqlink.options.values import Keyword


class TannerGraph:
    """One matrix, ready to encode and decode.

    Args:
        checks: The parity-check matrix.
        sent: The columns that are sent, in order and without repeats.
        n: How many bits are sent. Beyond `len(sent)`, the columns go round again.
    """

    def __init__(self, checks: sparse.csr_array, sent: np.ndarray, n: int) -> None:
        self.checks = checks
        self.n = n
        self.places = np.resize(sent, n)
        self._distinct = len(sent)
        self._encoder = SparseEncoder(checks)
        self.message = self._encoder.message
        self.k = len(self.message)

    @cached_property
    def kernel(self) -> LayeredDecoder:
        return LayeredDecoder(self.checks, self.message, self.places[: self._distinct])

    @property
    def systematic(self) -> np.ndarray:
        place_of = np.full(self.checks.shape[1], -1)
        place_of[self.places[: self._distinct]] = np.arange(self._distinct)
        return place_of[self.message]

    @cached_property
    def recoverable(self) -> bool:
        """Whether belief propagation can fill in the punctured message bits, even without noise."""
        unknown = np.ones(self.checks.shape[1], np.int32)
        unknown[self.places] = 0
        checks = self.checks.astype(np.int32)
        while unknown[self.message].any():
            resolved = (checks.T @ (checks @ unknown == 1) > 0) & (unknown > 0)
            if not resolved.any():
                return False
            unknown[resolved] = 0
        return True

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return self._encoder.encode(bits, self.places)

    def decode(self, llr: np.ndarray, iterations: int, exact: bool = False) -> np.ndarray:
        if self.n > self._distinct:
            copies = np.pad(np.clip(llr, -1e6, 1e6), [(0, 0), (0, -self.n % self._distinct)])
            llr = copies.reshape(len(llr), copies.shape[1] // self._distinct, self._distinct).sum(axis=1)
        return self.kernel.decode(llr, iterations, exact)[0]

    def sionna_decoder(self, iterations: int) -> TensorFunction:
        from mqlink.layers.core.backend import tf

        checks = sparse.csr_matrix(self.checks[np.flatnonzero(np.diff(self.checks.indptr))], dtype=float)
        block = fec_block("ldpc.LDPCBPDecoder", checks, num_iter=iterations, hard_out=False)
        size = checks.shape[1]
        return graph_of(lambda llr: tf.gather(block(combine(llr, self.places, size)), self.message, axis=1), self.n)


class TannerCode(Code):
    """An LDPC code.

    Attributes:
        iterations: The decoder's limit.
        implementation: Its key is `decoder`. `simd` is mqlink's layered kernel. `sionna` is Sionna's flooding
            sum-product decoder, which has gradients and runs on a GPU.
        check_node: The `simd` decoder's rule. `amin` is A-Min*, and `exact` is sum-product, which is slower.
    """

    iterations: Iterations = 20
    implementation: Annotated[Literal["simd", "sionna"], Keyword] = Field(default="simd", alias="decoder")
    check_node: Annotated[Literal["amin", "exact"], Keyword] = "amin"

    @model_validator(mode="after")
    def _check_node_applies(self) -> Self:
        if self.differentiable and self.check_node != "amin":
            raise OptionError(
                "check_node",
                f" = {self.check_node!r} is for decoder = 'simd'. Sionna's is always exact: remove the key.",
            )
        return self

    @property
    def graphs(self) -> list[TannerGraph]:
        """The segments of one block, in order. Equal neighbours are the same object."""
        raise NotImplementedError

    @property
    def guards_itself(self) -> bool:
        return not self.differentiable

    @property
    def differentiable(self) -> bool:
        return self.implementation == "sionna"

    @property
    def footprint(self) -> int:
        return 100 * sum(graph.checks.nnz for graph in self.graphs) if self.differentiable else 16 * self.n

    @cached_property
    def systematic(self) -> np.ndarray:
        starts = np.cumsum([0] + [graph.n for graph in self.graphs])
        places = (graph.systematic for graph in self.graphs)
        return np.concatenate([np.where(p < 0, -1, p + start) for p, start in zip(places, starts, strict=False)])

    def encode(self, bits: np.ndarray) -> np.ndarray:
        if len(self.graphs) > 1 or np.ndim(bits) != 2:
            return super().encode(bits)
        return self.graphs[0].encode(bits)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        if self.differentiable or len(self.graphs) > 1 or np.shape(llr)[1:] != (self.n,):
            return super().decode(llr)
        return self._decode_segment(self.graphs[0], llr)

    def _decode_segment(self, graph: TannerGraph, llr: np.ndarray) -> np.ndarray:
        return graph.decode(llr, self.iterations, self.check_node == "exact")

    def make_encoder(self) -> TensorFunction:
        return self._by_segment(lambda graph: (on_arrays(graph.encode, graph.n, in_tiles=True), graph.k, graph.n))

    def make_decoder(self) -> TensorFunction:
        def segment(graph: TannerGraph) -> tuple[TensorFunction, int, int]:
            if self.differentiable:
                return graph.sionna_decoder(self.iterations), graph.n, graph.k
            return on_arrays(lambda llr: self._decode_segment(graph, llr), graph.k, in_tiles=True), graph.n, graph.k

        return self._by_segment(segment)

    def _by_segment(self, make: Callable[[TannerGraph], tuple[TensorFunction, int, int]]) -> TensorFunction:
        """Apply each graph's function to its segments. Equal segments go through it as one batch."""
        from mqlink.layers.core.backend import tf

        runs = [(*make(graph), len(list(copies))) for graph, copies in itertools.groupby(self.graphs)]
        if len(self.graphs) == 1:
            return runs[0][0]

        def apply(values: Any) -> Any:
            parts = tf.split(values, [length * count for _, length, _, count in runs], axis=1)
            outputs = [
                tf.reshape(function(tf.reshape(part, [-1, length])), [-1, new_length * count])
                for part, (function, length, new_length, count) in zip(parts, runs, strict=True)
            ]
            return tf.concat(outputs, axis=1)

        return apply
