"""A signal's way to every terminal of a channel, and the state that a receiver which combines them all has of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqlink.channels.arrays.estimation import ArrayState, estimated
from mqlink.channels.channel import Channel
from mqlink.channels.frame import Frame
from mqlink.channels.propagation import INTERFERER_STREAM, SIGNAL_STREAM
from mqlink.channels.training import quantize_training
from mqlink.kernels.signal.draws import Role, draws_of
from mqlink.kernels.signal.fading import add_by_fade, as_complex, as_samples

_FIRST_SOURCE_STREAM = 100  # above the streams of the terminals' own noises
_UNKNOWN_SAMPLE_VARIANCE = 1e20  # over the pilots' power or the noise's, so that such a sample gets no weight


class ArrayReception(NamedTuple):
    """What one batch of blocks gives the terminals.

    Attributes:
        observations: For each terminal, real samples `[blocks, dimensions * uses]`.
        known: The state as the receiver knows it.
        gains: The true gains, complex `[blocks, fades, terminals]`.
        energy: The energy that was sent, with that of the pilots.
    """

    observations: list[np.ndarray]
    known: ArrayState
    gains: np.ndarray
    energy: float


class ArrayPropagation(NamedTuple):
    """The channel from the transmitter to the receiver's antennas and then the relays, on NumPy arrays.

    Attributes:
        channel: The channel.
        listeners: The terminals whose training the receiver has as it is. By default they are its antennas.
        senders: The relays, from 0, that send their training over their links. By default, all that have one.

    Example:
        >>> channel = Channel(kind="diamond", gains=[1, 1, 1], inr_db=20, fading="rayleigh", coherence=4)
        >>> reception = ArrayPropagation(channel).transmit(np.array([1, 0]), np.ones((2, 8)), np.ones((2, 1)))
        >>> len(reception.observations), reception.known.covariance.shape
        (3, (2, 2, 3, 3))
    """

    channel: Channel
    listeners: Sequence[int] | None = None
    senders: Sequence[int] | None = None

    def fades(self, seed: Sequence[int], blocks: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The signal's fades `[blocks, count, terminals]`, and the sources' gains with a further axis for those."""
        channel = self.channel
        terminals = range(channel.terminals)

        def drawn(stream: int, *source: int) -> np.ndarray:
            return np.stack(
                [channel.draw_fades([*seed, stream, place, *source], blocks, count) for place in terminals], -1
            )

        sources = channel.shared_noise.sources[None, None]
        if channel.interferer_fades:
            sources = sources * np.stack([drawn(INTERFERER_STREAM, source) for source in range(sources.shape[-1])], -1)
        return drawn(SIGNAL_STREAM), sources

    def state(self, fades: np.ndarray, sources: np.ndarray) -> ArrayState:
        """The state of these fades and sources, as a receiver that is told them believes it to be."""
        channel = self.channel
        gains = fades * np.array(channel.path_gains(believed=True))
        if channel.interferer_fades:
            own = channel.shared_noise.own_variance * np.eye(channel.terminals)
            return ArrayState(gains, sources @ sources.conj().swapaxes(-1, -2) + own)
        covariance = channel.believed_noise.covariance
        return ArrayState(gains, np.broadcast_to(covariance, (*gains.shape, channel.terminals)))

    def transmit(self, seed: np.ndarray, samples: np.ndarray, pilot_power: np.ndarray) -> ArrayReception:
        """Send a batch of blocks, with their pilots and their silent uses.

        Args:
            seed: Integers that choose the fades and the noises.
            samples: The data, real `[blocks, dimensions * uses]`.
            pilot_power: The power of each block's pilots, `[blocks, 1]`. The data are taken to have it too.
        """
        channel = self.channel
        dimensions = channel.dimensions
        uses = samples.shape[1] // dimensions
        frame = channel.frame(uses)
        if frame.pilot_uses:
            is_pilot = np.tile(np.repeat([1.0, 0.0], [channel.pilots, channel.silent_uses]), frame.fade_count)
            samples = np.concatenate([samples, np.sqrt(pilot_power) * np.repeat(is_pilot, dimensions)], axis=1)
        x = as_complex(samples, dimensions)

        fades, sources = self.fades(seed.tolist(), len(samples), frame.fade_count)
        gains = fades * np.array(channel.path_gains())
        observations = self._noises(seed, samples.shape, sources, frame)
        for place, observation in enumerate(observations):
            add_by_fade(gains[..., place], frame.fade_of_use, x, observation)

        known = self.state(fades, sources)
        if frame.pilot_uses:
            shape = (len(x), frame.fade_count, -1, channel.terminals)
            training = np.stack([y[:, uses:] for y in observations], axis=-1).reshape(shape)
            pilot = x[:, uses, None, None]
            known = estimated(channel, known, *self._forward_training(seed, training, pilot_power), pilot)
        data = [as_samples(y[:, :uses], dimensions) for y in observations]
        return ArrayReception(data, known, gains, float(np.sum(samples * samples)))

    def _forward_training(
        self, seed: np.ndarray, training: np.ndarray, pilot_power: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The training `[blocks, fades, uses, terminals]` at the receiver, and each terminal's error variance."""
        channel = self.channel
        error_variances = np.zeros((*training.shape[:2], channel.terminals))
        if channel.training_sample_bits is None:
            return training, error_variances
        listeners = list(range(channel.antennas) if self.listeners is None else self.listeners)
        senders = np.flatnonzero(channel.links).tolist() if self.senders is None else self.senders
        quantized = [channel.antennas + relay for relay in senders]
        received = np.zeros_like(training)
        error_variances += _UNKNOWN_SAMPLE_VARIANCE * np.maximum(pilot_power, 1)[..., None]
        received[..., listeners] = training[..., listeners]
        error_variances[..., listeners] = 0
        if quantized:
            received[..., quantized], error_variances[..., quantized] = quantize_training(
                channel, seed, training[..., quantized], quantized, pilot_power
            )
        return received, error_variances

    def _noises(self, seed: np.ndarray, shape: tuple[int, ...], sources: np.ndarray, frame: Frame) -> list[np.ndarray]:
        """Each terminal's complex noise, from the shape of its real samples."""
        channel = self.channel
        law = channel.noise_law
        if law.capture is not None:
            recorded, _ = law.draw_noises(seed, np.zeros(shape), channel.terminals)
            noises = [as_complex(noise, law.dimensions) for noise in recorded]
            if np.imag(law.correlation):  # playing a pair of columns takes the phase out of their λ
                noises[1:] = [noise * (law.correlation / abs(law.correlation)) for noise in noises[1:]]
            return noises

        draws = draws_of(seed)
        own_variance = channel.shared_noise.own_variance
        if channel.has_noncircular_noise and not channel.interferer_fades:
            sources, own_variance = channel.shared_noise.align_sources(channel.path_gains())
            sources = sources[None, None]
        # I and Q have different random scales, so these must come before any complex gain.
        scale = None if law.gaussian else np.sqrt(law.random_variance(seed, shape))

        def draw_noise(role: Role, deviation: float, stream: int) -> np.ndarray:
            samples = draws.normals(role, shape, deviation, stream)
            return as_complex(samples if scale is None else scale * samples, law.dimensions)

        noises = [draw_noise(Role.UNSHARED_NOISE, math.sqrt(own_variance), index) for index in range(channel.terminals)]
        sources = np.broadcast_to(sources, (shape[0], frame.fade_count, *sources.shape[2:]))
        for source in range(sources.shape[-1]):
            heard = draw_noise(Role.NOISE, 1.0, _FIRST_SOURCE_STREAM + source)
            for place, noise in enumerate(noises):
                add_by_fade(sources[..., place, source], frame.fade_of_use, heard, noise)
        return noises
