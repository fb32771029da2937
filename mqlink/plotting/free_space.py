"""Finds room inside the axes for the legend and for the labels of vertical lines.

Everything here is in points, measured from the axes' lower left corner.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_EDGE = 4.0  # between the legend and the axes' frame
_CLEARANCE = 4.0  # between the legend and a curve, whose markers stand out from its line
_FOOT = 10.0  # the height of the marker at a vertical line's foot
_GAP = 1.5  # around a label
_STEP = 4.0  # between the heights at which a label is tried
_LEGEND_STEPS = 12  # across the axes, and up them


class Box(NamedTuple):
    """A rectangle."""

    left: float
    bottom: float
    right: float
    top: float

    def padded(self, across: float, up: float) -> Box:
        return Box(self.left - across, self.bottom - up, self.right + across, self.top + up)

    def overlaps(self, other: Box) -> bool:
        is_apart_across = self.right <= other.left or other.right <= self.left
        is_apart_up = self.top <= other.bottom or other.top <= self.bottom
        return not (is_apart_across or is_apart_up)


class Label(NamedTuple):
    """Upright words for the vertical line at `x`, which take a box of `width` and `height`."""

    x: float
    width: float
    height: float


class Spot(NamedTuple):
    """A place for a label. Of two spots, the one that sorts first is better.

    Attributes:
        ink: How much of the curves runs through the label.
        lines: How many other vertical lines run through it, or so near that it could be taken for theirs.
        is_beside: Whether it stands beside its line, and not on it.
    """

    ink: int
    lines: int
    is_beside: bool
    box: Box

    @property
    def is_clear(self) -> bool:
        return not self.ink and not self.lines


class Space:
    """The inside of a pair of axes, and what has been drawn there.

    Args:
        width: The axes' width.
        height: The axes' height.
        verticals: The places of the vertical lines.
    """

    def __init__(self, width: float, height: float, verticals: Sequence[float]) -> None:
        self.width = width
        self.height = height
        self._verticals = verticals
        self._is_inked = np.zeros((math.ceil(width) + 1, math.ceil(height) + 1), bool)

    def add_points(self, points: np.ndarray) -> None:
        """Mark the points `[count, 2]` as taken. Those outside the axes, and NaN, are ignored."""
        is_inside = np.all((points >= 0) & (points <= (self.width, self.height)), axis=1)
        across, up = points[is_inside].astype(int).T
        self._is_inked[across, up] = True

    def add_line(self, points: np.ndarray) -> None:
        """Mark the line through the points `[count, 2]` as taken."""
        self.add_points(points)
        for start, end in itertools.pairwise(points):
            length = math.dist(start, end)
            if 1 < length < math.inf:
                self.add_points(np.linspace(start, end, min(math.ceil(length), 10_000)))

    def _ink_in(self, box: Box) -> int:
        across = slice(max(int(box.left), 0), math.ceil(box.right))
        up = slice(max(int(box.bottom), 0), math.ceil(box.top))
        return int(np.count_nonzero(self._is_inked[across, up]))

    def _lines_in(self, left: float, right: float) -> int:
        return sum(left <= x <= right for x in self._verticals)

    def legend_boxes(self, width: float, height: float) -> list[Box]:
        """Return the places where a legend of this size hides no curve, the best first.

        A place is better if fewer vertical lines pass behind it, and then if it is nearer to a corner.
        """
        spare_width = self.width - width - 2 * _EDGE
        spare_height = self.height - height - 2 * _EDGE
        if min(spare_width, spare_height) < 0:
            return []
        ranks = {}
        shares = np.linspace(1, 0, _LEGEND_STEPS + 1).tolist()
        for across, up in itertools.product(shares, shares):
            left = _EDGE + across * spare_width
            bottom = _EDGE + up * spare_height
            box = Box(left, bottom, left + width, bottom + height)
            lines = self._lines_in(box.left - _GAP, box.right + _GAP)
            hides_a_foot = lines > 0 and bottom < _FOOT
            if not hides_a_foot and not self._ink_in(box.padded(_CLEARANCE, _CLEARANCE)):
                ranks[box] = (lines, min(across, 1 - across) + min(up, 1 - up))
        return sorted(ranks, key=ranks.__getitem__)

    def label_spots(self, labels: Sequence[Label], legend: Box | None = None) -> list[Spot | None]:
        """Place each label, so that none overlaps another or the legend. A label without room gets None."""
        taken = [] if legend is None else [legend]
        spots: list[Spot | None] = [None] * len(labels)
        longest_first = sorted(range(len(labels)), key=lambda index: -labels[index].height)
        for index in longest_first:
            spot = min(self._spots_for(labels[index], taken), default=None)
            if spot is not None:
                taken.append(spot.box)
            spots[index] = spot
        return spots

    def _spots_for(self, label: Label, taken: Sequence[Box]) -> list[Spot]:
        spots = []
        for side in (0, -1, 1):
            left = label.x - label.width / 2 + side * (label.width / 2 + _GAP)
            right = left + label.width
            if left < _GAP or right > self.width - _GAP:
                continue
            if side:  # a line at the label's other edge would have an equal claim to it
                lines = self._lines_in(left - 2 * _GAP, right + 2 * _GAP)
                lines -= self._lines_in(*sorted((label.x, label.x - side * 2 * _GAP)))
            else:
                lines = self._lines_in(left - _GAP, right + _GAP) - 1
            for bottom in np.arange(_FOOT, self.height - label.height - _GAP, _STEP).tolist():
                box = Box(left, bottom, right, bottom + label.height)
                if not any(box.padded(_GAP / 2, 2 * _GAP).overlaps(other) for other in taken):
                    spots.append(Spot(self._ink_in(box.padded(2 * _GAP, 2 * _GAP)), max(lines, 0), side != 0, box))
        return spots
