import keras
import numpy as np
import pytest

from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from tests.support import diamond, random_bits, relay


def trained(make, snr_db, steps=600, **options):
    keras.utils.set_random_seed(1)
    link = make(scheme=schemes.LearnedMQ(**options), code=codes.Uncoded(256))
    link.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.02, steps)))
    link.fit([random_bits(16 * steps, link.k), snr_db], batch_size=16, verbose=0)
    return link


def exact_rate(link, snr_db):
    scheme = link.blueprint.scheme.trained(link, snr_db)
    blueprint = Blueprint(channel=link.blueprint.channel, scheme=scheme)
    return blueprint.plan.streams["mq"].information(snr_db) / blueprint.plan.uses


def test_a_neural_receiver_nears_the_exact_one():
    link = trained(relay, -15.0, train=())
    signals = link.signals(random_bits(2000, link.k, seed=9), -15.0)
    rate = 1 - np.mean(np.logaddexp(0, (1 - 2 * signals["codeword"]) * signals["llr"])) / np.log(2)
    assert 0.4939247 - 0.02 < rate < 0.4939247 + 0.005
    assert exact_rate(link, -15.0) == pytest.approx(0.4939247, abs=1e-5)  # nothing else moved


def test_a_trained_step_lifts_the_exact_rate():
    assert exact_rate(trained(relay, -20.0, train=["step"]), -20.0) >= 0.30


def test_offsets_and_constellation_train_within_the_power():
    link = trained(diamond, -15.0, points=4, levels=8, duty="1/3")
    scheme = link.blueprint.scheme.trained(link, -15.0)
    assert np.mean(np.square(scheme.constellation)) == pytest.approx(1)
    assert not np.allclose(np.diff(scheme.constellation, 2), 0, atol=0.01)
    assert np.abs(link.get_layer("quantizer_settings").shifts).max() > 0
    start = schemes.MQ(receiver="soft", points=4, levels=8, duty="1/3", step="paper")
    plan = start.plan(Channel(kind="diamond", alpha=1, beta=-1, correlation=0.99), None)
    assert exact_rate(link, -15.0) > plan.streams["mq"].information(-15.0) / plan.uses + 0.03


class Scaled(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.scale = self.add_weight(shape=(), initializer="zeros")

    def call(self, inputs):
        return self.scale * inputs[0]


@pytest.mark.parametrize("loss", [None, keras.losses.BinaryCrossentropy(from_logits=True)])
def test_a_users_receiver_trains(loss):
    link = relay(scheme=schemes.Direct(), replace={"receiver": (receiver := Scaled())})
    link.compile(keras.optimizers.SGD(2.0), loss=loss)
    link.fit([bits := random_bits(3200, link.k), 0.0], bits, verbose=0)
    assert float(receiver.scale.numpy()) == pytest.approx(2, abs=0.1)  # the exact LLR is 2 sqrt(P) y


@pytest.mark.parametrize(
    ("make", "names", "channel"),
    [
        (relay, ["relay"], {"assumed_correlation": 0.9}),
        (diamond, ["relay_1", "relay_2"], {"beta": 2.0, "correlation": -0.9}),
    ],
)
def test_the_trained_scheme_is_the_links_quantizer_at_every_snr(make, names, channel):
    rng, options = np.random.default_rng(0), {"code": codes.Uncoded(64), **channel}
    link = make(scheme=schemes.LearnedMQ(points=4, levels=8, duty="1/3"), **options)
    link.set_weights([weight + rng.normal(0, 0.2, weight.shape) for weight in link.get_weights()])
    tuned = make(scheme=link.scheme.trained(link, -15.0), **options)
    assert tuned.scheme.step == float(link.get_layer("quantizer_settings")(-15.0)[0])
    for snr_db in (-40.0, -15.0, 7.3):
        y, settings = rng.normal(size=(4, 500)), link.get_layer("quantizer_settings")(np.full(4, snr_db))
        for name in names:
            assert np.array_equal(
                tuned.get_layer(name)([y, snr_db]), np.argmax(link.get_layer(name)([y, settings]), -1)
            )
        sent = [np.unique(each.signals(random_bits(4, 64), snr_db)["x"]) for each in (link, tuned)]
        np.testing.assert_allclose(*sent, rtol=1e-12)


@pytest.mark.parametrize("step", [None, "auto"])
def test_a_reference_snr_with_nothing_to_scale_is_refused(step):
    with pytest.raises(ValueError, match=r"reference_snr_db = 0.*numeric step"):
        relay(scheme=schemes.MQ(step=step, reference_snr_db=0))
