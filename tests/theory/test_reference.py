import numpy as np
import pytest

from mqlink import theory
from tests.support import SHARED, needs_shared, read_csv

# By independent quadrature and search.
KNOWN = [
    (-20, {"alpha": -1, "correlation": 0.99}, {"cutset": 0.7924813, "cf": 0.5035799, "mq_sign": 0.1458248}),
    (-10, {"alpha": 2, "correlation": 0.99}, {"df": 0.2427134, "mq_soft": 0.4665368, "crossover": 0.1762032}),
    (-5, {"alpha": 1, "correlation": -0.95}, {"mq": 0.4898359, "mq_sign": 0.5601853, "mq_soft": 0.7091525}),
    (5, {"alpha": 1, "beta": -1, "correlation": 0.99}, {"cf": 1.301893, "mq": 0.9242554, "mq_soft": 0.9375123}),
    (
        5,
        {"alpha": 0.5, "beta": 2, "correlation": 1, "link_rate": 1.5, "link_rate_2": 0.7},
        {"cutset": 1.120209, "cf": 1.007202, "df": 1.04986, "mq": 0.7, "mq_df": 1.120209},
    ),
]


@pytest.mark.parametrize(("snr_db", "channel", "expected"), KNOWN)
def test_known_values(snr_db, channel, expected):
    assert {name: theory.rate(name, snr_db, **channel) for name in expected} == pytest.approx(expected, abs=2e-6)


@needs_shared
def test_every_reference_value():
    keys = {"alpha": "alpha", "beta": "beta", "correlation": "correlation"}
    keys |= {"link_rate": "link_rate_1", "link_rate_2": "link_rate_2"}
    for row in read_csv(SHARED / "reference" / "rates.csv"):
        channel = {key: float(row[column]) for key, column in keys.items() if row[column]}
        for name in filter(row.get, theory.RATES):
            assert theory.rate(name, float(row["snr_db"]), **channel) == pytest.approx(float(row[name]), abs=2e-6), row


def test_arguments_broadcast():
    snr_db, alpha = np.array([[-10.0], [3.0]]), np.array([-1.0, 0.5, 2.0])
    for name in theory.RATES:
        for extra in ({}, {"beta": 0.7}):
            table = theory.rate(name, snr_db, alpha=alpha, correlation=1.0, **extra)
            single = theory.rate(name, 3.0, alpha=0.5, correlation=1.0, **extra)
            assert table.shape == (2, 3)
            np.testing.assert_allclose(table[1, 1], single, atol=1e-9)


def test_the_dip_is_a_value():
    at, near = (
        {name: theory.rate(name, -10, alpha=alpha, correlation=0.99) for name in theory.RATES}
        for alpha in (0.99, 0.99 + 1e-7)
    )
    assert at == pytest.approx(near, abs=1e-6, nan_ok=True)
    assert (at["mq"], at["crossover"], at["cutset"]) == pytest.approx((0, 0.5, theory.psi(0.1)))


def test_snr_for_rate_inverts_the_rate():
    channel = {"alpha": -1.0, "correlation": 0.99}
    snr_db = theory.snr_for_rate("mq_soft", [0.3, 0.7], **channel)
    assert theory.rate("mq_soft", snr_db, **channel) == pytest.approx([0.3, 0.7], abs=1e-5)
    assert np.isnan(theory.snr_for_rate("mq", 1.5, **channel))
    assert theory.snr_for_rate("mq", 0.5, alpha=-1.0, correlation=1.0) == -np.inf
    saturating = theory.snr_for_rate("df", 2, alpha=1, beta=-1, correlation=1)
    assert saturating == pytest.approx(10 * np.log10(15), abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"correlation": 1.2}, "correlation = 1.2"), ({"alpha": np.nan}, "alpha = nan"), ({"link_rate": -1}, "link_rate")],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        theory.rate("cf", 0, **{"alpha": -1, "correlation": 0.5, **changes})
