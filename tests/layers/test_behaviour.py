import copy

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from mqlink import layers, theory
from mqlink.layers import MQSetup
from tests.support import FALSE_ALARM, assert_mean, random_bits


@given(st.floats(-1e4, 1e4), st.floats(1e-3, 10), st.integers(1, 300), st.floats(-5, 5))
def test_the_quantizer_is_its_formula(y, step, levels, offset):
    assert int(layers.ModuloQuantizer(step, levels, offset)(y)) == int(np.floor((y + offset) / step)) % levels


def test_the_quantizer_keeps_float64():
    y = 1 + (np.arange(256) + 0.5) * 2.0**-30
    assert layers.ModuloQuantizer(step=2.0**-30, levels=256)(y).numpy().tolist() == list(range(256))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: layers.ModuloQuantizer(step=1e-17, levels=2)([1.0]), "too fine for float64"),
        (lambda: layers.ModuloQuantizer(step=1, levels=2)([0.0, np.nan]), "received nan"),
        (lambda: layers.ModuloQuantizer(step=0, levels=2), "step = 0"),
        (lambda: layers.ModuloQuantizer(step=1, levels=2.5), "levels = 2.5"),
        (lambda: layers.RelayChannel(-1, correlation=2), "correlation = 2"),
        (lambda: layers.PAMMapper(MQSetup(alpha=0, correlation=1))([[[0, 2]], 0.0]), "0 or 1, received 2"),
        (lambda: layers.PAMMapper(MQSetup(alpha=0, correlation=1))([[[0, 1]], np.nan]), "snr_db = nan"),
        (lambda: layers.MQReceiver(MQSetup(alpha=0, correlation=1))([[[0.1]], [[2]], 0.0]), "from 0 to 1, received 2"),
        (
            lambda: layers.MQReceiver(MQSetup(alpha=0, correlation=0.9, receiver="soft"))([[[np.nan]], [[1]], 0.0]),
            "NaN",
        ),
        (lambda: layers.MQRelay(MQSetup(alpha=0, correlation=1))(np.ones(3)), r"expected \[y, snr_db\]"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("correlation", [-1, 0, 0.9])
@pytest.mark.parametrize("noise", ["gaussian", "laplace", "impulsive"])
def test_noises_have_their_law_and_correlation(noise, correlation):
    y1, y2 = layers.DiamondChannel(2, -0.5, correlation=correlation, noise=noise, seed=1)(np.ones((100, 2000)))
    first, second = y1.numpy().ravel() - 2, y2.numpy().ravel() + 0.5
    laws = {
        "gaussian": special.ndtr,
        "laplace": stats.laplace(scale=0.5**0.5).cdf,
        "impulsive": lambda z: 0.99 * special.ndtr(z * 1.99**0.5) + 0.01 * special.ndtr(z * 1.99**0.5 / 10),
    }
    assert min(stats.kstest(z, laws[noise]).pvalue for z in (first, second)) > FALSE_ALARM
    assert_mean(first * second, correlation)


def test_a_recording_plays_in_order_without_repeats():
    recording = np.random.default_rng(0).normal(size=(60, 2))
    channel = layers.RelayChannel(0.0, recording=recording, seed=1)
    played = np.concatenate([np.reshape(channel(np.zeros((2, 10))), (2, -1)) for _ in range(3)], axis=1)
    start = int(np.argmin(np.abs(channel.noise.samples[0] - played[0, 0])))
    assert np.array_equal(played, np.roll(channel.noise.samples, -start, axis=1))


def test_channels_draw_anew_replay_their_seed_and_pass_gradients():
    one, twin = (layers.RelayChannel(-3.0, correlation=0.5, seed=7) for _ in range(2))
    graph, x = tf.function(twin), tf.ones((2, 4), tf.float64)
    first, second = one(x), one(x)
    assert not np.array_equal(first, second)
    assert np.array_equal([first, second], [graph(x), graph(x)])
    with tf.GradientTape() as tape:
        tape.watch(x)
        y, y0 = one(x)
        total = 2 * y + y0
    assert np.all(tape.gradient(total, x) == -1)


@pytest.mark.parametrize(
    ("snr_db", "options"),
    [
        (-12, {"correlation": 0.99}),
        (-30, {"correlation": 0.9, "levels": 8}),
        (5, {"correlation": -0.8, "points": 8, "levels": 3, "step": 1.3, "offsets": [0.4]}),
        (0, {"correlation": 1 - 1e-9, "step": 1.0}),
        (0, {"correlation": 0.9, "levels": 4, "modulo": False}),
        (8, {"correlation": 0.99, "power": 0.04, "carrier": (-0.8, 0, 0.8), "carrier_prior": (0.25, 0.5, 0.25)}),
    ],
)
def test_soft_llrs_are_the_formula(snr_db, options):
    setup = MQSetup(alpha=-1, receiver="soft", **options)
    point, rng = setup.at(snr_db), np.random.default_rng(0)
    y = np.r_[rng.normal(0, 2, 300), -25, 25]  # the last two lie outside the table
    v, cells = rng.integers(0, point.levels, len(y)), np.arange(-1500, 1500)
    outputs = cells % point.levels if point.modulo else np.clip(cells, 0, point.levels - 1)
    likelihood = []
    for x in point.inputs:
        mean = -x + point.correlation * (y[:, None] - x) + point.offsets[0]
        low, high = ((edge * point.step - mean) / point.residual_std for edge in (cells, cells + 1))
        mass = np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
        likelihood.append(stats.norm.pdf(y - x) * (mass * (outputs == v[:, None])).sum(axis=1))
    by_point = point.carrier_prior @ np.reshape(likelihood, (point.points, len(point.carrier), -1))
    possible, labels = by_point.sum(axis=0) > 1e-250, setup.labels(snr_db).T
    expected = np.log(labels @ by_point + 1e-305) - np.log((1 - labels) @ by_point + 1e-305)
    llr = layers.MQReceiver(setup)([y, v, snr_db]).numpy().reshape(expected.shape)
    assert possible.sum() > 100
    np.testing.assert_allclose(llr[:, possible], expected.clip(-50, 50)[:, possible], atol=0.01, rtol=0.01)


def test_the_first_bit_level_is_the_most_reliable():
    for setup in (MQSetup(alpha=-1, correlation=0.99, points=8, levels=levels, receiver="soft") for levels in (2, 8)):
        bits = random_bits(1, 3 * 50_000)
        y, y0 = layers.RelayChannel(-1, correlation=0.99, seed=1)(layers.PAMMapper(setup)([bits, -5.0]))
        llr = layers.MQReceiver(setup)([y, layers.MQRelay(setup)([y0, -5.0]), -5.0])
        doubt = np.logaddexp(0, (1 - 2 * bits) * llr).reshape(3, -1) / np.log(2)
        assert (np.diff(doubt.mean(axis=1)) > -0.02).all()
        assert_mean(3 - doubt.sum(axis=0), setup.rate(-5.0, bitwise=True))
        assert sorted(map(tuple, setup.labels(-5.0).T)) == sorted(map(tuple, theory.gray_labels(8).T))


TRELLIS = layers.TrellisSetup(alpha=-1.0, correlation=0.99, levels=4, states=8)
SETUPS = [
    (layers.PAMMapper, MQSetup(alpha=-1.0, correlation=0.99), "mq"),
    (layers.PAMMapper, TRELLIS, "trellis"),
    (layers.LatticeMapper, layers.LatticeSetup(prior=(0.5, 0.5), spacing=2.0), "lattice"),
]


@pytest.mark.parametrize(("layer_type", "setup", "kind"), SETUPS)
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_setup_is_tagged_and_loads_with_or_without_its_tag(layer_type, setup, kind, version):
    config = layer_type(setup).get_config() | {"format_version": version}
    expected = copy.replace(setup, avoid_edges=False) if kind == "mq" else setup  # as those formats implied
    assert layer_type.from_config(config).setup == expected
    assert config["setup"].pop("kind") == kind
    assert layer_type.from_config(config).setup == expected
    assert layer_type(config["setup"]).setup == setup


def test_the_tag_decides_the_class_of_a_setup():
    fields = {"alpha": -1.0, "correlation": 0.99}
    assert layers.PAMMapper({"kind": "trellis", **fields}).setup == layers.TrellisSetup(**fields)
    with pytest.raises(ValueError, match=r"kind = 'trelis'\. Give one of 'mq', 'trellis'"):
        layers.PAMMapper({"kind": "trelis", **fields})
    with pytest.raises(ValueError, match="expected a LatticeSetup"):
        layers.LatticeMapper({"kind": "mq", **fields})


def test_a_neural_receivers_reference_takes_the_place_of_the_scaled_observation():
    setup = MQSetup(alpha=-1.0, correlation=0.9, levels=4)
    plain = layers.NeuralReceiver(setup)
    referenced = layers.NeuralReceiver.from_config(layers.NeuralReceiver(setup, has_reference=True).get_config())
    referenced.set_weights(plain.get_weights())
    y = np.random.default_rng(0).normal(size=(2, 5))
    settings = np.tile([0.7, 0.1], (2, 1))
    snr_db = np.array([-9.0, 2.0])
    expected = plain([y, settings, snr_db])
    np.testing.assert_allclose(referenced([y, 0.9 * y, settings, snr_db]), expected, atol=1e-6)
    # The prediction is (reference + offset) / step, so moving the reference equals moving the offset.
    moved = plain([y, settings + np.array([0.0, 0.3]), snr_db])
    np.testing.assert_allclose(referenced([y, 0.9 * y + 0.3, settings, snr_db]), moved, atol=1e-6)
    assert not np.allclose(moved, expected, atol=1e-3)
    with pytest.raises(ValueError, match="has_reference = True"):
        layers.NeuralReceiver(MQSetup(alpha=1.0, beta=-1.0, correlation=0.9), has_reference=True)
