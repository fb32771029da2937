"""A bare table of numbers in a text file: H itself, or shifts."""

import re
from pathlib import Path

import numpy as np

from mqlink.codes.matrix_files.lines import NumberLines
from mqlink.codes.matrix_files.stored import Stored

_BETWEEN_NUMBERS = re.compile(r"(?<=\d)[^\d.eE+-]+(?=[\d+-])")
_SHORTEST_HEADING = 4  # fewer shifts count upwards by chance too often


def _require_plain_cells(line: str) -> None:
    """Refuse a row whose numbers would land in the wrong columns."""
    gaps = set(_BETWEEN_NUMBERS.findall(line))
    marks = {next((mark for mark in ";," if mark in gap), " ") for gap in gaps}
    if len(marks) > 1:
        raise ValueError("it mixes separators. Write one row to a line, in whole numbers without decimal commas.")
    in_cells = marks != {" "} or all("\t" in gap for gap in gaps)
    if in_cells and not all(cell.strip() for cell in re.split("[,;]\t?|\t", line.rstrip(",; \t"))):
        raise ValueError("it has an empty cell. Write -1 for no block, or 0 in H, and delete any empty column.")


def _is_count(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def read_table(path: Path, lifting: int | None) -> Stored:
    lines = NumberLines(path)
    with lines.located():
        rows = [np.array(lines.next("the first row"))]
        numbered = len(rows[0]) >= _SHORTEST_HEADING and _is_count(rows[0])
        if not numbered:
            _require_plain_cells(lines.text)
        if numbered and lifting is not None:
            raise ValueError(
                "it counts upwards, so it may be a heading or shifts. Delete a heading, and any column of row "
                f"numbers. If these are shifts, add {lifting} to the first, which gives the same block."
            )
        for values in lines:
            _require_plain_cells(lines.text)
            if numbered and len(values) == len(rows[0]) + 1 and values[0] in (len(rows) - 1, len(rows)):
                values = values[1:]  # a frame's index, which has no heading
            if len(values) != len(rows[0]):
                raise ValueError(
                    f"it has {len(values)} numbers, and the first row has {len(rows[0])}. The rows of a table must "
                    "be equally long, with no heading. An alist starts with 2 numbers, and a QC file with 3."
                )
            rows.append(np.array(values))
    if numbered and len(rows) > 1 and np.isin(rows[1:], (0, 1)).all():
        return Stored(np.array(rows[1:]), "a text table under a row of column numbers")
    return Stored(np.array(rows), "a text table")
