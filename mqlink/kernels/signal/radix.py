"""Exact conversion between bits and symbols of any base, a group of symbols at a time."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mqlink.kernels.runtime.jit import aligned
from mqlink.kernels.signal import radix_loops

WORD_BITS = 62


@dataclass(frozen=True)
class Radix:
    """A rule for converting between bits and symbols of any base, such as the three levels of a quantizer.

    The symbols are cut into groups. The digits of a group and its bits spell the same number, so g symbols stand for

        floor(g log2 base) bits of a message,  or  ceil(g log2 base) bits on a relay link

    Args:
        base: The number of values that a symbol takes.
        count: The number of symbols.
        most_bits: The limit on a group's bits. Longer groups waste less, and spread an error further.
        onto_bits: True if every symbol sequence needs bits of its own, as on a relay link. False if every bit sequence
            needs symbols of its own, as in a message.

    Example:
        >>> Radix(base=3, count=2).bits, Radix(base=3, count=2, onto_bits=True).bits  # 2³ ≤ 3² ≤ 2⁴
        (3, 4)
    """

    base: int
    count: int
    most_bits: int = WORD_BITS
    onto_bits: bool = False

    def _bits_in(self, symbols: int) -> int:
        words = self.base**symbols
        return (words - 1).bit_length() if self.onto_bits else words.bit_length() - 1

    def runs(self) -> Iterator[tuple[int, int, int]]:
        """(groups, symbols in each, bits in each): the full groups, then the remainder."""
        size = _best_group(Radix(self.base, 0, self.most_bits, self.onto_bits))
        for groups, symbols in ((self.count // size, size), (1, self.count % size)):
            if groups and symbols:
                yield groups, symbols, self._bits_in(symbols)

    @property
    def bits(self) -> int:
        """The number of bits that all the symbols stand for."""
        return sum(groups * bits for groups, _, bits in self.runs())

    def law(self) -> np.ndarray:
        """How often each value occurs under uniform bits, which leave a group's last words unused."""
        total = np.zeros(self.base)
        for groups, symbols, bits in self.runs():
            for weight in (self.base**place for place in range(symbols)):
                cycles, rest = divmod(2**bits, weight * self.base)
                uses = cycles * float(weight) + np.clip(rest - np.arange(self.base) * float(weight), 0, weight)
                total += groups * uses / 2**bits
        return total / self.count

    def mean_square(self) -> float:
        """The mean of (symbol - centre)^2."""
        return float(self.law() @ (np.arange(self.base) - (self.base - 1) / 2) ** 2)

    def _spans(self) -> Iterator[tuple[slice, slice, int, int]]:
        """For each run: its symbols, its bits, and how many of each a group has."""
        symbol = bit = 0
        for count, size, width in self.runs():
            yield slice(symbol, symbol := symbol + count * size), slice(bit, bit := bit + count * width), size, width

    def to_symbols(self, bits: np.ndarray) -> np.ndarray:
        """`[rows, bits]` to int32 `[rows, count]`."""
        bits, out = np.ascontiguousarray(bits, np.float32), aligned((len(bits), self.count), np.int32)
        for symbols, places, size, width in self._spans():
            if radix_loops.pack(bits, places.start, places.stop, width, self.base, size, symbols.start, out):
                raise ValueError(f"Expected bits that are 0 or 1, received {bits[(bits != 0) & (bits != 1)][0]}.")
        return out

    def to_bits(self, symbols: np.ndarray, zero: float = 0.0, one: float = 1.0) -> np.ndarray:
        """`[rows, count]` to float32 `[rows, bits]`. A word that no bits spell loses its overflow."""
        symbols, out = np.ascontiguousarray(symbols, np.int32), aligned((len(symbols), self.bits), np.float32)
        for span, places, size, width in self._spans():
            radix_loops.unpack(symbols, span.start, span.stop, size, self.base, width, places.start, zero, one, out)
        return out

    def demap(self, llr: np.ndarray) -> np.ndarray:
        """Each point's LLR against the rest, `[rows, base, count]`, to exact LLRs `[rows, bits]` within ±50."""
        llr, out = np.ascontiguousarray(llr, np.float32), aligned((len(llr), self.bits), np.float32)
        for span, places, size, width in self._spans():
            if radix_loops.demap(llr, span.start, span.stop, size, width, places.start, out):
                raise ValueError("A point's LLR is NaN. Check the layer that gives it.")
        return out

    def bit_llrs(self, log_likelihood: np.ndarray) -> np.ndarray:
        """As `demap`, from symbol log-likelihoods `[rows, count, base]`."""
        halved = log_likelihood - log_likelihood.max(axis=-1, keepdims=True) - np.log(2)
        return self.demap(np.swapaxes(halved - np.log1p(-np.exp(halved)), 1, 2))


@functools.cache
def _best_group(radix: Radix) -> int:
    sizes = [1, *(size for size in range(2, radix.most_bits) if radix.base**size <= 2**radix.most_bits)]
    return min(sizes, key=lambda size: radix._bits_in(size) / size * (1 if radix.onto_bits else -1))
