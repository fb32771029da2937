"""Where a layer's random numbers come from: hashed from its seed, or imposed by the caller of the whole batch.

A block is a fixed function of its draws. An estimator of rare errors chooses those draws itself, and still runs the
same layers as a plain simulation does. It wraps them in `Imposed`, and passes the link a seed that names them.
"""

import contextlib
import enum
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from mqlink.kernels.signal import random

Shape = tuple[int, ...]


class Role(enum.StrEnum):
    """What a group of draws decides."""

    MESSAGE = "message"
    FADES = "fades"
    NOISE = "noise"  # the first terminal's noise, which the others share in part
    UNSHARED_NOISE = "unshared noise"  # the rest of another terminal's noise
    IMPULSES = "impulses"


class Draws(Protocol):
    """The random numbers of one call of a layer. Different `stream` numbers give independent draws."""

    def bits(self, shape: Shape) -> np.ndarray:
        """Return a message's fair bits, as float32."""

    def normals(self, role: Role, shape: Shape, scale: float, *stream: int) -> np.ndarray:
        """Return independent Gaussians of this deviation."""

    def uniforms(self, role: Role, shape: Shape, *stream: int) -> np.ndarray:
        """Return independent draws from (0, 1]."""

    def observe(self, x: np.ndarray, gains: Sequence[float], correlation: float) -> tuple[list[np.ndarray], float]:
        """Return gain * x plus a standard normal for each gain, and the sum of x^2.

        Each later noise has the given correlation with the first.
        """

    def outputs(self, channel: random.DiscreteChannel, inputs: np.ndarray, *stream: int) -> np.ndarray:
        """Return a discrete channel's output for each input."""


class Hashed(NamedTuple):
    """Draws that a seed determines."""

    seed: Sequence[int] | np.ndarray

    def bits(self, shape: Shape) -> np.ndarray:
        return random.bits(random.stream(self.seed), shape)

    def normals(self, role: Role, shape: Shape, scale: float, *stream: int) -> np.ndarray:
        return random.normals(random.stream(self.seed, *stream), shape, scale)

    def uniforms(self, role: Role, shape: Shape, *stream: int) -> np.ndarray:
        return random.uniforms(random.stream(self.seed, *stream), shape)

    def observe(self, x: np.ndarray, gains: Sequence[float], correlation: float) -> tuple[list[np.ndarray], float]:
        return random.observe(self.seed, x, gains, correlation)

    def outputs(self, channel: random.DiscreteChannel, inputs: np.ndarray, *stream: int) -> np.ndarray:
        return channel.draw(random.stream(self.seed, *stream), inputs)


class Group(NamedTuple):
    """The draws of one request by one layer.

    Attributes:
        role: What they decide.
        name: The layer's number in the batch, and the numbers of its stream.
    """

    role: Role
    name: tuple[int, ...]


# Gives the standard normals behind a group's draws, in this shape. The layers only read them.
Supply = Callable[[Group, Shape], np.ndarray]


class Imposed(NamedTuple):
    """Draws that are computed from the caller's standard normals, one normal for each draw."""

    supply: Supply
    name: tuple[int, ...]

    def _standard(self, role: Role, shape: Shape, *stream: int) -> np.ndarray:
        return self.supply(Group(role, (*self.name, *stream)), shape)

    def bits(self, shape: Shape) -> np.ndarray:
        return (self._standard(Role.MESSAGE, shape) > 0).astype(np.float32)

    def normals(self, role: Role, shape: Shape, scale: float, *stream: int) -> np.ndarray:
        return scale * self._standard(role, shape, *stream)

    def uniforms(self, role: Role, shape: Shape, *stream: int) -> np.ndarray:
        return np.maximum(special.ndtr(self._standard(role, shape, *stream)), 2.0**-64)

    def observe(self, x: np.ndarray, gains: Sequence[float], correlation: float) -> tuple[list[np.ndarray], float]:
        shared = self._standard(Role.NOISE, x.shape, 0)
        observations = [random.weighted_sum([gains[0], 1.0], [x, shared])]
        residual = math.sqrt((1 - correlation) * (1 + correlation))
        for terminal in range(1, len(gains)):
            weights = [gains[terminal], correlation]
            terms = [x, shared]
            if residual > 0:
                weights.append(residual)
                terms.append(self._standard(Role.UNSHARED_NOISE, x.shape, terminal))
            observations.append(random.weighted_sum(weights, terms))
        return observations, math.nan  # imposed blocks are no sample of the transmitter's power

    def outputs(self, channel: random.DiscreteChannel, inputs: np.ndarray, *stream: int) -> np.ndarray:
        # Both tails of a normal map to the rare outputs, so that a larger normal always means a worse output.
        two_sided_tail = special.erfc(np.abs(self._standard(Role.NOISE, inputs.shape, *stream)) / math.sqrt(2))
        return channel.quantiles(two_sided_tail, inputs)


# TensorFlow runs the layers on threads of its own, so only the seed can tell them whose draws to take.
_IMPOSED_MARK = -(2**62)  # a sweep's seed is never negative
_SUPPLIES: dict[int, Supply] = {}
_TICKETS = itertools.count()


@contextlib.contextmanager
def imposing(supply: Supply) -> Iterator[list[int]]:
    """Yield a seed for a batch, under which its layers take their draws from `supply`."""
    ticket = next(_TICKETS)
    _SUPPLIES[ticket] = supply
    try:
        yield [_IMPOSED_MARK, ticket, 0]
    finally:
        del _SUPPLIES[ticket]


def draws_of(seed: Sequence[int] | np.ndarray) -> Draws:
    """Return the draws of a layer's seed: the layer's number, then the batch's seed, and then any stream numbers."""
    if len(seed) < 4 or seed[1] != _IMPOSED_MARK:
        return Hashed(seed)
    layer_number, _, ticket, _, *stream = map(int, seed)
    return Imposed(_SUPPLIES[ticket], (layer_number, *stream))
