"""Merges the runs of several folders into one report."""

import contextlib
import copy
import heapq
import itertools
import math
import operator
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mqlink.options import Note
from mqlink.simulation.counts import Counts
from mqlink.simulation.figure import FigureOptions, common_options
from mqlink.simulation.report import SNR_AXES, Axis, Guide, Report, Result
from mqlink.simulation.storage import migration
from mqlink.simulation.storage.store import Store


def _total(stores: Sequence[Store], key: str) -> Counts:
    """Add up a point's batches in all stores.

    A batch is known by its seed and its number. It counts once, at its largest size, however many stores hold it.
    """
    seed_and_number = operator.itemgetter(0)
    batches = heapq.merge(*(store.every_batch(key) for store in stores), key=seed_and_number)
    total = Counts()
    for _, copies in itertools.groupby(batches, key=seed_and_number):
        total += max((counts for _, counts in copies), key=operator.attrgetter("blocks"))
    return total


def _standing(result: Result) -> tuple[bool, int]:
    """Rank the estimates of one point by their work, and not by their intervals: a low estimate may be a tight one."""
    if result.estimate is None:
        return False, 0
    return result.estimate.is_settled, result.estimate.blocks


def _behave_alike(first: Store, second: Store, link: str) -> bool:
    """Whether a link's code computed the same in two stores, at every SNR where both ran it."""
    others = second.signatures(link)
    for snr_db, signature in first.signatures(link).items():
        other = others.get(snr_db)
        if signature is not None and other is not None and not signature.matches(other):
            return False
    return True


def _group_of(store: Store, stores: Sequence[Store], link: str) -> list[Store]:
    """Return the stores whose counts of a link add to this store's. In the rest, its code computed something else."""
    groups: list[list[Store]] = []
    for candidate in stores:
        for group in groups:
            if all(_behave_alike(candidate, member, link) for member in group):
                group.append(candidate)
                break
        else:
            groups.append([candidate])
    return next(group for group in groups if store in group)


def _latest_run(store: Store) -> Report:
    if not store.latest_results() and store.path.with_name("thresholds.csv").is_file():
        raise ValueError(
            f"{store.path.parent} holds thresholds and no curves. Draw them with 'mqlink plot --y threshold' or "
            "mqlink.ThresholdResult.load, or simulate the curves with 'mqlink run'."
        )
    manifest = store.manifest()
    migration.installed.review_manifest(manifest, store)
    return Report.from_manifest(manifest)


def guides_on(report: Report, axis: str) -> list[Guide]:
    """Return the report's guides on an axis. Each moves between SNR and Eb/N0 as far as the rows that it describes."""
    if axis == report.axis:
        return report.guides
    rows = report.rows()
    moved: list[Guide] = []
    for guide in report.guides:
        if guide["curve"] is None:
            described = [row for row in rows if math.isclose(row["rate"], guide.get("rate", 0), rel_tol=1e-6)]
        else:
            described = [row for row in rows if row["curve"] == guide["curve"]]
        shifts = [row["snr_db"] - row["ebno_db"] for row in described]
        if axis != "snr_db":
            shifts = [-shift for shift in shifts]
        if shifts and np.ptp(shifts) < 1e-4:
            moved.append({**guide, "x": np.add(guide["x"], shifts[0]).tolist()})
        else:
            reason = f"its curves do not give it one place on {axis}. Plot them apart, or against {report.axis}"
            warnings.warn(f"The figure leaves out {guide['label']!r}: {reason}.", Note, stacklevel=1)
    return moved


def _is_same_guide(first: Guide, second: Guide) -> bool:
    """A curve has one guide of each kind. Guides that belong to no curve may also differ in their rate or place."""
    if first["label"] != second["label"] or first["curve"] != second["curve"]:
        return False
    if first["curve"] is not None:
        return True
    return abs(first["x"] - second["x"]) < 1e-6 and first.get("rate") == second.get("rate")


def _common_axis(reports: Sequence[Report]) -> Axis:
    axes = {report.axis for report in reports}
    if axes == set(SNR_AXES):
        return "snr_db"
    if len(axes) > 1:
        raise ValueError(f"These runs sweep different axes ({', '.join(sorted(axes))}). Plot them apart.")
    return reports[0].axis


def _common_title(reports: Sequence[Report]) -> str:
    titles = {report.title for report in reports}
    if len(titles) == 1:
        return titles.pop()
    return ""


def _common_figure(reports: Sequence[Report], axis: Axis) -> FigureOptions:
    all_options = [report.figure if report.axis == axis else report.figure.without_axis("x") for report in reports]
    return common_options(all_options)


class _Merger:
    """Builds the merged report, one run at a time.

    Attributes:
        report: The runs that have been added so far.
    """

    def __init__(self, stores: Sequence[Store], axis: Axis, title: str) -> None:
        self.report = Report([], axis, title)
        self._stores = stores
        self._labels: dict[tuple[str, Path], str] = {}  # each merged curve's label, by the curve's identifiers
        # The place of each merged result, by its label, its key and whether it is an estimate.
        self._places: dict[tuple[str, str, bool], int] = {}

    def add_run(self, folder: Path, store: Store, run: Report) -> None:
        """Add the curves and the guides of a folder's latest run."""
        new_labels: dict[str | None, str] = {}
        for curve in dict.fromkeys(result.curve for result in run.results):
            new_labels[curve] = self._add_curve(folder, store, run, curve)
        for guide in guides_on(run, self.report.axis):
            relabelled: Guide = {**guide, "curve": new_labels.get(guide["curve"])}
            if "first" in guide:
                relabelled["first"] = new_labels.get(guide["first"], guide["first"])
            if not any(_is_same_guide(relabelled, known) for known in self.report.guides):
                self.report.guides.append(relabelled)

    def _add_curve(self, folder: Path, store: Store, run: Report, curve: str) -> str:
        """Add one curve's results, and return its label in the merged report."""
        results = [result for result in run.results if result.curve == curve]
        links = {result.link for result in results}
        groups = {link: _group_of(store, self._stores, link) for link in links}
        identifiers = [self._identifier(result, groups[result.link]) for result in results]

        known_labels = [self._labels[identifier] for identifier in identifiers if identifier in self._labels]
        label = next(iter(known_labels), None)
        if label is None:
            label = self._start_curve(folder, run, curve)
        if curve in run.idealizations:
            self.report.idealizations[label] = run.idealizations[curve]
        self._labels.update(dict.fromkeys(identifiers, label))

        for result in results:
            counts = _total(groups[result.link], result.key)
            self._add_result(copy.replace(result, curve=label, counts=counts))
        return label

    def _add_result(self, result: Result) -> None:
        """Add a point's count or its estimate, which stay apart. Of two estimates, keep the better founded."""
        results = self.report.results
        if result.estimate is not None:
            result = copy.replace(result, estimate=result.estimate.checked_against(result.counts))
        place = self._places.setdefault((result.curve, result.key, result.estimate is not None), len(results))
        if place == len(results):
            results.append(result)
        elif _standing(result) > _standing(results[place]):
            results[place] = result

    def _identifier(self, result: Result, group: Sequence[Store]) -> tuple[str, Path]:
        """Two curves are one if they share a link. Where each point has a link of its own, they must share a point."""
        if self.report.axis in SNR_AXES:
            return result.link, group[0].path
        return result.key, group[0].path

    def _start_curve(self, folder: Path, run: Report, curve: str) -> str:
        """Choose the label of a curve that no earlier run had, and keep its place in a grid."""
        label = curve
        if curve in self._labels.values():
            label = f"{curve} ({folder})"
        if curve in run.names:
            name = run.names[curve]
            is_taken = name in self.report.names.values()
            self.report.names[label] = f"{name} ({folder})" if is_taken else name
        if curve in run.grid:
            self.report.grid[label] = run.grid[curve]
        if curve in run.looks and run.looks[curve] not in self.report.looks.values():
            self.report.looks[label] = run.looks[curve]
        return label


def merge_runs(folders: Sequence[Path]) -> Report:
    """Join the latest run of each folder into one report.

    Curves of the same link become one curve, with the counts of every seed added up. An estimate by splitting is never
    added to anything: a point that one run estimated and another counted has a row for each.

    Args:
        folders: The output folders of sweeps.

    Example:
        >>> import tempfile
        >>> import mqlink
        >>> link = mqlink.RelayLink(alpha=-1.0, correlation=1.0)
        >>> with tempfile.TemporaryDirectory() as parent:
        ...     folders = [Path(parent, "first"), Path(parent, "second")]
        ...     for seed, folder in enumerate(folders):
        ...         result = mqlink.sweep(link, snr_db=[-30.0], max_blocks=10, seed=seed, out=folder)
        ...     [row["blocks"] for row in merge_runs(folders).rows()]
        [20]
    """
    with contextlib.ExitStack() as cleanup:
        stores = [cleanup.enter_context(Store(folder, writing=False)) for folder in folders]
        runs = [_latest_run(store) for store in stores]
        merger = _Merger(stores, _common_axis(runs), _common_title(runs))
        for folder, store, run in zip(folders, stores, runs, strict=True):
            merger.add_run(folder, store, run)
        merger.report.figure = _common_figure(runs, merger.report.axis)
        return merger.report
