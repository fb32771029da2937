"""AFF3CT's quasi-cyclic format: block columns, block rows and Z; the shifts; then an optional puncturing line."""

from pathlib import Path

import numpy as np

from mqlink.codes.matrix_files.limits import require_size
from mqlink.codes.matrix_files.lines import NumberLines
from mqlink.codes.matrix_files.stored import Reading, Stored, expand, require_shifts


def parse_qc(path: Path, reading: Reading) -> Stored:
    lines = NumberLines(path)
    with lines.located():
        columns, rows, size = header = lines.exactly(3, "the block columns, block rows and lifting size")
        if min(header) < 1:
            raise ValueError(f"the sizes {header} must be positive. Correct the header.")
        if reading.lifting not in (None, size):
            raise ValueError(f"the header gives Z = {size}, but lifting = {reading.lifting}. Remove lifting.")
        if reading.transposed:
            raise ValueError("the header says which side holds the bits. Remove transposed.")
        require_size(rows * size, columns * size)
        shifts = []
        for row in range(1, rows + 1):
            shifts.append(np.array(lines.exactly(columns, f"block row {row} of {rows}")))
            require_shifts(shifts[-1])
        sent = next(iter(lines), [1] * columns)
        if len(sent) != columns or not set(sent) <= {0, 1}:
            raise ValueError(f"expected the end, or a puncturing line of {columns} zeros and ones. Check the header.")
        if next(iter(lines), None):
            raise ValueError("there are numbers after the puncturing line. Check the header.")
    checks, described = expand(np.array(shifts), size)
    punctured = None if all(sent) else np.flatnonzero(np.repeat(sent, size) == 0)
    return Stored(checks, f"a QC file of {described}", expanded=True, punctured=punctured)
