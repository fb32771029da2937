"""The paper's random codebook on the binomial lattice, and its decoder."""

from typing import Unpack

import numpy as np

from mqlink.kernels.signal import codebook, symbols
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import SetupBlock
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run_per_snr
from mqlink.layers.core.shapes import resized
from mqlink.tensors import Shape, Tensor
from mqlink.theory import LatticeSetup


class _CodebookBlock(SetupBlock):
    """A layer that holds the 2 ** k codewords, as integers in units of half the lattice's spacing."""

    setup_type = LatticeSetup
    setup: LatticeSetup

    def __init__(
        self, setup: LatticeSetup | Config, k: int, length: int, seed: int = 0, **kwargs: Unpack[LayerKeywords]
    ) -> None:
        super().__init__(setup, **kwargs)
        self.k = k
        self.length = length
        self.seed = seed
        self.codewords = codebook.draw(self.setup.points, k, length, seed)

    def _half_spacing(self, snr_db: float) -> float:
        amplitudes = self.setup.amplitudes(snr_db)
        return float(amplitudes[1] - amplitudes[0]) / 2

    def get_config(self) -> Config:
        return {**super().get_config(), "k": self.k, "length": self.length, "seed": self.seed}


@serializable
class BinomialCodebook(_CodebookBlock):
    """Maps each message to a random codeword, drawn from the binomial distribution on the setup's points.

    No codeword has more power than that distribution has on average.

    Args:
        setup: A `LatticeSetup`, which gives the number of points and their spacing.
        k: The number of message bits, at most 20.
        length: The number of channel uses in a codeword.
        seed: The same seed gives the same codebook on every machine.

    Shape:
        `[bits, snr_db]`, with bits `[..., k]`, to float64 `[..., length]`.

    Example:
        >>> setup = LatticeSetup(prior=(0.25, 0.5, 0.25), spacing=1.0)
        >>> x = BinomialCodebook(setup, k=2, length=16)([np.array([1, 0]), 0.0]).numpy()
        >>> x.shape, np.unique(x).tolist()
        ((16,), [-1.0, 0.0, 1.0])
    """

    takes = ("bits", "snr_db")
    output_dtype = "float64"

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._encode, inputs)

    def _encode(self, snr_db: float, bits: np.ndarray) -> np.ndarray:
        bit_weights = 1 << np.arange(self.k)  # the first bit is the least significant
        message_index = symbols.require_symbols(bits, 2, "bits") @ bit_weights
        return self.codewords[message_index] * self._half_spacing(snr_db)

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return resized(input_shape[0], self.k, self.length)


@serializable
class BinomialCodebookDecoder(_CodebookBlock):
    """Decodes a `BinomialCodebook` to the nearest codeword, which is maximum likelihood in Gaussian noise.

    Args:
        setup: The codebook's `LatticeSetup`, with the gain of the terminal that decodes.
        k: The codebook's number of message bits.
        length: The codebook's number of channel uses.
        seed: The codebook's seed.
        takes_amplitudes: Whether each sample's gain is an input, from `Equalizer`, in place of the setup's.

    Shape:
        `[y, snr_db]` or `[y, amplitudes, snr_db]`, each signal `[..., length]`, to bits `[..., k]`.

    Example:
        >>> setup = LatticeSetup(prior=(0.25, 0.5, 0.25), spacing=1.0)
        >>> x = BinomialCodebook(setup, k=2, length=16)([np.array([1, 0]), 0.0])
        >>> BinomialCodebookDecoder(setup, k=2, length=16)([x + 0.1, 0.0]).numpy().tolist()
        [1.0, 0.0]
    """

    takes: tuple[str, ...] = ("y", "snr_db")

    def __init__(
        self,
        setup: LatticeSetup | Config,
        k: int,
        length: int,
        seed: int = 0,
        takes_amplitudes: bool = False,
        **kwargs: Unpack[LayerKeywords],
    ) -> None:
        super().__init__(setup, k, length, seed, **kwargs)
        self.takes_amplitudes = takes_amplitudes
        if takes_amplitudes:
            self.takes = ("y", "amplitudes", "snr_db")

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._decode, inputs)

    def _decode(self, snr_db: float, y: np.ndarray, amplitudes: np.ndarray | None = None) -> np.ndarray:
        if not np.isfinite(y).all():
            raise ValueError("The codebook's decoder received NaN or infinity. Check the layer that feeds it.")
        gain = self.setup.gain if amplitudes is None else 1.0
        message_index = codebook.nearest(self.codewords, y / (gain * self._half_spacing(snr_db)), amplitudes)
        return (message_index[:, None] >> np.arange(self.k)) & 1

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return resized(input_shape[0], self.length, self.k)

    def get_config(self) -> Config:
        config = super().get_config()
        if self.takes_amplitudes:
            config["takes_amplitudes"] = True
        return config
