"""Trellis MQ, with each relay's error taken as Gaussian. That holds where its observation spans several cells."""

import copy
import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from mqlink.theory.constellations import gray_labels, is_power_of_two
from mqlink.theory.induced import transitions
from mqlink.theory.induced.point import CellModel, OperatingPoint, leverage_of
from mqlink.theory.induced.setup import MQSetup
from mqlink.theory.induced.soft import TooLargeError
from mqlink.theory.induced.wrapped import wrapped_mass
from mqlink.theory.information import bitwise_rate, level_equivocations, mutual_information

# Ungerboeck's parity checks (h0, h1) for each number of states, and their gain in dB over a scalar quantizer.
TRELLISES = {
    4: (0o5, 0o2, 1.00),
    8: (0o13, 0o4, 1.09),
    16: (0o23, 0o4, 1.15),
    32: (0o45, 0o10, 1.21),
    64: (0o103, 0o24, 1.25),
    128: (0o235, 0o126, 1.29),
    256: (0o515, 0o362, 1.34),
}
# Up to these steps, in deviations of the noise, the model's rate is within 0.03 bit of a sampled link's.
_WIDEST_DIAMOND_STEP = 3.0
_WIDEST_RELAY_STEP = 5.5
# Y nearly tells apart points that are this far from each other, so the relay's error then matters little.
_RESOLVED_SPACING = 2.5
_NARROW = 1e-4  # half steps. The mass of so narrow a cell is its width times the density.
_MOST_ENTRIES = 2**23


@dataclass(frozen=True, kw_only=True)
class TrellisSetup(MQSetup):
    """An `MQSetup` whose relays quantize with a trellis, on a grid of half the step.

    Its rates and LLRs take each relay's quantization error to be Gaussian. `is_accurate` says where that model holds.

    Args:
        alpha: The relay's gain α. On the diamond, relay 1's.
        correlation: The correlation λ of the two noises, from −1 to 1.
        beta: Relay 2's gain β on the diamond, or None for the relay channel.
        points: The number of points in the constellation. By default, that of `constellation`, or else `levels`.
        step_scale: A factor on the default step.
        reference_snr_db: The SNR in dB at which a numeric `step` and the `offsets` hold. At any other SNR they then
            scale with the signal's amplitude. By default they are the same at every SNR.
        constellation: The points, in place of a PAM. Their unit does not matter, since they are scaled to the power.
        power: The symbols' mean power, as a multiple of P. A burst has more than 1, and one component of a
            superposition has less.
        levels: The number K of the quantizer's outputs, which must be even.
        receiver: Give `soft`, which is the receiver that the model describes.
        step: The step Δ, in standard deviations of the noise. By default it is the paper's, and `"auto"` tunes it at
            each SNR.
        offsets: Leave it out, since offsets have no effect on a trellis.
        modulo: Leave it true, since a trellis quantizer always wraps around.
        carrier: Leave it out, since the model has no superposed components.
        carrier_prior: Leave it out, as `carrier`.
        avoid_edges: Leave it out, as `offsets`.
        gain_ratio: Leave it out, as `offsets`.
        states: The number of the trellis's states, a power of two from 4 to 256.

    Example:
        >>> setup = TrellisSetup(alpha=-1.0, correlation=0.99, receiver="soft", step="auto", states=64)
        >>> round(setup.rate(snr_db=-10.0), 2)  # the paper's scheme carries 0.73 with the soft receiver
        0.76
    """

    implied_planes: ClassVar[int] = 1

    states: int = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.states not in TRELLISES:
            raise ValueError(f"states = {self.states!r}: give a power of two from 4 to 256.")
        if self.levels % 2:
            raise ValueError(f"levels = {self.levels}: a trellis needs an even number, such as {self.levels + 1}.")

    @property
    def checks(self) -> tuple[int, int]:
        """The two parity-check polynomials (h0, h1) of Ungerboeck's code with this number of states."""
        return TRELLISES[self.states][:2]

    def at(self, snr_db: float) -> OperatingPoint:
        return _tuned(self, float(snr_db)) if self.step == "auto" else super().at(snr_db)

    @property
    def _error_variance(self) -> float:
        """Of one relay's quantizer, in half steps squared."""
        return 4 / 12 / 10 ** (TRELLISES[self.states][2] / 10)

    def variance(self, point: OperatingPoint) -> float:
        """The variance that is left once the shared noise is cancelled, in half steps squared."""
        unshared = point.residual_std**2 if self.beta is None else 2 * (1 - abs(self.correlation))
        return unshared / (point.step / 2) ** 2 + self._error_variance * len(point.offsets)

    def cell_model(self, snr_db: float) -> CellModel:
        """In half steps, whose rounding stands for part of the error. On the diamond it is of V1 - V2, without a Y."""
        point = self.at(snr_db)
        has_y = self.beta is None
        centres = 2 * point.leverage * point.amplitudes / point.step + 0.5
        slope = 2 * point.correlation / point.step
        return has_y * point.amplitudes, centres, has_y * slope, math.sqrt(self.variance(point) - 1 / 12)

    def log_densities(self, point: OperatingPoint, places: np.ndarray) -> np.ndarray:
        """`[points, places]`, for the relay's sequence less the reference, in half steps modulo 2·levels."""
        means = point.leverage * point.amplitudes[:, None] / (point.step / 2)
        std = math.sqrt(self.variance(point))
        mass = wrapped_mass(places - means - _NARROW / 2, _NARROW, std, 2 * self.levels)
        return np.log(np.maximum(mass / _NARROW, np.finfo(float).tiny))

    def _transition(self, point: OperatingPoint) -> np.ndarray:
        places = np.arange(0, 2 * self.levels, 1 if self.beta is not None else 1 / 3)
        # Points that Y tells apart for sure are drawn together, which keeps its grid small.
        order = np.argsort(point.amplitudes)
        heard = np.cumsum(np.minimum(np.diff(point.amplitudes[order], prepend=np.min(point.amplitudes)), 14))
        y = np.arange(-6, heard[-1] + 6, 0.5) if self.beta is None else np.zeros(1)
        if self.points * len(places) * len(y) > _MOST_ENTRIES:
            raise TooLargeError(f"{self.points} points under {self.levels} levels are too many to tabulate. Use fewer.")
        direct = special.softmax(-((y - heard[np.argsort(order), None]) ** 2) / 2, axis=1)
        wrapped = special.softmax(self.log_densities(point, places), axis=1)
        return (wrapped[:, :, None] * direct[:, None]).reshape(self.points, -1)

    def transition(self, snr_db: float) -> np.ndarray:
        return self._transition(self.at(snr_db))

    def cell_pairs(self, snr_db: float) -> np.ndarray:
        """In half steps. A trellis acts as a scalar quantizer of those that rounds an observation with more noise."""
        point = self.at(snr_db)
        half_step = point.step / 2
        added_noise = (self._error_variance - 1 / 12) * half_step**2
        noise_std = math.sqrt(1 + added_noise)
        scalar = copy.replace(
            point,
            correlation=point.correlation / noise_std**2,
            amplitudes=point.amplitudes / noise_std,
            levels=2 * self.levels,
            step=half_step / noise_std,
            offsets=(half_step / noise_std / 2,) * 2,
        )
        return transitions.transition(scalar, "soft").reshape(self.points, scalar.levels, scalar.levels)

    def rate(self, snr_db: float, bitwise: bool = False) -> float:
        return self.rate_at(self.at(snr_db), bitwise)

    def is_accurate(self, snr_db: float) -> bool:
        """False where the cells are so wide that the signal, and not the noise, sets a relay's error.

        That error is then neither Gaussian nor independent of the symbol.
        """
        point = self.at(snr_db)
        if self.beta is not None:
            return point.step <= _WIDEST_DIAMOND_STEP
        spacing = float(np.diff(np.sort(point.amplitudes)).min())
        return point.step <= _WIDEST_RELAY_STEP or spacing >= _RESOLVED_SPACING

    def trusted_rate(self, snr_db: float, bitwise: bool = False) -> float:
        """As `rate`, but NaN where the model is not accurate."""
        if not self.is_accurate(snr_db):
            return math.nan
        return self.rate(snr_db, bitwise)

    def rate_at(self, point: OperatingPoint, bitwise: bool) -> float:
        """As `rate`, with the constellation and the step of a given operating point."""
        transition = self._transition(point)
        return bitwise_rate(transition, gray_labels(self.points)) if bitwise else mutual_information(transition)

    def labels(self, snr_db: float) -> np.ndarray:
        return _labels(self, float(snr_db))


def with_trellis(setup: MQSetup, states: int) -> TrellisSetup:
    return TrellisSetup(**dataclasses.asdict(setup), states=states)


@functools.lru_cache(maxsize=256)
def _labels(setup: TrellisSetup, snr_db: float) -> np.ndarray:
    labels = gray_labels(setup.points)
    try:
        return labels[:, np.argsort(level_equivocations(setup.transition(snr_db), labels).round(3), kind="stable")]
    except TooLargeError:
        return labels


@functools.lru_cache(maxsize=256)
def _tuned(setup: TrellisSetup, snr_db: float) -> OperatingPoint:
    """At the step of the highest rate, which is bit-wise if the points have labels."""
    paper = copy.replace(setup, step=None).at(snr_db)
    bitwise = is_power_of_two(setup.points)

    def point(stretch: float) -> OperatingPoint:
        return copy.replace(paper, step=paper.step * setup.points / setup.levels * stretch)

    def loss(stretch: float) -> float:
        return -setup.rate_at(point(stretch), bitwise)

    near = min(np.geomspace(0.9, 3, 7).tolist(), key=loss)
    best = optimize.minimize_scalar(loss, bounds=(near / 1.23, near * 1.23), options={"xatol": 2e-3}).x
    return point(round(float(best), 2))  # rounded, so that every machine gets the same step


def trellis_rate(snr_db: float, alpha: float, correlation: float, link_rate: float, beta: float | None = None) -> float:
    """With 64 states, and as many points as levels: the least even number that fills the link, maybe in bursts."""
    if link_rate == 0 or link_rate > 8:
        return 0.0 if link_rate == 0 else math.nan
    levels = 2 * math.ceil(2**link_rate / 2 - 1e-9)
    duty = min(link_rate / math.log2(levels), 1.0)
    if abs(leverage_of(alpha, beta, correlation)) < 1e-14:  # V is useless, as is one that hears only its own noise
        alpha = 1e-9
        beta = None if beta is None else 0.0
        correlation = 0.0
    try:
        channel = {"alpha": alpha, "beta": beta, "correlation": correlation}
        return duty * TrellisSetup(**channel, levels=levels, power=1 / duty, step="auto").trusted_rate(snr_db)  # type: ignore[arg-type]
    except TooLargeError:
        return math.nan
