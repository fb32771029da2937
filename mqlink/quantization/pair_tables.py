"""The demapper on a real diamond with fixed gains, for Berger-Tung coding and for links that make errors.

One table, the joint law of the two relays' cells given the symbol, yields the LLRs of the message and of every plane.
It uses where each observation lies, and not only their difference.
"""

import functools

import numpy as np

from mqlink.channels.link_errors import mask_law
from mqlink.kernels.signal import symbols
from mqlink.kernels.signal.soft_llr import LLR_LIMIT
from mqlink.quantization.relays import Relays, Roles, State
from mqlink.quantization.table_demapper import Output, labels_for
from mqlink.theory import MQSetup
from mqlink.theory.induced.cell_pairs import joint_law, plane_masses, transition_of


def serves(relays: Relays, state: State | None) -> bool:
    """Whether these tables describe the relays. Otherwise the kernel demapper does."""
    is_soft_diamond = relays.on_diamond and relays.setup.receiver == "soft" and relays.quantizer.is_scalar
    needs_both_cells = relays.roles is not None or (is_soft_diamond and relays.csi.link_error > 0)
    return needs_both_cells and state is None and relays.csi.is_real and relays.quantizer.has_theory


def _roles(relays: Relays) -> Roles:
    return relays.roles or Roles(0, relays.setup.levels)


def _flips(levels: int, link_error: float) -> np.ndarray:
    """The probability that a link turns each integer into each other."""
    integers = np.arange(levels)
    return mask_law(levels, link_error)[integers[:, None] ^ integers]


def llrs_of(zero: np.ndarray, one: np.ndarray) -> np.ndarray:
    """The LLRs of a bit whose two values have these masses."""
    tiny = np.finfo(float).tiny
    return np.clip(np.log(one + tiny) - np.log(zero + tiny), -LLR_LIMIT, LLR_LIMIT).astype(np.float32)


def leader_law(relays: Relays, roles: Roles) -> np.ndarray:
    """The probability of each of the leader's cells."""
    return joint_law(relays.setup, relays.snr_db, roles.leader).mean(axis=0).sum(axis=1)


def cell_numbers(relays: Relays, sent: np.ndarray) -> np.ndarray:
    """The cells that a relay's integers stand for, or their lowest planes if only those are given."""
    valid = symbols.require_symbols(sent, relays.setup.levels, "the relay's integers")
    return relays.quantizer.cell_numbers(valid)


@functools.lru_cache(maxsize=32)
def _symbol_table(
    setup: MQSetup, mapping: MQSetup, snr_db: float, output: Output, roles: Roles, link_error: float
) -> np.ndarray:
    """`[columns, the leader's cells * the follower's]`."""
    transition = transition_of(setup, snr_db, roles.leader, roles.follower_levels)
    if link_error and not setup.implied_planes:
        pairs = transition.reshape(setup.points, setup.levels, roles.follower_levels)
        received = _flips(setup.levels, link_error) @ pairs @ _flips(roles.follower_levels, link_error)
        transition = received.reshape(setup.points, -1)
    if output == "decision":
        return transition.argmax(axis=0).astype(np.int32)[None]
    labels = labels_for(mapping, snr_db, output).T
    return llrs_of((1 - labels) @ transition, labels @ transition)


def symbol_llrs(relays: Relays, output: Output, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """As `Relaying.llrs`, from relay 1's integers and relay 2's."""
    roles = _roles(relays)
    leader, follower = (second, first) if roles.leader else (first, second)
    follower_cells = np.int32(roles.follower_levels << relays.setup.implied_planes)
    seen = cell_numbers(relays, leader) * follower_cells + cell_numbers(relays, follower) % follower_cells
    table = _symbol_table(relays.setup, relays.mapping, relays.snr_db, output, roles, relays.csi.link_error)
    return symbols.look_up(table, seen, "observations")


def plane_llrs(relays: Relays, plane: int, leader: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """As `Relaying.plane_llrs`, from the leader's integers and the follower's lower planes."""
    law = joint_law(relays.setup, relays.snr_db, _roles(relays).leader).mean(axis=0)
    table = llrs_of(*plane_masses(law, plane + relays.setup.implied_planes))
    return table[cell_numbers(relays, leader), cell_numbers(relays, lower) % table.shape[1]]
