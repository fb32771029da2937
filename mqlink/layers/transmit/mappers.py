"""Mappers from bits to symbols, and from symbols to transmitted values."""

from typing import Unpack

import numpy as np

from mqlink.kernels.signal import symbols
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import SetupBlock
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run_per_snr
from mqlink.layers.core.shapes import scaled
from mqlink.tensors import Shape, Tensor
from mqlink.theory import MQSetup, gray_labels


@serializable
class PAMMapper(SetupBlock):
    """Maps Gray-labelled bits to the setup's constellation, at mean power P = 10 ** (snr_db / 10).

    The bits are in level-major order: the first S bits are the most reliable bits of the S symbols, the next S
    bits are the second most reliable, and so on.

    Args:
        setup: The link's `MQSetup`. Its number of points must be a power of two.

    Attributes:
        width: The number of bits in a symbol.

    Shape:
        `[bits, snr_db]`, with bits `[..., log2(points) * S]`, to float64 `[..., S]`.

    Example:
        >>> PAMMapper(MQSetup(alpha=-1.0, correlation=1.0))([np.array([[0, 1, 1]]), 20.0]).numpy().tolist()
        [[-10.0, 10.0, 10.0]]
    """

    takes = ("bits", "snr_db")
    output_dtype = "float64"
    _takes_stand_ins = True
    setup: MQSetup

    def __init__(self, setup: MQSetup | Config, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(setup, **kwargs)
        self.width = gray_labels(self.setup.points).shape[1]

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._map_bits, inputs)

    def _map_bits(self, snr_db: float, bits: np.ndarray) -> np.ndarray:
        return symbols.map_bits(bits, self.setup.labels(snr_db), self._values(snr_db))

    def _values(self, snr_db: float) -> np.ndarray:
        """Return the output for each point of the constellation."""
        return self.setup.at(snr_db).amplitudes

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return scaled(input_shape[0], over=self.width)


@serializable
class SymbolLabeller(PAMMapper):
    """Maps bits as `PAMMapper` does, but gives the index of each point in place of its value.

    Args:
        setup: The link's `MQSetup`. Its number of points must be a power of two.

    Shape:
        `[bits, snr_db]`, with bits `[..., log2(points) * S]`, to integers `[..., S]` in `0 .. points - 1`.

    Example:
        >>> SymbolLabeller(MQSetup(alpha=-1.0, correlation=1.0))([np.array([[0, 1, 1]]), 20.0]).numpy().tolist()
        [[0, 1, 1]]
    """

    output_dtype = "int32"

    def _values(self, snr_db: float) -> np.ndarray:
        return np.arange(self.setup.points, dtype=np.int32)


@serializable
class SymbolMapper(SetupBlock):
    """Maps the index of a point to its value in the setup's constellation.

    Args:
        setup: The link's `MQSetup`, which may have any number of points.

    Shape:
        `[symbols, snr_db]`, with integers `[..., S]` in `0 .. points - 1`, to float64 `[..., S]`.

    Example:
        >>> mapper = SymbolMapper(MQSetup(alpha=-1.0, correlation=1.0, levels=3))
        >>> mapper([np.array([0, 1, 2]), 0.0]).numpy().round(3).tolist()
        [-1.225, 0.0, 1.225]
    """

    takes = ("symbols", "snr_db")
    output_dtype = "float64"
    _takes_stand_ins = True
    setup: MQSetup

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._map, inputs)

    def _map(self, snr_db: float, indices: np.ndarray) -> np.ndarray:
        amplitudes = self.setup.at(snr_db).amplitudes
        return symbols.look_up(amplitudes[None], indices, "symbols")
