"""CF on the diamond: against the link that sends every plane whole, and its tables against samples."""

import numpy as np
import pytest

from mqlink import codes, schemes
from mqlink.codes.design import lifted
from mqlink.quantization import Clipped, Relaying, ThresholdQuantizer
from mqlink.quantization.quantizers import quantizer_of
from mqlink.quantization.relays import Roles
from mqlink.theory import MQSetup
from mqlink.theory.design.berger_tung import BergerTungDesigner, pair_laws
from mqlink.theory.design.densities import ENTROPIES
from mqlink.theory.induced.setup import least_distortion_step
from mqlink.theory.induced.trellis import with_trellis
from tests.support import assert_calibrated, assert_mean, count, diamond, relay

CODE = codes.LDPC5G(480, 960)
WHOLE = "whole"


def plane_code(rows, lifting=20):
    return codes.LDPC(lifted(np.full(12 - rows, 3), rows, lifting, seed=0), lifting=lifting)


class Uniform(ThresholdQuantizer):
    """`Clipped` by another route, which has no tables."""

    def thresholds(self, levels):
        return (np.arange(1, levels) - levels / 2) * least_distortion_step(levels)


@pytest.mark.parametrize(
    ("keys", "channel", "snr_db"),
    [
        ({"step_scale": 1.3}, {}, -9.8),
        ({"step_scale": 1.5, "states": 8}, {"beta": -0.7}, -8.8),
        ({"step_scale": 1.3}, {"alpha": -1.0, "correlation": -0.99}, -9.8),
        ({"quantizer": Clipped(), "step_scale": 2.0}, {"beta": -0.7}, -9.5),
        ({"quantizer": Uniform(), "step_scale": 2.0}, {"beta": -0.7}, -9.5),
    ],
)
def test_syndromes_that_suffice_give_the_very_counts_of_whole_planes(keys, channel, snr_db):
    keys = keys | {"points": 4, "leads": 0.5}
    leader = [WHOLE] * 3 + [plane_code(8)]
    follower = [WHOLE] * 2 + [plane_code(8)]
    if "quantizer" in keys:
        leader = [WHOLE, WHOLE, WHOLE, plane_code(8)]
        follower = [WHOLE, WHOLE, plane_code(8), plane_code(6)]
    whole = schemes.CF(leader_planes=[WHOLE] * 4, planes=[WHOLE] * len(follower), **keys)
    wide = count(diamond(**channel, link_rate=4, scheme=whole, code=CODE), 100, snr_db)
    link = diamond(
        **channel, link_rate=3.5, scheme=schemes.CF(leader_planes=leader, planes=follower, **keys), code=CODE
    )
    assert count(link, 100, snr_db) == wide
    assert 0 < wide.block_errors < 100


@pytest.mark.parametrize(("links", "leads"), [((3, 3), 0.5), ((3.25, 2.75), 0.75), ((2.5, 3.5), 0), ((3.5, 2.5), 1)])
def test_the_relays_swap_roles_to_fill_their_links(links, leads):
    planes = [WHOLE, WHOLE, plane_code(6, 10)]
    scheme = schemes.CF(leader_planes=[WHOLE, *planes], planes=planes, points=4, step_scale=1.3)
    link = diamond(link_rate=links, scheme=scheme, code=CODE)
    assert link.blueprint.plan.link_bits == (480 * links[0], 480 * links[1])
    (stream,) = link.blueprint.plan.streams.values()
    assert sum(segment.count for segment in stream.segments if segment.relaying.roles.leader == 0) == 480 * leads
    whole = scheme.replace(leader_planes=[WHOLE] * 4, planes=[WHOLE] * 3, leads=leads)
    assert count(link, 50, -9.0) == count(diamond(link_rate=4, scheme=whole, code=CODE), 50, -9.0)


@pytest.mark.parametrize("leader", [0, 1])
@pytest.mark.parametrize(
    ("states", "gains", "correlation", "snr_db"),
    [(None, (1, -0.5), 0.9, 0.0), (64, (1, -0.5), 0.9, -3.0), (16, (1, 0.3), -0.99, -8.0), (None, (1, -1), 1.0, 8.0)],
)
def test_every_llr_is_calibrated_and_has_the_designers_entropy(leader, states, gains, correlation, snr_db):
    alpha, beta = gains
    setup = MQSetup(
        alpha=alpha, beta=beta, correlation=correlation, levels=8, points=4, receiver="soft", step_scale=0.8
    )
    setup = with_trellis(setup, states) if states else setup
    relaying = Relaying(setup, quantizer_of(setup), roles=Roles(leader, follower_levels=4))
    rng = np.random.default_rng(1)
    symbols, noise = rng.integers(0, 4, (40, 500)), rng.normal(size=(2, 40, 500))
    x = setup.at(snr_db).amplitudes[symbols]
    heard = [alpha * x + noise[0], beta * x + correlation * noise[0] + np.sqrt(1 - correlation**2) * noise[1]]
    sent = [relaying.quantize(snr_db, y, side=side) for side, y in enumerate(heard)]
    led, followed = sent[leader], sent[1 - leader]
    sent[1 - leader] = followed % 4

    laws = pair_laws(setup, snr_db, leader, follower_planes=2)
    message = relaying.llrs("bits", snr_db, *sent).reshape(40, 2, 500)
    cases = [
        (relaying.leader_llrs(2, snr_db, led % 4), led >> 2, laws.leader[2]),
        (relaying.plane_llrs(1, snr_db, led, followed % 2), followed >> 1 & 1, laws.follower[1]),
        (message[:, 1], setup.labels(snr_db)[symbols, 1], laws.message[1]),
    ]
    for llr, bits, law in cases:
        assert_calibrated(llr, bits)
        assert_mean(np.logaddexp(0, llr * (1 - 2.0 * bits)) / np.log(2), law @ ENTROPIES)


@pytest.mark.slow
def test_the_designers_link_fits_unequal_links_and_a_wrapping_leader_only_gains(monkeypatch):
    monkeypatch.setattr("mqlink.theory.design.berger_tung._POINTS", (4,))  # for speed
    keys = {"alpha": 1.0, "beta": -1.0, "correlation": 0.99, "links": (1.1, 0.9), "length": 50_000}
    free, covering = (BergerTungDesigner(**keys, wraps=wraps).for_rate(0.4, print) for wraps in (True, False))
    assert free.snr_db < covering.snr_db - 0.3
    for design in (free, covering):
        leads = np.array(design.turns) / sum(design.turns)
        sent = design.duty * (leads * sum(design.leader) + (1 - leads) * sum(design.follower))
        assert max(sent / keys["links"]) == pytest.approx(1)
    assert covering.turns[0] > covering.turns[1]


@pytest.mark.parametrize(
    ("make", "keys", "message"),
    [
        (relay, {"planes": [WHOLE], "leads": 1}, "leads is for the diamond"),
        (relay, {"planes": [WHOLE], "leader_planes": [WHOLE]}, "leader_planes is for the diamond"),
        (diamond, {"planes": [WHOLE, WHOLE], "leader_planes": [WHOLE]}, "leader_planes lists 1, and planes lists 2"),
        (diamond, {"planes": [WHOLE], "leader_planes": [WHOLE] * 2, "quantizer": Clipped()}, "cells wrap around"),
        (diamond, {"planes": [plane_code(6, 21)]}, "Give codes of n = 960, or of a half"),
        (
            diamond,
            {"planes": [plane_code(6)], "leader_planes": [plane_code(6, 10)]},
            "leader_planes has a code of n = 120",
        ),
        (diamond, {"planes": [plane_code(6)], "leads": 0.3}, "Give a multiple of 1/4"),
        (diamond, {"planes": [WHOLE], "leader_planes": [plane_code(6), WHOLE], "states": 4}, "steers the trellis"),
    ],
)
def test_what_does_not_fit_is_refused(make, keys, message):
    with pytest.raises(ValueError, match=message):
        make(scheme=schemes.CF(**keys), code=CODE, link_rate=4)
