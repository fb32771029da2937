"""The manual's μ-law quantizer, which is all that a user writes, on every kind of link."""

import cmath
import re

import numpy as np
import pytest
from scipy import stats

from mqlink import codes, schemes
from mqlink.codes.design import lifted
from mqlink.quantization import Clipped, Modulo, ThresholdQuantizer
from mqlink.theory.information import sampled_information
from tests.support import ROOT, assert_calibrated, count, diamond, relay

MANUAL = (ROOT / "docs/guides/own-scheme.md").read_text(encoding="utf-8")
SOURCE = re.search(r"^class MuLaw.*?\n\n\n", MANUAL, re.DOTALL | re.MULTILINE)[0]
NAMESPACE = {"np": np, "ThresholdQuantizer": ThresholdQuantizer, "__name__": __name__}
exec(SOURCE, NAMESPACE)
MuLaw = NAMESPACE["MuLaw"]

CODE = codes.LDPC5G(120, 240)
PLANE = codes.LDPC(lifted(np.full(4, 3), 8, 20, seed=0), lifting=20)
FADED = {"baseband": "complex", "fading": "rayleigh", "correlation": cmath.rect(0.99, 1)}
CHANNELS = {"fixed": {"link_rate": 3}, "faded": FADED | {"link_rate": 6}}
every_topology = pytest.mark.parametrize("make", [relay, diamond])
every_channel = pytest.mark.parametrize("channel", CHANNELS)


def test_the_example_is_short():
    assert len(SOURCE.splitlines()) < 60


def test_a_relay_cuts_where_the_thresholds_say():
    link = relay(link_rate=3, scheme=schemes.QF(quantizer=MuLaw(mu=255, peak=4), points=2), code=codes.Uncoded(1000))
    deviation = np.sqrt(1 + 10**0.3)  # of -x + noise at 3 dB
    y = np.linspace(-5, 5, 1000)[None] * deviation
    compressed = np.sign(y) * np.log1p(255 * np.abs(y) / (4 * deviation)) / np.log(256)
    assert np.array_equal(link.relay(y, 3.0), np.clip(np.floor(4 * (compressed + 1)), 0, 7))


def test_the_llrs_are_those_of_bayes_rule():
    quantizer = MuLaw(mu=20)
    link = relay(link_rate=3, scheme=schemes.QF(quantizer=quantizer, points=2, step="paper"), code=codes.Uncoded(500))
    signals = link.sampler.probing().signals(4, -10.0, [5])
    y, cells = signals["observations"][:, 0], signals["v"].astype(int)
    edges = np.sqrt(1.1) * np.concatenate([[-np.inf], quantizer.thresholds(8), [np.inf]])

    def log_likelihood(x):
        relay_hears = stats.norm(-x + 0.99 * (y - x), np.sqrt(1 - 0.99**2))
        mass = relay_hears.cdf(edges[cells + 1]) - relay_hears.cdf(edges[cells])
        return stats.norm.logpdf(y - x) + np.log(np.maximum(mass, 1e-300))

    expected = log_likelihood(np.sqrt(0.1)) - log_likelihood(-np.sqrt(0.1))
    moderate = np.abs(expected) < 12
    assert moderate.mean() > 0.1
    np.testing.assert_allclose(signals["llr"][moderate], expected[moderate], atol=0.02)


@every_topology
@every_channel
def test_it_gives_calibrated_llrs_and_its_shape_matters(make, channel):
    def information(mu):
        link = make(**CHANNELS[channel], scheme=schemes.QF(quantizer=MuLaw(mu=mu), points=2, step="paper"), code=CODE)
        signals = link.sampler.signals(200, -15.0, [5])
        assert_calibrated(signals["llr"], signals["codeword"])
        return sampled_information(signals["codeword"], signals["llr"])

    # Telephony's μ spends its cells on values that a Gaussian seldom takes.
    assert information(mu=2) > information(mu=255) + 0.02 > 0.1


@every_topology
@every_channel
def test_syndromes_of_its_planes_give_the_counts_of_sending_them_whole(make, channel):
    whole = make(**CHANNELS[channel], scheme=schemes.QF(quantizer=MuLaw(), points=2, levels=8, step="paper"), code=CODE)
    scheme = schemes.CF(quantizer=MuLaw(), planes=["whole", "whole", PLANE], step="paper")
    compressed = make(**CHANNELS[channel], scheme=scheme, code=CODE)
    assert compressed.blueprint.plan.link_bits[-1] == 240 + 240 + 160
    snr_db = {relay: -16.0, diamond: -14.0}[make] + 3 * (channel == "faded")
    expected = count(whole, 100, snr_db)
    assert 0 < expected.block_errors < 100
    assert count(compressed, 100, snr_db) == expected


@pytest.mark.parametrize(("parent", "scheme"), [(Clipped, schemes.QF), (Modulo, schemes.CF)])
def test_a_subclass_that_changes_the_cells_is_not_served_by_its_parents_shortcuts(parent, scheme):
    class Silent(parent):
        def quantize(self, positions, levels):
            return np.zeros(positions.shape, int)

    planes = {"planes": ["whole"]} if scheme is schemes.CF else {}
    link = relay(scheme=scheme(quantizer=Silent(), **planes), code=CODE)
    assert not np.any(link.relay(np.random.default_rng(0).normal(size=(2, 240)), 0.0))
    assert np.isnan(link.blueprint.limit_snr_db())


@pytest.mark.parametrize("values", [[0.0], [1.0, 0.0, 2.0], [0.0, np.nan, 1.0]])
def test_thresholds_that_make_no_cells_are_refused(values):
    class Broken(ThresholdQuantizer):
        def thresholds(self, levels):
            return values

    with pytest.raises(ValueError, match="Give 3 finite values that rise"):
        count(relay(link_rate=2, scheme=schemes.QF(quantizer=Broken()), code=CODE), 2, 0.0)


def test_editing_it_changes_the_links_key():
    keys = {relay(scheme=schemes.QF(quantizer=MuLaw(mu=mu))).blueprint.fingerprint() for mu in (2, 2, 3)}
    assert len(keys) == 2
