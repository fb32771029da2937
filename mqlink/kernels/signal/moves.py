"""A random step that leaves the law of standard normals as it is."""

import math

import numpy as np

from mqlink.kernels.runtime.jit import kernel
from mqlink.kernels.signal import random


@kernel
def _mix(old: np.ndarray, uniforms: np.ndarray, share: float, kept: float, step: float, new: np.ndarray) -> None:
    for index in range(len(old)):
        moved = kept * old[index] + step * new[index]
        new[index] = moved if uniforms[index] <= share else old[index]


def moved(normals: np.ndarray, step: float, share: float, key: np.ndarray, choice_key: np.ndarray) -> np.ndarray:
    """Return a copy in which a random `share` of the entries u have become √(1 − step²)·u + step·(a fresh normal).

    Args:
        normals: A contiguous array of float64.
        step: From 0, which changes nothing, to 1, which draws the chosen entries afresh.
        share: Each entry's probability of being chosen.
        key: The key of the fresh normals.
        choice_key: The key of the choice of entries. Arrays of one shape and one such key change in the same places.
    """
    new = random.normals(key, normals.shape)
    uniforms = random.uniforms(choice_key, (normals.size,))
    _mix(normals.reshape(-1), uniforms, share, math.sqrt(1 - step**2), step, new.reshape(-1))
    return new
