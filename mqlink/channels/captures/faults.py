"""What may be wrong with a capture's samples. The module `validation` has the faults that are always refused."""

import math
from collections.abc import Iterator

import numpy as np

from mqlink.channels.captures.capture import Capture
from mqlink.channels.captures.column import FEWEST_SAMPLES, Column, spans
from mqlink.channels.captures.evidence import Fit, significant

WINDOW = 2**18  # the samples at the start from which levels, lag and drift are first estimated
SPIKE_DEVIATIONS = 10  # usual deviations
_START_UP_SHARE, _START_UP_RATIO = 0.01, 3
_NOTABLE_POWER = 0.05
_STRETCHES, _SHORTEST_STRETCH, _LONGEST_STRETCH = 8, 32, 2**15


def usual_level(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's centre and, if it is Gaussian, its deviation. A few huge samples change neither."""
    centre = np.median(signals.real, axis=1, keepdims=True)
    if complex_valued := np.iscomplexobj(signals):
        centre = centre + 1j * np.median(signals.imag, axis=1, keepdims=True)
    # A converter that barely moves, or a silent start, leaves most samples exactly at the centre.
    sizes = [np.median(row[row > 0]) if row.any() else 1.0 for row in np.abs(signals - centre)]
    return centre, np.array(sizes)[:, None] / (0.8326 if complex_valued else 0.6745)


def limits_of(column: Column) -> np.ndarray:
    """The lowest and highest value of each part, `[2, parts, 1]`. It refuses what cannot be a noise."""
    lows, highs = [], []
    for start, stop in spans(0, len(column)):
        values = column.read(start, stop)
        if not (finite := np.isfinite(values).all(axis=0)).all():
            raise ValueError(f"sample {start + np.argmin(finite) + 1} of column {column.name} is not finite. Remove it")
        lows.append(values.min(axis=1))
        highs.append(values.max(axis=1))
    limits = np.array([np.min(lows, axis=0), np.max(highs, axis=0)])
    if len(column) < FEWEST_SAMPLES:
        raise ValueError(f"it needs {FEWEST_SAMPLES} or more samples, and column {column.name} has {len(column)}")
    if np.array_equal(*limits):
        raise ValueError(f"column {column.name} is constant, and a noise must vary. Check its antenna")
    return limits[..., None]


def clipping(column: Column) -> Iterator[str]:
    """Clipped samples pile up at the ends of the range, where a noise's values would thin out."""
    (low, high), at_ends, next_to_ends = limits_of(column), np.zeros(2, int), np.zeros(2, int)
    for span in spans(0, len(column)):
        values = column.read(*span)
        for side, (signed, ends) in enumerate(((-values, -low), (values, high))):
            for part, end in zip(signed, ends, strict=True):
                if count := np.count_nonzero(part == end):
                    at_ends[side] += count
                    next_to_ends[side] += np.count_nonzero(part == part.max(where=part < end, initial=-np.inf))
    if clipped := at_ends[at_ends > 2 * next_to_ends + 3].sum():
        share = f"{clipped:,} values ({100 * clipped / len(column) / len(column.parts):.2g}%) of column {column.name}"
        yield f"is clipped: {share} lie at the ends of its range. They play as they are; record with less gain"


def start_up(capture: Capture) -> int:
    """How many first samples to drop. Impulsive noise goes on through a capture, and a start-up spike does not."""
    signals = capture.signals(0, min(capture.instants, WINDOW))
    centre, scale = usual_level(signals)
    sizes = (np.abs(signals - centre) / scale).max(axis=0)
    early = max(2, int(_START_UP_SHARE * len(sizes)))
    later = sizes[early:].max()
    if len(sizes) - early < FEWEST_SAMPLES or sizes[:early].max() < max(SPIKE_DEVIATIONS, _START_UP_RATIO * later):
        return 0
    return int(np.flatnonzero(sizes > later)[-1]) + 1


def spikes(capture: Capture) -> Iterator[str]:
    """Samples far beyond the usual, if they carry much of the power or of what the noises do not share."""
    centre, scale = usual_level(capture.standardised(0, min(len(capture), WINDOW)))
    places: list[int] = []
    count, quiet = 0, np.zeros(6)
    origin = capture.corrections.kept(len(capture.first)).start
    for start, stop in spans(0, len(capture)):
        values = capture.standardised(start, stop)
        loud = (np.abs(values - centre) > SPIKE_DEVIATIONS * scale).any(axis=0)
        instants = np.unique((start + np.flatnonzero(loud)) // capture.parts)
        count, places = count + len(instants), [*places, *(origin + instants[:5] + 1)][:5]
        one, other = values[:, ~loud] if len(instants) else values
        quiet += [len(one), one.sum(), other.sum(), np.sum(one * one), np.sum(other * other), np.sum(one * other)]
    if not count:
        return
    means = quiet[1:3] / quiet[0]
    variances = quiet[3:5] / quiet[0] - means**2
    without = (quiet[5] / quiet[0] - means.prod()) / math.sqrt(variances.prod()) if variances.min() > 0 else 0.0
    power = 1 - quiet[3:5].min() / len(capture)
    if power > _NOTABLE_POWER or abs(without - capture.correlation) > _NOTABLE_POWER * (1 - abs(without)) + 1e-9:
        where = ", ".join(map(str, places)) + ", ..." * (count > len(places))
        yield (
            f"has {count:,} spike(s) beyond {SPIKE_DEVIATIONS} deviations (sample {where}), with {power:.0%} of a "
            f"column's power. They play, as impulsive noise. If they are faults, cut them out: λ is {without:.4g} "
            "without them"
        )


def stretches(capture: Capture, count: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The middles of stretches spread over the capture, the correlation in each, and their length."""
    length = min(capture.instants // count, _LONGEST_STRETCH)
    starts = np.linspace(0, capture.instants - length, count).astype(int)
    correlations = []
    for start in starts:
        signals = capture.signals(start, start + length)
        centre, scale = usual_level(signals)
        signals = (signals - centre) / scale
        correlations.append(Fit(*(signals - signals.mean(axis=1, keepdims=True))).correlation)
    return starts + length / 2, np.array(correlations), length


def _require_constant_lag(capture: Capture, start: int, length: int) -> None:
    """Raise ValueError if the aligned columns still have a lag in this interval."""
    from mqlink.channels.captures.search import best_fit  # SciPy's optimizer is slow to load

    signals = capture.signals(start, start + length)
    centre, scale = usual_level(signals)
    signals = (signals - centre) / scale
    lag = best_fit(Fit(*(signals - signals.mean(axis=1, keepdims=True)))).lag
    if abs(lag) >= 0.5:
        raise ValueError(
            f"the lag of column {capture.second.name} behind column {capture.first.name} changes from "
            f"{capture.corrections.lag:g} to {capture.corrections.lag + lag:g} samples near sample {start + 1:,}, so "
            "samples were dropped or the sample rates differ. Use an interval with a constant lag, or resample"
        )


def doubts(capture: Capture, worth: float, from_file: bool) -> Iterator[str]:
    """Signs of a fault that could not be undone. `worth` is in independent samples for each real one."""
    middles, correlations, length = stretches(capture, _STRETCHES)
    low, high = np.clip([correlations.real.min(), correlations.real.max()], -1 + 1e-6, 1 - 1e-6)
    # On Fisher's scale an estimate's deviation is 1 / sqrt(samples), whatever λ is.
    deviations = (math.atanh(high) - math.atanh(low) - 0.5) * math.sqrt(worth * length * capture.parts)
    if deviations > 9 and length >= _SHORTEST_STRETCH:
        _require_constant_lag(capture, int(middles[np.argmin(np.abs(correlations))] - length / 2), length)
        yield (
            f"has a correlation that varies along it, from {low:.3g} to {high:.3g}, and λ is its mean. Look for "
            "a wandering phase or a change of interferer with 'mqlink inspect'"
        )
    elif from_file and not significant(abs(capture.correlation), 0, worth * len(capture), 1):
        # Stereo WAV files and bare tables often hold an I and a Q, and do not say so.
        yield "shows no clear correlation. Check that its columns are two antennas, and not the I and Q of one"
