"""The offsets of modulo quantizers: the paper's, and a shift that keeps the symbols off the cells' edges."""

import numpy as np

from mqlink.theory.induced.point import OperatingPoint

_MAX_POSITION_COUNT = 2**20


def compute_paper_offsets(point: OperatingPoint, gain_ratio: complex) -> tuple[float, ...]:
    """Return 0 on the relay channel. On the diamond, the weaker relay shifts to a whole number of cells from the other.

    `gain_ratio` is relay 1's gain over the leverage, so relay 2's is `gain_ratio - 1`.
    """
    if point.beta is None:
        return (0.0,)
    if gain_ratio.real >= 0.5:
        return 0.0, float(point.lead % 1 * point.step)
    return float(-point.lead % 1 * point.step), 0.0


def compute_edge_shift(point: OperatingPoint, gain_ratio: complex) -> float:
    """Return what to add to every offset, in cells, so that no noiseless observation lies near a cell's edge.

    At an edge, the signs of the two noises choose the two cells, and they disagree with probability arccos(λ) / π at
    any SNR. The shift is 0 if the point's offsets leave at least half of the largest possible distance to an edge.
    """
    second_offset = point.hard_shift if point.beta is None else point.offsets[1] / point.step
    symbols = point.leverage * point.inputs / point.step
    first = gain_ratio.real * symbols + point.offsets[0] / point.step
    second = (gain_ratio.real - 1) * symbols + second_offset
    in_phase = _get_distinct_fractions(np.concatenate([first, second]))
    quadrature = _get_distinct_fractions(gain_ratio.imag * symbols)
    if len(in_phase) * len(quadrature) > _MAX_POSITION_COUNT:  # the positions are dense, so no shift gains anything
        return 0.0
    # Among equal gaps, links that are mirror images must choose mirror images. The stronger relay's gain orients them.
    is_second_stronger = point.beta is not None and gain_ratio.real < 0.5
    orientation = -point.direction if is_second_stronger else point.direction
    positions = _get_distinct_fractions(orientation * np.add.outer(in_phase, [quadrature, -quadrature]))
    gaps = np.diff(positions, append=positions[0] + 1).round(6)
    if min(positions[0], 1 - positions[-1]) >= gaps.max() / 4:
        return 0.0
    widest = gaps.argmax()
    return round(float(-orientation * (positions[widest] + gaps[widest] / 2) % 1), 6)


def _get_distinct_fractions(positions: np.ndarray) -> np.ndarray:
    return np.unique((positions % 1).round(9) % 1)
