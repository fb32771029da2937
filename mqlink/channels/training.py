"""The relays' samples of the pilots and of the silent uses, which are the *training*, as they cross the relay links."""

from collections.abc import Sequence

import numpy as np

from mqlink.channels.channel import SCALE_WORD_BITS, Channel
from mqlink.channels.link_errors import flipped
from mqlink.kernels.signal.draws import Role, draws_of

_SCALE_STEP_DB = 1.5
_SAMPLES_STREAM = -4
_SCALES_STREAM = -5
_DITHER_STREAM = -6


def quantize_training(
    channel: Channel, seed: np.ndarray, training: np.ndarray, terminals: Sequence[int], pilot_power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Send some relays' training over their links, with `channel.training_sample_bits` for each real sample.

    Each relay scales a uniform quantizer to the largest sample of a group, and sends that scale too. Subtractive dither
    makes the errors independent and uniform, even where equal pilots give nearly equal samples.

    Args:
        channel: The channel.
        seed: Integers that choose the dither and the link errors.
        training: Complex `[blocks, groups, uses, relays]`.
        terminals: Each relay's index among the channel's terminals.
        pilot_power: The power of each block's pilots, `[blocks, 1]`.

    Returns:
        The training that the receiver reconstructs, and the variance of its error, `[blocks, groups, relays]`.
    """
    assert channel.training_sample_bits is not None
    levels = 2**channel.training_sample_bits
    word_levels = 2**SCALE_WORD_BITS
    draws = draws_of(seed)
    samples = np.stack([training.real, training.imag][: channel.dimensions], axis=1)

    # The scale word is relative to the relay's rms amplitude, so that its range suffices at any SNR.
    gains = np.abs(channel.path_gains(believed=True))[terminals]
    noise_powers = channel.believed_noise.covariance.diagonal().real[terminals]
    rms = np.sqrt(noise_powers + gains**2 * pilot_power)[:, None, None, None]
    peak_db = 20 * np.log10(np.abs(samples).max(axis=(1, 3), keepdims=True) / rms + 1e-30)
    words = np.clip(np.ceil(peak_db / _SCALE_STEP_DB) + word_levels // 2, 0, word_levels - 1).astype(np.int32)

    def compute_step(words: np.ndarray) -> np.ndarray:
        """One step of the range is headroom for the dither."""
        return 2 * rms * 10 ** ((words - word_levels // 2) * _SCALE_STEP_DB / 20) / (levels - 1)

    offsets = draws.uniforms(Role.UNSHARED_NOISE, samples.shape, _DITHER_STREAM) + (levels - 1) / 2
    cells = np.clip(np.floor(samples / compute_step(words) + offsets), 0, levels - 1).astype(np.int32)
    if channel.link_error:
        cells = flipped(draws, cells, levels, channel.link_error, _SAMPLES_STREAM)
        words = flipped(draws, words, word_levels, channel.link_error, _SCALES_STREAM)
    step = compute_step(words)
    values = (cells + 0.5 - offsets) * step
    received = values[:, 0] + 1j * values[:, 1] if channel.dimensions == 2 else values[:, 0]
    # A flip of bit j moves a sample by 2^j steps.
    return received, (1 / 12 + channel.link_error * (levels**2 - 1) / 3) * step[:, 0, :, 0] ** 2
