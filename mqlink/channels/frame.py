"""Where a block's data and pilots lie among its fades, and how the pilots give an estimate of the fades."""

import abc
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mqlink.channels.state import PairState
from mqlink.kernels.signal import symbols


class GainPrior(NamedTuple):
    """What is known of two terminals' independent gains before any pilot is seen: each one's mean and variance."""

    means: tuple[complex, complex]
    variances: tuple[float, float]


class Frame(abc.ABC):
    """The layout of one block. A fading law gives it, for a number of data uses.

    An array "by fade" is `[blocks, fade_count]`. An array "by use" has the data first and then the pilots, wherever
    they lie in time and frequency.
    """

    data_uses: int

    @property
    @abc.abstractmethod
    def fade_count(self) -> int:
        """The number of fades that a block needs for each terminal."""

    @property
    @abc.abstractmethod
    def pilot_uses(self) -> int:
        """The number of channel uses that the pilots take."""

    @property
    def scale_count(self) -> int:
        """The number of equal runs of pilots for which a relay chooses its quantizer's scale: one for each fade."""
        return self.fade_count

    @property
    @abc.abstractmethod
    def fade_of_use(self) -> np.ndarray:
        """The index of the fade that each use meets, `[data_uses + pilot_uses]`."""

    @abc.abstractmethod
    def least_squares(self, ratios: np.ndarray) -> np.ndarray:
        """A gain's least-squares estimate by fade, from Y / X at the pilots, `[blocks, pilot_uses]`."""

    @abc.abstractmethod
    def estimate(self, measured: PairState, prior: GainPrior, signal: np.ndarray) -> PairState:
        """The LMMSE estimate by fade, with its error added to the noise terms.

        Args:
            measured: The state by fade, whose gain and leverage come from `least_squares`.
            prior: The law of the two gains.
            signal: The power of the pilots and of the data, `[blocks, 1]`.
        """

    def at_all_uses(self, by_fade: np.ndarray) -> np.ndarray:
        """From `[blocks, fade_count]` to `[blocks, data_uses + pilot_uses]`."""
        if self._has_a_fade_for_each_use:
            return by_fade
        return symbols.select(by_fade, self.fade_of_use)

    def at_data(self, by_fade: np.ndarray) -> np.ndarray:
        """From `[blocks, fade_count]` to `[blocks, data_uses]`."""
        if self._has_a_fade_for_each_use:
            return by_fade
        return symbols.select(by_fade, self.fade_of_use[: self.data_uses])

    @property
    def _has_a_fade_for_each_use(self) -> bool:
        return not self.pilot_uses and self.fade_count == self.data_uses


@dataclass(frozen=True)
class FlatFrame(Frame):
    """Runs of uses that share one fade. Each fade is estimated from its own pilots.

    Attributes:
        data_uses: The uses of data in the block.
        data_in_a_fade: The uses of data in each fade. The last fade may have fewer.
        pilots: The pilots in each fade, with any silent uses after them.

    Example:
        >>> FlatFrame(data_uses=5, data_in_a_fade=3, pilots=1).fade_of_use.tolist()
        [0, 0, 0, 1, 1, 0, 1]
    """

    data_uses: int
    data_in_a_fade: int = 1
    pilots: int = 0

    @property
    def fade_count(self) -> int:
        return math.ceil(self.data_uses / self.data_in_a_fade)

    @property
    def pilot_uses(self) -> int:
        return self.pilots * self.fade_count

    @cached_property
    def fade_of_use(self) -> np.ndarray:
        of_data = np.arange(self.data_uses) // self.data_in_a_fade
        of_pilots = np.repeat(np.arange(self.fade_count), self.pilots)
        return np.concatenate([of_data, of_pilots])

    def least_squares(self, ratios: np.ndarray) -> np.ndarray:
        return ratios.reshape(len(ratios), self.fade_count, self.pilots).mean(axis=2)

    def estimate(self, measured: PairState, prior: GainPrior, signal: np.ndarray) -> PairState:
        return measured.estimated(prior.means, prior.variances, self.pilots * signal, signal)
