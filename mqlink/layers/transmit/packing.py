"""Layers that convert exactly between bits and symbols of any base."""

import dataclasses
from typing import Required, TypedDict, Unpack

import numpy as np

from mqlink.kernels.signal import symbols
from mqlink.kernels.signal.radix import Radix
from mqlink.kernels.signal.soft_llr import LLR_LIMIT
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run_rows
from mqlink.layers.core.shapes import resized
from mqlink.tensors import Shape, Tensor


class _RadixFields(TypedDict, total=False):
    """A `Radix` as a saved config holds it."""

    base: Required[int]
    count: Required[int]
    most_bits: int
    onto_bits: bool


class _RadixBlock(Block):
    """A layer that holds a `Radix`, which says how the symbols are grouped into numbers."""

    def __init__(self, radix: Radix | _RadixFields, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        if not isinstance(radix, Radix):
            radix = Radix(**radix)
        self.radix = radix

    def get_config(self) -> Config:
        return {**super().get_config(), "radix": dataclasses.asdict(self.radix)}


@serializable
class BitsToSymbols(_RadixBlock):
    """Reads each group of bits as a number, and gives that number's digits in another base.

    Args:
        radix: The base and the number of the symbols, and their grouping.

    Shape:
        Bits `[..., radix.bits]` to integers `[..., radix.count]`.

    Example:
        >>> BitsToSymbols(Radix(base=3, count=2))(np.array([1, 1, 1])).numpy().tolist()
        [2, 1]
    """

    output_dtype = "int32"

    def call(self, bits: Tensor) -> Tensor:
        return run_rows(self, self.radix.to_symbols, bits)

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return resized(input_shape, self.radix.bits, self.radix.count)


@serializable
class SymbolsToBits(_RadixBlock):
    """Reads each group of symbols as a number, and gives that number's bits. A symbol outside the base is refused.

    Args:
        radix: The base and the number of the symbols, and their grouping.

    Shape:
        Integers `[..., radix.count]` to bits `[..., radix.bits]`.

    Example:
        >>> SymbolsToBits(Radix(base=3, count=2))(np.array([2, 1])).numpy().tolist()
        [1.0, 1.0, 1.0]
    """

    def call(self, values: Tensor) -> Tensor:
        return run_rows(self, self._convert, values)

    def _convert(self, rows: np.ndarray) -> np.ndarray:
        digits = symbols.require_symbols(rows, self.radix.base, "symbols")
        return self.radix.to_bits(digits)

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return resized(input_shape, self.radix.count, self.radix.bits)


@serializable
class DecisionsToLLRs(SymbolsToBits):
    """Converts symbols as `SymbolsToBits` does, but gives each bit as an LLR of the largest magnitude.

    These LLRs are not calibrated. They suit a decoder that uses only their signs.

    Args:
        radix: The base and the number of the symbols, and their grouping.

    Shape:
        Integers `[..., radix.count]` to LLRs `[..., radix.bits]`.

    Example:
        >>> DecisionsToLLRs(Radix(base=3, count=2))(np.array([1, 2])).numpy().tolist()
        [50.0, -50.0, 50.0]
    """

    def _convert(self, rows: np.ndarray) -> np.ndarray:
        digits = symbols.require_symbols(rows, self.radix.base, "symbols")
        return self.radix.to_bits(digits, -LLR_LIMIT, LLR_LIMIT)


@serializable
class RadixDemapper(_RadixBlock):
    """Turns soft information on the symbols of `BitsToSymbols` into exact LLRs of its bits.

    The input holds, for each value and each symbol, the LLR that the symbol has that value and no other. The LLRs
    of value 0 for all symbols come first, then those of value 1, and so on.

    Args:
        radix: The base and the number of the symbols, and their grouping.

    Shape:
        LLRs `[..., radix.base * radix.count]` to LLRs `[..., radix.bits]`.

    Example:
        >>> llr = np.array([-9.0, -9.0, -9.0, 9.0, 9.0, -9.0])  # the symbols are almost surely 2 and 1
        >>> (RadixDemapper(Radix(base=3, count=2))(llr).numpy() > 0).tolist()
        [True, True, True]
    """

    def call(self, llr: Tensor) -> Tensor:
        return run_rows(self, self._demap, llr)

    def _demap(self, rows: np.ndarray) -> np.ndarray:
        by_value = rows.reshape(len(rows), self.radix.base, self.radix.count)
        return self.radix.demap(by_value)

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return resized(input_shape, self.radix.base * self.radix.count, self.radix.bits)
