"""Shifts for a quasi-cyclic code that avoid short cycles."""

import numpy as np

from mqlink.kernels.runtime.jit import inline, kernel

_FOUR_CYCLE = 1e6
_LONGEST = 10


@inline
def _add_turned(source: np.ndarray, shift: int, weight: np.float32, target: np.ndarray) -> None:
    size = len(source)
    ahead, behind = target[shift:], source[size - shift :]
    for index in range(size - shift):
        ahead[index] += weight * source[index]
    for index in range(shift):
        target[index] += weight * behind[index]


@kernel
def cycle_costs(edges: np.ndarray, weights: np.ndarray, rows: int, size: int, row: int, column: int) -> np.ndarray:
    """For each shift of a new edge, the weight of the cycles that it would close with `edges` (row, column, shift).

    A cycle weighs the product of its other columns' `weights`. One of four edges outweighs all the rest.
    """
    at_rows, at_columns = np.zeros((rows, size), np.float32), np.zeros((len(weights), size), np.float32)
    costs = np.zeros(size)
    at_columns[column, 0] = 1
    for length in range(2, _LONGEST + 1, 2):
        at_rows[:] = 0
        for edge in range(len(edges)):
            if edges[edge, 1] != column or length == 2:
                weight = np.float32(1) if length == 2 else weights[edges[edge, 1]]
                _add_turned(at_columns[edges[edge, 1]], edges[edge, 2], weight, at_rows[edges[edge, 0]])
        for shift in range(size):
            costs[shift] += _FOUR_CYCLE * (at_rows[row, shift] > 0) if length == 4 else at_rows[row, shift]
        at_columns[:] = 0
        for edge in range(len(edges)):
            _add_turned(at_rows[edges[edge, 0]], size - edges[edge, 2], np.float32(1), at_columns[edges[edge, 1]])
    return costs
