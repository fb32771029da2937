"""MQ with up to 2^32 levels."""

import math
from fractions import Fraction

import numpy as np
import pytest

from mqlink import codes
from mqlink.schemes import MQ, QF, TrellisMQ
from tests.support import assert_binomial, count, diamond, random_bits, relay

FADING = {"baseband": "complex", "fading": "rayleigh", "correlation": 1j, "link_rate": 2}


@pytest.mark.parametrize(
    ("make", "channel"),
    [
        (relay, {}),
        (relay, {"alpha": 0.3, "correlation": -1}),
        (relay, {"alpha": [-1, 3], "link_rate": [0.75, 0.25]}),
        (relay, {"baseband": "complex", "alpha": 2j, "link_rate": 2}),
        (relay, FADING),
        (diamond, {}),
        (diamond, {"beta": 0.3, "correlation": -1, "link_rate": [1, 1]}),
        (diamond, FADING),
    ],
)
def test_one_use_of_32_spends_the_link_without_errors(make, channel):
    link = make(**{"correlation": 1} | channel, scheme=MQ(duty="1/32"))
    plan = link.blueprint.plan
    assert (link.k, plan.uses, plan.idle, link.blueprint.link_load) == (1024, 1024, 992, 1)
    counts = count(link, 200, snr_db=-5.0)
    assert counts.block_errors == 0
    assert counts.energy / (200 * 1024 * 10**-0.5) == pytest.approx(1, abs=4.5 * math.sqrt(0.8 / 6400))


def test_the_relay_sends_the_cell_that_exact_arithmetic_gives():
    link = relay(correlation=1, scheme=MQ(levels=2**24, duty="1/24"), code=codes.Uncoded(240))
    y0 = np.random.default_rng(0).normal(size=(1, 10))
    step = Fraction(2 * math.sqrt(12 * 24 / (4**24 - 1)))  # |α − λ| d
    cells = [math.floor(-Fraction(sample) / step) % 2**24 for sample in y0[0]]
    assert "".join(map(str, link.relay(y0, 0.0).numpy()[0])) == "".join(f"{cell:024b}" for cell in cells)


@pytest.mark.parametrize(
    ("make", "channel", "snr_db"),
    [
        (relay, {}, -90.0),
        (diamond, {"beta": 0.3}, -80.0),
        (relay, FADING | {"fading": "none", "alpha": 0.6 + 0.8j}, -80.0),
    ],
)
def test_flash_has_no_rounding_errors(make, channel, snr_db):
    link = make(**{"correlation": 1} | channel, scheme=MQ(duty="1/32"))
    link.blueprint.check(snr_db)
    assert 4000 * 32 * link.blueprint.plan.streams["mq"].rounding(snr_db) > 20  # errors without the correction
    assert count(link, 4000, snr_db).block_errors == 0


def test_rounding_correction_keeps_errors_of_mismatched_gain():
    # The largest points land up to a quarter of a cell from where the receiver expects them, an eighth on average.
    link = relay(correlation=1, alpha=-1 - 2.0**-20, assumed_alpha=-1, scheme=MQ(levels=2**20, duty=0.05))
    bits, decoded, _ = link.sampler.simulate(100, 0.0, [1])
    wrong_symbols = (bits != decoded)[:, :1020].reshape(-1, 20).any(axis=1)
    assert_binomial(wrong_symbols.sum(), len(wrong_symbols), 1 / 8)


@pytest.mark.parametrize(("channel", "snr_db"), [({}, -120.0), ({"fading": "rayleigh"}, 0.0), (FADING, -80.0)])
def test_flash_rejects_snr_that_float64_cannot_resolve(channel, snr_db):
    with pytest.raises(ValueError, match="too fine for float64"):
        relay(**{"correlation": 1} | channel, scheme=MQ(duty="1/32")).blueprint.check(snr_db)


def test_a_link_rate_between_two_widths_is_filled():
    link = relay(correlation=1, link_rate=20.5, scheme=MQ(), code=codes.Uncoded(21 * 41))
    assert (link.rate, link.blueprint.link_load) == (20.5, 1)
    assert np.array_equal(link([bits := random_bits(3, link.k), 0.0]), bits)


@pytest.mark.parametrize(
    ("channel", "scheme", "message"),
    [
        ({"correlation": 0.99}, MQ(levels=2**20, duty=0.05), r"only 'mq' at \|correlation\| = 1"),
        ({"correlation": 0.99}, MQ(duty=0.05), "which only 'mq' takes"),
        ({}, QF(levels=2**20, duty=0.05), "only 'mq'"),
        ({}, TrellisMQ(levels=2**20, duty=0.05), "only 'mq'"),
        (FADING, MQ(levels=2**20, duty=0.05, feedback=False), "only with feedback"),
        ({}, MQ(levels=10**6, duty=0.05), "give powers of two"),
        ({}, MQ(levels=2**20, points=2**21, duty=0.05), "no more points than levels"),
        ({}, MQ(levels=2**20, duty=0.05, step="auto"), "step has no place beside"),
        ({}, MQ(levels=2**20, duty=0.1), "duty = 0.05 or less"),
        ({"alpha": 1}, MQ(duty=0.05), "no leverage"),
    ],
)
def test_what_does_not_fit_is_refused(channel, scheme, message):
    with pytest.raises(ValueError, match=message):
        relay(**{"correlation": 1} | channel, scheme=scheme)
