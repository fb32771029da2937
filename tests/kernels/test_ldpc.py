import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from mqlink.codes import LDPC5G
from mqlink.codes.parts.lifting import lift
from mqlink.kernels.ldpc.decoder import LayeredDecoder
from mqlink.kernels.ldpc.encoder import SparseEncoder
from mqlink.kernels.runtime import tiles
from mqlink.kernels.runtime.cache import sources_digest
from tests.support import python, random_bits


@given(st.integers(1, 14), st.integers(2, 11), st.floats(0.1, 0.7), st.integers(0, 999))
def test_the_encoder_spans_the_null_space(rows, columns, density, seed):
    checks = (np.random.default_rng(seed).random((rows, columns)) < density).astype(int)
    words = np.array(list(itertools.product((0, 1), repeat=columns)))
    codewords = words[~(words @ checks.T % 2).any(axis=1)]
    encoder = SparseEncoder(sparse.csr_array(checks))
    assert 2 ** len(encoder.message) == len(codewords)
    assert np.array_equal(encoder.encode(codewords[:, encoder.message], np.arange(columns)), codewords)


@pytest.mark.parametrize("degree", range(2, 14))
def test_a_single_check_flips_its_weakest_bit(degree):
    llr = np.random.default_rng(degree).permuted(np.tile(6.0 + 4 * np.arange(degree).clip(0, 3), (70, 1)), axis=1)
    llr *= 2 * random_bits(70, degree) - 1
    expected = llr > 0
    expected[np.arange(70), np.abs(llr).argmin(axis=1)] ^= expected.sum(axis=1) % 2 == 1
    everything = np.arange(degree)
    bits, used = LayeredDecoder(sparse.csr_array(np.ones((1, degree))), everything, everything).decode(llr, 5)
    assert np.array_equal(bits, expected)
    assert (used == 1).all()


@pytest.mark.parametrize("degree", [2, 3, 7, 40])
@pytest.mark.parametrize("size", [0.01, 1, 6])
def test_the_exact_check_node_follows_the_tanh_rule(degree, size):
    llr = size * np.random.default_rng(degree).normal(size=(500, degree))
    soft = np.tanh(-llr / 2)
    posterior = llr - 2 * np.arctanh(soft.prod(axis=1, keepdims=True) / soft)
    everything, clear = np.arange(degree), np.abs(posterior) > 1e-4
    bits, _ = LayeredDecoder(sparse.csr_array(np.ones((1, degree))), everything, everything).decode(llr, 1, True)
    assert np.array_equal(bits[clear], posterior[clear] > 0)


def test_the_check_node_key_reaches_the_kernel_or_is_refused():
    code = LDPC5G(120, 240, check_node="exact")
    llr = noisy(code.graphs[0], 150)
    assert np.array_equal(code.decode(llr), code.graphs[0].kernel.decode(llr, 20, True)[0])
    assert not np.array_equal(code.decode(llr), LDPC5G(120, 240).decode(llr))
    with pytest.raises(ValueError, match="NaN"):
        code.decode(llr * np.nan)
    with pytest.raises(ValueError, match="check_node"):
        LDPC5G(120, 240, check_node="exact", decoder="sionna")


def noisy(graph, frames):
    sent = 2 * graph.encode(random_bits(frames, graph.k)) - 1
    return 2.4 * (sent + np.random.default_rng(1).standard_normal(sent.shape) / 1.2**0.5)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("frames_in_a_tile", [1, 7, 32, 150])
def test_a_frame_does_not_depend_on_its_lane_its_tile_or_its_neighbours(frames_in_a_tile, exact, monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_BYTES", frames_in_a_tile * 240 * 4)
    (graph,) = LDPC5G(120, 240).graphs
    llr = noisy(graph, 150)
    bits, used = graph.kernel.decode(llr, 20, exact)
    assert used.min() < 8 < used.max() == 20
    alone = [graph.kernel.decode(frame[None], 20, exact) for frame in llr]
    assert np.array_equal(bits, np.concatenate([result[0] for result in alone]))
    assert np.array_equal(used, np.concatenate([result[1] for result in alone]))


def test_after_a_nan_in_a_later_tile_no_decision_can_be_read(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1)
    (graph,) = LDPC5G(120, 240).graphs
    llr = noisy(graph, 100).astype(np.float32)
    llr[90, 5] = np.nan
    bits, _ = graph.kernel.decode(tiles.Queue().holding(llr), 20)
    for _ in range(2):
        with pytest.raises(ValueError, match="an LLR that is NaN"):
            np.asarray(bits)


def test_results_are_the_same_without_vector_extensions(generic_cpu):
    program = """
import hashlib, numpy as np
from mqlink.codes import LDPC5G
from mqlink.kernels.signal import random
(graph,) = LDPC5G(120, 240).graphs
bits = random.bits(random.stream([1]), (100, 120))
y, other = random.observe([2], 2.0 * graph.encode(bits) - 1, [1, 1], 0.5)[0]
exact = graph.kernel.decode(2 * y, 20, True)
print(hashlib.sha256(b"".join(part.tobytes() for part in (other, *exact, *graph.kernel.decode(2 * y, 20)))).hexdigest())
"""
    host = python(program)
    baseline = python(program, env=generic_cpu)
    assert len(host.stdout) == 65, host.stderr
    assert host.stdout == baseline.stdout
    todays_kernels = f"decoder.*.{sources_digest('mqlink.kernels.ldpc.decoder')}.*.nbc"
    assert list(Path(generic_cpu["NUMBA_CACHE_DIR"]).rglob(todays_kernels)), "the compilation is cached"


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("size", [192, 256])
def test_a_frame_across_the_lanes_decodes_as_a_frame_in_each_lane(size, exact):
    rng = np.random.default_rng(size)
    shifts = np.where(rng.random((4, 13)) < 0.7, rng.integers(0, size, (4, 13)), -1)
    shifts[0, :12], shifts[:, 12] = rng.integers(0, size, 12), [-1, -1, 5, -1]  # a heavy row and a column of weight 1
    checks, columns = lift(shifts, size), rng.permutation(13 * size)
    decoder = LayeredDecoder(checks, np.sort(columns[:900]), columns[40:])
    llr = (rng.normal(size=(40, 13 * size - 40)) * 3.3 - 5.4).astype("f")
    bits, used = decoder.decode(llr, 5, exact)
    assert decoder._cyclic
    assert used.min() < used.max() == 5
    decoder._cyclic = None
    assert all(map(np.array_equal, (bits, used), decoder.decode(llr, 5, exact), strict=True))
