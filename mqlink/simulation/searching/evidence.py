"""Where a falling BLER crosses a target: a fitted guess that steers the search, and an interval that needs no fit.

The interval is a confidence sequence by betting. Before each measurement the search bets that the BLER there is above
the target, or that it is below. If the true crossing is θ, the bets on "above" at SNRs of θ or more are all unfair to
the bettor, so by Ville's inequality their product reaches 40 with probability at most 2.5%, however the SNRs and bets
were chosen and whenever the search stops. A θ for which it has reached 40 is ruled out, and so from the other side.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from mqlink.simulation.counts import Counts

# The two sides of a crossing, as directions along the SNR axis. On the lower side, the BLER is above the target.
LOWER_SIDE = -1
UPPER_SIDE = 1

_DECISIVE_LOG_WEALTH = math.log(1 / 0.025)
_SLOPES = np.geomspace(0.03, 100, 48)  # of the log-odds, for each dB
_PLACES = 160
_ZOOMS = 3
_FAR_LOG_ODDS = 2  # this far above the target, the curve bends away from a straight line
_FAR_ERRORS = 8  # so a point there weighs no more than this many errors
_BOLDEST_LOG_ODDS = 3  # no bet predicts a BLER that is further from the target


class Fit(NamedTuple):
    """The posterior distribution of a straight line through the BLER's log-odds against the SNR.

    Attributes:
        target: The BLER whose crossing is sought.
        places: The candidates for the crossing in dB, `[places, 1]`.
        weights: The probability of each crossing and each slope, `[places, slopes]`.
    """

    target: float
    places: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, counts: Mapping[float, Counts], target: float, low: float, high: float) -> Fit:
        """Fit the counts at each SNR, with the crossing between `low` and `high`."""
        for _ in range(_ZOOMS):
            places = np.linspace(low, high, _PLACES)[:, None]
            lines = cls(target, places, np.ones(1))
            log_posterior = np.zeros((_PLACES, len(_SLOPES)))
            for snr_db, seen in counts.items():
                log_posterior += _weight_in_fit(seen, target) * log_likelihood(lines.log_odds(snr_db), seen)
            weights = special.softmax(log_posterior)

            # The next pass spreads its places over those that are still likely.
            likely = places[weights.sum(axis=1) > 1e-7 / _PLACES, 0]
            margin = (high - low) / _PLACES
            low = max(low, likely[0] - margin)
            high = min(high, likely[-1] + margin)
        return cls(target, places, weights)

    @classmethod
    def at(cls, target: float, crossing: float) -> Fit:
        """Make the fit of a known crossing, with every slope equally likely."""
        return cls(target, np.array([[crossing]]), np.full((1, len(_SLOPES)), 1 / len(_SLOPES)))

    def log_odds(self, snr_db: float) -> np.ndarray:
        """Return each line's log-odds of a block error at an SNR, `[places, slopes]`."""
        return special.logit(self.target) - _SLOPES * (snr_db - self.places)

    def quantile(self, share: float) -> float:
        """Return the SNR below which the crossing lies with this probability."""
        cumulative = np.cumsum(self.weights.sum(axis=1))
        return float(np.interp(share, cumulative, self.places[:, 0]))

    @property
    def slope(self) -> float:
        """The geometric mean of the slope, in log-odds for each dB."""
        return float(np.exp(self.weights.sum(axis=0) @ np.log(_SLOPES)))

    def winnings(self, snr_db: float, side: int, seen: Counts) -> float:
        """Return the log of the factor by which a bet on this fit multiplies the bettor's wealth.

        Args:
            snr_db: The SNR of the bet.
            side: `LOWER_SIDE` to bet that the BLER there is above the target, or `UPPER_SIDE` that it is below.
            seen: Counts at that SNR that the fit has not seen.
        """
        fair = special.logit(self.target)
        if side == LOWER_SIDE:
            predicted = np.clip(self.log_odds(snr_db), fair, fair + _BOLDEST_LOG_ODDS)
        else:
            predicted = np.clip(self.log_odds(snr_db), fair - _BOLDEST_LOG_ODDS, fair)
        log_ratios = log_likelihood(predicted, seen) - log_likelihood(fair, seen)
        is_possible = self.weights > 0
        return float(special.logsumexp(log_ratios[is_possible] + np.log(self.weights[is_possible])))


def _weight_in_fit(seen: Counts, target: float) -> float:
    bler = min(seen.block_errors / seen.blocks, 1 - 1e-9)
    if special.logit(bler) > special.logit(target) + _FAR_LOG_ODDS:
        return min(1.0, _FAR_ERRORS / seen.block_errors)
    return 1.0


def log_likelihood(log_odds: np.ndarray, seen: Counts) -> np.ndarray:
    """Return the binomial log-likelihood of some counts, up to a constant, for each log-odds of a block error."""
    return seen.block_errors * log_odds - seen.blocks * np.logaddexp(0, log_odds)


def ruled_out(bets: list[tuple[float, float]]) -> float:
    """Return the highest SNR up to which every crossing is ruled out, or -inf if none is.

    Args:
        bets: The SNR and the log winnings of each bet on "above", in the order in which they were made.
    """
    bound = -math.inf
    for place in sorted({snr_db for snr_db, _ in bets}):
        log_wealth = np.cumsum([winnings for snr_db, winnings in bets if snr_db >= place])
        if log_wealth.max() < _DECISIVE_LOG_WEALTH:
            break
        bound = place
    return bound
