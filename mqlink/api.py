"""`mqlink.sweep`, `threshold` and `replay`, which join simulation and plotting for Python users."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mqlink import plotting
from mqlink.config import load
from mqlink.config.link_names import link_names
from mqlink.options import Options, suggestion
from mqlink.options.axis import require_few
from mqlink.options.input_files import require_not_input
from mqlink.options.values import Count, Number, Positive
from mqlink.plotting.annotations import list_annotations
from mqlink.plotting.stored_thresholds import StoredThresholds, read_thresholds, write_words
from mqlink.plotting.thresholds import threshold_chart
from mqlink.progress import showing_compilation, watching
from mqlink.simulation import Interrupted, Overlays, Report, SNRSweep, Source, StopRule, Sweep, merge_runs, source_for
from mqlink.simulation.figure import FigureOptions, require_one_file
from mqlink.simulation.idealizations import list_idealizations
from mqlink.simulation.limits.guides import threshold_guides
from mqlink.simulation.running.settings import Decibels
from mqlink.simulation.searching.rare_threshold import threshold_search
from mqlink.simulation.searching.threshold import Target, ThresholdRow
from mqlink.simulation.storage.outputs import list_threshold_outputs
from mqlink.simulation.storage.replay import failed_blocks

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

Folder = str | os.PathLike[str]


def _options_and_style(keywords: Mapping[str, object], ax: Axes | None) -> tuple[dict[str, object], dict[str, object]]:
    """Split the keywords of `plot` into the keys of `[plot]` and the properties of Matplotlib's lines."""
    options = {key: value for key, value in keywords.items() if key in FigureOptions.known_keys()}
    style = {key: value for key, value in keywords.items() if key not in options}
    require_one_file(options)
    if ax is not None and "size" in options:
        raise ValueError(f"size = {options['size']!r} is for a new figure, and your axes keep their size. Remove it.")
    return options, style


class SweepResult(Report):
    """The curves that `sweep` has measured, with methods to tabulate, draw and save them.

    Args:
        results: The points of all curves.
        axis: The column that was swept: `snr_db`, `ebno_db`, `alpha` or `correlation`.
        title: The figure's title.
        guides: The lines of theory to draw beside the curves, on that axis.
        grid: For each curve of a grid, its value of each of the grid's keys.
        looks: For each such curve, the numbers of its colour, line style and marker.
        names: The legend's words for each curve whose label is made of a config's keys.
        figure: The plot options that the sweep was run with.
        idealizations: For each curve that has any, the assumptions that its legend entry shows, such as perfect CSI.

    Example:
        >>> import mqlink
        >>> result = sweep(mqlink.RelayLink(alpha=-1.0, correlation=1.0), snr_db=[-30], max_blocks=100)
        >>> [(row["curve"], row["bler"]) for row in result.rows()]
        [('MQ, hard, uncoded', 0.0)]
    """

    @classmethod
    def load(cls, *folders: Folder) -> SweepResult:
        """Read stored runs, and overlay and add them up as `mqlink plot` does.

        Args:
            *folders: Output folders of `sweep` or of `mqlink run`.
        """
        return cls(**vars(merge_runs([Path(folder) for folder in folders])))

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each point, with the columns of `results.csv`."""
        return pd.DataFrame(self.rows())

    def plot(
        self, ax: Axes | None = None, *, x: str | None = None, y: str = "bler", **style: object
    ) -> Figure | SubFigure:
        """Draw the curves with Matplotlib, and return the figure.

        Args:
            ax: The axes to draw on; by default those of a new pyplot figure.
            x: `snr_db` or `ebno_db`; by default the axis that was swept.
            y: `bler`, `ber` or `goodput`.
            **style: Keys of `[plot]`, such as `y_range` or `legend`, and properties of Matplotlib's lines for every
                curve, such as `color`, `linestyle` or `label`.
        """
        options, style = _options_and_style(style, ax)
        return plotting.plot_chart(ax, plotting.sweep_chart(self, x, y, **options), **style)

    def export(self, path: Folder, *, x: str | None = None, y: str = "bler", **options: object) -> None:
        """Write the figure, its points and its lines of theory, as `mqlink plot` does.

        Args:
            path: `FILE`, which is a `.png`, `.pdf`, `.svg`, `.tex` or `.mat` file. The numbers go to `FILE.csv` and
                `FILE.guides.csv`.
            x: `snr_db` or `ebno_db`; by default the axis that was swept.
            y: `bler`, `ber` or `goodput`.
            **options: Keys of `[plot]`, such as `size="two-column"`.
        """
        require_one_file(options)
        plotting.export(plotting.sweep_chart(self, x, y, **options), Path(path))

    def save(self, folder: Folder, **options: object) -> None:
        """Write `results.csv`, `guides.csv`, `bler.png` and `bler.pdf`.

        Args:
            folder: Where to write them.
            **options: Keys of `[plot]`, such as `size="two-column"` or `formats=["svg"]`.
        """
        plotting.write_results(self, Path(folder), **options)

    def __repr__(self) -> str:
        columns = ["curve", self.axis, "blocks", "block_errors", "bler", "stopped_by"]
        if any(result.estimate for result in self.results):
            columns += ["method", "settled"]
        return str(self.to_dataframe()[columns].to_string(index=False))


@dataclass
class ThresholdResult:
    """The thresholds that `threshold` has found, with methods to tabulate, draw and save them.

    Args:
        results: One row for each curve.
        title: The figure's title.
        grid: For each curve of a grid, its value of each of the grid's keys.
        groups: For each curve of a grid, the line that it belongs to in the figure.
        over_budget: The curves whose `power_ratio` is above 1 by more than sampling explains.
        names: The figure's words for each curve whose label is made of a config's keys.
        figure: The plot options that the search was run with.
        idealizations: For each curve, the assumptions that the figure shows, such as perfect CSI.

    Example:
        >>> import mqlink
        >>> link = mqlink.RelayLink(alpha=-1.0, correlation=0.9, scheme=mqlink.schemes.Direct())
        >>> threshold({"No relay": link}, bler=0.1, tolerance=0.5).to_dataframe()[["curve", "bler"]]
              curve  bler
        0  No relay   0.1
    """

    results: list[ThresholdRow]
    title: str = ""
    grid: dict[str, dict[str, object]] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    over_budget: list[str] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    figure: FigureOptions = field(default_factory=FigureOptions)
    idealizations: dict[str, list[str]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(vars(StoredThresholds()), **state)  # an older pickle lacks the later fields

    @classmethod
    def of(cls, job: Sweep, report: Report, groups: dict[str, str]) -> ThresholdResult:
        """Collect the thresholds of a sweep that has run, each with the theory that the sweep asks for."""
        guides: dict[str, dict[str, float]] = {}
        for search in job.thresholds:
            if search.probes:  # after Ctrl-C, a search that has not begun is not worth a wait
                guides[search.curve] = threshold_guides(
                    search.curve,
                    search.source,
                    search.target.bler,
                    job.overlays.limits,
                    job.overlays.normal_approximation,
                    job.overlays.finite_length,
                )
        labels = dict.fromkeys(label for curve_guides in guides.values() for label in curve_guides)
        has_estimates = any("settled" in search.row() for search in job.thresholds)
        rows = []
        for search in job.thresholds:
            row = search.row()
            if has_estimates:  # all rows need the same columns
                row.setdefault("settled", "")
            curve_guides = guides.get(search.curve, {})
            theory_columns = {f"{label}_db": round(curve_guides.get(label, math.nan), 4) for label in labels}
            rows.append(report.with_grid(cast(ThresholdRow, {**row, **theory_columns})))
        over_budget = [search.curve for search in job.thresholds if search.exceeds_power]
        idealizations = {search.curve: list_idealizations(search.source) for search in job.thresholds}
        return cls(rows, job.title, job.grid, groups, over_budget, job.names, job.figure, idealizations)

    @classmethod
    def load(cls, *folders: Folder) -> ThresholdResult:
        """Stored thresholds, overlaid as `mqlink plot` does.

        Args:
            *folders: Output folders of `threshold`, for one BLER. If they have grids, those share their first key.
        """
        return cls(**vars(read_thresholds([Path(folder) for folder in folders])))

    def rows(self) -> list[ThresholdRow]:
        """The rows of `thresholds.csv`."""
        return self.results

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each curve, with the columns of `thresholds.csv`."""
        return pd.DataFrame(self.results)

    @property
    def chart(self) -> plotting.Chart:
        """The figure as plain data."""
        return self._chart({})

    def _chart(self, options: Mapping[str, object]) -> plotting.Chart:
        figure = self.figure.replace(**options)
        annotations = list_annotations(self.results, self.idealizations, figure.annotate)
        return threshold_chart(
            self.results, self.grid, self.groups, self.title, self.over_budget, self.names, annotations
        ).with_options(figure)

    def plot(self, ax: Axes | None = None, **style: object) -> Figure | SubFigure:
        """Draw the thresholds with Matplotlib, and return the figure.

        Args:
            ax: The axes to draw on; by default those of a new pyplot figure.
            **style: Keys of `[plot]`, such as `y_range` or `legend`, and properties of Matplotlib's lines for every
                curve, such as `color`, `linestyle` or `label`.
        """
        options, style = _options_and_style(style, ax)
        return plotting.plot_chart(ax, self._chart(options), **style)

    def export(self, path: Folder, **options: object) -> None:
        """Write the figure and its numbers, as `mqlink plot` does.

        Args:
            path: `FILE`, which is a `.png`, `.pdf`, `.svg`, `.tex` or `.mat` file. The numbers go to `FILE.csv`.
            **options: Keys of `[plot]`, such as `size="two-column"`.
        """
        require_one_file(options)
        plotting.export(self._chart(options), Path(path))

    def save(self, folder: Folder, **options: object) -> list[Path]:
        """Write `thresholds.csv` and `.json`, which `load` reads, and the figure as `.png`, `.pdf` and `.tex`.

        Args:
            folder: Where to write them.
            **options: Keys of `[plot]`, such as `size="two-column"` or `formats=["svg"]`.

        Returns:
            The table's file and the figure's files.
        """
        table, manifest, *figure_paths = list_threshold_outputs(Path(folder), self.figure.replace(**options))
        require_not_input(table, manifest, *figure_paths)
        plotting.write_csv(table, self.results)
        write_words(Path(folder), StoredThresholds(**vars(self)))
        chart = self._chart(options)
        for path in figure_paths:
            plotting.write_chart(chart, path)
        return [table, *figure_paths]

    def __repr__(self) -> str:
        return str(self.to_dataframe().to_string(index=False))


class _Arguments(Options):
    workers: Count | None = None
    rate: Positive | None = None
    most: Count = 1
    snr_db: Number = 0.0


class _Curve(NamedTuple):
    label: str
    model: object
    seed: int


def _curves(link: object, seed: int | None) -> list[_Curve]:
    """Read the argument `link`, which is one model, or a dict or list of them. Without `seed`, each uses its own."""
    if isinstance(link, Mapping):
        models = link
    else:
        unlabelled = link if isinstance(link, list | tuple) else [link]
        models = dict(zip(link_names(unlabelled), unlabelled, strict=True))
    if not models:
        raise ValueError("There is no link to sweep. Give at least one.")
    curves = []
    for label, model in models.items():
        curve_seed = seed
        if curve_seed is None:
            curve_seed = getattr(model, "seed", None) or 0
        curves.append(_Curve(str(label), model, curve_seed))
    return curves


def _given(**arguments: object) -> dict[str, Any]:
    """Leave out the arguments that are None, whose defaults depend on the method."""
    return {name: value for name, value in arguments.items() if value is not None}


def _run[R: (SweepResult, ThresholdResult)](
    job: Sweep,
    make_result: Callable[[Report], R],
    out: Folder | None,
    workers: int | None,
    client: Client | None,
    progress: bool,
) -> R:
    """Run a sweep and save its result. After Ctrl-C, the exception carries the result."""
    if workers is not None and client is not None:
        raise ValueError(f"workers = {workers} counts local threads, and client runs elsewhere. Give one of them.")
    folder = None
    if out is not None:
        folder = Path(out)
    watch = None
    compilation: contextlib.AbstractContextManager[object] = contextlib.nullcontext()
    if progress:
        watch = functools.partial(watching, job)
        compilation = showing_compilation(stderr=True)
    results: list[R] = []

    def finish(report: Report) -> None:
        result = make_result(report)
        results.append(result)
        if folder is not None and result.results:
            result.save(folder)

    try:
        with compilation:
            job.run(finish, folder, watch, workers=workers, client=client)
    except Interrupted as interrupted:
        interrupted.result = results[0]
        raise
    return results[0]


def sweep(
    link: object,
    snr_db: ArrayLike | None = None,
    *,
    ebno_db: ArrayLike | None = None,
    target_errors: int = 100,
    max_blocks: int | None = None,
    min_bler: float | None = None,
    method: str = "counting",
    accuracy: float | None = None,
    seed: int | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    client: Client | None = None,
    rate: float | None = None,
    title: str = "",
    limits: str | Sequence[str] = (),
    normal_approximation: bool = False,
    finite_length: str | Sequence[str] = (),
    progress: bool = True,
) -> SweepResult:
    """Measure BLER against SNR.

    Args:
        link: A link, a Keras model from `[bits, snr_db]` to bits, or any object with
            `sample(batch_size, snr_db)`. A dict of them gives a curve for each label. A link that stands alone or in
            a list is labelled with its `name` if you gave it one, and otherwise with its scheme and its code.
        snr_db: The SNRs, or `"auto"` to find the waterfall and follow it down to `min_bler`.
        ebno_db: Eb/N0 values, in their place.
        target_errors: A point stops after the batch in which it reaches this many block errors.
        max_blocks: A point stops at this many blocks, if it has not stopped before. It is 100,000 by default, and 50
            million under splitting.
        min_bler: Points at a higher SNR than one below this BLER are skipped.
        method: "counting", or "splitting", which estimates the BLERs below 3e-5 and counts the rest.
        accuracy: Under splitting, a point stops once its 95% interval lies within this factor of its estimate. It is
            1.5 by default.
        seed: By default the link's own, or 0. The counts depend on nothing else.
        out: A folder for the store, CSV and figure. The same call then resumes.
        workers: Threads; by default, one for each core.
        client: A `distributed.Client` to run on instead.
        rate: Bits a channel use of a model that has no attribute `rate`.
        title: The figure's title.
        limits: Rates of `mqlink.theory` to mark at the SNR where they reach the link's rate.
        normal_approximation: Whether to add `normal` to `finite_length`.
        finite_length: Any of `normal`, `rcu` and `converse`. The figure shows each of these estimates and bounds of the
            best BLER at the link's length.
        progress: Whether a terminal or a notebook shows the counts and the time left.

    Returns:
        The counts at each point, with methods to tabulate and draw them.

    Raises:
        KeyboardInterrupt: After Ctrl-C, with what was done in its attribute `result`. The same call goes on.

    Example:
        >>> import mqlink
        >>> link = mqlink.RelayLink(alpha=-1.0, correlation=1.0, seed=1)
        >>> sweep(link, snr_db=[-30], max_blocks=100).to_dataframe()[["blocks", "block_errors"]]
           blocks  block_errors
        0     100             0
    """
    checked = _Arguments(workers=workers, rate=rate)
    curves = _curves(link, seed)
    points = []
    searches = []
    for curve in curves:
        rule = SNRSweep(
            snr_db=cast(Decibels, snr_db),  # the options convert and check whatever the user gave
            ebno_db=cast(Decibels, ebno_db),
            target_errors=target_errors,
            min_bler=min_bler,
            seed=curve.seed,
            **_given(max_blocks=max_blocks, method=method, accuracy=accuracy),
        )
        decibels = (0.0,) if rule.automatic else rule.decibels
        require_few(len(curves) * len(decibels))
        source = source_for(curve.model, checked.rate, decibels[0])
        points += rule.points(curve.label, source)
        searches += rule.searches(curve.label, source)
    overlays = Overlays(**_given(limits=limits, normal_approximation=normal_approximation, finite_length=finite_length))
    job = Sweep(points, rule.unit, title, overlays, searches)
    return _run(job, lambda report: SweepResult(**vars(report)), out, checked.workers, client, progress)


def threshold(
    link: object,
    bler: float = 1e-2,
    tolerance: float | None = None,
    *,
    max_blocks: int | None = None,
    method: str = "counting",
    seed: int | None = None,
    out: Folder | None = None,
    workers: int | None = None,
    client: Client | None = None,
    rate: float | None = None,
    title: str = "",
    limits: str | Sequence[str] = (),
    normal_approximation: bool = False,
    finite_length: str | Sequence[str] = (),
    progress: bool = True,
) -> ThresholdResult:
    """Find the SNR at which each link reaches a BLER, with a 95% interval of ± `tolerance` dB.

    A search that falls short of that, or whose curve never crosses, says so in a warning and has NaN for what it does
    not know.

    Args:
        link: A link, or a dict or a list of links, as in `sweep`.
        bler: The block error rate (BLER) to reach.
        tolerance: Half the width of the 95% interval, in dB. It is 0.05 by default, and 0.2 for a search by splitting.
        max_blocks: The scale of a search's budget, which is 30 times this many blocks, or 10 times by splitting.
        method: "counting", or "splitting", which reaches a `bler` below 3e-5 by estimates, and counts a higher one.
        seed: By default the link's own, or 0. The counts depend on nothing else.
        out: A folder for the store, CSV and figure. The same call then resumes.
        workers: Threads; by default, one for each core.
        client: A `distributed.Client` to run on instead.
        rate: Bits a channel use of a model that has no attribute `rate`.
        title: The figure's title.
        limits: Rates of `mqlink.theory`. Each adds the SNR at which it reaches the link's rate, as a line in the figure
            and as a column such as `cutset_db`.
        normal_approximation: Whether to add `normal` to `finite_length`.
        finite_length: Any of `normal`, `rcu` and `converse`. Each adds the SNR at which that estimate or bound of the
            best BLER at the link's length reaches `bler`.
        progress: Whether a terminal or a notebook shows the counts and the time left.

    Returns:
        A row for each link, with its threshold in `snr_db`.

    Example:
        >>> import mqlink
        >>> link = mqlink.RelayLink(alpha=-1.0, correlation=0.9, scheme=mqlink.schemes.Direct(), seed=1)
        >>> (row,) = threshold(link, bler=0.1, tolerance=0.1).rows()
        >>> row["snr_db_low"] < 11.39 < row["snr_db_high"]  # where 1024 uncoded bits fail so often
        True
    """
    checked = _Arguments(workers=workers, rate=rate)
    target = Target.of(bler, tolerance)
    searches = []
    for curve in _curves(link, seed):
        source = source_for(curve.model, checked.rate, 0.0)
        rule = StopRule(seed=curve.seed, **_given(max_blocks=max_blocks, method=method))
        searches.append(threshold_search(curve.label, source, rule, target))
    overlays = Overlays(**_given(limits=limits, normal_approximation=normal_approximation, finite_length=finite_length))
    job = Sweep([], "snr_db", title, overlays, searches)
    return _run(job, lambda report: ThresholdResult.of(job, report, {}), out, checked.workers, client, progress)


def replay(
    link: object, snr_db: float, out: Folder, *, curve: str | None = None, most: int = 100
) -> dict[str, np.ndarray]:
    """The signals of the failed blocks of a stored point, each with one row a block.

    Args:
        link: What was swept, or the path of the config that was run.
        snr_db: The point's SNR, as in `results.csv`.
        out: The run's folder.
        curve: The curve's label, if a config has several.
        most: How many blocks to return at most.

    Returns:
        `bits`, `decoded`, and each block's `seed` and number `block`; and whichever the link has of `codeword`, `x`,
        `noise` and `observations` (`[blocks, terminals, uses]`), the relay's `v` or `v1`, `v2`, ..., and `llr`. At a
        point that was estimated by splitting, the blocks are those of one population, and have no number.

    Example:
        >>> import tempfile
        >>> import mqlink
        >>> link = mqlink.RelayLink(alpha=-1.0, correlation=0.9, seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = sweep(link, snr_db=[-10], max_blocks=10, out=folder)
        ...     failed = replay(link, -10, folder, most=3)
        >>> (failed["bits"] != failed["decoded"]).any(axis=1).tolist()
        [True, True, True]
    """
    checked = _Arguments(most=most, snr_db=snr_db)
    if isinstance(link, str | os.PathLike):
        source = _source_in_config(link, curve)
    else:
        source = source_for(link, None, checked.snr_db)
    return failed_blocks(source, checked.snr_db, Path(out), checked.most)


def _source_in_config(path: str | os.PathLike[str], label: str | None) -> Source:
    """Return the link of a config's curve. A config with one curve needs no label."""
    curves = {curve.label: curve for curve in load(Path(path)).curves}
    if label is None and len(curves) == 1:
        (label,) = curves
    if label not in curves:
        raise ValueError(f"curve = {label!r} is not a curve of {path}. {suggestion(label, curves)}")
    curve = curves[label]
    if len(curve.sources) > 1:
        raise ValueError(f"{path} sweeps {curve.sweep.axis}, so it has many links. Pass the one that you mean.")
    return curve.sources[0]
