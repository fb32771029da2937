"""Candidates whose relays send syndromes. Their planes need codes that are designed for them."""

import copy
import functools
import math
from collections.abc import Iterator

from mqlink.designing.long_codes import codes_for_planes, compression_designer
from mqlink.designing.pair_codes import codes_for_pair
from mqlink.designing.problem import DEFAULT_STATES, Candidate, Problem, Tables
from mqlink.schemes.parts.flash_stream import MOST_FLASH_BITS
from mqlink.theory.design.berger_tung import BergerTungDesigner
from mqlink.theory.design.errors import InfeasibleError

_MQ_SHARE = 0.125  # of the narrower link, that MQ-CF gives to MQ unless the user has chosen


def _with_planes(problem: Problem, states: int | None) -> Iterator[Candidate]:
    """CF on the relay channel, and on the diamond trellis MQ with its top plane compressed."""
    assert problem.length is not None
    designer = compression_designer(problem.channel, problem.length, states)
    found = designer.for_rate(problem.rate, problem.say)
    if found and min(found.syndromes) >= 1:
        raise InfeasibleError(
            f"--length {problem.length} is too short: at that length, no bit plane's syndrome is shorter than the "
            "plane. Raise --length, or use the scheme 'mq', which sends its planes whole."
        )
    if found:
        shape = f"{found.setup.points} points, {len(found.syndromes)} planes, duty {found.duty:.3g}"

        def build() -> Tables:
            return codes_for_planes(designer, found, problem.rate, problem.seed, problem.say).tables

        yield Candidate(shape, found.snr_db, build)


def compressed_trellis_mq(problem: Problem) -> Iterator[Candidate]:
    """On the diamond, trellis MQ whose relays send their top planes' syndromes."""
    if problem.channel.diamond and abs(problem.channel.correlation) < 1:
        yield from _with_planes(problem, problem.states or DEFAULT_STATES)


def cf(problem: Problem, wraps: bool = True) -> Iterator[Candidate]:
    """Compress-and-forward. With `wraps`, the diamond's leader may have too few planes to cover its observation."""
    channel = problem.channel
    if not channel.diamond:
        yield from _with_planes(problem, problem.states)
        return
    assert problem.length is not None
    designer = BergerTungDesigner(
        alpha=channel.gains[0],
        beta=channel.gains[1],
        correlation=channel.correlation,
        links=(channel.links[0], channel.links[1]),
        length=problem.length,
        states=problem.states,
        wraps=wraps,
    )
    found = designer.for_rate(problem.rate, problem.say)
    if found:
        planes = f"{len(found.leader)} and {len(found.follower)} planes"
        shape = f"{found.setup.points} points, {planes}, duty {found.duty:.3g}"
        yield Candidate(shape, found.snr_db, functools.partial(codes_for_pair, problem, found))


def unwrapped_cf(problem: Problem) -> Iterator[Candidate]:
    """Berger-Tung coding as the textbook has it: the receiver learns where each relay's observation lies."""
    if problem.channel.diamond:
        yield from cf(problem, wraps=False)


def mq_cf(problem: Problem) -> Iterator[Candidate]:
    """At |λ| = 1, MQ spends a part of each link in a few uses, and CF has the rest."""
    channel = problem.channel
    mq_rate = problem.mq_rate or _MQ_SHARE * min(channel.links)
    if abs(channel.correlation) < 1 or mq_rate >= min(problem.rate, *channel.links):
        return
    cf_share = 1 - mq_rate / MOST_FLASH_BITS
    # MQ rounds its bits down to whole symbols, and the block its length up to whole uses. The factor pays for both.
    slack = 1 + 2 * MOST_FLASH_BITS / (problem.rate * (problem.length or math.inf))
    links = [(link - mq_rate) / cf_share for link in channel.links]
    rate = (problem.rate * slack - mq_rate) / cf_share
    for candidate in cf(copy.replace(problem, channel=channel.replace(link_rate=links), rate=rate)):

        def build(candidate: Candidate = candidate) -> Tables:
            tables = candidate.build()
            return copy.replace(tables, scheme=tables.scheme | {"kind": "mq-cf", "mq_rate": mq_rate})

        yield Candidate(f"{mq_rate:.3g} by MQ, {candidate.shape}", candidate.snr_db, build)
