"""Polar encoding and adaptive list decoding of whole batches."""

import math
from typing import NamedTuple

import numpy as np

from mqlink.kernels.polar import list_decoder as polar
from mqlink.kernels.polar.nodes import LANES, LN2, LONGEST_LIST, take
from mqlink.kernels.polar.tree import Walk, plan, walk
from mqlink.kernels.runtime import lanes, simd
from mqlink.kernels.runtime.jit import aligned, kernel
from mqlink.kernels.runtime.simd import load_doubled as load
from mqlink.kernels.runtime.simd import splat_like, store

LLR_LIMIT = 100.0
CERTAIN = 1e6
_SURE = math.log(1e4)  # the log odds at which a word is believed without a longer list
_WORD = 32


class Layout(NamedTuple):
    """A polar code, by places among the inputs and the outputs of its transform.

    Attributes:
        message: The input that holds each message bit.
        crc: The input that holds each bit of the CRC.
        parity: The same for parity-check bits, which depend on earlier inputs only.
        checks: For each input, the checks that it takes part in, as a bit mask: the CRC's, then the parity checks.
        sent: The output behind each bit that is sent.
        known: Each output's log P(0)/P(1) before anything is received.
    """

    message: np.ndarray
    crc: np.ndarray
    parity: np.ndarray
    checks: np.ndarray
    sent: np.ndarray
    known: np.ndarray

    def mask(self, *places: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(self.checks)), np.concatenate(places))

    def combine(self, llr: np.ndarray) -> np.ndarray:
        """Received LLRs to those of the mother codeword, both log P(1)/P(0)."""
        if np.isnan(llr).any():
            raise ValueError(lanes.NAN_LLR)
        mother = np.tile(-self.known, (len(llr), 1))
        np.add.at(mother.T, self.sent, np.clip(llr, -LLR_LIMIT, LLR_LIMIT).T)
        return mother


@kernel
def _transform(words: np.ndarray) -> None:
    """Arıkan's transform, which is its own inverse, in place on uint32 words that have one vector of padding."""
    length, first, size = len(words) - LANES, load(np.arange(LANES).astype(np.int32), 0), 1
    zero = splat_like(first, 0)
    while size < length:
        for start in range(0, length, LANES):
            if not start & size:
                lower = simd.load_at_like(words, start + size, first)
                lower = simd.where_equal(simd.bit_and(first, splat_like(first, size)), zero, lower, zero)
                simd.store_at(words, start, simd.bit_xor(simd.load_at_like(words, start, first), lower))
        size *= 2


@kernel
def _encode(code: Layout, bits: np.ndarray, out: np.ndarray) -> bool:
    message, sent = np.empty(len(code.message), np.uint32), np.empty(len(code.sent), np.uint32)
    words, derived = np.empty(len(code.checks) + LANES, np.uint32), np.concatenate((code.crc, code.parity))
    for first in range(0, len(bits), _WORD):
        if lanes.pack_bits(bits[first : first + _WORD], message):
            return False
        words[:] = 0
        for index in range(len(message)):
            words[code.message[index]] = message[index]
        for check in range(len(derived)):
            total = 0
            for place in range(len(code.checks)):
                total ^= words[place] * (code.checks[place] >> check & 1)
            words[derived[check]] = total
        _transform(words)
        for index in range(len(sent)):
            sent[index] = words[code.sent[index]]
        for lane in range(min(_WORD, len(bits) - first)):
            lanes.unpack_frame(sent, lane, out[first + lane])
    return True


def encode(code: Layout, bits: np.ndarray) -> np.ndarray:
    out = aligned((len(bits), len(code.sent)), np.float32)
    if not _encode(code, np.ascontiguousarray(bits, np.float32), out):
        raise ValueError(lanes.NOT_BITS)
    return out


@kernel
def _receive(code: Layout, llr: np.ndarray, frames: np.ndarray, width: int, root: np.ndarray) -> bool:
    """Each frame's LLRs into all of its lanes. Returns whether one was NaN."""
    nan, limit, sent = False, np.float32(LLR_LIMIT), code.sent
    for place in range(len(root)):
        store(root, place, splat_like(load(root, place), code.known[place]))
    for slot in range(len(frames)):
        row = llr[frames[slot]]
        for index in range(len(row)):
            nan |= row[index] != row[index]
            root[np.uint32(sent[index]), np.uint32(slot * width)] -= min(max(row[index], -limit), limit)
    if width > 1:
        firsts = load((np.arange(LANES) // width * width).astype(np.int32), 0)
        for place in range(len(root)):
            store(root, place, take(load(root, place), firsts))
    return nan


@kernel
def _improve(
    code: Layout, route: Walk, llr: np.ndarray, frames: np.ndarray, work: np.ndarray, out: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """Decode these frames, and put in `out` any word that costs less than the one there. Returns the log odds of each.

    A word costs the LLRs that it contradicts, and more than any other if it fails a check.
    """
    length, width = len(code.checks), 1
    while width < route.paths:
        width *= 2
    beliefs, root, signs = work[: 2 * length], work[length : 2 * length], work[2 * length :]
    failed, lead, against = np.empty(LANES, np.int32), np.zeros(LANES, np.float32), np.zeros(LANES, np.float32)
    words, message = np.zeros(length + LANES, np.uint32), np.empty(len(code.message), np.uint32)
    odds = np.full(len(frames), -np.inf)
    for first in range(0, len(frames), LANES // width):
        group = frames[first : first + LANES // width]
        if _receive(code, llr, group, width, root):
            raise ValueError(lanes.NAN_LLR)
        walk(route, width, beliefs, signs, failed, lead)
        total = zero = splat_like(load(lead, 0), 0.0)
        for place in range(length):
            sign = load(signs, place)
            words[place] = simd.sign_bits(sign)
            total = simd.subtract(total, simd.signed_minimum(simd.multiply(sign, load(root, place)), zero))
        store(against, 0, total)
        _transform(words)
        for index in range(len(message)):
            message[index] = words[code.message[index]]
        for slot, frame in enumerate(group):
            best = -1
            for lane in range(slot * width, slot * width + route.paths):
                cost = against[lane] + (CERTAIN if failed[lane] else 0.0)
                if cost <= costs[frame] and not failed[lane]:
                    odds[first + slot] = lead[lane] + LN2 * len(code.crc)
                if cost < costs[frame]:
                    costs[frame], best = cost, lane
            if best >= 0:
                lanes.unpack_frame(message, best, out[frame])
    return odds


class Decoder:
    """Lists of one, of two and of the whole size, each for the frames that failed the CRC or passed it in doubt."""

    def __init__(self, code: Layout, list_size: int) -> None:
        self.code, self.list_size = code, list_size
        inputs = code.mask(code.message, code.crc), code.mask(code.parity), code.checks
        self._routes = [plan(*inputs, paths) for paths in sorted({1, min(2, list_size), min(LONGEST_LIST, list_size)})]

    def __call__(self, llr: np.ndarray, sure: float = _SURE) -> np.ndarray:
        """log P(1)/P(0) `[frames, n]` to messages. With `sure` infinite, every frame gets the list."""
        code, llr = self.code, np.ascontiguousarray(llr, np.float32)
        out, costs = aligned((len(llr), len(code.message)), np.float32), np.full(len(llr), np.inf)
        work = aligned((3 * len(code.checks), LANES), np.float32)
        doubtful = np.arange(len(llr))
        for route in self._routes:
            doubtful = doubtful[_improve(code, route, llr, doubtful, work, out, costs) < sure]
        if self.list_size > LONGEST_LIST:
            out[doubtful] = self.exactly(llr[doubtful])
        return out

    def exactly(self, llr: np.ndarray) -> np.ndarray:
        """The same through the scalar decoder, whose list may be longer than a vector."""
        code = self.code
        used = code.mask(code.message, code.crc, code.parity)
        parity = int(code.checks[code.parity].sum())
        bits = polar.decode(code.combine(llr), ~used, code.checks[used], self.list_size, int(used.sum()), parity)
        return bits[:, np.cumsum(used)[code.message] - 1]
