"""Places the legend and the labels of vertical lines on Matplotlib axes, clear of the curves and of each other."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from mqlink.plotting.free_space import Box, Label, Space, Spot
from mqlink.plotting.style import GREY, Entry, add_legend, add_legend_below, small_font_points, text_properties

_FRAME = {"fancybox": False, "framealpha": 1, "edgecolor": "0.75", "borderpad": 0.4}
_MOST_COLUMNS = 3
_BOXES_TO_TRY = 8


class LineLabel(Text):
    """The words on a vertical line. Their white ground interrupts the line, and lies under every curve.

    Attributes:
        line: The vertical line.
    """

    def __init__(self, axes: Axes, line: Line2D, words: str, has_maths: bool) -> None:
        super().__init__(
            np.asarray(line.get_xdata())[0],
            0.5,
            words,
            color=line.get_color(),
            fontsize=small_font_points(),
            rotation=90,
            horizontalalignment="center",
            verticalalignment="center",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.0},
            transform=axes.get_xaxis_transform(),
            zorder=line.get_zorder() + 0.05,
            in_layout=False,
            **text_properties(words, has_maths),
        )
        self.line = line


class Arrangement(NamedTuple):
    """Where the words went.

    Attributes:
        labels: Each label that stands on its line, with its box.
        unplaced: The labels that had no room on their lines, and went to the legend.
        legend: The legend's box, or None if it is not inside the axes.
        columns: The legend's number of columns.
    """

    labels: list[tuple[LineLabel, Box]]
    unplaced: list[LineLabel]
    legend: Box | None
    columns: int


def line_labels(axes: Axes) -> list[LineLabel]:
    return [text for text in axes.texts if isinstance(text, LineLabel)]


def _in_points(axes: Axes, pixels: np.ndarray) -> np.ndarray:
    return (np.reshape(pixels, (-1, 2)) - axes.bbox.p0) * 72 / axes.figure.dpi


def _box_of(axes: Axes, artist: Artist) -> Box:
    return Box(*_in_points(axes, artist.get_window_extent().get_points()).ravel())


def _place_of(axes: Axes, label: LineLabel) -> float:
    x, _ = label.get_position()
    return _in_points(axes, axes.get_xaxis_transform().transform((x, 0)))[0, 0]


def _space_in(axes: Axes, labels: Sequence[LineLabel]) -> Space:
    """Survey all that the axes hold, the caller's own lines too."""
    width, height = _in_points(axes, axes.bbox.p1)[0]
    space = Space(width, height, [_place_of(axes, label) for label in labels])
    verticals = [label.line for label in labels]
    for line in axes.lines:
        if line not in verticals and len(np.asarray(line.get_xydata())):
            points = _in_points(axes, line.get_transform().transform(line.get_xydata()))
            if line.get_linestyle() == "None":
                space.add_points(points)
            else:
                space.add_line(points)
    for collection in axes.collections:
        if len(collection.get_transforms()):  # a scatter plot, whose paths are its markers
            space.add_points(_in_points(axes, collection.get_offset_transform().transform(collection.get_offsets())))
            continue
        for path in collection.get_paths():
            space.add_line(_in_points(axes, collection.get_transform().transform(path.vertices)))
    for artist in (*axes.patches, *(text for text in axes.texts if not isinstance(text, LineLabel))):
        left, bottom, right, top = _box_of(axes, artist)
        space.add_line(np.array([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]))
    return space


def _measured(axes: Axes, label: LineLabel) -> Label:
    label.set_visible(True)
    box = _box_of(axes, label)
    return Label(_place_of(axes, label), box.right - box.left, box.top - box.bottom)


def _unplaced(labels: Sequence[LineLabel], spots: Sequence[Spot | None]) -> list[LineLabel]:
    """Return one label for each wording that no line carries."""
    placed = {label.get_text() for label, spot in zip(labels, spots, strict=True) if spot is not None}
    return list({label.get_text(): label for label in labels if label.get_text() not in placed}.values())


def _key_for(label: LineLabel) -> Entry:
    key = Line2D([], [])
    key.update_from(label.line)
    key.set(color=GREY, marker="")
    return key, label.get_text()


def _faults(spots: Sequence[Spot | None]) -> tuple[int, int]:
    """Count the labels that have no place, and those that have a poor one."""
    return spots.count(None), sum(spot is not None and not spot.is_clear for spot in spots)


def _framed_legend(axes: Axes, entries: Sequence[Entry], has_maths: bool, place: str, columns: int) -> Legend:
    legend = add_legend(axes, entries, has_maths, loc=place, ncols=columns, **_FRAME)
    legend.get_frame().set_linewidth(0.5)
    legend.set_in_layout(False)
    return legend


def _fit_legend(
    axes: Axes, entries: Sequence[Entry], has_maths: bool, space: Space, labels: Sequence[Label]
) -> tuple[Box, int] | None:
    """Put the legend where it hides no curve and spoils no label's place. Return its box and columns, if it fits."""
    missing, poor = _faults(space.label_spots(labels))
    for columns in range(1, min(_MOST_COLUMNS, len(entries)) + 1):
        legend = _framed_legend(axes, entries, has_maths, "center", columns)
        size = _box_of(axes, legend)
        boxes = space.legend_boxes(size.right - size.left, size.top - size.bottom)
        stride = len(boxes) // _BOXES_TO_TRY + 1
        for box in itertools.islice(boxes, 0, None, stride):
            now_missing, now_poor = _faults(space.label_spots(labels, box))
            if now_missing <= missing and now_missing + now_poor <= missing + poor:
                _move_legend(legend, box, space)
                return box, columns
    return None


def nearest_corner(box: Box, width: float, height: float) -> tuple[str, tuple[float, float]]:
    """Return the box's corner that is nearest to a corner of the axes: its name, and its place as shares of the axes.

    A legend that hangs from this corner stays inside the axes if it turns out to have another size.
    """
    across, x = ("left", box.left) if box.left < width - box.right else ("right", box.right)
    up, y = ("lower", box.bottom) if box.bottom < height - box.top else ("upper", box.top)
    return f"{up} {across}", (x / width, y / height)


def _move_legend(legend: Legend, box: Box, space: Space) -> None:
    corner, place = nearest_corner(box, space.width, space.height)
    legend.borderaxespad = 0
    legend.set_loc(Legend.codes[corner])
    legend.set_bbox_to_anchor(place)


def _move_labels(
    axes: Axes, labels: Sequence[LineLabel], spots: Sequence[Spot | None], space: Space
) -> list[tuple[LineLabel, Box]]:
    """Show each label at its spot. One with a poor spot is left out if a line like its own has the same words."""
    clear = {label.get_text() for label, spot in zip(labels, spots, strict=True) if spot and spot.is_clear}
    shown = []
    for label, spot in zip(labels, spots, strict=True):
        if spot is None or (not spot.is_clear and label.get_text() in clear):
            label.set_visible(False)
            continue
        shift_inches = ((spot.box.left + spot.box.right) / 2 - _place_of(axes, label)) / 72
        shift = ScaledTranslation(shift_inches, 0, axes.figure.dpi_scale_trans)
        label.set_transform(axes.get_xaxis_transform() + shift)
        label.set_y((spot.box.bottom + spot.box.top) / 2 / space.height)
        shown.append((label, spot.box))
    return shown


def arrange(axes: Axes, entries: Sequence[Entry], place: str, has_maths: bool) -> Arrangement:
    """Add the legend at the place that `[plot] legend` names, and move every line's label to where it can be read."""
    earlier_legend = axes.get_legend()
    if earlier_legend is not None:
        earlier_legend.remove()
    engine = axes.figure.figure.get_layout_engine()
    if engine is not None:  # the axes must have their final size
        engine.execute(axes.figure.figure)

    left, right = sorted(axes.get_xlim())
    labels = []
    for label in line_labels(axes):
        label.set_visible(False)
        if left <= label.get_position()[0] <= right:
            labels.append(label)
    space = _space_in(axes, labels)
    sizes = [_measured(axes, label) for label in labels]
    unplaced = _unplaced(labels, space.label_spots(sizes))

    box = None
    columns = 1
    if place not in ("auto", "below", "none") and (entries or unplaced):
        # The legend takes its room whatever stands there, so more labels may lose theirs.
        trial = _framed_legend(axes, [*entries, *map(_key_for, unplaced)], has_maths, place, columns)
        unplaced = _unplaced(labels, space.label_spots(sizes, _box_of(axes, trial)))
        box = _box_of(axes, _framed_legend(axes, [*entries, *map(_key_for, unplaced)], has_maths, place, columns))
    elif place != "none" and (entries or unplaced):
        entries = [*entries, *map(_key_for, unplaced)]
        fit = _fit_legend(axes, entries, has_maths, space, sizes) if place == "auto" else None
        if fit is None:
            columns = add_legend_below(axes, entries, has_maths)
        else:
            box, columns = fit
    shown = _move_labels(axes, labels, space.label_spots(sizes, box), space)
    return Arrangement(shown, unplaced, box, columns)
