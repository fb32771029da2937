"""The channel state, against the covariance matrix that it stands for."""

import cmath
import itertools

import numpy as np
import pytest

from mqlink import layers
from mqlink.channels import Channel
from mqlink.channels.state import ChannelState
from mqlink.layers.channel.fading import knowledge_of
from tests.support import assert_mean


def complex_normals(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("sources", [0, 1, 3])
def test_a_pair_is_the_regression_of_one_noise_on_the_other(sources):
    rng = np.random.default_rng(0)
    path_gains = (1, -2, 0.5j, 3)
    fades = complex_normals(rng, 4, 2, 5)
    source_gains = complex_normals(rng, 4, sources, 2, 5)
    own = rng.uniform(0.1, 1, (4, 1, 1))
    state = ChannelState(path_gains, tuple(fades), tuple(map(tuple, source_gains)), tuple(own))
    covariance = np.einsum("isbu,jsbu->ijbu", source_gains, source_gains.conj()) + np.eye(4)[..., None, None] * own
    gains = np.array(path_gains)[:, None, None] * fades

    for first, second in itertools.permutations(range(4), 2):
        power = covariance[first, first]
        shared = covariance[second, first] / power
        residual = covariance[second, second] - np.abs(covariance[second, first]) ** 2 / power
        expected = [gains[first], gains[second] - shared * gains[first], shared, power, residual]
        np.testing.assert_allclose(np.broadcast_arrays(*state.pair(first, second)), expected, atol=1e-12)
        alone = np.broadcast_arrays(*state.alone(first))
        np.testing.assert_allclose([alone[0], alone[1], alone[3]], [gains[first], 0 * power, power], atol=1e-12)


@pytest.mark.parametrize("correlation", [1, -1, cmath.rect(1, 0.3), cmath.rect(1, 2.9)])
def test_fixed_gains_are_constants_and_a_full_correlation_leaves_no_residual(correlation):
    state = ChannelState.fixed([1, 2j, -1], correlation)
    for first, second in itertools.permutations(range(3), 2):
        pair = state.pair(first, second)
        assert [field.shape for field in pair] == [(1, 1)] * 5
        assert pair.residual.item() == 0


def test_a_terminal_is_no_pair_with_itself():
    with pytest.raises(ValueError, match=r"both are 1.*alone\(1\)"):
        ChannelState.fixed([1, 2], 0.5).pair(1, 1)


@pytest.mark.parametrize(
    "keys",
    [
        {"fading": "rayleigh"},
        {"fading": "rayleigh", "coherence": 4, "interferer_fades": True},
        {"fading": "rician", "k_factor_db": 3, "coherence": 4, "pilots": 1},
        {"fading": "rayleigh", "coherence": 4, "pilots": 1, "interferer_fades": True},
        {"fading": "tdl", "pilots": 2, "tdl": {"subcarriers": 6}},
        {"fading": "tdl", "pilots": 2, "tdl": {"subcarriers": 6}, "interferer_fades": True},
    ],
)
def test_local_knowledge_follows_the_other_outputs_and_explains_each_terminals_observation(keys):
    channel = Channel(baseband="complex", alpha=[2j, -0.5], inr_db=20, **keys)
    x = np.random.default_rng(0).choice([-1.0, 1.0], (4000, 12))
    plain = layers.FadingChannel(channel, seed=1)([x, 0.0])
    layer = layers.FadingChannel.from_config(layers.FadingChannel(channel, local=True, seed=1).get_config())
    outputs = [output.numpy() for output in layer([x, 0.0])]
    assert [output.shape for output in outputs] == layer.compute_output_shape([x.shape, ()])
    assert len(outputs) == len(plain) + 3 * 3
    for output, expected in zip(outputs, plain, strict=False):
        np.testing.assert_array_equal(output, expected)

    for terminal in range(3):
        start = len(plain) + 3 * terminal
        state = knowledge_of(outputs[start : start + 3], 2)
        assert not state.leverage.any()
        noise = outputs[terminal].view(complex) - state.gain * x.view(complex)
        assert_mean((np.abs(noise) ** 2 / state.power)[:, -1], 2)


def test_local_knowledge_uses_no_other_terminals_pilots():
    channel = Channel(baseband="complex", alpha=2, inr_db=30, fading="rayleigh", coherence="block", pilots=3)
    *_, noise = layers.FadingChannel(channel, local=True, seed=1)([np.ones((1, 2)), 0.0])
    prior_variance = 4
    assert noise[0, 2, 0].numpy() == pytest.approx(1 + 1 / (1 / prior_variance + 3))
