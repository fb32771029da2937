"""Viterbi's search for the nearest integer sequence whose values mod 4 follow a trellis, one block in each lane.

With z = 2v + b, the bit b is the state's lowest, and the next state is (state ^ b·h0 ^ (v mod 2)·h1) >> 1.
A block starts in state 0, and may end in any.
"""

from typing import Any

import numpy as np

from mqlink.kernels.runtime import simd, tiles
from mqlink.kernels.runtime.jit import aligned, entry_at, flattened, inline, kernel, on_stack
from mqlink.kernels.runtime.lanes import transpose_words
from mqlink.kernels.runtime.tiles import tiled
from mqlink.kernels.signal.symbols import level_of

_LANES = 16
_SQUARE = _LANES * _LANES
_COSETS = 4
_UNIT = 2.0**22  # of squared distance. Metrics wrap around, and their differences stay below 2^31.
_UNREACHED = 2**29
_MOST_POSITION = 2.0**50


@kernel
def _branch_costs(position: np.ndarray, start: int, costs: np.ndarray) -> bool:
    """The squared distances to each coset at `_LANES` times, `[cosets, times, lanes]`. Says if one is too far."""
    places = on_stack((_LANES, _LANES), np.float64)
    places[:] = 0.0
    for lane in range(len(position)):
        times = position[lane, start : start + _LANES]
        for time in range(len(times)):
            places[lane, time] = times[time]

    flat = flattened(places)
    too_far = False
    for index in range(_SQUARE):
        too_far |= not abs(flat[index]) < _MOST_POSITION
        flat[index] -= 4 * np.floor(flat[index] * 0.25)
    by_lane = on_stack(_SQUARE, np.int32)
    for coset in range(_COSETS):
        for index in range(_SQUARE):
            away = abs(flat[index] - coset)
            by_lane[index] = np.int32(min(away, 4 - away) ** 2 * _UNIT)
        transpose_words(by_lane, costs[coset])
    return too_far


@inline
def _advance(
    old: np.ndarray, costs: np.ndarray, time: int, h0: int, h1: int, new: np.ndarray, chosen: np.ndarray
) -> None:
    """One step of the search. Each state's bit in `chosen` says whether its better branch sends an odd number."""
    states = len(old)
    for low in range(2):
        even = simd.load(costs, low * _LANES + time)
        odd = simd.load(costs, (low + 2) * _LANES + time)
        for state in range(low * states // 2, (low + 1) * states // 2):
            before = (2 * state) ^ (low * h0)
            stay = simd.add(simd.load(old, before), even)
            gain = simd.subtract(simd.add(simd.load(old, before ^ h1), odd), stay)
            chosen[np.uint64(state)] = simd.sign_bits(gain)
            simd.store(new, state, simd.add(stay, simd.signed_minimum(gain, simd.splat_like(gain, 0))))


@kernel
def _trace_back(metrics: np.ndarray, choices: np.ndarray, h0: int, h1: int, cosets: np.ndarray) -> None:
    """Write each lane's best path, as z mod 4 `[lanes, length]`. Lanes take turns, since a step waits for memory."""
    states = len(metrics)
    state_of = on_stack(_LANES, np.int64)
    state_of[:] = 0
    for lane in range(len(cosets)):
        for other in range(states):
            if np.int32(metrics[other, lane] - metrics[state_of[lane], lane]) < 0:
                state_of[lane] = other
    for time in range(len(choices) - 1, -1, -1):
        chosen = choices[time]
        for lane in range(len(cosets)):
            state = state_of[lane]
            low = np.int64(2 * state >= states)
            high = (np.int64(entry_at(chosen, state)) >> lane) & 1
            cosets[lane, np.uint64(time)] = low + 2 * high
            state_of[lane] = (2 * state) ^ (-low & h0) ^ (-high & h1)


@kernel
def _search(position: np.ndarray, h0: int, h1: int, levels: int, metrics: np.ndarray, out: np.ndarray) -> bool:
    length = position.shape[1]
    choices = np.empty((length, metrics.shape[1]), np.uint16)
    costs = on_stack((_COSETS, _LANES, _LANES), np.int32)
    for first in range(0, len(position), _LANES):
        blocks = position[first : first + _LANES]
        old = metrics[0]
        new = metrics[1]
        old[:] = _UNREACHED
        old[0] = 0
        for time in range(length):
            if time % _LANES == 0 and _branch_costs(blocks, time, costs):
                return True
            _advance(old, costs, time % _LANES, h0, h1, new, choices[time])
            old, new = new, old
        _trace_back(old, choices, h0, h1, out[first : first + _LANES])

    # So far `out` holds cosets. Each becomes its point that is nearest to the position.
    places = flattened(position)
    sent = flattened(out)
    for index in range(len(sent)):
        low = sent[index] & 1
        high = sent[index] >> 1
        pairs = 2 * np.rint((places[index] - low - 2 * high) * 0.25) + high
        sent[index] = level_of(pairs, levels, True)
    return False


def _too_far(position: np.ndarray) -> str:
    return f"The trellis quantizer received {np.abs(position).max():g} half cells. Check the layer that feeds it."


@tiled
def quantize(position: np.ndarray, checks: tuple[int, int], levels: int) -> np.ndarray:
    """For each row of `position`, the nearest sequence z, as (z mod 2·levels) >> 1. `levels` must be even."""
    h0, h1 = map(int, checks)
    states = 1 << h0.bit_length() - 1
    metrics = aligned((2, states, _LANES), np.int32)
    out = tiles.empty(position.shape, np.int32)
    blocks = tiles.rows(position, np.float64)
    tiles.run(_search, blocks, h0, h1, int(levels), metrics, out, complaint=_too_far, rows_at_once=_LANES)
    return out


@inline
def _copy(source: np.ndarray, count: int, target: np.ndarray) -> None:
    if count == _LANES:
        simd.store(target, 0, simd.load(source, 0))
    else:
        for index in range(count):
            target[index] = source[index]


@inline
def _where_odd(numbers: Any, value: int) -> Any:
    """A vector with this value in the lanes whose number is odd, and 0 in the others."""
    is_odd = simd.shift_right_signed(simd.shift_left(numbers, 31), 31)
    return simd.bit_and(is_odd, simd.splat_like(numbers, value))


@kernel
def _rebuild(sent: np.ndarray, h0: int, h1: int, out: np.ndarray) -> None:
    # Each step waits for the one before it, so the rows go through the encoder together, one in each lane.
    by_row = on_stack((_LANES, _LANES), np.int32)
    by_time = on_stack((_LANES, _LANES), np.int32)
    by_row[:] = 0
    for first in range(0, len(sent), _LANES):
        rows = min(_LANES, len(sent) - first)
        state = simd.splat_like(simd.load(by_row, 0), 0)
        for start in range(0, sent.shape[1], _LANES):
            times = min(_LANES, sent.shape[1] - start)
            for row in range(rows):
                _copy(sent[first + row, start:], times, by_row[row])
            transpose_words(by_row, by_time)
            for time in range(_LANES):
                pairs = simd.load(by_time, time)
                simd.store(by_time, time, simd.add(simd.shift_left(pairs, 1), _where_odd(state, 1)))
                taps = simd.bit_xor(_where_odd(state, h0), _where_odd(pairs, h1))
                state = simd.shift_right(simd.bit_xor(state, taps), 1)
            transpose_words(by_time, by_row)
            for row in range(rows):
                _copy(by_row[row], times, out[first + row, start:])


@tiled
def rebuild(sent: np.ndarray, checks: tuple[int, int]) -> np.ndarray:
    """z mod 2·levels, from what `quantize` gave."""
    out = tiles.empty(sent.shape, np.int32)
    tiles.run(_rebuild, tiles.rows(sent, np.int32), *map(int, checks), out, rows_at_once=_LANES)
    return out
