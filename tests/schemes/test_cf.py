"""Links that send syndromes, against the MQ link that has the same quantizer and a wider relay link."""

import numpy as np
import pytest
from scipy import special

from mqlink import codes, layers, schemes
from mqlink.codes.design import lifted
from mqlink.kernels.signal.bit_planes import Planes, plane_llr
from mqlink.kernels.trellis.quantizer import rebuild
from mqlink.simulation import source_for
from mqlink.simulation.limits import limit_of
from mqlink.theory import MQSetup
from mqlink.theory.design.compression import plane_laws
from mqlink.theory.design.densities import ENTROPIES
from mqlink.theory.induced.trellis import with_trellis
from tests.support import assert_mean, count, diamond, random_bits, relay

CODE = codes.LDPC5G(240, 480)


def plane_code(rows):
    return codes.LDPC(lifted(np.full(12 - rows, 3), rows, 20, seed=0), lifting=20)


def cf(rows, **options):
    return schemes.CF(planes=["whole", "whole", plane_code(rows)], points=4, step_scale=1.3, **options)


def test_a_planes_llr_is_a_sum_over_points_and_cells():
    rng, values = np.random.default_rng(0), np.array([-0.9, -0.2, 0.4])
    model, y, lower = Planes(values, -3 * values, 1.7, 0.6), rng.normal(size=(3, 201)), rng.integers(0, 2, (3, 201))
    cells, mean = np.arange(-40, 40)[:, None, None, None], (1.7 * y)[..., None] - 3 * values
    joint = special.ndtr((0.5 - np.abs(cells + 0.5 - mean)) / 0.6) - special.ndtr(
        (-0.5 - np.abs(cells + 0.5 - mean)) / 0.6
    )
    joint = (joint * np.exp(-((y[..., None] - values) ** 2) / 2)).sum(axis=-1)
    zero, one = ((joint * (cells[..., 0] % 4 == lower + 2 * bit)).sum(axis=0) for bit in (0, 1))
    np.testing.assert_allclose(plane_llr(model, y, lower.astype(np.int32), 1), np.log(one / zero), atol=2e-3)


@pytest.mark.parametrize(
    ("make", "channel", "narrow", "states", "snr_db"),
    [
        (relay, {}, schemes.CF, None, -14.5),
        (relay, {"alpha": 3.0}, schemes.CF, 8, -15.0),
        (diamond, {}, schemes.TrellisMQ, 16, -14.7),
        (diamond, {"alpha": -1.0, "correlation": -0.99}, schemes.TrellisMQ, 4, -14.7),
    ],
)
def test_syndromes_that_suffice_give_the_uncompressed_links_very_counts(make, channel, narrow, states, snr_db):
    keys = {"points": 4, "step_scale": 1.3} | ({"states": states} if states else {})
    plain = (schemes.TrellisMQ if states else schemes.MQ)(receiver="soft", levels=8, **keys)
    wide = count(make(**channel, link_rate=3, scheme=plain, code=CODE), 100, snr_db)
    link = make(**channel, link_rate=2.5, scheme=narrow(planes=["whole", "whole", plane_code(6)], **keys), code=CODE)
    assert link.blueprint.link_load == 1
    assert count(link, 100, snr_db) == wide
    assert 0 < wide.block_errors < 100


@pytest.mark.parametrize(("beta", "states"), [(None, None), (None, 64), (-1.5, 64)])
def test_the_designers_top_plane_has_the_entropy_of_a_real_quantizers(beta, states):
    setup = MQSetup(alpha=0.5 if beta else -1.0, beta=beta, correlation=0.99, levels=8, points=4, step_scale=0.9)
    setup, rng = with_trellis(setup, states) if states else setup, np.random.default_rng(2)
    x, noise = rng.choice(setup.at(-13.0).amplitudes, (40, 500)), rng.normal(size=(2, 40, 500))
    first, second = (0.5 if beta else 1) * x + noise[0], (beta or -1) * x + 0.99 * noise[0] + 0.0199**0.5 * noise[1]

    def cells(y):
        sent = (layers.TrellisRelay if states else layers.MQRelay)(setup)([y, -13.0]).numpy()
        return rebuild(sent, setup.checks) if states else sent

    seen, top = (cells(first) - cells(second)) % 16 if beta else cells(second), 3 if states else 2
    llr = plane_llr(setup.cell_model(-13.0), first * (not beta), seen % 2**top, top)
    entropy = plane_laws(setup, -13.0, plane_llr)[-1] @ ENTROPIES
    assert 0.2 < entropy < 0.8
    assert_mean(np.logaddexp(0, llr * (1 - 2 * (seen >> top))) / np.log(2), entropy)


def test_the_limit_is_that_of_ideal_codes_for_the_message_and_for_each_plane():
    def limit(scheme, make=relay, **keys):
        return limit_of(source_for(make(link_rate=3, scheme=scheme, code=CODE, **keys), None, 0.0))

    plain = limit(schemes.MQ(receiver="soft", points=4, levels=8, step_scale=1.3)).snr_db
    assert limit(cf(3)).snr_db == pytest.approx(plain, abs=0.1)  # though this short code fails there, at times
    tight = schemes.CF(planes=["whole", "whole", plane_code(4)], points=4, step_scale=0.85)
    setup = MQSetup(alpha=-1.0, correlation=0.99, points=4, levels=8, step_scale=0.85)
    assert limit(tight).snr_db > plain + 1
    assert plane_laws(setup, limit(tight).snr_db, plane_llr)[2] @ ENTROPIES == pytest.approx(4 / 12, abs=1e-3)
    too_fine = schemes.TrellisMQ(planes=tight.planes, points=4, step_scale=0.6)
    assert "shorter than its plane's entropy" in limit(too_fine, diamond).obstacle
    assert "planes were decoded" in limit(tight, replace={"decoder": layers.Decoder(CODE)}).obstacle


def test_a_failed_syndrome_is_a_block_error():
    scheme = schemes.CF(planes=[plane_code(3)] * 3, points=4, step_scale=1.3)
    assert count(relay(scheme=scheme, code=CODE), 50, -10).block_errors == 50


@pytest.mark.parametrize(
    ("make", "scheme", "message"),
    [
        (relay, lambda: cf(6), "take 2.5 bits a channel use, but link_rate = 1"),
        (relay, lambda: schemes.CF(planes=[plane_code(6)]), "Give codes of n = 480"),
        (relay, lambda: schemes.CF(planes=[codes.LDPC5G(240, 480)]), "start with their message"),
        (relay, lambda: schemes.CF(), "planes is missing"),
        (relay, lambda: schemes.CF(planes="whole"), "give a list"),
        (diamond, lambda: cf(6), "take 3 bits a channel use from relay 1"),
        (relay, lambda: schemes.CF(planes=[plane_code(6)], points=4, states=4), "steers the trellis"),
        (relay, lambda: schemes.TrellisMQ(planes=["whole"]), "Use kind = 'cf'"),
        (diamond, lambda: schemes.TrellisMQ(planes=["whole", plane_code(6), "whole"]), "hides a carry"),
        (diamond, lambda: schemes.TrellisMQ(planes=["whole"], levels=4), "the planes make 2"),
        (diamond, lambda: schemes.TrellisMQ(planes=["whole"], points=3), "points = 3"),
        (relay, lambda: cf(6, step="auto"), "step_scale = 1.3 has no place beside"),
        (diamond, lambda: schemes.TrellisMQ(planes=["whole", plane_code(6)]), "take 1.5 bits"),
    ],
)
def test_what_does_not_fit_is_refused(make, scheme, message):
    with pytest.raises(ValueError, match=message):
        make(scheme=scheme(), code=CODE)


def test_a_plane_decodes_wherever_its_exact_llrs_do():
    """The plane's code is near its threshold, where LLRs of the wrong size lose many blocks."""
    snr_db = -14.0
    amplitude = 10 ** (snr_db / 20)
    step = 0.84 * 1.99 * 2 * amplitude
    code = plane_code(6)
    shared = {"points": 2, "step_scale": 0.84}
    link = relay(link_rate=1.5, scheme=schemes.CF(planes=["whole", code], **shared), code=codes.Uncoded(240))
    wide = relay(link_rate=2, scheme=schemes.MQ(receiver="soft", levels=4, **shared), code=codes.Uncoded(240))
    x = link.transmit(random_bits(200, 240), snr_db).numpy()
    noise = np.random.default_rng(3).normal(size=(2, *x.shape))
    y = (x + noise[0]).astype(np.float32)
    y0 = (-x + 0.99 * noise[0] + np.sqrt(0.0199) * noise[1]).astype(np.float32)
    sent = np.floor(y0.astype(float) / step) % 4

    likelihoods = np.zeros((2, *x.shape))
    for point in (-amplitude, amplitude):
        mean = -point + 0.99 * (y - point)
        for offset in range(-4, 5):
            cell = np.floor(mean / step) + offset
            edges = (np.array([cell, cell + 1]) * step - mean) / np.sqrt(0.0199)
            mass = np.diff(special.ndtr(edges), axis=0)[0] * np.exp(-((y - point) ** 2) / 2)
            for bit in (0, 1):
                likelihoods[bit] += mass * (cell % 4 == sent % 2 + 2 * bit)
    llr = np.log(likelihoods[1] + 1e-30) - np.log(likelihoods[0] + 1e-30)
    # The code is linear, so flipping the LLRs by the plane's true bits turns its coset into the zero word.
    flipped = (llr * (1 - 2 * (sent // 2))).astype(np.float32)
    decodable = ~layers.Decoder(code)(flipped).numpy().any(axis=1)
    assert 0.3 < decodable.mean() < 0.9

    decided = link.receive(y, [link.relay(y0, snr_db)], snr_db).numpy()
    with_true_cells = wide.receive(y, [wide.relay(y0, snr_db)], snr_db).numpy()
    recovered = (decided == with_true_cells).all(axis=1)
    assert recovered[decodable].mean() > 0.95  # the rest is for the rounding of 16-bit decoders
