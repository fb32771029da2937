"""What Y says about the bit planes of a relay's cell number."""

from typing import NamedTuple

import numpy as np

from mqlink.kernels.runtime.elementary import exp, log
from mqlink.kernels.runtime.jit import kernel
from mqlink.kernels.signal.cell_masses import add_wrapped, harmonics

_CHUNK = 512


class Planes(NamedTuple):
    """Given X = values[i] and Y, the relay quantizes slope * Y + centres[i] + std * N, in cells."""

    values: np.ndarray
    centres: np.ndarray
    slope: float
    std: float


def plane_llr(model: tuple, y: np.ndarray, lower: np.ndarray, plane: int) -> np.ndarray:
    """The LLRs of one plane, where `lower` holds the planes under it as a number. `model` is as `Planes`."""
    out, weights = np.empty(y.shape, np.float32), harmonics(2 << plane, False)
    _llr(np.ravel(y).astype(np.float64), np.ravel(lower), Planes(*model), 1 << plane, weights, out.reshape(-1))
    return out


@kernel
def _llr(y: np.ndarray, lower: np.ndarray, model: Planes, worth: int, weights: np.ndarray, out: np.ndarray) -> None:
    std = np.full(_CHUNK, max(model.std, 1e-9), np.float32)
    work, places = np.empty((2, _CHUNK), np.float32), np.empty(_CHUNK)
    scores = np.empty((2, len(model.values), _CHUNK), np.float32)
    for start in range(0, len(y), _CHUNK):
        heard, known = y[start : start + _CHUNK], lower[start : start + _CHUNK]
        for bit in range(2):
            for point in range(len(model.values)):
                value, score = model.values[point], scores[bit, point]
                for i in range(len(heard)):
                    score[i] = value * (heard[i] - value / 2)
                    places[i] = model.slope * heard[i] + (model.centres[point] - bit * worth - 0.5) - known[i]
                add_wrapped(places[: len(heard)], std, 2.0 * worth, False, weights, work, score)
        for point in range(1, len(model.values)):
            for bit in range(2):
                total, score = scores[bit, 0], scores[bit, point]
                for i in range(len(heard)):
                    rest = exp(max(-abs(total[i] - score[i]), np.float32(-40)))
                    total[i] = max(total[i], score[i]) + log(np.float32(1) + rest)
        for i in range(len(heard)):
            out[start + i] = scores[1, 0, i] - scores[0, 0, i]
