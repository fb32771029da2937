"""What turbo and convolutional codes share: tails, the bits that are sent, and Sionna's decoders."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from mqlink.codes.parts.code import Code, Length, TensorFunction, require_redundancy
from mqlink.codes.parts.sionna_support import combine, graph_of
from mqlink.options import OptionError
from mqlink.options.values import Count, Number


def one_of_rates(*names: str) -> AfterValidator:
    """Takes a rate such as 0.33 for the fraction that it is close to."""

    def exact(rate: float) -> float:
        for top, bottom in (map(int, name.split("/")) for name in names):
            if abs(rate - top / bottom) < 0.004:
                return top / bottom
        raise ValueError("give " + " or ".join(f'"{name}"' for name in names))

    return AfterValidator(exact)


def tapped(history: np.ndarray, polynomial: int, length: int) -> np.ndarray:
    """`[steps, length]`: the entries of `history` that a polynomial adds at each step, and -1 for the others.

    The history starts with the `length` - 1 entries that the register holds before the first step, oldest first.
    """
    windows = np.lib.stride_tricks.sliding_window_view(history, length)
    return np.where(polynomial >> np.arange(length) & 1, windows, -1)


def binary(polynomials: Sequence[int], length: int) -> tuple[str, ...]:
    """Polynomials as Sionna takes them."""
    return tuple(f"{polynomial:0{length}b}" for polynomial in polynomials)


class TrellisCode(Code):
    """A code that sends a few bits at each step of a trellis.

    Attributes:
        k: Message bits.
        given_n: Its key is `n`. By default every bit is sent, the tail too. With n = k / rate, as many parity
            bits as the tail adds are punctured, evenly.
        given_rate: Its key is `rate`, without the tail. By default 1/2 or 1/3, whichever fits `n`.
        terminate: Whether a tail returns the trellis to its zero state.
    """

    default_rate: ClassVar[float]

    k: Annotated[Count, Field(ge=8, le=6144)] = Field(kw_only=False)
    given_n: Length | None = Field(default=None, alias="n", kw_only=False)
    given_rate: Annotated[Number, one_of_rates("1/2", "1/3")] | None = Field(default=None, alias="rate")
    terminate: bool = True
    constraint_length: int

    @model_validator(mode="after")
    def _valid(self) -> Self:
        self._check()
        return self

    def _check(self) -> None:
        require_redundancy(self.k, self.n)
        if not self._streams * self.k <= self.n <= self._full_length:
            raise OptionError(
                "n",
                f" = {self.n}: at k = {self.k} and rate 1/{self._streams} this code sends {self._full_length} bits, "
                f"or as few as {self._streams * self.k} with puncturing. Give one of those, or remove n.",
            )
        if self._full_length - self.n > self.k:
            raise OptionError("n", f" = {self.n} punctures too much of so short a block. Use {self._full_length}.")

    @property
    def _streams(self) -> int:
        """Bits for each step of the trellis."""
        if self.given_rate is None and self.given_n is not None:
            return 2 if self.given_n < 3 * self.k else 3
        return round(1 / (self.given_rate or self.default_rate))

    @property
    def _steps(self) -> int:
        raise NotImplementedError

    @property
    def _full_length(self) -> int:
        return self._streams * self._steps

    @property
    def n(self) -> int:
        """The number of bits that are sent."""
        return self.given_n or self._full_length

    @cached_property
    def _sent(self) -> np.ndarray:
        """The places that are sent, of `_streams` for each step."""
        surplus = self._full_length - self.n
        steps = ((np.arange(surplus) + 0.5) * self.k / max(surplus, 1)).astype(int)
        return np.setdiff1d(np.arange(self._full_length), (steps + 1) * self._streams - 1)

    @property
    def _by_sionna(self) -> bool:
        raise NotImplementedError

    @property
    def revision(self) -> int:
        return int(not self._by_sionna)  # release 0.1.0 decoded with Sionna

    @property
    def guards_itself(self) -> bool:
        return not self._by_sionna

    @property
    def footprint(self) -> int:
        return 30 * self.k << self.constraint_length if self._by_sionna else 8 * (self.n + self.k)

    def _sionna_decoder(self) -> Any:
        raise NotImplementedError

    def make_decoder(self) -> TensorFunction:
        if not self._by_sionna:
            return super().make_decoder()
        block = self._sionna_decoder()
        sent = self._sent
        return graph_of(lambda llr: block(combine(llr, sent, self._streams * self._steps)), self.n)
