"""A chart's numbers as a MAT file."""

import io
import re
import struct
import sys
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from mqlink.options import Note
from mqlink.options.text import escape_controls
from mqlink.plotting.chart import Chart

_WORDS, _NUMBERS = ("label", "curve", "kind"), ("x", "y", "low", "high")

# After its header, a MAT file is a series of elements, each with a tag that gives its type and its size.
_HEADER_BYTES = 128
_TAG = struct.Struct("=II")
_MI_INT32 = 5
_MI_MATRIX = 14
_MI_UTF8 = 16
_MI_UTF16 = 17
_NATIVE_UTF16 = {"little": "utf-16-le", "big": "utf-16-be"}[sys.byteorder]
_BEYOND_16_BITS = re.compile("[\U00010000-\U0010ffff]")


def to_mat(chart: Chart) -> bytes:
    """`results` has a field for each column of the table, and `series` an element for each line that is drawn."""
    from scipy.io import savemat  # slow to load, and no other format needs it

    drawn = [series for series in chart.series if len(series.x)]
    records = np.empty(len(drawn), [(name, object) for name in _WORDS + _NUMBERS])
    for index, series in enumerate(drawn):
        numbers = (series.x, () if series.y is None else series.y, series.low, series.high)
        records[index] = (
            series.label,
            escape_controls(series.curve),
            series.kind,
            *(np.asarray(part, float) for part in numbers),
        )
    columns = chart.rows[0] if chart.rows else ()
    results = {_field_name(column): _column([row[column] for row in chart.rows]) for column in columns}
    variables: dict[str, object] = {"results": results, "series": records}
    variables |= {"x_label": chart.x_label, "y_label": chart.y_label, "title_text": chart.title}
    variables |= {"x_range": np.array(chart.x_range or (), float), "y_range": np.array(chart.y_range or (), float)}
    variables["x_ticks"] = np.array(list(chart.x_ticks), float)
    variables["x_tick_labels"] = np.array(list(chart.x_ticks.values()), object)
    file = io.BytesIO()
    savemat(file, variables, long_field_names=True, oned_as="column")
    written = file.getvalue()
    return written[:_HEADER_BYTES] + _with_utf16_text(written[_HEADER_BYTES:])


def _with_utf16_text(elements: bytes) -> bytes:
    """The same elements, with any text beyond ASCII in UTF-16, as MATLAB and Octave themselves write it.

    SciPy can write only UTF-8. Octave reads as many bytes of that as the text has letters, and so loses the end.
    """
    recoded: list[bytes] = []
    for kind, data in _split_elements(elements):
        if kind == _MI_MATRIX:
            data = _with_utf16_text(data)
        elif kind == _MI_UTF8 and not data.isascii():
            text = _BEYOND_16_BITS.sub(_code_point, data.decode())
            kind = _MI_UTF16
            data = text.encode(_NATIVE_UTF16)
            # Text follows its array's flags, dimensions and name.
            recoded[1] = _element(_MI_INT32, struct.pack("=ii", 1, len(text)))
        recoded.append(_element(kind, data))
    return b"".join(recoded)


def _split_elements(elements: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the data of each element."""
    position = 0
    while position < len(elements):
        kind, size = _TAG.unpack_from(elements, position)
        small_size, small_kind = divmod(kind, 2**16)
        if small_size:  # up to four bytes are kept inside the tag
            yield small_kind, elements[position + 4 : position + 4 + small_size]
            position += _TAG.size
        else:
            position += _TAG.size
            yield kind, elements[position : position + size]
            position += size + -size % 8


def _element(kind: int, data: bytes) -> bytes:
    if 0 < len(data) <= 4:
        return struct.pack("=I4s", len(data) * 2**16 + kind, data)
    return _TAG.pack(kind, len(data)) + data + bytes(-len(data) % 8)


def _code_point(letter: re.Match[str]) -> str:
    """A stand-in for a letter that takes two units of UTF-16, about whose length the format's readers disagree."""
    stand_in = f"[U+{ord(letter[0]):X}]"
    warnings.warn(f"A MAT file cannot hold {letter[0]!r}, so it is written as {stand_in}.", Note, stacklevel=1)
    return stand_in


def _field_name(column: str) -> str:
    name = re.sub(r"\W", "_", column, flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:63]


def _column(values: Sequence[object]) -> np.ndarray:
    """Doubles, with NaN for an empty cell, or else a cell array of the CSV's words."""
    if all(isinstance(value, int | float | np.number) or value == "" for value in values) and any(
        v != "" for v in values
    ):
        return np.array([np.nan if value == "" else value for value in values], float)
    return np.array(
        ["" if value is None or value != value else escape_controls(str(value)) for value in values], object
    )
