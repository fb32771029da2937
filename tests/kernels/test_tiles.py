"""Kernels that wait in a queue, and run together a few rows at a time."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mqlink.kernels.runtime import tiles
from mqlink.kernels.runtime.jit import kernel
from mqlink.kernels.runtime.tiles import Queue, tiled
from mqlink.kernels.signal import fading, products, random, symbols
from mqlink.kernels.signal.soft_llr import SoftDemapper
from mqlink.kernels.trellis import quantizer
from tests.support import python


class Terms(NamedTuple):
    factor: complex
    negates: bool
    by_column: np.ndarray


@kernel
def _mix(first_row, x, terms, whole, outputs):
    for row in range(len(x)):
        for column in range(x.shape[1]):
            value = terms.factor * x[row, column] + terms.by_column[column] + whole
            outputs[0][row, column] = -value if terms.negates else value
            outputs[1][row, column] = complex(first_row + row, len(x))


@tiled
def mixed(x, terms, whole, rows_at_once=1):
    """The second output has each row's number, and the size of its tile."""
    outputs = (tiles.empty(x.shape, complex), tiles.empty(x.shape, complex))
    tiles.run(_mix, tiles.FIRST_ROW, tiles.rows(x, float), terms, whole, outputs, rows_at_once=rows_at_once)
    return outputs


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1)


@given(st.integers(0, 20), st.integers(0, 9), st.booleans(), st.integers(-(2**40), 2**40), st.integers(1, 1000))
def test_a_kernel_gets_every_kind_of_argument_in_tiles_of_any_size(rows, columns, negates, whole, tile_bytes):
    x = np.random.default_rng(rows).normal(size=(rows, columns))
    terms = Terms(-0.5 + 2j, negates, np.arange(columns, dtype=np.int16))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "_TILE_BYTES", tile_bytes)
        values, places = mixed(x, terms, whole)
    assert type(values) is np.ndarray
    np.testing.assert_array_equal(values, (-1) ** negates * (terms.factor * x + terms.by_column + whole))
    np.testing.assert_array_equal(places.real, np.indices(x.shape)[0])


def test_a_tile_has_as_many_rows_as_a_kernel_takes_at_once(small_tiles):
    _, places = mixed(np.zeros((10, 1)), Terms(1j, False, np.zeros(1, np.int16)), 0, rows_at_once=4)
    assert places.imag.ravel().tolist() == [4] * 8 + [2] * 2


@pytest.mark.parametrize("length", [1, 300, 512, 1100])
def test_the_draws_do_not_depend_on_where_tiles_begin(small_tiles, length):
    key = random.stream([1])
    x = np.linspace(-1, 1, 7 * length)
    sent = (x > 0).astype(np.int32)
    channel = random.DiscreteChannel(np.array([[0.7, 0.3], [0.4, 0.6]]))

    def draw(shape):
        (y, y0), energy = random.observe([2], x.reshape(shape), [1.0, -2.0], 0.5)
        outputs = [y, y0, random.normals(key, shape, 3.0), channel.draw(key, sent.reshape(shape))]
        return [output.ravel().tolist() for output in outputs], energy

    assert draw((7, length)) == draw((1, 7 * length))


def test_only_a_signal_that_is_still_held_is_stored(small_tiles):
    x = np.arange(12.0).reshape(4, 3)
    doubled = symbols.affine(Queue().holding(x), 2.0, 0.0)
    shifted = symbols.affine(doubled, 1.0, 5.0)
    view = shifted.reshape(4, 3, 1)
    cells = symbols.quantize(shifted, step=1.0, levels=100)
    dropped = doubled.memory
    del doubled, shifted
    assert np.array_equal(cells, 2 * x + 5)
    assert dropped.array is None
    assert np.array_equal(view[..., 0], 2 * x + 5)


def test_a_change_in_place_comes_after_the_kernels_that_were_called_before_it():
    y = symbols.affine(Queue().holding(np.ones((2, 2))), 1.0, 0.0)
    before = symbols.affine(y, 10.0, 0.0)
    y += 1
    after = symbols.affine(y, 10.0, 0.0)
    assert (before.tolist(), after.tolist()) == ([[10, 10]] * 2, [[20, 20]] * 2)


def test_a_fault_in_a_later_tile_is_named_and_no_result_can_be_read(small_tiles):
    sent = np.zeros((5, 3), np.int32)
    sent[3, 1] = 7
    cells = symbols.difference(Queue().holding(sent), np.zeros_like(sent), 0, 100)
    llr = symbols.look_up(np.zeros((1, 4), np.float32), cells, "cells")
    del cells
    for _ in range(2):
        with pytest.raises(ValueError, match="cells to be whole numbers from 0 to 3, received 7"):
            np.asarray(llr)


def test_signals_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="one number of rows"):
        SoftDemapper(np.array([-1.0, 1.0]), np.ones(2), np.array([[0], [1]]))(np.zeros((3, 2)), np.zeros((2, 2), int))
    with pytest.raises(ValueError, match="one shape"):
        symbols.difference(np.zeros((3, 2), np.int32), np.zeros((3, 1), np.int32), 0, 4)


@pytest.mark.parametrize("shape", [(), (6,), (2, 3), (1, 2, 3), (0, 3)])
def test_a_kernel_for_single_entries_takes_any_shape(shape):
    y = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_array_equal(symbols.quantize(y, 0.5, 3), (np.floor(2 * y) % 3).astype(np.int32), strict=True)
    turned = fading.positions(y + 0j, y + 0j, fading.IGNORES, 1j, 0.0)
    np.testing.assert_array_equal(turned, 1j * y, strict=True)


@pytest.mark.parametrize(
    "function",
    [
        lambda values: symbols.select(values, np.array([0, 2])),
        lambda values: symbols.look_up(np.zeros((1, 2), np.float32), values, "cells"),
        lambda values: quantizer.quantize(values, (5, 2), 2),
        lambda values: quantizer.rebuild(values, (5, 2)),
    ],
)
def test_a_kernel_for_rows_refuses_a_third_axis(function):
    with pytest.raises(ValueError, match=r"2 axes, received shape \(2, 3, 2\)"):
        function(np.zeros((2, 3, 2), np.int32))


@pytest.mark.parametrize("places", [[], [3], [2, 3, 4], [2, 3, 5], [0, 2, 3], [4, 3, 2], [1, 1]])
def test_a_selection_is_that_of_numpy(places):
    values = np.arange(18.0).reshape(3, 6)
    np.testing.assert_array_equal(symbols.select(values, np.array(places, int)), values[:, places])


@given(st.tuples(*[st.integers(1, 11)] * 3, st.integers(1, 80)))
def test_the_products_of_small_matrices_are_numpys(sizes):
    blocks, rows, inner, columns = sizes
    rng = np.random.default_rng(sizes)
    left = rng.normal(size=(blocks, rows, 2 * inner)).view(complex)
    right = rng.normal(size=(blocks, inner, 2 * columns)).view(complex)
    np.testing.assert_allclose(products.each_times_fixed(left, right[0]), left @ right[0], atol=1e-13)
    np.testing.assert_allclose(products.fixed_times_each(left[0], right), left[0] @ right, atol=1e-13)


def test_the_signal_path_is_the_same_without_vector_extensions(generic_cpu):
    program = "import runpy, sys; sys.argv[1:] = ['draws', 'tables', 'fading']; "
    program += "runpy.run_module('tests.kernels.fingerprints', run_name='__main__')"
    host = python(program)
    assert len(host.stdout.splitlines()) == 10, host.stderr
    assert python(program, env=generic_cpu).stdout == host.stdout
