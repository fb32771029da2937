"""Exact LLRs from Y = X + Z and, optionally, a quantized V = Q(λY + leverage * X + σN + offset)."""

import math
from typing import NamedTuple

import numpy as np

from mqlink.kernels.runtime import tiles
from mqlink.kernels.runtime.jit import entry_at, inline, kernel, on_stack
from mqlink.kernels.runtime.tiles import tiled

# An error is this unlikely once in 1e21 bits, and the exact transition matrices are accurate that far.
LLR_LIMIT = 50.0
_NODES_PER_FEATURE = 24
_MOST_ENTRIES = 2**20
_MOST_WORK = 2**24
_MARGIN = 7.0
_CHUNK = 512  # samples that are interpolated at a time
_NOT_FINITE = "The receiver's observation is NaN or infinite. Check the layer that feeds it."


class Quantizer(NamedTuple):
    """The relay as the receiver models it, in cells: it quantizes slope * y + centre(x) + std * N."""

    slope: float = 0.0
    std: float = 1.0
    levels: int = 1
    modulo: bool = True


class _Grid(NamedTuple):
    """The values of y at which LLRs are tabulated: the first, how many lie in a unit, and the intervals' number."""

    start: float
    density: float
    intervals: int


@inline
def _tail(z: float) -> float:
    return 0.5 * math.erfc(z * math.sqrt(0.5))


@kernel
def _log_cell(position: float, cell: int, std: float, levels: int, modulo: bool) -> float:
    """log P(V = cell) when the quantizer's input is Gaussian about `position`."""
    if levels == 1:
        return 0.0
    if not modulo:
        low = (cell - position) / std if cell > 0 else -np.inf
        high = (cell + 1 - position) / std if cell < levels - 1 else np.inf
        near, far = (low, high) if low > -high else (-high, -low)
        return -0.5 * near**2 - math.log(2.5 * near) if near > 30 else math.log(_tail(near) - _tail(far))
    distance = position - cell - 0.5
    distance = abs(distance - levels * np.rint(distance / levels))
    if std > 0.2 * levels:  # the Fourier series of the wrapped Gaussian
        mass = 1 / levels
        for harmonic in range(1, int(1.4 * levels / std) + 1):
            frequency = 2 * math.pi * harmonic / levels
            weight = 2 / (math.pi * harmonic) * math.exp(-0.5 * (frequency * std) ** 2)
            mass += weight * math.sin(frequency / 2) * math.cos(frequency * distance)
        return math.log(mass)
    near = (distance - 0.5) / std
    if near > 30:  # where the tail would underflow
        return -0.5 * near**2 - math.log(2.5 * near)
    mass = 0.0
    for image in range(6):
        away = (image + 1) // 2 * levels + (-distance if image % 2 else distance)
        if (away - 0.5) / std > max(near, 0.0) + 8:
            break
        mass += _tail((away - 0.5) / std) - _tail((away + 0.5) / std)
    return math.log(mass)


@kernel
def _exact(
    y: float, v: int, inputs: np.ndarray, labels: np.ndarray, relay: tuple, work: np.ndarray, out: np.ndarray
) -> None:
    slope, std, levels, modulo = relay
    best = -np.inf
    for index in range(len(inputs)):
        value, log_prior, centre = inputs[index, 0], inputs[index, 1], inputs[index, 2]
        work[index] = log_prior - 0.5 * (y - value) ** 2 + _log_cell(slope * y + centre, v, std, levels, modulo)
        best = max(best, work[index])
    for index in range(len(inputs)):
        work[index] = math.exp(work[index] - best)
    for column in range(len(labels)):
        one = zero = 1e-300
        for index in range(len(inputs)):
            one += work[index] * labels[column, index]
            zero += work[index] * (1 - labels[column, index])
        out[column] = min(max(math.log(one) - math.log(zero), -LLR_LIMIT), LLR_LIMIT)


@inline
def _locate(y: np.ndarray, v: np.ndarray, grid: _Grid, levels: int, places: np.ndarray, fractions: np.ndarray) -> bool:
    """Find each sample's place in the table, and how far past its node it lies. Returns whether one lies outside."""
    outside = False
    for index in range(len(y)):
        position = (y[index] - grid.start) * grid.density
        inside = (position >= 0) & (position < grid.intervals)
        outside |= not inside
        position = position if inside else 0.0
        node = np.int32(position)
        places[index] = node * np.int32(levels) + v[index]
        fractions[index] = position - node
    return outside


@inline
def _interpolate(lines: np.ndarray, places: np.ndarray, fractions: np.ndarray, llr: np.ndarray) -> None:
    chosen = on_stack(_CHUNK, np.complex64)
    as_words = chosen.view(np.uint64)
    for index in range(len(llr)):  # the look-ups would keep the second loop from vectorising
        as_words[index] = entry_at(lines, places[index])
    for index in range(len(llr)):
        llr[index] = chosen[index].real + fractions[index] * chosen[index].imag


@kernel
def _demap(
    y: np.ndarray,
    v: np.ndarray,
    inputs: np.ndarray,
    labels: np.ndarray,
    relay: tuple,
    lines: np.ndarray,
    grid: _Grid,
    out: np.ndarray,
) -> bool:
    """Interpolate in the table, and compute what falls outside it. Returns whether a sample is not finite."""
    places = on_stack(_CHUNK, np.uint32)
    fractions = on_stack(_CHUNK, np.float32)
    work = np.empty(len(inputs))
    exact = np.empty(len(labels))
    for row in range(len(y)):
        for start in range(0, y.shape[1], _CHUNK):
            samples = y[row, start : start + _CHUNK]
            cells = v[row, start : start + _CHUNK]
            outside = _locate(samples, cells, grid, relay[2], places, fractions)
            for column in range(len(labels) if grid.intervals else 0):
                _interpolate(lines[column], places, fractions, out[row, column, start : start + _CHUNK])
            for index in range(len(samples) if outside else 0):
                if 0 <= (samples[index] - grid.start) * grid.density < grid.intervals:
                    continue
                if not math.isfinite(samples[index]):
                    return True
                _exact(samples[index], cells[index], inputs, labels, relay, work, exact)
                for column in range(len(labels)):
                    out[row, column, start + index] = exact[column]
    return False


def _lines(llr: np.ndarray) -> np.ndarray:
    """From LLRs `[columns, nodes, levels]` to each node's LLR and its rise to the next, as two float32 in one word."""
    pairs = np.stack([llr[:, :-1], np.diff(llr, axis=1)], axis=-1)
    return pairs.view(np.uint64).reshape(len(llr), -1)


class SoftDemapper:
    """Exact LLRs, tabulated over y wherever a table is small enough to pay.

    Args:
        values: Every value that X takes.
        prior: Their probabilities.
        labels: Their bits, `[values, columns]`. Each column gives one LLR.
        relay: The quantizer; by default there is none.
        centres: For each value, the quantizer's mean input at y = 0, in cells.
    """

    def __init__(
        self,
        values: np.ndarray,
        prior: np.ndarray,
        labels: np.ndarray,
        relay: Quantizer | None = None,
        centres: np.ndarray | float = 0.0,
    ) -> None:
        slope, std, levels, modulo = relay or Quantizer()
        # The floor stands for rounding in the observations, which matters at |λ| = 1.
        self._relay = (float(slope), max(float(std), 1e-9), int(levels), bool(modulo))
        possible = prior > 0
        columns = [
            values[possible],
            np.log(prior[possible]),
            np.broadcast_to(centres, values.shape)[possible],
        ]
        self._inputs = np.stack(columns, axis=1)
        self._labels = np.ascontiguousarray(labels[possible].T, np.float64)
        spread = np.ptp(values)
        sharpness = max(1.0, abs(slope) / self._relay[1], min(spread, 40) / 4)
        start = float(values.min() - _MARGIN)
        density = float(_NODES_PER_FEATURE * sharpness)
        self._grid = _Grid(start, density, intervals=0)
        self._lines = np.empty((labels.shape[1], 0), np.uint64)
        nodes = math.ceil((spread + 2 * _MARGIN) * density)
        if nodes * levels * labels.shape[1] <= _MOST_ENTRIES and nodes * levels * len(values) <= _MOST_WORK:
            y, cells = np.meshgrid(start + np.arange(nodes) / density, np.arange(levels), indexing="ij")
            exact = self(y.reshape(1, -1), cells.reshape(1, -1))
            self._lines = _lines(exact.reshape(-1, nodes, levels))
            self._grid = _Grid(start, density, nodes - 1)

    @tiled
    def __call__(self, y: np.ndarray, v: np.ndarray | None = None) -> np.ndarray:
        """`y` and valid symbols `v`, both `[rows, S]`, to level-major float32 LLRs `[rows, columns * S]`."""
        cells = np.zeros(y.shape, np.int32) if v is None else v
        out = tiles.empty((len(y), len(self._labels), y.shape[1]), np.float32)
        model = (self._inputs, self._labels, self._relay, self._lines, self._grid)
        tiles.run(_demap, tiles.rows(y, np.float64), tiles.rows(cells, np.int32), *model, out, complaint=_NOT_FINITE)
        return out.reshape(len(y), len(self._labels) * y.shape[1])
