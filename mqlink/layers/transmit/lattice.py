"""The mapper for a coded component on a lattice, shaped or uniform."""

import numpy as np

from mqlink.kernels.signal import symbols
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import SetupBlock, scaled
from mqlink.layers.core.host import run_per_snr
from mqlink.tensors import Shape, Tensor
from mqlink.theory import LatticeSetup, gray_labels


@serializable
class LatticeMapper(SetupBlock):
    """Maps Gray-labelled bits to equally spaced, centred points, as one component of a superposition.

    The bits are in level-major order: first the sign bits of all samples, then the next bit of every label, and so on.

    Args:
        setup: The stream's `LatticeSetup`, for the number of points and their spacing.

    Shape:
        `[bits, snr_db]`, with bits `[..., log2(points) * samples]`, to float64 `[..., samples]`.

    Example:
        >>> LatticeMapper(LatticeSetup(prior=(0.5, 0.5), spacing=2.0))([np.array([[0, 1]]), 20.0]).numpy().tolist()
        [[-10.0, 10.0]]
    """

    takes = ("bits", "snr_db")
    output_dtype = "float64"
    setup_type = LatticeSetup

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._map, inputs)

    def _map(self, snr_db: float, bits: np.ndarray) -> np.ndarray:
        return symbols.map_bits(bits, gray_labels(self.setup.points), self.setup.amplitudes(snr_db))

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return scaled(input_shape[0], over=gray_labels(self.setup.points).shape[1])
