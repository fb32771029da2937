"""Keras layers for every block of a link. Importing this loads TensorFlow."""

from mqlink.kernels.signal.radix import Radix
from mqlink.layers.channel.additive import CorrelatedChannel, DiamondChannel, RelayChannel
from mqlink.layers.channel.array import ArrayChannel, NoisyLink
from mqlink.layers.channel.fading import (
    DiamondFeedback,
    FadingChannel,
    signal_to_complex,
    signal_to_pairs,
    to_complex,
    to_pairs,
)
from mqlink.layers.core import checks, identity  # noqa: F401  (they register themselves)
from mqlink.layers.core.coding import Decoder, Encoder
from mqlink.layers.core.randomness import MessageSource
from mqlink.layers.core.routing import Boost, Select, Superposition
from mqlink.layers.core.sionna_block import SionnaBlock
from mqlink.layers.learned.neural import ExpectedCrossEntropy, JointOutcome, NeuralReceiver, OutcomeSelector
from mqlink.layers.learned.trainable import QuantizerSettings, RelaxedQuantizer, TrainableMapper
from mqlink.layers.receive.induced import InducedChannel
from mqlink.layers.receive.joint import JointReceiver, JointRelay
from mqlink.layers.receive.lattice import Canceller, Equalizer, LatticeDemapper
from mqlink.layers.receive.receivers import HardMQDecoder, InducedLLR, MQReceiver
from mqlink.layers.receive.syndromes import DifferenceDecoder, LeaderDecoder, SyndromeDecoder
from mqlink.layers.relay.flash import FlashMapper, FlashQuantizer, FlashReceiver
from mqlink.layers.relay.quantizer import ModuloQuantizer, MQRelay
from mqlink.layers.relay.syndromes import SyndromeFormer
from mqlink.layers.relay.turn import Turn
from mqlink.layers.transmit.codebook import BinomialCodebook, BinomialCodebookDecoder
from mqlink.layers.transmit.lattice import LatticeMapper
from mqlink.layers.transmit.mappers import PAMMapper, SymbolLabeller, SymbolMapper
from mqlink.layers.transmit.packing import BitsToSymbols, DecisionsToLLRs, RadixDemapper, SymbolsToBits
from mqlink.layers.transmit.shaping import AmplitudeDematcher, AmplitudeMatcher
from mqlink.theory import LatticeSetup, MQSetup
from mqlink.theory.induced.trellis import TrellisSetup

__all__ = [
    "AmplitudeDematcher",
    "AmplitudeMatcher",
    "ArrayChannel",
    "BinomialCodebook",
    "BinomialCodebookDecoder",
    "BitsToSymbols",
    "Boost",
    "Canceller",
    "CorrelatedChannel",
    "DecisionsToLLRs",
    "Decoder",
    "DiamondChannel",
    "DiamondFeedback",
    "DifferenceDecoder",
    "Encoder",
    "Equalizer",
    "ExpectedCrossEntropy",
    "FadingChannel",
    "FlashMapper",
    "FlashQuantizer",
    "FlashReceiver",
    "HardMQDecoder",
    "InducedChannel",
    "InducedLLR",
    "JointOutcome",
    "JointReceiver",
    "JointRelay",
    "LatticeDemapper",
    "LatticeMapper",
    "LatticeSetup",
    "LeaderDecoder",
    "MQReceiver",
    "MQRelay",
    "MQSetup",
    "MessageSource",
    "ModuloQuantizer",
    "NeuralReceiver",
    "NoisyLink",
    "OutcomeSelector",
    "PAMMapper",
    "QuantizerSettings",
    "Radix",
    "RadixDemapper",
    "RelaxedQuantizer",
    "RelayChannel",
    "Select",
    "SionnaBlock",
    "Superposition",
    "SymbolLabeller",
    "SymbolMapper",
    "SymbolsToBits",
    "SyndromeDecoder",
    "SyndromeFormer",
    "TrainableMapper",
    "TrellisSetup",
    "Turn",
    "signal_to_complex",
    "signal_to_pairs",
    "to_complex",
    "to_pairs",
]
