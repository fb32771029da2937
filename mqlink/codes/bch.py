"""Binary BCH codes."""

import itertools
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mqlink.codes.parts.algebraic import AlgebraicCode
from mqlink.codes.parts.code import require_redundancy
from mqlink.options import OptionError
from mqlink.options.values import Count


def _cosets(degree: int) -> list[set[int]]:
    """The cyclotomic cosets, by their least member. The first few together are the roots of a narrow-sense code."""
    length = 2**degree - 1
    orbits = ({(root << power) % length for power in range(degree)} for root in range(1, length, 2))
    return list({min(orbit): orbit for orbit in orbits}.values())


class BCH(AlgebraicCode):
    """A binary, primitive, narrow-sense BCH code, shortened if n is not 2^m − 1.

    Its generator is the binary polynomial of least degree with the roots α, α², ..., α^2t in GF(2^m). The encoder is
    systematic. The decoder uses only the signs of the LLRs, and corrects up to `t` wrong bits.

    Args:
        k: The number of message bits. If no BCH code has it, the error names the nearest that do.
        n: The number of bits that are sent, from 5 to 4095.
        decoder: `simd` is mqlink's decoder. `galois` is that library's, which is much slower and must be installed.

    Example:
        >>> code = BCH(k=7, n=15)
        >>> code.t
        2
        >>> llr = np.array([[1.0, 1.0] + [-1.0] * 13])  # the all-zero codeword, with two wrong bits
        >>> code.decode(llr).tolist()
        [[0, 0, 0, 0, 0, 0, 0]]
        >>> BCH(k=128, n=255)
        Traceback (most recent call last):
        mqlink.options.base.OptionError: k = 128: no BCH code has it at n = 255. The nearest are k = 131 and k = 123.
    """

    kind: ClassVar = "bch"

    k: Count = Field(kw_only=False)
    n: Annotated[Count, Field(ge=5, le=4095)] = Field(kw_only=False)

    @model_validator(mode="after")
    def _exists(self) -> Self:
        require_redundancy(self.k, self.n)
        redundancies = itertools.accumulate(map(len, _cosets(self._degree)))
        sizes = [self.n - checks for checks in redundancies if checks < self.n]
        if self.k not in sizes:
            nearest = " and ".join(f"k = {k}" for k in sorted(sizes, key=lambda k: abs(k - self.k))[:2])
            raise OptionError("k", f" = {self.k}: no BCH code has it at n = {self.n}. The nearest are {nearest}.")
        return self

    @property
    def revision(self) -> int:
        return int(self.implementation == "simd")  # release 0.1.0 decoded with galois

    @property
    def _degree(self) -> int:
        return self.n.bit_length()

    @property
    def _width(self) -> int:
        return 1

    @property
    def _roots(self) -> list[int]:
        return list(itertools.chain(*_cosets(self._degree)))[: self.n - self.k]

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return super().encode(bits).astype(np.int32)  # whole numbers, as released

    def decode(self, llr: np.ndarray) -> np.ndarray:
        return super().decode(llr).astype(np.uint8)
