"""Which code bit rides on which bit level of which symbol."""

from collections.abc import Sequence

import numpy as np

from mqlink.codes import Code

_GOLDEN = (5**0.5 - 1) / 2


def scattered(places: np.ndarray) -> np.ndarray:
    """Reorder places so that every stretch samples the whole evenly, as multiples of the golden ratio do."""
    fractions = np.arange(len(places)) * _GOLDEN % 1
    return places[np.argsort(fractions, kind="stable")]


def _by_importance(code: Code) -> np.ndarray:
    """The code's places, with the systematic ones first.

    A code that does not already start with them is scattered as well, so that no stretch of a trellis or a polar
    transform sees only weak levels.
    """
    systematic = code.systematic[code.systematic >= 0]
    parity = np.setdiff1d(np.arange(code.n), systematic)
    starts_with_message = len(systematic) and systematic.max() < len(systematic)
    if starts_with_message:
        return np.arange(code.n)
    return np.concatenate([scattered(systematic), scattered(parity)])


def arrange(
    code: Code, copies: int, ranks: Sequence[np.ndarray], scatter: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The code bit for each carried bit, and the carried bit for each code bit.

    Args:
        code: The code.
        copies: How many codewords a block has, in a row.
        ranks: In pieces, each carried bit's level; 0 is the most reliable. Any surplus repeats code bits,
            which keeps the symbols, and so the power, uniform.
        scatter: Whether neighbours in the code go far apart in the block, and so into different fades.
    """
    rank = np.concatenate(ranks)
    code_bits = np.arange(copies * code.n)  # from the most important to the least
    if rank.any():
        codeword_starts = code.n * np.arange(copies)
        code_bits = (_by_importance(code)[:, None] + codeword_starts).ravel()

    places = np.arange(len(rank))
    if scatter:
        places = scattered(places)
    carriers = places[np.argsort(rank[places], kind="stable")]  # from the most reliable to the least

    padded_code_bits = np.resize(code_bits, len(rank))
    interleaver = padded_code_bits[np.argsort(carriers)]
    deinterleaver = carriers[np.argsort(code_bits)]
    return interleaver, deinterleaver


def level_major(bits: int, count: int) -> np.ndarray:
    """The ranks of `count` symbols of `bits` bits."""
    return np.repeat(np.arange(bits), count)


def llr_layout(order: tuple[np.ndarray, np.ndarray], runs: Sequence[tuple[int, int]]) -> list[np.ndarray]:
    """For each run of (bits a symbol, symbols), the code bit on each level of each symbol, `[symbols, bits]`.

    `order` comes from `arrange`. Padding, which the decoder does not read, is −1.
    """
    interleaver, deinterleaver = order
    code_bits = np.full(len(interleaver), -1)
    code_bits[deinterleaver] = np.arange(len(deinterleaver))
    layout = []
    start = 0
    for bits, count in runs:
        layout.append(code_bits[start : start + bits * count].reshape(bits, count).T)
        start += bits * count
    return layout
