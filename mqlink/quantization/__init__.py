"""What relays do to their observations, and how the receiver computes LLRs from the result, on NumPy arrays.

- A `Quantizer` turns an observation into integers. `Modulo`, `Clipped` and `Trellis` are built in, and
  `ThresholdQuantizer` is the short way to one of your own. Its `CellLaw` tells the receiver what each integer means.
- `CSI` is the channel state information: the gains, and who knows them.
- `Relaying` joins a quantizer, a channel state and a `theory.MQSetup`. The demapper follows from those three.
- `JointRelaying` does the same for a receiver that combines many terminals at once. It also takes `BlockFloatingPoint`.

Layers apply these parts to tensors, and schemes choose them. This package does not load TensorFlow.
"""

from mqlink.quantization.csi import CSI
from mqlink.quantization.joint.relaying import JointRelaying
from mqlink.quantization.quantizers import (
    BlockFloatingPoint,
    CellLaw,
    Clipped,
    Modulo,
    Quantizer,
    ThresholdQuantizer,
    Trellis,
)
from mqlink.quantization.relaying import Relaying

__all__ = [
    "CSI",
    "BlockFloatingPoint",
    "CellLaw",
    "Clipped",
    "JointRelaying",
    "Modulo",
    "Quantizer",
    "Relaying",
    "ThresholdQuantizer",
    "Trellis",
]
