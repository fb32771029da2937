"""The channel state: the terminals' gains, and the covariance of their noises, in each channel use.

Every array here broadcasts to `[blocks, uses]`. What does not change has the shape `[1, 1]`, so fixed gains are a
constant state and need no case of their own. Variances are in units of the mean noise power.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mqlink.channels.noise import size_of
from mqlink.kernels.signal.fading import combined


def squared_magnitude(values: np.ndarray) -> np.ndarray:
    """|values|², without the square root that `np.abs` takes."""
    return values.real**2 + values.imag**2


def _total(terms: Sequence[np.ndarray]) -> np.ndarray:
    """The sum of any number of arrays. A single one is not copied."""
    if not terms:
        return np.zeros((1, 1))
    return sum(terms[1:], start=terms[0])


class PairState(NamedTuple):
    """The state of two terminals, in the form that a demapper needs.

    The second terminal's noise is split into the part that it shares with the first and an independent rest:

        Y  = gain X + Z
        Y' = shared Y + leverage X + W

    So Y' - shared Y holds the signal in the noise W alone, which vanishes as the correlation nears 1. Each field
    broadcasts to `[blocks, uses]`. A terminal that listens alone has no leverage and shares nothing.

    Attributes:
        gain: The first terminal's gain.
        leverage: The gain of X in Y' - shared Y. With fixed gains on the relay channel, it is α - λ.
        shared: The coefficient that best predicts the second noise from the first. For noises of equal power, it is λ.
        power: The variance of Z.
        residual: The variance of W, which is independent of Z. For noises of power 1, it is 1 - |λ|².

    Example:
        >>> pair = ChannelState.fixed(gains=[1, -1], correlation=0.6).pair(0, 1)
        >>> pair.leverage.item(), pair.residual.round(9).item()
        ((-1.6+0j), 0.64)
    """

    gain: np.ndarray
    leverage: np.ndarray
    shared: np.ndarray
    power: np.ndarray
    residual: np.ndarray

    @classmethod
    def unpacked(cls, gain: np.ndarray, leverage: np.ndarray, noise: np.ndarray) -> Self:
        """The state from its complex gain and leverage, and the array that `packed_noise` gives."""
        shared = noise[:, 0] + 1j * noise[:, 1]
        return cls(gain, leverage, shared, power=noise[:, 2], residual=noise[:, 3])

    def packed_noise(self, blocks: int) -> np.ndarray:
        """Real `[blocks, 4, uses or 1]`: the real and imaginary parts of `shared`, then `power` and `residual`."""
        terms = [self.shared.real, self.shared.imag, self.power, self.residual]
        shape = np.broadcast_shapes((blocks, 1), *(term.shape for term in terms))
        return np.stack([np.broadcast_to(term, shape) for term in terms], axis=1)

    def at(self, uses: slice | np.ndarray) -> PairState:
        """The state at some of the uses. A field that is the same in every use stays as it is."""
        return PairState(*(field if field.shape[1] == 1 else field[:, uses] for field in self))

    @property
    def noise_is_constant(self) -> bool:
        """Whether the noise terms are held once for each block, or once for all, rather than for each use."""
        return self.shared.shape[1] == self.power.shape[1] == self.residual.shape[1] == 1

    @property
    def second_power(self) -> np.ndarray:
        """The variance of the second terminal's whole noise."""
        return self.residual + np.abs(self.shared) ** 2 * self.power

    @property
    def balance(self) -> np.ndarray:
        """The factor that gives the first noise the phase and the power of the second."""
        return np.exp(1j * np.angle(self.shared)) * np.sqrt(self.second_power / self.power)

    def difference(self, factor: np.ndarray | complex) -> PairState:
        """The state of a receiver that holds only Y' - factor Y.

        Its `gain` and `shared` are zero. Its `leverage` and `residual` are the gain and the noise of that difference.
        """
        uncancelled = self.shared - factor
        return PairState(
            gain=np.zeros_like(self.gain),
            leverage=self.leverage + uncancelled * self.gain,
            shared=np.zeros_like(uncancelled),
            power=self.power,
            residual=self.residual + np.abs(uncancelled) ** 2 * self.power,
        )

    def with_added_noise(self, first: np.ndarray, second: np.ndarray, covariance: np.ndarray) -> PairState:
        """The state after further noises are added to Z and to W, such as those that errors of estimation cause.

        The two may be correlated. What the new W then shares with the new Z is moved into `shared`.

        Args:
            first: The variance of the noise that is added to Z.
            second: The variance of the noise that is added to W.
            covariance: The mean of the second of these noises times the conjugate of the first.
        """
        power = self.power + first
        newly_shared = covariance / power
        residual = self.residual + second - np.abs(newly_shared) ** 2 * power
        return PairState(
            gain=self.gain,
            leverage=self.leverage - newly_shared * self.gain,
            shared=self.shared + newly_shared,
            power=power,
            residual=np.maximum(residual, 0),
        )

    def with_own_noises(self, first: np.ndarray, second: np.ndarray) -> PairState:
        """The state after independent noises of these variances are added to Y and Y'. Negative ones remove them."""
        return self.with_added_noise(first, second + squared_magnitude(self.shared) * first, -self.shared * first)

    def estimated(
        self, means: tuple[complex, complex], variances: tuple[float, float], energy: np.ndarray, signal: np.ndarray
    ) -> PairState:
        """The joint LMMSE estimate of one fade, if `gain` and `leverage` are least-squares estimates from its pilots.

        The error of the estimate multiplies X, so it is added to the noise terms.

        Args:
            means: The prior mean of each terminal's gain.
            variances: The prior variance of each terminal's gain. The two gains are independent.
            energy: The total energy of the pilots.
            signal: The power of X.
        """
        gain_noise = self.power / energy
        leverage_noise = self.residual / energy

        # The covariance matrix of the two least-squares estimates, and how far each lies from its mean.
        gain_variance = variances[0] + gain_noise
        leverage_variance = variances[1] + np.abs(self.shared) ** 2 * variances[0] + leverage_noise
        covariance = -self.shared * variances[0]
        determinant = np.maximum(gain_variance * leverage_variance - np.abs(covariance) ** 2, 1e-300)
        gain_deviation = self.gain - means[0]
        leverage_deviation = self.leverage - (means[1] - self.shared * means[0])

        # Estimating the noise and subtracting it leaves the leverage exact where it has no noise.
        gain_excess = leverage_variance * gain_deviation - np.conj(covariance) * leverage_deviation
        leverage_excess = gain_variance * leverage_deviation - covariance * gain_deviation
        estimate = self._replace(
            gain=self.gain - gain_noise * gain_excess / determinant,
            leverage=self.leverage - leverage_noise * leverage_excess / determinant,
        )
        return estimate.with_added_noise(
            first=signal * gain_noise * np.maximum(1 - gain_noise * leverage_variance / determinant, 0),
            second=signal * leverage_noise * np.maximum(1 - leverage_noise * gain_variance / determinant, 0),
            covariance=signal * gain_noise * leverage_noise * covariance / determinant,
        )


@dataclass(frozen=True, eq=False)
class ChannelState:
    """The gains and the noise covariance of any number of terminals.

    Terminal t observes

        Y[t] = path_gains[t] fades[t] X + sum over s of source_gains[t][s] S[s] + N[t],

    where the sources S[s], such as interferers, have variance 1 and reach every terminal, and N[t] is the terminal's
    own noise. All are independent. Unlike a covariance matrix, this form needs no subtraction to find the noise that
    two terminals do not share, so that noise is exactly zero where the correlation has size 1.

    Attributes:
        path_gains: For each terminal, the constant factor of its gain.
        fades: For each terminal, the complex factor that may change from use to use.
        source_gains: For each terminal, the gain with which each source reaches it.
        own_variances: For each terminal, the variance of its own noise.

    Example:
        >>> state = ChannelState.fixed(gains=[1, 2, 0.5j], correlation=1j)
        >>> state.pair(0, 2).leverage.item(), state.pair(0, 2).residual.item()
        (-0.5j, 0.0)
        >>> state.alone(1).gain.item()
        (2+0j)
    """

    path_gains: tuple[complex, ...]
    fades: tuple[np.ndarray, ...]
    source_gains: tuple[tuple[np.ndarray, ...], ...]
    own_variances: tuple[np.ndarray, ...]

    @classmethod
    def fixed(cls, gains: Sequence[complex], correlation: complex) -> Self:
        """The constant state of these gains, where each later terminal's noise has this correlation with the first."""
        return cls.with_correlation(gains, [np.ones((1, 1), complex)] * len(gains), correlation)

    @classmethod
    def with_correlation(cls, path_gains: Sequence[complex], fades: Sequence[np.ndarray], correlation: complex) -> Self:
        """The state where every noise has power 1, and each later one has this correlation with the first."""
        others = len(fades) - 1
        size = size_of(correlation)
        # The one source is the first terminal's noise.
        source_gains = [(np.ones((1, 1)),)] + [(np.full((1, 1), correlation, complex),)] * others
        own_variances = [np.zeros((1, 1))] + [np.full((1, 1), (1.0 - size) * (1.0 + size))] * others
        return cls(tuple(path_gains), tuple(fades), tuple(source_gains), tuple(own_variances))

    @classmethod
    def with_interferer(
        cls,
        path_gains: Sequence[complex],
        fades: Sequence[np.ndarray],
        interferer_fades: Sequence[np.ndarray],
        share: float,
    ) -> Self:
        """The state where one interferer, which has this share of the mean noise power, fades to each terminal."""
        source_gains = [(math.sqrt(share) * fade,) for fade in interferer_fades]
        own_variances = [np.full((1, 1), 1.0 - share)] * len(fades)
        return cls(tuple(path_gains), tuple(fades), tuple(source_gains), tuple(own_variances))

    @property
    def terminals(self) -> int:
        """The number of terminals."""
        return len(self.fades)

    def gain(self, terminal: int) -> np.ndarray:
        """A terminal's gain in each use."""
        if self.path_gains[terminal] == 1:
            return self.fades[terminal]
        return self.path_gains[terminal] * self.fades[terminal]

    def noise_power(self, terminal: int) -> np.ndarray:
        """The variance of a terminal's whole noise."""
        return self.own_variances[terminal] + self._source_power(terminal)

    def covariance(self, first: int, second: int) -> np.ndarray:
        """The mean of the first terminal's noise times the conjugate of the second's."""
        if first == second:
            return self.noise_power(first).astype(complex)
        sources = zip(self.source_gains[first], self.source_gains[second], strict=True)
        terms = [at_first * np.conj(at_second) for at_first, at_second in sources]
        return np.asarray(_total(terms), complex)

    def alone(self, terminal: int) -> PairState:
        """The state of a terminal that listens alone. Only its `gain` and `power` say anything."""
        gain = self.gain(terminal)
        return PairState(
            gain=gain,
            leverage=np.zeros(gain.shape, gain.dtype),
            shared=np.zeros((1, 1), complex),
            power=self.noise_power(terminal),
            residual=np.ones((1, 1)),
        )

    def pair(self, first: int, second: int) -> PairState:
        """The state of two different terminals, in which Y is the first one's observation and Y' the second's."""
        if first == second:
            raise ValueError(f"A pair needs two terminals, and both are {first}. For one terminal, use alone({first}).")
        gain = self.gain(first)
        power = self.noise_power(first)
        shared = self.covariance(second, first) * (1 / power)  # a complex division would be far slower
        leverage = self._leverage(second, shared, gain)
        residual = self.own_variances[second] + self._uncancelled_sources(first, second) / power
        return PairState(gain, leverage, shared, power, residual)

    def _source_power(self, terminal: int) -> np.ndarray:
        return _total([squared_magnitude(gain) for gain in self.source_gains[terminal]])

    def _leverage(self, second: int, shared: np.ndarray, first_gain: np.ndarray) -> np.ndarray:
        fade = self.fades[second]
        if shared.size == 1 and fade.shape == first_gain.shape:  # the usual case, which a kernel does in one pass
            return combined(self.path_gains[second], fade, -shared.item(), first_gain)
        return self.gain(second) - shared * first_gain

    def _uncancelled_sources(self, first: int, second: int) -> np.ndarray:
        """The power of the sources at `second` that `first` cannot predict, times the noise power at `first`.

        Lagrange's identity writes this as a sum of terms that are never negative.
        """
        total = self.own_variances[first] * self._source_power(second)
        at_first = self.source_gains[first]
        at_second = self.source_gains[second]
        for one, other in itertools.combinations(range(len(at_first)), 2):
            total = total + squared_magnitude(at_first[one] * at_second[other] - at_first[other] * at_second[one])
        return total
