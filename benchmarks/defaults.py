"""Random links with default settings: equivalent links have one BLER, and no curve rises or has an avoidable floor."""

import cmath
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.links import Link
from mqlink.options import Note
from mqlink.simulation import Counts

CODE = codes.LDPC5G(120, 240)
SCHEMES = {
    "mq hard": schemes.MQ(),
    "mq sign": schemes.MQ(receiver="sign"),
    "mq soft": schemes.MQ(receiver="soft"),
    "mq joint": schemes.MQ(joint=True),
    "trellis-mq": schemes.TrellisMQ(),
    "qf": schemes.QF(),
    "bfp": schemes.BFP(),
    "cf": schemes.CF(planes=["whole"]),
    "time-shared": schemes.TimeShared([schemes.MQ(receiver="soft"), schemes.QF()]),
    "superposed or mq-df": None,
    "df": schemes.DF(),
    "direct": schemes.Direct(),
    "unquantized": schemes.Unquantized(),
}
SIGNIFICANCE = 1e-5  # of one comparison

_NOISES = ("gaussian", "laplace", "impulsive")
_FADINGS = ("none", "rayleigh", "none", "rician", "tdl")
_SNRS_DB = (-20, -10, 0, 10, 20, 30, 40, 60)


def draw_link(seed: int) -> Blueprint:
    """Return a random link. Successive seeds cycle through the schemes, the noises and the fading models."""
    rng = np.random.default_rng(seed)
    name = list(SCHEMES)[seed % len(SCHEMES)]
    keys: dict[str, Any] = {"noise": _NOISES[seed % len(_NOISES)], "fading": _FADINGS[seed % len(_FADINGS)]}
    if keys["fading"] == "rician":
        keys["k_factor_db"] = 6
    while True:
        is_complex = keys["fading"] == "tdl" or rng.random() < 0.5
        is_diamond = rng.random() < 0.5
        # Round values put symbols on cells' edges, which random ones never do.
        gains = rng.choice([-2, -1, -0.5, 0.3, 1, 1.5], 2).tolist()
        if is_complex:
            gains[0] *= rng.choice([1, 1j, cmath.rect(1, 0.7)]).item()
        channel_keys = keys | {
            "baseband": "complex" if is_complex else "real",
            "correlation": rng.choice([-0.9, 0.0, 0.5, 0.9, 0.99]).item(),
            "link_rate": rng.choice([1, 1.5, 2, 3]).item() * (1 + is_complex),
            **({"kind": "diamond", "gains": gains} if is_diamond else {"alpha": gains[0]}),
        }
        scheme = SCHEMES[name]
        if scheme is None:
            long_code = codes.LDPC5G(150, 600)
            scheme = schemes.MQDF(code=long_code) if is_diamond else schemes.Superposed(points=2, code=long_code)
        try:
            return Blueprint(channel=Channel(**channel_keys), scheme=scheme, code=CODE)
        except ValueError:  # the scheme has no leverage on this channel, or does not fit its links
            continue


def list_equivalent_channels(link: Blueprint) -> Iterator[tuple[str, Channel]]:
    """Yield each symmetry's name, and the channel that it gives."""
    channel = link.channel
    gains = list(channel.gains)
    correlation = channel.correlation
    takes_direct = not channel.diamond and link.scheme.takes_arrays
    if channel.diamond:
        yield "relays reordered", channel.replace(gains=gains[::-1], correlation=correlation.conjugate())
        yield "X negated", channel.replace(gains=[-gain for gain in gains])
    elif takes_direct:
        yield "X negated", channel.replace(gains=[-gains[0]], direct=-1)
        yield "direct gain moved by 0.1%", channel.replace(direct=1.001)
    # Relays that are decoded together know no phase, so only a quarter turn maps their grid of I and Q onto itself.
    is_joint = link.scheme in (SCHEMES["mq joint"], SCHEMES["bfp"])
    rotation = -1 if channel.dimensions == 1 else 1j if is_joint else cmath.rect(1, 2.0)
    rotated_gains = [*gains[:-1], gains[-1] * rotation]
    if correlation:  # 0 has no phase to rotate, and MQ then subtracts as it does for a small positive correlation
        yield "last relay rotated", channel.replace(gains=rotated_gains, correlation=correlation * rotation)
    factor = 1.001 if channel.dimensions == 1 else 1 + 0.001j
    yield "gain moved by 0.1%", channel.replace(gains=[gains[0] * factor, *gains[1:]])


def count_block_errors(link: Link, snr_db: float, block_count: int, seed: int = 1) -> int:
    return Counts.of(*link.sampler.simulate(block_count, snr_db, [seed, 0]), {}).block_errors


def find_waterfall_db(link: Link) -> float:
    """Return an SNR at which about a third of the blocks fail, by bisection."""
    low, high = -32.0, 32.0
    for _ in range(7):
        middle = (low + high) / 2
        low, high = (middle, high) if count_block_errors(link, middle, 48) > 16 else (low, middle)
    return high


def compute_p_value(errors: int, other_errors: int, block_count: int, alternative: str = "two-sided") -> float:
    table = [[count, block_count - count] for count in (errors, other_errors)]
    return stats.fisher_exact(table, alternative).pvalue


def compare_equivalent_links(blueprint: Blueprint, block_count: int) -> dict[str, int]:
    """Return the block errors of a link in its waterfall, and then those of each equivalent link on other noise."""
    link = Link.from_blueprint(blueprint)
    snr_db = find_waterfall_db(link)
    errors = {"original": count_block_errors(link, snr_db, block_count)}
    for name, channel in list_equivalent_channels(blueprint):
        equivalent_link = Link.from_blueprint(blueprint.replace(channel=channel))
        errors[name] = count_block_errors(equivalent_link, snr_db, block_count, seed=2)
    return errors


def _describe(link: Blueprint) -> str:
    return f"{link.scheme.to_table()} on {link.channel.changed()}"


def run_equivalence(seeds: range = range(65), block_count: int = 1000) -> None:
    """Print each link's counts beside those of its equivalents."""
    warnings.simplefilter("ignore", Note)
    mismatch_count = 0
    for seed in seeds:
        link = draw_link(seed)
        errors = compare_equivalent_links(link, block_count)
        p_value = min(compute_p_value(errors["original"], count, block_count) for count in errors.values())
        mismatch_count += p_value < SIGNIFICANCE
        print(seed, _describe(link), errors, "DIFFERS" if p_value < SIGNIFICANCE else "", flush=True)
    print(f"{mismatch_count} of {len(seeds)} links differ from an equivalent link.")


def _has_floor(link: Blueprint, errors: int, block_count: int) -> bool:
    """Whether `qf` or joint MQ has clearly fewer errors at the highest SNR."""
    if not errors:
        return False
    for scheme in (schemes.QF(), schemes.MQ(joint=True)):
        baseline = Link.from_blueprint(link.replace(scheme=scheme))
        baseline_errors = count_block_errors(baseline, _SNRS_DB[-1], block_count)
        if compute_p_value(errors, baseline_errors, block_count, "greater") < SIGNIFICANCE:
            return True
    return False


def run_monotonicity(seeds: range = range(65), block_count: int = 400) -> None:
    """Print each link's block errors from −20 to 60 dB."""
    warnings.simplefilter("ignore", Note)
    rising_count = floor_count = 0
    for seed in seeds:
        blueprint = draw_link(seed)
        link = Link.from_blueprint(blueprint)
        errors = [count_block_errors(link, snr_db, block_count) for snr_db in _SNRS_DB]
        pairs = itertools.combinations(errors, 2)
        rises = any(compute_p_value(earlier, later, block_count, "less") < SIGNIFICANCE for earlier, later in pairs)
        has_floor = _has_floor(blueprint, errors[-1], block_count)
        rising_count += rises
        floor_count += has_floor
        print(seed, _describe(blueprint), errors, "RISES" * rises, "FLOORS" * has_floor, flush=True)
    print(f"Of {len(seeds)} curves, {rising_count} rise and {floor_count} have a floor that qf or joint MQ avoids.")
