"""How a relay's observation becomes a position among its quantizer's cells."""

from typing import NamedTuple

import numpy as np

from mqlink.kernels.signal import fading, symbols
from mqlink.kernels.signal.fading import as_complex, as_samples


class Scaling(NamedTuple):
    """The position is (factor * y + offset) / step, after the relay has applied its `rule` to y.

    Attributes:
        step: A cell's width.
        offset: What is added to each real sample.
        factor: A constant gain. A complex one turns I and Q.
        dimensions: 2 if the samples are pairs of I and Q that must be turned together.
        rule: What the relay does with its leverage, as in `mqlink.kernels.signal.fading`.
        leverage: That leverage in each use, laid out as y is, if the relay is told it.
    """

    step: float
    offset: float
    factor: complex = 1.0
    dimensions: int = 1
    rule: int = fading.IGNORES
    leverage: np.ndarray | None = None

    def positions(self, y: np.ndarray) -> np.ndarray:
        """Real samples `[blocks, samples]` as positions of the same shape, in which a cell is 1 wide."""
        if self._is_real:
            return symbols.affine(y, self.factor.real / self.step, self.offset / self.step)
        return as_samples(fading.positions(*self._in_complex_form(y)), self.dimensions)

    def uniform_cells(self, y: np.ndarray, levels: int, modulo: bool) -> np.ndarray:
        """The positions rounded down, and wrapped or clipped to the levels. It takes one pass over y, and not two."""
        if self._is_real:
            return symbols.quantize(y, self.step, levels, self.offset, self.factor.real, modulo)
        cells = fading.quantize(*self._in_complex_form(y), levels, modulo)
        return cells if self.dimensions == 2 else cells[:, ::2]

    @property
    def _is_real(self) -> bool:
        return self.leverage is None and not self.factor.imag

    def _in_complex_form(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, int, complex, float]:
        observation = as_complex(y, self.dimensions)
        # The kernels read a leverage even where their rule ignores it.
        leverage = observation if self.leverage is None else as_complex(self.leverage, self.dimensions)
        return observation, leverage, self.rule, self.factor / self.step, self.offset / self.step
