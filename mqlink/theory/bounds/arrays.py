"""The cut-set bound, Gaussian compress-and-forward and the unquantized capacity, for any number of terminals."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from mqlink.theory.information import power_of

_LEAST_VARIANCE = 1e-30
_MOST_ENTRIES = 2**21  # of the matrices that are held at once
_BLUR_GRID = 1 / 16  # of the logarithm of CF's quantization noise
_BLURS = (-30.0, 15.0)


class _Heard(NamedTuple):
    """For each set of relays, what they and the antennas tell the receiver.

    Attributes:
        members: Whether each relay is in each set, `[sets, relays]`.
        gain: The SNR of their best combination, for each unit of power, `[sets, fades]`.
        log_volume: The mean log2 of the determinant of their noises' covariance, `[sets]`.
    """

    members: np.ndarray
    gain: np.ndarray
    log_volume: np.ndarray


class ArrayBounds:
    """Rates of a channel with any number of receiving antennas and relays, averaged over samples of its fades.

    Terminal t observes gains[t] X + Z[t]. The receiver knows the gains and the noises' covariance, and the
    transmitter's power is fixed. Rates are in bits for each real dimension, so a complex channel use carries twice
    as many.

    Args:
        gains: `[fades, terminals]`, or `[terminals]` if they are fixed. The receiver's antennas come first.
        covariance: Of the noises, `[fades, terminals, terminals]`, or one matrix for all fades.
        links: Each relay link's rate, in bits a real dimension. The last terminals are those relays.
        exchangeable: Whether all relays have the same law and the same link. Only the number of relays on each side of
            a cut then matters, which saves trying all 2^relays cuts.

    Example:
        >>> bounds = ArrayBounds([1, 1, 1], np.eye(3), links=[0.25, 0.25, 0.25])
        >>> bounds.unquantized(snr_db=0.0), bounds.cutset(snr_db=0.0)  # ψ(3), and the three links
        (1.0, 0.75)
    """

    def __init__(
        self, gains: ArrayLike, covariance: ArrayLike, links: Sequence[float], exchangeable: bool = False
    ) -> None:
        self._gains = np.atleast_2d(np.asarray(gains, complex))
        terminals = self._gains.shape[1]
        self._links = np.asarray(links, float)
        if np.shape(covariance)[-2:] != (terminals, terminals) or len(links) > terminals:
            raise ValueError(
                f"gains has {terminals} terminals, covariance has the shape {np.shape(covariance)}, and there are "
                f"{len(links)} links. Give a square matrix over all terminals, and at most one link for each."
            )
        self._covariance = np.broadcast_to(np.asarray(covariance, complex), (len(self._gains), terminals, terminals))
        if not (np.isfinite(self._gains).all() and np.isfinite(self._covariance).all() and (self._links >= 0).all()):
            raise ValueError("gains and covariance must be finite, and links must not be negative.")
        self._antennas = terminals - len(links)
        self._exchangeable = exchangeable
        self._heard = functools.lru_cache(maxsize=24)(self._heard_under)

    def unquantized(self, snr_db: float) -> float:
        """The capacity if the receiver has every terminal's observation."""
        return float(self._information(self._heard(None), snr_db)[-1])

    def cutset(self, snr_db: float) -> float:
        """The least, over all sets of relays, of what they and the antennas hear plus the other relays' links."""
        heard = self._heard(None)
        return float(np.min(self._information(heard, snr_db) + ~heard.members @ self._links))

    def cf(self, snr_db: float) -> float:
        """The rate of compress-and-forward with Gaussian quantizers, whose descriptions are decoded together.

        Each relay keeps one quantization noise through all fades, so it needs to know no gain. Those noises are tuned
        by one common factor, with less noise for a wider link. So with unequal relays, CF may achieve more than this.
        """

        def rate(log_blur: float) -> float:
            """Between the points of a grid, whose costly terms do not depend on the SNR."""
            below, past = divmod(log_blur / _BLUR_GRID, 1)
            return (1 - past) * on_grid(int(below)) + past * on_grid(int(below) + 1)

        on_grid = functools.cache(lambda index: self._cf_under(index * _BLUR_GRID, snr_db))
        best = optimize.minimize_scalar(lambda x: -rate(x), bounds=_BLURS, options={"xatol": _BLUR_GRID}).x
        nearest = math.floor(best / _BLUR_GRID)
        alone = float(self._information(self._heard(None), snr_db)[0])
        return max(alone, *(on_grid(nearest + step) for step in (0, 1)))

    def _blurs(self, log_blur: float) -> np.ndarray:
        """Each relay's quantization noise. One without a link gets so much that it says nothing."""
        spare_levels = np.expm1(np.minimum(self._links, 40) * math.log(4)) + 1e-12
        return math.exp(log_blur) * spare_levels.max(initial=1e-12) / spare_levels

    def _cf_under(self, log_blur: float, snr_db: float) -> float:
        heard = self._heard(log_blur)
        # The relays outside a set spend a part of their links on describing their noises, given those inside it.
        wasted = (heard.log_volume[-1] - heard.log_volume - ~heard.members @ np.log2(self._blurs(log_blur))) / 2
        return float(np.min(self._information(heard, snr_db) + ~heard.members @ self._links - wasted))

    @staticmethod
    def _information(heard: _Heard, snr_db: float) -> np.ndarray:
        return np.log2(1 + float(power_of(snr_db)) * heard.gain).mean(axis=1) / 2

    def _heard_under(self, log_blur: float | None) -> _Heard:
        """The sets run from the empty one to that of all relays."""
        blurs = np.zeros(len(self._links)) if log_blur is None else self._blurs(log_blur)
        covariance = self._covariance + np.diag(np.concatenate([np.zeros(self._antennas), blurs]))
        sets = len(self._links) + 1 if self._exchangeable else 2 ** len(self._links)
        at_once = max(_MOST_ENTRIES // (sets + covariance[0].size), 1)
        pieces = [
            self._eliminate(self._gains[start : start + at_once], covariance[start : start + at_once])
            for start in range(0, len(covariance), at_once)
        ]
        members, gains, volumes = zip(*pieces, strict=True)
        return _Heard(members[0], np.concatenate(gains, axis=1), np.concatenate(volumes, axis=1).mean(axis=1))

    def _eliminate(self, gains: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Go through the terminals, and keep the branch that leaves each relay out beside the one that takes it in.

        Taking a terminal in removes from the later ones what it predicts of their signal and noise.
        """
        branches = _Branches(
            np.zeros((1, 0), bool), gains[None], covariance[None], np.zeros((1, len(gains))), np.zeros((1, len(gains)))
        )
        for terminal in range(gains.shape[1]):
            taken = branches.with_next()
            if terminal < self._antennas:
                branches = taken._replace(members=branches.members)
                continue
            if self._exchangeable:  # only the set that has every relay so far grows
                taken = _Branches(*(field[-1:] for field in taken))
            branches = _Branches(*map(np.concatenate, zip(branches.without_next(), taken, strict=True)))
        return branches.members, branches.gain, branches.log_volume


class _Branches(NamedTuple):
    """Sets of the first few terminals, with the gains and the covariance of the others given each set."""

    members: np.ndarray
    later_gains: np.ndarray
    later_covariance: np.ndarray
    gain: np.ndarray
    log_volume: np.ndarray

    def _members(self, is_member: bool) -> np.ndarray:
        return np.column_stack([self.members, np.full(len(self.members), is_member)])

    def without_next(self) -> _Branches:
        later = (self.later_gains[..., 1:], self.later_covariance[..., 1:, 1:])
        return _Branches(self._members(False), *later, self.gain, self.log_volume)

    def with_next(self) -> _Branches:
        variance = np.maximum(self.later_covariance[..., 0, 0].real, _LEAST_VARIANCE)
        own_gain = self.later_gains[..., 0]
        shares = self.later_covariance[..., 1:, 0] / variance[..., None]
        return _Branches(
            self._members(True),
            self.later_gains[..., 1:] - shares * own_gain[..., None],
            self.later_covariance[..., 1:, 1:] - shares[..., None] * self.later_covariance[..., :1, 1:],
            self.gain + np.abs(own_gain) ** 2 / variance,
            self.log_volume + np.log2(variance),
        )
