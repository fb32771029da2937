"""The steps of polar list decoding, on float32 vectors with one path in each lane.

A frame's paths fill `width` neighbouring lanes, a power of two. An LLR is log P(0)/P(1), and a decided bit is the
sign +1 or -1. The LLRs of a node of some `size` are the rows `size` to `2 * size` of `beliefs`.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from mqlink.kernels.runtime import simd
from mqlink.kernels.runtime.jit import inline
from mqlink.kernels.runtime.simd import (
    absolute,
    add,
    multiply,
    splat_like,
    store,
    subtract,
    where_equal,
    where_less,
)
from mqlink.kernels.runtime.simd import load_doubled as load
from mqlink.kernels.runtime.simd import signed_maximum as larger
from mqlink.kernels.runtime.simd import signed_minimum as smaller

LONGEST_LIST = simd.BYTES // 4
LANES = 2 * LONGEST_LIST  # each step waits for the one before it, so two vectors go through the tree together
LN2 = math.log(2)


def _permutation(builder: Any, source: Any, places: Any, instruction: str | None) -> Any:
    """The given lanes of one register of int32, by the lowest bits of their numbers."""
    if instruction:
        signature = ir.FunctionType(source.type, [source.type] * 2)
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, instruction), [source, places])
    taken = ir.Constant(source.type, None)
    for lane in map(ir.IntType(32), range(source.type.count)):
        place = builder.and_(builder.extract_element(places, lane), ir.IntType(32)(source.type.count - 1))
        taken = builder.insert_element(taken, builder.extract_element(source, place), lane)
    return taken


def _take(builder: Any, vector: Any, lanes: Any) -> Any:
    """For each lane the given one, which must lie in the same group of `LONGEST_LIST` lanes.

    LLVM does not always recognise such a permutation, so the CPU's own instruction is named where there is one.
    """
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    width = LONGEST_LIST
    instruction = None
    if "+avx512f" in features:
        instruction = "llvm.x86.avx512.permvar.si.512"
    elif "+avx2" in features:
        width = LONGEST_LIST // 2
        instruction = "llvm.x86.avx2.permd"
    words = builder.bitcast(vector, lanes.type)

    def register(whole: Any, start: int) -> Any:
        return simd.permute(builder, whole, whole, range(start, start + width))

    parts = []
    for start in range(0, LANES, width):
        places = register(lanes, start)
        group = start - start % LONGEST_LIST
        taken = _permutation(builder, register(words, group), places, instruction)
        if width < LONGEST_LIST:
            from_upper = _permutation(builder, register(words, group + width), places, instruction)
            is_lower = builder.icmp_signed("<", places, ir.Constant(places.type, [group + width] * width))
            taken = builder.select(is_lower, taken, from_upper)
        parts.append(taken)
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [simd.permute(builder, low, high, range(2 * low.type.count)) for low, high in pairs]
    return builder.bitcast(parts[0], vector.type)


take = simd.operation(_take)
_across1, _across2, _across4, _across8 = (
    simd.shuffler([lane ^ step for lane in range(LANES)]) for step in (1, 2, 4, 8)
)


@inline
def least(values: Any, width: int) -> Any:
    """In each lane, the least value among its frame's lanes, of which there are two or more."""
    values = smaller(values, _across1(values, values))
    if width > 2:
        values = smaller(values, _across2(values, values))
    if width > 4:
        values = smaller(values, _across4(values, values))
    if width > 8:
        values = smaller(values, _across8(values, values))
    return values


@inline
def doubt(magnitude: Any) -> Any:
    """log2(1 + exp(-x)) within 0.03, as a quartic with the true value and slope at 0."""
    rest = subtract(splat_like(magnitude, 1.0), multiply(magnitude, splat_like(magnitude, 1 / (8 * LN2))))
    rest = larger(rest, splat_like(rest, 0.0))
    square = multiply(rest, rest)
    return multiply(square, square)


@inline
def _box_plus(left: Any, right: Any) -> Any:
    low, high = smaller(absolute(left), absolute(right)), larger(absolute(left), absolute(right))
    correction = subtract(doubt(add(high, low)), doubt(subtract(high, low)))
    usual = add(low, multiply(correction, splat_like(low, LN2)))
    # Rounding would swamp a small result, and underflow would lose its sign.
    small = multiply(low, smaller(multiply(high, splat_like(low, 0.5)), splat_like(low, 1.0)))
    magnitude = where_less(low, splat_like(low, 0.01), larger(small, smaller(low, splat_like(low, 1e-15))), usual)
    return simd.negate_where_negative(magnitude, multiply(left, right))


@inline
def go_left(beliefs: np.ndarray, size: int) -> None:
    for row in range(size, 2 * size):
        store(beliefs, row, _box_plus(load(beliefs, row + size), load(beliefs, row + 2 * size)))


@inline
def go_right(beliefs: np.ndarray, signs: np.ndarray, start: int, size: int, origin: Any, moved: bool) -> None:
    """`origin` is the lane that each path was in before the left child."""
    for place in range(size):
        upper, lower = load(beliefs, 2 * size + place), load(beliefs, 3 * size + place)
        if moved:
            upper, lower = take(upper, origin), take(lower, origin)
        store(beliefs, size + place, add(lower, multiply(upper, load(signs, start + place))))


@inline
def merge(signs: np.ndarray, start: int, size: int, origin: Any, moved: bool) -> None:
    """Re-encode two children. `origin` is the lane that each path was in before the right one."""
    for row in range(start, start + size):
        left = take(load(signs, row), origin) if moved else load(signs, row)
        store(signs, row, multiply(left, load(signs, row + size)))


@inline
def repetition_costs(beliefs: np.ndarray, size: int) -> tuple[Any, Any, Any]:
    """The cost of all zeros and of all ones, less ln 2 a bit so that metrics stay small, and the LLR between them."""
    zeros = ones = total = shared = zero = splat_like(load(beliefs, size), 0.0)
    for row in range(size, 2 * size):
        llr = load(beliefs, row)
        shared = add(shared, subtract(doubt(absolute(llr)), splat_like(llr, 1.0)))
        zeros, ones, total = subtract(zeros, smaller(llr, zero)), add(ones, larger(llr, zero)), add(total, llr)
    shared = multiply(shared, splat_like(zero, LN2))
    return add(shared, zeros), add(shared, ones), total


@inline
def prune(metric: Any, rival: Any, lanes: Any, ceiling: Any, width: int) -> tuple[Any, Any, Any, Any]:
    """Let each path's unlikelier fork, of metric `rival`, replace its frame's worst path while it is better.

    Returns the metrics, the lane that each path came from, -1 where it is such a fork or else 1, and what was dropped.
    `ceiling` is -inf in the lanes that pad a list to `width`, and inf in the others.
    """
    origin, turn, nowhere = lanes, splat_like(metric, 1.0), splat_like(lanes, LANES)
    dropped = splat_like(metric, np.inf)
    while True:
        merit = multiply(smaller(metric, ceiling), splat_like(metric, -1.0))
        least_merit, best = least(merit, width), least(rival, width)
        gain = add(best, least_merit)
        if not simd.sign_bits(gain):
            return metric, origin, turn, smaller(dropped, rival)
        loser = least(where_equal(merit, least_merit, lanes, nowhere), width)
        loser = where_less(gain, splat_like(gain, 0.0), loser, nowhere)
        parent = least(where_equal(rival, best, lanes, nowhere), width)
        # A frame that has nothing to gain goes round with the others, and must stay as it is.
        parent = where_less(gain, splat_like(gain, 0.0), parent, nowhere)
        dropped = where_equal(lanes, loser, smaller(dropped, metric), dropped)
        metric, origin = where_equal(lanes, loser, best, metric), where_equal(lanes, loser, parent, origin)
        turn = where_equal(lanes, loser, splat_like(turn, -1.0), turn)
        rival = where_equal(lanes, parent, splat_like(rival, np.inf), rival)
