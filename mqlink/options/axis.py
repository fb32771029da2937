"""The values along a sweep's axis."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from mqlink.options.base import OptionError, Options
from mqlink.options.values import Number, to_numbers

MOST_POINTS = 10_000


class _Range(Options):
    start: Number
    stop: Number
    step: Number


def require_few(points: float) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"that makes {points:,.6g} points, and the limit is {MOST_POINTS:,}. Use a coarser step")


def _to_axis(value: Any) -> tuple[float, ...]:
    if isinstance(value, Mapping):
        span = _Range(**value)
        steps = (span.stop - span.start) / span.step if span.step else -1
        if steps < 0:
            raise OptionError(
                "step", f" = {span.step:g} does not lead from {span.start:g} to {span.stop:g}. Change it."
            )
        require_few(steps + 1 - 1e-6)
        value = [round(span.start + index * span.step, 12) for index in range(math.floor(steps + 1e-6) + 1)]
    require_few(len(value) if isinstance(value, list | tuple | range) else getattr(value, "size", 1))
    values = to_numbers(value)
    if len(set(values)) < len(values):
        raise ValueError("a value repeats, which would simulate the same point twice. Remove it")
    return values


def _to_decibels(value: Any) -> tuple[float, ...]:
    if max(map(abs, values := _to_axis(value))) > 200:
        raise ValueError("give values from -200 to 200 dB")
    return values


# A number, a list, or {start, stop, step} with the stop included.
Axis = Annotated[tuple[float, ...], BeforeValidator(_to_axis)]
DecibelAxis = Annotated[tuple[float, ...], BeforeValidator(_to_decibels)]
