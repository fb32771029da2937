"""The encoder and the decoder of any outer code, as Keras layers."""

from collections.abc import Callable
from typing import Protocol, Unpack, cast

from mqlink.layers.core.backend import serializable, tf
from mqlink.layers.core.block import Block
from mqlink.layers.core.configs import Config, LayerKeywords
from mqlink.layers.core.host import require
from mqlink.layers.core.inputs import as_real
from mqlink.layers.core.shapes import resized
from mqlink.options.registry import Member, family_base
from mqlink.tensors import Shape, Tensor

TensorFunction = Callable[[Tensor], Tensor]


class Code(Protocol):
    """What these layers need of `mqlink.codes.Code`, which they cannot import because it imports them."""

    k: int
    n: int
    llr_limit: float
    guards_itself: bool
    differentiable: bool
    keras_parts: list[object]

    def make_encoder(self) -> TensorFunction: ...

    def make_decoder(self) -> TensorFunction: ...

    def to_table(self) -> Config: ...


class _CodeBlock(Block):
    """A layer that applies a code to each of `copies` codewords that lie in a row."""

    def __init__(self, code: Member | Config, copies: int = 1, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(**kwargs)
        self.code = cast(Code, family_base("codes").from_table(code))
        self.copies = copies
        self.parts = self.code.keras_parts  # Keras trains and saves the weights that it finds in attributes

    def _by_codeword(self, function: TensorFunction, values: Tensor, length: int, new_length: int) -> Tensor:
        """Apply a function from `[codewords, length]` to `[codewords, new_length]` along the last axis."""
        output_shape = self.output_shape_for(values)
        rows = tf.reshape(values, [-1, length])
        new_rows = as_real(function(rows), f"The output of {self.name}")
        if len(new_rows.shape) != 2 or new_rows.shape[1] not in (None, new_length):
            raise ValueError(f"Expected {self.name} to give shape [blocks, {new_length}], received {new_rows.shape}.")
        shape_at_run_time = tf.concat([tf.shape(values)[:-1], [output_shape[-1]]], axis=0)
        output = tf.reshape(tf.cast(new_rows, tf.float32), shape_at_run_time)
        return tf.ensure_shape(output, output_shape)

    def get_config(self) -> Config:
        return {**super().get_config(), "code": self.code.to_table(), "copies": self.copies}


@serializable
class Encoder(_CodeBlock):
    """Encodes messages with an outer code.

    Args:
        code: A code from `mqlink.codes`, or its table as in a config file.
        copies: The number of messages that lie in a row in each block.

    Shape:
        Bits `[..., copies * k]` to as many codewords in a row, `[..., copies * n]`.

    Example:
        >>> from mqlink.codes import LDPC
        >>> repetition = LDPC(np.array([[1, 1, 0], [0, 1, 1]]))
        >>> Encoder(repetition, copies=2)(np.array([1, 0])).numpy().tolist()
        [1.0, 1.0, 1.0, 0.0, 0.0, 0.0]
    """

    def __init__(self, code: Member | Config, copies: int = 1, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(code, copies, **kwargs)
        with tf.init_scope():
            self._encode = self.code.make_encoder()

    def call(self, bits: Tensor) -> Tensor:
        bits = tf.cast(bits, tf.float32)
        if not self.code.guards_itself:
            is_binary = tf.reduce_all(bits * bits == bits)
            bits = require(is_binary, "The encoder expected bits that are 0 or 1.", bits)
        return self._by_codeword(self._encode, bits, self.code.k, self.code.n)

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return resized(input_shape, self.copies * self.code.k, self.copies * self.code.n)


@serializable
class Decoder(_CodeBlock):
    """Decodes an outer code from log-likelihood ratios (LLRs). A positive LLR favours a 1.

    In training, a differentiable code gives a logit for each bit in place of its decision.

    Args:
        code: A code from `mqlink.codes`, or its table as in a config file.
        copies: The number of codewords that lie in a row in each block.

    Shape:
        LLRs `[..., copies * n]` to bits `[..., copies * k]`.

    Example:
        >>> from mqlink.codes import LDPC
        >>> repetition = LDPC(np.array([[1, 1, 0], [0, 1, 1]]))
        >>> Decoder(repetition)(np.array([4.0, -1.0, 3.0])).numpy().tolist()
        [1.0]
    """

    def __init__(self, code: Member | Config, copies: int = 1, **kwargs: Unpack[LayerKeywords]) -> None:
        super().__init__(code, copies, **kwargs)
        with tf.init_scope():
            self._decode = self.code.make_decoder()

    def call(self, llr: Tensor, training: bool = False) -> Tensor:
        llr = tf.cast(llr, tf.float32)
        if not self.code.guards_itself:
            has_nan = tf.reduce_any(tf.math.is_nan(llr))
            llr = require(~has_nan, "The decoder received an LLR that is NaN. Check the layer that feeds it.", llr)
            llr = tf.clip_by_value(llr, -self.code.llr_limit, self.code.llr_limit)
        decoded = self._by_codeword(self._decode, llr, self.code.n, self.code.k)
        if self.code.differentiable and not training:
            return tf.cast(decoded > 0, tf.float32)
        return decoded

    def compute_output_shape(self, input_shape: Shape) -> Shape:
        return resized(input_shape, self.copies * self.code.n, self.copies * self.code.k)
