import keras
import numpy as np
import pytest

from mqlink import codes, layers, theory
from mqlink.options import Note
from mqlink.schemes import DF, MQ, MQDF, QF, Superposed
from mqlink.schemes.parts.wiring import Wiring
from tests.support import assert_calibrated, assert_mean, count, diamond, random_bits, relay

SHAPED = codes.LDPC5G(600, 768)
HALF = codes.LDPC5G(128, 256)


def tapped(link, *names):
    return keras.Model(link.diagram.inputs, [link.get_layer(name).output for name in names])


@pytest.mark.parametrize(
    ("options", "snr_db"),
    [({"code": SHAPED}, 11.0), ({"codebook": "random", "points": 5, "codebook_bits": 9, "codebook_length": 12}, 4.0)],
)
def test_a_superposed_link_fails_exactly_where_its_gaussian_layer_does(options, snr_db):
    link = relay(correlation=1, link_rate=1.5, scheme=Superposed(**options))
    gaussian, bits = link.blueprint.plan.streams["gaussian"], random_bits(400, link.k)
    probe = tapped(link, "gaussian_transmitter", "superposition", "channel", "message")
    x_gaussian, x, (y, _), decoded = probe([bits, np.full(400, snr_db)])
    alone = Wiring(link.blueprint.channel, snr_db, None, False, {})
    decoded_alone = gaussian.decode(alone, "alone_", x_gaussian + (y - x))
    failed = (decoded_alone != bits[:, : gaussian.k]).numpy().any(axis=1)
    assert 10 < failed.sum() < 390
    assert np.array_equal((decoded != bits).numpy().any(axis=1), failed)


@pytest.mark.parametrize(("points", "k", "n"), [(2, 500, 1000), (4, 1300, 2000), (8, 2400, 3000), (16, 3500, 4000)])
def test_amplitudes_follow_the_binomial_law(points, k, n):
    link = relay(correlation=1, scheme=Superposed(points=points, code=codes.LDPC5G(k, n)))
    bits, snr_db = random_bits(50, link.k), np.full(50, 30.0)
    x, total, decoded = tapped(link, "gaussian_transmitter", "superposition", "message")([bits, snr_db])
    assert np.array_equal(decoded, bits)
    odd = np.abs(x) / np.abs(x).min()
    assert np.allclose(odd, np.round(odd))
    law = 2 * theory.binomial_prior(points)[points // 2 :]
    for block in np.round((odd - 1) / 2).astype(int):
        assert np.abs(np.bincount(block, minlength=len(law)) - 1000 * law).max() < 1
    assert_mean(np.sign(x), 0)
    assert_mean(np.mean(np.square(total), axis=1), 1000)


@pytest.mark.parametrize("receiver", ["hard", "sign", "soft"])
def test_the_nested_mq_layer_has_calibrated_llrs(receiver):
    for link in (
        relay(scheme=Superposed(code=SHAPED, receiver=receiver, subdivision=2), code=HALF),
        diamond(
            link_rate=1.25, scheme=MQDF(code=HALF, receiver=receiver.replace("sign", "hard"), subdivision=1), code=HALF
        ),
    ):
        signals = link.signals(random_bits(500, link.k), 9.0)
        assert_calibrated(signals["llr"], signals["codeword"])


@pytest.mark.parametrize(
    ("make", "options", "rate"),
    [
        (relay, {"alpha": [-1, 3], "link_rate": [1, 3], "scheme": Superposed(points=2, code=HALF)}, 4.5),
        (relay, {"correlation": -1, "alpha": 2, "link_rate": 0.5, "scheme": Superposed(points=2, code=HALF)}, 1),
        (relay, {"alpha": 3, "scheme": DF(private_code=HALF), "code": HALF}, 1),
        (relay, {"alpha": 0, "scheme": DF(), "code": HALF}, 0.5),
        (diamond, {"link_rate": 0.25, "scheme": DF(), "code": HALF}, 0.5),
        (diamond, {"beta": 3, "link_rate": 0.5, "scheme": DF(private_code=HALF, power_split=0.1), "code": HALF}, 1),
        (diamond, {"link_rate": [2, 1], "scheme": MQDF(code=HALF)}, 1.5),
        (diamond, {"scheme": MQDF(code=HALF)}, 1.25),
        (diamond, {"scheme": MQDF(code=HALF, mq_rate=0.5)}, 1),
        (diamond, {"correlation": -1, "beta": 2, "link_rate": 1.5, "scheme": MQDF(code=HALF, private_code=HALF)}, 2),
    ],
)
def test_layered_links_carry_their_bits_within_the_constraints(make, options, rate):
    link = make(**{"correlation": 1, **options})
    bits = random_bits(200, link.k)
    signals = link.signals(bits, 14.0)
    assert np.array_equal(signals["decoded"], bits)
    assert link.rate == rate
    assert link.blueprint.link_load <= 1
    assert_mean(np.mean(np.square(signals["x"]), axis=1), 10**1.4)
    assert count(link, 50, -10.0).block_errors == 50


def sources_of(tensor, channel, until=()):
    """Which of the channel's outputs, and whether the message, a tensor depends on short of these layers."""
    operation, _, index = tensor._keras_history
    if operation is channel:
        return {index}
    if operation.name in until or isinstance(operation, keras.layers.InputLayer):
        return {"bits"} if operation.name == "bits" else set()
    return set().union(*(sources_of(source, channel, until) for source in keras.tree.flatten(operation.input)))


@pytest.mark.parametrize(
    ("make", "options", "forwarded"),
    [
        (relay, {"scheme": MQ(receiver="soft")}, {"relay": 1}),
        (relay, {"scheme": Superposed(code=SHAPED)}, {"relay": 1}),
        (relay, {"alpha": [2, 3]}, {"relay_1_segment_1": 1, "relay_2_segment_2": 2}),
        (relay, {"scheme": DF(private_code=HALF), "code": HALF}, {"relay_decoder": 1}),
        (diamond, {"scheme": QF()}, {"relay_1": 0, "relay_2": 1}),
        (
            diamond,
            {"link_rate": 1.5, "scheme": MQDF(code=HALF, private_code=HALF)},
            {"relay_1": 0, "relay_2": 1, "relay_1_private_decoder": 0, "relay_2_common_decoder": 1},
        ),
    ],
)
def test_no_terminal_sees_what_it_would_not_have(make, options, forwarded):
    link = make(correlation=1, **options)
    channel, sent = link.get_layer("channel"), np.zeros(3)
    for name, observation in forwarded.items():
        output = link.get_layer(name).output
        assert sources_of(output, channel) == {observation}
        sent[observation] += output.shape[-1] * (
            np.log2(link.get_layer(name).setup.levels) if "decoder" not in name else 1
        )
    assert sources_of(link.diagram.output["decoded"], channel, forwarded) == ({0} if make is relay else set())
    assert sent[sent > 0].tolist() == list(link.blueprint.plan.link_bits)


def test_a_relay_that_cannot_decode_spoils_its_share():
    link = diamond(beta=0.05, link_rate=[0.25, 0.25], scheme=DF(), code=HALF)
    wrong = np.not_equal(*link.sample(50, 10.0))
    assert not wrong[:, :64].any()
    assert wrong[:, 64:].any(axis=1).all()


def test_the_subdivision_trades_power_for_crossover():
    def mq_setup(**options):
        return relay(code=HALF, **options).blueprint.plan.streams["mq"].setups[0]

    coarse, fine = (mq_setup(scheme=Superposed(code=SHAPED, subdivision=a)) for a in (1, 4))
    assert coarse.power > 10 * fine.power
    assert coarse.crossover(12.0) < fine.crossover(12.0) / 3
    assert mq_setup(scheme=Superposed(code=SHAPED)).power == coarse.power
    assert mq_setup(scheme=Superposed(code=SHAPED), correlation=1).power < 1e-4


def test_a_code_that_is_systematic_anywhere_can_be_shaped():
    shuffled = np.random.default_rng(0).permutation(140)
    inner = codes.LDPC5G(120, 140)
    code = codes.Custom(
        lambda bits: inner.encode(bits)[:, shuffled],
        lambda llr: inner.decode(llr[:, np.argsort(shuffled)]),
        k=120,
        n=140,
        positive_llr=1,
    )
    assert count(relay(correlation=1, scheme=Superposed(points=4, code=code)), 50, 30.0).bit_errors == 0


def test_padding_in_the_mq_layer_is_reported():
    with pytest.warns(Note, match="56 of the MQ stream's 256 bits are padding"):
        link = relay(scheme=Superposed(code=SHAPED), code=codes.LDPC5G(50, 100))
    assert link.blueprint.plan.streams["mq"].k == 100
    assert isinstance(link.get_layer("mq_transmitter"), layers.PAMMapper)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: relay(scheme=Superposed(code=codes.Polar5G(200, 240))), "needs a systematic code"),
        (lambda: relay(scheme=Superposed(code=codes.LDPC5G(3072, 6144))), "Use k = 4512"),
        (lambda: relay(scheme=Superposed(code=SHAPED), code=codes.LDPC5G(200, 400)), "Use n = 256"),
        (lambda: relay(scheme=Superposed(code=SHAPED, levels=4)), "Use levels = 2"),
        (lambda: Superposed(code=SHAPED, points=7), "Use 8"),
        (lambda: Superposed(code=SHAPED, codebook_bits=3), "codebook = 'random'"),
        (lambda: relay(scheme=Superposed(codebook="random", codebook_bits=21, codebook_length=30)), "at most 20 bits"),
        (lambda: diamond(scheme=Superposed(code=SHAPED)), "use 'mq-df'"),
        (lambda: relay(scheme=MQDF(code=HALF)), "use 'superposed'"),
        (lambda: diamond(scheme=MQDF(code=HALF, mq_rate=0.9)), "Use 0.75 or less"),
        (lambda: diamond(scheme=MQDF(code=HALF, private_code=SHAPED)), "Give it n = 256"),
        (lambda: diamond(link_rate=0.2, scheme=DF(), code=HALF), "Use k = 102"),
        (lambda: relay(link_rate=0.25, scheme=DF(), code=HALF), "Use k = 64 or less, or link_rate = 0.5"),
        (lambda: DF(power_split=0.2), "no effect without a private message"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_does(call, message):
    with pytest.raises(ValueError, match=message):
        call()
