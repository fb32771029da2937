"""Default settings give equivalent links one curve, which neither rises nor has an avoidable floor."""

import itertools

import keras
import numpy as np
import pytest

from benchmarks import defaults
from mqlink import codes, layers, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options import OptionError
from mqlink.quantization import Relaying, kernel_demapper
from mqlink.quantization.tuning import Trial
from mqlink.theory import MQSetup
from mqlink.theory.information import sampled_information
from tests.support import assert_nearly_calibrated, assert_same_rate, count, diamond, random_bits, relay

CODE = codes.LDPC5G(120, 240)
SOFT = schemes.MQ(receiver="soft")
RAYLEIGH = {"baseband": "complex", "fading": "rayleigh", "link_rate": 2}


def build_relaying(scheme, **keys):
    stream, _ = scheme.stream(Channel(**{"alpha": -1.0, "correlation": 0.99, **keys}), None)
    return stream.segments[0].relaying


def compute_rate(scheme, snr_db, **keys):
    return build_relaying(scheme, **keys).setup_at(snr_db).rate(snr_db, bitwise=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(len(defaults.SCHEMES)), 27])  # every scheme, noise and fading model
def test_equivalent_links_have_equal_bler(seed):
    errors = defaults.compare_equivalent_links(defaults.draw_link(seed), block_count=400)
    assert 0 < errors["original"] < 400
    for block_errors in errors.values():
        assert_same_rate(errors["original"], 400, block_errors, 400)


def test_relay_order_does_not_change_bler_on_faded_diamond():
    links = [
        diamond(alpha=alpha, beta=beta, **RAYLEIGH, code=codes.LDPC5G(180, 240))
        for alpha, beta in itertools.permutations([0.3, -1.2])
    ]
    assert [count(link, 200, 12.0).block_errors < 8 for link in links] == [True, True]


@pytest.mark.parametrize("scheme", [schemes.MQ(), SOFT], ids=["hard", "soft"])
def test_direct_gain_scales_the_snr(scheme):
    snr_db = -10.0 if scheme.receiver == "hard" else -14.0
    expected = count(relay(scheme=scheme, code=CODE), 1500, snr_db).block_errors
    scaled_link = relay(direct=-2.0, alpha=2.0, scheme=scheme, code=CODE)
    assert 150 < expected < 1350
    assert_same_rate(expected, 1500, count(scaled_link, 1500, snr_db - 20 * np.log10(2)).block_errors, 1500)


def test_scheme_that_assumes_unit_direct_gain_rejects_another():
    with pytest.raises(OptionError, match=r"needs direct = 1, and direct = 0\.5"):
        relay(direct=0.5, scheme=schemes.DF(), code=CODE)


@pytest.mark.parametrize("receiver", ["hard", "sign"])
def test_joint_receiver_rejects_explicit_hard_decisions(receiver):
    with pytest.raises(OptionError, match=f"receiver = '{receiver}' is for a pair"):
        relay(direct=[1, 0.5], scheme=schemes.MQ(receiver=receiver))


@pytest.mark.parametrize(
    ("keys", "edge_fraction"),
    [
        ({"alpha": 1.0}, 1),
        ({"alpha": -1.0, "levels": 3}, 1 / 3),
        ({"alpha": 1.0, "beta": -1.0, "levels": 3}, 1 / 3),
        ({"alpha": 2.0, "beta": 1.0}, 1),
    ],
)
def test_default_offsets_remove_the_floor_of_cell_edges(keys, edge_fraction):
    sign_disagreement = np.arccos(0.5) / np.pi  # Sheppard's formula
    assert MQSetup(correlation=0.5, avoid_edges=False, **keys).crossover(80) == pytest.approx(
        edge_fraction * sign_disagreement, abs=1e-3
    )
    assert MQSetup(correlation=0.5, **keys).crossover(80) < 1e-12


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (relay, {"alpha": 1.0}),
        (relay, {"alpha": 2.0, "direct": 2.0}),
        (diamond, {"link_rate": 1.5, "scheme": schemes.MQ(receiver="soft", step="paper")}),
        (diamond, {"beta": 1j, "baseband": "complex", "link_rate": 2}),
    ],
)
def test_link_has_no_floor_where_the_papers_offsets_do(make, keys):
    link = make(**keys, correlation=0.5, code=codes.Uncoded(96))
    paper_link = make(**keys | {"scheme": link.scheme.replace(offsets="paper")}, correlation=0.5, code=link.code)
    assert count(link, 50, 80.0).bit_errors == 0
    assert count(paper_link, 50, 80.0).bit_errors > 100
    assert link.blueprint.revision == 4


def test_papers_link_keeps_its_offsets_and_revision():
    for keys in ({"alpha": -1.0}, {"kind": "diamond", "alpha": 1.0, "beta": -1.0}):
        blueprint = Blueprint(channel=Channel(correlation=0.99, **keys), scheme=schemes.MQ(), code=CODE)
        assert (blueprint.plan.streams["mq"].setups[0].edge_shift, blueprint.revision) == (0, 0)


@pytest.mark.parametrize(
    "keys",
    [
        {"correlation": 0.99, "levels": 2},
        {"correlation": 0.0, "levels": 3, "points": 4},
        {"correlation": -0.9, "levels": 16, "points": 2, "step_scale": 0.3},
        {"correlation": 0.9, "levels": 4, "modulo": False},
    ],
)
def test_both_cells_kernel_matches_the_exact_table(keys):
    setup = MQSetup(alpha=1.0, beta=-0.4, receiver="soft", **keys)
    relaying = Relaying.of(setup)
    first, second = np.indices((setup.levels, setup.levels), np.int32).reshape(2, 1, -1)
    assert relaying.at(3.0).reads_both_cells
    llr = kernel_demapper.symbol_llrs(relaying.at(3.0), "bits", first, second, None)
    expected = relaying.llrs("bits", 3.0, first, second)
    is_plausible = np.tile(setup.transition(3.0).mean(axis=0) > 1e-5, len(expected[0]) // first.size)
    is_compared = is_plausible & (np.abs(expected[0]) < 8)
    np.testing.assert_allclose(llr[0, is_compared], expected[0, is_compared], atol=0.06)


@pytest.mark.parametrize("scheme", [SOFT, schemes.TrellisMQ(states=4)], ids=["scalar", "trellis"])
def test_diamond_without_feedback_decodes_from_both_cells(scheme):
    link = diamond(**RAYLEIGH, scheme=scheme.replace(feedback=False), code=CODE)
    assert count(link, 100, 40.0).block_errors == 0


@pytest.mark.parametrize("keys", [{}, {"link_error": 0.02}, {"fading": "rician", "k_factor_db": 5}])
@pytest.mark.parametrize("feedback", [True, False])
def test_both_cells_give_calibrated_llrs_with_more_information(keys, feedback):
    def compute_information(receiver):
        scheme = schemes.MQ(receiver=receiver, step="paper", feedback=feedback)
        signals = diamond(**RAYLEIGH | keys, correlation=0.7, scheme=scheme).signals(random_bits(40, 1024), 8.0)
        llr, codeword = np.asarray(signals["llr"]), np.asarray(signals["codeword"])
        if receiver == "soft":
            assert_nearly_calibrated(llr, codeword)
        return sampled_information(codeword, llr)

    assert compute_information("soft") > compute_information("hard") + 0.03


def test_default_soft_mq_ties_with_default_qf_at_low_correlation():
    rates = [compute_rate(scheme, -4.0, correlation=0.5) for scheme in (SOFT, schemes.QF(), SOFT.replace(step="paper"))]
    assert rates[0] == pytest.approx(rates[1], abs=2e-3)
    assert rates[2] < rates[0] - 0.05


@pytest.mark.parametrize("keys", [{"step": "paper"}, {"step_scale": 1.0}, {"offsets": [0.0]}, {"offsets": "paper"}])
def test_keys_that_refer_to_the_papers_step_disable_tuning(keys):
    assert build_relaying(SOFT.replace(**keys)).at(-10.0).point.step == pytest.approx(2 * 1.99 * 10**-0.5)
    assert build_relaying(SOFT).at(-10.0).point.step > 1.02 * 2 * 1.99 * 10**-0.5


@pytest.mark.parametrize("scheme", [schemes.QF(), SOFT], ids=["qf", "mq"])
def test_sampled_tuning_matches_tuning_by_quadrature(scheme):
    """The best thresholds of the diamond's two one-bit quantizers are not at 0."""
    keys = {"kind": "diamond", "beta": 1.0, "baseband": "complex", "link_rate": 2}
    relays = build_relaying(scheme, alpha=-1 + 0.001j, **keys).at(-5.0)
    expected = compute_rate(scheme, -5.0, kind="diamond", beta=1.0)
    assert Trial(relays).information(relays.setup)[0] == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("scheme", [SOFT, schemes.TimeShared([SOFT, schemes.Direct()])], ids=["mq", "time-shared"])
def test_replaced_relay_needs_explicit_step(scheme):
    name = "relay" if scheme is SOFT else "mq_relay_segment_2"
    paper_relay = layers.MQRelay(MQSetup(alpha=-1.0, correlation=0.99))
    with pytest.raises(OptionError, match="step is unset, and a layer of yours replaces 'relay"):
        relay(scheme=scheme, code=CODE, replace={name: paper_relay})


def test_large_quantizer_is_tuned_by_sampling():
    keys = {"kind": "diamond", "beta": 1.0, "link_rate": 7}
    scheme = SOFT.replace(points=2)
    assert compute_rate(scheme, -20.0, **keys) > compute_rate(scheme.replace(step="paper"), -20.0, **keys) + 0.01


def test_default_trellis_mq_does_not_rise_with_the_snr():
    link = diamond(link_rate=2, scheme=schemes.TrellisMQ(points=2), code=CODE)
    assert [count(link, 50, snr_db).block_errors for snr_db in (5.0, 20.0, 40.0)] == [0, 0, 0]


def test_default_joint_mq_has_no_spikes():
    gains = [1.6, 1.58, 1.16, 0.88, 1.15]
    link = diamond(alpha=None, beta=None, gains=gains, link_rate=2, scheme=schemes.MQ(points=4), code=CODE)
    assert [count(link, 50, snr_db).block_errors for snr_db in (12.0, 18.0)] == [0, 0]


@pytest.mark.parametrize("keys", [{"step_scale": 1e300}, {"step_scale": 1e-300}, {"step": 1e300}])
def test_scheme_rejects_absurd_step(keys):
    with pytest.raises(OptionError, match="step"):
        schemes.MQ(**keys)


@pytest.mark.parametrize(
    ("keys", "scheme"),
    [({"link_rate": 16}, SOFT), ({}, schemes.MQ(points=2**16)), ({}, SOFT.replace(points=2**16))],
)
def test_blueprint_rejects_oversized_tables_when_planned(keys, scheme):
    with pytest.raises(OptionError, match="65536"):
        Blueprint(channel=Channel(alpha=-1.0, correlation=0.99, **keys), scheme=scheme)


def test_mq_df_rejects_power_split_that_the_lattice_lacks():
    scheme = schemes.MQDF(code=CODE, private_code=CODE, power_split=0.3, subdivision=1)
    with pytest.raises(OptionError, match=r"nearest split on this lattice is 0\.2"):
        diamond(beta=0.7, alpha=-1, correlation=0.8, link_rate=2, scheme=scheme)


@pytest.mark.parametrize(
    "keys", [{"direct": 0.5}, {"fading": "rayleigh", "coherence": 8, "pilots": 2, "pilot_bits": 4}]
)
def test_custom_receiver_gets_array_state(keys):
    input_counts = []

    class Sign(keras.layers.Layer):
        def call(self, inputs):
            return keras.ops.cast(inputs[0] > 0, "float32")

    class Receiver(keras.layers.Layer):
        def call(self, inputs):
            input_counts.append(len(inputs))
            return inputs[0]

    mapper = layers.PAMMapper(MQSetup(alpha=-1.0, correlation=0.99))
    relay(**keys, link_rate=4, scheme=schemes.Custom(transmitter=mapper, relay=Sign(), receiver=Receiver()))
    assert set(input_counts) == {len(["y", "v", "gains", "covariance", "snr_db"])}
