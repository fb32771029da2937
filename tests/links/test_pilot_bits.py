"""Pilots that cross the relay links: their link bits, and the receiver's allowance for their quantization."""

import numpy as np
import pytest

from mqlink import codes, layers, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.channels.arrays.propagation import ArrayPropagation
from mqlink.channels.propagation import Propagation
from mqlink.options import Note
from tests.support import assert_mean, assert_nearly_calibrated, count, relay

CODE = codes.LDPC5G(64, 128)
PAIR = {"baseband": "complex", "alpha": -1.0, "correlation": 0.99, "link_rate": 2, "pilots": 2}
FLAT = {"fading": "rayleigh", "coherence": 10}
TDL = {"fading": "tdl", "tdl": {"subcarriers": 12}}
DIAMOND = {"kind": "diamond", "beta": 1j}
ARRAY = PAIR | FLAT | {"kind": "diamond", "alpha": [1, 1, 1]}


def make_blueprint(keys, scheme):
    return Blueprint(channel=Channel(**keys), scheme=scheme, code=CODE)


@pytest.mark.parametrize(
    ("keys", "link_bits"),
    [
        (FLAT, (128 + 8 * (4 * 6 + 6),)),  # 8 fades, each with four real samples of 6 bits and a scale
        (FLAT | {"pilot_bits": 3}, (128 + 8 * (4 * 3 + 6),)),
        (FLAT | DIAMOND, (128 + 8 * (4 * 6 + 6),) * 2),
        (TDL, (128 + 7 * 4 * 6 + 6,)),  # 7 OFDM symbols, and one scale
    ],
)
def test_blueprint_charges_pair_for_pilots_and_keeps_hard_receiver(keys, link_bits):
    with pytest.warns(Note, match=f"the relay links need {link_bits[0] // 2} channel uses"):
        blueprint = make_blueprint(PAIR | keys, schemes.MQ())
    assert (blueprint.link_bits, blueprint.link_load, blueprint.rate) == (link_bits, 1, 128 / link_bits[0])
    assert blueprint.plan.feedback
    assert blueprint.plan.streams["mq"].setups[0].receiver == "hard"
    assert blueprint.revision >= 4


def test_blueprint_lowers_default_array_levels_and_keeps_rate():
    keys = ARRAY | {"coherence": 34, "link_rate": 8}
    charged, free = (make_blueprint(keys | {"pilot_bits": bits}, schemes.MQ()) for bits in (None, "unquantized"))
    assert charged.rate == free.rate == 64 / 68
    # Of 68 · 8 link bits, the training takes 2 · (4 · 6 + 6). The rest allow 2^(484 / 128) = 13.7 levels.
    assert [blueprint.plan.streams["mq"].relaying.levels[0] for blueprint in (free, charged)] == [16, 13]


@pytest.mark.parametrize(
    ("keys", "scheme"),
    [
        (PAIR | FLAT, schemes.Direct()),
        (PAIR | TDL, schemes.DF()),
        (PAIR | FLAT | DIAMOND, schemes.DF()),
        (ARRAY, schemes.Unquantized()),
    ],
)
def test_blueprint_charges_nothing_if_no_relay_sends_pilots(keys, scheme):
    default, free = (make_blueprint(keys | {"pilot_bits": bits}, scheme) for bits in (None, "unquantized"))
    assert (default.link_bits, default.uses, default.revision) == (free.link_bits, free.uses, free.revision)


def test_link_leaves_unquantized_reference_unchanged():
    keys = PAIR | FLAT | {"scheme": schemes.Unquantized(), "code": CODE}
    assert count(relay(**keys), 50, -15.0) == count(relay(**keys, pilot_bits="unquantized"), 50, -15.0)


@pytest.mark.parametrize(("keys", "expected"), [(FLAT, (80, 62, 728)), (TDL, (78, 39, 575))])
def test_unquantized_pilots_reproduce_counts_of_release_0_3(keys, expected):
    link = relay(**PAIR | keys, pilot_bits="unquantized", code=CODE)
    counts = count(link, 100, -3.0)
    assert (link.channel_uses, counts.block_errors, counts.bit_errors) == expected


@pytest.mark.parametrize("power", [0.1, 1e8])
@pytest.mark.parametrize(
    "keys",
    [
        FLAT,
        FLAT | DIAMOND | {"pilots": 8},
        FLAT | {"baseband": "real"},
        FLAT | {"correlation": None, "inr_db": 20, "interferer_fades": True},
        TDL,
        TDL | DIAMOND,
    ],
)
def test_pair_state_includes_error_of_quantized_pilots(keys, power):
    channel = Channel(**PAIR | keys, pilot_bits=3)
    blocks = 3000
    x = np.full((blocks, 2 * channel.dimensions), np.sqrt(power))
    reception = Propagation(channel, (0, 1)).transmit(np.array([1, 0]), x, np.full((blocks, 1), power))
    view = complex if channel.dimensions == 2 else float
    first, second, symbols = (np.asarray(y).view(view) for y in (*reception.observations, x))
    (pair,) = reception.pairs
    residual = second - pair.shared * first - pair.leverage * symbols
    assert_mean((np.abs(first - pair.gain * symbols) ** 2 / pair.power)[:, 0], channel.dimensions)
    assert_mean((np.abs(residual) ** 2 / pair.residual)[:, 0], channel.dimensions)


@pytest.mark.parametrize("keys", [FLAT, TDL])
def test_coarse_pilots_raise_bit_error_rate_and_keep_llrs_calibrated(keys):
    def measure_ber(pilot_bits):
        link = relay(**PAIR | keys, pilot_bits=pilot_bits, code=CODE)
        signals = link.sampler.signals(500, -3.0, [1])
        assert_nearly_calibrated(signals["llr"], signals["codeword"])
        return np.mean((signals["llr"] > 0) != signals["codeword"])

    free = measure_ber("unquantized")
    assert free < measure_ber(None) < 1.15 * free
    assert measure_ber(2) > 1.25 * free


def test_array_estimate_omits_pilots_of_silent_relays():
    channel = Channel(**PAIR | FLAT | {"direct": [1, 1], "correlation": 0.999})
    reception = ArrayPropagation(channel, listeners=[0], senders=[]).transmit(
        np.array([1, 0]), np.ones((4000, 2)), np.ones((4000, 1))
    )
    # One antenna's LMMSE error from two pilots at 0 dB. The other terminals' pilots would cancel much of the noise.
    assert_mean(np.abs(reception.known.gains - reception.gains)[..., 0] ** 2, 1 / 3)


def test_direct_on_array_does_not_depend_on_relay_gain():
    keys = PAIR | FLAT | {"direct": [1, 1j], "scheme": schemes.Direct(), "code": CODE}
    weak, strong = (relay(**keys | {"alpha": alpha}).sampler.signals(20, -10.0, [1])["llr"] for alpha in (0.01, 3.0))
    np.testing.assert_allclose(weak, strong, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"correlation": 0.0}, 6),
        ({"correlation": -0.9999}, 9),
        ({"correlation": 1.0}, 16),
        ({"link_rate": 8}, 7),
        (ARRAY | {"correlation": None, "inr_db": 30}, 7),
    ],
)
def test_default_pilot_bits_follow_noise_and_link_rate(keys, expected):
    channel = Channel(**PAIR | FLAT | keys)
    assert channel.training_sample_bits == expected
    assert layers.ArrayChannel(channel).get_config()["channel"]["pilot_bits"] == expected


@pytest.mark.parametrize(("layer_class", "format_version"), [(layers.FadingChannel, 2), (layers.ArrayChannel, 3)])
def test_channel_layer_of_earlier_format_loads_with_unquantized_pilots(layer_class, format_version):
    layer = layer_class.from_config({"channel": PAIR | FLAT, "format_version": format_version})
    assert layer.channel.pilot_bits == "unquantized"
    assert layer_class.from_config(layer_class(PAIR | FLAT).get_config()).channel.training_sample_bits == 6


@pytest.mark.parametrize("pilot_bits", [0, 17, "free"])
def test_channel_rejects_invalid_pilot_bits(pilot_bits):
    with pytest.raises(ValueError, match=r'pilot_bits = .* from 1 to 16, or "unquantized"'):
        Channel(**PAIR | FLAT, pilot_bits=pilot_bits)
