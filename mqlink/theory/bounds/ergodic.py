"""The cut-set bound and compress-and-forward, averaged over samples of a pair of terminals' gains.

The receiver knows the gains, and the transmitter's power is fixed. Rates are in bits for each real dimension.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize


def _bits(ratio: np.ndarray) -> float:
    return float(np.mean(np.log2(ratio))) / 2


class Ergodic(NamedTuple):
    """Y = gain X + Z, and Y' = shared Y + leverage X + W, with noises of the variances `power` and `residual`.

    `links` are the two terminals' rates to the receiver. The first is infinite on the relay channel.
    """

    gain: np.ndarray
    leverage: np.ndarray
    shared: np.ndarray
    power: np.ndarray
    residual: np.ndarray
    links: tuple[float, float]

    def _cuts(self, signal: float, first_blur: float, second_blur: float) -> list[float]:
        """The four cuts when the observations get these further noises. With none, nothing pays for describing them."""
        echo = np.abs(self.shared) ** 2 * self.power
        other = self.leverage + self.shared * self.gain
        first = self.power + first_blur
        second = self.residual + echo + second_blur
        rest = np.maximum(self.residual + echo * first_blur / first + second_blur, 1e-30)
        alone = signal * np.abs(self.gain) ** 2 / first
        leverage = self.leverage + self.shared * self.gain * (first_blur / first)
        first_cost = _bits(first * rest / second / first_blur) if first_blur else 0.0
        second_cost = _bits(rest / second_blur) if second_blur else 0.0
        both_costs = second_cost + (_bits(first / first_blur) if first_blur else 0.0)
        return [
            _bits(1 + alone + signal * np.abs(leverage) ** 2 / rest),
            _bits(1 + alone) + self.links[1] - second_cost,
            _bits(1 + signal * np.abs(other) ** 2 / second) + self.links[0] - first_cost,
            sum(self.links) - both_costs,
        ]

    def cutset(self, signal: float) -> float:
        return min(self._cuts(signal, 0, 0))

    def cf(self, signal: float) -> float:
        """Each relay keeps one Gaussian quantizer through all fades, so it needs to know no gain."""

        def best(rate: Callable[[float], float]) -> float:
            found = optimize.minimize_scalar(
                lambda blur: -rate(math.exp(blur)), bounds=(-30, 20), options={"xatol": 3e-3}
            )
            return float(-found.fun)

        if math.isinf(self.links[0]):
            return max(best(lambda blur: min(self._cuts(signal, 0, blur))), 0.0)
        return max(best(lambda first: best(lambda second: min(self._cuts(signal, first, second)))), 0.0)
