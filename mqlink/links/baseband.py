"""Between a radio's samples and gains, and the real tensors inside a link.

A complex sample has noise of total variance 1 outside the link, and of 1 in each of I and Q inside it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mqlink.channels import Channel
from mqlink.channels.arrays.estimation import ArrayState
from mqlink.channels.propagation import Propagation
from mqlink.channels.state import PairState
from mqlink.kernels.signal.fading import as_samples
from mqlink.layers.channel import array as array_layers
from mqlink.layers.channel.fading import known_arrays, signal_to_complex, signal_to_pairs
from mqlink.layers.core.backend import tf
from mqlink.layers.core.block import as_tensor
from mqlink.quantization.csi import feedback_for
from mqlink.tensors import Tensor

Signal = Tensor | ArrayLike


def to_radio(channel: Channel, x: Tensor) -> Tensor:
    """The transmitter's real samples as a radio sends them. A last I gets a silent Q."""
    if channel.dimensions == 1:
        return x
    silence = 0 * x[..., : x.shape[-1] % 2]
    return signal_to_complex(tf.concat([x, silence], axis=-1))


def from_radio(channel: Channel, observation: Signal, samples: int) -> Signal:
    """A radio's observation as so many real samples."""
    if channel.dimensions == 1:
        return observation
    y = tf.cast(as_tensor(observation), tf.complex128)
    uses = (samples + 1) // 2
    if y.shape[-1:] != [uses]:
        raise ValueError(f"Expected complex samples of shape [..., {uses}], received {y.shape}.")
    return signal_to_pairs(y)[..., :samples]


def leverage_samples(channel: Channel, relay: int, leverage: Signal | None, shape: Sequence[int]) -> np.ndarray:
    """What feedback tells a relay, in the shape of its real samples. That of fixed gains need not be given."""
    if leverage is None and channel.fades:
        raise ValueError("With feedback, this relay is told its leverage in each use. Give leverage.")
    if leverage is None:
        states = _states(channel, channel.path_gains(believed=True), (1,))
        told = feedback_for(relay, states[0 if channel.diamond else relay], channel.diamond).item()
        leverage = told if channel.dimensions == 2 else told.real
    *lead, samples = shape
    by_use = _by_use(channel, "leverage", leverage, (*lead, samples // channel.dimensions))
    return as_samples(by_use, channel.dimensions).reshape(shape)


def all_gains(channel: Channel, gains: Sequence[Signal] | None) -> Sequence[Signal]:
    """The gain of every terminal, from what the receiver is given. Fixed ones need not be."""
    if gains is None and not channel.fades:
        return channel.path_gains(believed=True)
    count = len(channel.path_gains())
    if not isinstance(gains, list | tuple) or len(gains) != count:
        raise ValueError(f"The receiver needs gains: a list of {count}, for [Y, Y0, ...] or [Y1, Y2].")
    return gains


def state_arrays(channel: Channel, gains: Sequence[Signal], shape: Sequence[int]) -> list[np.ndarray]:
    """The channel state as layers take it, if these terminals have exactly these gains.

    Args:
        channel: The link's channel.
        gains: Each terminal's gain in each use.
        shape: That of an observation's real samples.

    Returns:
        `gain`, `leverage` and `noise` for the first terminal with each other one, or alone if there is no other.
    """
    if channel.interferer_fades:
        raise ValueError("A receiver under interferer_fades needs the interferer's gains too. Use link.signals.")
    *lead, samples = shape
    states = _states(channel, gains, (*lead, samples // channel.dimensions))
    arrays = [array for state in states for array in known_arrays(state, channel.dimensions)]
    return [array.reshape(*lead, *array.shape[1:]) for array in arrays]


def _states(channel: Channel, gains: Sequence[Signal], shape: tuple[int, ...]) -> list[PairState]:
    paths = [_by_use(channel, "A gain", gain, shape) for gain in gains]
    return Propagation(channel, ()).knowledge(paths, [1] * len(paths))


def _by_use(channel: Channel, name: str, value: Signal, shape: tuple[int, ...]) -> np.ndarray:
    """A gain for each use of each block, complex `[blocks, uses]`."""
    values = np.asarray(value, complex)
    if channel.dimensions == 1 and values.imag.any():
        raise ValueError(f"{name} is complex, and the channel real. Set baseband = 'complex'.")
    try:
        return np.broadcast_to(values, shape).reshape(-1, shape[-1]).copy()
    except ValueError:
        raise ValueError(f"{name} has shape {values.shape}. Give what broadcasts to {shape}.") from None


def array_state(
    channel: Channel, gains: Sequence[Signal], covariance: Signal | None, shape: tuple[int, ...]
) -> list[np.ndarray]:
    """The state of all terminals as layers take it.

    Args:
        channel: The link's channel.
        gains: Each terminal's gain in each use. It must be constant within each fade.
        covariance: The noises' covariance `[..., fades, terminals, terminals]`, or None for the channel's own.
        shape: That of an observation's channel uses.
    """
    frame = channel.frame(shape[-1])
    by_use = np.stack([_by_use(channel, "A gain", gain, shape) for gain in gains], axis=-1)
    first_uses = by_use[:, :: frame.data_in_a_fade]
    held = first_uses[:, np.arange(shape[-1]) // frame.data_in_a_fade]
    changes = np.argwhere(~np.isclose(by_use, held, rtol=1e-6, atol=0))
    if len(changes):
        _, use, terminal = changes[0]
        raise ValueError(
            f"gains[{terminal}] changes at use {use}, but this link's receiver takes one gain for each run of "
            f"{frame.data_in_a_fade} uses. For a gain in each use, build the link with fading='rayleigh', coherence=1."
        )
    by_fade = first_uses.reshape(*shape[:-1], frame.fade_count, channel.terminals)
    if covariance is None and channel.interferer_fades:
        raise ValueError(
            "A receiver under interferer_fades needs the noises' covariance in each fade. Give covariance."
        )
    matrices = channel.believed_noise.covariance if covariance is None else np.asarray(covariance, complex)
    wanted = (*by_fade.shape, channel.terminals)
    try:
        return array_layers.state_arrays(ArrayState(by_fade, np.broadcast_to(matrices, wanted)))
    except ValueError:
        raise ValueError(f"covariance has shape {matrices.shape}. Give what broadcasts to {wanted}.") from None
