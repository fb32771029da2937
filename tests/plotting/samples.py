"""A small result whose every number can be worked out by hand."""

import math

from mqlink.api import SweepResult
from mqlink.compat.facts import Facts
from mqlink.simulation import Counts
from mqlink.simulation.report import Result

SHIFT = 10 * math.log10(2)  # Eb/N0 - SNR at rate 1/4; at rate 1/2 it is 0
BOUND = 1 - 0.025 ** (1 / 1000)  # of 1000 blocks without an error
AWKWARD = r"_a 5% & $x$ \b #{}^~ --"


def sample(half="half", quarter="quarter", energy=0.0, **more):
    """Two curves. The second has a point without errors, and one that never ran."""
    points = [
        (half, 0.5, 0.0, Counts(1000, 500, 2000, energy)),
        (half, 0.5, 1.0, Counts(1000, 100, 160)),
        (quarter, 0.25, -2.0, Counts(1000, 0, 0)),
        (quarter, 0.25, -3.0, Counts(1000, 200, 400)),
        (quarter, 0.25, -1.0, Counts()),
    ]
    guides = [
        {"label": "limit", "curve": half, "x": -1.0},
        {"label": "estimate", "curve": quarter, "x": -4.0},
        {"label": "normal_approximation", "curve": quarter, "x": [-4.0, -3.0], "y": [0.5, 0.01]},
        {"label": "cutset", "curve": None, "x": -5.0, "rate": 0.25},
    ]
    results = [Result(curve, x, Facts(k=8, rate=rate), counts, "max_blocks") for curve, rate, x, counts in points]
    return SweepResult(results, guides=guides, **more)
