"""`step = "auto"` where no formula gives the rate: the step is chosen by the information in sampled LLRs.

Every step is tried on the same draws, and the steps lie on a fixed grid. So the choice is the same on every machine,
and the relays and the receiver each find it by themselves.
"""

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mqlink.channels import Channel
from mqlink.channels.propagation import Propagation
from mqlink.kernels.signal import random
from mqlink.kernels.signal.fading import as_samples
from mqlink.quantization import kernel_demapper, pair_tables
from mqlink.quantization.csi import feedback_for
from mqlink.quantization.relays import Relays, State
from mqlink.quantization.table_demapper import Output, labels_for
from mqlink.theory import MQSetup
from mqlink.theory.constellations import is_power_of_two
from mqlink.theory.design.compression import margin
from mqlink.theory.induced.cell_pairs import plane_masses
from mqlink.theory.induced.setup import get_gain_ratio

_SEED = -6  # which no sweep has
_SAMPLES_IN_A_BLOCK = 256
_MOST_BLOCKS = 256
_FEWEST_BLOCKS = 16
_MOST_WORK = 2**20  # samples times the hypotheses that each is weighed against
_PAIR_KERNEL_COST = 8  # of a hypothesis about both relays' cells, over that of any other
_GRID_RATIO = 1.2  # aliasing gives the rate several peaks in the step, which lie further apart than this
_MAX_ALIAS_COUNT = 24
_NO_WRAP_FACTOR = 4  # on the grid's widest step, which makes two levels the sign of the observation
_ROUGH_FRACTION = 1 / 8  # of the samples, from which the grid's steps are shortlisted
_SHORTLIST_LENGTH = 4
_OFFSET_REFINEMENTS = (0.5, 0.25, 0.0625)  # in cells


@dataclass(frozen=True)
class StepSearch:
    """What a step is tuned for.

    Without syndromes, that is the highest bit-wise rate. With them, a finer step tells more about the message but
    makes the planes harder to decode. The step then maximises the smallest of the codes' rate margins.

    Attributes:
        syndrome_rates: For each bit plane, its syndrome's bits a sample, or None if the plane is sent whole.
        message_rate: The message's bits a sample.
        samples: The length of each plane's code.
        leader_rates: As `syndrome_rates`, for the diamond's relay that is compressed alone.
    """

    syndrome_rates: Sequence[float | None] = ()
    message_rate: float = 0.0
    samples: int = 1
    leader_rates: Sequence[float | None] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "syndrome_rates", tuple(self.syndrome_rates))  # to be hashable
        object.__setattr__(self, "leader_rates", tuple(self.leader_rates))

    @property
    def has_syndromes(self) -> bool:
        """Whether some plane is sent as a syndrome."""
        return any(rate is not None for rate in (*self.syndrome_rates, *self.leader_rates))


def coded_planes(syndrome_rates: Sequence[float | None]) -> dict[int, float]:
    """The syndrome's bits a sample for each plane that has a code, by the plane's number."""
    return {plane: rate for plane, rate in enumerate(syndrome_rates) if rate is not None}


def _cross_entropy(bits: np.ndarray, llr: np.ndarray) -> float:
    """The mean cost of the LLRs, in bits."""
    return float(np.logaddexp(0, np.where(bits, -llr, llr)).mean(dtype=np.float64)) / math.log(2)


def leader_llrs(relays: Relays, law: np.ndarray, plane: int, lower: np.ndarray) -> np.ndarray:
    """The LLRs of a plane of the diamond's leader, from nothing but the law of its cells and the planes under it."""
    table = pair_tables.llrs_of(*plane_masses(law, plane + relays.quantizer.implied_planes))
    return table[pair_tables.cell_numbers(relays, lower) % len(table)]


class Trial:
    """A seeded batch of symbols through the channel that the terminals believe in, on which steps are compared."""

    def __init__(self, relays: Relays, sample_fraction: float = 1.0) -> None:
        self._relays = relays
        point = relays.point
        shape = (math.ceil(sample_fraction * self._blocks()), _SAMPLES_IN_A_BLOCK)
        uniforms = random.uniforms(random.stream([_SEED]), shape)
        self._symbols = np.minimum(uniforms * point.points, point.points - 1).astype(int)
        carrier_draws = random.uniforms(random.stream([_SEED], 1), shape)
        carrier = np.searchsorted(np.cumsum(point.carrier_prior)[:-1], carrier_draws)
        x = point.amplitudes[self._symbols] + point.carrier[carrier]

        pilot_power = np.full((shape[0], 1), relays.setup.power * 10 ** (relays.snr_db / 10))
        channel, terminals = self._path()
        observations, (pair,), _, _ = Propagation(channel, terminals).run(np.array([_SEED, 0]), x, pilot_power)
        self._observations = observations
        self._state = None if relays.csi.is_real else State.of(pair, channel.dimensions)
        self._feedback = [
            as_samples(feedback_for(side, pair, relays.on_diamond), channel.dimensions) if relays.csi.feedback else None
            for side in (0, 1)
        ]

    def information(
        self, setup: MQSetup, planes: Sequence[int] = (), leader_planes: Sequence[int] = ()
    ) -> tuple[float, list[float]]:
        """The bit-wise rate in a sample, and the entropies of these planes and then of the leader's.

        Each entropy is given the planes under it, and except for the leader's, the side information too.
        """
        relays = copy.replace(self._relays, setup=setup)
        first, second = self._seen(relays)
        known, compressed = (second, first) if relays.second_leads else (first, second)
        entropies = []
        for plane in planes:
            llr = kernel_demapper.plane_llrs(relays, plane, known, compressed % 2**plane, self._state)
            entropies.append(_cross_entropy(compressed >> plane & 1, llr))
        for plane in leader_planes:
            llr = leader_llrs(relays, self.leader_law(relays), plane, known % 2**plane)
            entropies.append(_cross_entropy(known >> plane & 1, llr))
        return self._rate(relays, first, second), entropies

    def leader_law(self, relays: Relays) -> np.ndarray:
        """The probability of each cell of the diamond's leader: from the tables, or else as often as it is drawn."""
        assert relays.roles is not None
        if pair_tables.serves(relays, self._state):
            return pair_tables.leader_law(relays, relays.roles)
        cells = relays.quantizer.cell_numbers(self._seen(relays)[relays.roles.leader])
        counts = np.bincount(cells.ravel(), minlength=relays.quantizer.law(relays.setup.levels).size)
        smoothed = counts + 0.5  # a cell that was never drawn is rare, and not impossible
        return smoothed / smoothed.sum()

    def _seen(self, relays: Relays) -> tuple[np.ndarray, np.ndarray]:
        """Y and V, or on the diamond V1 and V2."""
        first, second = self._observations
        if relays.on_diamond:
            first = relays.quantize(first, self._feedback[0], side=0)
        return first, relays.quantize(second, self._feedback[1], side=int(relays.on_diamond))

    def _rate(self, relays: Relays, first: np.ndarray, second: np.ndarray) -> float:
        points = relays.setup.points
        output: Output = "bits" if is_power_of_two(points) else "points"
        llr = kernel_demapper.symbol_llrs(relays, output, first, second, self._state)
        llr = llr.reshape(len(llr), -1, _SAMPLES_IN_A_BLOCK).swapaxes(1, 2)
        labels = labels_for(relays.mapping, relays.snr_db, output)[self._symbols]
        if output == "points":  # only the LLR of the point that was sent counts
            return math.log2(points) - _cross_entropy(np.array(True), llr[labels == 1])
        return math.log2(points) * (1 - _cross_entropy(labels, llr))

    def _blocks(self) -> int:
        relays = self._relays
        reads_both_cells = relays.on_diamond and (relays.quantizer.is_scalar or not relays.csi.feedback)
        weighs_pairs = relays.csi.mixes_i_and_q(relays.quantizer.wraps and not reads_both_cells)
        cost = len(relays.point.inputs) ** (2 if weighs_pairs else 1) * (_PAIR_KERNEL_COST if reads_both_cells else 1)
        return int(np.clip(_MOST_WORK // (cost * _SAMPLES_IN_A_BLOCK), _FEWEST_BLOCKS, _MOST_BLOCKS))

    def _path(self) -> tuple[Channel, tuple[int, int]]:
        csi = self._relays.csi
        setup = self._relays.setup
        if csi.channel is None:
            topology: Literal["relay", "diamond"] = "diamond" if self._relays.on_diamond else "relay"
            return Channel(kind=topology, alpha=setup.alpha, beta=setup.beta, correlation=setup.correlation), (0, 1)
        channel = csi.channel
        # Each use has the same law under quick fades, which sample it best.
        if channel.fading in ("rayleigh", "rician"):
            channel = channel.replace(coherence=channel.pilots + 1)
        return channel, (0, 1 + csi.relay)


class Tuning(NamedTuple):
    """A factor on the default step, and each quantizer's shift from its symmetric position in cells, if any."""

    scale: float = 1.0
    shifts: tuple[float, ...] | None = None

    def apply(self, relays: Relays) -> MQSetup:
        """Return the relays' setup with this step and these offsets, at their SNR."""
        setup = copy.replace(relays.setup, step_scale=self.scale)
        if self.shifts is None:
            return setup
        point = setup.at(relays.snr_db)
        centre = 0 if relays.quantizer.wraps else point.levels / 2
        return copy.replace(setup, offsets=tuple((centre + shift) * point.step for shift in self.shifts))


def find_best_tuning(relays: Relays, search: StepSearch) -> Tuning:
    """Return the best step at the relays' SNR, and without syndromes the best offsets too."""
    has_syndromes = search.has_syndromes
    compute_merit = functools.cache(functools.partial(_compute_merit, Trial(relays), relays, search))
    tunes_offsets = relays.quantizer.is_scalar and not has_syndromes
    grid_shifts = _list_grid_shifts(relays) if tunes_offsets else [None]
    grid = [Tuning(scale, shifts) for scale in _grid(relays, has_syndromes) for shifts in grid_shifts]
    if not has_syndromes:
        compute_rough_merit = functools.partial(_compute_merit, Trial(relays, _ROUGH_FRACTION), relays, search)
        grid = sorted(grid, key=compute_rough_merit, reverse=True)[:_SHORTLIST_LENGTH]

    best = max([Tuning(), *grid], key=compute_merit)  # the default comes first, and so wins a tie
    ratio = _GRID_RATIO
    for refinement in range(5 if has_syndromes else len(_OFFSET_REFINEMENTS)):
        ratio = math.sqrt(ratio)
        neighbours = [best._replace(scale=_rounded(scale)) for scale in (best.scale / ratio, best.scale * ratio)]
        best = max([best, *neighbours], key=compute_merit)
        if tunes_offsets:
            origin = best._replace(shifts=best.shifts or grid_shifts[-1])
            best = max([best, *_list_shifted(origin, _OFFSET_REFINEMENTS[refinement])], key=compute_merit)
    return best


def _compute_merit(trial: Trial, relays: Relays, search: StepSearch, tuning: Tuning) -> float:
    try:
        setup = tuning.apply(relays)
        setup.at(relays.snr_db).require_float64(relays.snr_db)
    except ValueError:
        return -math.inf
    planes = coded_planes(search.syndrome_rates)
    leader_planes = coded_planes(search.leader_rates)
    rate, entropies = trial.information(setup, list(planes), list(leader_planes))
    if not search.has_syndromes:
        return round(rate, 6)  # so that rounding does not choose among steps that are equally good
    bits = math.log2(setup.points)
    margins = [(rate - search.message_rate) / margin(round(bits), search.samples * bits)]
    for syndrome_rate, entropy in zip([*planes.values(), *leader_planes.values()], entropies, strict=True):
        margins.append((syndrome_rate - entropy) / margin(1, search.samples))
    return min(margins)


def _list_grid_shifts(relays: Relays) -> list[tuple[float, ...] | None]:
    """Return the symmetric offsets, at which the rate is stationary. On the diamond, the weaker relay shifts."""
    relay_count = len(relays.point.offsets)
    if not relays.quantizer.wraps:
        return [(0.0,) * relay_count]
    second_shifts = relays.on_diamond and get_gain_ratio(relays.setup).real >= 0.5
    return [(0.0,) * relay_count, (0.0, 0.5) if second_shifts else (0.5, 0.0)[:relay_count]]


def _list_shifted(tuning: Tuning, distance: float) -> list[Tuning]:
    """Return the tuning with its offsets moved together, and on the diamond apart. Mirror images are left out."""
    assert tuning.shifts is not None
    directions = [(1,)] if len(tuning.shifts) == 1 else [(1, 1), (1, -1)]
    moved = [np.add(tuning.shifts, distance * np.array(direction)) for direction in directions]
    return [tuning._replace(shifts=tuple(shifts.tolist())) for shifts in moved]


def _grid(relays: Relays, has_syndromes: bool) -> list[float]:
    """Factors on the default step, over the range in which the best one lies."""
    point = relays.point
    # At this factor a modulo quantizer's period just holds the constellation.
    filling = point.points / point.levels if relays.quantizer.wraps else 1.0
    low = min(1.0, filling) / 2
    high = (4.0 if has_syndromes else 2.5) * max(1.0, filling, point.residual_std / point.step)
    low = max(low, high / 100)
    powers = range(math.floor(math.log(low, _GRID_RATIO)), math.ceil(math.log(high, _GRID_RATIO)) + 1)
    scales = [_GRID_RATIO**power for power in powers if power]
    exact_scales = [] if has_syndromes else [*dict.fromkeys([1.0, filling]), _NO_WRAP_FACTOR * high]
    if not relays.quantizer.is_scalar and not has_syndromes:
        # Where the noise no longer dithers a trellis, finer steps put the points at the same positions in a period.
        aliases = (filling / (1 + point.points * 2**power) for power in range(_MAX_ALIAS_COUNT))
        exact_scales += [scale for scale in aliases if scale * point.step > point.residual_std]
    return [*map(_rounded, scales), *exact_scales]


def _rounded(scale: float) -> float:
    return float(f"{scale:.4g}")
