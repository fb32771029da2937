"""The bounds for any number of terminals, against determinants and against the formulas for two."""

import itertools
import math

import numpy as np
import pytest
from scipy import special

from mqlink import theory
from mqlink.channels import Channel
from mqlink.simulation.limits.channel_rates import channel_rate
from mqlink.theory import ArrayBounds


def log_volume(matrix, places):
    return np.linalg.slogdet(matrix[np.ix_(places, places)])[1] / math.log(4)


def test_every_cut_is_that_of_the_determinants():
    rng = np.random.default_rng(0)
    gains, mixing = rng.normal(size=10).view(complex), rng.normal(size=(5, 4)).view(complex)
    covariance = mixing @ mixing.conj().T + 0.1 * np.eye(5)
    links = np.array([0.3, 1.0, 0.5, 0.1])
    bounds = ArrayBounds(gains, covariance, links)
    subsets = [list(subset) for size in range(5) for subset in itertools.combinations(range(1, 5), size)]

    def least_cut(power, blurs):
        noise = covariance + np.diag([0, *blurs])
        heard = noise + power * np.outer(gains, gains.conj())
        cuts = []
        for subset in subsets:
            inside, outside = [0, *subset], [relay - 1 for relay in range(1, 5) if relay not in subset]
            cut = log_volume(heard, inside) - log_volume(noise, inside) + links[outside].sum()
            if any(blurs):
                cut -= log_volume(noise, range(5)) - log_volume(noise, inside) - np.log2(blurs[outside]).sum() / 2
            cuts.append(cut)
        return min(cuts)

    for snr_db in (-15.0, -3.0, 10.0):
        power = 10 ** (snr_db / 10)
        assert bounds.cutset(snr_db) == pytest.approx(least_cut(power, np.zeros(4)))
        best_cf = max(least_cut(power, scale / (4**links - 1)) for scale in np.geomspace(1e-2, 1e3, 300))
        assert bounds.cf(snr_db) == pytest.approx(best_cf, abs=0.01)
        assert bounds.cf(snr_db) < bounds.cutset(snr_db) <= bounds.unquantized(snr_db) + 1e-12


@pytest.mark.parametrize("name", ["cutset", "cf", "unquantized"])
@pytest.mark.parametrize("beta", [None, 1.0])
def test_two_terminals_have_the_papers_formulas(name, beta):
    bounds = ArrayBounds([1, -1], [[1, 0.9], [0.9, 1]], [1.0] if beta is None else [1.0, 1.0])
    for snr_db in (-10.0, 5.0):
        expected = theory.rate(name, snr_db, alpha=-1, beta=beta, correlation=0.9)
        assert getattr(bounds, name)(snr_db) == pytest.approx(expected, abs=0.01 if name == "cf" else 1e-9)


def test_relays_that_are_alike_need_only_one_cut_of_each_size():
    arguments = (np.ones(6), 0.7 + 0.3 * np.eye(6), [0.1] * 6)
    every, few = ArrayBounds(*arguments), ArrayBounds(*arguments, exchangeable=True)
    for name, snr_db in itertools.product(("cutset", "cf"), (-5.0, 0.0)):
        assert getattr(few, name)(snr_db) == pytest.approx(getattr(every, name)(snr_db))


def test_two_antennas_under_rayleigh_fading_have_the_closed_forms_capacity():
    channel = Channel(direct=[1, 1], correlation=0, baseband="complex", fading="rayleigh")
    snr = 10**0.5
    expected = (1 + (1 - 1 / snr) * math.exp(1 / snr) * special.exp1(1 / snr)) / math.log(2)
    for name in ("unquantized", "cutset", "cf"):
        assert channel_rate(name, channel, 5.0) == pytest.approx(expected, abs=0.02)


def test_links_that_flip_bits_carry_their_capacity():
    channel = Channel(kind="diamond", gains=[1, 2, 3], correlation=0.5, link_error=0.11)
    assert channel_rate("cutset", channel, 40.0) == pytest.approx(3 * 0.5, abs=1e-3)
    assert np.isnan(channel_rate("mq", channel, 40.0))


def test_a_state_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="gains has 2 terminals"):
        ArrayBounds([1, 1], np.eye(3), [1])
