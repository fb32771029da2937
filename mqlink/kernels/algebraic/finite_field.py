"""Arithmetic in GF(2^m): on arrays, to build tables, and on vectors with one frame in each int16 lane."""

import functools
from typing import Any, NamedTuple

import numpy as np

from mqlink.kernels.runtime import simd
from mqlink.kernels.runtime.jit import inline, kernel

# By degree. They are the defaults of galois's codes, so the codewords are the same.
POLYNOMIALS = {3: 0xB, 4: 0x13, 5: 0x25, 6: 0x43, 7: 0x89, 8: 0x11D, 9: 0x211, 10: 0x409, 11: 0x805, 12: 0x1053}
SPARE_ROWS = 2 << (max(POLYNOMIALS) + 1) // 2


class FiniteField(NamedTuple):
    """An element's bits are the coefficients of a polynomial in α, which is a root of `polynomial`."""

    degree: int
    polynomial: int
    powers: np.ndarray
    logarithms: np.ndarray

    def power(self, exponents: np.ndarray) -> np.ndarray:
        return self.powers[exponents % len(self.powers)]

    def times(self, elements: np.ndarray, factor: int) -> np.ndarray:
        products = self.power(self.logarithms[elements] + self.logarithms[factor])
        return np.where((elements != 0) & (factor != 0), products, 0)


@functools.cache
def finite_field(degree: int) -> FiniteField:
    """GF(2^degree).

    Example:
        >>> finite_field(3).powers.tolist()
        [1, 2, 4, 3, 6, 7, 5]
    """
    polynomial, powers = POLYNOMIALS[degree], [1]
    while len(powers) < 2**degree - 1:
        powers.append(min(2 * powers[-1], 2 * powers[-1] ^ polynomial))
    logarithms = np.zeros(2**degree, np.int32)
    logarithms[powers] = np.arange(len(powers))
    return FiniteField(degree, polynomial, np.array(powers, np.int16), logarithms)


@inline
def _times_alpha(vector: Any, degree: int, polynomial: int) -> Any:
    doubled = simd.add(vector, vector)
    return simd.where_less(vector, simd.splat(1 << degree - 1), doubled, simd.bit_xor(doubled, simd.splat(polynomial)))


@inline
def multiply(left: Any, right: Any, degree: int, polynomial: int) -> Any:
    """Lane by lane, by Horner's rule over the bits of `right`."""
    product = zero = simd.splat(0)
    right = simd.shift_left(right, 16 - degree)
    for _ in range(degree):
        product = simd.bit_xor(_times_alpha(product, degree, polynomial), simd.where_less(right, zero, left, zero))
        right = simd.add(right, right)
    return product


@kernel
def matrix_product(
    rows: np.ndarray, matrix: np.ndarray, degree: int, polynomial: int, spare: np.ndarray, out: np.ndarray
) -> None:
    """Set each `out[j]` to the sum over i of `rows[i]` times the constant `matrix[i, j]`.

    The rows hold elements of `degree` bits. If that is 1, the constants may be any 16 bits.
    `spare` is room for `SPARE_ROWS` vectors.
    """
    half, columns = (degree + 1) // 2, matrix.shape[1]
    upper = 1 << half
    for column in range(columns):
        simd.store(out, column, simd.splat(0))
    for index in range(len(matrix)):
        vector, constants = simd.load(rows, index), matrix[index]
        if degree == 1:
            for column in range(columns):
                term = simd.multiply(vector, simd.splat(constants[column]))
                simd.store(out, column, simd.bit_xor(simd.load(out, column), term))
            continue
        # With the row's multiples by every lower and every upper half of a constant, a product is two loads.
        for table in (0, upper):
            simd.store(spare, table, simd.splat(0))
            for bit in range(half):
                for known in range(table, table + (1 << bit)):
                    simd.store(spare, known + (1 << bit), simd.bit_xor(simd.load(spare, known), vector))
                vector = _times_alpha(vector, degree, polynomial)
        for column in range(columns):
            constant = constants[column]
            term = simd.bit_xor(simd.load(spare, constant & upper - 1), simd.load(spare, upper + (constant >> half)))
            simd.store(out, column, simd.bit_xor(simd.load(out, column), term))
