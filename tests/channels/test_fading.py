"""Fades, complex noises and pilots, against their laws."""

import cmath
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from mqlink import layers
from mqlink.channels import TDL, Channel
from mqlink.channels.propagation import Propagation
from mqlink.channels.sinusoids import Sinusoids
from mqlink.options.values import to_scalar, written
from tests.support import FALSE_ALARM, assert_mean, python

COMPLEX = {"baseband": "complex", "alpha": 0.6 + 0.8j, "correlation": cmath.rect(0.9, 2)}


def assert_complex_mean(samples, expected):
    assert_mean(samples.real.ravel(), np.real(expected))
    assert_mean(samples.imag.ravel(), np.imag(expected))


def propagate(blocks, uses, power=1.0, **keys):
    """Complex x, observations, knowledge, true gains and the energy."""
    path = Propagation(channel := Channel(**keys), (0, 1))
    x = np.sqrt(power) * np.random.default_rng(0).choice([-1.0, 1.0], (blocks, uses * channel.dimensions))
    observations, (pair,), fades, energy = path.run(np.array([1, 0]), x, np.full((blocks, 1), power))
    x, *observations = (a.view(complex) if channel.dimensions == 2 else a for a in (x, *observations))
    return x, observations, pair, [gain * fade for gain, fade in zip(path.gains, fades, strict=True)], energy


@pytest.mark.parametrize("baseband", ["real", "complex"])
@pytest.mark.parametrize("k", [0, 4])
def test_fades_are_rayleigh_or_rician_with_mean_power_one(baseband, k):
    law = {"fading": "rician", "k_factor_db": 10 * np.log10(k)} if k else {"fading": "rayleigh"}
    channel = Channel(alpha=1, correlation=0, baseband=baseband, **law)
    fades = channel.draw_fades([1], 7, 3001).ravel()
    assert (
        stats.kstest(np.abs(fades), stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1))).cdf).pvalue > FALSE_ALARM
    )
    assert_mean(fades.real, channel.mean_fade)
    assert (baseband == "real") == (not fades.imag.any())


@pytest.mark.parametrize(("coherence", "runs"), [(1, [1] * 10), (4, [4, 4, 2]), (50, [10]), ("block", [10])])
def test_a_fade_lasts_its_coherence_and_terminals_fade_apart(coherence, runs):
    _, _, pair, (direct, relayed), _ = propagate(4000, 10, **COMPLEX, fading="rayleigh", coherence=coherence)
    assert np.diff([0, *np.flatnonzero(np.diff(direct[0])) + 1, 10]).tolist() == runs
    assert_complex_mean(direct[:, 0] * relayed[:, 0].conj(), 0)
    np.testing.assert_allclose([pair.gain, pair.leverage], [direct, relayed - COMPLEX["correlation"] * direct])


@pytest.mark.parametrize(
    "keys",
    [
        COMPLEX,
        {**COMPLEX, "noise": "laplace", "fading": "rician", "k_factor_db": 3},
        {**COMPLEX, "fading": "rayleigh", "coherence": 5, "pilots": 2},
        {**COMPLEX, "kind": "diamond", "beta": -2j, "fading": "rician", "k_factor_db": 0, "coherence": 2, "pilots": 1},
        {"alpha": -2, "correlation": -0.8, "fading": "rayleigh", "coherence": "block", "pilots": 3},
        {**COMPLEX, "correlation": None, "inr_db": 10, "fading": "tdl", "interferer_fades": True},
        {"alpha": 1, "inr_db": 10, "fading": "rayleigh", "interferer_fades": True, "coherence": 3, "pilots": 1},
    ],
)
def test_what_the_receiver_knows_leaves_white_noises_of_the_known_powers(keys):
    x, (y, relayed), pair, *_ = propagate(20_000, 7, 0.5, **keys)
    first = ((y - pair.gain * x) / np.sqrt(pair.power))[:, -1]
    second = ((relayed - pair.shared * y - pair.leverage * x) / np.sqrt(pair.residual))[:, -1]
    for noise in (first, second):
        assert_mean(np.abs(noise) ** 2, 1 + np.iscomplexobj(y))
        assert_mean((noise * np.conj(x * pair.leverage)[:, -1]).real, 0)
    assert_mean((first * second.conj()).real, 0)


def test_pilots_cost_energy_and_estimate_the_leverage_where_the_noise_is_small():
    keys = COMPLEX | {"correlation": 1j, "fading": "rayleigh", "coherence": 8, "pilots": 2}
    _, _, pair, (direct, relayed), energy = propagate(3, 13, 0.01, **keys, pilot_bits="unquantized")
    assert energy == pytest.approx(3 * (13 + 3 * 2) * 2 * 0.01)
    np.testing.assert_allclose(pair.leverage, relayed - 1j * direct)
    assert np.abs(pair.gain - direct).mean() > 0.1


@pytest.mark.parametrize("model", "ABCDE")
def test_a_tdl_has_the_correlations_of_its_delays_and_doppler(model):
    from sionna.phy.channel.tr38901 import TDL as Reference

    taps = Reference(model, 700e-9, 3.5e9)
    delays, powers = np.asarray(taps.delays), np.real(taps.mean_powers)
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(700e-9, rel=0.01)
    grid = TDL(model=model.lower(), delay_spread=700e-9, doppler=900, subcarriers=12).draw([3], 4000, 12 * 40)
    grid, sight = grid.reshape(-1, 40, 12), np.real(taps.mean_power_los) if taps.los else 0
    for gap in (1, 4, 11):
        assert_complex_mean(grid[:, 0, gap] * grid[:, 0, 0].conj(), powers @ np.exp(-2j * np.pi * delays * gap * 30e3))
    for gap in (2, 13, 39):
        angle = 2 * np.pi * 900 * gap / 30e3
        expected = (1 - sight) * special.j0(angle) + sight * np.exp(1j * angle / np.sqrt(2))
        assert_complex_mean(grid[:, gap, 3] * grid[:, 0, 3].conj(), expected)


@pytest.mark.parametrize("spacing", [15e3, 120e3])
def test_every_key_of_a_channels_tdl_shapes_its_fades(spacing):
    from sionna.phy.channel.tr38901 import TDL as Reference

    table = {"model": "C", "delay_spread": 400e-9, "doppler": 1200, "subcarriers": 20, "subcarrier_spacing": spacing}
    grid = Channel(**COMPLEX, fading="tdl", tdl=table).draw_fades([3], 10_000, 20 * 5).reshape(-1, 5, 20)
    taps = Reference("C", 400e-9, 3.5e9)
    across_subcarriers = np.real(taps.mean_powers) @ np.exp(-2j * np.pi * np.asarray(taps.delays) * 15 * spacing)
    assert_complex_mean(grid[:, 0, 15] * grid[:, 0, 0].conj(), across_subcarriers)
    assert_complex_mean(grid[:, 4, 0] * grid[:, 0, 0].conj(), special.j0(2 * np.pi * 1200 * 4 / spacing))


@pytest.mark.parametrize("length", [100, 5000, 5001])
def test_sinusoids_add_up_as_their_formula_says(length):
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(-0.5, 0.5, 80)
    weights = rng.normal(size=(2, 80, 6)).view(complex)
    expected = np.exp(2j * np.pi * np.outer(np.arange(length), frequencies)) @ weights
    np.testing.assert_allclose(Sinusoids(frequencies, length).weighted_sum(weights), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("table", "blocks", "uses"),
    [
        ({"subcarriers": 1, "doppler": 3000}, 8, 2**13),
        ({"subcarriers": 12, "doppler": 3000, "model": "D"}, 4, 100_000),
        ({"subcarriers": 4096, "doppler": 10}, 200, 4096),
    ],
)
def test_a_tdl_needs_memory_in_proportion_to_its_fades(table, blocks, uses):
    tdl = TDL(**table)
    tdl.draw([1], 1, 1)  # what Sionna and Numba load does not count
    tracemalloc.start()
    try:
        fades = tdl.draw([1], blocks, uses)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 24e6 + 2 * fades.nbytes


def test_a_long_block_has_jakes_correlation_from_end_to_end():
    fades = TDL(subcarriers=1, doppler=3000).draw([2], 100, 4000)
    for gap in (1, 6, *range(0, 4000, 97)):
        by_block = np.mean(fades[:, gap:] * fades[:, : 4000 - gap].conj(), axis=1)
        assert_complex_mean(by_block, special.j0(2 * np.pi * 0.1 * gap))


def test_a_tdl_says_what_to_install_under_another_line_of_sionna():
    program = """
from importlib import metadata
from mqlink.channels import TDL
installed = metadata.version
metadata.version = lambda name: "2.0.0" if name.startswith("sionna") else installed(name)
TDL().draw([1], 1, 1)
"""
    assert "Sionna 2.0.0, which runs on PyTorch, is installed. Run: pip" in python(program).stderr


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"subcarrier_spacing": 30}, "subcarrier_spacing = 30: the unit is Hz.*For 30 kHz, give 30e3"),
        ({"subcarrier_spacing": 960, "doppler": 200}, "subcarrier_spacing = 960: the unit is Hz"),
        ({"delay_spread": 300}, "delay_spread = 300: the unit is seconds"),
        ({"delay_spread": 100e-6}, "delay_spread = 0.0001: the unit is seconds.*at most 3.33333e-06"),
        ({"delay_spread": 1e-6, "subcarrier_spacing": 120e3}, "at most 8.33333e-07.*120000 Hz"),
        ({"doppler": 1600, "subcarrier_spacing": 15e3}, "doppler = 1600: the unit is Hz.*at most 1500"),
    ],
)
def test_a_tdl_outside_the_model_is_refused_with_its_unit(table, message):
    with pytest.raises(ValueError, match=f"tdl.*{message}"):
        Channel(**COMPLEX, fading="tdl", tdl=table)


@pytest.mark.parametrize(("spacing", "delay_spread"), [(1250, 1e-6), (15e3, 6.66667e-06), (960e3, 100e-9)])
def test_a_tdl_at_the_edge_of_the_model_is_accepted(spacing, delay_spread):
    tdl = TDL(subcarrier_spacing=spacing, delay_spread=delay_spread, doppler=spacing / 10)
    assert_mean(np.abs(tdl.draw([1], 2000, 1)) ** 2, 1)


@pytest.mark.parametrize("interferer_fades", [False, True])
def test_an_interferer_that_fades_spreads_the_noise_power_between_fades(interferer_fades):
    keys = {"baseband": "complex", "alpha": 1, "inr_db": 10, "fading": "rayleigh", "coherence": "block"}
    _, (noise, _), *_ = propagate(4000, 2, 1e-30, **keys, interferer_fades=interferer_fades)
    powers = np.abs(noise) ** 2 / 2
    # The interferer has 10/11 of the power, and the power of a Rayleigh fade has variance 1.
    assert_mean(powers[:, 0] * powers[:, 1], 1 + interferer_fades * (10 / 11) ** 2)


def test_a_receiver_with_wrong_beliefs_knows_the_fades_times_the_gains_that_it_assumes():
    truth = COMPLEX | {"kind": "diamond", "beta": 2j, "fading": "rayleigh"}
    *_, pair, (first, second), _ = propagate(3, 5, **truth, assumed_alpha=-1j, assumed_beta=3, assumed_correlation=0.5j)
    gain = -1j * first / COMPLEX["alpha"]
    np.testing.assert_allclose([pair.gain, pair.leverage], [gain, 3 * second / 2j - 0.5j * gain])


@pytest.mark.parametrize("pilots", [1, 4])
@pytest.mark.parametrize("k", [0, 4])
def test_pilots_leave_the_error_of_an_lmmse_estimate(pilots, k):
    law = {"fading": "rician", "k_factor_db": 10 * np.log10(k)} if k else {"fading": "rayleigh"}
    keys = {"baseband": "complex", "alpha": 1, "correlation": 0, "coherence": "block", "pilots": pilots}
    _, _, pair, (direct, _), _ = propagate(20_000, 1, 0.5, **keys, **law)
    prior_variance = 1 / (k + 1)
    assert_mean(np.abs(pair.gain - direct) ** 2, 1 / (1 / prior_variance + 0.5 * pilots))


def test_a_complex_capture_keeps_its_phase_and_its_pairs():
    noises = np.random.default_rng(1).normal(size=(2, 40_000)).view(complex)
    shared = cmath.rect(0.95, -1.1)
    recording = np.stack([noises[0], shared * noises[0] + np.sqrt(1 - 0.95**2) * noises[1]], axis=1)
    assert Channel(baseband="complex", alpha=1, recording=recording).correlation == pytest.approx(shared, abs=0.01)
    _, (z, relayed), *_ = propagate(1, 20_000, 1e-30, baseband="complex", alpha=1, recording=recording)
    start = np.argmin(
        np.abs(noises[0] - z[0, 0] * noises[0].std() / 2**0.5 - noises[0].mean())
        + np.abs(np.roll(noises[0], -1) - z[0, 1])
    )
    np.testing.assert_allclose(np.stack([z[0], relayed[0]], axis=1), np.roll(recording, -start, axis=0), atol=0.06)


def test_gradients_pass_through_the_true_gains():
    import tensorflow as tf

    layer, x = layers.FadingChannel(COMPLEX | {"fading": "rayleigh"}, seed=1), tf.ones((2, 6), tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(x)
        y, _, gain, *_ = layer([x, 0.0])
        in_phase = tf.reduce_sum(y[:, ::2])
    np.testing.assert_allclose(layers.to_complex(tape.gradient(in_phase, x)), np.conj(layers.to_complex(gain)))


@given(st.complex_numbers(max_magnitude=1e6))
def test_a_complex_number_reads_back_as_it_is_written(number):
    assert to_scalar(written(to_scalar(number))) == number


@pytest.mark.parametrize("text", ["0.6+0.8j", " 0.6 + 0.8i ", "(0.6+0.8J)", "6e-1+.8j"])
def test_complex_numbers_as_people_type_them(text):
    assert Channel(baseband="Complex", alpha=text, correlation=text).alpha == (0.6 + 0.8j,)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alpha": "0.6+0.8j"}, r"alpha = 0.6\+0.8j is complex.*baseband = 'complex'"),
        ({"correlation": 0.5j}, "correlation = 0.5j is complex"),
        ({"assumed_alpha": [1j]}, "assumed_alpha = 1j is complex"),
        ({"baseband": "complex", "correlation": "0.8+0.8j"}, "size is 1.13"),
        ({"baseband": "complex", "alpha": complex(1, np.nan)}, "finite"),
        ({"baseband": "complex", "alpha": "1+2+3j"}, "write a complex number"),
        ({"coherence": 4}, "coherence = 4: it needs fading"),
        ({"fading": "rayleigh", "coherence": 0}, "from 1 up"),
        ({"fading": "rayleigh", "coherence": 4, "pilots": 4}, "no room for data"),
        ({"fading": "rayleigh", "k_factor_db": 3}, "needs fading = 'rician'"),
        ({"fading": "rician"}, "give k_factor_db"),
        ({"fading": "tdl"}, "baseband = 'complex'"),
        ({"fading": "tdl", "baseband": "complex", "pilots": 72}, "pilots = 72: .*fewer than tdl.subcarriers"),
        ({"fading": "tdl", "baseband": "complex", "coherence": 8}, "coherence = 8: it needs"),
        ({"pilots": 1}, "pilots = 1: it needs fading"),
        ({"fading": "tdl", "baseband": "complex", "tdl": {"dopler": 1}}, "tdl.dopler.*doppler"),
        ({"fading": "tdl", "baseband": "complex", "tdl": {"doppler": 5e3}}, "leak"),
        ({"fading": "rayleigh", "interferer_fades": True}, "needs inr_db"),
    ],
)
def test_a_channel_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        Channel(**{"alpha": 1, "correlation": 0.5, **keys})
