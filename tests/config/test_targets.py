"""The shipped configs reach the figures that the docs quote."""

import numpy as np
import pytest

from mqlink.config import load
from mqlink.links import Link
from tests.support import ROOT, SIGMAS, random_bits

TARGETS = [
    ("relay_superposed", 11.4, 2.66, 1e-2),
    ("relay_superposed_coded", 12, 2.2, 1e-2),
    ("relay_time_shared", 11.4, 2.7, 1e-2),
    ("relay_fractional", -30, 1.29, 0),
    ("multi_relay", -30, 3.99, 0),
    ("diamond_mq_df", 2, 1.5, 1e-2),
    ("diamond_mq_df_symmetric", 2, 1.24, 1e-2),
    ("relay_burst", -15.7, 0.5, 1e-2),
    ("diamond_burst", -14, 0.5, 1e-2),
    ("relay_best", -17.2, 0.5, 1e-2),
]


@pytest.mark.parametrize(("name", "snr_db", "rate", "bler"), TARGETS)
def test_target(name, snr_db, rate, bler):
    reports, changes = [], [f"sweep.snr_db={snr_db}", "sweep.max_blocks=1500"]
    load(ROOT / "configs" / f"{name}.toml", changes).sweep().run(reports.append)
    (row,) = reports[0].rows()
    assert row["rate"] >= rate
    assert row["bler"] <= bler
    assert 0.995 <= row["power_ratio"] <= 1.005
    assert row["link_load"] <= 1


@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
@pytest.mark.parametrize(
    ("name", "curve", "snr_db", "rate"),
    [
        ("relay_record", 0, -19.0, 0.5),
        ("diamond_record", 0, -16.8, 0.5),
        ("diamond_cf", 0, -16.3, 0.5),
        ("diamond_cf", 1, -14.9, 0.5),
        ("diamond_mq_cf", 0, 15.0, 2.95),
        ("relay_time_shared", 0, 11.4, 2.7),
    ],
)
def test_a_record_holds_with_its_terminals_apart_on_a_channel_of_plain_numpy(name, curve, snr_db, rate):
    link = Link.from_blueprint(load(ROOT / "configs" / f"{name}.toml").curves[curve].sources[0].blueprint)
    channel = link.blueprint.channel
    x = link.transmit(bits := random_bits(3, link.k), snr_db).numpy()
    noise = np.random.default_rng(1).normal(size=(2, *x.shape))
    heard = [x + noise[0], -x + channel.correlation * noise[0] + np.sqrt(1 - channel.correlation**2) * noise[1]]
    y, relayed = (None, heard) if link.blueprint.channel.diamond else (heard[0], heard[1:])
    sent = [link.relay(observation, snr_db, index).numpy() for index, observation in enumerate(relayed)]
    assert np.array_equal(link.receive(y, sent, snr_db), bits)
    assert all(np.isin(v, (0, 1)).all() and v.shape[1] <= channel.links[0] * link.channel_uses for v in sent)
    assert x.shape[1] <= link.channel_uses <= link.k / rate
    assert (x**2).sum() / (3 * link.channel_uses * 10 ** (snr_db / 10)) < 1 + SIGMAS / np.sqrt(x.size) + 1e-9
