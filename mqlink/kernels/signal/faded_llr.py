"""LLRs from an observation and one relay's cell, where each channel use has gains and noises of its own.

The model is Y = gain X + Z at the receiver, and Y0 = shared Y + leverage X + W at the relay. Given Y and X, the relay's
position among its cells is Gaussian, so the likelihood of X is a Gaussian density times the mass of a cell.
"""

import math
from typing import NamedTuple

import numpy as np

from mqlink.kernels.runtime import tiles
from mqlink.kernels.runtime.elementary import log
from mqlink.kernels.runtime.jit import kernel, on_stack
from mqlink.kernels.runtime.tiles import tiled
from mqlink.kernels.signal.candidates import CHUNK, Candidates, Hypotheses, interleave, level_major, marginals
from mqlink.kernels.signal.cell_masses import add_interval, add_odds, add_wrapped, harmonics, tail
from mqlink.kernels.signal.fading import DIVIDES, IGNORES, scale_for

# What the receiver has of the relay.
NOTHING = 0
CELL = 1  # its cell's number, modulo the levels
DIFFERENCE = 2  # that number, less the number of the receiver's own cell
CLIPPED = 3  # the number of a cell that does not wrap around, and has bounds of its own
PARITY = 4  # as CELL, for two points that lie one cell apart under two levels, which allows a shortcut

_F = np.float32
_NOT_FINITE = "The receiver's observation or a gain is NaN or infinite. Check the layer that feeds it."

# The rows of the terms that describe a channel use. Those of a complex term are followed by its imaginary part.
_PULL = 0  # conj(gain) y / noise power, which the direct path's score is linear in
_ENERGY = 2  # |gain|² / (2 noise power)
_PLACE = 3  # the relay's mean position at X = 0, in cells
_SLOPE = 5  # how far X = 1 moves that position


class Relay(NamedTuple):
    """The relay as the receiver models it.

    Attributes:
        gives: What the receiver has of it: `NOTHING`, `CELL`, `DIFFERENCE` or `CLIPPED`.
        rule: What it does with its leverage, as in `fading`.
        unit: The factor that then takes its observation to cells.
        offset: What it adds, in cells. For `DIFFERENCE`, what the receiver adds to its own reference.
        levels: The number of cells after which their numbers wrap around.
        lead: For `DIFFERENCE`, what the relay adds, in cells.
        error_variance: What a vector quantizer's error adds to that of rounding, in cells squared.
        sign_only: Whether the receiver keeps only the sign of its own observation.
        flips: Whether a hypothesis's shift is XORed with the cell's number, as a link's errors are, and not added.
    """

    gives: int = NOTHING
    rule: int = IGNORES
    unit: complex = 1 + 0j
    offset: float = 0.0
    levels: float = 1.0
    lead: float = 0.0
    error_variance: float = 0.0
    sign_only: bool = False
    flips: bool = False


@kernel
def _describe(
    y: np.ndarray,
    gain: np.ndarray,
    leverage: np.ndarray,
    noise: np.ndarray,
    relay: Relay,
    terms: np.ndarray,
    std: np.ndarray,
) -> bool:
    """Fill in each use's terms, and the deviation of the relay's position. Returns whether an input is not finite."""
    wrong = False
    for i in range(len(y)):
        pull = gain[i].conjugate() * y[i]
        weight = 1 / noise[2, i]
        terms[_PULL, i] = pull.real * weight
        terms[_PULL + 1, i] = pull.imag * weight
        terms[_ENERGY, i] = 0.5 * weight * (gain[i].real * gain[i].real + gain[i].imag * gain[i].imag)
        wrong |= not abs(pull.real) + abs(pull.imag) < np.inf
    if relay.gives == NOTHING:
        return wrong
    for i in range(len(y)):
        scale = scale_for(leverage[i], relay.rule, relay.unit)
        place = scale * complex(noise[0, i], noise[1, i]) * y[i]
        slope = scale * leverage[i]
        terms[_PLACE, i] = place.real + relay.offset
        terms[_PLACE + 1, i] = place.imag + relay.offset
        terms[_SLOPE, i] = slope.real
        terms[_SLOPE + 1, i] = slope.imag
        # The floors stand for rounding in the observations, which matters at |λ| = 1.
        variance = (scale.real * scale.real + scale.imag * scale.imag) * max(noise[3, i], 1e-28) + relay.error_variance
        too_weak_to_divide_by = relay.rule == DIVIDES and abs(slope.real) < 0.999999 * abs(relay.unit.real)
        variance = 1e18 if too_weak_to_divide_by else variance
        std[i] = math.sqrt(_F(min(max(variance, 1e-18), 1e18)))
        wrong |= not abs(slope.real) < np.inf
    return wrong


@kernel
def _read_cells(sent: np.ndarray, dimensions: int, relay: Relay, terms: np.ndarray, cells: np.ndarray) -> None:
    """Split the cells into I and Q. Where they wrap around, measure each place from the centre of its cell."""
    count = len(sent) // dimensions
    if dimensions == 1:
        cells[0, :count] = sent
    else:
        real = cells[0]
        imaginary = cells[1]
        for i in range(count):
            real[i] = sent[2 * i]
            imaginary[i] = sent[2 * i + 1]
    if relay.gives == CLIPPED:
        return
    for axis in range(dimensions):
        place = terms[_PLACE + axis]
        cell = cells[axis]
        for i in range(count):
            from_reference = np.floor(place[i]) - relay.offset + relay.lead
            place[i] = (from_reference if relay.gives == DIFFERENCE else place[i] - 0.5) - cell[i]


@kernel
def _score_direct_path(x: complex, log_prior: float, terms: np.ndarray, sign_only: bool, score: np.ndarray) -> None:
    if not sign_only:
        power = x.real * x.real + x.imag * x.imag
        for i in range(len(score)):
            pull = x.real * terms[_PULL, i] + x.imag * terms[_PULL + 1, i]
            score[i] = pull - power * terms[_ENERGY, i] + log_prior
        return
    score[:] = log_prior
    for axis in range(2):
        value = x.imag if axis else x.real
        for i in range(len(score)):
            # The noiseless observation over the noise's deviation, on the side that was seen.
            margin = math.sqrt(2 * terms[_ENERGY, i]) * (value if terms[_PULL + axis, i] >= 0 else -value)
            score[i] += log(max(tail(_F(-margin)), _F(1e-30)))


@kernel
def _weigh(
    y: np.ndarray,
    v: np.ndarray,
    gain: np.ndarray,
    leverage: np.ndarray,
    noise: np.ndarray,
    relay: Relay,
    candidates: Candidates,
    bounds: np.ndarray,
    harmonic_weights: np.ndarray,
    dimensions: int,
    out: np.ndarray,
) -> bool:
    terms = on_stack((7, CHUNK), np.float64)
    places = on_stack(CHUNK, np.float64)
    own_noise = on_stack((4, CHUNK), np.float64)
    std = on_stack(CHUNK, _F)
    cells = on_stack((2, CHUNK), np.int32)
    cells[:] = 0
    flipped = on_stack(CHUNK, np.int32)
    work = on_stack((3, CHUNK), _F)
    scores = np.empty((candidates.points.shape[1], CHUNK), _F)
    llr = np.zeros((2, candidates.labels.shape[1], CHUNK), _F)
    apart = len(candidates.points) == 2
    wrong = False
    for row in range(len(y)):
        for start in range(0, y.shape[1], CHUNK):
            count = min(CHUNK, y.shape[1] - start)
            stop = start + count
            for part in range(4):
                if noise.shape[2] > 1:
                    for i in range(count):
                        own_noise[part, i] = noise[row, part, start + i]
                elif start == 0:
                    own_noise[part] = noise[row, part, 0]
            uses = slice(start, stop)
            wrong |= _describe(y[row, uses], gain[row, uses], leverage[row, uses], own_noise, relay, terms, std)
            if relay.gives != NOTHING:
                _read_cells(v[row, dimensions * start : dimensions * stop], dimensions, relay, terms, cells)

            for group in range(dimensions if apart else 1):
                axes = range(group, group + 1) if apart else range(2)
                for candidate in range(len(scores)):
                    x = candidates.points[group, candidate]
                    shift = candidates.shifts[candidate]
                    score = scores[candidate]
                    _score_direct_path(x, candidates.log_prior[candidate], terms, relay.sign_only, score[:count])
                    if relay.gives == NOTHING or (relay.gives == PARITY and candidate == 0):
                        continue
                    for axis in axes:
                        turned = x * -1j if axis else x  # so that the real part is this axis
                        base = terms[_PLACE + axis]
                        for i in range(count):
                            places[i] = base[i] + turned.real * terms[_SLOPE, i] - turned.imag * terms[_SLOPE + 1, i]
                        for i in range(count if relay.flips else 0):
                            flipped[i] = cells[axis, i] ^ shift
                        if relay.gives == CLIPPED and relay.flips:
                            add_interval(places[:count], std, flipped, bounds, work, score)
                        elif relay.gives == CLIPPED:
                            add_interval(places[:count], std, cells[axis], bounds[shift:], work, score)
                        elif relay.gives == PARITY:
                            add_odds(places[:count], std, work, score)
                        else:
                            for i in range(count if shift else 0):
                                places[i] -= flipped[i] - cells[axis, i] if relay.flips else shift
                            triangle = relay.gives == DIFFERENCE
                            add_wrapped(places[:count], std, relay.levels, triangle, harmonic_weights, work, score)
                for axis in axes:
                    marginals(scores, count, candidates.labels[axis], work, llr[axis])
            interleave(llr, start, count, out[row])
    return wrong


@tiled
def weigh_hypotheses(
    y: np.ndarray,
    v: np.ndarray,
    known: tuple[np.ndarray, np.ndarray, np.ndarray],
    relay: Relay,
    hypotheses: Hypotheses,
    dimensions: int,
    bounds: np.ndarray | None = None,
) -> np.ndarray:
    """Level-major LLRs `[blocks, columns * samples]`.

    Args:
        y: The receiver's observation, complex `[blocks, uses]`.
        v: The relay's cell numbers, `[blocks, samples]`.
        known: The gain and the leverage, shaped as y, and the noise's terms `[blocks, 4, uses or 1]`.
        relay: How the cells came about.
        hypotheses: Those of one real dimension.
        dimensions: 1 for real baseband, and 2 for complex.
        bounds: For `CLIPPED`, where each cell starts and ends, `[cells, 2]`.
    """
    # A relay that knows its leverage turns it away, so that its I depends on the I of X alone.
    mixed = dimensions == 2 and relay.gives != NOTHING and relay.rule == IGNORES
    candidates = Candidates.of(hypotheses, mixed)
    is_binary = (relay.gives, relay.levels, len(hypotheses.values)) == (CELL, 2, 2) and not hypotheses.shifts.any()
    if is_binary and relay.rule == DIVIDES and abs(np.ptp(hypotheses.values) * abs(relay.unit) - 1) < 1e-12:
        relay = relay._replace(gives=PARITY)
    if bounds is None:
        bounds = np.empty((0, 2))
    gain, leverage, noise = known
    signals = (
        tiles.rows(y, complex),
        tiles.rows(v, np.int32),
        tiles.rows(gain, complex),
        tiles.rows(leverage, complex),
        tiles.rows(noise, np.float64, axes=3),
    )
    weights = harmonics(int(relay.levels), relay.gives == DIFFERENCE)
    out = tiles.empty((len(y), hypotheses.labels.shape[1], 2 * y.shape[1]), _F)
    tiles.run(
        _weigh,
        *signals,
        relay,
        candidates,
        np.ascontiguousarray(bounds),
        weights,
        dimensions,
        out,
        complaint=_NOT_FINITE,
    )
    return level_major(out, dimensions)
