"""Layered belief propagation for any sparse parity-check matrix, one frame in each SIMD lane.

A lane whose frame is done takes the next frame at once, so that no lane waits for a slow one. The lanes keep their
frames from one tile to the next, so in a link the LLRs go from the demapper to the decoder without leaving the cache.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mqlink.kernels.ldpc.checks import convert, sweep
from mqlink.kernels.ldpc.cyclic import CyclicDecoder
from mqlink.kernels.runtime import simd, tiles
from mqlink.kernels.runtime.jit import aligned, kernel
from mqlink.kernels.runtime.lanes import NAN_LLR, unpack_frame
from mqlink.kernels.runtime.tiles import tiled

_SHORTEST_RUN = 16
_STRETCH = 256  # variables whose lanes fit the first-level cache together
_IDLE = -1  # the frame of a lane that has none


class _Graph(NamedTuple):
    """A code as the kernels read it. The variables are numbered with the message first."""

    groups: np.ndarray  # for each degree of check: that degree, the first edge, and the edge after the last
    variables: np.ndarray  # of each edge. The kernels take these times the number of lanes
    runs: np.ndarray  # the edges once more, as `_diagonals` gives them
    singles: np.ndarray
    sent: np.ndarray  # the variable of each LLR
    unsent: np.ndarray


class _Memory(NamedTuple):
    """What the decoder works in, and keeps between tiles."""

    belief: np.ndarray  # [variables, lanes]
    messages: np.ndarray  # [edges, lanes]
    spill: np.ndarray  # for a check that is too large for the registers
    fixed: np.ndarray  # [lanes, sent], the LLRs of each lane's frame in the beliefs' format
    frame_in: np.ndarray  # [lanes]
    decisions: np.ndarray  # [variables], with a bit for each lane
    syndromes: np.ndarray  # [checks], likewise


@kernel
def _failing_lanes(
    runs: np.ndarray, singles: np.ndarray, belief: np.ndarray, decisions: np.ndarray, syndromes: np.ndarray
) -> int:
    """Take the hard decisions, and return a bit for each lane that violates a check."""
    for variable in range(len(decisions)):
        decisions[variable] = simd.sign_bits(simd.load(belief, variable))
    for run in range(len(runs)):
        check_start, variable_start, length = runs[run, 0], runs[run, 1], runs[run, 2]
        for place in range(length):
            syndromes[check_start + place] ^= decisions[variable_start + place]
    for edge in range(len(singles)):
        syndromes[singles[edge, 0]] ^= decisions[singles[edge, 1]]
    failing = 0
    for check in range(len(syndromes)):
        failing, syndromes[check] = failing | syndromes[check], 0
    return failing


def _diagonals(checks: np.ndarray, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edges as long diagonal runs (check, variable, length), which vectorise, and the rest as (check, variable).

    A quasi-cyclic matrix is nearly all runs.
    """
    order = np.lexsort((checks, variables - checks))
    edges = np.column_stack([checks, variables])[order]
    starts = np.flatnonzero(np.r_[True, (np.diff(edges, axis=0) != 1).any(axis=1)])
    lengths = np.diff(np.r_[starts, len(edges)])
    long = lengths >= _SHORTEST_RUN
    runs, singles = np.column_stack([edges[starts], lengths])[long], edges[~np.repeat(long, lengths)]
    return runs.astype(np.uint32), singles[np.argsort(singles[:, 1], kind="stable")].astype(np.uint32)


@kernel
def _fill_lanes(belief: np.ndarray, lanes: np.ndarray, fixed: np.ndarray, sent: np.ndarray, unsent: np.ndarray) -> None:
    for variable in unsent:
        for lane in lanes:
            belief[variable, lane] = 0
    for start in range(0, len(sent), _STRETCH):
        stretch = sent[start : start + _STRETCH]
        for lane in lanes:
            values = fixed[lane, start : start + _STRETCH]
            for index in range(len(stretch)):
                belief[stretch[index], lane] = values[index]


@kernel
def _decode(
    first_row: int, llr: np.ndarray, graph: _Graph, iterations: int, memory: _Memory, bits: np.ndarray, used: np.ndarray
) -> bool:
    """Take in a tile's frames, and decode until a lane is free for more. Returns whether an LLR is NaN.

    `bits` and `used` have a row for each frame of the whole batch. The last tile finishes all frames.
    """
    groups, variables, runs, singles, sent, unsent = graph
    belief, messages, spill, fixed, frame_in, decisions, syndromes = memory
    lanes = len(frame_in)
    is_stale = np.empty((1, lanes), belief.dtype)
    fresh = np.empty(lanes, np.uint32)
    if first_row == 0:
        frame_in[:] = _IDLE
    is_last_tile = first_row + len(llr) == len(bits)
    taken = 0
    while True:
        idle_count = 0
        fresh_count = 0
        for lane in range(lanes):
            if frame_in[lane] == _IDLE and taken < len(llr):
                if convert(llr[taken], fixed[lane]):
                    return True
                frame_in[lane] = first_row + taken
                used[frame_in[lane]] = 0
                taken += 1
            is_idle = frame_in[lane] == _IDLE
            is_fresh = not is_idle and used[frame_in[lane]] == 0
            is_stale[0, lane] = is_idle or is_fresh
            idle_count += is_idle
            if is_fresh:
                fresh[fresh_count] = lane
                fresh_count += 1
        if idle_count == lanes or (idle_count > 0 and not is_last_tile):
            return False

        _fill_lanes(belief, fresh[:fresh_count], fixed, sent, unsent)
        sweep(groups, variables, belief, messages, simd.load(is_stale, 0), spill, variables, np.int64(0))
        failing = _failing_lanes(runs, singles, belief, decisions, syndromes)
        for lane in range(lanes):
            frame = frame_in[lane]
            if frame == _IDLE:
                continue
            used[frame] += 1
            if not (failing >> lane) & 1 or used[frame] == iterations:
                unpack_frame(decisions, lane, bits[frame])
                frame_in[lane] = _IDLE


class LayeredDecoder:
    """A decoder for one code. It keeps no state between calls, so threads may share it.

    Args:
        checks: The parity-check matrix.
        message: The columns that hold the message.
        sent: The column of each received LLR, without repeats. The other columns are punctured.
    """

    def __init__(self, checks: sparse.csr_array, message: np.ndarray, sent: np.ndarray) -> None:
        self._size, self._k = checks.shape[1], len(message)
        # Numbering the message first makes reading it out a contiguous copy.
        position = np.argsort(np.concatenate([message, np.setdiff1d(np.arange(self._size), message)]))
        # Light checks go first: they reach punctured columns soonest, which saves iterations.
        degrees = np.diff(checks.indptr)
        order = np.argsort(degrees, kind="stable")
        checks = checks[order[degrees[order] > 0]]
        self._cyclic = CyclicDecoder.of(checks, message, sent)
        degrees, counts = np.unique(np.diff(checks.indptr), return_counts=True)
        stops = np.cumsum(degrees * counts)
        self._checks = checks.shape[0]
        check_of_edge = np.repeat(np.arange(self._checks), np.diff(checks.indptr))
        runs, singles = _diagonals(check_of_edge, position[checks.indices])
        self._graph = _Graph(
            groups=np.stack([degrees, stops - degrees * counts, stops], axis=1).astype(np.int64),
            variables=position[checks.indices].astype(np.uint32),
            runs=runs,
            singles=singles,
            sent=position[sent].astype(np.uint32),
            unsent=np.setdiff1d(np.arange(self._size), position[sent]).astype(np.uint32),
        )

    @tiled
    def decode(self, llr: np.ndarray, iterations: int, exact: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """LLRs `[frames, sent]` to float32 bits `[frames, k]`, and the iterations that each frame took."""
        graph = self._graph
        llr = tiles.contiguous(llr, np.float32)
        if llr.ndim != 2 or llr.shape[1] != len(graph.sent):
            raise ValueError(f"Expected LLRs of shape [frames, {len(graph.sent)}], received {llr.shape}.")
        dtype = np.dtype(np.float32 if exact else np.int16)
        if self._cyclic:
            return self._cyclic.decode(llr, iterations, dtype)
        lanes = simd.BYTES // dtype.itemsize
        graph = graph._replace(variables=graph.variables * np.uint32(lanes))
        memory = _Memory(
            belief=aligned((self._size, lanes), dtype),
            messages=aligned((len(graph.variables), lanes), dtype),
            spill=aligned((3 * graph.groups[-1, 0], lanes), dtype),
            fixed=np.empty((lanes, len(graph.sent)), dtype),
            frame_in=np.empty(lanes, np.int64),
            decisions=np.empty(self._size, np.uint32),
            syndromes=np.zeros(self._checks, np.uint32),
        )
        bits = aligned((len(llr), self._k), np.float32)
        used = np.empty(len(llr), np.int64)
        frames = tiles.rows(llr, np.float32)
        tiles.run(_decode, tiles.FIRST_ROW, frames, graph, int(iterations), memory, bits, used, complaint=NAN_LLR)
        return tiles.once_written(bits), tiles.once_written(used)
