import numba
import numpy as np
import pytest

from mqlink.kernels.runtime import lanes, simd


@numba.njit
def mixed(left, right, out):
    a, b = simd.load(left, 1), simd.load_at(right, 3)
    simd.store(out, 0, simd.subtract(simd.multiply(a, b), simd.signed_maximum(a, b)))
    simd.store(out, 1, simd.where_less(a, b, simd.absolute(a), simd.add(a, simd.signed_minimum(a, b))))
    return simd.sign_bits(a)


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32, np.float32])
def test_vectors_do_what_arrays_do(dtype):
    width = simd.BYTES // np.dtype(dtype).itemsize
    left, right = np.random.default_rng(0).integers(-99, 99, (2, 2 * width)).astype(dtype)
    signs = mixed(left, right, out := np.empty((2, width), dtype))
    a, b = left[width:], right[3 : 3 + width]
    assert np.array_equal(out, [a * b - np.maximum(a, b), np.where(a < b, np.abs(a), a + b)])
    assert signs == sum(1 << int(lane) for lane in np.flatnonzero(a < 0))


def test_frames_go_to_their_lanes():
    rng = np.random.default_rng(0)
    frames, places = rng.integers(-999, 999, (32, 96), np.int16), rng.permutation(80)[:70].astype(np.uint32)
    lanes.to_lanes(frames, places, out := np.zeros((80, 32), np.int16))
    assert np.array_equal(out[places], frames[:, :70].T)
    assert not np.delete(out, places, axis=0).any()
