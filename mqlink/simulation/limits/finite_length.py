"""The finite-length bounds of a link's induced channel: by formula where its law is known, or else from its LLRs."""

import math
from typing import NamedTuple

import numpy as np

from mqlink.blueprint import Blueprint
from mqlink.simulation.limits.information_limit import limit_of
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage import findings
from mqlink.theory.crossing import first_crossing
from mqlink.theory.short_codes.evaluation import Bound, bler_of
from mqlink.theory.short_codes.sampled import SampledBlock

_SEED = -6  # a sweep's seed is never negative
_FEWEST_BITS = 2**20
_FEWEST_BLOCKS = 512  # a bound's sampling error depends on the number of blocks, and not on that of bits
_MOST_BITS = 2**22
_BITS_AT_ONCE = 2**19
_NOT_DESCRIBED = "the theory does not describe this link"


class Finding(NamedTuple):
    """A number, or NaN and the reason why there is none."""

    value: float
    obstacle: str = ""


def _why_not_sampled(blueprint: Blueprint) -> str:
    """Explain why the link's LLRs do not form a memoryless channel of one code, or return "" if they may."""
    streams = list(blueprint.plan.streams.values())
    if blueprint.channel.fades_slowly:
        return "a fade lasts longer than one channel use, so the channel is not memoryless"
    if blueprint.channel.recording is not None:
        return "recorded noise need not be memoryless"
    if len(streams) > 1:
        return "its message is split among several codes"
    if streams[0].sends_syndromes:
        return "a bit plane that fails spoils a whole block, so the channel is not memoryless"
    if blueprint.plan.llr_layout is None:
        return _NOT_DESCRIBED
    return ""


def _by_channel_use(places: np.ndarray, dimensions: int) -> np.ndarray:
    """Join the bits of I and Q, which share a fade: from `[samples, bits]` to `[uses, dimensions * bits]`."""
    padded = np.pad(places, [(0, -len(places) % dimensions), (0, 0)], constant_values=-1)
    return padded.reshape(-1, dimensions * places.shape[1])


class LinkBounds:
    """The finite-length bounds of one link. Where they need simulated LLRs, they share one sample at each SNR."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._samples: dict[float, SampledBlock] = {}

    @property
    def is_interleaved(self) -> bool:
        """Whether the bounds are for the link with an ideal interleaver, which would take away its trellis's memory.

        A trellis evens out the quantization error within a block. So without that interleaver a block's information
        varies less, by up to a third of its variance, and a code may do better than these bounds say.
        """
        blueprint = self._source.blueprint
        return blueprint is not None and any(stream.has_memory for stream in blueprint.plan.streams.values())

    def label(self, bound: Bound) -> str:
        """The name of the bound's guide, and of its column."""
        label = "normal_approximation" if bound == "normal" else bound
        if self.is_interleaved:
            return f"interleaved_{label}"
        return label

    def _sample(self, blueprint: Blueprint, snr_db: float) -> SampledBlock:
        """Every SNR gets the same draws, which makes a bound's line smooth."""
        if snr_db not in self._samples:
            assert blueprint.plan.llr_layout is not None
            layout = [_by_channel_use(places, blueprint.channel.dimensions) for places in blueprint.plan.llr_layout()]
            length = sum(places.size for places in layout)
            bits = min(max(_FEWEST_BITS, _FEWEST_BLOCKS * length), _MOST_BITS)
            blocks = max(_BITS_AT_ONCE // length, 8)
            batches = [
                self._source.sampler.signals(blocks, snr_db, [_SEED, number], ("codeword", "llr"))
                for number in range(math.ceil(bits / _BITS_AT_ONCE))
            ]
            codewords = np.concatenate([batch["codeword"] for batch in batches])
            llrs = np.concatenate([batch["llr"] for batch in batches])
            self._samples[snr_db] = SampledBlock(codewords, llrs, layout)
        return self._samples[snr_db]

    def bler(self, bound: Bound, snr_db: float) -> Finding:
        """The bound's block error rate at an SNR."""
        return Finding(*findings.found(self._source, ["bler", bound, snr_db], lambda: self._bler(bound, snr_db)))

    def _bler(self, bound: Bound, snr_db: float) -> Finding:
        source = self._source
        blueprint = source.blueprint
        if blueprint is None or source.altered:
            return Finding(math.nan, _NOT_DESCRIBED)
        block = blueprint.induced_block(snr_db)
        if block is None:
            obstacle = _why_not_sampled(blueprint)
            if obstacle:
                return Finding(math.nan, obstacle)
            try:
                source.check(snr_db)
            except ValueError:
                return Finding(math.nan, "the link cannot be simulated at that SNR")
            sample = self._sample(blueprint, snr_db)
            if not sample.has_enough_errors:
                return Finding(math.nan, "too few of the simulated LLRs are wrong to show how far they can be trusted")
            if sample.has_memory and not self.is_interleaved:
                return Finding(math.nan, "the errors in its LLRs depend on each other, so their channel has memory")
            if not sample.supports(bound, source.k):
                return Finding(math.nan, "the simulated LLRs do not give its value to within a factor of 1.5")
            block = sample.block
        value = bler_of(bound, source.k, block)
        if math.isnan(value):
            return Finding(value, "a block holds too little noise for the saddlepoint method")
        return Finding(value)

    def snr_db(self, bound: Bound, bler: float) -> Finding:
        """The lowest SNR at which the bound falls to a block error rate."""
        return Finding(*findings.found(self._source, ["snr_db", bound, bler], lambda: self._snr_db(bound, bler)))

    def _snr_db(self, bound: Bound, bler: float) -> Finding:
        blueprint = self._source.blueprint
        if blueprint is None or self._source.altered:
            return Finding(math.nan, _NOT_DESCRIBED)
        low, high, stride = blueprint.search_range()
        limit_db = limit_of(self._source).snr_db
        tolerance = 1e-4
        if blueprint.induced_block(low) is None:
            obstacle = _why_not_sampled(blueprint)
            if obstacle:
                return Finding(math.nan, obstacle)
            tolerance = 2e-3  # each step is a simulation
            if math.isfinite(limit_db):
                low = limit_db + 10
        # A short block reaches a high BLER below the SNR at which any rate does.
        low = max(low - 20, -200.0)
        obstacles = []

        def margin(snr_db: float) -> float:
            found = self._bler(bound, snr_db)
            if not found.obstacle:
                return math.log(max(found.value, 1e-300)) / math.log(bler)
            # Values go missing far from the waterfall, so the side of the limit says where the search should turn.
            obstacles.append(found.obstacle)
            return 2.0 if snr_db > limit_db else 0.0

        snr_db = first_crossing(margin, low, high, stride, tolerance)
        # The search may have ended at the edge of the missing values, and not at a crossing.
        if math.isfinite(snr_db) and (not obstacles or abs(margin(snr_db) - 1) < 0.05):
            return Finding(snr_db)
        if obstacles:
            return Finding(math.nan, obstacles[-1])
        return Finding(math.nan, f"it does not cross BLER {bler:g}")
