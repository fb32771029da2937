"""Where a 5G polar code puts its message, its CRC and its parity-check bits (3GPP TS 38.212, 5.1 and 5.3.1)."""

import numpy as np

from mqlink.codes.parts.polar_construction import construct, triangular_order
from mqlink.kernels.polar.batch import CERTAIN, Layout

PARITY_BITS = 3
MOST_DOWNLINK_BITS = 140
_POLYNOMIALS = {6: 0x61, 11: 0xE21, 24: 0x1B2B117}  # by degree, highest power first
_REGISTER = 5  # a parity-check bit sums the earlier bits at multiples of this distance


def _crc_checks(k: int, degree: int) -> np.ndarray:
    """For each bit of a message and then of its CRC, a mask whose bit i says whether it takes part in check i."""
    remainders = [1]
    for _ in range(k + degree - 1):
        remainders.append(min(remainders[-1] << 1, (remainders[-1] << 1) ^ _POLYNOMIALS[degree]))
    return np.array([int(f"{remainder:0{degree}b}"[::-1], 2) for remainder in reversed(remainders)])


def input_order(payload: int) -> np.ndarray:
    """The downlink's input interleaver. Table 5.3.1.1-1 sorts the longest payload's bits by their first check."""
    checks = _crc_checks(MOST_DOWNLINK_BITS, 24)[-payload:]
    return np.argsort(checks & -checks, kind="stable")


def _parity_places(free: np.ndarray, payload: int, n: int) -> np.ndarray:
    """The least reliable inputs, but in a long block one is the most reliable of those with the lightest row."""
    places = free[: len(free) - payload].copy()
    if len(places) and n - payload + PARITY_BITS > 192:
        places[-1] = min(free[::-1][:payload].tolist(), key=int.bit_count)
    return places


def lay_out(k: int, n: int, crc_bits: int, parity_bits: int, downlink: bool) -> Layout:
    payload = k + crc_bits
    code = construct(payload, n, 512 if downlink else 1024, parity_bits)
    parity = _parity_places(code.free, payload, n)
    places = np.setdiff1d(code.free, parity)
    if downlink:
        places = places[np.argsort(input_order(payload))]
    checks = np.zeros(code.length, np.int64)
    known = np.zeros(code.length, np.float32)
    checks[places], known[code.shortened] = _crc_checks(k, crc_bits), CERTAIN
    for check, place in enumerate(parity, crc_bits):
        checks[places[(places < place) & ((place - places) % _REGISTER == 0)]] |= 1 << check
        checks[place] = 1 << check
    sent = code.sent.copy() if downlink else code.sent[triangular_order(n)]
    return Layout(places[:k], places[k:], parity, checks, sent, known)
