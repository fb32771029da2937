"""The markers that tell an estimate by splitting from a count."""

from collections.abc import Mapping, Sequence
from copy import replace

import numpy as np

from mqlink.plotting.chart import Look, Series

# For each value of the column `settled`: the kind of its series, the legend's words, and the marker.
_ESTIMATES = {
    "yes": ("splitting", "Estimate by splitting", Look(marker="o", width=0, hollow=True)),
    "no": ("unsettled", "Unsettled estimate", Look(marker="x", width=0)),
}


def marking_estimates(curve: Series, rows: Sequence[Mapping[str, object]]) -> list[Series]:
    """Return the curve without its own marker at the estimated points, and a series for each kind of estimate.

    Args:
        curve: A measured curve.
        rows: The row of each of its points.
    """
    markers = []
    unmarked: list[int] = []
    for settled, (kind, _, look) in _ESTIMATES.items():
        places = [place for place, row in enumerate(rows) if row.get("settled") == settled]
        if places:
            x = np.asarray(curve.x)[places]
            y = np.asarray(curve.y)[places]
            markers.append(Series(x, y, replace(look, colour=curve.look.colour), kind=kind, curve=curve.curve))
            unmarked += places
    return [replace(curve, unmarked=sorted(unmarked)), *markers]


def estimate_keys(series: Sequence[Series]) -> dict[str, Look]:
    """Return the legend's entries for the kinds of estimate among these series."""
    kinds = {line.kind for line in series}
    return {words: look for kind, words, look in _ESTIMATES.values() if kind in kinds}
