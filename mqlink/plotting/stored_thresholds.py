"""The files that `mqlink threshold` writes, read back so that their figure can be drawn again."""

import contextlib
import copy
import csv
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from mqlink.plotting.files import FORMULA_STARTS, write_text
from mqlink.simulation.figure import FigureOptions, common_options
from mqlink.simulation.searching.threshold import ThresholdRow
from mqlink.simulation.storage.integrity import check_field_types
from mqlink.simulation.storage.outputs import THRESHOLD_MANIFEST, THRESHOLD_TABLE

_TEXT_COLUMNS = ("method", "settled")
_NEEDED_COLUMNS = ("curve", "rate", "bler", "snr_db", "snr_db_low", "snr_db_high", "limit_db", "blocks")


@dataclass
class StoredThresholds:
    """The fields of `mqlink.ThresholdResult`, which describes them."""

    results: list[ThresholdRow] = field(default_factory=list)
    title: str = ""
    grid: dict[str, dict[str, object]] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    over_budget: list[str] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    figure: FigureOptions = field(default_factory=FigureOptions)
    idealizations: dict[str, list[str]] = field(default_factory=dict)

    @property
    def first_key(self) -> str:
        """The grid's first key, or "" without a grid."""
        for columns in self.grid.values():
            return next(iter(columns))
        return ""


def write_words(folder: Path, stored: StoredThresholds) -> None:
    """Keep what the figure needs and the table lacks beside the table."""
    words = {
        "title": stored.title,
        "over_budget": stored.over_budget,
        "groups": stored.groups,
        "names": stored.names,
        "figure": stored.figure.to_table(),
        "idealizations": stored.idealizations,
    }
    write_text(folder / THRESHOLD_MANIFEST, json.dumps(words) + "\n")


def _grid_value(text: str) -> object:
    for number_type in (int, float):
        with contextlib.suppress(ValueError):
            return number_type(text)
    return {"True": True, "False": False}.get(text, text)


def _cell_value(column: str, text: str) -> object:
    if column in _TEXT_COLUMNS:
        return text
    if column == "blocks":
        return int(text)
    return float(text or math.nan)


def _label(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from evaluating it."""
    if cell.startswith("'") and cell[1:].lstrip(" ").startswith(FORMULA_STARTS):
        return cell[1:]
    return cell


def _group(label: str, key: str, value: str) -> str:
    """A grid's label without its first key, which it names in full, by its last part, or for a table not at all."""
    short_key = key.rpartition(".")[2]
    for words in (f"{key} = {value}", f"{short_key} = {value}", value):
        before, found, after = f", {label}, ".rpartition(f", {words}, ")
        if found:
            return f"{before}, {after}".removeprefix(", ").removesuffix(", ")
    return label


def _read_table(path: Path) -> StoredThresholds:
    with path.open(newline="", encoding="utf-8-sig") as file:
        lines = list(csv.DictReader(file, restval=""))
    if not lines:
        raise ValueError("it has no rows")
    columns = list(lines[0])
    for column in _NEEDED_COLUMNS:
        if column not in columns:
            raise ValueError(f"it has no column {column!r}")
    grid_keys = columns[columns.index("curve") + 1 : columns.index("rate")]
    measured = columns[columns.index("rate") :]
    stored = StoredThresholds()
    for line in lines:
        curve = _label(line["curve"])
        values = {key: _grid_value(line[key]) for key in grid_keys}
        cells = {column: _cell_value(column, line[column]) for column in measured}
        stored.results.append(cast(ThresholdRow, {"curve": curve, **values, **cells}))
        if grid_keys:
            stored.grid[curve] = values
            stored.groups[curve] = _group(curve, grid_keys[0], line[grid_keys[0]])
    return stored


def _read_folder(folder: Path) -> StoredThresholds:
    path = folder / THRESHOLD_TABLE
    if not path.is_file():
        raise ValueError(f"{folder} has no {THRESHOLD_TABLE}. Give a folder that 'mqlink threshold' wrote.")
    try:
        stored = _read_table(path)
        path = folder / THRESHOLD_MANIFEST
        if path.is_file():
            words = json.loads(path.read_text(encoding="utf-8"))
            stored.title = words["title"]
            stored.over_budget = words["over_budget"]
            stored.groups |= words.get("groups", {})
            stored.names = words.get("names", {})
            stored.figure = FigureOptions(**words.get("figure", {}))
            stored.idealizations = words.get("idealizations", {})
            check_field_types(copy.replace(stored, results=[]))
    except (ValueError, TypeError, KeyError, csv.Error) as error:
        raise ValueError(
            f"{path} is not as mqlink wrote it ({error}). Run 'mqlink threshold' again, which writes it from the "
            "stored counts."
        ) from None
    return stored


def _require_one_figure(runs: Mapping[Path, StoredThresholds]) -> None:
    blers = sorted({row["bler"] for run in runs.values() for row in run.results})
    if len(blers) > 1:
        listed = ", ".join(f"{bler:g}" for bler in blers)
        raise ValueError(f"These thresholds are for different BLERs ({listed}). Plot them apart.")
    first_keys = sorted({run.first_key or "no grid" for run in runs.values()})
    if len(first_keys) > 1:
        raise ValueError(f"These thresholds stand on different axes ({', '.join(first_keys)}). Plot them apart.")


def read_thresholds(folders: Sequence[Path]) -> StoredThresholds:
    """The thresholds of several folders as one table. A label that an earlier folder has taken gains its folder's name.

    Raises:
        ValueError: If a folder has no thresholds, or the folders differ in their BLER or in their grid's first key.
    """
    runs = {folder: _read_folder(folder) for folder in folders}
    _require_one_figure(runs)
    titles = {run.title for run in runs.values()}
    merged = StoredThresholds(title=titles.pop() if len(titles) == 1 else "")
    merged.figure = common_options([run.figure for run in runs.values()])
    grid_keys = {key: "" for run in runs.values() for values in run.grid.values() for key in values}
    columns = [column for run in runs.values() for column in run.results[0]]
    unknown = {column: "" if column in _TEXT_COLUMNS else math.nan for column in columns}
    for folder, run in runs.items():
        taken_curves = {row["curve"] for row in merged.results}
        taken_groups = set(merged.groups.values())
        for row in run.results:
            curve = row["curve"]
            label = f"{curve} ({folder})" if curve in taken_curves else curve
            merged.results.append(cast(ThresholdRow, {**unknown, **grid_keys, **row, "curve": label}))
            if curve in run.names:
                merged.names[label] = run.names[curve] + label.removeprefix(curve)
            if curve in run.idealizations:
                merged.idealizations[label] = run.idealizations[curve]
            if curve in run.over_budget:
                merged.over_budget.append(label)
            if run.grid:
                group = run.groups[curve]
                merged.grid[label] = run.grid[curve]
                merged.groups[label] = f"{group or 'Threshold'} ({folder})" if group in taken_groups else group
    return merged
