"""Candidates in which MQ spends its link bits in a part of the block, and another scheme has the other uses.

On the relay channel that other scheme is the direct path. On the diamond it is decode-and-forward, over the link bits
that MQ leaves.
"""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from mqlink.codes.design import DesignedCode
from mqlink.config.overrides import Table
from mqlink.designing.legs import SNRS_DB, Leg, decoding_legs, direct_legs
from mqlink.designing.long_codes import code_table
from mqlink.designing.problem import Candidate, Problem, Tables
from mqlink.schemes.parts.flash_stream import MOST_FLASH_BITS
from mqlink.theory import MQSetup

_LINK_SHARES = (1.0, 0.75, 0.5, 0.25)  # that MQ may take of the diamond's narrower link
_ENERGY_ODDS = np.linspace(-7, 2.5, 20)  # the logarithms of MQ's energy over the other leg's
_MOST_USES = 0.9  # the share of the block that MQ may take
_MOST_POINTS = 16
_ROUGH_PERIODS = (1.0, 1.5)  # of MQ's quantizer over the paper's, while the shapes are compared
_ROUGH_GRID_DB = 3.0
_MQ_GRID_DB = 1.0
_GRID_DB = 0.5
_HIGHEST_MQ_DB = 36.0  # beyond which MQ gains nothing more that is worth its tables
_FINALISTS = 2
_SHORTEST_DESIGNED = 1000  # bits. A shorter part gets a 5G code.


def _interpolated(leg: Leg, snr_db: float, stride: float) -> float:
    """What a leg carries, from the nearest SNRs of a grid. A search then asks for few different ones."""
    below, past = divmod(float(np.clip(snr_db, *SNRS_DB)) / stride, 1)
    return (1 - past) * leg.carries(below * stride) + past * leg.carries((below + 1) * stride)


@dataclass(frozen=True)
class _Split:
    """MQ in a share of the uses, and then another leg.

    Attributes:
        mq: MQ's leg, or None at |λ| = 1, where MQ has no code and no more power than the other leg.
        other: The other leg.
        mq_rate: The bits that MQ takes of each link, for every use of the block.
        share: MQ's share of the uses.
        rough: If given, MQ at a few fixed steps, which stand in for the slow tuning of its step.
        odds: The values of log(MQ's energy / the other leg's) to try.
    """

    mq: Leg | None
    other: Leg
    mq_rate: float
    share: float
    rough: Sequence[Leg] = ()
    odds: Sequence[float] = tuple(_ENERGY_ODDS)

    def rates(self, snr_db: float, energy: float) -> tuple[float, float]:
        """The bits that each part adds to a use of the block, if MQ has this share of the energy."""
        mq_db, other_db = self._snrs_db(snr_db, energy)
        other = (1 - self.share) * _interpolated(self.other, other_db, _GRID_DB)
        if self.mq is None:
            return self.mq_rate, other
        mq_db = min(mq_db, _HIGHEST_MQ_DB)
        if self.rough:
            return self.share * max(_interpolated(leg, mq_db, _ROUGH_GRID_DB) for leg in self.rough), other
        return self.share * _interpolated(self.mq, mq_db, _MQ_GRID_DB), other

    def _snrs_db(self, snr_db: float, energy: float) -> tuple[float, float]:
        return snr_db + 10 * math.log10(energy / self.share), snr_db + 10 * math.log10((1 - energy) / (1 - self.share))

    def best_energy(self, snr_db: float) -> float:
        if self.mq is None:
            return self.share
        return float(max(special.expit(self.odds), key=lambda energy: sum(self.rates(snr_db, energy))))

    def refined(self, snr_db: float) -> _Split:
        """With MQ's step tuned, and with energies near the one that is best at this SNR."""
        nearby = special.logit(self.best_energy(snr_db)) + np.linspace(-0.5, 0.5, 5)
        return copy.replace(self, rough=(), odds=tuple(nearby))

    def needs(self, low: float, high: float) -> float:
        """The SNR in dB at which the two parts carry the rate, or infinity if that is above `high`."""
        rate = self.other.problem.rate

        def spare(snr_db: float) -> float:
            return sum(self.rates(snr_db, self.best_energy(snr_db))) - rate * (1 - 1e-9)

        if spare(high) < 0:
            return math.inf
        snr_db = low if spare(low) >= 0 else float(optimize.bisect(spare, low, high, xtol=0.01))
        mq_rate, _ = self.rates(snr_db, self.best_energy(snr_db))
        other_uses = math.ceil((1 - self.share) * self.other.problem.uses)
        return snr_db if self.other.takes((rate - mq_rate) / (1 - self.share), other_uses) else math.inf

    def tables(self, snr_db: float) -> Tables:
        problem = self.other.problem
        energy = self.best_energy(snr_db)
        mq_db, other_db = self._snrs_db(snr_db, energy)
        mq_rate, _ = self.rates(snr_db, energy)
        uses = problem.uses
        if problem.length is not None:
            mq_bits = 0 if self.mq is None else self.mq.bits
            uses = math.floor(problem.length / max(self.share * mq_bits, (1 - self.share) * self.other.bits))

        files: dict[str, DesignedCode] = {}
        mq_uses = math.floor(self.share * uses)
        first: Table = {"scheme": {"kind": "mq"}, "code": "fill"}
        if self.mq is None:
            mq_k = MOST_FLASH_BITS * mq_uses
        else:
            mq_k = round(mq_rate / self.share * mq_uses)
            first = {"scheme": self.mq.scheme, "code": self.mq.five_g(mq_k, mq_uses), "energy": round(energy, 5)}
            if problem.length is not None and mq_uses * self.mq.bits >= _SHORTEST_DESIGNED:
                code = files["design_mq.qc"] = self.mq.designed(mq_k / mq_uses, mq_uses, mq_db, within=True)
                reliable = {"reliable": "parity"} if code.parity_first else {}
                first |= {"scheme": self.mq.scheme | reliable, "code": code_table("design_mq.qc")}
                mq_k, mq_uses = code.k, code.n // self.mq.bits
        if problem.channel.diamond:
            first["links"] = [self.mq_rate / link for link in problem.channel.links]

        if problem.length is None:
            code_of_other = self.other.five_g(problem.k - mq_k, uses - mq_uses)
        else:
            other_rate = (problem.rate * uses - mq_k) / (uses - mq_uses)
            files["design.qc"] = self.other.designed(other_rate, uses - mq_uses, other_db)
            code_of_other = code_table("design.qc")
        parts = [first, {"scheme": self.other.scheme, "code": code_of_other}]
        return Tables({"kind": "time-shared", "parts": parts}, files=files)

    @property
    def shape(self) -> str:
        mq = "2^32 levels" if self.mq is None else f"{self.mq.shape}, {self.mq.scheme['levels']} levels"
        return f"mq in {self.share:.3g} of the uses ({mq}), then {self.other.scheme['kind']} ({self.other.shape})"


def _mq_legs(problem: Problem) -> Iterator[Leg]:
    """Scalar MQ with the three smallest powers of two as levels that leave some uses to the other leg."""
    channel = problem.channel
    fewest_bits = max(math.ceil(min(channel.links) / _MOST_USES), 1)
    # MQ's part has fewer bits than the whole block, and a shorter code loses more.
    problem = copy.replace(problem, k=math.ceil(problem.k * min(min(channel.links) / problem.rate, 1)))
    tuned = MQSetup(
        alpha=channel.alpha[0], beta=channel.beta, correlation=channel.correlation, receiver="soft", step="auto"
    )
    for levels in (2**bits for bits in range(fewest_bits, fewest_bits + 3)):
        for points in (levels, 2 * levels):
            if points <= _MOST_POINTS:
                scheme = {"kind": "mq", "receiver": "soft", "points": points, "levels": levels, "step": "auto"}
                yield Leg(problem, scheme, copy.replace(tuned, points=points, levels=levels))


def _at_fixed_steps(leg: Leg | None) -> list[Leg]:
    if leg is None:
        return []
    setup = leg.setup
    assert isinstance(setup, MQSetup)
    scales = sorted({1.0, *(period * setup.points / setup.levels for period in _ROUGH_PERIODS)})
    return [Leg(leg.problem, leg.scheme, copy.replace(setup, step=None, step_scale=scale)) for scale in scales]


def _splits(problem: Problem) -> Iterator[_Split]:
    channel = problem.channel
    mq_legs: list[Leg | None] = [None] if abs(channel.correlation) == 1 else [*_mq_legs(problem)]
    link_shares = list(_LINK_SHARES if channel.diamond else _LINK_SHARES[:1])
    if channel.diamond and mq_legs == [None]:  # MQ costs no power, so it takes all that still leaves room for the rate
        link_shares = [min(0.99 * (sum(channel.links) - problem.rate) / min(channel.links), 1.0)]
    direct = list(direct_legs(problem))
    rough_legs = list(map(_at_fixed_steps, mq_legs))
    for link_share in link_shares:
        mq_rate = link_share * min(channel.links)
        for mq, rough in zip(mq_legs, rough_legs, strict=True):
            share = mq_rate / (MOST_FLASH_BITS if mq is None else math.log2(mq.scheme["levels"]))
            if not 0 < share < 1:
                continue
            left = tuple((link - mq_rate) / (1 - share) for link in channel.links)
            for other in decoding_legs(problem, left) if channel.diamond else direct:
                yield _Split(mq, other, mq_rate, share, rough)


def time_shared(problem: Problem) -> Iterator[Candidate]:
    """The best few ways to share the block. All are compared roughly, and only those few are tuned."""
    found = [(split.needs(*SNRS_DB), split) for split in _splits(problem)]
    for rough_db, split in sorted(found, key=lambda pair: pair[0])[:_FINALISTS]:
        if math.isfinite(rough_db):
            refined = split.refined(rough_db)
            snr_db = refined.needs(rough_db - 1.5, rough_db + 0.5)
            yield Candidate(split.shape, snr_db, functools.partial(refined.tables, snr_db))
