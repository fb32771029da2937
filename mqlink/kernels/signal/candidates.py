"""The transmitted values that a demapping kernel weighs, and the way from their scores to LLRs."""

import math
from typing import NamedTuple

import numpy as np

from mqlink.kernels.runtime.elementary import exp, log
from mqlink.kernels.runtime.jit import kernel
from mqlink.kernels.signal.soft_llr import LLR_LIMIT

CHUNK = 512  # channel uses that are weighed at a time, so that their scores stay in the cache

_F = np.float32


class Hypotheses(NamedTuple):
    """What may have happened in one real dimension of a channel use. Each field has an entry for each hypothesis.

    Attributes:
        values: The transmitted value.
        labels: `[hypotheses, columns]`. Each column gives one LLR, of its ones against its zeros.
        prior: The probability, up to a common factor.
        shifts: What to add to the relay's cell number. It is not zero where the receiver lacks that number's upper
            bits, which are then part of the hypothesis.
    """

    values: np.ndarray
    labels: np.ndarray
    prior: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, labels: np.ndarray, prior: np.ndarray | None = None) -> Hypotheses:
        """Hypotheses about the transmitted value alone. Those that cannot happen are left out."""
        if prior is None:
            prior = np.ones(len(values))
        possible = prior > 0
        return cls(values[possible], labels[possible], prior[possible], np.zeros(np.count_nonzero(possible), np.int32))


class Candidates(NamedTuple):
    """Hypotheses about a whole channel use, as the kernels take them.

    Attributes:
        points: Complex `[groups, candidates]`. With two groups, the first gives the LLRs of I from the relay's I
            alone, and the second those of Q. A single group gives both from both.
        labels: `[2, columns, candidates]`, for I and for Q.
        log_prior: `[candidates]`.
        shifts: `[candidates]`.
    """

    points: np.ndarray
    labels: np.ndarray
    log_prior: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, hypotheses: Hypotheses, mixed: bool) -> Candidates:
        """`mixed` says that a gain turns I into Q on the way to the relay's cells, so that pairs must be weighed."""
        values = hypotheses.values
        bits = hypotheses.labels.T.astype(np.int64)
        log_prior = np.log(hypotheses.prior / hypotheses.prior.max()).astype(_F)
        shifts = hypotheses.shifts.astype(np.int32)
        if not mixed:
            return cls(np.array([values, 1j * values]), np.array([bits, bits]), log_prior, shifts)

        others = np.flatnonzero(shifts == 0)  # one hypothesis for each value of the other dimension
        own, other = (index.ravel() for index in np.meshgrid(np.arange(len(values)), others, indexing="ij"))
        pairs = values[own] + 1j * values[other]
        pair_prior = log_prior[own] + log_prior[other]
        if not shifts.any():
            return cls(pairs[None], np.array([bits[:, own], bits[:, other]]), pair_prior, shifts[own])
        swapped = values[other] + 1j * values[own]
        return cls(np.array([pairs, swapped]), np.array([bits[:, own]] * 2), pair_prior, shifts[own])


@kernel
def marginals(scores: np.ndarray, count: int, labels: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """From log-likelihoods `[candidates, chunk]` to an LLR for each row of `labels`, in `out` `[columns, chunk]`."""
    if len(scores) == 2:
        for column in range(len(labels)):
            one = scores[labels[column, 1]]
            zero = scores[labels[column, 0]]
            llr = out[column]
            for i in range(count):
                llr[i] = min(max(one[i] - zero[i], _F(-LLR_LIMIT)), _F(LLR_LIMIT))
        return
    best = work[2]
    best[:] = -np.inf
    for candidate in range(len(scores)):
        score = scores[candidate]
        for i in range(count):
            best[i] = max(best[i], score[i])
    for column in range(len(labels)):
        work[:2] = 0
        for candidate in range(len(scores)):
            score = scores[candidate]
            total = work[labels[column, candidate]]
            for i in range(count):
                total[i] += exp(max(score[i] - best[i], _F(-70)))
        llr = out[column]
        for i in range(count):
            llr[i] = min(max(log(work[1, i]) - log(work[0, i]), _F(-LLR_LIMIT)), _F(LLR_LIMIT))


@kernel
def interleave(llr: np.ndarray, start: int, count: int, out: np.ndarray) -> None:
    """Write a chunk's LLRs `[2, columns, chunk]` into `out` `[columns, 2 * uses]`, each I followed by its Q."""
    for column in range(len(out)):
        real = llr[0, column]
        imaginary = llr[1, column]
        target = out[column, 2 * start :]
        for i in range(count):
            target[2 * i] = real[i]
            target[2 * i + 1] = imaginary[i]


def level_major(llr: np.ndarray, dimensions: int) -> np.ndarray:
    """`[blocks, columns, 2 * uses]` as `[blocks, columns * samples]`. A real channel has no Q to keep."""
    kept = llr if dimensions == 2 else llr[..., ::2]
    return kept.reshape(len(kept), math.prod(kept.shape[1:]))
