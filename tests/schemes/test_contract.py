"""What every scheme must do, whoever wrote it."""

import functools

import distributed
import keras
import numpy as np
import pytest
import tensorflow as tf

import mqlink
from mqlink import codes, schemes
from mqlink.options.registry import built_in
from tests.schemes.own import Sign, SignForwarding, sign_forwarding
from tests.support import SIGMAS, count, diamond, random_bits, relay

CODE, SNR_DB = codes.LDPC5G(48, 96), -2.0
PLANE = codes.LDPC([[0, 1, 3, 0, -1, -1], [2, 7, 0, 0, 0, -1], [5, 0, 11, -1, 0, 0]], lifting=16)
HALF = codes.LDPC([[0, 1, 3, 0, -1, -1], [2, 7, 0, 0, 0, -1], [5, 0, 6, -1, 0, 0]], lifting=8)
NOISY = {"correlation": 0.8, "code": CODE}
WEAK = NOISY | {"alpha": -0.3}  # so that CF errs too

MAKERS = {
    "mq": lambda: relay(**NOISY, link_rate=1.3),
    "mq, two relays": lambda: relay(**NOISY, alpha=[-1, 2], link_rate=[1, 0.5], scheme=schemes.MQ(receiver="soft")),
    "mq, diamond": lambda: diamond(**NOISY, scheme=schemes.MQ(levels=4, duty=0.5)),
    "qf": lambda: diamond(**NOISY | {"correlation": -0.5}, scheme=schemes.QF()),
    "trellis-mq": lambda: relay(**NOISY, scheme=schemes.TrellisMQ(states=8)),
    "trellis-mq, diamond": lambda: diamond(**NOISY, scheme=schemes.TrellisMQ(levels=4, duty=0.5, reliable="parity")),
    "cf": lambda: relay(**WEAK, link_rate=1.5, scheme=schemes.CF(planes=["whole", PLANE])),
    "cf, trellis": lambda: relay(**WEAK, link_rate=1.5, scheme=schemes.CF(planes=["whole", PLANE], states=4)),
    "trellis-mq, planes": lambda: diamond(
        **NOISY, link_rate=1.5, scheme=schemes.TrellisMQ(planes=["whole", PLANE], points=2)
    ),
    "cf, diamond": lambda: diamond(
        **NOISY,
        link_rate=2.25,
        scheme=schemes.CF(planes=["whole", "whole"], leader_planes=["whole", "whole", HALF], step="paper"),
    ),
    "mq-cf": lambda: diamond(**NOISY, link_rate=1.5, scheme=schemes.MQCF(mq_rate=0.75, mq_code=CODE, planes=["whole"])),
    "time-shared": lambda: relay(
        **NOISY | {"correlation": 1},
        scheme=schemes.TimeShared([schemes.Share(schemes.MQ(), "fill", energy=0.1), schemes.Direct()]),
    ),
    "bfp": lambda: diamond(**WEAK | {"beta": 0.2}, link_rate=2.34, scheme=schemes.BFP()),
    "mq, array": lambda: diamond(**NOISY, alpha=None, beta=None, gains=[1, 0.6, 0.8], link_rate=2),
    "direct": lambda: relay(**NOISY, scheme=schemes.Direct()),
    "df": lambda: relay(**NOISY, alpha=2, scheme=schemes.DF(private_code=CODE)),
    "df, diamond": lambda: diamond(**NOISY, alpha=2, link_rate=[0.8, 0.5], scheme=schemes.DF(private_code=CODE)),
    "mq-df": lambda: diamond(correlation=1, link_rate=1.5, scheme=schemes.MQDF(code=CODE)),
    "superposed": lambda: relay(correlation=1, scheme=schemes.Superposed(points=2, code=CODE)),
    "learned": lambda: relay(**NOISY, scheme=schemes.LearnedMQ()),
    "learned, diamond": lambda: diamond(**NOISY, scheme=schemes.LearnedMQ()),
    "custom": lambda: relay(**NOISY, noise="laplace", scheme=sign_forwarding(0.5, 0.2)),
    "custom, two relays": lambda: relay(
        **NOISY, alpha=[1, -1], scheme=sign_forwarding(1, 1, -0.1, relay=[Sign(), Sign()])
    ),
    "custom, diamond": lambda: diamond(**NOISY, scheme=sign_forwarding(2, -1)),
    "plug-in": lambda: relay(**NOISY, scheme=SignForwarding(trust=-0.3)),
}
REFERENCES = {schemes.Unquantized}  # its receiver hears the relays' observations, so it cannot keep these rules
every_scheme = pytest.mark.parametrize("name", MAKERS)
made = functools.cache(lambda name: MAKERS[name]())


def test_every_built_in_scheme_is_here():
    assert {type(made(name).scheme) for name in MAKERS} >= set(built_in(schemes.Scheme).values()) - REFERENCES


@pytest.mark.parametrize(
    "name", ["df", "df, diamond", "mq-df", "superposed", "cf", "trellis-mq, planes", "custom", "plug-in"]
)
def test_on_complex_baseband_it_is_two_real_links_side_by_side(name):
    real = made(name).blueprint
    channel = real.channel.replace(baseband="complex", link_rate=[2 * link for link in real.channel.link_rate])
    both = mqlink.links.Link.from_blueprint(real.replace(channel=channel), seed=1)
    assert both.channel_uses == (real.uses + 1) // 2
    assert count(both, 40, SNR_DB) == count(made(name), 40, SNR_DB)


def run_whole(link, bits):
    """x, the observations and the decoded bits of one pass."""
    observations = list(link.diagram.terminals.wiring.reception.observations)
    probe = keras.Model(link.diagram.input, [link.diagram.output["x"], observations, link.diagram.output["decoded"]])
    x, observations, decoded = keras.tree.map_structure(np.asarray, probe([bits, np.full(len(bits), SNR_DB)]))
    y, relayed = (None, observations) if link.blueprint.channel.diamond else (observations[0], observations[1:])
    return x, y, relayed or [y], decoded


@every_scheme
def test_the_terminals_apart_equal_the_link_and_keep_the_budgets(name):
    link = made(name)
    x, y, relayed, decoded = run_whole(link, bits := random_bits(400, link.k))
    assert 0 < np.mean(decoded != bits) < (1 if "learned" in name else 0.6)  # untrained, it may be worse than chance
    assert np.array_equal(link.transmit(bits, SNR_DB), x)
    sent = [link.relay(observation, SNR_DB, index).numpy() for index, observation in enumerate(relayed)]
    assert np.array_equal(link.receive(y, sent, SNR_DB), decoded)

    power = np.square(x).sum(axis=1) / link.channel_uses / 10 ** (SNR_DB / 10)
    assert power.mean() == pytest.approx(1, abs=SIGMAS * power.std() / 20 + 1e-6)
    for integers, link_rate in zip(sent, link.blueprint.channel.links, strict=True):
        assert integers.dtype == np.int32
        bits_needed = np.log2(integers.max(axis=0, initial=0) + 1).sum()
        assert bits_needed <= link.blueprint.link_load * link_rate * link.channel_uses + 1e-6
    assert link.blueprint.link_load <= 1


@every_scheme
def test_no_terminal_sees_what_it_should_not(name):
    """Run in another order, on other blocks in between, each gives the same: nothing passes but its arguments."""
    link = made(name)
    _, y, relayed, decoded = run_whole(link, random_bits(6, link.k))
    sent = [link.relay(observation, SNR_DB, index) for index, observation in enumerate(relayed)]
    link([random_bits(6, link.k, seed=1), SNR_DB])
    fold = lambda values: None if values is None else tf.reshape(values, [2, 3, values.shape[-1]])  # noqa: E731
    assert np.array_equal(tf.function(link.receive)(fold(y), list(map(fold, sent)), SNR_DB), fold(decoded))


@every_scheme
def test_a_saved_link_gives_the_same_counts(name, tmp_path):
    made(name).save(tmp_path / "link.keras")
    loaded = keras.models.load_model(tmp_path / "link.keras", safe_mode=True)
    assert type(loaded.scheme) is type(made(name).scheme)
    assert count(loaded, 64, SNR_DB) == count(made(name), 64, SNR_DB)


@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
def test_one_thread_two_and_dask_give_the_same_counts(monkeypatch):
    monkeypatch.setattr("mqlink.simulation.sweeps.guides_for", lambda *_: [])
    links, local = {name: made(name) for name in MAKERS}, {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, processes=False, protocol="tcp://", set_as_default=False, **local) as client:
        one, two, dask = (
            mqlink.sweep(links, SNR_DB, target_errors=10**6, max_blocks=2100, **where)
            .to_dataframe()
            .bit_errors.tolist()
            for where in ({"workers": 1}, {"workers": 2}, {"client": client})
        )
    assert one == two == dask
    assert min(one) > 0
