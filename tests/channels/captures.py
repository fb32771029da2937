"""Synthetic captures whose truth is known."""

import warnings

import numpy as np
from scipy import signal

from mqlink.channels import Noise


def pair(correlation=0.9, length=2500, seed=0, complex_valued=False, pole=0.0):
    """Gaussian `[length, 2]`. A pole near 1 makes it strongly coloured."""
    random = np.random.default_rng(seed)
    white = random.normal(size=(length + 500, 2, 2)) @ ([1, 1j] if complex_valued else [1, 0])
    common, own = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)[500:].T
    return np.c_[common, correlation * common + np.sqrt(1 - correlation**2) * own]


def spoiled(samples, lag=0.0, phase_deg=0.0, drift=0.0):
    """With the second column late, and then turned."""
    one, other = samples.T
    late = np.fft.ifft(np.fft.fft(other) * np.exp(-2j * np.pi * lag * np.fft.fftfreq(len(other))))
    turned = late * np.exp(2j * np.pi * (phase_deg / 360 + drift * np.arange(len(other))))
    return np.c_[one, turned if np.iscomplexobj(samples) else turned.real]


def opened(recording, columns=None, **keys):
    """The noise, and its notes as one text."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        noise = Noise(recording=recording, recording_columns=columns, **keys)
    return noise, " ".join(str(note.message) for note in notes)


def flat(samples):
    return np.stack([samples.real, samples.imag], axis=1).reshape(-1, 2) if np.iscomplexobj(samples) else samples
