"""Rates against SNR, gain or correlation."""

from collections.abc import Mapping
from copy import replace

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from mqlink.plotting.chart import Chart, Look, Series
from mqlink.plotting.on_axes import draw_chart
from mqlink.plotting.style import AXIS_LABELS, COLOURS, MARKERS, RATE_LABELS, grow_for_legend, shortened

_MARKERS_A_LINE = 12
_DASHED = (3.7, 1.6)
_DOTTED = (1, 1.65)
_DASH_DOTTED = (6.4, 1.6, 1, 1.6)
# A rate looks the same in every figure, and those that often coincide differ in their dashes.
_LOOKS = {
    "cutset": Look("#000000"),
    "capacity": Look("#999999"),
    "cf": Look(COLOURS[2], _DASHED),
    "cf_burst": Look(COLOURS[2], _DOTTED),
    "lattice": Look(COLOURS[3], (8, 2)),
    "lattice_burst": Look(COLOURS[5], (1, 1)),
    "unquantized": Look("#404040", _DASHED),
    "df": Look(COLOURS[4], _DASH_DOTTED),
    "direct": Look("#808080", _DOTTED),
    "mq": Look(COLOURS[0]),
    "mq_sign": Look(COLOURS[5], _DASHED),
    "mq_soft": Look(COLOURS[6], _DASH_DOTTED),
    "mq_trellis": Look(COLOURS[7], (5, 1, 1, 1, 1, 1)),
    "mq_df": Look(COLOURS[1], _DASHED),
    "mq_cf": Look(COLOURS[3], (2, 2)),
    "designed": Look(COLOURS[1], marker="o"),
    "bpsk": Look(COLOURS[0]),
    "bpsk_uncorrected": Look(COLOURS[1], _DOTTED),
    "crossover": Look(COLOURS[7], _DOTTED),
}


def rates_chart(
    x: ArrayLike,
    rates: Mapping[str, ArrayLike],
    axis: str,
    title: str = "",
    schemes: Mapping[str, ArrayLike] | None = None,
) -> Chart:
    """Describe the figure that `draw_rates` draws, whose arguments these are."""
    order = np.argsort(x)
    places = np.asarray(x, float)[order]
    lines = [(RATE_LABELS[name], values, _LOOKS[name]) for name, values in rates.items()]
    for index, (label, values) in enumerate((schemes or {}).items()):
        look = Look(
            COLOURS[(index + 1) % len(COLOURS)],
            marker=MARKERS[index % len(MARKERS)],
            width=0.7,  # so that a named rate under it still shows
            hollow=True,
            marker_every=max(len(order) // _MARKERS_A_LINE, 1),
        )
        lines.append((shortened(label), values, look))

    series = []
    highest = 0.0
    for label, values, look in lines:
        y = np.asarray(values, float)[order]
        defined = y[np.isfinite(y)]
        if len(defined) == 1:
            look = replace(look, marker=look.marker or "o", marker_every=1)
        if len(defined):
            series.append(Series(places, y, look, label, curve=label))
            highest = max(highest, defined.max())
    margin = 0.01 * np.ptp(places)
    return Chart(
        series,
        AXIS_LABELS[axis],
        "Rate (bits per channel use)",
        title,
        x_range=(places[0] - margin, places[-1] + margin) if margin else None,
        y_range=(0.0, 1.05 * highest or 1.0),
    )


def draw_rates(
    axes: Axes,
    x: ArrayLike,
    rates: Mapping[str, ArrayLike],
    axis: str,
    title: str = "",
    *,
    schemes: Mapping[str, ArrayLike] | None = None,
) -> None:
    """Draw a line for each rate that is defined somewhere. A lone value gets a marker.

    Args:
        axes: Where to draw.
        x: The values of the x axis, `[points]`.
        rates: Rates of `mqlink.theory` by their names, each `[points]`, in bits a channel use.
        axis: What `x` is: `snr_db`, `alpha` or `correlation`.
        title: The figure's title.
        schemes: The rates of particular links by their labels, each `[points]`. They have hollow markers.

    Example:
        >>> from mqlink import plotting, theory
        >>> snr_db = [-20, -10, 0]
        >>> axes = plotting.new_axes()
        >>> draw_rates(axes, snr_db, {"cf": theory.rate("cf", snr_db, alpha=-1.0, correlation=0.99)}, "snr_db")
        >>> axes.get_legend().get_texts()[0].get_text()
        'Gaussian CF'
    """
    draw_chart(axes, rates_chart(x, rates, axis, title, schemes))
    grow_for_legend(axes)
