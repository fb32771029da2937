"""Relay links that flip each bit with some probability. An integer crosses a link as its binary digits."""

import functools

import numpy as np

from mqlink.kernels.signal.draws import Draws, Role


@functools.lru_cache(maxsize=16)
def mask_law(levels: int, probability: float) -> np.ndarray:
    """The probability that an integer below `levels`, a power of two, is XORed with each mask.

    Example:
        >>> mask_law(levels=4, probability=0.1).round(2).tolist()
        [0.81, 0.09, 0.09, 0.01]
    """
    law = np.ones(1)
    while len(law) < levels:
        law = np.concatenate([(1 - probability) * law, probability * law])
    return law


def flipped(draws: Draws, values: np.ndarray, levels: int, probability: float, *stream: int) -> np.ndarray:
    """Integers `[blocks, ...]` as they leave the link."""
    # The rare masks come first, so that the estimator of rare errors can make them likelier.
    bounds = np.cumsum(mask_law(levels, probability)[:0:-1])
    rank = np.searchsorted(bounds, draws.uniforms(Role.IMPULSES, values.shape, *stream))
    return values ^ (levels - 1 - rank).astype(values.dtype)


def move_law(levels: int, probability: float, relays: int) -> np.ndarray:
    """The law of how far errors move one relay's integer, or the difference of two relays', modulo `levels`.

    It takes the integers to be equally likely.

    Example:
        >>> move_law(levels=2, probability=0.1, relays=2).round(2).tolist()
        [0.82, 0.18]
    """
    cells = np.arange(levels)[:, None]
    masks = np.tile(mask_law(levels, probability), levels)
    moves = np.bincount(((cells ^ cells.T) - cells).ravel() % levels, masks) / levels
    if relays == 1:
        return moves
    return np.bincount((cells - cells.T).ravel() % levels, np.outer(moves, moves).ravel())
