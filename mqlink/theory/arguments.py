"""Checks on the arguments of the vectorised formulas."""

import numpy as np
from numpy.typing import ArrayLike

_RANGES = {
    "snr_db": (-300, 300),
    "correlation": (-1, 1),
    "link": (0, 100),
    "rate": (0, np.inf),
    "crossover": (0, 1),
    "ebno_db": (-100, 100),
}


def checked(**arguments: ArrayLike) -> tuple[np.ndarray, ...]:
    """The arguments as float arrays of one shape. Raises ValueError for one that is outside its range."""
    arrays = []
    for name, values in arguments.items():
        if np.iscomplexobj(values) and np.any(np.imag(values)):
            raise ValueError(f"{name} = {values!r}: give real numbers, since these formulas are for a real channel.")
        array = np.asarray(np.real(values), float)
        low, high = _RANGES.get("link" if name.startswith("link") else name, (-1e9, 1e9))
        wrong = ~((array >= low) & (array <= high))
        if wrong.any():
            raise ValueError(f"{name} = {array[wrong].flat[0]:g}: give a number from {low:g} to {high:g}.")
        arrays.append(array)
    return tuple(np.broadcast_arrays(*arrays))
