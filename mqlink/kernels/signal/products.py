"""Products of each block's small complex matrix with a fixed one.

NumPy's would start threads of their own beside a sweep's, and would round differently on each kind of CPU.
"""

import math

import numpy as np

from mqlink.kernels.runtime import simd, tiles
from mqlink.kernels.runtime.jit import aligned, borrowed, kernel, on_stack
from mqlink.kernels.runtime.tiles import tiled

# A strip is some columns whose sums are built together. They fit the registers, and none waits for its own last term.
_VECTORS_IN_A_STRIP = 6
_STRIP = _VECTORS_IN_A_STRIP * simd.BYTES // 8


@kernel
def _spread(matrix: np.ndarray, out: np.ndarray) -> None:
    """Write each row, in pairs of real and imaginary parts, and after it the same row times j."""
    for row in range(len(matrix)):
        source = matrix[row]
        plain = out[2 * row]
        turned = out[2 * row + 1]
        for column in range(len(source)):
            plain[2 * column] = source[column].real
            plain[2 * column + 1] = source[column].imag
            turned[2 * column] = -source[column].imag
            turned[2 * column + 1] = source[column].real


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """A product of real matrices. The rows of `right` are padded to whole strips."""
    left, right, out = borrowed((left, right, out))
    sums = on_stack(_STRIP, np.float64)
    for start in range(0, out.shape[1], _STRIP):
        for row in range(len(left)):
            sums[:] = 0.0
            for term in range(left.shape[1]):
                values = right[term, start:]
                weight = simd.splat_like(simd.load(sums, 0), left[row, term])
                for vector in range(_VECTORS_IN_A_STRIP):
                    total = simd.multiply_add(weight, simd.load(values, vector), simd.load(sums, vector))
                    simd.store(sums, vector, total)
            strip = out[row, start : start + _STRIP]
            for column in range(len(strip)):
                strip[column] = sums[column]


@kernel
def _each_times_fixed(each: np.ndarray, spread: np.ndarray, out: np.ndarray) -> None:
    for block in range(len(each)):
        _multiply(each[block], spread, out[block])


@kernel
def _fixed_times_each(each: np.ndarray, fixed: np.ndarray, room: np.ndarray, out: np.ndarray) -> None:
    for block in range(len(each)):
        _spread(each[block], room)
        _multiply(fixed, room, out[block])


def _room_for(rows: int, columns: int) -> np.ndarray:
    """Zeros, into which a complex matrix of this shape can be spread."""
    room = aligned((2 * rows, math.ceil(2 * columns / _STRIP) * _STRIP), np.float64)
    room.fill(0.0)
    return room


def _require_fit(left: np.ndarray, right: np.ndarray) -> None:
    if left.shape[-1] != right.shape[-2]:
        raise ValueError(f"Expected matrices that can be multiplied, received shapes {left.shape} and {right.shape}.")


@tiled
def each_times_fixed(each: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """`each @ fixed`, for complex `[blocks, rows, inner]` and `[inner, columns]`."""
    _require_fit(each, fixed)
    spread = _room_for(*fixed.shape)
    _spread(np.ascontiguousarray(fixed, complex), spread)
    out = tiles.empty((*each.shape[:2], fixed.shape[1]), complex)
    tiles.run(_each_times_fixed, tiles.rows(each, complex, axes=3).view(np.float64), spread, out.view(np.float64))
    return out


@tiled
def fixed_times_each(fixed: np.ndarray, each: np.ndarray) -> np.ndarray:
    """`fixed @ each`, for complex `[rows, inner]` and `[blocks, inner, columns]`."""
    _require_fit(fixed, each)
    in_parts = np.ascontiguousarray(fixed, complex).view(np.float64)
    room = _room_for(*each.shape[1:])
    out = tiles.empty((len(each), len(fixed), each.shape[2]), complex)
    tiles.run(_fixed_times_each, tiles.rows(each, complex, axes=3), in_parts, room, out.view(np.float64))
    return out
