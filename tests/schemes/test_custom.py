"""A user's own scheme is held to the model, and is the equal of a built-in one."""

import copy
import os
import subprocess
import sys
from typing import ClassVar

import keras
import numpy as np
import pytest
import tensorflow as tf
from keras import ops
from keras.layers import Lambda
from scipy import special

import mqlink
from mqlink import codes, layers, plotting, schemes
from mqlink.config import load
from mqlink.options import Note
from mqlink.schemes.parts import PlainStream, Plan
from tests.schemes.own import BPSK, Sign, Weigh, sign_forwarding
from tests.support import ROOT, assert_binomial, count, diamond, random_bits, read_csv, relay, run_command

SHORT, CODE = codes.Uncoded(12), codes.LDPC5G(100, 200)


def test_a_relay_that_forwards_signs_has_the_closed_forms_ber_and_limit():
    link = relay(alpha=-2, scheme=sign_forwarding(0, -1))
    assert_binomial(count(link, 100, -6.0).bit_errors, 102_400, special.ndtr(-2 * 10 ** (-6 / 20)))
    (guide,) = mqlink.sweep(relay(alpha=-2, scheme=sign_forwarding(0, -1), code=CODE), 0, max_blocks=1).guides
    expected = 20 * np.log10(-special.ndtri(0.110028) / 2)  # where a BSC carries 1/2
    assert (guide["label"], guide["x"]) == ("estimate", pytest.approx(expected, abs=0.06))


@pytest.mark.parametrize(("make", "channel"), [(relay, {"alpha": -1.0}), (diamond, {"alpha": 1.0, "beta": -1.0})])
def test_mq_rebuilt_from_public_layers_gives_the_built_ins_counts(make, channel):
    setup = layers.MQSetup(**channel, correlation=0.99, levels=4, receiver="soft", power=2, step="auto")
    relays = [layers.MQRelay(setup, index) for index in range(len(channel))]
    own = schemes.Custom(
        transmitter=layers.PAMMapper(setup),
        relay=relays,
        receiver=layers.MQReceiver(setup),
        levels=4,
        bits_per_use=2,
        duty=0.5,
    )
    links = [make(scheme=scheme, code=CODE) for scheme in (own, schemes.MQ(receiver="soft", levels=4, duty=0.5))]
    assert count(links[0], 300, -13.0) == count(links[1], 300, -13.0)
    assert count(links[0], 300, -13.0).block_errors > 0
    assert (links[0].rate, links[0].blueprint.link_load) == (0.5, 1)


def test_fractions_of_a_use_are_padded_and_counted():
    def shaped(length):
        return Lambda(lambda inputs: ops.tile(ops.cast(inputs[0][:, :1] > 9, "float32"), (1, length)))

    scheme = schemes.Custom(transmitter=shaped(6), relay=Sign(), receiver=shaped(9), levels=3, bits_per_use=1.5)
    link = relay(scheme=scheme, code=codes.Uncoded(7), link_rate=np.log2(3))
    assert (link.channel_uses, link.blueprint.plan.link_bits) == (7, (10,))  # 6 log2(3) = 9.5 bits
    assert link.sample(2, 0.0)[1].shape == (2, 7)


class Lying(keras.layers.Layer):
    def call(self, inputs):
        return tf.numpy_function(lambda y: (y[:, 1:] > 0).astype("f"), [inputs[0]], tf.float32)

    def compute_output_shape(self, shapes):
        return shapes[0]


FAULTS = [
    (
        "relay",
        lambda: Lambda(lambda i: 0 * i[0] + 0.25),
        r"relay 'relay' must send whole numbers from 0 to 1, received 0.25",
    ),
    ("relay", lambda: Lambda(lambda i: 0 * i[0] + 2), "'relay' .* received 2"),
    ("relay", lambda: Lambda(lambda i: ops.cast(0 * i[0] - 1, "int64")), "'relay' .* received -1"),
    ("relay", lambda: Lambda(lambda i: 0 * i[0] + np.inf), "'relay' .* received inf"),
    ("relay", lambda: Lambda(lambda i: 0 * i[0] + np.nan), "'relay' gave NaN"),
    (
        "relay",
        lambda: Lambda(lambda i: ops.tile(i[0] > 0, (1, 2))),
        r"'relay' must give .*(\(12,\).*\(24,\)|batch, 12)",
    ),
    ("relay", lambda: Lambda(lambda i: i[0][:1] > 0), r"'relay' must give shape \[batch, 12\]"),
    ("relay", Lying, r"'relay' must give shape \[batch, 12\]"),
    ("receiver", lambda: Lambda(lambda i: ops.log(i[0])), "'receiver' gave NaN"),
    ("transmitter", lambda: Lambda(lambda i: i[0] / i[0]), "'transmitter' gave NaN"),
]


@pytest.mark.parametrize("way", ["custom", "replace"])
@pytest.mark.parametrize(("block", "layer", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_block_that_breaks_the_model_stops_the_run(way, block, layer, message):
    options = {"scheme": sign_forwarding(**{block: layer()})} if way == "custom" else {"replace": {block: layer()}}
    with pytest.raises(ValueError, match=message):
        mqlink.sweep(relay(code=SHORT, **options), 0, max_blocks=8)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (
            lambda: diamond(
                scheme=schemes.DF(), code=SHORT, replace={"relay_1_common_decoder": keras.layers.Identity()}
            ),
            "whole",
        ),
        (
            lambda: relay(
                scheme=schemes.LearnedMQ(),
                code=SHORT,
                replace={"relay": Lambda(lambda i: ops.stack([0 * i[0] + 1] * 2, -1))},
            ),
            "exactly one",
        ),
        (lambda: relay(scheme=sign_forwarding(levels=3)), "levels = 3 needs 1.585 .* Use levels = 2"),
        (lambda: diamond(scheme=sign_forwarding(levels=[2, 4]), link_rate=[2, 1]), "levels = 4"),
        (lambda: diamond(scheme=sign_forwarding(relay=[Sign()])), "relay lists 1, for 2"),
        (lambda: relay(scheme=sign_forwarding(relay=Sign)), "an instance of a Keras layer"),
        (lambda: relay(scheme=sign_forwarding(levels=0)), "levels = 0"),
        (lambda: relay(scheme=sign_forwarding(), simulate="equivalent"), "exact discrete channel"),
    ],
    ids=range(8),
)
def test_other_ways_past_the_link_rate_are_refused(link, message):
    with pytest.raises(ValueError, match=message):
        link().sample(4, 0.0)


class Wired(schemes.Scheme):
    kind: ClassVar = "wired"
    fault: str = ""

    def plan(self, channel, code):
        def wire(wiring, bits):
            y, y0 = wiring.transmit(x := wiring.block("transmitter", BPSK(), [bits["all"], wiring.snr_db]))
            v = wiring.block("relay", Sign(), [{"relay hears y": y, "relay hears x": x}.get(self.fault, y0)])
            if self.fault != "undeclared":
                v = wiring.forward("relay", 0, v, 4 if self.fault == "understated" else 2)
            seen = [y, {"receiver hears y0": y0, "receiver hears x": x}.get(self.fault, v), wiring.snr_db]
            return {"all": wiring.decode("", code, wiring.block("receiver", Weigh((1, -1)), seen))}

        uses, link_bits = 6 if self.fault == "short" else 12, {"greedy": 13, "short": 6}.get(self.fault, 12)
        return Plan(streams={"all": PlainStream(code)}, uses=uses, link_bits=(link_bits,), wire=wire)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("relay hears y", "more than its own observation"),
        ("relay hears x", "more than its own observation"),
        ("receiver hears y0", "receiver uses more"),
        ("receiver hears x", "receiver uses more"),
        ("understated", "sends 24 bits"),
        ("greedy", "link_rate = 1 does not carry"),
        ("undeclared", "wiring.forward"),
        ("short", "sends 12 values"),
    ],
)
def test_a_wiring_that_breaks_the_model_is_refused(fault, message):
    with pytest.raises(ValueError, match=message):
        relay(scheme=Wired(fault=fault), code=SHORT)


def test_a_scheme_written_for_the_first_release_runs_if_unconstrained():
    old = relay(scheme=Wired(fault="undeclared"), code=SHORT, unconstrained=True)
    assert count(old, 50, 0.0) == count(relay(scheme=Wired(), code=SHORT), 50, 0.0)
    with pytest.raises(ValueError, match="cannot run apart"):
        old.relay(np.zeros(12), 0.0)

    class Doubled(schemes.MQ):
        def layer(self, channel, code):
            layer, uses = super().layer(channel, code)
            return layer, 2 * uses

    plan = relay(scheme=Doubled(), code=SHORT).blueprint.plan
    assert (plan.uses, plan.layers, copy.replace(plan, layers={}).streams) == (24, plan.streams, {})


def test_saved_link_that_bypasses_its_relay_link_loads_and_is_stopped():
    config = relay(scheme=Wired(fault="undeclared"), code=SHORT, unconstrained=True).get_config()
    assert mqlink.RelayLink.from_config(config).unconstrained
    del config["blueprint"]["unconstrained"]
    with pytest.warns(Note, match="This saved model"):
        link = mqlink.RelayLink.from_config(config)
    with pytest.raises(ValueError, match=r"receiver uses more.*unconstrained=True"):
        link.sample(2, 0.0)


def test_link_rejects_custom_scheme_with_unquantized_relay_observation():
    class Genie(schemes.Unquantized):
        pass

    with pytest.raises(ValueError, match="relay's unquantized observation"):
        relay(scheme=Genie(), code=SHORT)


def test_unconstrained_link_reports_link_load_above_one():
    assert relay(scheme=sign_forwarding(levels=4), code=SHORT, unconstrained=True).blueprint.link_load == 2


def test_a_subclass_is_saved_as_itself(tmp_path):
    class Coarse(schemes.MQ):
        step_scale: float = 2.0

    relay(scheme=Coarse()).save(tmp_path / "link.keras")
    assert keras.models.load_model(tmp_path / "link.keras").scheme == Coarse()
    with pytest.raises(ValueError, match="'Gone' is not defined"):
        schemes.scheme_from_table({"kind": "mq", "class": "Gone"})


@pytest.mark.parametrize(
    "options", [{}, {"channel": layers.RelayChannel(-1, correlation=0)}, {"channel": Lambda(lambda x: [x, -x])}]
)
def test_sweep_rejects_tx_power_above_budget(options):
    loud = relay(scheme=sign_forwarding(transmitter=BPSK(1.05)), replace=options)
    with pytest.raises(ValueError, match=r"'loud' sends 1.1 times its power budget.*unconstrained=True"):
        mqlink.sweep({"loud": loud}, [0, 3], max_blocks=40)


def test_legend_marks_unconstrained_link(tmp_path):
    loud = relay(scheme=sign_forwarding(transmitter=BPSK(1.05)), unconstrained=True)
    mqlink.sweep({"fair": relay(), "loud": loud}, 0, max_blocks=40, out=tmp_path)
    legend = mqlink.SweepResult.load(tmp_path).plot(plotting.new_axes()).axes[0].get_legend().get_texts()
    assert [text.get_text() for text in legend[:2]] == ["fair", "loud (unconstrained, power 1.1 × budget)"]


class Threshold(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.place = self.add_weight(shape=(), initializer=keras.initializers.Constant(1.5))

    def call(self, inputs, training=False):
        return ops.sigmoid(3 * (inputs[0] - self.place)) if training else ops.cast(inputs[0] > self.place, "float32")


def test_a_relay_trains_through_its_integers():
    def believe(inputs):
        tf.debugging.assert_equal(inputs[1], tf.round(inputs[1]))
        return 1.5 - 3 * inputs[1]

    link = relay(scheme=sign_forwarding(relay=(own := Threshold()), receiver=Lambda(believe)), code=codes.Uncoded(256))
    link.compile(keras.optimizers.Adam(0.05))
    link.fit([random_bits(3200, 256), 0.0], verbose=0)
    assert link.get_layer("relay") is own
    assert abs(float(own.place.numpy())) < 0.2
    own.place.assign(100)
    assert not link.relay(np.full(256, 99.0), 0.0).numpy().any()
    with tf.GradientTape() as tape:
        sent = link.relay(np.full(256, 99.0), 0.0, training=True)
    assert tape.gradient(sent, own.place) < 0


def test_an_equivalent_links_terminals_carry_the_waveform():
    link, bits = relay(correlation=1, simulate="equivalent", code=CODE), random_bits(100)
    x, noise = link.transmit(bits, -30).numpy(), np.random.default_rng(0).normal(size=200)
    assert np.array_equal(link.receive(x + noise, [link.relay(noise - x, -30)], -30), bits)
    assert count(link, 3, -30.0).bit_errors == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda link, y: link.relay(y, 0, index=1), "numbered from 0 to 0"),
        (lambda link, y: link.relay(y[:, 1:], 0), r"shape \[\.\.\., 12\]"),
        (lambda link, y: link.relay(y + 1j, 0), "complex"),
        (lambda link, y: link.receive(None, [y], 0), "y is missing"),
        (lambda link, y: link.receive(y, y, 0), "a list of 1"),
        (lambda link, y: link.receive(y, [y[:1]], 0), r"shape \[2, 12\]"),
        (lambda link, y: link.receive(y, [y + 0.5], 0), "received 0.5"),
        (lambda link, y: link.transmit(y, [0, 1, 2]), "scalar or have shape"),
        (lambda link, y: diamond(code=SHORT).receive(y, [y, y], 0), "give None"),
    ],
    ids=range(9),
)
def test_a_terminal_refuses_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(relay(code=SHORT), np.zeros((2, 12)))


def test_a_package_adds_a_scheme_and_a_broken_one_spoils_only_its_own_configs(tmp_path, monkeypatch):
    (site := tmp_path / "site" / "signs-1.dist-info").mkdir(parents=True)
    (site / "METADATA").write_text("Name: signs\nVersion: 1\n")
    (site / "entry_points.txt").write_text("[mqlink.schemes]\nsigns = signs:SignForwarding\nbroken = broken:Scheme\n")
    (site.parent / "signs.py").write_text(
        (ROOT / "tests" / "schemes" / "own.py").read_text().replace("sign-forwarding", "signs")
    )
    (site.parent / "broken.py").write_text("import absent_library")
    text = "channel = { alpha = -1, correlation = 0 }\nsweep = { snr_db = 0, max_blocks = 50 }\n"
    (config := tmp_path / "link.toml").write_text(text + 'scheme = { kind = "signs", trust = 0 }')
    path = {"PYTHONPATH": os.pathsep.join([str(site.parent), str(ROOT)])}
    done = run_command("run", config, "--out", tmp_path, env=os.environ | path)
    assert done.returncode == 0
    assert not [word for word in ("Note", "Error", "absent_library") if word in done.stderr]  # TensorFlow 2.18 chatters
    assert_binomial(int(read_csv(tmp_path / "results.csv")[0]["bit_errors"]), 51_200, special.ndtr(-1))

    monkeypatch.syspath_prepend(site.parent)
    with pytest.raises(ValueError, match=r"broken:Scheme, which does not import .*'absent_library'"):
        load(config, ["scheme.kind=broken"])
    config.write_text(text)
    assert load(config).sweep().points
    for kind in ("custom", "learned", "wired"):
        with pytest.raises(ValueError, match="is not known"):
            load(config, [f"scheme.kind={kind}"])


def test_a_type_checker_flags_a_misspelt_keyword_and_nothing_else(tmp_path):
    right = [
        'schemes.MQ(receiver="soft", duty=0.5, offsets=[0.1], step="auto")',
        'codes.LDPC5G(1024, 2048, iterations=5, decoder="sionna")',
        "codes.Uncoded(k=8).n",
        "mqlink.channels.Channel(alpha=-1.0, correlation=0.9, link_rate=2)",
        "mqlink.RelayLink(alpha=[1, 2], correlation=0.9).transmit([0, 1], 0.0).numpy()",
    ]
    wrong = ['schemes.MQ(reciever="soft")', "codes.BCH(7, 15).kk", "mqlink.RelayLink(alpha=1, corelation=0.9)"]
    wrong += ["mqlink.sweep(None).rows()[0]['blerr']", "mqlink.RelayLink(alpha=1).transmit([0], 0).numpi()"]
    (script := tmp_path / "user.py").write_text(
        "\n".join(["import mqlink; from mqlink import codes, schemes", *right, *wrong])
    )
    output = subprocess.run([sys.executable, "-m", "mypy", script], cwd=ROOT, capture_output=True, text=True).stdout
    flagged = {int(line.split(":")[1]) for line in output.splitlines() if ": error" in line}
    assert flagged == set(range(2 + len(right), 2 + len(right) + len(wrong))), output
