"""The polar list decoder beside Sionna's, as a graph, on the same LLRs."""

import tensorflow as tf
from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder

from benchmarks.common import awgn_llrs, best_rates, failures, messages, timed
from mqlink import codes

K, N, _LIST, _BLOCKS = 128, 256, 8, 500


def run() -> None:
    print(f"Polar list decoder: ({K}, {N}), list {_LIST}, {_BLOCKS} blocks at Eb/N0 = 1.5 dB")
    code, bits = codes.Polar5G(K, N, list_size=_LIST), messages(_BLOCKS, K)
    llr = tf.constant(awgn_llrs(code.encoder(bits).numpy(), K / N, 1.5))
    stock = tf.function(Polar5GDecoder(Polar5GEncoder(K, N), dec_type="SCL", list_size=_LIST))
    decoders = {"ours": code.decoder, "Sionna": stock}
    rates = best_rates({name: timed(lambda d=decoder: d(llr), _BLOCKS * K) for name, decoder in decoders.items()}, 2)
    for name, decoder in decoders.items():
        print(f"  {name}: {1000 * rates[name]:.1f} kb/s, {failures(decoder(llr), bits)} block errors")
    print(f"  {rates['ours'] / rates['Sionna']:.0f} times")
