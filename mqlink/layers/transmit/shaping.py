"""The constant-composition distribution matcher of probabilistic amplitude shaping, and its inverse."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from mqlink.kernels.signal import matcher, symbols
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import run_rows
from mqlink.layers.core.shapes import resized
from mqlink.tensors import Shape, Tensor
from mqlink.theory import gray_labels

_MOST_SYMBOLS = 2**17


class _CompositionBlock(Block):
    """A layer for blocks in which each amplitude occurs a fixed number of times.

    Attributes:
        labels: The bits that label each amplitude, `[amplitudes, bits]`.
        k: The number of message bits in a block.
        n: The number of label bits in a block.
    """

    def __init__(self, composition: Sequence[int], **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        amplitude_count = len(composition)
        symbol_count = sum(composition)
        if amplitude_count not in (2, 4, 8, 16) or min(composition) < 0 or not 0 < symbol_count <= _MOST_SYMBOLS:
            raise ValueError(f"composition = {composition!r}: give 2, 4, 8 or 16 counts that sum to at most 131,072.")
        self.composition = tuple(map(int, composition))
        # The Gray labels of the PAM's positive half, from the centre outwards, without their sign bit.
        self.labels = gray_labels(2 * amplitude_count)[amplitude_count:, 1:]
        self.k = matcher.message_bits(composition)
        self.n = symbol_count * self.labels.shape[1]

    def get_config(self) -> Config:
        return {**super().get_config(), "composition": list(self.composition)}


@serializable
class AmplitudeMatcher(_CompositionBlock):
    """Maps uniform bits to a sequence of amplitudes that has exactly the given composition, and gives their labels.

    Args:
        composition: How often each amplitude occurs in a block, from the smallest up.

    Shape:
        Bits `[..., k]` to label bits `[..., n]`, in the level-major order of `PAMMapper`. The composition
        determines the attributes `k` and `n`.

    Example:
        >>> layer = AmplitudeMatcher(composition=[4, 1])
        >>> layer.k, layer.n
        (2, 5)
        >>> sorted(layer(np.array([1, 0])).numpy().tolist())  # the label of the smaller amplitude is 1
        [0.0, 1.0, 1.0, 1.0, 1.0]
    """

    def call(self, bits: Tensor) -> Tensor:
        return run_rows(self, self._match, bits)

    def _match(self, bits: np.ndarray) -> np.ndarray:
        message = symbols.require_symbols(bits, 2, "bits")
        amplitudes = matcher.match(message, self.composition)
        return symbols.look_up(self.labels.T.astype(np.float32), amplitudes, "amplitudes")

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return resized(input_shape, self.k, self.n)


@serializable
class AmplitudeDematcher(_CompositionBlock):
    """Recovers the message from the label bits of an `AmplitudeMatcher`, whose exact inverse it is.

    Args:
        composition: The matcher's composition.

    Shape:
        Label bits `[..., n]` to bits `[..., k]`.

    Example:
        >>> labels = AmplitudeMatcher(composition=[4, 1])(np.array([1, 0]))
        >>> AmplitudeDematcher(composition=[4, 1])(labels).numpy().tolist()
        [1.0, 0.0]
    """

    def call(self, bits: Tensor) -> Tensor:
        return run_rows(self, self._dematch, bits)

    def _dematch(self, bits: np.ndarray) -> np.ndarray:
        amplitude_indices = np.arange(len(self.labels), dtype=np.int32)
        amplitudes = symbols.map_bits(bits, self.labels, amplitude_indices)
        return matcher.dematch(amplitudes, self.composition)

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return resized(input_shape, self.n, self.k)
