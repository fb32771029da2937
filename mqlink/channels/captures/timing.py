"""The timing that files declare: sample rates, and the sample indices of their contiguous segments."""

import bisect
import itertools
from collections.abc import Iterator, Sequence

from mqlink.channels.captures.column import FEWEST_SAMPLES, Column


def require_equal_sample_rates(columns: Sequence[Column]) -> None:
    """Raise ValueError if the declared rates differ by more than one sample over the length of the recording."""
    declared = [(column, column.sample_rate) for column in columns if column.sample_rate]
    for (first, first_rate), (second, second_rate) in itertools.pairwise(declared):
        if abs(first_rate / second_rate - 1) * min(len(first), len(second)) > 1:
            raise ValueError(
                f"column {first.name} has a sample rate of {first_rate:,.10g} and column {second.name} of "
                f"{second_rate:,.10g}; they must be equal. Resample one of them"
            )


def cut_to_common_segment(columns: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """Return the longest interval in which no column has dropped samples, and a note if samples were removed.

    Segments are not concatenated, because a lag or a frequency offset would be discontinuous where they join.
    Columns whose gaps coincide, such as the channels of one recording, are already aligned and stay whole.
    """
    if not any(column.segments for column in columns):
        return list(columns), []
    # A column that declares no index starts with the earliest column that does.
    default_segments = ((0, min(column.segments[0][1] for column in columns if column.segments)),)
    if len({column.segments or default_segments for column in columns}) == 1:
        return list(columns), []
    intervals = [_list_intervals(column.segments or default_segments, len(column)) for column in columns]
    # Each entry has the global start and stop, and each column's offset from a global index to its own.
    common: list[tuple[int, int, tuple[int, ...]]]
    common = [(start, stop, (offset,)) for start, stop, offset in intervals[0]]
    for column_intervals in intervals[1:]:
        common = list(_intersect_intervals(common, column_intervals))
    start, stop, offsets = max(common, key=lambda interval: interval[1] - interval[0], default=(0, 0, ()))
    if stop - start < FEWEST_SAMPLES:
        first_indices = ", ".join(f"{interval[0][0]:,}" for interval in intervals)
        raise ValueError(
            f"according to core:global_index, its recordings (which start at {first_indices}) have {stop - start} "
            f"consecutive samples in common, and {FEWEST_SAMPLES} are needed. Give simultaneous recordings, or remove "
            "core:global_index if their counters are unrelated"
        )
    note = (
        f"has dropped samples or a late start according to core:global_index; only the {stop - start:,} samples from "
        f"global index {start:,} play, the longest interval that all columns cover"
    )
    return [column.cut(start + offset, stop + offset) for column, offset in zip(columns, offsets, strict=True)], [note]


def _list_intervals(segments: Sequence[tuple[int, int]], length: int) -> list[tuple[int, int, int]]:
    """Return each segment's global start and stop, and the offset from a global index to the column's index."""
    stops = [*(min(start, length) for start, _ in segments[1:]), length]
    return [(index, index + stop - start, start - index) for (start, index), stop in zip(segments, stops, strict=True)]


def _intersect_intervals(
    common: Sequence[tuple[int, int, tuple[int, ...]]], intervals: Sequence[tuple[int, int, int]]
) -> Iterator[tuple[int, int, tuple[int, ...]]]:
    """Yield the intersections of two sorted lists of disjoint intervals, each with the offsets of both."""
    stops = [stop for _, stop, _ in intervals]
    for start, stop, offsets in common:
        for index in range(bisect.bisect_right(stops, start), len(intervals)):
            other_start, other_stop, offset = intervals[index]
            if other_start >= stop:
                break
            yield max(start, other_start), min(stop, other_stop), (*offsets, offset)
