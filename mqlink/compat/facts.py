"""`Facts`, in which releases up to 0.2.0 kept the numbers that a source and a result now have themselves.

Importing this module gives both classes their old attribute `facts`, and `Result` its old arguments.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from mqlink.simulation.counts import Counts
from mqlink.simulation.report import Result
from mqlink.simulation.sources.source import Source
from mqlink.theory.information import snr_over_ebno_db


@dataclasses.dataclass(frozen=True)
class Facts:
    """What a result row says about its link. `Source` describes each field."""

    k: int
    rate: float = math.nan
    link_load: float = math.nan
    alpha: Sequence[float | str] = ()
    correlation: float | str = math.nan
    streams: dict[str, int] = dataclasses.field(default_factory=dict)
    dimensions: int = 1

    @property
    def snr_over_ebno_db(self) -> float:
        """The SNR minus Eb/N0, in dB."""
        return snr_over_ebno_db(self.rate / self.dimensions)


_FIELDS = [field.name for field in dataclasses.fields(Facts)]


def facts_of(owner: Source | Result) -> Facts:
    """Collect the facts of a source or a result."""
    return Facts(
        owner.k, owner.rate, owner.link_load, owner.alpha, owner.correlation, dict(owner.streams), owner.dimensions
    )


def _set_facts(source: Source, facts: Facts) -> None:
    vars(source).update(dataclasses.asdict(facts))


class _FromFacts:
    """An attribute of a source whose class defines `facts` itself. It reads the field of the same name."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, source: Any, owner: type) -> object:
        if source is None:
            return self
        return getattr(source.facts, self._name)


def _init_source_subclass(subclass: type) -> None:
    if "facts" not in vars(subclass):
        return
    for name in _FIELDS:
        if name not in vars(subclass):
            setattr(subclass, name, _FromFacts(name))


_init_result = Result.__init__


def _init_result_with_facts(
    self: Result,
    curve: str,
    snr_db: float,
    facts: Facts | None = None,
    counts: Counts | None = None,
    stopped_by: str | None = None,
    key: str = "",
    link: str = "",
    **fields: Any,
) -> None:
    if facts is not None:
        fields.update(dataclasses.asdict(facts))
    # Today's constructor names whichever of these is missing.
    if counts is not None:
        fields["counts"] = counts
    if stopped_by is not None:
        fields["stopped_by"] = stopped_by
    _init_result(self, curve, snr_db, key=key, link=link, **fields)


def _unpickle_result(self: Result, state: dict[str, Any]) -> None:
    vars(self).update(state)
    if "facts" in state:
        facts = vars(self).pop("facts")
        vars(self).update(dataclasses.asdict(facts))


type.__setattr__(Source, "facts", property(facts_of, _set_facts))
type.__setattr__(Source, "__init_subclass__", classmethod(_init_source_subclass))
type.__setattr__(Result, "facts", property(facts_of))
type.__setattr__(Result, "__init__", _init_result_with_facts)
type.__setattr__(Result, "__setstate__", _unpickle_result)
