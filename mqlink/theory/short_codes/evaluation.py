"""Each finite-length bound of a block, by its name."""

import math
from typing import Literal

from mqlink.theory.information import normal_approximation
from mqlink.theory.short_codes import saddlepoint
from mqlink.theory.short_codes.block import Block
from mqlink.theory.short_codes.exact import compute_exact_bound

Bound = Literal["normal", "rcu", "converse"]


def bler_of(bound: Bound, k: int, block: Block, exact: bool = True, tilts_output: bool = True) -> float:
    """The bound for k message bits in this block, or NaN where its saddlepoint form does not hold.

    With `exact`, a block whose outputs have one or two reliabilities gets the exact value. `tilts_output` is for the
    saddlepoint value of the converse.
    """
    if bound == "normal":
        untilted = block.tilt(1.0)
        capacity = untilted.information / block.uses / math.log(2)
        dispersion = untilted.variance / block.uses / math.log(2) ** 2
        return float(normal_approximation(k, block.uses, capacity, dispersion))
    if exact and (value := compute_exact_bound(bound, k, block)) is not None:
        return value
    symmetric = block.symmetric
    if symmetric is not None and symmetric.step == 0:  # the output says nothing, and no tilt changes that
        return {"rcu": 1.0, "converse": 1 - 2.0**-k}[bound]
    if bound == "rcu":
        return saddlepoint.rcu(block, k)
    return saddlepoint.converse(block, k, tilts_output)
