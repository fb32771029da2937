import gc
import os
import weakref

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.utils import PlotBER, sim_ber

import mqlink
from mqlink import codes, layers, schemes, theory
from mqlink.links import BER, BLER
from tests.support import assert_binomial, count, diamond, python, random_bits, relay

CODE = codes.LDPC5G(64, 128)


def test_any_batch_shape_and_any_form_of_snr():
    link, bits = relay(code=CODE), random_bits(2, 3, 64)
    for snr_db in (20, 20.0, np.float32(20), tf.constant(20.0), np.full((2, 3), 20.0)):
        assert np.array_equal(link([bits, snr_db]), bits)
    assert np.array_equal(link([bits[0, 0].astype(bool), 20.0]), bits[0, 0])
    assert np.array_equal(tf.function(link)([bits, 20.0]), bits)
    wrong = (link([bits[0], [20.0, -40.0, 20.0]]) != bits[0]).numpy().any(axis=1)
    assert wrong.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda link: link([np.zeros((2, 63)), 0.0]), r"\[\.\.\., 64\]"),
        (lambda link: link([np.zeros((2, 64)), [1.0, 2.0, 3.0]]), "scalar or have shape"),
        (lambda link: link([np.zeros((2, 64)), np.nan]), "snr_db = nan"),
        (lambda link: link(np.zeros((2, 64))), r"\[bits, snr_db\]"),
        (lambda link: link.sample(4, np.nan), "snr_db"),
        (lambda link: link.sample(0, 0.0), "batch_size"),
        (lambda link: link.sample(4, 0.0, ebno_db=0.0), "one of snr_db and ebno_db"),
        (lambda link: relay(corelation=1), "Did you mean 'correlation'"),
        (lambda link: relay(replace={"reciever": keras.layers.Identity()}), "Did you mean 'receiver'"),
        (lambda link: relay(replace={"decoder": keras.layers.Dense(3)}), r"shape \[\(1024,\)\]"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call(relay(code=CODE))


def test_calls_draw_anew_and_a_seed_replays_them():
    def draws(seed):
        link = relay(seed=seed)
        return np.array(
            [link([np.zeros((2, 1024)), -10.0]) for _ in range(2)] + [*link.sample(2, -10.0), *link.sample(2, -10.0)]
        )

    first = draws(5)
    assert len(np.unique(first, axis=0)) == 6
    assert np.array_equal(first, draws(5))
    assert not (first == draws(6)).all(axis=(1, 2)).any()


def test_the_summary_reads_like_the_block_diagram():
    lines = []
    relay(code=CODE).summary(print_fn=lambda text, **_: lines.append(text), line_length=160)
    places = [
        lines[0].index(f" {name} (")
        for name in ("bits", "encoder", "transmitter", "channel", "relay", "receiver", "decoder")
    ]
    assert places == sorted(places)


def test_predict_and_evaluate():
    link, bits = diamond(code=codes.Uncoded(8)), random_bits(8000, 8)
    flip = theory.crossover(-10, 1, 0.99, beta=-1)
    assert_binomial((link.predict([bits, -10.0], batch_size=1000, verbose=0) != bits).sum(), bits.size, flip)
    link.compile(metrics=[BLER(), BER()])
    scores = link.evaluate([bits, np.full(8000, -10.0)], bits, batch_size=1000, verbose=0, return_dict=True)
    assert_binomial(round(scores["ber"] * bits.size), bits.size, flip)
    assert_binomial(round(scores["bler"] * 8000), 8000, 1 - (1 - flip) ** 8)


@pytest.mark.parametrize("graph_mode", [None, "graph"])
def test_sionnas_loops_take_a_link(graph_mode):
    link = relay(link_rate=1)  # rate 1, so Eb/N0 is 3 dB below the SNR
    flip = theory.crossover(-13 + 10 * np.log10(2), -1, 0.99)
    ber, _ = sim_ber(link.sample, [-13.0], batch_size=50, max_mc_iter=2, graph_mode=graph_mode, verbose=False)
    assert_binomial(round(float(ber[0]) * 102_400), 102_400, flip)
    ber, _ = PlotBER().simulate(
        link.sample, np.array([-13.0]), 50, 2, graph_mode=graph_mode, show_fig=False, verbose=False
    )
    assert_binomial(round(float(ber[0]) * 102_400), 102_400, flip)


def own_model():
    setup = layers.MQSetup(alpha=-1.0, correlation=0.99)
    bits, snr_db = keras.Input((100,)), keras.Input(())
    y, y0 = layers.RelayChannel(-1.0, correlation=0.99, seed=1)(layers.PAMMapper(setup)([bits, snr_db]))
    decision = layers.HardMQDecoder(setup)([y, layers.MQRelay(setup)([y0, snr_db]), snr_db])
    return keras.Model([bits, snr_db], codes.Uncoded(100).decoder(layers.InducedLLR(setup)([decision, snr_db])))


def test_a_users_functional_model_can_be_swept(tmp_path):
    model, options = own_model(), {"target_errors": 10**6, "max_blocks": 3000, "rate": 1}
    one, two = (mqlink.sweep(model, [-10], workers=n, out=tmp_path / str(n), **options).to_dataframe() for n in (1, 2))
    assert_binomial(one.bit_errors[0], 300_000, 0.08943006)
    assert one.bit_errors[0] == two.bit_errors[0]


def test_saved_links_load_in_a_new_process_in_safe_mode(tmp_path):
    (matrix := tmp_path / "h.qc").write_text("4 2 5\n0 1 0 -1\n2 3 1 0\n")
    random_codebook = schemes.Superposed(
        codebook="random", points=3, codebook_bits=6, codebook_length=20, codebook_seed=9
    )
    links = [
        relay(scheme=random_codebook, code=codes.LDPC.from_file(matrix)),
        relay(correlation=None, recording=np.random.default_rng(0).normal(size=(99, 2)), scheme=schemes.QF()),
        diamond(scheme=schemes.MQDF(code=CODE), correlation=1),
        diamond(scheme=schemes.LearnedMQ()),
        relay(
            code=codes.Uncoded(16),
            replace={"decoder": keras.Sequential([keras.layers.Dense(16), codes.Uncoded(16).decoder])},
        ),
    ]
    for index, link in enumerate(links):
        link.save(tmp_path / f"{index}.keras")
    own_model().save(tmp_path / "own.keras")
    matrix.unlink()
    program = f"""
import keras, mqlink.links
keras.models.load_model("own.keras", safe_mode=True)
for index in range({len(links)}):
    link = keras.models.load_model(f"{{index}}.keras", safe_mode=True)
    bits, decoded, _ = link.sampler.simulate(200, -3.0, [1, 0])
    print(type(link).__name__, (bits != decoded).sum())
"""
    loaded = python(program, cwd=tmp_path)
    expected = [f"{type(link).__name__} {count(link, 200, -3.0).bit_errors}" for link in links]
    assert loaded.stdout.splitlines() == expected, loaded.stderr


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="format 99"):
        mqlink.RelayLink.from_config({**relay().get_config(), "format_version": 99})


class SignRelay(keras.layers.Layer):
    def __init__(self, top=1, **kwargs):
        super().__init__(**kwargs)
        self.top = top

    def call(self, inputs):
        return self.top * keras.ops.cast(inputs[0] < 0, "int32")


class TrustTheRelay(keras.layers.Layer):
    def call(self, inputs):
        return 2 * keras.ops.cast(inputs[1], "float32") - 1


class Loud(keras.layers.Layer):
    def call(self, inputs):
        return 2 * (2 * inputs[0] - 1)


def test_a_users_layers_replace_ours_and_are_held_to_the_constraints():
    link = relay(replace={"transmitter": Loud(), "relay": SignRelay(), "receiver": TrustTheRelay()}, unconstrained=True)
    row = mqlink.sweep(link, [0], max_blocks=100).to_dataframe().iloc[0]
    assert_binomial(row.bit_errors, row.bits, 0.02275013)  # Q(2)
    assert row.power_ratio == 4
    with pytest.raises(ValueError, match="from 0 to 1, received 3"):
        relay(replace={"relay": SignRelay(3)})([np.zeros((1, 1024)), 0.0])


class Jammed(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.seeds = keras.random.SeedGenerator()

    def call(self, llr):
        return keras.ops.cast(llr + keras.random.normal(keras.ops.shape(llr), stddev=3, seed=self.seeds) > 0, "float32")


def test_a_users_random_layer_is_seeded_by_the_sweep():
    link = relay(code=codes.Uncoded(8), replace={"decoder": Jammed()})
    one, two = (mqlink.sweep(link, [-5], target_errors=3000, workers=n).results[0].counts for n in (1, 2))
    assert (one.blocks, one.bit_errors) == (two.blocks, two.bit_errors)


@pytest.fixture
def earlier_objects_frozen():
    """Spare `gc.collect` the garbage of earlier tests. A frozen object still keeps alive whatever it refers to."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.mark.usefixtures("earlier_objects_frozen")
def test_dropped_links_are_freed():
    def used():
        link = relay(code=CODE)
        link.sample(2, 0.0)
        mqlink.sweep(link, [0], max_blocks=2)
        # TensorFlow 2.18 itself keeps the NumPy functions that a graph has called, and so their layers.
        layer = link if tf.__version__.startswith("2.18.") else link.get_layer("channel")
        return [weakref.ref(part) for part in (link, layer, link.sampler.graph.graph)]

    references = [reference for _ in range(4) for reference in used()][:-3]  # the latest may linger in a thread
    for _ in range(3):
        gc.collect()
    assert not any(reference() for reference in references)


def test_another_back_end_says_what_to_set():
    failed = python("import mqlink.links", env={**os.environ, "KERAS_BACKEND": "jax"})
    assert "KERAS_BACKEND=tensorflow" in failed.stderr
