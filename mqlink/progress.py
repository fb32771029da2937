"""The live table of a run and the line that shows compiling, in a terminal or a notebook. A log file gets neither."""

import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from mqlink.kernels.runtime import compiling
from mqlink.options.text import printable
from mqlink.simulation import Overlays, Point, Report, Sweep
from mqlink.simulation.report import Axis, Row
from mqlink.simulation.searching.threshold import Threshold

_REFRESH_SECONDS = 0.5
_ROWS_IN_A_NOTEBOOK = 20
_ALL_ROWS = 10**9
_NARROWEST_SUMMARY = 80  # letters; in fewer, Rich would cut numbers off
_ANY_WIDTH = 10_000

_Draw = Callable[[Table], None]


def _empty_table(*headings: str) -> Table:
    """Make a table whose first column is the curve's label."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True, caption_justify="left")
    table.add_column("curve", overflow="fold")
    for heading in headings:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _bler_cell(row: Row) -> str:
    if not row["blocks"]:
        return ""
    if row["method"] == "splitting":
        mark = "~" if row["settled"] == "yes" else "?"
        return f"{mark}{row['bler']:.2e}"
    if not row["block_errors"]:
        return f"<{row['bler_high']:.1e}"
    return f"{row['bler']:.2e}"


def _speed_cell(point: Point) -> str:
    work = point.work
    if not work.seconds:
        return ""
    return f"{work.blocks * point.source.k / work.seconds / 1e6:.3g}"


def _state_cell(point: Point, unfinished: str) -> str:
    if point.is_splitting:
        return unfinished or "(splitting)"
    return point.stopped_by or unfinished


def _decibel_cell(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.3f}"


def _remarks(rows: Sequence[Row]) -> str:
    """Say what a reader must know before comparing the rows."""
    remarks = ""
    rates = [row["rate"] for row in rows if not math.isnan(row["rate"])]
    if rates and max(rates) > 1.1 * min(rates):
        remarks += f"The curves' rates differ, from {min(rates):.3g} to {max(rates):.3g} bits a use. "
    if any(row["method"] == "splitting" for row in rows):
        remarks += "~ marks an estimate by splitting, and ? an unsettled one. "
    return remarks


def _points_table(points: Sequence[Point], axis: Axis, unfinished: str) -> Table:
    table = _empty_table(axis, "blocks", "errors", "BLER", "Mb/s", "stopped by")
    rows = Report.of(points).rows()
    for point, row in zip(points, rows, strict=True):
        table.add_row(
            Text(printable(point.curve)),
            f"{row[axis]:.6g}",
            f"{point.work.blocks:,}",
            "" if point.estimate else f"{row['block_errors']:,}",
            _bler_cell(row),
            _speed_cell(point),
            _state_cell(point, unfinished),
        )
    table.caption = _remarks(rows)
    return table


def _thresholds_table(searches: Sequence[Threshold]) -> Table:
    table = _empty_table("snr_db", "from", "to", "limit", "blocks")
    for search in searches:
        row = search.row()
        table.add_row(
            Text(printable(row["curve"])),
            _decibel_cell(row["snr_db"]),
            _decibel_cell(row["snr_db_low"]),
            _decibel_cell(row["snr_db_high"]),
            _decibel_cell(row["limit_db"]),
            f"{row['blocks']:,}",
        )
    return table


def _visible_rows(is_done: list[bool], room: int) -> slice:
    """Choose as many rows as there is room for, from just above the first that is not done."""
    first_open = 0
    if not all(is_done):
        first_open = is_done.index(False)
    start = max(0, min(first_open - 2, len(is_done) - room))
    return slice(start, start + room)


def _table(job: Sweep, room: int, unfinished: str = "") -> Table:
    """Tabulate at most `room` thresholds or points. A point that has not stopped is marked as `unfinished`."""
    thresholds = job.thresholds
    if thresholds:
        visible = _visible_rows([search.done for search in thresholds], room)
        return _thresholds_table(thresholds[visible])
    points = job.shown
    visible = _visible_rows([bool(point.stopped_by) and not point.is_splitting for point in points], room)
    return _points_table(points[visible], job.axis, unfinished)


def _print_summary(job: Sweep, console: Console) -> None:
    """Print the whole table. A terminal that is wide enough folds long labels, and elsewhere a row is one line."""
    if not console.is_terminal or console.width < _NARROWEST_SUMMARY:
        console = Console(highlight=False, width=_ANY_WIDTH)
    console.print(_table(job, _ALL_ROWS, "interrupted"))


def _time_left(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "Time left: not yet known"
    minutes, whole_seconds = divmod(math.floor(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"Time left: up to about {hours}:{minutes:02}:{whole_seconds:02}"


@contextlib.contextmanager
def _in_notebook(console: Console) -> Iterator[_Draw]:
    """Yield a function that redraws one output of a notebook's cell. Rich's own live display would need ipywidgets."""
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    is_shown = False

    def draw(table: Table) -> None:
        nonlocal is_shown
        text = "".join(segment.text for segment in console.render(table))
        if is_shown:
            handle.update({"text/plain": text}, raw=True)
        else:
            handle.display({"text/plain": text}, raw=True)
        is_shown = True

    yield draw  # after Ctrl-C the table stays
    if is_shown:
        handle.update({"text/plain": ""}, raw=True)


class _CompilingLine:
    """Stands on the terminal's last line for as long as a kernel is being compiled. Numba compiles one at a time."""

    is_shown = False  # the live table waits meanwhile

    def __init__(self, console: Console) -> None:
        self._file = sys.stdout if console.is_jupyter else console.file
        self._width = console.width - 1
        self._unfinished = 0
        self._finished = 0

    def started(self, module: str) -> None:
        self._unfinished += 1
        self._write(f"Compiling for this CPU, only once: {self._finished} kernels done, now {module}")

    def ended(self) -> None:
        self._unfinished = max(self._unfinished - 1, 0)
        self._finished += 1
        if self._unfinished == 0:
            self._write("")

    def _write(self, text: str) -> None:
        _CompilingLine.is_shown = bool(text)
        self._file.write(f"\r{text:{self._width}.{self._width}}\r")
        self._file.flush()


@contextlib.contextmanager
def showing_compilation(stderr: bool = False) -> Iterator[None]:
    """Show a line of progress whenever kernels are compiled, which takes some seconds in a first run.

    Args:
        stderr: Whether the line goes to the standard error, and not to the standard output.
    """
    console = Console(stderr=stderr)
    if not (console.is_terminal or console.is_jupyter):
        yield
        return
    line = _CompilingLine(console)
    with compiling.listening(line.started, line.ended):
        yield


@contextlib.contextmanager
def watching(job: Sweep, summary: bool = False) -> Iterator[Callable[[], None]]:
    """Show a sweep's live table, and yield a function that redraws it.

    Args:
        job: The sweep.
        summary: Whether the whole table is printed at the end, even to a log file.
    """
    console = Console(highlight=False, stderr=not summary)
    drawn_at = time.monotonic()
    with contextlib.ExitStack() as stack:
        if summary:
            stack.callback(_print_summary, job, console)
        draw: _Draw | None = None
        if console.is_jupyter:
            draw = stack.enter_context(_in_notebook(console))
        elif console.is_terminal:
            live = stack.enter_context(Live(console=console, auto_refresh=False, transient=True))
            draw = functools.partial(live.update, refresh=True)

        def refresh() -> None:
            nonlocal drawn_at
            if draw is None or _CompilingLine.is_shown or time.monotonic() - drawn_at <= _REFRESH_SECONDS:
                return
            room = _ROWS_IN_A_NOTEBOOK
            if console.is_terminal:
                room = max(console.height - 5, 1)  # the headings and the caption take the rest
            table = _table(job, room)
            table.caption = f"{table.caption or ''}{_time_left(job.seconds_left())}"
            draw(table)
            drawn_at = time.monotonic()

        yield refresh


def live_table(points: Sequence[Point], axis: Axis) -> contextlib.AbstractContextManager[Callable[[], None]]:
    """Do what `watching` does, with a summary, for points that belong to no sweep."""
    return watching(Sweep(points, axis, "", Overlays()), summary=True)
