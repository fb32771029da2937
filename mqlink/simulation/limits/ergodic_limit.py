"""The limit of a link whose fades are slow, from the LLRs of many blocks.

The information in a block then depends mostly on the luck of its fades, so the number of blocks sets the accuracy, and
the number of bits does not. Much of that luck can be taken out, because the law of the fades is known. Each block's
information is regressed on functions of its gains, and the fit is averaged over far more gains than could be
simulated. This is the method of control variates.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mqlink.blueprint import Blueprint
from mqlink.channels.propagation import Propagation
from mqlink.channels.tdl import TDL
from mqlink.kernels.signal.fading import as_complex
from mqlink.simulation.sources.source import Source
from mqlink.theory.crossing import first_crossing
from mqlink.theory.information import information_by_block

WANTED_ERROR_DB = 0.02  # a standard error

_SEED = -4  # a sweep's seed is never negative
_BITS_AT_ONCE = 2**20
_FEWEST_BLOCKS = 256
_MOST_BITS = 2**27
_BLOCKS_ALWAYS_ALLOWED = 2048  # however long they are
_USES_READ = 512  # of each block, for its control variates
_REFERENCE_DRAWS = 4
_GAINS_IN_A_DRAW = 2**16
_KNEES = np.array([0.03, 0.2, 1.0, 5.0])  # over the mean power; the control variates saturate there
_SLOPE_STEP_DB = 0.25


class Estimate(NamedTuple):
    """A sampled value and its standard error."""

    value: float
    error: float


def _control_variates(gain: np.ndarray, leverage: np.ndarray, mean_powers: tuple[float, float]) -> np.ndarray:
    """Return block averages `[blocks, functions]` of functions that rise and saturate as information does."""
    gain_power = np.abs(gain[..., None]) ** 2 / mean_powers[0]
    leverage_power = np.abs(leverage[..., None]) ** 2 / mean_powers[1]
    of_gain = gain_power / (gain_power + _KNEES)
    of_leverage = leverage_power / (leverage_power + _KNEES)
    return np.concatenate([of_gain, of_leverage, of_gain * of_leverage], axis=-1).mean(axis=1)


class _Reference(NamedTuple):
    """The mean powers of the gain and the leverage, and the means of the control variates, over very many fades."""

    mean_powers: tuple[float, float]
    means: np.ndarray

    @classmethod
    def of(cls, blueprint: Blueprint, terminals: list[int], snr_db: float) -> _Reference:
        """Draw many blocks of one channel use. With pilots, the gains are those that the receiver estimates."""
        channel = blueprint.channel
        pilot_energy = channel.pilots * blueprint.pilot_power * 10 ** (snr_db / 10)
        if channel.pilots:  # under Gaussian noise, one pilot with the energy of all gives the same estimate
            channel = channel.replace(pilots=1)
        if channel.fading == "tdl":  # Doppler costs time, and leaves the law of a single use as it is
            channel = channel.replace(tdl=(channel.tdl or TDL()).replace(doppler=0.0))
        path = Propagation(channel, terminals)
        silence = np.zeros((_GAINS_IN_A_DRAW, channel.dimensions))
        pilot_power = np.full((_GAINS_IN_A_DRAW, 1), pilot_energy)
        pairs = [path.run(np.array([_SEED, draw]), silence, pilot_power)[1][0] for draw in range(_REFERENCE_DRAWS)]
        gain = np.concatenate([pair.gain for pair in pairs])
        leverage = np.concatenate([pair.leverage for pair in pairs])
        # A terminal that listens alone has no leverage.
        gain_power = float(np.mean(np.abs(gain) ** 2)) or 1.0
        leverage_power = float(np.mean(np.abs(leverage) ** 2)) or 1.0
        mean_powers = (gain_power, leverage_power)
        return cls(mean_powers, _control_variates(gain, leverage, mean_powers).mean(axis=0))


class _Margin:
    """The information in a link's LLRs over the bits of its message. Every SNR gets the same draws."""

    def __init__(self, source: Source, blueprint: Blueprint) -> None:
        self._source = source
        self._blueprint = blueprint
        self._sampler = source.sampler.probing()
        self._references: dict[float, _Reference] = {}
        self.length: int = self._sampler.model.output["llr"].shape[-1]
        self._blocks_at_once = min(max(_BITS_AT_ONCE // self.length, source.batch_size), 8 * source.batch_size)
        channel = blueprint.channel
        has_gains = "gain" in self._sampler.model.output and not source.own_channel
        # The law of an estimate is known only for flat fades under Gaussian noise, from unquantized pilots.
        has_known_law = not channel.pilots or (channel.gaussian and not channel.fading_law.estimation_error_varies)
        is_alone = has_gains and source.sampler.model.terminals.wiring.reception.alone is not None
        has_exact_pilots = is_alone or channel.training_sample_bits is None
        self._has_control_variates = has_gains and has_known_law and has_exact_pilots

    def _reference(self, snr_db: float) -> _Reference:
        channel = self._blueprint.channel
        if not channel.pilots:  # true gains do not depend on the SNR
            snr_db = 0.0
        if snr_db not in self._references:
            alone = self._source.sampler.model.terminals.wiring.reception.alone
            terminals = list(range(len(channel.path_gains()))) if alone is None else [alone]
            self._references[snr_db] = _Reference.of(self._blueprint, terminals, snr_db)
        return self._references[snr_db]

    def _draw(self, snr_db: float, blocks: int, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Simulate blocks, and return each one's information a bit and how far its control variates are off average."""
        names = ["codeword", "llr"]
        if self._has_control_variates:
            names += ["gain", "leverage"]
        signals = self._sampler.signals(blocks, snr_db, [_SEED, number], names)
        information = information_by_block(signals["codeword"], signals["llr"])
        if not self._has_control_variates:
            return information, np.empty((blocks, 0))
        gain = as_complex(signals["gain"], self._blueprint.channel.dimensions)
        leverage = as_complex(signals["leverage"], self._blueprint.channel.dimensions)
        # Evenly spaced uses could all fall on one subcarrier.
        uses = np.random.default_rng(0).permutation(gain.shape[1])[:_USES_READ]
        reference = self._reference(snr_db)
        variates = _control_variates(gain[:, uses], leverage[:, uses], reference.mean_powers)
        return information, variates - reference.means

    def at(self, snr_db: float, blocks: int) -> Estimate:
        """Estimate the margin from at least this many blocks. It is 0 at an SNR where the link cannot run."""
        try:
            self._source.check(snr_db)
        except ValueError:
            return Estimate(0.0, 0.0)
        count = math.ceil(blocks / self._blocks_at_once)
        draws = [self._draw(snr_db, math.ceil(blocks / count), number) for number in range(count)]
        information = np.concatenate([information for information, _ in draws])
        margins = information * self.length / self._source.k
        luck = np.concatenate([variates for _, variates in draws])
        # The intercept is the margin at average luck.
        design = np.column_stack([np.ones(len(margins)), luck])
        pseudoinverse = np.linalg.pinv(design, 1e-6)
        fit = pseudoinverse @ margins
        spread = np.std(margins - design @ fit, ddof=design.shape[1])
        return Estimate(float(fit[0]), float(spread * np.linalg.norm(pseudoinverse[0])))


def ergodic_limit(source: Source, blueprint: Blueprint, near_db: float) -> Estimate:
    """The SNR in dB at which the mean information in a link's LLRs equals its message's bits.

    Args:
        source: A link with a single decoder.
        blueprint: Its blueprint.
        near_db: A rough value, around which to look.

    Returns:
        The SNR, or NaN if there is none nearby. Its error exceeds `WANTED_ERROR_DB` where the budget runs out.
    """
    margin = _Margin(source, blueprint)
    blocks = max(_FEWEST_BLOCKS, _BITS_AT_ONCE // margin.length)
    first_sample = functools.cache(functools.partial(margin.at, blocks=blocks))
    for reach in (0.5, 3.0, 12.0):
        snr_db = first_crossing(lambda x: first_sample(x).value, near_db - reach, near_db + reach, reach, 0.01)
        if math.isfinite(snr_db):
            break
    else:
        return Estimate(math.nan, math.nan)

    here = first_sample(snr_db)
    slope = (here.value - first_sample(snr_db - _SLOPE_STEP_DB).value) / _SLOPE_STEP_DB
    if slope <= 0:
        return Estimate(snr_db, math.inf)
    error_db = here.error / slope
    if error_db <= WANTED_ERROR_DB:
        return Estimate(snr_db, error_db)

    # The first sample has the slope well enough, so the large one is needed at one SNR only.
    needed = math.ceil(blocks * (error_db / WANTED_ERROR_DB) ** 2)
    allowed = max(_MOST_BITS // margin.length, _BLOCKS_ALWAYS_ALLOWED)
    large_sample = margin.at(snr_db, min(needed, allowed))
    return Estimate(snr_db + (1 - large_sample.value) / slope, large_sample.error / slope)
