"""Prints a hash of each kernel's outputs, which must be the same on every CPU. It needs no TensorFlow.

Run `python -m tests.kernels.fingerprints` on two machines and compare. Arguments choose among `GROUPS`.
"""

import hashlib
import sys

import numpy as np

from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.channels.arrays.propagation import ArrayState
from mqlink.channels.propagation import Propagation
from mqlink.kernels.signal import random
from mqlink.kernels.signal.fading import as_samples
from mqlink.quantization.joint.relaying import JointRelaying

REAL = {"alpha": -1.0, "correlation": 0.99}
FADED = {**REAL, "baseband": "complex", "fading": "rayleigh", "link_rate": 2}
DIAMOND = {"kind": "diamond", "alpha": 1.0, "beta": -1.0}


def draws():
    key = random.stream([1])
    yield "draws", [random.bits(key, (5, 300)), random.normals(key, (5, 300)), random.uniforms(key, (5, 300))]


def decoders():
    made = [
        codes.LDPC5G(120, 240),
        codes.LDPC5G(120, 240, check_node="exact"),
        codes.LDPC5G(4224, 8448),
        codes.Turbo(300),
        codes.Convolutional(50),
        codes.Convolutional(50, decoder="bcjr"),
        codes.Polar5G(60, 128),
        codes.BCH(131, 255),
        codes.ReedSolomon(160, 400),
    ]
    for code in made:
        codewords = code.encode(random.bits(random.stream([2]), (40, code.k)))
        (y,), _ = random.observe([3], 2 * codewords - 1, [1.1], 0.0)
        yield repr(code), [codewords, code.decode(2.2 * y)]


def relayed(keys, scheme):
    """What the relays send, and the receiver's LLRs."""
    channel = Channel(**keys)
    (stream,) = Blueprint(channel=channel, scheme=scheme).plan.streams.values()
    relaying = stream.segments[0].relaying
    x = 0.6 * random.bits(random.stream([4]), (20, 200)) - 0.3
    reception = Propagation(channel, (0, 1)).transmit(np.array([5, 0]), x, np.ones((20, 1)))
    first, second = reception.observations
    (pair,) = reception.pairs
    state = []
    if relaying.csi.is_input:
        state = [as_samples(pair.gain, 2), as_samples(pair.leverage, 2), pair.packed_noise(20)]
    leverage = state[1] if relaying.csi.feedback else None
    if channel.diamond:
        first = relaying.quantize(-10.0, first, leverage, side=0)
    sent = relaying.quantize(-10.0, second, leverage, side=int(channel.diamond))
    return [sent, relaying.llrs("bits", -10.0, first, sent, *state)]


def tables():
    yield "hard", relayed(REAL, schemes.MQ())
    yield "soft", relayed(REAL, schemes.MQ(receiver="soft"))
    yield "trellis", relayed(REAL, schemes.TrellisMQ())
    yield "diamond", relayed(REAL | DIAMOND, schemes.MQ())


def fading():
    yield "soft, with feedback", relayed(FADED, schemes.MQ(receiver="soft"))
    yield "soft, without", relayed(FADED, schemes.MQ(receiver="soft", feedback=False))
    yield "four levels", relayed(FADED | {"link_rate": 4}, schemes.MQ(receiver="soft"))
    yield "hard", relayed(FADED, schemes.MQ())
    yield "clipped", relayed(FADED, schemes.QF())


def pairs():
    yield "clipped, on the diamond", relayed(FADED | DIAMOND, schemes.QF(feedback=False))


def arrays():
    gains = np.array([1, -1, 0.5])
    relaying = JointRelaying(
        channel={"kind": "diamond", "gains": gains.tolist(), "correlation": 0.99}, samples=200, levels=[4] * 3, step=0.5
    )
    observations, _ = random.observe([6], 2 * random.bits(random.stream([7]), (20, 200)) - 1, gains, 0.99)
    sent = [relaying.at(0.0).quantize(y, relay) for relay, y in enumerate(observations)]
    covariance = 0.99 + 0.01 * np.eye(3)
    state = ArrayState(np.tile(gains + 0j, (20, 1, 1)), np.tile(covariance + 0j, (20, 1, 1, 1)))
    yield "three relays", [relaying.llrs(0.0, [], sent, state)]


GROUPS = {group.__name__: group for group in (draws, decoders, tables, fading, pairs, arrays)}

if __name__ == "__main__":
    for group in sys.argv[1:] or GROUPS:
        for name, outputs in GROUPS[group]():
            digest = hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in outputs))
            print(digest.hexdigest()[:12], group, name, flush=True)
