"""The diamond's lattice rates against their definition, and how a figure names achievable rates."""

import numpy as np
import pytest

import mqlink
from mqlink import codes, theory
from mqlink.plotting.arranging import line_labels
from tests.support import diamond

ANTISYMMETRIC = {"alpha": 1.0, "beta": -1.0, "correlation": 0.99}


def by_iteration(power, alpha, beta, correlation, links):
    """Each relay's error is 4 ** -link of the variance of the quantized difference, which holds both errors."""
    weights = np.array([1, -np.copysign(1, correlation)])
    signal = (weights @ [alpha, beta]) ** 2 * power
    noise = weights @ [[1, correlation], [correlation, 1]] @ weights
    errors = 0.0
    for _ in range(300):
        errors = sum((signal + noise + errors) / 4.0**link for link in links)
    return np.log2(1 + signal / (noise + errors)) / 2


@pytest.mark.parametrize(
    ("alpha", "beta", "correlation", "links"),
    [(1, -1, 0.99, (1, 1)), (2, 0.5, 0.9, (3, 0.7)), (0.5, 2, -0.95, (0.8, 2)), (1, 3, 0, (2, 2))],
)
def test_the_rates_meet_their_definition(alpha, beta, correlation, links):
    channel = {"alpha": alpha, "beta": beta, "correlation": correlation, "link_rate": links[0], "link_rate_2": links[1]}
    always_on = by_iteration(0.1, alpha, beta, correlation, links)
    assert theory.rate("lattice", -10, **channel) == pytest.approx(always_on, abs=1e-9)

    duty = np.linspace(0.02, 1, 2000)
    bursts = duty * by_iteration(0.1 / duty, alpha, beta, correlation, [link / duty for link in links])
    assert theory.rate("lattice_burst", -10, **channel) == pytest.approx(bursts.max(), abs=1e-5)


def test_lattices_in_bursts_pass_gaussian_cf_but_not_the_cut_set_bound():
    needed = [theory.snr_for_rate(name, 0.5, **ANTISYMMETRIC) for name in ("cf_burst", "lattice_burst", "cutset")]
    assert needed == pytest.approx([-16.76, -18.43, -23.01], abs=0.005)


def test_the_edges():
    assert theory.rate("lattice", 20, link_rate=[0, 0.3, 0.5], **ANTISYMMETRIC).tolist() == [0, 0, 0]
    assert theory.rate("lattice_burst", 0, alpha=1, beta=1, correlation=1) == 0
    assert theory.rate("lattice_burst", -40, alpha=1, beta=1, correlation=-1, link_rate=3, link_rate_2=2) == 2
    for name in ("lattice", "lattice_burst"):
        assert np.isnan(theory.rate(name, 0, alpha=-1, correlation=0.99))
        assert np.isnan(theory.multi_relay_rate(name, 0, alpha=[2, 3], correlation=1, link_rate=[1, 1]))


def test_a_figure_tells_an_achievable_rate_from_the_bound():
    link = diamond(code=codes.LDPC5G(64, 128))
    result = mqlink.sweep(link, snr_db=[-12], max_blocks=8, limits=["cutset", "cf_burst", "lattice_burst"])
    axes = mqlink.plotting.new_axes()
    result.plot(ax=axes)
    assert {label.get_text() for label in line_labels(axes)} >= {
        "Cut-set bound",
        "Burst CF (achievable)",
        "Burst lattice (achievable)",
    }
