"""Candidates that superpose several messages. They take 5G codes, and their limits choose among their shapes."""

import math
from collections.abc import Iterator

from mqlink.config.overrides import Table
from mqlink.designing.legs import SHAPED_POINTS, shaped_five_g
from mqlink.designing.problem import HIGHEST_CODE_RATE, Candidate, Problem, Tables, five_g
from mqlink.options import OptionError
from mqlink.schemes.parts.slots import Slots, link_capacity

_GAP_DB = 1.0  # of a 5G code from its limit
_MQ_CODE_RATES = (0.9, 0.75, 0.5)


def _candidate(problem: Problem, shape: str, tables: Tables) -> Iterator[Candidate]:
    """Nothing, if the link cannot be built or never decodes."""
    try:
        limit_db = tables.blueprint(problem.channel).limit_snr_db(high=70)
    except OptionError:
        return
    if math.isfinite(limit_db):
        yield Candidate(shape, limit_db + _GAP_DB, lambda: tables)


def _pam_for(k: int, uses: int) -> tuple[int, Table]:
    """The fewest points whose code has room to work, and that code."""
    bits = max(math.ceil(k / uses / (HIGHEST_CODE_RATE - 0.1)), 1)
    return 2**bits, five_g(k, bits * uses)


def _mq_codes(problem: Problem, link: float) -> Iterator[tuple[int, Table | None]]:
    """The message bits and the code of an MQ stream that fills a link of this rate."""
    is_error_free = abs(problem.channel.correlation) == 1
    segments = Slots(links=[link], coded=not is_error_free).fill(problem.uses)
    room = sum(segment.message.bits for segment in segments)
    if is_error_free:
        yield room, None
        return
    for code_rate in _MQ_CODE_RATES:
        yield round(code_rate * room), five_g(round(code_rate * room), room)


def two_decoded_messages(problem: Problem) -> Iterator[Candidate]:
    """Decode-and-forward of more than the best relay's link carries."""
    channel = problem.channel
    best = max(range(len(channel.gains)), key=lambda relay: (abs(channel.gains[relay]), channel.links[relay]))
    over_the_link = link_capacity(problem.uses, channel.links[best])
    rest = problem.k - over_the_link
    if rest <= 0 or not (channel.diamond or abs(channel.gains[0]) > 1):
        return
    common, private = (rest, over_the_link) if channel.diamond else (over_the_link, rest)
    points, code = _pam_for(common, problem.uses)
    private_points, private_code = _pam_for(private, problem.uses)
    scheme = {"kind": "df", "points": points, "private_points": private_points, "private_code": private_code}
    yield from _candidate(problem, f"{points} common and {private_points} private points", Tables(scheme, code))


def superposed(problem: Problem) -> Iterator[Candidate]:
    """MQ on top of a message that takes the direct path."""
    if problem.channel.diamond:
        return
    uses = problem.uses
    for mq_bits, mq_code in _mq_codes(problem, problem.channel.links[0]):
        rest = problem.k - mq_bits
        codes = {2: five_g(rest, uses)} | {points: shaped_five_g(points, rest, uses) for points in SHAPED_POINTS}
        for points, code in codes.items():
            if 0 < rest < HIGHEST_CODE_RATE * uses * math.log2(points):
                scheme = {"kind": "superposed", "points": points, "receiver": "soft", "code": code}
                yield from _candidate(problem, f"{points} points, {mq_bits / uses:.3g} by MQ", Tables(scheme, mq_code))


def mq_df(problem: Problem) -> Iterator[Candidate]:
    """MQ on top of a message that the diamond's relays decode."""
    if not problem.channel.diamond:
        return
    links = problem.channel.links
    for mq_rate in (min(links), min(links) / 2):
        for mq_bits, mq_code in _mq_codes(problem, mq_rate):
            rest = problem.k - mq_bits
            if 0 < rest <= (sum(links) - 2 * mq_rate) * problem.uses:
                points, code = _pam_for(rest, problem.uses)
                scheme = {"kind": "mq-df", "points": points, "mq_rate": mq_rate, "receiver": "soft", "code": code}
                shape = f"{points} points, {mq_bits / problem.uses:.3g} by MQ"
                yield from _candidate(problem, shape, Tables(scheme, mq_code))
