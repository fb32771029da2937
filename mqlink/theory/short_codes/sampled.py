"""A block's channel from simulated log-likelihood ratios (LLRs), for links whose law has no formula.

The channel runs from the code bits to their LLRs. A deep bound depends on how often large LLRs are wrong, which is
too rare to count. So the sample gives the law of the LLRs' magnitudes, and a magnitude gives its own probability of
error. The receiver's LLRs need not be true ones: each range of magnitudes is rescaled until it predicts as many
errors as it had.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mqlink.theory.short_codes.block import Block, Run
from mqlink.theory.short_codes.evaluation import Bound
from mqlink.theory.short_codes.saddlepoint import critical_tilt

_PARTS = 8  # of the sample; leaving out each in turn shows the sampling error
_BINS_AN_OCTAVE = 12
_SMALLEST = 2.0**-10  # of the mean magnitude; all below it share a bin
_LARGEST = 2.0**10
_ERRORS_IN_A_RANGE = 400
_KINDS = 128
_MOST_SCALE = 1e3
_MOST_VARIANCE_MISMATCH = 0.05
_MOST_LOG_ERROR = math.log(1.5)


class _Tally(NamedTuple):
    """For each bin of magnitudes: its LLRs, the wrong ones among them, and the sum of their magnitudes."""

    llrs: np.ndarray
    wrong: np.ndarray
    magnitude: np.ndarray


def _ranges(wrong: np.ndarray) -> np.ndarray:
    """Number the ranges of bins from the largest magnitudes down, so that each has enough errors to be rescaled."""
    numbers = np.zeros(len(wrong), int)
    number = 0
    gathered = 0.0
    for place in reversed(range(len(wrong))):
        numbers[place] = number
        gathered += wrong[place]
        if gathered >= _ERRORS_IN_A_RANGE and wrong[:place].sum() >= _ERRORS_IN_A_RANGE:
            number += 1
            gathered = 0.0
    return numbers


def _true_llrs(tally: _Tally, ranges: np.ndarray) -> np.ndarray:
    """log P(right) / P(wrong) in each bin. Each range's scale is found by bisection."""
    magnitudes = tally.magnitude / np.maximum(tally.llrs, 1)
    largest = np.zeros(ranges.max() + 1)
    np.maximum.at(largest, ranges, magnitudes)
    relative = magnitudes / np.maximum(largest[ranges], 1e-300)
    observed = np.bincount(ranges, tally.wrong)
    low = np.full(len(observed), -_MOST_SCALE)
    high = -low
    for _ in range(32):
        scale = (low + high) / 2
        predicted = np.bincount(ranges, tally.llrs * special.expit(-scale[ranges] * relative))
        low = np.where(predicted > observed, scale, low)
        high = np.where(predicted > observed, high, scale)
    return scale[ranges] * relative


def _log_ratios(true_llrs: np.ndarray) -> np.ndarray:
    """Those of the bit that the LLR favours and of the other one, `[2, bins]`."""
    return math.log(2) + special.log_expit(np.stack([true_llrs, -true_llrs]))


class SampledBlock:
    """The channel of a block, estimated from the LLRs of many.

    Args:
        bits: Code bits `[blocks, n]`.
        llr: Their LLRs `[blocks, n]`, positive for a 1.
        layout: For each run of like channel uses, the places among the n of each use's bits, `[uses, bits]`. A bit that
            the decoder does not read has the place −1.

    Attributes:
        block: The estimate.
        has_enough_errors: Whether enough of the LLRs are wrong to show how far they can be trusted.
        has_memory: Whether the uses of a block are seen to depend on each other. The estimate ignores that.
    """

    def __init__(self, bits: np.ndarray, llr: np.ndarray, layout: Sequence[np.ndarray]) -> None:
        blocks = len(llr) - len(llr) % _PARTS
        towards_truth = np.where(bits[:blocks] > 0, llr[:blocks], -llr[:blocks]).astype(float)
        magnitudes = np.minimum(np.abs(towards_truth), 1e30)
        relative = np.clip(magnitudes / max(magnitudes.mean(), 1e-300), _SMALLEST, _LARGEST)
        log_bins = (np.log2(relative / _SMALLEST) * _BINS_AN_OCTAVE).astype(np.int32)
        bins = (np.cumsum(np.bincount(log_bins.ravel()) > 0) - 1)[log_bins]  # without the empty ones
        bin_count = int(bins.max()) + 1
        is_wrong = towards_truth < 0

        part_of_block = np.arange(blocks)[:, None] % _PARTS
        cells = (part_of_block * bin_count + bins).ravel()
        wrong = is_wrong + 0.5 * (towards_truth == 0)
        sums = [
            np.bincount(cells, weights, _PARTS * bin_count) for weights in (None, wrong.ravel(), magnitudes.ravel())
        ]
        self._tallies = np.reshape(sums, (3, _PARTS, bin_count))
        tally = _Tally(*self._tallies.sum(axis=1))
        self._ranges = _ranges(tally.wrong)
        log_ratios = _log_ratios(_true_llrs(tally, self._ranges))

        doubts = np.exp(log_ratios.mean(axis=0))  # Bhattacharyya's parameter of each bin
        self._kinds = []
        for places in layout:
            sizes = (places >= 0).sum(axis=1)
            for size in np.unique(sizes[sizes > 0]).tolist():
                read_places = np.sort(places[sizes == size], axis=1)[:, -size:]
                self._kinds.append(_Kinds.of(bins[:, read_places], doubts))
        self.block = self._block_from(np.ones(_PARTS, bool))
        self._partial_blocks = [self._block_from(np.arange(_PARTS) != part) for part in range(_PARTS)]

        self.has_enough_errors = bool(is_wrong.sum() >= _ERRORS_IN_A_RANGE)
        self.has_memory = self._has_memory(log_ratios[is_wrong.astype(int), bins].sum(axis=1))

    def _block_from(self, parts: np.ndarray) -> Block:
        tally = _Tally(*self._tallies[:, parts].sum(axis=1))
        log_ratios = _log_ratios(_true_llrs(tally, self._ranges))
        return Block([kinds.run(log_ratios, parts) for kinds in self._kinds])

    def _has_memory(self, densities: np.ndarray) -> bool:
        """Whether the information densities of whole blocks vary more, or less, than those of independent uses."""
        squares = (densities - densities.mean()) ** 2
        expected = float(self.block.tilt(1.0).variance)
        chance = 4 * squares.std() / math.sqrt(len(squares))
        return bool(abs(squares.mean() - expected) > _MOST_VARIANCE_MISMATCH * expected + chance)

    def supports(self, bound: Bound, k: int) -> bool:
        """Whether the bound's standard error, by the jackknife, is below a factor of 1.5."""
        s = min(critical_tilt(self.block, k), 1.0)
        if bound != "converse":
            s = max(s, 0.5)
        exponents = [float(block.tilt(s).log_mean) for block in self._partial_blocks]
        return bool(np.std(exponents) * math.sqrt(_PARTS - 1) < _MOST_LOG_ERROR)


class _Kinds(NamedTuple):
    """Sampled channel uses, sorted into kinds by how doubtful their bits are in all.

    Attributes:
        uses: How many of them a block has.
        counts: The uses of each kind in each part of the sample, `[parts, kinds]`.
        outputs: How many of their LLRs fell into each bin, `[parts, kinds, bins]`.
    """

    uses: int
    counts: np.ndarray
    outputs: np.ndarray

    @classmethod
    def of(cls, bins: np.ndarray, doubts: np.ndarray) -> _Kinds:
        """From the bins of the LLRs, `[blocks, uses, bits]`, and each bin's doubt from 0 to 1."""
        blocks, uses, _ = bins.shape
        kinds = (doubts[bins].mean(axis=2) * (_KINDS - 1)).astype(int)
        cells = np.arange(blocks)[:, None] % _PARTS * _KINDS + kinds
        counts = np.bincount(cells.ravel(), minlength=_PARTS * _KINDS)
        outputs = np.bincount((cells[..., None] * len(doubts) + bins).ravel(), minlength=len(counts) * len(doubts))
        return cls(uses, counts.reshape(_PARTS, _KINDS), outputs.reshape(_PARTS, _KINDS, -1))

    def run(self, log_ratios: np.ndarray, parts: np.ndarray) -> Run:
        """The law of these uses, from the chosen parts of the sample."""
        counts = self.counts[parts].sum(axis=0)
        occurs = counts > 0
        composition = self.outputs[parts].sum(axis=0)[occurs] / counts[occurs, None]
        return Run(self.uses, log_ratios, counts[occurs] / counts.sum(), composition)
