"""Which of a capture's columns are the noises."""

import itertools
import re
from collections.abc import Sequence
from copy import replace
from typing import Any

import numpy as np

from mqlink.channels.captures.column import FEWEST_SAMPLES, Column, spans
from mqlink.options.base import suggestion
from mqlink.options.values import to_count

Choice = tuple[int | str, ...]

_HOW = "recording_columns = [A, B] (--columns A B for inspect), by name or by number from 0"
# An I or a Q that stands apart from other letters, as in I1, rx_q, "Real (V)" and ch2I.
_PART = re.compile(r"(?<![a-z])(?:(i|re|real|in[-_ ]?phase)|q|im|imag|imaginary|quadrature)(?![a-z])")


def to_choice(value: Any) -> Choice | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple | range | np.ndarray) or len(value) < 2:
        raise ValueError('give two columns, such as [7, 14] or ["CH1", "CH2"], or one for each terminal')
    return tuple(entry if isinstance(entry, str) else to_count(entry) for entry in value)


def _is_clock(column: Column) -> bool:
    """Whether it only ever runs one way, or counts in even steps and wraps round."""
    values = column.read(0, 2**16)[0]
    if not np.isfinite(values).all() or len(values) < FEWEST_SAMPLES:
        return False
    steps = np.diff(values)
    usual = np.median(steps)
    one_way = np.count_nonzero(steps) > 1 and ((steps >= 0).all() or (steps <= 0).all())
    return bool(one_way or (usual and np.mean(np.abs(steps - usual) < 1e-3 * abs(usual)) > 0.9))


def set_rate_from_time_column(columns: list[Column]) -> list[Column]:
    """Give one file's columns the sample rate that its time column shows. A column of integers may be an index."""
    for column in columns:
        if not column.is_text and _is_clock(column):
            times = column.read(0, 2**16)[0]
            if (times % 1).any() and (np.diff(times) > 0).all():
                return [replace(other, sample_rate=(len(times) - 1) / np.ptp(times)) for other in columns]
    return columns


def _part(column: Column) -> tuple[str, str] | None:
    """("i" or "q", the rest of the name) if the name says that this is half of a complex signal."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).lower()
    match = _PART.search(name) if len(column.parts) == 1 else None
    return ("i" if match[1] else "q", name[: match.start()] + name[match.end() :]) if match else None


def _one_antenna(first: Column, second: Column) -> bool:
    one, other = _part(first), _part(second)
    return bool(one and other and one[0] != other[0] and one[1] == other[1])


def _as_complex(real: Column, imaginary: Column) -> Column:
    if len(real.parts + imaginary.parts) != 2 or len(real) != len(imaginary):
        raise ValueError(f"columns {real.name} and {imaginary.name} are not an I and a Q. Join two real columns")
    name = f"{real.name}+{imaginary.name}"
    return replace(real, name=name, parts=real.parts + imaginary.parts, notes=real.notes + imaginary.notes)


def _paired(columns: Sequence[Column]) -> list[Column]:
    """With each I and its Q as one column."""
    rest, found = list(columns), []
    while rest:
        column = rest.pop(0)
        if partner := next((other for other in rest if _one_antenna(column, other)), None):
            rest.remove(partner)
            column = _as_complex(*sorted((column, partner), key=lambda half: _part(half) or ()))
        found.append(column)
    return found


def _usable(column: Column) -> Column:
    if column.is_text:
        raise ValueError(f"column {column.name} holds text, not samples. Choose two others with {_HOW}")
    if column.fault:
        raise ValueError(column.fault)
    return column


def _find(columns: Sequence[Column], entry: int | str) -> Column:
    names = [column.name for column in columns]
    if isinstance(entry, str):
        if names.count(entry) > 1:
            raise ValueError(f"several columns are called {entry!r}. Give numbers in recording_columns")
        if entry in names:
            return _usable(columns[names.index(entry)])
        if entry.count("+") == 1:
            return _as_complex(*(_find(columns, half.strip()) for half in entry.split("+")))
        if not entry.isdecimal():
            raise ValueError(f"it has no column {entry!r}. {suggestion(entry, names).rstrip('.')}")
    if not 0 <= int(entry) < len(columns):
        raise ValueError(f"it has no column {entry}. Give recording_columns from 0 to {len(columns) - 1}")
    return _usable(columns[int(entry)])


def _without_empty_q(column: Column) -> Column:
    """Real samples in a complex type are real, or every second sample played would be zero."""
    empty = not any(part[start:stop].any() for part in column.parts[1:] for start, stop in spans(0, len(column)))
    return replace(column, parts=column.parts[:1]) if empty else column


def choose(columns: Sequence[Column], choice: Choice | None, terminals: int | None = 2) -> tuple[Column, ...]:
    """The chosen columns, or else all that can be noises, if those are two or one for each of the terminals.

    If `terminals` is None, any number of noises is accepted.
    """
    columns = [replace(column, name=column.name or str(index)) for index, column in enumerate(columns)]
    if (longest := max(map(len, columns), default=0)) < FEWEST_SAMPLES:
        raise ValueError(f"it needs {FEWEST_SAMPLES} or more samples of two noises, and has {longest}")
    if choice:
        candidates = [_find(columns, entry) for entry in choice]
    else:
        candidates = [_usable(column) for column in columns if not column.is_text]
    for one, other in itertools.combinations(candidates if choice else (), 2):
        if one.parts[0] is other.parts[0]:
            raise ValueError(f"recording_columns names column {one.name} twice. Give different ones")
    clocks = [column for column in candidates if _is_clock(column)]
    noises = [_without_empty_q(column) for column in _paired([c for c in candidates if c not in clocks])]
    if len(noises) > 2 and not choice and terminals is not None and len(noises) != terminals:
        names = ", ".join(column.name for column in noises[:16]) + ", ..." * (len(noises) > 16)
        joining = '; "0+1" joins an I and a Q' if len(noises[0].parts) == 1 else ""
        wanted = "two" if terminals <= 2 else f"one for each of the {terminals} terminals"
        raise ValueError(f"it has {len(noises)} columns of samples ({names}). Choose {wanted} with {_HOW}{joining}")
    if len(noises) < 2:
        reason = "it has one column"
        texts = [column.name for column in columns if column.is_text]
        if texts:
            reason += f" of numbers, and text in column {', '.join(texts)}"
        if noises and len(noises[0].parts) == 2:
            reason = f"column {noises[0].name} is the I and Q of one antenna"
        elif clocks:
            named = f" ({clocks[0].name})" * (not clocks[0].name.isdecimal())
            number = next((index for index, column in enumerate(columns) if column is clocks[0]), clocks[0].name)
            reason = f"column {number}{named} is a clock, not a noise"
        raise ValueError(f"{reason}. Give the noises of two antennas, in one file or as a list of two")
    for column in noises:
        if not any(part[start:stop].any() for part in column.parts for start, stop in spans(0, len(column))):
            raise ValueError(f"column {column.name} is constant at 0, and a noise must vary. Check its antenna")
    for first, second in itertools.pairwise(noises):
        if len(first.parts) != len(second.parts):
            raise ValueError(
                f"one of columns {first.name} and {second.name} is complex and one real. Give two of a kind"
            )
    return tuple(noises)
