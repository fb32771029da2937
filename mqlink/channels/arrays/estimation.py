"""What a receiver learns of the gains and of the noises' covariance from the pilots and the silent uses of each fade.

Together those uses are the fade's *training*. Arrays here start with the axes `[blocks, fades]`.
"""

import math
from typing import NamedTuple

import numpy as np

from mqlink.channels.channel import Channel

_LEAST_VARIANCE = 1e-14


class ArrayState(NamedTuple):
    """The state of all terminals in each fade: the receiver's antennas first, and then the relays.

    Attributes:
        gains: Complex `[blocks, fades, terminals]`.
        covariance: Complex `[blocks, fades, terminals, terminals]`: the mean of each noise times the conjugate of each
            other. It includes the noise that any error in the gains causes.
    """

    gains: np.ndarray
    covariance: np.ndarray


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _diagonal(entries: np.ndarray) -> np.ndarray:
    return entries[..., None] * np.eye(entries.shape[-1])


def _covariance(channel: Channel, noises: np.ndarray, count: int, rounding: np.ndarray) -> np.ndarray:
    """An estimate from samples of the noises that have `count` degrees of freedom.

    So few samples give a poor covariance by themselves. But the receiver knows its terminals' own noise, and so it
    keeps only the directions that stand out from that, which are the interferers'.
    """
    own_variance = max(channel.believed_noise.own_variance, _LEAST_VARIANCE)
    floor = own_variance + rounding
    whitened = noises / np.sqrt(channel.dimensions * floor)[..., None, :]
    powers, directions = np.linalg.eigh(whitened.swapaxes(-1, -2) @ whitened.conj() / count)
    largest_by_chance = (1 + math.sqrt(channel.terminals / count)) ** 2  # Marchenko and Pastur's edge
    stands_out = powers > largest_by_chance
    interference = (directions * np.where(stands_out, powers - 1, 0)[..., None, :]) @ _adjoint(directions)
    # Each direction is a little wrong, which lets that much of its interferer through.
    leak = stands_out.sum(axis=-1, keepdims=True) / count * floor
    deviations = np.sqrt(floor)
    return interference * deviations[..., :, None] * deviations[..., None, :] + _diagonal(own_variance + leak)


def estimated(
    channel: Channel, told: ArrayState, training: np.ndarray, rounding: np.ndarray, pilot: np.ndarray
) -> ArrayState:
    """The state with its gains estimated if there are pilots, and its covariance estimated if there are silent uses.

    Args:
        channel: The channel.
        told: The state that the receiver would be told. It keeps whichever part it does not estimate.
        training: What the receiver has of each fade's pilots and then of its silent uses, `[..., uses, terminals]`.
        rounding: The variance that the relay links have added to those, `[..., terminals]`.
        pilot: The value of each block's pilots, `[blocks, 1, 1]`.
    """
    pilots = training[:, :, : channel.pilots]
    mean_pilot = pilots.sum(axis=2) / max(channel.pilots, 1)
    covariance = told.covariance
    if channel.silent_uses:
        noises = np.concatenate([pilots - mean_pilot[:, :, None], training[:, :, channel.pilots :]], axis=2)
        covariance = _covariance(channel, noises, channel.silent_uses + max(channel.pilots - 1, 0), rounding)
    if not channel.pilots:
        return ArrayState(told.gains, covariance)

    # The LMMSE estimate of the gains, whose error multiplies the signal and so acts as more noise.
    power = np.abs(pilot[..., None]) ** 2 / channel.dimensions
    path_gains = np.array(channel.path_gains(believed=True))
    means = path_gains * channel.mean_fade
    variances = np.abs(path_gains) ** 2 * (1 - channel.mean_fade**2)
    noise = (covariance + _diagonal(rounding + _LEAST_VARIANCE)) / (channel.pilots * power)
    weights = variances[:, None] * np.linalg.inv(np.diag(variances) + noise)
    gains = means + (weights @ (mean_pilot / pilot - means)[..., None])[..., 0]
    error = weights @ noise
    return ArrayState(gains, covariance + power * (error + _adjoint(error)) / 2)
