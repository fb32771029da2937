"""The numbers that describe one symbol's trip through a quantizing relay at one SNR."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

# Rounding moves an observation across a cell's edge with probability about 1e-16 / (step / |y|).
_FINEST_STEP = 1e-7
_LEAST_BLUR = 1e-9  # in cells

CellModel = tuple[np.ndarray, np.ndarray, float, float]


def leverage_of(alpha: float, beta: float | None, correlation: float) -> float:
    """The gain with which X survives once the shared noise is cancelled."""
    if beta is None:
        return alpha - correlation
    return alpha + beta if correlation < 0 else alpha - beta


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A constellation, a quantizer and a channel, all in absolute units.

    Attributes:
        alpha: The relay's gain; relay 1's on the diamond.
        beta: Relay 2's gain on the diamond, and None on the relay channel.
        correlation: The noise correlation λ.
        amplitudes: The equally likely values that carry the symbols.
        levels: The number of quantizer outputs.
        step: The width of a cell.
        offsets: What each relay adds before it quantizes.
        modulo: Whether the cells wrap around. If not, the outer two are unbounded.
        carrier: The values of the lattice components that the symbols ride on.
        carrier_prior: Their probabilities.
    """

    alpha: float
    beta: float | None
    correlation: float
    amplitudes: np.ndarray
    levels: int
    step: float
    offsets: tuple[float, ...]
    modulo: bool = True
    carrier: np.ndarray = field(default_factory=lambda: np.zeros(1))
    carrier_prior: np.ndarray = field(default_factory=lambda: np.ones(1))

    @property
    def points(self) -> int:
        return len(self.amplitudes)

    @property
    def inputs(self) -> np.ndarray:
        """Every transmitted value, `[points * carrier]`, symbol by symbol."""
        return (self.amplitudes[:, None] + self.carrier).ravel()

    @property
    def residual_std(self) -> float:
        """σ, the deviation of one noise given the other."""
        return math.sqrt((1 - self.correlation) * (1 + self.correlation))

    @property
    def polarities(self) -> tuple[int, ...]:
        """Relay 2 negates its observation when λ < 0, so that the noises cancel by subtraction."""
        if self.beta is None:
            return (1,)
        return (1, -1) if self.correlation < 0 else (1, 1)

    @property
    def leverage(self) -> float:
        return leverage_of(self.alpha, self.beta, self.correlation)

    @property
    def direction(self) -> int:
        """Whether the relay's output rises or falls with the symbol."""
        return 1 if self.leverage >= 0 else -1

    @property
    def lead(self) -> float:
        """Cells by which relay 1's observation leads the other one, for symbol 0 at the paper's step."""
        centre = (self.amplitudes.min() + self.amplitudes.max()) / 2
        return self.leverage * (self.carrier[0] + centre) / self.step - self.direction * (self.points - 1) / 2

    @property
    def reference_gain(self) -> float:
        """What the relay channel's hard receiver multiplies Y by: λ, but never so little that rounding decides.

        At λ = 0 its reference may sit on a cell's edge. The sign of Y then picks the cell, as for any small λ.
        """
        least = self.step * min(_LEAST_BLUR, 1e-2 / np.abs(self.inputs).max())
        return math.copysign(max(abs(self.correlation), least), self.correlation + 0.0)

    @property
    def hard_shift(self) -> float:
        """What the hard receiver adds to its reference, in cells. On the diamond it is a whole number."""
        if self.beta is None:
            return self.lead + self.offsets[0] / self.step
        return math.floor(self.lead + (self.offsets[0] - self.offsets[1]) / self.step + 0.5)

    @property
    def differences(self) -> np.ndarray:
        """For each input, the mean of relay 1's observation minus the hard receiver's reference, in cells."""
        relative = self.offsets[0] - (0 if self.beta is None else self.offsets[1])
        return (self.leverage * self.inputs + relative) / self.step - self.hard_shift

    @property
    def in_cells(self) -> CellModel:
        """The inputs, and of the relay's position given Y: its mean at Y = 0 for each, its slope and its deviation."""
        centres = (self.leverage * self.inputs + self.offsets[0]) / self.step
        return self.inputs, centres, self.correlation / self.step, self.residual_std / self.step

    @cached_property
    def error_free(self) -> bool:
        """Whether the hard decision is always the symbol, whatever the noise."""
        if self.residual_std > 0 or not self.modulo or self.points > self.levels:
            return False
        miss = self.direction * self.differences.reshape(self.points, -1) - np.arange(self.points)[:, None]
        rounding = 1e-14 * (1 + np.abs(self.differences).max() + abs(self.hard_shift))
        return bool(np.abs(miss - self.levels * np.round(miss / self.levels)).max() < rounding)

    def require_float64(self, snr_db: float) -> None:
        """Refuse a step so fine that rounding would cause errors that the channel does not."""
        gain = max(1.0, abs(self.alpha), abs(self.beta or 0.0))
        finest = _FINEST_STEP * (1 + gain * np.abs(self.inputs).max() + max(map(abs, self.offsets)))
        if self.step < finest:
            raise ValueError(
                f"At snr_db = {snr_db:g} the quantizer's step is {self.step:.3g}, too fine for float64, which "
                f"needs {finest:.3g} or more here. Raise the SNR or the step, or use fewer levels."
            )
