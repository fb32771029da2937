"""The lowest SNR at which a rate that need not rise steadily reaches its target."""

import functools
import math
from collections.abc import Callable

from scipy import optimize

_ARRIVED = 1 - 1e-9  # a rate that saturates at the target never exceeds it
_WORTH_CLIMBING = 0.7  # of the target: a lower peak would need to be far narrower than the stride


def first_crossing(
    margin: Callable[[float], float], low: float, high: float, stride: float, tolerance: float = 1e-4
) -> float:
    """Where `margin(snr_db)`, a rate over its target, first reaches 1.

    It is -inf if the margin is there at `low`, and NaN if it never gets there by `high`. A peak between two
    strides is climbed. The strides lie on whole multiples, so the result does not depend on `low`.
    """
    margin = functools.cache(margin)
    places = [low, *(index * stride for index in range(math.floor(low / stride) + 1, math.ceil(high / stride))), high]
    for index, snr_db in enumerate(places):
        if math.isnan(margin(snr_db)):
            break
        below = places[max(index - 1, 0)]
        above = snr_db
        if index >= 2 and margin(below) > max(margin(places[index - 2]) - 1e-4, margin(snr_db) + 1e-4, _WORTH_CLIMBING):
            below = places[index - 2]
            above = optimize.minimize_scalar(lambda x: -margin(x), bounds=(below, snr_db), options={"xatol": 1e-3}).x
        if margin(above) >= _ARRIVED:
            if index == 0:
                return -math.inf
            return float(optimize.brentq(lambda x: margin(x) - _ARRIVED, below, above, xtol=tolerance))
    return math.nan
