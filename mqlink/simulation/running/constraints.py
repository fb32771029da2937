"""The constraints that a point's counts must satisfy: the power budget and the cut-set bound."""

import math
from typing import NoReturn

from mqlink.simulation.limits.channel_rates import channel_rate
from mqlink.simulation.points import Point
from mqlink.simulation.report import Result, Row, excess_power


class ConstraintError(ValueError):
    """A link that is not declared unconstrained has broken a constraint of the channel model."""


def require_constraints(point: Point) -> None:
    """Raise ConstraintError if a point's counts show that its link exceeds its power or beats the cut-set bound."""
    if point.source.unconstrained or not point.counts.blocks:
        return
    row = Result.of(point).row()
    _require_cutset_bound(point, row)
    if excess_power([row]):
        ratio = row["power_ratio"]
        _raise_violation(
            point,
            f"sends {ratio:.3g} times its power budget at snr_db = {point.snr_db:g}, which flatters it by "
            f"{10 * math.log10(ratio):.2g} dB. Scale x to a mean power of 10 ** (snr_db / 10) / duty in each real "
            "sample",
        )


def _require_cutset_bound(point: Point, row: Row) -> None:
    """Fano's inequality: with C the cut-set bound, no code of k bits in n uses has a BLER below 1 - (nC + 1) / k."""
    source = point.source
    blueprint = source.blueprint
    if blueprint is None or source.own_channel or not blueprint.channel.gaussian or blueprint.plan.is_reference:
        return
    # The bound is slow to compute for many terminals, and it rises with the SNR.
    rates = source.cutset_rates
    if row["bler_high"] == 1 or any(snr_db <= point.snr_db and rate >= source.rate for snr_db, rate in rates.items()):
        return
    if point.snr_db not in rates:
        rates[point.snr_db] = float(channel_rate("cutset", blueprint.channel, point.snr_db))
    cutset = rates[point.snr_db]
    if row["bler_high"] < 1 - (blueprint.uses * cutset + 1) / source.k:
        _raise_violation(
            point,
            f"decodes at {point.snr_db:g} dB, where the cut-set bound is {cutset:.3g} bit a use and its rate is "
            f"{source.rate:.3g}. No scheme within the model can. Check that its terminals share nothing but the "
            "channel and the relay links, and that it keeps to the power",
        )


def _raise_violation(point: Point, description: str) -> NoReturn:
    option = "give it unconstrained=True (in a config, under [sweep])"
    if point.source.blueprint is None:
        option = "set model.unconstrained = True"
        description += ", and check that rate counts the message bits in each real sample"
    raise ConstraintError(
        f"Curve {point.curve!r} {description}. To run the link as it is, {option}, which its legend then shows."
    )
