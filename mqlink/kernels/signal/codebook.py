"""A random codebook on the binomial lattice, and its maximum-likelihood decoder."""

import functools
import math

import numpy as np

from mqlink.kernels.signal import random

MOST_CODEWORD_BITS = 20
_MOST_ENTRIES = 2**27
_SCORES_AT_ONCE = 2**22


@functools.lru_cache(maxsize=4)
def draw(points: int, bits: int, length: int, seed: int) -> np.ndarray:
    """2 ** bits different codewords of twice the centred lattice coordinates, as int8.

    Symbols are Binomial(points - 1, 1/2). A codeword above that law's mean power is drawn again.
    """
    if bits > MOST_CODEWORD_BITS or length << bits > _MOST_ENTRIES:
        fitting = min(MOST_CODEWORD_BITS, (_MOST_ENTRIES // length).bit_length() - 1)
        raise ValueError(
            f"A random codebook of 2^{bits} codewords of length {length} is too large to search. "
            f"Use at most {fitting} bits, or the shaped codebook."
        )
    size, found = 1 << bits, {}
    rows = max(1, min(4 * size + 256, 2**22 // (length * points)))
    for attempt in range(math.ceil(32 * size / rows)):
        flips = random.bits(random.stream([seed, attempt]), (points - 1, rows, length))
        words = (2 * flips.sum(axis=0) - (points - 1)).astype(np.int8)
        within = np.square(words, dtype=np.int64).sum(axis=1) <= length * (points - 1)
        found.update(dict.fromkeys(word.tobytes() for word in words[within]))
        if len(found) >= size:
            return np.frombuffer(b"".join(list(found)[:size]), np.int8).reshape(size, length)
    raise ValueError(
        f"{length} symbols of {points} points gave only {len(found)} different codewords within the power "
        f"limit, not 2^{bits}. Use at most {len(found).bit_length() - 1} bits, or a longer block."
    )


def nearest(codebook: np.ndarray, y: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """For each row of `y`, the number of the closest codeword, once that is multiplied by the row's `gains`."""
    best, winner = np.full(len(y), -np.inf), np.zeros(len(y), np.int64)
    chunk = max(1, _SCORES_AT_ONCE // max(*y.shape))
    for start in range(0, len(codebook), chunk):
        words = codebook[start : start + chunk].astype(np.float64)
        if gains is None:
            scores = y @ words.T - 0.5 * np.square(words).sum(axis=1)
        else:
            scores = (gains * y) @ words.T - 0.5 * np.square(gains) @ np.square(words).T
        top = scores.max(axis=1)
        winner = np.where(top > best, start + scores.argmax(axis=1), winner)
        best = np.maximum(best, top)
    return winner
