"""The options of a sweep: its SNRs, and the theory that its figure shows."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, WrapValidator, model_validator

from mqlink.options import Options
from mqlink.options.axis import DecibelAxis
from mqlink.options.values import to_word
from mqlink.simulation.counts import StopRule
from mqlink.simulation.figure import to_words
from mqlink.simulation.points import Point
from mqlink.simulation.report import Axis
from mqlink.simulation.searching.search import Search
from mqlink.simulation.searching.waterfall import Waterfall
from mqlink.simulation.sources.source import Source
from mqlink.theory import EXTRA_RATES, RATES
from mqlink.theory.short_codes.evaluation import Bound

RateNames = Annotated[tuple[Literal[*RATES, *EXTRA_RATES], ...], BeforeValidator(to_words)]  # type: ignore[valid-type]
BoundNames = Annotated[tuple[Bound, ...], BeforeValidator(to_words)]


class Overlays(Options):
    """The theory that a figure of block error rates (BLER) shows, besides each curve's own limit.

    Args:
        limits: Names that `theory.rate` knows. Each is marked at the SNR where that rate reaches the link's rate.
        normal_approximation: Whether to draw the normal approximation to the best BLER of any code of the link's
            length, over the channel that the scheme induces. It is the same as `"normal"` in `finite_length`.
        finite_length: Any of `normal`, `rcu` and `converse`, which `theory.finite_length.bler` describes. Each is drawn
            for the link's length and its induced channel.

    Example:
        >>> Overlays(limits=["cutset", "cf"]).limits
        ('cutset', 'cf')
    """

    limits: RateNames = ()
    normal_approximation: bool = False
    finite_length: BoundNames = ()


def _or_auto(value: object, read_numbers: Callable[[object], object]) -> object:
    """Let the word "auto" pass where numbers are expected."""
    if isinstance(value, str) and to_word(value) == "auto":
        return "auto"
    return read_numbers(value)


if TYPE_CHECKING:
    Decibels = tuple[float, ...] | Literal["auto"]
else:
    Decibels = Annotated[DecibelAxis, WrapValidator(_or_auto)]


class SNRSweep(StopRule):
    """The SNRs of a sweep, together with the `StopRule` of its points.

    Args:
        snr_db: The SNRs in dB: a number, a list, or a dict of `start`, `stop` and `step`, whose `stop` is included.
            `"auto"` lets a search find each curve's waterfall.
        ebno_db: The values of Eb/N0 in dB, in the same forms. Give this or `snr_db`, not both.
        target_errors: A point stops after the batch in which it reaches this many block errors.
        max_blocks: A point stops at exactly this many blocks, if it has not stopped before.
        min_bler: A point also stops once its whole confidence interval is below this BLER. Points at a higher SNR than
            one whose BLER is below it are skipped.
        seed: With the point and the batch's number, it determines every random draw.
        method: "counting", or "splitting", which estimates the BLERs below 3e-5 and counts the rest. Under splitting,
            `max_blocks` covers all the blocks that a point runs, and is 50 million by default.
        accuracy: Under splitting, a point stops once its 95% interval lies within this factor of its estimate.

    Example:
        >>> SNRSweep(snr_db={"start": -12, "stop": -11, "step": 0.5}).decibels
        (-12.0, -11.5, -11.0)
    """

    snr_db: Decibels | None = None
    ebno_db: Decibels | None = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.snr_db and self.ebno_db:
            raise ValueError("give either snr_db or ebno_db, not both.")
        return self

    @property
    def unit(self) -> Axis:
        """The axis on which the values were given."""
        if self.ebno_db:
            return "ebno_db"
        return "snr_db"

    @property
    def decibels(self) -> tuple[float, ...]:
        """The values on that axis. It is an error to ask for them if they are automatic."""
        values = self.snr_db or self.ebno_db
        if not values:
            raise ValueError("there is no snr_db or ebno_db. Give one, such as snr_db = [-10, -9, -8].")
        if isinstance(values, str):
            raise ValueError(f'{self.unit} = "auto" finds a waterfall, and there is none to find here. Give numbers.')
        return values

    @property
    def automatic(self) -> bool:
        """Whether a search chooses the values."""
        return "auto" in (self.snr_db, self.ebno_db)

    def _shift_db(self, source: Source) -> float:
        """Return the SNR minus the value on the axis."""
        if not self.ebno_db:
            return 0.0
        if math.isnan(source.snr_over_ebno_db):
            raise ValueError("ebno_db needs the model's rate. Pass rate=, or sweep snr_db.")
        return source.snr_over_ebno_db

    def points(self, curve: str, source: Source) -> list[Point]:
        """Return a curve's points, and check that the link can run at each. There are none if they are automatic."""
        if self.automatic:
            return []
        points = []
        for value in self.decibels:
            snr_db = round(value + self._shift_db(source), 12)
            source.check(snr_db)
            points.append(Point(curve, source, snr_db, self))
        return points

    def searches(self, curve: str, source: Source) -> list[Search]:
        """Return the search for a curve's points, if they are automatic."""
        if not self.automatic:
            return []
        return [Waterfall(curve, source, self, self._shift_db(source))]
