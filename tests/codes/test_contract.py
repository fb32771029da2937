"""What every code must do."""

import functools
import itertools

import keras
import numpy as np
import pytest
import tensorflow as tf

from mqlink import codes
from mqlink.schemes import DF, MQ, MQDF, QF, Direct, Superposed
from tests.support import count, diamond, random_bits, relay

HAMMING = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1], [0, 1, 1, 0, 1, 1, 0]]


@keras.saving.register_keras_serializable("tests")
def thrice(bits):
    return np.tile(bits, 3)


@keras.saving.register_keras_serializable("tests")
class Vote(keras.layers.Layer):
    def call(self, llr):
        return -sum(keras.ops.split(llr, 3, axis=-1))


MAKERS = {
    "none": lambda: codes.Uncoded(20),
    "ldpc5g": lambda: codes.LDPC5G(100, 200),
    "ldpc5g high rate": lambda: codes.LDPC5G(1000, 1100),
    "ldpc5g repeated": lambda: codes.LDPC5G(100, 1000),
    "ldpc5g segmented": lambda: codes.LDPC5G(8449, 12001),
    "ldpc5g sionna": lambda: codes.LDPC5G(720, 3600, decoder="sionna", iterations=5),
    "ldpc": lambda: codes.LDPC(HAMMING, punctured=[0]),
    "polar sc": lambda: codes.Polar5G(40, 100, list_size=1),
    "polar shortened": lambda: codes.Polar5G(100, 180, list_size=32),
    "polar punctured": lambda: codes.Polar5G(30, 200),
    "turbo": lambda: codes.Turbo(64, iterations=2),
    "conv": lambda: codes.Convolutional(40, n=80),
    "conv tail-biting": lambda: codes.Convolutional(42, rate="3/4", polynomials=["23", "35"], tail_biting=True),
    "conv bcjr": lambda: codes.Convolutional(40, rate="1/3", constraint_length=4, decoder="bcjr"),
    "bch shortened": lambda: codes.BCH(14, 24),
    "rs shortened": lambda: codes.ReedSolomon(24, 48, symbol_bits=4),
    "custom": lambda: codes.Custom(thrice, Vote(), k=5, n=15, positive_llr=0),
}
every_code = pytest.mark.parametrize("name", MAKERS)
made = functools.cache(lambda name: MAKERS[name]())


@every_code
def test_noiseless_round_trips(name):
    code = made(name)
    encode = tf.function(code.encoder, input_signature=[tf.TensorSpec([None, code.k])])
    decode = tf.function(code.decoder, input_signature=[tf.TensorSpec([None, code.n])])
    for blocks, magnitude in zip((1, 63, 65, 2, 2, 2), (1, 200, np.inf) * 2, strict=True):
        bits = random_bits(blocks, code.k, seed=blocks)
        codeword = code.encoder(bits).numpy()
        assert codeword.shape == (blocks, code.n)
        assert np.array_equal(encode(bits), codeword)
        llr = magnitude * (2 * codeword - 1)
        assert np.array_equal(code.decoder(llr), bits)
        assert np.array_equal(decode(llr), bits)


@every_code
def test_shapes_and_bad_values(name):
    code = made(name)
    bits = random_bits(2, 3, code.k)
    codeword = code.encoder(bits).numpy()
    assert np.array_equal(code.decoder(8 * codeword - 4), bits)
    sent = code.systematic >= 0
    assert np.array_equal(codeword[..., code.systematic[sent]], bits[..., sent])
    with pytest.raises(ValueError, match=rf"\[\.\.\., {code.k}\]"):
        code.encoder(np.zeros((1, code.k + 1)))
    with pytest.raises(ValueError, match="0 or 1"):
        code.encoder(2 * bits - 1)
    with pytest.raises(ValueError, match="NaN"):
        code.decoder(np.full((1, code.n), np.nan))


@every_code
def test_a_link_saves_loads_and_counts_every_bit_sent(name, tmp_path):
    link = relay(code=made(name))
    assert link.channel_uses == made(name).n
    link.save(tmp_path / "link.keras")
    loaded = keras.models.load_model(tmp_path / "link.keras", safe_mode=True)
    before = count(link, 16, -20.0)
    assert before.block_errors > 0 or name in ("ldpc5g repeated", "ldpc5g sionna")
    assert count(loaded, 16, -20.0) == before
    assert loaded.blueprint.fingerprint() == link.blueprint.fingerprint()


@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
@pytest.mark.parametrize("name", ["none", "ldpc", "polar sc", "conv", "bch shortened", "rs shortened", "custom"])
def test_every_code_works_with_every_scheme(name):
    code = made(name)
    links = [
        relay(scheme=MQ(receiver="soft", levels=4, duty=0.5), code=code),
        relay(scheme=Superposed(code=codes.LDPC5G(600, 768)), code=code),
        relay(scheme=Superposed(points=2, code=code), correlation=1),
        relay(scheme=Direct(points=8), code=code),
        diamond(scheme=QF(), code=code),
        diamond(scheme=DF(points=4), code=code),
        diamond(scheme=MQDF(code=code), correlation=1),
    ]
    assert [count(link, 3, 60.0).bit_errors for link in links] == [0] * len(links)


def test_bch_corrects_every_pattern_within_its_radius():
    code = made("bch shortened")  # t = 2
    flips = np.array([np.isin(np.arange(code.n), pair) for pair in itertools.combinations(range(code.n), 2)])
    bits = random_bits(len(flips), code.k)
    assert np.array_equal(code.decoder(2.0 * (code.encoder(bits).numpy() != flips) - 1), bits)
