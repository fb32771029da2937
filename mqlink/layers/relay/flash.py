"""MQ with too many levels to list. Its symbols and its cell numbers travel as bits, and no table holds them."""

import math
from typing import Annotated, Unpack

import numpy as np
from pydantic import Field

from mqlink.kernels.signal import fading, symbols
from mqlink.kernels.signal.soft_llr import LLR_LIMIT
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import Block, scaled
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run, run_per_snr
from mqlink.options import Options
from mqlink.options.values import Count, Number, Positive, Scalar, written
from mqlink.quantization.scaling import Scaling
from mqlink.tensors import Shape, Tensor
from mqlink.theory.information import power_of

_Width = Annotated[Count, Field(le=32)]
_MAX_RELATIVE_ROUNDING = 2.0**-44  # 512 of float64's roundings, since a small position may be a sum of large terms


class _Numbers(Options):
    bits: _Width
    point_bits: _Width = 1
    spacing: Positive = 1.0
    step: Positive = 1.0
    factor: Scalar = 1.0
    offset: Number = 0.0
    dimensions: Annotated[Count, Field(le=2)] = 1


def _words(bits: np.ndarray, width: int) -> np.ndarray:
    """Read each run of `width` bits along the last axis as a number, with its highest bit first."""
    digits = symbols.require_symbols(bits.reshape(-1, width), 2, "bits")
    words = digits @ (1 << np.arange(width - 1, -1, -1))
    return words.reshape(*bits.shape[:-1], bits.shape[-1] // width)


def _bits(words: np.ndarray, width: int) -> np.ndarray:
    """The inverse of `_words`, for numbers that are taken modulo 2^width."""
    digits = (words[..., None] >> np.arange(width - 1, -1, -1)) & 1
    return digits.reshape(*words.shape[:-1], words.shape[-1] * width)


@serializable
class FlashMapper(Block):
    """Maps each run of bits, read as a binary number, to a point of a centred PAM with up to 2^32 points.

    Args:
        bits: The bits in each symbol.
        spacing: The distance between neighbouring points, as a multiple of √P.

    Shape:
        `[bits, snr_db]`, with bits `[..., bits * samples]`, to float64 `[..., samples]`.

    Example:
        >>> FlashMapper(bits=2, spacing=2.0)([np.array([[0, 0, 1, 0]]), 0.0]).numpy().tolist()
        [[-3.0, 1.0]]
    """

    takes = ("bits", "snr_db")
    output_dtype = "float64"

    def __init__(self, bits: int, spacing: float, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.numbers = _Numbers(bits=bits, spacing=spacing)

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._map, inputs)

    def _map(self, snr_db: float, bits: np.ndarray) -> np.ndarray:
        centre = (2**self.numbers.bits - 1) / 2
        spacing = self.numbers.spacing * math.sqrt(power_of(snr_db))
        return (_words(bits, self.numbers.bits) - centre) * spacing

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return scaled(input_shape[0], over=self.numbers.bits)

    def get_config(self) -> Config:
        return {**super().get_config(), "bits": self.numbers.bits, "spacing": self.numbers.spacing}


@serializable
class FlashQuantizer(Block):
    """A modulo quantizer with up to 2^32 levels, which gives the bits of each cell's number.

        floor(factor · y / (step · √P) + offset) mod 2^bits

    Args:
        bits: The bits in each cell's number.
        step: The width of a cell, as a multiple of √P.
        factor: A constant gain. A complex one turns I and Q.
        offset: What is added before rounding down, in cells.
        dimensions: 2 if the samples are pairs of I and Q that must be turned together.
        divides: Whether the layer also gets a leverage for each sample, and first divides y by it.

    Shape:
        `[y, snr_db]` or `[y, leverage, snr_db]`, each signal `[..., samples]`, to bits `[..., bits * samples]`.

    Example:
        >>> FlashQuantizer(bits=2, step=1.0)([np.array([[-0.5, 5.2]]), 0.0]).numpy().tolist()
        [[1, 1, 0, 1]]
    """

    takes: tuple[str, ...] = ("y", "snr_db")
    output_dtype = "int32"

    def __init__(
        self,
        bits: int,
        step: float,
        factor: complex | str = 1.0,
        offset: float = 0.0,
        dimensions: int = 1,
        divides: bool = False,
        **kwargs: Unpack[LayerKeywords],
    ) -> None:
        super().__init__(**kwargs)
        self.numbers = _Numbers(bits=bits, step=step, factor=factor, offset=offset, dimensions=dimensions)
        self.divides = divides
        if divides:
            self.takes = ("y", "leverage", "snr_db")

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._quantize, inputs)

    def _quantize(self, snr_db: float, y: np.ndarray, leverage: np.ndarray | None = None) -> np.ndarray:
        cells = np.floor(self._compute_positions(snr_db, y, leverage)) % 2**self.numbers.bits
        return _bits(cells.astype(np.int64), self.numbers.bits)

    def _compute_positions(self, snr_db: float, y: np.ndarray, leverage: np.ndarray | None = None) -> np.ndarray:
        numbers = self.numbers
        step = numbers.step * math.sqrt(power_of(snr_db))
        rule = fading.DIVIDES if self.divides else fading.IGNORES
        scaling = Scaling(step, numbers.offset * step, numbers.factor, numbers.dimensions, rule, leverage)
        positions = scaling.positions(np.asarray(y, np.float64))
        if not np.isfinite(positions).all():
            raise ValueError(f"The observation of {self.name} is NaN or infinite. Check the layer that feeds it.")
        return positions

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return scaled(input_shape[0], times=self.numbers.bits)

    def get_config(self) -> Config:
        numbers = {key: written(value) for key, value in self.numbers.changed().items()}
        return {**super().get_config(), "step": self.numbers.step, **numbers, "divides": self.divides}


@serializable
class FlashPositions(FlashQuantizer):
    """The positions in cells, float64 `[..., samples]`, that a `FlashQuantizer` with these arguments rounds down."""

    output_dtype = "float64"

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._compute_positions, inputs)

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return input_shape[0]


@serializable
class FlashRoundingCorrection(Block):
    """Restores the cell numbers that a relay would send in exact arithmetic. It is the simulator's, and no terminal's.

    Where the noises cancel exactly, the relay's and the reference's positions differ by whole cells. Near a cell's
    edge, float64 may round only one of them across it. No position that is off by more than rounding is corrected.

    Args:
        bits: The bits in each cell's number.

    Shape:
        `[cells, positions, reference_positions]`, with bits `[..., bits * samples]` and positions `[..., samples]`, to
        the shape of `cells`.
    """

    takes = ("cells", "positions", "reference_positions")
    output_dtype = "int32"

    def __init__(self, bits: int, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.bits = bits

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run(self._correct, inputs, self.output_dtype, inputs[0].shape)

    def _correct(self, cells: np.ndarray, positions: np.ndarray, reference_positions: np.ndarray) -> np.ndarray:
        difference = positions - reference_positions
        tolerance = _MAX_RELATIVE_ROUNDING * (np.abs(positions) + np.abs(reference_positions) + 2**self.bits)
        is_integer = np.abs(difference - np.rint(difference)) <= tolerance
        correction = np.floor(reference_positions) + np.rint(difference) - np.floor(positions)
        return _bits(_words(cells, self.bits) + (is_integer * correction).astype(np.int64), self.bits)

    def get_config(self) -> Config:
        return {**super().get_config(), "bits": self.bits}


@serializable
class FlashReceiver(Block):
    """Subtracts a reference's cell numbers from a relay's, which cancels the shared noise and leaves the symbols.

    The symbols are centred, so it adds half a period. Its LLRs are those of bits that are certain.

    Args:
        bits: The bits in each cell's number.
        point_bits: The bits in each symbol. They are the highest bits of the difference.

    Shape:
        `[cells, reference]`, each bits `[..., bits * samples]`, to LLRs `[..., point_bits * samples]`.

    Example:
        >>> FlashReceiver(bits=2, point_bits=2)([np.array([[0, 1]]), np.array([[0, 1]])]).numpy().tolist()
        [[50.0, -50.0]]
    """

    takes = ("cells", "reference")

    def __init__(self, bits: int, point_bits: int, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.numbers = _Numbers(bits=bits, point_bits=point_bits)
        if point_bits > bits:
            raise ValueError(f"point_bits = {point_bits}: a difference of {bits} bits holds no more. Give fewer.")

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run(self._subtract, inputs, self.output_dtype, self.output_shape_for(inputs))

    def _subtract(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        width = self.numbers.bits
        difference = _words(cells, width) - _words(reference, width) + 2 ** (width - 1)
        sent = difference >> (width - self.numbers.point_bits)
        return LLR_LIMIT * (2.0 * _bits(sent, self.numbers.point_bits) - 1)

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return scaled(input_shape[0], times=self.numbers.point_bits, over=self.numbers.bits)

    def get_config(self) -> Config:
        return {**super().get_config(), "bits": self.numbers.bits, "point_bits": self.numbers.point_bits}
