"""A constant-composition distribution matcher in exact integer arithmetic.

Matching is arithmetic decoding of the message under an urn without replacement, and dematching is the
encoder. Every sequence's interval is narrower than 2 ** -k, rounding included, so it holds at most one
message and the matcher is invertible.
"""

import math
from collections.abc import Sequence

import numpy as np

from mqlink.kernels.runtime.jit import kernel

_FIRST_BYTES = 7
_LEAST_RANGE = 1 << 54


def message_bits(composition: Sequence[int]) -> int:
    """How many bits one sequence with these counts of each amplitude carries."""
    length = sum(composition)
    entropy = math.lgamma(length + 1) - sum(math.lgamma(count + 1) for count in composition)
    # The last amplitude takes the remainder, which widens its interval by at most left^2 / range a step.
    rounding = length**3 / _LEAST_RANGE + 1e-9 * (1 + entropy)
    return max(0, math.floor((entropy - rounding) / math.log(2)))


def composition_for(prior: np.ndarray, length: int) -> tuple[int, ...]:
    """The whole counts nearest to `length * prior`, by largest remainder."""
    counts = np.floor(prior * length + 1e-9).astype(int)
    counts[np.argsort((counts - prior * length).round(9), kind="stable")[: length - counts.sum()]] += 1
    return tuple(counts.tolist())


@kernel
def _match(message: np.ndarray, composition: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        counts, data = composition.copy(), message[row]
        value, width, position = 0, 1, 0
        for index in range(out.shape[1]):
            while width < _LEAST_RANGE:
                value = (value << 8) | (data[position] if position < len(data) else 0)
                width, position = width << 8, position + 1
            left = out.shape[1] - index
            unit = int(np.int64(np.uint64(width) // np.uint64(left)))
            amplitude, below, total = 0, 0, 0
            for candidate in range(len(counts) - 1):
                total += counts[candidate]
                passed = (value >= total * unit) & (total < left)
                amplitude, below = amplitude + passed, total if passed else below
            value -= below * unit
            width = width - below * unit if below + counts[amplitude] == left else counts[amplitude] * unit
            counts[amplitude] -= 1
            out[row, index] = amplitude


@kernel
def _dematch(amplitudes: np.ndarray, composition: np.ndarray, bits: int, out: np.ndarray) -> None:
    length = amplitudes.shape[1]
    low = np.empty(3 * length + _FIRST_BYTES + 2, np.int64)  # base 256, with the carries still to come
    for row in range(len(out)):
        counts, low[:] = composition.copy(), 0
        width, position = 1, -1
        for index in range(length):
            while width < _LEAST_RANGE:
                width, position = width << 8, position + 1
            amplitude, left = amplitudes[row, index], length - index
            if counts[amplitude] == 0:  # only after a decoding error
                amplitude = np.argmax(counts)
            unit = int(np.int64(np.uint64(width) // np.uint64(left)))
            below = 0
            for candidate in range(len(counts) - 1):
                below += counts[candidate] * (candidate < amplitude)
            low[position] += below * unit
            width = width - below * unit if below + counts[amplitude] == left else counts[amplitude] * unit
            counts[amplitude] -= 1
        # Round up to a whole message: add ones in every place after its last bit.
        last = max(position, bits // 8)
        low[bits // 8] += 255 >> bits % 8
        low[bits // 8 + 1 : last + 1] += 255
        for place in range(last, 0, -1):
            low[place - 1] += low[place] >> 8
        for place in range(out.shape[1]):
            out[row, place] = low[place] & 255


def match(bits: np.ndarray, composition: Sequence[int]) -> np.ndarray:
    """Bits `[rows, message_bits]` to int32 amplitudes `[rows, length]`, each row with exactly these counts."""
    out = np.empty((len(bits), sum(composition)), np.int32)
    _match(np.ascontiguousarray(np.packbits(bits != 0, axis=1)), np.array(composition, np.int64), out)
    return out


def dematch(amplitudes: np.ndarray, composition: Sequence[int]) -> np.ndarray:
    """The inverse of `match`, as float32. A sequence that `match` cannot give yields some other message."""
    bits = message_bits(composition)
    out = np.empty((len(amplitudes), (bits + 7) // 8), np.uint8)
    _dematch(np.ascontiguousarray(amplitudes, np.int32), np.array(composition, np.int64), bits, out)
    return np.unpackbits(out, axis=1, count=bits).astype(np.float32)
