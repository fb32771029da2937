"""What is drawn beside a fading curve."""

import cmath

import keras
import numpy as np
import pytest
from scipy import optimize, special, stats

import mqlink
from mqlink import codes, schemes
from mqlink.channels import Channel
from mqlink.channels.tdl import profile
from mqlink.cli.rates import write_rates
from mqlink.config import load
from mqlink.options import Note
from mqlink.simulation.limits.channel_rates import channel_rate
from mqlink.theory.information import holds_less
from tests.support import SIGMAS, random_bits, read_csv, relay

RAYLEIGH = {"baseband": "complex", "fading": "rayleigh", "link_rate": 2}


def bpsk_capacity(snr):
    nodes, weights = special.roots_hermitenorm(60)
    snr = np.asarray(snr)[..., None]
    return 1 - np.logaddexp(0, -2 * snr - 2 * np.sqrt(snr) * nodes) @ weights / weights.sum() / np.log(2)


@pytest.mark.parametrize("name", ["cutset", "cf"])
@pytest.mark.parametrize("second", [{}, {"kind": "diamond", "beta": 0.5}])
def test_bounds_for_complex_gains_are_twice_the_real_ones(name, second):
    turn, snr_db = cmath.rect(1, 1), np.array([-20, -8, 5])
    real = channel_rate(name, Channel(alpha=-1, correlation=0.9, **second), snr_db)
    gains = {**second, "beta": 0.5 * turn, "alpha": -1} if second else {"alpha": -turn}
    turned = Channel(baseband="complex", correlation=0.9 * turn, link_rate=2, **gains)
    side_by_side = Channel(baseband="complex", alpha=-1, correlation=0.9, link_rate=2, **second)
    np.testing.assert_allclose(
        [channel_rate(name, c, snr_db) for c in (turned, side_by_side)], [2 * real] * 2, rtol=5e-3
    )


def test_the_ergodic_cutset_meets_its_closed_form():
    direct = np.exp(0.1) * special.exp1(0.1) / np.log(2)
    assert channel_rate("cutset", Channel(alpha=1, correlation=1, **RAYLEIGH), 10) == pytest.approx(
        direct + 2, abs=0.02
    )
    assert channel_rate("cf", Channel(alpha=0, correlation=0, **RAYLEIGH), 10) == pytest.approx(direct, abs=0.02)


def test_block_fading_gets_its_ergodic_limit_its_outage_and_no_fixed_gain_bound(tmp_path):
    link = relay(**RAYLEIGH, alpha=1j, coherence="block", scheme=schemes.Direct(), code=codes.LDPC5G(512, 1024))
    with pytest.warns(Note, match="'mq'.*fixed, real gains only"):
        mqlink.sweep(link, ebno_db=[0, 10], max_blocks=32, limits=["cf", "mq"], out=tmp_path)
    result = mqlink.SweepResult.load(tmp_path)
    guides = {guide["label"]: guide for guide in result.guides}
    assert guides.keys() == {"estimate", "outage", "ergodic_cf"}
    powers = stats.expon.ppf((np.arange(2000) + 0.5) / 2000)
    ergodic = optimize.brentq(lambda snr: bpsk_capacity(snr * powers).mean() - 0.5, 0.1, 10)
    assert guides["estimate"]["x"] == pytest.approx(10 * np.log10(ergodic), abs=0.06)
    expected = stats.expon.cdf(optimize.brentq(lambda snr: bpsk_capacity(snr) - 0.5, 0.1, 10) / np.array([1, 10]))
    assert np.all(np.abs(guides["outage"]["y"] - expected) < 4.5 * np.sqrt(expected * (1 - expected) / 8192))
    chart = mqlink.plotting.sweep_chart(result)
    assert [list(series.y) for series in chart.series if series.kind == "outage"] == [guides["outage"]["y"]]
    assert any("ergodic" in series.label for series in chart.series if series.is_vertical)
    assert result.rows()[0]["alpha"] == "1j"


@pytest.mark.parametrize("scale", [1e-3, 1, 300])
@pytest.mark.parametrize("shape", [np.array, np.sign, np.cbrt, lambda y: y * np.arange(y.shape[1]) ** 2 / 1e4])
def test_an_outage_is_judged_at_each_blocks_best_scale_of_its_llrs(shape, scale):
    bits, amplitudes = random_bits(200, 300), np.linspace(-0.5, 4, 200)[:, None]
    llr = (scale * shape(amplitudes * (2 * bits - 1) + np.random.default_rng(1).normal(size=bits.shape))).astype("f")
    factors = np.geomspace(1e-2, 1e4, 400)[:, None, None] / scale
    held = 300 - np.logaddexp(0, factors * llr * (1 - 2 * bits)).sum(axis=2).min(axis=0) / np.log(2)
    for k in (30, 150, 280):
        clear = np.abs(held - k) > 0.1
        assert np.array_equal(holds_less(bits, llr, k)[clear], held[clear] < k)


def test_the_rates_command_gives_only_what_holds_under_fading(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        '[channel]\nbaseband = "complex"\nfading = "rician"\nk_factor_db = 60\nalpha = "1j"\ncorrelation = "-0.9j"\n'
        "link_rate = 2\n[sweep]\nsnr_db = [-10]"
    )
    with pytest.warns(Note, match="only cutset, cf and unquantized"):
        write_rates(path, [], tmp_path)
    (row,) = read_csv(tmp_path / "rates.csv")
    assert float(row["cf"]) == pytest.approx(2 * mqlink.theory.rate("cf", -10, alpha=-1, correlation=0.9), rel=5e-3)
    assert (row["mq"], row["correlation"]) == ("", "-0.9j")
    assert load(path, ["channel.fading=none"]).base.channels[0].k_factor_db is None


UNIFORM = (np.arange(2000) + 0.5) / 2000
# The estimate's standard error is 0.02 dB, and the law of the fades is itself sampled to about 0.01 dB.
LIMIT_TOLERANCE_DB = SIGMAS * np.hypot(0.02, 0.012)


def ergodic_limit_db(powers, pilots=0):
    """Of QPSK at code rate 1/2. Pilots are for Rayleigh fades, and their LMMSE error adds to the noise."""

    def surplus(snr):
        error = 1 / (1 + pilots * snr) if pilots else 0.0
        return bpsk_capacity(snr * (1 - error) * powers / (1 + error * snr)).mean() - 0.5

    return 10 * np.log10(optimize.brentq(surplus, 0.1, 10))


def guide_of(link, label, **axis):
    result = mqlink.sweep(link, **(axis or {"snr_db": [-20]}), max_blocks=1)
    (guide,) = (guide for guide in result.guides if guide["label"] == label)
    return guide


class GivesUp(keras.layers.Layer):
    """A user's decoder. The limit depends only on the LLRs that it is given."""

    def __init__(self, k):
        super().__init__()
        self.k = k

    def call(self, llr):
        return keras.ops.cast(llr[:, : self.k] > 0, "float32")


@pytest.fixture
def without_outage(monkeypatch):
    """The outage curve would take most of these tests' time."""
    monkeypatch.setattr("mqlink.simulation.limits.guides.outage", lambda source, snr_db: np.nan)


@pytest.mark.usefixtures("without_outage")
@pytest.mark.parametrize(
    "fading",
    [
        {"fading": "tdl", "tdl": {"model": "C", "delay_spread": 30e-9}},
        {"coherence": "block", "pilots": 2},
        {"coherence": 6000, "pilots": 12},
    ],
)
def test_a_long_codes_limit_under_slow_fades_is_the_ergodic_one(fading):
    link = relay(**{**RAYLEIGH, **fading}, scheme=schemes.Direct(), code=codes.LDPC5G(8448, 16896))
    expected = ergodic_limit_db(stats.expon.ppf(UNIFORM), fading.get("pilots", 0))
    assert guide_of(link, "estimate")["x"] == pytest.approx(expected, abs=LIMIT_TOLERANCE_DB)


@pytest.mark.usefixtures("without_outage")
def test_the_limit_on_a_tdl_with_a_line_of_sight_is_that_of_rician_fades():
    tdl = {"fading": "tdl", "tdl": {"model": "D", "delay_spread": 30e-9}}
    link = relay(**{**RAYLEIGH, **tdl}, scheme=schemes.Direct(), code=codes.LDPC5G(2048, 4096))
    sight = profile("D")[2]
    powers = stats.ncx2.ppf(UNIFORM, 2, 2 * sight / (1 - sight)) * (1 - sight) / 2
    assert guide_of(link, "estimate")["x"] == pytest.approx(ergodic_limit_db(powers), abs=LIMIT_TOLERANCE_DB)


@pytest.mark.usefixtures("without_outage")
@pytest.mark.parametrize("pilots", [0, 16])
def test_a_link_with_a_users_layer_gets_the_ergodic_limit_too(pilots):
    link = relay(
        **RAYLEIGH,
        coherence="block",
        pilots=pilots,
        scheme=schemes.Direct(),
        code=codes.LDPC5G(2048, 4096),
        replace={"decoder": GivesUp(2048)},
    )
    expected = ergodic_limit_db(stats.expon.ppf(UNIFORM), pilots)
    assert guide_of(link, "estimate")["x"] == pytest.approx(expected, abs=LIMIT_TOLERANCE_DB)


@pytest.mark.usefixtures("without_outage")
def test_a_limit_that_the_budget_leaves_uncertain_says_so(monkeypatch):
    monkeypatch.setattr("mqlink.simulation.limits.ergodic_limit._MOST_BITS", 1)
    monkeypatch.setattr("mqlink.simulation.limits.ergodic_limit._BLOCKS_ALWAYS_ALLOWED", 256)
    options = {"scheme": schemes.Direct(), "code": codes.LDPC5G(512, 1024), "replace": {"decoder": GivesUp(512)}}
    with pytest.warns(Note, match=r"limit of curve .* is known only to ±0\.\d\d dB"):
        guide_of(relay(**RAYLEIGH, coherence="block", pilots=1, **options), "estimate")


@pytest.mark.usefixtures("without_outage")
def test_a_limit_where_the_information_does_not_rise_says_so(monkeypatch):
    monkeypatch.setattr("mqlink.simulation.limits.ergodic_limit._SLOPE_STEP_DB", 1e-300)  # so no rise is seen
    options = {"scheme": schemes.Direct(), "code": codes.LDPC5G(500, 1000), "replace": {"decoder": GivesUp(500)}}
    with pytest.warns(Note, match="is uncertain, since the information in its LLRs does not rise steadily"):
        guide_of(relay(**RAYLEIGH, coherence="block", **options), "estimate")


def test_the_outage_curve_moves_to_ebno_by_the_links_rate():
    link = relay(**RAYLEIGH, coherence="block", scheme=schemes.Direct(), code=codes.LDPC5G(256, 1024))
    outage = guide_of(link, "outage", ebno_db=[3, 9])
    assert outage["x"] == pytest.approx([3, 9])
    snr = link.rate * 10 ** (np.array([3, 9]) / 10)  # Es/N0 is Eb/N0 times the bits in a complex use
    expected = stats.expon.cdf(optimize.brentq(lambda snr: bpsk_capacity(snr) - 0.25, 0.1, 10) / snr)
    assert np.all(np.abs(outage["y"] - expected) < SIGMAS * np.sqrt(expected * (1 - expected) / 8192))
