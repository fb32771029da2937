"""The relays and the receiver of a link in which all relays serve every use."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from mqlink.layers.channel.array import state_of
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import Block, resized
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run, run_per_snr, split_by_snr
from mqlink.quantization import JointRelaying
from mqlink.quantization.joint.relays import Sent, gain_control_of
from mqlink.tensors import Shape, Tensor


class _JointBlock(Block):
    def __init__(self, relaying: JointRelaying | Mapping[str, Any], **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.relaying = relaying if isinstance(relaying, JointRelaying) else JointRelaying(**relaying)
        control = gain_control_of(self.relaying.quantizer, self.relaying.channel, self.relaying.samples)
        self.words = 0 if control is None else math.ceil(self.relaying.samples / control.window)

    def get_config(self) -> Config:
        return {**super().get_config(), "relaying": self.relaying.to_table()}


@serializable
class JointRelay(_JointBlock):
    """One of the relays that are decoded together. It quantizes its own observation, and knows no gain.

    Args:
        relaying: The link's `JointRelaying`.
        index: The relay's number, from 0.

    Shape:
        `[y, snr_db]`, with y `[..., samples]`, to integers: a cell for each sample, and then under gain control a word
        for each window.

    Example:
        >>> channel = {"kind": "diamond", "gains": [1, -1, 0.5], "correlation": 0.99}
        >>> relay = JointRelay(JointRelaying(channel=channel, samples=2, levels=[4, 4, 4], step=0.5), index=2)
        >>> relay([np.array([[0.7, -0.2]]), 0.0]).numpy().tolist()
        [[1, 3]]
    """

    takes = ("y", "snr_db")
    output_dtype = "int32"

    def __init__(
        self, relaying: JointRelaying | Mapping[str, Any], index: int, **kwargs: Unpack[LayerKeywords]
    ) -> None:
        super().__init__(relaying, **kwargs)
        if index not in range(len(self.relaying.levels)):
            raise ValueError(f"index = {index!r}: give a relay's number, below {len(self.relaying.levels)}.")
        self.index = index

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run_per_snr(self, self._quantize, inputs)

    def _quantize(self, snr_db: float, y: np.ndarray) -> np.ndarray:
        cells, words = self.relaying.at(snr_db).quantize(y, self.index)
        return cells if words is None else np.concatenate([cells, words], axis=1)

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        return resized(input_shape[0], self.relaying.samples, self.relaying.samples + self.words)

    def get_config(self) -> Config:
        return {**super().get_config(), "index": self.index}


@serializable
class JointReceiver(_JointBlock):
    """The demapper for many terminals: LLRs from the receiver's antennas and from all relays at once, limited to ±50.

    It decodes cells that wrap around by lattice reduction. For any others, it is the best linear receiver.

    Args:
        relaying: The link's `JointRelaying`.
        first_use: The use of the block at which its samples start, which tells it their fades.

    Shape:
        A list to LLRs `[batch, log2(points) * samples]`. The list has the observation of each listener, then each
        sending relay's cells, followed under gain control by its words, and then `gains, covariance, snr_db`.

    Example:
        >>> from mqlink.layers import ArrayChannel
        >>> channel = {"direct": [1, 1], "correlation": 0.0}
        >>> *_, gains, covariance = ArrayChannel(channel)([np.ones((1, 1)), 0.0])
        >>> receiver = JointReceiver(JointRelaying(channel=channel, samples=1, listeners=[0, 1]))
        >>> receiver([np.array([[0.5]]), np.array([[1.0]]), gains, covariance, 0.0]).numpy().round(3).tolist()
        [[3.0]]
    """

    def __init__(
        self, relaying: JointRelaying | Mapping[str, Any], first_use: int = 0, **kwargs: Unpack[LayerKeywords]
    ) -> None:
        super().__init__(relaying, **kwargs)
        self.first_use = first_use
        names = [f"y{place + 1}" for place in self.relaying.listeners]
        for relay, levels in enumerate(self.relaying.levels):
            if levels > 1:
                names += [f"v{relay + 1}", f"words{relay + 1}"] if self.words else [f"v{relay + 1}"]
        self.takes = (*names, "gains", "covariance", "snr_db")

    def call(self, inputs: list[Tensor]) -> Tensor:
        return run(self._by_snr, inputs, self.output_dtype, self.output_shape_for(inputs))

    def _by_snr(self, *values: np.ndarray) -> np.ndarray:
        """The inputs have shapes of their own, so it is the numbers of the blocks that are split by SNR."""
        *arrays, snr_db = values
        self._check_shapes(arrays)
        return split_by_snr(self, functools.partial(self._demap, arrays), np.arange(len(arrays[0]))[:, None], snr_db)

    def _check_shapes(self, arrays: list[np.ndarray]) -> None:
        blocks = len(arrays[0])
        by_fade = (blocks, *arrays[-1].shape[1:2], self.relaying.channel.terminals)
        wanted: list[Shape] = [
            (blocks, self.words if name.startswith("words") else self.relaying.samples) for name in self.takes[:-3]
        ]
        wanted += [(*by_fade, 2), (*by_fade, by_fade[-1], 2)]
        for name, array, shape in zip(self.takes, arrays, wanted, strict=False):
            if array.shape != shape:
                raise ValueError(f"{self.name} expected {name} of shape {shape}, received {array.shape}.")

    def _demap(self, arrays: list[np.ndarray], snr_db: float, numbers: np.ndarray) -> np.ndarray:
        if len(numbers) < len(arrays[0]):
            arrays = [array[numbers[:, 0]] for array in arrays]
        listeners = len(self.relaying.listeners)
        of_relays = arrays[listeners:-2]
        sent = list(map(Sent, of_relays[::2], of_relays[1::2], strict=True) if self.words else map(Sent, of_relays))
        return self.relaying.llrs(snr_db, arrays[:listeners], sent, state_of(*arrays[-2:]), self.first_use)

    def compute_output_shape(self, input_shape: list[Shape]) -> Shape:
        bits = self.relaying.points.bit_length() - 1
        return resized(input_shape[0], self.relaying.samples, bits * self.relaying.samples)

    def get_config(self) -> Config:
        return {**super().get_config(), "first_use": self.first_use}
