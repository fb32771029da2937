"""A user's scheme cannot see what it must not, and a result that looks like a mistake gets a note."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from keras import ops
from keras.layers import Lambda

import mqlink
from mqlink import codes, layers, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options import Note
from tests.schemes.own import BPSK, Sign, sign_forwarding
from tests.support import diamond, random_bits, relay

SHORT = codes.Uncoded(64)
no_notes = pytest.mark.filterwarnings("error::mqlink.options.Note")


class Keeper(keras.layers.Layer):
    """Keeps the first input of another layer."""

    def __init__(self, inner):
        super().__init__()
        self.inner = inner

    def call(self, inputs):
        self.last = inputs[0] if isinstance(inputs, list) else inputs
        return self.inner(inputs)


class Reader(keras.layers.Layer):
    def __init__(self, read):
        super().__init__()
        self.read = read

    def call(self, inputs):
        return ops.cast(self.read(), "float32")

    def compute_output_shape(self, shapes):
        return shapes[0]


def leaky(way):
    transmitter = Keeper(BPSK())
    keeping_relay = Keeper(Sign())
    if way == "transmitter to receiver":
        receiver = Reader(lambda: 2 * transmitter.last - 1)
        return relay(scheme=sign_forwarding(transmitter=transmitter, receiver=receiver), code=SHORT)
    if way == "transmitter to relay":
        return relay(
            scheme=sign_forwarding(transmitter=transmitter, relay=Reader(lambda: transmitter.last)), code=SHORT
        )
    if way == "relay to receiver":
        return relay(
            scheme=sign_forwarding(relay=keeping_relay, receiver=Reader(lambda: keeping_relay.last)), code=SHORT
        )
    if way == "relay to relay":
        return diamond(
            scheme=sign_forwarding(relay=[Reader(lambda: keeping_relay.last > 0), keeping_relay]), code=SHORT
        )
    kept = {}

    def encode(bits):
        kept[len(bits)] = bits
        return bits

    code = codes.Custom(encode, lambda llr: kept.get(len(llr), llr > 0), k=64, n=64, positive_llr=1)
    return relay(code=code, simulate="equivalent" if way == "code, equivalent" else "waveform")


@pytest.mark.parametrize(
    "way",
    [
        "transmitter to receiver",
        "transmitter to relay",
        "relay to receiver",
        "relay to relay",
        "code",
        "code, equivalent",
    ],
)
def test_terminals_that_share_state_are_refused(way):
    with pytest.raises(ValueError, match="changes with what another terminal"):
        mqlink.sweep(leaky(way), -30, max_blocks=8)


@pytest.mark.parametrize(
    "use", [lambda link: link.sample(2, -30.0), lambda link: link.predict([random_bits(2, 64), -30.0], verbose=0)]
)
def test_they_are_refused_outside_a_sweep_too(use):
    with pytest.raises(ValueError, match="receiver's output changes"):
        use(leaky("transmitter to receiver"))


class Dithered(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.seeds = keras.random.SeedGenerator(3)

    def call(self, inputs):
        self.last = inputs[0]  # for the user to look at, which is no leak
        return ops.cast(inputs[0] + keras.random.normal(ops.shape(inputs[0]), seed=self.seeds) > 0, "int32")


@no_notes
def test_an_honest_scheme_passes_and_keeps_its_random_state():
    link = diamond(scheme=sign_forwarding(relay=Dithered()), code=SHORT)
    before = [np.array(variable) for variable in link.variables]
    link.check_isolation()
    assert all(map(np.array_equal, before, link.variables, strict=True))
    assert mqlink.sweep(link, [-10, 10], max_blocks=200).rows()[0]["block_errors"] == 200


def test_sample_rejects_receiver_that_reads_custom_channel_state():
    channel = Keeper(layers.RelayChannel(-1.0, correlation=0.99))
    options = {"code": SHORT, "replace": {"channel": channel, "receiver": Reader(lambda: channel.last)}}
    with pytest.raises(ValueError, match="receiver's output changes with what your channel"):
        relay(**options).sample(2, -30.0)
    assert np.array_equal(*relay(**options, unconstrained=True).sample(2, -30.0))


def dithered_link(draw_noise, leaks):
    """The receiver adds noise from `draw_noise` to its observation, and subtracts the relay's if it `leaks`."""
    keeping_relay = Keeper(Sign())

    class Receiver(keras.layers.Layer):
        def call(self, inputs):
            llr = inputs[0] - keeping_relay.last if leaks else inputs[0]
            return llr + 1e-4 * draw_noise(tf.shape(llr))

        def compute_output_shape(self, shapes):
            return shapes[0]

    return relay(scheme=sign_forwarding(relay=keeping_relay, receiver=Receiver()), code=SHORT)


def on_host(draw):
    return lambda shape: tf.numpy_function(lambda size: draw(size=size).astype("f"), [shape], tf.float32)


@pytest.mark.parametrize(
    "draw_noise", [tf.random.normal, keras.random.normal, on_host(np.random.normal)], ids=["tf", "keras", "numpy"]
)
def test_check_isolation_finds_leak_behind_unseeded_noise(draw_noise):
    dithered_link(draw_noise, leaks=False).check_isolation()
    with pytest.raises(ValueError, match="receiver's output changes with what another terminal"):
        dithered_link(draw_noise, leaks=True).check_isolation()


def test_check_isolation_rejects_unrepeatable_terminal():
    with pytest.raises(ValueError, match="receiver gives different outputs for the same inputs"):
        dithered_link(on_host(np.random.default_rng(0).normal), leaks=True).check_isolation()


def test_check_isolation_preserves_global_generators():
    def draw_around(action):
        keras.utils.set_random_seed(5)
        tf.random.normal([])
        action()
        return float(tf.random.normal([])), np.random.normal()

    link = dithered_link(tf.random.normal, leaks=False)
    assert draw_around(link.check_isolation) == draw_around(lambda: None)


@pytest.mark.parametrize("channel", [{}, {"fading": "rayleigh"}])
def test_sweep_rejects_success_below_cutset_bound(channel, tmp_path):
    loud = relay(scheme=sign_forwarding(transmitter=BPSK(1e5), receiver=Lambda(lambda i: i[0])), code=SHORT, **channel)
    bound = "" if channel else r"0\.132"  # 1/2 log2(1 + P (1 + 1.99 ** 2 / (1 - 0.99 ** 2)))
    with pytest.raises(ValueError, match=f"decodes at -30 dB, where the cut-set bound is {bound}"):
        mqlink.sweep(loud, -30, max_blocks=100, out=tmp_path)
    assert not (tmp_path / "results.csv").exists()
    assert [row["blocks"] for row in mqlink.SweepResult.load(tmp_path).rows()] == [0]


@no_notes
def test_a_short_code_may_succeed_now_and_then_below_the_bound():
    assert mqlink.sweep(relay(code=codes.Uncoded(2)), -30, max_blocks=999, target_errors=999).rows()[0]["bler"] < 0.9
    assert mqlink.sweep(relay(correlation=1, code=SHORT), -60, max_blocks=999).rows()[0]["bler"] == 0


def test_llrs_of_the_wrong_sign_get_a_note_unless_the_decoder_expects_them():
    with pytest.warns(Note, match="wrong sign"):
        mqlink.sweep(relay(scheme=sign_forwarding(-1, 1), code=SHORT), [-30, 0], max_blocks=50)
    decoder = Lambda(lambda llr: ops.cast(llr < 0, "float32"))
    link = relay(scheme=sign_forwarding(-1, 1), code=SHORT, replace={"decoder": decoder})
    with pytest.warns(Note) as notes:
        mqlink.sweep(link, [-30, 5], max_blocks=50, limits=["mq_df"])
    assert not [note for note in notes if "sign" in str(note.message)]


def test_power_far_below_the_budget_gets_a_note():
    with pytest.warns(Note, match="0.5 times its power budget, which costs it 3 dB"):
        mqlink.sweep(relay(scheme=sign_forwarding(transmitter=BPSK(0.5**0.5)), code=SHORT), 0, max_blocks=200)


@pytest.mark.parametrize("scheme", [schemes.MQ(), schemes.QF(), schemes.TrellisMQ()])
def test_the_idle_part_of_a_diamonds_wider_link_gets_a_note(scheme):
    channel = Channel(kind="diamond", alpha=1, beta=-1, correlation=0.99, link_rate=[3, 1])
    with pytest.warns(Note, match="Relay 1 uses 1 of its link's 3 bits a channel use, and the rest is idle"):
        Blueprint(channel=channel, scheme=scheme)
