"""The receiver's demappers for quantizing relays."""

import functools
from typing import Unpack, get_args

import numpy as np

from mqlink.kernels.signal import symbols
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import SetupBlock, scaled
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run_per_snr
from mqlink.layers.core.relaying_block import RelayingBlock, RelayingKeywords
from mqlink.quantization import Relaying, table_demapper
from mqlink.quantization.table_demapper import Output
from mqlink.tensors import Shape, Tensor
from mqlink.theory import MQSetup, gray_labels


@serializable
class HardMQDecoder(SetupBlock):
    """Decides on each symbol by the paper's rule, which cancels the shared noise modulo the number of levels.

    The receiver quantizes λY as the relay would, and subtracts the result from the relay's integer V. On the diamond it
    takes the difference of the two relays' integers. The output is the index of the constellation's point.

    Args:
        setup: The link's `MQSetup`.

    Shape:
        `[y, v, snr_db]` or `[v1, v2, snr_db]`, each signal `[..., samples]`, to integers `[..., samples]`.

    Example:
        >>> decoder = HardMQDecoder(MQSetup(alpha=-1.0, correlation=1.0))
        >>> decoder([np.array([[-1.0, 1.0]]), np.array([[0, 1]]), 0.0]).numpy().tolist()
        [[0, 1]]
    """

    takes = ("y or v1", "v or v2", "snr_db")
    output_dtype = "int32"
    _takes_stand_ins = True

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._decide, inputs)

    def _decide(self, snr_db: float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return table_demapper.hard_decision(self.setup.at(snr_db), first, second)


class LLRBlock(RelayingBlock):
    """A layer that gives a few columns of LLRs for each symbol. `gives` is as in `MQReceiver`."""

    def __init__(
        self, setup: Relaying | MQSetup | Config, gives: Output = "bits", **kwargs: Unpack[RelayingKeywords]
    ) -> None:
        super().__init__(setup, **kwargs)
        if gives not in get_args(Output):
            raise ValueError(f"gives = {gives!r}: choose 'bits', 'points' or 'decision'.")
        self.gives = gives
        if gives == "bits":
            self.columns = gray_labels(self.setup.points).shape[1]
        elif gives == "points":
            self.columns = self.setup.points
        else:
            self.columns = 1
            self.output_dtype = "int32"

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return scaled(input_shape[0], times=self.columns)

    def get_config(self) -> Config:
        return {**super().get_config(), "gives": self.gives}


@serializable
class MQReceiver(LLRBlock):
    """The demapper for any quantizer on any channel: LLRs from what the setup's receiver keeps, limited to ±50.

    An LLR is log P(1) / P(0). The `soft` receiver keeps Y and V, the `hard` one only the paper's decision, and the
    `sign` one that decision and the sign of Y.

    Args:
        setup: The link's `MQSetup`, `TrellisSetup` or `Relaying`.
        gives: `bits` for bit LLRs in `PAMMapper`'s order. For a constellation without bit labels, `points`
            gives each point's LLR against the rest, and `decision` the likeliest point's number.

    Shape:
        `[y, v, snr_db]` or `[v1, v2, snr_db]`, each signal `[..., samples]`, to `[..., columns * samples]`. Where the
        channel state is an input, `gain, leverage, noise` come before `snr_db`, and signals are `[batch, samples]`.

    Example:
        >>> receiver = MQReceiver(MQSetup(alpha=-1.0, correlation=0.99))  # a BSC with crossover 0.0894 at -10 dB
        >>> receiver([np.array([[0.0, 0.0]]), np.array([[0, 1]]), -10.0]).numpy().astype(float).round(2).tolist()
        [[-2.32, 2.32]]
    """

    _takes_stand_ins = True

    def __init__(
        self, setup: Relaying | MQSetup | Config, gives: Output = "bits", **kwargs: Unpack[RelayingKeywords]
    ) -> None:
        super().__init__(setup, gives, **kwargs)
        self.takes = ("y or v1", "v or v2", *self.state_inputs, "snr_db")

    def call(self, inputs: list[Tensor]) -> Tensor:
        demap = functools.partial(self.relaying.llrs, self.gives)
        return self.run_with_state(demap, inputs, self.output_dtype, self.output_shape_for(inputs))


def require_discrete(setup: MQSetup) -> None:
    if not setup.discrete:
        raise ValueError("receiver = 'soft' sees the real Y, so it induces no discrete channel. Use 'hard' or 'sign'.")


@serializable
class InducedLLR(LLRBlock):
    """LLRs from the exact transition matrix of the discrete channel that a quantizer and its receiver induce.

    Args:
        setup: The link's `MQSetup`, whose receiver sees only whole numbers.
        gives: `bits`, `points` or `decision`, as in `MQReceiver`.

    Shape:
        `[observations, snr_db]`, from `InducedChannel` or (for `hard`) `HardMQDecoder`, to `[..., columns * samples]`.

    Example:
        >>> setup = MQSetup(alpha=-1.0, correlation=0.99)  # a BSC with crossover 0.0894 at -10 dB
        >>> InducedLLR(setup)([np.array([0, 1]), -10.0]).numpy().astype(float).round(2).tolist()
        [-2.32, 2.32]
    """

    takes = ("observations", "snr_db")
    _takes_stand_ins = True

    def __init__(self, setup: MQSetup | Config, gives: Output = "bits", **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(setup, gives, **kwargs)
        require_discrete(self.setup)

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._look_up, inputs)

    def _look_up(self, snr_db: float, observations: np.ndarray) -> np.ndarray:
        return symbols.look_up(table_demapper.table(self.setup, snr_db, self.gives), observations, "observations")
