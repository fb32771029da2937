import ast
import math
import re
import sys
from importlib import metadata
from typing import ClassVar

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse, special, stats
from sionna.phy.fec import conv, ldpc, polar

from mqlink import codes, schemes
from mqlink.codes.parts import sionna_support
from tests.support import FALSE_ALARM, ROOT, assert_binomial, assert_same_rate, count, random_bits, relay


def awgn_llrs(codeword, snr):
    return (2 * snr * (2 * codeword - 1) + 2 * snr**0.5 * np.random.default_rng(1).normal(size=codeword.shape)).astype(
        "f"
    )


def failures(decoded, bits):
    return (np.asarray(decoded) != bits).any(axis=1)


def assert_no_worse(ours, theirs):
    """A sign test on the blocks that only one decoder fails."""
    assert theirs.sum() >= 20
    only_ours = int((ours & ~theirs).sum())
    assert stats.binom.sf(only_ours - 1, (ours != theirs).sum(), 0.5) > FALSE_ALARM


@pytest.mark.parametrize(
    ("k", "n"),
    [
        (12, 20),
        (100, 500),
        (192, 300),
        (292, 320),
        (293, 330),
        (561, 1200),
        (641, 999),
        (1024, 2048),
        (3830, 16000),
        (8448, 25344),
    ],
)
def test_5g_ldpc_is_sionnas_bit_for_bit(k, n):
    bits = random_bits(33, k)
    assert np.array_equal(codes.LDPC5G(k, n).encoder(bits), ldpc.LDPC5GEncoder(k, n)(bits))


def test_5g_ldpc_segments_low_rates_with_base_graph_2():
    code = codes.LDPC5G(4000, 16000)
    bits = random_bits(2, 4000)
    segments = ldpc.LDPC5GEncoder(2000, 8000)(bits.reshape(4, 2000))
    assert np.array_equal(code.encode(bits), np.reshape(segments, (2, 16000)))
    assert (code.revision, codes.LDPC5G(4000, 15999).revision, codes.LDPC5G(3840, 16000).revision) == (1, 0, 0)


def test_5g_ldpc_takes_given_base_graph():
    bits = random_bits(2, 4000)
    codeword = codes.LDPC5G(4000, 16000, base_graph=1).encode(bits)
    assert np.array_equal(codeword[:, :12000], ldpc.LDPC5GEncoder(4000, 12000)(bits))


@pytest.mark.parametrize(("k", "n", "flip"), [(256, 768, 0.135), (1024, 2048, 0.0795), (1020, 1224, 0.016)])
@pytest.mark.parametrize("channel", ["bsc", "awgn"])
def test_the_simd_decoder_is_no_worse_than_sum_product(k, n, flip, channel):
    code, bits = codes.LDPC5G(k, n), random_bits(400, k)
    codeword = code.encoder(bits).numpy()
    flips = np.random.default_rng(1).random(codeword.shape) < flip
    llr = ((2 * (codeword != flips) - 1) * np.log(1 / flip - 1)).astype("f")
    if channel == "awgn":
        llr = awgn_llrs(codeword, special.ndtri(flip) ** 2 / 1.5)
    theirs = tf.function(ldpc.LDPC5GDecoder(ldpc.LDPC5GEncoder(k, n), num_iter=20))(llr)
    assert failures(code.decoder(llr), bits).sum() <= failures(theirs, bits).sum() >= 10


def test_sionnas_decoder_reproduces_stock_sionna_and_has_gradients():
    code = codes.LDPC5G(1024, 2048, decoder="sionna")
    assert_same_rate(count(relay(code=code), 500, -9.5).block_errors, 500, 646, 3000)
    llr = tf.constant(awgn_llrs(np.zeros((1, 2048)), 1.0))
    with tf.GradientTape() as tape:
        tape.watch(llr)
        logits = code.decoder(llr, training=True)
    assert np.abs(tf.convert_to_tensor(tape.gradient(logits, llr))).max() > 0


@pytest.mark.parametrize("through_layer", [False, True])
def test_check_node_chooses_the_rule_for_an_own_matrix(through_layer):
    llr = np.random.default_rng(0).normal(size=(2000, 6)).astype("f")
    soft = np.tanh(-llr.astype(float) / 2)
    posterior = (llr - 2 * np.arctanh(soft.prod(axis=1, keepdims=True) / soft))[:, :5]
    clear = np.abs(posterior) > 1e-4

    def departures_from_sum_product(check_node):
        code = codes.LDPC(np.ones((1, 6)), iterations=1, check_node=check_node)
        decode = code.decoder if through_layer else code.decode
        return np.count_nonzero((np.asarray(decode(llr)) != (posterior > 0))[clear])

    assert departures_from_sum_product("exact") == 0 < departures_from_sum_product("amin")


@pytest.mark.parametrize(("k", "n"), [(100, 2100), (5000, 52500)])
def test_repetition_combines_every_copy(k, n):
    code, bits = codes.LDPC5G(k, n), random_bits(3, k)
    llr = 8 * code.encoder(bits).numpy() - 4
    llr[:, : n // 4] = 0
    assert np.array_equal(code.decoder(llr), bits)


@given(st.integers(12, 700), st.floats(0.15, 0.95))
@example(44, 0.94)
def test_every_accepted_5g_code_decodes_without_noise(k, rate):
    try:
        code = codes.LDPC5G(k, math.ceil(k / rate))
    except ValueError as refusal:
        code = codes.LDPC5G(k, int(re.findall(r"Use n = (\d+)", str(refusal))[0]))
    (graph,), bits = code.graphs, random_bits(8, k)
    assert np.array_equal(graph.decode(2 * graph.encode(bits) - 1, 20), bits)


def test_polar_repetition_combines_all_four_copies():
    errors = {}
    for n, snr in ((512, 0.1), (1024, 0.05), (1024, 0.1)):
        code, bits = codes.Polar5G(20, n), random_bits(2000, 20)
        errors[n, snr] = failures(code.decoder(awgn_llrs(code.encoder(bits).numpy(), snr)), bits).sum()
    assert_same_rate(errors[512, 0.1], 2000, errors[1024, 0.05], 2000)  # the same energy
    assert errors[1024, 0.1] < errors[512, 0.1] / 10


@pytest.mark.parametrize(("k", "n", "snr"), [(24, 64, 0.8), (30, 56, 1.6)])
def test_the_polar_list_decoder_is_no_worse_than_sionnas(k, n, snr):
    encoder, bits = polar.Polar5GEncoder(k, n), random_bits(600, k)
    llr = awgn_llrs(encoder(bits).numpy(), snr)
    theirs = polar.Polar5GDecoder(encoder, dec_type="SCL", list_size=8)(llr)
    assert_no_worse(failures(codes.Polar5G(k, n).decoder(llr), bits), failures(theirs, bits))


def test_a_long_staircase_code_is_prepared_sparsely():
    size, rng = 32_400, np.random.default_rng(0)
    rows = (rng.integers(0, size, size)[:, None] + np.cumsum(rng.integers(1, size // 4, (size, 3)), axis=1)) % size
    message = sparse.csc_array((np.ones(3 * size), rows.ravel(), 3 * np.arange(size + 1)), (size, size))
    checks = sparse.hstack([message, sparse.eye_array(size) + sparse.eye_array(size, k=-1)])
    code = codes.LDPC(checks)
    assert (code.k, code.n) == (size, 2 * size)
    assert not (checks @ code.encoder(random_bits(2, size)).numpy().T % 2).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: codes.LDPC5G(300, 200), "k = 300 is more than n = 200"),
        (lambda: codes.LDPC5G(100, 200, num_iters=50), "num_iters is not a known key"),
        (lambda: codes.Turbo(64, num_iter=3), "num_iter is not a known key"),
        (lambda: codes.LDPC5G(100, 101), "n = 106 or more"),
        (lambda: codes.LDPC5G(192, 203), "noiseless blocks fail. Use n = "),
        (lambda: codes.LDPC([[1, 1, 1, 0], [1, 1, 0, 1]], punctured=[0, 1]), "even without noise"),
        (lambda: codes.Polar5G(100, 105), "n = 111 or more"),
        (lambda: codes.Polar5G(64, 128, list_size=64), "list_size = 64"),
        (lambda: codes.Convolutional(64, 150), "sends 140 bits"),
        (lambda: codes.LDPC([[1, 2, 0]]), "the entry 2"),
        (lambda: codes.LDPC(np.eye(3)), "no message"),
        (lambda: codes.LDPC([[1, 1, 1]], k=1), "the matrix gives 2"),
        (lambda: codes.code_from_table({"kind": "os.system"}), "is not known"),
        (lambda: codes.code_from_table({"kind": "custom"}), "is not known"),
        (lambda: codes.Custom(lambda b: b, lambda llr: llr > 0, k=8, n=8, positive_llr=0), "negated LLRs"),
        (lambda: codes.Custom(lambda b: b, lambda llr: llr > 0, k=8, n=9, positive_llr=1), r"received \(32, 8\)"),
        (lambda: codes.Custom(lambda b: b, lambda llr: llr > 0, k=8, n=8), "positive_llr is missing"),
    ],
)
def test_bad_codes_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_sionna_blocks_make_a_code_that_says_why_it_cannot_be_saved(tmp_path):
    encoder = conv.ConvEncoder(constraint_length=3, terminate=True)
    link = relay(code=codes.Custom(encoder, conv.BCJRDecoder(encoder), k=30, n=64, positive_llr=1), correlation=1)
    assert count(link, 10, 0.0).block_errors == 0
    with pytest.raises(ValueError, match="cannot be saved"):
        link.save(tmp_path / "link.keras")


class Twice(codes.Code):
    kind: ClassVar = "twice"
    k: int
    sign: int = 1

    @property
    def n(self):
        return 2 * self.k

    def encode(self, bits):
        return np.tile(bits, 2)

    def decode(self, llr):
        return self.sign * (llr[:, : self.k] + llr[:, self.k :]) > 0


def test_a_package_adds_a_kind(tmp_path, monkeypatch):
    (folder := tmp_path / "twice-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: twice\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[mqlink.codes]\ntwice = twice_plug_in:Twice\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "twice_plug_in", sys.modules[__name__])
    link = relay(scheme=schemes.Direct(), code=codes.code_from_table({"kind": "Twice", "k": 50}))
    assert_binomial(count(link, 1000, 0.0).bit_errors, 50_000, special.ndtr(-(2**0.5)))
    with pytest.raises(ValueError, match="negated"):
        codes.code_from_table({"kind": "twice", "k": 50, "sign": -1})


@pytest.mark.parametrize(("version", "reason"), [("0.19.2", "Keras 2"), ("2.0.0", "PyTorch")])
def test_another_sionna_line_says_what_to_install(monkeypatch, version, reason):
    monkeypatch.setattr(metadata, "version", lambda name: version)
    with pytest.raises(ImportError, match=f"{reason}.*pip install 'sionna-no-rt>=1.2.2,<2'"):
        sionna_support.fec_block("conv.ConvEncoder")


def test_no_module_imports_sionna_past_the_check_of_its_version():
    importers = []
    for path in (ROOT / "mqlink").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and re.match(r"(from|import) sionna", ast.unparse(node)):
                importers.append(path.name)
    assert importers == []
