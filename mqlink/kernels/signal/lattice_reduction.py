"""The combinations of some complex readings, with whole coefficients, in which their correlated noises are smallest.

References:
    Gan, Ling and Mow, "Complex Lattice Reduction Algorithm for Low-Complexity Full-Diversity MIMO Detection".
"""

import math

import numpy as np

from mqlink.kernels.runtime.jit import inline, kernel

_LOVASZ = 0.9  # a swap must shorten a row's new part to this share of its power
_MOST_SWAPS = 2000
_LEAST_PIVOT = 1e-13  # of a reading's variance. Float32's rounding of a combination has about a tenth of this.


@inline
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def cholesky(covariance: np.ndarray, factor: np.ndarray) -> None:
    """The lower triangular factor. A noise that the earlier ones determine keeps a tiny part of its own."""
    for row in range(len(covariance)):
        for column in range(row + 1, len(covariance)):
            factor[row, column] = 0
        for column in range(row + 1):
            rest = covariance[row, column]
            for earlier in range(column):
                rest -= factor[row, earlier] * factor[column, earlier].conjugate()
            if column < row:
                factor[row, column] = rest * (1 / factor[column, column].real)
            else:
                factor[row, row] = math.sqrt(max(rest.real, _LEAST_PIVOT * covariance[row, row].real))


@inline
def _shorten(factor: np.ndarray, whole: np.ndarray, row: int, by: int, linear: int) -> None:
    """Subtract from a row the whole multiple of an earlier one that leaves it shortest."""
    ratio = factor[row, by] * (1 / factor[by, by].real)
    multiple = complex(np.rint(ratio.real), np.rint(ratio.imag))
    if multiple != 0:
        for column in range(by + 1):
            factor[row, column] -= multiple * factor[by, column]
        for column in range(linear, len(whole)):
            whole[row, column] -= multiple * whole[by, column]


@inline
def _swap(factor: np.ndarray, whole: np.ndarray, row: int) -> None:
    """Swap a row with the one before it, and turn their two columns so that the factor is triangular again."""
    before = row - 1
    for column in range(len(whole)):
        factor[before, column], factor[row, column] = factor[row, column], factor[before, column]
        whole[before, column], whole[row, column] = whole[row, column], whole[before, column]
    length = math.sqrt(_power(factor[before, before]) + _power(factor[before, row]))
    cosine = factor[before, before] * (1 / length)
    sine = factor[before, row].real / length
    for later in range(before, len(whole)):
        left = factor[later, before]
        right = factor[later, row]
        factor[later, before] = left * cosine.conjugate() + right * sine
        factor[later, row] = left * sine - right * cosine


@kernel
def reduce_lattice(factor: np.ndarray, whole: np.ndarray, linear: int) -> None:
    """Lenstra, Lenstra and Lovász's reduction of the rows after the first `linear`.

    It fills `whole` with a unimodular matrix A of whole complex numbers, and turns the Cholesky factor of a covariance
    C into that of A C Aᴴ. A real covariance gives a real A.
    """
    for row in range(len(whole)):
        for column in range(len(whole)):
            whole[row, column] = row == column
    row = linear + 1
    swaps = 0
    while row < len(whole) and swaps < _MOST_SWAPS:
        _shorten(factor, whole, row, row - 1, linear)
        if _power(factor[row, row - 1]) + _power(factor[row, row]) < _LOVASZ * _power(factor[row - 1, row - 1]):
            _swap(factor, whole, row)
            swaps += 1
            row = max(row - 1, linear + 1)
        else:
            for by in range(row - 2, linear - 1, -1):
                _shorten(factor, whole, row, by, linear)
            row += 1
