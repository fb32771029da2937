"""Each check of an estimate fires on populations that have its fault, and on no others."""

import math

import numpy as np
import pytest
from scipy import stats

from mqlink.kernels.signal.draws import Role
from mqlink.simulation import Counts
from mqlink.simulation.estimating.estimate import estimate_of
from mqlink.simulation.estimating.population import Outcome, Recipe
from tests.support import FALSE_ALARM

RECIPE = Recipe((Role.NOISE,), 2.0, 1.5, size=512, moves=48, most_counted=10**6, checked_blocks=10**5)
SCATTER = np.array([0.9, 1.1, 0.95, 1.05, 1.0, 1.0, 0.85, 1.15])
PLAIN = Counts(blocks=130_000)


def populations(blers, checked_errors=50, overlap=0.95):
    return [
        Outcome([2.0, 1.5, 1.0], [1e-2, 5e-4 * scatter, bler], overlap, 10**5, checked_errors, wrong_bits=3.0)
        for bler, scatter in zip(blers, SCATTER, strict=True)
    ]


SOUND = populations(1e-9 * SCATTER)


def estimate(outcomes=SOUND, with_fewer_moves=SOUND, counts=PLAIN):
    return estimate_of(RECIPE, outcomes, with_fewer_moves, counts, accuracy=1.5)


def test_sound_populations_settle_at_their_mean():
    found = estimate()
    assert found.is_settled
    assert (found.bler, found.wrong_bits) == pytest.approx((1e-9, 3.0), rel=1e-9, abs=0)
    assert math.log(found.factor) == pytest.approx(stats.t.isf(0.025, 7) * stats.sem(SCATTER))


@pytest.mark.parametrize(
    ("fault", "doubt"),
    [
        ({"with_fewer_moves": []}, "has not been repeated"),
        ({"with_fewer_moves": populations(5e-10 * SCATTER)}, "from 5e-10 to 1e-09 when the moves were increased"),
        ({"with_fewer_moves": populations(2e-9 * SCATTER)}, "from 2e-09 to 1e-09"),
        ({"outcomes": populations(1e-9 * SCATTER, checked_errors=80)}, "0.0005 where a plain count gives 0.0008"),
        ({"outcomes": populations([5e-9, *[4e-10] * 7])}, "one population accounts for most"),
        ({"outcomes": populations(1e-9 * SCATTER, overlap=0.4)}, "only 40% of a level's failing blocks"),
        ({"counts": Counts(blocks=130_000, block_errors=2)}, "2 errors in 130,000 plain blocks"),
    ],
)
def test_each_fault_is_named(fault, doubt):
    found = estimate(**fault)
    assert doubt in found.doubt
    assert ", and " not in found.doubt


def test_later_counts_can_refute_an_estimate():
    assert estimate().checked_against(Counts(blocks=10**9, block_errors=2)).is_settled
    assert not estimate().checked_against(Counts(blocks=10**9, block_errors=20)).is_settled


def test_populations_that_all_died_out_give_no_estimate():
    assert estimate([Outcome([2.0], [1e-2])] * 8) is None


def test_the_interval_covers_the_mean_of_skewed_populations():
    trials = 2000
    blers = 1e-9 * np.random.default_rng(1).lognormal(-(0.3**2) / 2, 0.3, (trials, 8))
    found = [estimate(populations(row)) for row in blers]
    covering = sum(each.low <= 1e-9 <= each.high for each in found)
    assert stats.binomtest(covering, trials, 0.95).pvalue > FALSE_ALARM
