"""The alignment of three or more columns: each is aligned as a pair with an earlier column."""

from collections.abc import Sequence
from copy import replace

import numpy as np

from mqlink.channels.captures import faults
from mqlink.channels.captures.alignment import aligned
from mqlink.channels.captures.array_capture import ArrayCapture
from mqlink.channels.captures.capture import Capture
from mqlink.channels.captures.column import FEWEST_SAMPLES, Column, joined, spans
from mqlink.channels.captures.corrections import Corrections
from mqlink.channels.captures.evidence import significant

_MAX_REFERENCES = 3
_SUFFICIENT_CORRELATION = 0.8  # with a reference, at which no other is tried


def align_array(columns: Sequence[Column], skip: int) -> ArrayCapture:
    """Undo each column's lag and frequency offset against the first. The phases stay, as part of the covariance."""
    corrections = [Corrections(skip)]
    notes: list[str] = []
    for index, column in enumerate(columns[1:], start=1):
        reference, pair, worth = _find_reference(columns[:index], column, skip)
        notes += [f"{doubt} (column {column.name})" for doubt in faults.doubts(pair, worth, from_file=False)]
        lag = round(corrections[reference].lag + pair.corrections.lag, 3)
        drift = corrections[reference].drift + pair.corrections.drift
        unaligned = replace(pair.corrections, dc=(), lag=0.0, drift=0.0)
        candidate = replace(pair.corrections, lag=lag, drift=drift)
        # With several interferers, a shift that suits one pair can lower the correlation with all the others.
        is_better = bool(lag or drift) and significant(
            _compute_multiple_correlation(columns, [*corrections, candidate]),
            _compute_multiple_correlation(columns, [*corrections, unaligned]),
            worth * len(pair),
            trials=1,
        )
        corrections.append(candidate if is_better else unaligned)
        subject = f"has a column ({column.name})"
        if is_better and lag:
            notes.append(f"{subject} {abs(lag):g} samples {'late' if lag > 0 else 'early'}; this lag is undone")
        if is_better and drift:
            notes.append(f"{subject} off in frequency by {drift:.4g} cycles a sample; this drift is undone")
    recorded = ArrayCapture.of(columns, skip, min(len(columns[0]), skip + faults.WINDOW))
    table = _read_aligned(columns, corrections, len(columns[0]))
    return ArrayCapture(
        table,
        tuple(notes),
        names=tuple(column.name for column in columns),
        corrections=tuple(corrections),
        recorded_covariance=recorded.covariance(recorded.parts),
        dropped=len(columns[0]) - len(table),
    )


def _find_reference(earlier: Sequence[Column], column: Column, skip: int) -> tuple[int, Capture, float]:
    """Return the index of the earlier column that correlates best, and what `aligned` gives for that pair.

    The first column is tried first, and then the nearest ones.
    """
    candidates = []
    for index in [0, *range(len(earlier) - 1, 0, -1)][:_MAX_REFERENCES]:
        pair, worth = aligned(Capture(earlier[index], column, Corrections(skip)))
        candidates.append((index, pair, worth))
        if abs(pair.correlation) > _SUFFICIENT_CORRELATION:
            break
    return max(candidates, key=lambda candidate: abs(candidate[1].correlation))


def _read_aligned(columns: Sequence[Column], corrections: Sequence[Corrections], max_count: int) -> np.ndarray:
    """Return at most `max_count` corrected samples that all columns have, `[instants, len(corrections)]`."""
    ranges = [correction.kept(len(columns[0])) for correction in corrections]
    start, stop = max(kept.start for kept in ranges), min(kept.stop for kept in ranges)
    if stop - start < FEWEST_SAMPLES:
        raise ValueError(f"after their lags are undone, its columns share under {FEWEST_SAMPLES} samples. Record more")
    table = np.empty((min(stop - start, max_count), len(corrections)), complex if len(columns[0].parts) == 2 else float)
    for index, (correction, kept) in enumerate(zip(corrections, ranges, strict=True)):
        without_phase, offset = replace(correction, phase_deg=0.0), start - kept.start
        for begin, end in spans(0, len(table)):
            _, parts = without_phase.read(columns[0], columns[index], offset + begin, offset + end)
            table[begin:end, index] = joined(parts)
    return table


def _compute_multiple_correlation(columns: Sequence[Column], corrections: Sequence[Corrections]) -> float:
    """Return the correlation of the last corrected column with its best linear prediction from the earlier ones."""
    signals = _read_aligned(columns, corrections, faults.WINDOW // 8).T
    centre, scale = faults.usual_level(signals)
    signals = (signals - centre) / scale
    signals = signals - signals.mean(axis=1, keepdims=True)
    prediction = np.linalg.lstsq(signals[:-1].T, signals[-1])[0] @ signals[:-1]
    return float(np.linalg.norm(prediction) / (np.linalg.norm(signals[-1]) or 1.0))
