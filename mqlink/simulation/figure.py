"""The options that say how a figure looks. A run keeps them beside its results, and no count depends on them."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator

from mqlink.options import Note, Options
from mqlink.options.values import Keyword, to_numbers, to_word

PAPER_SIZES = {"one-column": (3.5, 2.7), "two-column": (7.16, 3.4)}  # in inches, as in IEEE's journals
_INCHES = (2, 30)
MAX_TEXT_LENGTH = 500  # of a title or a label, in characters
_MAX_AXIS_VALUE = 1e100  # Matplotlib's ticks overflow beyond about this

Place = Literal[
    "auto",
    "upper right",
    "upper left",
    "lower left",
    "lower right",
    "upper center",
    "lower center",
    "center left",
    "center right",
    "below",
    "none",
]


def to_words(value: object) -> tuple[object, ...]:
    """Read one keyword, or a list of keywords."""
    if isinstance(value, list | tuple):
        return tuple(to_word(word) for word in value)
    return (to_word(value),)


def _is_auto(value: object) -> bool:
    """TOML has no None, so "auto" is how `--set` takes back a config's choice."""
    return value is None or (isinstance(value, str) and to_word(value) == "auto")


def _to_range(value: object) -> tuple[float, ...] | None:
    if _is_auto(value):
        return None
    ends = to_numbers(value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("give the lower end and then the upper end, such as [-15, -5] or [1e-4, 1]")
    if max(map(abs, ends)) > _MAX_AXIS_VALUE:
        raise ValueError(f"give ends within ±{_MAX_AXIS_VALUE:g}")
    return ends


def _to_inches(value: object) -> tuple[float, ...] | None:
    if _is_auto(value):
        return None
    remedy = f'give "one-column", "two-column", or [width, height] in inches from {_INCHES[0]} to {_INCHES[1]}'
    if isinstance(value, str) and to_word(value) in PAPER_SIZES:
        return PAPER_SIZES[to_word(value)]
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(remedy)
    inches = to_numbers(value)
    if min(inches) < _INCHES[0] or max(inches) > _INCHES[1]:
        raise ValueError(remedy)
    return inches


Text = Annotated[str, Field(max_length=MAX_TEXT_LENGTH)]
Range = Annotated[tuple[float, float] | None, PlainValidator(_to_range)]
Inches = Annotated[tuple[float, float] | None, PlainValidator(_to_inches)]
Formats = Annotated[tuple[Literal["png", "pdf", "svg", "tex", "mat"], ...], BeforeValidator(to_words)]


class FigureOptions(Options):
    """The keys of `[plot]` that change only how results are drawn. None leaves the choice to the figure.

    Attributes:
        title: The title, in place of the run's. "" removes it.
        x_label: The words below the x axis.
        y_label: The words beside the y axis.
        x_range: The ends of the x axis, in its own unit.
        y_range: The ends of the y axis, in its own unit.
        legend: The legend's place. "auto" is inside the axes where it hides nothing, and otherwise below them.
        size: The width and the height in inches, which may be given as "one-column" or "two-column".
        bands: Whether the 95% intervals along a curve are shaded. Without bands they are error bars.
        annotate: Whether the legend adds a curve's rate, if the rates differ, and what idealizes its link.
        math: Whether text between two dollar signs is typeset as mathematics.
        formats: The formats in which a run saves its figure.
    """

    title: Text | None = None
    x_label: Text | None = None
    y_label: Text | None = None
    x_range: Range = None
    y_range: Range = None
    legend: Annotated[Place, Keyword] = "auto"
    size: Inches = None
    bands: bool = True
    annotate: bool = True
    math: bool = False
    formats: Formats | None = None

    def list_paths(self, stem: Path, default_formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
        """Return the figure's path in each of `formats`, or of `default_formats` if that key is not set."""
        formats = default_formats if self.formats is None else self.formats
        return [stem.with_name(f"{stem.name}.{suffix}") for suffix in dict.fromkeys(formats)]

    def without_axis(self, axis: Literal["x", "y"]) -> Self:
        """Forget an axis's label and range, which would be wrong for another quantity."""
        return self.replace(**{f"{axis}_label": None, f"{axis}_range": None})

    def require_log_range(self) -> None:
        """Refuse a `y_range` that a logarithmic axis cannot show."""
        if self.y_range is not None and self.y_range[0] < 1 / _MAX_AXIS_VALUE:
            raise ValueError(
                f"plot.y_range = {list(self.y_range)}: an error rate's axis is logarithmic. Give ends of at "
                f'least {1 / _MAX_AXIS_VALUE:g}, such as [1e-4, 1], or "auto".'
            )


def require_one_file(options: Mapping[str, object]) -> None:
    """Refuse `formats` where one figure is made, whose format is that of its file's extension."""
    if "formats" in options:
        raise ValueError(
            f"formats = {options['formats']!r} is for the files in an output folder. A single figure has the format of "
            "its file's extension, so remove it."
        )


def common_options(all_options: Sequence[FigureOptions]) -> FigureOptions:
    """Return the options on which several runs agree. One run's range, for example, could hide another's curves."""
    tables = [options.changed() for options in all_options]
    common = {}
    for key in dict.fromkeys(key for table in tables for key in table):
        if all(table.get(key) == tables[0].get(key) for table in tables):
            common[key] = tables[0][key]
        elif key != "formats":
            message = f"The runs differ in plot.{key}, so it has its default. Set it for this figure if you want it."
            warnings.warn(message, Note, stacklevel=1)
    return FigureOptions(**common)
