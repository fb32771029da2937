"""A config's tables, checked, and the sweep that they describe."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

from pydantic import model_validator

from mqlink.blueprint import Blueprint, Simulate
from mqlink.channels import Channel
from mqlink.codes import Code, code_from_table
from mqlink.config.overrides import Table, merged
from mqlink.config.words import link_words
from mqlink.options import OptionError, within
from mqlink.options.axis import Axis, require_few
from mqlink.options.registry import member_class
from mqlink.schemes import Scheme
from mqlink.simulation import BlueprintSource, Overlays, Point, SNRSweep, Sweep, report
from mqlink.simulation.figure import FigureOptions
from mqlink.simulation.running.settings import RateNames
from mqlink.simulation.searching.rare_threshold import threshold_search
from mqlink.simulation.searching.search import Search
from mqlink.simulation.searching.threshold import Target


class SweepTable(SNRSweep):
    """`[sweep]`. With a single SNR, `correlation` or `alpha` may be the axis."""

    correlation: Axis | None = None
    alpha: Axis | None = None
    simulate: Simulate = "waveform"
    unconstrained: bool = False

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        if self.correlation and self.alpha:
            raise ValueError("a sweep has one axis. Keep correlation or alpha, and give the other in [[curves]].")
        if (self.correlation or self.alpha) and len(self.decibels) > 1:
            raise ValueError(f"with {self.axis} as the axis, give a single {self.unit}; use [[curves]] for more.")
        return self

    @property
    def axis(self) -> report.Axis:
        return "correlation" if self.correlation else "alpha" if self.alpha else self.unit

    @property
    def values(self) -> tuple[float, ...]:
        return self.correlation or self.alpha or self.decibels


class PlotTable(FigureOptions, Overlays):
    """`[plot]`: the theory to draw, and how the figure looks. `rates` chooses what `rates` and `design` draw."""

    rates: RateNames = ()

    @property
    def figure(self) -> FigureOptions:
        """The keys that say how the figure looks."""
        return FigureOptions(**{key: value for key, value in self if key in FigureOptions.known_keys()})


@dataclass(frozen=True)
class Curve:
    """The tables of one curve of a config. Each is checked when it is first used.

    Args:
        name: What an error message calls the curve.
        given_label: Its label in `results.csv`, or None to name it after its scheme.
        tables: Its `channel`, `scheme`, `code` and `sweep`, as TOML gives them.
        columns: Its values of the grid's keys.
        look: In a grid, the numbers of its colour, line style and marker.
        group: In a grid, the words for its line in a figure of thresholds, which leave out the grid's first key.
        given_words: Its entry in a legend, if that is not its label.

    Example:
        >>> tables = {"channel": {"alpha": -1, "correlation": 0.99}, "code": {"k": 64, "n": 128}}
        >>> curve = Curve("", None, tables)
        >>> curve.words, curve.sources[0].rate
        ('MQ, hard, 5G LDPC (64, 128)', 0.5)
    """

    name: str
    given_label: str | None
    tables: Table
    columns: dict[str, object] = field(default_factory=dict)
    look: tuple[int, ...] = ()
    group: str = ""
    given_words: str = ""

    @contextlib.contextmanager
    def _located(self, table: str) -> Iterator[None]:
        try:
            with within(table):
                yield
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}" if self.name else str(error)) from None

    @functools.cached_property
    def sweep(self) -> SweepTable:
        """The curve's `[sweep]`."""
        with self._located("sweep"):
            return SweepTable(**self.tables.get("sweep", {}))

    @property
    def axis_values(self) -> tuple[float, ...]:
        """The values along the axis that is swept."""
        sweep = self.sweep
        with self._located("sweep"):
            return sweep.values

    @functools.cached_property
    def channels(self) -> list[Channel]:
        """The channel, or one for each value of an axis that changes it."""
        sweep, table = self.sweep, self.tables.get("channel", {})
        if sweep.axis == sweep.unit:
            with self._located("channel"):
                return [Channel(**table)]
        with self._located("sweep"):
            if sweep.correlation and "recording" in table:
                raise OptionError("correlation", " cannot be swept over a recording, which has its own. Remove one.")
            if sweep.alpha and any(
                isinstance(table.get(key), list) and len(table[key]) > 1 for key in ("alpha", "gains")
            ):
                raise OptionError("alpha", " cannot be swept with several relays. Use [[curves]].")
        with self._located("channel"):
            return [Channel(**merged(table, {sweep.axis: value}, "channel")) for value in sweep.values]

    @functools.cached_property
    def scheme(self) -> Scheme:
        """The relaying scheme."""
        with self._located("scheme"):
            found, options = member_class(Scheme, self.tables.get("scheme", {}))
            return found(**options)

    @functools.cached_property
    def code(self) -> Code | None:
        """The outer code, or None if there is none."""
        with self._located("code"):
            return code_from_table(self.tables["code"]) if "code" in self.tables else None

    @property
    def label(self) -> str:
        """The curve's entry in the column `curve` of the results."""
        if self.given_label:
            return self.given_label
        scheme = self.scheme.as_run_on(self.channels[0])
        return " ".join(filter(None, (scheme.kind, getattr(scheme, "receiver", ""))))

    @property
    def words(self) -> str:
        """The curve's entry in a legend."""
        return self.given_words or self.given_label or link_words(self.scheme.as_run_on(self.channels[0]), self.code)

    @functools.cached_property
    def sources(self) -> list[BlueprintSource]:
        """The link on each channel."""
        parts: Table = {"scheme": self.scheme, "code": self.code, "simulate": self.sweep.simulate}
        parts["unconstrained"] = self.sweep.unconstrained
        channels = self.channels
        with self._located(""):
            return [BlueprintSource(Blueprint(channel=channel, **parts)) for channel in channels]

    def points(self) -> list[Point]:
        """List the curve's points, and check that its link can run at each.

        Returns:
            A point for each value of the axis, or none if the values are `"auto"`.

        Example:
            >>> tables = {"channel": {"alpha": -1, "correlation": 0.99}, "sweep": {"snr_db": [-10, -9]}}
            >>> [point.snr_db for point in Curve("", "MQ", tables).points()]
            [-10.0, -9.0]
        """
        sources = self.sources
        label = self.label
        with self._located(""):
            return [point for source in sources for point in self.sweep.points(label, source)]


@dataclass(frozen=True)
class Config:
    """A checked config, as `load` returns it.

    Args:
        title: The figure's title.
        plot: The table `[plot]`.
        base: The top-level tables, which `rates` and `design` use.
        curves: Each `[[curves]]` entry over the base at each combination of the grid, or the base alone.

    Example:
        >>> base = Curve("", None, {"channel": {"alpha": -1, "correlation": 0.99}, "sweep": {"ebno_db": [-9, -8]}})
        >>> Config("MQ", PlotTable(), base, [base]).sweep().axis
        'ebno_db'
    """

    title: str
    plot: PlotTable
    base: Curve
    curves: list[Curve]

    def _job(self, points: list[Point], axis: report.Axis, searches: list[Search]) -> Sweep:
        labels = [curve.label for curve in self.curves]
        for label in labels:
            if labels.count(label) > 1:
                raise ValueError(f"two curves have the label {label!r}. Give each its own.")
        gridded = [curve for curve in self.curves if curve.columns]
        return Sweep(
            points,
            axis,
            self.title,
            self.plot,
            searches,
            labels,
            grid={curve.label: curve.columns for curve in gridded},
            looks={curve.label: curve.look for curve in gridded},
            names={curve.label: curve.words for curve in self.curves if curve.words != curve.label},
            figure=self.plot.figure,
        )

    def sweep(self) -> Sweep:
        """Plan what `mqlink run` simulates, and check every point of every curve.

        Returns:
            The sweep, which has not run yet.

        Example:
            >>> base = Curve("", None, {"channel": {"alpha": -1, "correlation": 0.99}, "sweep": {"snr_db": [-9, -8]}})
            >>> len(Config("", PlotTable(), base, [base]).sweep().points)
            2
        """
        axes = {curve.sweep.axis for curve in self.curves}
        if len(axes) > 1:
            raise ValueError(f"the curves sweep different axes ({', '.join(sorted(axes))}). Give them the same one.")
        require_few(sum(len(curve.axis_values) for curve in self.curves if not curve.sweep.automatic))
        points = [point for curve in self.curves for point in curve.points()]
        searches = [search for c in self.curves for search in c.sweep.searches(c.label, c.sources[0])]
        return self._job(points, axes.pop(), searches)

    def thresholds(self, target: Target) -> Sweep:
        """Plan what `mqlink threshold` simulates.

        Args:
            target: The BLER to reach, and the tolerance in dB.

        Returns:
            A sweep with a search for each curve's threshold, which has not run yet.

        Example:
            >>> base = Curve("", "MQ", {"channel": {"alpha": -1, "correlation": 0.99}})
            >>> [search.curve for search in Config("", PlotTable(), base, [base]).thresholds(Target()).searches]
            ['MQ']
        """
        for axis in {curve.sweep.axis for curve in self.curves} - {"snr_db", "ebno_db"}:
            raise ValueError(f"sweep.{axis} is an axis, and a threshold is searched over the SNR. Put it in [grid].")
        return self._job([], "snr_db", [threshold_search(c.label, c.sources[0], c.sweep, target) for c in self.curves])
