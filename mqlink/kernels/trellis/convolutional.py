"""Viterbi and BCJR decoders of feed-forward codes, one frame to a lane.

`labels` gives the output bits of each value of the shift register, with stream i in bit i.
"""

from typing import Any

import numpy as np

from mqlink.kernels.runtime import lanes, simd
from mqlink.kernels.runtime.jit import aligned, inline, kernel
from mqlink.kernels.runtime.simd import LANES, add, load, splat, store, subtract
from mqlink.kernels.trellis import common as trellis
from mqlink.kernels.trellis.common import log_sum

# State 0 is held at _LEVEL. LLRs are scaled so that paths part by less than _SPREAD before they can merge.
_LEVEL, _SPREAD = 16384, 8000
_ANY, _TRIED = -1, -(2**62)
_RUN_UP = 256  # steps round a tail-biting block, after which BCJR has forgotten its start


@inline
def _branches(channel: np.ndarray, step: int, streams: int, reference: Any, branches: np.ndarray) -> None:
    """The metric of each label, with the shift that takes `reference` to _LEVEL."""
    store(branches, 0, subtract(splat(_LEVEL), reference))
    for stream in range(streams):
        llr = load(channel, step * streams + stream)
        for label in range(1 << stream):
            store(branches, (1 << stream) + label, add(load(branches, label), llr))


@kernel
def _survivors(
    channel: np.ndarray, labels: np.ndarray, starts: np.ndarray, work: tuple[np.ndarray, ...], choices: np.ndarray
) -> np.ndarray:
    """From each lane's start state, fill `choices` and return the metrics `[LANES, states]` of the best paths."""
    (metrics, branches), (steps, states) = work, choices.shape
    old, new, streams, shifts = 0, states, len(channel) // steps, np.zeros(LANES, np.int64)
    for state in range(states):
        for lane in range(LANES):
            metrics[state, lane] = _LEVEL if starts[lane] == state or starts[lane] == _ANY else _LEVEL - _SPREAD
    for step in range(steps):
        _branches(channel, step, streams, load(metrics, old), branches)
        for lane in range(LANES):
            shifts[lane] += branches[0, lane]
        for state in range(np.uint64(states)):
            source = old + (2 * np.int64(state) & states - 1)
            even = add(load(metrics, source), load(branches, labels[state + state]))
            odd = add(load(metrics, source + 1), load(branches, labels[state + state + np.uint64(1)]))
            store(metrics, new + np.int64(state), simd.maximum(even, odd))
            choices[step, state] = simd.sign_bits(subtract(even, odd))
        old, new = new, old
    totals = np.empty((LANES, states), np.int64)
    for lane in range(LANES):
        for state in range(states):
            totals[lane, state] = metrics[old + state, lane] - shifts[lane]
    return totals


@kernel
def _trace_back(choices: np.ndarray, ends: np.ndarray, wanted: np.ndarray, out: np.ndarray) -> None:
    (steps, states), at = choices.shape, ends.copy()
    words = np.empty(steps, np.uint32)
    for step in range(steps - 1, -1, -1):
        word = 0
        for lane in range(LANES):
            word |= (2 * at[lane] >= states) << lane
            at[lane] = (2 * at[lane] & states - 1) | (choices[step, at[lane]] >> lane & 1)
        words[step] = word
    for lane in range(len(out)):
        if wanted[lane]:
            lanes.unpack_frame(words, lane, out[lane])


def _viterbi(
    channel: np.ndarray, labels: np.ndarray, work: tuple[np.ndarray, ...], steps: int, circular: bool, out: np.ndarray
) -> None:
    choices, every = np.empty((steps, len(labels) // 2), np.uint32), np.arange(LANES)
    totals = _survivors(channel, labels, np.full(LANES, _ANY if circular else 0), work, choices)
    if not circular:
        ends = np.zeros(LANES, np.int64) if steps > out.shape[1] else totals.argmax(axis=1)
        _trace_back(choices, ends, every < len(out), out)
        return
    # A path that may start anywhere bounds the circular one with its end. Try states until no bound beats the best.
    best = np.full(LANES, _TRIED)
    while (hopeful := (totals.max(axis=1) > best) & (every < len(out))).any():
        starts = totals.argmax(axis=1)
        found = _survivors(channel, labels, starts, work, choices)[every, starts]
        _trace_back(choices, starts, hopeful & (found > best), out)
        best, totals[every, starts] = np.maximum(best, found), _TRIED


@kernel
def _bcjr(
    channel: np.ndarray,
    labels: np.ndarray,
    work: tuple[np.ndarray, ...],
    steps: int,
    circular: bool,
    correction: int,
    out: np.ndarray,
) -> None:
    (metrics, branches), states, k = work, len(labels) // 2, out.shape[1]
    streams, lift, run_up = len(channel) // steps, splat(correction), _RUN_UP if circular else 0
    words, sums = np.empty(k, np.uint32), (steps + 2) * states
    # Block t of `metrics` is the forward metrics after step t. Two more take turns, and the last is for sums.
    old = steps * states
    for state in range(states):
        store(metrics, old + state, splat(_LEVEL if circular or state == 0 else _LEVEL - _SPREAD))
    for time in range(-run_up, steps):
        new = time % steps * states
        _branches(channel, time % steps, streams, load(metrics, old), branches)
        for state in range(states):
            source = old + (2 * state & states - 1)
            even = add(load(metrics, source), load(branches, labels[2 * state]))
            odd = add(load(metrics, source + 1), load(branches, labels[2 * state + 1]))
            store(metrics, new + state, log_sum(even, odd, lift))
        old = new
    old, new = steps * states, (steps + 1) * states
    for state in range(states):
        store(metrics, old + state, splat(_LEVEL if steps == k or state == 0 else _LEVEL - _SPREAD))
    for time in range(steps + run_up - 1, -1, -1):
        if time < k:  # the message bit is the highest of the state, so neighbours merge until two are left
            for state in range(states):
                store(metrics, sums + state, add(load(metrics, time * states + state), load(metrics, old + state)))
            for node in range(states - 2):
                merged = log_sum(load(metrics, sums + 2 * node), load(metrics, sums + 2 * node + 1), lift)
                store(metrics, sums + states + node, merged)
            zero, one = load(metrics, sums + 2 * states - 4), load(metrics, sums + 2 * states - 3)
            words[time] = simd.sign_bits(subtract(zero, one))
        _branches(channel, time % steps, streams, load(metrics, old), branches)
        for state in range(states):
            zero = add(load(metrics, old + state // 2), load(branches, labels[state]))
            one = add(load(metrics, old + (states + state) // 2), load(branches, labels[states + state]))
            store(metrics, new + state, log_sum(zero, one, lift))
        old, new = new, old
    for lane in range(len(out)):
        lanes.unpack_frame(words, lane, out[lane])


@kernel
def _load(llr: np.ndarray, scale: float, fill: bool, frames: np.ndarray, places: np.ndarray, out: np.ndarray) -> bool:
    for lane in range(len(llr)):
        if trellis.quantize(llr[lane], scale, fill, frames[lane]):
            return True
    lanes.to_lanes(frames, places, out)
    return False


def decode(
    llr: np.ndarray, k: int, labels: np.ndarray, places: np.ndarray, *, steps: int, circular: bool, bcjr: bool
) -> np.ndarray:
    """`[blocks, n]` LLRs at `places` of the unpunctured codeword to `[blocks, k]` bits. Steps past k are a tail."""
    llr, streams, states = trellis.as_frames(llr, len(places)), int(labels.max()).bit_length(), len(labels) // 2
    scale = _SPREAD / (streams * states.bit_length() * trellis.LLR_LIMIT)
    frames, channel = trellis.frame_rows(len(places)), trellis.vectors(steps * streams)
    work = (aligned(((steps + 4 if bcjr else 2) * states, LANES), np.int16), trellis.vectors(1 << streams))
    out = aligned((len(llr), k), np.float32)
    for first in range(0, len(llr), LANES):
        if _load(llr[first : first + LANES], scale, not bcjr, frames, places, channel):
            raise ValueError(lanes.NAN_LLR)
        if bcjr:
            _bcjr(channel, labels, work, steps, circular, round(scale * trellis.LIFT), out[first : first + LANES])
        else:
            _viterbi(channel, labels, work, steps, circular, out[first : first + LANES])
    return out
