"""Counts belong to what made them, and the same link finds its counts again."""

import contextlib
import copy
import pickle
import random
import sqlite3
import sys
import types

import keras
import numpy as np
import pytest
import tensorflow as tf

import mqlink
from mqlink import codes, layers, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options import Note
from mqlink.options.identity import Identity
from mqlink.schemes import MQ
from mqlink.simulation import BlueprintSource, source_for
from tests.support import assert_binomial, random_bits, relay

CHANNEL, SHORT = Channel(alpha=-1, correlation=0.99), codes.Uncoded(16)

NOTEBOOK = """
import keras, numpy as np
from mqlink import codes
BIAS, TABLE = 0.0, {"gain": [1.0]}

def decide(llr):
    return llr * TABLE["gain"][0] > BIAS

class Decide(keras.layers.Layer):
    sign = 1.0

    def __init__(self, threshold=0.0, **kwargs):
        super().__init__(**kwargs)
        self.threshold, self._scale, self.mix = threshold, 1.0, keras.layers.Dense(16, kernel_initializer="identity")

    def call(self, llr):
        return keras.ops.cast(decide(self.mix(llr) * self.sign * self._scale - self.threshold), "float32")

class Twice(codes.Code):
    kind = "twice"
    k: int
    weight: float = 1.0
    n = property(lambda self: 2 * self.k)

    def encode(self, bits):
        return np.tile(bits, 2)

    def decode(self, llr):
        return decide(llr[:, : self.k] + self.weight * llr[:, self.k :])
"""


def cell(text=NOTEBOOK, name="notebook"):
    module = types.ModuleType(name)
    exec(compile(text, f"<cell {random.random()}>", "exec"), vars(module))
    return module


def key(link):
    return source_for(link, None, 0.0).key


def own_link(notebook):
    return relay(code=SHORT, replace={"decoder": notebook.Decide()})


def bit_errors(link, **options):
    return mqlink.sweep(link, [-10], max_blocks=64, **options).results[0].counts.bit_errors


class Inverted(codes.Uncoded):
    def make_decoder(self):
        return lambda llr: -llr


class Coarse(MQ):
    step_scale: float = 2.0


def test_a_subclass_has_its_own_counts(tmp_path):
    def link(scheme=None, code=SHORT):
        return Blueprint(channel=CHANNEL, scheme=scheme or MQ(), code=code)

    parent = bit_errors(link(), out=tmp_path)
    assert bit_errors(link(code=Inverted(16)), out=tmp_path) == 64 * 16 - parent
    assert bit_errors(link(Coarse()), out=tmp_path) == bit_errors(link(MQ(step_scale=2))) != parent
    nested = [schemes.DF(private_code=code) for code in (SHORT, Inverted(16))]
    assert nested[0].fingerprint() != nested[1].fingerprint()


def test_a_links_subclass_is_swept_as_it_behaves():
    class Preset(mqlink.RelayLink):
        pass

    class Negated(mqlink.RelayLink):
        def call(self, inputs):
            return 1 - super().call(inputs)

    options = {"alpha": -1, "correlation": 1, "code": SHORT}
    assert key(Preset(**options)) == key(relay(**options)) != key(Negated(**options))
    assert bit_errors(Negated(**options)) == 64 * 16


@pytest.mark.parametrize(
    "change",
    [
        lambda notebook, layer: setattr(layer, "threshold", 9.0),
        lambda notebook, layer: setattr(layer, "_scale", -1.0),
        lambda notebook, layer: setattr(layer.mix, "activation", lambda x: -x),
        lambda notebook, layer: layer.mix.bias.assign(np.full(16, 9.0)),
        lambda notebook, layer: setattr(notebook.Decide, "sign", -1.0),
        lambda notebook, layer: setattr(notebook, "BIAS", 9.0),
        lambda notebook, layer: notebook.TABLE["gain"].insert(0, -1.0),
    ],
    ids=range(7),
)
def test_a_change_between_two_sweeps_reaches_the_key_and_the_graph(change, tmp_path):
    link, fresh = own_link(notebook := cell()), own_link(other := cell())
    before = bit_errors(link, out=tmp_path)
    link.sample(1, 0.0)
    change(notebook, link.get_layer("decoder"))
    change(other, fresh.get_layer("decoder"))
    bits, decoded = link.sample(64, -10.0)
    assert np.mean(bits != decoded) > 0.3
    assert bit_errors(link, out=tmp_path) == bit_errors(fresh) > 3 * before


def test_an_edit_to_one_of_our_blocks_is_another_link():
    link = relay(code=SHORT)
    link.get_layer("channel").gains = (1.0, -2.0)
    assert key(link) != key(relay(code=SHORT))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("> BIAS", ">= BIAS"),
        ("float = 1.0", "float = 0.5"),
        ("BIAS, TABLE = 0.0", "BIAS, TABLE = 0.1"),
        (", 2)", ", 3)"),
    ],
)
def test_edited_code_is_another_link_and_a_comment_is_not(old, new):
    def fingerprint(text, **options):
        return cell(text, **options).Twice(k=4).fingerprint()

    assert fingerprint(NOTEBOOK.replace(old, new)) != fingerprint(NOTEBOOK)
    assert fingerprint("# why\n\n" + NOTEBOOK.replace("\n", "  # how\n"), name="moved") == fingerprint(NOTEBOOK)


def test_code_is_followed_into_the_users_modules_closures_and_compiled_functions(monkeypatch):
    def described(body):
        monkeypatch.setitem(
            sys.modules, "helpers", cell(f"import numba\n@numba.njit\ndef f(x): return {body}", "helpers")
        )
        return Identity()(cell("import helpers\ndef g(x): return helpers.f(x)").g)

    def scaled(factor):
        return Identity()(lambda x: factor * x)

    assert described("x") == described("x") != described("-x")
    assert scaled(np.ones(2)) == scaled(np.ones(2)) != scaled(np.zeros(2))


@pytest.mark.parametrize(
    "use",
    [
        "import lazy.tools; return lazy.tools.f(x)",
        "from lazy.tools import f as h; return h(x)",
        "from lazy import tools; return tools.f(x)",
        "from .tools import f; return f(x)",
    ],
)
def test_code_is_followed_into_a_module_that_a_function_imports(use, tmp_path, monkeypatch):
    def described(body, folder):
        (package := tmp_path / folder / "lazy").mkdir(parents=True)
        (package / "__init__.py").write_text(f"def g(x):\n    if x is None: import absent\n    {use}")
        (package / "tools.py").write_text(f"def f(x): return {body}")
        monkeypatch.syspath_prepend(package.parent)
        try:
            return Identity()(__import__("lazy").g)
        finally:
            del sys.modules["lazy"]
            sys.modules.pop("lazy.tools", None)

    assert described("x", "first") == described("x", "moved") != described("-x", "edited")


def functional(notebook, swapped=False):
    setup = layers.MQSetup(alpha=-1.0, correlation=0.99)
    bits, snr_db = keras.Input((16,)), keras.Input(())
    y, y0 = layers.RelayChannel(-1.0, correlation=0.99)(layers.PAMMapper(setup)([bits, snr_db]))[
        :: -1 if swapped else 1
    ]
    llr = layers.MQReceiver(setup)([y, layers.MQRelay(setup)([y0, snr_db]), snr_db])
    return keras.Model([bits, snr_db], notebook.Decide()(keras.layers.Lambda(lambda x: 2 * x)(llr) * 0.5))


@pytest.mark.parametrize("build", [own_link, functional])
def test_the_same_model_built_twice_compiled_or_used_has_one_key(build):
    first, second = build(cell()), build(cell())
    expected = key(first)
    second.compile("adam", metrics=[mqlink.links.BER()])
    second.predict([random_bits(2, 16), np.zeros(2)], verbose=0)
    bit_errors(second)
    assert key(second) == expected


def test_the_wiring_is_in_the_key():
    assert key(functional(cell())) != key(functional(cell(), swapped=True))


def test_a_model_that_is_not_built_yet_is_known_by_the_weights_that_it_gets():
    class Lazy(keras.Model):
        k = 4

        def __init__(self):
            super().__init__()
            self.dense = keras.layers.Dense(4)

        def call(self, inputs):
            return keras.ops.cast(self.dense(inputs[0]) > 0, "float32")

    assert key(Lazy()) != key(Lazy())


def test_a_copy_of_options_is_validated_and_holds_nothing_stale():
    code = codes.LDPC5G(100, 200)
    assert code.graphs[0].n == 200
    assert code.model_copy(update={"n": 300}).graphs[0].n == 300
    assert CHANNEL.correlation == 0.99
    for name in ("correlation", "given_correlation"):
        assert CHANNEL.model_copy(update={name: 0.5}).correlation == 0.5
    for update, message in (({"n": 50}, "more than n"), ({"iteration": 5}, "Did you mean")):
        with pytest.raises(ValueError, match=message):
            code.model_copy(update=update)
    assert copy.deepcopy(code) == pickle.loads(pickle.dumps(code)) == codes.LDPC5G(100, 200)


def test_options_with_arrays_compare_and_hash():
    samples = np.random.default_rng(0).normal(size=(2, 99, 2))
    one, same, other = (Channel(alpha=-1, recording=samples[index].copy()) for index in (0, 0, 1))
    assert one == same != other
    assert len({one, same, other, codes.LDPC([[1, 1, 1]]), codes.LDPC([[1, 1, 1]])}) == 3
    assert Inverted(16) != SHORT


class Noisy(keras.layers.Layer):
    def __init__(self, draw):
        super().__init__()
        self.draw, self.seeds = draw, keras.random.SeedGenerator()

    def call(self, inputs):
        return keras.ops.cast(inputs[0], "float32") + self.draw(self.seeds)


@pytest.mark.parametrize(
    "draw",
    [
        lambda seeds: tf.random.normal([16]),
        lambda seeds: tf.reshape(tf.numpy_function(lambda: np.float32(random.random()), [], tf.float32), []),
    ],
    ids=["tensorflow", "python"],
)
def test_unseeded_randomness_gets_a_warning(draw):
    with pytest.warns(Note, match="unseeded"):
        bit_errors(relay(code=SHORT, replace={"receiver": Noisy(draw)}))


@pytest.mark.filterwarnings("error::mqlink.options.Note")
def test_seeded_randomness_gets_none():
    link = relay(
        scheme=schemes.Direct(), code=SHORT, replace={"receiver": Noisy(lambda s: keras.random.normal([16], seed=s))}
    )
    assert bit_errors(link) == bit_errors(link)


def test_the_first_releases_counts_go_to_a_link_that_repeats_them(tmp_path):
    def link(notebook):
        return Blueprint(channel=CHANNEL, scheme=MQ(), code=notebook.Twice(k=8))

    counts = mqlink.sweep(link(cell()), [-10], max_blocks=64).results[0].counts
    point = "14765bc4e24bfba82eefd67ae75d36be"  # what release 0.1.0 called this link at -10 dB
    mqlink.simulation.Store(tmp_path).__exit__()
    with contextlib.closing(sqlite3.connect(tmp_path / "counts.sqlite")) as database, database:
        database.executescript("DROP TABLE heirs; DROP TABLE signatures; DROP TABLE populations; DROP TABLE findings")
        database.execute("PRAGMA user_version = 1")
        row = (point, counts.block_errors, counts.bit_errors, counts.energy)
        database.execute("INSERT INTO batches VALUES (?, 0, 0, 64, ?, ?, ?, 333, '{}')", row)
    assert_binomial(bit_errors(link(cell(NOTEBOOK.replace("> BIAS", "> 1e9"))), out=tmp_path), 512, 0.5)
    with pytest.warns(Note, match="did not record your own code"):
        assert mqlink.sweep(link(cell()), [-10], max_blocks=64, out=tmp_path).results[0].counts.seconds == 333
    assert mqlink.sweep(link(cell()), [-10], max_blocks=64, out=tmp_path).results[0].counts.seconds == 333
    assert BlueprintSource(Blueprint(channel=CHANNEL, scheme=Coarse())).first_key is None
