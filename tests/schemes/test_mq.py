import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from mqlink import codes, schemes, theory
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options import Note
from mqlink.options.values import pack_array
from mqlink.schemes import MQ, QF
from tests.support import (
    SHARED,
    assert_binomial,
    assert_calibrated,
    assert_mean,
    assert_same_rate,
    count,
    diamond,
    needs_shared,
    random_bits,
    read_csv,
    relay,
)


def llrs_and_bits(link, snr_db, blocks=300):
    signals = link.signals(random_bits(blocks, link.k), snr_db)
    return signals["llr"].numpy(), signals["codeword"].numpy()


def information(llr, bits):
    return 1 - np.logaddexp(0, (1 - 2 * bits) * llr) / np.log(2)


@needs_shared
def test_links_match_every_reference_crossover_and_rate():
    for row in read_csv(SHARED / "reference" / "rates.csv"):
        if not row["crossover"]:
            continue
        channel = {key: float(row[key]) for key in ("alpha", "beta", "correlation") if row[key]}
        make, snr_db = diamond if row["beta"] else relay, float(row["snr_db"])
        llr, bits = llrs_and_bits(make(**channel), snr_db)
        for sent in (0, 1):
            assert_binomial(((llr > 0) != sent)[bits == sent].sum(), (bits == sent).sum(), float(row["crossover"]))
        for receiver in ("sign", "soft"):
            if expected := row[f"mq_{receiver}"]:
                samples = information(
                    *llrs_and_bits(make(**channel, scheme=MQ(receiver=receiver, step="paper")), snr_db)
                )
                assert samples.mean() == pytest.approx(
                    float(expected), abs=4.5 * samples.std() / samples.size**0.5 + 1e-5
                )


@pytest.mark.parametrize("make", [relay, diamond])
@pytest.mark.parametrize("bits", [1, 4, 8])
def test_no_errors_in_ten_million_symbols_at_perfect_correlation(make, bits):
    link = make(correlation=1, link_rate=bits, code=codes.Uncoded(1000 * bits))
    for snr_db in (0.0, -30.0, -60.0):
        for batch in range(10):
            assert np.array_equal(*link.sampler.simulate(1000, snr_db, [batch])[:2])


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (relay, {"correlation": -1, "alpha": 0.3, "link_rate": 16}),
        (relay, {"noise": "laplace", "link_rate": np.log2(1000)}),
        (relay, {"noise": "impulsive", "link_rate": 0.4}),
        (relay, {"alpha": [2, 0, -3], "link_rate": [0.7, 0, 1.1], "scheme": MQ(receiver="soft")}),
        (
            relay,
            {
                "correlation": None,
                "alpha": 0,
                "recording": pack_array(np.tile([[-1.0, -2], [0, 0], [1, 2]], (9, 1))),
                "link_rate": 2,
            },
        ),
        (diamond, {"correlation": -1, "beta": 1, "link_rate": [2.6, 4], "scheme": MQ(receiver="soft")}),
        (diamond, {"alpha": 0.2, "beta": 3, "scheme": MQ(duty="1/3", levels=7)}),
    ],
)
def test_any_rate_gain_and_noise_is_error_free_at_perfect_correlation(make, options):
    link = make(**{"correlation": 1, "code": codes.Uncoded(3000), **options})
    bits = random_bits(200, link.k)
    signals, links = link.signals(bits, -20.0), link.blueprint.channel.links
    assert np.array_equal(signals["decoded"], bits)
    assert 0.985 < link.blueprint.link_load <= 1 or link.blueprint.scheme.levels
    assert link.rate > 0.93 * (min(links) if make is diamond else sum(links))
    if "recording" not in options:
        assert_mean(np.square(signals["x"]).sum(axis=1) / link.channel_uses / 0.01, 1)


@settings(max_examples=100)
@given(st.lists(st.floats(0.05, 3), min_size=1, max_size=3), st.floats(0.6, 1), st.integers(1, 5000), st.booleans())
def test_every_layout_fits_its_links_and_its_bits(links, duty, k, coded):
    code = codes.LDPC5G(12 + k, 50 + 2 * k) if coded else codes.Uncoded(k)
    links = [link / 2 for link in links]
    blueprint = Blueprint(
        channel=Channel(alpha=[-1] * len(links), correlation=1, link_rate=links), scheme=MQ(duty=duty), code=code
    )
    plan = blueprint.plan
    segments = plan.streams["mq"].segments
    for index, link in enumerate(links):
        assert sum(s.count * np.log2(s.levels) for s in segments if s.relay == index) <= link * plan.uses + 1e-6
    assert sum(s.count for s in segments) <= duty * plan.uses + 1e-5
    assert sum(s.message.bits for s in segments) >= code.n
    assert blueprint.rate == code.k / plan.uses


@pytest.mark.parametrize(
    ("make", "options", "snr_db"),
    [
        (relay, {"scheme": MQ(receiver="sign")}, -10),
        (relay, {"scheme": MQ(receiver="soft")}, -15),
        (relay, {"scheme": MQ(levels=4, duty=0.5), "alpha": 2, "correlation": -0.9}, -8),
        (relay, {"scheme": MQ(receiver="soft", points=8, levels=4, duty=0.5, step="auto")}, -12),
        (relay, {"scheme": MQ(receiver="sign", constellation=[-3, -1, 0.5, 2], step=0.7, offsets=0.2)}, -3),
        (relay, {"scheme": MQ(receiver="soft", step_scale=1.3), "correlation": 1}, -15),
        (relay, {"scheme": QF(), "link_rate": 2}, -5),
        (diamond, {"scheme": MQ(receiver="soft", points=4, levels=8, duty="1/3", step="auto")}, -15),
        (diamond, {"scheme": MQ(step=0.9, offsets=[0.1, 0.3]), "beta": 2, "correlation": -0.97}, -12),
        (diamond, {"scheme": QF()}, -3),
    ],
)
def test_llrs_are_calibrated_and_carry_the_theorys_rate(make, options, snr_db):
    link = make(code=codes.Uncoded(1200), **options)
    llr, bits = llrs_and_bits(link, snr_db)
    assert_calibrated(llr[:, :400], bits[:, :400])  # one bit of each symbol, so that they are independent
    assert_calibrated(llr[:, -400:], bits[:, -400:])
    assert_mean(information(llr, bits).sum(axis=1), link.blueprint.plan.streams["mq"].information(snr_db))


def test_llrs_without_bit_labels_are_calibrated():
    link = relay(link_rate=1.6, scheme=MQ(levels=3, receiver="soft"), code=codes.LDPC5G(600, 1200))
    llr, bits = llrs_and_bits(link, -12.0)
    assert_calibrated(llr[:, ::3], bits[:, ::3])


@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
@pytest.mark.parametrize("make", [relay, diamond])
@pytest.mark.parametrize("receiver", ["hard", "sign", "soft"])
@pytest.mark.parametrize("correlation", [1, -1, 1 - 1e-9])
def test_llrs_stay_finite_at_the_extremes(make, receiver, correlation):
    for step_scale in (1, 1.3):
        scheme = MQ(receiver=receiver, step_scale=step_scale)
        link = make(alpha=2, correlation=correlation, link_rate=2, scheme=scheme, code=codes.Uncoded(200))
        for snr_db in (-60.0, 0.0, 80.0):
            llr, bits = llrs_and_bits(link, snr_db, 10)
            assert np.abs(llr).max() <= 50
            assert (llr * (2 * bits - 1)).min() > -15  # never sure and wrong


@pytest.mark.parametrize(
    ("make", "scheme"),
    [
        (relay, MQ()),
        (relay, MQ(receiver="sign", levels=3, duty=0.6, step="auto")),
        (diamond, MQ(receiver="soft", points=4, levels=4, duty=0.5)),
        (diamond, QF()),
    ],
)
def test_the_equivalent_channel_agrees_with_the_waveform(make, scheme):
    code, snr_db = codes.LDPC5G(60, 120), -3.0 if isinstance(scheme, QF) else -12.0
    waveform, equivalent = (
        count(make(scheme=scheme, code=code, simulate=way), 20_000, snr_db) for way in ("waveform", "equivalent")
    )
    assert 200 < waveform.block_errors < 19_500
    assert_same_rate(waveform.block_errors, 20_000, equivalent.block_errors, 20_000)
    assert equivalent.energy == pytest.approx(waveform.energy, rel=0.01)


def test_systematic_bits_ride_on_the_most_reliable_level():
    burst = MQ(receiver="soft", points=4, levels=4, duty=0.5, step="auto")
    for code in (codes.LDPC5G(200, 400), codes.Turbo(100, 200)):
        link = relay(scheme=burst, code=code)
        assert link.rate == 0.5
        carriers = link.blueprint.plan.streams["mq"].order[1]
        assert carriers[code.systematic[code.systematic >= 0]].max() < code.n // 2


def test_padding_counts_in_the_rate():
    assert relay(link_rate=3, code=codes.LDPC5G(50, 100)).rate == 50 / 34


def test_the_direct_link_is_awgn():
    for make, gain in ((relay, 1), (diamond, 2)):
        link = make(alpha=-2, scheme=schemes.Direct())
        assert_binomial(count(link, 200, -3.0).bit_errors, 200 * link.k, special.ndtr(-gain * 10 ** (-3 / 20)))
        assert link.blueprint.link_load == 0


def test_a_receiver_acts_on_what_it_assumes():
    scheme = MQ(receiver="soft")
    rates = [
        information(*llrs_and_bits(relay(scheme=scheme, **assumed), -12.0)).mean()
        for assumed in ({}, {"assumed_correlation": 0.99}, {"assumed_correlation": 0.9}, {"assumed_alpha": -0.5})
    ]
    assert rates[0] == rates[1] > max(rates[2:]) + 0.05
    assert np.isnan(relay(code=codes.LDPC5G(100, 200), assumed_alpha=-0.5).blueprint.limit_snr_db())


def test_the_limit_is_where_the_information_rate_is_the_links():
    limit = relay(code=codes.LDPC5G(100, 250)).blueprint.limit_snr_db()
    assert theory.mq_rate(limit, -1, 0.99) == pytest.approx(0.4, abs=1e-4)
    assert np.isnan(relay().blueprint.limit_snr_db())


def test_the_sign_receiver_on_the_diamond_says_that_it_is_hard():
    with pytest.warns(Note, match="'sign' is 'hard'"):
        link = diamond(scheme=MQ(receiver="sign"))
    assert count(link, 10, -10.0) == count(diamond(), 10, -10.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: relay(alpha=0.99), "cancels the signal"),
        (lambda: diamond(beta=1), "cancels the signal"),
        (lambda: diamond(beta=-1, correlation=-0.9), "cancels the signal"),
        (lambda: relay(scheme=MQ(levels=8, duty=0.5)), 'levels = 4, duty = "1/3" or less, or link_rate = 1.5'),
        (lambda: diamond(link_rate=[2, 1], scheme=MQ(levels=4)), "levels = 2"),
        (lambda: relay(link_rate=0), "link_rate = 0"),
        (lambda: relay(link_rate=40), "Set levels to 65536 or fewer"),
        (lambda: relay(correlation=1, link_rate=8).sample(1, -150.0), "too fine for float64"),
        (lambda: relay(scheme=MQ(receiver="soft"), simulate="equivalent"), "needs an exact discrete channel"),
        (lambda: relay(noise="laplace", simulate="equivalent"), "needs an exact discrete channel"),
        (lambda: relay(link_rate=1e-5), "channel uses"),
        (lambda: MQ(step="big"), '"auto" or "paper"'),
        (lambda: MQ(duty=0), "duty = 0"),
    ],
)
def test_impossible_links_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
