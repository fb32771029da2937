"""A figure as plain data, which Matplotlib, pgfplots and MAT files each render."""

import copy
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.mathtext import MathTextParser

from mqlink.options import Note
from mqlink.options.text import escape_controls
from mqlink.plotting.style import COLOURS, DASHES, GREY, MARKERS, MATHS, shortened
from mqlink.simulation.figure import MAX_TEXT_LENGTH, FigureOptions

Numbers = Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Look:
    """How one line of a chart is drawn.

    Args:
        colour: The colour, as `#RRGGBB`; by default grey.
        dashes: The lengths on and off, in line widths. Without any, the line is solid.
        marker: One of Matplotlib's markers `o s D ^ v P X x *`, or "" for none.
        width: The line's width in points. 0 draws the markers alone.
        hollow: Whether the markers are white inside.
        marker_every: The number of points from one marker to the next.

    Example:
        >>> Look.numbered(1, 0, 1)
        Look(colour='#D55E00', dashes=(), marker='s', width=1.2, hollow=False, marker_every=1)
    """

    colour: str = GREY
    dashes: tuple[float, ...] = ()
    marker: str = ""
    width: float = 1.2
    hollow: bool = False
    marker_every: int = 1

    @classmethod
    def numbered(cls, colour: int, dashes: int, marker: int) -> Look:
        """Choose a look from mqlink's palette, whose lists start again when they run out.

        Args:
            colour: The colour's number, from 0.
            dashes: The line style's number, from 0.
            marker: The marker's number, from 0.

        Returns:
            The look.

        Example:
            >>> Look.numbered(0, 1, 0).dashes
            (4, 1.5)
        """
        return cls(COLOURS[colour % len(COLOURS)], DASHES[dashes % len(DASHES)], MARKERS[marker % len(MARKERS)])


def looks_for(curves: Iterable[str], given: Mapping[str, Sequence[int]]) -> dict[str, Look]:
    """Give each curve a look. Up to 35 differ in line style or marker, and so can be told apart in greyscale.

    Args:
        curves: The curves' labels, which may repeat.
        given: For the curves whose look is fixed, the three numbers that `Look.numbered` takes.

    Returns:
        Each label's look, in the order of the labels.

    Example:
        >>> [look.marker for look in looks_for(["hard", "soft"], {}).values()]
        ['o', 's']
    """
    labels = list(dict.fromkeys(curves))
    looks = {label: Look.numbered(*given[label]) for label in labels if label in given}
    taken = {(look.dashes, look.marker) for look in looks.values()}
    first = 1 + max((given[label][0] for label in looks), default=-1)
    candidates = (Look.numbered(number, number, number) for number in itertools.count(first))
    if len(taken) < len(DASHES) * len(MARKERS):
        candidates = (look for look in candidates if (look.dashes, look.marker) not in taken)
    return {label: looks.get(label) or next(candidates) for label in labels}


@dataclass(frozen=True)
class Series:
    """One line of a chart: points that are joined unless a NaN stands between them, or a vertical line.

    Args:
        x: The points' places along the x axis, `[points]`.
        y: Their values, `[points]`. None makes a vertical line at `x[0]`.
        look: How the line is drawn.
        label: Its entry in the legend, or "" for none. A vertical line has its label written on it instead.
        low: The lower ends of its intervals, `[points]`, if it has any.
        high: The upper ends of its intervals, `[points]`.
        kind: "curve" for measurements, or else what it shows, such as "bound" or "limit".
        curve: The curve that it is or belongs to, or "" for none.
        band: Whether the intervals are shaded as a band. Otherwise they are error bars.
        note: The end of the label that stays if the curve is renamed, such as a warning about its power.
        unmarked: The numbers of the points that are drawn without the line's marker, since another series marks them.

    Example:
        >>> Series([-11.8], None, Look(), "Limit", kind="limit").is_vertical
        True
    """

    x: Numbers
    y: Numbers | None
    look: Look
    label: str = ""
    low: Numbers = ()
    high: Numbers = ()
    kind: str = "curve"
    curve: str = ""
    band: bool = True
    note: str = ""
    unmarked: Sequence[int] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", escape_controls(self.label))

    @property
    def marked(self) -> list[int]:
        """The numbers of the points that have the line's marker."""
        return [place for place in range(0, len(self.x), self.look.marker_every) if place not in self.unmarked]

    @property
    def is_vertical(self) -> bool:
        """Whether this is a vertical line across the axes."""
        return self.y is None


@dataclass(frozen=True)
class Chart:
    """One pair of axes and all that they show, as data that every format is drawn from.

    Args:
        series: The lines.
        x_label: The words below the x axis.
        y_label: The words beside the y axis.
        title: The title, or "" for none.
        x_log: Whether the x axis is logarithmic.
        y_log: Whether the y axis is logarithmic.
        y_range: The ends of the y axis; by default they fit the lines. A chart with a vertical line needs them.
        keys: Further entries of the legend, each of which explains several series.
        x_ticks: Words to stand at these places, where x is not a plain quantity.
        rows: The table behind the figure.
        x_range: The ends of the x axis; by default they fit the lines.
        x_place: The function from a value to its place on the x axis, or None if the axis has categories.
        guide_rows: The table of the lines of theory, if `rows` does not hold them.
        options: The user's choices from `[plot]`. Set them with `with_options`.

    Example:
        >>> chart = Chart([Series([0, 1], [0.5, 0.1], Look(), "MQ")], "SNR (dB)", "BLER", y_log=True)
        >>> [label for label, look in chart.legend()]
        ['MQ']
    """

    series: Sequence[Series]
    x_label: str
    y_label: str
    title: str = ""
    x_log: bool = False
    y_log: bool = False
    y_range: tuple[float, float] | None = None
    keys: Mapping[str, Look] = field(default_factory=dict)
    x_ticks: Mapping[float, str] = field(default_factory=dict)
    rows: Sequence[Mapping[str, object]] = ()
    x_range: tuple[float, float] | None = None
    x_place: Callable[[float], float] | None = float
    guide_rows: Sequence[Mapping[str, object]] | None = None
    options: FigureOptions = field(default_factory=FigureOptions)

    def __post_init__(self) -> None:
        for name in ("title", "x_label", "y_label"):
            object.__setattr__(self, name, shortened(escape_controls(getattr(self, name)), MAX_TEXT_LENGTH))
        object.__setattr__(self, "keys", {escape_controls(label): look for label, look in self.keys.items()})
        object.__setattr__(self, "x_ticks", {x: escape_controls(label) for x, label in self.x_ticks.items()})
        if self.y_range is None and any(series.is_vertical for series in self.series):
            raise ValueError("A vertical line spans y_range, and this chart has none. Give one.")

    def legend(self) -> list[tuple[str, Look]]:
        """List the legend's entries.

        Returns:
            The words and the look of each labelled series that is not vertical, and then of each key.

        Example:
            >>> Chart([], "x", "y", keys={"Limit": Look()}).legend()[0][0]
            'Limit'
        """
        listed = [series for series in self.series if series.label and not series.is_vertical]
        return [*((series.label, series.look) for series in listed), *self.keys.items()]

    def with_options(self, options: FigureOptions) -> Chart:
        """Apply the user's choices.

        Args:
            options: The keys of `[plot]` that say how a figure looks.

        Returns:
            A chart with those labels, ranges and bands.

        Raises:
            ValueError: If an axis cannot show its range, or a formula cannot be typeset.

        Example:
            >>> Chart([], "x", "y").with_options(FigureOptions(y_label="FER")).y_label
            'FER'
        """
        if self.y_log:
            options.require_log_range()
        chart = copy.replace(
            self,
            series=[copy.replace(series, band=series.band and options.bands) for series in self.series],
            title=self.title if options.title is None else options.title,
            x_label=self.x_label if options.x_label is None else options.x_label,
            y_label=self.y_label if options.y_label is None else options.y_label,
            x_range=self._places_of(options.x_range) or self.x_range,
            y_range=options.y_range or self.y_range,
            options=options,
        )
        if options.math:
            labels = [series.label for series in chart.series]
            for text in (chart.title, chart.x_label, chart.y_label, *labels, *chart.x_ticks.values()):
                require_valid_maths(text)
        if options.x_range or options.y_range:
            chart._note_hidden_curves()
        return chart

    def _places_of(self, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends is None:
            return None
        if self.x_place is None:
            warnings.warn("The x axis has categories, so plot.x_range is left out.", Note, stacklevel=1)
            return None
        with np.errstate(all="ignore"):
            low, high = map(self.x_place, ends)
        if not math.isfinite(high - low):
            raise ValueError(
                f"plot.x_range = {list(ends)}: this axis is logarithmic, and cannot reach so far. Give lengths above "
                "0, or correlations below 1."
            )
        return low, high

    def _note_hidden_curves(self) -> None:
        """A config's ranges serve every command, and may have been meant for another command's figure."""
        left, right = self.x_range or (-math.inf, math.inf)
        bottom, top = self.y_range or (-math.inf, math.inf)
        curves = [series for series in self.series if series.kind == "curve" and series.y is not None]
        points = [point for curve in curves for point in np.column_stack([curve.x, np.array(curve.y)])]
        points = [point for point in points if np.isfinite(point).all()]
        if points and not any(left <= x <= right and bottom <= y <= top for x, y in points):
            message = "No point of the figure lies within plot.x_range and plot.y_range. Widen or remove them."
            warnings.warn(message, Note, stacklevel=1)


def require_valid_maths(text: str) -> None:
    """Refuse a text whose formulas cannot be typeset, before Matplotlib fails in the middle of drawing it."""
    text = escape_controls(text)
    if text.count("$") - text.count(r"\$") != 2 * len(MATHS.findall(text)):
        raise ValueError(rf"With plot.math, {text!r} has a dollar sign without a partner. Write \$ for a plain one.")
    for formula in MATHS.findall(text):
        try:
            MathTextParser("path").parse(formula)
        except ValueError as error:
            cause = str(error).strip().splitlines()[-1].partition(": ")[2].partition("  ")[0]
            raise ValueError(
                f"With plot.math, the formula {formula} in {text!r} cannot be typeset ({cause}). Correct it; in TOML, "
                "text with a backslash needs single quotes."
            ) from None
