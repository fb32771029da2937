"""Codebooks that are added together, and decoded one after another."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqlink.schemes.parts.codebooks import Codebook
from mqlink.schemes.parts.reading import Reading
from mqlink.schemes.parts.stream import Stream
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory import LatticeSetup
from mqlink.theory.constellations import lattice

_CODING_GAP = 1.5  # the power that a practical code needs, over Shannon's
_MOST_VALUES = 32


class Law(NamedTuple):
    """The values, over sqrt(P), that a signal takes in a share of the block, and their probabilities."""

    share: float
    values: np.ndarray
    prior: np.ndarray

    def added_to(self, setup: LatticeSetup) -> LatticeSetup:
        """The setup with this signal as it is, in place of the Gaussian noise that its decoder takes it for."""
        # Close values act as their mean, which keeps the transition matrix small.
        group = np.arange(len(self.values)) * _MOST_VALUES // len(self.values)
        prior = np.bincount(group, self.prior)
        values = np.bincount(group, self.prior * self.values)[prior > 0] / prior[prior > 0]
        return copy.replace(
            setup,
            interference=tuple(np.add.outer(setup.interference, values).ravel()),
            interference_prior=tuple(np.outer(setup.interference_prior, prior[prior > 0]).ravel()),
            weak_power=0.0,
        )


@dataclass(frozen=True)
class LatticeStream(Stream):
    """One stream of a superposition, which a terminal decodes from its own observation.

    Args:
        codebook: The map from the stream's bits to lattice points.
        setup: The lattice's spacing, and what interferes with the stream. Its gain is that of the weakest terminal that
            must decode the stream.
        weak: The true law of the components that the setup counts as `weak_power`.

    Example:
        >>> from mqlink import codes
        >>> from mqlink.schemes.parts import UniformCodebook
        >>> bpsk = LatticeSetup(prior=(0.5, 0.5), spacing=2.0)
        >>> stream = LatticeStream(UniformCodebook(codes.LDPC5G(64, 128), points=2), bpsk)
        >>> round(stream.information(snr_db=0.187))  # at this SNR, BPSK carries half a bit in each of 128 uses
        64
    """

    codebook: Codebook
    setup: LatticeSetup
    weak: Sequence[Law] = ()

    @property
    def k(self) -> int:
        return self.codebook.k

    @property
    def coded(self) -> bool:
        return self.codebook.coded

    @property
    def footprint(self) -> int:
        return 2 * self.codebook.footprint

    @property
    def needs_relay_training(self) -> bool:
        return False

    def information(self, snr_db: float) -> float:
        parts = [(law.share, law.added_to(self.setup)) for law in self.weak] or [(1.0, self.setup)]
        return sum(share * self.codebook.information(setup.transition(snr_db)) for share, setup in parts)

    def check(self, snr_db: float) -> None:
        self.setup.amplitudes(snr_db)

    def encode(self, wiring: Wiring, prefix: str, bits: Tensor) -> Tensor:
        """Its component of the signal."""
        return self.codebook.encode(wiring, prefix, self.setup, bits)

    def decode(
        self, wiring: Wiring, prefix: str, y: Tensor, gain: float | None = None, amplitudes: Tensor | None = None
    ) -> Tensor:
        """Its bits, from an observation with this gain, or with these amplitudes from an equalizer."""
        setup = self.setup if gain is None else copy.replace(self.setup, gain=gain)
        if amplitudes is None:
            return self.codebook.decode(wiring, prefix, setup, y)
        return self.codebook.decode(wiring, prefix, setup, y, amplitudes)

    def cancel(
        self, wiring: Wiring, prefix: str, y: Tensor, bits: Tensor, gain: float, amplitudes: Tensor | None = None
    ) -> Tensor:
        """`y` without this stream, rebuilt from the bits that its reader holds."""
        rebuilt = self.encode(wiring, f"{prefix}rebuilt_", bits)
        return Reading(y, amplitudes).without(wiring, f"{prefix}canceller", rebuilt, gain).y


def working_powers(codebooks: Sequence[Codebook], gains: Sequence[float]) -> np.ndarray:
    """Roughly the power at which each codebook starts to decode, under the ones that are decoded after it."""
    powers: list[float] = []
    for codebook, gain in zip(codebooks[::-1], gains[::-1], strict=True):
        snr = _CODING_GAP * (4 ** (codebook.k / codebook.length) - 1)
        powers.insert(0, snr * (1 / max(gain**2, 1e-12) + sum(powers)))
    return np.array(powers)


def spacings_for(codebooks: Sequence[Codebook], powers: np.ndarray) -> np.ndarray:
    """The lattice spacings at which superposed codebooks share the power P in given proportions.

        spacing_i = √( powers_i / (energy_i · Σ powers) )

    Here energy_i is the mean power of codebook i at unit spacing.

    Args:
        codebooks: The codebooks.
        powers: Each codebook's power, `[codebooks]`. Only their proportions matter.

    Returns:
        Each codebook's spacing as a multiple of √P, `[codebooks]`.

    Example:
        >>> from mqlink import codes
        >>> from mqlink.schemes.parts import UniformCodebook
        >>> bpsk = UniformCodebook(codes.Uncoded(8), points=2)
        >>> spacings_for([bpsk, bpsk], np.array([3.0, 1.0])).round(3).tolist()
        [1.732, 1.0]
    """
    return np.sqrt(powers / powers.sum() / [codebook.energy for codebook in codebooks])


def superpose(codebooks: Sequence[Codebook], spacings: Sequence[float] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every value of the codebooks' sum, and its probability."""
    values = np.zeros(1)
    prior = np.ones(1)
    for codebook, spacing in zip(codebooks, spacings, strict=True):
        values = np.add.outer(values, spacing * lattice(len(codebook.prior))).ravel()
        prior = np.outer(prior, codebook.prior).ravel()
    return values[prior > 0], prior[prior > 0]


def stack(
    codebooks: Sequence[Codebook],
    spacings: np.ndarray,
    gains: Sequence[float],
    weak_power: float = 0.0,
    weak: Sequence[Law] = (),
) -> list[LatticeStream]:
    """Turn superposed codebooks into streams that are decoded in turn. Each sees the later ones as interference.

    Args:
        codebooks: The codebooks, in the order of decoding.
        spacings: Each codebook's spacing, as a multiple of √P.
        gains: For each codebook, the gain of the weakest terminal that must decode it.
        weak_power: The power of further components that every decoder takes for Gaussian noise, as a multiple of P.
        weak: The true law of those components.

    Returns:
        A stream for each codebook.

    Example:
        >>> from mqlink import codes
        >>> from mqlink.schemes.parts import UniformCodebook
        >>> bpsk = UniformCodebook(codes.Uncoded(8), points=2)
        >>> first, second = stack([bpsk, bpsk], spacings=np.array([1.6, 1.2]), gains=[1.0, 1.0])
        >>> first.setup.interference  # the points of the second
        (-0.6, 0.6)
    """
    streams = []
    for index, codebook in enumerate(codebooks):
        values, prior = superpose(codebooks[index + 1 :], spacings[index + 1 :])
        setup = LatticeSetup(
            prior=tuple(codebook.prior),
            spacing=float(spacings[index]),
            gain=gains[index],
            interference=tuple(values),
            interference_prior=tuple(prior),
            weak_power=weak_power,
        )
        streams.append(LatticeStream(codebook, setup, weak))
    return streams


def decibels(power: float) -> float:
    """A working power as an SNR, no higher than a link can be checked at."""
    return min(10 * math.log10(power), 80.0)
