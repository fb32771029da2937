"""Receivers that combine many terminals, against brute force, closed forms and the receivers of a pair."""

import itertools
import math

import keras
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import mqlink
from mqlink import codes, layers, schemes
from mqlink.kernels.signal.lattice_reduction import cholesky, reduce_lattice
from mqlink.quantization.joint.gain_control import RmsControl
from mqlink.schemes import BFP, MQ, QF, Direct, TrellisMQ, Unquantized
from mqlink.simulation import source_for
from mqlink.simulation.estimating.drawn_link import TRUE_LINK, DrawnLink
from mqlink.simulation.limits import limit_of
from mqlink.theory.information import sampled_information
from tests.support import assert_binomial, assert_calibrated, assert_mean, count, diamond, random_bits, relay

CODE = codes.LDPC5G(240, 480)
JAMMED = {"baseband": "complex", "inr_db": 30, "interferer_fades": True, "fading": "rayleigh", "coherence": 48}


def array(relays=4, **keys):
    return mqlink.DiamondLink(**{"gains": [1] * relays, "link_rate": 16, "code": CODE, "seed": 1} | JAMMED | keys)


def fixed(gains, **keys):
    return mqlink.DiamondLink(gains=gains, **{"link_rate": 8, "seed": 1} | keys)


def information(link, snr_db, blocks=200):
    signals = link.sampler.signals(blocks, snr_db, [5])
    return sampled_information(signals["codeword"], signals["llr"])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(terminals=st.integers(2, 8), linear=st.integers(0, 2), seed=st.integers(0, 999))
def test_lattice_reduction_gives_a_reduced_basis_of_the_same_lattice(terminals, linear, seed):
    interferer = np.random.default_rng(seed).normal(size=2 * terminals).view(complex)
    covariance = 1000 * np.outer(interferer, interferer.conj()) + np.eye(terminals)
    factor, whole = np.zeros((2, terminals, terminals), complex)
    cholesky(covariance, factor)
    reduce_lattice(factor, whole, linear)
    np.testing.assert_allclose(factor @ factor.conj().T, whole @ covariance @ whole.conj().T, rtol=1e-7, atol=1e-6)
    assert np.array_equal(whole, whole.round())
    assert abs(np.linalg.det(whole)) == pytest.approx(1)
    assert np.array_equal(whole[:linear], np.eye(terminals)[:linear])
    powers = np.abs(factor.diagonal()[linear:]) ** 2
    assert (powers[1:] >= (0.9 - 0.5) * powers[:-1] * (1 - 1e-9)).all()  # Lovász's condition, for complex rows


@pytest.mark.parametrize(("step", "snr_db"), [(0.2, -18.0), (0.3, -12.0), (0.12, -20.0)])
def test_three_relays_llrs_are_those_of_a_sum_over_the_whole_lattice(step, snr_db):
    """The kernel keeps the best of a few lattice points, and puts the others in at their mean.

    It so errs by up to log 2 where two points tie, which is rare. The tolerances hold the mean error, the share of
    such uses, and the information that they cost.
    """
    gains, levels = np.array([1.0, -0.8, 0.3]), 8
    covariance = np.outer([1, 0.7, -0.9], [1, 0.7, -0.9]) + 0.01 * np.eye(3)
    link = fixed(gains, correlation=covariance, scheme=MQ(levels=levels, step=step))
    signals = link.sampler.probing().signals(4, snr_db, [1])
    period = levels * step
    centres = (np.stack([signals[f"v{number}"].ravel() for number in (1, 2, 3)], axis=-1) + 0.5) * step
    images = period * np.array(list(itertools.product(range(-6, 6), repeat=3)))
    precision = np.linalg.inv(covariance + step**2 / 12 * np.eye(3))

    def log_likelihood(x):
        noises = (centres - gains * x)[:, None] + images
        return special.logsumexp(-np.einsum("uli,ij,ulj->ul", noises, precision, noises) / 2, axis=1)

    exact = log_likelihood(10 ** (snr_db / 20)) - log_likelihood(-(10 ** (snr_db / 20)))
    llr = signals["llr"].ravel()
    errors = np.abs(llr - exact)[np.abs(exact) < 10]
    assert len(errors) > 1000
    assert errors.mean() < 0.03
    assert np.mean(errors > math.log(2)) < 0.005
    signs = 1 - 2 * signals["codeword"].ravel()
    assert np.mean(np.logaddexp(0, signs * llr) - np.logaddexp(0, signs * exact)) < 0.002


@pytest.mark.parametrize(("make", "kind"), [(diamond, MQ), (relay, MQ), (diamond, TrellisMQ)])
def test_one_pair_of_terminals_gives_the_llrs_of_the_pairs_own_receiver(make, kind):
    keys = {"receiver": "soft", "points": 2, "levels": 8, "step": 0.15}
    offsets = {"offsets": [0, 0]} if (make, kind) == (diamond, MQ) else {}
    pair, joint = (make(link_rate=3, scheme=kind(**keys, **own)) for own in (offsets, {"joint": True}))
    x = pair.transmit(random_bits(8, 1024), -18.0).numpy()
    noise = np.random.default_rng(0).normal(size=(2, *x.shape))
    heard = [x + noise[0], -x + 0.99 * noise[0] + math.sqrt(0.0199) * noise[1]]

    def llrs(link):
        inside = keras.Model([*link.get_layer("channel").output, link.diagram.input[1]], link.diagram.output["llr"])
        state = [] if link is pair else layers.ArrayChannel(link.blueprint.channel)([x, -18.0])[2:]
        return np.asarray(inside([np.asarray(values) for values in (*heard, *state, np.full(8, -18.0))]))

    # The joint receiver takes the rounding errors for Gaussian, and their variance is a tenth of the noise's here.
    assert np.std(llrs(pair)) > 1
    assert np.quantile(np.abs(llrs(joint) - llrs(pair)), 0.99) < 0.1


@pytest.mark.parametrize("antennas", [2, 4])
def test_antennas_without_a_relay_match_the_closed_form_of_maximal_ratio_combining(antennas):
    link = mqlink.RelayLink(
        direct=[1] * antennas, correlation=0, baseband="complex", fading="rayleigh", scheme=Direct()
    )
    snr = 10 ** (2 / 10) / 2  # for each bit of QPSK
    wrong = (1 - math.sqrt(snr / (1 + snr))) / 2
    terms = (math.comb(antennas - 1 + index, index) * (1 - wrong) ** index for index in range(antennas))
    bits, decoded, _ = link.sampler.simulate(400, 2.0, [1])
    assert_binomial((bits != decoded)[:, ::2].sum(), 400 * 512, wrong**antennas * sum(terms))


@pytest.mark.parametrize(("scheme", "heard"), [(Unquantized(), [0, 1, 2]), (Direct(), [1])])
def test_the_references_have_the_snr_of_the_best_combination(scheme, heard):
    gains, covariance = np.array([1.0, -1.5, 2.0]), np.array([[1, 0.5, 0.5], [0.5, 1, 0], [0.5, 0, 4]])
    link = fixed(gains, correlation=covariance, scheme=scheme)
    gain = gains[heard] @ np.linalg.solve(covariance[np.ix_(heard, heard)], gains[heard])
    assert_binomial(count(link, 100, -5.0).bit_errors, 102_400, special.ndtr(-math.sqrt(gain * 10**-0.5)))


def test_block_floating_point_sends_what_integer_arithmetic_gives():
    link = fixed([1, 1, 1], correlation=0.9, link_rate=4.34, scheme=BFP(step="paper"), code=codes.Uncoded(72))
    y = np.random.default_rng(0).normal(size=(1, 72)) * np.repeat([0.003, 1, 40], 24)
    integers = np.clip(np.floor(y[0] / math.sqrt(2) * 2**11), -(2**15), 2**15 - 1).astype(int).reshape(3, 24)
    shifts = [next(e for e in range(16) if (row >> e >= -8).all() and (row >> e <= 7).all()) for row in integers]
    mantissas = (integers >> np.array(shifts)[:, None]).ravel()
    assert link.relay(y, 0.0).numpy().tolist() == [[*(mantissas + 8), *shifts]]
    assert (shifts[0], shifts[2]) == (1, 12)
    assert link.blueprint.plan.link_bits[0] == 72 * 4 + 3 * 8


def test_gain_control_follows_the_relays_own_samples():
    link = array(scheme=QF(levels=8), code=codes.Uncoded(192))
    y = np.random.default_rng(0).normal(size=(1, 192)).view(complex)
    usual, changed = (link.relay(y * np.repeat(scales, 48), -30.0).numpy()[0] for scales in ([1, 1], [10, 0.1]))
    assert np.array_equal(usual[:192], changed[:192])
    assert (changed[192:] - usual[192:]).tolist() == [20, -20]  # a word counts in dB


def test_coarse_quantizers_errors_have_the_correlation_that_the_linear_receiver_allows_for():
    bounds = mqlink.quantization.Clipped().law(4).bounds - 2
    control = RmsControl(window=1)
    reconstruction = control.reconstruction(bounds, step_scale=1.0)
    shared, own = np.random.default_rng(0).normal(size=(2, 400_000))
    inputs = np.array([shared, 0.97 * shared + math.sqrt(1 - 0.97**2) * own]) / control.base_step(4)
    errors = reconstruction.values[np.clip(np.floor(inputs) + 2, 0, 3).astype(int)] - inputs
    assert_mean(errors[0] * inputs[0], 0)
    assert_mean(errors[0] ** 2, reconstruction.error_variance)
    expected = reconstruction.correlation_of_errors(np.array(0.97))
    assert expected > 0.3
    assert_mean(errors[0] * errors[1], expected * reconstruction.error_variance)


def test_the_linear_receiver_does_not_hope_to_average_out_errors_that_the_relays_share():
    """An LLR that is linear in a noisy reading has a variance of twice its mean, if it has the noise's power right."""
    signals = fixed([1] * 4, correlation=0.99, scheme=QF(levels=2, points=2)).sampler.signals(200, -12.0, [1])
    toward_the_truth = signals["llr"] * (2 * signals["codeword"] - 1)
    assert toward_the_truth.var() / toward_the_truth.mean() == pytest.approx(2, rel=0.06)


LINKS = {
    "mq": lambda: array(scheme=MQ(levels=8, step="auto")),
    "mq, 16-QAM in bursts": lambda: array(scheme=MQ(levels=16, points=4, duty=0.25), link_rate=2),
    "mq, unequal links": lambda: array(link_rate=[8, 7, 0, 6.5], inr_db=25),
    "mq, two interferers": lambda: array(6, scheme=MQ(levels=16), inr_db=[27, 27]),
    "mq, real": lambda: array(baseband="real", scheme=MQ(levels=8)),
    "mq, quick fades": lambda: array(coherence=1, scheme=MQ(levels=8)),
    "mq, tdl": lambda: array(fading="tdl", coherence=1, scheme=MQ(levels=8)),
    "mq, pilots": lambda: array(6, pilots=4, scheme=MQ(levels=8)),
    "mq, antennas and relays": lambda: mqlink.RelayLink(
        direct=[1, 0.5j], alpha=[1, 1], link_rate=6, code=CODE, **JAMMED
    ),
    "mq, joint": lambda: mqlink.RelayLink(alpha=[1, 1, 1], link_rate=6, scheme=MQ(joint=True), code=CODE, **JAMMED),
    "trellis-mq": lambda: array(scheme=TrellisMQ(states=8, levels=8)),
    "qf": lambda: array(scheme=QF(levels=32)),
    "bfp": lambda: array(scheme=BFP(mantissa_bits=6)),
    "unquantized": lambda: array(scheme=Unquantized()),
    "time-shared": lambda: array(
        scheme=schemes.TimeShared([schemes.Share(MQ(levels=8), codes.LDPC5G(50, 100)), BFP(mantissa_bits=6)])
    ),
}


@pytest.mark.parametrize("name", LINKS)
def test_the_llrs_are_calibrated_and_the_links_hold(name):
    link = LINKS[name]()
    signals = link.sampler.signals(60, -31.0, [5])
    # Bits that share a fade share its errors of modelling, so a few from each fade stand for it.
    assert_calibrated(signals["llr"][:, ::3], signals["codeword"][:, ::3])
    assert 0.15 < sampled_information(signals["codeword"], signals["llr"]) < 0.95
    assert link.blueprint.link_load <= 1
    assert signals["energy"] / (60 * link.channel_uses * link.blueprint.channel.dimensions * 10**-3.1) == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.parametrize("name", ["mq, unequal links", "mq, antennas and relays", "qf", "bfp", "time-shared"])
def test_the_terminals_apart_equal_the_link(name, tmp_path):
    LINKS[name]().save(tmp_path / "link.keras")
    link = mqlink.load(tmp_path / "link.keras")
    signals = link.sampler.probing().signals(6, -33.0, [1])
    channel = link.blueprint.channel
    heard = list(layers.signal_to_complex(signals["observations"]).numpy().swapaxes(0, 1))
    by_fade = signals["gains"] @ [1, 1j]
    gains = list(np.moveaxis(np.repeat(by_fade, 48, axis=1)[:, : heard[0].shape[1]], -1, 0))
    sent = [link.relay(y, -33.0, index) for index, y in enumerate(heard[channel.antennas :])]
    y = heard[: channel.antennas] or None
    decoded = link.receive(y, sent, -33.0, gains=gains, covariance=signals["covariance"] @ [1, 1j])
    assert np.array_equal(decoded, signals["decoded"])
    assert not np.array_equal(decoded, signals["bits"])
    with pytest.raises(ValueError, match="Give covariance"):
        link.receive(y, sent, -33.0, gains=gains)


class Votes(keras.layers.Layer):
    """Adds up the relays' signs, each turned by its gain."""

    def call(self, inputs):
        *sent, gains, _, _ = inputs
        signs = 2 * keras.ops.cast(keras.ops.stack(sent, axis=-1), "float32") - 1
        return keras.ops.sum(signs * keras.ops.sign(gains[..., 0]), axis=-1)


def test_a_users_scheme_gets_every_relay_and_the_state():
    mapper = layers.PAMMapper(layers.MQSetup(alpha=-1.0, correlation=0.0))
    signs = keras.layers.Lambda(lambda inputs: keras.ops.cast(inputs[0] > 0, "int32"))
    link = fixed([1, -1, 1], correlation=0, scheme=schemes.Custom(transmitter=mapper, relay=signs, receiver=Votes()))
    wrong = special.ndtr(-1)
    assert_binomial(count(link, 50, 0.0).bit_errors, 51_200, 3 * wrong**2 - 2 * wrong**3)
    x = link.transmit(bits := random_bits(2, 1024), 0.0).numpy()
    sent = [link.relay(gain * x, 0.0, index) for index, gain in enumerate([1, -1, 1])]
    assert np.array_equal(link.receive(None, sent, 0.0), bits)


@pytest.mark.parametrize("inr_db", [60, 120])
def test_joint_receiver_cancels_jammer_up_to_120_db(inr_db):
    link = fixed([1, -1, 0.5, -0.5], inr_db=inr_db, scheme=Unquantized(), code=codes.Uncoded(100))
    snr_db = -inr_db - 1.0
    link.blueprint.check(snr_db)
    signals = link.sampler.signals(200, snr_db, [1])
    # The gains are orthogonal to the jammer's, so all of their power, 2.5, counts against the thermal noise.
    assert_binomial((signals["decoded"] != signals["bits"]).sum(), 20_000, special.ndtr(-math.sqrt(2.5 * 10**-0.1)))
    assert_calibrated(signals["llr"], signals["codeword"])


@pytest.mark.parametrize(
    ("keys", "snr_db", "message"),
    [
        ({"inr_db": 140, "scheme": Unquantized()}, -140.0, "Lower inr_db to 120"),
        ({"correlation": 0.99, "scheme": TrellisMQ()}, 180.0, "snr_db = 180, .* Lower snr_db"),
    ],
)
def test_joint_receiver_rejects_snr_that_float32_cannot_resolve(keys, snr_db, message):
    with pytest.raises(ValueError, match=message):
        fixed([1, -1, 0.5], **keys).blueprint.check(snr_db)


def test_training_over_the_links_counts_in_their_load_and_costs_information():
    training = {"pilots": 2, "silent_uses": 6, "scheme": MQ(levels=8), "link_rate": 8}
    told = array(scheme=MQ(levels=8))
    ideal, fine, coarse = (array(**training, pilot_bits=bits) for bits in ("unquantized", 8, 3))
    assert ideal.channel_uses == 6 * 48
    assert ideal.blueprint.link_load == pytest.approx(40 * 6 / (48 * 8))
    assert fine.blueprint.link_load == pytest.approx((40 * 6 + 8 * 16 + 6) / (48 * 8))
    assert count(fine, 10, 0.0).energy == pytest.approx(10 * 2 * fine.channel_uses)
    rates = [information(link, -28.0) for link in (told, ideal, fine, coarse)]
    assert rates[0] > rates[1] + 0.03
    assert rates[1] == pytest.approx(rates[2], abs=0.01)
    assert rates[2] > rates[3] + 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "thermal_db"), [(MQ(levels=8, step="auto"), -1.6), (QF(levels=8), 7.5)])
def test_four_relays_limit_is_that_of_an_independent_prototype_or_better(scheme, thermal_db):
    limit_db = limit_of(source_for(array(scheme=scheme), None, 0.0)).snr_db + 10 * math.log10(1001)
    assert thermal_db - 1.5 < limit_db < thermal_db + 0.5


@pytest.mark.slow
def test_splitting_can_choose_all_the_randomness_of_an_array_and_of_its_links():
    link = array(3, scheme=MQ(levels=8), pilots=2, silent_uses=4, pilot_bits=6, link_error=0.01, noise="impulsive")
    assert DrawnLink(source_for(link, None, -25.0), -25.0).follows_its_draws(TRUE_LINK, count=16)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheme": schemes.DF()}, "'df' is built on a pair of terminals"),
        ({"scheme": schemes.CF(planes=["whole"])}, "'cf' is built on a pair of terminals"),
        ({"scheme": TrellisMQ(planes=["whole"])}, "planes are decoded for a pair"),
        ({"scheme": MQ(receiver="sign")}, "is soft"),
        ({"scheme": MQ(offsets=[0] * 4)}, "offsets have no effect"),
        ({"scheme": MQ(points=3)}, "a power of two up to 16"),
        ({"scheme": MQ(levels=5000)}, "at most 4096"),
        ({"scheme": MQ(step=1, step_scale=2)}, "no place beside step"),
        ({"scheme": QF(step=1)}, "gain control sets it"),
        ({"scheme": QF(levels=8), "link_rate": 6}, "needs 3.06.* bits a channel use for 8 levels"),
        ({"scheme": BFP(mantissa_bits=5), "link_rate": 10}, "needs 5.333 bits"),
        ({"link_rate": 1}, "for 2 levels"),
        ({"link_rate": 0}, "no relay has a link"),
        ({"scheme": Direct(points=4, shaped=True)}, "shaped is not available with the joint receiver"),
    ],
)
def test_what_does_not_fit_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        array(**keys)
