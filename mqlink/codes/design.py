"""A quasi-cyclic LDPC code for the LLRs that a link gives each bit level."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mqlink.kernels.ldpc.cycles import cycle_costs
from mqlink.theory.design import degrees

_MEAN_DEGREES = (0.1, 0.15, 0.2)  # of message bits, as shares of the way from the lowest degree to the highest
_FAST_LIFTING = 64  # the decoder runs a frame across its lanes from three times this


class DesignedCode(NamedTuple):
    """`threshold_db` is for an endless block. With `parity_first`, the parity bits ride on the most reliable levels."""

    shifts: np.ndarray
    lifting: int
    threshold_db: float
    parity_first: bool

    @property
    def n(self) -> int:
        return self.shifts.shape[1] * self.lifting

    @property
    def k(self) -> int:
        return self.n - len(self.shifts) * self.lifting

    def text(self) -> str:
        """As a QC file."""
        rows = (" ".join(map(str, row)) for row in self.shifts.tolist())
        return "\n".join([f"{self.shifts.shape[1]} {len(self.shifts)} {self.lifting}", *rows, ""])


def lifting_for(length: int) -> int:
    """It leaves up to a few hundred block columns, which is enough to follow a degree distribution."""
    if length >= 256 * 3 * _FAST_LIFTING:
        return length // 256 // _FAST_LIFTING * _FAST_LIFTING
    return round(1.5 * math.sqrt(length) / 4) * 4 if length < 2**14 else 3 * _FAST_LIFTING


def lifted(message_degrees: np.ndarray, rows: int, size: int, seed: int) -> np.ndarray:
    """Shifts, or -1, for message columns of these degrees and then a staircase that is closed as in IEEE 802.11."""
    rng = np.random.RandomState(np.random.SeedSequence(seed).generate_state(1))
    count = len(message_degrees)
    edges = [(0, count, 1), (rows // 2, count, 0), (rows - 1, count, 1)]
    edges += [(row + step, count + 1 + row, 0) for row in range(rows - 1) for step in (0, 1)]
    load = np.zeros(rows)
    places = {}
    for column in np.argsort(-message_degrees, kind="stable"):
        places[column] = np.argsort(load + rng.uniform(0, 0.999, rows))[: message_degrees[column]]
        load[places[column]] += 1
    # A cycle through light columns has few checks outside it to put it right, so it weighs most and is placed first.
    weights = (0.6 / np.r_[message_degrees - 1, 2, np.ones(rows - 1)] ** 2).astype(np.float32)
    for column in np.argsort(message_degrees, kind="stable"):
        for row in places[column]:
            costs = cycle_costs(np.array(edges), weights, rows, size, row, column)
            edges.append((row, column, rng.choice(np.flatnonzero(costs <= costs.min() * (1 + 1e-9)))))
    shifts = np.full((rows, count + rows), -1)
    shifts[tuple(np.array(edges).T[:2])] = np.array(edges)[:, 2]
    return shifts


def design_code(
    laws: degrees.Laws,
    message: int,
    columns: int,
    lifting: int,
    limit_db: float,
    seed: int,
    say: Callable[[str], None],
    orders: Sequence[bool] = (False, True),
) -> DesignedCode:
    """The best of a few ensembles with `message` of `columns` block columns, which the levels share equally.

    `orders` are the values of `parity_first` to try.
    """
    levels = len(laws(limit_db))
    rows = columns - message
    if rows < 3 or message < 1:
        raise ValueError(f"a code of rate {message / columns:.3g} needs more block columns. Raise --length.")
    most = min(rows, int(np.clip(max(math.sqrt(columns * lifting) / 8, 2.5 * rows / message), 8, 30)))
    usual = degrees.LOWEST_DEGREE + np.array(_MEAN_DEGREES) * (most - degrees.LOWEST_DEGREE) * (30 / most) ** 0.5
    # A low rate needs heavier columns, so that each check has two to four message bits.
    means = np.unique(np.maximum(usual, np.arange(2, 5) * rows / message).clip(3, max(0.9 * most, 3)))
    found = []
    for parity_first in orders[:levels]:
        level_of = np.arange(columns) * levels // columns
        level_of = levels - 1 - level_of if parity_first else level_of
        counts = [np.bincount(part, minlength=levels) for part in (level_of[:message], level_of[message:])]
        for mean in means:
            ensemble, threshold = degrees.optimised(laws, counts[0], counts[1], mean, most, limit_db)
            say(f"  mean degree {mean:.1f}, {'parity' if parity_first else 'message'} first: {threshold:.2f} dB")
            found.append((threshold, parity_first, ensemble))
    threshold, parity_first, ensemble = min(found, key=lambda entry: entry[0])
    by_level = ensemble.message.astype(int)[:: -1 if parity_first else 1]
    message_degrees = np.concatenate([np.repeat(ensemble.degrees, counts) for counts in by_level])
    say(f"  lifting {rows} x {columns} by {lifting}")
    return DesignedCode(lifted(message_degrees, rows, lifting, seed), lifting, threshold, parity_first)
