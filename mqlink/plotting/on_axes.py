"""A chart on Matplotlib axes. Matplotlib's settings and the size of a caller's figure stay as they are."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from mqlink.options import suggestion
from mqlink.plotting.arranging import Arrangement, LineLabel, arrange, line_labels
from mqlink.plotting.chart import Chart, Look, Series, require_valid_maths
from mqlink.plotting.style import (
    FOOT,
    LETTER_WIDTH,
    SIZE,
    Entry,
    font_points,
    grow_for_legend,
    label_axes,
    shrink_for_legend,
    text_properties,
    width_in_points,
    wrapped,
)
from mqlink.simulation.figure import FigureOptions

PAPER_FONT: Any = {"font.size": 8, "axes.linewidth": 0.6}
BAND_OPACITY = 0.18
_UNDER_THE_CURVES = 0.8  # Matplotlib's zorder: above the grid, and below bands and lines
_TICK_SLANT = 35  # degrees


def plot_chart(axes: Axes | None, chart: Chart, **style: object) -> Figure | SubFigure:
    """Draw a chart on your axes or on a new pyplot figure, and make room for a legend that does not fit inside.

    Args:
        axes: Where to draw, or None for a new figure of the size in the chart's options.
        chart: What to draw.
        **style: Properties of Matplotlib's lines for every curve, such as `color`, `linestyle` or `label`.

    Returns:
        The figure that holds the axes.

    Example:
        >>> from mqlink.plotting import new_axes
        >>> chart = Chart([Series([0, 1], [0.5, 0.1], Look(), "MQ")], "SNR (dB)", "BLER")
        >>> plot_chart(new_axes(), chart, color="red").axes[0].lines[0].get_color()
        'red'
    """
    _checked_style(chart, style)
    if axes is not None:
        draw_chart(axes, chart, **style)
        shrink_for_legend(axes)
        return axes.figure

    from matplotlib import pyplot

    size = chart.options.size or SIZE
    # A notebook's first figure turns on the setting that shows all later ones, which the context below would undo.
    figure = pyplot.figure(figsize=size, layout="constrained")
    with mpl.rc_context(PAPER_FONT if chart.options.size else {}):
        axes = figure.add_subplot()
        axes.tick_params(which="both", labelsize=font_points("xtick.labelsize"))  # ticks are made after this block too
        draw_chart(axes, chart, **style)
    grow_for_legend(axes, size[1])
    return axes.figure


def _checked_style(chart: Chart, style: Mapping[str, object]) -> dict[str, Any]:
    """Properties of `Line2D` under their full names, refused before anything is drawn if one is wrong."""
    checked = normalize_kwargs(dict(style), Line2D)
    for key in checked:
        if not hasattr(Line2D, f"set_{key}"):
            common = ["color", "linestyle", "linewidth", "marker", "markersize", "label"]
            raise TypeError(
                f"{key!r} is not a style of Matplotlib's lines, or a plot option. "
                f"{suggestion(key, [*common, *FigureOptions.known_keys()])}"
            )
    Line2D([], [], **checked)
    if "label" in checked:
        count = sum(series.kind == "curve" for series in chart.series)
        if count > 1:
            raise ValueError(
                f"label = {checked['label']!r} names one curve, and there are {count}. Label them in the sweep."
            )
        if chart.options.math:
            require_valid_maths(str(checked["label"]))
    return checked


def draw_chart(axes: Axes, chart: Chart, **style: object) -> Arrangement:
    """Add a chart to what the axes hold. The axes and their figure keep their sizes.

    Args:
        axes: Where to draw.
        chart: What to draw.
        **style: Properties of Matplotlib's lines, which override every curve's look. A colour also reaches the
            theory that belongs to the curve.

    Returns:
        Where the legend and the labels of the vertical lines were put.

    Example:
        >>> from mqlink.plotting import new_axes
        >>> axes = new_axes()
        >>> _ = draw_chart(axes, Chart([Series([0, 1], [0.5, 0.1], Look(), "MQ")], "SNR (dB)", "BLER"))
        >>> axes.get_legend().get_texts()[0].get_text()
        'MQ'
    """
    overrides = _checked_style(chart, style)
    earlier_range = axes.get_ylim() if axes.has_data() else ()
    entries = [entry for entry in _earlier_entries(axes) if entry[1] not in chart.keys]
    earlier_labels = [label for _, label in entries]
    new_label = overrides.pop("label", None)
    for series in chart.series:
        line = _draw(axes, series, _properties(series.look) | _inherited(series, overrides))
        label = series.label
        if new_label is not None and series.kind == "curve":
            label = f"{new_label}{series.note}"
        if series.is_vertical:
            axes.add_artist(LineLabel(axes, line, label, chart.options.math))
        elif label:
            label = _unlike(label, earlier_labels)
            line.set_label(label if chart.options.math else label.replace("$", r"\$"))  # for the caller's own legend
            entries.append((line, label))
    entries += [(Line2D([], [], **_properties(look)), label) for label, look in chart.keys.items()]

    _set_scales(axes, chart, earlier_range)
    label_axes(axes, chart.x_label, chart.y_label, chart.title, chart.options.math)
    return arrange(axes, entries, chart.options.legend, chart.options.math)


def _earlier_entries(axes: Axes) -> list[Entry]:
    """Return the legend's entries so far, without the labels of lines, which are about to be placed anew."""
    legend = axes.get_legend()
    if legend is None:
        return list(zip(*axes.get_legend_handles_labels(), strict=True))
    on_lines = {label.get_text() for label in line_labels(axes)}
    labels = [text.get_text().replace("\n", " ") for text in legend.get_texts()]
    entries = zip(legend.legend_handles, labels, strict=True)
    return [(handle, label) for handle, label in entries if handle is not None and label not in on_lines]


def _unlike(label: str, earlier: Sequence[str]) -> str:
    """Number a label that an earlier result on the same axes has taken."""
    numbered = (f"{label} ({number})" for number in itertools.count(2))
    return next(words for words in itertools.chain([label], numbered) if words not in earlier)


def _inherited(series: Series, overrides: Mapping[str, object]) -> dict[str, object]:
    """Return the part of the caller's style that applies to a series."""
    if series.kind == "curve":
        return dict(overrides)
    if not series.curve:
        return {}
    keys = ["color", "marker"] if series.is_vertical else ["color"]
    return {key: overrides[key] for key in keys if key in overrides}


def _properties(look: Look) -> dict[str, Any]:
    properties: dict[str, Any] = {
        "color": look.colour,
        "linestyle": "-",
        "linewidth": look.width,
        "marker": look.marker,
        "markersize": 0.45 * font_points(),
    }
    if look.dashes:
        properties["linestyle"] = (0, look.dashes)
    if not look.width:
        properties |= {"linestyle": "none", "markersize": 0.6 * font_points()}
    if look.hollow:
        properties |= {"markerfacecolor": "white", "markeredgewidth": 0.7}
    return properties


def _draw(axes: Axes, series: Series, properties: Mapping[str, Any]) -> Line2D:
    if series.y is None:
        return axes.axvline(series.x[0], ymin=FOOT, markevery=[0], zorder=_UNDER_THE_CURVES, **properties)
    (line,) = axes.plot(series.x, series.y, **{"markevery": series.marked, **properties})
    if series.kind != "curve" and series.look.width:  # a marker that stands alone stays on top of the curves
        line.set_zorder(line.get_zorder() - 0.1)
    if len(series.low):
        _draw_intervals(axes, series, line)
    return line


def _draw_intervals(axes: Axes, series: Series, line: Line2D) -> None:
    x, low, high = np.array([series.x, series.low, series.high], float)
    is_known = np.isfinite(low) & np.isfinite(high)
    colour = line.get_color()
    if series.band:
        axes.fill_between(x, low, high, where=is_known.tolist(), color=colour, alpha=BAND_OPACITY, linewidth=0)
    # A band has bars too, since it has no width at a point that stands alone.
    axes.vlines(x[is_known], low[is_known], high[is_known], color=colour, alpha=0.6 if series.band else 1, lw=0.8)
    if not series.band:
        ends = np.concatenate([low[is_known], high[is_known]])
        axes.scatter(np.tile(x[is_known], 2), ends, s=(0.7 * font_points()) ** 2, marker="_", color=colour, lw=0.8)


def _set_scales(axes: Axes, chart: Chart, earlier_range: Sequence[float]) -> None:
    if chart.x_log:
        axes.set_xscale("log")
    if chart.y_log:
        axes.set_yscale("log")
    if chart.x_ticks:
        axes.set_xticks(list(chart.x_ticks))
    if chart.x_range:
        axes.set_xlim(chart.x_range)
    if chart.x_ticks:
        _label_ticks(axes, chart)
    if chart.options.y_range:
        axes.set_ylim(chart.options.y_range)
    elif chart.y_range:  # what the axes showed before stays in view
        ends = [*chart.y_range, *(end for end in earlier_range if end > 0 or not chart.y_log)]
        axes.set_ylim(min(ends), max(ends))


def _label_ticks(axes: Axes, chart: Chart) -> None:
    """Break the ticks' words into lines that fit between two ticks. If one word is too long for that, slant them."""
    left, right = axes.get_xlim()
    nearest = min(np.diff(sorted(chart.x_ticks)), default=right - left)
    letters = int(width_in_points(axes) * nearest / (right - left) / (LETTER_WIDTH * font_points("xtick.labelsize")))
    longest_word = max((len(word) for words in chart.x_ticks.values() for word in words.split()), default=0)
    properties = text_properties("", chart.options.math)
    if longest_word > letters:
        letters = 30
        properties = properties | {"rotation": _TICK_SLANT, "horizontalalignment": "right", "rotation_mode": "anchor"}
    labels = [wrapped(words, max(letters, 1), chart.options.math) for words in chart.x_ticks.values()]
    axes.set_xticklabels(labels, **properties)
