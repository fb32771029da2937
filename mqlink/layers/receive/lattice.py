"""The demapper of a terminal that decodes from its own observation, and the equalizer that comes before it."""

import functools
import math
from typing import Unpack

import numpy as np

from mqlink.kernels.signal import faded_llr
from mqlink.kernels.signal.candidates import Hypotheses
from mqlink.kernels.signal.fading import as_complex, as_samples
from mqlink.kernels.signal.soft_llr import SoftDemapper
from mqlink.layers.core.backend import serializable, tf
from mqlink.layers.core.block import Block, SetupBlock, scaled
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run_many, run_per_snr
from mqlink.tensors import Shape, Tensor
from mqlink.theory import LatticeSetup, gray_labels


@serializable
class Equalizer(Block):
    """Undoes the phase of a known gain, and scales the noise to variance 1. Each real sample is then a · x + noise.

    Args:
        dimensions: 2 if the samples are pairs of I and Q.
        length: How many samples to keep. The Q of a last use that is only half filled is dropped.

    Shape:
        `[y, gain, noise]` from `FadingChannel` to the samples and their amplitudes a, each `[batch, length]`.

    Example:
        >>> noise = np.array([[[0.0], [0.0], [1.0], [1.0]]])
        >>> samples, amplitudes = Equalizer(2, length=2)([np.array([[-2.0, 2.0]]), np.array([[0.0, 2.0]]), noise])
        >>> samples.numpy().round(9).tolist(), amplitudes.numpy().tolist()
        ([[2.0, 2.0]], [[2.0, 2.0]])
    """

    takes = ("y", "gain", "noise")
    output_dtype = "float64"

    def __init__(self, dimensions: int, length: int, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.dimensions = dimensions
        self.length = length

    def call(self, inputs: list[Tensor]) -> list[Tensor]:
        return run_many(self._equalize, inputs, [("float64", shape) for shape in self.output_shape_for(inputs)])

    def _equalize(self, y: np.ndarray, gain: np.ndarray, noise: np.ndarray) -> list[np.ndarray]:
        gain = as_complex(gain, self.dimensions)
        size = np.sqrt(gain.real**2 + gain.imag**2)
        noise_std = np.sqrt(noise[:, 2])
        # Where the gain is zero, any turn will do.
        turn = np.divide(gain.conj(), size * noise_std, out=np.zeros_like(gain), where=size > 0)
        samples = as_samples(turn * as_complex(y, self.dimensions), self.dimensions)
        amplitudes = np.repeat(size / noise_std, self.dimensions, axis=1)
        return [samples[:, : self.length], amplitudes[:, : self.length]]

    def compute_output_shape(self, input_shape: list[Shape]) -> list[Shape]:
        return [(input_shape[0][0], self.length)] * 2

    def get_config(self) -> Config:
        return {**super().get_config(), "dimensions": self.dimensions, "length": self.length}


@serializable
class Canceller(Block):
    """Takes a decoded component of the signal out of an observation that `Equalizer` has scaled.

        y − amplitudes · component

    Shape:
        `[y, amplitudes, component]` to float64 shaped as y `[batch, samples]`. A short component ends in silence.

    Example:
        >>> Canceller()([np.array([[5.0, 5.0]]), np.array([[2.0, 3.0]]), np.array([[1.0]])]).numpy().tolist()
        [[3.0, 5.0]]
    """

    takes = ("y", "amplitudes", "component")
    output_dtype = "float64"

    def call(self, inputs: list[Tensor]) -> Tensor:
        y, amplitudes, component = (tf.cast(value, tf.float64) for value in inputs)
        silence = y.shape[-1] - component.shape[-1]
        return y - amplitudes * tf.pad(component, [[0, 0], [0, silence]])


def _hypotheses(setup: LatticeSetup, snr_db: float) -> Hypotheses:
    """Every point, with every value of the interference, as it is sent."""
    interference = np.array(setup.interference) * 10 ** (snr_db / 20)
    values = np.add.outer(setup.amplitudes(snr_db), interference).ravel()
    labels = np.repeat(gray_labels(setup.points), len(interference), axis=0)
    return Hypotheses.of(values, labels, np.outer(setup.prior, setup.interference_prior).ravel())


@functools.lru_cache(maxsize=32)
def _table(setup: LatticeSetup, snr_db: float) -> SoftDemapper:
    labels = np.repeat(gray_labels(setup.points), len(setup.interference), axis=0)
    return SoftDemapper(setup.received(snr_db), np.outer(setup.prior, setup.interference_prior).ravel(), labels)


@serializable
class LatticeDemapper(SetupBlock):
    """Gives the exact LLRs of the bits that a `LatticeMapper` took, in the same order.

    It weighs each point by the setup's prior, and averages over the setup's interference. An LLR is log P(1) / P(0).

    Args:
        setup: The stream's `LatticeSetup`.
        takes_amplitudes: Whether each sample's gain is an input, from `Equalizer`, in place of the setup's.

    Shape:
        `[y, snr_db]` or `[y, amplitudes, snr_db]`, each signal `[..., samples]`, to `[..., log2(points) * samples]`.

    Example:
        >>> bpsk = LatticeSetup(prior=(0.5, 0.5), spacing=2.0)
        >>> LatticeDemapper(bpsk)([np.array([[-0.5, 1.0]]), 0.0]).numpy().round(3).tolist()
        [[-1.0, 2.0]]
    """

    takes: tuple[str, ...] = ("y", "snr_db")
    setup_type = LatticeSetup

    def __init__(
        self, setup: LatticeSetup | Config, takes_amplitudes: bool = False, **kwargs: Unpack[LayerKeywords]
    ) -> None:
        super().__init__(setup, **kwargs)
        self.takes_amplitudes = takes_amplitudes
        if takes_amplitudes:
            self.takes = ("y", "amplitudes", "snr_db")

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._demap, inputs)

    def _demap(self, snr_db: float, y: np.ndarray, amplitudes: np.ndarray | None = None) -> np.ndarray:
        setup = self.setup
        if amplitudes is None or self._are_the_setups(amplitudes):
            return _table(setup, snr_db)(y / setup.noise_std(snr_db))
        noise = np.zeros((len(y), 4, y.shape[1] if setup.weak_power else 1))
        noise[:, 2] = 1
        if setup.weak_power:  # the weak components arrive through the same gain
            noise[:, 2] += amplitudes**2 * setup.weak_power * 10 ** (snr_db / 10)
        gain = as_complex(amplitudes, 1)
        no_cells = np.zeros((len(y), 0))
        known = (gain, gain, noise)  # without a relay, the leverage is not read
        hypotheses = _hypotheses(setup, snr_db)
        return faded_llr.weigh_hypotheses(as_complex(y, 1), no_cells, known, faded_llr.Relay(), hypotheses, 1)

    def _are_the_setups(self, amplitudes: np.ndarray) -> bool:
        """Whether the gain is constant and the one that the table is made for."""
        first = amplitudes.flat[:1]
        return all(math.isclose(value, self.setup.gain) for value in first) and bool((amplitudes == first).all())

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return scaled(input_shape[0], times=gray_labels(self.setup.points).shape[1])

    def get_config(self) -> Config:
        config = super().get_config()
        if self.takes_amplitudes:
            config["takes_amplitudes"] = True
        return config
