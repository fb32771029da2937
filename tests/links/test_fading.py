"""Links on complex baseband and under fading, against closed forms and against real links."""

import cmath

import distributed
import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import integrate, special, stats
from sionna.phy import mapping

import mqlink
from mqlink import codes, layers, schemes
from mqlink.kernels.signal import cell_masses
from mqlink.options import Note
from mqlink.schemes.parts import PlainStream, Plan
from tests.support import assert_calibrated, assert_mean, assert_same_rate, count, diamond, random_bits, relay

RAYLEIGH = {"baseband": "complex", "fading": "rayleigh", "alpha": 1, "link_rate": 2}


def signals(link, blocks, snr_db):
    return link.sampler.signals(blocks, snr_db, [5])


def wrong(link, blocks, snr_db):
    """Each block's share of wrong bits."""
    found = signals(link, blocks, snr_db)
    return np.mean(found["bits"] != found["decoded"], axis=1)


@pytest.mark.parametrize(("points", "k"), [(2, 0), (4, 0), (2, 3), (4, 3)])
def test_uncoded_qam_matches_the_closed_forms(points, k):
    law = {"fading": "rician", "k_factor_db": 10 * np.log10(k)} if k else {}
    link, snr = relay(**RAYLEIGH | law, scheme=schemes.Direct(points=points), code=codes.Uncoded(64)), 10.0

    def faded_q(ratio):  # Craig's form, through the fade's moment-generating function
        def transform(angle):
            s = ratio * snr / 2 / np.sin(angle) ** 2
            return (1 + k) / (1 + k + s) * np.exp(-k * s / (1 + k + s))

        return integrate.quad(transform, 0, np.pi / 2)[0] / np.pi

    expected = faded_q(1) if points == 2 else (3 * faded_q(0.2) + 2 * faded_q(1.8) - faded_q(5)) / 4
    assert link.rate == 2 * np.log2(points)
    assert_mean(wrong(link, 3000, 10), expected)


def test_real_fades_are_rayleigh_sizes():
    link = relay(fading="rayleigh", scheme=schemes.Direct(), code=codes.Uncoded(64))
    assert_mean(wrong(link, 3000, 10 * np.log10(2 * 3)), (1 - np.sqrt(3 / 4)) / 2)


@pytest.mark.parametrize(
    ("snr_db", "correlation", "options", "expected"),
    [
        (-15, 0.99, {}, 0.2937),
        (-20, cmath.rect(0.999, 2), {}, 0.1895),
        (-15, 0.99, {"receiver": "soft"}, 0.491),
        (-5, 0.99, {"receiver": "soft"}, 1.397),
        (-10, 0.99, {"receiver": "soft", "feedback": False}, 0.772),
        (-10, 0.99, {"receiver": "soft", "feedback": False, "step_scale": 1.3}, 0.844),
    ],
)
def test_crossovers_and_rates_match_an_independent_prototype(snr_db, correlation, options, expected):
    found = signals(
        relay(**RAYLEIGH, correlation=correlation, scheme=schemes.MQ(step="paper", **options)), 1000, snr_db
    )
    against = found["llr"] * (1 - 2 * found["codeword"])
    values = 2 - 2 * np.logaddexp(0, against) / np.log(2) if options else (found["llr"] > 0) != found["codeword"]
    assert abs(values.mean() - expected) < 0.005 + 4.5 * values.mean(axis=1).std() / np.sqrt(1000)


@pytest.mark.parametrize(
    ("make", "keys", "scheme"),
    [
        (relay, {}, schemes.MQ(receiver="soft", feedback=False, points=4, levels=3, duty=0.5)),
        (relay, {"link_rate": 2.7}, schemes.MQ(receiver="soft", points=2)),
        (relay, {"alpha": [1j, -2], "link_rate": [1, 3]}, schemes.MQ(receiver="soft")),
        (relay, {}, schemes.MQ(feedback=False)),
        (relay, {"link_rate": 4}, schemes.QF(points=2)),
        (relay, {"link_rate": 4}, schemes.QF(feedback=False)),
        (relay, {"baseband": "real", "correlation": -0.99}, schemes.MQ(receiver="soft")),
        (
            relay,
            {"correlation": None, "inr_db": 20, "interferer_fades": True, "link_rate": 2.7},
            schemes.MQ(receiver="soft", points=2),
        ),
        (diamond, {"link_rate": 4}, schemes.MQ()),
        (diamond, {"beta": 2j}, schemes.MQ(feedback=False)),
        (diamond, {"correlation": None, "inr_db": 20, "interferer_fades": True}, schemes.MQ()),
        (diamond, {"link_rate": 4}, schemes.QF(points=2)),
        (diamond, {"beta": 2j}, schemes.QF(feedback=False)),
        (diamond, {"baseband": "real", "correlation": -0.9}, schemes.QF()),
        (diamond, {"beta": 3j}, schemes.Direct(points=4)),
    ],
)
def test_llrs_are_calibrated(make, keys, scheme):
    link = make(**RAYLEIGH | {"correlation": cmath.rect(0.99, -2)} | keys, scheme=scheme, code=codes.LDPC5G(100, 203))
    found = link.sampler.signals(200, -12, [5], ("codeword", "llr"))
    assert_calibrated(found["llr"].ravel(), found["codeword"].ravel())
    assert np.abs(found["llr"]).mean() > 0.2
    assert link.blueprint.link_load <= 1


@pytest.mark.parametrize("triangle", [False, True])
@pytest.mark.parametrize("levels", [2, 3, 16])
def test_wrapped_masses_match_a_sum_of_images(levels, triangle):
    rng = np.random.default_rng(0)
    place, std = rng.uniform(-50, 50, 256), (levels * 10 ** rng.uniform(-2, 0.5, 256)).astype(np.float32)
    weights, found = cell_masses.harmonics(levels, triangle), np.zeros(256, np.float32)
    cell_masses.add_wrapped(place, std, float(levels), triangle, weights, np.empty((3, 256), np.float32), found)
    within = (np.arange(400) - 199.5) / 400 * triangle
    away = np.abs(place + levels * np.arange(-60, 61)[:, None, None] + within[:: 1 if triangle else 400, None])
    expected = (special.ndtr((0.5 - away) / std) - special.ndtr((-0.5 - away) / std)).sum(axis=0).mean(axis=0)
    np.testing.assert_allclose(np.exp(found), expected, rtol=0.01 if triangle else 1e-3, atol=1e-20)
    if (levels, triangle) == (2, False):
        cell_masses.add_odds(place, std, np.empty((3, 256), np.float32), odds := np.zeros(256, np.float32))
        np.testing.assert_allclose(special.expit(odds), expected, rtol=1e-3, atol=1e-20)


@pytest.mark.parametrize(
    ("make", "keys", "scheme", "symbols"),
    [
        (relay, {}, schemes.MQ(), 10**6),
        (relay, {"coherence": 7, "pilots": 1, "pilot_bits": "unquantized"}, schemes.MQ(receiver="soft"), 10**5),
        (relay, {"link_rate": 2 * np.log2(3) + 0.01}, schemes.MQ(levels=3, receiver="soft"), 10**4),
        (diamond, {"link_rate": 4, "beta": 1j, "fading": "tdl"}, schemes.MQ(), 10**5),
    ],
)
def test_perfect_correlation_at_any_phase_leaves_no_error(make, keys, scheme, symbols):
    link = make(**RAYLEIGH | keys, correlation=cmath.rect(1, 0.7), scheme=scheme)
    assert not wrong(link, symbols // 500, -30).any()


@pytest.mark.parametrize(
    "scheme", [schemes.MQ(), schemes.MQ(receiver="soft", points=4, levels=4, duty=0.5), schemes.QF()]
)
@pytest.mark.parametrize("make", [relay, diamond])
def test_turning_phases_changes_nothing(make, scheme):
    turn, shared = cmath.rect(1, 2.5), {"scheme": scheme, "code": codes.Uncoded(4)}
    gains = {"alpha": -turn} if make is relay else {"alpha": 1j, "beta": -1j * turn}
    turned = make(baseband="complex", **gains, correlation=0.99 * turn, link_rate=2, **shared)
    first, second = (np.count_nonzero(wrong(link, 20_000, -13)) for link in (turned, make(**shared)))
    assert_same_rate(first, 20_000, second, 20_000)


@pytest.mark.parametrize(
    "scheme", [schemes.MQ(), schemes.Direct(), schemes.QF(), schemes.MQ(receiver="sign", step="auto")]
)
def test_real_gains_make_two_real_links_side_by_side(scheme):
    shared = {"scheme": scheme, "code": codes.LDPC5G(64, 128), "alpha": 2}
    real, both = relay(**shared), relay(**shared, baseband="complex", link_rate=2)
    assert both.channel_uses == (real.channel_uses + 1) // 2
    assert count(both, 64, -3) == count(real, 64, -3)


@pytest.mark.parametrize("keys", [{"fading": "none"}, {"coherence": 10, "pilots": 2, "pilot_bits": "unquantized"}])
def test_rate_power_and_ebno_count_complex_uses_and_pilots(keys):
    scheme = schemes.MQ(points=2, levels=4, duty=0.5)
    link = relay(**RAYLEIGH | {"alpha": -1} | keys, scheme=scheme, code=codes.Uncoded(64))
    (row,) = mqlink.sweep(link, ebno_db=[3], max_blocks=10).rows()
    rate = 64 / (2 * (32 + 4 * keys.get("pilots", 0)))
    assert (row["rate"], row["power_ratio"], row["link_load"]) == pytest.approx((rate, 1, rate))
    assert row["snr_db"] == pytest.approx(3 + 10 * np.log10(rate))


def test_more_pilots_come_nearer_to_perfect_knowledge():
    def ber(pilots):
        scheme = schemes.MQ(receiver="soft")
        link = relay(**RAYLEIGH, coherence=2 + pilots, pilots=pilots, scheme=scheme, code=codes.Uncoded(4))
        return wrong(link, 20_000, -10)

    perfect = ber(0).mean()
    assert ber(1).mean() > ber(4).mean() > perfect + 0.01
    assert abs(ber(256).mean() - perfect) < 4.5 * np.sqrt(2 * perfect / 20_000)


@pytest.mark.parametrize("baseband", ["real", "complex"])
@pytest.mark.parametrize("k_factor_db", [-5, 3, 15])
@pytest.mark.parametrize("alpha", [1, -2])
def test_the_papers_step_follows_the_rms_leverage_of_rician_fades(baseband, k_factor_db, alpha):
    def cell_width(link):
        """From how often the relay's output changes along a ramp."""
        ramp = np.linspace(0, 2000, 100 * 1024).reshape(100, 1024)
        outputs = np.asarray(link.relay(ramp, 0.0)).reshape(100, 1024, -1)[..., 0]
        return 2000 / np.count_nonzero(np.diff(outputs.ravel()))

    k = 10 ** (k_factor_db / 10)
    mean_fade = np.sqrt(k / (k + 1))
    if baseband == "real":
        mean_fade = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1))).mean()
    # The leverage is alpha h0 - 0.99 h, with independent fades h0 and h of mean power 1.
    rms_leverage = np.sqrt(alpha**2 + 0.99**2 - 2 * alpha * 0.99 * mean_fade**2)
    dimensions = 1 + (baseband == "complex")
    shared = {"baseband": baseband, "link_rate": dimensions, "code": codes.Uncoded(1024 * dimensions)}
    soft = schemes.MQ(receiver="soft", step="paper")
    rician = relay(**shared, alpha=alpha, fading="rician", k_factor_db=k_factor_db, scheme=soft.replace(feedback=False))
    fixed = relay(**shared, alpha=0.99 + rms_leverage, scheme=soft)
    assert cell_width(rician) == pytest.approx(cell_width(fixed), rel=0.005)


def test_neighbours_in_the_code_ride_in_different_fades():
    blueprint = relay(**RAYLEIGH, coherence=64, code=codes.LDPC5G(512, 1024)).blueprint
    fade_of_bit = blueprint.plan.streams["mq"].order[1] // 128
    assert min(len(set(fade_of_bit[start : start + 12])) for start in range(1012)) >= 6


@pytest.mark.parametrize(("make", "feedback"), [(relay, True), (relay, False), (diamond, True)])
def test_the_terminals_run_apart_on_complex_samples_and_survive_dead_fades(make, feedback):
    scheme, shared = schemes.MQ(receiver="soft", feedback=feedback), cmath.rect(0.9999, 1)
    link = make(**RAYLEIGH, correlation=shared, scheme=scheme, code=codes.LDPC5G(60, 199))
    rng, bits = np.random.default_rng(0), random_bits(2, 3, 60)
    x = link.transmit(bits, -10).numpy()
    h, h0, z = rng.normal(size=(3, 2, 3, 200)).view(complex) / np.sqrt(2)
    h[..., :3], h0[..., :3] = 0, [0, 1e-200, 1e-12]
    np.testing.assert_allclose(np.abs(x) ** 2, 0.1)
    y, y0, turn = h * x + z, h0 * x + shared * z, shared / 0.9999
    if make is relay:
        v = [link.relay(y0, -10, leverage=h0 - shared * h if feedback else None)]
    else:
        v, y = [link.relay(y, -10, leverage=h0 / turn - h), link.relay(y0, -10, 1, leverage=h0 - turn * h)], None
    assert np.array_equal(link.receive(y, v, -10, gains=[h, h0]), bits)
    with pytest.raises(ValueError, match="Give leverage" if feedback else "told none"):
        link.relay(y0, -10, leverage=None if feedback else h)
    with pytest.raises(ValueError, match="needs gains"):
        link.receive(y, v, -10)


def test_fixed_complex_gains_need_not_be_given_to_the_terminals():
    link, bits = relay(baseband="complex", alpha=1j, correlation=-1j, link_rate=2), random_bits(2, 1024)
    x = link.transmit(bits, -20).numpy()
    z = np.random.default_rng(0).normal(size=(2, 1024)).view(complex)
    assert np.array_equal(link.receive(x + z, [link.relay(1j * x - 1j * z, -20)], -20), bits)


@pytest.mark.parametrize("feedback", [True, False])
def test_an_own_scheme_is_handed_the_gains_that_its_terminals_may_know(feedback, tmp_path):
    keys = RAYLEIGH | {"alpha": 0.6 + 0.8j, "code": codes.LDPC5G(64, 128), "coherence": 8, "pilots": 1}
    built = relay(**keys, scheme=schemes.MQ(receiver="soft", feedback=feedback))
    parts = {name: built.get_layer(name) for name in ("transmitter", "relay", "receiver")}
    own = relay(**keys, scheme=schemes.Custom(**parts, feedback=feedback))
    own.save(tmp_path / "own.keras")
    assert 0 < count(built, 200, -6).block_errors < 200
    assert np.array_equal(wrong(keras.saving.load_model(tmp_path / "own.keras"), 200, -6), wrong(built, 200, -6))


class SionnaQAM(keras.layers.Layer):
    def __init__(self, **options):
        super().__init__(**options)
        self.mapper = mapping.Mapper("qam", 4)

    def call(self, inputs):
        codeword, snr_db = inputs
        amplitude = tf.cast(10 ** (snr_db[:, None] / 20), tf.complex64)
        return layers.signal_to_pairs(amplitude * self.mapper(codeword))


class Silent(keras.layers.Layer):
    def call(self, inputs):
        return 0 * inputs[0]


class SionnaDemapper(keras.layers.Layer):
    def __init__(self, **options):
        super().__init__(**options)
        self.demapper = mapping.Demapper("app", "qam", 4, precision="double")

    def call(self, inputs):
        y, _, gain, _, _, snr_db = inputs
        scale = layers.to_complex(gain) * tf.cast(10 ** (snr_db[:, None] / 20), tf.complex128)
        return self.demapper(layers.signal_to_complex(y) / scale, 1 / tf.abs(scale) ** 2)


def test_sionnas_qam_keeps_its_power_and_its_error_rate_in_a_link():
    scheme = schemes.Custom(transmitter=SionnaQAM(), relay=Silent(), receiver=SionnaDemapper(), bits_per_use=2)
    link = relay(**RAYLEIGH, scheme=scheme, code=codes.Uncoded(64))
    (row,) = mqlink.sweep(link, [10], max_blocks=1000).rows()
    assert row["power_ratio"] == pytest.approx(1, abs=0.05)

    def faded_q(ratio):
        half_snr = ratio * 10 / 2
        return (1 - np.sqrt(half_snr / (1 + half_snr))) / 2

    # Bitwise MAP decisions differ from the nearest point's only in deep fades, by far less than the tolerance.
    assert_mean(wrong(link, 2000, 10), (3 * faded_q(0.2) + 2 * faded_q(1.8) - faded_q(5)) / 4)


def test_signals_are_scaled_as_a_links_terminals_scale_them_and_gains_are_not():
    link = relay(**RAYLEIGH, code=codes.Uncoded(8))
    found = signals(link, 3, 4.0)
    sent = link.transmit(found["bits"], 4.0)
    np.testing.assert_allclose(layers.signal_to_pairs(sent), found["x"])
    np.testing.assert_allclose(layers.signal_to_complex(found["x"]), sent)
    assert layers.to_pairs(tf.constant([1 + 2j])).numpy().tolist() == [1, 2]


def test_a_long_block_on_one_subcarrier_runs_and_has_the_error_rate_of_rayleigh_fades():
    keys = RAYLEIGH | {"fading": "tdl", "tdl": {"subcarriers": 1, "doppler": 3000}}
    link = relay(**keys, scheme=schemes.Direct(points=2), code=codes.Uncoded(131_072))
    # Stretches of 2048 uses last 200 Doppler cycles, so they are as good as independent.
    found = signals(link, 2, 10)
    by_stretch = np.mean((found["bits"] != found["decoded"]).reshape(-1, 4096), axis=1)
    assert_mean(by_stretch, (1 - np.sqrt(5 / 6)) / 2)


@pytest.mark.parametrize(
    ("feedback", "peek"), [(False, lambda wiring: wiring.leverage(0)), (True, lambda wiring: wiring.known[0][0])]
)
def test_no_relay_sees_a_gain_that_it_is_not_told(feedback, peek):
    class Peeking(schemes.Scheme):
        def plan_with_gains(self, channel, code):
            def wire(wiring, bits):
                _, overheard = wiring.transmit(keras.ops.cast(bits["m"], "float64"))
                return {"m": wiring.forward("spy", 0, keras.ops.cast(overheard * peek(wiring) > 0, "int32"), 2)}

            return Plan(streams={"m": PlainStream(code)}, uses=8, link_bits=(8,), wire=wire, feedback=feedback)

    with pytest.raises(ValueError, match="'spy' uses more than its own observation"):
        relay(**RAYLEIGH, scheme=Peeking(), code=codes.Uncoded(8))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": schemes.LearnedMQ()}, "trained for one gain"),
        ({"scheme": schemes.MQ(step="auto", step_scale=1.3)}, "step_scale = 1.3 has no place"),
        ({"scheme": schemes.MQ(levels=4)}, "for each of I and Q"),
        ({"simulate": "equivalent"}, "fixed, real gains"),
        ({"fading": "none", "alpha": 0.5j, "correlation": 0.5j}, "cancels the signal"),
    ],
)
def test_what_has_no_meaning_under_fading_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        relay(**RAYLEIGH | options)


def test_feedback_without_fading_gets_a_note():
    with pytest.warns(Note, match="no effect without fading"):
        relay(scheme=schemes.MQ(feedback=False))


def test_each_block_may_have_its_own_snr():
    link, bits = relay(**RAYLEIGH, coherence=8, pilots=4), random_bits(4, 1024)
    errors = np.mean(link([bits, np.array([30, -30, 30, -30])]) != bits, axis=1)
    assert errors[::2].max() < 0.02 < stats.binom.ppf(1e-9, 1024, 0.45) / 1024 < errors[1::2].min()


@pytest.mark.parametrize(
    ("keys", "scheme", "code", "snr_db", "published"),
    [
        ({}, schemes.MQ(receiver="soft"), codes.LDPC5G(1024, 2048), -8, 0.072),
        ({"coherence": "block"}, schemes.MQ(receiver="soft"), codes.LDPC5G(1024, 2048), 0, 0.041),
        # AFF3CT's reference for real fades, at Eb/N0 = 2 dB
        ({"baseband": "real"}, schemes.Direct(), codes.Turbo(k=1024), 2 + 10 * np.log10(2048 / 3084), 0.033),
    ],
)
def test_coded_links_are_no_worse_than_independent_ones(keys, scheme, code, snr_db, published):
    errors = count(relay(**RAYLEIGH | keys, scheme=scheme, code=code), 2000, snr_db).block_errors
    assert 0 < errors <= stats.binom.isf(1e-5, 2000, 1.5 * published)


def test_a_faded_link_gives_its_counts_when_saved_shipped_and_replayed(tmp_path):
    keys = RAYLEIGH | {"alpha": 0.3 - 1j, "fading": "tdl", "tdl": {"model": "D", "doppler": 90}}
    relay(**keys, code=codes.Uncoded(16)).save(tmp_path / "link.keras")
    link = keras.saving.load_model(tmp_path / "link.keras")
    (row,) = mqlink.sweep(relay(**keys, code=codes.Uncoded(16)), [-5], max_blocks=90, out=tmp_path).rows()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, processes=False, protocol="tcp://", set_as_default=False, **local) as client:
        assert mqlink.sweep(link, [-5], max_blocks=90, client=client).rows()[0]["bit_errors"] == row["bit_errors"]
    assert mqlink.replay(link, -5, tmp_path)["gain"].shape == (row["block_errors"], 16)
