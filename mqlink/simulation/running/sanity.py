"""Notes on results that a mistake explains better than the channel does."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from mqlink.options import Note
from mqlink.simulation.points import Point
from mqlink.simulation.report import Report, power_ratio_error
from mqlink.simulation.sources.source import Source

_SIGMAS = 5
_LOW_POWER = 0.8  # of the budget
_BROKEN_BER = 0.25


def note_unseeded_randomness(point: Point) -> None:
    """Warn if a link's seed does not determine its counts.

    Call this before the run with the link's point of the lowest SNR, where randomness changes most decisions.
    """
    if point.source.has_own_code and not point.source.replays(point.snr_db):
        _note(
            point,
            "has unseeded randomness, so its seed does not determine its counts, and an edit to a file that it reads "
            "may go unnoticed. Draw from a keras.random.SeedGenerator that your layer holds",
        )


def note_reused_recordings(points: Sequence[Point]) -> None:
    """Warn of each link that drew more noise than its recording holds. All the points must have counts."""
    for link_points in _by_link(points):
        _note_reused_recording(link_points)


def note_suspect_results(points: Sequence[Point]) -> None:
    """Warn of results that are too bad to be right. All the points must have counts."""
    for link_points in _by_link(points):
        if link_points[0].source.has_own_code:
            _note_low_power(link_points)
            _note_wrong_sign(link_points[-1])


def _by_link(points: Sequence[Point]) -> list[list[Point]]:
    """Return the points of each link, from the lowest SNR up."""
    links: dict[Source, list[Point]] = {}
    for point in sorted(points, key=lambda point: point.snr_db):
        links.setdefault(point.source, []).append(point)
    return list(links.values())


def _note(point: Point, text: str) -> None:
    warnings.warn(f"Curve {point.curve!r} {text}.", Note, stacklevel=1)


def _note_reused_recording(points: Sequence[Point]) -> None:
    blueprint = points[0].source.blueprint
    if blueprint is None or blueprint.channel.capture is None:
        return
    recorded = len(blueprint.channel.capture)
    drawn = max(point.counts.blocks for point in points) * (blueprint.plan.uses - blueprint.plan.idle)
    if drawn > recorded:
        _note(
            points[0],
            f"reuses the recording's samples: a point drew {drawn:,} of its {recorded:,}. The recording's length "
            "therefore limits the width of its intervals, and more blocks cannot narrow them. Record more for "
            "narrower ones",
        )


def _note_low_power(points: Sequence[Point]) -> None:
    ratios = []
    for row in Report.of(points).rows():
        if row["power_ratio"] < _LOW_POWER - _SIGMAS * power_ratio_error(row):
            ratios.append(row["power_ratio"])
    if ratios:
        cost_db = -10 * math.log10(max(min(ratios), 1e-30))
        _note(
            points[0],
            f"sends as little as {min(ratios):.3g} times its power budget, which costs it {cost_db:.2g} dB. Scale x "
            "to a mean power of 10 ** (snr_db / 10) / duty in each real sample",
        )


def _note_wrong_sign(point: Point) -> None:
    """Warn if a link fails because its LLRs have the wrong sign."""
    # A link that decodes has a decoder that expects its receiver's sign, whichever that is.
    if point.counts.bit_errors < _BROKEN_BER * point.counts.blocks * point.source.k:
        return
    signals = point.source.probe(point.snr_db)
    if not {"codeword", "llr"} <= signals.keys() or signals["codeword"].shape != signals["llr"].shape:
        return
    agreements = (2 * signals["codeword"] - 1) * np.sign(signals["llr"])
    if agreements.sum() < -_SIGMAS * math.sqrt(agreements.size):
        _note(
            point,
            f"has LLRs of the wrong sign: at {point.snr_db:g} dB, {np.mean(agreements < 0):.0%} of them point away "
            "from the bit that was sent. An LLR is log P(1) / P(0) here, as in Sionna. Negate the receiver's output",
        )
