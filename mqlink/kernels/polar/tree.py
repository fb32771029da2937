"""The walk of a polar list decoder over its tree, which stops at nodes that can be decided at once."""

from typing import NamedTuple

import numpy as np

from mqlink.kernels.polar import nodes
from mqlink.kernels.polar.nodes import LANES, LN2, take
from mqlink.kernels.runtime import simd
from mqlink.kernels.runtime.jit import kernel, on_stack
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

# In the last four kinds of node: no input is free; the last is; the last is a parity-check bit; all are free.
_LEFT, _RIGHT, _MERGE, _FROZEN, _REPETITION, _PARITY, _FREE = range(7)
_UNUSED = 1e30  # the metric of a lane that holds no path


class Walk(NamedTuple):
    """A decoder's steps.

    Attributes:
        steps: Rows of kind, stage, first place, and how many free inputs the child just left has.
        checks: The checks that each decided bit takes part in, as a bit mask.
        paths: The size of the list.
    """

    steps: np.ndarray
    checks: np.ndarray
    paths: int


def plan(free: np.ndarray, parity: np.ndarray, checks: np.ndarray, paths: int) -> Walk:
    """The walk for these properties of each input. Only a list of one decides a wholly free node at once."""
    steps, checks = [], checks.astype(np.int32)

    def visit(stage: int, start: int) -> None:
        end, half = start + (1 << stage), (1 << stage) // 2
        if not (free | parity)[start : end - 1].any():
            kind = _REPETITION if free[end - 1] else _PARITY if parity[end - 1] else _FROZEN
            steps.append((kind, stage, start, 0))
        elif paths == 1 and free[start:end].all():
            for level in range(stage):  # from checks on the node's inputs to checks on its outputs
                pairs = checks[start:end].reshape(-1, 2, 1 << level)
                pairs[:, 1] ^= pairs[:, 0]
            steps.append((_FREE, stage, start, 0))
        else:
            steps.append((_LEFT, stage - 1, start, 0))
            visit(stage - 1, start)
            steps.append((_RIGHT, stage - 1, start, free[start : start + half].sum()))
            visit(stage - 1, start + half)
            steps.append((_MERGE, stage - 1, start, free[start + half : end].sum()))

    visit(len(free).bit_length() - 1, 0)
    return Walk(np.array(steps, np.int32), checks, paths)


@kernel
def walk(route: Walk, width: int, beliefs: np.ndarray, signs: np.ndarray, failed: np.ndarray, lead: np.ndarray) -> None:
    """From the root's LLRs to each path's codeword in `signs`, and the checks that it has `failed`.

    `lead` is the log odds of each path against the likeliest branch that was dropped, were
    each later frozen bit to halve that branch's chance.
    """
    steps, checks, paths = route
    origins, lanes = on_stack((32, LANES), np.int32), load(np.arange(LANES).astype(np.int32), 0)
    one, none = splat_like(load(lead, 0), 1.0), splat_like(lanes, 0)
    zero, unused = splat_like(one, 0.0), splat_like(one, _UNUSED)
    rank = simd.bit_and(lanes, splat_like(lanes, width - 1))
    ceiling = where_less(rank, splat_like(lanes, paths), splat_like(one, np.inf), splat_like(one, -np.inf))
    metric, runner_up, origin, syndrome = where_equal(rank, none, zero, unused), unused, lanes, none
    for step in range(len(steps)):
        kind, stage, start, count = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        size, moved = 1 << stage, paths > 1 and count > 0
        if kind == _LEFT:
            nodes.go_left(beliefs, size)
        elif kind == _RIGHT:
            store(origins, stage, origin)
            nodes.go_right(beliefs, signs, start, size, origin, moved)
        elif kind == _MERGE:
            nodes.merge(signs, start, size, origin, moved)
            origin = take(load(origins, stage), origin) if moved else load(origins, stage)
        elif kind == _FREE:
            weakest = unused
            for place in range(size):
                llr = load(beliefs, size + place)
                metric = add(metric, multiply(nodes.doubt(absolute(llr)), splat_like(one, LN2)))
                weakest = simd.signed_minimum(weakest, absolute(llr))
                store(signs, start + place, simd.negate_where_negative(one, llr))
                syndrome = simd.bit_xor(syndrome, where_less(llr, zero, splat_like(none, checks[start + place]), none))
            runner_up = simd.signed_minimum(runner_up, add(metric, weakest))
        else:
            zeros, ones, llr = nodes.repetition_costs(beliefs, size)
            check, sign, origin = splat_like(none, checks[start + size - 1]), one, lanes
            if kind == _PARITY:
                sign = where_equal(simd.bit_and(syndrome, check), none, one, splat_like(one, -1.0))
            elif kind == _REPETITION:
                sign, metric = simd.negate_where_negative(one, llr), add(metric, splat_like(one, LN2))
            metric = add(metric, where_less(sign, zero, ones, zeros))
            if kind == _REPETITION and paths == 1:
                runner_up = simd.signed_minimum(runner_up, add(metric, absolute(llr)))
            elif kind == _REPETITION:
                metric, origin, turn, dropped = nodes.prune(metric, add(metric, absolute(llr)), lanes, ceiling, width)
                runner_up = simd.signed_minimum(runner_up, dropped)
                sign, syndrome = multiply(take(sign, origin), turn), take(syndrome, origin)
            syndrome = simd.bit_xor(syndrome, where_less(sign, zero, check, none))
            for row in range(start, start + size):
                store(signs, row, sign)
    store(failed, 0, where_less(metric, unused, syndrome, splat_like(none, -1)))
    store(lead, 0, subtract(nodes.least(runner_up, width) if paths > 1 else runner_up, metric))
