"""Thresholds against a grid's first key."""

import copy
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mqlink.config.words import axis_words, settings_words, value_words
from mqlink.plotting.annotations import Annotations, format_annotation
from mqlink.plotting.bler import distinct_names
from mqlink.plotting.chart import Chart, Look, Series, looks_for
from mqlink.plotting.estimates import estimate_keys, marking_estimates
from mqlink.plotting.guides import OWN_GUIDES, SAME_DB, is_one_rate, rate_words
from mqlink.plotting.style import RATE_LABELS, shortened
from mqlink.simulation.searching.threshold import ThresholdRow

Grid = Mapping[str, Mapping[str, object]]
# Theory is a line without markers. Where there is nothing to join, it is the hollow marker alone.
_OWN_MARKERS = {"limit": "s", "normal_approximation": "D", "rcu": "^", "converse": "v"}
# In a category, as shares of the distance to the next: from one line's point to another's, and across them all.
_CATEGORY_STEP = 0.16
_CATEGORY_WIDTH = 0.7
_RATE_LOOKS = (
    Look(dashes=(6.4, 1.6, 1, 1.6), marker="^", width=0.9),
    Look(dashes=(9, 2), marker="v", width=0.9),
    Look(dashes=(6, 1.5, 1, 1.5, 1, 1.5), marker="P", width=0.9),
    Look(dashes=(2, 4), marker="X", width=0.9),
    Look(dashes=(9, 2, 3, 2), marker="*", width=0.9),
    Look(marker="o", width=0.9),
)


class _XAxis(NamedTuple):
    """The x axis.

    Attributes:
        label: The words below it.
        places: Where each curve stands.
        ticks: The words at those places, unless the axis is a plain linear one.
        scale: The function from a number to its place, or None if the axis has categories.
    """

    label: str
    places: dict[str, float]
    ticks: dict[float, str]
    scale: Callable[[float], float] | None


def _are_numbers(values: Sequence[object]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _first_key(grid: Grid) -> str:
    """The column for the x axis. For a list of tables of one kind, that is the first number that tells them apart."""
    columns = next(iter(grid.values()))
    first = next(iter(columns))
    if len({own.get(f"{first}.kind") for own in grid.values()}) > 1:
        return first
    count = len({own[first] for own in grid.values()})
    for key in columns:
        values = [own.get(key) for own in grid.values()]
        if key.startswith(f"{first}.") and _are_numbers(values) and len(set(values)) == count:
            return key
    return first


def _nines(correlation: float) -> float:
    return float(-np.log10(1 - correlation))


def _scale(key: str, numbers: np.ndarray) -> Callable[[float], float]:
    """Lengths, and correlations near 1, go by their logarithm."""
    if key.endswith("correlation") and 0.5 <= numbers.min() < numbers.max() < 1:
        return _nines
    if numbers.max() >= 8 * numbers.min() > 0:
        return np.log10
    return float


def _category_words(key: str, columns: Mapping[str, object]) -> str:
    """A table's column holds its keys as they were written, and each of them also has a column of its own."""
    inner = {name: value for name, value in columns.items() if name.startswith(f"{key}.") and value != ""}
    return settings_words(inner) or value_words(key, columns[key])


def _categories(label: str, words: Mapping[str, str], values: Mapping[str, object]) -> _XAxis:
    order = list(dict.fromkeys(values.values()))
    places = {curve: float(order.index(value)) for curve, value in values.items()}
    return _XAxis(label, places, {places[curve]: shortened(words[curve]) for curve in places}, None)


def _x_axis(curves: Sequence[str], grid: Grid, names: Mapping[str, str]) -> _XAxis:
    if not grid:
        return _categories("", distinct_names(curves, names), {curve: curve for curve in curves})
    key = _first_key(grid)
    values = {curve: grid[curve][key] for curve in curves}
    if not _are_numbers(list(values.values())) or key.endswith("seed"):
        return _categories(axis_words(key), {curve: _category_words(key, grid[curve]) for curve in curves}, values)
    numbers = np.array(list(values.values()), float)
    scale = _scale(key, numbers)
    places = {curve: float(scale(number)) for curve, number in zip(curves, numbers, strict=True)}
    ticks = {}
    is_few_counts = all(isinstance(value, int) for value in values.values()) and len(set(numbers)) <= 8
    if scale is not float or is_few_counts:
        ticks = {places[curve]: value_words(key, values[curve]) for curve in curves}
    return _XAxis(axis_words(key), places, ticks, scale)


def _column(rows: Sequence[Mapping[str, object]], name: str) -> np.ndarray:
    return np.array([row[name] for row in rows], float)


def _theory_in(row: ThresholdRow) -> dict[str, tuple[str, Look]]:
    """The legend's words and the look of each kind of theory that has a column `{kind}_db`."""
    theory = {}
    rate_looks = itertools.cycle(_RATE_LOOKS)
    for kind in (column.removesuffix("_db") for column in row if column.endswith("_db")):
        if kind in OWN_GUIDES:
            words, look = OWN_GUIDES[kind]
            theory[kind] = (words, copy.replace(look, marker=_OWN_MARKERS[kind.removeprefix("interleaved_")]))
        elif kind.removeprefix("ergodic_") in RATE_LABELS:
            theory[kind] = (rate_words(kind), next(rate_looks))
    return theory


def _coincide(first: Series, second: Series) -> bool:
    if not np.array_equal(first.x, second.x):
        return False
    return np.allclose(np.array(first.y), np.array(second.y), rtol=0, atol=SAME_DB, equal_nan=True)


def _theory_series(
    kind: str, look: Look, lines: Mapping[str, Sequence[ThresholdRow]], curves: Sequence[Series]
) -> list[Series]:
    """One kind of theory for each measured line, in its colour. What several lines share is drawn once, in grey."""
    own_series = []
    for curve in curves:
        own_look = copy.replace(look, colour=curve.look.colour)
        values = _column(lines[curve.curve], f"{kind}_db")
        own_series.append(Series(curve.x, values, own_look, kind=kind, curve=curve.curve))
    drawn: list[Series] = []
    for series in own_series:
        if any(_coincide(series, earlier) for earlier in drawn):
            continue
        sharing = sum(_coincide(series, other) for other in own_series)
        is_channels_own = kind not in OWN_GUIDES and len(own_series) == 1
        if sharing > 1 or is_channels_own:
            series = copy.replace(series, look=look, curve="")
        drawn.append(series)
    return drawn


def _list_shared_phrases(rows: Sequence[ThresholdRow], annotations: Annotations) -> list[str]:
    """Return the phrases that all of these curves have."""
    first, *others = (annotations.get(row["curve"], ()) for row in rows)
    return [phrase for phrase in first if all(phrase in phrases for phrases in others)]


def _distribute_annotations(
    lines: Mapping[str, Sequence[ThresholdRow]], axis: _XAxis, annotations: Annotations
) -> tuple[dict[str, list[str]], dict[float, str]]:
    """Return the phrases of each line's legend entry, and the annotated tick labels.

    A phrase belongs to a line if all its curves have it, and else to a category if all the curves there have it.
    Otherwise the line's entry says at which x it holds, or gives the range of its rates.
    """
    line_phrases = {name: _list_shared_phrases(rows, annotations) for name, rows in lines.items()}
    remaining = {
        row["curve"]: [phrase for phrase in annotations.get(row["curve"], ()) if phrase not in line_phrases[name]]
        for name, rows in lines.items()
        for row in rows
    }
    tick_phrases: dict[float, list[str]] = {x: [] for x in axis.places.values()}
    if axis.scale is None:
        for x in tick_phrases:
            category = [row for rows in lines.values() for row in rows if axis.places[row["curve"]] == x]
            tick_phrases[x] = _list_shared_phrases(category, remaining)
    for name, rows in lines.items():
        positions: dict[str, list[str]] = {}
        for row in rows:
            x = axis.places[row["curve"]]
            for phrase in remaining[row["curve"]]:
                if phrase not in tick_phrases[x]:
                    positions.setdefault(phrase, []).append(axis.ticks.get(x, f"{x:g}"))
        if any(phrase.startswith("rate ") for phrase in positions):
            rates = _column(rows, "rate")
            ends = [rates[0]] if is_one_rate(rates.tolist()) else [np.nanmin(rates), np.nanmax(rates)]
            line_phrases[name].insert(0, f"rate {' to '.join(f'{rate:.3g}' for rate in ends)}")
        for phrase, tick_labels in positions.items():
            if not phrase.startswith("rate "):
                line_phrases[name].append(f"{phrase} at {' and '.join(tick_labels)}")
    return line_phrases, {x: label + format_annotation(tick_phrases[x], label) for x, label in axis.ticks.items()}


def _list_power_phrases(rows: Sequence[ThresholdRow], over_budget: Collection[str]) -> list[str]:
    """Return a phrase for the legend, if a line's curves send more than their power budget."""
    above = [row for row in rows if row["curve"] in over_budget]
    if not above:
        return []
    worst = max(above, key=lambda row: row["power_ratio"])
    if len(rows) == 1:
        return [f"power {worst['power_ratio']:.3g} × budget"]
    return [f"power up to {worst['power_ratio']:.3g} × budget, for {shortened(worst['curve'])}"]


def _side_by_side(all_series: Sequence[Series], order: Mapping[str, int]) -> list[Series]:
    """Move the lines apart within each category, so that one's error bars do not hide another's."""
    step = min(_CATEGORY_STEP, _CATEGORY_WIDTH / len(order))
    moved = []
    for series in all_series:
        shift = 0.0
        if series.curve in order:
            shift = step * (order[series.curve] - (len(order) - 1) / 2)
        moved.append(copy.replace(series, x=np.add(series.x, shift)))
    return moved


def threshold_chart(
    rows: Sequence[ThresholdRow],
    grid: Grid,
    groups: Mapping[str, str],
    title: str = "",
    over_budget: Collection[str] = (),
    names: Mapping[str, str] | None = None,
    annotations: Annotations | None = None,
) -> Chart:
    """A line with 95% intervals for each group of curves, with the theory in their rows beside it.

    Nothing lies between two categories, so their thresholds are points with error bars, which no line or band joins.

    Args:
        rows: Those of `thresholds.csv`.
        grid: Each curve's values of the grid's keys. Without a grid, each curve has a place of its own on the x axis.
        groups: The line that each curve belongs to.
        title: The figure's title.
        over_budget: The curves whose power the legend notes.
        names: The words for those curves that are not shown by their labels.
        annotations: Each curve's phrases, from `list_annotations`.
    """
    axis = _x_axis([row["curve"] for row in rows], grid, names or {})
    place_count = len(set(axis.places.values()))
    is_joined = axis.scale is not None and place_count > 1
    x_range = None
    if axis.scale is None:
        x_range = (-0.5, place_count - 0.5)

    lines: dict[str, list[ThresholdRow]] = {}
    for row in sorted(rows, key=lambda row: axis.places[row["curve"]]):
        lines.setdefault(groups.get(row["curve"]) or "Threshold", []).append(row)
    line_phrases, x_ticks = _distribute_annotations(lines, axis, annotations or {})
    curves = []
    for name, look in looks_for(lines, {}).items():
        own = lines[name]
        phrases = line_phrases[name] + _list_power_phrases(own, over_budget)
        curves.append(
            Series(
                x=np.array([axis.places[row["curve"]] for row in own]),
                y=_column(own, "snr_db"),
                look=copy.replace(look, dashes=(), width=look.width if is_joined else 0),
                label=shortened(name) + format_annotation(phrases, shortened(name)),
                low=_column(own, "snr_db_low"),
                high=_column(own, "snr_db_high"),
                curve=name,
                band=is_joined,
                note=format_annotation(phrases, ""),
            )
        )

    measured = [series for curve in curves for series in marking_estimates(curve, lines[curve.curve])]

    theory: list[Series] = []
    keys = estimate_keys(measured)
    for kind, (words, look) in _theory_in(rows[0]).items():
        values = _column(rows, f"{kind}_db")
        line_look = copy.replace(look, marker="")
        if x_range is not None and place_count > 1 and np.ptp(values) <= SAME_DB:  # all the categories share it
            look = line_look
            theory.append(Series(np.array(x_range), np.full(2, values[0]), look, kind=kind))
        else:
            look = line_look if is_joined else Look(marker=look.marker, hollow=look.marker not in "PX*", width=0)
            theory += _theory_series(kind, look, lines, curves)
        if np.isfinite(values).any():
            keys[words] = look

    # Each measured line is followed by its own theory, and what they share comes last.
    order = {name: index for index, name in enumerate(lines)}
    all_series = sorted(measured + theory, key=lambda series: order.get(series.curve, len(order)))
    if axis.scale is None:
        all_series = _side_by_side(all_series, order)
    return Chart(
        all_series,
        axis.label,
        f"SNR for BLER {rows[0]['bler']:g} (dB)",
        title,
        keys=keys,
        x_ticks=x_ticks,
        rows=rows,
        x_range=x_range,
        x_place=axis.scale,
    )
