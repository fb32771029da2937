"""Links one step off the usual ones."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mqlink import codes, layers, theory
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.links import Link
from mqlink.quantization import table_demapper
from mqlink.schemes import MQ
from tests.support import assert_law, assert_same_rate, count, relay

GAINS = st.sampled_from([-2.5, -0.3, 0.0, 0.6, 2.0])


@settings(max_examples=25)
@given(
    GAINS,
    st.none() | st.sampled_from([-1.0, 1.0, 3.0]),
    st.sampled_from([1, -1]),
    st.integers(1, 3),
    st.sampled_from(["hard", "soft"]),
    st.floats(-9, 9),
    st.sampled_from([1, -0.37]),
    st.floats(-40, 20),
)
@example(-1.0, None, 1, 1, "hard", 0.0, 1, -10.0)
@example(1.0, -1.0, 1, 1, "hard", 0.0, 1, -10.0)
def test_any_evenly_spaced_constellation_is_error_free_at_perfect_correlation(
    alpha, beta, correlation, bits, receiver, start, spacing, snr_db
):
    channel = Channel(
        kind="relay" if beta is None else "diamond", alpha=alpha, beta=beta, correlation=correlation, link_rate=bits
    )
    scheme = MQ(receiver=receiver, constellation=start + spacing * np.arange(2**bits))
    link = Link.from_blueprint(Blueprint(channel=channel, scheme=scheme, code=codes.Uncoded(600)))
    assert count(link, 50, snr_db).bit_errors == 0


@settings(max_examples=120)
@given(
    GAINS.filter(bool),
    st.none() | st.sampled_from([-1.0, 0.0, 3.0]),
    st.sampled_from([0.0, 0.0, -1e-15, 1e-6, -0.8, 0.99, 1.0]),
    st.integers(2, 5),
    st.integers(2, 5),
    st.sampled_from(["hard", "sign"]),
    st.sampled_from([{}, {}, {"step": 0.5}, {"step_scale": 2.0}]),
    st.sampled_from([-20.0, 0.0, 5.0, 40.0]),
)
@example(2.0, None, 0.0, 3, 3, "sign", {}, 5.0)
@example(2.0, None, 0.0, 5, 5, "hard", {}, 40.0)
def test_the_waveform_follows_the_equivalent_channels_law(
    alpha, beta, correlation, points, levels, receiver, more, snr_db
):
    options = {"alpha": alpha, "beta": beta, "correlation": correlation, "points": points, "levels": levels}
    setup = theory.MQSetup(**options, receiver=receiver, **more)
    sent = np.repeat(np.arange(points), 4000).reshape(points, -1)
    gains = (1.0, alpha) if beta is None else (alpha, beta)
    first, second = layers.CorrelatedChannel(gains, correlation=correlation, seed=1)(setup.at(snr_db).amplitudes[sent])
    first = first if beta is None else layers.MQRelay(setup, 0)([first, snr_db])
    second = layers.MQRelay(setup, int(beta is not None))([second, snr_db])
    seen = table_demapper.observation(setup, setup.at(snr_db), first.numpy(), second.numpy())
    law = np.eye(points, levels) if setup.at(snr_db).error_free else setup.transition(snr_db)
    for row, probabilities in zip(seen, law, strict=True):
        assert_law(np.bincount(row, minlength=len(probabilities)), probabilities)


@pytest.mark.parametrize("receiver", ["hard", "sign"])
def test_no_correlation_is_the_limit_of_a_little(receiver):
    options = {"alpha": 3.0, "link_rate": 2.4, "scheme": MQ(levels=5, receiver=receiver), "code": codes.Uncoded(2)}
    first, *others = (
        count(relay(**options, correlation=correlation, simulate=way), 20_000, 0.0).block_errors
        for correlation, way in ((1e-6, "waveform"), (0, "waveform"), (0, "equivalent"))
    )
    for errors in others:
        assert_same_rate(first, 20_000, errors, 20_000)


@pytest.mark.parametrize(
    ("correlation", "scheme", "revision"),
    [
        (1, MQ(constellation=[0, 1]), 1),
        (0, MQ(levels=3, offsets="paper"), 1),
        (0, MQ(levels=2), 0),
        (0, MQ(levels=3, receiver="soft", step="paper"), 0),
        (0.9, MQ(constellation=[-3, -2, 2, 3]), 0),
        (0.9, MQ(constellation=[0, 1], receiver="soft", step="paper"), 0),
    ],
)
def test_only_corrected_links_leave_their_old_counts(correlation, scheme, revision):
    assert Blueprint(channel=Channel(alpha=2, correlation=correlation, link_rate=2), scheme=scheme).revision == revision
