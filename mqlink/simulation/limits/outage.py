"""The outage probability: how often a block's fades leave its LLRs less information than its message has."""

import math

import numpy as np

from mqlink.simulation.sources.cache import kept
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage import findings
from mqlink.theory.information import holds_less

_SEED = [-2]  # a sweep's seed is never negative
_MOST_BLOCKS = 2**13
_MOST_BITS = 2**23
_FEWEST_OUTAGES = 10


def outage(source: Source, snr_db: float) -> float:
    """Estimate a link's outage probability by sampling, with the same draws at every SNR.

    The result is NaN if fewer than ten of the sampled blocks are in outage.
    """

    def find() -> list[float]:
        return [kept(f"outage {source.cache_key} {snr_db}", lambda: _sampled_outage(source, snr_db))]

    (probability,) = findings.found(source, ["outage", snr_db], find)
    return probability


def _sampled_outage(source: Source, snr_db: float) -> float:
    length = source.sampler.model.output["llr"].shape[-1]
    blocks = min(_MOST_BLOCKS, _MOST_BITS / length)
    outages = []
    for batch in range(math.ceil(blocks / source.batch_size)):
        signals = source.sampler.signals(source.batch_size, snr_db, [*_SEED, batch], ("codeword", "llr"))
        outages.append(holds_less(signals["codeword"], signals["llr"], source.k))
    if np.sum(outages) < _FEWEST_OUTAGES:
        return math.nan
    return float(np.mean(outages))
