"""Parallel turbo codes, bit for bit as Sionna encodes them."""

import functools
import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from mqlink.codes.parts.code import Iterations
from mqlink.codes.parts.sionna_support import data_file, fec_block
from mqlink.codes.parts.trellis import TrellisCode, binary, tapped
from mqlink.kernels.trellis import common as trellis
from mqlink.kernels.trellis import turbo
from mqlink.options.values import Count, Keyword

# For each constraint length, the feedback polynomial and the forward one.
_POLYNOMIALS = {3: (0o7, 0o5), 4: (0o13, 0o15), 5: (0o23, 0o33), 6: (0o75, 0o53)}


def _interleaver(k: int) -> np.ndarray:
    """That of TS 36.212, 5.1.3.2.3. Between the standard's sizes it is the next one, without the places beyond k."""
    path = data_file("phy", "fec", "turbo", "coeffs", "turbo_coeffs.csv")
    table = np.loadtxt(path, np.int64, delimiter=",", skiprows=1, encoding="utf-8")
    _, size, linear, quadratic = table[np.searchsorted(table[:, 1], k)]
    order = (linear * np.arange(size) + quadratic * np.arange(size) ** 2) % size
    return order[order < k]


class Turbo(TrellisCode):
    """A parallel turbo code with the interleaver of 3GPP TS 36.212. By default it is LTE's code, at rate 1/3.

    Two recursive convolutional encoders read the message, one of them through the interleaver. The codeword is the
    message and the parity bits of both.

    Args:
        k: The number of message bits, from 8 to 6144.
        n: The number of bits that are sent. By default all are, with the tails. A value down to k / rate punctures the
            surplus evenly from the parity bits.
        rate: The rate without the tails, `"1/3"` or `"1/2"`. At 1/2 the encoders take turns to send a parity bit. By
            default it is the one that fits `n`, or else 1/3.
        constraint_length: The constraint length of each encoder, from 3 to 6.
        terminate: Whether tails return both encoders to their zero states.
        iterations: The most times that both constituent decoders run.
        decoder: `simd` is mqlink's log-MAP decoder, with a linear correction term. `sionna` is Sionna's exact log-MAP
            decoder, which has gradients.

    References:
        Berrou, Glavieux and Thitimajshima, "Near Shannon Limit Error-Correcting Coding and Decoding: Turbo-Codes".

    Example:
        >>> Turbo(k=64).n  # 3k, and 12 tail bits
        204
        >>> Turbo(k=64, n=128).n
        128
    """

    kind: ClassVar = "turbo"
    not_inherited: ClassVar = ("iterations", "constraint_length", "decoder")
    default_rate: ClassVar = 1 / 3

    constraint_length: Annotated[Count, Field(ge=3, le=6)] = 4
    iterations: Iterations = 6
    algorithm: Annotated[Literal["simd", "sionna"], Keyword] = Field(default="simd", alias="decoder")

    @property
    def _tail(self) -> int:
        return self.terminate * (self.constraint_length - 1)

    @property
    def _steps(self) -> int:
        return self.k + math.ceil(4 * self._tail / 3)  # both encoders' tails, three bits to a step

    @property
    def _by_sionna(self) -> bool:
        return self.algorithm == "sionna"

    @property
    def differentiable(self) -> bool:
        return self._by_sionna

    @property
    def footprint(self) -> int:
        return super().footprint * (4 if self._by_sionna else 1)

    @functools.cached_property
    def systematic(self) -> np.ndarray:
        return np.searchsorted(self._sent, self._streams * np.arange(self.k))

    @functools.cached_property
    def _orders(self) -> np.ndarray:
        """`[2, k + tail]`: the bit that each encoder reads at each step. The tails' inputs follow the message."""
        tails = self.k + np.arange(2 * self._tail).reshape(2, -1)
        return np.hstack([[np.arange(self.k), _interleaver(self.k)], tails]).astype(np.uint32)

    @functools.cached_property
    def _places(self) -> np.ndarray:
        """The row of each sent bit, as `kernels.turbo.decode` counts them."""
        k = self.k
        orders = self._orders
        parities = k + 2 * self._tail + np.arange(orders.size).reshape(2, -1)
        tails = np.stack([orders[:, k:], parities[:, k:]], axis=-1)
        rows = np.full((self._steps, 3), parities.max() + 1)  # zeros fill the last step
        rows[:k] = np.column_stack([orders[0, :k], *parities[:, :k]])
        rows[k:].flat[: tails.size] = tails.ravel()
        if self._streams == 2:
            rows[1::2, 1] = rows[1::2, 2]  # the encoders take turns
        return rows[:, : self._streams].ravel()[self._sent]

    @functools.cached_property
    def _circuit(self) -> tuple[np.ndarray, np.ndarray]:
        """For `kernels.trellis.encode`: what enters both registers, and then the rows that follow the message."""
        k = self.k
        length = self.constraint_length
        feedback, forward = _POLYNOMIALS[length]
        entering = []
        tails = []
        parities = []
        for half, order in enumerate(self._orders):
            history = np.r_[np.full(length - 1, -1), (half + 1) * k + np.arange(k), np.full(self._tail, -1)]
            fed_back = tapped(history, feedback, length)
            entering.append(np.column_stack([fed_back[:k, :-1], order[:k]]))
            tails.append(fed_back[k:])
            parities.append(tapped(history, forward, length))
        sums = np.vstack([*entering, *tails, *parities])
        return sums, np.where(self._places < k, self._places, self._places + 2 * k)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return trellis.encode(bits, self.k, *self._circuit)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        if self._by_sionna:
            return super().decode(llr)
        polynomials = _POLYNOMIALS[self.constraint_length]
        return turbo.decode(llr, self.k, polynomials, self._orders, self._places, self.iterations)

    def _sionna_decoder(self) -> Any:
        polynomials = binary(_POLYNOMIALS[self.constraint_length], self.constraint_length)
        encoder = fec_block("turbo.TurboEncoder", polynomials, rate=1 / self._streams, terminate=self.terminate)
        encoder.build((None, self.k))
        return fec_block("turbo.TurboDecoder", encoder, num_iter=self.iterations, hard_out=False)
