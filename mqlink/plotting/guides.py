"""The lines of theory in a sweep's figure: their names, their looks, and which of them several curves share."""

import itertools
import math
from collections.abc import Mapping, Sequence
from copy import replace

import numpy as np
from scipy import interpolate, special

from mqlink.config.words import differing_keys, settings_words
from mqlink.plotting.chart import Look, Series
from mqlink.plotting.style import NOT_ACHIEVED, RATE_LABELS, shortened
from mqlink.simulation.report import Guide

GUIDE_COLUMNS = ("guide", "name", "curve", "rate", "axis", "x", "bler")
SAME_DB = 0.01  # no figure can show a smaller distance
_SAME_ESTIMATE_DB = 0.05  # the accuracy of an estimated limit
_SAME_DEVIATIONS = 0.02  # of Q⁻¹(BLER), which is 5% of a BLER of 0.01
_LOWEST_BLER = 1e-30

_FINITE_LENGTH = {
    "normal_approximation": ("Normal approximation", Look(dashes=(3, 1.5), width=0.7)),
    "rcu": ("RCU bound (achievable)", Look(dashes=(8, 2, 1.5, 2, 1.5, 2), width=0.7)),
    "converse": ("Meta-converse", Look(width=0.6)),
}
# The theory that belongs to a curve.
OWN_GUIDES = {
    "limit": ("Limit", Look(dashes=(1, 1.65), hollow=True)),
    "estimate": ("Limit (est.)", Look(dashes=(1, 3), hollow=True)),
    "outage": ("Outage probability", Look(dashes=(5, 1.5, 1, 1.5), width=0.7)),
    **_FINITE_LENGTH,
    **{f"interleaved_{kind}": (f"{words}, if interleaved", look) for kind, (words, look) in _FINITE_LENGTH.items()},
}
_LONG_DASHES = (14, 2)  # for a solid line that must be told from another of its kind
_RATE_DASHES = ((3.7, 1.6), (6.4, 1.6, 1, 1.6), (6, 1.5, 1, 1.5, 1, 1.5), (9, 2), (), (2, 4), (9, 2, 3, 2))


def rate_words(kind: str) -> str:
    """Name the SNR at which a rate of the theory reaches a link's rate. A scheme's rate must not read as a limit."""
    name = kind.removeprefix("ergodic_")
    remarks = []
    if name != kind:
        remarks.append("ergodic")
    if name not in NOT_ACHIEVED:
        remarks.append("achievable")
    if not remarks:
        return RATE_LABELS[name]
    return f"{RATE_LABELS[name]} ({', '.join(remarks)})"


def is_one_rate(rates: Sequence[float]) -> bool:
    """Whether these rates differ only as much as a few uses of padding make them."""
    return all(math.isclose(rate, rates[0], rel_tol=0.005) for rate in rates)


def _deviations(guide: Guide) -> tuple[np.ndarray, np.ndarray]:
    """Return a curve's x and Q⁻¹(BLER), which is nearly straight, and so interpolates well."""
    x, first_places = np.unique(guide["x"], return_index=True)
    bler = np.array(guide["y"])[first_places]
    is_telling = (bler > 1e-300) & (bler < 1 - 1e-12)
    return x[is_telling], special.ndtri(bler[is_telling])


def _is_same_curve(first: Guide, second: Guide) -> bool:
    """Whether two curves of theory agree wherever both are known. Each was sampled over its own link's SNRs."""
    if first["x"] == second["x"] and first["y"] == second["y"]:
        return True
    x, deviations = _deviations(first)
    other_x, other_deviations = _deviations(second)
    if len(x) < 2:
        return False
    is_within = (x[0] <= other_x) & (other_x <= x[-1])
    if np.count_nonzero(is_within) < 2:  # two different curves may cross at one point
        return False
    expected = interpolate.CubicSpline(x, deviations)(other_x[is_within])
    return np.allclose(other_deviations[is_within], expected, rtol=0.002, atol=_SAME_DEVIATIONS)


def _is_same_line(first: Guide, second: Guide) -> bool:
    if first["label"] != second["label"]:
        return False
    if "y" in first:
        return _is_same_curve(first, second)
    distance = abs(first["x"] - second["x"])
    rates = [guide.get("rate", math.nan) for guide in (first, second)]
    differs_by_padding = rates[0] != rates[1] and is_one_rate(rates)
    if first["label"] == "estimate" or differs_by_padding:
        return distance <= _SAME_ESTIMATE_DB
    return distance <= SAME_DB


def _grouped(guides: Sequence[Guide]) -> list[list[Guide]]:
    """Gather the guides that are one line."""
    groups: list[list[Guide]] = []
    for guide in guides:
        for group in groups:
            if _is_same_line(group[0], guide):
                group.append(guide)
                break
        else:
            groups.append([guide])
    return groups


def _whose(guide: Guide, rivals: Sequence[Guide], names: Mapping[str, str]) -> str:
    """Return the fewest words that tell a rate's line from those of the same rate on other channels."""
    channels = [rival.get("channel", {}) for rival in rivals]
    for key in differing_keys(channels):
        values = [str(channel.get(key)) for channel in channels]
        if all(key in channel for channel in channels) and len(set(values)) == len(values):
            return settings_words({f"channel.{key}": guide["channel"][key]})
    curve = guide.get("first", "")
    return f"for {shortened(names.get(curve, curve))}" if curve else ""


def _rate_label(guide: Guide, lines: Sequence[Guide], names: Mapping[str, str], has_several_rates: bool) -> str:
    parts = [rate_words(guide["label"])]
    rate = f"rate {guide.get('rate', math.nan):.3g}"
    if has_several_rates and "rate" in guide:
        parts.append(rate)
    namesakes = [line for line in lines if line["label"] == guide["label"]]
    rivals = [line for line in namesakes if f"rate {line.get('rate', math.nan):.3g}" == rate]
    if len(rivals) > 1:
        parts.append(_whose(guide, rivals, names))
    return ", ".join(filter(None, parts))


def _sharers(group: Sequence[Guide], names: Mapping[str, str]) -> str:
    """Return words for the curves that share a guide: what their names have in common, and no other curve has."""
    curves = [guide["curve"] or "" for guide in group]
    phrases = {curve: name.split(", ") for curve, name in names.items()}
    own = [phrases.get(curve, [curve]) for curve in curves]
    others = [words for curve, words in phrases.items() if curve not in curves]
    common = [phrase for phrase in own[0] if all(phrase in words for words in own)]
    telling = [phrase for phrase in common if not all(phrase in words for words in others)]
    if telling and not any(set(telling) <= set(words) for words in others):
        return ", ".join(telling)
    first = shortened(names.get(curves[0], curves[0]))
    if len(curves) == 2:
        return f"for {first} and {shortened(names.get(curves[1], curves[1]))}"
    return f"for {first} and {len(curves) - 1} more"


def _joined_curve(group: Sequence[Guide]) -> tuple[np.ndarray, np.ndarray]:
    """Return one curve through the points of all the guides."""
    x, first_places = np.unique(np.concatenate([guide["x"] for guide in group]), return_index=True)
    bler = np.concatenate([guide["y"] for guide in group])[first_places]
    return x, np.maximum(bler, _LOWEST_BLER)


def guide_series(
    guides: Sequence[Guide], looks: Mapping[str, Look], names: Mapping[str, str], has_several_rates: bool
) -> tuple[list[Series], dict[str, Look]]:
    """Return the guides as series, and the legend's keys to those that are not vertical.

    A guide of one curve has that curve's colour. A guide that several curves share is drawn once, in grey.

    Args:
        guides: The guides, on the figure's x axis.
        looks: Each curve's look.
        names: The legend's words for each curve.
        has_several_rates: Whether the curves differ in their rates, so that a line must say which rate it is for.
    """
    groups = _grouped(guides)
    lines = [group[0] for group in groups]
    rate_dashes = itertools.cycle(_RATE_DASHES)
    series = []
    keys = {}
    for group in groups:
        guide = group[0]
        if guide["curve"] is None:
            label = _rate_label(guide, lines, names, has_several_rates)
            look = Look(dashes=next(rate_dashes), width=0.9)
        else:
            label, look = OWN_GUIDES[guide["label"]]
            shared = [other for other in groups if len(other) > 1 and other[0]["label"] == guide["label"]]
            if len(group) > 1 and len(shared) > 1:  # grey cannot say whose each of them is
                label = f"{label}, {_sharers(group, names)}"
                stretch = 1 + shared.index(group)
                dash, *rest = look.dashes or _LONG_DASHES
                look = replace(look, dashes=(dash * stretch**1.5, *rest))
        if "y" in guide:
            keys[label] = look

        curve = ""
        if len(group) == 1 and guide["curve"] in looks:
            curve = guide["curve"] or ""
            look = replace(look, colour=looks[curve].colour)
        if "y" in guide:
            series.append(Series(*_joined_curve(group), look, kind=guide["label"], curve=curve))
            continue
        if curve:  # in greyscale, the marker at a line's foot tells whose it is
            look = replace(look, marker=looks[curve].marker)
        series.append(Series([guide["x"]], None, look, label, kind=guide["label"], curve=curve))
    return series, keys


def guide_rows(guides: Sequence[Guide], axis: str) -> list[dict[str, object]]:
    """Return a row for each vertical line, and for each point of a curve of theory. Every curve lists its own."""
    rows = []
    for guide in guides:
        kind = guide["label"]
        name = rate_words(kind) if guide["curve"] is None else OWN_GUIDES[kind][0]
        curve = guide["curve"] or guide.get("first", "")
        for x, bler in zip(np.atleast_1d(guide["x"]).tolist(), guide.get("y", [math.nan]), strict=True):
            cells = (kind, name, curve, guide.get("rate", math.nan), axis, x, bler)
            rows.append(dict(zip(GUIDE_COLUMNS, cells, strict=True)))
    return rows
