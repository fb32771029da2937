"""The turbo decoder: log-MAP with a linear correction, one frame to a lane. A frame that has settled makes room."""

import functools
from typing import Any, NamedTuple

import numpy as np

from mqlink.kernels.runtime import lanes, simd
from mqlink.kernels.runtime.jit import CACHE_LINE, aligned, borrowed, inline, kernel, prefetch
from mqlink.kernels.runtime.simd import LANES, add, load, maximum, splat, store, subtract
from mqlink.kernels.trellis import common as trellis
from mqlink.kernels.trellis.common import log_sum

_SCALE = 16.0  # of LLRs. A branch adds or subtracts them whole, so metrics have twice this scale
_LIFT = round(2 * _SCALE * trellis.LIFT)
_EXTRINSIC_LIMIT = 480
# State 0 is brought back to _LEVEL after every few steps. With the limits above, a step raises the best metric by 0 to
# 1147, and 32 states lie within 14,000 of it and at most 11,400 above state 0. So two metrics add within 16 bits.
_LEVEL, _EXCLUDED = 16384, 11384
_STEPS_TO_A_RECENTRING = 4
_SETTLED = 96  # a frame stops when both decoders agree, and every bit's LLR is at least this
_WINDOW, _RUN_UP = 256, 32  # forward metrics are kept for a window, so that they stay in the cache


class _Memory(NamedTuple):
    """What the decoder works in. Unless it is said otherwise, a row is a vector with one frame in each lane.

    Attributes:
        frames: Each lane's quantized LLRs, as a row of its own.
        channel: The same LLRs, in the rows that `decode` describes.
        extrinsic: What the last decoder has learnt of each input of the encoders.
        kept: One row, which is 0 in the lanes that have just taken a new frame, and -1 in the others.
        work: A window's inputs, and then its forward metrics.
        words: The decision on each message bit, with a bit for each lane.
        seats: `[lanes, 2]`: each lane's latest frame, and the iteration that it is in, or 0 if the lane is idle.
    """

    frames: np.ndarray
    channel: np.ndarray
    extrinsic: np.ndarray
    kept: np.ndarray
    work: np.ndarray
    words: np.ndarray
    seats: np.ndarray


@inline
def _label(register: int, feedback: int, forward: int) -> int:
    """Twice a branch's message bit, plus its parity bit."""
    parities = 0x6996_9669_9669_6996  # bit i is the parity of i
    return 2 * (parities >> (register & feedback) & 1) + (parities >> (register & forward) & 1)


@inline
def _recentre(metrics: Any, states: int) -> None:
    shift = subtract(splat(_LEVEL), load(metrics, 0))
    for state in range(states):
        store(metrics, state, add(load(metrics, state), shift))


@inline
def _step(metrics: Any, step: int, message: Any, parity: Any, code: tuple[int, int, int], backward: bool) -> None:
    """A butterfly's branches have opposite metrics, so that the mean in `log_sum` serves both of its ends."""
    states, feedback, forward = code
    branches = simd.scratch(4)
    new = simd.scratch(32)
    both = add(message, parity)
    one = subtract(message, parity)
    store(branches, 0, subtract(splat(0), both))
    store(branches, 1, subtract(splat(0), one))
    store(branches, 2, one)
    store(branches, 3, both)
    lift = splat(_LIFT)
    for pair in range(states // 2):
        early, late = (2 * pair, 2 * pair + 1), (pair, pair + states // 2)
        sources, targets = (late, early) if backward else (early, late)
        label = _label(2 * pair, feedback, forward)
        straight, crossed = load(branches, label), load(branches, 3 - label)
        first, second = load(metrics, sources[0]), load(metrics, sources[1])
        mean = add(simd.average(first, second), lift)
        store(new, targets[0], maximum(maximum(add(first, straight), add(second, crossed)), mean))
        store(new, targets[1], maximum(maximum(add(first, crossed), add(second, straight)), mean))
    for state in range(states):
        store(metrics, state, load(new, state))
    if step % _STEPS_TO_A_RECENTRING == 0:
        _recentre(metrics, states)


@inline
def _extrinsic(alphas: Any, row: int, beta: Any, parity: Any, code: tuple[int, int, int]) -> Any:
    states, feedback, forward = code
    sums, lift, seen = simd.scratch(4), splat(_LIFT), 0
    for pair in range(states // 2):
        even, odd = load(alphas, row + 2 * pair), load(alphas, row + 2 * pair + 1)
        low, high = load(beta, pair), load(beta, pair + states // 2)
        label = _label(2 * pair, feedback, forward)
        upper, lower = add(even, low), add(odd, high)
        mean = add(simd.average(upper, lower), lift)  # the crossed branches have the same
        straight = maximum(maximum(upper, lower), mean)
        crossed = maximum(maximum(add(odd, low), add(even, high)), mean)
        if seen >> label & 1:
            straight, crossed = (
                log_sum(straight, load(sums, label), lift),
                log_sum(crossed, load(sums, 3 - label), lift),
            )
        store(sums, label, straight)
        store(sums, 3 - label, crossed)
        seen |= 1 << label | 8 >> label
    zero = log_sum(subtract(load(sums, 0), parity), add(load(sums, 1), parity), lift)
    one = log_sum(subtract(load(sums, 2), parity), add(load(sums, 3), parity), lift)
    llr = simd.shift_right_signed(subtract(one, zero), 1)
    return simd.signed_maximum(simd.signed_minimum(llr, splat(_EXTRINSIC_LIMIT)), splat(-_EXTRINSIC_LIMIT))


@inline
def _start(metrics: Any, states: int, known: bool) -> None:
    for state in range(states):
        store(metrics, state, splat(_EXCLUDED if known and state else _LEVEL))


@inline
def _constituent(
    code: tuple[int, int, int], memory: _Memory, parities: np.ndarray, order: np.ndarray, kept: Any, upcoming: int
) -> int:
    """One decoder's pass. It updates the extrinsic LLRs and the decisions, and returns a bit for each unsettled lane.

    `kept` is 0 in the lanes whose extrinsic LLRs are still those of an earlier frame, and -1 in the others.
    `upcoming` is the address of LLRs that will soon be needed. Each step fetches a cache line of them.
    """
    _, channel, extrinsic, _, work, words, _ = memory
    states = code[0]
    k = len(words)
    alpha = simd.scratch(32)
    beta = simd.scratch(32)
    weakest = splat(_SETTLED)
    changed = 0
    _start(alpha, states, True)
    for first in range(0, k, _WINDOW):
        last = min(first + _WINDOW, k)
        end = min(first + _WINDOW + _RUN_UP, len(order))
        for step in range(first, end):  # apart, so that the interleaver's cache misses overlap
            place = order[np.uint64(step)]
            store(work, step - first, add(load(channel, place), simd.bit_and(load(extrinsic, place), kept)))
        for step in range(first, last):
            for state in range(states):
                store(work, _WINDOW + _RUN_UP + (step - first) * states + state, load(alpha, state))
            _step(alpha, step, load(work, step - first), load(parities, step), code, False)
        _start(beta, states, end == len(order) > k)
        for step in range(end - 1, last - 1, -1):
            _step(beta, step, load(work, step - first), load(parities, step), code, True)
        for step in range(last - 1, first - 1, -1):
            message = load(work, step - first)
            parity = load(parities, step)
            place = order[np.uint64(step)]
            news = _extrinsic(work, _WINDOW + _RUN_UP + (step - first) * states, beta, parity, code)
            _step(beta, step, message, parity, code, True)
            store(extrinsic, place, news)
            prefetch(upcoming + step * CACHE_LINE)
            against = subtract(splat(0), add(message, news))
            weakest = simd.minimum(weakest, simd.absolute(against))
            word = simd.sign_bits(against)
            changed |= words[place] ^ word
            words[place] = word
    return changed | simd.sign_bits(subtract(weakest, splat(_SETTLED)))


@kernel
def _exchange(
    llr: np.ndarray, places: np.ndarray, memory: _Memory, unsettled: int, iterations: int, out: np.ndarray
) -> int:
    """Take finished frames out of their lanes, and put waiting ones in. Returns the busy lanes, or -1 for a NaN."""
    frames, channel, _, kept, _, words, seats = memory
    waiting = 0
    busy = 0
    filled = False
    for lane in range(LANES):
        waiting = max(waiting, seats[lane, 0] + 1)
    for lane in range(LANES):
        kept[0, lane] = -1
        if seats[lane, 1]:
            if unsettled >> lane & 1 and seats[lane, 1] < iterations:
                seats[lane, 1] += 1
                busy += 1
                continue
            lanes.unpack_frame(words, lane, out[seats[lane, 0]])
            seats[lane, 1] = 0
        if waiting < len(llr):
            if trellis.quantize(llr[waiting], _SCALE, False, frames[lane]):
                return -1
            seats[lane, 0], seats[lane, 1], kept[0, lane] = waiting, 1, 0
            waiting, busy, filled = waiting + 1, busy + 1, True
    if filled:
        lanes.to_lanes(frames, places, channel)
    return busy


@functools.cache
def _decoder_for(states: int, feedback: int, forward: int) -> Any:
    """The kernel that decodes a batch, compiled for these polynomials so that the metrics stay in registers."""

    def run(
        llr: np.ndarray, orders: np.ndarray, places: np.ndarray, iterations: int, memory: _Memory, out: np.ndarray
    ) -> bool:
        """Returns whether an LLR was NaN."""
        llr, places, memory, out = borrowed((llr, places, memory, out))
        unsettled = np.int64(0)
        while True:
            busy = _exchange(llr, places, memory, unsettled, iterations, out)
            if busy <= 0:
                return busy < 0
            kept = load(memory.kept, 0)
            upcoming = np.int64(llr[memory.seats[:, 0].max() + 1 :].ctypes.data)
            for half in range(len(orders)):
                parities = memory.channel[len(memory.extrinsic) + half * orders.shape[1] :]
                unsettled = _constituent((states, feedback, forward), memory, parities, orders[half], kept, upcoming)
                kept = splat(-1)
                upcoming += len(memory.words) * CACHE_LINE

    return kernel(run)


def decode(
    llr: np.ndarray, k: int, polynomials: tuple[int, ...], orders: np.ndarray, places: np.ndarray, iterations: int
) -> np.ndarray:
    """`[blocks, n]` LLRs to `[blocks, k]` bits.

    The LLRs go to the rows `places` of: the message, the inputs of both tails, each encoder's parity bits, and one
    that is ignored. `orders`, `[2, steps]`, is the row that each encoder reads at each step. The `polynomials` are the
    feedback and the forward one, and both must have their first and last taps.
    """
    llr = trellis.as_frames(llr, len(places))
    steps = orders.shape[1]
    states = 1 << polynomials[0].bit_length() - 1
    inputs = 2 * steps - k  # the message and both tails
    memory = _Memory(
        frames=trellis.frame_rows(len(places)),
        channel=trellis.vectors(inputs + 2 * steps + 1),
        extrinsic=trellis.vectors(inputs),
        kept=trellis.vectors(1),
        work=trellis.vectors(_WINDOW + _RUN_UP + _WINDOW * states),
        words=np.zeros(k, np.uint32),
        seats=np.tile([-1, 0], (LANES, 1)),
    )
    out = aligned((len(llr), k), np.float32)
    if _decoder_for(states, *polynomials)(llr, orders, places, iterations, memory, out):
        raise ValueError(lanes.NAN_LLR)
    return out
