"""Codes of a given length for Berger-Tung coding on the diamond."""

import copy
import dataclasses
import functools
import math

import numpy as np

from mqlink.codes.design import DesignedCode, design_code, lifting_for
from mqlink.config.overrides import Table
from mqlink.designing.long_codes import code_table
from mqlink.designing.problem import Problem, Tables
from mqlink.theory.design.berger_tung import PairCompression, PairLaws, pair_laws
from mqlink.theory.design.densities import ENTROPIES

_FEWEST_ROWS = 3


@dataclasses.dataclass
class _Sizes:
    """A design in whole block columns. A *turn* is one codeword of each plane.

    Attributes:
        columns: The block columns of a plane's code.
        lifting: Their size. The message's code has this many for each turn.
        rows: For the leader and then the follower, each plane's block rows. A whole plane has as many as columns.
        message: The message's block columns.
        uses: The channel uses in a block.
    """

    columns: int
    lifting: int
    rows: list[np.ndarray]
    message: int = 0
    uses: int = 0

    def link_bits(self, turns: tuple[int, int]) -> np.ndarray:
        """What each relay sends in a block."""
        leader, follower = (self.lifting * rows.sum() for rows in self.rows)
        return np.array(turns) * leader + np.array(turns[::-1]) * follower


def _sizes(problem: Problem, found: PairCompression) -> _Sizes:
    assert problem.length is not None
    turns = sum(found.turns)
    samples = problem.length // (found.setup.points.bit_length() - 1) // turns
    lifting = lifting_for(samples)
    columns = samples // lifting
    needed = [np.array(found.leader) * columns, np.array(found.follower) * columns]
    sizes = _Sizes(columns, lifting, [np.rint(rows).clip(_FEWEST_ROWS).astype(int) for rows in needed])

    links = np.array(problem.channel.links)
    fewest_uses = max(float(np.max(sizes.link_bits(found.turns) / links)), turns * columns * lifting)
    sizes.message = math.ceil(problem.rate * math.ceil(fewest_uses) / (turns * lifting) - 1e-9)
    sizes.uses = math.floor(sizes.message * turns * lifting / problem.rate + 1e-9)

    # Rounding the message up has left some link bits. They go to the planes that have the least room.
    coded = [(role, plane) for role in (0, 1) for plane in np.flatnonzero(sizes.rows[role] < columns - 1)]
    while coded:
        role, plane = min(coded, key=lambda place: sizes.rows[place[0]][place[1]] - needed[place[0]][place[1]])
        sizes.rows[role][plane] += 1
        if (sizes.link_bits(found.turns) > links * sizes.uses).any() or sizes.rows[role][plane] == columns:
            sizes.rows[role][plane] -= 1
            break
    return sizes


def codes_for_pair(problem: Problem, found: PairCompression) -> Tables:
    """The message's code, and one for each plane of the leader and of the follower that is worth compressing."""
    sizes = _sizes(problem, found)
    turns = sum(found.turns)
    active = turns * sizes.columns * sizes.lifting
    setup = copy.replace(found.setup, power=sizes.uses / active)
    leaders = [leader for leader in (0, 1) if found.turns[leader]]

    @functools.cache
    def laws(snr_db: float) -> list[PairLaws]:
        return [pair_laws(setup, snr_db, leader, len(found.follower)) for leader in leaders]

    def plane_law(role: str, plane: int, snr_db: float) -> np.ndarray:
        """That of the turn in which the plane is hardest to decode."""
        in_each_turn = [(own.leader if role == "leader" else own.follower)[plane] for own in laws(snr_db)]
        return max(in_each_turn, key=lambda law: law @ ENTROPIES)[None]

    def message_law(snr_db: float) -> np.ndarray:
        weights = [found.turns[leader] for leader in leaders]
        return np.average([own.message for own in laws(snr_db)], axis=0, weights=weights)

    design = functools.partial(design_code, limit_db=found.snr_db - 0.5, seed=problem.seed, say=problem.say)
    files: dict[str, DesignedCode] = {}
    planes: dict[str, list[Table | str]] = {"leader": [], "follower": []}
    for role, all_rows in zip(planes, sizes.rows, strict=True):
        for plane, rows in enumerate(all_rows.tolist()):
            if rows == sizes.columns:
                planes[role].append("whole")
                continue
            problem.say(f"The {role}'s plane {plane}, with {rows / sizes.columns:.3f} syndrome bits a use")
            name = f"design_{role}_{plane}.qc"
            law = functools.partial(plane_law, role, plane)
            files[name] = design(law, sizes.columns - rows, sizes.columns, sizes.lifting)
            planes[role].append(code_table(name))
    problem.say("The message")
    bits = setup.points.bit_length() - 1
    files["design.qc"] = design(message_law, sizes.message, bits * sizes.columns, turns * sizes.lifting)

    scheme = {
        "kind": "cf",
        "states": problem.states,
        "points": setup.points,
        "constellation": setup.constellation and list(setup.constellation),
        "duty": active / sizes.uses,
        "step_scale": setup.step_scale,
        "reliable": "parity" if files["design.qc"].parity_first else None,
        "leads": found.turns[0] / turns,
        "leader_planes": planes["leader"],
        "planes": planes["follower"],
    }
    return Tables({key: value for key, value in scheme.items() if value is not None}, code_table("design.qc"), files)
