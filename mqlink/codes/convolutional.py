"""Feed-forward convolutional codes: terminated, truncated or tail-biting, and punctured."""

import re
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mqlink.codes.parts import puncturing
from mqlink.codes.parts.sionna_support import fec_block
from mqlink.codes.parts.trellis import TrellisCode, binary, one_of_rates, tapped
from mqlink.kernels.trellis import common as trellis
from mqlink.kernels.trellis import convolutional
from mqlink.options import OptionError
from mqlink.options.values import Count, Keyword, Number

# By the bits for each step, and then the constraint length from 3. Up to 8 they are Sionna's.
_POLYNOMIALS = {
    2: ("5 7", "15 13", "23 33", "65 57", "133 171", "345 237", "561 753"),
    3: ("5 7 7", "13 15 17", "25 33 37", "47 53 75", "171 145 133", "225 331 367", "557 663 711"),
}
_RATES = one_of_rates("1/6", "1/5", "1/4", "1/3", "1/2", "2/3", "3/4", "4/5", "5/6", "6/7", "7/8")


def _octal(value: object) -> tuple[str, ...]:
    # Numbers are refused, since 0o171 and 121 could not be told apart.
    texts = value if isinstance(value, list | tuple) else []
    if not 2 <= len(texts) <= 6 or not all(isinstance(t, str) and re.fullmatch("0*[1-7][0-7]*", t) for t in texts):
        raise ValueError('give 2 to 6 octal numbers above zero, in quotes, such as ["133", "171"]')
    length = max(int(text, 8) for text in texts).bit_length()
    if not 3 <= length <= 9:
        raise ValueError(f"these have constraint length {length}. Give 3 to 9, with the largest from 4 to 777")
    return tuple(text.lstrip("0") for text in texts)


def _parse_pattern(value: Any) -> puncturing.Pattern:
    try:
        rows = tuple(tuple(("0", "1").index(str(bit)) for bit in row) for row in value)
    except TypeError, ValueError:
        rows = ()
    if len({len(row) for row in rows}) != 1 or not any(map(any, rows)):
        raise ValueError("give equally long rows of 0 and 1, one for each polynomial, such as [[1, 1, 0], [1, 0, 1]]")
    return rows


class Convolutional(TrellisCode):
    """A feed-forward convolutional code. By default it has the polynomials 133 and 171, and so the rate 1/2.

    At step t, a polynomial with the bits g_0, g_1, ..., from the highest down, turns the message u into

        c_t = (g_0 u_t + g_1 u_(t−1) + ...) mod 2

    The bits of one step are sent in the order of the polynomials. A catastrophic code is refused.

    Args:
        k: The number of message bits, from 8 to 6144.
        n: The number of bits that are sent. By default all are, with the tail. A value down to k / rate punctures the
            surplus evenly, unless the code has a puncturing pattern.
        rate: The rate without the tail, as a number or as text such as `"3/4"`. It is one over the number of
            polynomials, or one of 2/3, 3/4, 4/5, 5/6, 6/7 and 7/8, which are punctured from two polynomials.
        constraint_length: The number of message bits on which a step depends, from 3 to 9. It follows from
            `polynomials` if those are given.
        polynomials: From 2 to 6 octal numbers as text, such as `["133", "171"]`. As in MATLAB, the highest bit taps the
            newest input.
        puncture: A puncturing pattern of your own. It has a row for each polynomial, with 1 at the steps that send its
            bit. It repeats, over the tail too.
        terminate: Whether a tail of zeros returns the register to its zero state.
        tail_biting: Whether the register starts with the message's last bits. No tail is then sent.
        decoder: `viterbi` finds the likeliest codeword, and `bcjr` the likeliest value of each bit. `sionna` and
            `sionna-bcjr` are Sionna's decoders, of which the second has gradients.

    Example:
        >>> code = Convolutional(k=8, polynomials=["7", "5"])
        >>> code.n  # two bits for each of 8 steps and 2 tail steps
        20
        >>> impulse = np.array([[1, 0, 0, 0, 0, 0, 0, 0]])
        >>> code.encode(impulse)[0, :6].astype(int).tolist()  # 111 and 101, interleaved
        [1, 1, 1, 0, 1, 1]
    """

    kind: ClassVar = "conv"
    not_inherited: ClassVar = ("decoder", "constraint_length")
    default_rate: ClassVar = 1 / 2

    given_rate: Annotated[Number, _RATES] | None = Field(default=None, alias="rate")
    constraint_length: Annotated[Count, Field(ge=3, le=9)] = 7
    algorithm: Annotated[Literal["viterbi", "bcjr", "sionna", "sionna-bcjr"], Keyword] = Field(
        default="viterbi", alias="decoder"
    )
    polynomials: Annotated[tuple[str, ...], BeforeValidator(_octal)] | None = None
    puncture: Annotated[puncturing.Pattern, BeforeValidator(_parse_pattern)] | None = None
    tail_biting: bool = False

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        try:
            length = max(int(text, 8) for text in _octal(table.get("polynomials"))).bit_length()
        except ValueError:  # there are none, or their field says what is wrong
            return table
        return {"constraint_length": length, **table}

    def _check(self) -> None:
        rate = self.given_rate
        streams = self._streams
        if not self.polynomials and streams not in _POLYNOMIALS:
            key = "puncture" if self.puncture else "rate"
            raise OptionError(key, f": built-in codes have 2 or 3 polynomials, not {streams}. Give your polynomials.")
        length = max(self._taps).bit_length()
        if length != self.constraint_length:
            raise OptionError(
                "constraint_length", f" = {self.constraint_length}, but the polynomials have {length}. Remove it."
            )
        if len(self._pattern) != streams:
            raise OptionError("puncture", f" has {len(self._pattern)} rows. Give {streams}, one for each polynomial.")
        if rate and abs(rate - (actual := len(self._pattern[0]) / np.sum(self._pattern))) > 1e-9:
            raise OptionError(
                "rate", f" = {rate:.3g}, but polynomials and puncture give {actual:.3g}. Remove it, or change puncture."
            )
        if self.tail_biting and self._by_sionna:
            raise OptionError("decoder", f" = {self.algorithm!r} cannot decode tail_biting. Use 'viterbi' or 'bcjr'.")
        if not self._punctured:
            super()._check()
        elif self.n != self._full_length:
            raise OptionError("n", f" = {self.n}: this punctured code sends {self._full_length} bits. Remove n.")
        key = (
            "puncture" if self._punctured and puncturing.free_distance(self._taps, ((1,),) * streams) else "polynomials"
        )
        if not puncturing.free_distance(self._taps, self._pattern):
            raise OptionError(
                key,
                f": the code {[f'{taps:o}' for taps in self._taps]} with the pattern {self._pattern} is catastrophic, "
                f"so a few channel errors can cause any number of bit errors. Give other values for {key}.",
            )
        if not puncturing.tells_messages_apart(self._sums, self.k):
            raise OptionError(
                "k", f" = {self.k}: two messages share a codeword. Change k or puncture, or end the block with a tail."
            )

    @property
    def _streams(self) -> int:
        own = self.polynomials or self.puncture
        if own:
            return len(own)
        return max(2, super()._streams)

    @property
    def _taps(self) -> tuple[int, ...]:
        texts = self.polynomials or _POLYNOMIALS[self._streams][self.constraint_length - 3].split()
        return tuple(int(text, 8) for text in texts)

    @property
    def _period(self) -> int | None:
        """The period of the pattern that `rate` asks for, or None if the rate chooses no pattern."""
        if self.puncture is None and self._streams == 2 and self.given_rate and self.given_rate > 1 / 2:
            return round(self.given_rate / (1 - self.given_rate))
        return None

    @property
    def _pattern(self) -> puncturing.Pattern:
        if self._period is None:
            return self.puncture or ((1,),) * self._streams
        # The search runs in one order, whichever was given, so each polynomial gets the same row in both.
        order = tuple(int(text, 8) for text in _POLYNOMIALS[2][self.constraint_length - 3].split())
        if sorted(order) != sorted(self._taps):
            order = puncturing.better_order(self._taps, self._period)
        rows = puncturing.best_pattern(order, self._period)
        return rows if order == self._taps else rows[::-1]

    @property
    def revision(self) -> int:
        if self._period is not None and self._pattern != puncturing.best_pattern(self._taps, self._period):
            return 2  # release 0.2.0 searched for the pattern in the given order
        return super().revision

    @property
    def _punctured(self) -> bool:
        return not all(map(all, self._pattern))

    @property
    def _steps(self) -> int:
        return self.k + (self.terminate and not self.tail_biting) * (self.constraint_length - 1)

    @cached_property
    def _kept(self) -> np.ndarray:
        return np.flatnonzero(np.resize(np.transpose(self._pattern), self._steps * self._streams))

    @property
    def _full_length(self) -> int:
        return len(self._kept)

    @cached_property
    def _sent(self) -> np.ndarray:
        return self._kept if self._punctured else super()._sent

    @cached_property
    def _sums(self) -> np.ndarray:
        """`[n, constraint_length]`: the message bits that each sent bit adds, and -1 for none."""
        times = np.arange(1 - self.constraint_length, self._steps)
        history = times % self.k if self.tail_biting else np.where((times >= 0) & (times < self.k), times, -1)
        sums = np.stack([tapped(history, taps, self.constraint_length) for taps in self._taps], axis=1)
        return sums.reshape(-1, self.constraint_length)[self._sent]

    @cached_property
    def _labels(self) -> np.ndarray:
        return ((1 << np.arange(self._streams)) @ puncturing.outputs(self._taps)).astype(np.uint8)

    @cached_property
    def systematic(self) -> np.ndarray:
        alone = np.flatnonzero((self._sums >= 0).sum(axis=1) == 1)
        bits, first = np.unique(self._sums[alone].max(axis=1), return_index=True)
        places = np.full(self.k, -1)
        places[bits] = alone[first]
        return places

    @property
    def _by_sionna(self) -> bool:
        return self.algorithm.startswith("sionna")

    @property
    def differentiable(self) -> bool:
        return self.algorithm == "sionna-bcjr"

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return trellis.encode(bits, self.k, self._sums, self.k + np.arange(self.n))

    def decode(self, llr: np.ndarray) -> np.ndarray:
        if self._by_sionna:
            return super().decode(llr)
        bcjr = self.algorithm == "bcjr"
        return convolutional.decode(
            llr, self.k, self._labels, self._sent, steps=self._steps, circular=self.tail_biting, bcjr=bcjr
        )

    def _sionna_decoder(self) -> Any:
        from mqlink.layers.core.backend import tf

        polynomials = binary(self._taps, self.constraint_length)
        if not self.differentiable:
            encoder = fec_block("conv.ConvEncoder", polynomials, terminate=self.terminate)
            return fec_block("conv.ViterbiDecoder", encoder=encoder)
        # A tail of certain zeros has infinite LLRs, which make every gradient NaN. So it is only very likely.
        block = fec_block("conv.BCJRDecoder", gen_poly=polynomials, hard_out=False)
        prior = np.where(np.arange(self._steps) < self.k, 0, -30).astype(np.float32)
        return lambda llr: block(llr, llr_a=tf.tile(prior[None], [tf.shape(llr)[0], 1]))[:, : self.k]
