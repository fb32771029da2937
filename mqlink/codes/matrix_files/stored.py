"""From the numbers that a file stores to the parity-check matrix that they mean."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mqlink.codes.matrix_files.limits import as_checks, require_size, require_table
from mqlink.codes.parts.lifting import lift
from mqlink.kernels.ldpc.encoder import SparseEncoder
from mqlink.options import Options
from mqlink.options.values import Count

# An ordinary matrix has few redundant checks, so its transpose gives a code of a very low rate.
_HIGHEST_RATE_OF_A_TRANSPOSE = 0.25


class Reading(Options):
    """What the user says about a matrix.

    Attributes:
        lifting: Z, for a bare table of shifts.
        transposed: Whether each row is a bit, and each column a check. By default the shape and rank tell.
    """

    lifting: Count | None = None
    transposed: bool | None = None


class Stored(NamedTuple):
    """A matrix as it was found.

    Attributes:
        values: A dense or sparse array.
        form: How it was stored, in words for the user.
        expanded: Whether the format holds H itself, and never shifts.
        punctured: The columns that the file marks as not sent.
    """

    values: Any
    form: str
    expanded: bool = False
    punctured: np.ndarray | None = None


def interpret(stored: Stored, reading: Reading) -> Stored:
    """The same with H as its values, a column for each bit, and with what was assumed added to its form."""
    if reading.lifting is not None:
        return _lifted(stored, reading.lifting, reading.transposed)
    checks = as_checks(stored.values)
    form = stored.form
    rows, columns = checks.shape
    if reading.transposed is None and rows > columns:
        rank = rows - len(SparseEncoder(as_checks(checks.T)).message)
        if columns - rank < _HIGHEST_RATE_OF_A_TRANSPOSE * columns:
            form += f", with its {rows} rows as the bits (transposed = false takes them as checks)"
            return Stored(as_checks(checks.T), form)
        form += f", with its {rows} rows as checks (transposed = true takes them as the bits)"
    return Stored(as_checks(checks.T), f"{form}, transposed") if reading.transposed else Stored(checks, form)


def _lifted(stored: Stored, size: int, transposed: bool | None) -> Stored:
    if stored.expanded or sparse.issparse(stored.values):
        raise ValueError(f"lifting = {size} is for a bare table of shifts, and this is {stored.form}. Remove lifting.")
    table = require_table(stored.values)
    if np.isin(table, (0, 1)).all():
        raise ValueError(
            f"it holds only 0 and 1, so it may be H itself or shifts for lifting = {size}. If it is H, remove "
            f"lifting. If these are shifts, add {size} to one of them, which gives the same block."
        )
    if transposed is None and table.shape[0] > table.shape[1]:
        raise ValueError(
            f"the table of shifts has {table.shape[0]} rows and only {table.shape[1]} columns. Give "
            "transposed = true if each row is a block column, or else transposed = false."
        )
    checks, described = expand(table.T if transposed else table, size)
    return Stored(checks, f"{stored.form}, holding {described}")


def require_shifts(shifts: np.ndarray) -> None:
    wrong = ~((shifts >= -1) & (shifts < 2**31) & (shifts == np.floor(shifts)))
    if wrong.any():
        raise ValueError(f"the shift {shifts[wrong][0]:g} is out of range. Use whole numbers, and -1 for no block.")


def expand(shifts: np.ndarray, size: int) -> tuple[sparse.csr_array, str]:
    """The matrix of a table of shifts, and the table in words."""
    shifts = shifts.astype(float)
    require_shifts(shifts)
    rows, columns = shifts.shape
    require_size(rows * size, columns * size, int((shifts >= 0).sum()) * size)
    reduced = f" (shifts up to {shifts.max():.0f}, taken modulo Z)" if shifts.max() >= size else ""
    return as_checks(lift(shifts.astype(np.int64), size)), f"{rows} x {columns} shifts with Z = {size}{reduced}"
