"""From a file and its settings to a `Config`."""

import functools
import os
import reprlib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mqlink.config.grid import Cell, cells
from mqlink.config.overrides import Table, apply_settings, curve_tables, leaves, merged
from mqlink.config.reading import read
from mqlink.config.schema import Config, Curve, PlotTable
from mqlink.config.words import settings_words
from mqlink.options import Note, OptionError, within
from mqlink.options.base import require_known
from mqlink.options.text import read_text
from mqlink.simulation.figure import MAX_TEXT_LENGTH

_TABLES = ("channel", "scheme", "code", "sweep")
_FILE_KEYS = ("path", "recording")
_MOST_CURVES = 100


def _file_found(given: str, folder: Path) -> str:
    """File names are relative to the config. One that is not there may be relative to the working folder."""
    spellings = (base / name for base in (folder, Path()) for name in (given, given.replace("\\", "/")))
    return str(next((path for path in spellings if os.path.exists(path)), folder / given).absolute())


def _with_files_found(table: Table, folder: Path) -> Table:
    found = {}
    for key, value in table.items():
        if key in _FILE_KEYS and isinstance(value, str):
            value = _file_found(value, folder)
        elif key in _FILE_KEYS and isinstance(value, list):
            value = [_file_found(entry, folder) if isinstance(entry, str) else entry for entry in value]
        elif isinstance(value, list):
            value = [_with_files_found(entry, folder) if isinstance(entry, dict) else entry for entry in value]
        found[key] = _with_files_found(value, folder) if isinstance(value, dict) else value
    return found


def _text(table: Table, key: str) -> str | None:
    if isinstance(value := table.get(key), dict | list):
        raise OptionError(key, f" = {reprlib.repr(value)}: give text in quotes.")
    if (length := len(str(value))) > MAX_TEXT_LENGTH:
        raise OptionError(key, f" has {length:,} characters, and the limit is {MAX_TEXT_LENGTH}. Shorten it.")
    return None if value is None else str(value)


def _tables(table: Table, *others: str) -> Table:
    require_known(table, (*_TABLES, *others))
    for name in {*_TABLES, "plot"} & table.keys():
        if not isinstance(table[name], dict):
            raise OptionError(
                name, f" = {reprlib.repr(table[name])} must be a table. Write [{name}], or {name}.kind = ..."
            )
    return {name: table[name] for name in _TABLES if name in table}


class _Entry(NamedTuple):
    """One entry of `[[curves]]`. A config without any has one entry, whose number is 0 and whose label is empty.

    Attributes:
        words: The label as a legend shows it.
        tables: The top-level tables with the entry's changes.
    """

    number: int
    label: str
    words: str
    tables: Table


def _entry(number: int, entry: Table, shared: Table, grid: Sequence[Cell]) -> _Entry:
    own = _tables(entry, "label")
    for key in dict(leaves(own)).keys() & {key for cell in grid for key in cell.settings}:
        raise OptionError(key, " is also a key of the grid. Remove one of them.")
    given = _text(entry, "label")
    changes = {key: value for key, value in leaves(own) if not key.startswith("sweep.")}
    label = given or ", ".join(f"{key} = {value}" for key, value in changes.items()) or f"curve {number}"
    return _Entry(number, label, given or settings_words(changes) or label, merged(shared, own))


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _curve(entry: _Entry, cell: Cell, folder: Path) -> Curve:
    """An entry of `[[curves]]` at one combination of the grid."""
    label = _joined(entry.label, cell.label)
    name = f"curve {entry.number} ({label!r})" if entry.number else f"grid ({label})"
    with within(name):
        tables = _with_files_found(functools.reduce(merged, cell.overrides, entry.tables), folder)
    words = _joined(entry.words, settings_words(cell.values))
    if not cell.values:
        return Curve(name, label, tables, given_words=words)
    colour, dashes, *marks = (*cell.places, *([entry.number - 1] if entry.number else []), 0, 0)
    look = (colour, dashes, sum(mark * 2**place for place, mark in enumerate(marks)) if len(marks) > 2 else colour)
    group = _joined(entry.words, settings_words(dict(list(cell.values.items())[1:])))
    return Curve(name, label, tables, cell.columns, look, group, words)


def load(path: Path, settings: Sequence[str] = ()) -> Config:
    """Read a TOML config, change some of its keys, and check every table that does not depend on the others.

    Args:
        path: The config's file.
        settings: Changes of the form `key=value`, as `--set` takes them.

    Returns:
        The checked config.

    Raises:
        ValueError: If the file or a setting is wrong. The message names the key, its value and the remedy.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = Path(folder, "link.toml").write_text("channel = { alpha = -1, correlation = 0.9 }")
        ...     config = load(Path(folder, "link.toml"), ["channel.correlation=0.99"])
        >>> config.base.channels[0].correlation
        0.99
    """
    table = read(path)
    _tables(table, "title", "plot", "curves", "grid")
    table = apply_settings(table, list(settings))
    shared = _tables(table, "title", "plot", "curves", "grid")
    given_entries = curve_tables(table)
    if len(given_entries) > _MOST_CURVES:
        raise ValueError(f"there are {len(given_entries)} curves, and the limit is {_MOST_CURVES}. Split the config.")
    with within("grid"):
        grid = cells(table["grid"], _TABLES, max(len(given_entries), 1), read_text(path, 1))
    entries = []
    for number, given in enumerate(given_entries, start=1):
        with within(f"curves.{number}"):
            entries.append(_entry(number, given, shared, grid))
    if not entries and grid[0].values:
        entries.append(_Entry(0, "", "", shared))
    base = Curve("", None, _with_files_found(shared, path.parent))
    curves = [_curve(entry, cell, path.parent) for entry in entries for cell in grid]
    title = _text(table, "title") or ""
    with within("plot"):
        config = Config(title, PlotTable(**table.get("plot", {})), base, curves or [base])
    for curve in config.curves:
        _ = curve.sweep, curve.scheme, curve.code
        if (capture := curve.channels[0].capture) is not None:
            estimate = f"its estimated correlation is {capture.correlation:.6g}"
            warnings.warn(f"The recording has {len(capture):,} samples, and {estimate}.", Note, stacklevel=1)
    return config
