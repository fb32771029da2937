"""The search for a lag and a frequency offset between two signals. Each is kept only if it is significant."""

from collections.abc import Callable

import numpy as np
from scipy import fft, optimize

from mqlink.channels.captures.evidence import Fit

_LAG_CANDIDATES = 6
_FEWEST_TO_INTERPOLATE = 256


def cross_correlation(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lags of `other` up to a quarter of the length, and the magnitude of the correlation at each."""
    size, lags = fft.next_fast_len(2 * len(one)), np.arange(-(len(one) // 4), len(one) // 4 + 1)
    sums = fft.ifft(fft.fft(one, size).conj() * fft.fft(other, size))[lags]
    return lags, np.abs(sums) / (np.linalg.norm(one) * np.linalg.norm(other) or 1.0)


def _peak(height: Callable[[float], float], centre: float, reach: float) -> float:
    found = optimize.minimize_scalar(lambda x: -height(centre + reach * x), bounds=(-1, 1), options={"xatol": 1e-6})
    return centre + reach * float(found.x)


def strongest_frequency(values: np.ndarray) -> float:
    """In cycles for each value."""
    size, times = fft.next_fast_len(2 * len(values)), -2j * np.pi * np.arange(len(values))
    coarse = fft.fftfreq(size)[np.argmax(np.abs(fft.fft(values, size)))]
    return _peak(lambda frequency: abs(np.sum(values * np.exp(frequency * times))), coarse, 1 / size)


def _lagged(signals: Fit, lag: int) -> Fit:
    start, stop = max(0, -lag), len(signals.one) - max(0, lag)
    return Fit(signals.one[start:stop], signals.other[start + lag : stop + lag], lag)


def _steadied(fit: Fit) -> Fit:
    drift = strongest_frequency(fit.one.conj() * fit.other)
    return Fit(fit.one, fit.other * np.exp(-2j * np.pi * drift * np.arange(len(fit.one))), fit.lag, drift)


def _likely_lags(signals: Fit) -> set[int]:
    """A drift hides the lag from the signals' correlation, but not from that of their powers or their phase steps."""
    both, likely = np.array([signals.one, signals.other]), set()
    for feature in (np.abs(both) ** 2, both[:, 1:] * both[:, :-1].conj()):
        lags, heights = cross_correlation(*(feature - feature.mean(axis=1, keepdims=True)))
        likely.update(lags[np.argsort(heights)[-_LAG_CANDIDATES:]].tolist())
    return likely


def _with_drift(signals: Fit, best: Fit) -> Fit:
    candidates = [_lagged(signals, lag) for lag in sorted(_likely_lags(signals))]
    size = fft.next_fast_len(2 * len(signals.one))
    elsewhere = _steadied(max(candidates, key=lambda fit: np.abs(fft.fft(fit.one.conj() * fit.other, size)).max()))
    if (here := _steadied(best)).beats(best.strength, size):
        best = here
    if elsewhere.lag != best.lag and elsewhere.beats(best.strength, size * len(signals.one)):
        steady = _lagged(signals, int(elsewhere.lag))
        return elsewhere if elsewhere.beats(steady.strength, size) else steady
    return best


def _with_fraction(fit: Fit) -> Fit:
    # An all-pass shift, since an interpolating filter would gain correlation just by removing some noise.
    spectrum, turns = fft.fft(fit.other), 2j * np.pi * fft.fftfreq(len(fit.one))
    cross = fft.fft(fit.one).conj() * spectrum
    fraction = round(_peak(lambda shift: abs(np.sum(cross * np.exp(shift * turns))), 0, 0.75), 3)
    shifted = fft.ifft(spectrum * np.exp(fraction * turns))
    return Fit(fit.one, shifted if np.iscomplexobj(fit.other) else shifted.real, fit.lag + fraction, fit.drift)


def best_fit(signals: Fit) -> Fit:
    """The signals lined up, or as they are if nothing does significantly better."""
    lags, heights = cross_correlation(signals.one, signals.other)
    lagged = _lagged(signals, int(lags[np.argmax(heights)]))
    best = lagged if lagged.beats(signals.strength, len(lags)) else signals
    if np.iscomplexobj(signals.one):
        best = _with_drift(signals, best)
    if len(best.one) >= _FEWEST_TO_INTERPOLATE and (finer := _with_fraction(best)).beats(best.strength, 10):
        return finer
    return best
