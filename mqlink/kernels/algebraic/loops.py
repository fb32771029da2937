"""The steps of BCH and Reed-Solomon coding, on 32 frames at once.

Bits are in `words`, frame i in bit i. Symbols and polynomials are int16 `[rows, LANES]`, frame i in lane i.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from mqlink.kernels.algebraic.finite_field import multiply
from mqlink.kernels.runtime import simd
from mqlink.kernels.runtime.jit import kernel
from mqlink.kernels.runtime.lanes import unpack_frame
from mqlink.kernels.runtime.simd import LANES

_SYMBOLS = simd.VectorType(types.int16)


def _spread_bits(builder: Any, word: Any) -> Any:
    return builder.zext(builder.bitcast(word, ir.VectorType(ir.IntType(1), LANES)), _SYMBOLS.llvm())


_spread = simd.operation(_spread_bits, lambda _: _SYMBOLS)  # bit i of a uint32 to lane i
_lowest_bit = simd.operation(lambda builder, word: builder.cttz(word, ir.IntType(1)(0)))


@kernel
def pack_decisions(llr: np.ndarray, words: np.ndarray) -> bool:
    """Set the bits whose LLR is positive. Returns whether one was NaN."""
    nan, words[:] = False, 0
    for frame in range(len(llr)):
        row, mask = llr[frame], np.uint32(1 << frame)
        for index in range(len(row)):
            nan |= row[index] != row[index]
            words[index] |= mask if row[index] > 0 else np.uint32(0)
    return nan


@kernel
def unpack_frames(words: np.ndarray, frames: np.ndarray) -> None:
    for frame in range(len(frames)):
        unpack_frame(words, frame, frames[frame])


@kernel
def to_symbols(words: np.ndarray, width: int, symbols: np.ndarray) -> None:
    """Each `width` bits make a symbol, highest first."""
    for row in range(len(symbols)):
        symbol = simd.splat(0)
        for index in range(row * width, (row + 1) * width):
            symbol = simd.bit_or(simd.add(symbol, symbol), _spread(words[index]))
        simd.store(symbols, row, symbol)


@kernel
def to_words(symbols: np.ndarray, width: int, words: np.ndarray) -> None:
    for row in range(len(symbols)):
        for bit in range(width):
            words[row * width + bit] = simd.sign_bits(simd.shift_left(simd.load(symbols, row), 16 - width + bit))


@kernel
def find_locator(
    syndromes: np.ndarray, binary: bool, degree: int, polynomial: int, locator: np.ndarray, lengths: np.ndarray
) -> None:
    """Berlekamp-Massey without division: the error locator, up to a factor, and how many errors it stands for.

    Terms beyond the t + 1 rows of `locator` are dropped, since they arise only where the length exceeds t.
    """
    most, stride = len(locator) - 1, 2 if binary else 1  # a binary word's every other discrepancy is zero
    update = np.zeros((most + 1 + stride, LANES), np.int16)
    zero, scale, length = simd.splat(0), simd.splat(1), simd.splat(0)
    locator[:] = 0
    simd.store(locator, 0, scale)
    simd.store(update, 1, scale)
    for step in range(0, len(syndromes), stride):
        discrepancy = zero
        for term in range(min(step, most) + 1):
            product = multiply(simd.load(locator, term), simd.load(syndromes, step - term), degree, polynomial)
            discrepancy = simd.bit_xor(discrepancy, product)
        longer = simd.signed_maximum(length, simd.subtract(simd.splat(step + 1), length))
        longer = simd.where_equal(discrepancy, zero, length, longer)
        for term in range(min(step + 1, most), -1, -1):
            old, change = simd.load(locator, term), simd.load(update, term)
            scaled = multiply(old, scale, degree, polynomial)
            simd.store(locator, term, simd.bit_xor(scaled, multiply(change, discrepancy, degree, polynomial)))
            simd.store(update, term + stride, simd.where_equal(longer, length, change, old))
        simd.store(update, stride - 1, zero)
        scale, length = simd.where_equal(longer, length, scale, discrepancy), longer
    simd.store(lengths, 0, length)


@kernel
def find_evaluator(syndromes: np.ndarray, locator: np.ndarray, degree: int, polynomial: int, out: np.ndarray) -> None:
    """The first terms of the product of the two polynomials."""
    for power in range(len(out)):
        total = simd.splat(0)
        for term in range(power + 1):
            product = multiply(simd.load(locator, term), simd.load(syndromes, power - term), degree, polynomial)
            total = simd.bit_xor(total, product)
        simd.store(out, power, total)


@kernel
def find_errors(even: np.ndarray, odd: np.ndarray, lengths: np.ndarray, errors: np.ndarray) -> None:
    """A word for each place, set where the locator's even and odd terms cancel.

    A frame with fewer such roots than its length is beyond repair, and gets none.
    """
    zero, count = simd.splat(0), simd.splat(0)
    for place in range(len(errors)):
        root = simd.where_equal(simd.load(even, place), simd.load(odd, place), simd.splat(-1), zero)
        errors[place], count = simd.sign_bits(root), simd.subtract(count, root)
    repairable = simd.sign_bits(simd.where_equal(count, simd.load(lengths, 0), simd.splat(-1), zero))
    for place in range(len(errors)):
        errors[place] &= repairable


@kernel
def correct_symbols(
    errors: np.ndarray,
    numerators: np.ndarray,
    denominators: np.ndarray,
    powers: np.ndarray,
    logarithms: np.ndarray,
    symbols: np.ndarray,
) -> None:
    """Forney's formula. At a true error, neither part of the fraction is zero."""
    for place in range(len(symbols)):
        lanes = np.int64(errors[place])
        while lanes:
            lane = _lowest_bit(lanes)
            exponent = logarithms[numerators[place, lane]] - logarithms[denominators[place, lane]]
            symbols[place, lane] ^= powers[exponent]  # a negative index wraps, as an exponent does
            lanes &= lanes - 1
