"""BCH and Reed-Solomon codes, against brute force, closed forms and galois."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mqlink.codes import BCH, Code, ReedSolomon
from mqlink.kernels.algebraic.finite_field import POLYNOMIALS
from mqlink.options import OptionError
from tests.support import SHARED, assert_binomial, needs_shared, python, random_bits, read_csv


def rs(k, n, width=8, **options):
    return ReedSolomon(k * width, n * width, symbol_bits=width, **options)


def width_of(code):
    return getattr(code, "symbol_bits", 1)


def symbols(code, bits):
    return bits.astype(int).reshape(len(bits), -1, width_of(code)) @ (1 << np.arange(width_of(code))[::-1])


def corrupted(code, counts, seed=0):
    """Messages, and the LLRs of their codewords with these numbers of wrong symbols."""
    rng, width = np.random.default_rng(seed), width_of(code)
    wrong = rng.random((len(counts), code.n // width)).argsort(axis=1) < np.array(counts)[:, None]
    flips = (wrong * rng.integers(1, 2**width, wrong.shape))[..., None] >> np.arange(width) & 1
    bits = random_bits(len(counts), code.k, seed=seed)
    return bits, 2.0 * (code.encode(bits) != flips.reshape(len(counts), -1)) - 1


@pytest.mark.parametrize(
    ("code", "t"),
    [
        *[(BCH(*size), t) for *size, t in [(4, 7, 1), (1, 63, 31), (64, 127, 10), (259, 511, 30), (523, 1023, 55)]],
        *[(BCH(*size), t) for *size, t in [(1930, 1996, 6), (3951, 4095, 12)]],
        *[(rs(*size), t) for *size, t in [(223, 255, 16), (188, 204, 8), (1, 255, 127), (514, 544, 10, 15)]],
        (rs(4000, 4095, 12), 47),
    ],
)
def test_t_errors_are_corrected_and_one_more_is_not(code, t):
    assert code.t == t
    bits, llr = corrupted(code, [t] * 70 + list(range(t)))
    for magnitude in (1e-3, np.inf):
        assert np.array_equal(code.decode(magnitude * llr), bits)
    bits, llr = corrupted(code, [t + 1] * 40)
    assert not (code.decode(llr) == bits).all(axis=1)[((llr[:, : code.k] > 0) != bits).any(axis=1)].any()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(3, 12), st.data())
def test_any_reed_solomon_size_corrects_half_its_parity(width, data):
    n = data.draw(st.integers(3, min(2**width - 1, 90)))
    k = data.draw(st.integers(1, n - 2))
    bits, llr = corrupted(code := rs(k, n, width), [(n - k) // 2] * data.draw(st.integers(1, 70)))
    assert np.array_equal(code.decode(llr), bits)


@pytest.mark.parametrize(
    "code", [BCH(5, 15), BCH(7, 15), BCH(4, 12), BCH(2, 5), BCH(6, 21), rs(3, 7, 3), rs(2, 5, 3), rs(2, 6, 4)]
)
def test_decoding_is_bounded_distance(code):
    messages = np.array(list(itertools.product([0, 1], repeat=code.k)))
    _, llr = corrupted(code, np.arange(3000) % (code.t + 4))
    distances = (symbols(code, llr > 0)[:, None] != symbols(code, code.encode(messages))).sum(axis=2)
    near = distances.min(axis=1, keepdims=True) <= code.t
    assert 0 < near.mean() < 1
    assert np.array_equal(code.decode(llr), np.where(near, messages[distances.argmin(axis=1)], llr[:, : code.k] > 0))


def test_the_fields_are_those_of_galois():
    galois = pytest.importorskip("galois")
    assert {degree: int(galois.matlab_primitive_poly(2, degree)) for degree in range(3, 13)} == POLYNOMIALS


@pytest.mark.parametrize("code", [BCH(11, 26, decoder="galois"), rs(17, 25, 5, decoder="galois")])
def test_galois_encodes_and_decodes_alike(code):
    galois = pytest.importorskip("galois")
    mother = galois.BCH(31, 16) if code.kind == "bch" else galois.ReedSolomon(31, 23)
    bits, llr = corrupted(code, np.arange(200) % (code.t + 4))
    assert np.array_equal(symbols(code, code.encode(bits)), mother.encode(symbols(code, bits)))
    ours = Code.from_table({**code.to_table(), "decoder": "simd"})
    assert np.array_equal(ours.decode(llr), code.decode(llr))
    with pytest.raises(ValueError, match="NaN"):
        code.decode(np.nan * llr)


def test_only_the_decoder_named_galois_calls_that_library(monkeypatch):
    galois = pytest.importorskip("galois")

    def refuse(*arguments):
        raise LookupError("galois was called")

    # Both decoders give the same bits, so only the call can tell them apart.
    monkeypatch.setattr(galois, "ReedSolomon", refuse)
    bits, llr = corrupted(rs(9, 15, 4), [3] * 5)
    assert np.array_equal(rs(9, 15, 4).decode(llr), bits)
    with pytest.raises(LookupError, match="galois was called"):
        rs(9, 15, 4, decoder="galois").decode(llr)


def block_errors(code, ebno_db, blocks):
    """With BPSK in Gaussian noise. Also the chance of more than t wrong symbols."""
    amplitude = np.sqrt(2 * code.k / code.n * 10 ** (ebno_db / 10))
    bits, noise = random_bits(blocks, code.k), np.random.default_rng(1).standard_normal((blocks, code.n), np.float32)
    decoded = code.decode(np.float32(amplitude) * (2 * code.encode(bits) - 1) + noise)
    wrong_symbol = 1 - stats.norm.cdf(amplitude) ** width_of(code)
    return (decoded != bits).any(axis=1).sum(), stats.binom.sf(code.t, code.n // width_of(code), wrong_symbol)


@pytest.mark.parametrize(("code", "ebno_db"), [(BCH(131, 255), 4.0), (rs(188, 204), 5.5)])
def test_the_error_rate_is_a_binomial_tail(code, ebno_db):
    errors, tail = block_errors(code, ebno_db, 4000)
    assert_binomial(errors, 4000, tail)


@needs_shared
@pytest.mark.parametrize(("code", "name"), [(BCH(523, 1023), "BCH k=523"), (rs(223, 255), "Reed-Solomon 223")])
def test_published_error_rates(code, name):
    (row,) = [row for row in read_csv(SHARED / "reference" / "bler.csv") if row["code"].startswith(name)]
    errors, tail = block_errors(code, float(row["value"]), 10_000)
    assert_binomial(errors, 10_000, tail)
    assert tail == pytest.approx(float(row["bler"]), rel=0.15)


@pytest.mark.parametrize(
    ("k", "n", "advice"),
    [
        (223, 255, "For 223 of 255 symbols, give k = 1784 and n = 2040"),
        (1784, 2048, "n = 2048: .* k = 1784 and n = 2040"),
        (1785, 2040, "k = 1785: .* k = 1784 and n = 2040"),
        (2032, 2040, "k = 2024 and n = 2040"),
        (800, 400, "k = 384 and n = 400"),
        (1, 1, "k = 8 and n = 24"),
    ],
)
def test_impossible_sizes_name_the_nearest(k, n, advice):
    with pytest.raises(OptionError, match=advice):
        ReedSolomon(k, n)


@pytest.mark.parametrize("code", [BCH(14, 24), rs(5, 9)])
def test_arrays_of_any_shape_bad_values_and_threads(code):
    bits, llr = corrupted(code, [2] * 2000)
    assert np.array_equal(code.decode(llr[0]), bits[0])
    assert code.decode(llr[:0]).shape == (0, code.k)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(np.vstack(list(pool.map(code.decode, np.split(llr, 8)))), bits)
    llr[-1, -1], bits[-1, -1] = np.nan, 0.5
    for method, values, fault in [
        (code.decode, llr, "NaN"),
        (code.encode, bits, "0 or 1"),
        (code.decode, bits, "shape"),
    ]:
        with pytest.raises(ValueError, match=fault):
            method(values)


def test_counts_of_the_kernel_are_kept_apart_from_those_of_galois():
    pytest.importorskip("galois")
    assert (BCH(7, 15).revision, BCH(7, 15, decoder="galois").revision) == (1, 0)


def test_any_cpu_gives_the_same_bits_without_galois_or_tensorflow(generic_cpu):
    program = """
import hashlib, sys, numpy as np
sys.modules["galois"] = sys.modules["tensorflow"] = None
from mqlink.codes import BCH, ReedSolomon
rng, digest = np.random.default_rng(0), hashlib.sha256()
for code in BCH(131, 255), ReedSolomon(160, 400):
    sent = code.encode(rng.integers(0, 2, (100, code.k)))
    digest.update(code.decode(rng.normal(2 * sent - 1, 0.62)).tobytes())
print(digest.hexdigest())
"""
    host = python(program)
    assert len(host.stdout) == 65, host.stderr
    assert python(program, env=generic_cpu).stdout == host.stdout
