"""No code at all."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mqlink.codes.parts.code import Code, Length, TensorFunction
from mqlink.options import OptionError


class Uncoded(Code):
    """No code. The message bits are sent as they are, and each is decided by the sign of its LLR.

    Args:
        k: The number of bits in a block.
        n: Optional, since it must equal `k`.

    Example:
        >>> Uncoded(k=3).decode(np.array([[2.5, -0.1, 0.3]])).tolist()
        [[1.0, 0.0, 1.0]]
    """

    kind: ClassVar = "none"
    not_inherited: ClassVar = ("n",)

    k: Length = Field(default=1024, kw_only=False)
    given_n: Length | None = Field(default=None, alias="n", kw_only=False, exclude=True)

    @model_validator(mode="after")
    def _no_redundancy(self) -> Self:
        if self.given_n not in (None, self.k):
            raise OptionError("n", f" = {self.given_n}: without a code, n is k = {self.k}. Remove n.")
        return self

    @property
    def n(self) -> int:
        """The number of bits that are sent, which is k."""
        return self.k

    @property
    def llr_limit(self) -> float:
        return 1e6

    @property
    def differentiable(self) -> bool:
        return True

    @cached_property
    def systematic(self) -> np.ndarray:
        return np.arange(self.k)

    def make_encoder(self) -> TensorFunction:
        return lambda values: values

    make_decoder = make_encoder
