"""`mqlink plot`."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from mqlink import plotting
from mqlink.api import ThresholdResult
from mqlink.cli.console import wrote
from mqlink.config.reading import parse_value
from mqlink.config.schema import PlotTable
from mqlink.options import within
from mqlink.options.input_files import register_input
from mqlink.plotting.files import guides_beside
from mqlink.simulation import Store, merge_runs
from mqlink.simulation.figure import FigureOptions, require_one_file
from mqlink.simulation.storage.outputs import THRESHOLD_MANIFEST, THRESHOLD_TABLE
from mqlink.simulation.storage.store import FILE_NAME

_QUANTITIES = ("bler", "ber", "goodput", "threshold")


def _holds_only_thresholds(folder: Path) -> bool:
    if not (folder / THRESHOLD_TABLE).is_file():
        return False
    if not (folder / FILE_NAME).is_file():
        return True
    with Store(folder, writing=False) as store:
        return not store.latest_results()


def _plot_options(settings: Sequence[str]) -> dict[str, object]:
    """Read and check the settings of `--set`. Every key is one of `[plot]`, so its prefix may be left out."""
    options: dict[str, object] = {}
    for setting in settings:
        dotted, equals, text = setting.partition("=")
        key = dotted.strip().removeprefix("plot.")
        with within(f"--set {setting}"):
            if not equals:
                raise ValueError("write key=value, such as plot.size=two-column.")
            if "." in key or (key in PlotTable.known_keys() and key not in FigureOptions.known_keys()):
                raise ValueError(
                    "'mqlink plot' changes only how stored results look. Give this setting to the command that "
                    "computed them, which keeps the counts that it already has."
                )
            options[key] = parse_value(text)
            require_one_file(options)
            FigureOptions(**options)  # type: ignore[arg-type]
    return options


def plot_runs(
    folders: list[Path],
    out: Path | None = None,
    x: str | None = None,
    y: str | None = None,
    settings: Sequence[str] = (),
) -> None:
    """Draw the folders' curves, or their thresholds if that is asked for or is all that one of them holds."""
    options = _plot_options(settings)
    for directory, name in itertools.product(folders, (FILE_NAME, THRESHOLD_TABLE, THRESHOLD_MANIFEST)):
        register_input(directory / name)
    if y is None:
        y = "threshold" if any(map(_holds_only_thresholds, folders)) else "bler"
    if y not in _QUANTITIES:
        raise ValueError(f"y = {y!r} is not a quantity to draw. Choose from {', '.join(_QUANTITIES)}.")
    figure = out or Path(f"{y}.png")
    if y != "threshold":
        chart = plotting.sweep_chart(merge_runs(folders), x, y, **options)
        wrote(*plotting.export(chart, figure), guides_beside(figure))
        return
    if x is not None:
        raise ValueError(f"--x {x} is for curves. Thresholds stand against their grid's first key, so remove it.")
    thresholds = ThresholdResult.load(*folders)
    thresholds.figure = thresholds.figure.replace(**options)
    wrote(*plotting.export(thresholds.chart, figure))
