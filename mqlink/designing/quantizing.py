"""Candidates whose relays quantize and send their integers as they are: MQ, trellis MQ and QF."""

import functools
import math
from collections.abc import Iterator

from mqlink.channels import Channel
from mqlink.codes import Uncoded
from mqlink.config.overrides import Table
from mqlink.designing.legs import SNRS_DB, Leg
from mqlink.designing.long_codes import code_for_mq, padded_to_rate
from mqlink.designing.problem import DEFAULT_STATES, HIGHEST_CODE_RATE, Candidate, Problem, Tables, five_g
from mqlink.schemes import MQ, Scheme
from mqlink.schemes.parts.slots import Slots
from mqlink.theory import Design, Designer
from mqlink.theory.design.trellis import TrellisDesigner

_UNCODED_SYMBOLS = 1024
_FURTHEST_DB = 20  # that a real code may lie from the limit
_QF_POINTS = (2, 4, 8, 16)
_MOST_QF_LEVELS = 16


def scalar_designer(channel: Channel) -> Designer:
    return Designer(
        alpha=channel.alpha[0], beta=channel.beta, correlation=channel.correlation, link_rate=min(channel.links)
    )


def trellis_designer(channel: Channel, states: int | None) -> TrellisDesigner:
    return TrellisDesigner(**vars(scalar_designer(channel)), states=states or DEFAULT_STATES)


def with_room(designer: Designer, rate: float) -> Design:
    """The best design whose code has a rate that 5G offers."""
    design = designer.for_rate(rate)
    if rate / (design.duty * math.log2(design.points)) > HIGHEST_CODE_RATE:
        return designer.for_rate(rate, headroom=1 / HIGHEST_CODE_RATE - 1)
    return design


def _scheme(designer: Designer, design: Design) -> Table:
    shape = {key: getattr(design, key) for key in ("points", "levels", "duty")}
    if not isinstance(designer, TrellisDesigner):
        return {"kind": "mq", "receiver": "soft", **shape, "step": "auto"}
    bent = {"constellation": list(designer.constellation(design))} if design.points > 2 else {}
    return {"kind": "trellis-mq", "states": designer.states, **shape, **bent, "step": "auto"}


def _tables(problem: Problem, scheme: Table, limit_db: float) -> Tables:
    channel = problem.channel
    if problem.length is not None:
        coded = code_for_mq(scheme, channel, problem.rate, limit_db, problem.length, problem.seed, problem.say)
        return coded.tables
    shape = {key: scheme[key] for key in ("duty", "levels", "points")}
    slots = Slots(links=[min(channel.links)], coded=True, **shape)
    n = sum(segment.message.bits for segment in slots.fill(problem.uses))
    return Tables(padded_to_rate(scheme, channel, problem.k, n, problem.rate), five_g(problem.k, n))


def _candidate(problem: Problem, scheme: Table, low_db: float, high_db: float) -> Candidate:
    built = Scheme.from_table(scheme)
    assert isinstance(built, MQ)
    stream, _ = built.stream(problem.channel, Uncoded(2**14))
    snr_db = Leg(problem, scheme, stream.setups[0]).needs(problem.rate / scheme["duty"], low_db, high_db)
    shape = f"{scheme['points']} points, {scheme['levels']} levels, duty {scheme['duty']:.3g}"
    return Candidate(shape, snr_db, functools.partial(_tables, problem, scheme, max(low_db, snr_db - 0.5)))


def candidate_of(problem: Problem, designer: Designer, design: Design) -> Candidate:
    """The link that runs a design of scalar or trellis MQ."""
    return _candidate(problem, _scheme(designer, design), design.snr_db, design.snr_db + _FURTHEST_DB)


def mq(problem: Problem) -> Iterator[Candidate]:
    """Scalar MQ, perhaps in bursts."""
    designer = scalar_designer(problem.channel)
    yield candidate_of(problem, designer, with_room(designer, problem.rate))


def trellis_mq(problem: Problem) -> Iterator[Candidate]:
    """Trellis MQ, except at |λ| = 1, where scalar MQ makes no errors."""
    if abs(problem.channel.correlation) < 1:
        designer = trellis_designer(problem.channel, problem.states)
        yield candidate_of(problem, designer, with_room(designer, problem.rate))


def qf(problem: Problem) -> Iterator[Candidate]:
    """An ordinary quantizer with the levels that the link carries, or with twice as many in bursts."""
    link = min(problem.channel.links)
    always_on = min(max(math.floor(2**link + 1e-9), 2), _MOST_QF_LEVELS // 2)
    for levels in (always_on, 2 * always_on):
        duty = min(link / math.log2(levels), 1.0)
        fitting = [points for points in _QF_POINTS if problem.rate < HIGHEST_CODE_RATE * duty * math.log2(points)]
        for points in fitting[:2]:
            scheme = {"kind": "qf", "points": points, "levels": levels, "duty": duty, "step": "auto"}
            yield _candidate(problem, scheme, *SNRS_DB)


def is_error_free(problem: Problem) -> bool:
    """Whether uncoded MQ carries the rate without errors at any SNR, which no other link can better."""
    channel = problem.channel
    if abs(channel.correlation) < 1 or problem.rate > min(channel.links):
        return False
    return abs(channel.gains[-1] - channel.correlation * channel.path_gains()[0]) > 1e-14


def error_free(problem: Problem) -> Tables:
    """Uncoded MQ at |λ| = 1."""
    bits_a_symbol = math.ceil(problem.rate)
    k = _UNCODED_SYMBOLS * bits_a_symbol
    uses = math.floor(k / problem.rate + 1e-9)
    if k > uses * min(problem.channel.links):  # the rounding would overfill the link
        uses += 1
    levels = 2**bits_a_symbol
    scheme = {"kind": "mq", "points": levels, "levels": levels, "duty": _UNCODED_SYMBOLS / uses}
    return Tables(scheme, {"kind": "none", "k": k})
