"""The diamond's compress-and-forward rate, maximised over the quantization noises N1 and N2."""

import itertools

import numpy as np

from mqlink.theory.numerics import maximize


def optimum(
    power: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    correlation: np.ndarray,
    link_1: np.ndarray,
    link_2: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rate, N1 and N2.

    For a fixed N2, 4 ** (each of the four terms) is a line in N1 over one common line. So each is monotonic,
    and their minimum peaks where two of them cross, or at infinity. That leaves a search over N2 alone.
    """
    snr_1 = alpha**2 * power
    snr_2 = beta**2 * power
    unshared = (1 - correlation) * (1 + correlation)
    cross = ((beta - correlation * alpha) ** 2 + unshared * alpha**2) * power
    gain_1 = 4.0**link_1
    gain_2 = 4.0**link_2
    largest = 1e12 * (1 + snr_1 + snr_2)  # stands for a relay that is not used

    def solve(log_n2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n2 = np.exp(log_n2)
        common = (1 + n2, unshared + n2)
        lines = [
            (common[0] + snr_2, common[1] + cross + snr_1 * n2),
            (gain_1 * (common[0] + snr_2), 0.0),
            (gain_2 * n2, gain_2 * n2 * (1 + snr_1)),
            (gain_1 * gain_2 * n2, 0.0),
        ]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            crossings = [(b[1] - a[1]) / (a[0] - b[0]) for a, b in itertools.combinations(lines, 2)]
        # The second and fourth lines meet only at zero, so that pair supplies the point at infinity.
        n1 = np.stack(np.broadcast_arrays(*crossings))
        n1 = np.where((n1 > 0) & (n1 < largest), n1, largest)
        lowest = lines[0][0] * n1 + lines[0][1]
        for slope, intercept in lines[1:]:
            lowest = np.minimum(lowest, slope * n1 + intercept)
        return lowest / (common[0] * n1 + common[1]), n1

    low, high = np.broadcast_arrays(-np.log(gain_1 * gain_2) - 28, np.log(largest))
    log_n2 = maximize(lambda log_n2: solve(log_n2)[0].max(axis=0), low, high, grid=24, steps=42)[1]
    values, candidates = solve(log_n2)
    n1 = np.take_along_axis(candidates, values.argmax(axis=0)[None], 0)[0]
    return np.maximum(np.log2(values.max(axis=0)) / 2, 0), n1[()], np.exp(log_n2)
