"""Time-sharing, against closed forms and against each part by itself."""

import math

import keras
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import mqlink
from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options import Note
from mqlink.schemes import DF, MQ, MQCF, Direct, Share, TimeShared
from mqlink.simulation import Counts
from tests.schemes.own import sign_forwarding
from tests.support import assert_binomial, assert_mean, assert_same_rate, diamond, random_bits, relay

pytestmark = pytest.mark.filterwarnings("ignore:With 2\\^")

CODE = codes.LDPC5G(248, 496)


def by_stream(link, blocks, snr_db):
    """Each stream's (block errors, bit errors), and the power ratio."""
    sizes = {name: stream.k for name, stream in link.blueprint.plan.streams.items()}
    bits, decoded, energy = link.sampler.simulate(blocks, snr_db, [1, 0])
    samples = blocks * link.channel_uses * link.blueprint.channel.dimensions
    return Counts.of(bits, decoded, energy, sizes).streams, energy / samples / 10 ** (snr_db / 10)


@pytest.mark.parametrize("baseband", ["real", "complex"])
def test_each_part_has_the_error_rate_of_its_own_power(baseband):
    parts = [Share(Direct(), uses=0.25, energy=0.6, name="loud"), Share(MQ(), uses=0.5), Share(Direct(), name="quiet")]
    link = relay(scheme=TimeShared(parts), baseband=baseband, link_rate=0.5 * (1 + (baseband == "complex")))
    errors, power_ratio = by_stream(link, 300, snr_db=0.0)
    assert (link.k, link.blueprint.link_load, round(power_ratio, 9)) == (1024, 1, 1)
    rest = 0.4 / 0.75  # the power of the two parts that share the other energy
    assert_binomial(errors["loud"][1], 300 * 256, special.ndtr(-math.sqrt(0.6 / 0.25)))
    assert_binomial(errors["quiet"][1], 300 * 256, special.ndtr(-math.sqrt(rest)))
    alone = mqlink.theory.MQSetup(alpha=-1.0, correlation=0.99)
    assert_binomial(errors["mq"][1], 300 * 512, alone.crossover(10 * math.log10(rest)))


def test_the_limit_is_that_of_the_part_which_needs_the_most():
    channel = Channel(alpha=-1.0, correlation=0.99)
    scheme = TimeShared([Share(MQ(levels=2), energy=0.01), Direct()])
    alone = Blueprint(channel=channel, scheme=MQ(), code=CODE).limit_snr_db()
    shared = Blueprint(channel=channel, scheme=scheme, code=CODE).limit_snr_db()
    assert shared == pytest.approx(alone - 10 * math.log10(0.01 / 0.5), abs=1e-3)


def test_several_relays_and_the_direct_path_carry_the_sum_of_their_rates():
    turns = [Share(MQ(), "fill", links=np.eye(3)[index]) for index in range(3)]
    scheme = TimeShared([*turns, Direct()])
    link = relay(alpha=[-1, 2, 0.5], link_rate=[1, 1, 2], correlation=1, scheme=scheme, code=codes.LDPC5G(448, 896))
    assert (link.channel_uses, link.blueprint.plan.link_bits) == (1024, (1024, 1024, 2048))
    assert link.rate == 1 + 1 + 2 + 448 / 1024
    errors, power_ratio = by_stream(link, 500, snr_db=0.8)
    assert errors["mq_1"] == errors["mq_2"] == errors["mq_3"] == (0, 0)
    assert 0 < errors["direct"][0] < 500
    assert power_ratio == pytest.approx(1, abs=0.002)


@pytest.mark.filterwarnings("ignore:Relay . uses")
@pytest.mark.parametrize("links", [(2, 1), (1, 2)])
def test_mq_and_df_on_the_diamond_carry_the_sum_of_their_rates(links):
    link = diamond(link_rate=links, correlation=1, scheme=TimeShared([MQ(), Share(DF(), codes.LDPC5G(992, 1984))]))
    assert link.rate == 1 + 992 / 2048
    errors, _ = by_stream(link, 300, snr_db=1.0)
    assert errors["mq"] == (0, 0)
    alone = diamond(link_rate=links, correlation=1, scheme=DF(), code=codes.LDPC5G(992, 1984))
    assert 0 < errors["df"][0] < 300
    assert_same_rate(errors["df"][0], 300, Counts.of(*alone.sampler.simulate(300, 1.0, [2]), {}).block_errors, 300)


def test_the_parts_of_a_block_share_its_one_fade():
    scheme = TimeShared([Direct(), Direct()])
    link = relay(scheme=scheme, code=codes.Uncoded(200), fading="rayleigh", coherence="block", baseband="complex")
    bits, decoded, _ = link.sampler.simulate(400, 3.0, [1])
    errors = (bits != decoded).reshape(400, 2, 200).sum(axis=2)
    assert np.corrcoef(errors.T)[0, 1] > 0.9
    assert_mean(errors[:, 1] / 200, (1 - math.sqrt(10**0.3 / (2 + 10**0.3))) / 2)


def test_under_fading_a_relay_that_only_quantizes_needs_no_gain_of_its_own():
    link = relay(scheme=TimeShared([Direct(), MQ(levels=2)]), code=codes.Uncoded(50), correlation=1, fading="rayleigh")
    rng = np.random.default_rng(0)
    x = link.transmit(bits := random_bits(20, link.k), 60.0).numpy()
    gains, noise = [rng.uniform(0.5, 2, x.shape), -rng.uniform(0.5, 2, x.shape)], rng.normal(size=x.shape)
    sent = link.relay(gains[1] * x + noise, 60.0, leverage=gains[1] - gains[0])
    assert np.array_equal(link.receive(gains[0] * x + noise, [sent], 60.0, gains=gains), bits)


def test_a_users_scheme_and_a_replaced_block_run_in_a_part():
    own = sign_forwarding(0.5, 0.2)
    link = relay(scheme=TimeShared([Direct(), Share(own, name="own")]), code=codes.Uncoded(300), correlation=0.5)
    errors, _ = by_stream(link, 200, snr_db=-3.0)
    alone = relay(scheme=own, code=codes.Uncoded(300), correlation=0.5)
    assert_same_rate(
        errors["own"][1], 60_000, Counts.of(*alone.sampler.simulate(200, -3.0, [2]), {}).bit_errors, 60_000
    )
    assert link.scheme.is_own

    blind = keras.layers.Lambda(lambda inputs: 0 * inputs[0] - 1)
    link = relay(scheme=TimeShared([Direct(), MQ()]), correlation=1, replace={"direct_receiver": blind})
    errors, _ = by_stream(link, 20, snr_db=20.0)
    assert errors["mq"] == (0, 0)
    assert errors["direct"][0] == 20


def test_a_time_shared_scheme_can_be_a_part():
    inner = TimeShared([Share(Direct(), CODE), Share(Direct(points=4), CODE)])
    link = relay(scheme=TimeShared([MQ(), Share(inner, name="rest")]), correlation=1)
    errors, _ = by_stream(link, 50, snr_db=4.0)
    assert list(errors) == ["mq", "rest_direct_1", "rest_direct_2"]
    assert errors["mq"][0] == errors["rest_direct_1"][0] == 0 < errors["rest_direct_2"][0]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    link_rate=st.floats(0.2, 4),
    uses=st.none() | st.floats(0.3, 0.9),
    links=st.none() | st.floats(0.2, 0.8),
    correlation=st.sampled_from([0.9, 1.0]),
    mq_code=st.sampled_from(["fill", CODE]),
    baseband=st.sampled_from(["real", "complex"]),
)
@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
def test_any_shares_keep_the_link(link_rate, uses, links, correlation, mq_code, baseband):
    channel = Channel(alpha=2.0, correlation=correlation, link_rate=link_rate, baseband=baseband)
    scheme = TimeShared([Share(MQ(), mq_code, uses=uses, links=links), Share(DF(), CODE)])
    link = Blueprint(channel=channel, scheme=scheme)
    mq_link_bits = link.plan.link_bits[0] - CODE.k
    assert 0 < mq_link_bits <= (links or 1) * link_rate * link.uses
    assert link.link_load <= 1
    assert link.plan.idle >= 0


def test_mq_cf_is_its_two_parts():
    cf = {"planes": ["whole"], "points": 2, "step_scale": 1.2}
    link = diamond(link_rate=1.5, correlation=1, scheme=MQCF(mq_rate=0.5, **cf), code=codes.Uncoded(1008))
    assert (link.channel_uses, link.blueprint.plan.link_bits) == (1024, (512 + 1008,) * 2)
    errors, _ = by_stream(link, 100, snr_db=-10.0)
    alone = diamond(correlation=1, scheme=schemes.CF(**cf), code=codes.Uncoded(1008))
    assert errors["mq"] == (0, 0)
    wrong_alone = Counts.of(*alone.sampler.simulate(100, -10.0, [2]), {}).bit_errors
    assert wrong_alone > 1000
    assert_same_rate(errors["cf"][1], 100_800, wrong_alone, 100_800)


def test_codes_that_do_not_fit_their_shares_leave_idle_uses_and_a_note():
    with pytest.warns(Note, match="60% of the time-shared block is idle"):
        link = relay(scheme=TimeShared([Share(Direct(), uses=0.2), Share(Direct(), uses=0.8)]), code=CODE)
    assert by_stream(link, 5, snr_db=0.0)[1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("make", "scheme", "message"),
    [
        (relay, lambda: TimeShared(), "parts is missing"),
        (relay, lambda: TimeShared([MQ()]), "two or more parts"),
        (relay, lambda: TimeShared([MQ(), {"scheme": {"kind": "mq"}, "use": 1}]), "parts.2.use is not a known key"),
        (relay, lambda: TimeShared([Share(MQ(), uses=0.6), Share(MQ(), uses=0.6)]), "take 1.2 of the block's uses"),
        (relay, lambda: TimeShared([Share(MQ(), energy=1), MQ()]), "none of the block's energy for part 2"),
        (relay, lambda: TimeShared([Share(MQ(), links=0.7), Share(MQ(), links=0.7)]), "take 1.4 of a link"),
        (relay, lambda: TimeShared([Share(MQ(), links=[1, 0]), Direct()]), r"parts.1.links = \[1.0, 0.0\]"),
        (relay, lambda: TimeShared([MQ(), Share(Direct(), links=0.5)]), "parts.2.links has no effect"),
        (relay, lambda: TimeShared([Share(MQ(), links=1), MQ()]), "parts.2 does not fit its share"),
        (relay, lambda: TimeShared([Share(MQ(), name="a"), Share(MQ(), name="a")]), "the name 'a' twice"),
        (relay, lambda: TimeShared([Share(MQ(), name="a b"), MQ()]), "letters, digits and underscores"),
        (relay, lambda: TimeShared([Share(MQ(), CODE), Share(Direct(), CODE)]), "link's code would be ignored"),
        (relay, lambda: TimeShared([MQ(), schemes.MQDF(code=CODE)]), "parts.2.kind = 'mq-df' is for the diamond"),
        (diamond, lambda: TimeShared([MQ(), Direct()]), "only a reference"),
        (diamond, lambda: MQCF(mq_rate=1, planes=["whole"]), "leaves nothing of a link for CF"),
        (diamond, lambda: MQCF(mq_rate=0.1, planes=["whole"]), "mq_code is missing"),
    ],
)
def test_what_does_not_fit_is_refused(make, scheme, message):
    with pytest.raises(ValueError, match=message):
        make(scheme=scheme(), code=CODE)


def test_nested_parts_may_share_names():
    inner = TimeShared([Share(MQ(), uses=0.5), Share(Direct(), codes.Uncoded(32))])
    link = relay(scheme=TimeShared([Share(Direct(), codes.Uncoded(64)), inner]))
    errors, _ = by_stream(link, 20, snr_db=30.0)
    assert errors["direct"] == errors["time_shared_direct"] == (0, 0)


def test_time_shared_rejects_deep_nesting_and_too_many_parts():
    table = {"kind": "direct"}
    for _ in range(200):
        table = {"kind": "time-shared", "parts": [{"scheme": table}, {"scheme": {"kind": "direct"}}]}
    with pytest.raises(ValueError, match="parts nests time-sharing 3 or more levels deep"):
        TimeShared(table["parts"])
    with pytest.raises(ValueError, match="parts has 3,000 entries, and the limit is 32"):
        TimeShared([Direct()] * 3000)


def test_part_beside_joint_part_gets_remedy_that_works():
    channel = Channel(alpha=-1, correlation=0.99, link_rate=6.5)
    with pytest.raises(ValueError, match=r"parts.2.scheme = 'mq' needs the joint receiver.*joint = true"):
        TimeShared([schemes.BFP(), MQ()]).plan(channel, CODE)
    assert TimeShared([schemes.BFP(), MQ(joint=True)]).plan(channel, CODE).k == 2 * CODE.k


@pytest.mark.parametrize(("fading", "ber"), [("none", special.ndtr(-1)), ("rayleigh", (1 - math.sqrt(1 / 3)) / 2)])
def test_direct_shares_block_with_joint_part(fading, ber):
    scheme = TimeShared([schemes.BFP(), Direct()])
    link = relay(scheme=scheme, code=codes.Uncoded(120), link_rate=13, baseband="complex", fading=fading)
    errors, _ = by_stream(link, 200, snr_db=0.0)
    assert link.rate == 2
    assert errors["direct"][1] / (200 * 120) == pytest.approx(ber, abs=0.015)  # 4.5 standard errors
