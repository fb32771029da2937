"""Codes of a given length for a designed link, and the config's tables that use them."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.codes import Uncoded
from mqlink.codes.design import DesignedCode, design_code, lifting_for
from mqlink.config.overrides import Table
from mqlink.designing.problem import Say, Tables
from mqlink.kernels.signal.bit_planes import plane_llr
from mqlink.schemes import MQ, Scheme
from mqlink.theory import MQSetup
from mqlink.theory.design.compression import Compression, CompressionDesigner, plane_laws
from mqlink.theory.design.densities import level_laws

_ENOUGH_COLUMNS = 80


class Coded(NamedTuple):
    """A scheme's table, its codes by their files' names, the link's rate, and the SNR from which all codes decode."""

    scheme: Table
    files: dict[str, DesignedCode]
    rate: float

    @property
    def threshold_db(self) -> float:
        return max(code.threshold_db for code in self.files.values())

    @property
    def tables(self) -> Tables:
        return Tables(self.scheme, code_table("design.qc"), self.files)


def code_table(name: str) -> Table:
    return {"kind": "ldpc", "path": name, "check_node": "exact", "iterations": 400}


def _laws(setup: MQSetup) -> Callable[[float], np.ndarray]:
    return functools.cache(lambda snr_db: level_laws(setup.transition(snr_db), setup.labels(snr_db)))


def _with_mapping(scheme: Table, code: DesignedCode) -> Table:
    return scheme | ({"reliable": "parity"} if code.parity_first else {})


def channel_uses(scheme: Table, channel: Channel, length: int) -> int:
    """The channel uses in which an MQ scheme sends a codeword of `length` bits."""
    return Blueprint(channel=channel, scheme=Scheme.from_table(scheme), code=Uncoded(length)).uses


def padded_to_rate(scheme: Table, channel: Channel, k: int, n: int, rate: float) -> Table:
    """An MQ scheme with its duty cycle lowered until a code of k bits in n is within one channel use of `rate`.

    The idle uses that this adds leave more power for the active ones.
    """
    wanted_uses = math.floor(k / rate + 1e-9)
    if channel_uses(scheme, channel, n) >= wanted_uses:
        return scheme
    active_uses = math.ceil(n / math.log2(scheme["points"]))
    return scheme | {"duty": active_uses / wanted_uses}


class _Shape(NamedTuple):
    """A quasi-cyclic code's block columns, those of them that hold the message, and the size of a block."""

    columns: int
    message: int
    lifting: int


def _nearest_shape(scheme: Table, channel: Channel, rate: float, length: int) -> _Shape:
    """Among the codes just under `length` bits, the one whose whole columns exceed the rate least."""
    bits_a_symbol = scheme["points"].bit_length() - 1
    usual_lifting = lifting_for(length)
    liftings = [usual_lifting]
    if length // usual_lifting < _ENOUGH_COLUMNS:  # smaller blocks make more columns, and so a finer choice of rates
        liftings += range(usual_lifting - 4, usual_lifting // 2, -4)
    costs = {}
    for lifting in liftings:
        most = length // lifting
        for columns in range(most - most % bits_a_symbol, math.floor(0.92 * most) - bits_a_symbol, -bits_a_symbol):
            uses = channel_uses(scheme, channel, columns * lifting)
            message = math.ceil(rate * uses / lifting - 1e-9)
            excess = message * lifting / uses / rate
            # A shorter code decodes a little worse, and a smaller lifting leaves more short cycles.
            penalty = 0.01 * (1 - columns / most) + 0.04 * (1 - lifting / usual_lifting)
            costs[_Shape(columns, message, lifting)] = round(excess + penalty, 6)
    return min(costs, key=costs.__getitem__)


def code_for_mq(
    scheme: Table, channel: Channel, rate: float, limit_db: float, length: int, seed: int, say: Say
) -> Coded:
    """A code of just under `length` bits for an MQ scheme, with which the link has the given rate."""
    shape = _nearest_shape(scheme, channel, rate, length)
    k = shape.message * shape.lifting
    n = shape.columns * shape.lifting
    scheme = padded_to_rate(scheme, channel, k, n, rate)
    built = Scheme.from_table(scheme)
    assert isinstance(built, MQ)
    stream, uses = built.stream(channel, Uncoded(n))
    code = design_code(_laws(stream.setups[0]), shape.message, shape.columns, shape.lifting, limit_db, seed, say)
    return Coded(_with_mapping(scheme, code), {"design.qc": code}, k / uses)


def compression_designer(channel: Channel, length: int, states: int | None) -> CompressionDesigner:
    return CompressionDesigner(
        alpha=channel.alpha[0], beta=channel.beta, correlation=channel.correlation, link_rate=min(channel.links),
        length=length, states=states, plane_llr=plane_llr,
    )  # fmt: skip


def codes_for_planes(designer: CompressionDesigner, found: Compression, rate: float, seed: int, say: Say) -> Coded:
    """The message's code, and one for each bit plane that is worth compressing. Whole columns fill rate and link."""
    levels = found.setup.points.bit_length() - 1
    columns = designer.length // levels // (lifting := lifting_for(designer.length // levels))
    message = max(round(rate * columns / found.duty), math.ceil(rate * columns - 1e-9))
    uses, coded = math.floor(message * lifting / rate + 1e-9), np.flatnonzero(np.array(found.syndromes) < 1)
    budget = math.floor(designer.link_rate * uses / lifting + 1e-9) - (len(found.syndromes) - len(coded)) * columns
    snr_db, setup, syndromes = designer.refitted(found, duty := columns * lifting / uses, budget / columns)
    shares = np.array(syndromes)[coded] * columns
    ends, files = np.rint(np.cumsum(shares + (budget - shares.sum()) / max(len(coded), 1))).astype(int), {}
    for plane, rows in zip(coded.tolist(), np.diff(ends, prepend=0).clip(3, columns - 1).tolist(), strict=True):
        say(f"Plane {plane}, with {rows / columns:.3f} syndrome bits a use")
        laws = functools.cache(lambda snr, plane=plane: plane_laws(setup, snr, plane_llr)[plane, None])
        files[f"design_plane_{plane}.qc"] = design_code(laws, columns - rows, columns, lifting, snr_db - 0.5, seed, say)
    say("The message")
    files["design.qc"] = code = design_code(_laws(setup), message, columns * levels, lifting, snr_db - 0.5, seed, say)
    scheme = {
        "kind": "cf" if designer.beta is None else "trellis-mq",
        "states": designer.states,
        "points": setup.points,
        "constellation": setup.constellation and list(setup.constellation),
        "duty": duty,
        "step_scale": setup.step_scale,
        "planes": [code_table(f"design_plane_{p}.qc") if p in coded else "whole" for p in range(len(syndromes))],
    }
    return Coded(
        _with_mapping({key: value for key, value in scheme.items() if value}, code), files, message * lifting / uses
    )
