"""Candidates with one code and no quantizer: the direct path, and decode-and-forward."""

import functools
from collections.abc import Iterable, Iterator

from mqlink.designing.legs import Leg, decoding_legs, direct_legs
from mqlink.designing.long_codes import code_table
from mqlink.designing.problem import Candidate, Problem, Tables


def _tables(leg: Leg, snr_db: float) -> Tables:
    problem = leg.problem
    if problem.length is None:
        uses = problem.uses
        if problem.k > leg.most * uses:  # the rounding would overfill the link
            uses += 1
        return Tables(leg.scheme, leg.five_g(problem.k, uses))
    code = leg.designed(problem.rate, problem.length // leg.bits, snr_db)
    return Tables(leg.scheme, code_table("design.qc"), {"design.qc": code})


def _alone(legs: Iterable[Leg]) -> Iterator[Candidate]:
    for leg in legs:
        if leg.takes(leg.problem.rate, leg.problem.uses):
            snr_db = leg.needs(leg.problem.rate)
            yield Candidate(leg.shape, snr_db, functools.partial(_tables, leg, snr_db))


def direct(problem: Problem) -> Iterator[Candidate]:
    """No relay."""
    return _alone(direct_legs(problem))


def one_decoded_message(problem: Problem) -> Iterator[Candidate]:
    """Decode-and-forward without a private message."""
    return _alone(decoding_legs(problem, problem.channel.links))
