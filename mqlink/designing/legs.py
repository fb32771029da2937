"""A leg is a scheme with one code that is active in all of its channel uses. A link has one leg, or two in turn."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from mqlink.codes import Code
from mqlink.codes.design import DesignedCode, design_code, lifting_for
from mqlink.config.overrides import Table
from mqlink.designing.problem import HIGHEST_CODE_RATE, Problem, five_g
from mqlink.kernels.signal import matcher
from mqlink.options import OptionError
from mqlink.theory import LatticeSetup, MQSetup, binomial_prior, gray_labels
from mqlink.theory.constellations import lattice
from mqlink.theory.design.densities import level_laws
from mqlink.theory.information import level_equivocations

SNRS_DB = (-70.0, 70.0)
SHAPED_POINTS = (4, 8, 16)
_PAM_POINTS = (2, 4, 8, 16, 32, 64, 128, 256)


@dataclass(frozen=True)
class Leg:
    """A scheme with one code.

    Attributes:
        problem: What it is designed for.
        scheme: Its table.
        setup: Its induced channel.
        most: The highest rate that the relay links allow it.
        prior: The law of its points, if they are shaped.
    """

    problem: Problem
    scheme: Table
    setup: MQSetup | LatticeSetup
    most: float = math.inf
    prior: np.ndarray | None = None
    _rates: dict[float, float] = field(default_factory=dict, repr=False)

    @property
    def bits(self) -> int:
        """The code bits in a symbol."""
        return self.setup.points.bit_length() - 1

    @property
    def shape(self) -> str:
        return f"{self.setup.points} {'' if self.prior is None else 'shaped '}points"

    def _message_rate(self, code_rate: float) -> float:
        """A symbol's entropy, less the code's redundancy."""
        entropy = self.bits if self.prior is None else -float(self.prior @ np.log2(self.prior))
        return entropy - self.bits * (1 - code_rate)

    def takes(self, rate: float, uses: int) -> bool:
        """Whether a code gives it this rate in so many uses."""
        if not 0 < rate <= min(self._message_rate(HIGHEST_CODE_RATE), self.most) + 1e-9:
            return False
        if self.prior is None:
            return True
        # Shaping needs a systematic bit for each bit of the amplitudes, and the 5G code leaves some unsent.
        try:
            code = Code.from_table(self.five_g(round(rate * uses), uses))
        except OptionError:
            return False
        return int((code.systematic >= 0).sum()) >= (self.bits - 1) * uses

    def carries(self, snr_db: float) -> float:
        """The rate at which a real code decodes, in bits a use."""
        if snr_db not in self._rates:
            transition = self.setup.transition(snr_db)
            doubts = level_equivocations(transition, gray_labels(self.setup.points), self.prior)
            code_rate = self.problem.code_rate(1 - float(doubts.mean()), self.bits)
            self._rates[snr_db] = min(max(self._message_rate(code_rate), 0.0), self.most)
        return self._rates[snr_db]

    def needs(self, rate: float, low: float = SNRS_DB[0], high: float = SNRS_DB[1]) -> float:
        """The SNR in dB at which it carries a rate, or infinity."""
        rate *= 1 - 1e-9  # so that a rate that just fills a link is reached
        if self.carries(high) < rate:
            return math.inf
        if self.carries(low) >= rate:
            return low
        return float(optimize.bisect(lambda snr_db: self.carries(snr_db) - rate, low, high, xtol=0.01))

    def five_g(self, k: int, uses: int) -> Table:
        """The 5G code with which it sends k message bits in so many uses."""
        if self.prior is None:
            return five_g(k, uses * self.bits)
        return shaped_five_g(self.setup.points, k, uses)

    def designed(self, rate: float, uses: int, snr_db: float, within: bool = False) -> DesignedCode:
        """A code for about so many uses, with whole block columns. Its rate is just above `rate`, or `within` it."""
        lifting = lifting_for(uses * self.bits)
        symbol_columns = max(uses // lifting, 1)
        exact = rate * symbol_columns
        message = (
            math.floor(exact + 1e-9) if within or exact + 1 > self.most * symbol_columns else math.ceil(exact - 1e-9)
        )

        def laws(snr_db: float) -> np.ndarray:
            labels = self.setup.labels(snr_db) if isinstance(self.setup, MQSetup) else gray_labels(self.setup.points)
            return level_laws(self.setup.transition(snr_db), labels)

        problem = self.problem
        # Only a quantizing scheme can put the parity bits on the most reliable levels.
        orders = (False, True) if isinstance(self.setup, MQSetup) else (False,)
        columns = symbol_columns * self.bits
        return design_code(laws, message, columns, lifting, snr_db - 0.5, problem.seed, problem.say, orders)


def shaped_five_g(points: int, k: int, uses: int) -> Table:
    """The 5G code under which so many shaped symbols carry k message bits."""
    bits = points.bit_length() - 1
    composition = matcher.composition_for(2 * binomial_prior(points)[points // 2 :], uses)
    amplitude_bits = (bits - 1) * uses
    return five_g(k - matcher.message_bits(composition) + amplitude_bits, bits * uses)


def _pam(points: int, gain: float, prior: np.ndarray | None = None) -> LatticeSetup:
    law = np.full(points, 1 / points) if prior is None else prior
    return LatticeSetup(prior=tuple(law), spacing=1 / math.sqrt(law @ lattice(points) ** 2), gain=gain)


def _sensible_points(rate: float) -> list[int]:
    """The constellations that could suit a leg of a link with this rate."""
    return [points for points in _PAM_POINTS if math.log2(points) < 1.5 * rate + 2.5]


def direct_legs(problem: Problem) -> Iterator[Leg]:
    """The legs that use the direct path alone. Only 5G codes are shaped."""
    if problem.channel.diamond:
        return
    for points in _sensible_points(problem.rate):
        yield Leg(problem, {"kind": "direct", "points": points}, _pam(points, 1.0))
        if points in SHAPED_POINTS and problem.length is None:
            prior = binomial_prior(points)
            scheme = {"kind": "direct", "points": points, "shaped": True}
            yield Leg(problem, scheme, _pam(points, 1.0, prior), prior=prior)


def decoding_legs(problem: Problem, links: tuple[float, ...]) -> Iterator[Leg]:
    """The legs in which relays decode one message, and send it over links of these rates."""
    gains = [abs(gain) for gain in problem.channel.gains]
    if problem.channel.diamond:
        strong = max((0, 1), key=lambda relay: (gains[relay], links[relay]))
        readers = {gains[strong]: links[strong]}
        readers[min(gains)] = sum(links)  # the weaker relay must decode too, if its link is needed
    else:
        readers = {gains[0]: links[0]} if gains[0] >= 1 else {}
    for gain, most in readers.items():
        for points in _sensible_points(problem.rate):
            if gain and most:
                yield Leg(problem, {"kind": "df", "points": points}, _pam(points, gain), most)
