"""The annotation after a curve's label: its rate if the curves differ in rate, and what idealizes its link."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from mqlink.plotting.guides import is_one_rate
from mqlink.simulation.idealizations import UNCONSTRAINED

Annotations = Mapping[str, Sequence[str]]  # phrases, by the curve's label


def list_annotations(rows: Sequence[Mapping[str, Any]], idealizations: Annotations, annotate: bool) -> Annotations:
    """Return the phrases of each curve in `rows`. Without `annotate`, only "unconstrained" remains."""
    annotations = {row["curve"]: list(idealizations.get(row["curve"], ())) for row in rows}
    if not annotate:
        return {curve: [UNCONSTRAINED] * (UNCONSTRAINED in phrases) for curve, phrases in annotations.items()}
    rates = {row["curve"]: row["rate"] for row in rows if not math.isnan(row.get("rate", math.nan))}
    if not is_one_rate(list(rates.values())):
        for curve, rate in rates.items():
            annotations[curve].insert(0, f"rate {rate:.3g}")
    return annotations


def format_annotation(phrases: Sequence[str], label: str) -> str:
    """Return the text to append to `label`: in parentheses, the phrases that are not already among its own."""
    label_phrases = re.split(r"\s*[,()]\s*", label.lower())
    missing = [phrase for phrase in phrases if phrase.lower() not in label_phrases]
    return f" ({', '.join(missing)})" if missing else ""
