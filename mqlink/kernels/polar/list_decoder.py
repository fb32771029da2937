"""Successive-cancellation list decoding of polar codes, with exact LLR updates and path metrics.

Paths share their stages through pointers. Every path rewrites the same stages at the same time, each into
its own slot, so nothing is ever copied. Inside the kernel an LLR is log P(0)/P(1).
"""

import numpy as np

from mqlink.kernels.runtime.jit import aligned, inline, kernel

_DENSITY = 64
_REACH = 16
_SOFTPLUS = np.append(np.log1p(np.exp(-np.arange(_REACH * _DENSITY) / _DENSITY)), [0.0, 0.0])


@inline
def _correction(x: float) -> float:
    """log(1 + exp(-x)) for x >= 0."""
    position = min(x, _REACH) * _DENSITY
    node = np.uint32(position)
    return _SOFTPLUS[node] + (position - node) * (_SOFTPLUS[node + np.uint32(1)] - _SOFTPLUS[node])


@inline
def _box_plus(left: float, right: float) -> float:
    low, high = min(abs(left), abs(right)), max(abs(left), abs(right))
    magnitude = low + _correction(high + low) - _correction(high - low)
    if high < 0.25:  # the table's error would swamp the result
        magnitude = 0.5 * low * high * (1 - (low * low + high * high) / 12)
    return magnitude if (left < 0) == (right < 0) else -magnitude


@inline
def _trailing_zeros(value: int) -> int:
    count = 0
    while not (value >> count) & 1:
        count += 1
    return count


@kernel
def _descend(leaf: int, paths: int, beliefs: np.ndarray, sums: np.ndarray, slots: np.ndarray) -> None:
    """Bring each path's LLR down to a leaf. Stage s lives at places 2^s to 2^(s + 1) of a slot."""
    top = _trailing_zeros(leaf) if leaf else slots.shape[2] - 2
    for path in range(paths):
        for stage in range(top, -1, -1):
            size, source, left_sums = np.uint64(1 << stage), slots[path, 0, stage + 1], slots[path, 1, stage]
            for place in range(size, size + size):
                upper, lower = beliefs[source, place + size], beliefs[source, place + size + size]
                if leaf and stage == top:
                    beliefs[path, place] = lower + (1 - 2 * sums[left_sums, place]) * upper
                else:
                    beliefs[path, place] = _box_plus(upper, lower)
            slots[path, 0, stage] = path


@kernel
def _ascend(leaf: int, paths: int, decided: np.ndarray, sums: np.ndarray, slots: np.ndarray) -> None:
    """Re-encode the subtree that this leaf completes."""
    top = _trailing_zeros(leaf + 1)
    end = 2 << top
    for path in range(paths):
        sums[path, end - 1] = decided[path]
        for stage in range(top):
            size, left = 1 << stage, slots[path, 1, stage]
            for place in range(size):
                sums[path, end - 2 * size + place] = sums[left, size + place] ^ sums[path, end - size + place]
        slots[path, 1, top] = path


@kernel
def _decode(llr: np.ndarray, frozen: np.ndarray, checks: np.ndarray, parity: int, width: int, out: np.ndarray) -> None:
    length = llr.shape[1]
    beliefs, sums = np.empty((width, 2 * length)), np.empty((width, 2 * length), np.int8)
    slots = np.zeros((width, 2, _trailing_zeros(length) + 1), np.uint8)  # of beliefs, then of sums
    spare = slots.copy()
    metric, forks = np.empty(width), np.empty(2 * width)
    history = np.empty((len(checks), width), np.int64)  # 2 * parent + bit
    decided, bits = np.empty(width, np.int8), np.empty(len(checks), np.int8)
    syndromes = np.zeros((len(checks) + 1, width), np.int64)  # of each path, before each step
    for frame in range(len(llr)):
        for place in range(length):
            beliefs[0, length + place] = -llr[frame, place]
        slots[:], metric[0], paths, step = 0, 0.0, 1, 0
        for leaf in range(length):
            _descend(leaf, paths, beliefs, sums, slots)
            for path in range(paths):
                belief = beliefs[path, 1]
                agreeing = metric[path] + _correction(abs(belief))
                forks[2 * path], forks[2 * path + 1] = (
                    agreeing + max(-belief, 0.0),
                    agreeing + max(belief, 0.0),
                )
                metric[path], decided[path] = forks[2 * path], 0
            if not frozen[leaf]:
                kept, check = history[step], checks[step]
                if check and check & parity == check:
                    for path in range(paths):
                        forks[2 * path + (syndromes[step, path] & check == 0)] = np.inf
                paths = _keep_best(forks, 2 * paths, kept)
                slots, spare = spare, slots
                for path in range(paths):
                    metric[path], decided[path] = forks[kept[path]], kept[path] & 1
                    syndromes[step + 1, path] = syndromes[step, kept[path] >> 1] ^ check * decided[path]
                    for stage in range(slots.shape[2]):
                        slots[path, 0, stage] = spare[kept[path] >> 1, 0, stage]
                        slots[path, 1, stage] = spare[kept[path] >> 1, 1, stage]
                step += 1
            _ascend(leaf, paths, decided, sums, slots)
        # The likeliest path that passes the CRC wins, or the likeliest of all if none does.
        ranking = np.empty(width, np.int64)
        for rank in range(_keep_best(metric, paths, ranking)):
            path, syndrome = ranking[rank], syndromes[-1, ranking[rank]]
            for step in range(len(checks) - 1, -1, -1):
                bits[step], path = history[step, path] & 1, history[step, path] >> 1
            if rank == 0 or syndrome == 0:
                for place in range(out.shape[1]):
                    out[frame, place] = bits[place]
            if syndrome == 0:
                break


@kernel
def _keep_best(costs: np.ndarray, count: int, kept: np.ndarray) -> int:
    """Fill `kept` with the places of the lowest of the first `count` costs, in order. Returns how many."""
    size = 0
    for candidate in range(count):
        if size == len(kept) and costs[candidate] >= costs[kept[size - 1]]:
            continue
        size = min(size + 1, len(kept))
        place = size - 1
        while place > 0 and costs[kept[place - 1]] > costs[candidate]:
            kept[place] = kept[place - 1]
            place -= 1
        kept[place] = candidate
    return size


def decode(
    llr: np.ndarray, frozen: np.ndarray, checks: np.ndarray, list_size: int, k: int, parity: int = 0
) -> np.ndarray:
    """Finite LLRs `[frames, 2^m]` to the first k unfrozen bits. A list of one is plain SC.

    Args:
        llr: log P(1)/P(0) of the mother codeword.
        frozen: Whether each input of the transform is frozen to zero.
        checks: For each unfrozen bit, the CRC checks that it takes part in, as a bit mask.
        list_size: How many paths survive.
        k: The message length.
        parity: A mask of checks. A bit that takes part in one of these alone is set to satisfy it, and is not guessed.
    """
    out = aligned((len(llr), k), np.float32)
    _decode(np.ascontiguousarray(llr, np.float32), frozen, checks.astype(np.int64), parity, list_size, out)
    return out
