"""Counter-based random numbers: draw i is a hash of a key and i, so loops vectorise and need no state.

The hash is SplitMix64's, with a second key word mixed in half way so that streams do not overlap. Only
correctly rounded arithmetic is used, which makes a key's draws the same on every CPU.
"""

import math
from collections.abc import Sequence

import numpy as np

from mqlink.kernels.runtime import tiles
from mqlink.kernels.runtime.elementary import polynomial
from mqlink.kernels.runtime.jit import aligned, flattened, inline, kernel, on_stack
from mqlink.kernels.runtime.tiles import tiled

_U = np.uint64
_STRIDE = _U(0x9E3779B97F4A7C15)  # between the states of successive draws
_ATANH = tuple(-4 / (2 * power + 1) for power in range(7, -1, -1))  # of −4 atanh(x) / x, in powers of x²
_SINE = tuple((-1) ** power / math.factorial(2 * power + 1) for power in range(6, -1, -1))
_COSINE = tuple((-1) ** power / math.factorial(2 * power) for power in range(6, -1, -1))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_CHUNK = 512


def stream(seed: Sequence[int] | np.ndarray, *more: int) -> np.ndarray:
    """The key for a sequence of integers. Different sequences give independent streams."""
    words = np.array([len(seed) + len(more), *seed, *more], np.int64)
    return np.random.SeedSequence(words.view(np.uint32)).generate_state(2, np.uint64)


def small_seed(seed: Sequence[int] | np.ndarray, *more: int) -> int:
    """31 bits of a stream's key, for generators that take one small integer."""
    return int(stream(seed, *more)[0] >> np.uint64(33))


@inline
def _hash(state: np.uint64, key1: np.uint64) -> np.uint64:
    word = (state ^ (state >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _U(27)) ^ key1) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31))


@kernel
def _words(key: np.ndarray, start: int, out: np.ndarray) -> None:
    """The stream's 64-bit words from number `start` on."""
    state = key[0] + _U(start) * _STRIDE
    key1 = key[1]
    for index in range(len(out)):
        out[index] = _hash(state, key1)
        state += _STRIDE


@inline
def _squared_radius(word: np.uint64) -> float:
    """−2 log u to 1e-13, where u is uniform on (0, 1] and as fine as 2**-64 near zero.

    The C library's logarithm would not vectorise, and would differ between machines.
    """
    bits = np.float64(np.float64(np.int64(word >> _U(1))) + 0.5).view(np.int64)  # of u times 2**63
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return (exponent - 63) * (-2 * math.log(2.0)) + ratio * polynomial(_ATANH, ratio * ratio)


@kernel
def box_muller(radial: np.ndarray, angular: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Two standard normals from each pair of 64-bit words. The radius reaches 9.4."""
    for index in range(len(first)):
        first[index] = _squared_radius(radial[index])
    for index in range(len(first)):  # two short loops keep more samples in flight than one long loop does
        radius = math.sqrt(first[index])
        word = angular[index]
        angle = np.float64(np.int64(word >> _U(11)) - 2**52) * (2.0**-53 * math.pi / 2)
        along = polynomial(_COSINE, angle * angle) * (radius if word & _U(1) else -radius)
        across = polynomial(_SINE, angle * angle) * angle * radius
        # One bit mirrors this quarter circle and another swaps the axes, which covers the circle.
        first[index] = along if word & _U(2) else across
        second[index] = across if word & _U(2) else along


@kernel
def _normals(key: np.ndarray, start: int, out: np.ndarray) -> None:
    """The stream's chunk that begins at `start`."""
    half = _CHUNK // 2
    words = on_stack(_CHUNK, np.uint64)
    _words(key, start, words)
    box_muller(words[:half], words[half:], out[:half], out[half:_CHUNK])


@inline
def _next_piece(first_row: int, signal: np.ndarray, done: int) -> tuple[int, int, int]:
    """Where a tile goes on after so many of its entries: in the chunk that starts where, at what place, and how far."""
    position = first_row * signal.shape[1] + done
    place = position % _CHUNK
    return position - place, place, min(_CHUNK - place, signal.size - done)


@kernel
def _observe(
    first_row: int,
    x: np.ndarray,
    keys: np.ndarray,
    correlation: float,
    gains: np.ndarray,
    outputs: tuple[np.ndarray, ...],
    squares: np.ndarray,
) -> None:
    # A chunk at a time, so that the noise never leaves the first-level cache.
    shared_chunk = on_stack(_CHUNK, np.float64)
    own_chunk = on_stack(_CHUNK, np.float64)
    own_chunk[:] = 0.0
    residual = math.sqrt((1 - correlation) * (1 + correlation))
    done = 0
    while done < x.size:
        start, place, count = _next_piece(first_row, x, done)
        signal = flattened(x)[done:]
        sums = squares[place:]
        shared = shared_chunk[place:]
        own = own_chunk[place:]

        _normals(keys[0], start, shared_chunk)
        gain = gains[0]
        out = flattened(outputs[0])[done:]
        for index in range(count):
            sums[index] += signal[index] ** 2
            out[index] = gain * signal[index] + shared[index]

        for terminal in range(1, len(outputs)):
            if residual > 0:
                _normals(keys[terminal], start, own_chunk)
            gain = gains[terminal]
            out = flattened(outputs[terminal])[done:]
            for index in range(count):
                out[index] = gain * signal[index] + (correlation * shared[index] + residual * own[index])
        done += count


@kernel
def _scaled_normals(first_row: int, key: np.ndarray, scale: float, out: np.ndarray) -> None:
    chunk = on_stack(_CHUNK, np.float64)
    done = 0
    while done < out.size:
        start, place, count = _next_piece(first_row, out, done)
        _normals(key, start, chunk)
        standard = chunk[place:]
        scaled = flattened(out)[done:]
        for index in range(count):
            scaled[index] = standard[index] * scale
        done += count


@kernel
def _uniforms(key: np.ndarray, out: np.ndarray) -> None:
    words = out.view(np.uint64)
    _words(key, np.int64(0), words)
    for index in range(len(out)):
        out[index] = (np.float64(words[index]) + 0.5) * 2.0**-64


@kernel
def _weighted_sum(weights: np.ndarray, terms: tuple[np.ndarray, ...], out: np.ndarray) -> None:
    sums = flattened(out)
    sums[:] = 0.0
    for term in range(len(terms)):
        weight = weights[term]
        values = flattened(terms[term])
        for index in range(len(sums)):
            sums[index] += weight * values[index]


@kernel
def _bits(key: np.ndarray, out: np.ndarray) -> None:
    words = np.empty(_CHUNK // 8, np.uint64)
    halves = words.view(np.uint32)
    for group in range(len(out)):
        _words(key, group * len(words), words)
        for place in range(32):
            target, mask = out[group, place], np.uint32(1 << place)
            for index in range(len(halves)):
                target[index] = np.float32(1) if np.uint32(halves[index] & mask) else np.float32(0)


@kernel
def _categories(
    first_row: int, sent: np.ndarray, key: np.ndarray, order: np.ndarray, bounds: np.ndarray, out: np.ndarray
) -> None:
    words = on_stack(_CHUNK, np.uint64)
    last = bounds.shape[1] - 1
    for start in range(0, sent.size, _CHUNK):
        _words(key, first_row * sent.shape[1] + start, words)
        inputs = flattened(sent)[start : start + _CHUNK]
        outputs = flattened(out)[start : start + _CHUNK]
        if len(bounds) == 2:  # with two inputs, each threshold is a select that vectorises
            zero, one = order[0, 0], order[1, 0]
            for index in range(len(inputs)):
                outputs[index] = one if inputs[index] else zero
            for column in range(last):
                zero, one = order[0, column + 1], order[1, column + 1]
                zero_bound, one_bound = bounds[0, column], bounds[1, column]
                for index in range(len(inputs)):
                    passed = words[index] >= (one_bound if inputs[index] else zero_bound)
                    outputs[index] = (one if inputs[index] else zero) if passed else outputs[index]
            continue
        for index in range(len(inputs)):
            row, word, low, width = np.uint32(inputs[index]), words[index], _U(0), _U(last + 1)
            while width > _U(1):  # a binary search without a data-dependent branch
                half = width >> _U(1)
                low += half * _U(word >= bounds[row, low + half - _U(1)])
                width -= half
            outputs[index] = order[row, low]


@tiled
def observe(
    seed: Sequence[int] | np.ndarray, x: np.ndarray, gains: Sequence[float], correlation: float
) -> tuple[list[np.ndarray], float]:
    """gain * x plus a standard normal for each gain, and the sum of x^2.

    Each later noise has the given correlation with the first.
    """
    keys = np.array([stream(seed, index) for index in range(len(gains))])
    (signal,) = tiles.entrywise([x], np.float64)
    outputs = tuple(tiles.empty(signal.shape, np.float64) for _ in gains)
    squares = aligned((_CHUNK,), np.float64)  # summed by their place in a chunk, which no CPU and no tile changes
    squares.fill(0.0)
    tiles.run(_observe, tiles.FIRST_ROW, signal, keys, float(correlation), np.array(gains, float), outputs, squares)
    return [output.reshape(x.shape) for output in outputs], tiles.afterwards(squares.sum)


@tiled
def normals(key: np.ndarray, shape: tuple[int, ...], scale: float = 1.0) -> np.ndarray:
    """Independent Gaussians of this deviation."""
    out = tiles.empty(tiles.as_rows(shape), np.float64)
    tiles.run(_scaled_normals, tiles.FIRST_ROW, key, float(scale), out)
    return out.reshape(shape)


def uniforms(key: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Independent draws from (0, 1]."""
    out = np.empty(shape)
    _uniforms(key, out.reshape(-1))
    return out


@tiled
def weighted_sum(weights: Sequence[float], terms: Sequence[np.ndarray]) -> np.ndarray:
    """The sum of arrays of one shape, each times its weight."""
    shape = terms[0].shape
    out = tiles.empty(tiles.as_rows(shape), np.float64)
    tiles.run(_weighted_sum, np.array(weights, float), tiles.entrywise(terms, np.float64), out)
    return out.reshape(shape)


def bits(key: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Fair bits, as float32."""
    count = math.prod(shape)
    out = aligned((math.ceil(count / (8 * _CHUNK)), 32, _CHUNK // 4), np.float32)
    _bits(key, out)
    return out.reshape(-1)[:count].reshape(shape)


class DiscreteChannel:
    """Draws an output for each input from a transition matrix `[inputs, outputs]`."""

    def __init__(self, transition: np.ndarray) -> None:
        # Summing from the rarest outcome up keeps probabilities far below 1e-16.
        self._order = np.argsort(transition, axis=1, kind="stable").astype(np.int32)
        cumulative = np.cumsum(np.take_along_axis(transition, self._order, axis=1), axis=1)
        self._bounds = (np.minimum(cumulative, 1 - 2.0**-53) * 2.0**64).astype(np.uint64)

    @tiled
    def draw(self, key: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The inputs must be valid row numbers."""
        (sent,) = tiles.entrywise([inputs], np.int32)
        out = tiles.empty(sent.shape, np.int32)
        tiles.run(_categories, tiles.FIRST_ROW, sent, key, self._order, self._bounds, out)
        return out.reshape(inputs.shape)

    def quantiles(self, uniforms: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The output that each uniform draw selects for its input. Draws near 0 give the rarest outputs."""
        out = np.empty(inputs.shape, np.int32)
        for row, (order, bounds) in enumerate(zip(self._order, self._bounds, strict=True)):
            has_this_input = inputs == row
            out[has_this_input] = order[np.searchsorted(bounds[:-1] * 2.0**-64, uniforms[has_this_input], "right")]
        return out
