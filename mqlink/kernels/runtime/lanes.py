"""Between frames, one to a row, and the layout that decoders work in, with one frame in each lane."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from mqlink.kernels.runtime import simd, tiles
from mqlink.kernels.runtime.jit import inline, kernel, on_stack
from mqlink.kernels.runtime.simd import LANES
from mqlink.kernels.runtime.tiles import tiled

NAN_LLR = "The decoder received an LLR that is NaN. Check the layer that feeds it."
NOT_BITS = "The encoder expected bits that are 0 or 1."


def _interleave(builder: Any, left: Any, right: Any, run: int, span: int, upper: bool) -> Any:
    """Within each `span` of lanes, runs from the lower or upper halves of the two vectors in turn."""
    starts = [
        (base + upper * span // 2 + start, side)
        for base in range(0, LANES, span)
        for start in range(0, span // 2, run)
        for side in (0, LANES)
    ]
    return simd.permute(builder, left, right, [start + side + lane for start, side in starts for lane in range(run)])


def _transpose(builder: Any, source: Any, row_bytes: Any, target: Any, places: Any) -> Any:
    """Write the columns of a square of int16 to the vectors of `target` whose numbers stand at `places`, as int64.

    The last column is written first. The first three rounds stay inside 128 bits, which every CPU does quickly.
    """
    vector = simd.VectorType(types.int16).llvm().as_pointer()
    word = ir.IntType(64)
    addresses = [builder.add(source, builder.mul(row_bytes, word(row))) for row in range(LANES)]
    rows = [builder.load(builder.inttoptr(address, vector), align=2) for address in addresses]
    for group, stride, run, span in [(8, 1, 1, 8)] * 3 + [(LANES, 8, 8, LANES)] * 2:
        members = [
            [base + first + stride * index for index in range(group // stride)]
            for base in range(0, LANES, group)
            for first in range(stride)
        ]
        for numbers in members:
            half = len(numbers) // 2
            old = [rows[number] for number in numbers]
            for index, number in enumerate(numbers):
                rows[number] = _interleave(builder, old[index // 2], old[index // 2 + half], run, span, index % 2 == 1)
    for row in reversed(range(LANES)):
        place = builder.load(builder.gep(builder.inttoptr(places, word.as_pointer()), [word(row)]))
        builder.store(rows[row], builder.gep(builder.inttoptr(target, vector), [place]), align=2)
    return word(0)


_transpose_at = simd.operation(_transpose, lambda *_: types.int64)


_WORDS = simd.BYTES // 4
_lower_halves = simd.shuffler([half + lane for lane in range(_WORDS // 2) for half in (0, _WORDS)])
_upper_halves = simd.shuffler([half + lane for lane in range(_WORDS // 2, _WORDS) for half in (0, _WORDS)])


@inline
def _shuffle_rows(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(_WORDS // 2):
        upper = simd.load(source, row)
        lower = simd.load(source, row + _WORDS // 2)
        simd.store(target, 2 * row, _lower_halves(upper, lower))
        simd.store(target, 2 * row + 1, _upper_halves(upper, lower))


@inline
def transpose_words(source: np.ndarray, target: np.ndarray) -> None:
    """Contiguous int32 `[16, 16]` to its transpose, which is four perfect shuffles of its entries."""
    between = on_stack((_WORDS, _WORDS), np.int32)
    _shuffle_rows(source, between)
    _shuffle_rows(between, target)
    _shuffle_rows(target, between)
    _shuffle_rows(between, target)


@inline
def _fixed(llr: np.float32, scale: np.float32, limit: np.float32) -> np.int32:
    value = llr * scale
    value = value if value < limit else limit
    return np.int32(np.rint(value if value > -limit else -limit))


@kernel
def quantize(llr: np.ndarray, scale: float, limit: float, fixed: np.ndarray) -> bool:
    """One frame's float32 LLRs, times `scale`, rounded and held within ±`limit`. Returns whether one was NaN."""
    nan, factor, most = False, np.float32(scale), np.float32(limit)
    for index in range(len(llr)):
        nan |= llr[index] != llr[index]
        fixed[index] = _fixed(llr[index], factor, most)
    return nan


@kernel
def to_lanes(frames: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """int16 `[LANES, width]` to the rows `places` of `out`, `[rows, LANES]`. The width is padded to whole vectors."""
    targets = on_stack(LANES, np.int64)
    for start in range(0, len(places), LANES):
        # A column of padding goes where the last real one does, which then overwrites it.
        for column in range(LANES):
            targets[column] = places[min(start + column, len(places) - 1)]
        _transpose_at(frames[0, start:].ctypes.data, frames.strides[0], out.ctypes.data, targets.ctypes.data)


@kernel
def pack_bits(frames: np.ndarray, words: np.ndarray) -> bool:
    """Up to 32 float32 frames to uint32 words, frame i in bit i. Returns whether a value was neither 0 nor 1."""
    wrong, words[: frames.shape[1]] = False, 0
    for frame in range(len(frames)):
        row, mask = frames[frame], np.uint32(1 << frame)
        for index in range(len(row)):
            wrong |= (row[index] != 0) & (row[index] != 1)
            words[index] |= mask if row[index] != 0 else np.uint32(0)
    return wrong


@kernel
def unpack_frame(words: np.ndarray, lane: int, row: np.ndarray) -> None:
    """Bit `lane` of each uint32 word, as float32."""
    mask = np.uint32(1 << lane)
    for index in range(len(row)):
        row[index] = np.float32(1) if np.uint32(words[index] & mask) else np.float32(0)


@kernel
def _unpack_rows(first_row: int, words: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        group, lane = divmod(first_row + row, LANES)
        unpack_frame(words[group], lane, out[row])


@tiled
def unpacked(words: np.ndarray, frames: int) -> np.ndarray:
    """uint32 `[groups, length]`, with a frame in each bit, as float32 `[frames, length]`.

    An encoder ends with this, so that in a link its codewords are 32 times as large only within a tile.
    """
    out = tiles.empty((frames, words.shape[1]), np.float32)
    tiles.run(_unpack_rows, tiles.FIRST_ROW, words, out)
    return out
