"""`mqlink run` and `mqlink threshold`."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from mqlink.cli.console import in_file, wrote
from mqlink.cli.examples import require_config
from mqlink.config import load
from mqlink.progress import showing_compilation, watching
from mqlink.simulation import Report, Sweep
from mqlink.simulation.running.pools import connect
from mqlink.simulation.searching.threshold import Target


def _require_valid_formulas(job: Sweep) -> None:
    """A mistake in a formula should not wait for the end of a long run."""
    if job.figure.math:
        from mqlink.plotting.chart import require_valid_maths

        title = job.title if job.figure.title is None else job.figure.title
        for text in (title, job.figure.x_label, job.figure.y_label, *job.curves):
            require_valid_maths(text or "")


def _run(job: Sweep, finish: Callable[[Report], None], out: Path, workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise ValueError(f"--workers {workers} counts local threads, and --scheduler runs elsewhere. Give one of them.")

    with contextlib.nullcontext() if scheduler is None else connect(scheduler) as client:
        job.run(finish, out, lambda: watching(job, summary=True), workers=workers, client=client)


@showing_compilation()
def run_config(path: Path, settings: list[str], out: Path, workers: int | None, scheduler: str | None) -> None:
    require_config(path)
    with in_file(path):
        job = load(path, settings).sweep()
        job.figure.require_log_range()
        _require_valid_formulas(job)

    def finish(report: Report) -> None:
        from mqlink.plotting import write_results  # Matplotlib is slow to load, and a config error needs none of it

        if report.results:
            wrote(*write_results(report, out))

    _run(job, finish, out, workers, scheduler)


@showing_compilation()
def find_thresholds(
    path: Path,
    settings: list[str],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    bler: str,
    tolerance: str | None,
) -> None:
    target = Target.of(bler, tolerance)
    require_config(path)
    with in_file(path):
        config = load(path, settings)
        job = config.thresholds(target)
        _require_valid_formulas(job)

    def finish(report: Report) -> None:
        from mqlink.api import ThresholdResult

        groups = {curve.label: curve.group for curve in config.curves}
        wrote(*ThresholdResult.of(job, report, groups).save(out))

    _run(job, finish, out, workers, scheduler)
