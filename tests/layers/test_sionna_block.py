"""Sionna's blocks as Keras layers: alone, in `replace=`, and as the terminals of a scheme."""

import json

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import sparse, special, stats
from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec import conv, interleaving, ldpc
from sionna.phy.mapping import Constellation, Demapper, Mapper

import mqlink
from mqlink import codes, schemes
from mqlink.layers import SionnaBlock
from mqlink.links import Sampler
from mqlink.simulation.sources.models import source_for
from tests.schemes.own import BPSK, Sign, Weigh
from tests.support import assert_binomial, assert_calibrated, assert_mean, count, diamond, python, random_bits, relay

CHECKS = np.array([[1, 1, 0, 1], [0, 1, 1, 1]])


def through_json(layer):
    return keras.saving.deserialize_keras_object(json.loads(json.dumps(keras.saving.serialize_keras_object(layer))))


def modem(kind="qam", bits=2, **options):
    parts = {"transmitter": SionnaBlock(Mapper, kind, bits), "receiver": SionnaBlock(Demapper, "app", kind, bits)}
    return schemes.Custom(**{"relay": None} | parts | options)


def key_of(model):
    return source_for(model, None, 0.0).key


def test_a_model_of_blocks_computes_what_sionna_does():
    interleaver = SionnaBlock(interleaving.RandomInterleaver, seed=5)
    bits = keras.Input((16,))
    variance = keras.Input((1,))
    symbols = SionnaBlock(Mapper("qam", 4))(interleaver(bits))
    llr = SionnaBlock(Demapper, "maxlog", "qam", 4)([symbols, variance])
    model = keras.Model([bits, variance], [symbols, SionnaBlock(interleaving.Deinterleaver, interleaver)(llr)])
    assert (symbols.shape, symbols.dtype) == ((None, 4), "complex64")

    sent = random_bits(3, 16)
    variances = np.array([[0.1], [0.2], [0.4]], np.float32)
    theirs = interleaving.RandomInterleaver(seed=5)
    expected = Mapper("qam", 4)(theirs(sent))
    symbols, llr = model([sent, variances])
    np.testing.assert_allclose(symbols, expected)
    np.testing.assert_allclose(llr, theirs(Demapper("maxlog", "qam", 4)(expected, variances), inverse=True), rtol=1e-5)


def test_gradients_pass_through_a_block():
    y = tf.constant([[0.3]])
    with tf.GradientTape() as tape:
        tape.watch(y)
        llr = SionnaBlock(Demapper, "app", "pam", 1)([tf.complex(y, 0.0), 0.5])
    np.testing.assert_allclose(tape.gradient(llr, y), [[-4 / 0.5]], rtol=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: SionnaBlock(conv.ConvEncoder, gen_poly=("101", "111")),
        lambda: SionnaBlock(ldpc.LDPCBPDecoder, sparse.csr_matrix(CHECKS), hard_out=False, num_iter=np.int64(2)),
        lambda: SionnaBlock(Mapper, constellation=SionnaBlock(Constellation, "custom", 1, np.array([1j, 2]))),
        lambda: SionnaBlock(Mapper, constellation=SionnaBlock(Constellation, "custom", 1, tf.constant([1j, 2]))),
    ],
    ids=["tuple", "sparse", "array", "tensor"],
)
def test_plain_arguments_survive_a_config(make):
    layer = make()
    bits = random_bits(3, 4)
    assert np.array_equal(through_json(layer)(bits), layer(bits))


def test_a_config_keeps_the_precision_that_was_the_default(monkeypatch):
    monkeypatch.setattr(config, "precision", "double")
    layer = SionnaBlock(Mapper, "qam", 2)
    monkeypatch.undo()
    assert through_json(layer)(random_bits(1, 2)).dtype == tf.complex128


class OwnMapper(Mapper):
    pass


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: SionnaBlock(Mapper("qam", 2)), "Mapper came ready-made"),
        (lambda: SionnaBlock(Mapper, constellation=Constellation("qam", 2)), "constellation .* came ready-made"),
        (lambda: SionnaBlock(ldpc.LDPCBPDecoder, CHECKS, cn_update=lambda x: x), "cn_update .* function"),
        (lambda: SionnaBlock(OwnMapper, "qam", 2), "a class of your own"),
    ],
    ids=range(4),
)
def test_what_cannot_be_saved_says_why(make, reason):
    layer = make()
    with pytest.raises(ValueError, match=f"cannot be saved.*{reason}.*Give SionnaBlock the class"):
        layer.get_config()


@pytest.mark.parametrize(
    "name",
    [
        "collections.OrderedDict",
        "sionna.phy.block.ABC",  # a class that Sionna only imports
        "sionna.phy.mapping.np.ndarray",
        "sionna.phy.mapping.qam",  # a function
        "sionna.phy.missing.Mapper",
        3,
    ],
)
def test_loading_builds_only_sionnas_classes(name):
    for table in ({"class": name}, {"class": "sionna.phy.mapping.Mapper", "constellation": {"class": name}}):
        with pytest.raises(ValueError, match="is not a class of Sionna's"):
            SionnaBlock.from_config({"block": table})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SionnaBlock(ldpc.LDPCBPDecoder, CHECKS, num_iters=3), "no argument 'num_iters'.*'num_iter'"),
        (lambda: SionnaBlock(interleaving.RandomInterleaver), "Give it a seed"),
        (lambda: SionnaBlock(Mapper("qam", 2), 4), "Give the class itself"),
        (lambda: SionnaBlock(Mapper, "qam", 3), "Mapper refused its arguments"),
        (lambda: SionnaBlock(np.sum), "give an object of Sionna's"),
        (lambda: SionnaBlock(ldpc.LDPCBPDecoder, CHECKS)(keras.Input((5,))), r"cannot take float32 \[None, 5\]"),
        (lambda: relay(replace={"receiver": Demapper("app", "pam", 1)}), "cannot be the block 'receiver'"),
        (lambda: relay(scheme=modem()), "complex constellation.*baseband = 'complex'"),
        (lambda: relay(scheme=modem("pam", relay=Sign())), "would ignore the relay"),
        (lambda: relay(scheme=modem("pam", levels=4)), "levels has no effect"),
        (lambda: diamond(scheme=modem("pam")), "hears only its relays"),
        (lambda: relay(scheme=modem("pam", receiver=Demapper("app", "pam", 3))), "other points"),
        (lambda: relay(scheme=modem("pam", receiver=Demapper("app", "pam", 2, hard_out=True))), "hard decisions"),
        (lambda: relay(scheme=modem("pam", transmitter=AWGN())), "only its Mapper"),
        (lambda: relay(scheme=modem(bits_per_use=2), baseband="complex"), "bits_per_use = 2 .* has 1. Remove it"),
    ],
    ids=range(15),
)
def test_misuse_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def rayleigh_ber(snr):
    """Of one dimension whose bits have this mean SNR."""
    return (1 - np.sqrt(snr / (2 + snr))) / 2


@pytest.mark.parametrize(
    ("kind", "bits", "channel", "ber"),
    [
        ("pam", 1, {}, stats.norm.sf(np.sqrt(2))),
        ("pam", 1, {"fading": "rayleigh"}, rayleigh_ber(2)),
        ("pam", 1, {"baseband": "complex"}, stats.norm.sf(2)),
        ("qam", 2, {"baseband": "complex"}, stats.norm.sf(np.sqrt(2))),
        ("qam", 2, {"baseband": "complex", "fading": "rayleigh"}, rayleigh_ber(2)),
    ],
    ids=range(5),
)
def test_a_mapper_and_a_demapper_meet_the_closed_forms(kind, bits, channel, ber):
    """The duty doubles the active uses' power, from 0 dB. Only the first bit of each block is counted."""
    link = relay(scheme=modem(kind, bits, duty=0.5), code=codes.Uncoded(4), **channel)
    signals = link.sampler.signals(40_000, 0.0, [1, 0])
    assert link.rate == bits / 2
    assert_binomial(np.sum(signals["bits"][:, 0] != signals["decoded"][:, 0]), 40_000, ber)
    assert_calibrated(signals["llr"][:, 0], signals["codeword"][:, 0])


def test_16_qam_has_the_power_and_the_llrs_of_bayes_rule():
    """Raw blocks are wrapped. Ten bits leave a partial symbol, and pilots add to the noise's variance."""
    scheme = schemes.Custom(transmitter=Mapper("qam", 4), relay=None, receiver=Demapper("app", "qam", 4))
    channel = {"baseband": "complex", "fading": "rayleigh", "coherence": 4, "pilots": 1}
    link = relay(scheme=scheme, code=codes.Uncoded(10), **channel)
    signals = link.sampler.signals(20_000, 3.0, [1, 0])
    assert signals["x"].shape == (20_000, 6)
    assert_mean(np.mean(signals["x"] ** 2, axis=1), 10**0.3)

    fixed = relay(scheme=scheme, code=codes.Uncoded(8), baseband="complex")
    signals = fixed.sampler.probing().signals(5, 3.0, [1, 0])
    y = signals["observations"][:, 0]
    y = (y[:, ::2] + 1j * y[:, 1::2]) / np.sqrt(2)
    metrics = -(np.abs(y[..., None] - 10**0.15 * Constellation("qam", 4).points.numpy()) ** 2)
    labels = np.arange(16) >> np.arange(3, -1, -1)[:, None] & 1
    llr = [special.logsumexp(metrics, -1, label) - special.logsumexp(metrics, -1, 1 - label) for label in labels]
    np.testing.assert_allclose(signals["llr"], np.stack(llr, -1).reshape(5, 8), atol=1e-4)


def test_the_demapper_counts_the_error_of_pilots_as_noise():
    link = relay(scheme=modem(), code=codes.Uncoded(2), baseband="complex", fading="rayleigh", coherence=2, pilots=1)
    signals = link.sampler.signals(40_000, 0.0, [1, 0])
    assert_calibrated(signals["llr"][:, 0], signals["codeword"][:, 0])


def test_a_subclass_is_told_how_to_hold_a_qam_mapper():
    class SeesOneDimension(schemes.Scheme):
        def plan(self, channel, code):
            return modem().plan(channel, code)

    class SeesBoth(schemes.Scheme):
        def plan_on(self, channel, code):
            return modem().plan_on(channel, code)

    with pytest.raises(ValueError, match="define and call `plan_on`"):
        relay(scheme=SeesOneDimension(), baseband="complex")
    link = relay(scheme=SeesBoth(), baseband="complex", code=codes.Uncoded(2))
    assert link.rate == 2
    assert_binomial(count(link, 10_000, 0.0).bit_errors, 20_000, stats.norm.sf(1))


def test_a_mapper_serves_a_relay_and_a_receiver_of_ones_own():
    """Sionna's BPSK sends a one as -1."""
    theirs = schemes.Custom(transmitter=Mapper("pam", 1), relay=Sign(), receiver=Weigh((-1.0, 1.0)))
    link = relay(scheme=theirs, code=codes.Uncoded(8))
    bits = random_bits(3, 8)
    np.testing.assert_allclose(link.transmit(bits, 6.0), -BPSK()([bits, np.full(3, 6.0)]), rtol=1e-6)
    assert np.array_equal(link([bits, 30.0]), bits)


def test_sionnas_encoder_and_decoder_replace_a_links_own():
    encoder = ldpc.LDPC5GEncoder(32, 64)
    decoder = ldpc.LDPC5GDecoder(encoder, num_iter=1)
    options = {"scheme": schemes.MQ(receiver="soft"), "code": codes.LDPC5G(32, 64)}
    plain = relay(**options)
    link = relay(**options, replace={"encoder": encoder, "decoder": decoder})
    llr = plain.sampler.signals(50, -8.0, [1, 0])["llr"]
    one_iteration = link.sampler.simulate(50, -8.0, [1, 0])[1]
    assert np.array_equal(one_iteration, decoder(llr))

    key = key_of(link)
    assert key_of(link) == key
    decoder.num_iter = 8
    assert key_of(link) != key
    eight_iterations = link.sampler.simulate(50, -8.0, [1, 0])[1]
    assert np.array_equal(eight_iterations, decoder(llr))
    assert not np.array_equal(eight_iterations, one_iteration)


def test_a_key_follows_the_arguments_at_any_depth():
    def key(depth, name=None):
        interleaver = SionnaBlock(interleaving.RowColumnInterleaver, depth)
        deinterleaver = SionnaBlock(interleaving.Deinterleaver, interleaver, name=name)
        return key_of(relay(code=codes.Uncoded(12), replace={"decoder": deinterleaver}))

    assert key(3) == key(3, name="another") != key(4)


@pytest.mark.parametrize("make", [SionnaBlock, lambda kind, *given, **named: kind(*given, **named)], ids=[0, 1])
def test_a_codes_key_follows_its_decoders_arguments(make):
    def key(**options):
        encoder = make(ldpc.LDPC5GEncoder, 32, 64)
        decoder = make(ldpc.LDPC5GDecoder, encoder, **options)
        return key_of(relay(code=codes.Custom(encoder, decoder, k=32, n=64, positive_llr=1)))

    assert key(num_iter=3) == key(num_iter=3) != key(num_iter=4)


def test_a_random_block_follows_the_seed_in_any_number_of_threads():
    bits = keras.Input((64,))
    snr_db = keras.Input(())
    variance = 10 ** (-snr_db[:, None] / 10)
    y = SionnaBlock(AWGN)([SionnaBlock(Mapper, "qam", 2)(bits), variance])
    model = keras.Model([bits, snr_db], SionnaBlock(Demapper, "app", "qam", 2, hard_out=True)([y, variance]))
    state = config.tf_rng.state.numpy()
    options = {"snr_db": 0, "max_blocks": 5000, "target_errors": 10**6, "progress": False}
    (one,) = mqlink.sweep(model, workers=1, seed=1, **options).rows()
    (four,) = mqlink.sweep(model, workers=4, seed=1, **options).rows()
    assert one["bit_errors"] == four["bit_errors"]
    assert_binomial(one["bit_errors"], one["bits"], stats.norm.sf(1))
    assert np.array_equal(config.tf_rng.state, state)

    noise = SionnaBlock(AWGN)
    silence = np.zeros((1, 4), np.complex64)
    assert not np.array_equal(noise([silence, 1.0]), noise([silence, 1.0]))
    assert Sampler(model).replays(4, 0.0)


class QPSK(keras.layers.Layer):
    def call(self, inputs):
        return 2 * inputs[0] - 1


@pytest.mark.parametrize("fading", ["none", "rayleigh"])
def test_two_bits_a_use_for_qpsk_says_what_to_do(fading):
    scheme = schemes.Custom(transmitter=QPSK(), relay=Sign(), receiver=Weigh(), bits_per_use=2)
    with pytest.raises(ValueError, match=r"each real sample.*QPSK has bits_per_use = 1.*give bits_per_use = 1\."):
        relay(scheme=scheme, baseband="complex", fading=fading, link_rate=2)


def test_a_link_of_blocks_loads_in_a_fresh_process(tmp_path):
    encoder = SionnaBlock(ldpc.LDPC5GEncoder, 32, 64)
    code = codes.Custom(encoder, SionnaBlock(ldpc.LDPC5GDecoder, encoder, num_iter=3), k=32, n=64, positive_llr=1)
    model = {"class": "sionna.phy.channel.tr38901.TDL", "model": "A", "delay_spread": 1e-7, "carrier_frequency": 1e9}
    link = relay(scheme=modem(bits=4), code=code, baseband="complex", fading="sionna", sionna=model)
    link.save(tmp_path / "link.keras")
    errors = count(link, 100, 8.0).bit_errors
    program = """
import mqlink
link = mqlink.load("link.keras")
bits, decoded, _ = link.sampler.simulate(100, 8.0, [1, 0])
print((bits != decoded).sum(), mqlink.simulation.sources.models.source_for(link, None, 0.0).key)
"""
    done = python("import mqlink.simulation.sources.models" + program, cwd=tmp_path)
    assert errors > 0
    assert done.stdout.split() == [str(errors), key_of(link)], done.stderr
    assert "AutoGraph" not in done.stderr
