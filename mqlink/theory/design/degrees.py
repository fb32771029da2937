"""The degrees of an irregular repeat-accumulate code, by density evolution on a link's own LLRs.

Its parity bits form a staircase, so each check has two of them. A linear program chooses the message bits' degrees on
each bit level, so that the messages' entropy falls at every step. It takes turns with the evolution, which it changes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from mqlink.theory.design import densities
from mqlink.theory.design.densities import ENTROPIES, checked, law_from, spectrum_of

Laws = Callable[[float], np.ndarray]  # an SNR to `[levels, sizes]`, with the most reliable level first
LOWEST_DEGREE = 3
_OPENING = 0.002  # the least share by which the entropy must fall in a step
_STRIDE = 0.04  # the share by which a survey of the whole path makes it fall
_SOLVED = 1e-3
_MOST_STEPS = 600


class Ensemble(NamedTuple):
    """`message` counts columns `[levels, degrees]`, from degree 3 up, and `parity` those on each level."""

    message: np.ndarray
    parity: np.ndarray

    @property
    def degrees(self) -> np.ndarray:
        return LOWEST_DEGREE + np.arange(self.message.shape[1])

    def evolve(self, laws: np.ndarray, survey: bool = False) -> Iterator[tuple[float, np.ndarray]]:
        """At each step, the entropy that message bits send, and what each level and degree would send next."""
        edges = self.message * self.degrees
        channel = spectrum_of(laws)
        whole, part = divmod(edges.sum() / self.parity.sum() + 1e-9, 1)
        edges = edges / edges.sum()
        stair = self.parity @ channel / self.parity.sum()
        entropy_of = channel * (densities.transforms()[1][:, :-1] @ ENTROPIES[:-1])
        sent = edges.sum(axis=1) @ laws
        carried = law_from(stair)
        heavy = part * (whole + 1) / (whole + part)  # the share of edges at the checks that have one more
        while (entropy := float(sent @ ENTROPIES)) > _SOLVED * (1 - self.message.sum() / self.columns):
            others = densities.checked_power(sent, max(int(whole) - 1, 0))
            every = checked(others, sent) if whole else others
            to_stair = (1 - part) * every + part * checked(every, sent) if part > 1e-6 else every
            for _ in range(5 if survey else 1):
                carried = law_from(stair * spectrum_of(checked(to_stair, carried)))
            reply = spectrum_of(checked((1 - heavy) * others + heavy * every, checked(carried, carried)))
            powers = np.cumprod(np.broadcast_to(reply, (self.degrees[-1] - 1, len(reply))), axis=0)[LOWEST_DEGREE - 2 :]
            yield entropy, entropy_of @ powers.T
            sent = law_from(((edges @ powers) * channel).sum(axis=0))
            if survey and (kept := (1 - _STRIDE) * entropy / max(sent @ ENTROPIES, 1e-12)) < 1:
                sent = kept * sent + (1 - kept) * densities.CERTAIN

    @property
    def columns(self) -> float:
        return float(self.message.sum() + self.parity.sum())

    def converges(self, laws: np.ndarray) -> bool:
        last = np.inf
        for step, (entropy, _) in enumerate(self.evolve(laws)):
            if step > _MOST_STEPS or (step > 20 and entropy > last * (1 - 5e-5)):
                return False
            last = entropy
        return True

    def threshold(self, laws: Laws, near: float) -> float:
        """The SNR from which decoding succeeds, to 0.01 dB."""
        low = near - 0.16
        high = near + 0.16
        while high < near + 30 and not self.converges(laws(high)):
            low, high = high, high + 2 * (high - low)
        while low > near - 30 and self.converges(laws(low)):
            low, high = low - 2 * (high - low), low
        while high - low > 0.011:
            middle = (low + high) / 2
            low, high = (low, middle) if self.converges(laws(middle)) else (middle, high)
        return high

    def improved(self, laws: np.ndarray) -> np.ndarray | None:
        """The shares of edges that give the most message bits for these checks, with each level's share of those."""
        entropies, tables = zip(*self.evolve(laws, survey=True), (1.0, np.zeros_like(self.message)), strict=True)
        levels = len(laws)
        nodes = np.tile(1 / self.degrees, len(laws))
        shares = self.message.sum(axis=1) / self.message.sum()
        balance = (np.repeat(np.eye(levels), len(self.degrees), axis=1) - shares[:, None]) * nodes
        falls = np.reshape(tables, (len(tables), -1)) / np.array(entropies)[:, None]
        equal = np.vstack([balance[1:], np.ones_like(nodes)])
        found = optimize.linprog(-nodes, falls, np.full(len(falls), 1 - _OPENING), equal, np.eye(levels)[-1])
        return found.x.reshape(self.message.shape) if found.success else None


def _rounded(ensemble: Ensemble, counts: np.ndarray) -> Ensemble:
    totals = np.cumsum(ensemble.message, axis=1)
    whole = np.rint(totals / np.maximum(totals[:, -1:], 1e-12) * counts[:, None])
    return ensemble._replace(message=np.diff(whole, axis=1, prepend=0))


def optimised(
    laws: Laws, message: np.ndarray, parity: np.ndarray, mean_degree: float, most_degree: int, limit_db: float
) -> tuple[Ensemble, float]:
    """For these numbers of columns on each level: the best degrees that have about this mean, and their threshold."""

    def information(snr_db: float) -> float:
        return 1 - float(np.mean(laws(snr_db) @ ENTROPIES))

    degrees = np.arange(LOWEST_DEGREE, most_degree + 1)
    rate = message.sum() / (message.sum() + parity.sum())
    heavy = np.clip((mean_degree - LOWEST_DEGREE) / max(most_degree - LOWEST_DEGREE, 1), 0, 1)
    start = (1 - heavy) * (degrees == LOWEST_DEGREE) + heavy * (degrees == most_degree)
    ensemble = Ensemble(np.outer(message, start), parity)
    snr_db = limit_db + 0.2
    slope = max(information(snr_db + 0.5) - information(snr_db - 0.5), 1e-3)
    edges = float((ensemble.message * degrees).sum())
    for turn in range(8):
        shares = ensemble.improved(laws(snr_db))
        if shares is None:
            snr_db += 0.01 / slope
            continue
        nodes = np.maximum(shares, 0) / degrees * edges
        snr_db += float(np.clip((rate - nodes.sum() / (nodes.sum() + parity.sum())) / slope, -1, 1))
        ensemble = ensemble._replace(message=nodes if turn == 0 else (ensemble.message + 2 * nodes) / 3)
    ensemble = _rounded(ensemble, message)
    return ensemble, ensemble.threshold(laws, snr_db)
