import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from mqlink import theory
from mqlink.theory import MQSetup
from mqlink.theory.induced import wrapped
from tests.support import assert_law

CHANNELS = [
    (-12, {"alpha": -1, "correlation": 0.99}),
    (-25, {"alpha": -1, "correlation": 0.9999, "levels": 3}),
    (3, {"alpha": 2, "correlation": -0.6, "levels": 4, "points": 8, "step": 0.9, "offsets": [0.3]}),
    (0, {"alpha": 1.5, "correlation": 0.0}),
    (0, {"alpha": 1.5, "correlation": 0.05, "levels": 4}),
    (-3, {"alpha": 0.2, "correlation": 1.0, "step": 0.8}),
    (-8, {"alpha": 1, "beta": -0.5, "correlation": 0.95, "levels": 4}),
    (
        2,
        {"alpha": 0.4, "beta": 1.5, "correlation": -0.9, "levels": 5, "points": 2, "step": 1.1, "offsets": [0.2, -0.7]},
    ),
    (0, {"alpha": 1, "beta": -1, "correlation": 0.9, "levels": 4, "modulo": False, "receiver": "soft"}),
]


def sampled_observations(setup, point, x, rng):
    """Straight from the definitions."""
    first, other = rng.standard_normal((2, 200_000))
    second = point.correlation * first + point.residual_std * other

    def cells(y, offset):
        cell = np.floor((y + offset) / point.step).astype(int)
        return cell % point.levels if point.modulo else np.clip(cell, 0, point.levels - 1)

    if point.beta is None:
        y = x + first
        own = cells(point.alpha * x + second, point.offsets[0])
        decision = point.direction * (own - cells(point.correlation * y, point.hard_shift * point.step)) % point.levels
        return decision + point.levels * (y >= 0) * (setup.receiver == "sign")
    one = cells(point.alpha * x + first, point.offsets[0])
    two = cells(np.copysign(1, point.correlation) * (point.beta * x + second), point.offsets[1])
    if setup.receiver == "soft":
        return one * point.levels + two
    return point.direction * (one - two - point.hard_shift) % point.levels


@pytest.mark.parametrize(("snr_db", "options"), CHANNELS)
def test_transition_matrices_match_sampling(snr_db, options):
    for receiver in ("hard", "soft" if "beta" in options else "sign"):
        setup = MQSetup(**{"receiver": receiver, **options})
        point, matrix, rng = setup.at(snr_db), setup.transition(snr_db), np.random.default_rng(1)
        assert matrix.sum(axis=1) == pytest.approx(1, abs=1e-9)
        for x, row in zip(point.amplitudes, matrix, strict=True):
            assert_law(np.bincount(sampled_observations(setup, point, x, rng), minlength=len(row)), row)


@given(
    st.floats(-60, 60), st.floats(-3, 0.9), st.sampled_from([None, 1.0, 3.5]), st.sampled_from([0.95, 0.999, 1 - 1e-9])
)
def test_the_two_crossover_directions_agree(snr_db, alpha, beta, correlation):
    matrix = MQSetup(alpha=alpha, beta=beta, correlation=correlation).transition(snr_db)
    assert matrix[0, 1] == pytest.approx(matrix[1, 0], rel=1e-6, abs=1e-20)


@pytest.mark.parametrize(("snr_db", "correlation"), [(-60, 1 - 1e-9), (-30, 1 - 1e-9), (-40, 1 - 1e-6)])
def test_fine_cells_have_a_closed_form(snr_db, correlation):
    step = 2 * (1 + correlation) * 10 ** (snr_db / 20)
    expected = math.sqrt(2 / math.pi * (1 - correlation) * (1 + correlation)) / step  # E|σN| / Δ
    assert theory.crossover(snr_db, -1, correlation) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("snr_db", "correlation"), [(15, 0.99), (16.8, 0.99), (12, 1 - 1e-9), (17, 0.7)])
def test_tiny_crossovers_match_adaptive_quadrature(snr_db, correlation):
    point = MQSetup(alpha=-1, correlation=correlation).at(snr_db)
    mean, sigma = -point.amplitudes[0], point.residual_std

    def crossing(distance, edge, side):  # the prediction lies `distance` blurs from an edge, and Y0 beyond it
        return sigma * stats.norm.pdf(edge + side * distance * sigma, mean, correlation) * special.ndtr(-distance)

    edges = [(cell * point.step, side) for cell in (0, 1) for side in (-1, 1)]
    expected = sum(integrate.quad(crossing, 0, 9, edge, epsabs=0, epsrel=1e-10)[0] for edge in edges)
    assert 1e-13 < expected < 1e-7
    assert theory.crossover(snr_db, -1, correlation) == pytest.approx(expected, rel=1e-4)


@given(st.floats(0.01, 40), st.floats(-3, 3), st.floats(0.01, 1), st.floats(-2, 2))
def test_wrapped_masses_equal_the_sum_over_cells(std, low, width, threshold):
    starts, threshold = low + np.arange(-600, 600), threshold * std
    direct = special.ndtr((starts + width) / std) - special.ndtr(starts / std)
    assert wrapped.wrapped_mass(np.array([low]), width, std, 1)[0] == pytest.approx(direct.sum(), abs=1e-13)
    above = np.diff(special.ndtr(np.maximum([starts, starts + width], threshold) / std), axis=0).sum()
    assert wrapped.wrapped_mass_above(np.array([low]), np.array([width]), std, threshold)[0] == pytest.approx(
        above, abs=1e-11
    )


@pytest.mark.parametrize(("snr_db", "correlation"), [(-35, 0.9999), (-21.7, 0.99), (-10, 1 - 1e-6), (3, 0.3)])
def test_the_soft_rate_matches_a_brute_force_integral(snr_db, correlation):
    point = MQSetup(alpha=-1, correlation=correlation).at(snr_db)
    y, spacing = np.linspace(-10, 10, 100_001, retstep=True)
    rows = []
    for x in point.amplitudes:
        mean = (-x + correlation * (y - x)) / point.step
        edges = 2 * np.floor(mean / 2)[:, None] + np.arange(-8, 10)
        even = np.diff(special.ndtr((edges - mean[:, None]) * point.step / point.residual_std))[:, ::2].sum(axis=1)
        rows.append(np.tile(stats.norm.pdf(y - x) * spacing, 2) * np.clip(np.r_[even, 1 - even], 0, 1))
    expected = theory.mutual_information(np.array(rows))
    assert theory.mq_rate(snr_db, -1, correlation, receiver="soft") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0.99}, "noisier copy"),
        ({"beta": -1}, "same proportion"),
        ({"beta": 1, "correlation": -0.5}, "same proportion"),
        ({"levels": 0}, "levels = 0"),
        ({"step": -1.0}, "step = -1"),
        ({"offsets": [0, 1]}, "one for each relay"),
        ({"step": "auto", "offsets": [0]}, "tunes them"),
    ],
)
def test_impossible_setups_say_why(options, message):
    with pytest.raises(ValueError, match=message):
        MQSetup(**{"alpha": -1, "correlation": 0.99, **options})
