"""The likelihoods of a symbol from many terminals at once, of which some are known only modulo 1.

The terminals' *readings* are gains times the symbol, plus correlated Gaussian noises. The first few are *linear*: they
are known as they are. The others wrap around, so only their combinations with whole coefficients mean anything. Lattice
reduction finds the combinations in which the noise is smallest, such as those that cancel an interferer. Each is then
weighed in turn, as a Gaussian given those before it, at its nearest image.

The exact likelihood is a sum over all images of all combinations. Each point that may have been sent finds one *path*
of nearest images, and its main term is the best that any of those paths gives it. A point whose own path has crossed
the edge of a period would otherwise lose to a neighbour whose path has not. The terms of all other images are added at
their mean, since after a wrong image the later combinations are as good as uniform.

References:
    Ordentlich and Erez, "Integer-Forcing Source Coding".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mqlink.kernels.runtime import simd
from mqlink.kernels.runtime.elementary import exp, log
from mqlink.kernels.runtime.jit import aligned, inline, kernel
from mqlink.kernels.signal.candidates import Candidates, interleave, level_major, marginals
from mqlink.kernels.signal.lattice_reduction import cholesky, reduce_lattice

_F = np.float32
_LANES = 16  # uses that are weighed at a time
# The deviations, in periods, from which the second nearest image counts, the third, and the fourth and fifth.
_MORE_IMAGES_FROM = (0.08, 0.25, 0.4)
_FLAT_FROM = 0.65  # a combination with more noise than this says nothing
_LEAST_EXPONENT = -86.0  # that float32 holds


class _Model(NamedTuple):
    """One state, as the vector loops need it. Complex numbers have a last axis for their two parts.

    Attributes:
        weights: Of each reading in each combination, `[rows, terminals, 2]`.
        shares: Of each earlier combination's error in each later one's, `[rows, rows, 2]`.
        means: Of each combination if each point was sent, `[points, rows, 2]`.
        deviations: Of each combination's error, in each real dimension, given the earlier ones.
        heights: The logarithm of the peak of the density of each combination and all later ones, `[rows + 1]`.
        slopes: How far a point of 1 moves each combination's error along one path, `[rows, 2]`.
        points: `[points, 2]`.
    """

    weights: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    deviations: np.ndarray
    heights: np.ndarray
    slopes: np.ndarray
    points: np.ndarray


@kernel
def _describe(
    factor: np.ndarray,
    whole: np.ndarray,
    gains: np.ndarray,
    points: np.ndarray,
    dimensions: int,
    linear: int,
    model: _Model,
) -> int:
    """Fill in the model from the reduced Cholesky factor, and return how many combinations say anything."""
    rows = 0
    while rows < len(whole) and (rows < linear or abs(factor[rows, rows].real) < _FLAT_FROM):
        for earlier in range(rows):
            share = factor[rows, earlier] * (1 / factor[earlier, earlier].real)
            model.shares[rows, earlier, 0] = share.real
            model.shares[rows, earlier, 1] = share.imag
            # What the linear readings predict is the same for every image, so it goes into the weights.
            for terminal in range(earlier + 1 if earlier < linear else 0):
                whole[rows, terminal] -= share * whole[earlier, terminal]
        slope = 0j
        for terminal in range(len(whole)):
            slope += whole[rows, terminal] * gains[terminal]
            model.weights[rows, terminal, 0] = whole[rows, terminal].real
            model.weights[rows, terminal, 1] = whole[rows, terminal].imag
        for point in range(len(points)):
            model.means[point, rows, 0] = (slope * points[point]).real
            model.means[point, rows, 1] = (slope * points[point]).imag
        for earlier in range(linear, rows):
            share = complex(model.shares[rows, earlier, 0], model.shares[rows, earlier, 1])
            slope -= share * complex(model.slopes[earlier, 0], model.slopes[earlier, 1])
        model.slopes[rows, 0] = slope.real
        model.slopes[rows, 1] = slope.imag
        model.deviations[rows] = abs(factor[rows, rows].real)
        rows += 1
    model.heights[rows] = 0
    for row in range(rows - 1, -1, -1):
        model.heights[row] = model.heights[row + 1] - dimensions * log(
            model.deviations[row] * _F(math.sqrt(2 * math.pi))
        )
    return rows


@inline
def _plus_product(sums: Any, vectors: Any, real: np.float32, imaginary: np.float32) -> Any:
    """sums + (real + j imaginary) vectors, for complex vectors that are held as a pair of their two parts."""
    by_real = simd.splat_like(sums[0], real)
    by_imaginary = simd.splat_like(sums[0], imaginary)
    first = simd.subtract(simd.multiply(by_real, vectors[0]), simd.multiply(by_imaginary, vectors[1]))
    second = simd.add(simd.multiply(by_real, vectors[1]), simd.multiply(by_imaginary, vectors[0]))
    return simd.add(sums[0], first), simd.add(sums[1], second)


@inline
def _minus_square(path: Any, error: Any, weight: np.float32) -> Any:
    return simd.subtract(path, simd.multiply(simd.splat_like(path, weight), simd.multiply(error, error)))


@inline
def _other_images(path: Any, error: Any, deviation: np.float32, later_height: np.float32) -> Any:
    """The density of a wrapped error's other images, times that of the path so far, over the whole model's peak."""
    weight = _F(0.5) / (deviation * deviation)
    start = simd.subtract(path, simd.splat_like(path, later_height))
    size = simd.absolute(error)
    images = 1 + (deviation > _MORE_IMAGES_FROM[1]) + 2 * (deviation > _MORE_IMAGES_FROM[2])
    total = simd.splat_like(path, _F(0))
    for image in range(images):
        whole = _F(1 + image // 2) if image % 2 else _F(-1 - image // 2)
        exponent = _minus_square(start, simd.add(size, simd.splat_like(path, whole)), weight)
        total = simd.add(total, simd.exp(simd.signed_maximum(exponent, simd.splat_like(path, _F(_LEAST_EXPONENT)))))
    return total


@kernel
def _weigh_run(
    planes: np.ndarray,
    first: int,
    stop: int,
    dimensions: int,
    linear: int,
    rows: int,
    model: _Model,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Weigh each point in the uses from `first` to `stop`. A last vector runs past the end, and is overwritten later.

    Args:
        planes: The readings' real and imaginary parts, `[2 * terminals, uses and a spare vector]`.
        work: Vectors for the combinations, for their errors, and for three numbers of each point's path.
        out: `[3, points, the same length]`: the log-density of the main term, the density of the others, and the
            logarithm of the factor that both share.
    """
    weights, shares, means, deviations, heights, slopes, points = model
    terminals = len(deviations)
    length = planes.shape[1]
    errors = 2 * terminals
    paths = 4 * terminals
    energy = _F(0)  # how fast a path's log-density falls with the squared distance between two points
    for row in range(linear, rows):
        energy += _F(0.5) * (slopes[row, 0] ** 2 + slopes[row, 1] ** 2) / deviations[row] ** 2
    zero = simd.splat_like(simd.load(work, 0), _F(0))
    for start in range(first, stop, _LANES):
        for row in range(rows):
            combined = (zero, zero)
            for terminal in range(row + 1 if row < linear else terminals):
                place = 2 * terminal * length + start
                reading = (simd.load_at(planes, place), simd.load_at(planes, place + length))
                combined = _plus_product(combined, reading, weights[row, terminal, 0], weights[row, terminal, 1])
            simd.store(work, 2 * row, combined[0])
            simd.store(work, 2 * row + 1, combined[1])

        for point in range(len(means)):
            shared = simd.splat_like(zero, heights[0])
            path = zero
            missed = zero
            pull = (zero, zero)  # the gradient of the path's log-density in the point
            for row in range(rows):
                real = simd.subtract(simd.load(work, 2 * row), simd.splat_like(zero, means[point, row, 0]))
                imaginary = simd.subtract(simd.load(work, 2 * row + 1), simd.splat_like(zero, means[point, row, 1]))
                deviation = deviations[row]
                weight = _F(0.5) / (deviation * deviation)
                if row < linear:
                    shared = _minus_square(_minus_square(shared, real, weight), imaginary, weight)
                    continue
                error = (real, imaginary)
                for earlier in range(linear, row):
                    known = (simd.load(work, errors + 2 * earlier), simd.load(work, errors + 2 * earlier + 1))
                    error = _plus_product(error, known, -shares[row, earlier, 0], -shares[row, earlier, 1])
                error = (
                    simd.subtract(error[0], simd.rounded(error[0])),
                    simd.subtract(error[1], simd.rounded(error[1])),
                )
                simd.store(work, errors + 2 * row, error[0])
                simd.store(work, errors + 2 * row + 1, error[1])
                pull = _plus_product(pull, error, _F(2) * weight * slopes[row, 0], _F(-2) * weight * slopes[row, 1])
                for axis in range(dimensions):
                    part = error[1] if axis else error[0]
                    if deviation > _MORE_IMAGES_FROM[0]:
                        is_last = axis == dimensions - 1
                        later = heights[row + 1] if is_last else (heights[row] + heights[row + 1]) * _F(0.5)
                        missed = simd.add(missed, _other_images(path, part, deviation, later))
                    path = _minus_square(path, part, weight)
            simd.store(work, paths + 3 * point, path)
            simd.store(work, paths + 3 * point + 1, pull[0])
            simd.store(work, paths + 3 * point + 2, pull[1])
            simd.store_at(out, (len(points) + point) * length + start, missed)
            simd.store_at(out, (2 * len(points) + point) * length + start, shared)

        for point in range(len(points)):
            best = simd.load(work, paths + 3 * point)
            for other in range(len(points) if linear < rows else 0):
                moved_real = points[point, 0] - points[other, 0]
                moved_imaginary = points[point, 1] - points[other, 1]
                loss = energy * (moved_real * moved_real + moved_imaginary * moved_imaginary)
                score = simd.subtract(simd.load(work, paths + 3 * other), simd.splat_like(zero, loss))
                for axis in range(2):
                    moved = simd.splat_like(zero, moved_imaginary if axis else moved_real)
                    score = simd.add(score, simd.multiply(moved, simd.load(work, paths + 3 * other + 1 + axis)))
                best = simd.signed_maximum(best, simd.signed_minimum(score, zero))  # rounding might pass the peak
            simd.store_at(out, point * length + start, best)


@kernel
def _weigh(
    readings: np.ndarray,
    dimensions: int,
    linear: int,
    starts: np.ndarray,
    gains: np.ndarray,
    covariance: np.ndarray,
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    terminals = readings.shape[1]
    uses = out.shape[2]
    factor = np.zeros((terminals, terminals), np.complex128)
    whole = np.zeros((terminals, terminals), np.complex128)
    model = _Model(
        np.zeros((terminals, terminals, 2), _F),
        np.zeros((terminals, terminals, 2), _F),
        np.zeros((len(points), terminals, 2), _F),
        np.zeros(terminals, _F),
        np.zeros(terminals + 1, _F),
        np.zeros((terminals, 2), _F),
        np.column_stack((points.real, points.imag)).astype(_F),
    )
    planes = np.zeros((2 * terminals, uses + _LANES), _F)
    work = np.zeros((4 * terminals + 3 * len(points), _LANES), _F)
    terms = np.zeros((3, len(points), uses + _LANES), _F)
    for block in range(len(readings)):
        for terminal in range(terminals):
            for axis in range(dimensions):
                samples = readings[block, terminal, axis:]
                plane = planes[2 * terminal + axis]
                for use in range(uses):
                    plane[use] = samples[np.uint64(dimensions * use)]
        for run in range(len(starts) - 1):
            cholesky(covariance[block, run], factor)
            reduce_lattice(factor, whole, linear)
            rows = _describe(factor, whole, gains[block, run], points, dimensions, linear, model)
            _weigh_run(planes, starts[run], starts[run + 1], dimensions, linear, rows, model, work, terms)
        for point in range(len(points)):
            path = terms[0, point]
            missed = terms[1, point]
            peak = terms[2, point]
            scores = out[block, point]
            for use in range(uses):
                total = log(exp(max(path[use], _F(_LEAST_EXPONENT))) + missed[use])
                scores[use] = peak[use] + (total if missed[use] > 0 else path[use])


def log_likelihoods(
    readings: np.ndarray,
    dimensions: int,
    linear: int,
    starts: np.ndarray,
    gains: np.ndarray,
    covariance: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """The log-likelihood of each point in each use, float32 `[blocks, points, uses]`.

    Args:
        readings: Float32 `[blocks, terminals, dimensions * uses]`.
        dimensions: 1 for real baseband, and 2 for complex.
        linear: How many of the first readings do not wrap around.
        starts: The first use of each run of uses that have one state, and then the number of uses.
        gains: Complex `[blocks, runs, terminals]`, in the readings' units.
        covariance: Of each real dimension's noises, complex `[blocks, runs, terminals, terminals]`.
        points: The complex values that may have been sent.
    """
    if not all(np.isfinite(values.sum()) for values in (readings, gains, covariance)):
        raise ValueError("An observation, a gain or the covariance is NaN or infinite. Check the layer that feeds it.")
    out = aligned((len(readings), len(points), starts[-1]), _F)
    state = (np.ascontiguousarray(values, complex) for values in (gains, covariance))
    _weigh(readings, dimensions, linear, starts.astype(np.int64), *state, np.ascontiguousarray(points, complex), out)
    return out


@kernel
def _llrs(scores: np.ndarray, labels: np.ndarray, dimensions: int, out: np.ndarray) -> None:
    uses = scores.shape[2]
    work = np.empty((3, uses), _F)
    llr = np.zeros((2, labels.shape[1], uses), _F)
    for block in range(len(scores)):
        for axis in range(dimensions):
            marginals(scores[block], uses, labels[axis], work, llr[axis])
        interleave(llr, 0, uses, out[block])


def bit_llrs(scores: np.ndarray, candidates: Candidates, dimensions: int) -> np.ndarray:
    """From log-likelihoods `[blocks, candidates, uses]` to level-major LLRs `[blocks, columns * samples]`."""
    out = aligned((len(scores), candidates.labels.shape[1], 2 * scores.shape[2]), _F)
    _llrs(scores, candidates.labels, dimensions, out)
    return level_major(out, dimensions)
