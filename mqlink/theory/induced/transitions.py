"""The channel from symbol to what a receiver sees, and the rate that it carries."""

import math
from typing import Literal

import numpy as np

from mqlink.theory.constellations import gray_labels, is_power_of_two
from mqlink.theory.induced import discrete
from mqlink.theory.induced.point import OperatingPoint
from mqlink.theory.induced.soft import require_size, soft_transition
from mqlink.theory.information import bitwise_rate, mutual_information

Receiver = Literal["hard", "sign", "soft"]


def require_tabulable(point: OperatingPoint, receiver: Receiver) -> None:
    """Refuse a discrete receiver whose matrix would be too large."""
    entries = len(point.inputs) * point.levels
    require_size(point, *((entries * point.levels, 2**24) if receiver == "soft" else (entries, 2**20)))


def transition(point: OperatingPoint, receiver: Receiver, rough: bool = False) -> np.ndarray:
    """P(observation | symbol), `[points, observations]`. `rough` trades accuracy (1e-4) for speed.

    The diamond's receiver has no observation whose sign it could use, so there `sign` is `hard`.
    """
    relay_channel = point.beta is None
    if receiver == "soft" and relay_channel:
        rows = soft_transition(point, rough)
    else:
        require_tabulable(point, receiver)
        coarse = discrete.sign_transition if receiver == "sign" and relay_channel else discrete.hard_transition
        rows = (discrete.pair_transition if receiver == "soft" else coarse)(point, rough)
    if len(point.carrier) == 1:
        return rows
    return point.carrier_prior @ rows.reshape(point.points, len(point.carrier), -1)


def information_rate(point: OperatingPoint, receiver: Receiver, bitwise: bool = False, rough: bool = False) -> float:
    """Bits a symbol: the mutual information, or with `bitwise` what Gray-labelled bit LLRs keep of it."""
    if point.error_free:
        return math.log2(point.points)
    matrix = transition(point, receiver, rough)
    if bitwise and is_power_of_two(point.points):
        return bitwise_rate(matrix, gray_labels(point.points))
    return mutual_information(matrix)


def symbol_error_rate(point: OperatingPoint) -> float:
    """How often the hard decision is not the symbol. With two levels this is the BSC's crossover."""
    if point.error_free:
        return 0.0
    matrix = transition(point, "hard")
    return float(np.sum(matrix * (1 - np.eye(point.points, point.levels))) / point.points)
