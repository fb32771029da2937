"""The designer against `direct` and `df` on random channels. Each baseline gets the best PAM that a search finds."""

import math
import warnings

import numpy as np

import mqlink
from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.designing.problem import DEFAULT_K, Problem
from mqlink.designing.quantizing import is_error_free
from mqlink.designing.ranking import BLER, ranking
from mqlink.options import Note

_OTHER_SEED = 1  # than the designer's own


def random_problem(seed: int) -> Problem:
    """A relay channel or a diamond, with gains over 40 dB and links from 0.1 to 3 bits."""
    rng = np.random.default_rng(seed)
    gains = (rng.choice([-1, 1], 2) * 10 ** rng.uniform(-1, 1, 2)).round(2).tolist()
    links = (10 ** rng.uniform(-1, 0.5, 2)).round(2).tolist()
    correlation = float(rng.choice([-0.9, 0.0, 0.5, 0.9, 0.99, 1.0]))
    if seed % 2:
        channel = Channel(kind="diamond", alpha=gains[0], beta=gains[1], correlation=correlation, link_rate=links)
        return Problem(channel, round(rng.uniform(0.2, 0.95) * min(sum(links), 2.5), 2))
    return Problem(
        Channel(alpha=gains[0], correlation=correlation, link_rate=links[0]), round(rng.uniform(0.2, 2.5), 2)
    )


def _threshold_db(link: Blueprint) -> float:
    (row,) = mqlink.threshold({"link": link}, BLER, seed=_OTHER_SEED, progress=False).rows()
    return row["snr_db"]


def baseline_db(problem: Problem) -> float:
    """The lowest SNR of `direct` and `df`, with the two smallest PAMs that hold the rate."""
    found = [math.inf]
    fewest_bits = math.ceil(problem.rate / 0.93)
    for kind in (schemes.DF,) if problem.channel.diamond else (schemes.Direct, schemes.DF):
        for bits in (fewest_bits, fewest_bits + 1):
            code = codes.LDPC5G(DEFAULT_K, bits * problem.uses, iterations=50)
            try:
                link = Blueprint(channel=problem.channel, scheme=kind(points=2**bits), code=code)
            except ValueError:  # the links do not carry the message
                continue
            found.append(_threshold_db(link))
    return float(np.nanmin(found))


def run(seeds: range = range(32)) -> None:
    """Print a row for each channel, and the designed link's worst excess over its baseline."""
    excesses = []
    for seed in seeds:
        problem = random_problem(seed)
        channel = problem.channel
        if is_error_free(problem):  # uncoded MQ then works at any SNR
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Note)
            best = ranking(problem)[0]
            designed_db = _threshold_db(best.build().blueprint(channel))
            baseline = baseline_db(problem)
        excesses.append(designed_db - baseline)
        where = f"{channel.topology} {list(channel.gains)}, λ {channel.correlation:g}, links {list(channel.links)}"
        print(
            f"{where}, rate {problem.rate:g}: {best.family} {designed_db:.2f} dB, baseline {baseline:.2f}", flush=True
        )
    print(f"The designed link needs at most {max(excesses):+.2f} dB more than the better baseline.")
