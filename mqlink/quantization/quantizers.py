"""Quantizers: from a relay's observation to integers, and the law of those integers for the demapper."""

import math
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator

from mqlink.kernels.signal import fading, symbols
from mqlink.kernels.trellis import quantizer as trellis_search
from mqlink.options import OptionError
from mqlink.options.registry import Member
from mqlink.options.values import to_count
from mqlink.quantization.joint.gain_control import ExponentControl, GainControl, RmsControl
from mqlink.quantization.scaling import Scaling
from mqlink.theory import MQSetup
from mqlink.theory.constellations import is_power_of_two
from mqlink.theory.induced.scalar_mq import level_shares
from mqlink.theory.induced.setup import MOST_LEVELS, least_distortion_step
from mqlink.theory.induced.trellis import TRELLISES, TrellisSetup, with_trellis

_ROUNDING_VARIANCE = 1 / 12  # of a value that is uniform within its cell


class CellLaw(NamedTuple):
    """What the number of a quantizer's cell says about the position that was quantized. The demapper needs this.

    A position is an observation in units of the step. Cells either have explicit `bounds`, or have equal widths and
    wrap around:

        number = floor(cells_per_step · position + shift + error) mod size

    Args:
        size: How many different numbers there are.
        bounds: The positions at which each cell starts and ends, `[size, 2]`, or None for cells that wrap around.
        cells_per_step: How many wrapping cells lie within one unit of position.
        shift: 0.5 for a quantizer that rounds to the nearest cell, and 0 for one that rounds down.
        error_variance: The variance of `error`, in cells squared. That Gaussian stands for what a vector quantizer adds
            to the error of rounding.

    Example:
        >>> CellLaw.between(np.array([0.0])).bounds.tolist()  # a quantizer that sends the sign
        [[-inf, 0.0], [0.0, inf]]
    """

    size: int
    bounds: np.ndarray | None = None
    cells_per_step: int = 1
    shift: float = 0.0
    error_variance: float = 0.0

    @classmethod
    def between(cls, thresholds: np.ndarray) -> CellLaw:
        """For cells that meet at these rising positions. The outer two are unbounded."""
        edges = np.concatenate([[-np.inf], thresholds, [np.inf]])
        return cls(len(edges) - 1, np.column_stack([edges[:-1], edges[1:]]))

    def of_difference(self) -> CellLaw:
        """The law of one vector quantizer's number less another's. Both errors count, and one rounding is left."""
        return self._replace(error_variance=2 * self.error_variance + _ROUNDING_VARIANCE)


class Quantizer(Member):
    """The base class of quantizers, which map a relay's observation to integers from 0 to `levels` − 1.

    A subclass gives `quantize` and `law`. It sees *positions*: real samples that have been scaled so that the link's
    step is 1, and from which any known gain has been taken out. So it works unchanged on both channels, under fading
    and with syndromes. For a scalar quantizer without a modulo, `ThresholdQuantizer` is the shorter way.

    Attributes:
        wraps: Whether its cells repeat with a period, as a modulo quantizer's do. Its default step then follows the
            constellation, and a relay that knows its leverage divides by it. Otherwise the step follows the whole
            observation, and the relay only undoes the leverage's phase.
        has_theory: Whether `real_link` describes it exactly enough for tables of LLRs, and for rates by formula.
        is_scalar: Whether it quantizes each sample alone. Only then can it take an offset.
        implied_planes: How many of the lowest bits of a cell's number are not sent, since they follow from the rest.
        is_joint: Whether it works only where all relays are decoded together.

    Example:
        >>> class Nearest(Quantizer):
        ...     wraps: ClassVar = True
        ...     def quantize(self, positions, levels):
        ...         return np.floor(positions + 0.5).astype(np.int32) % levels
        ...     def law(self, levels):
        ...         return CellLaw(levels, shift=0.5)
        >>> Nearest().quantize(np.array([[0.4, 0.6, 3.9]]), levels=4).tolist()
        [[0, 1, 0]]
    """

    family: ClassVar = "quantization"
    default_kind: ClassVar = "modulo"
    wraps: ClassVar[bool] = False
    has_theory: ClassVar[bool] = False
    is_scalar: ClassVar[bool] = True
    implied_planes: ClassVar[int] = 0
    is_joint: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        # A subclass may change the cells. Its parent's theory and its parent's shortcut would then be silently wrong.
        cls.has_theory = vars(cls).get("has_theory", False)
        if "quantize" in vars(cls) and "quantize_observation" not in vars(cls):
            cls.quantize_observation = Quantizer.quantize_observation  # type: ignore[method-assign]

    def quantize(self, positions: np.ndarray, levels: int) -> np.ndarray:
        """Positions `[blocks, samples]` to whole numbers below `levels`, of the same shape."""
        raise NotImplementedError

    def law(self, levels: int) -> CellLaw:
        """What each cell's number says about the position."""
        raise NotImplementedError

    def cell_numbers(self, sent: np.ndarray) -> np.ndarray:
        """The numbers that `law` describes, from the integers that were sent."""
        return sent

    def quantize_observation(self, y: np.ndarray, scaling: Scaling, levels: int) -> np.ndarray:
        """`quantize`, from the observation itself. A quantizer may override this to save a pass over the samples."""
        positions = scaling.positions(y)
        if not math.isfinite(positions.sum()):
            raise ValueError(fading.NOT_FINITE)
        return symbols.require_symbols(np.asarray(self.quantize(positions, levels)), levels, "a quantizer's outputs")

    def levels_for(self, levels: int | None, link_bits: float) -> int | None:
        """The levels to use when a scheme asks for `levels` on a link of so many bits a sample.

        None lets the scheme fill the link exactly, with K levels in some uses and K + 1 in the others.
        """
        return levels

    def gain_control(self, window: int) -> GainControl | None:
        """How a relay that is decoded with many others scales this quantizer, given a window of so many samples.

        Cells that wrap around need none, since they cover any value.
        """
        return None if self.wraps else RmsControl(window)

    def real_link(self, setup: MQSetup) -> MQSetup:
        """The setup whose theory comes nearest to this quantizer, from that of a scalar one."""
        return setup


class ThresholdQuantizer(Quantizer):
    """A scalar quantizer that is defined by the values at which its cells meet. A subclass gives `thresholds`.

    Example:
        >>> class Quartiles(ThresholdQuantizer):
        ...     def thresholds(self, levels):
        ...         return np.array([-0.674, 0.0, 0.674])
        >>> Quartiles().law(levels=4).size
        4
    """

    def thresholds(self, levels: int) -> np.ndarray:
        """The `levels - 1` rising values at which cells meet, for an observation of mean 0 and variance 1."""
        raise NotImplementedError

    def quantize(self, positions: np.ndarray, levels: int) -> np.ndarray:
        return np.searchsorted(self._positions(levels), positions, side="right").astype(np.int32)

    def law(self, levels: int) -> CellLaw:
        return CellLaw.between(self._positions(levels))

    def _positions(self, levels: int) -> np.ndarray:
        thresholds = np.asarray(self.thresholds(levels), float)
        if thresholds.shape != (levels - 1,) or not np.isfinite(thresholds).all() or (np.diff(thresholds) <= 0).any():
            raise ValueError(
                f"{type(self).__name__}.thresholds({levels}) gave {thresholds}. "
                f"Give {levels - 1} finite values that rise."
            )
        # The default step is the best uniform quantizer's, and the default offset puts zero in the middle.
        return thresholds / least_distortion_step(levels) + levels / 2


class Modulo(Quantizer):
    """The modulo quantizer of MQ, which numbers its cells from 0 to `levels` − 1 over and over.

        floor(position) mod levels

    A position is an observation in units of the step.

    Example:
        >>> Modulo().quantize(np.array([[-0.5, 0.5, 4.2]]), levels=3).tolist()
        [[2, 0, 1]]
    """

    kind: ClassVar = "modulo"
    wraps: ClassVar = True
    has_theory: ClassVar = True

    def quantize(self, positions: np.ndarray, levels: int) -> np.ndarray:
        return symbols.quantize(positions, 1.0, levels)

    def quantize_observation(self, y: np.ndarray, scaling: Scaling, levels: int) -> np.ndarray:
        return scaling.uniform_cells(y, levels, modulo=True)

    def law(self, levels: int) -> CellLaw:
        return CellLaw(levels)


class Clipped(Quantizer):
    """An ordinary uniform quantizer, whose two outer cells are unbounded.

        floor(position),  limited to the range from 0 to levels − 1

    A position is an observation in units of the step.

    Example:
        >>> Clipped().quantize(np.array([[-0.5, 1.5, 4.2]]), levels=3).tolist()
        [[0, 1, 2]]
    """

    kind: ClassVar = "clipped"
    has_theory: ClassVar = True

    def quantize(self, positions: np.ndarray, levels: int) -> np.ndarray:
        return symbols.quantize(positions, 1.0, levels, modulo=False)

    def quantize_observation(self, y: np.ndarray, scaling: Scaling, levels: int) -> np.ndarray:
        return scaling.uniform_cells(y, levels, modulo=False)

    def law(self, levels: int) -> CellLaw:
        return CellLaw.between(np.arange(1.0, levels))


class BlockFloatingPoint(Clipped):
    """O-RAN's block floating point: a uniform quantizer whose step is a power of two that each 24 samples share.

    Its levels are those of the mantissa. Only relays that are decoded together can use it.

    Example:
        >>> control = BlockFloatingPoint().gain_control(window=96)
        >>> control.words(np.array([[100.0, -3.0]]), levels=16, step_scale=1.0).tolist()  # 100 >> 4 fits four bits
        [[4]]
    """

    kind: ClassVar = "bfp"
    is_joint: ClassVar = True

    def gain_control(self, window: int) -> GainControl:
        return ExponentControl()

    def levels_for(self, levels: int | None, link_bits: float) -> int:
        if levels is not None and not is_power_of_two(levels):
            raise OptionError("levels", f" = {levels}: a mantissa has whole bits. Give a power of two.")
        return levels or 2 ** math.floor(link_bits)


def _known_trellis(states: int) -> int:
    if states not in TRELLISES:
        raise ValueError("give a power of two from 4 to 256")
    return states


States = Annotated[int, BeforeValidator(to_count), AfterValidator(_known_trellis)]


class Trellis(Quantizer):
    """A modulo quantizer with memory, which finds the nearest sequence of half steps that a trellis allows.

    The trellises are Ungerboeck's. The lowest bit of each number of half steps follows from the trellis's state, so it
    is not sent. The error's variance is 1.0 to 1.34 dB below a scalar quantizer's at the same rate.

    Args:
        states: The number of the trellis's states, a power of two from 4 to 256.

    References:
        Marcellin and Fischer, "Trellis Coded Quantization of Memoryless and Gauss-Markov Sources".

    Example:
        >>> trellis = Trellis(states=4)
        >>> sent = trellis.quantize(np.array([[1.1, 0.4, 1.9]]), levels=2)
        >>> trellis.cell_numbers(sent).tolist()  # 2, 1 and 4 half steps, modulo 4
        [[2, 1, 0]]
    """

    kind: ClassVar = "trellis"
    wraps: ClassVar = True
    has_theory: ClassVar = True
    is_scalar: ClassVar = False
    implied_planes: ClassVar = 1

    states: States = 64

    def quantize(self, positions: np.ndarray, levels: int) -> np.ndarray:
        return trellis_search.quantize(2 * positions, self._checks, levels)

    def quantize_observation(self, y: np.ndarray, scaling: Scaling, levels: int) -> np.ndarray:
        half_steps = scaling._replace(step=scaling.step / 2).positions(y)
        return trellis_search.quantize(half_steps, self._checks, levels)

    def cell_numbers(self, sent: np.ndarray) -> np.ndarray:
        return trellis_search.rebuild(sent, self._checks)

    def law(self, levels: int) -> CellLaw:
        gain = 10 ** (TRELLISES[self.states][2] / 10)
        whole_error = 2**2 * _ROUNDING_VARIANCE / gain  # a scalar quantizer's cells are two half steps wide
        return CellLaw(2 * levels, cells_per_step=2, shift=0.5, error_variance=whole_error - _ROUNDING_VARIANCE)

    def levels_for(self, levels: int | None, link_bits: float) -> int:
        if levels is None:
            most = min(level_shares(min(link_bits, math.log2(MOST_LEVELS))))
            return max(most - most % 2, 2)
        if levels % 2:
            raise OptionError(
                "levels", f" = {levels}: a trellis needs an even number. Use {levels - 1} or {levels + 1}."
            )
        return levels

    def real_link(self, setup: MQSetup) -> MQSetup:
        return with_trellis(setup, self.states)

    @property
    def _checks(self) -> tuple[int, int]:
        return TRELLISES[self.states][:2]


AnyQuantizer = Annotated[Quantizer, PlainValidator(Quantizer.from_table)]


def quantizer_of(setup: MQSetup) -> Quantizer:
    """The built-in quantizer that a setup's theory describes."""
    if isinstance(setup, TrellisSetup):
        return Trellis(states=setup.states)
    return Modulo() if setup.modulo else Clipped()
