"""The joint law of the diamond's two cells, taken apart into bit planes. A law's last axis runs over a cell's number.

The *leader* is the relay that is compressed alone, and the *follower* is the one that is compressed against it.
"""

import functools

import numpy as np

from mqlink.theory.induced.setup import MQSetup


@functools.lru_cache(maxsize=32)
def joint_law(setup: MQSetup, snr_db: float, leader: int) -> np.ndarray:
    """P(the leader's cell, the follower's cell | symbol), `[points, cells, cells]`. `leader` counts from 0."""
    if leader:
        return joint_law(setup, snr_db, 0).swapaxes(1, 2)
    return setup.cell_pairs(snr_db)


def transition_of(setup: MQSetup, snr_db: float, leader: int, follower_levels: int) -> np.ndarray:
    """From the symbol to the leader's integer and the follower's modulo `follower_levels`, `[points, pairs]`."""
    known = _folded(joint_law(setup, snr_db, leader), follower_levels << setup.implied_planes)
    return known.reshape(setup.points, -1)


def _folded(law: np.ndarray, size: int) -> np.ndarray:
    """The law of a cell's number modulo `size`."""
    return law.reshape(*law.shape[:-1], -1, size).sum(axis=-2)


def plane_masses(law: np.ndarray, plane: int) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities that a bit plane holds 0, and that it holds 1, with each value of the planes under it.

    Example:
        >>> zero, one = plane_masses(np.array([0.1, 0.2, 0.3, 0.4]), plane=1)
        >>> zero.tolist(), one.tolist()
        ([0.1, 0.2], [0.3, 0.4])
    """
    worth = 2**plane
    known = _folded(law, 2 * worth)
    return known[..., :worth], known[..., worth:]
