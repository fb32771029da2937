"""Formulas away from the symmetric cases, where a wrong sign, index or factor shows."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from mqlink import theory
from mqlink.theory import LatticeSetup, MQSetup
from mqlink.theory.crossing import first_crossing
from mqlink.theory.induced.scalar_mq import level_shares
from mqlink.theory.information import sampled_information
from tests.support import SIGMAS, assert_binomial, assert_mean

BPSK_HALF_DB = 0.187  # where BPSK carries half a bit
snrs, gains, correlations, links = st.floats(-20, 20), st.floats(-3, 3), st.floats(-0.99, 0.99), st.floats(0.1, 2.5)


def gaussian_information(snr_db, gains, noise):
    """I(X; gains * X + noise), from determinants."""
    noise = np.atleast_2d(noise)
    return np.log2(np.linalg.det(10 ** (snr_db / 10) * np.outer(gains, gains) + noise) / np.linalg.det(noise)) / 2


@given(snrs, gains, gains, correlations, links, links)
def test_the_diamonds_cutset_bound_is_the_least_of_its_four_cuts(snr_db, alpha, beta, shared, first, second):
    cuts = [
        gaussian_information(snr_db, [alpha, beta], [[1, shared], [shared, 1]]),
        gaussian_information(snr_db, [alpha], 1) + second,
        gaussian_information(snr_db, [beta], 1) + first,
        first + second,
    ]
    assert theory.diamond.cutset(snr_db, alpha, beta, shared, first, second) == pytest.approx(min(cuts), abs=1e-9)


@given(snrs, gains, correlations, links)
def test_relay_cf_is_wyner_ziv_coding_of_the_relays_observation(snr_db, alpha, shared, link):
    power = 10 ** (snr_db / 10)
    unknown_to_receiver = alpha**2 * power + 1 - (alpha * power + shared) ** 2 / (power + 1)
    noise = [[1, shared], [shared, 1 + unknown_to_receiver / (4**link - 1)]]
    expected = gaussian_information(snr_db, [1, alpha], noise)
    assert theory.relay.cf(snr_db, alpha, shared, link) == pytest.approx(expected, abs=1e-9)


def test_opposite_noises_cancel_as_well_as_equal_ones():
    assert theory.rate("capacity", 0, alpha=[1, -1], correlation=-1, link_rate=2) == pytest.approx([2.5, 0.5])
    several = {"alpha": [-1, 1, 3], "correlation": -1, "link_rate": [1, 5, 2]}  # the first hears just -Y
    assert theory.multi_relay_rate("capacity", 0, **several) == pytest.approx(0.5 + 5 + 2)
    assert theory.rate("mq_df", 0, alpha=1, beta=[1, -1], correlation=-1) == pytest.approx([1.25, 0.5])


def test_each_relay_earns_its_own_links_share():
    assert theory.multi_relay_rate("mq", 0, alpha=[-1, 1], correlation=1, link_rate=[1.5, 0.5]) == pytest.approx(1.5)


def test_forwarding_signs_takes_one_bit_of_each_link():
    rates = theory.rate("bpsk", 30, alpha=1, beta=-1, correlation=0, link_rate=2, link_rate_2=[0.99, 1, 2])
    assert rates == pytest.approx([math.nan, 1, 1], nan_ok=True)


def test_mq_cf_pays_for_mq_on_both_links():
    for first, second in ((2, 0.5), (0.5, 2)):
        best = theory.diamond.mq_cf(-5, 2, 0.5, first, second)
        rest = theory.diamond.cf(-5, 2, 0.5, 1, first - best.rho, second - best.rho).rate
        assert best.rate == pytest.approx(best.rho + rest)
        assert best.rate <= theory.diamond.cutset(-5, 2, 0.5, 1, first, second) + 1e-9


@given(st.floats(0.01, 8))
def test_time_shared_levels_fill_the_link(link):
    shares = level_shares(link)
    assert sum(shares.values()) == pytest.approx(1)
    assert sum(share * math.log2(levels) for levels, share in shares.items()) == pytest.approx(link, abs=2e-6)


def test_a_useless_relay_leaves_a_guess_or_the_direct_path():
    assert theory.crossover(0, 0.5, 0.5, [1, 2, 3]) == pytest.approx([1 / 2, 3 / 4, 7 / 8])
    # Half of the uses are active, at twice the power.
    halved = theory.mq_rate(BPSK_HALF_DB - 10 * math.log10(2), 0.5, 0.5, 0.5, receiver="soft")
    assert halved == pytest.approx(0.25, abs=1e-4)


def test_the_crossover_is_a_mean_over_points_and_not_levels():
    setup = MQSetup(alpha=-1, correlation=0.9, points=2, levels=5)
    assert setup.crossover(-10) == pytest.approx(1 - np.diag(setup.transition(-10)).mean())
    assert setup.crossover(-80) == pytest.approx(4 / 5)


@pytest.mark.parametrize("offset", [0.13, -0.4])
def test_the_hard_receiver_undoes_the_relays_offset(offset):
    assert MQSetup(alpha=-1, correlation=1, levels=4, offsets=[offset]).crossover(-5) == 0


def test_independent_relays_subtract_their_cells():
    setup = MQSetup(alpha=2, beta=-1, correlation=0, levels=4)
    point, rng = setup.at(0), np.random.default_rng(0)
    assert point.step == pytest.approx(3 * np.diff(point.amplitudes)[0])
    symbols, noise = rng.integers(4, size=100_000), rng.standard_normal((100_000, 2))
    cells = np.floor((point.amplitudes[symbols, None] * [2, -1] + noise + point.offsets) / point.step)
    decisions = (cells[:, 0] - cells[:, 1] - point.hard_shift) % 4
    assert_binomial((decisions != symbols).sum(), len(symbols), setup.crossover(0))


def test_the_soft_rate_under_an_offset_matches_sampling():
    setup = MQSetup(alpha=2, correlation=0.3, levels=3, points=2, step=1.5, offsets=[0.5], constellation=[0, 1],
                    receiver="soft")  # fmt: skip
    points, rng = np.array([0, math.sqrt(2)]), np.random.default_rng(0)  # of mean power 1
    assert setup.at(0).amplitudes == pytest.approx(points)
    sent, (z, other), sigma = rng.integers(2, size=40_000), rng.standard_normal((2, 40_000)), math.sqrt(1 - 0.3**2)
    y, cell = points[sent] + z, np.floor((2 * points[sent] + 0.3 * z + sigma * other + 0.5) / 1.5)
    noise = y - points[:, None]
    starts = 1.5 * (cell + 3 * np.arange(-3, 4)[:, None, None]) - (2 * points[:, None] + 0.3 * noise + 0.5)
    likelihood = stats.norm.pdf(noise) * (special.ndtr((starts + 1.5) / sigma) - special.ndtr(starts / sigma)).sum(0)
    assert_mean(np.log2(np.choose(sent, likelihood) / likelihood.mean(axis=0)), setup.rate(0))


def test_a_plain_quantizer_has_maxs_step_for_the_power_that_it_hears():
    setup = MQSetup(alpha=-2, correlation=0.5, levels=4, power=3, modulo=False, receiver="soft")
    assert setup.at(10).step == pytest.approx(0.9957 * math.sqrt(1 + 4 * 3 * 10), rel=1e-4)


def test_weak_streams_add_to_the_noise_through_the_gain():
    setup = LatticeSetup(prior=(0.5, 0.5), spacing=2, gain=-3, weak_power=0.2)
    snr = 9 * 0.1 / (1 + 9 * 0.2 * 0.1)
    assert theory.mutual_information(setup.transition(-10)) == pytest.approx(
        theory.binomial_rate(10 * np.log10(snr), 2)
    )


def test_one_bits_rate_is_the_mutual_information_under_any_prior():
    z_channel, prior = np.array([[1, 0], [0.5, 0.5]]), np.array([0.6, 0.4])
    assert theory.bitwise_rate(z_channel, theory.gray_labels(2), prior) == pytest.approx(math.log2(1.25))


def test_few_samples_do_not_inflate_the_information():
    rng = np.random.default_rng(0)
    bits, values = rng.integers(2, size=(2, 200, 1000))
    flipped = bits ^ (rng.random(bits.shape) < 0.110028)  # a BSC of half a bit
    llr = (2 * flipped - 1) * 2.0 ** (3 * values + rng.integers(3, size=bits.shape))
    estimates = list(map(sampled_information, bits, llr, strict=True))
    assert np.mean(estimates) == pytest.approx(0.5, abs=SIGMAS * stats.sem(estimates))


@pytest.mark.parametrize("crossing", [-9.9, -8.5, 0.0, 9.5])
def test_a_crossing_is_found_in_the_first_and_the_last_stride(crossing):
    def saturating(snr_db):
        return min(1 + (snr_db - crossing) / 50, 1.0)

    assert first_crossing(saturating, -10, 10, 3.0) == pytest.approx(crossing, abs=1e-3)


def test_headroom_asks_for_more_than_the_rate():
    best = theory.Designer(alpha=-1, correlation=0.99, receiver="hard").for_rate(0.4, headroom=0.25)
    assert best.rate == pytest.approx(0.5, abs=2e-3)
