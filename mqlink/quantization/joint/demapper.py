"""The demapper for many terminals. It turns what the receiver has into readings with Gaussian noise, and weighs those.

An observation is a reading as it is. A quantizer's cell stands for a value, whose error adds to the noise. Cells that
wrap around give that value only modulo their period, and the kernel then decodes them by lattice reduction. Without
any such cells, this is the best linear receiver.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqlink.channels.arrays.estimation import ArrayState
from mqlink.kernels.signal import lattice_llr, symbols
from mqlink.kernels.signal.candidates import Candidates, Hypotheses
from mqlink.quantization.joint.gain_control import GainControl, Reconstruction
from mqlink.quantization.joint.relays import JointRelays, Sent


class _Errors(NamedTuple):
    """The variances of the senders' errors, and their steps. Each is `[blocks or 1, runs or 1, senders]`."""

    variances: np.ndarray
    steps: np.ndarray


def _runs(relays: JointRelays, fades: int, first_use: int) -> tuple[np.ndarray, np.ndarray]:
    """The first use of each run in which neither the fade nor a relay's step changes, and the fade of each run."""
    channel = relays.channel
    uses = relays.samples // channel.dimensions
    fade_of_use = np.zeros(uses, int)
    if fades > 1:
        fade_of_use = (first_use + np.arange(uses)) // channel.frame(first_use + uses).data_in_a_fade
    if fade_of_use[-1] >= fades:
        raise ValueError(f"The state has {fades} fades, and the samples need {fade_of_use[-1] + 1}.")
    is_start = np.diff(fade_of_use, prepend=-1) > 0
    if relays.gain_control is not None and relays.senders:
        is_start[:: relays.gain_control.window // channel.dimensions] = True
    starts = np.flatnonzero(is_start)
    return starts, fade_of_use[starts]


def _read_wrapped(relays: JointRelays, sent: Sequence[Sent], readings: np.ndarray) -> _Errors:
    """Fill in the centre of each cell, in periods."""
    variances = []
    for row, (relay, own) in enumerate(zip(relays.senders, sent, strict=True)):
        law = relays.quantizer.law(relays.levels[relay])
        cells = relays.quantizer.cell_numbers(own.cells)
        np.multiply(cells, np.float32(1 / law.size), out=readings[:, row], casting="unsafe", dtype=np.float32)
        readings[:, row] += np.float32((0.5 - law.shift) / law.size)
        variances.append((law.error_variance + 1 / 12) / law.size**2)
    return _Errors(np.array([[variances]]), np.array([[[1 / relays.levels[relay] for relay in relays.senders]]]))


def _reconstruction(relays: JointRelays, control: GainControl, levels: int) -> Reconstruction:
    bounds = relays.quantizer.law(levels).bounds
    assert bounds is not None
    return control.reconstruction(bounds - levels / 2, relays.step_scale)


def _read_scaled(
    relays: JointRelays, control: GainControl, sent: Sequence[Sent], starts: np.ndarray, readings: np.ndarray
) -> _Errors:
    """Fill in the value that each cell stands for at its window's step."""
    window_of_run = starts * relays.channel.dimensions // control.window
    variances = []
    run_steps = []
    for row, (relay, own) in enumerate(zip(relays.senders, sent, strict=True)):
        assert own.words is not None
        words = symbols.require_symbols(own.words, control.word_levels, "the relay's gain words")
        steps = relays.step(relay) * control.factors(words)
        reconstruction = _reconstruction(relays, control, relays.levels[relay])
        by_sample = np.repeat(steps.astype(np.float32), control.window, axis=1)[:, : relays.samples]
        np.multiply(np.take(reconstruction.values.astype(np.float32), own.cells), by_sample, out=readings[:, row])
        run_steps.append(steps[:, window_of_run])
        variances.append(reconstruction.error_variance * run_steps[-1] ** 2)
    return _Errors(np.stack(variances, axis=-1), np.stack(run_steps, axis=-1))


def _shared_errors(
    relays: JointRelays, gains: np.ndarray, covariance: np.ndarray, errors: _Errors
) -> np.ndarray | float:
    """The covariance between different relays' errors. Coarse quantizers that hear one interferer make like errors."""
    control = relays.gain_control
    levels = {relays.levels[relay] for relay in relays.senders}
    if control is None or len(levels) > 1:
        return 0.0
    reconstruction = _reconstruction(relays, control, *levels)
    if reconstruction.error_correlations is None:
        return 0.0
    heard = relays.heard_covariance(gains, covariance)
    deviations = np.sqrt(np.einsum("...ii->...i", heard).real)
    inputs = heard / (deviations[..., :, None] * deviations[..., None, :])
    real_part = reconstruction.correlation_of_errors(inputs.real)
    imaginary_part = reconstruction.correlation_of_errors(inputs.imag)
    of_errors = real_part + 1j * imaginary_part
    error_deviations = np.sqrt(errors.variances)
    others = 1 - np.eye(len(relays.senders))
    return of_errors * others * error_deviations[..., :, None] * error_deviations[..., None, :]


def _link_error_variances(relays: JointRelays, errors: _Errors) -> tuple[float, np.ndarray]:
    """The chance that a use has a wrong link bit, and the variance that it then adds to each sender's reading."""
    probability = relays.channel.link_error
    levels = np.array([relays.levels[relay] for relay in relays.senders])
    chance = 1 - (1 - probability) ** (relays.channel.dimensions * np.log2(levels).sum())
    # Bit j of a cell's number moves the reading by 2^j steps.
    return chance, probability / chance * (levels**2 - 1) / 3 * errors.steps**2


def llrs(
    relays: JointRelays, heard: Sequence[np.ndarray], sent: Sequence[Sent], state: ArrayState, first_use: int = 0
) -> np.ndarray:
    """As `JointRelaying.llrs`."""
    dimensions = relays.channel.dimensions
    listeners = len(heard)
    sent = [
        own._replace(cells=symbols.require_symbols(own.cells, relays.levels[relay], "the relay's integers"))
        for relay, own in zip(relays.senders, sent, strict=True)
    ]
    starts, fade_of_run = _runs(relays, state.gains.shape[1], first_use)
    gains, covariance = state
    if relays.terminals != list(range(gains.shape[-1])):
        gains = gains[..., relays.terminals]
        covariance = covariance[..., relays.terminals, :][..., relays.terminals]
    gains = np.take(gains, fade_of_run, axis=1)  # these are copies, which are then changed
    covariance = np.take(covariance, fade_of_run, axis=1)

    readings = np.empty((len(gains), len(relays.terminals), relays.samples), np.float32)
    for row, observation in enumerate(heard):
        readings[:, row] = observation
    linear = len(relays.terminals)
    of_senders = covariance[..., listeners:, listeners:]
    diagonal = np.einsum("...ii->...i", of_senders)  # both are views, so adding to them changes `covariance`
    control = relays.gain_control
    errors = None
    if sent and control is None:
        linear = listeners
        units = np.where(np.arange(len(relays.terminals)) < listeners, 1, 1 / relays.period)
        gains *= units
        covariance *= np.outer(units, units)
        errors = _read_wrapped(relays, sent, readings[:, listeners:])
    elif sent and control is not None:
        errors = _read_scaled(relays, control, sent, starts, readings[:, listeners:])
        of_senders += _shared_errors(relays, gains[..., listeners:], of_senders, errors)
    if errors is not None:
        diagonal += errors.variances

    hypotheses = Hypotheses.of(relays.mapping.at(relays.snr_db).amplitudes, relays.mapping.labels(relays.snr_db))
    candidates = Candidates.of(hypotheses, mixed=dimensions == 2)
    bounds = np.append(starts, relays.samples // dimensions)

    def weighed() -> np.ndarray:
        return lattice_llr.log_likelihoods(
            readings, dimensions, linear, bounds, gains, covariance, candidates.points[0]
        )

    scores = weighed()
    if errors is not None and relays.channel.link_error and relays.quantizer.is_scalar:
        # A use is either clean, or has a wrong bit somewhere, which is taken for much more noise at every relay.
        chance, added = _link_error_variances(relays, errors)
        diagonal += added
        scores = np.logaddexp(
            scores + np.float32(math.log1p(-min(chance, 1 - 1e-12))), weighed() + np.float32(math.log(chance))
        )
    return lattice_llr.bit_llrs(scores, candidates, dimensions)
