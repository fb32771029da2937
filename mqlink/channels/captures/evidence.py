"""Whether a correction raises the correlation by more than chance would."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_FALSE_ALARM = 1e-7  # of one search, however many values it tries
_LEAST_GAIN = 0.01  # as a share of 1 - |λ|; less, 0.04 dB, is not worth a change to the samples


@dataclass(frozen=True)
class Fit:
    """Two centred signals, as some correction would line them up."""

    one: np.ndarray
    other: np.ndarray
    lag: float = 0.0
    drift: float = 0.0

    @cached_property
    def correlation(self) -> complex:
        scale = np.linalg.norm(self.one) * np.linalg.norm(self.other)
        return complex(np.vdot(self.one, self.other) / scale) if scale else 0j

    @property
    def strength(self) -> float:
        return abs(self.correlation)

    @cached_property
    def worth(self) -> float:
        """How many independent real samples the signals are worth, for estimating their correlation.

        Bartlett's formula discounts them where both have their power at the same frequencies. The same sum over time
        discounts them where both are loud together.
        """
        if not self.strength:
            return 0.0
        rest = self.other - np.vdot(self.one, self.other) / np.vdot(self.one, self.one) * self.one
        in_time = _overlap(self.one, rest)
        in_frequency = _overlap(spectrum := np.fft.fft(self.one), np.fft.fft(rest))
        # Two signals that share only a tone look perfectly correlated once the tones are lined up.
        in_frequency = max(in_frequency, _overlap(spectrum, np.fft.fft(self.other)) / 2)
        return len(self.one) * (2 if np.iscomplexobj(self.one) else 1) / (in_time * in_frequency)

    def beats(self, strength: float, trials: float) -> bool:
        """Whether this fit, as the best of so many trials, is significantly stronger."""
        return self.strength > strength and significant(self.strength, strength, self.worth, trials)


def _overlap(one: np.ndarray, other: np.ndarray) -> float:
    first, second = np.abs(one) ** 2, np.abs(other) ** 2
    apart = first.mean() * second.mean()
    return max(1.0, float(np.mean(first * second) / apart)) if apart else 1.0


def significant(after: float, before: float, worth: float, trials: float) -> bool:
    """The likelihood-ratio test between two magnitudes of λ, with a union bound over the trials."""
    if after - before <= _LEAST_GAIN * (1 - before):
        return False
    left_before, left_after = (max(1 - value**2, 1e-12) for value in (before, after))
    return worth * math.log(left_before / left_after) > 2 * math.log(trials / _FALSE_ALARM)
