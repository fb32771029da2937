"""The search for a link whose relays send syndromes of their bit planes, and that real codes can run."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mqlink.theory.constellations import bent_pam
from mqlink.theory.design.densities import entropy_of, law_of
from mqlink.theory.induced.point import CellModel
from mqlink.theory.induced.setup import MQSetup
from mqlink.theory.induced.soft import TooLargeError
from mqlink.theory.induced.trellis import with_trellis

# LLRs of a plane, from the setup's `cell_model`, Y, the planes under it, and its number.
PlaneLLR = Callable[[CellModel, np.ndarray, np.ndarray, int], np.ndarray]
_SNRS_DB = (-60.0, 15.0)  # of an active use
_BOUNDS = ((0, 2), (-0.8, 0.8))  # of the log of the period, and of the bend
_NODES = 397  # of Y for each point. A prime, so that they fall all over the cells.
_WHOLE_FROM = 0.96  # syndrome bits for each bit of a plane


def margin(bits: int, length: float) -> float:
    """The information beyond its rate that a designed code needs in a use of `bits` code bits, for a BLER of 1e-2.

    The two terms, for an endless block and for this length, are fitted to simulated codes of rate 1/2.
    """
    return bits * (0.008 + 6.4 / math.sqrt(length * bits))


def syndrome_rates(entropies: np.ndarray, length: float) -> np.ndarray:
    """The syndrome bits that planes of these entropies need for each of their bits, under codes of this length.

    A code of a low rate loses more, and a plane that would gain little goes whole.
    """
    needed = entropies + margin(1, length) + 0.3 * np.maximum(entropies - 0.75, 0)
    return np.where(needed < _WHOLE_FROM, needed, 1)


def _planes(setup: MQSetup, snr_db: float, plane_llr: PlaneLLR) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each sent plane's LLRs and their weights, by quadrature over Y. They give the odds of the next plane's cases."""
    model = setup.cell_model(snr_db)
    noise = np.linspace(-4.5, 4.5, _NODES) if setup.beta is None else np.zeros(1)
    y = np.add.outer(model[0], noise).ravel()
    weights = np.tile(np.exp(-(noise**2) / 2), setup.points)
    lower = np.zeros(len(y), np.int32)
    for plane in range(setup.implied_planes + setup.levels.bit_length() - 1):
        llr = plane_llr(model, y, lower, plane)
        if plane >= setup.implied_planes:
            yield llr, weights
        y = np.tile(y, 2)
        lower = np.concatenate([lower, lower + 2**plane])
        weights = np.concatenate([weights * special.expit(-llr), weights * special.expit(llr)])


def plane_laws(setup: MQSetup, snr_db: float, plane_llr: PlaneLLR) -> np.ndarray:
    """`[planes, sizes]`, for density evolution."""
    return np.array([law_of(*plane) for plane in _planes(setup, snr_db, plane_llr)])


def plane_entropies(setup: MQSetup, snr_db: float, plane_llr: PlaneLLR) -> np.ndarray:
    """Each plane's, given Y and the planes under it."""
    return np.array([np.average(entropy_of(llr), weights=w) for llr, w in _planes(setup, snr_db, plane_llr)])


class Compression(NamedTuple):
    """A setup with its burst's power, the SNR that it needs, and each plane's syndrome bits for an active use."""

    snr_db: float
    setup: MQSetup
    syndromes: tuple[float, ...]

    @property
    def duty(self) -> float:
        return 1 / self.setup.power


@dataclasses.dataclass(frozen=True, kw_only=True)
class CompressionDesigner:
    """For codes of `length` bits. With `states` the relays quantize with a trellis, as they must on the diamond."""

    alpha: float
    beta: float | None = None
    correlation: float
    link_rate: float
    length: int
    states: int | None = None
    plane_llr: PlaneLLR

    def _syndromes(self, setup: MQSetup, snr_db: float) -> np.ndarray:
        entropies = plane_entropies(setup, snr_db, self.plane_llr)
        needed = syndrome_rates(entropies, self.length / math.log2(setup.points))
        needed[: setup.implied_planes if self.beta is None else -1] = 1
        return needed

    def _needs(self, rate: float, setup: MQSetup) -> Compression | None:
        """In an active use the setup has the power P. The duty is then what the link allows."""
        spare_bits = margin(setup.points.bit_length() - 1, self.length)
        syndromes = functools.cache(functools.partial(self._syndromes, setup))

        def duty(snr_db: float) -> float:
            return min(self.link_rate / float(syndromes(snr_db).sum()), 1.0)

        @functools.cache
        def spare(snr_db: float) -> float:
            return duty(snr_db) * (setup.rate(snr_db, bitwise=True) - spare_bits) - rate

        try:
            if not spare(_SNRS_DB[0]) < 0 < spare(_SNRS_DB[1]):
                return None
            active_db = optimize.brentq(spare, *_SNRS_DB, xtol=2e-3)
        except TooLargeError:
            return None
        burst = copy.replace(setup, power=1 / duty(active_db))
        return Compression(active_db - 10 * math.log10(burst.power), burst, tuple(syndromes(active_db).tolist()))

    def _setup(self, points: int, planes: int, period: float, bend: float) -> MQSetup:
        """`period` is the modulus over the paper's."""
        setup = MQSetup(
            alpha=self.alpha, beta=self.beta, correlation=self.correlation, levels=2**planes, points=points,
            receiver="soft", step_scale=round(period * points / 2**planes, 3),
            constellation=bent_pam(points, bend) if points > 2 else None,
        )  # fmt: skip
        return with_trellis(setup, self.states) if self.states else setup

    def _tuned(self, rate: float, points: int, planes: int) -> Compression | None:
        def found(values: np.ndarray) -> Compression | None:
            return self._needs(rate, self._setup(points, planes, math.exp(values[0]), values[1]))

        def loss(values: np.ndarray) -> float:
            design = found(values)
            snr_db = design.snr_db if design else 100.0
            return snr_db + 1e-3 * values[1] ** 2

        start = min((np.array([period, 0.1]) for period in np.log([1.3, 1.7, 2.2, 2.9])), key=loss)
        if not found(start):
            return None
        options = {"initial_simplex": start + np.array([[0, 0], [0.1, 0], [0, 0.2]]), "xatol": 0.02, "fatol": 2e-3}
        return found(optimize.minimize(loss, start, method="Nelder-Mead", bounds=_BOUNDS, options=options).x)

    def for_rate(self, rate: float, say: Callable[[str], None]) -> Compression | None:
        """The best constellation, step and number of planes, if any carries the rate. It climbs while it gains."""
        best = None
        fewest = max(math.floor(self.link_rate) + 1, 2)
        for points in (2, 4, 8, 16):
            before = best
            last_db = math.inf
            for planes in range(fewest, min(fewest + 3, 9)):
                found = self._tuned(rate, points, planes)
                if not found:
                    continue
                if found.snr_db > last_db:
                    break
                last_db = found.snr_db
                if last_db < (best.snr_db - 0.02 if best else math.inf):
                    best = found
                    say(f"{last_db:8.2f} dB  {points} points, duty {found.duty:.3f}, {planes} planes")
            if best and best is before:
                break
        return best

    def refitted(self, found: Compression, duty: float, bits: float) -> Compression:
        """At a duty that is near, with the step whose coded planes come nearest to `bits` in an active use."""
        coded = np.array(found.syndromes) < 1

        def scaled(factor: float) -> MQSetup:
            return copy.replace(found.setup, power=1 / duty, step_scale=round(found.setup.step_scale * factor, 3))

        def miss(factor: float) -> float:
            return abs(self._syndromes(scaled(factor), found.snr_db)[coded].sum() - bits)

        setup = scaled(min(np.linspace(0.9, 1.1, 201).tolist(), key=lambda factor: (miss(factor), abs(factor - 1))))
        return Compression(
            found.snr_db, setup, tuple(np.where(coded, self._syndromes(setup, found.snr_db), 1).tolist())
        )
