"""Quasi-cyclic matrices."""

import numpy as np
from scipy import sparse


def lift(shifts: np.ndarray, size: int) -> sparse.csr_array:
    """Replace each shift by the identity of this size, rotated right by it, and each -1 by zeros."""
    block_rows, block_columns = np.nonzero(shifts >= 0)
    inner = np.arange(size)
    rows = block_rows[:, None] * size + inner
    columns = block_columns[:, None] * size + (shifts[block_rows, block_columns][:, None] + inner) % size
    shape = (shifts.shape[0] * size, shifts.shape[1] * size)
    return sparse.csr_array((np.ones(rows.size, np.int8), (rows.ravel(), columns.ravel())), shape=shape)
