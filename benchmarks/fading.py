"""A Rayleigh link with the soft receiver, beside the real link and the same link from stock Sionna under XLA."""

import math
from collections.abc import Callable

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mqlink
from benchmarks.common import CHANNEL, best_rates, timed
from mqlink import codes, schemes

K, N = 1024, 2048
_BLOCKS = 51_200
_SNR_DB, _REAL_SNR_DB = -7.7, -13.35  # for a BLER near 0.02 on both
_SHARED = CHANNEL["correlation"]


def _stock(batch: int) -> Callable[[], float]:
    encoder = LDPC5GEncoder(K, N)
    decoder = LDPC5GDecoder(encoder, num_iter=20)
    amplitude, unshared = 10 ** (_SNR_DB / 20), math.sqrt(1 - _SHARED**2)

    def normal(scale: float = 1.0) -> tf.Tensor:
        return tf.complex(*tf.unstack(tf.random.normal([2, batch, N // 2], stddev=scale)))

    def parts(values: tf.Tensor) -> tf.Tensor:
        return tf.concat([tf.math.real(values), tf.math.imag(values)], axis=1)

    @tf.function(jit_compile=True)
    def block_errors() -> tf.Tensor:
        bits = tf.cast(tf.random.uniform([batch, K], 0, 2, tf.int32), tf.float32)
        x = tf.complex(*tf.split(amplitude * (2 * encoder(bits) - 1), 2, axis=1))
        h, h0, z = normal(0.5**0.5), normal(0.5**0.5), normal()
        y, cell = h * x + z, 2 * amplitude * (h0 - _SHARED * h)
        v = tf.floor(parts((h0 * x + _SHARED * z + normal(unshared)) / cell))
        std = tf.tile(unshared / tf.abs(cell), [1, 2])
        away = tf.abs((parts(_SHARED * y / cell) - v + 1) % 2 - 1)  # of the point +1, from its cell's centre
        edges = [tf.math.erf((edge - away) / std / 2**0.5) for edge in (0.5, -0.5, 2.5, 1.5, -1.5, -2.5)]
        mass = tf.where(std > 1, 0.5, (sum(edges[::2]) - sum(edges[1::2])) / 2)
        mass = tf.clip_by_value(mass, 1e-6, 1 - 1e-6)
        llr = 2 * amplitude * parts(tf.math.conj(h) * y) + tf.math.log(mass / (1 - mass))
        return tf.math.count_nonzero(tf.reduce_any(decoder(llr) != bits, axis=1))

    calls = 1024 // batch
    bler = sum(int(block_errors()) for _ in range(calls)) / (calls * batch)
    print(f"  stock Sionna, batches of {batch}: BLER {bler:.3f}")
    return timed(lambda: [int(block_errors()) for _ in range(calls)], calls * batch * K)


def _ours(name: str, snr_db: float, feedback: bool = True, **channel: object) -> Callable[[], float]:
    scheme = schemes.MQ(receiver="soft", step="paper", feedback=feedback)
    link = mqlink.RelayLink(**CHANNEL | channel, scheme=scheme, code=codes.LDPC5G(K, N))

    def sweep() -> mqlink.SweepResult:
        return mqlink.sweep(link, [snr_db], target_errors=_BLOCKS, max_blocks=_BLOCKS)

    print(f"  {name} at {snr_db:g} dB: BLER {sweep().rows()[0]['bler']:.3f}")
    return timed(sweep, _BLOCKS * K)


def run() -> None:
    print(f"Soft MQ under Rayleigh fading on all cores: 5G ({K}, {N}), 20 iterations")
    faded = {"baseband": "complex", "fading": "rayleigh", "alpha": 1.0, "link_rate": 2.0}
    stock = {f"stock {batch}": _stock(batch) for batch in (64, 256)}
    ours = {
        "real": _ours("real", _REAL_SNR_DB),
        "Rayleigh": _ours("Rayleigh", _SNR_DB, **faded),
        "Rayleigh, no feedback": _ours("Rayleigh, no feedback", -4.7, False, **faded),
    }
    rates = best_rates(stock | ours)
    baseline = max(rates[name] for name in stock)
    print(f"  {'stock Sionna under XLA, best batch':36}{baseline:7.2f} Mb/s")
    for name in ours:
        ratios = f"{rates[name] / baseline:5.1f} times Sionna, {rates[name] / rates['real']:.2f} of the real link"
        print(f"  {name:36}{rates[name]:7.2f} Mb/s  {ratios}")
