"""The finite-length bounds, against published values, exact sums and brute force."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, special, stats

from mqlink import theory
from mqlink.theory.constellations import awgn_transition
from mqlink.theory.finite_length import bler
from mqlink.theory.short_codes.block import Block
from mqlink.theory.short_codes.evaluation import bler_of
from mqlink.theory.short_codes.sampled import SampledBlock
from tests.support import SHARED, needs_shared, read_csv

BOUNDS = ("rcu", "converse")


@pytest.mark.parametrize(
    ("bound", "n", "target", "ebno_db", "good_to", "tilts_output"),
    [
        # Read off Figure 3.6 of Durisi and Lancho, "Transmitting Short Packets over Wireless Channels".
        ("converse", 128, 1e-2, 1.76, 0.02, True),
        ("converse", 128, 1e-4, 2.80, 0.02, True),
        ("rcu", 128, 1e-2, 1.95, 0.02, True),
        ("rcu", 128, 1e-4, 2.98, 0.02, True),
        # Erseghe's values, from the toolbox SPECTRE.
        ("converse", 1000, 1e-2, 0.8635, 0.0005, False),
        ("converse", 1000, 1e-4, 1.2801, 0.0005, False),
        ("normal", 1000, 1e-4, 1.3313, 0.0005, True),
    ],
)
def test_bpsk_matches_published_values(bound, n, target, ebno_db, good_to, tilts_output):
    around = [ebno_db - good_to, ebno_db + good_to]
    above, below = bler(bound, k=n // 2, n=n, channel="biawgn", ebno_db=around, tilts_output=tilts_output)
    assert above > target > below


def test_the_exact_bsc_bounds_match_sums_of_fractions():
    k = 9
    n = 20
    p = Fraction(1, 16)
    distances = [errors for errors in range(n + 1) for _ in range(math.comb(n, errors))]
    nearest = distances[: 2 ** (n - k)]
    converse = 1 - sum(p**errors * (1 - p) ** (n - errors) for errors in nearest)
    rcu = 0
    for errors in range(n + 1):
        ball = Fraction(sum(math.comb(n, radius) for radius in range(errors + 1)), 2**n)
        rcu += math.comb(n, errors) * p**errors * (1 - p) ** (n - errors) * min(1, (2**k - 1) * ball)
    assert bler("converse", k=k, n=n, channel="bsc", crossover=1 / 16) == pytest.approx(float(converse), rel=1e-10)
    assert bler("rcu", k=k, n=n, channel="bsc", crossover=1 / 16) == pytest.approx(float(rcu), rel=1e-10)


def test_the_golay_code_meets_the_converse():
    expected = stats.binom.sf(3, 23, 1e-4)
    assert bler("converse", k=12, n=23, channel="bsc", crossover=1e-4) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize(("k", "n"), [(64, 128), (32, 128), (128, 256), (500, 1000), (900, 1000)])
def test_the_saddlepoint_is_within_two_percent_on_the_bsc(bound, k, n):
    crossovers = np.geomspace(1e-4, 0.3, 40)
    exact = bler(bound, k=k, n=n, channel="bsc", crossover=crossovers)
    shown = exact > 1e-15
    approximate = bler(bound, k=k, n=n, channel="bsc", crossover=crossovers[shown], exact=False)
    assert exact[shown].min() < 1e-9
    assert 0 < np.abs(approximate / exact[shown] - 1).max() < 0.02


@pytest.mark.parametrize("error_rate", [0.2, 0.05])
def test_a_ternary_symmetric_channel_matches_its_binomial_sums(error_rate):
    k = 80
    n = 100
    channel = np.where(np.eye(3, dtype=bool), 1 - error_rate, error_rate / 2)
    balls = stats.binom.cdf(np.arange(n + 1), n, 2 / 3)
    rcu = stats.binom.pmf(np.arange(n + 1), n, error_rate) @ np.minimum(1, 2.0**k * balls)
    converse = np.interp(2.0**-k, balls, stats.binom.sf(np.arange(n + 1), n, error_rate))
    for bound, expected in {"rcu": rcu, "converse": converse}.items():
        assert bler(bound, k=k, n=n, channel=channel) == pytest.approx(expected, rel=1e-8, abs=0)
        assert bler(bound, k=k, n=n, channel=channel, exact=False) == pytest.approx(expected, rel=0.02, abs=0)


@pytest.mark.parametrize("snr_db", [2.0, 7.0])
def test_the_rcu_of_4_pam_matches_an_enumeration_of_all_rivals(snr_db):
    """Each block's rivals are counted exactly, by meeting in the middle of their 4^12 words."""
    k = 7
    n = 12
    rng = np.random.default_rng(1)
    points = theory.pam(4) / np.sqrt(np.mean(theory.pam(4) ** 2)) * 10 ** (snr_db / 20)
    halves = np.array(list(itertools.product(points, repeat=n // 2)))
    unions = []
    for _ in range(3000):
        noise = rng.normal(size=n)
        y = rng.choice(points, n) + noise
        left, right = (np.sort((halves**2).sum(axis=1) - 2 * halves @ part + part @ part) for part in y.reshape(2, -1))
        nearer = np.searchsorted(right, noise @ noise + 1e-9 - left).sum()
        unions.append(min(1, (2**k - 1) * nearer / 4**n))
    error = stats.sem(unions)
    found = bler("rcu", k=k, n=n, channel=awgn_transition(points))
    assert abs(found - np.mean(unions)) < 3 * error + 0.05 * found  # the 5% are for the saddlepoint at this length


def test_the_converse_of_two_unlike_runs_matches_neyman_and_pearsons_test():
    """With a run of each of two BSCs, the best test sorts the pairs of error counts by their likelihood."""
    k = 100
    runs = [(120, 0.004), (136, 0.03)]
    masses = np.outer(*(stats.binom.pmf(np.arange(n + 1), n, p) for n, p in runs)).ravel()
    shares = np.outer(*(stats.binom.pmf(np.arange(n + 1), n, 0.5) for n, _ in runs)).ravel()
    order = np.argsort(-masses / shares)
    expected = masses[order][np.cumsum(shares[order]) > 2.0**-k].sum()
    block = Block.of_transitions([(n, np.array([[1 - p, p], [p, 1 - p]])) for n, p in runs])
    assert expected < 1e-12
    boundary = order[np.searchsorted(np.cumsum(shares[order]), 2.0**-k)]  # the test randomizes on this pair
    assert expected - masses[boundary] < bler_of("converse", k, block) < expected
    assert bler_of("converse", k, block, exact=False) == pytest.approx(expected, rel=0.25, abs=0)


def test_a_deep_rcu_matches_importance_sampling():
    """BPSK at 1e-9. The rivals' tail of each block comes from its own saddlepoint, and not from a typical block's."""
    k = 128
    n = 256
    amplitude = 10 ** (3.4 / 20)
    rng = np.random.default_rng(2)
    y = np.arange(-9, 12, 0.002)
    llr = 2 * amplitude * y
    log_tilt = 0.85 * np.logaddexp(0, -llr / 1.85)
    law = stats.norm.pdf(y - amplitude) * 0.002 * np.exp(log_tilt)
    drawn = rng.choice(len(y), (4000, n), p=law / law.sum())
    weights = np.exp(n * np.log(law.sum()) - log_tilt[drawn].sum(axis=1))
    llrs = llr[drawn]
    s = np.full((len(llrs), 1), 0.5)
    for _ in range(6):  # Newton's steps to the tilt at which a rival's flips cost nothing on average
        flips = special.expit(-s * llrs)
        variance = (llrs**2 * flips * (1 - flips)).sum(axis=1, keepdims=True)
        s += (llrs * flips).sum(axis=1, keepdims=True) / variance
    log_chernoff = (np.logaddexp(0, -s * llrs) - np.log(2)).sum(axis=1)
    wins = np.exp(log_chernoff) * special.erfcx(s * np.sqrt(variance / 2)).ravel() / 2
    terms = weights * np.minimum(1, 2.0**k * wins)
    found = bler("rcu", k=k, n=n, channel="biawgn", ebno_db=3.4)
    assert found < 1e-8
    assert abs(found - terms.mean()) < 3 * stats.sem(terms) + 0.01 * found


def test_the_ends_of_the_range():
    assert bler("rcu", k=64, n=128, channel="biawgn", ebno_db=[-30, 30]) == pytest.approx(
        [1, 2.0**-64], rel=1e-9, abs=0
    )
    assert bler("converse", k=64, n=128, channel="biawgn", ebno_db=[-30, 30]).tolist() == [1, 0]
    assert bler("rcu", k=64, n=128, channel=np.full((3, 3), 1 / 3)) == 1
    assert bler("converse", k=64, n=128, channel=np.eye(3)) == 0


@pytest.mark.parametrize(("k", "n", "erasure"), [(250, 500, 0.4), (8, 10, 1e-6), (29_000, 50_000, 0.4)])
def test_erasure_channel_matches_closed_forms(k, n, erasure):
    erasures = np.arange(n + 1)
    probabilities = stats.binom.pmf(erasures, n, erasure)
    channel = [[1 - erasure, erasure, 0], [0, erasure, 1 - erasure]]
    converse = probabilities @ (1 - 2.0 ** np.minimum(n - erasures - k, 0))
    rcu = probabilities @ np.minimum(1, (1 - 2.0**-k) * 2.0 ** np.minimum(k - n + erasures, 1))
    assert bler("converse", k=k, n=n, channel=channel) == pytest.approx(converse, rel=1e-8, abs=0)
    assert bler("rcu", k=k, n=n, channel=channel) == pytest.approx(rcu, rel=1e-8, abs=0)


def test_errors_and_erasures_match_binomial_sums():
    k, n, erasure, crossover = 64, 128, 0.3, 1e-4
    rcu = 0
    converse = 0
    for received in range(n + 1):
        errors = np.arange(received + 1)
        weight = stats.binom.pmf(received, n, 1 - erasure)
        balls = stats.binom.cdf(errors, received, 0.5)
        rcu += weight * stats.binom.pmf(errors, received, crossover) @ np.minimum(1, 2.0**k * balls)
        converse += weight * np.interp(2.0**-k, [0, *balls], [1, *stats.binom.sf(errors, received, crossover)])
    right, wrong = (1 - erasure) * (1 - crossover), (1 - erasure) * crossover
    channel = [[right, erasure, wrong], [wrong, erasure, right]]
    assert bler("rcu", k=k, n=n, channel=channel) == pytest.approx(rcu, rel=1e-8, abs=0)
    assert bler("converse", k=k, n=n, channel=channel) == pytest.approx(converse, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "channel",
    [
        [[1, 0], [0.1, 0.9]],
        [[0.69, 0.16, 0.14, 0.01], [0.01, 0.14, 0.16, 0.69]],
        [[0.7, 0.05, 0.05, 0.2], [0.05, 0.7, 0.05, 0.2], [0.05, 0.05, 0.7, 0.2]],
    ],
    ids=["z", "nearly_erased", "ternary_with_erasures"],
)
def test_rcu_with_two_reliabilities_matches_enumeration(channel):
    k, n = 2, 5
    likelihoods = functools.reduce(np.kron, [np.array(channel, float)] * n)  # [words, outputs]
    rival_wins = np.array([(likelihoods >= row * (1 - 1e-9)).mean(axis=0) for row in likelihoods])
    expected = (likelihoods * np.minimum(1, (2**k - 1) * rival_wins)).sum() / len(likelihoods)
    assert bler("rcu", k=k, n=n, channel=channel) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bound": "best"}, "bound = 'best'"),
        ({"k": 0}, "k = 0"),
        ({"n": 12.5}, "n = 12.5"),
        ({"channel": "bec"}, "channel = 'bec'"),
        ({"crossover": None}, "needs crossover"),
        ({"crossover": 1.5}, "crossover = 1.5"),
        ({"crossover": math.nan}, "crossover = nan"),
        ({"ebno_db": 2.0}, "ebno_db = 2.0 is for channel = 'biawgn'"),
        ({"channel": [[0.5, 0.4], [0.5, 0.6]], "crossover": None}, "Row 0 of channel sums to 0.9"),
        ({"channel": [0.5, 0.5], "crossover": None}, "shape"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        bler(**{"bound": "rcu", "k": 4, "n": 8, "channel": "bsc", "crossover": 0.1, **arguments})


def sampled_bpsk(amplitudes, distort=lambda llr: llr, blocks=4096, n=256):
    rng = np.random.default_rng(3)
    bits = rng.integers(2, size=(blocks, n))
    llr = 2 * amplitudes * (amplitudes * (2 * bits - 1) + rng.normal(size=bits.shape))
    return SampledBlock(bits, distort(llr), [np.arange(n)[:, None]])


@pytest.mark.parametrize("distort", [lambda llr: llr, lambda llr: -0.1 * llr], ids=["true", "rescaled"])
def test_sampled_llrs_give_the_bounds_of_their_channel_down_to_1e_9(distort):
    sample = sampled_bpsk(10 ** (3.4 / 20), distort)
    assert sample.has_enough_errors
    assert not sample.has_memory
    for bound in ("normal", *BOUNDS):
        assert sample.supports(bound, 128)
        found = math.log(bler_of(bound, 128, sample.block))
        ebno_db = optimize.brentq(
            lambda x, bound=bound, found=found: (
                math.log(bler(bound, k=128, n=256, channel="biawgn", ebno_db=x)) - found
            ),
            2,
            4,
        )
        assert ebno_db == pytest.approx(3.4, abs=0.04)


def test_a_sample_knows_what_it_cannot_support():
    assert not sampled_bpsk(4.0, blocks=512).has_enough_errors
    assert not sampled_bpsk(1.5, blocks=32).supports("rcu", 128)
    slow_fades = np.random.default_rng(4).uniform(1.3, 1.6, (1024, 1))
    assert sampled_bpsk(slow_fades, blocks=1024).has_memory


@needs_shared
def test_the_bounds_match_every_reference_value():
    rows = read_csv(SHARED / "reference" / "finite_length.csv")
    assert rows
    for row in rows:
        around = float(row["value"]) + np.array([-1, 1]) * float(row["good_to"])
        keys = {row["axis"]: around, "tilts_output": "Erseghe" not in row["source"]}
        ends = bler(row["bound"], k=int(row["k"]), n=int(row["n"]), channel=row["channel"], **keys)
        assert min(ends) < float(row["bler"]) < max(ends), row
