"""The distance of a punctured convolutional code, and the pattern that gives a rate.

A pattern has a row for each polynomial and a column for each step of its period, with 1 for a bit that is sent.
"""

import functools
import itertools
from collections import Counter

import numpy as np

Pattern = tuple[tuple[int, ...], ...]

# For each period, the usual pattern of the code (133, 171).
_USUAL = {2: "11 10", 3: "110 101", 4: "1111 1000", 5: "11010 10101", 6: "111010 100101", 7: "1111010 1000101"}


def outputs(polynomials: tuple[int, ...]) -> np.ndarray:
    """`[polynomials, registers]`: the bits that each value of the shift register gives."""
    registers = range(1 << max(polynomials).bit_length())
    return np.array([[(register & taps).bit_count() % 2 for register in registers] for taps in polynomials])


@functools.lru_cache(maxsize=256)
def free_distance(polynomials: tuple[int, ...], pattern: Pattern) -> int:
    """The least weight of a path that leaves the zero state and returns, or 0 if the code is catastrophic."""
    weights = (np.array(pattern).T @ outputs(polynomials)).astype(float)  # [step of the period, register]
    weights[:, 0] = np.inf  # staying at zero is no path
    states = weights.shape[1] // 2

    def ahead(costs: np.ndarray) -> np.ndarray:
        """The least cost from each step and state, given the costs a step later."""
        totals = weights + np.roll(costs, -1, axis=0).repeat(2, axis=1)
        return np.minimum(totals[:, :states], totals[:, states:])

    silent = np.zeros((len(weights), states))  # stays 0 where a path can go on for ever without sending a one
    while not np.array_equal(silent, longer := np.where(ahead(silent) == 0, 0, np.inf)):
        silent = longer
    if (silent == 0).any():
        return 0
    home = np.full_like(silent, np.inf)
    while True:
        home[:, 0] = 0
        costs = ahead(home)
        if np.array_equal(costs[:, 1:], home[:, 1:]):
            return int(costs[:, 0].min())
        home = costs


@functools.cache
def best_pattern(polynomials: tuple[int, ...], period: int) -> Pattern:
    """For two polynomials and rate period / (period + 1): the usual pattern, unless another has more distance.

    Many patterns tie in distance, and the first of them is taken. So the result depends on the polynomials' order.
    """
    patterns = [tuple(tuple(map(int, row)) for row in _USUAL[period].split())]
    for choice in itertools.product((1, 0), repeat=period - 1):
        patterns.append(((1, *choice), (1, *(1 - bit for bit in choice))))
    return max(patterns, key=lambda pattern: free_distance(polynomials, pattern))


def nearest_paths(polynomials: tuple[int, ...], pattern: Pattern) -> tuple[int, int]:
    """How many paths that start in one period have the free distance, and how many have one more.

    Between codes of equal distance, these counts set the error rate. A catastrophic code gives (0, 0).
    """
    distance = free_distance(polynomials, pattern)
    if not distance:
        return 0, 0
    weights = (np.array(pattern).T @ outputs(polynomials)).tolist()  # [step of the period][register]
    period = len(weights)
    newest_bit = len(weights[0]) // 2
    # Paths are counted by their step in the period, their register, and their weight before that step.
    paths = Counter((step, newest_bit, 0) for step in range(period))
    returned: Counter[int] = Counter()
    while paths:
        longer: Counter[tuple[int, int, int]] = Counter()
        for (step, register, weight_before), count in paths.items():
            weight = weight_before + weights[step][register]
            state = register >> 1
            if state == 0:
                returned[weight] += count
            elif weight <= distance + 1:
                longer[(step + 1) % period, state, weight] += count
                longer[(step + 1) % period, state + newest_bit, weight] += count
        paths = longer
    return returned[distance], returned[distance + 1]


@functools.cache
def better_order(polynomials: tuple[int, ...], period: int) -> tuple[int, ...]:
    """The order of two polynomials in which `best_pattern` leaves fewer nearest paths; in a tie, the rising order."""
    rising = tuple(sorted(polynomials))
    return min(rising, rising[::-1], key=lambda order: nearest_paths(order, best_pattern(order, period)))


def tells_messages_apart(sums: np.ndarray, k: int) -> bool:
    """Whether sums of message bits, one to a row and padded with -1, have rank k."""
    pivots: dict[int, int] = {}
    for terms in sums.tolist():
        row = functools.reduce(int.__xor__, (1 << term for term in terms if term >= 0), 0)
        while row and row.bit_length() in pivots and len(pivots) < k:
            row ^= pivots[row.bit_length()]
        if row:
            pivots.setdefault(row.bit_length(), row)
    return len(pivots) == k
