"""Faults that cannot be corrected, and would give a wrong curve. Each function raises ValueError with the cause."""

import math
from collections.abc import Sequence

import numpy as np

from mqlink.channels.captures.capture import Capture
from mqlink.channels.captures.column import Column, joined, spans
from mqlink.channels.captures.evidence import Fit
from mqlink.channels.captures.faults import SPIKE_DEVIATIONS, WINDOW, usual_level

_MIN_VARIANCE_RATIO = 3  # a full-scale tone has 2.2 times the variance that it has with its sign bit inverted
_MIN_EIGENVALUE = 1e-7  # of the correlation matrix: 70 dB, beyond the dynamic range of a 12-bit ADC
_IMPULSE_DEVIATIONS = 5
_MIN_SPIKE_COUNT = 10
_SIMILAR_ENERGY_RATIO = 50  # spikes within this factor of the largest count towards _MIN_SPIKE_COUNT
_MAX_POWER_ERROR = 0.05
_GLITCH_WINDOWS, _MIN_GLITCH_WINDOW = 1000, 16
_LENGTH_TOLERANCE = 0.01
_STRONG_CORRELATION = 0.9


def require_integer_type(column: Column) -> None:
    """Integers that are read with the wrong signedness or byte order wrap around, and spread over the whole range."""
    dtype = column.parts[0].dtype
    if dtype.kind not in "iu" or dtype.itemsize > 4:
        return
    limits = np.iinfo(dtype)
    values = np.concatenate([part[:WINDOW] for part in column.parts], dtype=dtype)
    values = values[(values > limits.min) & (values < limits.max)]  # clipped samples are no evidence
    if not values.size or values.std() < (limits.max - limits.min) / 4:
        return
    other_sign = np.dtype(f"{dtype.byteorder}{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}")
    alternatives = {other_sign.name: other_sign, f"{dtype.name} of the other byte order": dtype.newbyteorder()}
    for name, alternative in alternatives.items():
        if values.var() > _MIN_VARIANCE_RATIO * values.view(alternative).var():
            hint = " (.ci8 is signed, and .cu8 unsigned)" * (dtype.itemsize == 1)
            raise ValueError(
                f"column {column.name} is declared as {dtype.name}, but its values wrap around; they are {name}. "
                f"Correct the file's extension or data type{hint}"
            )


def require_no_glitch(column: Column, limits: np.ndarray, skip: int) -> None:
    """A column is scaled to variance 1, so a few spikes that dominate its power would scale the other samples down.

    Impulsive noise passes if it has enough spikes to estimate their power.

    Args:
        column: The column.
        limits: Its extreme values, from `limits_of`.
        skip: The samples that are dropped from its start.
    """
    centre, scale = (level.item() for level in usual_level(joined(column.read(skip, skip + WINDOW))[None]))
    centres = np.array([[centre.real], [centre.imag]])[: len(column.parts)]
    if np.abs(limits - centres).max(axis=0).sum() <= SPIKE_DEVIATIONS * scale:
        return
    window = max(len(column) // _GLITCH_WINDOWS, _MIN_GLITCH_WINDOW)
    spike_energies = np.zeros(len(column) // window + 1)
    total_energy, peak = 0.0, (0.0, 0)
    for start, stop in spans(skip, len(column)):
        power = np.minimum(np.abs(joined(column.read(start, stop)) - centre), 1e50 * scale) / scale
        power *= power
        indices = np.flatnonzero(power > _IMPULSE_DEVIATIONS**2)
        np.add.at(spike_energies, (start + indices) // window, power[indices])
        total_energy += power.sum()
        peak = max(peak, (power.max(), start + int(power.argmax())))
    # For spikes that arrive at random, this is the standard error of their total energy.
    energy_error = np.linalg.norm(spike_energies)
    has_few_spikes = np.count_nonzero(spike_energies > spike_energies.max() / _SIMILAR_ENERGY_RATIO) < _MIN_SPIKE_COUNT
    has_dominant_spike = spike_energies.max() > total_energy / 2
    is_significant = peak[0] > SPIKE_DEVIATIONS**2 and energy_error > _MAX_POWER_ERROR * total_energy
    if is_significant and (has_few_spikes or has_dominant_spike):
        share = spike_energies.sum() / total_energy
        raise ValueError(
            f"column {column.name} has a glitch of {math.sqrt(peak[0]):.3g} standard deviations at sample "
            f"{peak[1] + 1:,}. Spikes hold {share:.0%} of its power, so they would set the SNR. Remove them; "
            f"if they are impulsive noise, record long enough for {_MIN_SPIKE_COUNT} or more of similar size"
        )


def require_independent_columns(correlations: np.ndarray, names: Sequence[str]) -> None:
    """Every receiver adds thermal noise of its own, so no column is a copy or a linear combination of others."""
    for count in range(2, len(names) + 1):
        eigenvalues, eigenvectors = np.linalg.eigh(correlations[:count, :count])
        if eigenvalues[0] < _MIN_EIGENVALUE:
            weights = np.abs(eigenvectors[:-1, 0])
            sources = [names[int(index)] for index in np.flatnonzero(weights > 0.01 * weights.max())]
            relation = "repeats column" if len(sources) == 1 else "is a linear combination of columns"
            raise ValueError(
                f"column {names[count - 1]} {relation} {', '.join(sources)}, so the noise would cancel exactly. Give a "
                "separate antenna for each column, or use the key correlation for an ideal channel"
            )


def require_plausible_lengths(correlations: np.ndarray, columns: Sequence[Column]) -> None:
    """Files without a header do not declare their sample rates. Unequal rates give unequal lengths, and no correlation.

    Args:
        correlations: The correlation matrix after alignment.
        columns: The columns, at their full lengths.
    """
    lengths = np.array([len(column) for column in columns])
    is_long = lengths > (1 + _LENGTH_TOLERANCE) * lengths.min()
    chance_level = np.clip(5 / math.sqrt(lengths.min()), 0.1, 0.5)
    if is_long.any() and np.abs(correlations[is_long][:, ~is_long]).max() < chance_level:
        shortest, longest = min(columns, key=len), max(columns, key=len)
        raise ValueError(
            f"columns {shortest.name} and {longest.name} have {len(shortest):,} and {len(longest):,} samples and no "
            "clear correlation, so their sample rates or start times differ. Resample them, or cut them to one interval"
        )


def require_same_iq_order(capture: Capture, signals: Fit, fit: Fit) -> None:
    """Swapping I and Q conjugates a signal, which then correlates with the conjugate of the other column.

    Args:
        capture: The two columns.
        signals: Their first samples, centred.
        fit: The best alignment of `signals`.
    """
    from mqlink.channels.captures.search import best_fit  # SciPy's optimizer is slow to load

    if capture.parts == 1 or fit.strength > _STRONG_CORRELATION:
        return
    swapped = best_fit(Fit(signals.one, signals.other.conj()))
    # A real-valued interferer correlates equally in both orders, so a small difference is no evidence.
    is_much_stronger = swapped.strength > min(2 * fit.strength, (1 + fit.strength) / 2)
    if is_much_stronger and swapped.beats(fit.strength, len(signals.one)):
        raise ValueError(
            f"column {capture.second.name} has I and Q swapped relative to column {capture.first.name}: their "
            f"correlation is {fit.strength:.3g}, and {swapped.strength:.3g} after a swap. Swap I and Q of the column "
            "that is wrong, or conjugate it"
        )
