"""The contract that every outer code keeps."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainValidator

from mqlink.options import OptionError
from mqlink.options.identity import is_foreign
from mqlink.options.registry import Member
from mqlink.options.values import Count

TensorFunction = Callable[[Any], Any]
Length = Annotated[Count, Field(le=2_000_000)]
Iterations = Annotated[Count, Field(le=100_000)]
_PROBES = 96  # two different bits agree on this many random messages once in 2^96


def on_arrays(function: Callable[[np.ndarray], Any], length: int, in_tiles: bool = False) -> TensorFunction:
    """A NumPy function of `[blocks, ...]` as one of tensors, with float32 outputs `[blocks, length]`.

    `in_tiles` is as in `mqlink.layers.core.host.run_many`.
    """
    from mqlink.layers.core.host import run

    return lambda values: run(function, [values], "float32", (values.shape[0], length), in_tiles)


def require_redundancy(k: int, n: int) -> None:
    if k > n:
        raise OptionError("k", f" = {k} is more than n = {n}, so the code cannot be decoded. Lower k or raise n.")


class Code(Member):
    """The base class of outer codes: binary block codes of k message bits and n sent bits.

    A subclass has `k` and `n`, each as a field or a property. It gives either `encode` and `decode` on NumPy arrays, or
    `make_encoder` and `make_decoder` on tensors. To be named in a config, it also sets `kind`. A log-likelihood ratio
    (LLR) is log P(1) / P(0).

    Example:
        >>> class Repetition(Code):
        ...     k: int
        ...     @property
        ...     def n(self):
        ...         return 3 * self.k
        ...     def encode(self, bits):
        ...         return np.tile(bits, 3)
        ...     def decode(self, llr):
        ...         return llr.reshape(-1, 3, self.k).sum(axis=1) > 0
        >>> Repetition(k=1).decoder(np.array([[2.0, -1.0, 0.5]])).numpy().tolist()
        [[1.0]]
    """

    family: ClassVar = "codes"
    default_kind: ClassVar = "ldpc5g"
    positional: ClassVar[tuple[str, ...]] = ("k", "n")

    if TYPE_CHECKING:  # a subclass has each as a field or as a property

        @property
        def k(self) -> int: ...
        @property
        def n(self) -> int: ...

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Encode messages `[blocks, k]` to codewords `[blocks, n]`, both as NumPy arrays of bits."""
        return np.asarray(self.encoder(bits))

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Decode LLRs `[blocks, n]` to message bits `[blocks, k]`, both as NumPy arrays."""
        return np.asarray(self.decoder(llr))

    def make_encoder(self) -> TensorFunction:
        """Return the function that `encoder` applies, from a tensor of bits `[blocks, k]` to `[blocks, n]`."""
        return on_arrays(self._on_a_copy_if_foreign(self.encode), self.n)

    def make_decoder(self) -> TensorFunction:
        """Return the function that `decoder` applies, from a tensor of LLRs `[blocks, n]` to `[blocks, k]`."""
        return on_arrays(self._on_a_copy_if_foreign(self.decode), self.k)

    def _on_a_copy_if_foreign(self, method: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        """A user's method may work in place, and would then change the messages against which errors are counted."""
        if not is_foreign(type(self)):
            return method
        return lambda values: method(values.copy())

    @property
    def llr_limit(self) -> float:
        """What LLRs are clipped to. MQ gives huge ones as λ nears 1, and decoders that exponentiate them overflow."""
        return 20.0

    @property
    def guards_itself(self) -> bool:
        """Whether the code clips its LLRs and refuses bad values by itself, which spares passes over a batch."""
        return False

    @property
    def differentiable(self) -> bool:
        """Whether the decoder gives logits that carry gradients."""
        return False

    @property
    def footprint(self) -> int:
        """Roughly the bytes that decoding takes for each block of a batch."""
        return 64 * self.n

    @property
    def keras_parts(self) -> list[Any]:
        """Keras layers inside the code, whose weights a model must track."""
        return []

    @cached_property
    def encoder(self) -> Any:
        """A Keras layer from bits `[..., k]` to bits `[..., n]`."""
        from mqlink.layers.core.coding import Encoder

        return Encoder(self)

    @cached_property
    def decoder(self) -> Any:
        """A Keras layer from LLRs `[..., n]` to bits `[..., k]`."""
        from mqlink.layers.core.coding import Decoder

        return Decoder(self)

    def _probe(self) -> tuple[np.ndarray, np.ndarray]:
        messages = np.random.default_rng(0).integers(0, 2, (_PROBES, self.k), np.uint8)
        return messages, np.concatenate([self.encoder(part) for part in np.split(messages, 3)]).astype(np.uint8)

    @cached_property
    def systematic(self) -> np.ndarray:
        """For each message bit, the first codeword place that repeats it, or -1 if none does."""
        messages, codewords = (np.packbits(bits, axis=0).T for bits in self._probe())
        places = {column.tobytes(): place for place, column in reversed(list(enumerate(codewords)))}
        return np.array([places.get(column.tobytes(), -1) for column in messages])

    def check_plug_in(self) -> None:
        self.check_round_trip()

    def check_round_trip(self) -> None:
        """Raise ValueError unless noiseless codewords decode to their messages."""
        messages, codewords = (bits[:8] for bits in self._probe())
        llr = 20.0 * codewords - 10
        if np.array_equal(self.decoder(llr), messages):
            return
        if np.array_equal(self.decoder(-llr), messages):
            raise ValueError("The decoder works only on negated LLRs. Declare the other sign in positive_llr.")
        raise ValueError(
            "The decoder does not return the messages of noiseless codewords, under either LLR sign. "
            f"Check that it matches the encoder, takes {self.n} LLRs and gives {self.k} bits or logits."
        )


AnyCode = Annotated[Code, PlainValidator(Code.from_table)]
