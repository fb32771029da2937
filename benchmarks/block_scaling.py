"""A model of O-RAN's block scaling: as block floating point, but each 24 samples share a linear scale in their byte."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mqlink.quantization import BlockFloatingPoint
from mqlink.quantization.joint.gain_control import ExponentControl, GainControl
from mqlink.schemes import BFP
from mqlink.schemes.parts import Parts

_SCALE_UNIT = 128  # of the 16-bit samples, so that 256 scales reach full scale


@dataclass(frozen=True)
class _LinearControl(ExponentControl):
    word_levels: int = 256
    levels: int = 64

    def words(self, values: np.ndarray, levels: int, step_scale: float) -> np.ndarray:
        peaks = np.maximum.reduceat(np.abs(values), np.arange(0, values.shape[1], self.window), axis=1)
        return np.minimum(peaks // _SCALE_UNIT, self.word_levels - 1).astype(np.int32)

    def factors(self, words: np.ndarray) -> np.ndarray:
        return (words + 1) * _SCALE_UNIT / (self.levels / 2)


class _ScaledQuantizer(BlockFloatingPoint):
    kind: ClassVar = "block-scaling"

    levels: int

    def gain_control(self, window: int) -> GainControl:
        return _LinearControl(levels=self.levels)


class BlockScaling(BFP):
    """It takes the keys of `BFP`, and needs `mantissa_bits`."""

    kind: ClassVar = "block-scaling"

    def parts(self) -> Parts:
        parts = super().parts()
        assert parts.levels is not None
        return parts._replace(quantizer=_ScaledQuantizer(levels=parts.levels))
