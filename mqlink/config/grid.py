"""`[grid]`: a curve for each combination of some keys' values."""

import itertools
import math
import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from mqlink.config.overrides import Table, leaves, nested
from mqlink.options import OptionError
from mqlink.options.base import require_known

MOST_CURVES = 400


class Cell(NamedTuple):
    """One combination: each key's value, and that value's place in the key's list."""

    values: dict[str, Any]
    places: tuple[int, ...]

    @property
    def overrides(self) -> list[Table]:
        """A new `kind` comes first, since it drops the keys that it does not take."""
        keys = sorted(self.values, key=lambda key: (not key.endswith(".kind") and "." in key, key.count(".")))
        return [nested(key.split("."), self.values[key]) for key in keys]

    @property
    def settings(self) -> dict[str, Any]:
        """Every value by its dotted key, with tables opened up."""
        return {key: value for table in self.overrides for key, value in leaves(table)}

    @property
    def columns(self) -> dict[str, object]:
        """A column for each key, and for a table also one for each key in it."""
        columns: dict[str, object] = {}
        for key, value in self.values.items():
            columns[key] = _shown(value)
            columns |= (
                {inner: _shown(item) for inner, item in leaves(value, f"{key}.")} if isinstance(value, dict) else {}
            )
        return columns

    @property
    def label(self) -> str:
        names = [key.rpartition(".")[2] for key in self.values]
        parts = [
            str(_shown(value))
            if isinstance(value, dict)
            else f"{name if names.count(name) == 1 else key} = {_shown(value)}"
            for name, (key, value) in zip(names, self.values.items(), strict=True)
        ]
        return ", ".join(parts)


def _shown(value: Any) -> object:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_shown(item)}" for key, item in leaves(value))
    return " ".join(map(str, value)) if isinstance(value, list) else value


def cells(grid: object, tables: Sequence[str], entries: int, text: str = "") -> list[Cell]:
    """The grid's combinations, with the last key changing fastest. The keys keep the order that they have in `text`."""
    if not isinstance(grid, dict):
        raise OptionError("", f" = {reprlib.repr(grid)} must be a table. Write [grid], and a list for each key.")
    written = text.partition("[grid]")[2]
    axes = dict(sorted(leaves(grid), key=lambda item: written.find(item[0]) % (len(written) + 1)))
    for key, values in axes.items():
        require_known([key.partition(".")[0]], tables)
        if not isinstance(values, list) or not values:
            raise OptionError(key, f" = {reprlib.repr(values)}: give a list of one or more values, such as [1, 2].")
        if "." not in key and not all(isinstance(value, dict) for value in values):
            raise OptionError(key, f" = {reprlib.repr(values)}: give a list of tables, or write {key}.kind = [...].")
        if repeated := [value for index, value in enumerate(values) if value in values[:index]]:
            raise OptionError(key, f" lists {repeated[0]!r} twice. Remove one.")
    if (count := math.prod(map(len, axes.values())) * entries) > MOST_CURVES:
        raise ValueError(f"it makes {count:,} curves, and the limit is {MOST_CURVES}. Use fewer values, or split it.")
    combinations = itertools.product(*(enumerate(values) for values in axes.values()))
    return [
        Cell(dict(zip(axes, (v for _, v in picks), strict=True)), tuple(p for p, _ in picks)) for picks in combinations
    ]
