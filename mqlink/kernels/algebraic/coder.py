"""A systematic encoder and a bounded-distance decoder for BCH and Reed-Solomon codes.

A frame's first symbol is its polynomial's highest coefficient, so shortening drops leading zeros.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mqlink.kernels.algebraic import loops
from mqlink.kernels.algebraic.finite_field import SPARE_ROWS, finite_field, matrix_product
from mqlink.kernels.runtime.jit import aligned
from mqlink.kernels.runtime.lanes import NAN_LLR, NOT_BITS, pack_bits
from mqlink.kernels.runtime.simd import LANES


def _vectors(*counts: int) -> list[np.ndarray]:
    return [aligned((count, LANES), np.int16) for count in counts]


def _by_lanes(step: Callable[[np.ndarray], np.ndarray], values: np.ndarray, length: int, new_length: int) -> np.ndarray:
    """`[..., length]` to bits `[..., new_length]`, by a step from up to `LANES` frames to their words."""
    values = np.ascontiguousarray(values, np.float32)
    if values.shape[-1] != length:
        raise ValueError(f"Expected the shape [..., {length}], but received {list(values.shape)}.")
    frames = values.reshape(-1, length)
    out = aligned((len(frames), new_length), np.float32)
    for start in range(0, len(frames), LANES):
        loops.unpack_frames(step(frames[start : start + LANES]), out[start : start + LANES])
    return out.reshape(*values.shape[:-1], new_length)


class CyclicCodec:
    """The words of `length` symbols that vanish at some powers of α.

    Args:
        degree: The m of GF(2^m).
        width: The bits in a symbol: 1 for BCH, and m for Reed-Solomon.
        length: In symbols, at most 2^m - 1.
        roots: The exponents. Those that run 1, 2, 3 and so on without a gap decide how many errors are corrected.
    """

    def __init__(self, degree: int, width: int, length: int, roots: Sequence[int]) -> None:
        self._field, self._width, self._length, self._roots = finite_field(degree), width, length, roots
        self._message = length - len(roots)
        self._run = min(set(range(1, len(roots) + 2)) - set(roots)) - 1
        self.radius = self._run // 2

    @cached_property
    def _parity(self) -> np.ndarray:
        """For each message symbol, its power of x modulo the generator. Bits are packed 16 to a column."""
        field, generator = self._field, np.ones(1, np.int16)
        for root in self._roots:
            generator = np.append(generator, 0) ^ np.append(0, field.times(generator, field.powers[root]))
        rows = np.empty((self._message, len(self._roots)), np.int16)
        rows[-1] = generator[1:]
        for row in range(self._message - 1, 0, -1):
            rows[row - 1] = np.append(rows[row, 1:], 0) ^ field.times(generator[1:], rows[row, 0])
        if self._width > 1:
            return rows
        return np.packbits(np.pad(rows, [(0, 0), (0, -len(self._roots) % 16)]), axis=1).view(">i2").astype(np.int16)

    @cached_property
    def _tables(self) -> list[np.ndarray]:
        """The matrices that give the syndromes, and at each place the locator's even and odd terms and x Ω(x)."""
        places, terms = np.arange(self._length, dtype=np.int32)[::-1], np.arange(self._run + 1, dtype=np.int32)
        search = self._field.power(-np.outer(terms[: self.radius + 1], places))
        checks = self._field.power(np.outer(places, terms[1:]))
        return [
            np.ascontiguousarray(table) for table in (checks, search[::2], search[1::2], search[1:, : self._message])
        ]

    def encode(self, bits: np.ndarray) -> np.ndarray:
        width, k, matrix = self._width, self._message * self._width, self._parity
        packed = 16 if width == 1 else width
        words = aligned((k + packed * matrix.shape[1],), np.uint32)
        message, parity, spare = _vectors(*matrix.shape, SPARE_ROWS)

        def step(frames: np.ndarray) -> np.ndarray:
            if pack_bits(frames, words):
                raise ValueError(NOT_BITS)
            loops.to_symbols(words, width, message)
            matrix_product(message, matrix, width, self._field.polynomial, spare, parity)
            loops.to_words(parity, packed, words[k:])
            return words

        return _by_lanes(step, bits, k, self._length * width)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Where no codeword lies within `radius` symbols of the hard decisions, they come back unchanged."""
        width, length, radius = self._width, self._length, self.radius
        degree, polynomial, powers, logarithms = self._field
        checks, even_powers, odd_powers, message_powers = self._tables
        words, errors = aligned((length * width,), np.uint32), aligned((length,), np.uint32)
        symbols, even, odd, numerators, spare = _vectors(length, length, length, self._message, SPARE_ROWS)
        syndromes, locator, evaluator, lengths = _vectors(self._run, radius + 1, radius, 1)
        message = symbols[: self._message]

        def step(frames: np.ndarray) -> np.ndarray:
            if loops.pack_decisions(frames, words):
                raise ValueError(NAN_LLR)
            loops.to_symbols(words, width, symbols)
            matrix_product(symbols, checks, width, polynomial, spare, syndromes)
            loops.find_locator(syndromes, width == 1, degree, polynomial, locator, lengths)
            matrix_product(locator[::2].copy(), even_powers, degree, polynomial, spare, even)
            matrix_product(locator[1::2].copy(), odd_powers, degree, polynomial, spare, odd)
            loops.find_errors(even, odd, lengths, errors)
            if width == 1:
                return words ^ errors
            loops.find_evaluator(syndromes, locator, degree, polynomial, evaluator)
            matrix_product(evaluator, message_powers, degree, polynomial, spare, numerators)
            loops.correct_symbols(errors, numerators, odd, powers, logarithms, message)
            loops.to_words(message, width, words)
            return words

        return _by_lanes(step, llr, length * width, self._message * width)
