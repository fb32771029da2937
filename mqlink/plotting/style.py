"""What all figures share: sizes, colours, names, and the words around the axes."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from mqlink.config.words import axis_words
from mqlink.options.text import escape_controls
from mqlink.simulation.figure import PAPER_SIZES

SIZE = (6.8, 4.4)  # inches, on a screen
COLUMN_WIDTH = PAPER_SIZES["one-column"][0]
FOOT = 0.02  # where a vertical line starts, as a share of the axes' height, so that its marker shows whole
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
AS_MATHS: dict[str, Any] = {"parse_math": True}
MATHS = re.compile(r"((?<!\\)\$.+?(?<!\\)\$)")
LETTER_WIDTH = 0.55  # of the font's size, on average
_MOST_COLUMNS_BELOW = 5
# Okabe and Ito's colours stay distinct under colour blindness, and the markers do in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C564B")
GREY = "#595959"
MARKERS = ("o", "s", "D", "^", "P", "X", "*")
# Five and seven have no common factor, so 35 curves in a row differ in one or the other.
DASHES: tuple[tuple[float, ...], ...] = ((), (4, 1.5), (5, 1.3, 1, 1.3), (1.6, 1), (8, 1.5))
AXIS_LABELS = {key: axis_words(key) for key in ("snr_db", "alpha", "correlation")} | {"ebno_db": "$E_b/N_0$ (dB)"}
FORMULAS = {AXIS_LABELS["ebno_db"]}
RATE_LABELS = {
    "cutset": "Cut-set bound",
    "capacity": "Capacity",
    "cf": "Gaussian CF",
    "cf_burst": "Burst CF",
    "lattice": "Lattice",
    "lattice_burst": "Burst lattice",
    "unquantized": "Unquantized capacity",
    "df": "DF",
    "direct": "No relay",
    "mq": "MQ",
    "mq_sign": "MQ, sign (MQ-BQ)",
    "mq_soft": "MQ, soft, paper's Δ",
    "mq_trellis": "Trellis MQ",
    "mq_df": "MQ-DF",
    "mq_cf": "MQ-CF",
    "designed": "Designed burst MQ",
    "bpsk": "BPSK",
    "bpsk_uncorrected": "BPSK, uncorrected",
    "crossover": "Crossover",
}
# The names of `mqlink.theory` that are not a rate which some scheme achieves.
NOT_ACHIEVED = ("cutset", "capacity", "unquantized", "crossover", "bpsk_uncorrected")

Entry = tuple[Artist, str]  # a line of a legend


def new_axes(size: tuple[float, float] = SIZE) -> Axes:
    """Make Matplotlib axes on a figure that needs no display, and that pyplot does not hold on to.

    Args:
        size: The figure's width and height, in inches.

    Returns:
        The figure's only axes.

    Example:
        >>> new_axes((3.5, 2.7)).figure.get_size_inches().tolist()
        [3.5, 2.7]
    """
    return Figure(figsize=size, layout="constrained").add_subplot()


def shortened(label: str, max_length: int = 160) -> str:
    return label if len(label) <= max_length else f"{label[: max_length - 3]}..."


def text_properties(text: str, has_maths: bool) -> dict[str, Any]:
    """The user's words are read as mathematics only if the user has asked for that."""
    if has_maths or text in FORMULAS:
        return AS_MATHS
    return AS_TEXT


def wrapped(text: str, letters: int, has_maths: bool = False) -> str:
    """Break a text into lines of about this many letters. A formula stays whole, and counts as it will be typeset."""
    text = escape_controls(text)
    formulas = MATHS.findall(text) if has_maths else []
    stand_ins = []
    for formula in formulas:
        typeset = re.sub(r"[$_^{}]", "", re.sub(r"\\[a-zA-Z]+", "x", formula))
        stand_ins.append("\0" + "\1" * len(typeset))
        text = text.replace(formula, stand_ins[-1], 1)
    text = textwrap.fill(text, letters, break_on_hyphens=False, break_long_words=not formulas)
    for formula, stand_in in zip(formulas, stand_ins, strict=True):
        text = text.replace(stand_in, formula, 1)
    return text


def font_points(setting: Any = "font.size") -> float:
    """Return the size that one of Matplotlib's settings gives a font."""
    return FontProperties(size=mpl.rcParams[setting]).get_size_in_points()


def small_font_points() -> float:
    """Return the size of the legend's font, and of the labels on lines. Journals take nothing below about 7 points."""
    return max(0.875 * font_points(), min(font_points(), 7))


def width_in_points(axes: Axes) -> float:
    return axes.bbox.width * 72 / axes.figure.dpi


def label_axes(axes: Axes, x_label: str, y_label: str, title: str, has_maths: bool = False) -> None:
    """Add the axes' labels, the title and the grid."""
    axes.set_xlabel(x_label, **text_properties(x_label, has_maths))
    axes.set_ylabel(y_label, **text_properties(y_label, has_maths))
    if title:
        size = 1.1 * font_points()
        letters = max(int(1.08 * width_in_points(axes) / (LETTER_WIDTH * size)), 10)
        axes.set_title(wrapped(title, letters, has_maths), fontsize=size, **text_properties(title, has_maths))
    axes.grid(which="major", color="0.85", linewidth=0.7)
    axes.grid(which="minor", color="0.94", linewidth=0.5)
    axes.set_axisbelow(True)


def _letters_across(axes: Axes) -> int:
    """Return how many letters of a legend fit in a line below the axes."""
    return max(int(1.08 * width_in_points(axes) / (LETTER_WIDTH * small_font_points())), 20)


def add_legend(axes: Axes, entries: Sequence[Entry], has_maths: bool, **placement: Any) -> Legend:
    """Replace the axes' legend. `placement` holds keywords of Matplotlib's legends."""
    legend = axes.legend(
        [handle for handle, _ in entries],
        ["x"] * len(entries),  # Matplotlib would leave out a label that starts with an underscore
        fontsize=small_font_points(),
        handlelength=2.6,
        handletextpad=0.6,
        columnspacing=1,
        labelspacing=0.3,
        **placement,
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=wrapped(label, _letters_across(axes) - 6, has_maths), **text_properties(label, has_maths))
    return legend


def add_legend_below(axes: Axes, entries: Sequence[Entry], has_maths: bool = False) -> int:
    """Put the legend under the x axis's label, and return its number of columns."""
    x_axis = axes.xaxis.get_tightbbox()
    drop_inches = 4 / 72
    if x_axis is not None:
        drop_inches += (axes.bbox.y0 - x_axis.y0) / axes.figure.dpi
    # The legend may reach under the y axis's labels, so it hangs from the middle of the axes with those labels.
    y_axis = axes.yaxis.get_tightbbox()
    overhang = 0.0
    if y_axis is not None:
        overhang = max(axes.bbox.x0 - y_axis.x0, 0.0)
    shift = ScaledTranslation(-overhang / 2 / axes.figure.dpi, -drop_inches, axes.figure.dpi_scale_trans)

    count = len(entries)
    even_columns = {math.ceil(count / rows) for rows in range(math.ceil(count / _MOST_COLUMNS_BELOW), count + 1)}
    for columns in sorted(even_columns, reverse=True):
        legend = add_legend(
            axes,
            entries,
            has_maths,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=axes.transAxes + shift,
            ncols=columns,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
        )
        if legend.get_window_extent().width <= 0.98 * (axes.bbox.width + overhang):
            break
    return columns


def _pixels_below(axes: Axes) -> float:
    """Return the height that a legend below the axes takes, or 0 if there is none."""
    legend = axes.get_legend()
    if legend is None:
        return 0.0
    box = legend.get_window_extent()
    if box.y1 > axes.bbox.y0:
        return 0.0
    return box.height + 4 * axes.figure.dpi / 72


def grow_for_legend(axes: Axes, height: float = SIZE[1]) -> None:
    """If a figure holds only these axes and their legend is below them, make it `height` inches and the legend high."""
    figure = axes.figure
    room = _pixels_below(axes)
    if room and len(figure.axes) == 1 and isinstance(figure, Figure):
        figure.set_figheight(height + room / figure.dpi)


def shrink_for_legend(axes: Axes) -> None:
    """Where no layout engine makes room for a legend below the axes, take it from the foot of the axes' own cell."""
    figure = axes.figure
    cell = axes.get_subplotspec()
    pixels = _pixels_below(axes)
    if pixels and cell and isinstance(figure, Figure) and figure.get_layout_engine() is None:
        box = cell.get_position(figure)
        room = min((pixels + 0.05 * figure.dpi) / figure.bbox.height, 0.6 * box.height)
        axes.set_position((box.x0, box.y0 + room, box.width, box.height - room))
        axes.set_in_layout(True)  # so that a later tight_layout() still places it


def annotate(axes: Axes, x_label: str, y_label: str, title: str, entries: Sequence[Entry]) -> None:
    """Label axes on which the caller has drawn, and put a legend below them."""
    label_axes(axes, x_label, y_label, title)
    if entries:
        add_legend_below(axes, entries)


def finish(axes: Axes, axis: str, quantity: str, title: str, entries: Sequence[Entry]) -> None:
    """Annotate a figure of its own against one of `AXIS_LABELS`, and make room for the legend."""
    annotate(axes, AXIS_LABELS[axis], quantity, title, [(handle, shortened(label)) for handle, label in entries])
    grow_for_legend(axes)
