import contextlib
import sqlite3
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mqlink
from mqlink import codes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options import Note
from mqlink.schemes import MQ, Superposed
from mqlink.simulation import BlueprintSource, Counts, Point, StopRule, Store, clopper_pearson
from tests.support import assert_binomial, counts_in, relay

CODE = codes.LDPC5G(64, 128)
COUNTS = ["snr_db", "blocks", "block_errors", "bit_errors", "power_ratio", "stopped_by"]


def blueprint(**changes):
    return Blueprint(**{"channel": Channel(alpha=-1, correlation=0.99), "scheme": MQ(), "code": CODE, **changes})


def counted(link, snr_db, **options):
    return mqlink.sweep(link, snr_db, **options).to_dataframe()[COUNTS].to_dict("records")


def stored_batches(folder):
    with contextlib.closing(sqlite3.connect(folder / "counts.sqlite")) as database:
        return set(database.execute("SELECT * FROM batches"))


@given(st.integers(0, 300), st.integers(1, 10**9))
def test_the_interval_is_clopper_pearson(errors, clean):
    expected = stats.binomtest(errors, errors + clean).proportion_ci()
    assert clopper_pearson(errors, errors + clean) == pytest.approx(expected, rel=1e-6, abs=3e-12)


def test_counts_do_not_depend_on_workers_order_or_company():
    link, options = relay(code=CODE), {"target_errors": 300, "max_blocks": 9000}
    rows = counted(link, [-10, -8, -3], workers=1, **options)
    assert [row["stopped_by"] for row in rows] == ["target_errors", "target_errors", "max_blocks"]
    assert rows[2]["blocks"] == 9000
    assert counted(link, [-3, -8, -10], workers=5, **options) == rows[::-1]
    assert counted(blueprint(), [-8], seed=1, **options) == rows[1:2]
    assert counted(link, [-8], seed=2, **options) != rows[1:2]


@given(st.permutations(range(8)))
def test_batches_count_in_order_whenever_they_arrive(arrival):
    point = Point("", BlueprintSource(blueprint()), 0.0, StopRule(target_errors=10))
    errors = [3, 0, 4, 2, 5, 0, 0, 9]
    accepted = [batch for index in arrival for batch, _ in point.accept(index, [Counts(1024, errors[index])])]
    assert accepted == [0, 1, 2, 3, 4]
    assert (point.counts.blocks, point.counts.block_errors) == (5120, 14)


def test_a_run_resumes_extends_and_shrinks_to_the_undisturbed_counts(tmp_path):
    options = {"target_errors": 10**6}
    counted(blueprint(), [-8], max_blocks=2500, out=tmp_path, **options)
    before = stored_batches(tmp_path)
    counted(blueprint(), [-8], max_blocks=2500, out=tmp_path, **options)
    assert stored_batches(tmp_path) == before
    for snr_db, budget in (([-9, -8], 6000), ([-8], 1500)):
        fresh = counted(blueprint(), snr_db, max_blocks=budget, **options)
        assert counted(blueprint(), snr_db, max_blocks=budget, out=tmp_path, **options) == fresh
    assert stored_batches(tmp_path) > before


def test_a_changed_link_neither_mixes_with_old_counts_nor_destroys_them(tmp_path):
    matrix = tmp_path / "h.qc"

    def run(text):
        matrix.write_text(text)
        link = blueprint(code=codes.LDPC.from_file(matrix))
        assert counted(link, [-8], out=tmp_path / "out") == counted(link, [-8])
        return stored_batches(tmp_path / "out")

    first, both = run("4 2 5\n0 1 0 -1\n2 3 1 0\n"), run("4 2 5\n0 2 0 -1\n2 3 1 0\n")
    assert first < both == run("# the first again\n4 2 5\n0 1 0 -1\n2 3 1 0\n")


def test_every_option_and_weight_is_in_the_key():
    channels = [{"link_rate": 1.1}, {"noise": "laplace"}, {"assumed_alpha": -2}]
    changes = [{}, {"simulate": "equivalent"}, {"scheme": MQ(step=0.4)}, {"code": CODE.replace(iterations=5)}]
    changes += [{"channel": Channel(alpha=-1, correlation=0.99, **more)} for more in channels]
    assert len({BlueprintSource(blueprint(**change)).key for change in changes}) == len(changes)
    assert BlueprintSource(blueprint(scheme=MQ(duty="1/1"))).key == BlueprintSource(blueprint()).key
    learned = [relay(scheme=mqlink.schemes.LearnedMQ()) for _ in range(2)]
    assert len({mqlink.simulation.source_for(link, None, 0).key for link in learned}) == 2


def test_runs_add_up_without_counting_a_batch_twice(tmp_path):
    def run(folder, seed, blocks, link=None):
        return counted(
            link or blueprint(), [-8], seed=seed, max_blocks=blocks, target_errors=10**6, out=tmp_path / folder
        )[0]

    run("a", 1, 1500)
    longer, other = run("b", 1, 3000), run("c", 2, 2000)
    run("d", 1, 100, blueprint(scheme=MQ(receiver="soft")))
    merged = mqlink.SweepResult.load(*(tmp_path / name for name in "abcad")).to_dataframe()
    assert merged.blocks.tolist() == [5000, 100]
    assert merged.block_errors[0] == longer["block_errors"] + other["block_errors"]
    assert merged.curve.nunique() == 2


@pytest.mark.parametrize("snr_db", [[-10, 3, 4, 5], [5, 3, -10, 4]])
def test_a_floor_skips_the_points_beyond_it_in_any_order(snr_db, tmp_path):
    frame = mqlink.sweep(blueprint(), snr_db, min_bler=0.01, out=tmp_path).to_dataframe().sort_values("snr_db")
    assert frame.stopped_by.tolist() == ["target_errors", "min_bler", "skipped", "skipped"]
    assert frame.bler.isna().tolist() == [False, False, True, True]
    assert {row["bler"] for row in counts_in(tmp_path / "results.csv") if row["stopped_by"] == "skipped"} == {""}


def test_ebno_and_layer_counts():
    link = relay(correlation=1, scheme=Superposed(points=2, code=CODE))
    row = mqlink.sweep(link, ebno_db=[-4], max_blocks=500).to_dataframe().iloc[0]
    assert (row.ebno_db, row.snr_db) == pytest.approx((-4, -4 + 10 * np.log10(3)))
    assert (row.block_errors_mq, row.bit_errors_gaussian) == (0, row.bit_errors)
    assert row.block_errors_gaussian == row.block_errors > 0


class Coin:
    """A model with nothing but sample()."""

    def __init__(self, fail_at=None, decoded=1):
        self.calls, self.fail_at, self.decoded = 0, fail_at, decoded

    def sample(self, batch_size, snr_db, seed):
        self.calls += 1
        if self.calls == self.fail_at:
            time.sleep(0.2)  # lets the batches before it be counted
            raise KeyboardInterrupt
        return np.zeros((batch_size, 2)), self.decoded * (np.random.default_rng(seed).random((batch_size, 2)) < 0.1)


def test_any_object_with_sample_can_be_swept(tmp_path):
    row = mqlink.sweep(Coin(), [0], target_errors=2000).to_dataframe().iloc[0]
    assert_binomial(row.block_errors, row.blocks, 0.19)
    assert np.isnan([row.rate, row.power_ratio, row.ebno_db]).all()
    with pytest.raises(ValueError, match="cannot tell when it changes"):
        mqlink.sweep(Coin(), [0], out=tmp_path)
    with pytest.raises(ValueError, match="0 or 1, received nan"):
        mqlink.sweep(Coin(decoded=np.nan), [0])


def test_ctrl_c_keeps_what_was_done():
    with pytest.raises(KeyboardInterrupt) as stop:
        mqlink.sweep(Coin(fail_at=6), [0], target_errors=10**6, workers=1)
    (result,) = stop.value.result.results
    assert result.stopped_by == "interrupted"
    assert 0 < result.counts.blocks < 100_000


def test_reusing_a_recording_is_reported(recwarn):
    link = relay(correlation=None, recording=np.random.default_rng(0).normal(size=(12_800, 2)), code=CODE)
    mqlink.sweep(link, [0], max_blocks=100)
    assert not [warning for warning in recwarn if warning.category is Note]
    with pytest.warns(Note, match="reuses the recording's samples: a point drew 12,928 of its 12,800"):
        mqlink.sweep(link, [0], max_blocks=101)


def test_a_store_refuses_a_second_run_a_newer_format_and_other_files(tmp_path):
    with Store(tmp_path), pytest.raises(ValueError, match="Another run is using"):
        mqlink.sweep(blueprint(), [0], out=tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "counts.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(ValueError, match="format 99"):
        Store(tmp_path)
    (tmp_path / "counts.sqlite").write_text("precious " * 100)
    with pytest.raises(ValueError, match="damaged"):
        Store(tmp_path)
    assert (tmp_path / "counts.sqlite").read_text() == "precious " * 100


def test_a_full_disk_leaves_the_store_whole(tmp_path):
    with Store(tmp_path) as store:
        store.add("point", 0, [(0, Counts(5, 1))])
        store._database.execute("PRAGMA max_page_count = 4")
        with pytest.raises(OSError, match=r"disk is full.*resume"):
            store.add("point", 0, [(batch, Counts(5, 1)) for batch in range(1, 9999)])
    with Store(tmp_path) as store:
        assert list(store.batches("point", 0)) == [(0, Counts(5, 1))]


def test_batches_shrink_to_fit_in_memory():
    huge = BlueprintSource(blueprint(code=codes.Uncoded(2_000_000)))
    assert huge.batch_size == 1
    with pytest.raises(ValueError, match="One block would take"):
        blueprint(code=codes.Uncoded(2_000_000), channel=Channel(alpha=[2] * 16, correlation=1, link_rate=1 / 16))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_db": [0, np.nan]}, "finite"),
        ({"snr_db": []}, "at least one"),
        ({"snr_db": [1, 1]}, "repeats"),
        ({"snr_db": np.linspace(0, 1, 10_001)}, "limit is 10,000"),
        ({}, "no snr_db"),
        ({"snr_db": 0, "max_blocks": 0}, "max_blocks = 0"),
        ({"snr_db": 0, "workers": 0}, "workers = 0"),
        ({"snr_db": 0, "limits": ["cff"]}, "limits = 'cff'"),
    ],
)
def test_bad_sweeps(options, message):
    with pytest.raises(ValueError, match=message):
        mqlink.sweep(blueprint(), **options)
