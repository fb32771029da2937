"""Layered decoding of a quasi-cyclic code with one frame across the lanes, which keeps a long code in the cache.

The checks of a block row share no variable, so updating a vector of them at once gives the very decisions of
updating them in turn. Stores that straddle cache lines are slow, so a block row reads a column wherever it
stands, and writes it to another buffer in the row's own rotation. A copy of a buffer's start follows its end.
"""

import math
from typing import Any, Self

import numpy as np
from scipy import sparse

from mqlink.kernels.ldpc.checks import convert, sweep
from mqlink.kernels.runtime import simd, tiles
from mqlink.kernels.runtime.jit import aligned, borrowed, inline, kernel
from mqlink.kernels.runtime.lanes import NAN_LLR
from mqlink.kernels.runtime.tiles import tiled

LANES = 2 * simd.LANES  # a check is one long chain of operations, so two vectors go through it together
_LEAST_LIFTING = 3 * LANES  # below it, a frame in each lane is as fast
_BUFFERS = 3  # two take turns, and the third closes a cycle of odd length


@inline
def _satisfied(rows: np.ndarray, variables: np.ndarray, belief: np.ndarray, wide: Any) -> bool:
    for row in range(len(rows) - 1, -1, -1):  # heavy checks fail soonest
        for first in range(rows[row, 1], rows[row, 2], rows[row, 0]):
            parity = np.uint64(0)
            for edge in range(first, first + rows[row, 0]):
                parity ^= simd.sign_bits(simd.load_at_like(belief, variables[edge], wide))
            if parity:
                return False
    return True


@kernel
def _decode(
    rows: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    settled: np.ndarray,
    homes: np.ndarray,
    sent: np.ndarray,
    message: np.ndarray,
    size: int,
    iterations: int,
    llr: np.ndarray,
    belief: np.ndarray,
    messages: np.ndarray,
    spill: np.ndarray,
    bits: np.ndarray,
    used: np.ndarray,
) -> bool:
    rows, sources, targets, belief, messages, spill = borrowed((rows, sources, targets, belief, messages, spill))
    settled, llr, bits = borrowed((settled, llr, bits))
    flags = np.zeros((2, messages.shape[1]), belief.dtype)
    flags[1] = 1
    wide = simd.doubled(simd.load(belief, 0))
    nan = False
    for frame in range(len(llr)):
        for home in homes:
            belief[home : home + size] = 0
        for run in range(len(sent)):
            start, place, length = sent[run, 0], sent[run, 1], sent[run, 2]
            nan |= convert(llr[frame, start : start + length], belief[place : place + length])
        for home in homes:
            simd.store_at(belief, home + size, simd.load_at_like(belief, home, wide))
        used[frame] = 0
        while used[frame] < iterations and (used[frame] == 0 or not _satisfied(rows, settled, belief, wide)):
            stale = simd.load_like(flags, int(used[frame] == 0), wide)
            sweep(rows, sources, belief, messages, stale, spill, targets, size)
            used[frame] += 1
        for run in range(len(message)):
            start, place, length = message[run, 0], message[run, 1], message[run, 2]
            values = belief[place : place + length]
            decided = bits[frame, start : start + length]
            for index in range(length):
                decided[index] = np.float32(1) if values[index] < 0 else np.float32(0)
    return nan


def _block_rows(checks: sparse.csr_array, size: int) -> list[np.ndarray] | None:
    """The columns of each block row's first check, if every block is zero or a rotated identity of this size."""
    rows = []
    for top in range(0, checks.shape[0], size):
        starts = checks.indptr[top : top + size + 1]
        first = checks.indices[starts[0] : starts[1]]
        expected = first // size * size + (first + np.arange(size)[:, None]) % size
        if len(set(first // size)) < len(first) or (np.diff(starts) != len(first)).any():
            return None
        if not np.array_equal(checks.indices[starts[0] : starts[-1]], expected.ravel()):
            return None
        rows.append(first)
    return rows


class CyclicDecoder:
    """As `LayeredDecoder`, for checks that are in their order of updating."""

    def __init__(self, rows: list[np.ndarray], size: int, columns: int, message: np.ndarray, sent: np.ndarray) -> None:
        self._size, self._k, blocks = size, len(message), columns // size
        self._room = _BUFFERS * blocks * (size + LANES)
        # Where each block column stands between iterations, and by how much it is rotated there.
        self._homes, self._turns = np.arange(blocks) * (size + LANES), np.zeros(blocks, np.int64)
        weights = np.bincount(np.concatenate(rows) // size, minlength=blocks)
        visits, written = np.zeros(blocks, int), []
        for row in rows:
            visits[block := row // size] += 1
            buffer = np.where(visits[block] == weights[block], 0, 1 + visits[block] % 2)
            written.append(self._homes[block] + buffer * blocks * (size + LANES))
            self._turns[block] = row % size
        self._sent, self._message = self._runs(sent), self._runs(message)
        self._graphs = {lanes: self._graph(rows, written, lanes) for lanes in (LANES, LANES // 2)}

    def _graph(self, rows: list[np.ndarray], written: list[np.ndarray], lanes: int) -> list[np.ndarray]:
        """The block rows' edges; and for each edge, where it reads, where it writes, and where its beliefs settle."""
        steps, homes, turns = np.arange(0, self._size, lanes)[:, None], self._homes.copy(), self._turns.copy()
        places = []
        for row, buffers in zip(rows, written, strict=True):
            block = row // self._size
            source = homes[block] + (row + steps - turns[block]) % self._size
            places.append([source, buffers + steps, self._place(block, row + steps)])
            homes[block], turns[block] = buffers, row % self._size
        degrees = np.array(list(map(len, rows)))
        stops = np.cumsum(degrees * len(steps))
        edges = (np.concatenate(part, axis=None).astype(np.uint32) for part in zip(*places, strict=True))
        return [np.column_stack([degrees, stops - degrees * len(steps), stops]), *edges]

    @classmethod
    def of(cls, checks: sparse.csr_array, message: np.ndarray, sent: np.ndarray) -> Self | None:
        """The decoder, if the matrix is quasi-cyclic with blocks that are whole vectors."""
        common = math.gcd(*checks.shape)
        for size in range(common - common % LANES, _LEAST_LIFTING - 1, -LANES):
            if common % size == 0 and (rows := _block_rows(checks, size)):
                return cls(rows, size, checks.shape[1], message, sent)
        return None

    def _place(self, block: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return self._homes[block] + (offset - self._turns[block]) % self._size

    def _runs(self, columns: np.ndarray) -> np.ndarray:
        """(first entry, its place among the beliefs, length) for each stretch of neighbouring places."""
        places = self._place(columns // self._size, columns)
        starts = np.flatnonzero(np.r_[True, np.diff(places) != 1])
        return np.column_stack([starts, places[starts], np.diff(np.r_[starts, len(places)])])

    @tiled
    def decode(self, llr: np.ndarray, iterations: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        lanes = 2 * simd.BYTES // dtype.itemsize
        graph = self._graphs[lanes]
        frames = tiles.rows(llr, np.float32)
        bits = tiles.empty((len(llr), self._k), np.float32)
        used = tiles.empty((len(llr),), np.int64)
        layout = (self._homes, self._sent, self._message, self._size)
        memory = [
            aligned(shape, dtype) for shape in ((self._room,), (len(graph[1]), lanes), (3 * graph[0][-1, 0], lanes))
        ]
        tiles.run(_decode, *graph, *layout, int(iterations), frames, *memory, bits, used, complaint=NAN_LLR)
        return bits, used
