"""The discrete channel that a quantizer and its receiver induce, drawn from in one step."""

import functools
from typing import Any

import numpy as np

from mqlink.kernels.runtime import tiles
from mqlink.kernels.runtime.tiles import tiled
from mqlink.kernels.signal import random, symbols
from mqlink.kernels.signal.draws import draws_of
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import SetupBlock
from mqlink.layers.core.configs import Config
from mqlink.layers.core.host import run_many, split_by_snr
from mqlink.layers.core.randomness import RandomBlock, count_blocks, report_energy
from mqlink.layers.receive.receivers import require_discrete
from mqlink.tensors import Tensor
from mqlink.theory import MQSetup


@functools.lru_cache(maxsize=32)
def _discrete_channel(setup: MQSetup, snr_db: float) -> random.DiscreteChannel:
    return random.DiscreteChannel(setup.transition(snr_db))


@serializable
class InducedChannel(SetupBlock, RandomBlock):
    """Draws what the receiver sees straight from the discrete channel that MQ induces.

    One draw from the exact transition matrix stands for the channel, the relays and the receiver's decision. It has the
    same law as simulating them, and is quicker.

    Args:
        setup: The link's `MQSetup`, whose receiver sees only whole numbers.
        seed: Two layers with the same seed make the same sequence of draws.

    Shape:
        `[symbols, snr_db]`, with symbols `[..., samples]`, to observations `[..., samples]` for `InducedLLR`.

    Example:
        >>> InducedChannel(MQSetup(alpha=-1.0, correlation=1.0), seed=1)([np.array([0, 1, 1]), -30.0]).numpy().tolist()
        [0, 1, 1]
    """

    takes = ("symbols", "snr_db")
    output_dtype = "int32"
    _takes_stand_ins = True

    def __init__(self, setup: MQSetup | Config, **kwargs: Any) -> None:
        super().__init__(setup, **kwargs)
        require_discrete(self.setup)

    def call(self, inputs: list[Tensor]) -> Tensor:
        seed = self.next_seed(count_blocks(inputs[0]))
        results = [("int32", inputs[0].shape), ("float64", ())]
        observations, energy = run_many(self._transmit, [seed, *inputs], results, self.runs_in_tiles)
        report_energy(energy)
        return observations

    @tiled
    def _transmit(self, seed: np.ndarray, sent: np.ndarray, snr_db: np.ndarray) -> tuple[np.ndarray, float]:
        tallies: list[tuple[np.ndarray, np.ndarray]] = []  # for each SNR, how often each point is sent, and its energy
        observations = split_by_snr(self, functools.partial(self._draw, seed, tallies), sent, snr_db)
        return observations, tiles.afterwards(lambda: sum(counts @ energies for counts, energies in tallies))

    def _draw(
        self, seed: np.ndarray, tallies: list[tuple[np.ndarray, np.ndarray]], snr_db: float, sent: np.ndarray
    ) -> np.ndarray:
        point = self.setup.at(snr_db)
        sent = symbols.require_symbols(sent, point.points, "symbols")
        tallies.append((symbols.tally(sent, point.points), point.amplitudes**2))
        if point.error_free:
            return sent
        snr_as_stream = int(np.float64(snr_db).view(np.int64))
        return draws_of(seed).outputs(_discrete_channel(self.setup, snr_db), sent, snr_as_stream)
