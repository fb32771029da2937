"""A sweep's figure: BLER, BER or goodput, with theory beside it."""

import math
from collections.abc import Mapping, Sequence
from copy import replace

import numpy as np
from matplotlib.axes import Axes

from mqlink.plotting.annotations import Annotations, format_annotation, list_annotations
from mqlink.plotting.chart import Chart, Look, Series, looks_for
from mqlink.plotting.estimates import estimate_keys, marking_estimates
from mqlink.plotting.guides import guide_rows, guide_series, is_one_rate
from mqlink.plotting.on_axes import draw_chart
from mqlink.plotting.style import AXIS_LABELS, grow_for_legend, shortened
from mqlink.simulation.report import SNR_AXES, Axis, Guide, Report, Row, excess_power
from mqlink.simulation.storage.merge import guides_on

_QUANTITIES = {"bler": "Block error rate", "ber": "Bit error rate", "goodput": "Goodput (bits per channel use)"}
_BOUND = Look(marker="v", width=0, hollow=True)
_BOUND_WORDS = "No errors (upper bound)"


def sweep_chart(report: Report, x: str | None = None, y: str = "bler", **options: object) -> Chart:
    """Describe the figure of a sweep's results, with the plot options that the sweep was run with.

    Args:
        report: The results, such as those that `mqlink.sweep` returns.
        x: `snr_db` or `ebno_db`; by default the axis that was swept.
        y: `bler`, `ber` or `goodput`.
        **options: Keys of `[plot]`, which override the sweep's own. The sweep's label and range for an axis are
            dropped if that axis shows another quantity here.

    Returns:
        The chart, whose rows are those of `results.csv`.

    Example:
        >>> from mqlink.simulation import Counts
        >>> from mqlink.simulation.report import Result
        >>> point = Result("MQ", -10.0, k=100, rate=0.5, counts=Counts(200, 50, 400), stopped_by="max_blocks")
        >>> sweep_chart(Report([point]), y="goodput").series[0].y.tolist()
        [0.375]
    """
    if y not in _QUANTITIES:
        raise ValueError(f"y = {y!r} is not a quantity to draw. Choose from {', '.join(_QUANTITIES)}.")
    axes: tuple[Axis, ...] = ("snr_db", "ebno_db") if report.axis in SNR_AXES else (report.axis,)
    axis = report.axis if x is None else x
    if axis not in axes:
        raise ValueError(f"x = {x!r} is not an axis of this sweep over {report.axis}. Use {' or '.join(axes)}.")
    rows = report.rows()
    without_rate = [row["curve"] for row in rows if math.isnan(row["rate"])]
    if without_rate and (axis == "ebno_db" or y == "goodput"):
        raise ValueError(
            f"{y} against {axis} needs a rate, and curve {without_rate[0]!r} has none. Give its sweep a rate."
        )

    remembered = report.figure
    if axis != report.axis:
        remembered = remembered.without_axis("x")
    if y != "bler":
        remembered = remembered.without_axis("y")
    figure = remembered.replace(**options)
    annotations = list_annotations(rows, report.idealizations, figure.annotate)
    chart = _chart(rows, axis, y, report.title, guides_on(report, axis), report.looks, report.names, annotations)
    return chart.with_options(figure)


def draw_bler(
    axes: Axes,
    rows: Sequence[Row],
    axis: Axis,
    title: str = "",
    guides: Sequence[Guide] = (),
) -> None:
    """Draw BLER curves with their 95% bands, from plain rows.

    A point without errors shows as its upper bound, and a point that never ran is left out.

    Args:
        axes: Where to draw.
        rows: Rows with the columns of `results.csv`.
        axis: The column on the x axis: `snr_db`, `ebno_db`, `alpha` or `correlation`.
        title: The figure's title.
        guides: Lines of theory, as in a result's attribute `guides`.

    Example:
        >>> from mqlink.plotting import new_axes
        >>> from mqlink.simulation import Counts
        >>> from mqlink.simulation.report import Result
        >>> point = Result("MQ", -10.0, k=100, rate=0.5, counts=Counts(200, 50, 400), stopped_by="max_blocks")
        >>> axes = new_axes()
        >>> draw_bler(axes, [point.row()], "snr_db")
        >>> axes.lines[0].get_xydata().tolist()
        [[-10.0, 0.25]]
    """
    draw_chart(axes, _chart(rows, axis, "bler", title, guides, {}, {}, list_annotations(rows, {}, annotate=True)))
    grow_for_legend(axes)


def distinct_names(curves: Sequence[str], names: Mapping[str, str]) -> dict[str, str]:
    """Return each curve's words in the figure. Curves whose words would be the same keep their labels."""
    wanted = [names.get(curve, curve) for curve in curves]
    return {curve: name if wanted.count(name) == 1 else curve for curve, name in zip(curves, wanted, strict=True)}


def _chart(
    rows: Sequence[Row],
    x: Axis,
    y: str,
    title: str,
    guides: Sequence[Guide],
    given_looks: Mapping[str, Sequence[int]],
    given_names: Mapping[str, str],
    annotations: Annotations,
) -> Chart:
    looks = looks_for((row["curve"] for row in rows), given_looks)
    names = distinct_names(list(looks), given_names)
    excess = excess_power(rows)
    ran = sorted((row for row in rows if row["blocks"]), key=lambda row: row[x])
    series: list[Series] = []
    for curve, look in looks.items():
        phrases = list(annotations[curve])
        if curve in excess:
            phrases.append(f"power {excess[curve]:.3g} × budget")
        name = shortened(names[curve])
        label = name + format_annotation(phrases, name)
        empty = Series((), (), look, label, curve=curve, note=format_annotation(phrases, ""))
        series += _measured([row for row in ran if row["curve"] == curve], x, y, empty)
    keys = estimate_keys(series)
    if any(line.kind == "bound" and len(line.x) for line in series):
        keys[_BOUND_WORDS] = _BOUND

    table: Sequence[Mapping[str, object]] = rows
    if y == "goodput":
        y_range = (0.0, 1.05 * max((row["rate"] for row in rows), default=1))
        table = [{**row, "goodput": row["rate"] * (1 - row["bler"])} for row in rows]
    else:
        lowest = min((value for line in series if line.y is not None for value in line.y if value > 0), default=0.01)
        y_range = (min(10 ** np.floor(np.log10(lowest / 1.5)), 0.1), 1.3)

    drawn_guides = [guide for guide in guides if y == "bler" or "y" not in guide]
    has_several_rates = not is_one_rate([row["rate"] for row in rows if not math.isnan(row["rate"])])
    theory, theory_keys = guide_series(drawn_guides, looks, names, has_several_rates)
    return Chart(
        series + theory,
        AXIS_LABELS[x],
        _QUANTITIES[y],
        title,
        y_log=y != "goodput",
        y_range=y_range,
        keys=keys | theory_keys,
        rows=table,
        guide_rows=guide_rows(drawn_guides, x),
    )


def _measured(rows: Sequence[Row], x: Axis, y: str, empty: Series) -> list[Series]:
    """One curve, the markers of its estimates, and the upper bounds of its points without errors."""
    numbers = [[row[x], row["rate"], row["ber"], row["bler"], row["bler_low"], row["bler_high"]] for row in rows]
    at, rate, ber, bler, low, high = np.reshape(numbers, (-1, 6)).T
    if y == "goodput":
        goodput = replace(empty, x=at, y=rate * (1 - bler), low=rate * (1 - high), high=rate * (1 - low))
        return marking_estimates(goodput, rows)
    # Bit errors come in bursts of unknown size. So BER has no interval, and its only sure bound is that of BLER.
    clean = bler == 0
    bounds = Series(at[clean], high[clean], replace(_BOUND, colour=empty.look.colour), kind="bound", curve=empty.curve)
    ber, bler, low, high = np.where(clean, np.nan, [ber, bler, low, high])
    if y == "ber":
        return [*marking_estimates(replace(empty, x=at, y=ber), rows), bounds]
    return [*marking_estimates(replace(empty, x=at, y=bler, low=low, high=high), rows), bounds]
