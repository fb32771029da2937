"""Release 0.2.0's entry points to the kernels."""

import numpy as np

from mqlink.kernels.signal.candidates import Hypotheses
from mqlink.kernels.signal.cell_masses import add_interval
from mqlink.kernels.signal.faded_llr import Relay, weigh_hypotheses
from mqlink.kernels.signal.fading import faded_sum
from mqlink.kernels.signal.pair_llr import RelayPair, weigh_pair
from mqlink.quantization import Clipped


def add_product(scale: complex, left: np.ndarray, right: np.ndarray, keep: complex, out: np.ndarray) -> None:
    """out = scale * left * right + keep * out, for complex arrays of one shape."""
    out[...] = faded_sum(scale, left, right, keep, out)


def transpose(source: np.ndarray, target: np.ndarray) -> None:
    """Contiguous int16 `[32, 32]` to its transpose."""
    target[...] = source.T


def _bounds(levels: float) -> np.ndarray:
    bounds = Clipped().law(int(levels)).bounds
    assert bounds is not None
    return bounds


def add_clipped(place: np.ndarray, std: np.ndarray, cells: np.ndarray, levels: float, out: np.ndarray) -> None:
    """Add the log of a clipped quantizer's cell masses, where `place` is measured from each cell's centre."""
    position = place + cells[: len(place)] + 0.5
    add_interval(position, std, cells, _bounds(levels), np.empty((2, len(place)), np.float32), out)


def weigh(
    y: np.ndarray,
    v: np.ndarray,
    known: tuple[np.ndarray, np.ndarray, np.ndarray],
    relay: Relay,
    values: np.ndarray,
    labels: np.ndarray,
    dimensions: int,
) -> np.ndarray:
    """`weigh_hypotheses`, for equally likely values and uniform cells."""
    return weigh_hypotheses(y, v, known, relay, Hypotheses.of(values, labels), dimensions, _bounds(relay.levels))


def weigh_cells(
    edges: np.ndarray, slopes: np.ndarray, correlation: np.ndarray, values: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """`weigh_pair`, from each use's own cell ends `[blocks, uses, dimensions, relay, 2]` in units of the noise."""
    bounds = edges.reshape(-1, 2, 2).swapaxes(0, 1)
    cells = np.repeat(np.arange(bounds.shape[1]), 2).reshape(edges.shape[:-1])
    pair = RelayPair(slopes, np.ones(slopes.shape), correlation)
    return weigh_pair(cells, bounds, pair, Hypotheses.of(values, labels))
