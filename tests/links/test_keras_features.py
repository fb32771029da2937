"""Freezing, dtype policies, the loops' arguments and cloning."""

import warnings

import keras
import numpy as np
import pytest
import tensorflow as tf

from mqlink import codes, layers, schemes
from mqlink.links import BER
from tests.links.test_keras import SignRelay
from tests.support import diamond, random_bits, relay

CODE, BITS = codes.Uncoded(8), random_bits(16, 8)


def flags(link):
    return [part.trainable for part in (link, *link.diagram.layers, *link.weights)]


@pytest.mark.parametrize(
    ("part", "trainable"),
    [
        (lambda link: link.get_layer("receiver"), False),
        (lambda link: link.get_layer("receiver").network.layers[1], False),
        (lambda link: link.get_layer("quantizer_settings").log_scale, False),
        (lambda link: link.get_layer("transmitter"), True),
    ],
)
def test_frozen_parts_and_the_optimizer_are_saved(tmp_path, part, trainable):
    link = relay(scheme=schemes.LearnedMQ(train=["step", "offsets"], hidden=4), code=CODE)
    part(link).trainable = trainable
    link.compile(keras.optimizers.Adam(0.1), run_eagerly=True)
    link.fit([BITS, -10.0], batch_size=8, verbose=0)
    link.save(tmp_path / "link.keras")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Skipping variable loading")
        loaded = keras.models.load_model(tmp_path / "link.keras")
    assert flags(loaded) == flags(link)
    assert int(loaded.optimizer.iterations) == 2
    for ours, theirs in zip(link.optimizer.variables, loaded.optimizer.variables, strict=True):
        assert np.array_equal(ours, theirs)


def test_a_frozen_link_is_saved_and_a_frozen_receiver_is_built_frozen(tmp_path):
    link = relay(scheme=schemes.LearnedMQ(), code=CODE, replace={"decoder": keras.layers.Dense(8)})
    link.trainable = False
    link.save(tmp_path / "link.keras")
    assert not any(flags(keras.models.load_model(tmp_path / "link.keras")))
    receiver = layers.NeuralReceiver(layers.MQSetup(alpha=-1.0, correlation=0.9), trainable=False)
    assert not any(weight.trainable for weight in receiver.weights)


def test_configs_gain_keys_only_where_they_need_them():
    link = relay(scheme=schemes.LearnedMQ(train=[]), code=CODE)
    assert link.get_config().keys() == {"name", "format_version", "blueprint", "seed", "replace"}
    assert "has_reference" not in link.get_layer("receiver").get_config()


def test_every_config_has_the_current_format():
    link = relay(scheme=schemes.MQ(step=0.25, reference_snr_db=0), code=CODE)
    config = link.get_layer("relay").get_config()
    assert link.get_config()["format_version"] == config["format_version"] == 4
    assert relay().get_config()["format_version"] == link.get_layer("encoder").get_config()["format_version"] == 4
    assert layers.MQRelay.from_config(config).setup.at(20).step == pytest.approx(2.5)


LINKS = {
    "learned": lambda: relay(scheme=schemes.LearnedMQ(points=4, levels=4, duty=0.5, hidden=4), code=CODE),
    "learned diamond": lambda: diamond(scheme=schemes.LearnedMQ(hidden=4), code=CODE),
    "time-shared": lambda: relay(link_rate=1.3, scheme=schemes.MQ(receiver="soft")),
    "equivalent": lambda: relay(simulate="equivalent", code=codes.LDPC5G(64, 128)),
    "direct": lambda: relay(scheme=schemes.Direct(), code=CODE),
    "qf": lambda: relay(scheme=schemes.QF(), code=CODE),
    "df": lambda: diamond(scheme=schemes.DF(), code=CODE),
    "mq-df": lambda: diamond(scheme=schemes.MQDF(code=codes.LDPC5G(64, 128)), correlation=1),
    "superposed": lambda: relay(
        scheme=schemes.Superposed(codebook="random", points=3, codebook_bits=6, codebook_length=20)
    ),
}


def under(policy, function):
    keras.utils.set_random_seed(1)
    keras.config.set_dtype_policy(policy)
    try:
        return function()
    finally:
        keras.config.set_dtype_policy("float32")


@pytest.mark.parametrize("name", LINKS)
def test_the_dtype_policy_changes_nothing(name):
    def results():
        link = LINKS[name]()
        bits = random_bits(4, link.k)
        if link.weights:
            link.compile(keras.optimizers.Adam(0.1), run_eagerly=True)
            link.fit([bits, -3.3], verbose=0, shuffle=False)
        return [*link.signals(bits, -3.3).values(), *link.get_weights()]

    expected = under("float32", results)
    for policy in ("mixed_float16", "mixed_bfloat16", "float64"):
        for value, wanted in zip(under(policy, results), expected, strict=True):
            np.testing.assert_array_equal(value, wanted, strict=True)


@pytest.mark.parametrize("policy", ["mixed_float16", "mixed_bfloat16", "float64"])
def test_a_users_block_may_follow_the_policy(policy):
    def decoded():
        own = {"encoder": keras.layers.Identity(), "receiver": keras.layers.Lambda(lambda inputs: inputs[0])}
        return relay(scheme=schemes.Direct(), code=CODE, replace=own).predict([BITS, 30.0], verbose=0)

    assert np.array_equal(under(policy, decoded), BITS)


@pytest.mark.parametrize("data", [([BITS, 30.0], BITS), ([BITS, 30.1],), [BITS, 30.0], ((BITS, [30.1] * 16), BITS)])
@pytest.mark.filterwarnings("ignore:The model does not have any trainable")
def test_validation_data_takes_what_fit_takes(data):
    link = relay(code=CODE)
    link.compile(metrics=[BER()])
    history = link.fit([BITS, -60.1], validation_data=data, verbose=0).history
    assert history["val_ber"] == [0]
    assert history["ber"][0] > 0.25


@pytest.mark.parametrize("loss", [None, "mse"])
def test_without_a_target_the_message_is_the_target(loss):
    link = relay(code=CODE)
    link.compile(loss=loss, metrics=[BER()])
    for inputs in ([BITS, 30.0], tf.data.Dataset.from_tensors(((BITS, np.full(16, 30.0)),))):
        assert link.evaluate(inputs, verbose=0) == pytest.approx([0, 0], abs=1e-6)
    assert link.evaluate([BITS, 30.0], 1 - BITS, verbose=0)[1] == 1


class Expects(keras.layers.Layer):
    def call(self, inputs):
        return tf.cast(inputs[2] == tf.constant(-9.3, tf.float64), tf.float32)[:, None] * tf.ones(8) - 0.5


@pytest.mark.parametrize("snr_db", [-9.3, np.full(16, -9.3), tf.constant(-9.3, tf.float64)])
def test_the_loops_keep_the_snr_in_float64(snr_db):
    link = relay(code=CODE, replace={"receiver": Expects(dtype="float64")})
    assert link.predict([BITS, snr_db], verbose=0).all()
    link.compile(metrics=[BER()])
    assert link.evaluate([np.ones((16, 8)), snr_db], np.ones((16, 8)), verbose=0)[1] == 0


def test_a_link_with_an_unregistered_layer_is_cloned():
    link = relay(code=CODE, replace={"relay": SignRelay()})
    clone = keras.models.clone_model(link)
    assert type(clone.get_layer("relay")) is SignRelay
    assert clone.get_layer("relay") is not link.get_layer("relay")
    assert np.array_equal(clone([BITS, -5.0]), link([BITS, -5.0]))

    class Newer(SignRelay):
        pass

    config = keras.saving.serialize_keras_object(link)
    assert type(keras.saving.deserialize_keras_object(config, {"SignRelay": Newer}).get_layer("relay")) is Newer
