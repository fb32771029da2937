"""Complex gains, and the quantizer of a relay that may be told one."""

import math

import numpy as np

from mqlink.kernels.runtime import tiles
from mqlink.kernels.runtime.jit import flattened, inline, kernel
from mqlink.kernels.runtime.tiles import tiled
from mqlink.kernels.signal.symbols import level_of

# What a relay does with the leverage: nothing, divide by it, or undo its phase.
IGNORES, DIVIDES, DEROTATES = range(3)
_LEAST_POWER = 1e-18  # of a leverage. Below it, the relay's scale falls back to zero instead of overflowing.
_FARTHEST_CELL = 2.0**50
NOT_FINITE = "The relay's observation or leverage is NaN or infinite. Check the layer that feeds it."


def as_complex(samples: np.ndarray, dimensions: int) -> np.ndarray:
    """Real samples, in pairs of I and Q if `dimensions` is 2, as one complex number for each channel use."""
    return tiles.contiguous(samples, np.float64).view(complex) if dimensions == 2 else samples.astype(complex)


def as_samples(values: np.ndarray, dimensions: int) -> np.ndarray:
    """The inverse of `as_complex`."""
    return tiles.contiguous(values, complex).view(np.float64) if dimensions == 2 else values.real.copy()


@kernel
def _faded_sum(
    scale: complex, fades: np.ndarray, signal: np.ndarray, weight: complex, noise: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        for use in range(out.shape[1]):
            out[row, use] = scale * fades[row, use] * signal[row, use] + weight * noise[row, use]


@tiled
def faded_sum(scale: complex, fades: np.ndarray, signal: np.ndarray, weight: complex, noise: np.ndarray) -> np.ndarray:
    """scale * fades * signal + weight * noise, for complex arrays of one shape."""
    out = tiles.empty(tiles.as_rows(noise.shape), complex)
    fades, signal, noises = tiles.entrywise([fades, signal, noise], complex)
    tiles.run(_faded_sum, complex(scale), fades, signal, complex(weight), noises, out)
    return out.reshape(noise.shape)


@kernel
def _add_by_fade(gains: np.ndarray, starts: np.ndarray, fades: np.ndarray, signal: np.ndarray, out: np.ndarray) -> None:
    for block in range(len(out)):
        for run in range(len(fades)):
            gain = gains[block, fades[run]]
            source = signal[block, starts[run] : starts[run + 1]]
            target = out[block, starts[run] : starts[run + 1]]
            for use in range(len(source)):
                target[use] += gain * source[use]


def add_by_fade(gains: np.ndarray, fade_of_use: np.ndarray, signal: np.ndarray, out: np.ndarray) -> None:
    """out += gain * signal, for complex signals `[blocks, uses]` and a gain for each fade, `[blocks, fades]`."""
    starts = np.flatnonzero(np.diff(fade_of_use, prepend=-1))
    by_fade = np.array(gains, complex, order="C")
    _add_by_fade(by_fade, np.append(starts, len(fade_of_use)), fade_of_use[starts], signal, out)


@kernel
def _combine(first: complex, left: np.ndarray, second: complex, right: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        for use in range(out.shape[1]):
            out[row, use] = first * left[row, use] + second * right[row, use]


@tiled
def combined(first: complex, left: np.ndarray, second: complex, right: np.ndarray) -> np.ndarray:
    """first * left + second * right, in one pass."""
    out = tiles.empty(tiles.as_rows(left.shape), complex)
    left_rows, right_rows = tiles.entrywise([left, right], complex)
    tiles.run(_combine, complex(first), left_rows, complex(second), right_rows, out)
    return out.reshape(left.shape)


@inline
def scale_for(leverage: complex, rule: int, unit: complex) -> complex:
    """What takes a relay's observation to cells."""
    power = max(leverage.real * leverage.real + leverage.imag * leverage.imag, _LEAST_POWER)
    weight = 1 / (power if rule == DIVIDES else math.sqrt(power))
    return unit if rule == IGNORES else unit * complex(leverage.real * weight, -leverage.imag * weight)


@kernel
def _positions(y: np.ndarray, leverage: np.ndarray, rule: int, unit: complex, offset: float, out: np.ndarray) -> None:
    for row in range(len(y)):
        for use in range(y.shape[1]):
            out[row, use] = scale_for(leverage[row, use], rule, unit) * y[row, use] + complex(offset, offset)


@tiled
def positions(y: np.ndarray, leverage: np.ndarray, rule: int, unit: complex, offset: float) -> np.ndarray:
    """Where each observation lies among the cells, complex `[blocks, uses]`. `quantize` rounds these down."""
    out = tiles.empty(tiles.as_rows(y.shape), complex)
    signals = tiles.entrywise([y, leverage], complex)
    tiles.run(_positions, *signals, int(rule), complex(unit), float(offset), out)
    return out.reshape(y.shape)


@kernel
def _levels(positions: np.ndarray, levels: int, modulo: bool, out: np.ndarray) -> bool:
    inputs = flattened(positions)
    cells = flattened(out)
    wrong = False
    for index in range(len(inputs)):
        wrong |= not abs(inputs[index]) < np.inf
        # A relay that divides by a leverage near zero may get a position at which float64 holds no single cells.
        cell = min(max(np.floor(inputs[index]), -_FARTHEST_CELL), _FARTHEST_CELL)
        cells[index] = level_of(cell, levels, modulo)
    return wrong


@tiled
def quantize(
    y: np.ndarray, leverage: np.ndarray, rule: int, unit: complex, offset: float, levels: int, modulo: bool
) -> np.ndarray:
    """The levels of I and then Q for each use, int32 `[blocks, 2 * uses]`."""
    samples = as_samples(positions(y, leverage, rule, unit, offset), dimensions=2)
    out = tiles.empty(samples.shape, np.int32)
    tiles.run(_levels, tiles.rows(samples, np.float64), int(levels), bool(modulo), out, complaint=NOT_FINITE)
    return out
