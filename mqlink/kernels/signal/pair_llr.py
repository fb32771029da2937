"""LLRs from both relays' cells, where each channel use has gains and noises of its own.

The likelihood is the mass of a rectangle under two correlated Gaussians. Those are a sum and a difference of two
independent ones: the sum is integrated exactly, and the difference by quadrature. For cells that wrap around, the
masses of the rectangle's periodic copies add.
"""

import math
from typing import NamedTuple

import numpy as np

from mqlink.kernels.runtime.elementary import exp, log
from mqlink.kernels.runtime.jit import inline, kernel, on_stack
from mqlink.kernels.signal.candidates import CHUNK, Candidates, Hypotheses, interleave, level_major, marginals
from mqlink.kernels.signal.cell_masses import between

_F = np.float32
_NODE_COUNT = 16
_QUADRATURE_RANGE = _F(6.0)  # in standard deviations of the noises' half difference
_COPY_RANGE = 5.0  # in standard deviations of a relay's noise
_RECTANGLE_CAPACITY = 512  # rectangles that are integrated together, in one loop that vectorises
_MIN_MASS = _F(1e-30)


class RelayPair(NamedTuple):
    """Each relay's position in its cells is its slope times X, plus noise. Fields start with `[blocks, uses]`.

    Attributes:
        slopes: Complex, with a last axis for the two relays.
        stds: The noises' deviations in each real dimension, with a last axis for the two relays.
        correlation: Between the noises. It must be above -1.
        flips: If not 0, the relays' number of levels. A hypothesis's shift then holds a mask for each relay's cell
            number, as two digits in that base, and they are XORed as a link's errors are.
        period: The distance after which the cells repeat, or 0 if they do not wrap around.
    """

    slopes: np.ndarray
    stds: np.ndarray
    correlation: np.ndarray
    flips: int = 0
    period: float = 0.0


@inline
def _find_copies(low: float, high: float, std: float, period: float) -> range:
    """Return the indices of an interval's periodic copies that have mass, with at least the one nearest to 0."""
    if not period:
        return range(0, 1)
    centre = (low + high) / 2
    radius = max(_COPY_RANGE * std + (high - low) / 2, period / 2)
    return range(math.ceil((-radius - centre) / period), math.floor((radius - centre) / period) + 1)


@kernel
def _add_rectangles(rectangles: np.ndarray, owners: np.ndarray, count: int, masses: np.ndarray) -> None:
    """Add the mass of each of the first `count` rectangles to `masses[owner]`, up to a constant factor.

    The midpoint rule covers only the half differences at which the two relays' intervals overlap.
    """
    low_1, high_1, low_2, high_2 = rectangles[0], rectangles[1], rectangles[2], rectangles[3]
    spread = rectangles[4]
    start = on_stack(_RECTANGLE_CAPACITY, _F)
    spacing = on_stack(_RECTANGLE_CAPACITY, _F)
    total = on_stack(_RECTANGLE_CAPACITY, _F)
    for i in range(count):
        start[i] = max((low_1[i] - high_2[i]) / (_F(2) * spread[i]), -_QUADRATURE_RANGE)
        stop = min((high_1[i] - low_2[i]) / (_F(2) * spread[i]), _QUADRATURE_RANGE)
        spacing[i] = (stop - start[i]) / _F(_NODE_COUNT)
        total[i] = 0
    for node in range(_NODE_COUNT):
        midpoint = _F(node + 0.5)
        for i in range(count):
            z = min(start[i] + spacing[i] * midpoint, _QUADRATURE_RANGE)
            shift = spread[i] * z
            mass = between(max(low_1[i] - shift, low_2[i] + shift), min(high_1[i] - shift, high_2[i] + shift))
            total[i] += exp(_F(-0.5) * z * z) * max(mass, _F(0))
    for i in range(count):
        masses[owners[i]] += total[i] * max(spacing[i], _F(0))


@kernel
def _add_axis(
    cells: np.ndarray, bounds: np.ndarray, pair: RelayPair, start: int, x: complex, shift: int, score: np.ndarray
) -> None:
    """Add the log-likelihood of one dimension's cells `[uses, 2]`, for the uses from `start`. That is x's real part."""
    # Each column has the two relays' intervals in deviations of the noises' half sum, and their half difference's.
    rectangles = on_stack((5, _RECTANGLE_CAPACITY), _F)
    owners = on_stack(_RECTANGLE_CAPACITY, np.int32)
    masses = on_stack(CHUNK, _F)
    masses[:] = _MIN_MASS
    count = 0
    for index in range(len(score)):
        use = start + index
        cell_1, cell_2 = cells[use, 0], cells[use, 1]
        if pair.flips:
            cell_1 ^= shift // pair.flips
            cell_2 ^= shift % pair.flips
        elif shift:
            cell_2 = (cell_2 + shift) % bounds.shape[1]
        mean_1 = (pair.slopes[use, 0] * x).real
        mean_2 = (pair.slopes[use, 1] * x).real
        low_1, high_1 = bounds[0, cell_1, 0] - mean_1, bounds[0, cell_1, 1] - mean_1
        low_2, high_2 = bounds[1, cell_2, 0] - mean_2, bounds[1, cell_2, 1] - mean_2
        half_sum = math.sqrt((1 + pair.correlation[use]) / 2)
        spread = max(math.sqrt((1 - pair.correlation[use]) / 2) / half_sum, 1e-15)
        scale_1 = 1 / (half_sum * pair.stds[use, 0])
        scale_2 = 1 / (half_sum * pair.stds[use, 1])
        max_gap = 2 * _QUADRATURE_RANGE * spread
        copies_2 = _find_copies(low_2, high_2, pair.stds[use, 1], pair.period)
        for copy_1 in _find_copies(low_1, high_1, pair.stds[use, 0], pair.period):
            first = ((copy_1 * pair.period + low_1) * scale_1, (copy_1 * pair.period + high_1) * scale_1)
            for copy_2 in copies_2:
                second = ((copy_2 * pair.period + low_2) * scale_2, (copy_2 * pair.period + high_2) * scale_2)
                if max(first[0] - second[1], second[0] - first[1]) >= max_gap:
                    continue
                if count == _RECTANGLE_CAPACITY:
                    _add_rectangles(rectangles, owners, count, masses)
                    count = 0
                rectangles[0, count], rectangles[1, count] = first
                rectangles[2, count], rectangles[3, count] = second
                rectangles[4, count] = spread
                owners[count] = index
                count += 1
    _add_rectangles(rectangles, owners, count, masses)
    for index in range(len(score)):
        score[index] += log(masses[index])


@kernel
def _weigh(cells: np.ndarray, bounds: np.ndarray, pair: RelayPair, candidates: Candidates, out: np.ndarray) -> None:
    dimensions = cells.shape[1]
    apart = len(candidates.points) == 2
    scores = np.empty((candidates.points.shape[1], CHUNK), _F)
    work = np.empty((3, CHUNK), _F)
    llr = np.zeros((2, candidates.labels.shape[1], CHUNK), _F)
    for start in range(0, len(cells), CHUNK):
        count = min(CHUNK, len(cells) - start)
        for group in range(dimensions if apart else 1):
            axes = range(group, group + 1) if apart else range(2)
            for candidate in range(len(scores)):
                x = candidates.points[group, candidate]
                score = scores[candidate, :count]
                score[:] = candidates.log_prior[candidate]
                for axis in axes:
                    rotated = x * -1j if axis else x  # so that the real part is this axis
                    _add_axis(cells[:, axis], bounds, pair, start, rotated, candidates.shifts[candidate], score)
            for axis in axes:
                marginals(scores, count, candidates.labels[axis], work, llr[axis])
        interleave(llr, start, count, out)


def weigh_pair(cells: np.ndarray, bounds: np.ndarray, pair: RelayPair, hypotheses: Hypotheses) -> np.ndarray:
    """Level-major LLRs `[blocks, columns * samples]`.

    Args:
        cells: The relays' cell numbers, `[blocks, uses, dimensions, 2]`. A hypothesis's shift is relay 2's.
        bounds: Where each relay's cells start and end, `[2, cells, 2]`.
        pair: The gains and noises.
        hypotheses: Those of one real dimension.
    """
    blocks, uses, dimensions, _ = cells.shape
    flat = RelayPair(
        np.ascontiguousarray(pair.slopes, complex).reshape(-1, 2),
        np.ascontiguousarray(pair.stds, float).reshape(-1, 2),
        np.ascontiguousarray(pair.correlation, float).reshape(-1),
        pair.flips,
        float(pair.period),
    )
    flat_cells = np.ascontiguousarray(cells, np.int32).reshape(-1, dimensions, 2)
    out = np.empty((hypotheses.labels.shape[1], 2 * blocks * uses), _F)
    _weigh(flat_cells, np.ascontiguousarray(bounds, float), flat, Candidates.of(hypotheses, dimensions == 2), out)
    return level_major(out.reshape(len(out), blocks, 2 * uses).swapaxes(0, 1), dimensions)
