"""Sionna's channel models as a link's fades."""

import json

import numpy as np
import pytest
import tensorflow as tf
from scipy import special
from sionna.phy import config
from sionna.phy.channel import ChannelModel, RayleighBlockFading, tr38901

import mqlink
from mqlink import codes, schemes
from mqlink.channels import TDL, Channel, SionnaModel
from tests.support import assert_binomial, assert_mean, assert_same_rate, count, diamond, relay

CARRIER = 3e9
FLAT = {"class": RayleighBlockFading, "num_rx": 1, "num_rx_ant": 1, "num_tx": 1, "num_tx_ant": 1}
SIONNA = {"baseband": "complex", "fading": "sionna"}


def tdl(**changes):
    return {"class": tr38901.TDL, "model": "C", "delay_spread": 300e-9, "carrier_frequency": CARRIER, **changes}


def channel(model, **keys):
    return Channel(alpha=-1, correlation=0.9, **SIONNA | {"sionna": model} | keys)


class Steady(ChannelModel):
    """One path with a fixed gain."""

    def __init__(self, gain=1.0):
        super().__init__()
        self.gain = gain

    def __call__(self, batch_size, num_time_steps, sampling_frequency):
        gains = tf.fill([batch_size, 1, 1, 1, 1, 1, num_time_steps], complex(self.gain))
        return gains, tf.zeros([batch_size, 1, 1, 1])


class Shadowed(Steady):
    """One path with log-normal shadowing of this deviation, and a mean power of `gain` squared."""

    def __init__(self, gain, deviation_db):
        super().__init__(gain)
        self.deviation = deviation_db * np.log(10) / 10

    def __call__(self, *arguments):
        gains, delays = super().__call__(*arguments)
        normals = config.tf_rng.normal(gains.shape).numpy()
        return gains.numpy() * np.exp(self.deviation * normals / 2 - self.deviation**2 / 4), delays


class Unseeded(Steady):
    def __call__(self, *arguments):
        gains, delays = super().__call__(*arguments)
        return gains * np.exp(1j * np.random.default_rng().random()), delays


def test_sionnas_tdl_has_our_correlation_in_frequency_and_jakess_in_time():
    doppler = 1500.0
    speed = doppler * 299_792_458 / CARRIER
    grid = {"subcarriers": 24, "subcarrier_spacing": 60e3}
    fades = SionnaModel(model=tdl(min_speed=speed), **grid).draw([1], 4000, 24 * 9)
    modes = TDL(model="C", delay_spread=300e-9, **grid).modes(1)
    for use, expected in [(0, 1), (20, modes[20] @ modes[0].conj()), (24 * 8, special.j0(2 * np.pi * doppler / 7500))]:
        products = fades[:, use] * fades[:, 0].conj()
        assert_mean(products.real, np.real(expected))
        assert_mean(products.imag, np.imag(expected))


def test_a_cdl_has_power_one_and_no_mean_even_with_a_line_of_sight():
    antenna = tr38901.Antenna("single", "V", "omni", CARRIER)
    fades = SionnaModel(model=tr38901.CDL("D", 100e-9, CARRIER, antenna, antenna, "uplink")).draw([1], 512, 3)
    assert_mean(np.abs(fades[:, 2]) ** 2, 1)
    assert_mean(fades[:, 0].real, 0)


def test_blocks_and_seeds_are_independent_and_sionnas_generator_is_untouched():
    model = SionnaModel(model=FLAT)
    state = config.tf_rng.state.numpy()
    sizes = np.abs(np.concatenate([model.draw([1], 600, 1), model.draw([2], 600, 1)]))
    assert len(np.unique(sizes.round(9))) > 1190
    assert np.array_equal(SionnaModel(model=FLAT).draw([1], 600, 1), model.draw([1], 600, 1))
    assert np.array_equal(config.tf_rng.state, state)


def test_bpsk_in_block_fading_meets_the_closed_form():
    link = relay(**SIONNA, sionna=FLAT, scheme=schemes.Direct(), code=codes.Uncoded(2))
    bits, decoded, _ = link.sampler.simulate(20_000, 6.0, [1, 0])
    snr = 10**0.6
    assert_binomial(np.sum(bits[:, 0] != decoded[:, 0]), 20_000, (1 - np.sqrt(snr / (2 + snr))) / 2)


@pytest.mark.parametrize(
    ("make", "scheme", "snr_db"), [(relay, schemes.MQ(receiver="soft"), -10), (diamond, schemes.QF(), 0)]
)
def test_a_built_in_scheme_errs_as_on_our_own_tdl(make, scheme, snr_db):
    options = {"link_rate": 2, "scheme": scheme, "code": codes.LDPC5G(64, 128)}
    ours = make(baseband="complex", fading="tdl", tdl={"model": "C", "delay_spread": 300e-9}, **options)
    errors = count(ours, 2000, snr_db).block_errors
    assert 100 < errors < 1900
    assert_same_rate(count(make(**SIONNA, sionna=tdl(), **options), 2000, snr_db).block_errors, 2000, errors, 2000)


def test_counts_repeat_in_any_number_of_threads():
    def errors(workers, seed):
        link = relay(**SIONNA, sionna=FLAT, link_rate=2, code=codes.Uncoded(16))
        options = {"snr_db": -5, "max_blocks": 6000, "target_errors": 10**6, "progress": False}
        return mqlink.sweep(link, workers=workers, seed=seed, **options).rows()[0]["bit_errors"]

    assert errors(1, seed=1) == errors(4, seed=1) != errors(4, seed=2)


def test_the_key_follows_the_model_and_a_later_edit_changes_nothing():
    ready_made = tr38901.TDL("C", 300e-9, CARRIER)
    first = channel(ready_made)
    fades = first.draw_fades([1], 2, 72)
    assert channel(ready_made).fingerprint() == first.fingerprint()
    ready_made.delay_spread = 100e-9
    assert np.array_equal(first.draw_fades([1], 3, 72), channel(tdl()).draw_fades([1], 3, 72))
    others = [ready_made, tdl(), tdl(delay_spread=100e-9), {"model": tdl(), "subcarriers": 12}]
    assert len({first.fingerprint(), *(channel(model).fingerprint() for model in others)}) == 5
    assert not np.array_equal(channel(ready_made).draw_fades([1], 2, 72), fades)


def test_only_a_table_can_be_saved():
    original = channel({"model": tdl(), "subcarriers": 12})
    copy = Channel(**json.loads(json.dumps(original.to_table())))
    assert copy == original
    assert np.array_equal(copy.draw_fades([1], 2, 30), original.draw_fades([1], 2, 30))
    with pytest.raises(ValueError, match=r"cannot be saved.*ready-made.*as a table"):
        channel(Steady()).to_table()


def test_another_mean_power_must_be_declared_and_is_divided_out():
    with pytest.raises(ValueError, match=r"mean power gain of 1.21 .* \+0.8 dB. Give mean_power = 1.21"):
        SionnaModel(model=Steady(1.1))
    np.testing.assert_allclose(np.abs(SionnaModel(model=Steady(1.1), mean_power=1.21).draw([1], 2, 3)), 1)


def test_sionna_model_rejects_wrong_mean_power_under_shadowing():
    with pytest.raises(ValueError, match=r"shift the SNR by \+(2\.[89]|3\.[012]) dB"):
        SionnaModel(model=Shadowed(np.sqrt(2), deviation_db=8), subcarriers=1)
    assert SionnaModel(model=Shadowed(np.sqrt(2), deviation_db=8), subcarriers=1, mean_power=2).mean_power == 2


def test_sionna_model_rejects_shadowing_too_wide_to_measure():
    with pytest.raises(ValueError, match="mean_power = 1 cannot be checked"):
        SionnaModel(model=Shadowed(1.0, deviation_db=14), subcarriers=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: channel(FLAT, pilots=2), "pilots = 2: .* covariance"),
        (lambda: channel(FLAT, baseband="real"), "baseband = 'complex'"),
        (lambda: channel(FLAT, coherence=4), "coherence = 4: it needs fading"),
        (lambda: channel(FLAT, fading="rayleigh"), "it needs fading = 'sionna'"),
        (lambda: channel(None), "give the channel model too"),
        (lambda: channel(FLAT | {"num_rx_ant": 2}), "1 transmitting and 2 receiving antennas"),
        (lambda: channel(tdl(delay_spread=300)), "The unit is seconds"),
        (lambda: channel(Unseeded()), "other gains for the same seed"),
        (lambda: channel(Steady(np.nan)), "not finite"),
        (lambda: channel({"class": "sionna.phy.channel.AWGN"}), "not a channel model"),
    ],
    ids=range(10),
)
def test_what_cannot_work_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
