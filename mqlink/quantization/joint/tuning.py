"""The step of relays that are decoded together: by a rule of thumb, or by the information in sampled LLRs."""

import copy
import math

import numpy as np

from mqlink.channels.arrays.propagation import ArrayPropagation
from mqlink.channels.link_errors import flipped
from mqlink.kernels.signal import random
from mqlink.kernels.signal.draws import Hashed
from mqlink.quantization.joint import demapper
from mqlink.quantization.joint.relays import JointRelays

_SEED = -7  # which no sweep has
_FADES = 512
_PERIOD_IN_DEVIATIONS = 7.0
_LEVELS_OF_THE_FLOOR = 16
_TRIAL_USES = 2**14
_LONGEST_TRIAL_BLOCK = 96  # uses
_GRID_RATIO = 1.26


def default_period(relays: JointRelays) -> float:
    """A fixed multiple of the deviation that each combination of the relays' readings has after lattice reduction.

    That deviation is about the geometric mean of the deviations in all directions, given the receiver's antennas. Where
    the noises cancel exactly, a fine quantizer's errors set a floor. They grow with the period, so the two are found
    together.
    """
    path = ArrayPropagation(relays.channel)
    gains, noise = path.state(*path.fades([_SEED], _FADES if relays.channel.fades else 1, 1))
    terminals = relays.terminals
    heard = relays.heard_covariance(gains, noise)
    heard = heard[..., terminals, :][..., terminals] + 1e-12 * np.eye(len(terminals))
    listeners = len(relays.listeners)
    _, of_listeners = np.linalg.slogdet(heard[..., :listeners, :listeners])
    levels = np.array([max(relays.levels[relay], _LEVELS_OF_THE_FLOOR) for relay in relays.senders])
    period = _PERIOD_IN_DEVIATIONS
    for _ in range(30):
        errors = np.concatenate([np.zeros(listeners), (period / levels) ** 2 / 12])
        _, of_all = np.linalg.slogdet(heard + np.diag(errors))
        period = _PERIOD_IN_DEVIATIONS * math.exp(np.mean(of_all - of_listeners) / (2 * len(levels)))
    return float(f"{period:.3g}")  # rounded, so that every machine gets the same step


class Trial:
    """Seeded symbols through the channel that the terminals believe in, on which steps are compared."""

    def __init__(self, relays: JointRelays) -> None:
        channel = relays.channel
        # Short blocks of one fade each sample the fades best.
        uses = min(channel.frame(relays.samples // channel.dimensions).data_in_a_fade, _LONGEST_TRIAL_BLOCK)
        if uses < _LONGEST_TRIAL_BLOCK // 8:
            uses = _LONGEST_TRIAL_BLOCK // 2
        self._samples = uses * channel.dimensions
        shape = (_TRIAL_USES // uses, self._samples)
        points = relays.mapping.points
        self._symbols = np.minimum(random.uniforms(random.stream([_SEED]), shape) * points, points - 1).astype(int)
        x = relays.mapping.at(relays.snr_db).amplitudes[self._symbols]
        self._reception = ArrayPropagation(channel).transmit(
            np.array([_SEED, 0]), x, np.full((len(x), 1), relays.power)
        )

    def information(self, relays: JointRelays) -> float:
        """The bit-wise rate of a real sample."""
        relays = copy.replace(relays, samples=self._samples)
        channel = relays.channel
        observations = self._reception.observations
        sent = []
        for relay in relays.senders:
            own = relays.quantize(observations[channel.antennas + relay], relay)
            if channel.link_error and relays.quantizer.is_scalar:
                draws = Hashed([_SEED, relay])
                own = own._replace(cells=flipped(draws, own.cells, relays.levels[relay], channel.link_error))
            sent.append(own)
        llr = demapper.llrs(relays, [observations[place] for place in relays.listeners], sent, self._reception.known)
        labels = relays.mapping.labels(relays.snr_db)[self._symbols]
        by_sample = llr.reshape(len(llr), -1, self._samples).swapaxes(1, 2)
        cost = np.logaddexp(0, np.where(labels, -by_sample, by_sample)).mean(dtype=np.float64) / math.log(2)
        return labels.shape[-1] * (1 - float(cost))


def tuned(relays: JointRelays) -> JointRelays:
    """The relays with the step that gives the most information, from a fixed grid that is the same on every machine."""
    trial = Trial(relays)

    def merit(scale: float) -> float:
        return round(trial.information(relays.scaled(scale)), 6)  # so that rounding does not choose among equals

    # The default step comes first, and so wins a tie.
    scales = [float(f"{_GRID_RATIO**power:.4g}") for power in (0, -1, 1, -2, 2, -3, 3, -4, 4)]
    merits = {scale: merit(scale) for scale in scales}
    for ratio in (_GRID_RATIO**0.5, _GRID_RATIO**0.25):
        best = max(merits, key=merits.__getitem__)
        nearby = (float(f"{best / ratio:.4g}"), float(f"{best * ratio:.4g}"))
        merits.update({scale: merit(scale) for scale in nearby})
    return relays.scaled(max(merits, key=merits.__getitem__))
