"""Relay links that flip bits."""

import numpy as np
import pytest

import mqlink
from mqlink import codes, schemes
from mqlink.schemes import BFP, MQ, QF, TrellisMQ
from mqlink.theory.information import sampled_information
from tests.support import (
    assert_binomial,
    assert_calibrated,
    assert_nearly_calibrated,
    count,
    cross_entropy,
    diamond,
    random_bits,
    relay,
)

FADING = {"fading": "rayleigh", "baseband": "complex", "link_rate": 4}


@pytest.mark.parametrize(("make", "crossover"), [(relay, 0.1), (diamond, 2 * 0.1 * 0.9)])
def test_without_other_noise_the_link_is_a_binary_symmetric_channel(make, crossover):
    signals = make(correlation=1, link_error=0.1).sampler.signals(50, -10.0, [1])
    assert_binomial((signals["bits"] != signals["decoded"]).sum(), 51_200, crossover)
    np.testing.assert_allclose(np.abs(signals["llr"]), np.log((1 - crossover) / crossover), rtol=1e-3)


@pytest.mark.parametrize(
    ("make", "scheme", "channel"),
    [
        (relay, MQ(points=2), {"link_rate": 2}),
        (relay, MQ(receiver="sign"), {}),
        (relay, MQ(receiver="soft"), {"link_rate": 2}),
        (relay, QF(points=2), {"link_rate": 3}),
        (relay, MQ(receiver="soft", points=2), FADING),
        (diamond, MQ(), {"link_rate": 2}),
        (diamond, MQ(receiver="soft"), {"link_rate": 2}),
        (diamond, QF(points=2), {"link_rate": 3}),
        (diamond, QF(points=2), FADING),
        (diamond, MQ(points=2), FADING),
    ],
)
def test_a_pairs_llrs_allow_for_the_errors(make, scheme, channel):
    clean, noisy = (make(scheme=scheme, **channel, link_error=p).sampler.signals(40, -6.0, [1]) for p in (0, 0.03))
    assert_calibrated(noisy["llr"], noisy["codeword"])
    assert (
        sampled_information(noisy["codeword"], noisy["llr"])
        < sampled_information(clean["codeword"], clean["llr"]) - 0.02
    )


@pytest.mark.parametrize("scheme", [MQ(levels=8, step="paper"), QF(levels=32, step="paper")])
def test_an_arrays_llrs_allow_for_the_errors(scheme):
    """They take a wrong bit for noise, so they are nearly calibrated. Those of a clean link are far from it."""
    keys = {"gains": [1, -1, 0.5, 2], "correlation": 0.999, "link_rate": 6, "scheme": scheme}
    clean, noisy = (mqlink.DiamondLink(**keys, link_error=p) for p in (0, 0.005))
    signals = noisy.sampler.signals(40, -28.0, [1])
    unaware = mqlink.DiamondLink(**keys, link_error=0.005, replace={"receiver": clean.get_layer("receiver")})
    assert_nearly_calibrated(signals["llr"], signals["codeword"])
    of_unaware = unaware.sampler.signals(40, -28.0, [1])["llr"]
    assert cross_entropy(signals["llr"], signals["codeword"]) < cross_entropy(of_unaware, signals["codeword"]) - 0.05


def test_one_wrong_bit_spoils_the_rest_of_a_trellis_block_and_not_a_scalar_one():
    keys = {"code": codes.LDPC5G(500, 1000), "link_error": 1e-3}
    assert count(relay(scheme=MQ(receiver="soft"), **keys), 200, -8.0).block_errors == 0
    assert count(relay(scheme=TrellisMQ(), **keys), 200, -8.0).block_errors > 50


def test_a_decoded_message_fails_if_any_of_its_bits_is_flipped():
    link = relay(alpha=10, scheme=schemes.DF(), code=codes.LDPC5G(100, 200), link_error=0.005)
    assert_binomial(count(link, 2000, 0.0).block_errors, 2000, 1 - 0.995**100)


def test_the_terminals_apart_leave_the_link_to_the_caller():
    link = relay(correlation=1, link_error=0.3)
    x = link.transmit(bits := random_bits(2, 1024), 0.0).numpy()
    assert np.array_equal(link.receive(x + 0.3, [link.relay(-x + 0.3, 0.0)], 0.0), bits)


def test_default_levels_of_an_array_are_a_power_of_two():
    link = mqlink.DiamondLink(gains=[1, 2, 3], correlation=0.9, link_rate=3.9, link_error=0.01, scheme=BFP())
    assert link.blueprint.link_load == pytest.approx((3 + 1 / 3) / 3.9, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link_rate": 1.6}, "Give levels = 2, or another power of two"),
        ({"scheme": schemes.LearnedMQ()}, "sends marks"),
        ({"simulate": "equivalent"}, "Use 'waveform' here"),
    ],
)
def test_what_has_no_bits_to_flip_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        relay(link_error=0.01, **keys)
