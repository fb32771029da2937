"""Sums of complex sinusoids, sampled at the times 0, 1, 2, ..."""

import math

import numpy as np
from scipy import fft, sparse

from mqlink.kernels.signal import products

_LARGEST_TABLE = 2**18  # entries. Beyond it, the FFT is faster as well as smaller.
# With a grid of twice the length, this Gaussian keeps both the aliases and the cut tails near 1e-13.
_GAUSSIAN_VARIANCE = 3.0
_GAUSSIAN_REACH = 14  # grid points on either side


class Sinusoids:
    """Evaluates x[t] = sum over r of weights[r] exp(2πj frequencies[r] t), for many sets of weights.

    A short sum is a product with a table of every sinusoid at every time. That table grows as the number of sinusoids
    times the length, so a long sum is a non-uniform FFT by Gaussian gridding instead: each weight is spread over the
    nearest bins of a frequency grid, the grid is transformed, and the Gaussian's own transform is divided out. The
    two ways agree to rounding.

    Args:
        frequencies: `[sinusoids]`, in cycles a sample.
        length: The number of samples.

    Example:
        >>> Sinusoids(np.array([0.0, 0.5]), 4).weighted_sum(np.ones((1, 2, 1))).real.ravel().tolist()
        [2.0, 0.0, 2.0, 0.0]
    """

    def __init__(self, frequencies: np.ndarray, length: int) -> None:
        self._table: np.ndarray | None = None
        if length * len(frequencies) <= _LARGEST_TABLE:
            self._table = np.exp(2j * np.pi * np.outer(np.arange(length), frequencies))
            return
        grid_size = fft.next_fast_len(2 * length)
        # Times are counted from the middle, because the Gaussian's transform is largest around zero.
        middle = length // 2
        self._times = np.arange(length) - middle
        self._spreading = _spreading_matrix(frequencies, grid_size, middle)
        decay = 2 * np.pi**2 * _GAUSSIAN_VARIANCE * (self._times / grid_size) ** 2
        self._correction = np.exp(decay) / math.sqrt(2 * math.pi * _GAUSSIAN_VARIANCE)

    def weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        """From weights `[blocks, sinusoids, columns]` to complex samples `[blocks, length, columns]`."""
        if self._table is not None:
            return products.fixed_times_each(self._table, weights)
        samples = np.empty((len(weights), len(self._times), weights.shape[2]), complex)
        for block, own_weights in enumerate(weights):  # one at a time, which bounds the working memory
            on_grid = fft.ifft(self._spreading @ own_weights, axis=0, norm="forward", overwrite_x=True)
            samples[block] = on_grid[self._times] * self._correction[:, None]
        return samples


def _spreading_matrix(frequencies: np.ndarray, grid_size: int, start: int) -> sparse.csc_array:
    """`[grid_size, sinusoids]`: a Gaussian around each frequency, with the sinusoid's phase at the time `start`."""
    centres = grid_size * frequencies[:, None]
    bins = np.rint(centres).astype(int) + np.arange(-_GAUSSIAN_REACH, _GAUSSIAN_REACH + 1)
    gaussians = np.exp(-((bins - centres) ** 2) / (2 * _GAUSSIAN_VARIANCE))
    values = gaussians * np.exp(2j * np.pi * frequencies[:, None] * start)
    column_starts = bins.shape[1] * np.arange(len(frequencies) + 1)
    return sparse.csc_array((values.ravel(), bins.ravel() % grid_size, column_starts), (grid_size, len(frequencies)))
