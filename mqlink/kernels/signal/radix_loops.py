"""The loops behind `Radix`. Each serves one run of equal groups, from `start` to `stop` in every row."""

import math

import numpy as np

from mqlink.kernels.runtime import elementary, simd
from mqlink.kernels.runtime.jit import inline, kernel
from mqlink.kernels.signal.soft_llr import LLR_LIMIT

_F, _U = np.float32, np.uint64
_GROUPS = simd.BYTES // 4  # in one vector
_MOST_ODDS = math.exp(LLR_LIMIT)


@inline
def _spell(digits: np.ndarray, base: int, size: int, words: np.ndarray) -> None:
    """The number that each group of `size` digits spells. The groups are the inner loop, so that none waits."""
    words[:] = 0
    for place in range(size):
        for group in range(len(words)):
            words[group] = words[group] * _U(base) + _U(np.int32(digits[_U(group * size + place)]))


@kernel
def pack(
    bits: np.ndarray, start: int, stop: int, width: int, base: int, size: int, first: int, out: np.ndarray
) -> bool:
    """Bits to symbols. Returns whether one was neither 0 nor 1."""
    wrong, words = False, np.empty((stop - start) // width, _U)
    table = np.empty((size, 1 << width if width <= 8 else 0), np.int32)
    for place in range(size):
        for word in range(table.shape[1]):
            table[place, word] = word // base ** (size - 1 - place) % base
    for row in range(len(bits)):
        values, symbols = bits[row, start:stop], out[row, first:]
        for index in range(len(values)):
            wrong |= (values[index] != 0) & (values[index] != 1)
        if wrong:
            break
        _spell(values, 2, width, words)
        for place in range(size - 1, -1, -1):
            if width <= 8:
                for group in range(len(words)):
                    symbols[_U(group * size + place)] = table[place, words[group]]
            else:
                for group in range(len(words)):
                    higher = words[group] // _U(base)
                    symbols[_U(group * size + place)], words[group] = words[group] - higher * _U(base), higher
    return wrong


@kernel
def unpack(
    symbols: np.ndarray,
    start: int,
    stop: int,
    size: int,
    base: int,
    width: int,
    first: int,
    zero: float,
    one: float,
    out: np.ndarray,
) -> None:
    """Symbols to bits, written as `zero` and `one`."""
    words = np.empty((stop - start) // size, _U)
    for row in range(len(symbols)):
        _spell(symbols[row, start:stop], base, size, words)
        for group in range(len(words)):
            word, bits = words[group], out[row, first + group * width :]
            for place in range(width):
                bits[place] = _F(one) if (word >> _U(width - 1 - place)) & _U(1) else _F(zero)


@kernel
def demap(llr: np.ndarray, start: int, stop: int, size: int, width: int, first: int, out: np.ndarray) -> bool:
    """Points' LLRs `[rows, base, count]` to bit LLRs, by sums over each group's words. Returns whether one was NaN."""
    base, groups, nan = llr.shape[1], (stop - start) // size, False
    room = -(-groups // _GROUPS) * _GROUPS
    # A word's weight is a product of `size` probabilities, each scaled and floored to keep it within float32.
    scale, floor = _F(2.0 ** (80 // size)), _F(min(80.0, 138 / size))
    chances, flat = np.ones((size, base, room), _F), np.empty(stop - start, _F)
    weights, sums = np.empty((1 << width, _GROUPS), _F), np.empty((2, width * room), _F)
    for row in range(len(llr)):
        for point in range(base):
            values = llr[row, point, start:stop]
            for index in range(len(values)):
                nan |= values[index] != values[index]
                against = -values[index] if -values[index] < floor else floor
                flat[index] = against if against > -floor else -floor
            for index in range(len(flat)):
                flat[index] = scale / (_F(1) + elementary.exp(flat[index]))
            _deal(flat, groups, point, chances)
        for vector in range(room // _GROUPS):
            _weigh(chances, vector, weights)
            _sum_out(weights, width, vector, room // _GROUPS, sums)
        zeros, ones, target = sums[0], sums[1], out[row, first:]
        for index in range(len(ones)):
            odds = ones[index] / zeros[index]
            odds = odds if odds < _F(_MOST_ODDS) else _F(_MOST_ODDS)
            ones[index] = odds if odds > _F(1 / _MOST_ODDS) else _F(1 / _MOST_ODDS)
        for index in range(len(ones)):  # short loops vectorise
            ones[index] = elementary.log(ones[index])
        for bit in range(width):
            for group in range(groups):
                target[_U(group * width + bit)] = ones[_U(bit * room + group)]
    return nan


@inline
def _deal(flat: np.ndarray, groups: int, point: int, chances: np.ndarray) -> None:
    """One point's values to their places in the groups. The usual sizes have constant strides, which vectorise."""
    size, first = len(chances), chances[0, point]
    if size == 1:
        for group in range(groups):
            first[group] = flat[group]
    elif size == 2:
        second = chances[1, point]
        for group in range(groups):
            first[group], second[group] = flat[_U(2 * group)], flat[_U(2 * group + 1)]
    else:
        for index in range(len(flat)):
            chances[index % size, point, index // size] = flat[index]


@inline
def _weigh(chances: np.ndarray, vector: int, weights: np.ndarray) -> None:
    """Each word's product, a digit at a time from the last. Going downwards keeps the shorter words until used."""
    (size, base, room), known = chances.shape, 1
    simd.store(weights, 0, simd.splat_like(simd.load(weights, 0), 1.0))
    for place in range(size - 1, -1, -1):
        for digit in range(base - 1, -1, -1):
            factor = simd.load(chances, (place * base + digit) * (room // _GROUPS) + vector)
            for rest in range(min(known, len(weights) - digit * known)):
                simd.store(weights, digit * known + rest, simd.multiply(simd.load(weights, rest), factor))
        known *= base


@inline
def _sum_out(weights: np.ndarray, width: int, vector: int, vectors: int, sums: np.ndarray) -> None:
    """For each bit from the top, the weights of the words in which it is 0 and 1."""
    for bit in range(width):
        half = 1 << (width - 1 - bit)
        zeros = ones = simd.splat_like(simd.load(weights, 0), 0.0)
        for word in range(half):
            low, high = simd.load(weights, word), simd.load(weights, half + word)
            zeros, ones = simd.add(zeros, low), simd.add(ones, high)
            simd.store(weights, word, simd.add(low, high))
        simd.store(sums, bit * vectors + vector, zeros)
        simd.store(sums, (width + bit) * vectors + vector, ones)
