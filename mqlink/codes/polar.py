"""The 5G polar codes."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mqlink.codes.parts.code import Code, require_redundancy
from mqlink.codes.parts.polar_layout import MOST_DOWNLINK_BITS, PARITY_BITS, lay_out
from mqlink.codes.parts.sionna_support import fec_block
from mqlink.kernels.polar import batch as polar_batch
from mqlink.options import Note, OptionError
from mqlink.options.values import Count, Keyword

_LEAST_FOR_CRC11 = 20


class Polar5G(Code):
    """The polar code of 5G NR (3GPP TS 38.212), with its CRC and its rate matching, and a CRC-aided list decoder.

    The uplink has an 11-bit CRC, or for k below 20 a 6-bit CRC and three parity-check bits. The downlink has a 24-bit
    CRC.

    Args:
        k: The number of message bits, without the CRC. It is from 12 to 1013, and at most 140 on the downlink.
        n: The number of bits that are sent, from 18 to 1088.
        list_size: The number of paths that the decoder keeps, up to 32. A list of 1 is successive cancellation.
        direction: `uplink` or `downlink`.
        decoder: `simd` is mqlink's decoder, which tries shorter lists first. `sionna` is Sionna's list decoder.

    References:
        Arıkan, "Channel Polarization: A Method for Constructing Capacity-Achieving Codes for Symmetric Binary-Input
        Memoryless Channels".

        Tal and Vardy, "List Decoding of Polar Codes".

    Example:
        >>> code = Polar5G(k=32, n=128)
        >>> bits = np.ones((1, 32))
        >>> llr = 8 * code.encode(bits) - 4  # +4 for a one, and −4 for a zero
        >>> llr[0, :3] *= -1  # three wrong bits
        >>> np.array_equal(code.decode(llr), bits)
        True
    """

    kind: ClassVar = "polar5g"

    k: Annotated[Count, Field(ge=12, le=1013)] = Field(kw_only=False)
    n: Annotated[Count, Field(ge=18, le=1088)] = Field(kw_only=False)
    list_size: Annotated[Count, Field(le=32)] = 8
    direction: Literal["uplink", "downlink"] = "uplink"
    implementation: Annotated[Literal["simd", "sionna"], Keyword] = Field(default="simd", alias="decoder")

    @model_validator(mode="after")
    def _exists(self) -> Self:
        require_redundancy(self.k, self.n)
        if self.direction == "downlink" and self.k > MOST_DOWNLINK_BITS:
            raise OptionError("k", f" = {self.k} is too long for the downlink. Use k = {MOST_DOWNLINK_BITS} or less.")
        least = self.k + self._crc_bits
        if self.n < least:
            raise OptionError("n", f" = {self.n} leaves no room for the CRC. Use n = {least} or more.")
        if self.implementation == "sionna" and self._parity_bits:
            raise OptionError("k", f' = {self.k} has parity-check bits, which Sionna lacks. Use decoder = "simd".')
        if self.implementation == "sionna" and self.list_size.bit_count() > 1:
            raise OptionError("list_size", f" = {self.list_size} does not suit Sionna's decoder. Use a power of two.")
        return self

    @property
    def llr_limit(self) -> float:
        return polar_batch.LLR_LIMIT

    @property
    def guards_itself(self) -> bool:
        return True

    @property
    def footprint(self) -> int:
        return 16 * (self.k + self.n)

    @property
    def revision(self) -> int:
        if self.implementation == "simd" and self.list_size > 2:
            return 3  # in 2, whether a block went on to the whole list could depend on the blocks beside it
        return 2  # 0 and 1 decoded every block with the exact list

    @cached_property
    def systematic(self) -> np.ndarray:
        generator = self.encode(np.eye(self.k)) > 0
        repeats = generator & (generator.sum(axis=0) == 1)
        return np.where(repeats.any(axis=1), repeats.argmax(axis=1), -1)

    @property
    def _crc_bits(self) -> int:
        if self.direction == "downlink":
            return 24
        return 6 if self.k < _LEAST_FOR_CRC11 else 11

    @property
    def _parity_bits(self) -> int:
        return PARITY_BITS if self._crc_bits == 6 and self.n >= self.k + 6 + PARITY_BITS else 0

    @cached_property
    def _layout(self) -> polar_batch.Layout:
        if self._crc_bits == 6 and not self._parity_bits:
            message = f"n = {self.n} has no room for the three parity-check bits of TS 38.212, so they are left out."
            warnings.warn(message, Note, stacklevel=1)
        return lay_out(self.k, self.n, self._crc_bits, self._parity_bits, self.direction == "downlink")

    @cached_property
    def _decoder(self) -> Callable[[np.ndarray], np.ndarray]:
        code = self._layout
        if self.implementation == "simd":
            return polar_batch.Decoder(code, self.list_size)
        payload = np.concatenate([code.message, code.crc])
        order = np.argsort(np.argsort(payload))
        crc = {6: "CRC6", 11: "CRC11", 24: "CRC24C"}[self._crc_bits]
        frozen = np.flatnonzero(~code.mask(payload))
        length = len(code.checks)
        block = fec_block(
            "polar.PolarSCLDecoder", frozen, length, self.list_size, crc, cpu_only=True, ind_iil_inv=order
        )
        return lambda llr: np.asarray(block(code.combine(llr)))[:, order[: self.k]]

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return _on_blocks(lambda blocks: polar_batch.encode(self._layout, blocks), bits, self.k)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        return _on_blocks(self._decoder, llr, self.n)


def _on_blocks(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray, length: int) -> np.ndarray:
    """Apply a function of `[blocks, length]`, which checks no bounds, to `[..., length]`."""
    values = np.asarray(values, np.float32)
    if values.shape[-1:] != (length,):
        raise ValueError(f"Expected an array of shape [..., {length}], but received {list(values.shape)}.")
    result = function(values.reshape(-1, length))
    return result.reshape(*values.shape[:-1], result.shape[1])
