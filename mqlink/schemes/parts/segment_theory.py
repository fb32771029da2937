"""What the theory says about one segment of a quantizing stream."""

from collections.abc import Sequence

import numpy as np

from mqlink.kernels.signal.bit_planes import plane_llr
from mqlink.quantization.tuning import Trial
from mqlink.schemes.parts.slots import Segment
from mqlink.theory import MQSetup, gray_labels
from mqlink.theory.constellations import is_power_of_two
from mqlink.theory.design.compression import plane_entropies
from mqlink.theory.induced.setup import get_gain_ratio
from mqlink.theory.information import grouped_equivocations, level_equivocations


def bit_information(segment: Segment, snr_db: float) -> np.ndarray:
    """What the LLR of each bit that the segment carries says about that bit."""
    setup = segment.setup
    if setup.at(snr_db).error_free:
        return np.ones(segment.message.bits)
    transition = setup.transition(snr_db)
    if is_power_of_two(setup.points):
        doubts = np.sort(level_equivocations(transition, gray_labels(setup.points)))  # the most reliable level first
        return 1 - np.repeat(doubts, segment.count)
    groups = [
        np.tile(grouped_equivocations(transition, symbols, bits), count)
        for count, symbols, bits in segment.message.runs()
    ]
    return 1 - np.concatenate(groups)


def bitwise_rate_of(segment: Segment, snr_db: float) -> float:
    """The bits a symbol that reach a binary decoder: by formula, or else by sampling."""
    relaying = segment.relaying
    setup = relaying.setup_at(snr_db)
    if relaying.has_theory:
        return setup.rate(snr_db, bitwise=True)
    rate, _ = Trial(relaying.at(snr_db)).information(setup)
    return rate


def entropies_of(
    segment: Segment, planes: Sequence[int], snr_db: float, leader_planes: Sequence[int] = ()
) -> list[float]:
    """The planes' entropies, as `Trial.information` defines them: by quadrature, or else by sampling."""
    relaying = segment.relaying
    setup = relaying.setup_at(snr_db)
    quantizer = relaying.quantizer
    # The quadrature takes the error of a diamond's quantizers for Gaussian, which only a trellis's is.
    if relaying.has_theory and quantizer.wraps and not (segment.on_diamond and quantizer.is_scalar):
        return plane_entropies(setup, snr_db, plane_llr)[list(planes)].tolist()
    _, entropies = Trial(relaying.at(snr_db)).information(setup, planes, leader_planes)
    return entropies


def follows_the_snr(setup: MQSetup) -> bool:
    """Whether the step and the offsets grow with the signal."""
    is_absolute = setup.step not in (None, "auto") or any(setup.offsets or ())
    return not is_absolute or setup.reference_snr_db is not None


def has_corrected_reference(setup: MQSetup) -> bool:
    """Whether the hard receiver's reference is one of the two kinds that revision 1 corrected.

    Those are that of a constellation which is not centred, and one that sits on a cell's edge at λ = 0.
    """
    uses_reference = setup.modulo and (setup.discrete or abs(setup.correlation) == 1)
    if setup.constellation is not None and min(setup.constellation) != -max(setup.constellation):
        return uses_reference
    mid_cell = setup.points % 2 == 0 and not setup.offsets and setup.step != "auto" and len(setup.carrier) == 1
    return uses_reference and setup.beta is None and abs(setup.correlation) < 1e-8 and not mid_cell


def has_revision_4(segment: Segment) -> bool:
    """Whether revision 4 changed the segment's offsets, its sampled tuning or its demapper."""
    relaying = segment.relaying
    setup = relaying.setup
    if setup.levels == 1 or (relaying.csi.channel and relaying.csi.channel.is_array):
        return False
    if setup.edge_shift or (relaying.csi.channel and relaying.csi.channel.has_direct_gain):
        return True
    if relaying.search is not None and not relaying.search.has_syndromes:
        return True
    if setup.step == "auto" and not relaying.quantizer.is_scalar:
        return True
    if not segment.on_diamond or (relaying.csi.is_real and relaying.quantizer.has_theory):
        return False
    return setup.receiver == "soft" or get_gain_ratio(setup).real < 0.5
