"""The demapper for a real link with fixed gains. Its theory gives exact LLRs, which are tabulated once for each SNR."""

import functools
from typing import Literal

import numpy as np
from scipy import linalg

from mqlink.channels.link_errors import move_law
from mqlink.kernels.signal import symbols
from mqlink.kernels.signal.soft_llr import LLR_LIMIT, Quantizer, SoftDemapper
from mqlink.quantization.quantizers import quantizer_of
from mqlink.theory import MQSetup
from mqlink.theory.induced.point import OperatingPoint

# Bit LLRs; for each point the LLR that it was sent, against all others; or the likeliest point's number.
Output = Literal["bits", "points", "decision"]


def labels_for(setup: MQSetup, snr_db: float, output: Output) -> np.ndarray:
    """`[points, columns]`: the points that each column of the output speaks for."""
    if output == "bits":
        return setup.labels(snr_db)
    return np.eye(setup.points, dtype=np.int8)


def hard_decision(point: OperatingPoint, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The paper's decision, from (Y, V) on the relay channel or (V1, V2) on the diamond."""
    if point.beta is None:
        cells = symbols.require_symbols(second, point.levels, "V")
        reference = symbols.quantize(
            first, point.step, point.levels, point.hard_shift * point.step, point.reference_gain
        )
        shift = 0
    else:
        cells = symbols.require_symbols(first, point.levels, "V1 and V2")
        reference = symbols.require_symbols(second, point.levels, "V1 and V2")
        shift = int(point.hard_shift)
    if point.direction > 0:
        return symbols.difference(cells, reference, shift, point.levels)
    return symbols.difference(reference, cells, -shift, point.levels)


def is_error_free(setup: MQSetup, point: OperatingPoint) -> bool:
    """Whether the hard decision is always right. A vector quantizer's own error rules that out."""
    return point.error_free and not setup.implied_planes


def observation(setup: MQSetup, point: OperatingPoint, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The column of the setup's transition matrix that the receiver has seen."""
    if is_error_free(setup, point):
        return hard_decision(point, first, second)
    if setup.receiver != "soft" and not setup.implied_planes:
        decision = hard_decision(point, first, second)
        if setup.receiver == "sign" and setup.beta is None:
            decision += (first >= 0) * np.int32(point.levels)
        return decision
    first = symbols.require_symbols(first, point.levels, "V1 and V2")
    second = symbols.require_symbols(second, point.levels, "V1 and V2")
    if not setup.implied_planes:
        return first * np.int32(point.levels) + second
    quantizer = quantizer_of(setup)
    period = quantizer.law(point.levels).size
    return symbols.difference(quantizer.cell_numbers(first), quantizer.cell_numbers(second), 0, period)


def _after_link_errors(setup: MQSetup, snr_db: float, link_error: float) -> np.ndarray:
    """The transition matrix of a receiver that decides, whose decision the links' errors move."""
    is_certain = is_error_free(setup, setup.at(snr_db))
    clean = np.eye(setup.points, setup.levels) if is_certain else setup.transition(snr_db)
    moves = move_law(setup.levels, link_error, relays=1 if setup.beta is None else 2)
    by_decision = clean.reshape(setup.points, -1, setup.levels)  # the sign of Y may be a further axis
    return (by_decision @ linalg.circulant(moves)).reshape(setup.points, -1)


@functools.lru_cache(maxsize=32)
def table(
    setup: MQSetup, snr_db: float, output: Output, mapping: MQSetup | None = None, link_error: float = 0.0
) -> np.ndarray:
    """The output for each discrete observation, `[columns, observations]`, under the labels of `mapping`."""
    point = setup.at(snr_db)
    if is_error_free(setup, point) and not link_error:
        # The matrix would be the identity. Without it, any number of levels fits.
        sent = np.minimum(np.arange(point.levels, dtype=np.int32), point.points - 1)
        if output == "decision":
            return sent[None]
        llr = LLR_LIMIT * (2.0 * labels_for(mapping or setup, snr_db, output)[sent].T - 1)
        return np.ascontiguousarray(llr * (np.arange(point.levels) < point.points), np.float32)
    transition = _after_link_errors(setup, snr_db, link_error) if link_error else setup.transition(snr_db)
    if output == "decision":
        return transition.argmax(axis=0).astype(np.int32)[None]
    labels = labels_for(mapping or setup, snr_db, output).T
    tiny = np.finfo(float).tiny
    llr = np.log(labels @ transition + tiny) - np.log((1 - labels) @ transition + tiny)
    return np.clip(llr, -LLR_LIMIT, LLR_LIMIT).astype(np.float32)


@functools.lru_cache(maxsize=32)
def _soft_demapper(setup: MQSetup, snr_db: float, output: Output, mapping: MQSetup) -> SoftDemapper:
    point = setup.at(snr_db)
    inputs, centres, slope, std = setup.cell_model(snr_db)
    cells = quantizer_of(setup).law(point.levels).size
    return SoftDemapper(
        inputs,
        np.tile(point.carrier_prior, point.points),
        np.repeat(labels_for(mapping, snr_db, output), len(point.carrier), axis=0),
        Quantizer(slope, std, cells, point.modulo),
        centres,
    )


def receive(
    setup: MQSetup,
    output: Output,
    snr_db: float,
    first: np.ndarray,
    second: np.ndarray,
    mapping: MQSetup | None = None,
    link_error: float = 0.0,
) -> np.ndarray:
    """The setup's receiver on (Y, V) or (V1, V2). `mapping` is the transmitter's setup, if that has another step.

    Only a receiver that is not soft can allow for a `link_error` here.
    """
    point = setup.at(snr_db)
    sees_y = setup.beta is None and (setup.receiver == "soft" or setup.implied_planes)
    if not sees_y or is_error_free(setup, point):
        seen = observation(setup, point, first, second)
        return symbols.look_up(table(setup, snr_db, output, mapping, link_error), seen, "observations")
    cells = quantizer_of(setup).cell_numbers(symbols.require_symbols(second, point.levels, "V"))
    llr = _soft_demapper(setup, snr_db, output, mapping or setup)(first, cells)
    if output == "decision":
        return symbols.likeliest(llr.reshape(len(llr), point.points, first.shape[1]))
    return llr
