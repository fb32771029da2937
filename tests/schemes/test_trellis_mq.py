"""The trellis quantizer against brute force and published gains, and its link against its theory."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mqlink import codes, schemes, theory
from mqlink.kernels.trellis.quantizer import quantize, rebuild
from mqlink.theory.induced.trellis import TRELLISES, TrellisSetup
from mqlink.theory.information import sampled_information
from tests.support import SIGMAS, assert_calibrated, count, diamond, relay


def distortion(position, sequence, period):
    return np.sum(((position - sequence + period / 2) % period - period / 2) ** 2, axis=-1)


@given(st.sampled_from(list(TRELLISES)), st.integers(1, 11), st.sampled_from([2, 4, 6]), st.integers(0, 99))
def test_the_search_equals_brute_force(states, length, levels, seed):
    checks, position = TRELLISES[states][:2], np.random.default_rng(seed).normal(0, 30, (17, length))
    every = rebuild(np.array([*itertools.product([0, 1], repeat=length)]), checks)
    best = distortion(position[:, None], every, 4).min(axis=1)
    sent = quantize(position, checks, levels)
    assert 0 <= sent.min() <= sent.max() < levels
    np.testing.assert_allclose(distortion(position, rebuild(sent, checks), 2 * levels), best, atol=1e-5)


@pytest.mark.parametrize(("states", "gain_db"), [(4, 1.0), (8, 1.09), (16, 1.15), (32, 1.21), (64, 1.25), (256, 1.34)])
def test_sequences_meet_the_parity_checks_and_gain_what_ungerboecks_codes_do(states, gain_db):
    checks, position = TRELLISES[states][:2], np.random.default_rng(1).uniform(-64, 64, (16, 30_000))
    sequence = rebuild(quantize(position, checks, 4), checks)
    taps = [[check >> power & 1 for power in range(9)] for check in checks]
    parity = np.convolve(sequence[0] & 1, taps[0]) + np.convolve(sequence[0] >> 1 & 1, taps[1])
    assert not (parity[:30_000] % 2).any()
    assert 10 * np.log10(30_000 / 3 / distortion(position, sequence, 8).mean()) == pytest.approx(gain_db, abs=0.03)


@pytest.mark.parametrize(
    ("make", "snr_db", "points", "levels", "states", "published"),
    [
        (relay, -17.5, 2, 2, 8, 0.496),
        (relay, -18.5, 4, 4, 64, 0.507),
        (diamond, -16.7, 4, 6, 64, 0.510),
        (lambda **keys: diamond(beta=1, correlation=-0.99, **keys), -16.7, 4, 6, 8, 0.505),
    ],
)
def test_the_llrs_carry_the_rate_of_the_theory_and_of_a_prototype(make, snr_db, points, levels, states, published):
    duty = 1 / np.log2(levels)
    link = make(scheme=schemes.TrellisMQ(states=states, points=points, levels=levels, duty=duty, step="auto"))
    (setup,), found = link.blueprint.plan.streams["mq"].setups, link.sampler.signals(300, snr_db, [2])
    rates = link.rate * (1 - np.logaddexp(0, found["llr"] * (1 - 2 * found["codeword"])).mean(axis=1) / np.log(2))
    assert duty * setup.rate(snr_db, bitwise=True) == pytest.approx(published, abs=0.004)
    assert rates.mean() == pytest.approx(published, abs=0.004 + SIGMAS * rates.std() / np.sqrt(300))
    assert_calibrated(found["llr"][:40, :500], found["codeword"][:40, :500])


def test_its_rate_lies_between_scalar_mq_and_the_bound_but_not_at_perfect_correlation():
    def rates(correlation):
        return [
            theory.rate(name, -17.5, alpha=-1, correlation=correlation) for name in ("mq_soft", "mq_trellis", "cutset")
        ]

    assert sorted(rates(0.99)) == rates(0.99)
    assert rates(0.99)[1] == pytest.approx(0.507, abs=0.004)
    assert rates(1)[1] < rates(1)[0]
    assert rates(-1)[1] == pytest.approx(rates(-1)[2], rel=1e-3)  # no leverage, so only the direct path
    assert theory.rate("mq_trellis", -10, alpha=1, beta=1, correlation=1) == pytest.approx(0, abs=1e-9)
    assert np.isnan(theory.rate("mq_trellis", 0, alpha=1, beta=-1, correlation=0))  # its model fails there


@pytest.mark.parametrize("link_rate", [2, 5.4])
def test_it_fills_any_link_with_even_levels_and_runs_on_complex_baseband(link_rate):
    shared = {"scheme": schemes.TrellisMQ(step="auto"), "code": codes.LDPC5G(64, 129)}
    real, both = relay(link_rate=link_rate / 2, **shared), relay(link_rate=link_rate, baseband="complex", **shared)
    assert count(both, 50, -15) == count(real, 50, -15)
    assert count(both, 50, 0).block_errors == 0 < count(both, 50, -20).block_errors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": 2}, "4 to 256"),
        ({"levels": 3, "duty": 0.5}, "even number. Use 2 or 4"),
        ({"offsets": [1]}, "offsets"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        relay(scheme=schemes.TrellisMQ(**options))


def test_nan_and_odd_levels_are_refused():
    with pytest.raises(ValueError, match="received nan"):
        quantize(np.array([[0, np.nan]]), (5, 2), 2)
    with pytest.raises(ValueError, match="even"):
        TrellisSetup(alpha=-1, correlation=0.9, levels=3)


@pytest.mark.parametrize(
    ("alpha", "snr_db", "has_formula"),
    [(100, -45, True), (100, -10, False), (100, 6, True), (10, -6, False), (3, -10, True), (-1, 3, True)],
)
def test_the_formula_gives_the_information_in_the_llrs_or_nothing(alpha, snr_db, has_formula):
    link = relay(alpha=alpha, scheme=schemes.TrellisMQ(step="auto"))
    found = link.sampler.signals(100, snr_db, [2])
    sampled = sampled_information(found["codeword"], found["llr"])
    formula = theory.rate("mq_trellis", snr_db, alpha=alpha, correlation=0.99)
    sampling_error = SIGMAS * 0.8 / np.sqrt(found["llr"].size)  # a bit's information has a deviation below 0.8
    assert np.isfinite(formula) == has_formula
    if has_formula:
        assert formula == pytest.approx(sampled, abs=0.03 + sampling_error)
