"""The modulo quantizer, alone and as a relay."""

from typing import Annotated, Unpack

import numpy as np
from pydantic import Field

from mqlink.kernels.signal import symbols
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run
from mqlink.layers.core.relaying_block import RelayingBlock, RelayingKeywords
from mqlink.options import Options
from mqlink.options.values import Count, Number, Positive
from mqlink.quantization import Relaying
from mqlink.tensors import Tensor
from mqlink.theory import MQSetup


class _Cells(Options):
    step: Positive
    levels: Annotated[Count, Field(le=2**30)]
    offset: Number


@serializable
class ModuloQuantizer(Block):
    """A modulo quantizer with a fixed step, which numbers its cells from 0 to `levels` − 1 over and over.

        floor((y + offset) / step) mod levels

    Inputs that differ by a whole number of steps keep that difference, whatever noise they share.

    Args:
        step: The width of a cell, in the unit of y.
        levels: The number of different outputs.
        offset: What is added before quantizing, in the unit of y.

    Shape:
        `[...]` floats to `[...]` integers in `0 .. levels - 1`.

    Example:
        >>> ModuloQuantizer(step=1.0, levels=3)(np.array([-0.5, 0.5, 4.2])).numpy().tolist()
        [2, 0, 1]
    """

    output_dtype = "int32"

    def __init__(self, step: float, levels: int, offset: float = 0.0, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        cells = _Cells(step=step, levels=levels, offset=offset)
        self.step = cells.step
        self.levels = cells.levels
        self.offset = cells.offset

    def call(self, y: Tensor) -> Tensor:
        return run(lambda array: symbols.quantize(array, self.step, self.levels, self.offset), [y], "int32", y.shape)

    def get_config(self) -> Config:
        return {**super().get_config(), "step": self.step, "levels": self.levels, "offset": self.offset}


@serializable
class MQRelay(RelayingBlock):
    """A relay that quantizes its own observation, with any quantizer and on any channel.

    With an `MQSetup` it sends V = floor((y + offset) / step) mod levels, with that setup's step and offset at the given
    SNR. With a `Relaying` it uses that one's quantizer, and first takes out what it knows of its gain.

    Args:
        setup: The link's `MQSetup`, `TrellisSetup` or `Relaying`.
        index: 0, or 1 for the diamond's second relay, which negates its observation first when λ < 0.

    Shape:
        `[y, snr_db]`, with y `[..., samples]`, to integers `[..., samples]` in `0 .. levels - 1`. A relay that is told
        its leverage takes `[y, leverage, snr_db]`, with both signals `[batch, samples]`.

    Example:
        >>> relay = MQRelay(MQSetup(alpha=-1.0, correlation=1.0))  # at 0 dB its step is 4
        >>> relay([np.array([[-1.0, 1.0, 5.0]]), 0.0]).numpy().tolist()
        [[1, 0, 1]]
    """

    takes: tuple[str, ...] = ("y", "snr_db")
    output_dtype = "int32"
    _takes_stand_ins = True

    def __init__(self, setup: Relaying | MQSetup | Config, index: int = 0, **kwargs: Unpack[RelayingKeywords]) -> None:
        super().__init__(setup, **kwargs)
        if index not in range(1 if self.setup.beta is None else 2):
            raise ValueError(f"index = {index!r}: give 0, or 1 for the second relay of a setup with beta.")
        self.index = index
        if self.relaying.csi.feedback:
            self.takes = ("y", "leverage", "snr_db")

    def call(self, inputs: list[Tensor]) -> Tensor:
        return self.run_with_state(self._quantize, inputs, self.output_dtype, self.output_shape_for(inputs))

    def _quantize(self, snr_db: float, y: np.ndarray, leverage: np.ndarray | None = None) -> np.ndarray:
        return self.relaying.quantize(snr_db, y, leverage, self.index)

    def get_config(self) -> Config:
        return {**super().get_config(), "index": self.index}
