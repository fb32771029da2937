"""Stopping rules at their edges, and what a row makes of its counts."""

import math

import numpy as np
import pytest

from mqlink import codes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options import Note
from mqlink.schemes import MQ
from mqlink.simulation import BlueprintSource, Counts, Point, Report, Source, StopRule, Store, merge_runs
from mqlink.simulation.report import Result
from mqlink.simulation.running import engine


class Flips(Source):
    """One-bit blocks that fail with a fixed probability. It keeps the seeds that it is given."""

    k = 1
    batch_size = 100

    def __init__(self, probability):
        self.probability, self.key, self.seeds = probability, f"flips {probability}", []

    def simulator(self):
        def simulate(blocks, snr_db, seed):
            self.seeds.append(tuple(seed))
            draws = np.random.default_rng([part % 2**64 for part in seed]).random((blocks, 1))
            return np.zeros((blocks, 1)), 1.0 * (draws < self.probability), 0.0

        return simulate


def test_a_point_stops_at_exactly_its_target_or_its_budget():
    rule = StopRule(target_errors=10, max_blocks=50)
    reasons = [rule.reason(Counts(*counts)) for counts in ((49, 9), (49, 10), (50, 9))]
    assert reasons == [None, "target_errors", "max_blocks"]


def test_a_floor_needs_evidence():
    rule = StopRule(min_bler=0.01)
    enough = math.ceil(math.log(0.025) / math.log(0.99))  # clean blocks that would be that unlikely at the floor
    assert [rule.reason(Counts(blocks)) for blocks in (enough - 1, enough)] == [None, "min_bler"]
    assert [rule.below_floor(Counts(blocks)) for blocks in (99, 101)] == [False, True]


def test_three_streams_keep_their_own_errors_when_counts_add():
    decoded = np.array([[1, 1, 0, 0, 0, 0], [0, 1, 0, 1, 1, 0], [0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 0, 0]])
    counts = Counts.of(np.zeros((4, 6)), decoded, 0.0, {"a": 2, "b": 3, "c": 1})
    assert (counts + counts).streams == {"a": (4, 6), "b": (2, 4), "c": (2, 2)}


def test_a_row_from_known_counts():
    counts = Counts(8, 2, 10, energy=8 * 200 * 90.0, streams={"a": (1, 3), "b": (2, 7)})
    result = Result("", 20.0, k=50, rate=0.25, streams={"a": 20, "b": 30}, counts=counts, stopped_by="max_blocks")
    (row,) = Report([result]).rows()  # a block has 200 uses
    energy_per_bit, noise_density = 100 * 200 / 50, 2
    expected = {"bler": 0.25, "bits": 400, "ber": 0.025, "power_ratio": 0.9, "block_errors_b": 2, "bit_errors_b": 7}
    assert {key: row[key] for key in expected} == pytest.approx(expected)
    assert row["ebno_db"] == pytest.approx(10 * math.log10(energy_per_bit / noise_density))


def test_no_two_batches_or_snrs_share_their_draws():
    source = Flips(0.5)
    source.warmed.update([0.0, 1.0])
    for snr_db in (0.0, 1.0):
        point = Point("", source, snr_db, StopRule())
        for batches in (2, 3):
            point.issue(batches).run(source)
    assert len(set(source.seeds)) == len(source.seeds) == 10


def test_a_floor_skips_only_the_points_of_the_same_link():
    clean, noisy, rule = Flips(0), Flips(1), StopRule(min_bler=0.01)
    points = [Point("c", clean, 1.0, rule), Point("c", clean, 0.0, rule), Point("c", noisy, 2.0, rule)]
    engine.run(points, workers=1)
    assert [point.stopped_by for point in points] == ["skipped", "min_bler", "target_errors"]


def test_a_batch_that_was_cut_short_is_run_again_and_merged_at_its_full_size(tmp_path):
    def never_stuck():
        assert point.stopped_by or point.counted < point.batches

    for folder, max_blocks in (("short", 130), ("long", 130), ("long", 250)):
        point = Point("c", Flips(1), 0.0, StopRule(target_errors=1000, max_blocks=max_blocks))
        with Store(tmp_path / folder) as store:
            engine.run([point], store=store, workers=1, progress=never_stuck)
            store.describe(Report.of([point], keyed=True).manifest())
        assert point.counts.blocks == max_blocks
    (merged,) = merge_runs([tmp_path / "short", tmp_path / "long"]).results
    assert merged.counts.block_errors == 250


def test_lines_of_a_curve_without_a_rate_are_left_out(tmp_path):
    for axis, probability in (("snr_db", 0), ("ebno_db", 1)):
        point = Point(axis, Flips(probability), 0.0, StopRule())
        guides = [{"label": "limit", "curve": axis, "x": 1.0}, {"label": "cf", "curve": None, "x": probability}]
        with Store(tmp_path / axis) as store:
            store.describe(Report.of([point], keyed=True, axis=axis, guides=guides).manifest())
    with pytest.warns(Note):
        merged = merge_runs([tmp_path / "snr_db", tmp_path / "ebno_db"])
    assert [(guide["curve"], guide["x"]) for guide in merged.guides] == [("snr_db", 1.0), (None, 0)]


def test_idle_uses_draw_nothing_from_a_recording():
    channel = Channel(alpha=-1, recording=np.random.default_rng(0).normal(size=(1000, 2)))
    source = BlueprintSource(Blueprint(channel=channel, scheme=MQ(levels=2, duty=0.5), code=codes.Uncoded(100)))
    point = Point("c", source, 0.0, StopRule(), Counts(blocks=11), "max_blocks")
    with pytest.warns(Note, match="drew 1,100 of its 1,000"):
        engine.run([point], workers=1)
