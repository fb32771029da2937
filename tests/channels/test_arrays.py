"""Channels with many terminals: their keys, the law of their noises, and what the receiver estimates."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mqlink import layers
from mqlink.channels import Channel
from mqlink.channels.arrays.covariance import SharedNoise
from mqlink.channels.arrays.propagation import ArrayPropagation
from mqlink.channels.propagation import Propagation
from mqlink.config.overrides import merged
from tests.support import SIGMAS, assert_binomial, assert_mean

THREE = {"kind": "diamond", "gains": [1, -1, 0.5]}
MATRIX = np.array([[1, 0.5j, 0.2], [-0.5j, 2, -0.3 + 0.4j], [0.2, -0.3 - 0.4j, 0.7]])
JAMMED = {"kind": "diamond", "gains": [1] * 4, "baseband": "complex", "inr_db": 20, "interferer_fades": True}
JAMMED |= {"fading": "rayleigh", "coherence": 24}


def received(channel, blocks, uses, power=0.0):
    """The reception of a constant signal, and its noises `[blocks, uses, terminals]` in the state's units."""
    dimensions = channel.dimensions
    x = np.full((blocks, dimensions * uses), np.sqrt(power))
    reception = ArrayPropagation(channel).transmit(np.array([3, 0]), x, np.full((blocks, 1), power))
    heard = np.stack([y.view(complex) if dimensions == 2 else y for y in reception.observations], axis=-1)
    gains = reception.gains[:, channel.frame(uses).fade_of_use[:uses]]
    return reception, (heard - gains * np.sqrt(power) * (1 + 1j * (dimensions - 1))) / np.sqrt(dimensions)


def interferers(powers, gains):
    gains = np.array(gains)
    return (np.eye(3) + gains.T @ np.diag(powers) @ gains.conj()) / (1 + sum(powers))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (THREE | {"correlation": 0.8}, 0.8 + 0.2 * np.eye(3)),
        (THREE | {"correlation": -0.4}, -0.4 + 1.4 * np.eye(3)),
        (THREE | {"correlation": 0.8, "noise": "laplace"}, 0.8 + 0.2 * np.eye(3)),
        (THREE | {"correlation": MATRIX, "baseband": "complex"}, MATRIX),
        (THREE | {"correlation": np.ones((3, 3))}, np.ones((3, 3))),
        ({"direct": [1, 1], "alpha": 2, "inr_db": 10}, interferers([10], [[1, 1, 1]])),
        (
            THREE | {"inr_db": [10, 0], "interferer_gains": [[1, "1j", 0], [1, 1, -2]], "baseband": "complex"},
            interferers([10, 1], [[1, 1j, 0], [1, 1, -2]]),
        ),
    ],
)
def test_the_noises_have_the_covariance_that_the_receiver_is_told(keys, expected):
    channel = Channel(**keys)
    reception, noises = received(channel, blocks=40, uses=1000, power=2.0)
    np.testing.assert_allclose(reception.known.covariance[0, 0], expected, atol=1e-9)
    for row, column in np.ndindex(3, 3):
        products = noises[..., row] * noises[..., column].conj()
        assert_mean(products.real, expected[row, column].real)
        assert_mean(products.imag, expected[row, column].imag)
    assert Channel(**channel.to_table()) == pickle.loads(pickle.dumps(channel)) == channel


def test_under_fading_interferers_each_fades_own_covariance_whitens_its_noises():
    reception, noises = received(Channel(**JAMMED | {"inr_db": [30, 20]}), blocks=50, uses=240)
    factors = np.linalg.cholesky(np.repeat(reception.known.covariance, 24, axis=1))
    white = np.linalg.solve(factors, noises[..., None])
    assert_mean(np.abs(white) ** 2, 1)
    assert_mean(
        np.linalg.eigvalsh(reception.known.covariance)[..., :2], 1 / 1101
    )  # two interferers leave two directions


@pytest.mark.parametrize("keys", [{}, {"fading": "rayleigh"}, {"noise": "laplace"}])
def test_several_relays_of_the_relay_channel_share_the_noise_with_each_other_too(keys):
    channel = Channel(alpha=[1, 1], correlation=0.6, **keys)
    layer = (
        layers.FadingChannel(channel, seed=1)
        if channel.fades
        else layers.RelayChannel([1, 1], correlation=0.6, seed=1, **keys)
    )
    x = np.zeros((20, 2000))
    y, first, second, *_ = map(np.asarray, layer([x, 0.0] if channel.fades else x))
    for products in (y * first, y * second, first * second):
        assert_mean(products, 0.6)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(terminals=st.integers(1, 8), rank=st.integers(1, 8), seed=st.integers(0, 999))
def test_any_covariance_is_split_into_sources_and_own_noises(terminals, rank, seed):
    factors = np.random.default_rng(seed).normal(size=(terminals, 2 * rank)).view(complex)
    covariance = factors @ factors.conj().T
    np.testing.assert_allclose(SharedNoise.of_matrix(covariance).covariance, covariance, atol=1e-7)


def test_two_relays_and_one_correlation_are_the_same_channel_by_any_spelling():
    usual = Channel(kind="diamond", alpha=1, beta=-1, correlation=0.9)
    assert Channel(kind="diamond", gains=[1, -1], correlation=[[1, 0.9], [0.9, 1]]) == usual
    assert usual.replace(gains=[2, 3, 4]).gains == (2, 3, 4)
    assert not usual.is_array
    assert Channel(**merged(usual.to_table(), {"gains": [1, 2, 3]}, "channel")).is_array


def test_a_capture_plays_a_column_for_each_terminal(tmp_path):
    rng = np.random.default_rng(0)
    recorded = rng.normal(size=(3000, 6)).view(complex) @ np.linalg.cholesky(MATRIX).T * [1, 100, 0.01] + 5
    np.save(tmp_path / "noise.npy", recorded)
    channel = Channel(**THREE, baseband="complex", recording=tmp_path / "noise.npy")
    reception, noises = received(channel, blocks=3, uses=1000)
    deviations = np.sqrt(MATRIX.diagonal().real)
    played = noises.reshape(-1, 3)
    np.testing.assert_allclose(played.T @ played.conj() / 3000, reception.known.covariance[0, 0], atol=1e-9)
    np.testing.assert_allclose(
        reception.known.covariance[0, 0], MATRIX / np.outer(deviations, deviations), atol=SIGMAS / 54
    )
    assert Channel(**channel.to_table()) == channel
    swapped = Channel(**THREE, baseband="complex", recording=recorded, recording_columns=[2, 1, 0])
    np.testing.assert_allclose(swapped.shared_noise.covariance, channel.shared_noise.covariance[::-1, ::-1], atol=1e-9)


@pytest.mark.parametrize("training", [{"pilots": 2}, {"pilots": 3, "pilot_bits": 4}])
def test_the_covariance_includes_the_true_error_of_the_estimated_gains(training):
    channel = Channel(**JAMMED | training)
    uses = 24 - channel.pilots
    power = 0.05
    reception, noises = received(channel, blocks=4000, uses=uses, power=power)
    unexplained = noises + (reception.gains - reception.known.gains) * np.sqrt(power) * (1 + 1j) / np.sqrt(2)
    white = np.linalg.solve(np.linalg.cholesky(reception.known.covariance), unexplained[..., None])
    assert np.mean(np.abs(white) ** 2) == pytest.approx(1, abs=0.02)
    assert reception.energy == pytest.approx(4000 * 24 * 2 * power)


@pytest.mark.parametrize("noise", ["laplace", "impulsive"])
@pytest.mark.parametrize("interferer_fades", [False, True])
def test_array_keeps_complex_covariance_under_non_gaussian_noise(noise, interferer_fades):
    keys = {"interferer_gains": [[1, 1j, -0.6 + 0.8j, 2]], "noise": noise, "interferer_fades": interferer_fades}
    reception, noises = received(Channel(**JAMMED | keys), blocks=2000, uses=24)
    white = np.linalg.solve(np.linalg.cholesky(reception.known.covariance), noises[..., None])
    assert_mean(np.mean(np.abs(white) ** 2, axis=(1, 2, 3)), 1)


@pytest.mark.parametrize("is_array", [False, True])
@pytest.mark.parametrize("phases", [(0.8, 0.0), (0.3, 2.0), (0.0, np.pi / 2)])
@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_impulsive_noise_rotates_with_each_terminal(is_array, phases, correlation):
    rotations = np.exp(1j * np.array(phases))
    keys = {"kind": "diamond", "baseband": "complex", "noise": "impulsive", "impulse_probability": 0.1}
    channel = Channel(**keys, gains=rotations * [1, -0.5], correlation=correlation * rotations[1] / rotations[0])
    path = ArrayPropagation(channel) if is_array else Propagation(channel, (0, 1))
    reception = path.transmit(np.array([3, 0]), np.zeros((1, 100_000)), np.zeros((1, 1)))
    first, second = (
        np.asarray(y).view(complex) / phase for y, phase in zip(reception.observations, rotations, strict=True)
    )
    # With the rotations undone, I and Q of any real combination are independent, as on a real channel.
    for noise in (first, second, (first - second) / np.sqrt(2 - 2 * correlation)):
        assert_mean(noise.real**2 * noise.imag**2, 1)


def test_more_silent_uses_and_more_bits_cancel_the_interferer_better():
    def leak(**training):
        """The noise left by the receiver's best combination, over what the true covariance would leave."""
        channel = Channel(**JAMMED | {"coherence": 100} | training)
        known = received(channel, blocks=500, uses=2)[0].known
        path = ArrayPropagation(channel)
        true = path.state(*path.fades([3, 0], 500, 1))
        gains = true.gains[..., None]
        weights = np.linalg.solve(known.covariance, gains).conj().swapaxes(-1, -2)
        noise = (weights @ true.covariance @ weights.conj().swapaxes(-1, -2)).real / np.abs(weights @ gains) ** 2
        return np.median(noise * (gains.conj().swapaxes(-1, -2) @ np.linalg.solve(true.covariance, gains)).real)

    many, few, coarse = leak(silent_uses=64), leak(silent_uses=4), leak(silent_uses=4, pilot_bits=2)
    assert 1 < many < 1.03 < few < 1.35 < coarse  # one interferer costs about 1 + 1 / (silent uses)


def test_an_estimated_covariance_predicts_the_noise_that_its_own_errors_let_through():
    channel = Channel(**JAMMED | {"gains": [1] * 8, "coherence": 100, "silent_uses": 6})
    known = received(channel, blocks=2000, uses=2)[0].known
    path = ArrayPropagation(channel)
    true = path.state(*path.fades([3, 0], 2000, 1))
    weights = np.linalg.solve(known.covariance, true.gains[..., None])
    actual, predicted = (weights.conj().swapaxes(-1, -2) @ state.covariance @ weights for state in (true, known))
    # The leak is 1/6 of the noise to first order, and the next order is below a third of that.
    assert np.mean((actual / predicted).real) == pytest.approx(1, abs=1 / 18)


def test_a_noisy_link_flips_each_bit_by_itself():
    sent = np.random.default_rng(0).integers(0, 8, (50, 2000), np.int32)
    flips = layers.NoisyLink(8, 0.1, seed=1)(sent).numpy() ^ sent
    for mask, probability in {0: 0.729, 1: 0.081, 4: 0.081, 6: 0.009, 7: 0.001}.items():
        assert_binomial((flips == mask).sum(), sent.size, probability)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (THREE | {"correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "eigenvalue -0.8"),
        (
            THREE | {"correlation": [[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]},
            "row 1, column 2 is 0.5 and row 2, column 1 is 0.4",
        ),
        (THREE | {"correlation": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "a correlation above 1"),
        (THREE | {"correlation": np.diag([1, 0, 1])}, "a variance is positive"),
        (THREE | {"correlation": [[1, 0, 0], [0, 1, 0]]}, "a covariance is square"),
        (THREE | {"correlation": [[1, 0], [0]]}, "its rows have 2, 1 entries"),
        (THREE | {"correlation": [0.9, 0.8]}, "a list of rows"),
        (THREE | {"correlation": np.eye(4)}, "is for 4 terminals, and the channel has 0 antenna"),
        (THREE | {"correlation": MATRIX}, "is complex, and the channel real"),
        (THREE | {"correlation": -0.9}, "3 noises cannot all have that correlation"),
        (THREE | {"inr_db": [30, 20]}, "would act as one"),
        (THREE | {"inr_db": [30, 20], "interferer_gains": [1, 1, 1]}, "has 1 row"),
        (THREE | {"inr_db": 30, "interferer_gains": [1, 1]}, "interferer_gains is for 2 terminals"),
        (THREE | {"correlation": 0.5, "interferer_gains": [1, 1, 1]}, "no effect without inr_db"),
        (THREE | {"correlation": 0.5, "alpha": 1}, "gains takes the place of alpha"),
        (THREE | {"correlation": 0.5, "direct": [1, 1]}, "the diamond's receiver has no antenna"),
        (THREE | {"correlation": 0.5, "link_error": 0.7}, "link_error = 0.7"),
        (THREE | {"correlation": 0.5, "silent_uses": 2}, "it needs fading"),
        (THREE | {"recording": np.random.default_rng(0).normal(size=(99, 2))}, "needs a column for each"),
        (THREE | {"recording": np.random.default_rng(0).normal(size=(99, 5))}, "one for each of the 3 terminals"),
        ({"kind": "diamond", "gains": [1], "correlation": 0.5}, "two or more relays"),
        ({"kind": "diamond", "gains": [1] * 17, "correlation": 0.5}, "at most 16 relays"),
        ({"direct": [1] * 17, "correlation": 0.5}, "at most 16 gains"),
        ({"direct": [1, 1], "correlation": 0.5, "link_error": 0.1}, "no effect without a relay"),
        (JAMMED | {"pilot_bits": 8}, "no effect without pilots"),
        (JAMMED | {"pilots": 4, "silent_uses": 20}, "no room for data"),
        (JAMMED | {"fading": "tdl", "coherence": 1, "pilots": 8}, "estimates only flat fades"),
    ],
)
@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
def test_what_is_no_channel_is_refused_with_the_cause(keys, message):
    with pytest.raises(ValueError, match=message):
        Channel(**keys)
