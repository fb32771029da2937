"""A limit line describes the link that was simulated."""

import math

import keras
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import mqlink
from mqlink import codes, plotting, schemes, theory
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.config import load
from mqlink.links import Link
from mqlink.options import Note
from mqlink.plotting.arranging import line_labels
from mqlink.schemes import MQ, QF
from mqlink.simulation import BlueprintSource, Point, StopRule
from mqlink.simulation.limits.guides import guides_for
from mqlink.theory.crossing import first_crossing
from mqlink.theory.information import grouped_equivocations, level_equivocations, sampled_information
from tests.support import SHARED, SIGMAS, count, diamond, needs_shared, random_bits, relay

CODE = codes.LDPC5G(300, 600)


def guides(link, snr_db=0.0, **options):
    return mqlink.sweep(link, snr_db, max_blocks=1, **options).guides


def assert_information(link, snr_db, expected, slack=0.004, blocks=300):
    """Calibrated LLRs cost their cross-entropy, block by block."""
    signals = link.signals(random_bits(blocks, link.k), snr_db)
    bits, llr = signals["codeword"].numpy(), signals["llr"].numpy()
    samples = 1 - np.logaddexp(0, (1 - 2 * bits) * llr).mean(axis=1) / np.log(2)
    assert samples.mean() == pytest.approx(expected, abs=SIGMAS * samples.std() / blocks**0.5 + slack)


@st.composite
def blueprints(draw):
    correlation = draw(st.sampled_from([0.0, 0.9, -0.97, 0.99, 0.9999]))
    channel = {"alpha": draw(st.sampled_from([-1.0, 2.0, -0.4])), "correlation": correlation}
    channel |= draw(st.sampled_from([{}, {}, {"kind": "diamond", "beta": 1.3}, {"alpha": [-1.5, 3.0]}]))
    options = {
        "receiver": draw(st.sampled_from(["hard", "soft"])),
        "points": draw(st.sampled_from([None, 2, 3, 4, 5])),
        "duty": draw(st.sampled_from([1.0, 0.7])),
    }
    options |= draw(st.sampled_from([{}, {"step": 0.8}, {"step_scale": 1.3}]))
    scheme = draw(
        st.sampled_from([MQ(**options), MQ(**options), QF(points=options["points"]), schemes.Direct(points=8)])
    )
    code = codes.LDPC5G(draw(st.integers(120, 400)), 601)
    return Blueprint(
        channel=Channel(**channel, link_rate=draw(st.sampled_from([0.6, 1, 1.3]))), scheme=scheme, code=code
    )


@settings(max_examples=30)
@given(blueprints())
def test_at_the_limit_the_llrs_hold_the_message(blueprint):
    assume(math.isfinite(limit := blueprint.limit_snr_db()))
    assert_information(Link.from_blueprint(blueprint, seed=1), limit, blueprint.code.k / blueprint.code.n)


def test_padding_that_the_decoder_never_reads_does_not_count():
    scheme = schemes.Superposed(points=2, code=codes.LDPC5G(100, 400), subdivision=1)
    with pytest.warns(Note, match="padding"):
        link = relay(link_rate=2, scheme=scheme, code=codes.LDPC5G(200, 500))
    assert_information(link, 0.0, link.blueprint.plan.streams["mq"].information(0.0) / 500)


@pytest.mark.parametrize("start", [-40.0, -20.0, 5.0])
def test_an_absolute_step_has_one_limit_wherever_the_sweep_starts(start):
    link = relay(correlation=0.9999, scheme=MQ(step=0.3), code=codes.LDPC5G(420, 600))
    (guide,) = guides(link, [start])
    setup = theory.MQSetup(alpha=-1, correlation=0.9999, step=0.3)
    lowest = next(snr_db for snr_db in np.arange(-30, 0, 0.02) if setup.rate(snr_db) >= 0.7)
    assert (guide["label"], guide["x"]) == ("limit", pytest.approx(lowest - 0.01, abs=0.011))


@given(st.floats(-50, 20), st.floats(0.6, 3))
def test_the_search_finds_a_peak_between_its_strides(centre, width):
    def margin(snr_db):
        return max(1.01 - 0.1 * abs(snr_db - centre) / width, snr_db / 40)

    assert first_crossing(margin, -60, 60, 3.0) == pytest.approx(centre - 0.1 * width, abs=1e-3)
    assert first_crossing(margin, centre, 60, 3.0) == -math.inf
    assert math.isnan(first_crossing(margin, -90, -60, 3.0))


@pytest.mark.parametrize(("link_rate", "k"), [(1.5, 1700), (2.2, 1500)])
def test_relays_that_decode_under_mq_meet_its_symbols_and_not_a_gaussian(link_rate, k):
    link = diamond(correlation=1, link_rate=link_rate, scheme=schemes.MQDF(subdivision=1, code=codes.LDPC5G(k, 2048)))
    limit = link.blueprint.limit_snr_db()
    demapper = keras.Model(
        link.diagram.input, [link.get_layer(name).output for name in ("common_encoder", "relay_1_common_receiver")]
    )
    bits, llr = demapper([random_bits(200, link.k), np.full(200, limit)])
    assert sampled_information(bits.numpy(), llr.numpy()) == pytest.approx(k / 2048, abs=0.005)
    assert count(link, 20, limit - 0.7).block_errors == 20


def test_a_shaped_codes_limit_is_where_its_doubt_uses_up_its_redundancy():
    link = relay(correlation=1, scheme=schemes.Superposed(points=4, code=codes.LDPC5G(420, 600)))
    names = ("gaussian_encoder", "gaussian_deinterleaver")
    demapper = keras.Model(link.diagram.input, [link.get_layer(name).output for name in names])
    bits, llr = demapper([random_bits(1000, link.k), np.full(1000, link.blueprint.limit_snr_db())])
    doubt = np.logaddexp(0, (1 - 2 * bits.numpy()) * llr.numpy()).sum(axis=1) / np.log(2)
    assert doubt.mean() == pytest.approx(180, abs=SIGMAS * doubt.std() / 1000**0.5)


def test_grouped_symbols_match_the_product_channel():
    transition = np.random.default_rng(0).dirichlet(np.full(200, 0.5), 3)  # too many outputs to list in pairs
    labels = (np.arange(8)[:, None] >> [2, 1, 0]) & 1
    exact = level_equivocations(np.kron(transition, transition)[:8], labels)
    assert grouped_equivocations(transition, 2, 3) == pytest.approx(exact, abs=SIGMAS * 0.3 / 2**7.5)


class Scaled(keras.layers.Layer):
    def call(self, inputs):
        return 1e-3 * inputs[0]


def bsc_limit(crossover):
    """Of a rate 1/2 code on a BSC whose crossover falls with the SNR."""
    return optimize.brentq(lambda snr_db: crossover(10 ** (snr_db / 20)) - 0.110028, -70, 10)


def test_a_replaced_block_gets_an_estimate_whatever_the_scale_of_its_llrs():
    link = relay(scheme=schemes.Direct(), code=CODE, replace={"receiver": Scaled()})
    (guide,) = guides(link)
    assert (guide["label"], guide["x"]) == ("estimate", pytest.approx(0.187, abs=0.06))  # BPSK's limit at rate 1/2
    plotting.draw_bler(
        axes := plotting.new_axes(), mqlink.sweep(link, 0, max_blocks=1).rows(), "snr_db", guides=[guide]
    )
    assert axes.lines[-1].get_xdata()[0] == guide["x"]
    assert [label.get_text() for label in line_labels(axes)] == ["Limit (est.)"]


class Sign(keras.layers.Layer):
    def call(self, inputs):
        return keras.ops.sign(inputs[0])


def test_other_noise_gets_an_estimate_and_no_gaussian_bound():
    noise = {"noise": "impulsive", "impulse_probability": 0.01, "impulse_db": 45}
    quiet = (1 + 0.01 * (10**4.5 - 1)) ** -0.5
    expected = bsc_limit(lambda x: 0.99 * special.ndtr(-x / quiet) + 0.01 * special.ndtr(-x / quiet / 10**2.25))
    link = relay(**noise, scheme=schemes.Direct(), code=CODE, replace={"receiver": Sign()})
    with pytest.warns(Note, match="leaves out 'direct' .*Gaussian noise only"):
        (guide,) = guides(link, limits=["direct"])
    assert (guide["label"], guide["x"]) == ("estimate", pytest.approx(expected, abs=0.06))


def test_mismatch_gets_an_estimate_beside_the_true_channels_bound():
    point = Point("c", BlueprintSource(relay(code=CODE, assumed_correlation=0.9).blueprint), -9.0, StopRule())
    own, bound = guides_for([point], "snr_db", ["cf"])
    assert own["label"] == "estimate"
    assert own["x"] > relay(code=CODE).blueprint.limit_snr_db() + 0.3
    assert bound["x"] == pytest.approx(-20.06, abs=0.01)


def test_lines_move_with_the_axis():
    link = relay(code=codes.LDPC5G(150, 600))
    by_snr = guides(link, limits=["cutset"], normal_approximation=True)
    by_ebno = guides(link, None, ebno_db=10 * np.log10(2), limits=["cutset"], normal_approximation=True)
    assert [guide["label"] for guide in by_ebno] == ["limit", "normal_approximation", "cutset"]
    for first, second in zip(by_snr, by_ebno, strict=True):
        assert np.subtract(second["x"], first["x"]) == pytest.approx(10 * np.log10(2))


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"scheme": schemes.Superposed(points=2, code=CODE), "noise": "laplace"}, "no single decoder"),
        ({"scheme": MQ(levels=2, points=8), "code": CODE}, "on one side"),
    ],
)
def test_a_missing_limit_is_explained(options, why):
    with pytest.warns(Note, match=f"leaves out its limit .*{why}"):
        assert guides(relay(**options)) == []


@needs_shared
@pytest.mark.parametrize(
    ("name", "low", "high"), [("absolute_step", -18.88, -18.86), ("three_points", -7.85, -7.75), ("mq_df", 5, 13)]
)
def test_the_reported_cases(name, low, high):
    (guide,) = guides_for(load(SHARED / "cases" / "configs" / f"limit_{name}.toml").sweep().points, "snr_db")
    assert low < guide["x"] < high
