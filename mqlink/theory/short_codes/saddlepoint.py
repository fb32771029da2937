"""Saddlepoint approximations of the meta-converse and of the random-coding union (RCU) bound.

Both bounds are far tails of sums over a block. Tilting the channel's law by a parameter s moves such a tail to the
centre, where a Gaussian law fits well, so the relative error stays small however small the bound is. The tilts and the
converse's output law are those of Font-Segura, Vazquez-Vilar, Martinez, Guillén i Fàbregas and Lancho, "Saddlepoint
Approximations of Lower and Upper Bounds to the Error Probability in Channel Coding".

The Gaussian law needs some randomness to be left in the tilted block. Where too little is, the result is NaN.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, optimize, special

from mqlink.theory.short_codes.block import Block, Cumulants, Symmetric, Tilt
from mqlink.theory.short_codes.exact import log_rivals

_LEAST_TILT = 2.0**-10
_MOST_TILT = 2.0**6
_FEWEST_ERRORS = 1.0  # in a tilted block
_NEGLIGIBLE = 12.0  # the RCU's integrand is followed until its log has fallen by this much
_LOG_HOPELESS = math.log(1e-3)  # a block that is decoded less often than this has a BLER of 1 in any figure
_LOG_UNDERFLOW = -700.0
_NEAR_CENTRE = 1e-3  # in standard deviations; the formula of a tail is 0 / 0 at the centre
_FINE_NODES = 2001


def _deviations(exponent: ArrayLike, s: ArrayLike, variance: ArrayLike, lattice: Symmetric | None) -> np.ndarray:
    """The x for which P(sum ≥ level) ≈ Q(x), by Barndorff-Nielsen's formula.

    Args:
        exponent: Chernoff's exponent of the level.
        s: The tilt that makes the level the sum's mean.
        variance: The sum's variance under that tilt.
        lattice: The channel, if the sum lies on a lattice.
    """
    s = np.asarray(s)
    slope = s
    if lattice is not None:
        slope = -np.expm1(-s * lattice.step) / lattice.step
    root = np.sign(s) * np.sqrt(2 * np.maximum(exponent, 1e-300))
    return root + np.log(slope * np.sqrt(np.maximum(variance, 1e-200)) / root) / root


def _log_small_tail(exponent: ArrayLike, s: ArrayLike, variance: ArrayLike, lattice: Symmetric | None) -> np.ndarray:
    """log P(sum ≥ level) for s > 0. It never exceeds Chernoff's bound."""
    return np.minimum(special.log_ndtr(-_deviations(exponent, s, variance, lattice)), np.negative(exponent))


def _log_rival_wins(s: ArrayLike, tilt: Tilt, lattice: Symmetric | None) -> np.ndarray:
    """The log probability that a random codeword is at least as likely as the one sent, in a block typical of s."""
    return _log_small_tail(tilt.information, s, tilt.rival_variance, lattice)


def _falling_root(function: Callable[[float], float], start: float) -> float:
    """The tilt at which a falling function is 0, or the end of the range of tilts if there is none."""
    function = functools.cache(function)
    low = start
    high = start
    while function(low) < 0:
        if low <= _LEAST_TILT:
            return low
        high = low
        low /= 2
    while function(high) >= 0:
        if high >= _MOST_TILT:
            return high
        low = high
        high *= 2
    return float(optimize.brentq(function, low, high, rtol=1e-8))


def critical_tilt(block: Block, k: int) -> float:
    """The s of the blocks in which one other codeword is expected to beat the one sent. It is 1 near capacity."""
    return _falling_root(lambda s: log_rivals(k) + float(_log_rival_wins(s, block.tilt(s), block.symmetric)), 1.0)


def _log_chernoff(block: Block, k: int, s: float) -> float:
    """Gallager's bound on the RCU for s from ½ to 1. For s > 1 it is Arimoto's bound on the probability of success."""
    return float(block.tilt(s).log_mean) + (1 / s - 1) * k * math.log(2)


def _is_hopeless(block: Block, k: int, s: float) -> bool:
    return s > 1 and _log_chernoff(block, k, s) < _LOG_HOPELESS


def _is_random_enough(s: float, tilt: Tilt) -> bool:
    return bool(tilt.errors >= _FEWEST_ERRORS and s**2 * tilt.rival_variance >= 1)


# The random-coding union bound


def _log_density(s: np.ndarray | float, tilt: Tilt) -> np.ndarray:
    """The log density of log s, where s is the tilt that a random block is typical of."""
    return tilt.log_mean + (1 / s - 1) * tilt.information + np.log(tilt.variance / (2 * np.pi * s) + 1e-300) / 2


def _continuous_masses(block: Block, k: int, peak: float) -> tuple[np.ndarray, np.ndarray]:
    """The log probabilities of blocks on a fine grid of tilts around the peak, and of a rival's winning in each."""
    stride = min(0.7 * math.sqrt(peak / float(block.tilt(peak).variance)), 0.25)
    nodes = {}
    for direction in (-1, 1):
        highest = -math.inf
        log_s = math.log(peak)
        while _LEAST_TILT <= math.exp(log_s) <= _MOST_TILT:
            s = math.exp(log_s)
            tilt = block.tilt(s)
            log_density = float(_log_density(s, tilt))
            log_wins = float(_log_rival_wins(s, tilt, None))
            nodes[log_s] = (log_density, log_wins)
            height = log_density
            if peak < 1:  # otherwise the whole law is wanted, to normalise it
                height += min(log_rivals(k) + log_wins, 0)
            highest = max(highest, height)
            if height < highest - _NEGLIGIBLE:
                break
            log_s += direction * stride
    places = sorted(nodes)
    fine, spacing = np.linspace(places[0], places[-1], _FINE_NODES, retstep=True)
    log_densities, log_rival_wins = interpolate.CubicSpline(places, [nodes[place] for place in places])(fine).T
    return log_densities + math.log(spacing), log_rival_wins


def _lattice_masses(block: Block, lattice: Symmetric) -> tuple[np.ndarray, np.ndarray]:
    """The log probabilities of each number of errors, and of a rival's winning with so many."""
    uses = block.uses
    errors = np.arange(1, uses * (1 - 1 / lattice.inputs))
    s = lattice.tilt_for(errors, uses)
    tilt = block.tilt(s)
    spacing = lattice.step / (s * tilt.rival_variance)  # in log s, from one number of errors to the next
    log_masses = _log_density(s, tilt) + np.log(spacing)
    log_masses += (1 / uses - 1 / errors - 1 / (uses - errors)) / 12  # the next term of the expansion, as in Stirling's
    log_rival_wins = _log_rival_wins(s, tilt, lattice)
    # No tilt reaches a block without errors, or one that is no nearer than a random word, which we count as lost.
    log_clean = uses * math.log1p(-lattice.error_rate)
    log_lost = math.log(special.bdtrc(len(errors), uses, lattice.error_rate) + 1e-320)
    return np.append(log_masses, [log_clean, log_lost]), np.append(log_rival_wins, [-block.log_words, 0.0])


def rcu(block: Block, k: int) -> float:
    """E[min(1, (2^k − 1) P(a random codeword is at least as likely as the one sent | input, output))]."""
    critical = critical_tilt(block, k)
    if _is_hopeless(block, k, critical):
        return 1.0
    peak = min(max(critical, 0.5), 1.0)
    tilt = block.tilt(peak)
    log_repeat = min(log_rivals(k) - block.log_words, 0)  # another message has the same codeword
    if not _is_random_enough(peak, tilt):
        # On a nearly noiseless channel, Gallager's bound closes in on the chance of a repeated codeword.
        log_gallager = log_rivals(k) + float(block.tilt(0.5).log_mean)
        if log_gallager < log_repeat + 0.02:
            return math.exp(min(log_gallager, 0))
        return math.nan

    if block.symmetric is None:
        log_masses, log_rival_wins = _continuous_masses(block, k, peak)
    else:
        log_masses, log_rival_wins = _lattice_masses(block, block.symmetric)
    log_bound = special.logsumexp(log_masses + np.minimum(log_rivals(k) + log_rival_wins, 0))
    if peak == 1:
        log_bound -= special.logsumexp(log_masses)
    return math.exp(min(max(log_bound, log_repeat), 0))


# The meta-converse


class _Test:
    """The test between the channel and an output law Q that ignores the input, by the sum of log P(y | x) / Q(y).

    Any Q gives a converse. This is the one that reaches the sphere-packing exponent at the tilt `output_tilt`.
    """

    def __init__(self, block: Block, output_tilt: float) -> None:
        self._block = block
        self._log_factors = []  # log Q(y) / P(y), for each run
        for run in block.runs:
            given, _ = run.given_output(np.asarray(output_tilt))
            log_sum, _ = run.tilted_weights(given.value / output_tilt)
            self._log_factors.append(given.value / output_tilt - log_sum)

    def _cumulants(self, s: float) -> Cumulants:
        """Those of the sum under Q at s, which are also those under the channel at s − 1."""
        sums = np.zeros(3)
        for run, log_factors in zip(self._block.runs, self._log_factors, strict=True):
            given, _ = run.given_output(np.asarray(s))
            value, law = run.tilted_weights(given.value + (1 - s) * log_factors)
            means = given.mean - log_factors
            mean = law @ means
            sums += run.uses * np.array([value, mean, law @ (given.variance + (means - mean) ** 2)])
        return Cumulants(*sums)

    def log_false_alarm(self, s: float) -> float:
        """The log probability under Q that the sum reaches the level of this tilt."""
        value, level, variance = self._cumulants(s)
        return float(_log_small_tail(s * level - value, s, variance, self._block.symmetric))

    def miss(self, s: float) -> float:
        """The probability under the channel that the sum stays below that level."""
        value, level, variance = self._cumulants(s)
        least_shift = _NEAR_CENTRE / math.sqrt(variance)
        if abs(s - 1) < least_shift:
            s = 1 - least_shift
            value, level, variance = self._cumulants(s)
        return float(special.ndtr(_deviations((s - 1) * level - value, s - 1, variance, self._block.symmetric)))


def _randomised_miss(test: _Test, block: Block, lattice: Symmetric, s: float, log_share: float) -> float:
    """On a lattice, the best test tosses a coin between two neighbouring levels."""
    errors = math.floor(block.tilt(s).errors)
    strict, lenient = lattice.tilt_for([errors, errors + 1], block.uses).tolist()
    if lenient <= 0:
        return math.nan
    too_few = math.exp(test.log_false_alarm(strict) - log_share)
    too_many = math.exp(test.log_false_alarm(lenient) - log_share)
    coin = (1 - too_few) / (too_many - too_few)
    return (1 - coin) * test.miss(strict) + coin * test.miss(lenient)


def converse(block: Block, k: int, tilts_output: bool = True) -> float:
    """The least probability of a miss, for a test whose false alarms have the probability 2^−k.

    Without `tilts_output`, the test's output law is the channel's own, which gives a weaker bound.
    """
    critical = critical_tilt(block, k)
    if _is_hopeless(block, k, critical):
        return 1.0
    if critical < 1 and _log_chernoff(block, k, critical) < _LOG_UNDERFLOW:
        return 0.0
    if not _is_random_enough(critical, block.tilt(critical)):
        return math.nan
    log_share = -k * math.log(2)
    test = _Test(block, min(critical, 1.0) if tilts_output else 1.0)
    s = _falling_root(lambda s: test.log_false_alarm(s) - log_share, critical)
    if not _is_random_enough(s, block.tilt(s)):
        return math.nan
    if block.symmetric is None:
        return test.miss(s)
    return _randomised_miss(test, block, block.symmetric, s, log_share)
