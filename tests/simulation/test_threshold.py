"""Thresholds and automatic ranges, against curves that are known exactly."""

import contextlib
import math
import warnings

import numpy as np
import pytest
from scipy import optimize, special, stats

import mqlink
from mqlink import codes, plotting, schemes, theory
from mqlink.options import Note
from mqlink.simulation import Counts, Source, StopRule
from mqlink.simulation.searching.evidence import ruled_out
from mqlink.simulation.searching.threshold import BUDGET, Target, Threshold
from mqlink.simulation.searching.waterfall import Waterfall
from tests.support import FALSE_ALARM, relay


def bch_bler(snr_db):
    """BCH (131, 255), which corrects 18 errors, over the hard link. Its crossover is tabulated."""
    return stats.binom.sf(18, 255, np.interp(snr_db, *CROSSOVERS))


CROSSOVERS = (np.arange(-20, 20, 0.1), theory.crossover(np.arange(-20, 20, 0.1), -1, 0.99))


def driven(search, bler, seed):
    """Feed a search Bernoulli counts."""
    rng, size = np.random.default_rng(seed), search.source.batch_size
    for point in search:
        chance = bler(point.snr_db)
        while not point.stopped_by:
            blocks = point.size_of(point.counted) if size else 0
            point.accept(point.counted, [Counts(blocks, int(rng.binomial(blocks, chance)))])
    return search


def source():
    made = Source()
    made.k = 1
    made.rate = 0.5
    made.batch_size = 1024
    return made


def found(curve, seed=0, max_blocks=100_000, **target):
    return driven(Threshold("c", source(), StopRule(max_blocks=max_blocks), Target(**target)), curve, seed).row()


@pytest.mark.parametrize(
    ("bler", "target", "searches"),
    [
        (bch_bler, {"bler": 0.05, "tolerance": 0.2}, 60),
        (lambda x: special.ndtr(-(x + 17.23) / 0.08), {"bler": 1e-3}, 15),
        (lambda x: 1 / (1 + 10 ** (x / 10)), {"bler": 0.5, "tolerance": 0.3}, 15),
    ],
)
def test_the_interval_holds_the_true_threshold(bler, target, searches):
    truth = optimize.brentq(lambda x: bler(x) - target["bler"], -19, 19)
    rows = [found(bler, seed, **target) for seed in range(searches)]
    missed = sum(not row["snr_db_low"] <= truth <= row["snr_db_high"] for row in rows)
    assert missed <= stats.binom.isf(FALSE_ALARM, searches, 0.05)
    for row in rows:
        assert (
            row["snr_db_low"]
            <= row["snr_db"]
            <= row["snr_db_high"]
            <= row["snr_db_low"] + 2.0001 * target.get("tolerance", 0.05)
        )


def test_a_crossing_is_ruled_out_only_by_the_bets_at_or_above_it():
    assert ruled_out([(1, 9.0), (2, 2.0), (3, 1.6)]) == 1  # log 40 is 3.69
    assert ruled_out([(2, 2.0), (3, 1.7), (3, -5.0)]) == 2  # once is enough
    assert ruled_out([(1, -3.0), (2, 4.0)]) == -math.inf


def test_a_curve_that_sits_on_the_target_gets_no_false_certainty():
    with warnings.catch_warnings(action="ignore", category=Note):
        rows = [found(lambda x: 0.1, seed, max_blocks=1500, bler=0.1) for seed in range(40)]
    certain = sum(math.isfinite(row[end]) for row in rows for end in ("snr_db_low", "snr_db_high"))
    assert certain <= stats.binom.isf(FALSE_ALARM, 80, 0.025)


@pytest.mark.parametrize(
    ("bler", "message", "known"),
    [
        (lambda x: 1.0, "never reaches", "snr_db_low"),
        (lambda x: 0.1 + 0.9 * (x < 3), "never reaches", "snr_db_low"),
        (lambda x: 0.0, "always below", "snr_db_high"),
        (lambda x: 0.0102 + 0.9 * (x < 3), "was not found", "snr_db_low"),
    ],
)
def test_a_curve_that_does_not_cross_says_so_within_the_budget(bler, message, known):
    with pytest.warns(Note, match=message):
        row = found(bler, max_blocks=5000)
    assert [key for key in ("snr_db", "snr_db_low", "snr_db_high") if math.isfinite(row[key])] == [known]
    scan = 24 * 1024  # a batch at each step from -40 dB up to the fall at 3 dB, which the budget leaves out
    assert row["blocks"] <= BUDGET * 5000 + 1024 + scan


def test_a_real_search_is_the_same_on_any_workers_and_when_it_resumes(tmp_path, monkeypatch):
    link, options = relay(code=codes.BCH(131, 255), simulate="equivalent"), {"bler": 0.05, "tolerance": 0.25}
    (row,) = mqlink.threshold(link, **options, workers=1).rows()
    assert row["snr_db_low"] <= optimize.brentq(lambda x: bch_bler(x) - 0.05, -19, 19) <= row["snr_db_high"]
    assert row["limit_db"] == pytest.approx(link.blueprint.limit_snr_db(), abs=1e-3)
    assert row["ebno_db"] == pytest.approx(row["snr_db"] - 10 * np.log10(2 * 131 / 255), abs=1e-3)

    @contextlib.contextmanager
    def interrupt(job):
        def halfway():
            if job.searches[0].spent.blocks > row["blocks"] / 2:
                raise KeyboardInterrupt

        yield halfway

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:  # noqa: PT012
        patch.setattr("mqlink.api.watching", interrupt)
        mqlink.threshold(link, **options, out=tmp_path)
    assert 0 < stop.value.result.rows()[0]["blocks"] < row["blocks"]
    assert mqlink.threshold(link, **options, workers=2, out=tmp_path).rows() == [row]
    monkeypatch.setattr("mqlink.simulation.points.Task.run", None)  # nothing is left to simulate
    assert mqlink.threshold(link, **options, out=tmp_path).rows() == [row]


def test_perfect_correlation_is_always_below():
    with pytest.warns(Note, match="'a' is always below BLER 0.01 from -64 to 0 dB"):
        result = mqlink.threshold({"a": relay(correlation=1, code=codes.Uncoded(8))})
    assert result.plot(plotting.new_axes()).axes[0].get_xticklabels()[0].get_text() == "a"


@pytest.mark.parametrize(("width", "centre"), [(0.08, -17.23), (0.7, 9.1), (4.0, -3.0)])
def test_an_automatic_range_spans_the_waterfall_on_a_tidy_grid(width, centre):
    def bler(snr_db):
        return special.ndtr((centre - snr_db) / width)

    search = driven(Waterfall("c", source(), StopRule(min_bler=1e-3), shift=0.123), bler, 0)
    snr_db = np.array([point.snr_db for point in search.points])
    assert 4 <= len(snr_db) <= 16
    assert bler(snr_db[0]) > 0.4
    assert bler(snr_db[-1]) < 2e-3 < 3 * bler(snr_db[-2])
    assert np.allclose((snr_db - 0.123) * 100, np.round((snr_db - 0.123) * 100))
    assert np.ptp(np.diff(snr_db)) < 1e-9


@pytest.mark.parametrize(
    ("bler", "message"),
    [(lambda x: 1.0, "no waterfall"), (lambda x: 0.0, "no waterfall"), (lambda x: 0.01 + 0.9 * (x < 3), "still above")],
)
def test_an_automatic_range_ends_on_a_curve_that_does_not_fall(bler, message):
    with pytest.warns(Note, match=message):
        assert 2 <= len(driven(Waterfall("c", source(), StopRule(max_blocks=5000)), bler, 0).points) <= 30


def test_a_longer_automatic_run_reuses_its_points(tmp_path):
    link = relay(scheme=schemes.MQ(receiver="soft"), code=codes.LDPC5G(64, 128))
    short, long = (mqlink.sweep(link, ebno_db="Auto", min_bler=floor, out=tmp_path) for floor in (0.1, 0.01))
    assert short.rows()[:-1] == long.rows()[: len(short.rows()) - 1] != []  # the seconds too
    assert long.rows()[-1]["bler"] < 0.01 < long.rows()[-2]["bler"]
    assert [guide["label"] for guide in mqlink.SweepResult.load(tmp_path).guides] == ["limit"]
