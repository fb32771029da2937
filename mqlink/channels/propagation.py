"""A signal's way through complex gains and fades, and what the terminals learn of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqlink.channels.channel import Channel
from mqlink.channels.frame import Frame, GainPrior
from mqlink.channels.state import ChannelState, PairState
from mqlink.channels.training import quantize_training
from mqlink.kernels.runtime.tiles import tiled
from mqlink.kernels.signal.fading import as_complex, as_samples, faded_sum

# The numbers of the streams from which fades are drawn.
SIGNAL_STREAM = -2
INTERFERER_STREAM = -3


class Reception(NamedTuple):
    """What one batch of blocks gives the terminals.

    Attributes:
        observations: For each terminal, real samples `[blocks, dimensions * uses]`.
        pairs: What the receiver knows of the first terminal with each other one, or of the only terminal.
        local: What each terminal knows by itself. It is empty unless it was asked for.
        fades: For each terminal, the true fades, complex `[blocks, uses]`.
        energy: The energy that was sent, with that of the pilots.
    """

    observations: list[np.ndarray]
    pairs: list[PairState]
    local: list[PairState]
    fades: list[np.ndarray]
    energy: float


class Propagation(NamedTuple):
    """The channel from the transmitter to some of its terminals, on NumPy arrays.

    Attributes:
        channel: The channel.
        terminals: The places in [Y, Y0, ...] or [Y1, Y2] that listen. The states that this class gives count their
            terminals within this list.

    Example:
        >>> channel = Channel(alpha=-1, correlation=0.9, fading="rayleigh", coherence=5, pilots=1)
        >>> path = Propagation(channel, terminals=(0, 1))
        >>> reception = path.transmit(np.array([1, 0]), np.ones((3, 8)), signal=np.ones((3, 1)))
        >>> reception.pairs[0].leverage.shape, reception.energy
        ((3, 8), 30.0)
    """

    channel: Channel
    terminals: Sequence[int]

    @property
    def gains(self) -> list[complex]:
        """Each terminal's true gain, without its fades."""
        return [self.channel.path_gains()[place] for place in self.terminals]

    @property
    def believed_gains(self) -> list[complex]:
        """Each terminal's gain as the receiver and the relays take it to be, without its fades."""
        return [self.channel.path_gains(believed=True)[place] for place in self.terminals]

    @property
    def quantizes_training(self) -> bool:
        """Whether the receiver's estimates rest on pilots that have crossed a relay link."""
        return len(self.terminals) > 1 and self.channel.training_sample_bits is not None

    def noise_varies(self, local: bool = False) -> bool:
        """Whether the noise terms of the receiver's pairs, or of each terminal alone, differ from use to use."""
        return self.channel.noise_varies or (self.quantizes_training and not local)

    def draw(self, seed: Sequence[int], blocks: int, count: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each terminal's fades, `[blocks, count]`: those of the signal, and those of the interferer if it fades."""
        law = self.channel.fading_law
        signal = [law.draw([*seed, SIGNAL_STREAM, place], blocks, count) for place in self.terminals]
        if not self.channel.interferer_fades:
            return signal, []
        interferer = [law.draw([*seed, INTERFERER_STREAM, place], blocks, count) for place in self.terminals]
        return signal, interferer

    def state(
        self, paths: Sequence[np.ndarray], gains: Sequence[complex], interferer: Sequence[np.ndarray] = ()
    ) -> ChannelState:
        """The state under the noise that the receiver believes in.

        Args:
            paths: For each terminal, its fades, `[blocks, uses]`.
            gains: For each terminal, the constant by which those are multiplied.
            interferer: For each terminal, the interferer's fades, if it has any.
        """
        correlation = self.channel.believed_correlation
        if interferer:
            return ChannelState.with_interferer(gains, paths, interferer, share=correlation)
        return ChannelState.with_correlation(gains, paths, correlation)

    def knowledge(
        self, paths: Sequence[np.ndarray], gains: Sequence[complex], interferer: Sequence[np.ndarray] = ()
    ) -> list[PairState]:
        """The `state` of the first terminal with each other one, or of the only terminal."""
        state = self.state(paths, gains, interferer)
        return [_view(state, group) for group in _receivers_groups(state.terminals)]

    def run(
        self, seed: np.ndarray, samples: np.ndarray, signal: np.ndarray
    ) -> tuple[list[np.ndarray], list[PairState], list[np.ndarray], float]:
        """The observations, pairs, fades and energy of `transmit`."""
        reception = self.transmit(seed, samples, signal)
        return reception.observations, reception.pairs, reception.fades, reception.energy

    @tiled
    def transmit(self, seed: np.ndarray, samples: np.ndarray, signal: np.ndarray, local: bool = False) -> Reception:
        """Send a batch of blocks, with their pilots.

        Args:
            seed: Integers that choose the fades and the noises.
            samples: The data, real `[blocks, dimensions * uses]`.
            signal: The power of each block's pilots, `[blocks, 1]`. The data are taken to have that power too.
            local: Whether to find what each terminal knows by itself as well.
        """
        dimensions = self.channel.dimensions
        uses = samples.shape[1] // dimensions
        frame = self.channel.fading_law.frame(uses)
        if frame.pilot_uses:
            pilots = np.repeat(np.sqrt(signal), frame.pilot_uses * dimensions, axis=1)
            samples = np.concatenate([samples, pilots], axis=1)
        x = as_complex(samples, dimensions)

        drawn, interferer = self.draw(seed.tolist(), len(samples), frame.fade_count)
        fades = [frame.at_all_uses(fade) for fade in drawn]
        noises, phases, energy = self._noises(seed, samples, [frame.at_all_uses(fade) for fade in interferer])
        observations = []
        for gain, fade, phase, noise in zip(self.gains, fades, phases, noises, strict=True):
            observations.append(faded_sum(gain, fade, x, phase, noise))

        def measure_state(training: Sequence[np.ndarray]) -> ChannelState:
            measured = [frame.least_squares(y / x[:, uses:]) for y in training]
            return self.state(measured, [1] * len(measured), interferer)

        if frame.pilot_uses:
            training = [y[:, uses:] for y in observations]
            state = measure_state(training)
            observations = [y[:, :uses] for y in observations]
            fades = [fade[:, :uses] for fade in fades]
        else:
            state = self.state(drawn, self.believed_gains, interferer)
        local_states = []
        if local:
            local_states = [self._known(state, (terminal,), frame, signal) for terminal in range(state.terminals)]
        error_variances = None
        if self.quantizes_training:
            training, error_variances = self._forward_training(seed, training, frame, signal)
            state = measure_state(training)
        groups = _receivers_groups(state.terminals)
        pairs = [self._known(state, group, frame, signal, error_variances) for group in groups]
        return Reception(
            observations=[as_samples(y, dimensions) for y in observations],
            pairs=pairs,
            local=local_states,
            fades=fades,
            energy=energy,
        )

    def _noises(
        self, seed: np.ndarray, samples: np.ndarray, interferer: Sequence[np.ndarray]
    ) -> tuple[list[np.ndarray], list[complex], float]:
        """Each terminal's complex noise, the phase factor that it has yet to get, and the energy of the samples."""
        law = self.channel.noise_law
        count = len(self.terminals)
        phases: list[complex] = [1.0] * count
        if interferer:
            parts, energy = law.draw_noises(seed, samples, count + 1, independent=True)
            *thermal, interference = [as_complex(part, law.dimensions) for part in parts]
            share = law.correlation
            noises = []
            for noise, fade in zip(thermal, interferer, strict=True):
                noises.append(faded_sum(math.sqrt(share), fade, interference, math.sqrt(1 - share), noise))
            return noises, phases, energy

        parts, energy = law.draw_noises(seed, samples, count)
        if np.imag(law.correlation):
            phases[1:] = [law.correlation / abs(law.correlation)] * (count - 1)
        if self.channel.has_noncircular_noise:
            iq_phases = self.channel.shared_noise.compute_iq_phases(self.channel.path_gains())
            # Without a correlation, each terminal's phase is free. With one, the first fixes the others.
            own_phases = [complex(iq_phases[terminal]) for terminal in self.terminals]
            phases = [phase * own_phases[0] for phase in phases] if law.correlation else own_phases
        return [as_complex(part, law.dimensions) for part in parts], phases, energy

    def _forward_training(
        self, seed: np.ndarray, training: Sequence[np.ndarray], frame: Frame, signal: np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each terminal's pilot samples at the receiver, and the variance of their error, `[blocks, scale_count]`."""
        received = list(training)
        error_variances = [np.zeros((1, 1))] * len(training)
        relays = [index for index, terminal in enumerate(self.terminals) if terminal >= self.channel.antennas]
        groups = np.stack([training[index].reshape(len(signal), frame.scale_count, -1) for index in relays], axis=-1)
        terminals = [self.terminals[index] for index in relays]
        samples, variances = quantize_training(self.channel, seed, groups, terminals, signal)
        for column, index in enumerate(relays):
            received[index] = samples[..., column].reshape(training[index].shape)
            error_variances[index] = variances[..., column]
        return received, error_variances

    def _known(
        self,
        state: ChannelState,
        group: tuple[int, ...],
        frame: Frame,
        signal: np.ndarray,
        error_variances: Sequence[np.ndarray] | None = None,
    ) -> PairState:
        """What is known at each use of data, from the state by fade of one terminal or two.

        The `error_variances` of the terminals' quantized pilots are noise in the estimate, but not in the data.
        """
        pair = _view(state, group)
        if error_variances is not None:
            first, second = (error_variances[terminal] for terminal in group)
            pair = frame.estimate(pair.with_own_noises(first, second), self._prior(group), signal)
            pair = pair.with_own_noises(-first, -second)
        elif frame.pilot_uses:
            pair = frame.estimate(pair, self._prior(group), signal)
        if self.noise_varies(local=len(group) == 1):
            return PairState(*(_at_data_unless_constant(frame, field) for field in pair))
        return pair._replace(gain=frame.at_data(pair.gain), leverage=frame.at_data(pair.leverage))

    def _prior(self, group: tuple[int, ...]) -> GainPrior:
        gains = [self.believed_gains[terminal] for terminal in group]
        if len(gains) == 1:
            gains.append(0)  # a terminal alone is paired with one that hears nothing
        first, second = gains
        mean = self.channel.fading_law.mean
        variance = 1 - mean**2
        return GainPrior(
            means=(first * mean, second * mean), variances=(abs(first) ** 2 * variance, abs(second) ** 2 * variance)
        )


def _receivers_groups(terminals: int) -> list[tuple[int, ...]]:
    """The terminals whose observations the receiver combines: the first with each other one, or the only one."""
    if terminals == 1:
        return [(0,)]
    return [(0, other) for other in range(1, terminals)]


def _view(state: ChannelState, group: tuple[int, ...]) -> PairState:
    if len(group) == 1:
        return state.alone(*group)
    return state.pair(*group)


def _at_data_unless_constant(frame: Frame, by_fade: np.ndarray) -> np.ndarray:
    if by_fade.shape[1] == frame.fade_count:
        return frame.at_data(by_fade)
    return by_fade
