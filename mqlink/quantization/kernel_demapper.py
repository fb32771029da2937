"""The demapper for any channel state and any quantizer. It weighs each channel use's hypotheses in a kernel."""

import functools

import numpy as np

from mqlink.channels.link_errors import mask_law, move_law
from mqlink.channels.state import PairState
from mqlink.kernels.signal import faded_llr, fading, symbols
from mqlink.kernels.signal.candidates import Hypotheses
from mqlink.kernels.signal.fading import as_complex
from mqlink.kernels.signal.pair_llr import RelayPair, weigh_pair
from mqlink.quantization import pair_tables
from mqlink.quantization.quantizers import CellLaw
from mqlink.quantization.relays import UNIFORM_STD, Relays, State
from mqlink.quantization.scaling import Scaling
from mqlink.quantization.table_demapper import Output, labels_for

_MOST_LINK_ERRORS = 17  # that are weighed: none, and each single bit of two relays with 256 levels
_MIN_LEVERAGE = 1e-9  # as in the relay, whose scale must not overflow


def symbol_llrs(
    relays: Relays, output: Output, first: np.ndarray, second: np.ndarray, state: State | None
) -> np.ndarray:
    """As `Relaying.llrs`. Without a state, the channel is the setup's real one."""
    if pair_tables.serves(relays, state):
        return pair_tables.symbol_llrs(relays, output, first, second)
    point = relays.point
    labels = np.repeat(labels_for(relays.mapping, relays.snr_db, output), len(point.carrier), axis=0)
    hypotheses = Hypotheses.of(point.inputs, labels, np.tile(point.carrier_prior, point.points))
    levels = relays.roles.follower_levels if relays.roles else point.levels
    law = relays.quantizer.law(levels)
    flips = bool(relays.csi.link_error) and relays.quantizer.is_scalar
    if flips:
        hypotheses = _with_link_errors(relays, law, hypotheses)
    llr = _weigh(relays, law, hypotheses, first, second, state, flips)
    if output == "decision":
        return symbols.likeliest(np.ascontiguousarray(llr).reshape(len(llr), point.points, first.shape[1]))
    return llr


def _with_link_errors(relays: Relays, law: CellLaw, hypotheses: Hypotheses) -> Hypotheses:
    """Pair each hypothesis with each likely error of the links.

    On the relay channel that is a mask of flipped bits. On the diamond it is one mask for each relay, or for a receiver
    of the cells' difference, the amount by which the errors have moved it.
    """
    masks = mask_law(law.size, relays.csi.link_error)
    errors = masks
    if relays.on_diamond and not relays.reads_both_cells:
        errors = move_law(law.size, relays.csi.link_error, relays=2)
    elif relays.on_diamond:
        errors = np.outer(masks, masks).ravel()
    likely = np.argsort(-errors, kind="stable")[:_MOST_LINK_ERRORS]
    likely = np.sort(likely[errors[likely] > 0])
    return Hypotheses(
        values=np.tile(hypotheses.values, len(likely)),
        labels=np.tile(hypotheses.labels, (len(likely), 1)),
        prior=np.outer(errors[likely], hypotheses.prior).ravel(),
        shifts=np.repeat(likely, len(hypotheses.values)),
    )


def plane_llrs(relays: Relays, plane: int, first: np.ndarray, lower: np.ndarray, state: State | None) -> np.ndarray:
    """As `Relaying.plane_llrs`. The hypotheses are the transmitted value together with the cell number's upper bits."""
    if pair_tables.serves(relays, state):
        return pair_tables.plane_llrs(relays, plane, first, lower)
    point = relays.point
    law = relays.quantizer.law(point.levels)
    worth = 2 ** (plane + relays.quantizer.implied_planes)
    if law.bounds is None:  # the planes above this one then only repeat the cells, as a shorter period does
        law = law._replace(size=2 * worth)
    upper_bits = np.repeat(np.arange(law.size // worth), point.points)
    values = np.tile(point.amplitudes, law.size // worth)
    hypotheses = Hypotheses(values, upper_bits[:, None] % 2, np.ones(len(values)), upper_bits * worth)
    # Of cells that wrap around, a plane moves the difference by half its period, whichever relay it belongs to.
    pair = (lower, first) if relays.second_leads else (first, lower)
    return _weigh(relays, law, hypotheses, *pair, state)


def _weigh(
    relays: Relays,
    law: CellLaw,
    hypotheses: Hypotheses,
    first: np.ndarray,
    second: np.ndarray,
    state: State | None,
    flips: bool = False,
) -> np.ndarray:
    cell_numbers = functools.partial(pair_tables.cell_numbers, relays)
    sides = (0, 1) if relays.on_diamond else (0,)
    if state is None:
        state = relays.real_state(first.shape)
        scalings = [relays.real_scaling(side) for side in sides]
    else:
        scalings = [relays.scaling(side) for side in sides]
    if not relays.on_diamond:
        return _against_observation(relays, law, hypotheses, first, cell_numbers(second), state, scalings[0], flips)
    if not relays.reads_both_cells:
        return _from_difference(relays, law, hypotheses, cell_numbers(first) - cell_numbers(second), state, scalings)
    cells = np.stack([cell_numbers(first), cell_numbers(second)], axis=-1)
    return _from_both_cells(law, hypotheses, cells % law.size, state, scalings, relays.second_leads, flips)


def _against_observation(
    relays: Relays,
    law: CellLaw,
    hypotheses: Hypotheses,
    y: np.ndarray,
    cells: np.ndarray,
    state: State,
    scaling: Scaling,
    flips: bool,
) -> np.ndarray:
    """On the relay channel. The hard receiver keeps only the relay's cell less that of its own reference, λY."""
    cell_width = scaling.step / law.cells_per_step
    offset = scaling.offset / cell_width + law.shift
    relay = faded_llr.Relay(
        gives=faded_llr.CELL if law.bounds is None else faded_llr.CLIPPED,
        rule=scaling.rule,
        unit=complex(scaling.factor / cell_width),
        offset=offset,
        levels=float(law.size),
        error_variance=law.error_variance,
        flips=flips,
    )
    receiver = relays.setup.receiver
    if receiver != "soft":
        reference_offset = float(relays.point.hard_shift)
        relay = relay._replace(
            gives=faded_llr.DIFFERENCE, offset=reference_offset, lead=offset, sign_only=receiver == "sign"
        )
    gain = np.zeros(state.gain.shape, complex) if receiver == "hard" else state.gain
    known = (gain, state.leverage, state.noise)
    observation = as_complex(y, state.dimensions)
    return faded_llr.weigh_hypotheses(observation, cells, known, relay, hypotheses, state.dimensions, law.bounds)


def _subtracted(pair: PairState, scalings: list[Scaling]) -> np.ndarray | complex:
    """The multiple of Y1 that the diamond's relays in effect subtract from Y2."""
    if scalings[0].rule == fading.IGNORES:
        return scalings[0].factor / scalings[1].factor
    return pair.balance


def _from_difference(
    relays: Relays, law: CellLaw, hypotheses: Hypotheses, difference: np.ndarray, state: State, scalings: list[Scaling]
) -> np.ndarray:
    """On the diamond, for cells that wrap around. Their difference is as one relay that hears Y1 less Y2."""
    first, second = scalings
    cell_width = second.step / law.cells_per_step
    relay = faded_llr.Relay(rule=second.rule, unit=complex(-second.factor / cell_width), levels=float(law.size))
    if relays.quantizer.is_scalar:
        relay = relay._replace(gives=faded_llr.DIFFERENCE, lead=(first.offset - second.offset) / cell_width)
    else:
        relay = relay._replace(gives=faded_llr.CELL, offset=0.5, error_variance=law.of_difference().error_variance)
    pair = state.pair
    heard = State.of(pair.difference(_subtracted(pair, scalings)), state.dimensions)
    nothing = heard.gain  # zeros, since the receiver has no observation of its own
    known = (nothing, heard.leverage, heard.noise)
    return faded_llr.weigh_hypotheses(nothing, difference, known, relay, hypotheses, state.dimensions)


def _from_both_cells(
    law: CellLaw,
    hypotheses: Hypotheses,
    cells: np.ndarray,
    state: State,
    scalings: list[Scaling],
    swapped: bool,
    flips: bool,
) -> np.ndarray:
    """On the diamond, from each relay's cell. A hypothesis shifts relay 2's, or if `swapped` relay 1's."""
    pair = state.pair
    subtracted = _subtracted(pair, scalings)
    rule = scalings[1].rule
    scale_2 = np.full(pair.gain.shape, scalings[1].factor, complex)
    if rule != fading.IGNORES:
        leverage = pair.difference(subtracted).leverage
        scale_2 *= np.exp(-1j * np.angle(leverage))
        if rule == fading.DIVIDES:
            scale_2 /= np.maximum(np.abs(leverage), _MIN_LEVERAGE)
    scale_1 = scale_2 * (subtracted if rule == fading.DIVIDES else subtracted / np.abs(subtracted))

    cell_width = scalings[1].step / law.cells_per_step
    variance_1 = np.abs(scale_1) ** 2 * pair.power + law.error_variance * cell_width**2
    variance_2 = np.abs(scale_2) ** 2 * pair.second_power + law.error_variance * cell_width**2
    covariance = (scale_2 * pair.shared * np.conj(scale_1)).real * pair.power
    if law.bounds is None:
        period = law.size * cell_width
        bounds = (np.arange(law.size)[:, None] + [0, 1] - law.shift) / law.cells_per_step
    else:
        period = 0.0
        bounds = law.bounds
    if rule == fading.DIVIDES:
        variance_1, covariance = _limit_wrapped_noise(variance_2, covariance, period)
        variance_2 = variance_1

    slopes = np.stack([scale_1 * pair.gain, scale_2 * (pair.leverage + pair.shared * pair.gain)], axis=-1)
    stds = np.sqrt(np.stack([variance_1, variance_2], axis=-1))
    correlation = np.clip(covariance / stds.prod(axis=-1), -0.999, 1)
    order = [1, 0] if swapped else [0, 1]
    relays = RelayPair(slopes[..., order], stds[..., order], correlation, flips * law.size, period)
    in_observations = np.array([bounds * scaling.step - scaling.offset for scaling in scalings])
    by_use = cells.reshape(*scale_2.shape, state.dimensions, 2)
    return weigh_pair(by_use[..., order], in_observations[order], relays, hypotheses)


def _limit_wrapped_noise(variance: np.ndarray, covariance: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance and covariance of two noises of equal power, with no more spread than makes them uniform.

    Division by a small leverage spreads them over any number of periods, each of which the kernel would integrate.
    """
    max_variance = (UNIFORM_STD * period) ** 2
    half_sum = np.minimum((variance + covariance) / 2, max_variance)
    half_difference = np.clip((variance - covariance) / 2, 0, max_variance)
    return half_sum + half_difference, half_sum - half_difference
