"""The sum-product check node in float32, from operations that round alike on every CPU.

A value is -LLR in bits. A magnitude x stands as the odds 2^-x that its sign is wrong, which keeps the precision
that tanh loses near 1.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from mqlink.kernels.runtime import simd
from mqlink.kernels.runtime.jit import inline, kernel

SCALE = float(1 / np.log(2))
_LIMIT = 44.0  # of a message: more than any channel value, and the product of two such odds is a normal float
_FLOOR = 2.0**-_LIMIT
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits
_ROOT_HALF = 0x3F3504F3  # the bits of sqrt(1/2)


def _integers(vector: Any, value: int) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), vector.type.count), [value] * vector.type.count)


def _scale(builder: Any, vector: Any, rounded: Any) -> Any:
    places = _integers(vector, 23)
    shift = builder.shl(builder.bitcast(rounded, places.type), places)
    return builder.bitcast(builder.add(builder.bitcast(vector, places.type), shift), vector.type)


def _exponent(builder: Any, vector: Any) -> Any:
    places = _integers(vector, 23)
    offset = builder.sub(builder.bitcast(vector, places.type), _integers(vector, _ROOT_HALF))
    return builder.sitofp(builder.ashr(offset, places), vector.type)


_divide = simd.operation(lambda builder, left, right: builder.fdiv(left, right))
_times_power_of_two = simd.operation(_scale)  # the power comes with _ROUNDER added
_nearest_exponent = simd.operation(_exponent)


@inline
def _horner(total: Any, x: Any, constant: float) -> Any:
    return simd.add(simd.multiply(total, x), simd.splat_like(x, constant))


@inline
def _odds(magnitude: Any) -> Any:
    """2^-magnitude."""
    rounder = simd.splat_like(magnitude, _ROUNDER)
    rounded = simd.subtract(rounder, magnitude)
    x = simd.subtract(simd.subtract(rounder, rounded), magnitude)
    total = _horner(_horner(simd.splat_like(x, 0.00133336), x, 0.00961813), x, 0.05550411)
    return _times_power_of_two(_horner(_horner(_horner(total, x, 0.24022651), x, 0.69314718), x, 1.0), rounded)


@inline
def _log2(odds: Any) -> Any:
    one, exponent = simd.splat_like(odds, 1.0), _nearest_exponent(odds)
    mantissa = _times_power_of_two(odds, simd.subtract(simd.splat_like(odds, _ROUNDER), exponent))
    x = _divide(simd.subtract(mantissa, one), simd.add(mantissa, one))
    square = simd.multiply(x, x)
    series = _horner(_horner(simd.splat_like(x, 2 * SCALE / 5), square, 2 * SCALE / 3), square, 2 * SCALE)
    return simd.add(exponent, simd.multiply(x, series))


@inline
def _box_plus(left: Any, right: Any) -> Any:
    return _divide(simd.add(left, right), _horner(left, right, 1.0))


@inline
def iterate(
    groups: np.ndarray,
    variables: np.ndarray,
    belief: np.ndarray,
    messages: np.ndarray,
    stale: Any,
    spill: np.ndarray,
    targets: np.ndarray,
    wrap: int,
) -> None:
    """Update every check once. `spill` has three rows for each edge of the heaviest check."""
    zero, limit = simd.splat_like(stale, 0.0), simd.splat_like(stale, _LIMIT)
    for group in range(len(groups)):
        degree = groups[group, 0]
        for first in range(groups[group, 1], groups[group, 2], degree):
            sign, before = simd.splat_like(zero, -1.0), simd.splat_like(zero, _FLOOR)
            for place in range(degree):
                total = simd.load_at_like(belief, variables[first + place], stale)
                value = simd.where_equal(
                    stale, zero, simd.subtract(total, simd.load_like(messages, first + place, stale)), total
                )
                odds = _odds(simd.signed_minimum(simd.absolute(value), limit))
                simd.store(spill, 3 * place, value)
                simd.store(spill, 3 * place + 1, odds)
                simd.store(spill, 3 * place + 2, before)
                sign, before = simd.negate_where_negative(sign, value), _box_plus(before, odds)
            after = zero
            for place in range(degree - 1, -1, -1):
                value = simd.load_like(spill, 3 * place, stale)
                reply = simd.multiply(sign, _log2(_box_plus(simd.load_like(spill, 3 * place + 2, stale), after)))
                reply = simd.negate_where_negative(reply, value)
                after = _box_plus(after, simd.load_like(spill, 3 * place + 1, stale))
                simd.store(messages, first + place, reply)
                simd.store_at(belief, targets[first + place], simd.add(value, reply))
        for edge in range(groups[group, 1], groups[group, 1] + (degree if wrap else 0)):
            simd.store_at(belief, targets[edge] + wrap, simd.load_at_like(belief, targets[edge], stale))


@kernel
def convert(llr: np.ndarray, limit: float, values: np.ndarray) -> bool:
    """One frame's LLRs, held within ±`limit`, in the kernel's units. Returns whether one was NaN."""
    nan, most = False, np.float32(limit)
    for index in range(len(llr)):
        nan |= llr[index] != llr[index]
        values[index] = max(-most, min(most, llr[index])) * np.float32(-SCALE)
    return nan
