"""Fades from a channel model of Sionna's, as an OFDM receiver sees them."""

import copy
import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from mqlink.kernels.signal import random
from mqlink.options import OptionError, Options
from mqlink.options.sionna_draws import seeded_draws
from mqlink.options.sionna_objects import SionnaObject
from mqlink.options.sionna_version import import_sionna
from mqlink.options.values import Count, Number, Positive

_MOST_BLOCKS_AT_A_TIME = 256  # a CDL takes about 1 MB of working memory for each block
_MOST_SYMBOLS_AT_A_TIME = 2048  # over all of those blocks
_RESPONSES_KEPT = 128  # each takes up to about 0.5 MB
_SURVEY_BLOCKS = 2048
_MAX_SURVEY_ROUNDS = 64  # of that many blocks each
_SURVEY_SEED = -6  # a sweep's seed is never negative
# The relative half-width of the mean power's interval at which the survey stops, and the most that is accepted.
_TARGET_POWER_TOLERANCE = 0.06
_MAX_POWER_TOLERANCE = 0.12
_SIGMAS = 4.5
_POWER_ROUNDING = 0.01  # so that a mean power is accepted as an error message prints it
_MOST_DELAY_SPREAD = 0.1  # of a symbol, as for a `TDL`


def _to_model(value: object) -> SionnaObject:
    model = SionnaObject.of(value)
    if not isinstance(model.instance, import_sionna("sionna.phy.channel").ChannelModel):
        raise ValueError(f"Sionna's {model.name} is not a channel model. Give one such as its CDL or TDL")
    if model.table is not None or model is value:
        return model
    try:  # options are frozen, so a later edit of the user's object must not reach them
        return SionnaObject(copy.deepcopy(model.instance), None, model.obstacle)
    except Exception as error:  # an attribute may refuse to be copied in any way
        raise ValueError(f"the model cannot be copied ({error}), so it holds a state that no seed can set") from None


def _impulse_responses(
    model: SionnaObject, seed: int, blocks: int, symbols: int, symbol_rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each path's gain in each OFDM symbol `[blocks, symbols, paths]`, and its delay in seconds `[blocks, paths]`."""
    import tensorflow as tf

    with tf.init_scope(), seeded_draws(seed):
        try:
            gains, delays = model.instance(blocks, symbols, symbol_rate)
        except Exception as error:  # the model may be anyone's code
            raise OptionError(
                "model",
                f": {model.name} failed when it was called with (batch_size, num_time_steps, sampling_frequency) = "
                f"({blocks}, {symbols}, {symbol_rate:g}). A model with a fixed topology, such as UMa, cannot give "
                f"independent blocks. {type(error).__name__}: {error}",
            ) from error
    gains = np.asarray(gains)
    if gains.ndim != 7 or gains.shape[0] != blocks or gains.shape[-1] != symbols:
        raise OptionError(
            "model",
            f": {model.name} gave gains of shape {gains.shape} for {blocks} blocks of {symbols} time steps. A model "
            "with a fixed batch, such as UMa with its topology, cannot give independent blocks.",
        )
    _, receivers, receive_antennas, transmitters, transmit_antennas, paths, _ = gains.shape
    if receivers * receive_antennas * transmitters * transmit_antennas != 1:
        raise OptionError(
            "model",
            f": {model.name} has {transmitters * transmit_antennas} transmitting and {receivers * receive_antennas} "
            "receiving antennas. Each terminal of a link has one antenna and gets a draw of its own, so give the "
            "model one singly polarized antenna at each end.",
        )
    delays = np.asarray(delays, float).reshape(blocks, paths)
    if not (np.isfinite(gains).all() and np.isfinite(delays).all()):
        raise OptionError("model", f": {model.name} gave a gain or a delay that is not finite. Check its arguments.")
    return gains.reshape(blocks, paths, symbols).transpose(0, 2, 1), delays


# Sionna's models are slow, and limits and outage curves ask for the same draws at every SNR.
_kept_impulse_responses = functools.lru_cache(_RESPONSES_KEPT)(_impulse_responses)


class SionnaModel(Options):
    """A channel model of Sionna's, such as its CDL, on an OFDM grid. It gives the fades under `fading="sionna"`.

    Channel uses fill the subcarriers of one OFDM symbol, and then of the next. The model gives each path p a delay τₚ
    and a gain aₚ(t). The fade on subcarrier f, counted from 0, of symbol t is

        h(t, f) = exp(jφ) Σₚ aₚ(t) exp(−j2π f Δf τₚ) / √mean_power.

    Each block and each terminal gets an independent draw. Each also gets a uniform phase φ, since Sionna's CDL would
    give every line of sight the same phase. Neither symbols nor subcarriers interfere with each other.

    The model must have one antenna at each end, and draw its random numbers from `sionna.phy.config.tf_rng`, as
    Sionna's own models do. Making this object loads TensorFlow, and draws 2048 to 131,072 blocks to check the mean
    power, more for a wider spread.

    Args:
        model: A ready-made `sionna.phy.channel.ChannelModel`, which is copied. Or its table: a dict of its arguments,
            with its class or that class's full name under `"class"`. Only a link with a table can be saved.
        subcarriers: The number of channel uses in one OFDM symbol.
        subcarrier_spacing: Δf in Hz, and at least 1000. A symbol lasts its inverse.
        mean_power: The model's mean power gain, as a ratio. An antenna pattern may move it away from 1. A value that
            the draws contradict is refused, with the value that they show.

    Example:
        >>> tdl = {"class": "sionna.phy.channel.tr38901.TDL", "model": "C", "delay_spread": 300e-9}
        >>> fades = SionnaModel(model=tdl | {"carrier_frequency": 3.5e9}).draw([1], blocks=2000, uses=100)
        >>> fades.shape, float(np.mean(np.abs(fades) ** 2).round(1))
        ((2000, 100), 1.0)
    """

    model: Annotated[SionnaObject, PlainValidator(_to_model)]
    subcarriers: Annotated[Count, Field(le=2**15)] = 72
    subcarrier_spacing: Annotated[Number, Field(ge=1e3)] = 30e3
    mean_power: Positive = 1.0

    @model_validator(mode="after")
    def _survey_the_model(self) -> Self:
        first, delays = _impulse_responses(self.model, 1, 2, 2, self.subcarrier_spacing)
        again, delays_again = _impulse_responses(self.model, 1, 2, 2, self.subcarrier_spacing)
        if not (np.array_equal(first, again) and np.array_equal(delays, delays_again)):
            raise OptionError(
                "model",
                f": {self.model.name} gives other gains for the same seed, so its counts could not be repeated. "
                "Draw its random numbers from sionna.phy.config.tf_rng.",
            )
        self._check_delay_spread(np.abs(first[:, 0]) ** 2, delays)
        self._check_mean_power()
        return self

    def _check_delay_spread(self, powers: np.ndarray, delays: np.ndarray) -> None:
        if not powers.any():
            raise OptionError("model", f": {self.model.name} gives gains of zero. Check its antennas' polarization.")
        mean_delay = np.average(delays, weights=powers)
        spread = math.sqrt(np.average((delays - mean_delay) ** 2, weights=powers))
        most = _MOST_DELAY_SPREAD / self.subcarrier_spacing
        if spread > 2 * most:  # two blocks show the spread only roughly
            raise OptionError(
                "model",
                f": {self.model.name} has a delay spread of about {spread:.1g} s, and interference between OFDM "
                f"symbols is not modelled. The unit is seconds, so 100 ns is 100e-9. Keep it below {most:g}, a tenth "
                "of a symbol.",
            )

    def _check_mean_power(self) -> None:
        """The SNR is defined for fades of mean power 1, so any other power would shift a curve unseen."""
        powers = np.empty(0)
        for round_index in range(_MAX_SURVEY_ROUNDS):
            fades = self.draw([_SURVEY_SEED, round_index], _SURVEY_BLOCKS, self.subcarriers)
            powers = np.append(powers, np.mean(np.abs(fades) ** 2, axis=1))
            power = powers.mean()
            error = powers.std() / math.sqrt(len(powers))
            if _SIGMAS * error <= _TARGET_POWER_TOLERANCE * power:
                break
        if _SIGMAS * error > _MAX_POWER_TOLERANCE * power:
            raise OptionError(
                "mean_power",
                f" = {self.mean_power:g} cannot be checked: the power gain of {self.model.name} has so wide a spread "
                f"that {len(powers):,} blocks give its mean only to ±{_SIGMAS * error / power:.0%}, and the SNR needs "
                f"±{_MAX_POWER_TOLERANCE:.0%}. Reduce the spread of the model's path loss or shadowing.",
            )
        if abs(power - 1) > _SIGMAS * error + _POWER_ROUNDING:
            measured = power * self.mean_power
            raise OptionError(
                "mean_power",
                f" = {self.mean_power:g}, but {self.model.name} has a mean power gain of {measured:.3g} ± "
                f"{2 * error * self.mean_power:.1g}, which would shift the SNR by {10 * math.log10(power):+.1f} dB. "
                f"Give mean_power = {measured:.3g}, or its exact value, and the fades are scaled to a power of 1.",
            )

    def to_table(self) -> dict[str, Any]:
        remedy = "Give the model as a table of plain arguments, as in {'class': CDL, 'model': 'C', ...}."
        return super().to_table() | {"model": self.model.to_table(remedy)}

    @cached_property
    def _model_fingerprint(self) -> str:
        return self.model.fingerprint()

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"model": self._model_fingerprint}

    def foreign_parts(self) -> list[object]:
        # A sweep checks that a link with foreign parts still computes what it did when its counts were stored.
        return [type(self.model.instance)]

    def draw(self, seed: Sequence[int], blocks: int, uses: int) -> np.ndarray:
        """Draw the fades of independent blocks.

        Args:
            seed: Integers that determine the draws.
            blocks: The number of blocks.
            uses: The channel uses in each block.

        Returns:
            The frequency response at each use, complex `[blocks, uses]`, of mean power 1.
        """
        symbols = math.ceil(uses / self.subcarriers)
        frequencies = np.arange(min(uses, self.subcarriers)) * self.subcarrier_spacing
        group_size = int(np.clip(_MOST_SYMBOLS_AT_A_TIME // symbols, 1, _MOST_BLOCKS_AT_A_TIME))
        fades = np.empty((blocks, uses), complex)
        for first in range(0, blocks, group_size):
            count = min(group_size, blocks - first)
            group_seed = int(random.stream(seed, 0, first).view(np.int64)[0])
            gains, delays = _kept_impulse_responses(self.model, group_seed, count, symbols, self.subcarrier_spacing)
            if (delays == delays[0]).all():  # as in a TDL or a CDL, where one block's phases then serve all
                delays = delays[:1]
            grid = gains @ np.exp(-2j * np.pi * delays[:, :, None] * frequencies)
            fades[first : first + count] = grid.reshape(count, -1)[:, :uses]
        phases = np.exp(2j * np.pi * random.uniforms(random.stream(seed, 1), (blocks, 1)))
        return fades * (phases / math.sqrt(self.mean_power))
