"""Lets compiled code call any kernel, through an entry point that reads the kernel's arguments from 64-bit words.

Numba passes an array as its address and sizes, and a tuple as its members. `Words` lays arguments out in that order.
"""

import functools
import math
import struct
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

# What an entry point returns.
DONE = 0
REFUSED = 1  # the kernel returned True, which says that its input was bad
RAISED = 2

_BYTE = ir.IntType(8)
_WORD = ir.IntType(64)
_ENTRY = ir.FunctionType(_WORD, [_WORD.as_pointer()])
# Numba passes an array as two owners, its size, an entry's size, its address, its shape and its strides.
_SIZE = 2
_ADDRESS = 4
_ROWS = 5
_FLOAT_BITS = struct.Struct("d")


@functools.lru_cache(maxsize=256)
def _strides(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    return tuple(itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


class Words:
    """The arguments of some calls, for any tile of rows.

    A tile's word is its `base`, plus `by_first` times the tile's first row, plus `by_count` times its number of rows.
    """

    def __init__(self) -> None:
        self.base: list[int] = []
        self.by_first: dict[int, int] = {}
        self.by_count: dict[int, int] = {}

    def add_first_row(self) -> None:
        self.by_first[len(self.base)] = 1
        self.base.append(0)

    def add_number(self, number: complex | np.number | np.bool_) -> None:
        if isinstance(number, complex):
            self.add_number(number.real)
            self.add_number(number.imag)
        elif isinstance(number, float):
            self.base.append(int.from_bytes(_FLOAT_BITS.pack(number), "little", signed=True))
        elif isinstance(number, int | np.int64 | np.bool_):
            self.base.append(int(number))
        else:
            raise TypeError(f"A kernel that runs in tiles takes bool, int, float and complex, and not {number!r}.")

    def add_array(self, array: np.ndarray) -> None:
        """Add an array that every tile gets whole."""
        if not array.flags.c_contiguous:
            raise TypeError(f"A kernel that runs in tiles takes contiguous arrays, and not strides {array.strides}.")
        self._add_record(array.ctypes.data, array.shape, array.itemsize)

    def add_rows(self, address: int, shape: tuple[int, ...], itemsize: int, advances: bool) -> None:
        """Add an array of which each tile gets its rows. Unless it `advances`, all tiles use the same memory."""
        start = len(self.base)
        row_size = math.prod(shape[1:])
        self._add_record(address, (0, *shape[1:]), itemsize)
        self.by_count[start + _SIZE] = row_size
        self.by_count[start + _ROWS] = 1
        if advances:
            self.by_first[start + _ADDRESS] = row_size * itemsize

    def _add_record(self, address: int, shape: tuple[int, ...], itemsize: int) -> None:
        no_owner = (0, 0)  # the caller keeps the memory alive
        self.base += (*no_owner, math.prod(shape), itemsize, address, *shape, *_strides(shape, itemsize))

    def table(self) -> np.ndarray:
        """Return `base`, `by_first` and `by_count` as the rows of one array."""
        table = np.zeros((3, len(self.base)), np.int64)
        table[0] = self.base
        table[1, list(self.by_first)] = list(self.by_first.values())
        table[2, list(self.by_count)] = list(self.by_count.values())
        return table


def type_of(value: object) -> types.Type:
    """Return Numba's type of a value. All arrays count as writable, so that a kernel is compiled only once."""
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([type_of(member) for member in value], type(value))
    return numba.typeof(value)


@global_compiler_lock
@functools.cache
def entry_point(kernel: Any, argument_types: tuple[types.Type, ...]) -> int:
    """Compile the kernel for these types, and return the address of a function that calls it with `Words`."""
    kernel.compile(argument_types)
    compiled = kernel.overloads[argument_types]
    name = f"entry_{compiled.fndesc.llvm_func_name}"
    library = compiled.target_context.codegen().create_library(name)
    module = library.create_ir_module(name)
    _define_entry(ir.Function(module, _ENTRY, name), compiled)
    library.add_ir_module(module)
    return library.get_pointer_to_function(name)


def _define_entry(entry: ir.Function, compiled: Any) -> None:
    signature = compiled.signature
    kernel_type = compiled.target_context.call_conv.get_function_type(signature.return_type, signature.args)
    result_type, exception_type, *argument_types = kernel_type.args
    builder = ir.IRBuilder(entry.append_basic_block())
    result = builder.alloca(result_type.pointee)
    exception = builder.alloca(exception_type.pointee)
    arguments = []
    for index, argument_type in enumerate(argument_types):
        word = builder.gep(entry.args[0], [_WORD(index)])
        arguments.append(builder.load(builder.bitcast(word, argument_type.as_pointer())))

    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    status = builder.call(builder.inttoptr(_WORD(address), kernel_type.as_pointer()), [result, exception, *arguments])
    outcome = _WORD(DONE)
    if signature.return_type == types.boolean:
        is_refused = builder.icmp_unsigned("!=", builder.load(result), _BYTE(0))
        outcome = builder.select(is_refused, _WORD(REFUSED), outcome)
    has_raised = compiled.target_context.call_conv._get_return_status(builder, status, builder.load(exception)).is_error
    builder.ret(builder.select(has_raised, _WORD(RAISED), outcome))


@intrinsic
def call_entry(_context: Any, _entry: Any, _words: Any) -> Any:
    """In a kernel: call the entry point at one address with the words at another, and return its outcome."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        entry = builder.inttoptr(values[0], _ENTRY.as_pointer())
        return builder.call(entry, [builder.inttoptr(values[1], _WORD.as_pointer())])

    return types.int64(types.int64, types.int64), generate
