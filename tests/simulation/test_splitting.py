"""Estimates by splitting, against closed forms. The benchmark's section `splitting` has the long versions."""

import contextlib
import math
import shutil
import sqlite3

import distributed
import keras
import numpy as np
import pytest
from scipy import optimize, stats

import mqlink
from mqlink import codes, schemes, theory
from mqlink.kernels.signal.draws import Role
from mqlink.options import Note
from mqlink.simulation import Counts, Point, StopRule, source_for
from mqlink.simulation.estimating.drawn_link import DrawnLink
from mqlink.simulation.estimating.estimate import Estimate
from mqlink.simulation.estimating.population import Population, Recipe
from mqlink.simulation.running import splitting
from mqlink.simulation.searching.rare_threshold import RareThreshold
from mqlink.simulation.searching.threshold import Target
from tests.support import SIGMAS, assert_mean, read_csv, relay

BITS = 8


def uncoded(**options):
    return relay(scheme=schemes.Direct(), code=codes.Uncoded(BITS), **options)


def uncoded_bler(snr_db):
    return -math.expm1(BITS * stats.norm.logcdf(10 ** (snr_db / 20)))


@contextlib.contextmanager
def small_rounds():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "POPULATIONS", 4)
        patch.setattr(splitting, "FIRST_MOVES", 6)
        yield


@pytest.fixture(autouse=True)
def _quickly():
    with small_rounds():
        yield


def split(link, snr_db, **options):
    return mqlink.sweep(link, snr_db, method="splitting", **options)


def without_time(result):
    return [{key: value for key, value in row.items() if key != "seconds"} for row in result.rows()]


def assert_near(estimate, truth):
    assert abs(math.log(estimate.bler / truth)) < SIGMAS * max(estimate.relative_error, 0.05), (estimate, truth)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A run with one point that is counted, and one at 7.5e-8 that is estimated."""
    folder = tmp_path_factory.mktemp("split")
    with small_rounds():
        return folder, split(uncoded(), [10.0, 15.0], out=folder, workers=2)


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored[0], tmp_path / "run")


def test_a_cheap_point_is_counted_and_a_rare_one_estimated(stored):
    folder, result = stored
    counted, estimated = result.results
    assert counted.estimate is None
    assert counted.counts.block_errors == mqlink.sweep(uncoded(), [10.0]).results[0].counts.block_errors
    assert_near(estimated.estimate, uncoded_bler(15.0))
    assert estimated.estimate.factor <= 1.5

    first, second = read_csv(folder / "results.csv")
    assert (first["method"], first["settled"], first["splitting_blocks"]) == ("counting", "", "0")
    assert (second["method"], second["settled"], second["stopped_by"]) == ("splitting", "yes", "accuracy")
    assert second["block_errors"] == "0"  # the counts stay those of the plain blocks
    assert float(second["bler_low"]) < float(second["bler"]) == estimated.estimate.bler < float(second["bler_high"])
    assert float(second["ber"]) == pytest.approx(float(second["bler"]) / BITS, rel=1e-3)  # two errors are far rarer


def test_a_bch_code_on_the_hard_link_follows_its_binomial_tail():
    code = codes.BCH(k=16, n=31)
    crossover = theory.crossover(9.0, alpha=-1.0, correlation=0.99)
    # A decoder that gives up leaves the message right if all the wrong bits are parity bits.
    errors = np.arange(code.t + 1, code.n + 1)
    hits_message = stats.hypergeom.sf(0, code.n, code.k, errors)
    truth = stats.binom.pmf(errors, code.n, crossover) @ hits_message
    assert 1e-10 < truth < 1e-6
    assert_near(split(relay(code=code), [9.0]).results[0].estimate, truth)


def rayleigh_bler(snr_db):
    """Of one BPSK bit over a real fade, which is the magnitude of a complex one."""
    snr = 10 ** (snr_db / 10) / 2
    return (1 - math.sqrt(snr / (1 + snr))) / 2


def impulsive_bler(snr_db):
    quiet_deviation = (0.99 + 0.01 * 100) ** -0.5
    amplitude = 10 ** (snr_db / 20) / quiet_deviation
    return 0.99 * stats.norm.sf(amplitude) + 0.01 * stats.norm.sf(amplitude / 10)


IMPULSIVE = {"noise": "impulsive", "impulse_probability": 0.01, "impulse_db": 20, "correlation": 0.0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "snr_db", "closed_form"),
    [({"fading": "rayleigh"}, 49.0, rayleigh_bler), (IMPULSIVE, 29.0, impulsive_bler)],
    ids=["rayleigh", "impulsive"],
)
def test_fades_and_impulses_give_their_closed_forms(channel, snr_db, closed_form):
    link = relay(scheme=schemes.Direct(), code=codes.Uncoded(1), **channel)
    assert_near(split(link, [snr_db]).results[0].estimate, closed_form(snr_db))


def test_one_population_is_unbiased():
    source = source_for(uncoded(), None, 13.0)
    recipe = Recipe((Role.NOISE,), 1.8, 1.3, size=256, moves=4, most_counted=10**5, checked_blocks=0)
    blers = [Population(DrawnLink(source, 13.0), recipe, [seed]).descend().bler for seed in range(30)]
    assert_mean(blers, uncoded_bler(13.0))
    assert stats.sem(blers) < 0.06 * uncoded_bler(13.0)


class FailsInAWindow(DrawnLink):
    """Its levels are far from nested, since more noise carries a failing draw out of the window."""

    def wrong_bits(self, blocks, level):
        (noise,) = (normals for group, normals in blocks.items() if group.role == Role.NOISE)
        return (np.abs(level.scale * noise[:, 0] - 4.2) < 0.2).astype(int)


def test_levels_that_are_not_nested_are_corrected_for():
    link = FailsInAWindow(source_for(uncoded(), None, 13.0), 13.0)
    recipe = Recipe((Role.NOISE,), 1.8, 1.3, size=512, moves=60, most_counted=10**6, checked_blocks=0)
    outcomes = [Population(link, recipe, [seed]).descend() for seed in range(8)]
    assert max(outcome.overlap for outcome in outcomes) < 0.8
    assert_mean([outcome.bler for outcome in outcomes], stats.norm.sf(4.0) - stats.norm.sf(4.4))


def test_the_answer_depends_on_the_seed_and_not_on_the_workers(stored):
    expected = without_time(stored[1])[1:]
    assert without_time(split(uncoded(), [15.0], workers=1)) == expected
    assert split(uncoded(), [15.0], seed=2).rows()[0]["bler"] != expected[0]["bler"]


def test_a_cluster_gives_the_same_answer(stored):
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.Client(n_workers=2, threads_per_worker=1, set_as_default=False, **local) as client:
        assert without_time(split(uncoded(), [10.0, 15.0], client=client)) == without_time(stored[1])


def test_a_run_that_lost_some_populations_runs_only_those(stored, folder):
    with contextlib.closing(sqlite3.connect(folder / "counts.sqlite")) as database, database:
        before = set(database.execute("SELECT task, record FROM populations"))
        database.execute("DELETE FROM populations WHERE rowid % 4 = 0")
        kept = set(database.execute("SELECT task, record FROM populations"))
    assert without_time(split(uncoded(), [10.0, 15.0], out=folder)) == without_time(stored[1])
    with contextlib.closing(sqlite3.connect(folder / "counts.sqlite")) as database:
        after = set(database.execute("SELECT task, record FROM populations"))
    assert len(kept) < len(before) == len(after)
    assert after & before == kept  # a record holds its time, so one that was made again differs


def test_a_tighter_accuracy_adds_populations(stored, folder):
    loose = stored[1].results[1].estimate
    wanted = 1 + (loose.factor - 1) / 1.5
    tight = split(uncoded(), [15.0], out=folder, accuracy=wanted).results[0].estimate
    assert tight.factor <= wanted
    assert tight.blocks > loose.blocks


def test_a_budget_that_ends_before_the_check_leaves_the_point_unsettled(stored, folder):
    with pytest.warns(Note) as notes:
        result = split(uncoded(), [15.0], out=folder, max_blocks=stored[1].results[1].estimate.blocks // 2)
    assert "unsettled estimate" in " ".join(str(note.message) for note in notes)
    assert (result.rows()[0]["settled"], result.rows()[0]["stopped_by"]) == ("no", "max_blocks")
    (row,) = result.rows()
    assert row["bler_high"] == pytest.approx(stats.beta.ppf(0.975, row["block_errors"] + 1, row["blocks"]), rel=1e-4)


def test_a_link_that_cannot_fail_gets_no_estimate():
    link = relay(correlation=1.0, code=codes.Uncoded(BITS))
    with pytest.warns(Note, match="has no estimate"):
        (row,) = split(link, [0.0]).rows()
    assert (row["method"], row["bler"], row["stopped_by"]) == ("counting", 0, "too_rare")


def test_merging_adds_counts_and_never_an_estimate(stored, folder, tmp_path):
    counted = mqlink.sweep(uncoded(), [15.0], max_blocks=1000, seed=7, out=tmp_path / "counted")
    estimated = stored[1].rows()[1]
    merged = mqlink.SweepResult.load(folder, tmp_path / "counted", folder).rows()
    rows = {row["method"]: row for row in merged if row["snr_db"] == 15}
    assert len(merged) == 3
    assert rows["counting"]["blocks"] == counted.rows()[0]["blocks"] + estimated["blocks"]
    assert rows["counting"]["bler"] == 0
    for column in ("bler", "bler_low", "bler_high", "splitting_blocks"):
        assert rows["splitting"][column] == estimated[column]


def test_replay_gives_blocks_that_fail_on_the_true_link(stored):
    failed = mqlink.replay(uncoded(), 15.0, stored[0], most=50)
    wrong = failed["bits"] != failed["decoded"]
    assert wrong.sum(axis=1).tolist() == [1] * 50
    # The wrong bit's noise just outweighs the signal, and the other noises are ordinary ones.
    noise = failed["noise"][:, 0]
    against_signal = -noise[wrong] / failed["x"][wrong]
    assert ((against_signal > 1) & (against_signal < 1.4)).all()
    assert 0.7 < noise[~wrong].std() < 1.3


@pytest.mark.slow
def test_a_threshold_by_splitting_covers_the_closed_form(tmp_path):
    truth = optimize.brentq(lambda snr_db: math.log(uncoded_bler(snr_db) / 1e-7), 10, 20)
    result = mqlink.threshold(uncoded(), bler=1e-7, method="splitting", out=tmp_path)
    (row,) = result.rows()
    assert row["snr_db_low"] < truth < row["snr_db_high"] <= row["snr_db_low"] + 0.4
    assert (row["method"], row["settled"]) == ("splitting", "yes")
    loaded = mqlink.ThresholdResult.load(tmp_path)
    assert loaded.rows()[0]["settled"] == "yes"
    assert [series.y.tolist() for series in loaded.chart.series if series.kind == "splitting"] == [[row["snr_db"]]]


def test_unsettled_threshold_has_no_upper_end():
    search = RareThreshold("c", source_for(uncoded(), None, 0.0), StopRule(), Target(bler=1e-7))
    for snr_db, bler in ((15.0, 1e-5), (16.0, 1e-7)):
        estimate = Estimate(bler, factor=1.1, relative_error=0.04, wrong_bits=1, doubt="one round")
        search._measured.append(Point("c", search.source, snr_db, search.rule, Counts(10**5), estimate=estimate))
    search._update_interval()
    row = search.row()
    assert (row["snr_db"], row["settled"]) == (16.0, "no")
    assert math.isnan(row["snr_db_high"])


def test_a_threshold_that_can_be_counted_is_counted():
    by_splitting = mqlink.threshold(uncoded(), bler=0.1, tolerance=0.3, method="splitting").rows()[0]
    assert by_splitting["method"] == "counting"


class Noisy(keras.layers.Layer):
    def call(self, llr):
        return keras.ops.cast(llr + 5 * keras.random.normal(keras.ops.shape(llr), dtype=llr.dtype) > 0, "float32")


class Sampler:
    rate = 1.0

    def sample(self, batch_size, snr_db):
        return np.zeros((batch_size, 4)), np.zeros((batch_size, 4))


def with_capture():
    return relay(correlation=None, recording=np.random.default_rng(0).normal(size=(5000, 2)) @ [[1, 0.9], [0, 0.3]])


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (with_capture, "its noise is a recording"),
        (lambda: uncoded(replace={"decoder": Noisy()}), "randomness of its own"),
        (Sampler, "its own sample"),
    ],
)
def test_a_link_with_other_randomness_is_refused(make, reason):
    with pytest.raises(ValueError, match=f"{reason}.*Use method = 'counting'"):
        split(make(), [15.0])


def test_a_users_own_decoder_is_what_gets_estimated():
    """It decides for a 1 only above an LLR of 25, and so errs far more often than the built-in one."""
    snr_db = 17.0
    amplitude = 10 ** (snr_db / 20)
    decoder = keras.layers.Lambda(lambda llr: keras.ops.cast(llr > 25, "float32"))
    truth = BITS / 2 * stats.norm.sf(amplitude - 25 / (2 * amplitude))
    assert_near(split(uncoded(replace={"decoder": decoder}), [snr_db]).results[0].estimate, truth)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "guessing"}, "guessing"),
        ({"accuracy": 2}, "accuracy = 2: it is for method = 'splitting'"),
        ({"method": "splitting", "accuracy": 1}, "accuracy"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mqlink.sweep(uncoded(), [15.0], **options)
