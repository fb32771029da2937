"""Pilots on a TDL, against an LMMSE estimate from the whole covariance matrix, and in links."""

import cmath
import tracemalloc

import numpy as np
import pytest
from scipy import special

import mqlink
from mqlink import codes, schemes
from mqlink.channels import TDL, Channel
from mqlink.channels.comb import pilot_mask
from mqlink.channels.frame import GainPrior
from mqlink.channels.propagation import Propagation
from mqlink.channels.tdl import profile
from mqlink.config.overrides import merged
from tests.support import assert_mean

OFDM = {"baseband": "complex", "fading": "tdl"}
SMALL_GRID = {"subcarriers": 10, "delay_spread": 1e-6, "doppler": 1500}


def fade_covariance(tdl, symbols):
    """From the delay profile and Jakes's J0, `[uses, uses]`."""
    delays, powers, sight = profile(tdl.model)
    symbol, carrier = np.divmod(np.arange(symbols * tdl.subcarriers), tdl.subcarriers)
    angles = 2 * np.pi * tdl.doppler / tdl.subcarrier_spacing * np.subtract.outer(symbol, symbol)
    hertz = tdl.subcarrier_spacing * np.subtract.outer(carrier, carrier)
    by_tap = np.exp(-2j * np.pi * hertz[..., None] * delays * tdl.delay_spread)
    return special.j0(angles) * (by_tap @ powers) + sight * np.exp(1j * angles / np.sqrt(2)) * by_tap[..., 0]


def transmit(channel, blocks, uses, powers, terminals=None):
    """Complex x of those powers, the reception, and each terminal's true gains."""
    path = Propagation(channel, terminals or range(len(channel.path_gains())))
    signal = np.resize(np.asarray(powers, float), (blocks, 1))
    x = np.sqrt(signal) * np.random.default_rng(0).choice([-1.0, 1.0], (blocks, 2 * uses))
    reception = path.transmit(np.array([1, 0]), x, signal)
    return x.view(complex), reception, [gain * fade for gain, fade in zip(path.gains, reception.fades, strict=True)]


@pytest.mark.parametrize(("subcarriers", "pilots"), [(72, 12), (72, 1), (10, 3), (7, 6), (2, 1)])
def test_every_symbol_has_an_even_comb(subcarriers, pilots):
    mask = pilot_mask(subcarriers, pilots, 4)
    assert mask.sum(axis=1).tolist() == [pilots] * 4
    for row in mask:
        places = np.flatnonzero(row)
        assert np.ptp(np.diff(places, append=places[0] + subcarriers)) <= 1
    if 2 * pilots <= subcarriers:
        assert not (mask[1:] & mask[:-1]).any()


@pytest.mark.parametrize("model", "ABCDE")
@pytest.mark.parametrize("interferer_fades", [False, True])
def test_the_estimate_and_its_error_are_those_of_a_brute_force_lmmse(model, interferer_fades):
    noise_keys = {"inr_db": 13, "interferer_fades": True} if interferer_fades else {"correlation": cmath.rect(0.95, 2)}
    channel = Channel(**OFDM, **noise_keys, alpha=1, pilots=3, tdl=SMALL_GRID | {"model": model})
    frame = channel.fading_law.frame(33)
    size = frame.fade_count
    pilots = frame.fade_of_use[33:]
    signal = np.array([[0.05], [30.0]])
    variances = (0.5, 3.0)
    rng = np.random.default_rng(1)
    samples = rng.normal(size=(2, 2, 2 * len(pilots))).view(complex)  # the estimate is linear, so any will do
    interferer = rng.normal(size=(2, 2, 2 * size)).view(complex)
    if not interferer_fades:  # a fixed correlation is an interferer that reaches the second terminal with its phase
        interferer[0] = 1
        interferer[1] = channel.correlation / abs(channel.correlation)
    (measured,) = Propagation(channel, (0, 1)).knowledge(
        [frame.least_squares(ratios) for ratios in samples], [1, 1], list(interferer) if interferer_fades else []
    )
    state = frame.estimate(measured, GainPrior((0, 0), variances), signal)

    # The unknowns are both terminals' gains at every use, the first terminal's and then the second's.
    prior = np.kron(np.diag(variances), fade_covariance(channel.tdl, 5))
    seen = np.concatenate([pilots, size + pilots])
    share = abs(channel.correlation)
    for block, power in enumerate(signal[:, 0]):
        reach = interferer[:, block].ravel()
        same_use = np.tile(np.eye(size), (2, 2))
        noise = share * np.outer(reach, reach.conj()) * same_use + (1 - share) * np.eye(2 * size)
        weights = prior[:, seen] @ np.linalg.inv((prior + noise / power)[np.ix_(seen, seen)])
        first, second = np.split(weights @ samples[:, block].ravel(), 2)
        total = noise + power * (prior - weights @ prior[seen])
        first_power, second_power = np.split(np.diag(total), 2)
        shared = np.diag(total, -size) / first_power
        residual = second_power - np.abs(shared) ** 2 * first_power
        expected = [first, second - shared * first, shared, first_power, residual]
        tolerance = 2e-3 if interferer_fades else 1e-8  # under a fading interferer, modes far below the noise are left
        np.testing.assert_allclose([field[block] for field in state], expected, atol=tolerance)


@pytest.mark.parametrize(
    ("keys", "uses", "terminals"),
    [
        ({"alpha": [2j, -1], "correlation": cmath.rect(0.99, 2)}, 30, None),
        ({"kind": "diamond", "alpha": 0.5, "beta": -2j, "correlation": -1}, 30, None),
        ({"alpha": 2, "correlation": 0.9}, 3, [1]),
        ({"alpha": 2, "inr_db": 30, "interferer_fades": True}, 20, None),
        ({"alpha": 2, "inr_db": 30, "interferer_fades": True}, 20, [1]),
        ({"alpha": -1, "correlation": 0.99, "tdl": SMALL_GRID | {"model": "D", "doppler": 3000}}, 7 * 95, None),
    ],
)
def test_the_estimates_leave_white_noises_of_the_known_powers_at_each_blocks_snr(keys, uses, terminals):
    channel = Channel(**{**OFDM, "pilots": 3, "tdl": SMALL_GRID, **keys})
    x, reception, _ = transmit(channel, 1200, uses, [0.1, 100], terminals)
    y, *relayed = (observation.view(complex) for observation in reception.observations)
    noises = [(y - reception.pairs[0].gain * x) / np.sqrt(reception.pairs[0].power)]
    for observation, pair in zip(relayed, reception.pairs, strict=False):
        noises.append((observation - pair.shared * y - pair.leverage * x) / np.sqrt(pair.residual))
        first = (y - pair.gain * x) / np.sqrt(pair.power)
        assert_mean((noises[-1] * first.conj()).real.mean(axis=1), 0)
    for noise in noises:
        for blocks in (noise[0::2], noise[1::2]):
            assert_mean(np.mean(np.abs(blocks) ** 2, axis=1), 2)
            assert_mean(np.abs(blocks[:, -1]) ** 2, 2)


def test_windows_lose_little_against_all_the_pilots_of_a_long_block():
    tdl = TDL(subcarriers=4, delay_spread=1e-6, doppler=3000)
    channel = Channel(**OFDM, alpha=1, correlation=0, pilots=1, tdl=tdl)
    _, reception, _ = transmit(channel, 1, 3 * 131, [1.0], [0])
    is_pilot = pilot_mask(4, 1, 131).ravel()
    prior = fade_covariance(tdl, 131)
    weights = prior[:, is_pilot] @ np.linalg.inv(prior[np.ix_(is_pilot, is_pilot)] + np.eye(131))
    least_error = np.diag(prior - weights @ prior[is_pilot]).real[~is_pilot]
    ratio = (reception.pairs[0].power[0] - 1) / least_error
    assert 1 - 1e-9 < ratio.min() <= ratio.max() < 1.1


@pytest.mark.parametrize("doppler", [0, 300])
def test_at_full_correlation_the_leverage_is_known_though_the_gains_are_not(doppler):
    channel = Channel(**OFDM, alpha=-1, correlation=1j, pilots=12, pilot_bits="unquantized", tdl={"doppler": doppler})
    _, reception, (direct, relayed) = transmit(channel, 20, 600, [1e-3])
    (pair,) = reception.pairs
    assert np.abs(pair.leverage - (relayed - 1j * direct)).max() < 1e-4
    assert np.abs(pair.gain - direct).mean() > 0.1


@pytest.mark.parametrize(
    ("table", "pilots", "interferer_fades"),
    [({"subcarriers": 12, "doppler": 3000}, 2, False), ({"subcarriers": 600}, 100, True)],
)
def test_a_long_block_needs_memory_in_proportion_to_its_uses(table, pilots, interferer_fades):
    channel = Channel(**OFDM, alpha=1, inr_db=20, pilots=pilots, tdl=table, interferer_fades=interferer_fades)
    transmit(channel, 1, 1, [1.0])  # what Sionna and Numba load does not count
    tracemalloc.start()
    try:
        transmit(channel, 1, 40_000, [1.0])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 250e6  # the pilots' own covariance matrix would take 1 GB


def test_pilots_cost_uses_and_energy():
    keys = {**OFDM, "alpha": -1, "correlation": 0.9, "pilots": 3, "pilot_bits": "unquantized", "tdl": SMALL_GRID}
    _, reception, _ = transmit(Channel(**keys), 2, 32, [0.5])
    assert reception.energy == pytest.approx(2 * (32 + 5 * 3) * 2 * 0.5)
    assert mqlink.RelayLink(**keys, link_rate=2, code=codes.Uncoded(64)).rate == 64 / (32 + 5 * 3)


@pytest.mark.parametrize(
    ("make", "keys", "scheme"),
    [
        (mqlink.RelayLink, {}, schemes.MQ(receiver="hard")),
        (mqlink.RelayLink, {}, schemes.MQ(receiver="soft")),
        (mqlink.RelayLink, {"alpha": [-1, 2j], "link_rate": 1}, schemes.MQ(receiver="soft")),
        (mqlink.RelayLink, {"interferer_fades": True}, schemes.MQ(receiver="soft")),
        (mqlink.RelayLink, {}, schemes.Direct()),
        (mqlink.DiamondLink, {"beta": 1j}, schemes.MQ()),
    ],
)
def test_a_links_llrs_are_calibrated(make, keys, scheme):
    keys = {**OFDM, "alpha": -1, "inr_db": 20, "link_rate": 2, "pilots": 2, "tdl": SMALL_GRID, **keys}
    link = make(**keys, scheme=scheme, code=codes.Uncoded(64))
    signals = link.sampler.signals(3000, -3.0, [5])
    llr = np.asarray(signals["llr"])
    wrong = (llr > 0) != np.asarray(signals["codeword"])
    assert 0.02 < wrong.mean() < 0.45
    assert_mean((wrong - special.expit(-np.abs(llr))).mean(axis=1), 0)


def test_mq_has_no_errors_at_full_correlation():
    keys = OFDM | {"pilots": 12, "pilot_bits": "unquantized"}
    link = mqlink.RelayLink(**keys, alpha=-1, correlation=1, link_rate=2, code=codes.Uncoded(480))
    signals = link.sampler.signals(100, -20.0, [5])
    np.testing.assert_array_equal(signals["decoded"], signals["bits"])


def test_another_fading_law_keeps_the_keys_that_it_knows():
    base = {"fading": "rician", "k_factor_db": 3, "coherence": 8, "pilots": 2, "interferer_fades": True}
    assert merged(base, {"fading": "TDL"}, "channel") == {"fading": "TDL", "pilots": 2, "interferer_fades": True}
    assert merged(base, {"fading": "none"}, "channel") == {"fading": "none"}
