"""Results as plain data, apart from how they were simulated and how they are drawn."""

import copy
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NotRequired, Self, TypedDict, cast

from mqlink.options.values import written
from mqlink.simulation.capture_size import get_capture_size
from mqlink.simulation.counts import CaptureSize, Counts, compute_interval
from mqlink.simulation.estimating.estimate import Estimate
from mqlink.simulation.figure import FigureOptions
from mqlink.simulation.idealizations import list_idealizations
from mqlink.simulation.points import Point
from mqlink.theory.information import snr_over_ebno_db
from mqlink.version import VERSION

Axis = Literal["snr_db", "ebno_db", "alpha", "correlation"]
Manifest = dict[str, Any]  # a report without its counts, as JSON

SNR_AXES = ("snr_db", "ebno_db")


class Row(TypedDict):
    """The columns of `results.csv`. A scheme with several streams adds two for each.

    Where `method` is "splitting", the error rates are an estimate, and the counts are those of the few plain blocks
    that showed the errors to be too rare to count. A report with such a row also has the last two columns.
    """

    curve: str
    snr_db: float
    ebno_db: float
    alpha: Any  # a number, or text for a complex one or several relays
    correlation: Any
    rate: float
    blocks: int
    block_errors: int
    bits: int
    bit_errors: int
    bler: float
    bler_low: float
    bler_high: float
    ber: float
    power_ratio: float
    link_load: float
    stopped_by: str
    seconds: float
    method: str
    settled: NotRequired[str]
    splitting_blocks: NotRequired[int]


class Guide(TypedDict):
    """A line of theory in a figure. It is vertical at `x`, unless it has `y`.

    A guide whose `curve` is None belongs to no single curve. It holds for one channel and one `rate`, which are those
    of the curve `first`. Its `channel` holds the keys that can tell that channel from another.
    """

    label: str
    curve: str | None
    x: Any  # a number, or a list with `y`
    y: NotRequired[list[float]]
    rate: NotRequired[float]
    first: NotRequired[str]
    channel: NotRequired[dict[str, object]]


def power_ratio_error(row: Row) -> float:
    """Return a generous standard error of the `power_ratio` of a row that has counts."""
    # The squares of Gaussian symbols have variance 2. Low rates hide idle uses, and high ones few symbols.
    symbols = row["bits"] / max(row["rate"], 1)
    return math.sqrt(2 / symbols)


def excess_power(rows: Iterable[Row]) -> dict[str, float]:
    """Return the highest `power_ratio` of each curve that is above its budget by more than sampling explains."""
    excess: dict[str, float] = {}
    for row in rows:
        if row["bits"] and row["power_ratio"] > 1.002 + 5 * power_ratio_error(row):
            excess[row["curve"]] = max(row["power_ratio"], excess.get(row["curve"], 0))
    return excess


def alpha_cell(alpha: Sequence[complex | str]) -> float | str:
    """Return the relays' gains as one cell of a table. Several gains are separated by spaces."""
    if not alpha:
        return math.nan
    if len(alpha) == 1:
        return written(alpha[0])
    return " ".join(gain if isinstance(gain, str) else f"{gain:.12g}" for gain in alpha)


@dataclass(frozen=True)
class Result:
    """The outcome of one point, with all that its row says about the link.

    The attributes from `k` to `dimensions` are those of the point's `Source`.

    Attributes:
        curve: The label of the point's curve.
        stopped_by: The option that stopped the point, or "skipped", or "interrupted".
        key: The point's key, in a stored run.
        link: The key of the point's link, in a stored run.
        estimate: The BLER by splitting, if the point's errors were too rare to count.
        capture_size: The size of the link's capture, if it plays one. It limits the interval.

    Example:
        >>> result = Result("mq", -10.0, k=100, rate=0.5, counts=Counts(200, 50, 400), stopped_by="max_blocks")
        >>> result.row()["bler"], result.row()["ber"]
        (0.25, 0.02)
    """

    curve: str
    snr_db: float
    _: KW_ONLY
    k: int
    rate: float = math.nan
    link_load: float = math.nan
    alpha: Sequence[float | str] = ()
    correlation: float | str = math.nan
    streams: Mapping[str, int] = field(default_factory=dict)
    dimensions: int = 1
    counts: Counts
    stopped_by: str
    key: str = ""
    link: str = ""
    estimate: Estimate | None = None
    capture_size: CaptureSize | None = None

    @classmethod
    def of(cls, point: Point, keyed: bool = False) -> Self:
        """Make the result of a point as it stands. `keyed` adds the keys by which a store finds its counts."""
        source = point.source
        key = ""
        link = ""
        if keyed:
            key = point.key
            link = source.key
        stopped_by = point.stopped_by
        if stopped_by is None or point.is_splitting:
            stopped_by = "interrupted"
        return cls(
            point.curve,
            point.snr_db,
            k=source.k,
            rate=source.rate,
            link_load=source.link_load,
            alpha=source.alpha,
            correlation=source.correlation,
            streams=dict(source.streams),
            dimensions=source.dimensions,
            counts=point.counts,
            stopped_by=stopped_by,
            key=key,
            link=link,
            estimate=point.estimate,
            capture_size=get_capture_size(source),
        )

    def row(self, streams: Sequence[str] = ()) -> Row:
        """Return the columns of `results.csv`. A point that never ran has NaN for its error rates, and not zero.

        Args:
            streams: The streams that get two columns each. Those that the link lacks are NaN.
        """
        counts = self.counts
        blocks = math.nan
        bler_low = math.nan
        bler_high = math.nan
        if counts.blocks:
            blocks = counts.blocks
            bler_low, bler_high = compute_interval(counts.block_errors, counts.blocks, self.capture_size)
        power = 10 ** (self.snr_db / 10)
        power_ratio = counts.energy * self.rate / (self.dimensions * blocks * self.k * power)
        row: dict[str, object] = {
            "curve": self.curve,
            "snr_db": self.snr_db,
            "ebno_db": round(self.snr_db - snr_over_ebno_db(self.rate / self.dimensions), 9),
            "alpha": alpha_cell(self.alpha),
            "correlation": self.correlation,
            "rate": self.rate,
            "blocks": counts.blocks,
            "block_errors": counts.block_errors,
            "bits": counts.blocks * self.k,
            "bit_errors": counts.bit_errors,
            "bler": counts.block_errors / blocks,
            "bler_low": bler_low,
            "bler_high": bler_high,
            "ber": counts.bit_errors / (blocks * self.k),
            "power_ratio": round(power_ratio, 9),
            "link_load": self.link_load,
            "stopped_by": self.stopped_by,
            "seconds": round(counts.seconds, 6),
        }
        for stream in streams:
            block_errors, bit_errors = counts.streams.get(stream, (math.nan, math.nan))
            row[f"block_errors_{stream}"] = block_errors
            row[f"bit_errors_{stream}"] = bit_errors
        return cast(Row, row | self._method_columns(bler_high))

    def _method_columns(self, counted_high: float) -> dict[str, object]:
        """Return the column `method`, and the columns that an estimate adds or replaces.

        An unsettled estimate may be too low by any factor, so it keeps `counted_high`, the plain count's upper end.
        """
        estimate = self.estimate
        if estimate is None:
            return {"method": "counting"}
        return {
            "bler": estimate.bler,
            "bler_low": estimate.low,
            "bler_high": estimate.high if estimate.is_settled else max(estimate.high, counted_high),
            "ber": estimate.bler * estimate.wrong_bits / self.k,
            "seconds": round(self.counts.seconds + estimate.seconds, 6),
            "method": "splitting",
            "settled": "yes" if estimate.is_settled else "no",
            "splitting_blocks": estimate.blocks,
        }

    def manifest(self) -> Manifest:
        """Return the result's entry in a store's manifest. The file format groups the link's numbers as "facts"."""
        entry: Manifest = {
            "curve": self.curve,
            "snr_db": self.snr_db,
            "facts": {
                "k": self.k,
                "rate": self.rate,
                "link_load": self.link_load,
                "alpha": self.alpha,
                "correlation": self.correlation,
                "streams": dict(self.streams),
                "dimensions": self.dimensions,
            },
            "stopped_by": self.stopped_by,
            "key": self.key,
            "link": self.link,
        }
        if self.estimate is not None:
            entry["estimate"] = dataclasses.asdict(self.estimate)
        return entry

    @classmethod
    def from_manifest(cls, entry: Manifest) -> Self:
        """Make the result that an entry of a manifest describes, without counts."""
        fields = dict(entry)
        link_fields = fields.pop("facts")
        if "estimate" in fields:
            fields["estimate"] = Estimate(**fields["estimate"])
        return cls(**fields, **link_fields, counts=Counts())


@dataclass
class Report:
    """A sweep's results as plain data. `rows` gives them as the rows of `results.csv`.

    Args:
        results: The outcome of each point.
        axis: The column that varies along a curve: `snr_db`, `ebno_db`, `alpha` or `correlation`.
        title: The figure's title.
        guides: The lines of theory to draw beside the curves, on that axis.
        grid: For each curve of a config's grid, by label, its value of each of the grid's keys.
        looks: For each such curve, the numbers of its colour, line style and marker.
        names: The legend's words for each curve whose label is made of a config's keys.
        figure: The keys of `[plot]` that say how the figure looks.
        idealizations: For each curve that has any, the assumptions that its legend entry shows, such as perfect CSI.

    Example:
        >>> counts = Counts(blocks=200, block_errors=50, bit_errors=400)
        >>> report = Report([Result("MQ", snr_db=-10.0, k=100, counts=counts, stopped_by="max_blocks")])
        >>> [(row["snr_db"], row["bler"], row["ber"]) for row in report.rows()]
        [(-10.0, 0.25, 0.02)]
    """

    results: list[Result]
    axis: Axis = "snr_db"
    title: str = ""
    guides: list[Guide] = field(default_factory=list)
    grid: dict[str, dict[str, object]] = field(default_factory=dict)
    looks: dict[str, Sequence[int]] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    figure: FigureOptions = field(default_factory=FigureOptions)
    idealizations: dict[str, list[str]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(vars(Report([])), **state)  # an older pickle lacks the later fields

    @classmethod
    def of(cls, points: Sequence[Point], keyed: bool = False, **description: Any) -> Self:
        """Make the report of the points as they stand.

        Args:
            points: The points of all curves.
            keyed: Whether to add the keys by which a store finds the points.
            **description: The report's other attributes.
        """
        sources = {point.curve: point.source for point in points}
        idealizations = {curve: names for curve, source in sources.items() if (names := list_idealizations(source))}
        return cls([Result.of(point, keyed) for point in points], idealizations=idealizations, **description)

    def rows(self) -> list[Row]:
        """Return the rows of `results.csv`, which all have the same columns."""
        streams: list[str] = []
        for result in self.results:
            if len(result.streams) > 1:
                streams += [name for name in result.streams if name not in streams]
        rows = [self.with_grid(result.row(streams)) for result in self.results]
        if any(result.estimate for result in self.results):
            for row in rows:
                row.setdefault("settled", "")
                row.setdefault("splitting_blocks", 0)
        return rows

    def with_grid[R: Mapping[str, object]](self, row: R) -> R:
        """Return the row with a column for each of the grid's keys, after its curve."""
        own_values = self.grid.get(str(row["curve"]), {})
        columns = {key: own_values.get(key, "") for values in self.grid.values() for key in values}
        return cast(R, {"curve": row["curve"], **columns, **row})

    def manifest(self) -> Manifest:
        """Return everything but the counts, which stay in the store's batches."""
        capture_sizes = {
            result.link: dataclasses.asdict(result.capture_size) for result in self.results if result.capture_size
        }
        optional = {
            "names": dict(self.names),
            "figure": self.figure.to_table(),
            "idealizations": self.idealizations,
            "capture_sizes": capture_sizes,
        }
        return {
            "results": [result.manifest() for result in self.results],
            "axis": self.axis,
            "title": self.title,
            "guides": copy.deepcopy(self.guides),
            "grid": copy.deepcopy(self.grid),
            "looks": copy.deepcopy(self.looks),
            "release": VERSION,
            **{key: table for key, table in optional.items() if table},
        }

    @classmethod
    def from_manifest(cls, manifest: Manifest) -> Self:
        """Make the report that a manifest describes, without counts."""
        capture_sizes = {link: CaptureSize(**size) for link, size in manifest.get("capture_sizes", {}).items()}
        results = map(Result.from_manifest, manifest["results"])
        return cls(
            results=[copy.replace(result, capture_size=capture_sizes.get(result.link)) for result in results],
            axis=manifest["axis"],
            title=manifest["title"],
            guides=manifest["guides"],
            grid=manifest.get("grid", {}),
            looks=manifest.get("looks", {}),
            names=manifest.get("names", {}),
            figure=FigureOptions(**manifest.get("figure", {})),
            idealizations=manifest.get("idealizations", {}),
        )
