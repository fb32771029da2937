"""Every family of schemes that fits a problem, in the order of the SNRs that they need."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mqlink import api
from mqlink.designing import baselines, compressing, layered, quantizing, time_sharing
from mqlink.designing.problem import Candidate, Problem, Tables
from mqlink.options import Note, OptionError, suggestion, within
from mqlink.theory import MQSetup
from mqlink.theory.design.errors import InfeasibleError
from mqlink.theory.induced.soft import TooLargeError

BLER = 0.05  # at which links with 5G codes are compared
_TOLERANCE_DB = 0.05
# A family's candidates are simulated if they are predicted to come this near the best link: its first, and any other.
_REACH_DB = 3.0
_REACH_OF_A_SECOND_DB = 0.5

Proposer = Callable[[Problem], Iterator[Candidate]]

# Each family's proposers of links with 5G codes, and of links with designed codes.
FAMILIES: dict[str, tuple[list[Proposer], list[Proposer]]] = {
    "mq": ([quantizing.mq], [quantizing.mq]),
    "trellis-mq": ([quantizing.trellis_mq], [quantizing.trellis_mq, compressing.compressed_trellis_mq]),
    "qf": ([quantizing.qf], [quantizing.qf]),
    "direct": ([baselines.direct], [baselines.direct]),
    "df": ([baselines.one_decoded_message, layered.two_decoded_messages], [baselines.one_decoded_message]),
    "time-shared": ([time_sharing.time_shared], [time_sharing.time_shared]),
    "superposed": ([layered.superposed], []),
    "mq-df": ([layered.mq_df], []),
    "cf": ([], [compressing.cf]),
    "mq-cf": ([], [compressing.mq_cf]),
    "cf-unwrapped": ([], [compressing.unwrapped_cf]),
}
_ONLY_IF_ASKED = ("cf-unwrapped",)  # it is a special case of cf
_FAMILIES_WITHOUT_MQ = ("direct", "df", "qf")
# These exclude one family or one candidate. Any other error stops the design, whose ranking would be incomplete.
_INFEASIBLE = (InfeasibleError, OptionError, TooLargeError)


class Entry(NamedTuple):
    """A family's best link, and the SNR that it needs, which is predicted unless it `is_simulated`."""

    family: str
    shape: str
    snr_db: float
    build: Callable[[], Tables]
    is_simulated: bool = False


def _proposers(problem: Problem, only: str | None) -> dict[str, list[Proposer]]:
    designs_codes = problem.length is not None
    if only is None:
        return {name: both[designs_codes] for name, both in FAMILIES.items() if name not in _ONLY_IF_ASKED}
    if only not in FAMILIES:
        raise ValueError(f"--only {only} is not known. {suggestion(only, FAMILIES)}")
    if not FAMILIES[only][designs_codes]:
        remedy = "takes only 5G codes. Leave out --length" if designs_codes else "needs designed codes. Give --length"
        raise ValueError(f"the scheme {only!r} {remedy}.")
    return {only: FAMILIES[only][designs_codes]}


def _require_modulo_relay(problem: Problem) -> None:
    """Raise one of `_INFEASIBLE` if the channel leaves a modulo quantizer nothing to send."""
    channel = problem.channel
    if min(channel.links) == 0:
        raise InfeasibleError("link_rate = 0 leaves a relay nothing to send. Raise it.")
    with within(""):
        MQSetup(alpha=channel.alpha[0], beta=channel.beta, correlation=channel.correlation)


def _propose(problem: Problem, only: str | None) -> tuple[list[Entry], dict[str, str]]:
    """Return all candidates from the lowest SNR up, and the error message of each family that is infeasible."""
    entries = []
    errors = {}
    for family, proposers in _proposers(problem, only).items():
        for proposer in proposers:
            try:
                if family not in _FAMILIES_WITHOUT_MQ:
                    _require_modulo_relay(problem)
                for candidate in proposer(problem):
                    if math.isfinite(candidate.snr_db):
                        entries.append(Entry(family, *candidate))
            except _INFEASIBLE as error:
                errors[family] = str(error)
    return sorted(entries, key=lambda entry: entry.snr_db), errors


def _simulated(problem: Problem, entry: Entry) -> Entry | None:
    """The entry with the SNR at which its link reaches the BLER, or None if it never does."""
    tables = entry.build()
    link = {entry.family: tables.blueprint(problem.channel)}
    (row,) = api.threshold(link, BLER, _TOLERANCE_DB, seed=problem.seed, progress=False).rows()
    if not math.isfinite(row["snr_db"]):
        return None
    problem.say(f"{row['snr_db']:8.2f} dB  {entry.family}: {entry.shape}")
    return entry._replace(snr_db=row["snr_db"], build=lambda: tables, is_simulated=True)


def ranking(problem: Problem, only: str | None = None) -> list[Entry]:
    """The best link of each family that carries the rate, from the lowest SNR up.

    Raises:
        ValueError: If no family does.
    """
    best: dict[str, Entry] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Note)  # they are about links that the user has not asked for
        proposals, errors = _propose(problem, only)
        for proposed in proposals:
            lowest_db = min((entry.snr_db for entry in best.values()), default=math.inf)
            rival = best.get(proposed.family)
            reach_db = _REACH_DB if rival is None else _REACH_OF_A_SECOND_DB
            entry: Entry | None = proposed
            if problem.length is None and proposed.snr_db < lowest_db + reach_db:
                try:
                    entry = _simulated(problem, proposed)
                except _INFEASIBLE as error:
                    errors[proposed.family] = str(error)
                    continue
            elif rival:
                continue
            if entry and (rival is None or entry.snr_db < rival.snr_db):
                best[entry.family] = entry
    if not best and only in errors:
        raise ValueError(f"the scheme {only!r} has no link here: {errors[only]}")
    for family, message in errors.items():
        if family not in best:
            problem.say(f"{family} has no link here: {message}")
    if not best:
        tried = "any scheme" if only is None else f"the scheme {only!r}"
        limits = "link_rate" if problem.length is None else f"link_rate or --length {problem.length}"
        raise ValueError(f"rate = {problem.rate:g} is out of reach for {tried} here. Ask for less, or raise {limits}.")
    return sorted(best.values(), key=lambda entry: entry.snr_db)
