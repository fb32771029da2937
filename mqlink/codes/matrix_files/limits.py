"""What counts as a parity-check matrix, and how large it may be."""

import os
from typing import Any

import numpy as np
from scipy import sparse

MOST_MEGABYTES = 64
_MOST_NODES = 200_000
_MOST_ONES = 4_000_000


def require_size(rows: int, columns: int, ones: int = 0) -> None:
    if not (1 <= rows <= _MOST_NODES and 2 <= columns <= _MOST_NODES):
        raise ValueError(
            f"the matrix has n = {columns:,} columns and {rows:,} rows. It needs 2 to {_MOST_NODES:,} columns "
            f"and 1 to {_MOST_NODES:,} rows."
        )
    if ones > _MOST_ONES:
        raise ValueError(f"the matrix has {ones:,} ones, and the limit is {_MOST_ONES:,}. Use a sparser one.")


def require_table(matrix: Any) -> Any:
    """A two-dimensional array of real numbers, dense or sparse."""
    if isinstance(matrix, str | os.PathLike):
        raise ValueError(f"expected an array, received {os.fspath(matrix)!r}. Give a file's name as path.")
    matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(f"expected a two-dimensional array of real numbers, received {matrix.dtype} {matrix.shape}.")
    require_size(*matrix.shape)
    return matrix


def as_checks(matrix: Any) -> sparse.csr_array:
    """A dense or sparse array of zeros and ones, in one canonical form."""
    matrix = require_table(matrix)
    if sparse.issparse(matrix):
        checks = sparse.csr_array(matrix.astype(float), copy=True)
    else:  # SciPy takes neither half precision nor a foreign byte order
        places = matrix.nonzero()
        checks = sparse.csr_array((matrix[places].astype(float), places), shape=matrix.shape)
    checks.sum_duplicates()
    checks.eliminate_zeros()
    require_size(checks.shape[0], checks.shape[1], checks.nnz)
    if not checks.nnz or (checks.data != 1).any():
        found = f"the entry {checks.data[checks.data != 1][0]:g}" if checks.nnz else "no ones"
        raise ValueError(f"the matrix has {found}. H holds 0 and 1; for a table of shifts, give its Z as lifting.")
    return checks.astype(np.int8)
