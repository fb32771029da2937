"""What the turbo and convolutional kernels share: the encoder, fixed-point LLRs, and the sum of probabilities.

A shift register is a number whose highest bit is the newest. Its lower bits are the state that a step leaves, and its
upper bits the state that it enters. Metrics are unsigned 16-bit logarithms, one frame to a lane; larger is likelier.
"""

from typing import Any

import numpy as np

from mqlink.kernels.runtime import lanes, simd
from mqlink.kernels.runtime.jit import aligned, inline, kernel
from mqlink.kernels.runtime.simd import LANES

LLR_LIMIT = 20.0
# ln(e^a + e^b) is about max(a, b, (a + b) / 2 + LIFT). With ln 2 that is a lower bound; more centres the error.
LIFT = 0.85
_INFINITY = 0x7F80_0000  # float32 magnitudes sort as their bits do, with NaN above this
_FAINT, _USUAL = 1.0, 2.0  # a mean |LLR| at which no turbo code works, and that near their waterfalls


@inline
def log_sum(left: Any, right: Any, lift: Any) -> Any:
    return simd.maximum(simd.maximum(left, right), simd.add(simd.average(left, right), lift))


@kernel
def _count_below(patterns: np.ndarray, bound: float) -> int:
    count, edge = np.int32(0), np.float32(bound).view(np.int32)
    for index in range(len(patterns)):
        count = np.int32(count + np.int32(np.int32(patterns[index] & 0x7FFF_FFFF) < edge))
    return int(count)


@kernel
def _gain(llr: np.ndarray, fill: bool) -> float:
    """What brings a frame's LLRs into the range of the fixed point, or 0 if one is NaN. It is 1 for usual frames."""
    patterns, highest, total = llr.view(np.int32), np.int32(0), np.int32(0)
    for index in range(len(llr)):
        pattern, size = np.int32(patterns[index] & 0x7FFF_FFFF), abs(llr[index])
        highest = max(highest, pattern)
        size = size if size < np.float32(LLR_LIMIT) else np.float32(LLR_LIMIT)
        total = np.int32(total + np.int32(size * np.float32(256)))  # integers add alike in any order
    if highest > _INFINITY:
        return 0.0
    peak = min(max(np.float64(np.int32(highest).view(np.float32)), 1e-30), 1e30)
    if fill and peak < LLR_LIMIT:
        return LLR_LIMIT / peak
    if total < 256 * _FAINT * len(llr):
        mean = 0.0
        for index in range(len(llr)):
            mean += min(abs(llr[index]), LLR_LIMIT) / len(llr)
        return _USUAL / max(mean, 1e-30)
    gain = 1.0
    if peak > LLR_LIMIT:
        # Clipping must not make hard decisions of a frame, but a few huge LLRs must not drown the rest either.
        erased = _count_below(patterns, 1e-30)
        while peak * gain > LLR_LIMIT and 16 * (_count_below(patterns, LLR_LIMIT / 8 / gain) - erased) < len(llr):
            gain /= 2
    return gain


@kernel
def quantize(llr: np.ndarray, scale: float, fill: bool, fixed: np.ndarray) -> bool:
    """A frame in units of 1 / `scale`; with `fill`, stretched to the limit. Returns whether an LLR was NaN."""
    gain = _gain(llr, fill)
    lanes.quantize(llr, scale * gain, np.floor(scale * LLR_LIMIT), fixed)
    return gain == 0


def vectors(*shape: int) -> np.ndarray:
    """Zeros, `[*shape, LANES]`."""
    array = aligned((*shape, LANES), np.int16)
    array.fill(0)
    return array


def frame_rows(length: int) -> np.ndarray:
    """Room for a quantized frame in each lane, as `lanes.to_lanes` takes them."""
    return vectors(LANES, -(-length // LANES) | 1).reshape(LANES, -1)  # an odd stride spreads over the cache


def as_frames(values: np.ndarray, length: int) -> np.ndarray:
    """Checked, since kernels do not look at bounds, and of one type, so that they compile once."""
    frames = np.ascontiguousarray(values, np.float32).view()
    if frames.ndim != 2 or frames.shape[1] != length:
        raise ValueError(f"Expected shape [blocks, {length}], received {frames.shape}.")
    frames.flags.writeable = False
    return frames


@kernel
def _encode(bits: np.ndarray, sums: np.ndarray, sent: np.ndarray, out: np.ndarray) -> bool:
    k = bits.shape[1]
    words, codeword = np.zeros(k + len(sums) + 1, np.uint32), np.empty(len(sent), np.uint32)
    for first in range(0, len(bits), LANES):
        if lanes.pack_bits(bits[first : first + LANES], words):
            return True
        for row in range(len(sums)):
            word = 0
            for term in range(sums.shape[1]):
                word ^= words[sums[row, term]]
            words[k + row] = word
        for place in range(len(sent)):
            codeword[place] = words[sent[place]]
        for lane in range(min(LANES, len(bits) - first)):
            lanes.unpack_frame(codeword, lane, out[first + lane])
    return False


def encode(bits: np.ndarray, k: int, sums: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """The bits numbered `sent`. Bit k + i is the sum of the earlier bits `sums[i]`, and bit -1 is zero."""
    out = aligned((len(bits), len(sent)), np.float32)
    if _encode(as_frames(bits, k), sums, sent, out):
        raise ValueError(lanes.NOT_BITS)
    return out
