"""3GPP's tapped delay lines, as an OFDM receiver sees them."""

import functools
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mqlink.channels.sinusoids import Sinusoids
from mqlink.kernels.runtime.tiles import tiled
from mqlink.kernels.signal import products
from mqlink.kernels.signal.draws import Role, draws_of
from mqlink.kernels.signal.symbols import select
from mqlink.options import OptionError, Options
from mqlink.options.base import unless_saved
from mqlink.options.sionna_version import import_sionna
from mqlink.options.values import Count, Number

_DIRECT_PATH_DOPPLER = math.cos(math.pi / 4)  # its angle of arrival, as in Sionna
_LEAST_SPACING = 1e3  # Hz. NR's spacings run from 15 to 960 kHz, so any of them typed in kHz falls below it.
_MOST_DELAY_SPREAD = 0.1  # of a symbol. The last tap of TDL-A is then a whole symbol late.
_MOST_DOPPLER = 0.1  # of the subcarrier spacing. Beyond it, the leakage between subcarriers would matter.
_ROUNDING = 1 + 1e-5  # so that a limit is accepted as an error message prints it
_WEAKEST_MODE = 1e-16  # of the fades' power, which is as much as rounding leaves


@functools.cache
def profile(model: str) -> tuple[np.ndarray, np.ndarray, float]:
    """A delay profile of TR 38.901, from Sionna's tables.

    Returns:
        Each tap's delay in units of the delay spread, each tap's scattered power, and the power of the line of sight.
        The powers add up to 1.
    """
    folder = Path(import_sionna().__path__[0], "phy", "channel", "tr38901", "models")
    table = json.loads((folder / f"TDL-{model}.json").read_text())  # Sionna's own class would load TensorFlow
    delays = np.array(table["delays"], float)
    powers = 10 ** (np.array(table["powers"]) / 10)
    powers /= powers.sum()
    if table["los"]:  # the line of sight comes first, and has the delay of the first tap
        return delays[1:], powers[1:], float(powers[0])
    return delays, powers, 0.0


def _to_capital(letter: object) -> str:
    return str(letter).strip().upper()


def _principal_components(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthogonal columns that give the same covariance matrix as those of `factor`, and the mean power of each."""
    patterns, strengths, _ = np.linalg.svd(factor, full_matrices=False)
    return patterns * strengths, strengths**2 / len(factor)


class TDL(Options):
    """A tapped delay line of 3GPP's TR 38.901 on an OFDM grid. It gives the fades under `fading="tdl"`.

    Channel uses fill the subcarriers of one OFDM symbol, and then of the next. Tap p has the delay τₚ, and a gain aₚ(t)
    with Jakes's Doppler spectrum. The fade on subcarrier f of symbol t, where Δf is the subcarrier spacing, is

        h(t, f) = Σₚ aₚ(t) exp(−j2π f Δf τₚ).

    Each use is multiplied by one fade. Neither symbols nor subcarriers interfere with each other, so a delay spread or
    a Doppler shift at which they would is refused.

    Args:
        model: The delay profile, `A` to `E`. Profiles D and E have a line of sight.
        delay_spread: The rms delay spread, in seconds. At most a tenth of a symbol.
        doppler: The greatest Doppler shift, in Hz. At most a tenth of the subcarrier spacing.
        subcarriers: The number of uses in one OFDM symbol.
        subcarrier_spacing: In Hz, and at least 1000. A symbol lasts its inverse.

    Example:
        >>> TDL(model="C", delay_spread=300e-9, subcarrier_spacing=15e3).draw([1], blocks=2, uses=100).shape
        (2, 100)
    """

    model: Annotated[Literal["A", "B", "C", "D", "E"], BeforeValidator(_to_capital)] = "A"
    delay_spread: Annotated[Number, Field(ge=0)] = 100e-9
    doppler: Annotated[Number, Field(ge=0)] = 0.0
    subcarriers: Annotated[Count, Field(le=2**15)] = 72
    subcarrier_spacing: Annotated[Number, Field(gt=0)] = 30e3

    @model_validator(mode="after")
    def _within_the_model(self) -> Self:
        with unless_saved():
            self._check_ranges()
        return self

    def _check_ranges(self) -> None:
        spacing = self.subcarrier_spacing
        if spacing < _LEAST_SPACING:
            raise OptionError(
                "subcarrier_spacing",
                f" = {spacing:g}: the unit is Hz, and the least is {_LEAST_SPACING:g}. "
                f"For {spacing:g} kHz, give {spacing:g}e3.",
            )
        most_delay_spread = _MOST_DELAY_SPREAD / spacing
        if self.delay_spread > most_delay_spread * _ROUNDING:
            raise OptionError(
                "delay_spread",
                f" = {self.delay_spread:g}: the unit is seconds, so 100 ns is 100e-9. Interference between OFDM "
                f"symbols is not modelled. Give at most {most_delay_spread:g}, a tenth of a symbol at "
                f"subcarrier_spacing = {spacing:g} Hz.",
            )
        most_doppler = _MOST_DOPPLER * spacing
        if self.doppler > most_doppler * _ROUNDING:
            raise OptionError(
                "doppler",
                f" = {self.doppler:g}: the unit is Hz, and the leak between subcarriers is not modelled. "
                f"Give at most {most_doppler:g}, a tenth of subcarrier_spacing.",
            )

    def _ray_frequencies(self, symbols: int) -> np.ndarray:
        """The Doppler shift of each scattered ray, in cycles an OFDM symbol.

        Gaussian weights on Chebyshev's angles give Jakes's correlation exactly, for as long as the rays span. So a
        block that lasts more Doppler cycles needs more rays.
        """
        if not self.doppler:
            return np.zeros(1)
        greatest = self.doppler / self.subcarrier_spacing
        cycles = greatest * (symbols - 1)
        rays = math.ceil(3.5 * cycles) + 6
        return greatest * np.cos((np.arange(rays) + 0.5) * np.pi / rays)

    def _tap_responses(self, carriers: int) -> np.ndarray:
        """`[taps, carriers]`: how each tap's delay turns the phase of each subcarrier."""
        delays, _, _ = profile(self.model)
        cycles = np.outer(delays, np.arange(carriers)) * self.delay_spread * self.subcarrier_spacing
        return np.exp(-2j * np.pi * cycles)

    def _line_of_sight(self, symbols: int, first_tap: np.ndarray) -> np.ndarray:
        """`[symbols, carriers]`, but for its random phase. It has the first tap's delay, and one Doppler shift."""
        _, _, power = profile(self.model)
        cycles = _DIRECT_PATH_DOPPLER * self.doppler / self.subcarrier_spacing * np.arange(symbols)
        return math.sqrt(power) * np.outer(np.exp(2j * np.pi * cycles), first_tap)

    def _scattered_modes(self, symbols: int) -> tuple[np.ndarray, np.ndarray]:
        """The scatter's modes, as their factors in time `[symbols, modes]` and in frequency `[subcarriers, modes]`."""
        _, powers, _ = profile(self.model)
        # Rays for twice the span give Jakes's correlation to within rounding.
        frequencies = self._ray_frequencies(2 * symbols)
        rays = np.exp(2j * np.pi * np.outer(np.arange(symbols), frequencies)) / math.sqrt(len(frequencies))
        taps = self._tap_responses(self.subcarriers).T * np.sqrt(powers)
        in_time, time_powers = _principal_components(rays)
        in_frequency, frequency_powers = _principal_components(taps)
        time_index, frequency_index = np.nonzero(np.outer(time_powers, frequency_powers) > _WEAKEST_MODE)
        return in_time[:, time_index], in_frequency[:, frequency_index]

    def mode_count(self, symbols: int) -> int:
        """The number of columns of `modes`, found without building them."""
        _, _, sight = profile(self.model)
        in_time, _ = self._scattered_modes(symbols)
        return in_time.shape[1] + bool(sight)

    def modes(self, symbols: int) -> np.ndarray:
        """A square root of the fades' covariance matrix over some OFDM symbols, `[symbols * subcarriers, modes]`.

        The fades are a sum of these columns, with uncorrelated weights of variance 1. A short delay spread and a low
        Doppler shift leave few modes, which is why a few pilots can tell the gain of every use.
        """
        _, _, sight = profile(self.model)
        in_time, in_frequency = self._scattered_modes(symbols)
        modes = (in_time[:, None, :] * in_frequency).reshape(symbols * self.subcarriers, -1)
        if not sight:
            return modes
        first_tap = self._tap_responses(self.subcarriers)[0]
        return np.column_stack([modes, self._line_of_sight(symbols, first_tap).ravel()])

    @tiled
    def draw(self, seed: Sequence[int], blocks: int, uses: int) -> np.ndarray:
        """Draw the fades of independent blocks.

        Each tap is a sum of rays with Gaussian weights, one for each Doppler shift.

        Args:
            seed: Integers that determine the draws.
            blocks: The number of blocks.
            uses: The channel uses in each block.

        Returns:
            The frequency response at each use, complex `[blocks, uses]`, of mean power 1.
        """
        delays, powers, sight = profile(self.model)
        carriers = min(uses, self.subcarriers)
        symbols = math.ceil(uses / self.subcarriers)
        frequencies = self._ray_frequencies(symbols)
        rays = Sinusoids(frequencies, symbols)

        by_tap = self._tap_responses(carriers)
        scattered_by_tap = by_tap * np.sqrt(powers / (2 * len(frequencies)))[:, None]
        draws = draws_of(seed)
        weights = draws.normals(Role.FADES, (blocks, len(frequencies), 2 * len(delays)), 1.0, 0).view(complex)

        grid = rays.weighted_sum(products.each_times_fixed(weights, scattered_by_tap))
        response = select(grid.reshape(blocks, symbols * carriers), np.arange(uses))
        if sight:
            phases = np.exp(2j * np.pi * draws.uniforms(Role.FADES, (blocks, 1, 1), 1))
            response += phases[:, 0] * self._line_of_sight(symbols, by_tap[0]).ravel()[:uses]
        return response
