import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mqlink.kernels.runtime.jit import flattened, inline, kernel
from mqlink.kernels.signal import symbols


@given(step=st.one_of(st.sampled_from([0.1, 1 / 3, 49.0, np.nextafter(2.0, 0)]), st.floats(1e-30, 1e30)))
def test_an_input_beside_a_cells_edge_falls_where_true_division_puts_it(step):
    edges = np.arange(-2000, 2000) * step
    edges = edges[edges != 0]  # beside zero, a quotient underflows
    y = np.stack([np.nextafter(edges, -np.inf), edges, np.nextafter(edges, np.inf)])
    np.testing.assert_array_equal(symbols.quantize(y, step, 4096), np.floor(y / step) % 4096)


@pytest.mark.parametrize(("y", "step"), [(1e300, 1e-300), (1.0, 1e-320)])
def test_a_quotient_that_overflows_is_refused(y, step):
    with pytest.raises(ValueError, match="too fine for float64"):
        symbols.quantize(np.array([[y]]), step, 2)


@inline
def _doubled(value):
    return 2 * value


def _double_all(values):
    flat = flattened(values)
    for index in range(len(flat)):
        flat[index] = _doubled(flat[index])
    return flat


def test_a_flattened_array_shares_its_memory_and_outlives_its_owner():
    values = np.arange(24.0).reshape(2, 3, 4)
    flat = kernel(_double_all)(values)
    np.testing.assert_array_equal(values, 2 * np.arange(24.0).reshape(2, 3, 4))
    del values
    np.testing.assert_array_equal(flat, 2 * np.arange(24.0))


def test_a_kernel_asks_for_the_widest_vectors():
    compiled = kernel(_double_all)
    compiled._cache.disable()  # only code that was compiled here can be read
    compiled(np.ones((2, 2)))
    assert '"prefer-vector-width"="512"' in compiled.inspect_llvm(compiled.signatures[0])
