"""A comb of pilot subcarriers on an OFDM grid, and the windows of symbols over which it is interpolated."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mqlink.channels.frame import Frame, GainPrior
from mqlink.channels.interpolation import Interpolator
from mqlink.channels.state import PairState
from mqlink.channels.tdl import TDL

_MOST_DOPPLER_CYCLES = 4  # in a window. Pilots that are further away say little about a fade.
_LARGEST_BASIS = 2**21  # entries, which are a window's uses times its modes
_LONGEST_WINDOW = 4096  # symbols
_SHORTEST_WINDOW = 2  # symbols, so that a window has both positions of the comb


def pilot_mask(subcarriers: int, pilots: int, symbols: int) -> np.ndarray:
    """Which uses are pilots, boolean `[symbols, subcarriers]`.

    The pilots of a symbol are evenly spaced, and those of odd symbols lie halfway between those of even symbols.

    Example:
        >>> pilot_mask(subcarriers=8, pilots=2, symbols=2).astype(int).tolist()
        [[0, 1, 0, 0, 0, 1, 0, 0], [0, 0, 0, 1, 0, 0, 0, 1]]
    """
    mask = np.zeros((symbols, subcarriers), bool)
    quarter_spacings = 4 * np.arange(pilots)
    mask[0::2, (quarter_spacings + 1) * subcarriers // (4 * pilots)] = True
    mask[1::2, (quarter_spacings + 3) * subcarriers // (4 * pilots)] = True
    return mask


@functools.lru_cache(maxsize=64)
def _window_length(tdl: TDL, symbols: int) -> int:
    """The number of symbols whose pilots are used together: the whole block, unless that is too much work."""
    length = min(symbols, _LONGEST_WINDOW)
    if tdl.doppler:
        length = min(length, math.ceil(_MOST_DOPPLER_CYCLES * tdl.subcarrier_spacing / tdl.doppler))
    while length > _SHORTEST_WINDOW and length * tdl.subcarriers * tdl.mode_count(length) > _LARGEST_BASIS:
        length = max(length * 3 // 4, _SHORTEST_WINDOW)
    # The last window must start on an even symbol as the others do, so that all have the same pilots.
    return length + (symbols - length) % 2


@functools.lru_cache(maxsize=4)
def _interpolator(tdl: TDL, pilots: int, symbols: int) -> Interpolator:
    """The fades are stationary, so this one serves every window of its length, at every SNR."""
    return Interpolator(tdl.modes(symbols), np.flatnonzero(pilot_mask(tdl.subcarriers, pilots, symbols)))


@dataclass(frozen=True)
class CombFrame(Frame):
    """OFDM symbols that each have a comb of pilots. Data fill the other subcarriers, one symbol after another.

    Every subcarrier of every symbol has a fade of its own. Each fade's estimate is the two-dimensional LMMSE one, from
    the known delay profile and Doppler spectrum. It uses all the pilots of the block, unless the block lasts more than
    four Doppler cycles or has very many uses. Such a block is covered by overlapping windows of symbols, so that time
    and memory grow only in proportion to its length.

    Attributes:
        data_uses: The uses of data in the block. The last symbol has all its pilots, however few data it has.
        tdl: The delay profile and the OFDM grid.
        pilots: The pilot subcarriers in each symbol.

    Example:
        >>> frame = CombFrame(data_uses=100, tdl=TDL(subcarriers=72), pilots=12)
        >>> frame.symbols, frame.pilot_uses
        (2, 24)
    """

    data_uses: int
    tdl: TDL
    pilots: int

    @property
    def symbols(self) -> int:
        """The number of OFDM symbols in the block."""
        return math.ceil(self.data_uses / (self.tdl.subcarriers - self.pilots))

    @property
    def fade_count(self) -> int:
        return self.symbols * self.tdl.subcarriers

    @property
    def pilot_uses(self) -> int:
        return self.symbols * self.pilots

    @property
    def scale_count(self) -> int:
        """One for the block, so that all its pilots have the same noise and the modes can be estimated one by one."""
        return 1

    @functools.cached_property
    def fade_of_use(self) -> np.ndarray:
        is_pilot = pilot_mask(self.tdl.subcarriers, self.pilots, self.symbols)
        return np.concatenate([np.flatnonzero(~is_pilot)[: self.data_uses], np.flatnonzero(is_pilot)])

    def least_squares(self, ratios: np.ndarray) -> np.ndarray:
        by_fade = np.zeros((len(ratios), self.fade_count), complex)
        by_fade[:, self.fade_of_use[self.data_uses :]] = ratios
        return by_fade

    def estimate(self, measured: PairState, prior: GainPrior, signal: np.ndarray) -> PairState:
        # The prior means are zero, because even a line of sight has a random phase.
        length = _window_length(self.tdl, self.symbols)
        interpolator = _interpolator(self.tdl, self.pilots, length)
        pieces = []
        for window, wanted in self._windows(length):
            pieces.append(interpolator.estimate(measured.at(window), prior.variances, signal, wanted))
        if len(pieces) == 1:
            return pieces[0]
        return PairState(*(np.concatenate(field, axis=1) for field in zip(*pieces, strict=True)))

    def _windows(self, length: int) -> Iterator[tuple[slice, slice]]:
        """Each window's fades within the block, and those that it estimates, counted from the window's start.

        A window estimates its middle half, where there are pilots on both sides. The first and the last also estimate
        the ends of the block.
        """
        width = self.tdl.subcarriers
        last_start = self.symbols - length
        stride = 2 * max(length // 4, 1)
        done = 0
        for start in [*range(0, last_start, stride), last_start]:
            if start == last_start:
                stop = self.symbols
            else:
                stop = start + (length + stride) // 2
            window = slice(start * width, (start + length) * width)
            wanted = slice((done - start) * width, (stop - start) * width)
            yield window, wanted
            done = stop
