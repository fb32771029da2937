"""The SNR below which a link's LLRs hold less information than its message: by formula, or else by sampling."""

import functools
import math
import warnings
import weakref
from typing import NamedTuple

import numpy as np
from scipy import special

from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.channels.tdl import TDL
from mqlink.options import Note
from mqlink.schemes.parts.stream import Stream
from mqlink.simulation.capture_size import get_capture_size
from mqlink.simulation.limits.ergodic_limit import WANTED_ERROR_DB, ergodic_limit
from mqlink.simulation.sources.blueprints import BlueprintSource
from mqlink.simulation.sources.cache import kept
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage import findings
from mqlink.theory.crossing import first_crossing
from mqlink.theory.information import sampled_information

_ROUGH_BITS = 2**15
_FINE_BITS = 2**20  # these give the information to about 0.001
_LOWEST_SNR_DB = -200
_FURTHEST_DB = 60
_FEWEST_DATA_USES = 8  # in a fade that has pilots
_WITHOUT_LINE_OF_SIGHT = ("A", "B", "C")  # the TDL models
_KNOT_QUANTILES = np.linspace(0, 1, 8)
_NEWTON_STEPS = 25
_SEED = [-1]  # a sweep's seed is never negative


class Limit(NamedTuple):
    """The SNR below which no code of the link's rate could decode its LLRs.

    Attributes:
        snr_db: The limit, or NaN if there is none.
        estimated: Whether the limit comes from simulated LLRs, and not from a formula.
        obstacle: Why there is no limit, unless the link simply has no code. If there is a limit, this says why it is
            less accurate than the manual promises.
    """

    snr_db: float
    estimated: bool = False
    obstacle: str = ""


_FOUND: weakref.WeakKeyDictionary[Source, Limit] = weakref.WeakKeyDictionary()


def limit_of(source: Source) -> Limit:
    """Return a link's limit. It is computed once for each source."""
    if source not in _FOUND:
        _FOUND[source] = Limit(*findings.found(source, ["limit"], lambda: _find(source)))
    return _FOUND[source]


def _find(source: Source) -> Limit:
    blueprint = source.blueprint
    if blueprint is None:
        return Limit(math.nan)
    streams = list(blueprint.plan.streams.values())
    if not any(stream.coded for stream in streams):
        return Limit(math.nan)
    # Our own receivers treat each use alone, so their ergodic rate is the same at any coherence, and quick fades
    # sample it best. A user's layers may well depend on the coherence.
    if not source.has_own_code and all(stream.treats_uses_alone for stream in streams):
        quicker = _with_quicker_fades(blueprint.channel)
        if quicker is not None:
            with warnings.catch_warnings(action="ignore", category=Note):  # they would describe the substitute
                substitute = blueprint.replace(channel=quicker)
            return _find(BlueprintSource(substitute))
    if len(streams) == 1 and streams[0].sends_syndromes:
        return _with_ideal_syndromes(source, blueprint, streams[0])

    if blueprint.fits_the_theory and not source.altered:
        snr_db = blueprint.limit_snr_db()
        if math.isfinite(snr_db):
            return Limit(snr_db)
        if blueprint.has_formula:
            return Limit(math.nan, obstacle="its information stays on one side of its rate at every SNR")

    if len(streams) > 1 or not {"codeword", "llr"} <= source.sampler.model.output.keys():
        return Limit(math.nan, obstacle="no formula holds for it, and it has no single decoder whose LLRs would tell")
    limit = kept(f"limit {source.cache_key}", lambda: _estimate(source, blueprint))
    if math.isfinite(limit.snr_db):
        return limit
    return Limit(math.nan, obstacle="the information in its LLRs does not cross its rate at any SNR that was tried")


def _with_quicker_fades(channel: Channel) -> Channel | None:
    """Return a channel with the same law in each use and more fades in a block, or None if there is none."""
    if not channel.fades_slowly:
        return None
    if channel.fading == "tdl":
        # With pilots, how well a use's gain is known depends on the profile and the Doppler.
        if (channel.tdl or TDL()).model in _WITHOUT_LINE_OF_SIGHT and not channel.pilots:
            return channel.replace(fading="rayleigh", tdl=None)
        return None
    if not channel.pilots:
        return channel.replace(coherence=1)
    # The pilots alone decide how well a fade is known. With less data than pilots, they would take most of the time.
    coherence = channel.pilots + max(channel.pilots, _FEWEST_DATA_USES)
    if channel.coherence == "block" or channel.coherence > coherence:
        return channel.replace(coherence=coherence)
    return None


def _with_ideal_syndromes(source: Source, blueprint: Blueprint, stream: Stream) -> Limit:
    """A plane that fails spoils its block's LLRs, so those of the link itself would only retrace its waterfall."""
    if source.altered:
        return Limit(math.nan, obstacle="its LLRs depend on whether its planes were decoded")
    scheme, channel = blueprint.scheme.without_syndromes(blueprint.channel)
    limit = _find(BlueprintSource(blueprint.replace(scheme=scheme, channel=channel)))
    if math.isnan(limit.snr_db) or not blueprint.channel.matched or stream.syndrome_margin(limit.snr_db) >= 1:
        return limit
    snr_db = first_crossing(stream.syndrome_margin, limit.snr_db, limit.snr_db + _FURTHEST_DB, 1.0, tolerance=0.01)
    if math.isfinite(snr_db):
        return Limit(snr_db, estimated=True)
    return Limit(math.nan, obstacle="a syndrome is shorter than its plane's entropy at every SNR that was tried")


def _sampled_margin(source: Source, blueprint: Blueprint, bits: int, snr_db: float) -> float:
    """Return the information in a block's LLRs over the bits of its message, from about `bits` simulated LLRs.

    Every SNR gets the same draws, which makes the margin smooth. It is 0 at an SNR where the link cannot run.
    """
    try:
        source.check(snr_db)
    except ValueError:
        return 0.0
    length = source.sampler.model.output["llr"].shape[-1]
    blocks = math.ceil(bits / length)
    if blueprint.channel.fades_slowly:  # a block then holds few independent fades
        blocks *= 8
    blocks = min(blocks, 8 * source.batch_size)
    signals = source.sampler.signals(blocks, snr_db, _SEED, ("codeword", "llr"))
    estimate_information = _estimate_smooth_information if get_capture_size(source) else sampled_information
    return length * estimate_information(signals["codeword"], signals["llr"]) / source.k


def _estimate_smooth_information(bits: np.ndarray, llr: np.ndarray) -> float:
    """Return I(bit; LLR) after calibrating the LLRs with a linear spline, which is fitted by logistic regression.

    A capture has finitely many noise values, such as an ADC's levels. A fine histogram resolves them, and so reads the
    bit from the LLR's offset against their grid. No decoder does that, and a spline with few knots cannot.
    """
    # Rounding to 7 mantissa bits leaves a few thousand distinct values.
    rounded = (np.clip(llr, -1e6, 1e6).astype(np.float32).view(np.uint32).ravel() >> 16).astype(np.intp)
    joint = np.bincount(2 * rounded + (np.ravel(bits) > 0), minlength=2**17).reshape(-1, 2) / rounded.size
    cells = np.flatnonzero(joint.any(axis=1))
    values = (cells.astype(np.uint32) << 16).view(np.float32).astype(float)
    zeros, ones = joint[cells].T
    weights = zeros + ones
    knots = np.unique(np.quantile(values, _KNOT_QUANTILES, weights=weights, method="inverted_cdf"))
    basis = np.array([np.interp(values, knots, row) for row in np.eye(len(knots))])
    calibrated = np.zeros(len(values))
    for _ in range(_NEWTON_STEPS):
        probability = special.expit(calibrated)
        hessian = (basis * weights * probability * (1 - probability)) @ basis.T + 1e-9 * np.eye(len(knots))
        calibrated += np.linalg.solve(hessian, basis @ (ones - weights * probability)) @ basis
    cross_entropy = zeros @ np.logaddexp(0, calibrated) + ones @ np.logaddexp(0, -calibrated)
    return max(float(special.entr([zeros.sum(), ones.sum()]).sum() - cross_entropy) / math.log(2), 0.0)


def _rough_limit_db(source: Source, blueprint: Blueprint) -> float:
    """Scan the SNRs with a small sample. The result is not finite if the margin never crosses 1."""
    margin = functools.cache(functools.partial(_sampled_margin, source, blueprint, _ROUGH_BITS))
    low, high, stride = blueprint.search_range()
    if blueprint.channel.noise == "impulsive":  # between the impulses, the noise is that much weaker
        low -= blueprint.channel.impulse_db
    # The range holds for Gaussian noise. Other noise may allow less, so go down until the link falls short.
    lowest = max(low - _FURTHEST_DB, _LOWEST_SNR_DB)
    low = max(low - 6, _LOWEST_SNR_DB)
    while low > lowest and margin(low) >= 1:
        low = max(low - 12, lowest)
    if source.altered:  # a user's layers may work in a narrow window only
        stride = min(stride, 1.0)
    return first_crossing(margin, low, high, stride, tolerance=0.1)


def _estimate(source: Source, blueprint: Blueprint) -> Limit:
    """Estimate the limit from simulated LLRs: roughly at first, and then from a large sample nearby."""
    near_db = _rough_limit_db(source, blueprint)
    if not math.isfinite(near_db):
        return Limit(math.nan)
    if blueprint.channel.fades_slowly:
        return _under_slow_fades(source, blueprint, near_db)
    margin = functools.cache(functools.partial(_sampled_margin, source, blueprint, _FINE_BITS))
    for reach in (0.5, 3.0):
        snr_db = first_crossing(margin, near_db - reach, near_db + reach, reach, tolerance=0.01)
        if math.isfinite(snr_db):
            return Limit(snr_db, estimated=True)
    return Limit(math.nan)


def _under_slow_fades(source: Source, blueprint: Blueprint, near_db: float) -> Limit:
    snr_db, error_db = ergodic_limit(source, blueprint, near_db)
    if math.isinf(error_db):
        doubt = "uncertain, since the information in its LLRs does not rise steadily with the SNR there"
        return Limit(snr_db, estimated=True, obstacle=doubt)
    if error_db > 1.5 * WANTED_ERROR_DB:
        doubt = f"known only to ±{2 * error_db:.2f} dB, since its blocks are long and each sees few fades"
        return Limit(snr_db, estimated=True, obstacle=doubt)
    return Limit(snr_db, estimated=True)
