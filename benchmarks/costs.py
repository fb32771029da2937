"""What the relay and the receiver of each record cost on one core."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import keras
import numpy as np

from mqlink.config import load
from mqlink.links import Link
from mqlink.options import Note

_CONFIGS = Path(__file__).parents[1] / "configs"
_POINTS = {
    "relay_bler": -9.0,
    "relay_best": -17.2,
    "relay_trellis": -17.3,
    "relay_trellis_long": -18.25,
    "relay_cf": -18.8,
    "relay_record": -19.05,
    "diamond_burst": -14.0,
    "diamond_trellis": -15.2,
    "diamond_record": -16.9,
}


def _seconds(work: Callable[[], object]) -> float:
    rounds = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        rounds.append(time.perf_counter() - start)
    return min(rounds)


def _costs(name: str, snr_db: float) -> str:
    link = Link.from_blueprint(load(_CONFIGS / f"{name}.toml").curves[0].sources[0].blueprint, seed=1)
    bits = np.random.default_rng(0).integers(0, 2, (2**20 // link.k, link.k))
    heard = keras.tree.flatten(link.get_layer("channel")(link.transmit(bits, snr_db)))
    y, relayed = (None, heard) if link.blueprint.channel.diamond else (heard[0], heard[1:])
    sent = [link.relay(observation, snr_db, index) for index, observation in enumerate(relayed)]
    relay, receiver = _seconds(lambda: link.relay(relayed[0], snr_db)), _seconds(lambda: link.receive(y, sent, snr_db))
    return f"  {name:20}{link.code.n:8,}{relay / bits.size * 1e9:8.1f}{receiver / bits.size * 1e9:10.0f}"


def run() -> None:
    print(f"Nanoseconds for each message bit\n  {'config':20}{'n':>8}{'relay':>8}{'receiver':>10}")
    for name, snr_db in _POINTS.items():
        with warnings.catch_warnings(action="ignore", category=Note):
            print(_costs(name, snr_db))
