"""A constant turn of I and Q."""

from typing import Unpack

from mqlink.layers.channel.fading import to_complex, to_pairs
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.options.values import to_scalar, written
from mqlink.tensors import Tensor


@serializable
class Turn(Block):
    """Multiplies each pair of I and Q by one complex number. Gradients flow through it.

    Args:
        factor: The number, or text such as `"0.6+0.8j"`.

    Shape:
        `[..., 2 * uses]` to float64 of the same shape.

    Example:
        >>> Turn(1j)(np.array([[1.0, 2.0]])).numpy().tolist()
        [[-2.0, 1.0]]
    """

    output_dtype = "float64"

    def __init__(self, factor: complex | str, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.factor = to_scalar(factor)

    def call(self, samples: Tensor) -> Tensor:
        return to_pairs(to_complex(samples) * complex(self.factor))

    def get_config(self) -> Config:
        return {**super().get_config(), "factor": written(self.factor)}
