"""Density evolution's arithmetic. A law is the probability of each |LLR| on a grid; true LLRs imply their signs' odds.

A spectrum is the cosine transform of the signed law times exp(-LLR / 2). Spectra multiply where LLRs add.
"""

import functools

import numpy as np
from scipy import sparse, special

SIZES = np.arange(161) / 8
_PERIOD = 1024


def entropy_of(sizes: np.ndarray) -> np.ndarray:
    """Of bits that have these LLRs."""
    return (special.entr(special.expit(sizes)) + special.entr(special.expit(-sizes))) / np.log(2)


ENTROPIES = entropy_of(SIZES)
CERTAIN = np.eye(len(SIZES))[-1]


def _binning(sizes: np.ndarray) -> sparse.csr_array:
    """Each size is shared between its neighbours so as to keep its entropy."""
    place = np.interp(-entropy_of(sizes), -ENTROPIES, np.arange(len(SIZES)))
    low = np.minimum(place.astype(int), len(SIZES) - 2)
    columns = np.arange(len(sizes))
    entries = (np.r_[1 - place + low, place - low], (np.r_[low, low + 1], np.r_[columns, columns]))
    return sparse.csr_array(entries, shape=(len(SIZES), len(sizes)))


def law_of(llr: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """From samples of true LLRs, or from their values and probabilities."""
    weights = np.ones(llr.size) if weights is None else weights
    return _binning(np.abs(llr).ravel().astype(float)) @ weights / weights.sum()


def level_laws(transition: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The law of each bit level of a channel, `[levels, sizes]`."""
    pairs = zip(labels.T @ transition + 1e-300, (1 - labels.T) @ transition + 1e-300, strict=True)
    return np.array([law_of(np.log(one) - np.log(zero), one + zero) for one, zero in pairs])


@functools.cache
def _box_plus() -> sparse.csr_array:
    left = SIZES[:, None]
    right = SIZES
    return _binning((np.logaddexp(0, left + right) - np.logaddexp(left, right)).ravel())


def checked(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The law of the XOR of two bits."""
    return _box_plus() @ np.outer(left, right).ravel()


def checked_power(law: np.ndarray, count: int) -> np.ndarray:
    """The law of the XOR of `count` bits."""
    if count < 2:
        return law if count else CERTAIN
    half = checked_power(law, count // 2)
    return checked(checked(half, half), law) if count % 2 else checked(half, half)


@functools.cache
def transforms() -> tuple[np.ndarray, np.ndarray]:
    """The matrices from a law to its spectrum, and back but for the last size."""
    frequencies = np.arange(_PERIOD // 2 + 1)
    cosines = np.cos(2 * np.pi / _PERIOD * np.outer(np.arange(len(SIZES)), frequencies))
    back = cosines.T * np.where(frequencies % (_PERIOD // 2), 2, 1)[:, None] / _PERIOD
    return cosines / np.cosh(SIZES / 2)[:, None], back * np.where(SIZES > 0, 2 * np.cosh(SIZES / 2), 1)


def spectrum_of(law: np.ndarray) -> np.ndarray:
    return law @ transforms()[0]


def law_from(spectrum: np.ndarray) -> np.ndarray:
    law = np.maximum(spectrum @ transforms()[1], 0)
    law[-1] = max(1 - law[:-1].sum(), 0)
    return law / law.sum()
