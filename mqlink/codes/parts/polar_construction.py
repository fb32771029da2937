"""Which bits of a 5G polar code carry the message, and which are sent (3GPP TS 38.212, 5.3.1 and 5.4.1).

The standard's K is `payload` here, the message with its CRC. Its N is `length`, and its E is `n`.
"""

import functools
from typing import NamedTuple

import numpy as np

from mqlink.codes.parts.sionna_support import data_file

_SHORTEST = 32
_LONGEST = 1024
# Table 5.4.1.1-1
_SUB_BLOCKS = np.r_[0, 1, 2, 4, 3, 5:9, 16, 9, 17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22, 15, 23:27, 28, 27, 29:32]


class Construction(NamedTuple):
    """A polar code with its rate matching. The arrays are shared, so they must not be changed.

    Attributes:
        length: Of the mother code.
        free: The inputs of the transform that are not frozen, least reliable first.
        sent: The place in the mother codeword of each bit that is sent, before any channel interleaver.
        shortened: Places that are not sent, and are always zero.
    """

    length: int
    free: np.ndarray
    sent: np.ndarray
    shortened: np.ndarray


def construct(payload: int, n: int, longest: int = _LONGEST, parity_bits: int = 0) -> Construction:
    """The code that sends `payload` bits in `n`, from a mother code no longer than `longest`.

    Example:
        >>> code = construct(payload=34, n=96)
        >>> code.length, int(code.free.min()), len(code.shortened)
        (128, 55, 0)
    """
    length = _mother_length(payload, n, longest)
    usable, sent, shortened = _rate_matching(length, n, _is_punctured(payload, length, n))
    return Construction(length, usable[-payload - parity_bits :], sent, shortened)


def _mother_length(payload: int, n: int, longest: int) -> int:
    fitting = 1 << (n - 1).bit_length()
    if 16 * n <= 9 * fitting and 16 * payload < 9 * n:  # just above a power of two, a few bits are repeated instead
        fitting //= 2
    at_lowest_rate = 1 << (8 * payload - 1).bit_length()
    return max(min(fitting, at_lowest_rate, longest), _SHORTEST)


def _is_punctured(payload: int, length: int, n: int) -> bool:
    return n < length and 16 * payload <= 7 * n


@functools.lru_cache(maxsize=16)
def _rate_matching(length: int, n: int, punctured: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inputs that may carry a bit, least reliable first; the places that are sent; those that are shortened."""
    order = _sub_block_order(length)
    if punctured:
        return _usable(length, order[: length - n], _weakened(length, n)), order[length - n :], order[:0]
    return _usable(length, order[n:]), np.resize(order, n), order[n:]


def _weakened(length: int, n: int) -> int:
    """How many of the first inputs are frozen because puncturing weakens them."""
    return 3 * length // 4 - n // 2 if 4 * n >= 3 * length else 9 * length // 16 - n // 4


def _usable(length: int, unsent: np.ndarray, first: int = 0) -> np.ndarray:
    ranking = _reliability_order()
    return ranking[(first <= ranking) & (ranking < length) & ~np.isin(ranking, unsent)]


@functools.cache
def _reliability_order() -> np.ndarray:
    """Table 5.3.1.2-1: the inputs of the longest code, least reliable first."""
    return np.loadtxt(data_file("phy", "fec", "polar", "codes", "polar_5G.csv"), int, delimiter=";", usecols=1)


def _sub_block_order(length: int) -> np.ndarray:
    return np.arange(length).reshape(len(_SUB_BLOCKS), -1)[_SUB_BLOCKS].ravel()


def triangular_order(n: int) -> np.ndarray:
    """The uplink's channel interleaver, which fills a triangle by rows and reads it by columns.

    Example:
        >>> triangular_order(5).tolist()
        [0, 3, 1, 4, 2]
    """
    side = next(side for side in range(n + 1) if side * (side + 1) >= 2 * n)
    columns = np.concatenate([np.arange(width) for width in range(side, 0, -1)])
    return np.argsort(columns[:n], kind="stable")
