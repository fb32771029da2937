"""How a text table is laid out: its separator, and where its numbers and its words stand."""

import cmath
import csv
import re
import statistics
from collections import Counter
from dataclasses import dataclass
from typing import Self

from mqlink.channels.captures.column import FEWEST_SAMPLES

_LATE_LINES = 200
_SEPARATORS = ";\t| ,"
_COMMENT = re.compile(r"#(\s.*)?$")  # the space tells it from an error cell such as #N/A
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;|"']*[-+.(]*\d""")
_HOLDS_NUMBER = re.compile(r"""[\s,;|]["']*[-+.(]*\d""")
_TIMESTAMP = re.compile(r"[^,;|\t:]*\d:\d\d[^,;|\t]*(,\d+)?")
# The name in a setting such as "Record length,3000". It does not end in a fraction, as the bad cell "about 0.3" does.
_SETTING_NAME = re.compile(r"[^\W\d_][\w -]{3}(?!.*\d[.,]\d+$)")
_ANCHOR_ROWS = 3  # consecutive rows of numbers that are certain to be data


def to_number(cell: str, line_number: int = 0) -> complex | None:
    """A cell's value, or None for words. A time of day counts as its line's number, which makes its column a clock."""
    try:
        return float(cell)
    except ValueError:
        pass
    if ":" in cell and _TIMESTAMP.fullmatch(cell):
        return line_number
    if not any(map(str.isdecimal, cell)):  # Python would take the heading "i" or "j" for a number
        return None
    cell = re.sub(r"^\(([\d.,]+)\)$", r"-\1", cell)  # a spreadsheet's negative number
    cell = re.sub(r"\s*([-+])\s*", r"\1", cell.replace(",", "."))
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", cell))
    except ValueError:
        return None


def is_finite(value: complex | None) -> bool:
    """Whether a cell's value can be a sample."""
    return value is not None and cmath.isfinite(value)


def split_cells(line: str, separator: str) -> list[str]:
    """A line's cells, without its comment. Empty cells stay, unless spaces are the separator."""
    try:
        cells = next(csv.reader([_COMMENT.sub("", line)], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    if separator == " ":
        return [cell for cell in cells if cell]
    return cells


@dataclass(frozen=True)
class Layout:
    """The layout of a table, judged on its late rows, which are data whatever titles stand above them.

    Attributes:
        separator: The character between cells.
        length: The usual number of cells in a row, empty ones included.
        places: The positions in a row, from 0, that are usually filled.
        number_places: The positions that usually hold numbers.
        late_numbers: The late rows' cells that are numbers.
    """

    separator: str
    length: int
    places: list[int]
    number_places: list[int]
    late_numbers: list[list[str]]

    @classmethod
    def of(cls, lines: list[str]) -> Self:
        """The layout of a file's lines."""
        late = _late_rows(lines)
        separator = _separator([_COMMENT.sub("", line) for line in late[-5:]])
        rows = [split_cells(line, separator) for line in late]
        if not rows:
            return cls(separator, 2, [0, 1], [0, 1], [])
        filled = Counter(place for row in rows for place, cell in enumerate(row) if cell)
        numbers = Counter(place for row in rows for place, cell in enumerate(row) if is_finite(to_number(cell)))
        places = sorted(place for place, count in filled.items() if 2 * count >= len(rows))
        number_places = [place for place in places if 2 * numbers[place] >= filled[place]]
        late_numbers = [[cell for cell in row if to_number(cell) is not None] for row in rows]
        return cls(separator, statistics.mode(map(len, rows)), places, number_places, late_numbers)

    def find_block_start(self, lines: list[str]) -> int:
        """Return the index of the first line of the numeric block. All lines above it are titles and settings.

        A complete row has a number at each of `number_places`. The first run of complete rows is in the block, and the
        block extends upwards from there until a row is a header or a named setting.
        """
        rows: list[tuple[int, list[str]]] = []
        run_length = 0
        for index, line in enumerate(lines):
            if any(cells := split_cells(line, self.separator)):
                rows.append((index, cells))
                run_length = run_length + 1 if self._count_numbers(cells) == len(self.number_places) else 0
                if run_length == _ANCHOR_ROWS:
                    break
        start = len(rows) - run_length
        while start and self._is_data(rows[start - 1][1]):
            start -= 1
        if start < len(rows) and self._is_numeric_header(rows[start][1]):
            start += 1
        return rows[start][0] if start < len(rows) else len(lines)

    def _count_numbers(self, cells: list[str]) -> int:
        """Count the numbers at `number_places`. Tabs that align the columns may have added empty cells."""
        filled = [cell for cell in cells if cell]
        if self.separator == "\t" and len(filled) == len(self.places) == len(self.number_places):
            return sum(to_number(cell) is not None for cell in filled)
        return sum(to_number(cells[place]) is not None for place in self.number_places if place < len(cells))

    def _is_data(self, cells: list[str]) -> bool:
        """Whether a row directly above the block belongs to it, even if one of its cells is bad."""
        number_count = self._count_numbers(cells)
        if number_count == len(self.number_places):
            return True
        filled = [cell for cell in cells if cell]
        is_setting = self.number_places[0] == 0 and bool(_SETTING_NAME.match(cells[0]))
        has_block_width = len(filled) == len(self.places) or (len(cells) == self.length and bool(cells[0]))
        return 2 * number_count >= len(self.number_places) and has_block_width and not is_setting

    def _is_numeric_header(self, cells: list[str]) -> bool:
        """Whether a first row such as `0,1` is a header: distinct integers, above rows that are not integers."""
        numbers = [cell for cell in cells if to_number(cell) is not None]
        integer_rows = sum(all(re.fullmatch(r"[-+]?\d+", cell) for cell in row) for row in self.late_numbers)
        is_distinct = len(set(numbers)) == len(numbers) > 1
        return all(map(str.isdecimal, numbers)) and is_distinct and integer_rows <= 1 < len(self.late_numbers)

    @property
    def splits_decimal_commas(self) -> bool:
        """Whether commas part the rows' last number into a whole part and decimals, which alone may start with 0."""
        ends = [",".join(row[-2:]) for row in self.late_numbers]
        split = all(re.fullmatch(r"[-+]?(0|[1-9]\d*),\d+([eE][-+]?\d+)?", end) for end in ends)
        return self.separator == "," and split and any(re.search(r",0\d", end) for end in ends)


def _late_rows(lines: list[str]) -> list[str]:
    late = lines[-_LATE_LINES:]
    rows = [line for line in late if _STARTS_WITH_NUMBER.match(line)]
    if len(rows) >= FEWEST_SAMPLES:
        return rows
    # The first column may hold words.
    labelled = [line for line in late if _HOLDS_NUMBER.search(_COMMENT.sub("", line))]
    if len(labelled) >= FEWEST_SAMPLES:
        return labelled
    return rows


def _separator(lines: list[str]) -> str:
    """The likeliest separator. Words may hold any character, so another one wins if it yields more numbers."""
    likeliest = _likeliest_separator(lines)
    cells = [cell for line in lines for cell in split_cells(line, likeliest) if cell]
    if all(to_number(cell) is not None for cell in cells):
        return likeliest
    return max(likeliest + _SEPARATORS, key=lambda separator: _clean_numbers(lines, separator))


def _likeliest_separator(lines: list[str]) -> str:
    for mark in ";\t|":
        if any(mark in line for line in lines):
            return mark
    spaced = all(re.search(r"[\dij)] +[-+.(]*\d", line) and not re.search(r"[ij)],", line) for line in lines)
    return " " if spaced else ","


def _clean_numbers(lines: list[str], separator: str) -> int:
    """The cells that are numbers, less those that only start as one, which a wrong separator leaves."""
    score = 0
    for line in lines:
        for cell in split_cells(line, separator):
            if to_number(cell) is not None:
                score += 1
            elif _STARTS_WITH_NUMBER.match(cell):
                score -= 1
    return score
