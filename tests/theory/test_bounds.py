import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from mqlink import theory
from mqlink.theory import psi
from mqlink.theory.bounds import antisymmetric, diamond, relay

snrs = st.floats(-60, 60)
gains = st.floats(-4, 4).map(lambda gain: round(gain, 3))
correlations = st.one_of(st.floats(-1, 1), st.sampled_from([1.0, -1.0, 0.0, 1 - 1e-9]))
links = st.floats(0.05, 2.5)
ACHIEVABLE = [name for name in theory.RATES if name not in ("cutset", "crossover")]


@given(snrs, gains, st.none() | gains, correlations, links)
def test_no_rate_exceeds_the_cutset_bound(snr_db, alpha, beta, correlation, link):
    channel = {"alpha": alpha, "beta": beta, "correlation": correlation, "link_rate": link}
    rates = {name: theory.rate(name, snr_db, **channel) for name in ACHIEVABLE}
    assert np.isfinite([rates[name] for name in ("cf", "cf_burst", "df", "mq", "mq_soft")]).all()
    assert np.nanmax(list(rates.values())) <= theory.rate("cutset", snr_db, **channel) + 1e-7
    assert rates["cf_burst"] >= rates["cf"] - 1e-9
    ladder = [rates[name] for name in ("mq", "mq_sign", "mq_soft") if not np.isnan(rates[name])]
    assert (np.diff(ladder) >= -1e-7).all()


@settings(max_examples=25)
@given(snrs, gains, gains, correlations, links, links)
def test_swapping_the_relays_changes_nothing(snr_db, alpha, beta, correlation, first, second):
    for name in ("cutset", "cf", "df", "mq", "mq_soft", "mq_df", "capacity"):
        one, other = (
            theory.rate(name, snr_db, alpha=a, beta=b, correlation=correlation, link_rate=r1, link_rate_2=r2)
            for a, b, r1, r2 in ((alpha, beta, first, second), (beta, alpha, second, first))
        )
        assert one == pytest.approx(other, abs=1e-6, nan_ok=True), name


@settings(max_examples=200)
@given(st.floats(-30, 40), gains, gains, links, links)
def test_mq_df_beats_its_parts_and_meets_theorem_4(snr_db, alpha, beta, first, second):
    channel = (snr_db, alpha, beta, first, second)
    both = diamond.mq_df(*channel).rate
    assert both >= max(diamond.mq(*channel), diamond.df(*channel).rate) - 1e-8
    if not np.isnan(known := diamond.capacity(*channel)):
        assert (both, diamond.cutset(snr_db, alpha, beta, 1, first, second)) == pytest.approx((known, known), abs=1e-7)


def test_theorem_4_has_its_stated_edges():
    high, low = 10 * np.log10([3 / 0.25 + 4 * 15 / 4, 3 / 4])
    known = diamond.capacity([low - 0.01, low + 0.01, high - 0.01, high + 0.01], 2, 0.5, 2, 1)
    assert np.isnan(known).tolist() == [False, True, True, False]


@given(st.floats(-40, 40), links)
def test_the_optimisers_equal_the_closed_forms(snr_db, link):
    channel, perfect = (snr_db, 1, -1, link, link), (snr_db, 1, -1, 1, link, link)
    pairs = {
        antisymmetric.cutset: diamond.cutset(*perfect),
        antisymmetric.df: diamond.df(*channel).rate,
        antisymmetric.mq_df: diamond.mq_df(*channel).rate,
        antisymmetric.best_rho: diamond.mq_df(*channel).rho,
        antisymmetric.cf: diamond.cf(*perfect).rate,
        antisymmetric.mq_cf: diamond.mq_cf(*channel).rate,  # the paper's proposition on MQ-CF
        antisymmetric.independent_cf: diamond.cf(snr_db, 1, -1, 0, link, link).rate,
    }
    for closed_form, general in pairs.items():
        assert closed_form(snr_db, link) == pytest.approx(general, abs=1e-6), closed_form.__name__


@given(st.floats(-30, 30), links)
def test_the_proposition_on_cf(snr_db, link):
    cf = diamond.cf([snr_db, 0], 1, -1, 1, link, link).rate
    assert cf[0] < antisymmetric.mq_df(snr_db, link)
    assert cf[1] == pytest.approx(link, abs=1e-7)
    assert abs(snr_db) < 0.01 or (cf[0] > link) == (snr_db > 0)


@given(st.floats(-20, 20), gains, gains, correlations, links, links)
def test_optimisers_attain_the_rate_and_no_grid_point_beats_it(snr_db, alpha, beta, shared, first, second):
    power = 10 ** (snr_db / 10)

    def cf(n1, n2):
        noise, one, two = n1 * n2 + n1 + n2 + (1 - shared**2), alpha**2 * power + 1 + n1, beta**2 * power + 1 + n2
        terms = [one * two - (alpha * beta * power + shared) ** 2, 4**first * n1 * two, 4**second * n2 * one]
        return np.log2(np.min([*terms, 4 ** (first + second) * n1 * n2], axis=0) / noise) / 2

    best, grid = diamond.cf(snr_db, alpha, beta, shared, first, second), np.geomspace(1e-4, 1e5, 250)
    assert cf(best.n1, best.n2) == pytest.approx(best.rate, abs=1e-6)
    assert cf(*np.meshgrid(grid, grid)).max() <= best.rate + 1e-6

    strong, weak = sorted((alpha**2 * power, beta**2 * power), reverse=True)

    def mq_df(gamma, rho):
        common = psi((1 - gamma) * weak / (gamma * weak + 1))
        return np.min([first + second - rho, first + common, psi(gamma * strong) + common + rho], axis=0)

    best = diamond.mq_df(snr_db, np.sqrt(strong / power) + 1e-12, -np.sqrt(weak / power), first, second)
    assert mq_df(best.gamma, best.rho) == pytest.approx(best.rate, abs=1e-7)
    assert (
        mq_df(*np.meshgrid(np.linspace(0, 1, 200), np.linspace(0, min(first, second), 200))).max() <= best.rate + 1e-7
    )


@given(st.floats(-20, 20), gains, links)
def test_relay_df_is_the_best_power_split(snr_db, alpha, link):
    power, gamma = 10 ** (snr_db / 10), np.linspace(0, 1, 200_001)
    relayed = psi(alpha**2 * gamma * power / (alpha**2 * (1 - gamma) * power + 1))
    searched = (psi((1 - gamma) * power) + np.minimum(relayed, link)).max()
    assert relay.df(snr_db, alpha, link) == pytest.approx(searched, abs=5e-4)


def test_burst_cf_is_the_best_duty():
    duty = np.geomspace(1e-2, 1, 400)
    burst = (-20 - 10 * np.log10(duty), 1, -1, 0.99, 1 / duty, 1 / duty)
    assert diamond.cf_burst(-20, 1, -1, 0.99, 1, 1) == pytest.approx((duty * diamond.cf(*burst).rate).max(), abs=1e-4)
    searched = (duty * relay.cf(burst[0], -1, 0.99, 1 / duty)).max()
    assert relay.cf_burst(-20, -1, 0.99, 1) == pytest.approx(searched, abs=1e-4)


def test_capacities_at_perfect_correlation():
    assert relay.multi_relay_capacity(0, [-1, 1, 3], [1, 5, 2]) == pytest.approx(3.5)  # α = 1 adds nothing
    assert relay.capacity(0, [1, 0], 2) == pytest.approx([0.5, 2.5])
    assert diamond.capacity([0, 60], 1, 1, 1, 2) == pytest.approx([0.5, 3])


def test_bpsk_is_the_information_in_two_signs():
    flip = special.ndtr(-(10 ** (3 / 20)))
    one = np.array([1 - flip, flip])
    transition = np.array([np.kron(one, one), np.kron(one[::-1], one[::-1])])
    assert antisymmetric.bpsk(3) == pytest.approx(theory.mutual_information(transition))
    snr_db = np.linspace(-15, 15, 61)
    assert (antisymmetric.bpsk(snr_db) < antisymmetric.independent_cf(snr_db, 1)).all()


def test_the_binomial_constellation_approaches_capacity():
    assert theory.binomial_rate(0.187, 2) == pytest.approx(0.5, abs=1e-4)  # BPSK's limit at rate 1/2
    gaps = [psi(10) - theory.binomial_rate(10, points) for points in (2, 4, 8, 16, 64)]
    assert (np.diff(gaps) < 0).all()
    assert 0 < gaps[-1] < 1e-4


def test_normal_approximation_of_a_bsc():
    flip, uses, k = 0.11, 1000, 420
    bsc = np.array([[1 - flip, flip], [flip, 1 - flip]])
    variance = flip * (1 - flip) * np.log2((1 - flip) / flip) ** 2
    assert theory.dispersion(bsc) == pytest.approx(variance)
    expected = special.ndtr((k - uses * 0.500084 - np.log2(uses) / 2) / np.sqrt(uses * variance))
    assert theory.normal_approximation(k, uses, theory.mutual_information(bsc), variance) == pytest.approx(
        expected, 1e-3
    )
