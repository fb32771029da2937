"""The step and offsets that give one constellation and quantizer their highest rate."""

import copy
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from mqlink.theory.induced.point import OperatingPoint
from mqlink.theory.induced.transitions import Receiver, information_rate

_GRID_RATIO = 1.22  # aliasing makes the rate multimodal in the step, with peaks further apart than this


def _with(point: OperatingPoint, step: float, shifts: Sequence[float]) -> OperatingPoint:
    """The point with another step. `shifts` move each quantizer from its symmetric place, in cells."""
    centre = 0 if point.modulo else point.levels / 2
    return copy.replace(point, step=step, offsets=tuple(float((centre + s) * step) for s in shifts))


def _symmetric_shifts(point: OperatingPoint) -> list[tuple[float, ...]]:
    """A symmetric constellation makes the rate stationary at these, and it is nearly always highest there."""
    if not point.modulo:
        return [(0.0,) * len(point.offsets)]
    shifts = list(itertools.product((0.0, 0.5), repeat=len(point.offsets)))
    # Under a step that is fine against the shared noise, only the relays' difference matters.
    return [shift for shift in shifts if shift[0] == 0] if point.step < abs(point.correlation) else shifts


def tune(point: OperatingPoint, receiver: Receiver, bitwise: bool, polish: bool = True) -> tuple[OperatingPoint, float]:
    """The best point and its rate in bits a symbol. It is never worse than the one given."""

    def rate(step: float, shifts: Sequence[float]) -> float:
        return information_rate(_with(point, step, shifts), receiver, bitwise, rough=True)

    start = information_rate(point, receiver, bitwise, rough=True)
    if point.error_free:
        return point, start
    filling = point.step * point.points / point.levels if point.modulo else point.step
    low = max(min(point.step, filling) / 2, point.residual_std / point.levels)
    high = 2.5 * max(point.step, filling, point.residual_std)
    steps = np.geomspace(low, high, math.ceil(math.log(high / low, _GRID_RATIO)) + 1)
    trials = [(step, shifts) for step in steps for shifts in _symmetric_shifts(_with(point, step, point.offsets))]
    best, step, shifts = max((rate(*trial), *trial) for trial in trials)
    found = optimize.minimize_scalar(
        lambda scale: -rate(scale * step, shifts),
        bounds=(1 / _GRID_RATIO, _GRID_RATIO),
        options={"xatol": 0.01},
    )
    if -found.fun > best:
        best = -found.fun
        step = step * found.x
    if polish:
        origin = np.array([0.0, *shifts])
        simplex = np.vstack([origin, origin + np.diag([0.03] + [0.2] * len(shifts))])
        options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 1e-5, "maxfev": 25 * len(origin)}
        found = optimize.minimize(
            lambda x: -rate(step * math.exp(x[0]), x[1:]), origin, method="Nelder-Mead", options=options
        )
        if -found.fun > best + 1e-5:
            best = -found.fun
            step = step * math.exp(found.x[0])
            shifts = tuple(found.x[1:].round(3))
    # Rounding keeps the choice, and so a seed's counts, the same from one maths library to another.
    return (_with(point, float(f"{step:.4g}"), shifts), best) if best > start + 1e-6 else (point, start)
