"""A user's Python code gives the right counts on any number of workers, or the link stops with the cause."""

import random
import time

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

import mqlink
from mqlink import codes, layers, schemes
from mqlink.config import load
from mqlink.layers.core import host
from mqlink.plotting import sweep_chart
from mqlink.simulation import source_for
from tests.schemes.own import SignForwarding, sign_forwarding
from tests.support import assert_binomial, count, random_bits, relay

SHORT = codes.Uncoded(16)


class BufferedIdentity:
    """Returns its input through an attribute, and lets other threads run in between."""

    def __call__(self, values):
        self.buffer = np.array(values, np.float32)
        time.sleep(0.002)
        return self.buffer


class HostLayer(keras.layers.Layer):
    def __init__(self, call_function):
        super().__init__()
        self.call_function = call_function
        self.function = BufferedIdentity()

    def call(self, llr):
        return keras.ops.cast(self.call_function(self.function, llr) > 0, "float32")

    def compute_output_shape(self, shape):
        return shape


def make_stateful_options(kind):
    if kind == "code":
        return {"code": codes.Custom(lambda bits: bits, BufferedIdentity(), k=16, n=16, positive_llr=1)}
    call_functions = {
        "numpy_function": lambda function, llr: tf.numpy_function(function, [llr], tf.float32),
        "host.run": lambda function, llr: host.run(function, [llr], "float32", llr.shape),
    }
    return {"code": SHORT, "replace": {"decoder": HostLayer(call_functions[kind])}}


@pytest.mark.parametrize("kind", ["code", "numpy_function", "host.run"])
def test_sweep_runs_stateful_decoder_one_batch_at_a_time(kind):
    options = make_stateful_options(kind)  # two links share the decoder
    links = {
        str(correlation): relay(scheme=schemes.Direct(), correlation=correlation, **options) for correlation in (0, 0.5)
    }
    for row in mqlink.sweep(links, 8, max_blocks=4096, target_errors=4096, workers=4).rows():
        assert_binomial(row["bit_errors"], row["bits"], stats.norm.sf(10 ** (8 / 20)))


def test_sampler_keeps_pure_layers_parallel():
    assert relay(scheme=sign_forwarding(), code=SHORT).sampler._traced(None).is_thread_safe


class NoisyChannel(keras.layers.Layer):
    def __init__(self, draw_noise):
        super().__init__()
        self.draw_noise = draw_noise
        self.generator = np.random.default_rng(0)
        self.seeds = keras.random.SeedGenerator(0)

    def call(self, inputs):
        bits, snr_db = inputs
        x = 10 ** (snr_db[:, None] / 20) * (2 * bits - 1)
        return keras.ops.cast(x + self.draw_noise(self, keras.ops.shape(x)) > 0, "float32")


def make_model(draw_noise):
    inputs = [keras.Input((16,)), keras.Input(())]
    return keras.Model(inputs, NoisyChannel(draw_noise)(inputs))


REPEATED_DRAWS = {
    "np.random": lambda layer, shape: np.random.normal(size=16).astype("f"),
    "new generator": lambda layer, shape: np.random.default_rng().normal(size=16).astype("f"),
    "rare event, np.random": lambda layer, shape: 9.0 * (np.random.random() < 1e-9),
    "rare event, random": lambda layer, shape: 9.0 * (random.random() < 1e-9),
    "rare event, attribute": lambda layer, shape: 9.0 * float(layer.generator.random() < 1e-9),
    "integer seed": lambda layer, shape: keras.random.normal(shape, seed=1),
}


@pytest.mark.parametrize("name", REPEATED_DRAWS)
def test_sweep_rejects_draws_that_repeat_in_every_batch(name):
    with pytest.raises(ValueError, match=r"every batch.*SeedGenerator"):
        mqlink.sweep(make_model(REPEATED_DRAWS[name]), 8, max_blocks=100, rate=1.0)


def test_sweep_accepts_seed_generator_and_fixed_pattern():
    def draw_noise(layer, shape):
        return keras.random.normal(shape, seed=layer.seeds) * keras.ops.sign(keras.random.normal([16], seed=1))

    (row,) = mqlink.sweep(make_model(draw_noise), 8, max_blocks=5000, target_errors=5000, rate=1.0).rows()
    assert_binomial(row["block_errors"], row["blocks"], 1 - stats.norm.cdf(10 ** (8 / 20)) ** 16)


def test_evaluate_rejects_numpy_noise_in_custom_channel():
    channel = keras.layers.Lambda(lambda x: [x + np.random.normal(size=16), -x])
    link = relay(code=SHORT, replace={"channel": channel})
    link.compile()
    with pytest.raises(ValueError, match="same constant in every batch"):
        link.evaluate([random_bits(4, 16), 0.0], verbose=0)


@pytest.mark.parametrize("mismatch", [{"assumed_correlation": 0.9}, {"assumed_alpha": -0.5}])
def test_custom_scheme_rejects_mismatch_on_fixed_real_gains(mismatch):
    with pytest.raises(ValueError, match=f"'custom' ignores {next(iter(mismatch))}"):
        relay(scheme=sign_forwarding(), **mismatch)


@pytest.mark.parametrize(
    ("make_options", "key"),
    [
        (lambda: {"scheme": SignForwarding(), "assumed_alpha": -0.5}, "assumed_alpha"),
        (lambda: {"replace": {"channel": layers.RelayChannel(-1.0, correlation=0.99)}, "noise": "laplace"}, "noise"),
    ],
    ids=["plug-in", "replaced channel"],
)
def test_sample_rejects_key_that_custom_layers_ignore(make_options, key):
    with pytest.raises(ValueError, match=f"{key} = .* has no effect"):
        relay(code=SHORT, **make_options()).sample(2, 0.0)


def test_custom_receiver_gets_assumed_leverage_under_fading():
    receiver = keras.layers.Lambda(lambda inputs: inputs[3] / inputs[2], dtype="float64")  # leverage / gain
    scheme = sign_forwarding(receiver=receiver)
    link = relay(scheme=scheme, code=SHORT, fading="rician", k_factor_db=60, assumed_correlation=0.5)
    link.check_isolation()
    np.testing.assert_allclose(link.signals(random_bits(2, 16), 0.0)["llr"], -1 - 0.5, atol=0.02)


def test_link_scheme_holds_learned_weights():
    link = relay(scheme=schemes.LearnedMQ(hidden=4), code=SHORT)
    generator = np.random.default_rng(0)
    for weight in link.trainable_weights:
        weight.assign(generator.normal(size=weight.shape))
    scheme = schemes.scheme_from_table(link.scheme.to_table())
    assert count(relay(scheme=scheme, code=SHORT), 200, -5.0) == count(link, 200, -5.0)
    with pytest.raises(ValueError, match=r"weights has .* for the block 'receiver'"):
        relay(scheme=scheme.replace(hidden=8), code=SHORT)


def test_time_shared_scheme_holds_learned_weights():
    link = relay(scheme=schemes.TimeShared([schemes.LearnedMQ(hidden=4), schemes.Direct()]), code=SHORT)
    assert count(relay(scheme=link.scheme, code=SHORT), 200, -5.0) == count(link, 200, -5.0)


def test_config_declares_link_unconstrained(tmp_path):
    """One bit, repeated over the labels of an 8-PAM, uses only points of more than the mean power."""
    path = tmp_path / "link.toml"
    path.write_text("channel = {alpha = -1, correlation = 0.9, link_rate = 3}\ncode = {kind = 'none', k = 1}")
    settings = ["sweep.snr_db=0", "sweep.max_blocks=1000", "sweep.target_errors=1000"]
    reports = []
    with pytest.raises(ValueError, match="times its power budget"):
        load(path, settings).sweep().run(reports.append)
    load(path, [*settings, "sweep.unconstrained=true"]).sweep().run(reports.append)
    (report,) = reports
    assert "unconstrained" in sweep_chart(report).series[0].label


def test_keras_model_declares_itself_unconstrained():
    bits, snr_db = keras.Input((16,)), keras.Input(())
    y, _ = layers.RelayChannel(-1.0, correlation=0.0)(4 * bits - 2 + 0 * snr_db[:, None])
    model = keras.Model([bits, snr_db], keras.ops.cast(y > 0, "float32"))
    with pytest.raises(ValueError, match=r"sends 4 times its power budget.*model\.unconstrained = True"):
        mqlink.sweep(model, 0, rate=1.0, max_blocks=100)
    model.unconstrained = True
    assert "unconstrained" in sweep_chart(mqlink.sweep(model, 0, rate=1.0, max_blocks=100)).series[0].label


def test_sweep_builds_subclassed_model_with_channel_layer():
    class Model(keras.Model):
        k = 16

        def __init__(self):
            super().__init__()
            self.channel = layers.RelayChannel(-1.0, correlation=0.0)

        def call(self, inputs):
            y, _ = self.channel(2 * inputs[0] - 1)
            return keras.ops.cast(y > 0, "float32")

    (row,) = mqlink.sweep(Model(), 0, rate=1.0, max_blocks=500).rows()
    assert row["power_ratio"] == pytest.approx(1)
    assert_binomial(row["bit_errors"], row["bits"], stats.norm.sf(1))


def test_source_of_link_subclass_has_complex_dimensions():
    class Subclass(mqlink.RelayLink):
        def call(self, inputs, training=False):
            return super().call(inputs, training)

    link = Subclass(alpha=-1.0, correlation=0.9, baseband="complex", link_rate=2, code=SHORT)
    assert source_for(link, None, 0.0).snr_over_ebno_db == pytest.approx(10 * np.log10(2))  # two bits a complex use
    assert mqlink.sweep(link, 0, max_blocks=100).rows()[0]["power_ratio"] == pytest.approx(1)


def test_array_receive_rejects_gains_that_change_within_a_fade():
    signs = np.tile([1.0, -1.0], 8)
    bits = random_bits(3, 16)

    def receive(coherence):
        options = {"direct": [1, 1], "correlation": 0, "fading": "rayleigh", "coherence": coherence}
        link = mqlink.RelayLink(**options, scheme=schemes.Direct(), code=SHORT)
        y = signs * link.transmit(bits, 10.0)
        return link.receive([y, y], [], 10.0, gains=[signs, signs])

    assert np.array_equal(receive(coherence=1), bits)
    with pytest.raises(ValueError, match=r"gains\[0\] changes at use 1.*coherence=1"):
        receive(coherence=4)
