"""Each option of `mqlink.threshold` and of automatic ranges, at a value where it changes the answer."""

import collections
import math
import warnings

import keras
import numpy as np
import pytest
from scipy import optimize, special, stats

import mqlink
from mqlink import codes, plotting, schemes
from mqlink.options import Note
from tests.support import read_csv, relay


class Coin:
    """A model of one bit, which is wrong with a probability that is a given function of the SNR."""

    k = 1

    def __init__(self, bler):
        self.bler = bler
        self.blocks = collections.Counter()

    def sample(self, batch_size, snr_db, seed):
        self.blocks[snr_db] += batch_size
        wrong = np.random.default_rng(seed).random((batch_size, 1)) < self.bler(snr_db)
        return np.zeros((batch_size, 1)), wrong.astype(float)


class Steady(Coin):
    """Every batch has just the number of errors that is expected."""

    def sample(self, batch_size, snr_db, seed):
        self.blocks[snr_db] += batch_size
        wrong = np.arange(batch_size)[:, None] < round(batch_size * self.bler(snr_db))
        return np.zeros((batch_size, 1)), wrong.astype(float)


def logistic(snr_db):
    return special.expit(2 * (3.3 - snr_db))


def found(model, **options):
    (row,) = mqlink.threshold(model, **options).rows()
    return row


@pytest.mark.parametrize(("bler", "tolerance"), [(0.5, 0.4), (0.5, 0.05), (0.02, 0.2)])
def test_the_target_places_the_interval_and_the_tolerance_sets_its_width(bler, tolerance):
    row = found(Steady(logistic), bler=bler, tolerance=tolerance)
    assert row["bler"] == bler
    assert row["snr_db_low"] < 3.3 - special.logit(bler) / 2 < row["snr_db_high"]
    assert tolerance <= row["snr_db_high"] - row["snr_db_low"] <= 2.0001 * tolerance


def test_the_seed_decides_the_draws():
    rows = [found(Coin(logistic), bler=0.3, tolerance=0.2, seed=seed)["snr_db"] for seed in (1, 1, 2)]
    assert rows[0] == rows[1] != rows[2]


def test_a_given_rate_places_ebno_and_the_title_reaches_the_figure():
    result = mqlink.threshold(Steady(logistic), bler=0.3, tolerance=0.3, rate=0.125, title="Coins")
    (row,) = result.rows()
    assert row["ebno_db"] == pytest.approx(row["snr_db"] + 10 * math.log10(4), abs=1e-3)
    axes = result.plot(plotting.new_axes()).axes[0]
    assert (axes.get_title(), axes.get_ylabel()) == ("Coins", "SNR for BLER 0.3 (dB)")


@pytest.mark.parametrize("max_blocks", [1000, 4000])
def test_max_blocks_sets_the_budget(max_blocks):
    coin = Steady(lambda snr_db: special.expit(-0.05 * (snr_db + 39)))
    with pytest.warns(Note, match="The budget is 30 times max_blocks"):
        row = found(coin, bler=0.5, tolerance=0.01, max_blocks=max_blocks)
    assert 30 * max_blocks <= row["blocks"] <= 30 * max_blocks + 4 * 1024


def test_an_interval_is_no_narrower_than_its_blocks_can_prove():
    """A bet that used an SNR's earlier counts again would claim the same interval from fewer blocks."""
    coin = Steady(lambda snr_db: special.expit(0.5 * (3.3 - snr_db)))
    row = found(coin, bler=0.5, tolerance=0.04, workers=1)
    ends = [(row["snr_db_low"], 3.3), (3.3, row["snr_db_high"])]
    for low, high in ends:
        # No bettor wins more, in nats a block, than the divergence of the true BLER from the target.
        inside = {snr_db: blocks for snr_db, blocks in coin.blocks.items() if low <= snr_db <= high}
        divergences = [stats.entropy([coin.bler(x), 1 - coin.bler(x)], [0.5, 0.5]) for x in inside]
        assert np.dot(divergences, list(inside.values())) >= math.log(1 / 0.025)


def test_a_fixed_step_gets_its_lowest_crossing_and_a_note():
    link = relay(correlation=1.0, scheme=schemes.MQ(step=0.4, receiver="soft"), code=codes.Uncoded(16))
    with pytest.warns(Note, match="may fall and rise several times.*may be a lower crossing"):
        row = found(link)
    # The two symbols lie 4√P apart in Y0 - Y. At -20 dB that is one step, so the relay's bit always tells them apart.
    # Just below, a share 1 - 4√P / 0.4 of the bits is left to Y, which gets about half of them wrong.
    wrong_bits = 1 - 0.99 ** (1 / 16)
    crossing = 20 * math.log10(0.1 * (1 - 2 * wrong_bits))
    assert row["snr_db_low"] < crossing < row["snr_db_high"] <= row["snr_db_low"] + 0.1001


def test_an_automatic_range_shows_a_fixed_steps_lowest_waterfall():
    link = relay(correlation=1.0, scheme=schemes.MQ(step=0.4, receiver="soft"), code=codes.Uncoded(16))
    with pytest.warns(Note, match="Only the lowest waterfall"):
        rows = mqlink.sweep(link, "auto", max_blocks=4000).rows()
    assert (rows[-1]["snr_db"], rows[-1]["block_errors"]) == (-20, 0)


def test_a_users_model_gets_the_lowest_of_its_crossings():
    def with_a_window(snr_db):
        return logistic(snr_db + 28) if snr_db < -21.5 else logistic(snr_db)

    row = found(Steady(with_a_window), bler=0.5, tolerance=0.2)
    assert row["snr_db_low"] < 3.3 - 28 < row["snr_db_high"]


def bpsk_moments(snr_db):
    """The mean and the variance of the information density of BPSK, in bits."""
    nodes, weights = special.roots_hermitenorm(80)
    snr = 10 ** (snr_db / 10)
    density = 1 - np.logaddexp(0, -2 * snr - 2 * math.sqrt(snr) * nodes) / math.log(2)
    mean = np.average(density, weights=weights)
    return mean, np.average((density - mean) ** 2, weights=weights)


def test_limits_and_the_normal_approximation_are_in_the_table_and_the_figure(tmp_path):
    def best_bler(snr_db):
        capacity, dispersion = bpsk_moments(snr_db)
        return stats.norm.sf((128 * capacity - 32 + math.log2(128) / 2) / math.sqrt(128 * dispersion))

    link = relay(scheme=schemes.Direct(), code=codes.LDPC5G(32, 128))
    options = {"limits": ["direct"], "normal_approximation": True}
    result = mqlink.threshold(link, bler=0.1, tolerance=0.5, out=tmp_path, **options)
    expected = {
        "direct": 10 * math.log10(math.sqrt(2) - 1),
        "normal_approximation": optimize.brentq(lambda snr_db: best_bler(snr_db) - 0.1, -10, 5),
        "limit": optimize.brentq(lambda snr_db: bpsk_moments(snr_db)[0] - 0.25, -10, 5),
    }
    (row,) = read_csv(tmp_path / "thresholds.csv")
    assert {kind: float(row[f"{kind}_db"]) for kind in expected} == pytest.approx(expected, abs=0.01)
    drawn = {series.kind: series.y[0] for series in result.chart.series if series.kind != "curve"}
    assert drawn == pytest.approx(expected, abs=0.01)
    assert list(result.chart.keys) == ["Limit", "No relay (achievable)", "Normal approximation"]


def test_theory_that_does_not_describe_a_link_is_left_out_with_a_note():
    with pytest.warns(Note, match="leaves out") as notes:
        result = mqlink.threshold(Steady(logistic), 0.3, 0.3, limits="cutset", normal_approximation=True)
    assert len(notes) == 2
    assert result.to_dataframe()[["cutset_db", "normal_approximation_db"]].isna().all(axis=None)
    assert not result.chart.keys


class Amplifier(keras.layers.Layer):
    """BPSK at a multiple of the power budget."""

    def __init__(self, power_ratio):
        super().__init__()
        self.power_ratio = power_ratio

    def call(self, inputs):
        bits, snr_db = inputs
        amplitude = keras.ops.sqrt(self.power_ratio * 10 ** (keras.ops.cast(snr_db, "float32") / 10))
        return (2 * bits - 1) * keras.ops.reshape(amplitude, (-1, 1))


def test_power_above_the_budget_shows_in_the_table_and_the_legend(tmp_path):
    options = {"scheme": schemes.Direct(), "code": codes.Uncoded(8)}
    loud = relay(**options, replace={"transmitter": Amplifier(2.0)}, unconstrained=True)
    mqlink.threshold({"fair": relay(**options), "loud": loud}, bler=0.2, tolerance=0.5, out=tmp_path)
    ratios = [float(row["power_ratio"]) for row in read_csv(tmp_path / "thresholds.csv")]
    assert ratios == pytest.approx([1, 2], rel=1e-4)
    stored = mqlink.ThresholdResult.load(tmp_path)
    assert stored.chart.series[0].label == "Threshold (power up to 2 × budget, for loud)"
    assert "loud (unconstrained)" in stored.chart.x_ticks.values()


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda coin: mqlink.sweep(coin, [0], min_bler=1e-7), "takes 36,888,793 blocks.*about 1,000,000,000 to"),
        (lambda coin: mqlink.sweep(coin, "auto", min_bler=1e-7), "cannot reach min_bler = 1e-07"),
        (lambda coin: mqlink.sweep(coin, ebno_db="auto", rate=1, max_blocks=500), "cannot reach min_bler = 0.001"),
        (lambda coin: mqlink.threshold(coin, bler=1e-7), "takes 50,000,000 blocks"),
    ],
)
def test_a_target_beyond_max_blocks_is_noted_before_any_block_runs(run, message):
    coin = Coin(logistic)
    with warnings.catch_warnings(action="error", category=Note), pytest.raises(Note, match=message):
        run(coin)
    assert not coin.blocks


def test_the_blocks_that_the_note_asks_for_are_just_enough():
    flawless = Coin(lambda snr_db: 0.0)
    with pytest.warns(Note, match="takes 368 blocks"):
        (short,) = mqlink.sweep(flawless, [0], min_bler=0.01, max_blocks=367).rows()
    with warnings.catch_warnings(action="error", category=Note):
        (enough,) = mqlink.sweep(flawless, [0], min_bler=0.01, max_blocks=368).rows()
    assert enough["bler_high"] < 0.01 < short["bler_high"]


@pytest.mark.parametrize(("min_bler", "floor"), [(None, 1e-3), (0.03, 0.03)])
def test_an_automatic_range_is_tidy_on_its_own_axis_and_ends_at_its_floor(min_bler, floor):
    table = mqlink.sweep(Steady(logistic), ebno_db="auto", rate=0.3, min_bler=min_bler).to_dataframe()
    np.testing.assert_allclose(table.ebno_db * 4, np.round(table.ebno_db * 4), atol=1e-6)
    np.testing.assert_allclose(table.snr_db - table.ebno_db, 10 * math.log10(0.6))
    assert table.bler.iloc[-1] < floor < table.bler.iloc[-2]
    assert table.bler.iloc[0] > 0.5
