"""Reed-Solomon codes."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from mqlink.codes.parts.algebraic import AlgebraicCode
from mqlink.kernels.algebraic.finite_field import POLYNOMIALS
from mqlink.options import OptionError
from mqlink.options.values import Count

_LEAST_PARITY = 2  # symbols, to correct one


class ReedSolomon(AlgebraicCode):
    """A narrow-sense Reed-Solomon code over GF(2^m), shortened if it has fewer than 2^m − 1 symbols.

    The encoder is systematic, and sends each symbol with its highest bit first. The decoder uses only the signs of the
    LLRs, and corrects up to t wrong symbols:

        t = floor((n − k) / (2m))

    Args:
        k: The message's length in bits, and not in symbols. It is a multiple of `symbol_bits`.
        n: The codeword's length in bits, which is also such a multiple.
        symbol_bits: The number m of bits in a symbol, from 3 to 12.
        decoder: `simd` is mqlink's decoder. `galois` is that library's, which is much slower and must be installed.

    References:
        Reed and Solomon, "Polynomial Codes over Certain Finite Fields".

    Example:
        >>> ReedSolomon(k=8 * 223, n=8 * 255).t
        16
    """

    kind: ClassVar = "rs"

    k: Count = Field(kw_only=False)
    n: Count = Field(kw_only=False)
    symbol_bits: Annotated[Count, Field(ge=min(POLYNOMIALS), le=max(POLYNOMIALS))] = 8

    @model_validator(mode="after")
    def _exists(self) -> Self:
        width = self.symbol_bits
        longest = 2**width - 1
        length = min(max(round(self.n / width), _LEAST_PARITY + 1), longest)
        message = min(max(round(self.k / width), 1), length - _LEAST_PARITY)
        if (self.k, self.n) == (message * width, length * width):
            return self
        key, value = ("n", self.n) if self.n != length * width else ("k", self.k)
        remedy = f"The nearest code has k = {message * width} and n = {length * width}."
        if self.n - self.k >= _LEAST_PARITY and self.n <= longest:
            remedy += f" For {self.k} of {self.n} symbols, give k = {self.k * width} and n = {self.n * width}."
        raise OptionError(
            key,
            f" = {value}: k and n count bits, in whole symbols of symbol_bits = {width}. A codeword has at most "
            f"{longest} symbols, of which {_LEAST_PARITY} or more are parity. {remedy}",
        )

    @property
    def _degree(self) -> int:
        return self.symbol_bits

    @property
    def _width(self) -> int:
        return self.symbol_bits

    @property
    def _roots(self) -> list[int]:
        return list(range(1, (self.n - self.k) // self.symbol_bits + 1))
