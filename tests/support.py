"""What several test files share."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mqlink
from mqlink.simulation import Counts
from mqlink.theory.information import sampled_information

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the folder of reference data is absent")
FALSE_ALARM = 1e-5  # of one statistical check, were its seed drawn afresh
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)
COMMAND = [sys.executable, "-m", "mqlink"]

RELAY = """
[channel]
alpha = -1.0
correlation = 0.99

[code]
kind = "ldpc5g"
k = 64
n = 128

[sweep]
snr_db = [-10.0, -6.0]
max_blocks = 2000
seed = 1
"""


def relay(**options):
    return mqlink.RelayLink(**{"alpha": -1.0, "correlation": 0.99, "seed": 1, **options})


def diamond(**options):
    return mqlink.DiamondLink(**{"alpha": 1.0, "beta": -1.0, "correlation": 0.99, "seed": 1, **options})


def random_bits(*shape, seed=0):
    return np.random.default_rng(seed).integers(0, 2, shape).astype(np.float32)


def count(link, blocks, snr_db):
    return Counts.of(*link.sampler.simulate(blocks, snr_db, [1, 0]), {})


def assert_binomial(hits, trials, probability):
    assert stats.binomtest(int(hits), int(trials), probability).pvalue > FALSE_ALARM, (hits / trials, probability)


def assert_same_rate(hits, trials, other_hits, other_trials):
    table = [[hits, trials - hits], [other_hits, other_trials - other_hits]]
    assert stats.fisher_exact(table).pvalue > FALSE_ALARM, table


def assert_mean(samples, expected):
    """For independent samples."""
    samples = np.asarray(samples, float).ravel()
    assert abs(samples.mean() - expected) <= SIGMAS * stats.sem(samples) + 1e-9, (samples.mean(), expected)


def assert_law(observed, probabilities):
    """Chi-squared, with the rare outcomes pooled."""
    observed, expected = np.ravel(observed), np.ravel(probabilities) * np.sum(observed)
    common = expected > 10
    rest = expected[~common].sum()
    assert observed[~common].sum() <= stats.poisson.isf(FALSE_ALARM, max(rest, 1e-9))
    statistic = ((observed - expected)[common] ** 2 / expected[common]).sum()
    assert statistic < stats.chi2.isf(FALSE_ALARM, common.sum())


def assert_calibrated(llr, bits):
    """Among samples with similar LLRs, the ones number what the LLRs predict. For independent samples."""
    llr, bits = np.ravel(llr).astype(float), np.ravel(bits)
    predicted, bins = 1 / (1 + np.exp(-llr)), np.digitize(llr, np.arange(-6, 6.1, 0.75))
    for which in np.unique(bins):
        inside = bins == which
        spread = np.sqrt((predicted * (1 - predicted))[inside].sum())
        assert abs(bits[inside].sum() - predicted[inside].sum()) <= 5 * spread + 2, llr[inside].mean()


def cross_entropy(llr, bits):
    return np.logaddexp(0, llr * (1 - 2 * bits)).mean() / np.log(2)


def assert_nearly_calibrated(llr, bits):
    """As they are, the LLRs hold at most 0.02 bit less than at their best scale."""
    assert 1 - cross_entropy(llr, bits) > sampled_information(bits, llr) - 0.02


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def counts_in(path):
    return [{key: value for key, value in row.items() if key != "seconds"} for row in read_csv(path)]


def run_command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


def python(program, **options):
    program = f"import gc; gc.set_threshold(200_000)\n{program}"  # TensorFlow then loads a second sooner
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=600, **options)
