import pytest

from mqlink.theory import Designer, MQSetup, rate

BURSTS = [(None, -20, 0.424), (None, -15, 0.629), (None, -10, 0.793), (None, 0, 1.311)]
BURSTS += [(1, -20, 0.377), (1, -15, 0.536), (1, -10, 0.662)]


@pytest.mark.parametrize(("beta", "snr_db", "searched"), BURSTS)
def test_the_designer_meets_a_grid_search(beta, snr_db, searched):
    channel = {"alpha": -1, "beta": beta, "correlation": 0.99}
    best = Designer(**channel).at_snr(snr_db)
    assert searched - 0.001 <= best.rate <= rate("cutset", snr_db, **channel)
    shape = {key: getattr(best, key) for key in ("points", "levels", "step", "offsets")}
    assert best.duty * MQSetup(**channel, **shape, receiver="soft", power=1 / best.duty).rate(snr_db) == pytest.approx(
        best.rate
    )


def test_the_lowest_snr_for_a_rate():
    designer = Designer(alpha=-1, correlation=0.99)
    best = designer.for_rate(0.5)
    assert best.rate == pytest.approx(0.5, abs=1e-3)
    assert -20.06 < best.snr_db < -18
    assert designer.at_snr(best.snr_db - 0.1, bitwise=True).rate < 0.5
    with pytest.raises(ValueError, match="rate = 40 is out of reach"):
        designer.for_rate(40)


@pytest.mark.parametrize("receiver", ["hard", "sign", "soft"])
@pytest.mark.parametrize("snr_db", [-20, -5])
def test_auto_beats_a_grid_of_steps(receiver, snr_db):
    shared = {"alpha": -1, "correlation": 0.99, "receiver": receiver}
    grid = max(MQSetup(**shared, step_scale=1.1**power).rate(snr_db) for power in range(-6, 10))
    assert MQSetup(**shared, step="auto").rate(snr_db) >= grid - 1e-4
