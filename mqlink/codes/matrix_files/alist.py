"""MacKay's alist format: sizes, largest weights, weights, each column's rows, each row's columns."""

from pathlib import Path

import numpy as np
from scipy import sparse

from mqlink.codes.matrix_files.limits import require_size
from mqlink.codes.matrix_files.lines import NumberLines


def _weights(lines: NumberLines, count: int, most: int, name: str) -> list[int]:
    weights: list[int] = []
    while len(weights) < count:  # long lists are sometimes wrapped
        values = lines.next(f"all {count} {name} weights")
        weights += values
        if len(weights) > count:
            raise ValueError(f"expected {count} {name} weights, but they run to {len(weights)}. Check the header.")
        wrong = [weight for weight in values if not 0 <= weight <= most]
        if wrong:
            raise ValueError(f"the {name} weight {wrong[0]} is outside 0 to {most}, the header's range. Correct it.")
    return weights


def _lists(lines: NumberLines, weights: list[int], most: int, name: str) -> tuple[sparse.csr_array, list[int]]:
    """A matrix with one row for each list, and the line of each."""
    indices = []
    numbers = []
    for node, weight in enumerate(weights, 1):
        entries: list[int] = []
        while weight and not entries:  # zeros are padding, and an empty list may be padded or left out
            entries = [index for index in lines.next(f"the list of {name} {node} of {len(weights)}") if index]
        wrong = [index for index in entries if not 1 <= index <= most]
        if wrong:
            raise ValueError(f"the index {wrong[0]} of {name} {node} is out of range. Indices run from 1 to {most}.")
        if not len(entries) == len(set(entries)) == weight:
            raise ValueError(
                f"{name} {node} has weight {weight}, but lists {len(entries)} indices, {len(set(entries))} of them "
                "different. Correct the list or the weight, or copy the file again if it is truncated."
            )
        indices += entries
        numbers.append(lines.number)
    parts = (np.ones(len(indices), np.int8), np.array(indices, np.int32) - 1, np.cumsum([0, *weights]))
    return sparse.csr_array(parts, shape=(len(weights), most)), numbers


def read_alist(path: Path) -> tuple[sparse.csr_array, None]:
    lines = NumberLines(path)
    with lines.located():
        size, count = lines.exactly(2, "the numbers of columns and rows")
        require_size(count, size)
        heaviest = lines.exactly(2, "the largest column and row weights")
        column_weights = _weights(lines, size, min(heaviest[0], count), "column")
        row_weights = _weights(lines, count, min(heaviest[1], size), "row")
        require_size(count, size, max(sum(column_weights), sum(row_weights)))
        by_column, column_lines = _lists(lines, column_weights, count, "column")
        by_row, row_lines = _lists(lines, row_weights, size, "row")
        if any(any(values) for values in lines):
            raise ValueError(f"there are numbers after the last of the {count} rows. Check the header.")
    rows, columns = (by_row != by_column.T).nonzero()
    if len(rows):
        row = rows[0]
        column = columns[0]
        raise ValueError(
            f"line {row_lines[row]} (row {row + 1}) and line {column_lines[column]} (column {column + 1}) "
            "disagree: only one lists the other. Correct one of them."
        )
    return by_row, None
