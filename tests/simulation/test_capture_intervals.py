"""The intervals and limits of links that replay a capture, against the process that was recorded."""

import keras
import numpy as np
import pytest
from scipy import optimize, stats

import mqlink
from mqlink import codes, layers, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.simulation import BlueprintSource, Counts, Point, StopRule, merge_runs, source_for
from mqlink.simulation.capture_size import get_capture_size
from mqlink.simulation.counts import CaptureSize
from mqlink.simulation.limits.information_limit import limit_of
from mqlink.simulation.report import Result
from mqlink.simulation.searching.rare_threshold import threshold_search
from mqlink.simulation.searching.threshold import Target
from tests.channels.captures import pair
from tests.support import relay

BLOCK_SAMPLES = 32


def build_source(recording, **keys):
    channel = Channel(alpha=-1, recording=recording, **keys)
    return BlueprintSource(Blueprint(channel=channel, scheme=schemes.MQ(), code=codes.Uncoded(BLOCK_SAMPLES)))


def compute_block_peaks(source):
    """The largest first noise in each cyclic window. In these tests, a block fails if that exceeds a level."""
    noise = source.blueprint.channel.samples[0]
    return np.lib.stride_tricks.sliding_window_view(np.r_[noise, noise[: BLOCK_SAMPLES - 1]], BLOCK_SAMPLES).max(axis=1)


def count_covering_intervals(recordings, level, true_bler):
    intervals = []
    for recording in recordings:
        source = build_source(recording)
        counts = Counts(10**6, round(10**6 * np.mean(compute_block_peaks(source) > level)))
        row = Result.of(Point("c", source, 0.0, StopRule(), counts)).row()
        intervals.append((row["bler_low"], row["bler_high"]))
    low, high = np.transpose(intervals)
    return np.sum((low <= true_bler) & (true_bler <= high)), np.median(high - low)


@pytest.mark.parametrize("capture_blocks", [30, 300])
def test_interval_covers_bler_of_gaussian_process(capture_blocks):
    bler = 1 - stats.norm.cdf(2.5) ** BLOCK_SAMPLES
    recordings = [pair(0.9, capture_blocks * BLOCK_SAMPLES, seed) for seed in range(40)]
    covering_count, width = count_covering_intervals(recordings, 2.5, bler)
    assert covering_count >= 36
    assert width < 1.3 * 2 * 1.96 * np.sqrt(bler * (1 - bler) / capture_blocks)


def test_capture_size_discounts_bursts_longer_than_block():
    burst_blocks = 20
    amplitudes = np.repeat(np.random.default_rng(0).choice([1, 2], 200), burst_blocks * BLOCK_SAMPLES)
    size = get_capture_size(build_source(pair(0.9, len(amplitudes)) * amplitudes[:, None]))
    assert size.blocks == 200 * burst_blocks
    assert size.correlation_time == pytest.approx(burst_blocks, rel=0.3)


def test_capture_size_counts_pilots_and_both_components():
    recording = pair(0.9, 2000, complex_valued=True)
    fading = {"fading": "rayleigh", "coherence": 10, "pilots": 2, "pilot_bits": "unquantized"}
    source = build_source(recording, baseband="complex", link_rate=2, **fading)
    assert get_capture_size(source).blocks == 2000 / (16 + 4)  # 16 uses of data and 4 pilots


def test_capture_size_is_found_in_keras_model():
    bits, snr_db = keras.Input((50,)), keras.Input(())
    received, _ = layers.RelayChannel(1.0, recording=pair(0.9, 5000))(bits)
    assert get_capture_size(source_for(keras.Model([bits, snr_db], received), None, 0.0)) == CaptureSize(100)


def test_min_bler_stop_needs_long_enough_capture():
    rule = StopRule(min_bler=0.01)
    points = [Point("c", build_source(pair(0.9, blocks * BLOCK_SAMPLES)), 0.0, rule) for blocks in (100, 1000)]
    for point in points:
        point.accept(0, [Counts(10_000)])
    assert [point.stopped_by for point in points] == [None, "min_bler"]


def test_merged_runs_keep_capture_interval(tmp_path):
    link = relay(correlation=None, recording=pair(0.999, 50 * BLOCK_SAMPLES), code=codes.Uncoded(BLOCK_SAMPLES))
    for seed in range(2):
        mqlink.sweep(link, [20.0], max_blocks=5000, seed=seed, out=tmp_path / str(seed))
    (row,) = merge_runs([tmp_path / "0", tmp_path / "1"]).rows()
    assert (row["blocks"], row["block_errors"]) == (10_000, 0)
    assert row["bler_high"] == pytest.approx(1 - 0.025 ** (1 / 50), rel=0.01)


def test_threshold_interval_covers_threshold_of_gaussian_process():
    true_level = optimize.brentq(lambda level: 0.9 - stats.norm.cdf(level) ** BLOCK_SAMPLES, 0, 5)
    rng = np.random.default_rng(0)
    rows = []
    for seed in range(1, 3):
        source = build_source(pair(0.9, 200 * BLOCK_SAMPLES, seed))
        peaks_db = 20 * np.log10(np.maximum(compute_block_peaks(source), 1e-3))
        search = threshold_search("c", source, StopRule(), Target(bler=0.1))
        for point in search:
            bler = np.mean(peaks_db > point.snr_db)
            while not point.stopped_by:
                blocks = point.size_of(point.counted)
                point.accept(point.counted, [Counts(blocks, int(rng.binomial(blocks, bler)))])
        rows.append(search.row())
    for row in rows:
        assert row["snr_db_low"] < 20 * np.log10(true_level) < row["snr_db_high"] < row["snr_db_low"] + 1.7


def test_threshold_rejects_capture_too_short_for_target():
    with pytest.raises(ValueError, match=r"holds 100\.0 independent blocks.* needs at least 500"):
        mqlink.threshold(build_source(pair(0.9, 100 * BLOCK_SAMPLES)).blueprint, bler=0.01)


def test_limit_of_int8_capture_matches_gaussian_formula():
    keys = {"scheme": schemes.MQ(receiver="soft"), "code": codes.LDPC5G(k=64, n=128)}
    recorded = relay(correlation=None, recording=np.round(25 * pair(0.99, 100_000)).astype(np.int8), **keys)
    gaussian = relay(correlation=recorded.blueprint.channel.correlation, **keys)
    limit_db = limit_of(source_for(recorded, None, 0.0)).snr_db
    assert limit_db == pytest.approx(gaussian.blueprint.limit_snr_db(), abs=0.1)
