"""What `mqlink inspect` reports of a capture."""

import numpy as np

from mqlink.channels.captures.array_capture import ArrayCapture
from mqlink.channels.captures.capture import Capture
from mqlink.channels.captures.corrections import Corrections
from mqlink.options.text import printable

type SummaryRow = dict[str, float | str]


def summarize_capture(capture: Capture | ArrayCapture) -> list[SummaryRow]:
    """Return the rows of `capture.csv`: one for a pair, and one for each column of an array, against the first."""
    if isinstance(capture, Capture):
        corrections = capture.corrections
        dropped = len(capture.first) - capture.instants
        return [_build_row(capture, capture.correlation, corrections.phase_deg, corrections, dropped)]
    rows = []
    correlations = capture.covariance(capture.parts)[:, 0]
    for name, correlation, corrections in zip(capture.names, correlations, capture.corrections, strict=True):
        phase_deg = 0.0
        if capture.parts == 2:
            correlation, phase_deg = abs(correlation), round(float(np.angle(correlation, deg=True)), 3) + 0.0
        rows.append(
            {"column": name, **_build_row(capture, float(correlation), phase_deg, corrections, capture.dropped)}
        )
    return rows


def _build_row(
    capture: Capture | ArrayCapture, correlation: float, phase_deg: float, corrections: Corrections, dropped: int
) -> SummaryRow:
    return {
        "samples": len(capture) // capture.parts,
        "correlation": correlation,
        "phase_deg": phase_deg,
        "lag": int(corrections.lag) if corrections.lag.is_integer() else corrections.lag,
        "drift": corrections.drift,
        "values": "real" if capture.parts == 1 else "complex",
        "dropped": dropped,
    }


def format_summary(capture: Capture | ArrayCapture) -> str:
    """Return the summary as text: a line for each field of a pair, or a table with a line for each column."""
    rows = summarize_capture(capture)
    if isinstance(capture, Capture):
        fields = {"columns": f"{capture.first.name}, {capture.second.name}", **rows[0]}
        return "\n".join(f"{name:<12} {_format_cell(value)}" for name, value in fields.items())
    table = [list(rows[0]), *([_format_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, cells, widths, strict=True)).rstrip() for cells in table)


def _format_cell(value: float | str) -> str:
    return printable(f"{value:.6g}" if isinstance(value, float) else str(value))
