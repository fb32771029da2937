"""The LDPC code of 5G NR (3GPP TS 38.212), bit for bit as Sionna encodes it."""

import bisect
import functools
import math
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mqlink.codes.parts.code import Length, require_redundancy
from mqlink.codes.parts.lifting import lift
from mqlink.codes.parts.sionna_support import data_file
from mqlink.codes.parts.tanner import TannerCode, TannerGraph
from mqlink.options import OptionError
from mqlink.options.values import Count

_SHORTEST = 12
_MAX_SEGMENT_BITS = {1: 8448, 2: 3840}  # the standard's K_cb, for each base graph
_HIGHEST_RATE = 0.95
_CORE_ROWS = 4
_ALWAYS_RECOVERABLE = 0.67  # below this rate, no matrix need be built to know it
# Every lifting size is one of these times a power of two, and its place here selects the shifts.
_SEEDS = (2, 3, 5, 7, 9, 11, 13, 15)


@functools.cache
def _base_graph(number: int) -> np.ndarray:
    """Rows of (row, column, the shift for each seed)."""
    entries = np.genfromtxt(data_file("phy", "fec", "ldpc", "codes", f"5G_bg{number}.csv"), delimiter=";")[2:]
    entries[:, 0] = np.fmax.accumulate(entries[:, 0])  # a row's number stands on its first entry only
    return entries.astype(int)


def _columns_in_use(k: int, is_second_graph: bool) -> int:
    """The standard's K_b: how many of the base graph's columns the message may fill, which sets the lifting size."""
    if not is_second_graph:
        return 22
    if k > 640:
        return 10
    if k > 560:
        return 9
    if k > 192:
        return 8
    return 6


def _select_base_graph(k: int, n: int) -> int:
    """Apply section 7.2.2 of the standard to a whole block, before it is segmented."""
    return 2 if k <= 292 or (k <= 3824 and k / n <= 0.67) or k / n <= 0.25 else 1


@functools.lru_cache(maxsize=8)
def _graph(k: int, n: int, base_graph: int) -> TannerGraph:
    second = base_graph == 2
    used = _columns_in_use(k, second)
    size, family = min((seed << j, i) for i, seed in enumerate(_SEEDS) for j in range(8) if used * (seed << j) >= k)
    entries = _base_graph(base_graph)
    message_columns = (10 if second else 22) * size
    shifts = np.full(entries[:, :2].max(axis=0) + 1, -1)
    shifts[entries[:, 0], entries[:, 1]] = entries[:, 2 + family] % size
    # Filler bits are known zeros, and a check whose own parity bit is not sent says nothing. Drop both.
    rows = min(max(_CORE_ROWS * size, n + 2 * size - k), len(shifts) * size)
    checks = lift(shifts, size)[:rows][:, np.r_[:k, message_columns : message_columns + rows]]
    return TannerGraph(checks, np.arange(2 * size, min(k + rows, 2 * size + n)), n)


class LDPC5G(TannerCode):
    """The low-density parity-check (LDPC) code of 5G NR (3GPP TS 38.212), with a belief-propagation decoder.

    The base graph and the lifting size follow from k and n, and the codewords are the same as Sionna's. Below the
    mother code's rate, the codeword repeats. Above k = 8448, or k = 3840 with base graph 2, the block is
    cut into nearly equal segments, without the standard's CRCs.

    Args:
        k: The number of message bits, at least 12.
        n: The number of bits that are sent. The rate k / n can be at most 0.95.
        base_graph: 1 or 2, in place of the standard's choice.
        iterations: The most iterations that the decoder runs.
        decoder: `simd` is mqlink's layered belief propagation, which stops once every check holds. `sionna` is Sionna's
            flooding sum-product decoder, which has gradients and runs on a GPU.
        check_node: The check-node rule of the `simd` decoder. `amin` is the A-Min* approximation, and `exact` is
            sum-product, which is slower.

    Example:
        >>> code = LDPC5G(k=100, n=300)
        >>> bits = np.ones((1, 100))
        >>> llr = 8 * code.encode(bits) - 4  # +4 for a one, and −4 for a zero
        >>> llr[0, ::30] *= -1  # ten wrong bits
        >>> np.array_equal(code.decode(llr), bits)
        True
    """

    kind: ClassVar = "ldpc5g"

    k: Length = Field(kw_only=False)
    n: Length = Field(kw_only=False)
    base_graph: Annotated[Count, Field(le=2)] | None = None

    @model_validator(mode="after")
    def _within_the_standard(self) -> Self:
        require_redundancy(self.k, self.n)
        if self.k < _SHORTEST:
            raise OptionError("k", f" = {self.k}: the 5G code needs at least {_SHORTEST} bits.")
        if self.k / self.n > _HIGHEST_RATE:
            raise OptionError(
                "n",
                f" = {self.n} gives rate {self.k / self.n:.3f}, and the 5G code reaches {_HIGHEST_RATE}. "
                f"Use n = {math.ceil(self.k / _HIGHEST_RATE)} or more, or kind = 'none'.",
            )
        is_known_recoverable = self.k / self.n <= _ALWAYS_RECOVERABLE and self.base_graph is None
        if not is_known_recoverable and not self._is_recoverable(self.n):
            lengths = range(self.n + 1, 5 * self.k)
            least = lengths[bisect.bisect_left(lengths, True, key=self._is_recoverable)]
            raise OptionError(
                "n", f" = {self.n} punctures so much that noiseless blocks fail. Use n = {least} or more."
            )
        return self

    @functools.cached_property
    def graphs(self) -> list[TannerGraph]:
        return self._build_graphs(self.n)

    @property
    def revision(self) -> int:
        # Release 0.3.0 took base graph 1 for these sizes.
        return int(
            self.base_graph is None and self.k > _MAX_SEGMENT_BITS[2] and _select_base_graph(self.k, self.n) == 2
        )

    def _build_graphs(self, n: int) -> list[TannerGraph]:
        base_graph = self.base_graph or _select_base_graph(self.k, n)
        count = math.ceil(self.k / _MAX_SEGMENT_BITS[base_graph])
        return [_graph((self.k + index) // count, (n + index) // count, base_graph) for index in range(count)]

    def _is_recoverable(self, n: int) -> bool:
        return all(graph.recoverable for graph in self._build_graphs(n))
