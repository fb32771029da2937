"""The designer's functions of release 0.2, which consider only the designers that they are given."""

import contextlib
import copy
from collections.abc import Sequence

from mqlink.codes import LDPC5G
from mqlink.config.schema import Curve
from mqlink.designing import document, quantizing
from mqlink.designing.problem import DEFAULT_K, Problem, Say
from mqlink.designing.ranking import Entry, ranking
from mqlink.schemes import CF
from mqlink.theory import Design, Designer


def _best(designers: Sequence[Designer], rate: float) -> tuple[Designer, Design]:
    found = [(designers[0], quantizing.with_room(designers[0], rate))]
    for rival in designers[1:]:
        with contextlib.suppress(ValueError):  # a trellis never makes a link error-free, so it reaches fewer rates
            found.append((rival, quantizing.with_room(rival, rate)))
    return min(found, key=lambda pair: pair[1].snr_db)


def designed_config(designer: Designer, rate: float, given: Curve, *rivals: Designer) -> tuple[Design, str]:
    """The MQ scheme that carries `rate` at the lowest SNR, and a config for it with a 5G code of the given k."""
    k = given.code.k if isinstance(given.code, LDPC5G) else DEFAULT_K
    problem = Problem(given.channels[0], rate, k, seed=given.sweep.seed)
    channel = given.tables["channel"]
    if quantizing.is_error_free(problem):
        return designer.for_rate(rate), document.error_free_files(problem, channel)["design.toml"]
    designer, design = _best([designer, *rivals], rate)
    start = round(2 * design.snr_db) / 2 + 0.5
    sweep = {"snr_db": {"start": start, "stop": start + 4, "step": 0.25}, "min_bler": 1e-3}
    summary = f"The bit-wise rate is {design.rate:.4f} at {design.snr_db:.2f} dB."
    tables = quantizing.candidate_of(problem, designer, design).build()
    return design, document.config_text(problem, channel, tables, sweep, [summary])


def config_with_codes(
    designers: Sequence[Designer], rate: float, given: Curve, length: int, say: Say
) -> tuple[float, dict[str, str]]:
    """The predicted threshold, and the text of `design.toml` and of each matrix that it names."""
    problem = Problem(given.channels[0], rate, length=length, seed=given.sweep.seed, say=say)
    channel = given.tables["channel"]
    if quantizing.is_error_free(problem):
        document.error_free_files(problem, channel)  # which refuses a length
    if isinstance(given.scheme, CF):
        problem = copy.replace(problem, states=given.scheme.states)
        return document.files_of(problem, channel, ranking(problem, "cf"))
    designer, design = _best(designers, rate)
    states = getattr(designer, "states", None)
    if states and problem.channel.diamond:
        problem = copy.replace(problem, states=states)
        return document.files_of(problem, channel, ranking(problem, "trellis-mq"))
    entry = Entry("trellis-mq" if states else "mq", *quantizing.candidate_of(problem, designer, design))
    return document.files_of(problem, channel, [entry])
