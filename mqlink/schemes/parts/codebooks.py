"""Codebooks on a lattice: uniform, shaped, or random."""

import bisect
import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mqlink.codes import LDPC5G, Code, Uncoded
from mqlink.kernels.signal import codebook, matcher
from mqlink.schemes.parts.interleaving import arrange, level_major
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory import LatticeSetup, binomial_prior, gray_labels, mutual_information
from mqlink.theory.constellations import lattice
from mqlink.theory.information import level_equivocations

if TYPE_CHECKING:
    from keras.layers import Layer

_LONGEST_SHAPED = 2**17


class Codebook:
    """The base class of codebooks, which map a stream's k bits to `length` points of a centred lattice.

    A subclass gives `encode` and `decode`.

    Attributes:
        k: The number of message bits.
        length: The number of real samples in a codeword.
        prior: The probability of each point.
        footprint: Roughly the bytes that it takes for each block.

    Example:
        >>> UniformCodebook(Uncoded(8), points=4).energy  # of the points ±0.5 and ±1.5
        1.25
    """

    k: int
    length: int
    prior: np.ndarray
    footprint: int

    @property
    def coded(self) -> bool:
        """Whether it has redundancy."""
        return True

    @property
    def energy(self) -> float:
        """The mean power at unit spacing."""
        return float(self.prior @ lattice(len(self.prior)) ** 2)

    def information(self, transition: np.ndarray) -> float:
        """Bits a block that its decoder can get through this channel."""
        return self.length * mutual_information(transition, self.prior)

    def encode(self, wiring: Wiring, prefix: str, setup: LatticeSetup, bits: Tensor) -> Tensor:
        """Wire its bits to its points. The blocks' names start with `prefix`."""
        raise NotImplementedError

    def decode(
        self, wiring: Wiring, prefix: str, setup: LatticeSetup, y: Tensor, amplitudes: Tensor | None = None
    ) -> Tensor:
        """Wire an observation to its bits. `amplitudes` are each sample's gain, where that is not the setup's."""
        raise NotImplementedError


class UniformCodebook(Codebook):
    """Any binary code on a Gray-labelled PAM, whose points are then equally likely.

    Args:
        code: The code.
        points: The number of the PAM's points, a power of two.
        multiple: The number of samples is rounded up to a multiple of this, by repeating code bits.
        scatters: Whether neighbours in the code go far apart in the block, and so into different fades.

    Example:
        >>> UniformCodebook(LDPC5G(64, 128), points=4).length  # two code bits a sample
        64
    """

    def __init__(self, code: Code, points: int, multiple: int = 1, scatters: bool = False) -> None:
        self.code = code
        self.width = int(math.log2(points))
        self.k = code.k
        self.length = math.ceil(code.n / (self.width * multiple)) * multiple
        self.prior = np.full(points, 1 / points)
        self.footprint = code.footprint + 60 * code.n
        self._scatters = scatters

    @property
    def coded(self) -> bool:
        return not isinstance(self.code, Uncoded)

    def information(self, transition: np.ndarray) -> float:
        # The message, and what is left of the code's redundancy once it has paid for the doubt in the LLRs.
        doubt = np.repeat(level_equivocations(transition, gray_labels(len(self.prior)), self.prior), self.length)
        return max(self.k + self.code.n - self.code.k - float(doubt[: self.code.n].sum()), 0.0)

    @functools.cached_property
    def order(self) -> tuple[np.ndarray, np.ndarray]:
        """The interleaver and its inverse."""
        return arrange(self.code, 1, [level_major(self.width, self.length)], self._scatters and self.coded)

    def encode(self, wiring: Wiring, prefix: str, setup: LatticeSetup, bits: Tensor) -> Tensor:
        codeword = wiring.encode(prefix, self.code, bits)
        if not prefix:  # the scheme's only stream
            wiring.taps["codeword"] = codeword
        labels = wiring.select(f"{prefix}interleaver", codeword, self.order[0])
        return wiring.block(f"{prefix}transmitter", wiring.layers.LatticeMapper(setup), [labels, wiring.snr_db])

    def decode(
        self, wiring: Wiring, prefix: str, setup: LatticeSetup, y: Tensor, amplitudes: Tensor | None = None
    ) -> Tensor:
        demapper = wiring.layers.LatticeDemapper(setup, takes_amplitudes=amplitudes is not None)
        llr = wiring.block(f"{prefix}receiver", demapper, _inputs(wiring, y, amplitudes))
        llr = wiring.select(f"{prefix}deinterleaver", llr, self.order[1])
        if not prefix:
            wiring.taps["llr"] = llr
        return wiring.decode(prefix, self.code, llr)


def _inputs(wiring: Wiring, y: Tensor, amplitudes: Tensor | None) -> list[Tensor]:
    return [y, wiring.snr_db] if amplitudes is None else [y, amplitudes, wiring.snr_db]


class ShapedCodebook(UniformCodebook):
    """Probabilistic amplitude shaping: a coded PAM whose points follow the binomial law.

    A distribution matcher makes the amplitudes, and a systematic code sends their labels as they are. The code's parity
    bits and the rest of its message choose the signs. Message bits that the code does not send are unshaped data.

    Args:
        code: A systematic code, with a message bit for each bit of the amplitudes' labels.
        points: The number of the PAM's points: 4, 8 or 16.

    References:
        Böcherer, Steiner and Schulte, "Bandwidth Efficient and Rate-Matched Low-Density Parity-Check Coded Modulation".

    Example:
        >>> ShapedCodebook(LDPC5G(600, 768), points=4).prior.tolist()
        [0.125, 0.375, 0.375, 0.125]
    """

    def __init__(self, code: Code, points: int) -> None:
        super().__init__(code, points)
        if self.length > _LONGEST_SHAPED:
            raise ValueError(
                f"the matcher spans {_LONGEST_SHAPED:,} symbols. Use n = {_LONGEST_SHAPED * self.width} or less."
            )
        shaped = (self.width - 1) * self.length  # the bits of the amplitudes' labels
        sent = np.flatnonzero(code.systematic >= 0)  # the message bits that the codeword repeats
        if len(sent) < code.k / 2:
            raise ValueError(
                f"the shaped Gaussian stream needs a systematic code, and {code.kind!r} is not. "
                "Use ldpc5g, ldpc, turbo, bch or rs, or points = 2."
            )
        if len(sent) < shaped:
            raise ValueError(
                f"{points} points need {shaped} of the n = {code.n} bits to be systematic, and k = {code.k} sends "
                f"{len(sent)}. {_nearest_fit(code, self.width, shaped)}"
            )
        self.composition = matcher.composition_for(2 * binomial_prior(points)[points // 2 :], self.length)
        self.prior = np.array([*self.composition[::-1], *self.composition]) / (2 * self.length)
        self.matched = matcher.message_bits(self.composition)
        if self.matched == 0:
            raise ValueError(f"n = {code.n} is too short to shape {points} points. Use n = {8 * self.width} or more.")
        self.k = self.matched + code.k - shaped
        # The code's message places, in the order: amplitude labels, then data.
        self._message = np.concatenate([sent[:shaped], np.setdiff1d(np.arange(code.k), sent[:shaped])])
        amplitudes = code.systematic[sent[:shaped]]
        signs = np.resize(np.setdiff1d(np.arange(code.n), amplitudes), self.length)
        labels = np.concatenate([signs, amplitudes])
        self.order = (labels, np.unique(labels, return_index=True)[1])

    def encode(self, wiring: Wiring, prefix: str, setup: LatticeSetup, bits: Tensor) -> Tensor:
        shaping = wiring.layers.AmplitudeMatcher(self.composition)
        message = _transform_head(wiring, f"{prefix}matcher", shaping, bits, self.matched)
        return super().encode(
            wiring, prefix, setup, wiring.select(f"{prefix}message", message, np.argsort(self._message))
        )

    def decode(
        self, wiring: Wiring, prefix: str, setup: LatticeSetup, y: Tensor, amplitudes: Tensor | None = None
    ) -> Tensor:
        decoded = super().decode(wiring, prefix, setup, y, amplitudes)
        message = wiring.select(f"{prefix}decoded_message", decoded, self._message)
        shaping = wiring.layers.AmplitudeDematcher(self.composition)
        return _transform_head(wiring, f"{prefix}dematcher", shaping, message, shaping.n)


def _transform_head(wiring: Wiring, name: str, layer: Layer, bits: Tensor, head: int) -> Tensor:
    """The first `head` bits through a layer, followed by the others as they are."""
    parts = [wiring.block(name, layer, wiring.select(f"{name}_input", bits, np.arange(head)))]
    if bits.shape[-1] > head:
        parts.append(wiring.select(f"{name}_bypass", bits, np.arange(head, bits.shape[-1])))
    return wiring.join(f"{name}_output", parts)


def _nearest_fit(code: Code, width: int, shaped: int) -> str:
    """What would send enough systematic bits. The 5G code's are tried, since its puncturing varies with k."""
    if not isinstance(code, LDPC5G):
        return f"Use a code of rate {width - 1}/{width} or more, or fewer points."
    sizes = range(code.k, math.floor(0.95 * code.n) + 1)
    place = bisect.bisect(sizes, shaped - 1, key=lambda k: int((code.replace(k=k).systematic >= 0).sum()))
    return f"Use k = {sizes[place]}, or fewer points." if place < len(sizes) else "Use a longer code, or fewer points."


@dataclass
class RandomCodebook(Codebook):
    """The paper's codebook: 2^k random codewords whose points follow the binomial law.

    Each codeword is within the power limit. The decoder is maximum likelihood, and so tries them all.

    Args:
        points: The number of the lattice's points.
        k: The number of message bits, at most 20.
        length: The number of real samples in a codeword.
        seed: The same seed gives the same codewords on every machine.

    Example:
        >>> RandomCodebook(points=3, k=4, length=10, seed=0).prior.round(2).tolist()
        [0.25, 0.5, 0.25]
    """

    points: int
    k: int
    length: int
    seed: int

    def __post_init__(self) -> None:
        codebook.draw(self.points, self.k, self.length, self.seed)
        self.prior = binomial_prior(self.points)
        self.footprint = 100 * self.length + 2 ** min(self.k, 14)

    def encode(self, wiring: Wiring, prefix: str, setup: LatticeSetup, bits: Tensor) -> Tensor:
        layer = wiring.layers.BinomialCodebook(setup, self.k, self.length, self.seed)
        return wiring.block(f"{prefix}transmitter", layer, [bits, wiring.snr_db])

    def decode(
        self, wiring: Wiring, prefix: str, setup: LatticeSetup, y: Tensor, amplitudes: Tensor | None = None
    ) -> Tensor:
        layer = wiring.layers.BinomialCodebookDecoder(
            setup, self.k, self.length, self.seed, takes_amplitudes=amplitudes is not None
        )
        return wiring.block(f"{prefix}decoder", layer, _inputs(wiring, y, amplitudes))
