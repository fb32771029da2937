"""The files that the designer writes: a config, and the matrices that it names."""

import math
from collections.abc import Sequence

import tomli_w

from mqlink.config.overrides import Table
from mqlink.designing import quantizing
from mqlink.designing.problem import Problem, Tables
from mqlink.designing.ranking import BLER, Entry, ranking


def config_text(problem: Problem, channel: Table, tables: Tables, sweep: Table, comments: Sequence[str]) -> str:
    """A config whose title states the link's true rate, which need not be the one that was asked for."""
    document = {
        "title": f"Designed link of rate {tables.blueprint(problem.channel).rate:.4g}",
        "channel": channel,
        "scheme": tables.scheme,
        **({} if tables.code is None else {"code": tables.code}),
        "sweep": {"max_blocks": 10_000, "seed": problem.seed} | sweep,
    }
    return "".join(f"# {line}\n" for line in comments) + tomli_w.dumps(document)


def error_free_files(problem: Problem, channel: Table) -> dict[str, str]:
    """The config of uncoded MQ at |λ| = 1."""
    if problem.length is not None:
        raise ValueError("at |correlation| = 1, MQ carries this rate without a code. Leave out --length.")
    summary = f"At |correlation| = 1, uncoded MQ carries up to {min(problem.channel.links):g} at any SNR."
    sweep = {"snr_db": [-40.0, -20.0, 0.0]}
    return {"design.toml": config_text(problem, channel, quantizing.error_free(problem), sweep, [summary])}


def files_of(problem: Problem, channel: Table, entries: Sequence[Entry]) -> tuple[float, dict[str, str]]:
    """The SNR that the first entry's link needs, and the text of its files. The others are listed as runners-up."""
    tables = entries[0].build()
    if problem.length is None:
        snr_db = entries[0].snr_db
        start = math.floor(4 * snr_db) / 4 - 0.5
        sweep = {"snr_db": {"start": start, "stop": start + 4, "step": 0.25}, "min_bler": 1e-3}
        summary = f"The link reaches a BLER of {BLER:g} at {snr_db:.2f} dB."
        heading = "Each scheme's best link needs the following. A * marks a prediction, and the others are simulated."
    else:
        snr_db = max(code.threshold_db for code in tables.files.values())
        step = max(round(math.sqrt(131_072 / problem.length)), 1) * 0.05
        start = round(math.ceil(snr_db / step) * step, 2)
        axis = {"start": start, "stop": round(start + 12 * step, 2), "step": round(step, 2)}
        sweep = {"snr_db": axis, "target_errors": 30, "max_blocks": 2000, "min_bler": 1e-2}
        summary = f"Density evolution predicts a threshold of {snr_db:.2f} dB."
        heading = "For a BLER of 0.01, each scheme's best link is predicted to need:"
    rows = []
    for entry in entries:
        mark = " " if entry.is_simulated or problem.length is not None else "*"
        rows.append(f"{entry.snr_db:8.2f} dB{mark} {entry.family}: {entry.shape}")
    text = config_text(problem, channel, tables, sweep, [summary, heading, *rows])
    return snr_db, {"design.toml": text} | {name: code.text() for name, code in tables.files.items()}


def design_link(problem: Problem, channel: Table, only: str | None = None) -> tuple[float | None, dict[str, str]]:
    """Design a link.

    Args:
        problem: What it must carry.
        channel: The channel's table, as the user wrote it.
        only: The one family of schemes to consider.

    Returns:
        The SNR that the link needs, or None if it works at any, and the text of each file by its name.
    """
    if only in (None, "mq") and quantizing.is_error_free(problem):
        return None, error_free_files(problem, channel)
    return files_of(problem, channel, ranking(problem, only))
