"""The search for the best burst MQ scheme: points, levels, duty, step and offsets."""

import dataclasses
import math
from typing import NamedTuple

from mqlink.theory.arguments import checked
from mqlink.theory.catalogue import threshold_db
from mqlink.theory.design.errors import InfeasibleError
from mqlink.theory.induced.scalar_mq import level_shares
from mqlink.theory.induced.setup import MQSetup
from mqlink.theory.induced.soft import TooLargeError
from mqlink.theory.induced.transitions import Receiver, information_rate
from mqlink.theory.induced.tuning import tune

_POINTS = (2, 4, 8, 16, 32, 64)
_MOST_POINTS = 32  # unless the link carries more; larger ones gain little and are slow to tune
_LEVELS = (2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 48, 64)
_WORTHWHILE = 2e-4  # bits a channel use that a larger constellation or quantizer must add


class Design(NamedTuple):
    """A scalar MQ scheme that a `Designer` has found. The last five fields are arguments of `schemes.MQ`.

    Args:
        snr_db: The SNR in dB for which the scheme is tuned.
        rate: Its information rate there, in bits a channel use, with idle uses counted.
        points: The number of points in its PAM.
        levels: The number K of its quantizer's outputs.
        duty: The share of channel uses that are active.
        step: The width Δ of a quantizer cell, in standard deviations of the noise.
        offsets: What each relay adds before it quantizes, in the same unit.

    Example:
        >>> best = Designer(alpha=-1.0, correlation=0.99, receiver="hard").at_snr(-15.0)
        >>> round(best.duty * np.log2(best.levels).item(), 6)  # the bursts fill the link of one bit
        1.0
    """

    snr_db: float
    rate: float
    points: int
    levels: int
    duty: float
    step: float
    offsets: tuple[float, ...]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Designer:
    """Searches for the best scalar MQ scheme on one channel: its points, levels, duty, step and offsets.

    The schemes may send in bursts. With K levels, the share of active channel uses is the one that fills the link:

        duty = min{1, link_rate / log2 K}

    The search is local, from several starts, over up to 64 levels.

    Args:
        alpha: The relay's gain α. On the diamond, relay 1's.
        correlation: The correlation λ of the two noises, from −1 to 1.
        link_rate: The relay link's rate in bits a channel use, at most 6. On the diamond, the smaller link's.
        beta: Relay 2's gain β on the diamond, or None for the relay channel.
        receiver: `hard`, `sign` or `soft`, as in `MQSetup`.

    Example:
        >>> best = Designer(alpha=-1.0, correlation=0.99).at_snr(-15.0)
        >>> round(best.rate, 2), best.levels, best.duty  # the paper's scheme carries 0.37
        (0.63, 4, 0.5)
    """

    alpha: float
    correlation: float
    link_rate: float = 1.0
    beta: float | None = None
    receiver: Receiver = "soft"

    def _level_choices(self) -> list[int]:
        """Fewer levels than the link carries when always on are of no use, but for the largest such."""
        always_on = min(level_shares(float(checked(link_rate=self.link_rate)[0])))
        if self.link_rate == 0 or always_on > _LEVELS[-1]:
            raise InfeasibleError(f"link_rate = {self.link_rate:g}: the designer searches links above 0 and up to 6.")
        return sorted({max(always_on, 2), *(levels for levels in _LEVELS if levels > always_on)})

    def _duty(self, levels: int) -> float:
        return min(1.0, self.link_rate / math.log2(levels))

    def _first_snr_db(self) -> float:
        """Where the search for a rate starts."""
        return -15.0

    def _tuned(self, snr_db: float, points: int, levels: int, bitwise: bool, polish: bool = False) -> Design:
        duty = self._duty(levels)
        channel = {"alpha": self.alpha, "beta": self.beta, "correlation": self.correlation}
        setup = MQSetup(**channel, points=points, levels=levels, power=1 / duty)  # type: ignore[arg-type]
        point, rate = tune(setup.at(snr_db), self.receiver, bitwise, polish)
        if polish:
            rate = information_rate(point, self.receiver, bitwise)
        return Design(snr_db, duty * rate, points, levels, duty, point.step, point.offsets)

    def at_snr(self, snr_db: float, bitwise: bool = False) -> Design:
        """Find the scheme with the highest rate at an SNR.

        The search climbs over neighbouring numbers of points and levels, and tunes each pair that it visits.

        Args:
            snr_db: The SNR, 10 log10 P, in dB.
            bitwise: Whether to maximise the rate that a binary decoder sees, in place of the mutual information.
        """
        choices = self._level_choices()
        seen: dict[tuple[int, int], float] = {}

        def score(row: int, column: int, to_beat: float) -> float:
            if not (0 <= row < len(_POINTS) and 0 <= column < len(choices)):
                return -1.0
            points = _POINTS[row]
            levels = choices[column]
            if self._duty(levels) * math.log2(points) <= to_beat or points > max(_MOST_POINTS, choices[0]):
                return -1.0
            if (row, column) not in seen:
                try:
                    rate = self._tuned(snr_db, points, levels, bitwise).rate
                except TooLargeError:
                    rate = -1.0
                seen[row, column] = rate * (1 - _WORTHWHILE * math.log2(points * levels))
            return seen[row, column]

        # Each power of two in the levels has a peak of its own, so the climb starts from the best of them.
        paper = min(choices[0].bit_length() - 2, 3)
        place = (paper, 0)
        best = -1.0
        bursts = [(K.bit_length() - 2, choices.index(K)) for K in choices if K in _POINTS and 4 * choices[0] >= K]
        for start in ((paper, 0), *bursts):
            value = score(*start, best)
            if value > best:
                place = start
                best = value
        moves = [(1, 0), (0, 1), (0, -1), (-1, 0), (1, 1), (-1, -1)]
        while True:
            for move in moves:
                trial = (place[0] + move[0], place[1] + move[1])
                value = score(*trial, best)
                if value > best:
                    place = trial
                    best = value
                    break
            else:
                return self._tuned(snr_db, _POINTS[place[0]], choices[place[1]], bitwise, polish=True)

    def for_rate(self, rate: float, headroom: float = 0.0) -> Design:
        """Find the scheme with which a binary decoder reaches a rate at the lowest SNR.

        Args:
            rate: The rate, in bits a channel use.
            headroom: The share by which the bit-wise rate must exceed `rate`, to leave room for a real code's loss.
        """
        if not 0 < rate < math.inf:
            raise ValueError(f"rate = {rate!r}: give a positive number of bits a channel use.")
        fewest_levels = self._level_choices()[0]
        most = math.log2(max(_MOST_POINTS, fewest_levels)) * self._duty(fewest_levels)
        if rate >= most:
            raise InfeasibleError(
                f"rate = {rate:g} is out of reach: the designer's constellations carry under {most:g}."
            )
        goal = rate * (1 + headroom)
        snr_db = self._first_snr_db()
        best = None
        # Alternate: the best shape at an SNR, then the SNR that this shape needs. The SNR only falls.
        for _ in range(8):
            shape = self.at_snr(snr_db, bitwise=True)

            def carried(snr: float, shape: Design = shape) -> float:
                return self._tuned(snr, shape.points, shape.levels, bitwise=True).rate

            reached = shape.rate >= goal
            if best is not None and (not reached or shape[2:4] == best[2:4]):
                break
            if not reached:
                snr_db += 10
                continue
            low = snr_db - 6
            while low > -60 and carried(low) >= goal:
                low -= 6
            snr_db = max(threshold_db(carried, goal, low, snr_db + 0.1, stride=7), low)
            best = self._tuned(snr_db, shape.points, shape.levels, bitwise=True, polish=True)
        if best is None:
            raise InfeasibleError(
                f"rate = {rate:g} is out of reach: the best scheme carries {shape.rate:.3f} at {shape.snr_db:g} dB. "
                "Ask for less, or raise link_rate."
            )
        return best
