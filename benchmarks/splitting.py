"""Estimates by splitting, against closed forms and against long plain counts."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from scipy import optimize, stats

import mqlink
from benchmarks.common import CHANNEL
from mqlink import codes, schemes, theory
from mqlink.simulation import Counts, source_for
from mqlink.simulation.estimating.estimate import estimate_of
from mqlink.simulation.estimating.pilot import Pilot
from mqlink.simulation.estimating.population import Outcome
from mqlink.simulation.estimating.tasks import PilotTask, PopulationTask
from mqlink.simulation.running.splitting import FIRST_MOVES, MORE_MOVES, POPULATIONS

_COUNTED_ERRORS = 40
_COVERAGE_SEEDS = 100


class Case(NamedTuple):
    """A link at an SNR where its BLER is near 1e-6."""

    name: str
    link: Any
    snr_db: float
    most_counted: int = 40_000_000


def _row(link: Any, snr_db: float, folder: Path | None, **rule: Any) -> dict[str, Any]:
    (row,) = mqlink.sweep(link, [snr_db], out=folder, progress=False, **rule).rows()
    return dict(row)


def _describe(row: dict[str, Any]) -> str:
    settled = {"yes": "settled", "no": "UNSETTLED"}.get(row.get("settled", ""), "counted")
    return f"{row['bler']:.2e} [{row['bler_low']:.2e}, {row['bler_high']:.2e}] {settled}, {row['seconds']:.0f} s"


def binomial_tail(code: Any, symbol_bits: int, snr_db: float) -> float:
    """Return the probability that the hard MQ link makes more symbols wrong than a code corrects.

    A block whose wrong symbols are all parity symbols may still give the right message, which this leaves out.
    """
    crossover = float(theory.crossover(snr_db, **CHANNEL))
    wrong_symbol = -math.expm1(symbol_bits * math.log1p(-crossover))
    return float(stats.binom.sf(code.t, code.n // symbol_bits, wrong_symbol))


def _snr_at(code: Any, symbol_bits: int, bler: float) -> float:
    snr_db = optimize.brentq(lambda snr_db: binomial_tail(code, symbol_bits, snr_db) ** 0.1 - bler**0.1, -10, 80)
    return round(snr_db, 2)


def exact(folder: Path | None) -> None:
    print("Splitting on the hard MQ link, against the binomial tail of a bounded-distance decoder")
    algebraic = {
        "BCH (64, 127)": (codes.BCH(k=64, n=127), 1),
        "Reed-Solomon (15, 31) of 5 bits": (codes.ReedSolomon(k=75, n=155, symbol_bits=5), 5),
    }
    for name, (code, symbol_bits) in algebraic.items():
        link = mqlink.RelayLink(**CHANNEL, code=code)
        for bler in (1e-6, 1e-9, 1e-15):
            snr_db = _snr_at(code, symbol_bits, bler)
            truth = binomial_tail(code, symbol_bits, snr_db)
            row = _row(link, snr_db, folder, method="splitting")
            print(f"  {name}, {snr_db} dB: {_describe(row)}; exact {truth:.2e}, ratio {row['bler'] / truth:.2f}")


def _cases(matrices: Path | None) -> Iterator[Case]:
    def relay(scheme: Any, code: Any, **channel: Any) -> Any:
        return mqlink.RelayLink(**CHANNEL | channel, scheme=scheme, code=code)

    hard = schemes.MQ()
    soft = schemes.MQ(receiver="soft", step="paper")
    short = codes.LDPC5G(128, 256)
    long = codes.LDPC5G(1024, 2048)
    if matrices is not None and (matrices / "CCSDS_64_128.alist").is_file():
        ccsds = codes.LDPC(path=matrices / "CCSDS_64_128.alist")
        yield Case("CCSDS (64, 128), BPSK", relay(schemes.Direct(), ccsds), 5.5)
    yield Case("5G (256, 512), BPSK", relay(schemes.Direct(), codes.LDPC5G(256, 512)), 3.4)
    yield Case("hard MQ, 5G (128, 256)", relay(hard, short), 2.0)
    yield Case("soft MQ, 5G (128, 256)", relay(soft, short), -7.75)
    yield Case("soft MQ, polar (64, 128)", relay(soft, codes.Polar5G(64, 128)), -6.25)
    yield Case("soft MQ, turbo (128, 384)", relay(soft, codes.Turbo(k=128, n=384)), -12.0)
    diamond = mqlink.DiamondLink(alpha=1.0, beta=-1.0, correlation=0.99, scheme=soft, code=short)
    yield Case("diamond, soft MQ, 5G (128, 256)", diamond, 0.5)
    rayleigh = relay(soft, short, baseband="complex", fading="rayleigh", link_rate=2)
    yield Case("Rayleigh, soft MQ, 5G (128, 256)", rayleigh, -2.5)
    # The estimator was not tuned on these two.
    trellis = relay(schemes.TrellisMQ(states=8), codes.Convolutional(k=64))
    yield Case("trellis MQ, convolutional, k = 64", trellis, -8.0)
    impulsive = relay(schemes.QF(levels=4), codes.Polar5G(32, 96), link_rate=2, noise="impulsive")
    yield Case("impulsive noise, QF, polar (32, 96)", impulsive, -3.25)
    yield Case("soft MQ, 5G (1024, 2048)", relay(soft, long), -12.2, most_counted=10_000_000)
    yield Case("hard MQ, 5G (1024, 2048)", relay(hard, long), -4.5, most_counted=10_000_000)


def against_counts(matrices: Path | None, folder: Path | None) -> None:
    print("Splitting against long plain counts")
    for name, link, snr_db, most_counted in _cases(matrices):
        count = _row(link, snr_db, folder, seed=1, target_errors=_COUNTED_ERRORS, max_blocks=most_counted)
        estimate = _row(link, snr_db, folder, seed=2, method="splitting")
        overlap = estimate["bler_low"] <= count["bler_high"] and count["bler_low"] <= estimate["bler_high"]
        ratio = estimate["bler"] / count["bler"] if count["bler"] else math.inf
        print(
            f"  {name}, {snr_db} dB: {_describe(estimate)}; {count['block_errors']} errors in {count['blocks']:.2e} "
            f"blocks, {count['seconds']:.0f} s; ratio {ratio:.2f}, intervals {'overlap' if overlap else 'are APART'}",
            flush=True,
        )


def too_few_moves(folder: Path | None) -> None:
    """Run the first two rounds of a point with a tenth of their moves."""
    link = mqlink.RelayLink(**CHANNEL, scheme=schemes.MQ(receiver="soft", step="paper"), code=codes.LDPC5G(128, 256))
    snr_db = -7.75
    count = _row(link, snr_db, folder, seed=1, target_errors=_COUNTED_ERRORS, max_blocks=40_000_000)
    source = source_for(link, None, snr_db)
    pilot = Pilot(**PilotTask(snr_db, [2]).run(source))
    earlier: list[Outcome] = []
    for full_moves in (FIRST_MOVES, FIRST_MOVES * MORE_MOVES):
        recipe = pilot.recipe(round(full_moves / 10))
        tasks = [PopulationTask(snr_db, [2], recipe, number) for number in range(POPULATIONS)]
        outcomes = [Outcome(**task.run(source)) for task in tasks]
        estimate = estimate_of(recipe, outcomes, earlier, Counts(), accuracy=1.5)
        earlier = outcomes
    found = "no estimate" if estimate is None else f"{estimate.bler:.2e}, {estimate.doubt or 'SETTLED'}"
    print(f"Soft MQ, 5G (128, 256), with a tenth of the moves: {found}; a count gives {count['bler']:.2e}")


def coverage(folder: Path | None) -> None:
    link = mqlink.RelayLink(**CHANNEL, scheme=schemes.Direct(), code=codes.Uncoded(8))
    snr_db = 16.02
    truth = -math.expm1(8 * stats.norm.logcdf(10 ** (snr_db / 20)))
    rows = [_row(link, snr_db, folder, method="splitting", seed=seed) for seed in range(_COVERAGE_SEEDS)]
    covering = sum(row["bler_low"] <= truth <= row["bler_high"] for row in rows)
    mean_ratio = sum(row["bler"] for row in rows) / len(rows) / truth
    print(
        f"Eight uncoded bits at a BLER of {truth:.2e}: {covering} of {len(rows)} intervals cover it, and the mean "
        f"estimate is {mean_ratio:.3f} times it"
    )


def run(matrices: Path | None, folder: Path | None) -> None:
    exact(folder)
    against_counts(matrices, folder)
    too_few_moves(folder)
    coverage(folder)
