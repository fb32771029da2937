"""A code made of the user's own encoder and decoder."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mqlink.codes.parts.code import Code, Length, TensorFunction, on_arrays, require_redundancy
from mqlink.codes.parts.sionna_support import graph_of
from mqlink.options.sionna_objects import is_sionna_class
from mqlink.options.values import Positive


def _is_keras(part: Any) -> bool:
    from mqlink.layers.core.backend import keras

    return isinstance(part, keras.layers.Layer)


def _restore(part: Any) -> Any:
    from mqlink.layers.core.serializing import deserialize

    return deserialize(part)


Part = Annotated[Callable[[Any], Any], BeforeValidator(_restore)]


class Custom(Code):
    """An outer code made of your own encoder and decoder: Keras layers, blocks of Sionna's or NumPy functions.

    A noiseless round trip checks the pair at once. A link with this code can be saved if both parts are Keras layers,
    such as `mqlink.layers.SionnaBlock`s, or functions that are registered with Keras.

    Args:
        encoder: Bits `[blocks, k]` to bits `[blocks, n]`.
        decoder: LLRs `[blocks, n]` to `[blocks, k]`: bits, or logits that are positive for a one.
        k: The number of bits in a message.
        n: The number of bits in a codeword.
        positive_llr: The bit that a positive LLR means to the decoder: 1 as in Sionna, 0 as in most books.
        llr_limit: The size to which LLRs are clipped before the decoder gets them, in natural-log units.

    Example:
        >>> twice = Custom(
        ...     encoder=lambda bits: np.tile(bits, 2), decoder=lambda llr: llr[:, :4] + llr[:, 4:] < 0,
        ...     k=4, n=8, positive_llr=0,
        ... )
        >>> twice.systematic.tolist()
        [0, 1, 2, 3]
    """

    kind: ClassVar = "custom"
    positional: ClassVar = ("encoder", "decoder")

    encode_with: Part = Field(alias="encoder", kw_only=False)
    decode_with: Part = Field(alias="decoder", kw_only=False)
    k: Length
    n: Length
    positive_llr: Literal[0, 1]
    limit: Positive = Field(default=20.0, alias="llr_limit")

    @model_validator(mode="after")
    def _round_trip(self) -> Self:
        require_redundancy(self.k, self.n)
        try:
            self.check_round_trip()
        except Exception as error:  # a wrong length fails inside the user's code, in any way
            reason = str(error).partition("Arguments received by")[0].strip()
            raise ValueError(
                f"the code fails a noiseless round trip at k = {self.k}, n = {self.n}. {reason}"
            ) from error
        return self

    @property
    def llr_limit(self) -> float:
        return self.limit

    @property
    def differentiable(self) -> bool:
        return True  # if the decoder is; either way its output is read as logits

    @property
    def footprint(self) -> int:
        return 1000 * self.n

    @property
    def keras_parts(self) -> list[Any]:
        return [part for part in (self.encode_with, self.decode_with) if _is_keras(part)]

    def make_encoder(self) -> TensorFunction:
        return _on_tensors(self.encode_with, self.k, self.n)

    def make_decoder(self) -> TensorFunction:
        decode = _on_tensors(self.decode_with, self.n, self.k)
        return decode if self.positive_llr == 1 else lambda llr: decode(-llr)

    def to_table(self) -> dict[str, Any]:
        from mqlink.layers.core.backend import keras
        from mqlink.layers.core.serializing import serialize

        table = super().to_table()
        for key, part in (("encoder", self.encode_with), ("decoder", self.decode_with)):
            if not _is_keras(part) and keras.saving.get_registered_object(_registered_name(part)) is not part:
                raise ValueError(
                    f"The custom code's {key}, {part!r}, cannot be saved. Make it a Keras layer, or a function "
                    "decorated with keras.saving.register_keras_serializable(). For a block of Sionna's, give "
                    "layers.SionnaBlock its class and its arguments."
                )
            table[key] = serialize(part)
        return table


def _registered_name(part: Any) -> str:
    from mqlink.layers.core.backend import keras

    return keras.saving.get_registered_name(part) if hasattr(part, "__name__") else ""


def _on_tensors(part: Callable[[Any], Any], length: int, new_length: int) -> TensorFunction:
    if _is_keras(part):
        return part
    if is_sionna_class(type(part)):
        return graph_of(part, length)

    def checked(values: np.ndarray) -> np.ndarray:
        output = np.asarray(part(values.copy()), np.float32)  # a copy, since the function may write into it
        if output.shape != (len(values), new_length) or np.isnan(output).any():
            raise ValueError(
                f"Expected {part!r} to give shape {(len(values), new_length)} without NaN, received {output.shape}."
            )
        return output

    return on_arrays(checked, new_length)
