"""Release 0.2.0's `Radio`, whose work `Terminals` now does through `links.baseband`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqlink.channels import Channel
from mqlink.links import baseband
from mqlink.links.baseband import Signal
from mqlink.tensors import Tensor


class Radio(NamedTuple):
    """Converts between a radio's samples and a link's. Without a channel, they are real."""

    channel: Channel | None
    alone: int | None = None

    def sent(self, x: Tensor) -> Tensor:
        return x if self.channel is None else baseband.to_radio(self.channel, x)

    def heard(self, observation: Signal, symbol: Tensor) -> Signal:
        return observation if self.channel is None else baseband.from_radio(self.channel, observation, symbol.shape[-1])

    def told(self, leverage: Signal | None, index: int, wanted: bool, observation: Tensor) -> np.ndarray | None:
        if not wanted and leverage is not None:
            raise ValueError("leverage is given, but this relay is told none. Leave it out.")
        if not wanted or self.channel is None:
            return None
        return baseband.leverage_samples(self.channel, index, leverage, np.shape(observation))

    def known(self, gains: Sequence[Signal] | None, symbols: Sequence[Tensor], signal: Signal) -> list[np.ndarray]:
        if not symbols and gains is not None:
            raise ValueError("gains are given, but this link's are fixed and real. Leave them out.")
        if not symbols or self.channel is None:
            return []
        gains = baseband.all_gains(self.channel, gains)
        if self.alone is not None:
            gains = [gains[self.alone]]
        return baseband.state_arrays(self.channel, gains, (*np.shape(signal)[:-1], symbols[0].shape[-1]))
