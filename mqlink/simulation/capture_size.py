"""The number of independent blocks in a link's capture, which limits the confidence of every count."""

import math
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from mqlink.channels import Noise
from mqlink.channels.captures import ArrayCapture, Capture
from mqlink.simulation.counts import CaptureSize
from mqlink.simulation.sources.source import Source

_MAX_ANALYZED_SAMPLES = 2**22  # in all columns together
_MIN_ANALYZED_BLOCKS = 8
_SIZES: weakref.WeakKeyDictionary[Source, CaptureSize | None] = weakref.WeakKeyDictionary()


def get_capture_size(source: Source) -> CaptureSize | None:
    """Return the size of the link's capture in blocks, or None if its noise is drawn."""
    if source not in _SIZES:
        sizes = [
            CaptureSize(len(capture) / block_samples, _estimate_correlation_time(capture, block_samples))
            for capture, block_samples in _find_captures(source)
        ]
        _SIZES[source] = min(sizes, key=lambda size: size.independent_blocks, default=None)
    return _SIZES[source]


def _find_captures(source: Source) -> Iterator[tuple[Capture | ArrayCapture, int]]:
    """Yield each capture that the link plays, and the real samples that one block reads from it."""
    model: Any = getattr(source, "model", None) or getattr(source, "link", None)
    blueprint = source.blueprint or getattr(model, "blueprint", None)
    if blueprint is not None and (capture := blueprint.channel.capture) is not None:
        channel = blueprint.channel
        active_uses = math.ceil((blueprint.plan.uses - blueprint.plan.idle) / channel.dimensions)
        yield capture, (active_uses + channel.pilot_uses(active_uses)) * channel.dimensions
    elif blueprint is None or source.own_channel:
        # A user's model, or an object with sample(), may contain mqlink's channel layers.
        members = [model, *getattr(model, "__dict__", {}).values()]
        for member in members:
            for layer in member._flatten_layers() if hasattr(member, "_flatten_layers") else ():
                noise = getattr(getattr(layer, "channel", None), "noise_law", getattr(layer, "noise", None))
                if isinstance(noise, Noise) and noise.capture is not None and (shape := _get_input_shape(layer)):
                    yield noise.capture, math.prod(size or 1 for size in shape[1:])


def _get_input_shape(layer: Any) -> tuple[int | None, ...]:
    """Return the shape of a channel layer's transmitted signal, or () if the layer has never been called."""
    shapes = list((layer._build_shapes_dict or {}).values())
    if not shapes:
        return ()
    return tuple(shapes[0][0] if isinstance(shapes[0][0], list | tuple) else shapes[0])


def _estimate_correlation_time(capture: Capture | ArrayCapture, block_samples: int) -> float:
    """Return the integrated autocorrelation time of the noise power, in blocks. It is 1 for independent blocks.

    It is the larger of two: that of the total power, and that of the whitened power. The second is dominated by the
    noise that the terminals do not share.
    """
    block_count = min(len(capture), _MAX_ANALYZED_SAMPLES // capture.terminals) // block_samples
    if block_count < _MIN_ANALYZED_BLOCKS:
        return 1.0
    samples = capture.play(0, block_count * block_samples)
    signals = np.ascontiguousarray(samples[:, : samples.shape[1] // 2 * 2]).view(complex)
    signals = signals if isinstance(capture, ArrayCapture) and capture.parts == 2 else samples
    variances, basis = np.linalg.eigh(signals @ signals.conj().T)
    component_power = np.abs(basis.conj().T @ signals) ** 2
    block_starts = np.arange(block_count) * signals.shape[1] // block_count
    correlation_time = 1.0
    for weights in (np.ones_like(variances), 1 / np.maximum(variances, 1e-12 * variances.max())):
        block_power = np.add.reduceat(weights @ component_power, block_starts)
        log_power = np.log(block_power + 1e-3 * block_power.mean())
        autocovariance = np.fft.irfft(np.abs(np.fft.rfft(log_power - log_power.mean(), 2 * block_count)) ** 2)
        if autocovariance[0] > 1e-12 * block_count:
            autocorrelation = autocovariance[1:block_count] / autocovariance[0]
            # The sum stops at the first lag that is within two standard errors of zero.
            lag_count = np.argmax(autocorrelation < 2 / math.sqrt(block_count))
            correlation_time = max(correlation_time, 1 + 2 * float(autocorrelation[:lag_count].sum()))
    return round(correlation_time, 2)
