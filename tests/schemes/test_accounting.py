"""Every bit, channel use and unit of power in a plan, counted another way."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from mqlink import codes, theory
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.kernels.signal.radix import Radix
from mqlink.schemes import DF, MQ, MQDF, Superposed
from mqlink.schemes.parts.codebooks import RandomCodebook, UniformCodebook
from mqlink.schemes.parts.decoding_relays import DiamondSplit
from mqlink.schemes.parts.lattice_stream import working_powers
from mqlink.schemes.parts.slots import Slots, link_capacity

CODE = codes.LDPC5G(60, 120)
DIAMOND = {"kind": "diamond", "alpha": 1, "beta": -1}


def blueprint(scheme, code=None, **channel):
    return Blueprint(channel=Channel(**{"alpha": -1, "correlation": 0.99, **channel}), scheme=scheme, code=code)


def books(*lengths, uses=40):
    return [RandomCodebook(2, k, uses, 0) for k in lengths]


def mq_power(stream, uses):
    """Over P, from the symbols that random messages give."""
    energy = 0.0
    for segment, setup in zip(stream.segments, stream.setups, strict=True):
        bits = np.random.default_rng(0).integers(2, size=(4000, segment.message.bits))
        energy += (setup.at(0).amplitudes[segment.message.to_symbols(bits)] ** 2).sum(axis=1).mean()
    return energy / uses


def lattice_power(stream):
    return stream.setup.amplitudes(0) ** 2 @ stream.setup.prior


@pytest.mark.parametrize(("base", "count", "most_bits"), [(3, 7, 4), (5, 5, 5), (6, 3, 8)])
def test_the_law_of_symbols_is_that_of_all_messages(base, count, most_bits):
    radix = Radix(base, count, most_bits)
    symbols = radix.to_symbols(np.array(list(itertools.product((0, 1), repeat=radix.bits))))
    assert radix.law() == pytest.approx(np.bincount(symbols.ravel(), minlength=base) / symbols.size)


@pytest.mark.parametrize("most_bits", [5, 8, 62])
@pytest.mark.parametrize("base", [2, 3, 4, 5, 6, 11])
def test_groups_waste_the_least_that_their_size_allows(base, most_bits):
    sizes = [size for size in range(1, 63) if base**size <= 2**most_bits]
    count = math.lcm(*sizes)
    carried = max(count // size * (len(f"{base**size:b}") - 1) for size in sizes)
    spent = min(count // size * len(f"{base**size - 1:b}") for size in sizes)
    assert (Radix(base, count, most_bits).bits, Radix(base, count, most_bits, onto_bits=True).bits) == (carried, spent)


@given(st.integers(1, 1000), st.integers(1, 300))
def test_a_link_carries_whole_bits_and_never_more_than_its_rate(uses, hundredths):
    assert link_capacity(uses, hundredths / 100) == uses * hundredths // 100


def test_time_sharing_uses_the_links_last_bit():
    # Five ternary symbols take 8 bits, and six would take 10.
    segments = Slots(links=[1.3], coded=False).fill(10)
    assert [(s.levels, s.count, s.link.bits) for s in segments] == [(3, 5, 8), (2, 5, 5)]


def test_a_decimal_duty_loses_no_use_to_rounding():
    assert [s.count for s in Slots(links=[1], coded=False, duty=0.29, levels=2).fill(100)] == [29]


def test_a_burst_counts_its_idle_uses():
    link = blueprint(MQ(duty=0.5), CODE)
    assert (link.plan.uses, link.plan.idle, link.rate, link.link_load) == (120, 60, 0.5, 1.0)


def test_relays_share_the_block_by_their_links_and_keep_their_own_offsets():
    plan = blueprint(MQ(offsets=[0.1, 0.2]), CODE, alpha=[-1, 2], link_rate=[0.25, 0.75]).plan
    assert (plan.uses, plan.link_bits) == (120, (30, 90))
    assert [(s.alpha, s.at(0).offsets) for s in plan.streams["mq"].setups] == [(-1, (0.1,)), (2, (0.2,))]


@pytest.mark.parametrize("link_rate", [[1, 2], [2, 1]])
def test_the_diamonds_narrower_link_sets_the_rate_and_the_load(link_rate):
    link = blueprint(MQ(), CODE, **DIAMOND, link_rate=link_rate)
    assert (link.rate, link.plan.link_bits, link.link_load) == (0.5, (120, 120), 1.0)


@pytest.mark.parametrize("options", [{"points": 3}, {"points": 5, "duty": 0.6}])
def test_unevenly_used_points_still_have_the_mean_power(options):
    plan = blueprint(MQ(**options), CODE).plan
    assert mq_power(plan.streams["mq"], plan.uses) == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*padding")
@pytest.mark.parametrize("link_rate", [0.9, 1.2, 2.1])
def test_nested_streams_share_the_power_and_know_each_others(link_rate):
    scheme = MQDF(code=CODE, subdivision=1)
    plan = blueprint(scheme, codes.LDPC5G(30, 60), **DIAMOND, link_rate=link_rate).plan
    common, weak = plan.streams["common"], mq_power(plan.streams["mq"], plan.uses)
    assert lattice_power(common) + weak == pytest.approx(1, abs=5e-4)
    assert common.setup.weak_power == pytest.approx(weak, abs=5e-4)
    assert common.information(40) == pytest.approx(120)  # idle uses of MQ carry the common stream too


def test_nested_symbols_are_the_lattices_spacing_over_their_levels_apart():
    plan = blueprint(Superposed(points=2, code=CODE, subdivision=3), codes.LDPC5G(100, 240), link_rate=2).plan
    (setup,) = plan.streams["mq"].setups
    assert np.diff(setup.at(0).amplitudes) == pytest.approx(plan.streams["gaussian"].setup.spacing / 3 / 4)


def test_copies_of_a_code_hold_as_much_as_one_long_code():
    stream = blueprint(Superposed(points=2, code=CODE, subdivision=1), codes.LDPC5G(30, 60)).plan.streams["mq"]
    expected = 120 * stream.setups[0].rate(0)
    assert (stream.k, stream.information(0), stream.nominal_information(0)) == pytest.approx((60, expected, expected))


def test_power_split_is_the_private_messages_share():
    streams = blueprint(DF(private_code=CODE, power_split=0.2), CODE, alpha=2).plan.streams
    assert [lattice_power(streams[name]) for name in ("common", "private")] == pytest.approx([0.8, 0.2])


def test_by_default_both_messages_are_equally_far_from_capacity():
    common, private = working_powers(books(10, 4), [0.5, 2])
    sinr = np.array([0.25 * common / (1 + 0.25 * private), 4 * private])
    gaps = sinr / (4 ** (np.array([10, 4]) / 40) - 1)
    assert gaps[0] == pytest.approx(gaps[1])


def test_a_relayed_message_may_fill_its_link_and_no_more():
    assert blueprint(DF(), CODE, alpha=2, link_rate=0.5).link_load == 1
    with pytest.raises(ValueError, match="carries 59"):
        blueprint(DF(), CODE, alpha=2, link_rate=0.499)


@given(st.integers(1, 6), st.integers(1, 6), st.integers(6, 20), st.integers(6, 20), st.sampled_from([0, 1]))
def test_the_diamond_spares_the_most_bits_of_any_split(common, private, first, second, strong):
    rooms, gains = np.array([first, second]), {"alpha": 2 - strong, "beta": -1 - strong}
    channel = Channel(kind="diamond", **gains, correlation=1, link_rate=(rooms / 40).tolist())
    splits = [tuple(np.roll([private + share, common - share], strong)) for share in range(common + 1)]
    most = max(min(rooms - forwarded) for forwarded in splits)
    for reserve in (None, most):
        split = DiamondSplit.of(channel, books(common, private), reserve)
        assert split.forwarded in splits
        assert split.spare == min(rooms - split.forwarded) == most
    with pytest.raises(ValueError, match="does not fit"):
        DiamondSplit.of(channel, books(common, private), most + 1)


def test_a_codebooks_information_counts_its_own_bits_under_its_own_law():
    erasing = np.hstack([np.eye(8) / 2, np.full((8, 1), 0.5)])
    assert UniformCodebook(codes.LDPC5G(50, 100), 8).information(erasing) == pytest.approx(50)  # of 102 places
    assert RandomCodebook(3, 4, 10, 0).information(np.eye(3)) == pytest.approx(10 * 1.5)  # H(1/4, 1/2, 1/4)


def test_the_limit_is_that_of_the_stream_that_decodes_last():
    link = blueprint(DF(private_code=CODE, power_split=0.01), CODE, alpha=2)
    assert link.limit_snr_db() == pytest.approx(0.187 + 20, abs=0.002)  # BPSK's at rate 1/2, on 1% of the power


@pytest.mark.parametrize("channel", [{"alpha": -1}, {"alpha": 1, "correlation": -0.9}, DIAMOND])
def test_the_search_starts_just_below_what_every_observation_allows(channel):
    link = blueprint(MQ(), CODE, **channel)
    unlimited = {"correlation": 0.99, **channel, "link_rate": 30}
    unlimited.pop("kind", None)
    assert 0 < theory.snr_for_rate("cutset", link.rate, **unlimited) - link.search_range()[0] < 3


def test_only_a_fixed_step_needs_the_fine_stride():
    assert blueprint(MQ(step=0.3), CODE).search_range()[2] < 1 < blueprint(MQ(), CODE).search_range()[2]


def test_the_normal_approximation_adds_up_over_the_active_uses():
    link = blueprint(MQ(levels=2, duty=0.5), CODE, alpha=[-1, 0.5], link_rate=[0.375, 0.125])
    flips = np.array([theory.crossover(-9 + 10 * math.log10(2), alpha, 0.99) for alpha in (-1, 0.5)])
    capacity = [90, 30] @ (1 - (special.entr(flips) + special.entr(1 - flips)) / math.log(2))
    variance = [90, 30] @ (flips * (1 - flips) * np.log2((1 - flips) / flips) ** 2)
    expected = special.ndtr((60 - capacity - math.log2(120) / 2) / math.sqrt(variance))
    assert link.normal_approximation(-9) == pytest.approx(expected)
