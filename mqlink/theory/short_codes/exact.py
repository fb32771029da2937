"""The bounds as exact sums, for a channel whose outputs have at most two reliabilities.

Given the reliability of its output, each use is a symmetric channel. The BSC has one reliability, and a channel with
errors and erasures has two. The sums run over the number of uses of each reliability, and over the errors among them.
For the BSC and the erasure channel they are Theorems 33, 35 and 38 of Polyanskiy, Poor and Verdú, "Channel Coding Rate
in the Finite Blocklength Regime".
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from mqlink.theory.short_codes.block import Block, Symmetric

_ERASURE_STEP = 1e-12  # a smaller log likelihood ratio is rounding error
_MAX_PATTERNS = 2**17  # of two reliabilities that both make errors; their number grows as n² / 4
_MAX_TERMS = 2**22  # beyond this, the outer sum takes every second, third, ... of its terms, which vary smoothly
_MIN_NODES = 24
_NEGLIGIBLE = 1e-12  # of the largest term of the outer sum


class _ErrorPatterns(NamedTuple):
    """Classes of error patterns, from the most likely pattern to the least likely one.

    Attributes:
        costs: The log likelihood that a pattern loses against no errors.
        probabilities: The probability that the channel makes a pattern of the class.
        log_fractions: The log probability that a random word differs from the output by such a pattern.
    """

    costs: np.ndarray
    probabilities: np.ndarray
    log_fractions: np.ndarray


def log_rivals(k: int) -> float:
    """log(2^k − 1): the codewords that were not sent."""
    return k * math.log(2) + math.log1p(-(2.0**-k))


def _compute_rcu(k: int, patterns: _ErrorPatterns) -> float:
    """The random-coding union bound. A tie with another codeword counts as an error."""
    last_ties = np.searchsorted(patterns.costs, patterns.costs * (1 + 1e-12), side="right") - 1
    log_balls = np.logaddexp.accumulate(patterns.log_fractions)[last_ties]
    return float(patterns.probabilities @ np.exp(np.minimum(log_rivals(k) + log_balls, 0)))


def _compute_converse(k: int, patterns: _ErrorPatterns) -> float:
    """The meta-converse: each codeword is decoded from at best the likeliest fraction 2^−k of all words."""
    log_fraction = -k * math.log(2)
    log_balls = np.logaddexp.accumulate(patterns.log_fractions)
    radius = int(np.searchsorted(log_balls, log_fraction))  # of the shell that lies partly outside
    if radius == len(log_balls):
        return 0.0
    log_shell = patterns.log_fractions[radius]
    outside = math.exp(log_balls[radius] - log_shell) - math.exp(log_fraction - log_shell)
    return float(patterns.probabilities[radius + 1 :].sum() + outside * patterns.probabilities[radius])


def _counts_errors(channel: Symmetric) -> bool:
    """Whether error patterns differ in likelihood. They do not among erasures, or among error-free outputs."""
    return channel.step > _ERASURE_STEP and channel.error_rate > 0


def _list_patterns(channel: Symmetric, uses: int) -> _ErrorPatterns:
    log_word = -uses * math.log(channel.inputs)
    if not _counts_errors(channel):
        return _ErrorPatterns(np.zeros(1), np.ones(1), np.array([0.0 if channel.error_rate else log_word]))
    errors = np.arange(uses + 1)
    log_factorials = special.gammaln(errors + 1)
    log_counts = log_factorials[-1] - log_factorials - log_factorials[::-1] + errors * math.log(channel.inputs - 1)
    costs = errors * channel.step
    return _ErrorPatterns(
        costs, np.exp(log_counts - costs + uses * math.log1p(-channel.error_rate)), log_counts + log_word
    )


def _combine_patterns(first: _ErrorPatterns, second: _ErrorPatterns) -> _ErrorPatterns:
    costs = np.add.outer(first.costs, second.costs).ravel()
    order = np.argsort(costs, kind="stable")
    probabilities = np.outer(first.probabilities, second.probabilities).ravel()
    log_fractions = np.add.outer(first.log_fractions, second.log_fractions).ravel()
    return _ErrorPatterns(costs[order], probabilities[order], log_fractions[order])


def _split_by_reliability(block: Block) -> tuple[Symmetric, Symmetric, np.ndarray] | None:
    """Return the two symmetric channels, and the distribution of the number of uses of the first, `[uses + 1]`.

    Return None if the block does not consist of one or two symmetric channels.
    """
    channels: list[Symmetric] = []
    distribution = np.ones(1)
    for run in block.runs:
        ratios = np.sort(run.log_ratios, axis=0)
        if run.composition is not None or not np.allclose(ratios[:-1], ratios[0], rtol=1e-6, atol=_ERASURE_STEP):
            return None
        weights = [0.0, 0.0]
        for step, weight in zip((ratios[-1] - ratios[0]).tolist(), run.weights.tolist(), strict=True):
            channel = Symmetric(len(ratios), step)
            index = next((index for index, other in enumerate(channels) if _is_same(channel, other)), len(channels))
            if index == 2:
                return None
            if index == len(channels):
                channels.append(channel)
            weights[index] += weight
        counts = np.arange(run.uses + 1)
        probabilities = stats.binom.pmf(counts, run.uses, min(weights) / sum(weights))  # the rarer one keeps its digits
        distribution = _convolve(distribution, probabilities if weights[0] < weights[1] else probabilities[::-1])
    return channels[0], channels[-1], distribution


def _is_same(first: Symmetric, second: Symmetric) -> bool:
    if first.inputs != second.inputs:
        return False
    return first.error_rate == second.error_rate or math.isclose(
        first.step, second.step, rel_tol=1e-6, abs_tol=_ERASURE_STEP
    )


def _convolve(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Convolve two distributions by direct sums over their supports. An FFT would lose their tails."""
    start = int(np.argmax(first > 0) + np.argmax(second > 0))
    values = np.convolve(np.trim_zeros(first), np.trim_zeros(second))
    return np.pad(values, (start, len(first) + len(second) - 1 - start - len(values)))


def _sum_unimodal(term: Callable[[int], float], first: int, last: int, max_nodes: int) -> float:
    """Sum a sequence that has one peak, from the index `first` to `last`, without its negligible terms."""
    term = functools.cache(term)
    for _ in range(2):
        nodes = np.unique(np.linspace(first, last, _MIN_NODES).round().astype(int)).tolist()
        terms = np.array([term(node) for node in nodes])
        significant = np.flatnonzero(terms >= _NEGLIGIBLE * terms.max())
        first = nodes[max(significant[0] - 1, 0)]
        last = nodes[min(significant[-1] + 1, len(nodes) - 1)]
    stride = math.ceil((last - first + 1) / max_nodes)
    return stride * sum(map(term, range(first, last + 1, stride)))


def compute_exact_bound(bound: str, k: int, block: Block) -> float | None:
    """Return the bound `rcu` or `converse`, or None if the block has too many reliabilities or error patterns."""
    split = _split_by_reliability(block)
    if split is None:
        return None
    first, second, distribution = split
    compute_bound = _compute_rcu if bound == "rcu" else _compute_converse

    def compute_term(count: int) -> float:
        patterns = _combine_patterns(_list_patterns(first, count), _list_patterns(second, block.uses - count))
        return distribution[count] * compute_bound(k, patterns)

    typical_count = int(np.argmax(distribution))
    sizes = (typical_count * _counts_errors(first) + 1, (block.uses - typical_count) * _counts_errors(second) + 1)
    if min(sizes) > 1 and math.prod(sizes) > _MAX_PATTERNS:
        return None
    support = np.flatnonzero(distribution)
    max_nodes = max(_MAX_TERMS // math.prod(sizes), _MIN_NODES)
    return min(_sum_unimodal(compute_term, support[0], support[-1], max_nodes), 1.0)
