"""Passes over every symbol of a batch: labelling, quantizing and table look-up.

Bits are level-major: of S symbols, symbol s has its bit of level i at place i * S + s.
"""

import functools

import numpy as np

from mqlink.kernels.runtime import tiles
from mqlink.kernels.runtime.deferred import Deferred
from mqlink.kernels.runtime.elementary import quotient
from mqlink.kernels.runtime.jit import aligned, entry_at, flattened, inline, kernel
from mqlink.kernels.runtime.tiles import tiled

_MOST_CELLS = 2.0**44  # beyond this, float64 places an input to worse than 1/256 of a cell
_WHOLE_IN_LOWEST_BITS = 1.5 * 2.0**52  # where adding this leaves a whole number of float64


@kernel
def _has_strays(values: np.ndarray, count: int) -> bool:
    flat = flattened(values)
    highest = np.uint32(0)
    for index in range(len(flat)):
        highest = max(highest, np.uint32(flat[index]))  # a negative value becomes a huge one
    return bool(highest >= count)


def _stray_symbol(count: int, name: str, values: np.ndarray) -> str:
    """Return the complaint about the first value that is no symbol, or "" if there is none."""
    is_stray = ~((values >= 0) & (values < count) & (values == np.floor(values)))
    if not is_stray.any():
        return ""
    return f"Expected {name} to be whole numbers from 0 to {count - 1}, received {values[is_stray][0]}."


@tiled
def _check_in_turn(values: np.ndarray, count: int, name: str) -> None:
    complaint = functools.partial(_stray_symbol, count, name)
    tiles.run(_has_strays, *tiles.entrywise([values], np.int32), int(count), complaint=complaint)


def require_symbols(values: np.ndarray, count: int, name: str) -> np.ndarray:
    """`values` as contiguous int32, after checking that they are whole numbers below `count`."""
    if values.dtype == np.int32 and isinstance(values, Deferred):
        _check_in_turn(values, count, name)
        return values
    values = np.asarray(values)
    if values.dtype == np.int32:
        values = np.ascontiguousarray(values)
        if values.view(np.uint32).max(initial=0) < count:
            return values
    complaint = _stray_symbol(count, name, values)
    if complaint:
        raise ValueError(complaint)
    return np.ascontiguousarray(values, np.int32)


@inline
def _take(table: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    if len(table) == 2:  # a select vectorises, and a gather does not
        zero = table[0]
        one = table[1]
        for index in range(len(out)):
            out[index] = one if indices[index] else zero
    else:
        for index in range(len(out)):
            out[index] = entry_at(table, indices[index])


@kernel
def _map_bits(bits: np.ndarray, table: np.ndarray, out: np.ndarray) -> bool:
    wrong = False
    if len(table) == 2:  # one pass, where the general case takes three
        values = flattened(bits)
        target = flattened(out)
        zero = table[0]
        one = table[1]
        for index in range(len(target)):
            wrong |= (values[index] != 0) & (values[index] != 1)
            target[index] = one if values[index] != 0 else zero
        return wrong
    labels = np.empty(out.shape[1], np.uint32)
    for row in range(len(bits)):
        labels[:] = 0
        for level in range(bits.shape[1]):
            values = bits[row, level]
            for index in range(len(labels)):
                wrong |= (values[index] != 0) & (values[index] != 1)
                labels[index] = 2 * labels[index] + (values[index] != 0)
        _take(table, labels, out[row])
    return wrong


def _stray_bit(bits: np.ndarray) -> str:
    return f"Expected bits that are 0 or 1, received {bits[(bits != 0) & (bits != 1)][0]}."


@tiled
def map_bits(bits: np.ndarray, labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Bits `[rows, levels * S]` to `[rows, S]`: the entry of `values` whose row of `labels` they spell."""
    width = labels.shape[1]
    table = np.empty_like(values)
    table[labels @ (1 << np.arange(width - 1, -1, -1))] = values
    out = tiles.empty((len(bits), bits.shape[1] // width), values.dtype)
    by_level = tiles.rows(bits, np.float32).reshape(len(bits), width, out.shape[1])
    tiles.run(_map_bits, by_level, table, out, complaint=_stray_bit)
    return out


@kernel
def _look_up(indices: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(indices)):
        for column in range(len(table)):
            _take(table[column], indices[row], out[row, column])


@tiled
def look_up(table: np.ndarray, indices: np.ndarray, name: str) -> np.ndarray:
    """A table `[columns, entries]` and indices `[rows, S]` to `[rows, columns * S]`."""
    valid = tiles.rows(require_symbols(indices, table.shape[1], name), np.int32)
    out = tiles.empty((len(indices), len(table), indices.shape[1]), table.dtype)
    tiles.run(_look_up, valid, np.ascontiguousarray(table), out)
    return out.reshape(len(indices), len(table) * indices.shape[1])


@kernel
def _affine(y: np.ndarray, gain: float, offset: float, out: np.ndarray) -> None:
    inputs = flattened(y)
    outputs = flattened(out)
    for index in range(len(inputs)):
        outputs[index] = gain * inputs[index] + offset


@tiled
def affine(y: np.ndarray, gain: float, offset: float) -> np.ndarray:
    """gain * y + offset, as float64."""
    (inputs,) = tiles.entrywise([y], np.float64)
    out = tiles.empty(inputs.shape, np.float64)
    tiles.run(_affine, inputs, float(gain), float(offset), out)
    return out.reshape(y.shape)


@inline
def level_of(cell: float, levels: int, modulo: bool) -> np.int32:
    """A cell's whole number modulo `levels`, or else clipped to `0 .. levels - 1`."""
    if not modulo:
        return np.int32(min(max(cell, 0.0), levels - 1.0))
    if levels & (levels - 1) == 0:  # a power of two needs only the number's lowest bits
        return np.int32(np.float64(cell + _WHOLE_IN_LOWEST_BITS).view(np.int64) & (levels - 1))
    return np.int32(cell - levels * np.floor((cell + 0.5) * (1 / levels)))


@kernel
def _quantize(
    y: np.ndarray, gain: float, offset: float, step: float, levels: int, modulo: bool, out: np.ndarray
) -> bool:
    inputs = flattened(y)
    cells = flattened(out)
    reciprocal = 1 / step
    wrong = False
    for index in range(len(inputs)):
        cell = np.floor(quotient(gain * inputs[index] + offset, step, reciprocal))
        wrong |= not abs(cell) < _MOST_CELLS
        cells[index] = level_of(cell, levels, modulo)
    return wrong


def _out_of_range(step: float, y: np.ndarray) -> str:
    worst = y.flat[np.argmax(np.abs(y))]
    if not np.isfinite(worst):
        return f"The quantizer received {worst}. Check the layer that feeds it."
    return f"step = {step:g} is too fine for float64 at an input of {worst:g}. Use a larger step."


@tiled
def quantize(
    y: np.ndarray, step: float, levels: int, offset: float = 0.0, gain: float = 1.0, modulo: bool = True
) -> np.ndarray:
    """floor((gain * y + offset) / step) as int32, modulo `levels` or else clipped to `0 .. levels - 1`."""
    (inputs,) = tiles.entrywise([y], np.float64)
    out = tiles.empty(inputs.shape, np.int32)
    cells = (float(gain), float(offset), float(step), int(levels), bool(modulo))
    tiles.run(_quantize, inputs, *cells, out, complaint=functools.partial(_out_of_range, step))
    return out.reshape(y.shape)


@kernel
def _difference(left: np.ndarray, right: np.ndarray, shift: int, levels: int, out: np.ndarray) -> None:
    minuends = flattened(left)
    subtrahends = flattened(right)
    differences = flattened(out)
    size = np.int32(levels)
    back = np.int32(shift)
    for index in range(len(differences)):
        value = np.int32(minuends[index] - subtrahends[index] - back)
        value = np.int32(value + size) if value < 0 else value
        differences[index] = np.int32(value + size) if value < 0 else value


@tiled
def difference(left: np.ndarray, right: np.ndarray, shift: int, levels: int) -> np.ndarray:
    """(left - right - shift) mod levels, for int32 symbols."""
    out = tiles.empty(tiles.as_rows(left.shape), np.int32)
    tiles.run(_difference, *tiles.entrywise([left, right], np.int32), int(shift % levels), int(levels), out)
    return out.reshape(left.shape)


@kernel
def _select(rows: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    is_one_run = len(places) > 0
    for index in range(1, len(places)):
        is_one_run &= places[index] == np.uint32(places[index - 1] + 1)
    for row in range(len(rows)):
        values = rows[row]
        chosen = out[row]
        if is_one_run:  # a copy is several times as fast as look-ups
            run = values[places[0] :]
            for index in range(len(places)):
                chosen[index] = run[index]
        else:
            for index in range(len(places)):
                chosen[index] = entry_at(values, places[index])


@tiled
def select(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The given places of each row."""
    valid = require_symbols(places, rows.shape[1], "places").view(np.uint32)
    out = tiles.empty((len(rows), len(places)), rows.dtype)
    tiles.run(_select, tiles.rows(rows, rows.dtype), valid, out)
    return out


@kernel
def _tally(values: np.ndarray, counts: np.ndarray) -> None:
    flat = flattened(values)
    if len(counts) != 2:
        for value in flat:
            counts[np.uint32(value)] += 1
        return
    for start in range(0, len(flat), 2**30):  # a sum of 32 bits vectorises well
        part = flat[start : start + 2**30]
        ones = np.uint32(0)
        for index in range(len(part)):
            ones = np.uint32(ones + part[index])
        counts[0] += len(part) - ones
        counts[1] += ones


@tiled
def tally(values: np.ndarray, count: int) -> np.ndarray:
    """How often each of `count` valid int32 symbols occurs."""
    counts = np.zeros(count, np.int64)
    tiles.run(_tally, *tiles.entrywise([values], np.int32), counts)
    return tiles.once_written(counts)


@kernel
def _likeliest(scores: np.ndarray, out: np.ndarray) -> None:
    best = np.empty(scores.shape[2], np.float32)
    for row in range(len(scores)):
        best[:] = -np.inf
        winners = out[row]
        for point in range(scores.shape[1]):
            values = scores[row, point]
            for index in range(len(best)):
                better = (values[index] > best[index]) | (point == 0)
                winners[index] = point if better else winners[index]
                best[index] = values[index] if better else best[index]


def likeliest(scores: np.ndarray) -> np.ndarray:
    """float32 `[rows, points, S]` to the first best point of each symbol."""
    out = aligned((len(scores), scores.shape[2]), np.int32)
    _likeliest(np.asarray(scores), out)
    return out


@kernel
def wrong_bits(bits: np.ndarray, decoded: np.ndarray, ends: np.ndarray, counts: np.ndarray) -> bool:
    """How many places differ in each part of each row. Returns whether such a place holds neither 0 nor 1."""
    odd = False
    for row in range(len(bits)):
        for part in range(len(ends)):
            start = ends[part - 1] if part else 0
            left = bits[row, start : ends[part]]
            right = decoded[row, start : ends[part]]
            total = np.int32(0)
            for index in range(len(left)):
                total = np.int32(total + (left[index] != right[index]))
                odd |= (left[index] != right[index]) & (right[index] != 0) & (right[index] != 1)
            counts[part, row] = total
    return odd
