"""What the built-in schemes are made of, for use in a scheme of your own.

- **A scheme's frame.** A `Scheme` returns a `Plan` of one block. The plan's `wire` function connects layers through a
  `Wiring`.
- **Quantizing schemes.** A `QuantizingScheme` only chooses its `Parts`: a `Quantizer` (`Modulo`, `Clipped`, `Trellis`,
  or your own `ThresholdQuantizer`) and a `LinkCoder` (the plain one, `Syndromes`, `BergerTung` or
  `DifferenceSyndromes`).
- **The layout of a block.** `Slots` cuts a block into each `Segment`, and `serve` gives a segment its `Relaying`.
- **Streams** are the separately coded parts of a message: `MQStream`, `LatticeStream` and `PlainStream`.
- **Superposition.** A `Codebook` maps a stream to lattice points. `spacings_for` shares the power between codebooks,
  and `stack` puts them in their order of decoding.
"""

from mqlink.quantization import CSI, CellLaw, Clipped, Modulo, Quantizer, Relaying, ThresholdQuantizer, Trellis
from mqlink.schemes.parts.codebooks import Codebook, RandomCodebook, ShapedCodebook, UniformCodebook
from mqlink.schemes.parts.lattice_stream import LatticeStream, spacings_for, stack
from mqlink.schemes.parts.link_coders import BergerTung, DifferenceSyndromes, LinkCoder, Syndromes
from mqlink.schemes.parts.mq_stream import MQStream
from mqlink.schemes.parts.plan import Plan, Scheme
from mqlink.schemes.parts.quantizing import Parts, QuantizingScheme
from mqlink.schemes.parts.service import serve
from mqlink.schemes.parts.slots import Segment, Slots, link_capacity
from mqlink.schemes.parts.stream import PlainStream, Stream
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor

__all__ = [
    "CSI",
    "BergerTung",
    "CellLaw",
    "Clipped",
    "Codebook",
    "DifferenceSyndromes",
    "LatticeStream",
    "LinkCoder",
    "MQStream",
    "Modulo",
    "Parts",
    "PlainStream",
    "Plan",
    "Quantizer",
    "QuantizingScheme",
    "RandomCodebook",
    "Relaying",
    "Scheme",
    "Segment",
    "ShapedCodebook",
    "Slots",
    "Stream",
    "Syndromes",
    "Tensor",
    "ThresholdQuantizer",
    "Trellis",
    "UniformCodebook",
    "Wiring",
    "link_capacity",
    "serve",
    "spacings_for",
    "stack",
]
