"""Systematic encoding from a solved parity-check matrix, with 32 frames to a word and four words to a vector."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mqlink.kernels.ldpc.solver import WORD, solve
from mqlink.kernels.runtime import simd
from mqlink.kernels.runtime.jit import borrowed, inline, kernel
from mqlink.kernels.runtime.lanes import NOT_BITS, pack_bits, unpacked
from mqlink.kernels.runtime.tiles import tiled

_WORDS = simd.BYTES // 16  # in a quarter of a vector. A whole one would take too much memory for the longest codes.


class _Circuit(NamedTuple):
    """The checks as a CSR matrix's `starts` and `columns`, and the fields of `solver.Solution`."""

    starts: np.ndarray
    columns: np.ndarray
    solving: np.ndarray
    solved: np.ndarray
    gap: np.ndarray
    gap_rows: np.ndarray
    flips: np.ndarray


@inline
def _add_syndrome(circuit: _Circuit, row: int, words: np.ndarray, total: Any) -> Any:
    for edge in range(circuit.starts[row], circuit.starts[row + 1]):
        total = simd.bit_xor(total, simd.load_quarter(words, circuit.columns[np.uint64(edge)]))
    return total


@inline
def _substitute(circuit: _Circuit, words: np.ndarray) -> None:
    """Set each solved bit in turn, so that the check that solves it holds."""
    for step in range(len(circuit.solved)):
        column = circuit.solved[step]
        simd.store(
            words, column, _add_syndrome(circuit, circuit.solving[step], words, simd.load_quarter(words, column))
        )


@kernel
def _correct_gap(circuit: _Circuit, words: np.ndarray) -> None:
    """Set the bits of the gap from the syndromes that remain while they are zero."""
    gap_words = np.zeros((_WORDS, circuit.flips.shape[1] * WORD), np.uint32)
    syndromes = np.empty(_WORDS, np.uint32)
    zero = simd.splat_like(simd.load_quarter(words, 0), 0)
    for index in range(len(circuit.gap)):
        simd.store(syndromes, 0, _add_syndrome(circuit, circuit.gap_rows[index], words, zero))
        for part in range(_WORDS):
            syndrome = syndromes[part]
            for block in range(circuit.flips.shape[1] if syndrome else 0):
                chosen = circuit.flips[index, block]
                for place in range(WORD):
                    gap_words[part, np.uint64(block * WORD + place)] ^= (
                        syndrome if (chosen >> place) & 1 else np.uint32(0)
                    )
    for index in range(len(circuit.gap)):
        for part in range(_WORDS):
            words[circuit.gap[index], part] = gap_words[part, index]


@kernel
def _encode(circuit: _Circuit, message: np.ndarray, sent: np.ndarray, bits: np.ndarray, out: np.ndarray) -> bool:
    """Fill `out`, `[groups of 32 frames, sent]`. Returns whether a value was neither 0 nor 1."""
    circuit, bits = borrowed((circuit, bits))
    words = np.empty((len(message) + len(circuit.solved) + len(circuit.gap), _WORDS), np.uint32)
    packed = np.empty(len(message), np.uint32)
    wrong = False
    for first in range(0, len(out), _WORDS):
        groups = range(first, min(first + _WORDS, len(out)))
        words[:] = 0
        for part, group in enumerate(groups):
            wrong |= pack_bits(bits[group * WORD : (group + 1) * WORD], packed)
            for index in range(len(message)):
                words[message[index], np.uint64(part)] = packed[index]
        _substitute(circuit, words)
        if len(circuit.gap):
            _correct_gap(circuit, words)
            _substitute(circuit, words)
        for part, group in enumerate(groups):
            codewords = out[group]
            for index in range(len(sent)):
                codewords[index] = words[sent[index], np.uint64(part)]
    return wrong


class SparseEncoder:
    """An encoder for the null space of a parity-check matrix.

    Attributes:
        message: The columns that hold the message: the first k wherever the matrix allows it.
    """

    def __init__(self, checks: sparse.csr_array) -> None:
        self.message, solving, solved, gap, gap_rows, flips = solve(checks)
        self._circuit = _Circuit(
            starts=checks.indptr.astype(np.int64),
            columns=checks.indices.astype(np.uint32),
            solving=solving.astype(np.uint32),
            solved=solved.astype(np.uint32),
            gap=gap.astype(np.uint32),
            gap_rows=gap_rows.astype(np.uint32),
            flips=flips,
        )

    @tiled
    def encode(self, bits: np.ndarray, sent: np.ndarray) -> np.ndarray:
        """Messages `[frames, k]` to the columns `sent` of their codewords, as float32."""
        bits = np.ascontiguousarray(bits, np.float32)
        if bits.ndim != 2 or bits.shape[1] != len(self.message):
            raise ValueError(f"Expected bits of shape [frames, {len(self.message)}], received {bits.shape}.")
        words = np.empty((math.ceil(len(bits) / WORD), len(sent)), np.uint32)
        if _encode(self._circuit, self.message.astype(np.uint32), sent.astype(np.uint32), bits, words):
            raise ValueError(NOT_BITS)
        return unpacked(words, len(bits))
