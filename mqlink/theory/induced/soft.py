"""The relay channel's (Y, V) as a transition matrix onto quadrature nodes."""

import math

import numpy as np

from mqlink.theory.constellations import awgn_grid
from mqlink.theory.induced.point import OperatingPoint
from mqlink.theory.induced.wrapped import interval_mass, wrapped_mass
from mqlink.theory.numerics import normal_density, panels, windows

_AROUND_EDGE = np.array([-8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8])
_ORDER = 6
_MOST_ENTRIES = 30_000_000


class TooLargeError(ValueError):
    """The exact law of this channel would not fit in memory."""


def require_size(point: OperatingPoint, entries: float, most: int = _MOST_ENTRIES) -> None:
    if entries > most:
        raise TooLargeError(
            f"The exact law of {point.points} points and {point.levels} levels takes {entries:,.0f} entries "
            f"here, and the limit is {most:,}. Use fewer points or levels, or the hard receiver."
        )


def _cell_masses(point: OperatingPoint, predicted: np.ndarray) -> np.ndarray:
    """P(V | input, λY) as `[inputs, len(predicted), levels]`."""
    mean = ((point.leverage * point.inputs + point.offsets[0])[:, None] + predicted)[..., None] / point.step
    std = max(point.residual_std / point.step, 1e-100)
    cells = np.arange(point.levels)
    if point.modulo:
        return wrapped_mass(cells - mean, 1.0, std, point.levels)
    edges = np.concatenate([[-1e150], cells[1:], [1e150]])
    return interval_mass((edges[:-1] - mean) / std, (edges[1:] - mean) / std)


def _rule(
    point: OperatingPoint, low: float, high: float, slope: float, widest: float, fineness: float
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights in y that resolve the cell edges of `slope * y`, each blurred by σ."""
    blur = point.residual_std / abs(slope) if slope else math.inf
    phases = -(point.leverage * point.inputs + point.offsets[0]) / point.step
    if point.modulo:
        ends = sorted((slope * low / point.step, slope * high / point.step))
        phases = np.unique(phases.round(9) % 1)
        cells = np.arange(math.floor(ends[0]) - 2, ends[1] + 2)
    else:
        cells = np.arange(1, point.levels)
    spacing = min(widest, blur) / fineness
    graded = _ORDER * (len(phases) * len(cells) * len(_AROUND_EDGE) + (high - low) / widest)
    if spacing * graded > high - low:
        count = math.ceil((high - low) / spacing)
        return np.linspace(low, high, count, endpoint=False), np.full(count, (high - low) / count)
    edges = (phases[:, None] + cells).ravel() * point.step / slope
    if blur > 0:
        edges = ((np.round(edges / blur)[:, None] + _AROUND_EDGE) * blur).ravel()
    grid = np.linspace(low, high, math.ceil((high - low) / widest) + 1)
    return panels(np.concatenate([grid, edges[(edges > low) & (edges < high)]]), _ORDER)


def soft_transition(point: OperatingPoint, rough: bool = False) -> np.ndarray:
    """P(Y near a node, V | input), `[inputs, nodes * levels]`."""
    inputs = point.inputs
    fineness = 2 if rough else 4
    cell_in_y = point.step / max(abs(point.correlation), 1e-300)
    if point.modulo and cell_in_y * max(2.5, min(np.ptp(inputs), 12)) < 1:
        # The cells are so fine that Y's place within one is uniform, and independent of the rest of Y.
        y, y_weight = awgn_grid(inputs, 1 / fineness)
        phase, phase_weight = _rule(point, 0, point.step, 1, point.step, fineness)
        require_size(point, len(inputs) * len(y) * len(phase) * point.levels)
        cells = _cell_masses(point, phase) * phase_weight[:, None] / point.step
        joint = (y_weight * normal_density(y - inputs[:, None]))[..., None] * cells.reshape(len(inputs), 1, -1)
    else:
        rules = [_rule(point, *ends, point.correlation, 1, fineness) for ends in windows(inputs, 2 * fineness + 1)]
        y, weight = (np.concatenate(part) for part in zip(*rules, strict=True))
        require_size(point, len(inputs) * len(y) * point.levels)
        direct = weight * normal_density(y - inputs[:, None])
        joint = direct[..., None] * _cell_masses(point, point.correlation * y)
    return joint.reshape(len(inputs), -1)
