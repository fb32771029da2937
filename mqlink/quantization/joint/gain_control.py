"""Gain control: a relay scales its quantizer to each window of its own samples, and sends that scale as a *word*.

Values here are in units of the base step, which the link sets from the relay's mean power.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from mqlink.channels.channel import SCALE_WORD_BITS
from mqlink.theory.induced.setup import least_distortion_step
from mqlink.theory.numerics import normal_density

_MOST_CORRELATED_LEVELS = 32  # with more, two relays' errors are taken to be uncorrelated
_CORRELATIONS = np.sin(np.linspace(0, math.pi / 2, 49))  # close together near 1, where the errors' correlation soars


class Reconstruction(NamedTuple):
    """What a quantizer's cells say about its input, for a linear receiver: input + error, in units of the step.

    Attributes:
        values: The value that each cell stands for.
        error_variance: The variance of the error, which is uncorrelated with the input.
        error_correlations: The correlation of two relays' errors, where that of their inputs is each of a fixed grid.
    """

    values: np.ndarray
    error_variance: float
    error_correlations: np.ndarray | None = None

    def correlation_of_errors(self, of_inputs: np.ndarray) -> np.ndarray:
        """For real correlations of the inputs."""
        assert self.error_correlations is not None
        return np.sign(of_inputs) * np.interp(np.abs(of_inputs), _CORRELATIONS, self.error_correlations)


class GainControl(Protocol):
    """How a relay chooses its step in each window.

    Attributes:
        window: The real samples in a window.
        word_levels: The number of different words.
        word_bits: The link bits that a word takes.
    """

    @property
    def window(self) -> int: ...

    @property
    def word_levels(self) -> int: ...

    @property
    def word_bits(self) -> int: ...

    def base_step(self, levels: int) -> float:
        """The step before any word has scaled it, for an observation of mean power 1."""

    def words(self, values: np.ndarray, levels: int, step_scale: float) -> np.ndarray:
        """Each window's word `[blocks, windows]`, from `[blocks, samples]` in units of the base step."""

    def factors(self, words: np.ndarray) -> np.ndarray:
        """Each word's step over the base step."""

    def reconstruction(self, bounds: np.ndarray, step_scale: float) -> Reconstruction:
        """For cells with these bounds `[levels, 2]`, in steps, around zero."""


@dataclass(frozen=True)
class RmsControl:
    """The step follows the root mean square of the window, to the nearest dB."""

    window: int
    word_levels: int = 2**SCALE_WORD_BITS
    word_bits: int = SCALE_WORD_BITS

    def base_step(self, levels: int) -> float:
        return least_distortion_step(levels)

    def words(self, values: np.ndarray, levels: int, step_scale: float) -> np.ndarray:
        starts = np.arange(0, values.shape[1], self.window)
        power = np.add.reduceat(values * values, starts, axis=1) / np.diff(starts, append=values.shape[1])
        over_the_mean_db = 10 * np.log10(power * (step_scale * self.base_step(levels)) ** 2 + 1e-30)
        return np.clip(np.rint(over_the_mean_db) + self.word_levels // 2, 0, self.word_levels - 1).astype(np.int32)

    def factors(self, words: np.ndarray) -> np.ndarray:
        return 10 ** ((words - self.word_levels // 2) / 20)

    def reconstruction(self, bounds: np.ndarray, step_scale: float) -> Reconstruction:
        return _for_a_gaussian(tuple(bounds[1:, 0]), 1 / (step_scale * self.base_step(len(bounds))))


@functools.lru_cache(maxsize=64)
def _for_a_gaussian(thresholds: tuple[float, ...], deviation: float) -> Reconstruction:
    """Each cell's centroid, raised so that the error is uncorrelated with the input, as in Bussgang's theorem."""
    inner = np.array(thresholds) / deviation
    edges = np.concatenate([[-40], inner, [40]])
    masses = np.maximum(np.diff(special.ndtr(edges)), 1e-300)
    centroids = np.clip(-np.diff(normal_density(edges)) / masses, edges[:-1], edges[1:])
    kept_power = float(masses @ centroids**2)
    values = centroids / kept_power
    error_variance = 1 / kept_power - 1
    if len(values) > _MOST_CORRELATED_LEVELS:
        return Reconstruction(deviation * values, deviation**2 * error_variance)

    inputs = np.linspace(-6, 6, 6001)
    weights = special.softmax(-(inputs**2) / 2)
    errors = values[np.searchsorted(inner, inputs)] - inputs
    covariances = []
    for correlation in _CORRELATIONS[:-1]:
        passed = special.ndtr((correlation * inputs[:, None] - inner) / math.sqrt(1 - correlation**2))
        other_error = values[0] + passed @ np.diff(values) - correlation * inputs
        covariances.append(weights @ (errors * other_error))
    correlations = np.clip(np.append(np.array(covariances) / error_variance, 1.0), -1, 1)
    return Reconstruction(deviation * values, deviation**2 * error_variance, correlations)


@dataclass(frozen=True)
class ExponentControl:
    """O-RAN's block floating point. The samples are 16-bit integers, and each 24 share the least shift that fits them.

    The exponent has four bits, and travels in a byte.
    """

    window: int = 24
    word_levels: int = 16
    word_bits: int = 8

    def base_step(self, levels: int) -> float:
        return 2.0**-11  # which puts the mean power 24 dB below full scale

    def words(self, values: np.ndarray, levels: int, step_scale: float) -> np.ndarray:
        integers = np.clip(np.floor(values), -(2**15), 2**15 - 1)
        magnitudes = np.maximum(integers, -1 - integers)  # in two's complement, −2^b takes as few bits as 2^b − 1
        peaks = np.maximum.reduceat(magnitudes, np.arange(0, values.shape[1], self.window), axis=1)
        _, needed_bits = np.frexp(peaks)
        return np.maximum(needed_bits + 1 - (levels.bit_length() - 1), 0).astype(np.int32)

    def factors(self, words: np.ndarray) -> np.ndarray:
        return 2.0**words

    def reconstruction(self, bounds: np.ndarray, step_scale: float) -> Reconstruction:
        # The shift rounds down, so half a step is added back.
        return Reconstruction(np.arange(len(bounds)) - (len(bounds) - 1) / 2, 1 / 12)
