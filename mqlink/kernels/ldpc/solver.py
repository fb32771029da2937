"""How to find the parity bits of any parity-check matrix, of any rank, without a dense generator.

Most parity bits follow from one check each, by substitution. The few that do not (the gap) come from a
small bit-packed system, as in Richardson and Urbanke's method.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mqlink.kernels.runtime.jit import inline, kernel

WORD = 32
_FREE, _UNKNOWN = -1, -2
_MOST_GAP_BYTES = 2**30


class Solution(NamedTuple):
    """Columns that hold the message; rows, and the column that each solves in turn; and for the gap, its
    columns, as many rows, and the packed set of gap columns to flip for each violated row."""

    message: np.ndarray
    solving: np.ndarray
    solved: np.ndarray
    gap: np.ndarray
    gap_rows: np.ndarray
    flips: np.ndarray


@kernel
def _triangulate(
    starts: np.ndarray,
    columns: np.ndarray,
    column_starts: np.ndarray,
    rows: np.ndarray,
    given: int,
    unknowns: np.ndarray,
    ready: np.ndarray,
    solver: np.ndarray,
    order: np.ndarray,
) -> None:
    """Fill `order` with the columns as they become known, and `solver` with the row that solves each.

    The first `given` columns are free, and another is freed whenever no row has a single unknown.
    `unknowns` starts as the row weights, and `ready` is room for a queue of rows.
    """
    head = tail = 0
    for row in range(len(unknowns)):
        if unknowns[row] == 1:
            ready[tail], tail = row, tail + 1
    for step in range(len(order)):
        column, row = step, _FREE
        if step >= given:
            while head < tail and unknowns[ready[head]] != 1:
                head += 1
            row = ready[head] if head < tail else _lightest(unknowns)
            if row < 0:
                break
            for edge in range(starts[row + 1] - 1, starts[row] - 1, -1):
                if solver[columns[edge]] == _UNKNOWN:
                    column = columns[edge]
            row = row if unknowns[row] == 1 else _FREE
        order[step], solver[column] = column, row
        for edge in range(column_starts[column], column_starts[column + 1]):
            unknowns[rows[edge]] -= 1
            if unknowns[rows[edge]] == 1:
                ready[tail], tail = rows[edge], tail + 1


@inline
def _lightest(unknowns: np.ndarray) -> int:
    best = -1
    for row in range(len(unknowns)):
        if unknowns[row] > 1 and (best < 0 or unknowns[row] < unknowns[best]):
            best = row
            if unknowns[row] == 2:
                break
    return best


@inline
def _xor_into(target: np.ndarray, source: np.ndarray) -> None:
    for word in range(len(source)):
        target[word] ^= source[word]


@inline
def _bit(words: np.ndarray, index: int) -> bool:
    return (words[index // WORD] >> (index % WORD)) & 1 == 1


@kernel
def _solve_gap(
    starts: np.ndarray,
    columns: np.ndarray,
    solving: np.ndarray,
    solved: np.ndarray,
    leftover: np.ndarray,
    candidates: np.ndarray,
    effect: np.ndarray,
    basis: np.ndarray,
    gap: np.ndarray,
    pivots: np.ndarray,
) -> int:
    """Choose free columns that can satisfy the leftover rows, by Gauss-Jordan elimination.

    Returns how many. `effect` gets the leftover rows that each column flips, `gap` the chosen columns, and
    `pivots` a leftover row for each. A row of `basis` is an effect, and then the gap columns that give it.
    """
    words, rank = effect.shape[1], 0
    for index, row in enumerate(leftover):
        for edge in range(starts[row], starts[row + 1]):
            effect[columns[edge], index // WORD] ^= 1 << (index % WORD)
    for step in range(len(solved) - 1, -1, -1):
        for edge in range(starts[solving[step]], starts[solving[step] + 1]):
            if columns[edge] != solved[step]:
                _xor_into(effect[columns[edge]], effect[solved[step]])
    for column in candidates:
        if rank == len(leftover):
            break
        vector = basis[rank]
        _xor_into(vector, vector)
        _xor_into(vector, effect[column])
        for index in range(rank):
            if _bit(vector, pivots[index]):
                _xor_into(vector, basis[index])
        pivot = 0
        while pivot < len(leftover) and not _bit(vector, pivot):
            pivot += 1
        if pivot == len(leftover):
            continue
        vector[words + rank // WORD] ^= 1 << (rank % WORD)
        for index in range(rank):
            if _bit(basis[index], pivot):
                _xor_into(basis[index], vector)
        gap[rank], pivots[rank] = column, pivot
        rank += 1
    return rank


def solve(checks: sparse.csr_array) -> Solution:
    count, size = checks.shape
    by_row = (checks.indptr.astype(np.int64), checks.indices.astype(np.int64))
    transposed = checks.tocsc()
    by_column = (transposed.indptr.astype(np.int64), transposed.indices.astype(np.int64))
    solver, order, weights = np.full(size, _UNKNOWN), np.full(size, -1), np.diff(by_row[0])
    _triangulate(*by_row, *by_column, max(size - count, 0), weights, np.empty(count, np.int64), solver, order)
    solved = order[(order >= 0) & (solver[order] >= 0)]
    solving = solver[solved]
    leftover = np.setdiff1d(np.flatnonzero(np.diff(checks.indptr)), solving)
    if len(leftover) * (size + 2 * len(leftover)) // 8 > _MOST_GAP_BYTES:
        raise ValueError(
            f"{len(leftover):,} checks of this {count:,} x {size:,} matrix need dense elimination, "
            "which would take over 1 GB. Put a triangular or staircase parity part in the last columns."
        )
    free = np.setdiff1d(np.arange(size), solved)
    words = -(-len(leftover) // WORD)
    effect, basis = np.zeros((size, words), np.uint32), np.zeros((len(leftover), 2 * words), np.uint32)
    gap, pivots = np.empty((2, len(leftover)), np.int64)
    rank = _solve_gap(*by_row, solving, solved, leftover, free[::-1].copy(), effect, basis, gap, pivots)
    gap, gap_rows, flips = gap[:rank], leftover[pivots[:rank]], basis[:rank, words:].copy()
    return Solution(np.setdiff1d(free, gap), solving, solved, gap, gap_rows, flips)
