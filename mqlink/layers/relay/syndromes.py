"""A relay's side of Slepian-Wolf coding: it sends a syndrome of each bit plane in place of the plane itself."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from mqlink.kernels.signal import symbols
from mqlink.layers.core.backend import serializable, tf
from mqlink.layers.core.block import resized
from mqlink.layers.core.coding import Encoder
from mqlink.layers.core.configs import Config
from mqlink.layers.core.host import run
from mqlink.layers.core.relaying_block import RelayingBlock, RelayingKeywords
from mqlink.options.registry import Member
from mqlink.quantization import Relaying
from mqlink.tensors import Shape, Tensor
from mqlink.theory import MQSetup

PlaneCode = Member | Config | None


class PlanesBlock(RelayingBlock):
    """A layer that knows a relay's bit planes. Plane p holds bit p of every integer that the relay would send.

    Args:
        setup: The link's `MQSetup`, `TrellisSetup` or `Relaying`.
        planes: From the lowest, each plane's code, or None for a plane that is sent whole. A code's message must be
            its first k bits.
        count: The integers in a block, which are one or more codewords of each code.
    """

    output_dtype = "int32"

    def __init__(
        self,
        setup: Relaying | MQSetup | Config,
        planes: Sequence[PlaneCode],
        count: int,
        **kwargs: Unpack[RelayingKeywords],
    ) -> None:
        super().__init__(setup, **kwargs)
        self.count = count
        self.encoders = [Encoder(code) for code in planes if code is not None]
        self._is_coded = tuple(code is not None for code in planes)

    def place_of(self, plane: int) -> int | None:
        """Where a plane's code stands among the `encoders`, or None if the plane is sent whole."""
        return sum(self._is_coded[:plane]) if self._is_coded[plane] else None

    @property
    def sizes(self) -> list[int]:
        """The bits that are sent of each plane."""
        places = map(self.place_of, range(len(self._is_coded)))
        codes = [None if place is None else self.encoders[place].code for place in places]
        return [self.count if code is None else self.count // code.n * (code.n - code.k) for code in codes]

    def get_config(self) -> Config:
        places = map(self.place_of, range(len(self._is_coded)))
        planes = [None if place is None else self.encoders[place].code.to_table() for place in places]
        return {**super().get_config(), "planes": planes, "count": self.count}


@serializable
class SyndromeFormer(PlanesBlock):
    """Compresses a relay's integers to the syndromes of their bit planes, from the lowest plane up.

    Plane p holds bit p of every integer. A plane's syndrome is its last n - k bits, plus the parity bits that its first
    k bits would have as a message.

    Args:
        setup: The link's `MQSetup`, `TrellisSetup` or `Relaying`.
        planes: Each plane's code, or None for a plane that is sent whole. A code's message must be its first k bits.
        count: The number of integers in a block: the length n of each code, or a multiple of it.

    Shape:
        `[batch, count]` to bits `[batch, the sum of the syndromes' lengths]`.

    Example:
        >>> from mqlink import codes
        >>> former = SyndromeFormer(MQSetup(alpha=-1.0, correlation=0.99), [codes.LDPC([[1, 1, 1]])], count=3)
        >>> former(np.array([[1, 1, 0], [1, 1, 1]])).numpy().tolist()
        [[0], [1]]
    """

    def call(self, cells: Tensor) -> Tensor:
        cells = run(self._checked, [cells], "int32", cells.shape)
        parts = []
        for plane, size in enumerate(self.sizes):
            bits = tf.bitwise.right_shift(cells, plane) % 2
            place = self.place_of(plane)
            if place is not None:
                encoder = self.encoders[place]
                words = tf.reshape(bits, [-1, encoder.code.n])
                codewords = tf.cast(encoder(words[:, : encoder.code.k]), tf.int32)
                bits = tf.reshape((words + codewords)[:, encoder.code.k :] % 2, [-1, size])
            parts.append(bits)
        return tf.concat(parts, axis=1)

    def _checked(self, cells: np.ndarray) -> np.ndarray:
        return symbols.require_symbols(cells, self.setup.levels, "V")

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return resized(input_shape, self.count, sum(self.sizes))
