"""Tables of text, as spreadsheets, oscilloscopes, pandas and NumPy write them."""

import array
import math
import re
from pathlib import Path

import numpy as np

from mqlink.channels.captures.column import Column
from mqlink.channels.captures.formats.text_layout import Layout, is_finite, split_cells, to_number
from mqlink.options.text import plain, read_text

_MOST_MEGABYTES = 128
_DATE_GAP = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (?=\d\d?:\d\d)")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
# Only the time of day that follows is kept, since a date's spaces and commas could be taken for separators.
_DATE_WITH_MONTH_NAME = re.compile(
    rf"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{{0,6}},? )?"
    rf"(?:\d{{1,4}}\.?[ /-]{_MONTH}[ /-]\d{{1,4}}|{_MONTH} +\d\d?(?:,? \d{{4}})?),?[ T]+(?=\d\d?:\d\d)",
    re.IGNORECASE,
)
_TAIL_CHARACTERS = 100_000
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_MOST_LINES_IN_A_CELL = 20


def read_table(path: Path) -> list[Column]:
    text = plain(read_text(path, _MOST_MEGABYTES))
    if ":" in text[-_TAIL_CHARACTERS:]:
        text = _DATE_GAP.sub(r"\1T", _DATE_WITH_MONTH_NAME.sub("", text))
    lines = text.split("\n")
    _join_quoted_lines(lines)
    layout = Layout.of(lines)
    start = layout.find_block_start(lines)
    table = _Table(layout, lines[:start])
    for number, line in enumerate(lines[start:], start=start + 1):
        table.add(line, number)
    return table.columns()


def _join_quoted_lines(lines: list[str]) -> None:
    """Move the further lines of a quoted cell up to its first. They stay as empty lines, to keep the lines' numbers."""
    for first, line in enumerate(lines):
        if line.count('"') % 2 == 0 or not _OPEN_QUOTE.search(line):
            continue
        for last in range(first + 1, min(first + _MOST_LINES_IN_A_CELL, len(lines))):
            if lines[last].count('"') % 2:
                lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
                break


def _where(line: str, number: int) -> str:
    return f"line {number} ({line.strip()[:40]!r})"


def _could_be_name(cell: str) -> bool:
    return cell.isdecimal() or to_number(cell) is None


class _Table:
    """Gathers the rows of a numeric block, below its title lines.

    A row whose cells cannot be placed is refused at once. A bad cell only marks its column, which may not be wanted.
    """

    def __init__(self, layout: Layout, title_lines: list[str]) -> None:
        self.layout = layout
        # NumPy writes its header as a comment.
        self.titles = [split_cells(line.lstrip("# "), layout.separator) for line in title_lines]
        self.numbers = array.array("d")  # the real and imaginary part of each cell, row by row
        self.faults: dict[int, str] = {}  # the first bad cell at each place
        self.remark_places: set[int] = set()  # places that are usually empty, and sometimes hold words
        self.decimal_marks: set[str] = set()

    def add(self, line: str, number: int) -> None:
        cells = split_cells(line, self.layout.separator)
        if any(cells):
            try:
                self._add_row(cells, line, number)
            except ValueError as problem:
                raise ValueError(f"{_where(line, number)}: {problem}") from None

    def _add_row(self, cells: list[str], line: str, number: int) -> None:
        layout = self.layout
        if not self.numbers and layout.splits_decimal_commas:
            raise ValueError(
                f"found {len(layout.number_places)} parts of numbers. With decimal commas, separate the columns by "
                "semicolons"
            )
        placed = self._placed(cells)
        for place, cell in zip(layout.places, placed, strict=True):
            value = to_number(cell, number)
            if value is not None and is_finite(value):
                self.numbers.extend((value.real, value.imag))
                self.decimal_marks.update(mark for mark in ".," if mark in cell and ":" not in cell)
                continue
            self.numbers.extend((math.nan, 0.0))
            if place not in self.faults:
                if cell:
                    problem = f"{cell[:20]!r} is not a finite number"
                else:
                    problem = f"expected {len(placed)} filled cells, found {len(placed) - placed.count('')}"
                self.faults[place] = f"{_where(line, number)}: {problem}. Correct or delete the row"
        if len(self.decimal_marks) > 1:
            raise ValueError("the file has both decimal points and commas. Save it without thousands separators")

    def _placed(self, cells: list[str]) -> list[str]:
        """A row's cell for each of the layout's places."""
        layout = self.layout
        others = {place: cell for place, cell in enumerate(cells) if cell and place not in layout.places}
        is_long_enough = len(cells) > max(layout.number_places, default=0)
        # A remark or a setting may stand beside the block. Both start with words, and a displaced number does not.
        if is_long_enough and not is_finite(to_number(next(iter(others.values()), ""))):
            self.remark_places.update(others)
            padded = cells + [""] * (max(layout.places, default=0) + 1 - len(cells))
            return [padded[place] for place in layout.places]
        filled = [cell for cell in cells if cell]  # tabs that line up the columns leave empty cells here and there
        if len(filled) != len(layout.places):
            raise ValueError(f"expected {len(layout.places)} columns, found {len(filled)}. Correct or delete the row")
        return filled

    def _header(self, places: list[int]) -> list[str]:
        """The names at these places in the last title that is at least as long as a row and names them all.

        Units repeat themselves, and an index in the first place has no name.
        """
        by_length_match = sorted(self.titles, key=lambda title: len(title) == self.layout.length)
        for title in reversed(by_length_match):
            if len(title) >= self.layout.length > max(places, default=0):
                names = [title[place] for place in places]
                first_named = 1 if len(names) > 2 else 0
                if len(set(names)) == len(names) and all(names[first_named:]) and all(map(_could_be_name, names)):
                    return names
        return []

    def _names(self, places: list[int]) -> list[str]:
        names = self._header(places)
        if names:
            return names
        # A header need not line up with the rows: R leaves out the index's cell, for one.
        width = len(places)
        for missing in range(2 if width > 2 else 1):
            for title in reversed(self.titles):
                names = [cell for cell in title if cell]
                if len(set(names)) == len(names) == width - missing:
                    return [""] * missing + names
        return [""] * width

    def columns(self) -> list[Column]:
        if not self.numbers:
            return []
        layout = self.layout
        table = np.array(self.numbers).reshape(-1, len(layout.places), 2)
        by_place = dict(zip(layout.places, table.transpose(1, 2, 0), strict=True))
        # Remarks among the columns count in their numbers. Those that follow them change nothing.
        remarks = {place for place in self.remark_places if place < max(layout.places)}
        places = sorted({*layout.places, *remarks})
        columns = []
        for place, name in zip(places, self._names(places), strict=True):
            if place in remarks or np.isnan(by_place[place][0]).all():
                columns.append(Column.of_text(name))
                continue
            real, imaginary = by_place[place]
            parts = (real, imaginary) if imaginary.any() else (real,)
            columns.append(Column(name, parts, fault=self.faults.get(place, "")))
        return columns
