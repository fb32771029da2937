"""From two columns to their corrections: DC, lag, frequency offset and phase."""

import cmath
import math
from copy import replace

import numpy as np

from mqlink.channels.captures.capture import Capture
from mqlink.channels.captures.column import Column, spans
from mqlink.channels.captures.evidence import Fit, significant
from mqlink.channels.captures.faults import WINDOW, usual_level
from mqlink.channels.captures.search import best_fit, strongest_frequency
from mqlink.channels.captures.validation import require_same_iq_order

_TAME = 4  # deviations at which the search limits a sample, so that a few cannot decide it
_BLOCKS = 4096
_DC_BATCHES, _DC_DEVIATIONS = 16, 7
_NEGATIVE_WITHIN_DEG = 30
_STRONG = 0.8  # the |λ| above which what the columns do not share is the quieter guide to their DC


class Tamer:
    """Centres, scales and limits a capture's signals, by the levels at its start."""

    def __init__(self, capture: Capture) -> None:
        head = capture.signals(0, min(capture.instants, WINDOW))
        self.centre, self.scale = usual_level(head)
        self.centre = self.centre + self.scale * self(head).mean(axis=1, keepdims=True)
        self.head = self(head)

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        scaled = (signals - self.centre) / self.scale
        # One factor for both would tie independent signals together, and hide a lag.
        return scaled / np.maximum(1, np.abs(scaled) / _TAME)


def _means(column: Column) -> np.ndarray:
    return np.sum([column.read(*span).sum(axis=1) for span in spans(0, len(column))], axis=0) / len(column)


def _dc_differs(capture: Capture, dc: np.ndarray, tamer: Tamer) -> bool:
    """Whether I and Q differ in their means: in either column, or in what the two do not share."""
    shared = Fit(*tamer.head).correlation.real
    mixes = np.array([[1, 0], [0, 1], [-shared, 1]])
    gaps = mixes @ ((dc[:, 0] - dc[:, 1]) / tamer.scale[:, 0])
    batches = np.array_split(mixes @ (tamer.head.real - tamer.head.imag), _DC_BATCHES, axis=1)
    spread = np.std([batch.mean(axis=1) for batch in batches], axis=0, ddof=1)
    error = spread * math.sqrt(batches[0].shape[1] / capture.instants)
    return bool((np.abs(gaps) > _DC_DEVIATIONS * error + 1e-6).any())


def _with_phase(capture: Capture, tamer: Tamer, fit: Fit) -> Capture:
    """The phase, and whatever drift is too slow to show at the start, from the whole capture."""
    size = min(max(1, capture.instants // _BLOCKS), WINDOW // 16)
    sums, powers = [], np.zeros(2)
    for span in spans(0, capture.instants, size * (WINDOW // 8 // size)):
        signals = capture.signals(*span) / tamer.scale
        one, other = signals = signals / np.maximum(1, np.abs(signals) / _TAME)
        sums.append(np.add.reduceat(one.conj() * other, np.arange(0, len(one), size)))
        powers += np.sum(np.abs(signals) ** 2, axis=1)
    blocks, found = np.concatenate(sums) / math.sqrt(powers.prod()), capture.corrections
    origin = found.kept(len(capture.first)).start + found.lag
    times = origin + size * np.arange(len(blocks)) + (size - 1) / 2
    worth, correlation, drift = fit.worth * capture.instants / len(fit.one), complex(blocks.sum()), found.drift
    if capture.instants > WINDOW or drift:
        digits = math.ceil(math.log10(capture.instants)) + 5
        finer = round(drift + strongest_frequency(blocks) / size, digits)
        steadied = complex(np.sum(blocks * np.exp(-2j * np.pi * (finer - drift) * times)))
        if drift or significant(abs(steadied), abs(correlation), worth, len(blocks)):
            correlation, drift = steadied, finer
    phase = 0.0
    if drift or significant(abs(correlation), abs(correlation.real), worth, 1):
        negative = abs(math.degrees(cmath.phase(-correlation))) < _NEGATIVE_WITHIN_DEG
        phase = round(math.degrees(cmath.phase(-correlation if negative else correlation)), 3)
    return replace(capture, corrections=replace(found, phase_deg=phase + 0.0, drift=drift))


def _with_fitted_dc(capture: Capture, tamer: Tamer, fit: Fit) -> Capture:
    """Under a drift the columns' means hold different parts of their common noise, so removing them lowers λ.

    What the columns do not share shows how far each mean is from the true DC.
    """
    found = capture.corrections
    if capture.instants > WINDOW or abs(found.drift) * capture.instants < 1 or abs(capture.correlation) < _STRONG:
        return capture
    one, other = capture.signals(0, capture.instants)
    times = found.kept(len(capture.first)).start + found.lag + np.arange(len(one))
    turning = np.exp(-2j * np.pi * (found.phase_deg / 360 + found.drift * times))
    unit = float(np.std(one))
    gain, constant, second = np.linalg.lstsq(np.c_[one / unit, np.ones(len(one)), turning], other)[0]
    errors = np.array([-constant / gain * unit, second]).view(float)
    dc = [mean + float(f"{error:.3g}") for mean, error in zip(found.dc, errors, strict=True)]
    return _with_phase(replace(capture, corrections=replace(found, dc=tuple(dc), phase_deg=0.0)), tamer, fit)


def aligned(capture: Capture) -> tuple[Capture, float]:
    """The capture with its corrections and a note for each, and how many independent samples one of it is worth.

    The estimates are rounded, so that machines whose last bits differ still agree on them.
    """
    tamer, given = Tamer(capture), capture.corrections
    fit, notes = best_fit(signals := Fit(*tamer.head)), []
    require_same_iq_order(capture, signals, fit)
    found = replace(given, lag=round(float(fit.lag), 3), drift=fit.drift)
    if capture.parts == 2:
        dc = np.array([_means(column.cut(given.skip)) for column in (capture.first, capture.second)])
        found = replace(found, dc=tuple(dc.ravel().tolist()))
        found = _with_fitted_dc(_with_phase(replace(capture, corrections=found), tamer, fit), tamer, fit).corrections
        if _dc_differs(capture, dc, tamer):
            notes.append(f"has DC offsets of {complex(*dc[0]):.3g} and {complex(*dc[1]):.3g}, which are removed")
        elif not (found.lag or found.phase_deg or found.drift):
            found = given
    second = f"has its second column ({capture.second.name})"
    if found.lag:
        notes.append(f"{second} {abs(found.lag):g} samples {'late' if found.lag > 0 else 'early'}; this lag is undone")
    if found.drift:
        notes.append(f"{second} off in frequency by {found.drift:.4g} cycles a sample; this drift is undone")
    if found.phase_deg:
        fate = "which is undone on a real link and stays in λ on a complex one"
        notes.append(f"{second} turned by a phase of {found.phase_deg:.1f}°, {fate}")
    return replace(capture, corrections=found, notes=(*capture.notes, *notes)), fit.worth / len(fit.one) / capture.parts
