"""Guides: the lines of theory that a BLER figure shows beside its curves."""

import functools
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from mqlink import theory
from mqlink.blueprint import Blueprint
from mqlink.options import Note
from mqlink.simulation.limits.channel_rates import ERGODIC_RATES, channel_rate
from mqlink.simulation.limits.finite_length import LinkBounds
from mqlink.simulation.limits.information_limit import Limit, limit_of
from mqlink.simulation.limits.outage import outage
from mqlink.simulation.points import Point
from mqlink.simulation.report import SNR_AXES, Guide
from mqlink.simulation.sources.source import Source
from mqlink.theory.short_codes.evaluation import Bound

_LINE_NODES = 30
_OUTAGE_NODES = 10


def guides_for(
    points: Sequence[Point],
    axis: str,
    limits: Sequence[str] = (),
    normal_approximation: bool = False,
    finite_length: Sequence[Bound] = (),
) -> list[Guide]:
    """Return the guides of a BLER figure. A note explains each one that is left out.

    Args:
        points: The points of all curves. Each curve gets its information limit, and under slow fades its outage.
        axis: The column on the figure's x axis.
        limits: Rates of `mqlink.theory`, each marked at the SNR where it reaches a link's rate.
        normal_approximation: Whether `normal` is added to `finite_length`.
        finite_length: The bounds on the best BLER at its length that each curve gets.
    """
    guides: list[Guide] = []
    bounds: dict[tuple[str, str, float], Guide] = {}  # curves of one channel and one rate share their bounds
    for curve in dict.fromkeys(point.curve for point in points):
        curve_points = [point for point in points if point.curve == curve]
        source = curve_points[0].source
        shift_db = 0.0  # the SNR minus the value on the axis
        if axis == "ebno_db":
            shift_db = source.snr_over_ebno_db

        limit = Limit(math.nan)
        if axis in SNR_AXES:
            limit = limit_of(source)
        _note_obstacle(curve, limit)
        if math.isfinite(limit.snr_db):
            label = "estimate" if limit.estimated else "limit"
            guides.append({"label": label, "curve": curve, "x": limit.snr_db - shift_db})
            guides += _outage_guides(curve_points, shift_db)

        wanted = _bounds_wanted(normal_approximation, finite_length)
        guides += _finite_length_guides(wanted, curve_points, axis, limit.snr_db, shift_db)

        for name in limits:
            obstacle = _why_no_bound(name, source, axis)
            if obstacle or source.blueprint is None:
                _note_left_out(repr(name), curve, obstacle)
                continue
            key = _bound_key(name, source.blueprint)
            if key not in bounds:
                bounds[key] = {**_bound(name, source.blueprint, shift_db), "first": curve}
            if not math.isfinite(bounds[key]["x"]):
                _note_left_out(repr(name), curve, "the theory gives no finite value")
    return guides + [bound for bound in bounds.values() if math.isfinite(bound["x"])]


def threshold_guides(
    curve: str,
    source: Source,
    bler: float,
    limits: Sequence[str] = (),
    normal_approximation: bool = False,
    finite_length: Sequence[Bound] = (),
) -> dict[str, float]:
    """The theory beside one curve's threshold, as SNRs in dB.

    Args:
        curve: The curve's label, for notes.
        source: Its link.
        bler: The threshold's BLER.
        limits: Rates of `mqlink.theory`, each wanted at the SNR where it reaches the link's rate.
        normal_approximation: Whether `normal` is added to `finite_length`.
        finite_length: Bounds on the best BLER at the link's length, each wanted at the SNR where it reaches `bler`.

    Returns:
        Each SNR under its guide's label. One that does not hold for the link is NaN, and a note says why.
    """
    _note_obstacle(curve, limit_of(source))
    found: dict[str, float] = {}
    for name in limits:
        obstacle = _why_no_bound(name, source, "snr_db")
        if obstacle or source.blueprint is None:
            _note_left_out(repr(name), curve, obstacle)
            found[name] = math.nan
            continue
        bound = _bound(name, source.blueprint, 0.0)
        if not math.isfinite(bound["x"]):
            _note_left_out(repr(name), curve, "the theory gives no finite value")
            bound["x"] = math.nan
        found[bound["label"]] = bound["x"]
    link_bounds = LinkBounds(source)
    for name in _bounds_wanted(normal_approximation, finite_length):
        finding = link_bounds.snr_db(name, bler)
        if finding.obstacle:
            _note_left_out(repr(link_bounds.label(name)), curve, finding.obstacle)
        found[link_bounds.label(name)] = finding.value
    return found


def _bounds_wanted(normal_approximation: bool, finite_length: Sequence[Bound]) -> list[Bound]:
    wanted = set(finite_length)
    if normal_approximation:
        wanted.add("normal")
    return [name for name in get_args(Bound) if name in wanted]


def _note_obstacle(curve: str, limit: Limit) -> None:
    if not limit.obstacle:
        return
    if math.isfinite(limit.snr_db):
        warnings.warn(f"The limit of curve {curve!r} is {limit.obstacle}.", Note, stacklevel=1)
    else:
        _note_left_out("its limit", curve, limit.obstacle)


def _note_left_out(what: str, curve: str, reason: str) -> None:
    warnings.warn(f"The figure leaves out {what} for curve {curve!r}: {reason}.", Note, stacklevel=1)


def _why_no_bound(name: str, source: Source, axis: str) -> str:
    """Explain why the rate of this name cannot be marked beside a link's curve, or return "" if it can."""
    if axis not in SNR_AXES:
        return "it marks an SNR, and the axis is not one"
    if source.blueprint is None or source.own_channel:
        return "the channel is your own"
    if source.blueprint.channel.varies and name not in ERGODIC_RATES:
        return "it holds for fixed, real gains only"
    if source.blueprint.channel.link_error and name not in ERGODIC_RATES:
        return "it holds for relay links without errors only"
    if not source.blueprint.channel.gaussian:
        return "it holds for Gaussian noise only"
    return ""


def _bound_key(name: str, blueprint: Blueprint) -> tuple[str, str, float]:
    """Return all that the place of a bound depends on."""
    channel = blueprint.channel
    if channel.fades:  # an ergodic rate is the same at any coherence, and takes the gains as known
        channel = channel.replace(coherence=1, pilots=0, silent_uses=0, pilot_bits=None)
    return name, channel.fingerprint(), blueprint.rate


def _bound(name: str, blueprint: Blueprint, shift_db: float) -> Guide:
    """Return the line at the SNR where a rate of the theory reaches the link's rate."""
    snr_db = theory.threshold_db(functools.partial(channel_rate, name, blueprint.channel), blueprint.rate)
    label = name
    if blueprint.channel.fades:
        label = f"ergodic_{name}"
    channel = {"kind": blueprint.channel.topology, **blueprint.channel.to_table()}
    return {"label": label, "curve": None, "x": snr_db - shift_db, "rate": blueprint.rate, "channel": channel}


def _outage_guides(points: Sequence[Point], shift_db: float) -> list[Guide]:
    """Return the outage probability along one curve, if its fades are slow. It stops where outages become too rare."""
    source = points[0].source
    if source.blueprint is None or not source.blueprint.channel.fades_slowly:
        return []
    snrs = [point.snr_db for point in points]
    x = []
    y = []
    for snr_db in np.linspace(min(snrs), max(snrs), min(len(snrs), _OUTAGE_NODES)).tolist():
        probability = outage(source, snr_db)
        if math.isnan(probability):
            break
        x.append(snr_db - shift_db)
        y.append(probability)
    if not x:
        return []
    return [{"label": "outage", "curve": points[0].curve, "x": x, "y": y}]


class _Node(NamedTuple):
    """A place on a bound's line: its value on the axis, the link there, and that link's SNR."""

    x: float
    link: LinkBounds
    snr_db: float


def _finite_length_guides(
    wanted: Sequence[Bound], points: Sequence[Point], axis: str, limit_db: float, shift_db: float
) -> list[Guide]:
    """Return each bound's line along one curve. A line has a gap, or ends, where its value is unknown."""
    if not wanted:
        return []
    curve = points[0].curve
    nodes = _nodes(points, axis, limit_db, shift_db)
    guides: list[Guide] = []
    for name in wanted:
        label = nodes[0].link.label(name)
        findings = [node.link.bler(name, node.snr_db) for node in nodes]
        obstacles = [finding.obstacle for finding in findings if finding.obstacle]
        if len(obstacles) == len(findings):
            _note_left_out(repr(label), curve, obstacles[0])
            continue
        y = [finding.value for finding in findings]
        guides.append({"label": label, "curve": curve, "x": [node.x for node in nodes], "y": y})
    return guides


def _nodes(points: Sequence[Point], axis: str, limit_db: float, shift_db: float) -> list[_Node]:
    if axis not in SNR_AXES:  # each point has a link of its own
        return [_Node(_channel_value(point.source, axis), LinkBounds(point.source), point.snr_db) for point in points]
    link = LinkBounds(points[0].source)
    snrs = [point.snr_db for point in points]
    start_db = np.fmin(min(snrs), limit_db - 1)  # fmin ignores a limit that is NaN
    return [_Node(snr_db - shift_db, link, snr_db) for snr_db in np.linspace(start_db, max(snrs), _LINE_NODES).tolist()]


def _channel_value(source: Source, axis: str) -> float:
    if source.blueprint is None:
        return math.nan
    if axis == "alpha":
        return source.blueprint.channel.alpha[0]
    return source.blueprint.channel.correlation
