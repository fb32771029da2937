"""Elementary functions in arithmetic that vectorises, and that rounds the same on every CPU. Most are for float32."""

import math
from typing import Any

import numpy as np
from numba.extending import intrinsic

from mqlink.kernels.runtime.jit import inline

_F = np.float32
_I = np.int32
_LOG_2_HIGH = 0.693359375  # log 2 to so few bits that its multiples are exact
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(6, -1, -1))
_ATANH_SERIES = (2 / 7, 2 / 5, 2 / 3, 2.0)  # of 2 atanh(x) / x, in powers of x²
_SQRT_HALF_BITS = int(_F(math.sqrt(0.5)).view(_I))


@intrinsic
def fused(_context: Any, left: Any, _right: Any, _addend: Any) -> Any:
    """left * right + addend in the type of `left`, rounded once on every CPU."""
    return left(left, left, left), lambda _context, builder, _signature, values: builder.fma(*values)


@intrinsic
def choose(_context: Any, condition: Any, chosen: Any, _otherwise: Any) -> Any:
    """`chosen if condition else otherwise`, without the branch that may keep a loop from vectorising."""
    return chosen(condition, chosen, chosen), lambda _context, builder, _signature, values: builder.select(*values)


@inline
def quotient(dividend: float, divisor: float, reciprocal: float) -> float:
    """`dividend / divisor` to the bit, given `1 / divisor`. In a loop with one divisor, it is faster than dividing.

    See Brisebarre, Muller and Raina, "Accelerating Correctly Rounded Floating-Point Division when the Divisor Is Known
    in Advance". An infinite quotient comes out as NaN.
    """
    estimate = dividend * reciprocal
    remainder = fused(-estimate, divisor, dividend)
    return fused(remainder, reciprocal, estimate)


@inline
def polynomial(coefficients: tuple[float, ...], x: np.float32) -> np.float32:
    """By Horner's rule, with the highest power first. It also serves float64."""
    total = type(x)(coefficients[0])
    for coefficient in coefficients[1:]:
        total = fused(total, x, coefficient)
    return total


@inline
def exp(x: np.float32) -> np.float32:
    """For |x| up to 87, to 3e-7 and the rounding of x."""
    whole = np.rint(x * _F(1 / math.log(2)))
    rest = fused(whole, _LOG_2_HIGH - math.log(2), fused(whole, -_LOG_2_HIGH, x))
    return polynomial(_EXP_SERIES, rest) * _I(_I(_I(whole) + 127) << 23).view(_F)


@inline
def log(x: np.float32) -> np.float32:
    """For a normal, positive x, to 1e-7 and the rounding of the result."""
    bits = _F(x).view(_I)
    exponent = _I(_I(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = _I(bits - _I(exponent << 23)).view(_F)
    ratio = (mantissa - _F(1)) / (mantissa + _F(1))
    return fused(_F(exponent), math.log(2), ratio * polynomial(_ATANH_SERIES, ratio * ratio))
