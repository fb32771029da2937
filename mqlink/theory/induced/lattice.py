"""One component of a superposition, as the terminal that decodes it sees it."""

import math
from dataclasses import dataclass

import numpy as np

from mqlink.theory.arguments import checked
from mqlink.theory.constellations import awgn_transition, lattice
from mqlink.theory.information import power_of


@dataclass(frozen=True, kw_only=True)
class LatticeSetup:
    """One component X of a superposition, as the terminal that decodes it sees it.

        Y = gain · (X + interference + weak components) + Z

    X lies on equally spaced, centred points. Amplitudes are given as multiples of √P, so one setup serves every SNR.

    Args:
        prior: The probability of each point of X, from the lowest point up.
        spacing: The distance between neighbouring points, as a multiple of √P.
        gain: The channel's gain to the decoding terminal.
        interference: The values of the components that are not yet decoded, as multiples of √P.
        interference_prior: The probability of each of those values.
        weak_power: The power of further components that the decoder treats as Gaussian noise, as a multiple of P.

    Example:
        >>> bpsk = LatticeSetup(prior=(0.5, 0.5), spacing=2.0)
        >>> bpsk.amplitudes(snr_db=20.0).tolist()
        [-10.0, 10.0]
    """

    prior: tuple[float, ...]
    spacing: float
    gain: float = 1.0
    interference: tuple[float, ...] = (0.0,)
    interference_prior: tuple[float, ...] = (1.0,)
    weak_power: float = 0.0

    def __post_init__(self) -> None:
        checked(spacing=self.spacing, gain=self.gain, weak_power=self.weak_power)
        for name in ("prior", "interference", "interference_prior"):  # tuples, to be hashable
            object.__setattr__(self, name, tuple(checked(**{name: getattr(self, name)})[0].tolist()))

    @property
    def points(self) -> int:
        """The number of values that X takes."""
        return len(self.prior)

    def amplitudes(self, snr_db: float) -> np.ndarray:
        """The values of X at this SNR in dB, `[points]`."""
        return lattice(self.points) * self.spacing * math.sqrt(power_of(*checked(snr_db=snr_db)))

    def noise_std(self, snr_db: float) -> float:
        """The standard deviation of the noise and the weak components together, at this SNR in dB."""
        return math.sqrt(1 + self.gain**2 * self.weak_power * power_of(snr_db))

    def received(self, snr_db: float) -> np.ndarray:
        """Every noiseless Y over `noise_std`, `[points * interference]`, point by point."""
        others = np.array(self.interference) * math.sqrt(power_of(snr_db))
        return (self.amplitudes(snr_db)[:, None] + others).ravel() * self.gain / self.noise_std(snr_db)

    def transition(self, snr_db: float) -> np.ndarray:
        """The transition matrix at this SNR in dB, `[points, nodes]`, from X to the nodes of a fine grid over Y."""
        rows = awgn_transition(self.received(snr_db))
        return np.array(self.interference_prior) @ rows.reshape(self.points, len(self.interference), -1)
