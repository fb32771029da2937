"""`step = "auto"` where no formula gives the rate, and the bit planes' LLRs by which it tunes."""

import cmath

import keras
import numpy as np
import pytest

from mqlink import codes, schemes
from mqlink.codes.design import lifted
from mqlink.theory.information import information_by_block
from tests.support import SIGMAS, assert_calibrated, count, diamond, relay

RAYLEIGH = {"baseband": "complex", "fading": "rayleigh", "alpha": 1, "link_rate": 2}
PLANE = codes.LDPC(lifted(np.full(6, 3), 6, 20, seed=0), lifting=20)


def bits_a_use(link, snr_db, blocks=1000):
    """The information in an uncoded link's LLRs, and its standard error."""
    signals = link.sampler.signals(blocks, snr_db, [5], ("codeword", "llr"))
    by_block = information_by_block(signals["codeword"], signals["llr"]) * link.rate
    return by_block.mean(), by_block.std() / np.sqrt(blocks)


@pytest.mark.parametrize(
    ("scheme", "prototype"),
    [(schemes.MQ(receiver="soft", step="auto"), 0.632), (schemes.TrellisMQ(states=64, step="auto"), 0.735)],
)
def test_tuned_links_hold_what_an_independent_prototype_does(scheme, prototype):
    rate, error = bits_a_use(relay(**RAYLEIGH, scheme=scheme), -15.0)
    assert abs(rate - prototype) < 0.005 + SIGMAS * error


@pytest.mark.parametrize(
    ("make", "keys", "scheme"),
    [
        (relay, {}, schemes.MQ(receiver="soft", feedback=False)),
        (relay, {"coherence": 4, "pilots": 1}, schemes.MQ(receiver="soft", points=4, levels=4, duty=0.5)),
        (relay, {"link_rate": 4}, schemes.QF(points=2)),
        (diamond, {}, schemes.MQ()),
    ],
)
def test_no_fixed_step_does_better(make, keys, scheme):
    def rate(**step):
        return bits_a_use(make(**RAYLEIGH | keys, scheme=scheme.replace(**step)), -12.0, blocks=200)[0]

    by_hand = [rate(step_scale=scale) for scale in (0.5, 0.7, 1.0, 1.3, 1.7, 2.2)]
    assert rate(step="auto") > max(by_hand) - 0.005  # every link sees the same draws
    assert max(by_hand) > min(by_hand) + 0.03


def test_with_syndromes_the_step_is_one_at_which_plane_and_message_both_decode():
    def errors(**step):
        scheme = schemes.CF(planes=["whole", PLANE], points=2, **step)
        return count(relay(link_rate=1.5, scheme=scheme, code=codes.LDPC5G(120, 240)), 400, -17.5).block_errors

    by_hand = [errors(step_scale=scale) for scale in (0.5, 0.7, 0.9, 1.1, 1.4, 1.8, 2.4)]
    assert min(by_hand[0], by_hand[-1]) > 2 * min(by_hand) > 0
    assert errors(step="auto") < min(by_hand) + 3 * np.sqrt(min(by_hand))


@pytest.mark.parametrize("feedback", [True, False])
@pytest.mark.parametrize(("make", "states"), [(relay, None), (relay, 8), (diamond, None), (diamond, 8)])
def test_a_planes_llrs_are_calibrated_under_fading(make, states, feedback):
    scheme = schemes.CF(planes=["whole"] * 3, states=states, feedback=feedback)
    link = make(**RAYLEIGH | {"link_rate": 6, "correlation": cmath.rect(0.99, 1)}, scheme=scheme)
    receiver = link.get_layer("receiver")
    inside = keras.Model(link.sampler.model.inputs, receiver.input[:-1])
    bits = np.random.default_rng(0).integers(0, 2, (50, link.k))
    first, cells, *state = (np.asarray(tensor) for tensor in inside([bits, np.full(50, -15.0)]))
    for plane in (1, 2):
        llr = receiver.relaying.plane_llrs(plane, -15.0, first, cells % 2**plane, *state)
        assert_calibrated(llr, cells >> plane & 1)
    assert np.abs(llr).mean() > 1


def test_a_tuned_link_gives_the_same_counts_after_saving(tmp_path):
    link = diamond(**RAYLEIGH, scheme=schemes.TrellisMQ(states=4, step="auto"), code=codes.Uncoded(64))
    link.save(tmp_path / "link.keras")
    assert count(keras.saving.load_model(tmp_path / "link.keras"), 50, -5.0) == count(link, 50, -5.0)
