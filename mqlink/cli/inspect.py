"""`mqlink inspect`."""

from pathlib import Path

from mqlink import plotting
from mqlink.channels.captures import open_capture, to_choice
from mqlink.channels.captures.summary import format_summary, summarize_capture
from mqlink.cli.console import wrote
from mqlink.options.input_files import require_not_input
from mqlink.options.text import escape_controls
from mqlink.plotting.capture import draw_capture


def inspect_capture(paths: list[Path], columns: tuple[str, str] | None, out: Path) -> None:
    choice = to_choice(columns and [int(entry) if entry.isdecimal() else entry for entry in columns])
    capture = open_capture(paths, choice, terminals=None)
    require_not_input(out / "capture.csv", out / "capture.png")
    print(format_summary(capture))
    plotting.write_csv(out / "capture.csv", summarize_capture(capture))
    figure = draw_capture(capture, escape_controls(" and ".join(path.name for path in paths)))
    plotting.write_figure(figure.axes[0], out / "capture.png")
    wrote(out / "capture.csv", out / "capture.png")
