"""Output files. Each is replaced whole or not at all, and never if it is an input."""

import csv
import io
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase

from mqlink.options.input_files import require_not_input
from mqlink.plotting.bler import sweep_chart
from mqlink.plotting.chart import Chart
from mqlink.plotting.guides import GUIDE_COLUMNS, guide_rows
from mqlink.plotting.matlab import to_mat
from mqlink.plotting.on_axes import PAPER_FONT, draw_chart
from mqlink.plotting.pgfplots import to_tex
from mqlink.plotting.style import SIZE, grow_for_legend, new_axes
from mqlink.simulation import Report, StoreError
from mqlink.simulation.figure import PAPER_SIZES
from mqlink.simulation.storage.outputs import list_sweep_outputs

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Journals refuse Type 3 fonts. An SVG carries its letters' outlines.
_EMBEDDED: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "pdf.use14corefonts": False, "svg.fonttype": "path"}
_SCREEN_DPI = 160
_PRINT_DPI = 600  # what journals ask of line art
_VECTOR = (".pdf", ".svg", ".svgz", ".eps", ".ps")


def _write(path: Path, data: bytes) -> None:
    require_not_input(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        remedy = "Free some space, close the file if it is open or choose another --out, and run the command again."
        raise StoreError(f"Cannot write {path} ({error.strerror}); any earlier file is unchanged. {remedy}") from None


def write_text(path: Path, text: str) -> None:
    """Write a text file in UTF-8, whole or not at all, and make its folder if need be.

    Args:
        path: The file.
        text: Its contents.

    Raises:
        StoreError: If the file cannot be written. An earlier file of that name is then unchanged.
        ValueError: If mqlink has read the file as a config, a recording or a matrix.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_text(Path(folder, "note.txt"), "λ = 0.99")
        ...     Path(folder, "note.txt").read_text("utf-8")
        'λ = 0.99'
    """
    _write(path, text.encode(errors="backslashreplace"))  # a label may hold a file name that is not UTF-8


def _cell(column: str, value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    # An apostrophe makes a spreadsheet show a label, and not evaluate it.
    return f"'{value}" if column == "curve" and value.lstrip(" ").startswith(FORMULA_STARTS) else value


def write_csv(path: Path, rows: Sequence[Mapping[str, object]], columns: Sequence[str] | None = None) -> None:
    """Write a table as CSV in UTF-8, with an empty cell for NaN.

    Args:
        path: The file.
        rows: The rows, which all have the same keys in the same order.
        columns: The headings; by default the first row's keys. A table without rows needs them.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_csv(Path(folder, "a.csv"), [{"snr_db": -10.0, "bler": math.nan}])
        ...     Path(folder, "a.csv").read_text().splitlines()
        ['snr_db,bler', '-10.0,']
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns or rows[0])
    writer.writerows([_cell(column, value) for column, value in row.items()] for row in rows)
    write_text(path, text.getvalue())


def write_figure(axes: Axes, *paths: Path, dpi: float = _SCREEN_DPI) -> None:
    """Save a Matplotlib figure with its fonts embedded, as journals require.

    Args:
        axes: Any axes of the figure.
        *paths: The files, each in the format of its extension, such as `.png`, `.pdf` or `.svg`.
        dpi: The dots an inch of a format that has pixels.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_figure(new_axes(), Path(folder, "empty.pdf"))
        ...     Path(folder, "empty.pdf").read_bytes()[:4]
        b'%PDF'
    """
    figure: Any = axes.figure
    for path in paths:
        kind = path.suffix.lower().lstrip(".")
        if kind not in figure.canvas.get_supported_filetypes():
            raise ValueError(f"{path} has no known image extension. End it in .png, .pdf or .svg.")
        image = io.BytesIO()
        with mpl.rc_context(_EMBEDDED):
            figure.savefig(image, format=kind, dpi=dpi)
        figure.set_layout_engine(None)  # laid out once, which takes as long as drawing
        _write(path, image.getvalue())


def chart_axes(chart: Chart, size: tuple[float, float] = SIZE) -> Axes:
    """The chart on a figure of its own, which is higher than `size` if the legend stands below the axes."""
    axes = new_axes(size)
    draw_chart(axes, chart)
    legend = axes.get_legend()
    if legend is None or not legend.get_in_layout():
        axes.figure.figure.set_layout_engine(None)  # the layout is final, and another pass would only take time
    grow_for_legend(axes, size[1])
    return axes


def write_chart(chart: Chart, path: Path) -> None:
    """Save a chart in the format of a path's extension.

    Unless the chart's options give a size, a vector format is one column wide, and any other is sized for the screen.

    Args:
        chart: What to draw.
        path: A `.png`, `.pdf`, `.svg`, `.tex` or `.mat` file.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_chart(Chart([], "SNR (dB)", "BLER"), Path(folder, "a.tex"))
        ...     "xlabel={SNR (dB)}" in Path(folder, "a.tex").read_text()
        True
    """
    suffix = path.suffix.lower()
    if suffix == ".tex":
        write_text(path, to_tex(chart))
    elif suffix == ".mat":
        _write(path, to_mat(chart))
    elif suffix[1:] not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path} has no known extension. End it in .png, .pdf, .svg, .tex or .mat.")
    elif suffix in _VECTOR or chart.options.size:
        with matplotlib.style.context(["default", PAPER_FONT]):
            write_figure(chart_axes(chart, chart.options.size or PAPER_SIZES["one-column"]), path, dpi=_PRINT_DPI)
    else:
        write_figure(chart_axes(chart), path)


def write_formats(chart: Chart, stem: Path) -> list[Path]:
    """Save a command's figure in the formats that its options name, or else in the default ones. Return the paths."""
    paths = chart.options.list_paths(stem)
    for path in paths:
        write_chart(chart, path)
    return paths


def guides_beside(figure: Path) -> Path:
    """Return the file in which `export` lists a figure's guides."""
    return figure.with_name(f"{figure.name}.guides.csv")


def export(chart: Chart, path: Path) -> tuple[Path, Path]:
    """Save a chart, and its numbers beside it.

    The rows go to `FILE.csv`, a name that cannot be a run's own `results.csv`. A sweep's lines of theory go to
    `FILE.guides.csv`.

    Args:
        chart: What to draw.
        path: `FILE`, which is a `.png`, `.pdf`, `.svg`, `.tex` or `.mat` file.

    Returns:
        The paths of the figure and of `FILE.csv`.

    Example:
        >>> import tempfile
        >>> chart = Chart([], "SNR (dB)", "BLER", rows=[{"snr_db": -10.0, "bler": 0.25}])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [file.name for file in export(chart, Path(folder, "a.mat"))]
        ['a.mat', 'a.mat.csv']
    """
    table = path.with_name(f"{path.name}.csv")
    require_not_input(path, table, guides_beside(path))
    write_chart(chart, path)
    write_csv(table, chart.rows)
    if chart.guide_rows is not None:
        write_csv(guides_beside(path), chart.guide_rows, GUIDE_COLUMNS)
    return path, table


def write_results(report: Report, folder: Path, **options: object) -> list[Path]:
    """Save a sweep as `mqlink run` does: `results.csv`, `guides.csv`, and the figure as `bler.png` and `bler.pdf`.

    Args:
        report: The results, such as those that `mqlink.sweep` returns.
        folder: The output folder.
        **options: Keys of `[plot]`, which override the sweep's own.

    Returns:
        The files that were written.

    Example:
        >>> import tempfile
        >>> from mqlink.simulation import Counts
        >>> from mqlink.simulation.report import Result
        >>> point = Result("MQ", -10.0, k=100, rate=0.5, counts=Counts(200, 50, 400), stopped_by="max_blocks")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [file.name for file in write_results(Report([point]), Path(folder), formats="mat")]
        ['results.csv', 'guides.csv', 'bler.mat']
    """
    paths = list_sweep_outputs(folder, report.figure.replace(**options))
    require_not_input(*paths)
    results_path, guides_path, *figure_paths = paths
    write_csv(results_path, report.rows())  # first, so that an error in drawing the figure does not cost the numbers
    write_csv(guides_path, guide_rows(report.guides, report.axis), GUIDE_COLUMNS)
    chart = sweep_chart(report, None, "bler", **options)
    for path in figure_paths:
        write_chart(chart, path)
    return paths
