"""LMMSE interpolation of two terminals' gains from pilots whose noises are correlated."""

from typing import NamedTuple

import numpy as np

from mqlink.channels.state import PairState, squared_magnitude

# Of the gains' mean power. No pilot is taken to be more exact than this, so that rounding is not taken for a fade.
_LEAST_PILOT_NOISE = 1e-14
_LEAST_MODE_SNR = 1e-4  # at the pilots. Estimating a weaker mode would take time and gain nothing.
_ENTRIES_AT_A_TIME = 2**18  # which bounds the working memory, whatever the size of the batch


class _Posterior(NamedTuple):
    """Estimates of the gain and the leverage, the variances of their errors, and the covariance of those errors."""

    gain: np.ndarray
    leverage: np.ndarray
    gain_error: np.ndarray
    leverage_error: np.ndarray
    error_covariance: np.ndarray


class Interpolator:
    """Estimates the state at every use of a window from the pilots among those uses.

    A terminal's fades are a sum of fixed modes with independent weights of variance 1, so it is enough to estimate the
    weights. Both terminals' weights are estimated together, from Y and from Y' - shared Y. The second has little noise
    when the correlation is high, so the leverage is then known far better than either gain.

    Args:
        modes: `[uses, modes]`. Its product with its own conjugate transpose is the fades' covariance matrix.
        pilot_places: Which of the uses are pilots.

    Example:
        One pilot at 0 dB tells half of a fade that lasts two uses.

        >>> one = np.ones((1, 1))
        >>> measured = PairState(np.array([[1.0, 0.0]]), np.zeros((1, 2)), 0 * one, one, one)
        >>> interpolator = Interpolator(modes=np.ones((2, 1)), pilot_places=np.array([0]))
        >>> state = interpolator.estimate(measured, variances=(1, 0), signal=one, wanted=slice(None))
        >>> state.gain.real.tolist(), state.power.tolist()
        ([[0.5, 0.5]], [[1.5, 1.5]])
    """

    def __init__(self, modes: np.ndarray, pilot_places: np.ndarray) -> None:
        self._pilot_places = pilot_places
        # Rotate the modes so that they are orthogonal over the pilots, with the strongest first.
        self._pilot_patterns, self._strengths, rotation = np.linalg.svd(modes[pilot_places], full_matrices=False)
        self._modes = modes @ rotation.conj().T
        self._mode_powers = squared_magnitude(self._modes)

    def estimate(
        self, measured: PairState, variances: tuple[float, float], signal: np.ndarray, wanted: slice
    ) -> PairState:
        """The estimated state, `[blocks, wanted uses]`, with the error of the estimate added to its noise terms.

        Args:
            measured: The state over the window. Its gain and leverage are read only at the pilots, where they are
                least-squares estimates.
            variances: The prior variance of each terminal's gain. The means are zero.
            signal: The power of the pilots and of the data, `[blocks, 1]`.
            wanted: The uses to estimate.
        """
        pilots = measured.at(self._pilot_places)
        least_noise = _LEAST_PILOT_NOISE * (sum(variances) or 1.0)
        # From here on, the pilots' noise terms are those of their least-squares estimates.
        pilots = pilots._replace(
            power=np.maximum(pilots.power / signal, least_noise),
            residual=np.maximum(pilots.residual / signal, least_noise),
        )
        state = measured.at(wanted)
        if measured.noise_is_constant:
            count = len(self._strengths)
            posterior = self._mode_by_mode(pilots, variances, wanted)
        else:
            count = self._visible_modes(pilots, variances)
            posterior = self._all_modes_together(pilots, variances, wanted, state.shared, count)

        # What the estimated modes leave of a fade keeps its prior covariance.
        unseen = np.maximum(1 - self._mode_powers[wanted, :count].sum(axis=1), 0)
        leverage_variance = variances[1] + squared_magnitude(state.shared) * variances[0]
        return state._replace(gain=posterior.gain, leverage=posterior.leverage).with_added_noise(
            first=signal * (posterior.gain_error + unseen * variances[0]),
            second=signal * (posterior.leverage_error + unseen * leverage_variance),
            covariance=signal * (posterior.error_covariance - unseen * state.shared * variances[0]),
        )

    def _mode_by_mode(self, pilots: PairState, variances: tuple[float, float], wanted: slice) -> _Posterior:
        """Where all pilots have the same noise, the modes are independent, and each is a problem in two unknowns."""
        gain_seen = pilots.gain @ self._pilot_patterns.conj()
        leverage_seen = pilots.leverage @ self._pilot_patterns.conj()
        gain_noise = pilots.power
        leverage_noise = pilots.residual

        # P, the prior covariance matrix of a mode's weights in the gain and in the leverage.
        gain_variance = variances[0]
        leverage_variance = variances[1] + squared_magnitude(pilots.shared) * variances[0]
        covariance = -pilots.shared * variances[0]

        # The filter P (strength² P + N)⁻¹, for the noise covariance N, written so that no terms cancel.
        energies = self._strengths**2
        common = energies * variances[0] * variances[1]
        determinant = energies * (common + gain_variance * leverage_noise + leverage_variance * gain_noise)
        determinant += gain_noise * leverage_noise
        gain_from_gain = (common + gain_variance * leverage_noise) / determinant
        gain_from_leverage = np.conj(covariance) * gain_noise / determinant
        leverage_from_gain = covariance * leverage_noise / determinant
        leverage_from_leverage = (common + leverage_variance * gain_noise) / determinant

        gain_weights = self._strengths * (gain_from_gain * gain_seen + gain_from_leverage * leverage_seen)
        leverage_weights = self._strengths * (leverage_from_gain * gain_seen + leverage_from_leverage * leverage_seen)
        modes = self._modes[wanted].T
        mode_powers = self._mode_powers[wanted].T
        # The covariance matrix of the weights' errors is the filter times N.
        return _Posterior(
            gain=gain_weights @ modes,
            leverage=leverage_weights @ modes,
            gain_error=(gain_from_gain * gain_noise) @ mode_powers,
            leverage_error=(leverage_from_leverage * leverage_noise) @ mode_powers,
            error_covariance=covariance * ((gain_noise * leverage_noise / determinant) @ mode_powers),
        )

    def _visible_modes(self, pilots: PairState, variances: tuple[float, float]) -> int:
        """How many of the strongest modes stand far enough out of the noise to be worth estimating."""
        leverage_variance = variances[1] + squared_magnitude(pilots.shared) * variances[0]
        best_snr = np.max(variances[0] / pilots.power + leverage_variance / pilots.residual, initial=0)
        return max(int(np.sum(best_snr * self._strengths**2 > _LEAST_MODE_SNR)), 1)

    def _all_modes_together(
        self, pilots: PairState, variances: tuple[float, float], wanted: slice, shared: np.ndarray, count: int
    ) -> _Posterior:
        """Where the noise differs between pilots, each block has a least-squares problem of its own."""
        modes = self._modes[wanted, :count]
        blocks = len(pilots.gain)
        rows = max(len(modes), 2 * (len(self._pilot_places) + count))
        group_size = max(_ENTRIES_AT_A_TIME // (2 * count * rows), 1)
        pilots = PairState(*np.broadcast_arrays(*pilots))
        shared = np.broadcast_to(shared, (blocks, len(modes)))
        deviations = np.sqrt(variances)

        posterior = _Posterior(*(np.empty(shared.shape, kind) for kind in (complex, complex, float, float, complex)))
        for first in range(0, blocks, group_size):
            group = slice(first, first + group_size)
            root, whitened = self._solve(PairState(*(field[group] for field in pilots)), deviations, count)
            # A gain is its row of these times a vector whose posterior is white, with the mean `whitened`.
            gain_rows = deviations[0] * modes @ root[:, :count]
            leverage_rows = deviations[1] * modes @ root[:, count:] - shared[group, :, None] * gain_rows
            posterior.gain[group] = (gain_rows @ whitened)[..., 0]
            posterior.leverage[group] = (leverage_rows @ whitened)[..., 0]
            posterior.gain_error[group] = squared_magnitude(gain_rows).sum(axis=2)
            posterior.leverage_error[group] = squared_magnitude(leverage_rows).sum(axis=2)
            posterior.error_covariance[group] = np.einsum("bum,bum->bu", leverage_rows, gain_rows.conj())
        return posterior

    def _solve(self, pilots: PairState, deviations: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The posterior of both terminals' weights, the first terminal's and then the second's.

        A QR decomposition keeps the precision that the normal equations would lose under a strong interferer.

        Returns:
            A square root of the covariance, `[blocks, 2 * count, 2 * count]`, and the column by which to multiply
            that root to get the mean.
        """
        blocks, pilot_count = pilots.gain.shape
        modes = self._modes[self._pilot_places, :count]
        unknowns = 2 * count

        # One equation for each measured gain, each measured leverage and each weight's prior, all with noise 1.
        # The last column is the right-hand side.
        system = np.zeros((blocks, 2 * pilot_count + unknowns, unknowns + 1), complex)
        of_gain, of_leverage, of_prior = np.split(system, [pilot_count, 2 * pilot_count], axis=1)
        of_gain[..., :count] = deviations[0] * modes
        of_gain[..., -1] = pilots.gain
        of_gain /= np.sqrt(pilots.power)[..., None]
        of_leverage[..., :count] = -pilots.shared[..., None] * deviations[0] * modes
        of_leverage[..., count:-1] = deviations[1] * modes
        of_leverage[..., -1] = pilots.leverage
        of_leverage /= np.sqrt(pilots.residual)[..., None]
        of_prior[..., :-1] = np.eye(unknowns)

        triangle = np.asarray(np.linalg.qr(system, mode="r"))[:, :unknowns]
        return np.linalg.inv(triangle[..., :-1]), triangle[..., -1:]
