"""The whole link beside the same link in plain TensorFlow with stock Sionna under XLA."""

import math
from collections.abc import Callable

import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mqlink
from benchmarks.common import CHANNEL, SNR_DB, best_rates, timed
from mqlink import codes, layers, schemes, theory

K, N = 1024, 2048
_BLOCKS = 102_400


def _stock(batch: int) -> Callable[[], float]:
    encoder = LDPC5GEncoder(K, N)
    decoder = LDPC5GDecoder(encoder, num_iter=20)
    alpha, shared, amplitude = CHANNEL["alpha"], CHANNEL["correlation"], 10 ** (SNR_DB / 20)
    step, flip = 2 * (shared - alpha) * amplitude, float(theory.crossover(SNR_DB, **CHANNEL))

    @tf.function(jit_compile=True)
    def block_errors() -> tf.Tensor:
        bits = tf.cast(tf.random.uniform([batch, K], 0, 2, tf.int32), tf.float32)
        x = amplitude * (2 * encoder(bits) - 1)
        z = tf.random.normal([batch, N])
        relayed = tf.floor((alpha * x + shared * z + math.sqrt(1 - shared**2) * tf.random.normal([batch, N])) / step)
        decision = (tf.floor(shared * (x + z) / step + 0.5) - relayed) % 2
        decoded = decoder((2 * decision - 1) * math.log(1 / flip - 1))
        return tf.math.count_nonzero(tf.reduce_any(decoded != bits, axis=1))

    calls = 1024 // batch
    bler = sum(int(block_errors()) for _ in range(calls)) / (calls * batch)
    print(f"  stock Sionna, batches of {batch}: BLER {bler:.3f}")
    return timed(lambda: [int(block_errors()) for _ in range(calls)], calls * batch * K)


def _ours(snr_db: float = SNR_DB, **options: object) -> Callable[[], float]:
    link = mqlink.RelayLink(**CHANNEL, code=codes.LDPC5G(K, N), **options)
    return timed(lambda: mqlink.sweep(link, [snr_db], target_errors=_BLOCKS, max_blocks=_BLOCKS), _BLOCKS * K)


def _rebuilt() -> schemes.Custom:
    setup = layers.MQSetup(**CHANNEL)
    return schemes.Custom(
        transmitter=layers.PAMMapper(setup), relay=layers.MQRelay(setup), receiver=layers.MQReceiver(setup)
    )


def run() -> None:
    print(f"Whole link on all cores: 5G ({K}, {N}) at {SNR_DB:g} dB, 20 iterations")
    stock = {f"stock {batch}": _stock(batch) for batch in (64, 256, 1024)}
    ours = {
        "waveform": _ours(),
        "equivalent": _ours(simulate="equivalent"),
        "waveform, soft at the same BLER": _ours(-13.3, scheme=schemes.MQ(receiver="soft", step="paper")),
        "trellis MQ, 64 states, -15.8 dB": _ours(-15.8, scheme=schemes.TrellisMQ(step="auto")),
        "waveform, rebuilt as Custom": _ours(scheme=_rebuilt()),
    }
    rates = best_rates(stock | ours)
    baseline = max(rates[name] for name in stock)
    print(f"  {'stock Sionna under XLA, best batch':36}{baseline:7.2f} Mb/s")
    for name in ours:
        print(f"  {name:36}{rates[name]:7.2f} Mb/s  {rates[name] / baseline:5.1f} times")
