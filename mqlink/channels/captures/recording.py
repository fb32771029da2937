"""From what a user gives as `recording` to a checked and corrected `Capture`."""

import functools
import os
import warnings
from collections.abc import Sequence
from copy import replace
from pathlib import Path
from typing import Any

import numpy as np

from mqlink.channels.captures import faults, timing, validation
from mqlink.channels.captures.array_capture import MOST_SAMPLES, PACKED_KEY, ArrayCapture
from mqlink.channels.captures.capture import Capture
from mqlink.channels.captures.column import Column, columns_of, columns_of_field
from mqlink.channels.captures.columns import Choice, choose
from mqlink.channels.captures.corrections import Corrections
from mqlink.channels.captures.files import Stamp, read_columns, stamps_of
from mqlink.options.base import Note, OptionError
from mqlink.options.values import PACKED

_MAX_ARRAY_COLUMNS = 64
_MOST_BYTES_COPIED = 128 * 10**6  # a smaller file may be overwritten while its capture is in use


def open_capture(value: Any, choice: Choice | None = None, terminals: int | None = 2) -> Capture | ArrayCapture:
    """The capture in a file, a list of files or an array, with a `Note` for each finding.

    A capture that is already open, or that mqlink saved, plays as it did before. A file with a column for each of three
    or more `terminals` needs no choice. If `terminals` is None, all its columns of noise are taken.
    """
    if isinstance(value, Capture | ArrayCapture | dict) or (isinstance(value, str) and value.startswith(PACKED)):
        if choice:
            raise OptionError("", ": its columns are already chosen. Give its file again, or no recording_columns.")
        if isinstance(value, Capture | ArrayCapture):
            return value
        if isinstance(value, dict) and PACKED_KEY in value:
            return ArrayCapture.unpacked(value)
        return Capture.unpacked(value)
    entries = value if isinstance(value, list | tuple) and value else [value]
    try:
        if all(isinstance(entry, str | os.PathLike) for entry in entries):
            paths = tuple(map(Path, entries))
            capture = _from_files(paths, stamps_of(paths), choice, terminals)
        else:
            capture = _examined(_columns_in_memory(value), choice, "", (), terminals)
    except ValueError as error:
        raise OptionError("", f": {error}") from None
    for note in capture.notes:
        warnings.warn(note, Note, stacklevel=1)
    return capture


def _columns_in_memory(value: Any) -> list[Column]:
    if hasattr(value, "columns") and hasattr(value, "items"):  # a pandas frame, whose header counts as a file's does
        fields = [(str(name), np.asarray(series)) for name, series in value.infer_objects().items()]
        return [column for name, array in fields for column in columns_of_field(array, name)]
    return columns_of(np.asarray(value))


@functools.lru_cache(maxsize=4)
def _from_files(
    paths: tuple[Path, ...], stamps: tuple[Stamp, ...], choice: Choice | None, terminals: int | None
) -> Capture | ArrayCapture:
    """All the curves and points of a config share one capture."""
    mapped = stamps if sum(stamp.size for stamp in stamps) > _MOST_BYTES_COPIED else ()
    return _examined(read_columns(paths), choice, " and ".join(map(str, paths)), mapped, terminals)


def _examined(
    columns: Sequence[Column], choice: Choice | None, source: str, mapped: tuple[Stamp, ...], terminals: int | None
) -> Capture | ArrayCapture:
    from mqlink.channels.captures.array_alignment import align_array  # SciPy's optimizer is slow to load

    try:
        chosen = choose(columns, choice, terminals)
        timing.require_equal_sample_rates(chosen)
        synchronized, timing_notes = timing.cut_to_common_segment(chosen)
        prepared, skip, notes = _prepare_columns(synchronized, is_mapped=bool(mapped))
        capture: Capture | ArrayCapture
        if len(prepared) > 2:
            capture = align_array(prepared, skip)
            correlations = capture.covariance(capture.parts)
        else:
            capture = _align_pair(Capture(prepared[0], prepared[1], Corrections(skip), (), mapped), bool(source))
            correlations = np.array([[1, capture.correlation], [capture.correlation, 1]])
        validation.require_independent_columns(correlations, [column.name for column in prepared])
        validation.require_plausible_lengths(correlations, synchronized)
    except ValueError as error:
        raise ValueError(f"{source}{': ' * bool(source)}{error}{'.' * (not str(error).endswith('?'))}") from None
    subject = f"The recording {source}".strip()
    return capture.with_notes([f"{subject} {finding}." for finding in (*timing_notes, *notes, *capture.notes)])


def _prepare_columns(columns: Sequence[Column], is_mapped: bool) -> tuple[list[Column], int, list[str]]:
    """Cut the columns to a common length, and check each by itself.

    Returns:
        The columns, the number of samples to skip at their start, and the notes.
    """
    notes = list(dict.fromkeys(note for column in columns for note in column.notes))
    shortest, *_, longest = sorted(map(len, columns))
    if len(columns) > _MAX_ARRAY_COLUMNS or (len(columns) > 2 and shortest * len(columns) > MOST_SAMPLES):
        raise ValueError(
            f"it has {len(columns)} columns of {shortest:,} samples, and the limit for more than two is "
            f"{_MAX_ARRAY_COLUMNS} columns and {MOST_SAMPLES:,} samples in all. Shorten it, or choose fewer columns"
        )
    columns = [column.cut(0, shortest) if is_mapped else column.cut(0, shortest).copy() for column in columns]
    limits = [faults.limits_of(column) for column in columns]
    skip = max(faults.start_up(Capture(columns[0], other)) for other in columns[1:])
    for column, column_limits in zip(columns, limits, strict=True):
        validation.require_integer_type(column)
        validation.require_no_glitch(column, column_limits, skip)
        notes += faults.clipping(column.cut(skip))
    if shortest < longest:
        notes.append(f"has columns of {shortest:,} and {longest:,} samples; the longer one's end is dropped")
    if skip:
        notes.append(f"starts with a spike, far above all that follows; its first {skip:,} sample(s) are dropped")
    return columns, skip, notes


def _align_pair(recorded: Capture, is_from_file: bool) -> Capture:
    from mqlink.channels.captures.alignment import aligned  # SciPy's optimizer is slow to load

    capture, worth = aligned(recorded)
    notes = [*capture.notes, *faults.spikes(capture), *faults.doubts(capture, worth, is_from_file)]
    capture.release()
    return capture.with_notes(notes)


def read_recording(path: Path) -> np.ndarray:
    """A file's corrected samples, as `real_samples`."""
    return open_capture(path).recording


def _as_given(recording: np.ndarray) -> Capture:
    if recording.ndim != 2 or recording.shape[1] != 2:
        raise ValueError(f"expected numbers of shape [samples, 2], received {recording.dtype} {recording.shape}")
    first, second = (replace(columns_of(recording[:, index])[0], name=str(index)) for index in range(2))
    for column in (first, second):
        faults.limits_of(column)
    return Capture(first, second)


def real_samples(recording: np.ndarray) -> np.ndarray:
    """Float64 `[samples, 2]`, in which a complex sample has become two real ones. Nothing is corrected."""
    return _as_given(recording).recording


def standardised(recording: np.ndarray) -> np.ndarray:
    """The columns at zero mean and unit variance, `[2, samples]`. Nothing is corrected."""
    return _as_given(recording).samples
