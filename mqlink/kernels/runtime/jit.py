"""How kernels are compiled, and the memory they work in."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.extending import intrinsic
from numba.np import arrayobj
from numpy.typing import DTypeLike

from mqlink.kernels.runtime.cache import KernelCache
from mqlink.kernels.runtime.compiler import WideCompiler

CACHE_LINE = 64
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": WideCompiler}


def require_compiler(*_: object) -> None:
    """Raise if Numba is switched off."""
    if numba.config.DISABLE_JIT:
        raise ValueError(
            "NUMBA_DISABLE_JIT is set, but mqlink's kernels use vector instructions and run only when compiled. "
            "Unset NUMBA_DISABLE_JIT to simulate."
        )


def kernel(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, and cache the result on disk where some folder is writable.

    There is no fast-math: it would make a seed's results depend on the CPU.
    """
    if numba.config.DISABLE_JIT:
        return require_compiler  # importing stays possible, for what needs no kernel
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    with contextlib.suppress(RuntimeError, OSError):  # no cache folder is writable, or the source is not a file
        compiled._cache = KernelCache(function)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small helper into its callers, so that their loops can be vectorised. Python cannot call it."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array that starts on a cache line. TensorFlow adopts these without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


@intrinsic(prefer_literal=True)
def on_stack(_context: Any, shape: Any, dtype: Any) -> Any:
    """In a kernel: an uninitialised array of a constant length or shape, which must not outlive the call.

    Unlike one from `np.empty`, it starts on a cache line, and neither making it nor slicing it takes any time.
    """
    lengths = [length.literal_value for length in (shape if isinstance(shape, types.BaseTuple) else [shape])]
    array_type = types.Array(dtype.instance_type, len(lengths), "C")

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        element = context.get_data_type(array_type.dtype)
        with builder.goto_entry_block():  # Numba's `alloca_once` would also fill the array with zeros, in every call
            space = builder.alloca(ir.ArrayType(element, math.prod(lengths)))
        space.align = CACHE_LINE
        array = context.make_array(array_type)(context, builder)
        itemsize = context.get_abi_sizeof(element)
        strides = [itemsize * math.prod(lengths[axis + 1 :]) for axis in range(len(lengths))]
        constant = functools.partial(context.get_constant, types.intp)
        data = builder.bitcast(space, element.as_pointer())
        arrayobj.populate_array(array, data, [*map(constant, lengths)], [*map(constant, strides)], itemsize, None)
        return array._getvalue()

    return array_type(shape, dtype), generate


@intrinsic
def flattened(_context: Any, array: Any) -> Any:
    """In a kernel: `array.ravel()`, of a contiguous array. Numba's own calls a C function, which is slow in a loop."""
    if array.layout != "C":
        return None
    vector_type = array.copy(ndim=1)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        whole = context.make_array(array)(context, builder, values[0])
        vector = context.make_array(vector_type)(context, builder)
        arrayobj.populate_array(vector, whole.data, [whole.nitems], [whole.itemsize], whole.itemsize, whole.meminfo)
        return imputils.impl_ret_borrowed(context, builder, vector_type, vector._getvalue())

    return vector_type(array), generate


@intrinsic
def entry_at(_context: Any, array: Any, index: Any) -> Any:
    """In a kernel: `array[index]`, of a contiguous vector and without a check of bounds, in a loop of look-ups.

    The compiler would turn a plain look-up into the CPU's gather instruction, which takes up to twice as long.
    """

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer = builder.gep(data, [context.cast(builder, values[1], index, types.intp)])
        if not isinstance(array.dtype, types.Integer | types.Float):
            return context.unpack_value(builder, array.dtype, pointer)
        return builder.load_atomic(pointer, "unordered", array.dtype.bitwidth // 8)  # such a load is left as it is

    return array.dtype(array, index), generate


@intrinsic
def prefetch(_context: Any, _address: Any) -> Any:
    """In a kernel: have the cache line at an address fetched in the background. Any address is safe."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        number = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], signature)
        to_read, into_second_level, as_data = number(0), number(2), number(1)
        builder.call(function, [builder.inttoptr(values[0], cgutils.voidptr_t), to_read, into_second_level, as_data])
        return context.get_dummy_value()

    return types.void(types.intp), generate


@intrinsic
def borrowed(_context: Any, value: Any) -> Any:
    """In a kernel: an argument that is an array, or a tuple of them, without the count of its references.

    Numba updates that count, with a slow atomic instruction, each time that an array is sliced or passed on.
    """

    def without_owner(context: Any, builder: Any, kind: Any, original: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            members = zip(kind, cgutils.unpack_tuple(builder, original), strict=True)
            return context.make_tuple(builder, kind, [without_owner(context, builder, *member) for member in members])
        array = context.make_array(kind)(context, builder, original)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()

    return value(value), lambda context, builder, _signature, values: without_owner(context, builder, value, values[0])
