"""Every layer works eagerly, in a graph, in the functional API, and through its config."""

import json

import keras
import numpy as np
import pytest
import tensorflow as tf

from mqlink import codes, layers
from mqlink.quantization import JointRelaying
from tests.support import random_bits

rng = np.random.default_rng(0)
HARD = layers.MQSetup(alpha=-1.0, correlation=0.99, levels=4)
SOFT = layers.MQSetup(alpha=-1.0, correlation=0.99, levels=4, receiver="soft", offsets=(0.1,))
PAIR = layers.MQSetup(alpha=1.0, beta=2.0, correlation=-0.9, levels=4, receiver="soft")
LATTICE = layers.LatticeSetup(prior=(0.125, 0.375, 0.375, 0.125), spacing=1.1)
RADIX = layers.Radix(base=3, count=8, most_bits=8)
BITS, Y, V, SNR = random_bits(3, 12), rng.normal(size=(3, 8)), rng.integers(0, 3, (3, 8)), np.array([-9.0, 2, -9])
SETTINGS, LLRS = np.tile([0.7, 0.1], (3, 1)), rng.normal(size=(3, 6, 4, 2)).astype("float32")
CHANCES = rng.dirichlet(np.ones(4), (3, 6)).astype("float32")
TRELLIS = layers.TrellisSetup(alpha=-1.0, correlation=0.99, levels=4, states=8)
TRELLIS_PAIR = layers.TrellisSetup(alpha=1.0, beta=-1.0, correlation=0.99, levels=4, states=8)
PLANES = [None, codes.LDPC(np.hstack([1 - np.eye(4, dtype=int), np.eye(4, dtype=int)]))]
NOISE = np.tile([[0.3], [-0.4], [1], [0.75]], (3, 1, 1))
ARRAY = {"direct": [1, 0.5], "alpha": [-1], "correlation": 0.9, "link_rate": 2}
JOINT = JointRelaying(channel=ARRAY, samples=8, listeners=[0, 1], levels=[4], step=0.5)
STATE = [np.asarray(values) for values in layers.ArrayChannel(ARRAY)([Y, SNR])[-2:]]

CASES = {
    "AmplitudeDematcher": (((3, 2, 1, 0),), BITS),
    "AmplitudeMatcher": (((3, 2, 1, 0),), BITS[:, :5]),
    "ArrayChannel": ((ARRAY | {"fading": "rayleigh", "coherence": 4},), [Y, SNR]),
    "BinomialCodebook": ((LATTICE, 5, 8), [BITS[:, :5], SNR]),
    "BinomialCodebookDecoder": ((LATTICE, 5, 8), [Y, SNR]),
    "BitsToSymbols": ((RADIX,), BITS),
    "Boost": ((3.0,), SNR),
    "Canceller": ((), [Y, Y**2, Y[:, :5]]),
    "CorrelatedChannel": (([0.5],), Y),
    "DecisionsToLLRs": ((RADIX,), V),
    "Decoder": ((codes.Uncoded(4), 2), Y),
    "DiamondChannel": ((1.0, -2.0), Y),
    "DiamondFeedback": ((0, 2), [Y, -Y, NOISE]),
    "DifferenceDecoder": ((TRELLIS_PAIR, PLANES, 8), [random_bits(3, 12), random_bits(3, 12, seed=1), SNR]),
    "Encoder": ((codes.LDPC5G(12, 24),), BITS),
    "Equalizer": ((2, 7), [Y, -Y, NOISE]),
    "ExpectedCrossEntropy": ((), [LLRS, CHANCES, BITS]),
    "FadedReceiver": ((SOFT,), [Y, V, Y, -Y, NOISE, SNR]),
    "FadedRelay": ((SOFT,), [Y, -Y, SNR]),
    "FadingChannel": (({"baseband": "complex", "alpha": 1j, "correlation": 0.5j, "fading": "tdl"},), [Y, SNR]),
    "FlashMapper": ((3, 0.5), [BITS, SNR]),
    "FlashQuantizer": ((20, 1e-4, -1.0, 0.5), [Y, SNR]),
    "FlashReceiver": ((4, 3), [BITS, random_bits(3, 12, seed=1)]),
    "HardMQDecoder": ((HARD,), [Y, V, SNR]),
    "InducedChannel": ((PAIR,), [V, SNR]),
    "InducedLLR": ((HARD,), [V, SNR]),
    "JointOutcome": ((), [CHANCES, CHANCES]),
    "JointReceiver": ((JOINT,), [Y, -Y, V, *STATE, SNR]),
    "JointRelay": ((JOINT, 0), [Y, SNR]),
    "LatticeDemapper": ((LATTICE,), [Y, SNR]),
    "LatticeMapper": ((LATTICE,), [BITS, SNR]),
    "LeaderDecoder": ((PAIR, [None, None], 6), [BITS, SNR]),
    "MQReceiver": ((SOFT,), [Y, V, SNR]),
    "MQRelay": ((PAIR, 1), [Y, SNR]),
    "ModuloQuantizer": ((0.3, 5, 0.1), Y),
    "NeuralReceiver": ((SOFT,), [Y, SETTINGS, SNR]),
    "NoisyLink": ((4, 0.3), V),
    "OutcomeSelector": ((), [LLRS, CHANCES]),
    "PAMMapper": ((HARD,), [BITS, SNR]),
    "QuantizerSettings": ((PAIR,), SNR),
    "RadixDemapper": ((RADIX,), np.tile(Y, 3)),
    "RelaxedQuantizer": ((SOFT,), [Y, SETTINGS]),
    "RelayChannel": (([-1.0, 3.0],), Y),
    "Select": (([5, 0, 0],), Y),
    "SionnaBlock": (("sionna.phy.fec.interleaving.RowColumnInterleaver", 3), Y),
    "Superposition": ((-2.0,), [Y, Y[:, :5]]),
    "SymbolLabeller": ((HARD,), [BITS, SNR]),
    "SymbolMapper": ((HARD,), [V, SNR]),
    "SymbolsToBits": ((RADIX,), V),
    "SyndromeDecoder": ((SOFT, PLANES, 8), [Y, random_bits(3, 12), SNR]),
    "SyndromeFormer": ((SOFT, PLANES, 8), V),
    "TrainableMapper": ((HARD,), [BITS, SNR]),
    "TrellisReceiver": ((TRELLIS,), [Y, V, SNR]),
    "TrellisRelay": ((TRELLIS,), [Y, SNR]),
    "Turn": ((0.6 + 0.8j,), Y),
}


def test_every_layer_has_a_case():
    classes = {name for name in layers.__all__ if hasattr(getattr(layers, name), "call")}
    assert classes == {*CASES, "MessageSource"}


@pytest.mark.parametrize("name", CASES)
def test_every_way_of_calling_agrees(name):
    arguments, inputs = CASES[name]
    options = {"seed": 3} if name.endswith(("Channel", "Link")) else {}
    options |= {"correlation": 0.7} if issubclass(getattr(layers, name), layers.CorrelatedChannel) else {}
    layer = getattr(layers, name)(*arguments, **options)

    def copy():
        restored = keras.saving.deserialize_keras_object(
            json.loads(json.dumps(keras.saving.serialize_keras_object(layer)))
        )
        restored.set_weights(layer.get_weights())
        return restored

    expected = tf.nest.flatten(layer(inputs))
    symbolic = tf.nest.map_structure(lambda value: keras.Input(value.shape[1:], dtype=value.dtype), inputs)
    model = keras.Model(symbolic, copy()(symbolic))
    assert [(output.shape[1:], output.dtype) for output in model.outputs] == [(e.shape[1:], e.dtype) for e in expected]
    for outputs in (copy()(inputs), tf.function(copy())(tf.nest.map_structure(tf.constant, inputs)), model(inputs)):
        for output, wanted in zip(tf.nest.flatten(outputs), expected, strict=True):
            np.testing.assert_allclose(output, wanted, atol=1e-5)
