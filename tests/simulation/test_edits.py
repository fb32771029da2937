"""No edit to a user's code, or to what it reads, resumes the counts of the link as it was."""

import contextlib
import json
import sqlite3
import warnings

import numpy as np
import pytest

import mqlink
from mqlink import codes
from mqlink.options import Note
from tests.simulation.test_identity import cell, key
from tests.support import relay

pytestmark = pytest.mark.filterwarnings("ignore:The figure leaves out")

PREAMBLE = """
import collections, dataclasses, enum, functools, os, types
import keras, numpy as np, pandas as pd
from mqlink import codes
"""
CODE = "\ncode = codes.Custom(lambda bits: bits, lambda llr: decide(llr), k=16, n=16, positive_llr=1)"

# Each gives `decide`, which compares LLRs with 0 as it stands, and with 9 or -9 after the edit.
SEEN_BY_THE_HASH = {
    "keyword": (
        "def f(llr, scale=1, bias=0): return scale * llr > bias\ndef decide(llr): return f(llr, scale=9)",
        ("(llr, scale=9)", "(llr, bias=9)"),
    ),
    "parameter order": (
        "def f(llr, a, b): return a * llr > b * 9\ndef decide(llr): return f(llr, 1, 0)",
        ("llr, a, b", "llr, b, a"),
    ),
    "keyword-only default": ("def decide(llr, *, bias=0): return llr > bias", ("=0", "=9")),
    "vectorize": ("decide = np.vectorize(lambda llr: llr > 0, otypes=[bool])", ("> 0", "> 9")),
    "namespace": (
        "C = types.SimpleNamespace(f=lambda x: x, bias=0)\ndef decide(llr): return C.f(llr) > C.bias",
        ("=0", "=9"),
    ),
    "data frame": ("T = pd.DataFrame({'b': [0.0, 1.0]})\ndef decide(llr): return llr > T['b'][0]", ("0.0", "9.0")),
    "series label": (
        "T = pd.Series([0.0, 9.0], index=['a', 'b'])\ndef decide(llr): return llr > T['a']",
        ("'a', 'b'", "'b', 'a'"),
    ),
    "function attribute": ("def decide(llr): return llr > decide.bias\ndecide.bias = 0", ("= 0", "= 9")),
    "bound method of a dict": ("get = {'b': 0}.get\ndef decide(llr): return llr > get('b')", (": 0", ": 9")),
    "deque": ("Q = collections.deque([len, 0])\ndef decide(llr): return llr > Q[1]", (", 0]", ", 9]")),
    "named tuple's fields": (
        "P = collections.namedtuple('P', 'a b')(0, 9)\ndef decide(llr): return llr > P.a",
        ("'a b'", "'b a'"),
    ),
    "masked array": (
        "M = np.ma.array([0.0, 9.0], mask=[0, 1])\ndef decide(llr): return llr > M.sum()",
        ("[0, 1]", "[1, 0]"),
    ),
    "enum": ("class B(enum.Enum):\n    low = 0\ndef decide(llr): return llr > B.low.value", ("= 0", "= 9")),
    "dataclass": (
        "C = dataclasses.make_dataclass('C', ['bias'])(0)\ndef decide(llr): return llr > C.bias",
        ("(0)", "(9)"),
    ),
    "partialmethod": (
        "class D:\n    def f(self, llr, bias): return llr > bias\n    __call__ = functools.partialmethod(f, bias=0)\n"
        "decide = D()",
        ("=0", "=9"),
    ),
    "singledispatch overload": (
        "@functools.singledispatch\ndef decide(llr): pass\n@decide.register(np.ndarray)\ndef _(llr): return llr > 0\n"
        "del _",
        ("> 0", "> 9"),
    ),
    "singledispatchmethod overload": (
        "class D:\n    @functools.singledispatchmethod\n    def f(self, llr): pass\n"
        "    f.register(np.ndarray, lambda self, llr: llr > 0)\ndecide = D().f",
        ("> 0", "> 9"),
    ),
    "default factory": (
        "B = collections.defaultdict(lambda: 0)\ndef decide(llr): return llr > B.copy()['b']",
        (": 0", ": 9"),
    ),
}
ANNOTATED_CLASSES = {
    "dataclass": "@dataclasses.dataclass\nclass C:\n    bias: float = 0\ndef decide(llr): return llr > C().bias",
    "unresolved annotation": "class C:\n    bias: NotImported = 0\ndef decide(llr): return llr > C.bias",
    "local class": "def decide(llr):\n    class C:\n        bias: float = 0\n    return llr > C.bias",
}
SEEN_BY_BEHAVIOUR = {
    "name looked up at run time": ("B = 0\ndef decide(llr): return llr > globals()['B']", ("B = 0", "B = 9")),
    "eval": ("B = 0\ndef decide(llr): return llr > eval('B')", ("B = 0", "B = 9")),
    "ufunc": (
        "u = np.frompyfunc(lambda x: x > 0, 1, 1)\ndef decide(llr): return u(llr).astype(bool)",
        ("> 0", "> 9"),
    ),
    "setting in a cache": (
        "S = {'bias': 0}\ndef decide(llr):\n    S['last'] = 1\n    return llr > S['bias']",
        (": 0", ": 9"),
    ),
    "one block in a hundred": (
        "B = 0\ndef decide(llr): return (llr > 0) ^ (globals()['B'] * (np.arange(len(llr)) == 99)[:, None] > 0)",
        ("B = 0", "B = 9"),
    ),
}


def link_of(text):
    return relay(code=cell(PREAMBLE + text + CODE).code)


def counts(link, snr_db=-10, **options):
    """With their seconds, which are equal only if the counts were resumed."""
    return mqlink.sweep(link, [snr_db], max_blocks=128, target_errors=999, **options).results[0].counts


def errors(link, **options):
    return counts(link, **options).bit_errors


@pytest.mark.parametrize("name", SEEN_BY_THE_HASH)
def test_an_edit_changes_the_key(name):
    text, edit = SEEN_BY_THE_HASH[name]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(codes.Custom, "check_round_trip", lambda self: None)
        assert (
            key(link_of(text).blueprint) == key(link_of(text).blueprint) != key(link_of(text.replace(*edit)).blueprint)
        )


@pytest.mark.parametrize("name", ANNOTATED_CLASSES)
def test_key_of_annotated_class_ignores_line_numbers(name):
    text = ANNOTATED_CLASSES[name]
    expected = key(link_of(text).blueprint)
    assert key(link_of("# a comment\n" * 300 + text).blueprint) == expected
    assert key(link_of(text.replace("= 0", "= 1e-9")).blueprint) != expected


def test_sweep_accepts_unresolved_annotations():
    link, _ = own_decoder()
    namespace = cell(PREAMBLE + LAYER.replace("Layer):", "Layer):\n    table: NotImported").replace("BIAS", "0"))
    annotated_link = relay(code=codes.Uncoded(16), replace={"decoder": namespace.Decide()})
    assert errors(annotated_link) == errors(link)


@pytest.mark.parametrize("name", SEEN_BY_BEHAVIOUR)
def test_an_edit_that_keeps_the_key_starts_afresh_and_the_old_counts_stay(name, tmp_path):
    text, edit = SEEN_BY_BEHAVIOUR[name]
    before = counts(link_of(text), out=tmp_path)
    with pytest.warns(Note, match="starts afresh"):
        after = counts(link_of(text.replace(*edit)), out=tmp_path)
    assert after.bit_errors == errors(link_of(text.replace(*edit))) != before.bit_errors
    assert counts(link_of(text), out=tmp_path) == before
    assert counts(link_of(text.replace(*edit)), out=tmp_path) == after


LAYER = """
class Decide(keras.layers.Layer):
    def __init__(self, bias=0.0):
        super().__init__()
        self.NAME = bias
    def call(self, llr):
        return keras.ops.cast(llr > BIAS, "float32")
"""


def own_decoder(bias="0", name="bias", value=0.0, more=""):
    notebook = cell(PREAMBLE + more + LAYER.replace("NAME", name).replace("BIAS", bias))
    return relay(code=codes.Uncoded(16), replace={"decoder": notebook.Decide(value)}), notebook


@pytest.mark.parametrize("name", ["loss", "history", "optimizer", "model_config"])
def test_an_attribute_with_one_of_keras_names_is_in_the_key(name):
    first, second = (own_decoder(f"self.{name}", name, value)[0] for value in (0.0, 9.0))
    assert key(first) != key(second)


@pytest.mark.parametrize("kind", ["namespace", "file", "environment"])
def test_one_link_that_is_swept_twice_follows_what_it_reads(kind, tmp_path, monkeypatch):
    def set_bias(value):
        notebook.C.bias = value if kind == "namespace" else 0
        file.write_text(str(value))
        monkeypatch.setenv("MQLINK_TEST_BIAS", str(value))

    file = tmp_path / "bias.txt"
    reads = {
        "namespace": "C.bias",
        "file": f"float(np.loadtxt({str(file)!r}))",
        "environment": "float(os.environ['MQLINK_TEST_BIAS'])",
    }
    file.write_text("0")
    monkeypatch.setenv("MQLINK_TEST_BIAS", "0")
    link, notebook = own_decoder(reads[kind], more="C = types.SimpleNamespace(f=len, g=lambda: 0, bias=0)")
    before = errors(link, out=tmp_path / "first")
    set_bias(9)
    assert errors(link) == errors(link, out=tmp_path / "first") == errors(own_decoder("9")[0]) > 3 * before

    # Folders that hold the same code, which behaved differently, are not added up.
    set_bias(0)
    errors(link, out=tmp_path / "second")
    set_bias(9)
    errors(link, out=tmp_path / "third", seed=5)
    merged = mqlink.SweepResult.load(tmp_path / "second", tmp_path / "third")
    assert [result.counts.blocks for result in merged.results] == [128, 128]


def test_an_edit_at_one_snr_alone_is_seen(tmp_path):
    text = """
class Weigh(keras.layers.Layer):
    def call(self, inputs):
        y, v, snr_db = inputs
        return y - keras.ops.cast(snr_db[:, None] == 20, "float32") * globals()["B"]
B = 0
"""
    notebook = cell(PREAMBLE + text)
    link = relay(code=codes.Uncoded(16), replace={"receiver": notebook.Weigh()})
    options = {"max_blocks": 64, "out": tmp_path}
    assert mqlink.sweep(link, [0, 20], **options).rows()[1]["bit_errors"] == 0
    notebook.B = 50
    with pytest.warns(Note, match="starts afresh"):
        assert mqlink.sweep(link, [0, 20], **options).rows()[1]["bit_errors"] > 400


@pytest.mark.parametrize(
    "fill", ["if len(llr) not in MEMO: MEMO[len(llr)] = np.zeros(16)", "MEMO.setdefault(len(llr), np.zeros(16))"]
)
def test_a_link_that_memoises_keeps_its_counts(fill, tmp_path):
    link = link_of(
        f"MEMO = {{}}\ndef fill(llr):\n    {fill}\ndef decide(llr): return fill(llr) or llr > MEMO[len(llr)]"
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*afresh")
        assert counts(link, out=tmp_path) == counts(link, out=tmp_path)


def test_rounding_in_the_llrs_keeps_the_counts(tmp_path, monkeypatch):
    text = """
class Weigh(keras.layers.Layer):
    def call(self, inputs):
        return inputs[0] * float(os.environ["MQLINK_TEST_SCALE"])
"""
    monkeypatch.setenv("MQLINK_TEST_SCALE", "1")
    link = relay(code=codes.Uncoded(16), replace={"receiver": cell(PREAMBLE + text).Weigh()})
    results = []
    for scale in ("1", "1.0000002", "1.01"):
        monkeypatch.setenv("MQLINK_TEST_SCALE", scale)
        results.append(counts(link, out=tmp_path))
    assert results[0] == results[1] != results[2]


@pytest.mark.filterwarnings("ignore:.*unseeded")
def test_a_link_with_unseeded_randomness_resumes_until_its_bler_changes(tmp_path):
    noise = "tf.random.normal([16])"
    link, notebook = own_decoder(f"globals()['B'] + 0.1 * {noise}", more="import tensorflow as tf; B = 0")
    before = counts(link, -5, out=tmp_path)
    assert counts(link, -5, out=tmp_path) == before
    notebook.B = 9
    with pytest.warns(Note, match="starts afresh"):
        assert counts(link, -5, out=tmp_path).block_errors == 128


def test_counts_of_the_second_release_go_to_the_link_that_repeats_them(tmp_path):
    text, edit = SEEN_BY_THE_HASH["namespace"]
    before = counts(link_of(text), out=tmp_path)
    former = "0" * 32  # that release had another hash for a user's code
    with contextlib.closing(sqlite3.connect(tmp_path / "counts.sqlite")) as database, database:
        manifest = json.loads(database.execute("SELECT manifest FROM runs").fetchone()[0])
        manifest["release"] = "0.2.0"
        manifest["results"][0]["link"] = former
        database.executescript(
            "DROP TABLE signatures; DROP TABLE populations; DROP TABLE findings; PRAGMA user_version = 2"
        )
        database.execute("UPDATE runs SET manifest = ?", [json.dumps(manifest)])
        database.execute("UPDATE batches SET point = ?", [mqlink.options.identity.digest(former, -10.0)])
    assert errors(link_of(text.replace(*edit)), out=tmp_path) > 3 * before.bit_errors
    assert counts(link_of(text), out=tmp_path) == before


def test_replay_finds_the_version_that_it_is_given(tmp_path):
    text, edit = SEEN_BY_BEHAVIOUR["eval"]
    links = [link_of(text), link_of(text.replace(*edit))]
    stored = [counts(link, out=tmp_path).bit_errors for link in links]
    for link, bit_errors in zip(links, stored, strict=True):
        failed = mqlink.replay(link, -10, tmp_path, most=128)
        assert np.count_nonzero(failed["bits"] != failed["decoded"]) == bit_errors
