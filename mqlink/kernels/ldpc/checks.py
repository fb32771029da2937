"""One layered pass over a code's checks, on whole vectors.

Each edge reads its beliefs at a place in `variables`, and writes them at one in `targets`. With `wrap`, what a
group's first check wrote is copied that many places on. `stale` is not zero in a lane whose messages are still
its previous frame's, and sets the vectors' width.

The default check node is A-Min*: the least reliable edge gets the box-plus of all the others, and every other
edge gets the box-plus of all. Plain min-sum fails on a BSC, where all magnitudes tie.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from mqlink.kernels.ldpc import exact as ldpc_exact
from mqlink.kernels.runtime import simd
from mqlink.kernels.runtime.jit import inline
from mqlink.kernels.runtime.lanes import quantize

# Inside the kernel a value is -SCALE * LLR, so that its sign bit is the hard decision.
SCALE = 32
# A check can overrule any channel value, and a variable of degree 33 still cannot saturate int16.
CHANNEL_LIMIT = 24 * SCALE
MESSAGE_LIMIT = 30 * SCALE
# log(1 + exp(-x)) is taken as max(0, CORRECTION - x / 4). The best fit is near 21, but A-Min*
# understates most replies, and 19 gives the fewest errors over 5G, WiMAX, CCSDS and AR4JA codes.
CORRECTION = 19


@inline
def _box_plus(left: Any, right: Any) -> Any:
    """The magnitude of the XOR of two bits. It is zero only if an input is, so erasures always resolve."""
    low = simd.minimum(left, right)
    corrected = simd.subtract_or_zero(simd.average(low, simd.average(left, right)), simd.splat_like(low, CORRECTION))
    return simd.maximum(simd.minimum(low, corrected), simd.average(low, simd.splat_like(low, 0)))


@inline
def _update_checks(
    degree: int,
    first: int,
    stop: int,
    variables: np.ndarray,
    targets: np.ndarray,
    belief: np.ndarray,
    messages: np.ndarray,
    stale: Any,
    extrinsic: Any,
) -> None:
    """Update the checks that own edges `first` to `stop`, all of which have the given degree."""
    zero, limit = simd.splat_like(stale, 0), simd.splat_like(stale, MESSAGE_LIMIT)
    while first < stop:
        parity, weakest, others = zero, limit, limit
        for place in range(degree):
            total = simd.load_at_like(belief, variables[np.uint64(first + place)], stale)
            value = simd.subtract_saturating(total, simd.load_like(messages, first + place, stale))
            value = simd.where_equal(stale, zero, value, total)
            simd.store(extrinsic, place, value)
            parity = simd.bit_xor(parity, value)
            magnitude = simd.absolute(value)
            stronger = simd.maximum(weakest, magnitude)
            weakest = simd.minimum(weakest, magnitude) if place else magnitude
            if place:
                others = _box_plus(others, stronger) if place > 1 else simd.minimum(stronger, limit)
        everything = simd.negate_where_negative(_box_plus(others, weakest), parity)
        others = simd.negate_where_negative(others, parity)
        for place in range(degree):
            value = simd.load_like(extrinsic, place, stale)
            reply = simd.where_equal(simd.absolute(value), weakest, others, everything)
            reply = simd.negate_where_negative(reply, value)
            simd.store(messages, first + place, reply)
            simd.store_at(belief, targets[np.uint64(first + place)], simd.add_saturating(value, reply))
        first += degree


@inline
def _iterate(
    groups: np.ndarray,
    variables: np.ndarray,
    belief: np.ndarray,
    messages: np.ndarray,
    stale: Any,
    spill: np.ndarray,
    targets: np.ndarray,
    wrap: int,
) -> None:
    registers = simd.scratch(20)
    for group in range(len(groups)):
        degree = groups[group, 0]
        graph = (groups[group, 1], groups[group, 2], variables, targets, belief, messages, stale)
        # A constant degree lets the compiler unroll the check and hold it in registers.
        if degree == 3:
            _update_checks(3, *graph, registers)
        elif degree == 4:
            _update_checks(4, *graph, registers)
        elif degree == 5:
            _update_checks(5, *graph, registers)
        elif degree == 6:
            _update_checks(6, *graph, registers)
        elif degree == 7:
            _update_checks(7, *graph, registers)
        elif degree == 8:
            _update_checks(8, *graph, registers)
        elif degree == 9:
            _update_checks(9, *graph, registers)
        elif degree == 10:
            _update_checks(10, *graph, registers)
        else:
            _update_checks(degree, *graph, spill)
        for edge in range(groups[group, 1], groups[group, 1] + (degree if wrap else 0)):
            simd.store_at(belief, targets[edge] + wrap, simd.load_at_like(belief, targets[edge], stale))


def convert(llr: np.ndarray, values: np.ndarray) -> bool:
    """One frame's LLRs in the format of `values`. Returns whether one was NaN."""
    raise NotImplementedError("Only kernels call this.")


def sweep(*state: object) -> None:
    """One iteration, by the check node that works in the beliefs' type, so that only that one is compiled."""
    raise NotImplementedError("Only kernels call this.")


@overload(convert, strict=False)
def _convert_for(llr: Any, values: Any) -> Any:
    if values.dtype == types.float32:
        return lambda llr, values: ldpc_exact.convert(llr, CHANNEL_LIMIT / SCALE, values)
    return lambda llr, values: quantize(llr, -SCALE, CHANNEL_LIMIT, values)


@overload(sweep, strict=False)
def _sweep_for(*state: Any) -> Any:
    iterate = ldpc_exact.iterate if state[2].dtype == types.float32 else _iterate
    return lambda *state: iterate(*state)
