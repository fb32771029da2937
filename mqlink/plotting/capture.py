"""A capture as it was read, and as it plays."""

from copy import replace

import numpy as np
from matplotlib.figure import Figure

from mqlink.channels.arrays.covariance import mean_correlation
from mqlink.channels.captures import ArrayCapture, Capture
from mqlink.channels.captures.alignment import Tamer
from mqlink.channels.captures.column import columns_of
from mqlink.channels.captures.corrections import Corrections
from mqlink.channels.captures.faults import stretches
from mqlink.channels.captures.search import cross_correlation
from mqlink.options.text import printable
from mqlink.plotting.style import COLOURS

_DOTS = 2000
_LAGS_AROUND = 20
_MAX_LABEL_LENGTH = 12
_MOST_STRETCHES, _SHORTEST_STRETCH = 60, 50


def draw_capture(capture: Capture | ArrayCapture, title: str) -> Figure:
    """Draw the correlation of the columns before and after their alignment, and along the capture."""
    figure = Figure(figsize=(8.4, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    if isinstance(capture, ArrayCapture):
        _draw_array(figure, capture)
    else:
        _draw_pair(figure, capture)
    return figure


def _draw_array(figure: Figure, capture: ArrayCapture) -> None:
    """The correlation matrix before and after, and each column's correlation with the first along the capture."""
    panels = figure.subplot_mosaic([["As read", "As played"], ["time", "time"]])
    indices = range(capture.terminals)
    labels = [printable(name)[-_MAX_LABEL_LENGTH:] for name in capture.names]
    for label, matrix in (("As read", capture.recorded_covariance), ("As played", capture.covariance(capture.parts))):
        assert matrix is not None
        axes = panels[label]
        image = axes.imshow(np.abs(matrix), vmin=0, vmax=1)
        axes.set_title(f"{label}: mean |λ| = {mean_correlation(matrix):.4g}")
        axes.set_xticks(indices, labels, rotation=90, fontsize="small", parse_math=False)
        axes.set_yticks(indices, labels, fontsize="small", parse_math=False)
    figure.colorbar(image, ax=panels["As played"], label="|λ|")

    count = int(np.clip(len(capture.table) // _SHORTEST_STRETCH, 2, _MOST_STRETCHES))
    first, *others = (columns_of(signal)[0] for signal in capture.table.T)
    by_time = panels["time"]
    for column in others:
        middles, correlations, _ = stretches(Capture(first, column), count)
        by_time.plot(middles, np.abs(correlations), linewidth=1)
    by_time.set(xlabel="Sample", ylabel="|λ| with the first column, as played", ylim=(0, 1.05))
    by_time.grid(color="0.9", linewidth=0.7)
    legend = figure.legend(by_time.lines, labels[1:], loc="outside lower center", ncols=6, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_pair(figure: Figure, capture: Capture) -> None:
    """The samples against each other before and after, and the correlation against the lag and along the capture."""
    (before, after), (by_lag, by_time) = figure.subplots(2, 2)
    recorded, reach = replace(capture, corrections=Corrections()), abs(capture.corrections.lag) + _LAGS_AROUND
    for axes, shown, label, colour in ((before, recorded, "As read", 1), (after, capture, "As played", 0)):
        axes.plot(*shown.standardised(0, min(len(shown), _DOTS)), ".", markersize=2, color=COLOURS[colour])
        axes.set_title(f"{label}: λ = {shown.correlation:.4g}")
        axes.set_xlabel(f"Column {capture.first.name} (deviations)", parse_math=False)
        axes.set_ylabel(f"Column {capture.second.name} (deviations)", parse_math=False)
        style = {"label": label, "color": COLOURS[colour], "linestyle": "--" if shown is capture else "-"}
        lags, heights = cross_correlation(*Tamer(shown).head)
        by_lag.plot(lags[np.abs(lags) <= reach], heights[np.abs(lags) <= reach], **style)
        count = int(np.clip(shown.instants // _SHORTEST_STRETCH, 2, _MOST_STRETCHES))
        middles, correlations, _ = stretches(shown, count)
        by_time.plot(middles, correlations.real, **style)
    by_lag.set(xlabel="Lag of the second column (samples)", ylabel="|λ|, with spikes limited", ylim=(0, 1.05))
    by_time.set(xlabel="Sample", ylabel="λ in a short stretch", ylim=(-1.05, 1.05))
    for axes in figure.axes:
        axes.grid(color="0.9", linewidth=0.7)
    figure.legend(handles=by_lag.lines, loc="outside lower center", ncols=2, frameon=False)
