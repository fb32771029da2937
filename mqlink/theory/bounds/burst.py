"""The best rate of a scheme that may stay silent for part of the time."""

from collections.abc import Callable

import numpy as np

from mqlink.theory.numerics import maximize

_MOST_BITS = 100.0  # keeps 2 ** (2 * rate) finite; below |λ| = 1, CF gains nothing from more


def best_burst(rate: Callable[..., np.ndarray], power: np.ndarray, *links: np.ndarray) -> np.ndarray:
    """The maximum over duty of duty * rate(power / duty, *(link / duty))."""

    def burst(log_duty: np.ndarray) -> np.ndarray:
        duty = np.exp(log_duty)
        return duty * rate(power / duty, *(np.minimum(link / duty, _MOST_BITS) for link in links))

    return maximize(burst, np.full(power.shape, np.log(1e-7)), 0.0, grid=24, steps=22)[0]
