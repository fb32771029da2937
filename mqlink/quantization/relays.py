"""The relays of a segment at one SNR: how each scales its observation, and what it sends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqlink.channels.state import PairState
from mqlink.kernels.runtime import tiles
from mqlink.kernels.signal import fading
from mqlink.kernels.signal.fading import as_complex
from mqlink.quantization.csi import CSI, feedback_for
from mqlink.quantization.quantizers import Quantizer
from mqlink.quantization.scaling import Scaling
from mqlink.theory import MQSetup
from mqlink.theory.induced.point import OperatingPoint

# A Gaussian with this standard deviation, in periods, wraps to a uniform distribution within 2%.
UNIFORM_STD = 0.5
_MAX_INPUTS_FOR_BOTH_CELLS = 16  # with feedback. Both cells take every pair of I and Q, and the difference does not.


class State(NamedTuple):
    """The receiver's channel state in a batch.

    Attributes:
        gain: The first terminal's gain, complex `[blocks, uses]`.
        leverage: The pair's leverage, of the same shape.
        noise: `[blocks, 4, uses or 1]`, as `PairState.packed_noise` gives it.
        dimensions: The real samples in each use.
    """

    gain: np.ndarray
    leverage: np.ndarray
    noise: np.ndarray
    dimensions: int

    @classmethod
    def of(cls, pair: PairState, dimensions: int) -> State:
        return cls(pair.gain, pair.leverage, pair.packed_noise(len(pair.gain)), dimensions)

    @property
    def pair(self) -> PairState:
        return PairState.unpacked(self.gain, self.leverage, self.noise)


class Roles(NamedTuple):
    """The diamond's relays in Berger-Tung coding. The *leader* is compressed alone, and the *follower* against it.

    Attributes:
        leader: 0 if relay 1 leads, and 1 if relay 2 does.
        follower_levels: The receiver learns the follower's integers only modulo this, from their lowest bit planes.
    """

    leader: int
    follower_levels: int


def _is_everywhere(values: np.ndarray, constant: np.ndarray) -> bool:
    first = values.flat[:1]
    return bool(np.allclose(first, constant.item(), rtol=1e-6, atol=1e-12) and (values == first).all())


@dataclass(frozen=True)
class Relays:
    """The one relay of the relay channel, or the diamond's two.

    Attributes:
        setup: The real link's numbers, with the step that the relays use.
        quantizer: Their quantizer.
        csi: The channel state, and who knows it.
        snr_db: The link's SNR.
        mapping: The setup by which the transmitter labels its points. It does not follow a step that is searched for.
        roles: Which relay leads, if the diamond's two are compressed one after the other.
        difference_only: Whether the diamond's receiver gets only the difference of the relays' integers.
    """

    setup: MQSetup
    quantizer: Quantizer
    csi: CSI
    snr_db: float
    mapping: MQSetup
    roles: Roles | None = None
    difference_only: bool = False

    @property
    def point(self) -> OperatingPoint:
        return self.setup.at(self.snr_db)

    @property
    def on_diamond(self) -> bool:
        return self.setup.beta is not None

    @property
    def second_leads(self) -> bool:
        """Whether relay 1's planes are decoded against relay 2's integers, and not the other way round."""
        return self.roles is not None and self.roles.leader == 1

    @property
    def reads_both_cells(self) -> bool:
        """Whether the kernel demapper on the diamond reads each relay's cell, and not only their difference.

        Modulo the period, the difference holds all the information once the shared noise makes each cell uniform.
        """
        if not self.on_diamond:
            return False
        if not self.quantizer.wraps:
            return True
        if self.setup.receiver != "soft" or self.difference_only:
            return False
        point = self.point
        if math.sqrt((1 + abs(point.correlation)) / 2) >= UNIFORM_STD * point.step * point.levels:
            return False
        if self.csi.fades and not self.csi.feedback:
            return True
        # The relays know the leverage, so the difference alone has no floor. A real trellis's tables use only that.
        return self.quantizer.is_scalar and not point.error_free and len(point.inputs) <= _MAX_INPUTS_FOR_BOTH_CELLS

    def quantize(self, y: np.ndarray, leverage: np.ndarray | None, side: int) -> np.ndarray:
        """What the relay on this side sends."""
        self.point.require_float64(self.snr_db)
        if self.csi.is_real and (leverage is None or self._is_usual(leverage, side)):
            turn = self.csi.turns(self.quantizer.wraps)[side]
            scaling = self.real_scaling(side)
            scaling = scaling._replace(factor=scaling.factor * turn, dimensions=self.csi.dimensions)
        else:
            scaling = self.scaling(side)._replace(leverage=leverage)
        return self.quantizer.quantize_observation(y, scaling, self.setup.levels)

    def real_scaling(self, side: int) -> Scaling:
        """On the real link of the setup. Relay 2 negates its observation there when λ < 0."""
        return Scaling(self.point.step, self._offset(side), self.point.polarities[side])

    def scaling(self, side: int) -> Scaling:
        """Where the state is not that of a real link.

        With feedback, every use is brought to the real link's leverage, or at least to its sign. So one grid serves
        the whole block, and only the noise varies.
        """
        point = self.point
        plain = Scaling(point.step, self._offset(side), dimensions=self.csi.dimensions)
        if not self.csi.feedback:
            return plain._replace(factor=self.csi.phase if self.on_diamond and side == 0 else 1.0)
        # The diamond's feedback is the leverage of Y2 less Y1, and the setup's is that of Y1 less Y2.
        leverage = -point.leverage if self.on_diamond else point.leverage
        if self.quantizer.wraps:
            return plain._replace(factor=leverage, rule=fading.DIVIDES)
        return plain._replace(factor=math.copysign(1, leverage), rule=fading.DEROTATES)

    def unless_constant(self, arrays: Sequence[np.ndarray]) -> State | None:
        """The state in a layer's inputs. It is None for the real link's own state, which the tables serve."""
        if not arrays:
            return None
        gain, leverage, noise = arrays
        dimensions = self.csi.dimensions
        state = State(
            as_complex(gain, dimensions),
            as_complex(leverage, dimensions),
            tiles.contiguous(noise, np.float64),
            dimensions,
        )
        if not self.csi.is_real:
            return state
        constant = self.csi.constant
        if _is_everywhere(state.gain, constant.gain) and _is_everywhere(state.leverage, constant.leverage):
            return None
        return state

    def real_state(self, shape: tuple[int, ...]) -> State:
        """The constant state of the setup's real link, for samples of this shape."""
        point = self.point
        first, second = (1.0, point.alpha) if point.beta is None else (point.alpha, point.beta)
        noise = np.empty((shape[0], 4, 1))
        noise[..., 0] = [point.correlation, 0.0, 1.0, point.residual_std**2]
        leverage = second - point.correlation * first
        return State(np.full(shape, first, complex), np.full(shape, leverage, complex), noise, dimensions=1)

    def _offset(self, side: int) -> float:
        return self.point.offsets[side] if self.quantizer.is_scalar else 0.0

    def _is_usual(self, leverage: np.ndarray, side: int) -> bool:
        usual = feedback_for(side, self.csi.constant, self.on_diamond)
        return _is_everywhere(as_complex(leverage, self.csi.dimensions), usual)
