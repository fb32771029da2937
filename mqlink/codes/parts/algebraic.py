"""What BCH and Reed-Solomon codes share."""

import contextlib
import functools
import importlib.util
import threading
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numba
import numpy as np
from pydantic import Field, model_validator

from mqlink.codes.parts.code import Code
from mqlink.kernels.algebraic.coder import CyclicCodec
from mqlink.kernels.runtime.lanes import NAN_LLR
from mqlink.options.values import Keyword

_GALOIS = threading.Lock()  # it compiles into module globals


@contextlib.contextmanager
def _galois() -> Iterator[None]:
    """One caller at a time, on one thread. Its decoder opens a parallel region for every few symbols, and
    under a sweep's other threads those waits make it a hundred times slower."""
    with _GALOIS:
        threads = numba.get_num_threads()
        numba.set_num_threads(1)
        try:
            yield
        finally:
            numba.set_num_threads(threads)


@functools.lru_cache(maxsize=8)
def _mother(degree: int, width: int, redundancy: int) -> Any:
    import galois

    length = 2**degree - 1
    return (galois.BCH if width == 1 else galois.ReedSolomon)(length, length - redundancy)


class AlgebraicCode(Code):
    """A systematic cyclic code, perhaps shortened, whose decoder takes hard decisions.

    Attributes:
        implementation: Its key is `decoder`. `simd` is mqlink's kernel, and `galois` is that library's decoder.
    """

    implementation: Annotated[Literal["simd", "galois"], Keyword] = Field(default="simd", alias="decoder")

    @model_validator(mode="after")
    def _installed(self) -> Self:
        if self.implementation == "galois" and importlib.util.find_spec("galois") is None:
            raise ImportError('decoder = "galois" needs galois. Run: pip install galois, or use decoder = "simd".')
        return self

    @property
    def _degree(self) -> int:
        """The m of the field GF(2^m) in which the generator has its roots."""
        raise NotImplementedError

    @property
    def _width(self) -> int:
        """The bits in a symbol."""
        raise NotImplementedError

    @property
    def _roots(self) -> list[int]:
        """The generator's, as exponents of α."""
        raise NotImplementedError

    @functools.cached_property
    def _codec(self) -> CyclicCodec:
        return CyclicCodec(self._degree, self._width, self.n // self._width, self._roots)

    @property
    def t(self) -> int:
        """How many wrong symbols the decoder corrects."""
        return self._codec.radius

    @property
    def guards_itself(self) -> bool:
        return True

    @property
    def footprint(self) -> int:
        return 16 * self.n if self.implementation == "simd" else super().footprint

    @functools.cached_property
    def systematic(self) -> np.ndarray:
        return np.arange(self.k)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return self._codec.encode(bits)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        return self._codec.decode(llr) if self.implementation == "simd" else self._decode_by_galois(np.asarray(llr))

    def _decode_by_galois(self, llr: np.ndarray) -> np.ndarray:
        if np.isnan(llr).any():
            raise ValueError(NAN_LLR)
        blocks = llr.shape[:-1]
        weights = 1 << np.arange(self._width)[::-1]
        symbols = (llr > 0).reshape(*blocks, self.n // self._width, self._width) @ weights
        with _galois():
            code = _mother(self._degree, self._width, (self.n - self.k) // self._width)
            message = np.asarray(code.decode(code.field(symbols.reshape(-1, symbols.shape[-1]))))
        return (message[..., None] & weights > 0).reshape(*blocks, self.k).astype(np.float32)
