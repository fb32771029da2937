"""What a quantizing link does with a symbol, at any SNR."""

import copy
import functools
import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import optimize, special

from mqlink.theory.arguments import checked
from mqlink.theory.constellations import gray_labels, pam
from mqlink.theory.induced import transitions
from mqlink.theory.induced.offsets import compute_edge_shift, compute_paper_offsets
from mqlink.theory.induced.point import CellModel, OperatingPoint, leverage_of
from mqlink.theory.induced.soft import TooLargeError
from mqlink.theory.induced.tuning import tune
from mqlink.theory.information import level_equivocations, power_of
from mqlink.theory.numerics import normal_density

MOST_LEVELS = 2**16


@dataclass(frozen=True, kw_only=True)
class MQSetup:
    """The numbers that a transmitter, its relays and a receiver agree on, and the discrete channel that results.

    The transmitter sends one of `points` equally likely values. A relay that hears Y0 sends

        V = floor((Y0 + offset) / Δ) mod K

    The paper's step is Δ = |α − λ| d, where d is the distance between neighbouring points. On the diamond it is |α − β|
    d, or |α + β| d if λ < 0. A setup holds no SNR: its methods take `snr_db`, in dB. The layers of one link share a
    setup, so that they cannot disagree.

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
        levels: The number K of the quantizer's outputs.
        receiver: What the receiver keeps. `hard` keeps only the paper's decision, `sign` adds the sign of Y, and `soft`
            keeps all that it has.
        step: The width Δ of a cell, in standard deviations of the noise. By default it is the paper's. `"auto"` tunes
            the step and the offsets at each SNR.
        offsets: What each relay adds before it quantizes, in the step's unit. By default they are the paper's.
        modulo: False for an ordinary uniform quantizer, whose two outer cells are unbounded.
        carrier: The values of other components that are superposed on the symbols, as multiples of √P.
        carrier_prior: The probability of each of those values.
        avoid_edges: Whether the default offsets leave the paper's where those would put a symbol near a cell's edge,
            which gives a receiver of whole numbers an error floor. It applies to the paper's step, at |λ| < 1.
        gain_ratio: If the setup stands for a faded or complex link, the real and imaginary parts of that link's first
            relay's gain over its leverage, from which the default offsets follow. By default, α over the leverage.

    Example:
        >>> setup = MQSetup(alpha=-1.0, correlation=0.99)
        >>> round(setup.at(snr_db=0.0).step, 2)  # |α − λ| = 1.99, and d = 2
        3.98
        >>> round(setup.crossover(-10.0), 5), round(setup.rate(-10.0), 4)  # the rate is 1 − H(crossover)
        (0.08943, 0.5654)
    """

    implied_planes: ClassVar[int] = 0  # the lowest bits of a cell's number that are not sent

    alpha: float
    correlation: float
    beta: float | None = None
    levels: int = 2
    points: int = 0
    receiver: transitions.Receiver = "hard"
    step: float | Literal["auto"] | None = None
    step_scale: float = 1.0
    offsets: tuple[float, ...] | None = None
    reference_snr_db: float | None = None
    constellation: tuple[float, ...] | None = None
    power: float = 1.0
    modulo: bool = True
    carrier: tuple[float, ...] = (0.0,)
    carrier_prior: tuple[float, ...] = (1.0,)
    avoid_edges: bool = True
    gain_ratio: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("offsets", "constellation", "carrier", "carrier_prior", "gain_ratio"):  # tuples, to be hashable
            values = getattr(self, name)
            if values is not None:
                object.__setattr__(self, name, tuple(checked(**{name: values})[0].ravel().tolist()))
        object.__setattr__(self, "points", self.points or len(self.constellation or ()) or self.levels)
        checked(alpha=self.alpha, beta=self.beta or 0, correlation=self.correlation, snr_db=self.reference_snr_db or 0)
        relays = 1 if self.beta is None else 2
        sized = {"levels": 1, "points": 2}
        positive = ("power", "step_scale", *(() if self.step in (None, "auto") else ("step",)))
        absolute = self.step not in (None, "auto") or self.offsets is not None
        rules = [
            *((key, getattr(self, key) in range(low, MOST_LEVELS + 1), f"a whole number from {low} to {MOST_LEVELS}")
              for key, low in sized.items()),
            *((key, 0 < getattr(self, key) < math.inf, "a positive number") for key in positive),
            ("receiver", self.receiver in ("hard", "sign", "soft"), "'hard', 'sign' or 'soft'"),
            ("receiver", self.modulo or self.receiver == "soft", "'soft' for a quantizer without the modulo"),
            ("offsets", self.offsets is None or len(self.offsets) == relays, f"{relays}, one for each relay"),
            ("step_scale", 1e-9 <= self.step_scale <= 1e9, "a factor from 1e-9 to 1e9"),
            ("offsets", self.offsets is None or self.step != "auto", "none, since step = 'auto' tunes them"),
            ("reference_snr_db", self.reference_snr_db is None or absolute, "it only with a numeric step or offsets"),
            ("step_scale", self.step_scale == 1 or self.step is None, "either it or step, not both"),
            ("constellation", self.constellation is None or len({*self.constellation}) == self.points
             == len(self.constellation), f"{self.points} different values"),
        ]  # fmt: skip
        for key, holds, remedy in rules:
            if not holds:
                raise ValueError(f"{key} = {getattr(self, key)!r}: give {remedy}.")
        if self.modulo and self.levels > 1 and abs(leverage_of(self.alpha, self.beta, self.correlation)) < 1e-14:
            raise ValueError(self._why_degenerate())

    def _why_degenerate(self) -> str:
        if self.beta is None:
            return (
                f"MQ cannot work at alpha = correlation = {self.alpha:g}: the relay then hears only a noisier "
                "copy of what the receiver has, so cancelling the noise cancels the signal. Change alpha, or "
                "use the scheme 'direct'."
            )
        return (
            f"MQ cannot work at alpha = {self.alpha:g}, beta = {self.beta:g}, correlation = {self.correlation:g}: "
            "signal and noise reach both relays in the same proportion, so cancelling the noise cancels the "
            "signal. Change a gain, or use the scheme 'df'."
        )

    @property
    def discrete(self) -> bool:
        """Whether the receiver sees only whole numbers."""
        return self.receiver != "soft" or self.beta is not None

    @property
    def edge_shift(self) -> float:
        """What the default offsets add to the paper's, in cells. It is the same at every SNR."""
        return _compute_edge_shift(self)

    def require_tabulable(self, snr_db: float) -> None:
        """Raise ValueError if a discrete receiver's transition matrix is too large."""
        transitions.require_tabulable(self.at(snr_db), self.receiver)

    def at(self, snr_db: float) -> OperatingPoint:
        """The constellation, step and offsets at this SNR."""
        return _operating_point(self, float(snr_db))

    def cell_model(self, snr_db: float) -> CellModel:
        """What Y says of the relay's cell, as `OperatingPoint.in_cells`."""
        return self.at(snr_db).in_cells

    def transition(self, snr_db: float) -> np.ndarray:
        """P(what the receiver sees | symbol), `[points, observations]`."""
        return transitions.transition(self.at(snr_db), self.receiver)

    def cell_pairs(self, snr_db: float) -> np.ndarray:
        """On the diamond, P(relay 1's cell, relay 2's cell | symbol), `[points, cells, cells]`."""
        return transitions.transition(self.at(snr_db), "soft").reshape(self.points, self.levels, self.levels)

    def crossover(self, snr_db: float) -> float:
        """The hard decision's symbol error rate."""
        return transitions.symbol_error_rate(self.at(snr_db))

    def rate(self, snr_db: float, bitwise: bool = False) -> float:
        """Bits a symbol that reach the receiver, or with `bitwise`, that reach a binary decoder."""
        return transitions.information_rate(self.at(snr_db), self.receiver, bitwise)

    def is_accurate(self, snr_db: float) -> bool:
        """Whether `rate` describes the real quantizer at this SNR. For a scalar quantizer it is exact."""
        return True

    def labels(self, snr_db: float) -> np.ndarray:
        """Gray labels `[points, bits]`, with the most reliable bit level first."""
        return _labels(self, float(snr_db))


@functools.lru_cache(maxsize=256)
def _operating_point(setup: MQSetup, snr_db: float) -> OperatingPoint:
    scale = math.sqrt(power_of(*checked(snr_db=snr_db)))
    unit = pam(setup.points) if setup.constellation is None else np.array(setup.constellation)
    amplitudes = unit * scale * math.sqrt(setup.power / np.mean(unit**2))
    growth = 1.0 if setup.reference_snr_db is None else 10 ** ((snr_db - setup.reference_snr_db) / 20)
    if isinstance(setup.step, float | int):
        step = float(setup.step) * growth
    elif setup.modulo:
        leverage = abs(leverage_of(setup.alpha, setup.beta, setup.correlation))
        step = float(np.ptp(amplitudes)) / (setup.points - 1) * leverage if setup.levels > 1 else 1.0
    else:
        gain = max(abs(setup.alpha), abs(setup.beta or 0))
        step = least_distortion_step(setup.levels) * math.sqrt(1 + gain**2 * setup.power * scale**2)
    step *= setup.step_scale
    point = OperatingPoint(
        setup.alpha, setup.beta, setup.correlation, amplitudes, setup.levels, step,
        (0.0,) if setup.beta is None else (0.0, 0.0), setup.modulo,
        scale * np.array(setup.carrier), np.array(setup.carrier_prior),
    )  # fmt: skip
    if setup.offsets is not None:
        point = copy.replace(point, offsets=tuple(offset * growth for offset in setup.offsets))
    elif not setup.modulo:
        point = copy.replace(point, offsets=(setup.levels / 2 * step,) * len(point.offsets))
    else:
        offsets = compute_paper_offsets(point, get_gain_ratio(setup))
        point = copy.replace(point, offsets=tuple(offset + setup.edge_shift * step for offset in offsets))
    return tune(point, setup.receiver, bitwise=True)[0] if setup.step == "auto" else point


def get_gain_ratio(setup: MQSetup) -> complex:
    """Return the first relay's gain over the leverage."""
    if setup.gain_ratio is not None:
        return complex(*setup.gain_ratio)
    return setup.alpha / (leverage_of(setup.alpha, setup.beta, setup.correlation) or math.inf)


@functools.lru_cache(maxsize=256)
def _compute_edge_shift(setup: MQSetup) -> float:
    has_default_offsets = setup.avoid_edges and setup.offsets is None and setup.step is None
    is_scalar_modulo = setup.modulo and setup.levels > 1 and not setup.implied_planes
    if not (has_default_offsets and is_scalar_modulo and setup.discrete and abs(setup.correlation) < 1):
        return 0.0
    return compute_edge_shift(copy.replace(setup, avoid_edges=False).at(0.0), get_gain_ratio(setup))


@functools.lru_cache(maxsize=256)
def _labels(setup: MQSetup, snr_db: float) -> np.ndarray:
    labels = gray_labels(setup.points)
    point = setup.at(snr_db)
    if setup.points == 2 or point.error_free:
        return labels
    try:
        doubt = level_equivocations(transitions.transition(point, setup.receiver, rough=True), labels)
    except TooLargeError:  # the Gray code's own order is the usual one
        return labels
    return labels[:, np.argsort(doubt.round(3), kind="stable")]


@functools.cache
def least_distortion_step(levels: int) -> float:
    """The step of the uniform quantizer with the least squared error on a standard normal."""

    def distortion(log_step: float) -> float:
        centres = (np.arange(levels) - (levels - 1) / 2) * math.exp(log_step)
        edges = np.concatenate([[-40], (centres[1:] + centres[:-1]) / 2, [40]])
        return 1 + np.sum(centres**2 * np.diff(special.ndtr(edges)) + 2 * centres * np.diff(normal_density(edges)))

    bounds = (math.log(1 / levels), math.log(12 / levels))
    return round(math.exp(optimize.minimize_scalar(distortion, bounds=bounds).x), 6)
