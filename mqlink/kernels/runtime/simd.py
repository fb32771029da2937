"""Vectors of 64 bytes for Numba kernels: 32 lanes of int16, 64 of int8, 16 of int32 or float32, or 8 of float64.

The operations are target-independent LLVM, which splits them over whatever registers the CPU has.
Results are therefore the same on every CPU, and only the speed differs. A vector's type comes from the
array that it is loaded from, and each operation gives the type of its first operand.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

BYTES = 64
LANES = BYTES // 2  # of int16
_FLOATS = {32: ir.FloatType(), 64: ir.DoubleType()}


class VectorType(types.Type):
    """Signed and unsigned lanes are one type. It is the operations that differ."""

    def __init__(self, element: types.Number, size: int = BYTES) -> None:
        self.bits, self.floating = element.bitwidth, isinstance(element, types.Float)
        self.element, self.lanes = element, 8 * size // self.bits
        super().__init__(name=f"{'float' if self.floating else 'int'}{self.bits}x{self.lanes}")

    def llvm(self) -> ir.VectorType:
        return ir.VectorType(_FLOATS[self.bits] if self.floating else ir.IntType(self.bits), self.lanes)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, numba_type.llvm())


def operation(build: Callable[..., Any], result: Callable[..., types.Type] = lambda first, *_: first) -> Any:
    """An intrinsic that emits `build(builder, *operands)`, whose type is `result(*their types)`."""

    def typer(_context: Any, *operands: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return build(builder, *cgutils.unpack_tuple(builder, values[0]))

        return result(*operands)(types.StarArgTuple.from_types(operands)), generate

    return intrinsic(typer)


def _is_float(vector: Any) -> bool:
    return vector.type.element in _FLOATS.values()


def call(builder: Any, name: str, *vectors: Any) -> Any:
    """LLVM's intrinsic of this name, on vectors of one type."""
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    suffix = f"v{kind.count}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), vectors)


def permute(builder: Any, left: Any, right: Any, places: Sequence[int]) -> Any:
    """The given lanes of `left` followed by `right`."""
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), list(places)))


def _llvm(name: str) -> Any:
    return operation(lambda builder, *vectors: call(builder, name, *vectors))


def _arithmetic(name: str) -> Any:
    return operation(lambda builder, left, right: getattr(builder, "f" * _is_float(left) + name)(left, right))


def broadcast(builder: Any, kind: ir.VectorType, scalar: Any) -> Any:
    if scalar.type != kind.element:
        scalar = (builder.fptrunc if isinstance(kind.element, ir.FloatType) else builder.trunc)(scalar, kind.element)
    first = builder.insert_element(ir.Constant(kind, None), scalar, ir.IntType(32)(0))
    return permute(builder, first, first, [0] * kind.count)


def _compare(builder: Any, relation: str, left: Any, right: Any) -> Any:
    return (builder.fcmp_ordered if _is_float(left) else builder.icmp_signed)(relation, left, right)


def _negative(builder: Any, vector: Any) -> Any:
    return _compare(builder, "<", vector, ir.Constant(vector.type, None))


def _negate_where_negative(builder: Any, vector: Any, sign: Any) -> Any:
    return builder.select(
        _negative(builder, sign), (builder.fneg if _is_float(vector) else builder.neg)(vector), vector
    )


def _average(builder: Any, left: Any, right: Any) -> Any:
    wide = ir.VectorType(ir.IntType(2 * left.type.element.width), left.type.count)
    one = ir.Constant(wide, [1] * wide.count)
    total = builder.add(builder.add(builder.zext(left, wide), builder.zext(right, wide)), one)
    return builder.trunc(builder.lshr(total, one), left.type)


def _where(relation: str) -> Any:
    return operation(
        lambda builder, left, right, yes, no: builder.select(_compare(builder, relation, left, right), yes, no),
        lambda *operands: operands[2],
    )


def _extreme(relation: str) -> Any:
    return operation(lambda builder, left, right: builder.select(_compare(builder, relation, left, right), left, right))


def _shift(name: str) -> Any:
    return operation(lambda builder, vector, by: getattr(builder, name)(vector, broadcast(builder, vector.type, by)))


_INT16 = VectorType(types.int16)

splat = operation(lambda builder, scalar: broadcast(builder, _INT16.llvm(), scalar), lambda _: _INT16)
splat_like = operation(lambda builder, vector, scalar: broadcast(builder, vector.type, scalar))
add, subtract, multiply = map(_arithmetic, ("add", "sub", "mul"))  # integers wrap
multiply_add = _llvm("fma")  # of floats: the first times the second, plus the third, rounded once
add_saturating = _llvm("sadd.sat")
subtract_saturating = _llvm("ssub.sat")
signed_minimum, signed_maximum = _extreme("<"), _extreme(">")
# These four read their lanes as unsigned, so that abs(-32768) is a large magnitude.
subtract_or_zero = _llvm("usub.sat")
minimum = _llvm("umin")
maximum = _llvm("umax")
average = operation(_average)  # rounded up
bit_and, bit_or, bit_xor = map(_arithmetic, ("and_", "or_", "xor"))
shift_left, shift_right, shift_right_signed = map(_shift, ("shl", "lshr", "ashr"))
negate_where_negative = operation(_negate_where_negative)
absolute = operation(lambda builder, vector: _negate_where_negative(builder, vector, vector))
where_equal, where_less = _where("=="), _where("<")
# Bit i of the result is set where lane i is negative.
sign_bits = operation(
    lambda builder, vector: builder.bitcast(_negative(builder, vector), ir.IntType(vector.type.count)),
    lambda vector: types.Integer.from_bitwidth(vector.lanes, signed=False),
)


def _constant(vector: Any, value: float) -> Any:
    return ir.Constant(vector.type, [value] * vector.type.count)


_ROUNDER = 1.5 * 2**23  # adding this to a float32 below 2^22 leaves no fraction, and the whole part in the lowest bits


def _rounded(builder: Any, vector: Any) -> Any:
    return builder.fsub(builder.fadd(vector, _constant(vector, _ROUNDER)), _constant(vector, _ROUNDER))


def _exp(builder: Any, vector: Any) -> Any:
    octaves = builder.fmul(vector, _constant(vector, 1 / math.log(2)))
    rest = builder.fsub(octaves, _rounded(builder, octaves))
    series = _constant(vector, math.log(2) ** 4 / 24)
    for power in (3, 2, 1, 0):
        series = builder.fadd(
            builder.fmul(series, rest), _constant(vector, math.log(2) ** power / math.factorial(power))
        )
    biased = builder.fadd(_rounded(builder, octaves), _constant(vector, _ROUNDER + 127))
    bits = builder.bitcast(biased, ir.VectorType(ir.IntType(32), vector.type.count))
    return builder.fmul(series, builder.bitcast(builder.shl(bits, _constant(bits, 23)), vector.type))


# For float32: the nearest whole number, for sizes below 2^22; and the exponential to 1e-4, for sizes up to 87.
rounded = operation(_rounded)
exp = operation(_exp)


# Twice as wide. Its two halves are independent, so a chain of operations on it hides their latency.
doubled = operation(
    lambda builder, vector: permute(builder, vector, vector, range(2 * vector.type.count)),
    lambda vector: VectorType(vector.element, 2 * BYTES),
)


def shuffler(places: Sequence[int]) -> Any:
    """An operation that gives these lanes of its first operand followed by its second."""
    return operation(lambda builder, left, right: permute(builder, left, right, places))


def _pointer(context: Any, builder: Any, signature: Any, values: Any, kind: VectorType, by_row: bool) -> Any:
    data = values[0]
    if isinstance(signature.args[0], types.Array):
        data = context.make_array(signature.args[0])(context, builder, data).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    element = builder.gep(data, [builder.mul(index, index.type(kind.lanes if by_row else 1))])
    return builder.bitcast(element, kind.llvm().as_pointer())


def _accessors(by_row: bool, size: int = BYTES) -> tuple[Any, Any, Any]:
    def reader(kind: VectorType) -> Callable[..., Any]:
        return lambda *parts: parts[1].load(_pointer(*parts, kind, by_row), align=1)  # type: ignore[call-arg]

    def read(_context: Any, array: Any, row: Any) -> Any:
        kind = VectorType(array.dtype, size)
        return kind(array, row), reader(kind)

    def read_like(_context: Any, array: Any, row: Any, vector: Any) -> Any:
        return vector(array, row, vector), reader(vector)

    def write(_context: Any, array: Any, row: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            builder.store(values[2], _pointer(context, builder, signature, values, vector, by_row), align=1)
            return context.get_dummy_value()

        return types.void(array, row, vector), generate

    return intrinsic(read), intrinsic(read_like), intrinsic(write)


# Of a contiguous array or of `scratch`, without a check of bounds: the vector numbered `row`, of 64 bytes or
# like a given one,
load, load_like, store = _accessors(by_row=True)
# or the one that starts at the element numbered `row`.
load_at, load_at_like, store_at = _accessors(by_row=False)
# As `load`, for a `doubled` vector and for one of 16 bytes.
load_doubled, _, _ = _accessors(by_row=True, size=2 * BYTES)
load_quarter, _, _ = _accessors(by_row=True, size=BYTES // 4)


@intrinsic(prefer_literal=True)
def scratch(_context: Any, rows: Any) -> Any:
    """A pointer to a constant number of int16 vectors on the stack, which LLVM can keep in registers."""

    def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        space = cgutils.alloca_once(builder, ir.ArrayType(_INT16.llvm(), rows.literal_value))
        return builder.bitcast(space, ir.IntType(16).as_pointer())

    return types.CPointer(types.int16)(rows), generate
