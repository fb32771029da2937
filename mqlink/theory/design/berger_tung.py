"""The search for Berger-Tung coding on the diamond that real codes can run."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mqlink.theory.constellations import bent_pam, gray_labels
from mqlink.theory.design.compression import margin, syndrome_rates
from mqlink.theory.design.densities import law_of, level_laws
from mqlink.theory.induced.cell_pairs import joint_law, plane_masses, transition_of
from mqlink.theory.induced.setup import MQSetup
from mqlink.theory.induced.trellis import with_trellis
from mqlink.theory.information import bitwise_rate

_POINTS = (2, 4, 8, 16)
_MOST_PLANES = 6
_MOST_WRAPPED = 0.01  # the share of its observations that a leader which does not wrap may fail to cover
_STEP_SCALES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
_PERIODS = (1.0, 1.3, 1.7)  # of a leader that wraps, over the paper's
_BOUNDS = ((-2, 2), (-0.8, 0.8))  # of the log of the step's scale, and of the bend
_SNRS_DB = (-60.0, 40.0)  # of an active use


class PairLaws(NamedTuple):
    """The laws of the LLRs in a link, for density evolution. Each is `[planes or bit levels, sizes]`."""

    message: np.ndarray
    leader: np.ndarray
    follower: np.ndarray


def _plane_laws(cells: np.ndarray, planes: range) -> np.ndarray:
    laws = []
    for plane in planes:
        zero, one = (mass.ravel() + 1e-300 for mass in plane_masses(cells, plane))
        laws.append(law_of(np.log(one) - np.log(zero), zero + one))
    return np.array(laws)


def _plane_entropies(setup: MQSetup, cells: np.ndarray) -> list[float]:
    """Of each plane that is sent, given the planes under it and whatever the law's other axis stands for."""
    entropies = []
    for plane in range(setup.levels.bit_length() - 1):
        zero, one = plane_masses(cells, setup.implied_planes + plane)
        nats = special.entr(zero) + special.entr(one) - special.entr(zero + one)
        entropies.append(float(nats.sum()) / math.log(2))
    return entropies


def pair_laws(setup: MQSetup, snr_db: float, leader: int, follower_planes: int) -> PairLaws:
    """The laws of the message's LLRs and of the planes', where the relay numbered `leader`, from 0, leads."""
    cells = joint_law(setup, snr_db, leader).mean(axis=0)
    planes = range(setup.implied_planes, setup.implied_planes + setup.levels.bit_length() - 1)
    message = level_laws(transition_of(setup, snr_db, leader, 2**follower_planes), setup.labels(snr_db))
    return PairLaws(message, _plane_laws(cells.sum(axis=1), planes), _plane_laws(cells, planes[:follower_planes]))


class PairCompression(NamedTuple):
    """A design of Berger-Tung coding.

    Attributes:
        snr_db: The SNR that it needs.
        setup: Its numbers, with its burst's power.
        leader: The syndrome bits of each of the leader's planes, for an active use.
        follower: Those of the follower's planes.
        turns: The number of codewords of a plane in a block, in which relay 1 leads and in which relay 2 does.
    """

    snr_db: float
    setup: MQSetup
    leader: tuple[float, ...]
    follower: tuple[float, ...]
    turns: tuple[int, int]

    @property
    def duty(self) -> float:
        return 1 / self.setup.power


class _Shape(NamedTuple):
    points: int
    planes: int | None  # the leader's
    step_scale: float
    bend: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class BergerTungDesigner:
    """For a message code of `length` bits. With `states` the relays quantize with a trellis.

    With `wraps`, the leader may have too few planes to cover its observation. The receiver then learns the
    observations only modulo a period, as in MQ, which is all that it needs where their difference is small.
    """

    alpha: float
    beta: float
    correlation: float
    links: tuple[float, float]
    length: int
    states: int | None = None
    wraps: bool = True

    def _turn_choices(self) -> list[tuple[int, int]]:
        """More turns fit unequal links better, and shorten the planes' codes."""
        if self.links[0] == self.links[1] and abs(self.alpha) == abs(self.beta):
            return [(1, 1)]
        return [(1, 0), (0, 1), (1, 1), (3, 1), (1, 3)]

    def _setup(self, shape: _Shape, snr_db: float) -> MQSetup | None:
        """If the shape names no planes, it gets the fewest that cover the leader's observation, if any do."""
        points, planes, step_scale, bend = shape
        setup = MQSetup(
            alpha=self.alpha,
            beta=self.beta,
            correlation=self.correlation,
            points=points,
            receiver="soft",
            step_scale=round(step_scale, 3),
            constellation=bent_pam(points, bend) if points > 2 and abs(bend) > 1e-3 else None,
        )
        if planes is None:
            point = setup.at(snr_db)
            means = max(abs(self.alpha), abs(self.beta)) * point.amplitudes
            half_periods = 2.0 ** np.arange(_MOST_PLANES) * point.step
            covers = 2 * special.ndtr(means - half_periods[:, None]).mean(axis=1) < _MOST_WRAPPED
            if not covers.any():
                return None
            planes = 1 + int(covers.argmax())
        setup = copy.replace(setup, levels=2**planes)
        return with_trellis(setup, self.states) if self.states else setup

    def _best_at(self, setup: MQSetup, active_db: float) -> tuple[float, PairCompression]:
        """The highest rate at this SNR of an active use, over the follower's planes and the relays' turns."""
        bits = setup.points.bit_length() - 1
        planes = setup.levels.bit_length() - 1
        found = []
        # Each array has a row for the turn in which relay 1 leads, and one for that in which relay 2 does.
        cells = [joint_law(setup, active_db, side).mean(axis=0) for side in (0, 1)]
        alone = np.array([_plane_entropies(setup, law.sum(axis=1)) for law in cells])
        against = np.array([_plane_entropies(setup, law) for law in cells])
        labels = gray_labels(setup.points)
        rates = {
            count: np.array([bitwise_rate(transition_of(setup, active_db, side, 2**count), labels) for side in (0, 1)])
            for count in range(max(planes - 1, 1), planes + 1)
        }
        for turns in self._turn_choices():
            leads = np.array(turns) / sum(turns)
            code_length = self.length / bits / sum(turns)
            # Both turns have the same codes, which must therefore suit the harder one.
            leader = syndrome_rates(alone[leads > 0].max(axis=0), code_length)
            follower = syndrome_rates(against[leads > 0].max(axis=0), code_length)
            leader[: setup.implied_planes] = follower[: setup.implied_planes] = 1
            for count, turn_rates in rates.items():
                sent = leads * leader.sum() + (1 - leads) * follower[:count].sum()
                duty = min(float(np.min(self.links / sent)), 1.0)
                rate = leads @ turn_rates - margin(bits, self.length)
                burst = copy.replace(setup, power=1 / duty)
                snr_db = active_db + 10 * math.log10(duty)
                design = PairCompression(snr_db, burst, tuple(leader.tolist()), tuple(follower[:count].tolist()), turns)
                found.append((duty * float(rate), design))
        return max(found, key=lambda pair: pair[0])

    def _needs(self, rate: float, shape: _Shape, near_db: float) -> PairCompression | None:
        """The design of this shape at the lowest SNR at which it carries the rate, which is sought from `near_db`."""

        @functools.cache
        def best(active_db: float) -> tuple[float, PairCompression | None]:
            setup = self._setup(shape, active_db)
            return (0.0, None) if setup is None else self._best_at(setup, active_db)

        def spare(active_db: float) -> float:
            return best(active_db)[0] - rate

        low = near_db - 0.5
        high = near_db + 0.5
        while spare(high) < 0 and high < _SNRS_DB[1]:
            low, high = high, high + 3 * (high - low)
        while spare(low) > 0 and low > _SNRS_DB[0]:
            low, high = low - 3 * (high - low), low
        if not spare(low) <= 0 <= spare(high):
            return None
        return best(optimize.brentq(spare, low, high, xtol=2e-3) + 2e-3)[1]

    def _tuned(self, rate: float, points: int) -> PairCompression | None:
        near_db = 0.0

        def found(values: np.ndarray, planes: int | None) -> PairCompression | None:
            nonlocal near_db
            design = self._needs(rate, _Shape(points, planes, math.exp(values[0]), float(values[1])), near_db)
            if design:
                near_db = design.snr_db - 10 * math.log10(design.duty)
            return design

        def loss(values: np.ndarray, planes: int | None) -> float:
            design = found(values, planes)
            return (design.snr_db if design else 100.0) + 1e-3 * values[1] ** 2

        starts: list[tuple[float, int | None]] = [(scale, None) for scale in _STEP_SCALES]
        if self.wraps:  # the period must hold the constellation, and a little more
            bits = points.bit_length() - 1
            starts += [(period / 2**extra, bits + extra) for extra in range(2) for period in _PERIODS]
        scale, planes = min(starts, key=lambda start: loss(np.array([math.log(start[0]), 0.0]), start[1]))
        start = np.array([math.log(scale), 0.0])
        if not found(start, planes):
            return None
        options = {"initial_simplex": start + np.array([[0, 0], [0.1, 0], [0, 0.2]]), "xatol": 0.02, "fatol": 4e-3}
        best = optimize.minimize(loss, start, (planes,), method="Nelder-Mead", bounds=_BOUNDS, options=options)
        return found(best.x, planes)

    def for_rate(self, rate: float, say: Callable[[str], None]) -> PairCompression | None:
        """The best constellation, step and planes, if any carry the rate. It adds points while that gains."""
        best = None
        if not 0 < rate < sum(self.links) or min(self.links) == 0:
            return None
        for points in _POINTS:
            found = self._tuned(rate, points) if rate < math.log2(points) else None
            if best and (not found or found.snr_db > best.snr_db - 0.02):
                break
            if found:
                best = found
                planes = f"{len(found.leader)} and {len(found.follower)} planes"
                say(f"{found.snr_db:8.2f} dB  {points} points, duty {found.duty:.3f}, {planes}")
        return best
