"""Failed blocks, made again from a store."""

import numpy as np
import pytest

import mqlink
from mqlink import codes, schemes
from tests.support import assert_mean, diamond, relay


@pytest.mark.parametrize("simulate", ["waveform", "equivalent"])
def test_replay_gives_back_exactly_the_blocks_that_failed(tmp_path, simulate):
    link = relay(code=codes.Uncoded(16), simulate=simulate)
    (row,) = mqlink.sweep(link, [3], target_errors=10**6, max_blocks=40_001, out=tmp_path, seed=4).rows()
    failed = mqlink.replay(link, 3, tmp_path, most=10**6)
    wrong = failed["bits"] != failed["decoded"]
    assert (len(wrong), wrong.sum()) == (row["block_errors"], row["bit_errors"]) != (0, 0)
    assert wrong.any(axis=1).all()
    assert len(set(failed["block"])) == len(wrong)
    assert np.array_equal(failed["llr"] > 0, failed["decoded"] == 1)
    assert np.array_equal(mqlink.replay(link, 3, tmp_path, most=2)["bits"], failed["bits"][:2])


def test_the_signals_fit_together(tmp_path):
    link = diamond(scheme=schemes.MQ(receiver="soft"), code=codes.LDPC5G(32, 64))
    mqlink.sweep(link, [-14], max_blocks=200, out=tmp_path)
    failed = mqlink.replay(link, -14, tmp_path)
    heard = np.array([1, -1])[:, None] * failed["x"][:, None] + failed["noise"]
    np.testing.assert_allclose(failed["observations"], heard, atol=1e-5)
    assert set(np.unique([failed["v1"], failed["v2"]])) == {0, 1}
    assert np.array_equal(
        np.sign(failed["x"]) * np.sign(failed["x"][0, 0]) > 0, failed["codeword"] == failed["codeword"][0, 0]
    )


def test_a_config_and_a_curve_name_the_link(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        '[channel]\nalpha = -1\ncorrelation = 0.9\n[code]\nkind = "none"\nk = 4\n[grid]\nscheme.step_scale = [1, 2]'
    )
    link = relay(correlation=0.9, code=codes.Uncoded(4), scheme=schemes.MQ(step_scale=2))
    (row,) = mqlink.sweep(link, [0], max_blocks=50, out=tmp_path).rows()
    assert len(mqlink.replay(path, 0, tmp_path, curve="step_scale = 2")["bits"]) == row["block_errors"] > 0
    with pytest.raises(ValueError, match="curve = None is not a curve"):
        mqlink.replay(path, 0, tmp_path)
    with pytest.raises(ValueError, match=r"no counts of this link at snr_db = 1\. It has this link at 0 dB"):
        mqlink.replay(link, 1, tmp_path)
    with pytest.raises(ValueError, match="Give the link that was run"):
        mqlink.replay(path, 0, tmp_path, curve="step_scale = 1")


def test_each_failed_block_names_its_seed_and_its_place(tmp_path):
    link = relay(code=codes.Uncoded(16))
    errors = {}
    for seed, blocks in ((3, 2500), (8, 1500)):
        (row,) = mqlink.sweep(link, [-4], target_errors=10**6, max_blocks=blocks, seed=seed, out=tmp_path).rows()
        errors[seed] = row["block_errors"]
    failed = mqlink.replay(link, -4, tmp_path, most=10**6)
    assert {seed: np.sum(failed["seed"] == seed) for seed in errors} == errors
    # A run that ends just after a failed block has every error up to that block, and one that ends before it has not.
    places = failed["block"][failed["seed"] == 3]
    for extra in (0, 1):
        (row,) = mqlink.sweep(link, [-4], target_errors=10**6, max_blocks=places[-1] + extra, seed=3).rows()
        assert row["block_errors"] == len(places) - 1 + extra


def test_under_fading_the_gain_and_the_leverage_explain_the_observations(tmp_path):
    link = relay(fading="rayleigh", correlation=1.0, scheme=schemes.MQ(feedback=False), code=codes.Uncoded(16))
    mqlink.sweep(link, [0], max_blocks=100, out=tmp_path)
    failed = mqlink.replay(link, 0, tmp_path)
    direct, overheard = failed["observations"].transpose(1, 0, 2)
    np.testing.assert_allclose(overheard - direct, failed["leverage"] * failed["x"], atol=1e-5)
    assert_mean((direct - failed["gain"] * failed["x"]) ** 2, 1)
    assert "noise" not in failed
