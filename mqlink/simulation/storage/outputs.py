"""The files that a run writes beside its store, so that they can be checked before it starts."""

from pathlib import Path

from mqlink.simulation.figure import FigureOptions

THRESHOLD_TABLE = "thresholds.csv"
THRESHOLD_MANIFEST = "thresholds.json"  # what the figure shows and the table lacks; release 0.2.0 wrote none
THRESHOLD_FORMATS = ("png", "pdf", "tex")


def list_sweep_outputs(directory: Path, figure: FigureOptions) -> list[Path]:
    """Return the paths of a sweep's results, its guides, and its figure in each format."""
    return [directory / "results.csv", directory / "guides.csv", *figure.list_paths(directory / "bler")]


def list_threshold_outputs(directory: Path, figure: FigureOptions) -> list[Path]:
    """Return the paths of a threshold search's table, its manifest, and its figure in each format."""
    figure_paths = figure.list_paths(directory / "thresholds", THRESHOLD_FORMATS)
    return [directory / THRESHOLD_TABLE, directory / THRESHOLD_MANIFEST, *figure_paths]
