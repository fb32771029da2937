"""Which lines a figure gets, and where."""

import math

import pytest

import mqlink
from mqlink import codes, theory
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.schemes import DF, Direct
from mqlink.simulation import BlueprintSource, Point, StopRule
from mqlink.simulation.limits.channel_rates import channel_rate
from mqlink.simulation.limits.guides import guides_for
from mqlink.simulation.limits.information_limit import limit_of
from tests.support import SIGMAS, relay

CHANNEL = Channel(alpha=2, correlation=0.5)


def source(scheme, code, channel=CHANNEL):
    return BlueprintSource(Blueprint(channel=channel, scheme=scheme, code=code))


@pytest.mark.parametrize("link_rate", [[0.5, 2], [2, 0.5]])
def test_a_bound_knows_both_of_the_diamonds_links(link_rate):
    channel = Channel(kind="diamond", alpha=1, beta=-1, correlation=0.9, link_rate=link_rate)
    assert channel_rate("cutset", channel, 40) == pytest.approx(2.5)


def test_each_rate_gets_its_own_bound_at_shannons_ebno():
    points = [Point(str(k), source(Direct(), codes.LDPC5G(k, 200)), 0.0, StopRule()) for k in (50, 80)]
    bounds = [guide["x"] for guide in guides_for(points, "ebno_db", ["direct"]) if guide["label"] == "direct"]
    assert bounds == pytest.approx([10 * math.log10((4**rate - 1) / (2 * rate)) for rate in (0.25, 0.4)], abs=1e-3)


def test_one_coded_stream_is_enough_for_a_limit():
    scheme = DF(private_code=codes.LDPC5G(60, 120), power_split=1e-4)
    assert limit_of(source(scheme, codes.Uncoded(120))).snr_db == pytest.approx(0.187 + 40, abs=0.002)


@pytest.mark.parametrize(("k", "n"), [(100, 400), (250, 500), (450, 600)])
def test_an_estimate_is_as_close_as_a_million_bits_allow(k, n):
    mismatched = Channel(alpha=2, correlation=0.5, assumed_alpha=3)  # which the direct path does not feel
    limit = limit_of(source(Direct(), codes.LDPC5G(k, n), mismatched))
    assert limit.estimated
    assert theory.binomial_rate(limit.snr_db, 2) == pytest.approx(k / n, abs=SIGMAS * 0.8 / 2**10)


def test_the_limit_under_strong_impulses_lies_far_below_the_gaussian_one():
    channel = Channel(alpha=0, correlation=0, noise="impulsive", impulse_probability=0.001, impulse_db=60)
    quiet_db = -10 * math.log10(1 + 0.001 * (10**6 - 1))
    limit = limit_of(source(Direct(), codes.LDPC5G(250, 500), channel))
    assert limit.snr_db == pytest.approx(0.187 + quiet_db, abs=0.06)


def test_rates_that_differ_only_by_padding_share_a_line_without_a_rate_on_it():
    links = {str(n): relay(scheme=Direct(), code=codes.LDPC5G(250, n)) for n in (500, 501)}
    chart = mqlink.plotting.sweep_chart(mqlink.sweep(links, [0.0], max_blocks=1, limits="direct"))
    assert [series.label for series in chart.series if series.kind == "direct"] == ["No relay (achievable)"]


def test_each_low_rate_gets_its_own_cutset_line():
    lengths = (8200, 13000)
    points = [Point(str(n), source(Direct(), codes.LDPC5G(20, n)), 0.0, StopRule()) for n in lengths]
    lines = [guide["x"] for guide in guides_for(points, "snr_db", ["cutset"]) if guide["label"] == "cutset"]
    gain = 1 + (2 - 0.5) ** 2 / (1 - 0.5**2)  # of both observations together
    assert lines == pytest.approx([10 * math.log10((4 ** (20 / n) - 1) / gain) for n in lengths], abs=1e-3)
