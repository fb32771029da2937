"""A chart as a standalone LaTeX document.

The chart is first drawn by Matplotlib on axes of the same size, to find the ranges and the places of its words.
"""

import math

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mqlink.plotting.arranging import Arrangement, line_labels, nearest_corner
from mqlink.plotting.chart import Chart, Look, Numbers, Series
from mqlink.plotting.on_axes import BAND_OPACITY, PAPER_FONT, draw_chart
from mqlink.plotting.style import FOOT, FORMULAS, GREY
from mqlink.plotting.tex_text import escaped, with_maths
from mqlink.simulation.figure import PAPER_SIZES

# Inches around the axes.
_LEFT = 0.6
_RIGHT = 0.12
_ABOVE_AND_BELOW = 0.55
_MARKS = {
    "": "mark=none",
    "o": "mark=*",
    "s": "mark=square*",
    "D": "mark=diamond*",
    "^": "mark=triangle*",
    "v": "mark=triangle*",
    "P": "mark=+",
    "X": "mark=x",
    "x": "mark=otimes",
    "*": "mark=star",
}
_CORNERS = {
    "upper left": "north west",
    "upper right": "north east",
    "lower left": "south west",
    "lower right": "south east",
}
_DOCUMENT = r"""\documentclass[border={0pt 1pt}]{standalone}
\usepackage[T1]{fontenc}
\usepackage{lmodern}
\usepackage{amsmath, amssymb}
\usepackage{pgfplots}
\pgfplotsset{compat=1.16}
\begin{document}
\begin{tikzpicture}[font=\footnotesize, trim left=-%gin, trim right=%gin]
\begin{axis}[
  %s,
]
%s
\end{axis}
\end{tikzpicture}
\end{document}
"""


def to_tex(chart: Chart) -> str:
    """Return the document, which is one column wide unless the chart's options give a size."""
    width, height = chart.options.size or PAPER_SIZES["one-column"]
    with matplotlib.style.context(["default", PAPER_FONT]):
        axes = Figure(figsize=(width - _LEFT - _RIGHT, height - _ABOVE_AND_BELOW)).add_axes((0, 0, 1, 1))
        arrangement = draw_chart(axes, chart)
        options = _axis_options(chart, axes) + _legend_options(axes, arrangement)

    # Whatever comes later is drawn on top, and a label's white ground must not hide a curve.
    verticals = [series for series in chart.series if series.is_vertical]
    series_of = dict(zip(line_labels(axes), verticals, strict=True))
    lines = [_vertical(series, chart, axes) for series in verticals]
    inches = _inches(axes)
    for label, box in arrangement.labels:
        across, up = np.array([box.left + box.right, box.bottom + box.top]) / 2 / 72 / inches
        style = rf"rotate=90, fill=white, inner sep=0.6pt, font=\scriptsize, {_colour('text', series_of[label].look)}"
        lines.append(rf"\node[{style}] at (rel axis cs:{across:.4f},{up:.4f}) {{{_text(label.get_text(), chart)}}};")
    for series in chart.series:
        if not series.is_vertical:
            lines += _plots(series)

    legend = axes.get_legend()
    if legend is not None:
        looks = [look for _, look in chart.legend()]
        looks += [Look(GREY, series_of[label].look.dashes, width=0.9) for label in arrangement.unplaced]
        for look, text in zip(looks, legend.get_texts(), strict=True):
            lines += [rf"\addlegendimage{{{_style(look)}}}", rf"\addlegendentry{{{_text(text.get_text(), chart)}}}"]
    return _DOCUMENT % (_LEFT, width - _LEFT, ",\n  ".join(options), "\n".join(lines))


def _inches(axes: Axes) -> np.ndarray:
    """Return the width and the height of the axes."""
    return np.array([axes.bbox.width, axes.bbox.height]) / axes.figure.dpi


def _text(text: str, chart: Chart) -> str:
    translate = with_maths if chart.options.math or text in FORMULAS else escaped
    return r"\\{}".join(translate(line) for line in text.split("\n"))


def _axis_options(chart: Chart, axes: Axes) -> list[str]:
    width, height = _inches(axes)
    options = [
        f"scale only axis, width={width:g}in, height={height:g}in",
        "grid=both, major grid style={black!15}, minor grid style={black!6}",
        "unbounded coords=jump, scaled ticks=false, clip marker paths=true",
        f"title={{{_text(axes.get_title(), chart)}}}, title style={{align=center, yshift=-1ex}}",
        "xmin={:.12g}, xmax={:.12g}".format(*axes.get_xlim()),
        "ymin={:.12g}, ymax={:.12g}".format(*axes.get_ylim()),
    ]
    for axis, label, is_log in (("x", chart.x_label, chart.x_log), ("y", chart.y_label, chart.y_log)):
        scale = f"{axis}mode=log"
        if not is_log:
            scale = f"{axis}ticklabel style={{/pgf/number format/fixed, /pgf/number format/precision=5}}"
        options.append(f"{axis}label={{{_text(label, chart)}}}, {axis}label style={{align=center}}, {scale}")
    if chart.x_ticks:
        ticks = axes.get_xticklabels()
        words = ",".join(f"{{{_text(tick.get_text(), chart)}}}" for tick in ticks)
        options.append(f"xtick={{{','.join(f'{x:.12g}' for x in chart.x_ticks)}}}, xticklabels={{{words}}}")
        style = "align=center"
        if ticks[0].get_rotation():
            style = f"align=right, rotate={ticks[0].get_rotation():g}, anchor=north east, inner sep=1pt"
        options.append(f"xticklabel style={{{style}}}")
    return options


def _legend_options(axes: Axes, arrangement: Arrangement) -> list[str]:
    legend = axes.get_legend()
    if legend is None:
        return []
    if arrangement.legend is None:
        place = "at={(xticklabel cs:0.5)}, xshift=-0.24in, yshift=-4mm, anchor=north, draw=none, fill=none"
    else:
        width, height = 72 * _inches(axes)
        corner, (across, up) = nearest_corner(arrangement.legend, width, height)
        place = f"at={{({across:.4f},{up:.4f})}}, anchor={_CORNERS[corner]}, draw=black!25"
    rows = math.ceil(len(legend.get_texts()) / arrangement.columns)
    return [
        f"transpose legend, legend columns={rows}, legend cell align=left",  # it fills each column in turn
        f"legend style={{{place}}}",
        r"legend style={font=\scriptsize, inner sep=1.5pt, nodes={inner xsep=2pt, inner ysep=0.8pt}}",
        "legend style={cells={align=left}, /tikz/every even column/.append style={column sep=0.4em}}",
    ]


def _colour(key: str, look: Look) -> str:
    red, green, blue = bytes.fromhex(look.colour.removeprefix("#"))
    return f"{key}={{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _style(look: Look) -> str:
    options = [_colour("color", look), _MARKS[look.marker]]
    options.append(f"line width={0.8 * look.width:.3g}pt" if look.width else "only marks")
    if look.dashes:
        strokes = (f"{'off' if i % 2 else 'on'} {length * look.width:.3g}pt" for i, length in enumerate(look.dashes))
        options.append(f"dash pattern={' '.join(strokes)}")
    if look.marker:
        details = ", fill=white" * look.hollow + ", rotate=180" * (look.marker == "v")
        options.append(f"mark size={1.5 if look.marker in 'os' else 2.2}pt, mark options={{solid, semithick{details}}}")
    if look.marker_every > 1:
        options.append(f"mark repeat={look.marker_every}")
    return ", ".join(options)


def _plot(style: str, x: Numbers, y: Numbers) -> str:
    points = " ".join(f"({a:.12g},{b:.12g})" for a, b in zip(x, y, strict=True))
    return rf"\addplot[forget plot, {style}] coordinates {{{points}}};"


def _vertical(series: Series, chart: Chart, axes: Axes) -> str:
    low, high = axes.get_ylim()
    foot = low * (high / low) ** FOOT if chart.y_log else low + (high - low) * FOOT
    return _plot(f"{_style(series.look)}, mark indices={{1}}", [series.x[0]] * 2, [foot, high])


def _bands(series: Series) -> list[str]:
    """One polygon for each run of points whose intervals are known."""
    x, low, high = np.array([series.x, series.low, series.high], float)
    known = np.flatnonzero(np.isfinite(low) & np.isfinite(high))
    style = f"draw=none, {_colour('fill', series.look)}, fill opacity={BAND_OPACITY}"
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    return [_plot(style, [*x[run], *x[run][::-1]], [*low[run], *high[run][::-1]]) for run in runs if len(run) > 1]


def _marked_points(series: Series) -> str:
    """The option that takes the marker off some points. pgfplots numbers only the points that it draws, from 1."""
    if not series.unmarked:
        return ""
    drawn = np.flatnonzero(np.isfinite(np.array(series.y, float)))
    numbers = [str(number) for number, place in enumerate(drawn, start=1) if place in series.marked]
    if not numbers:
        return ", mark=none"
    return f", mark indices={{{','.join(numbers)}}}"


def _plots(series: Series) -> list[str]:
    y = np.array(series.y, float)
    lines = []
    if np.isfinite(y).any():
        lines.append(_plot(_style(series.look) + _marked_points(series), series.x, y))
    if not np.isfinite(series.low).any():
        return lines
    bar_style = _style(Look(series.look.colour, width=0.6))
    if series.band:
        lines = _bands(series) + lines
    else:
        bar_style += ", mark=-, mark size=2.5pt"
    ends = np.column_stack([series.low, series.high, np.full(len(series.x), np.nan)])
    return [*lines, _plot(bar_style, np.repeat(series.x, 3), ends.ravel())]
