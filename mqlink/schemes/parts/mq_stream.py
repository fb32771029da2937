"""The stream of every quantizing scheme: an outer code over the symbols that quantizing relays serve."""

import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from mqlink.channels import Channel
from mqlink.codes import Code, Uncoded
from mqlink.options import OptionError
from mqlink.options.base import unless_saved
from mqlink.quantization.table_demapper import Output
from mqlink.quantization.tuning import coded_planes
from mqlink.schemes.parts import segment_theory
from mqlink.schemes.parts.interleaving import arrange, level_major, llr_layout
from mqlink.schemes.parts.lattice_stream import Law
from mqlink.schemes.parts.link_coders import LinkCoder
from mqlink.schemes.parts.slots import Segment
from mqlink.schemes.parts.stream import Stream
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory import MQSetup
from mqlink.theory.constellations import is_power_of_two

_MOST_UNLABELLED_POINTS = 256
_MAX_POINTS = 1024  # unless the receiver makes no errors, and so needs no likelihoods


@dataclass(frozen=True)
class MQStream(Stream):
    """A stream that reaches the receiver through quantizing relays, with its whole signal path.

        encoder - mapper - channel -+- Y -----------------------------+- demapper - decoder
                                    +- Y0 - quantizer - link coder ---+

    A segment is a run of samples that are quantized in one way. Each brings its quantizer and its channel state, from
    which the demapper follows.

    Args:
        code: The outer code.
        segments: The runs of samples, each served by a `Relaying`.
        link_coder: How the relays' integers cross their links.
        copies: How many codewords a block has.
        prefix: What the names of its encoder, mapper and decoder start with.
        parity_first: Whether the code's parity bits ride on the most reliable bit levels, and not its message.
        is_tuned_by_default: Whether the step is tuned though the scheme's `step` is unset. Such a stream has a revision
            of its own, and refuses a user's relay or receiver.

    Example:
        >>> from mqlink import codes
        >>> from mqlink.schemes.parts import Slots, serve
        >>> channel = Channel(alpha=-1.0, correlation=0.99)
        >>> segments = [serve(channel, segment) for segment in Slots(links=[1.0], coded=True).fill(128)]
        >>> round(MQStream(codes.LDPC5G(64, 128), segments).information(snr_db=-10.0))
        72
    """

    code: Code
    segments: Sequence[Segment]
    _: KW_ONLY
    link_coder: LinkCoder = field(default_factory=LinkCoder)
    copies: int = 1
    prefix: str = ""
    parity_first: bool = False
    is_tuned_by_default: bool = False

    def __post_init__(self) -> None:
        for segment in self.segments:
            self.link_coder.check(segment)
            setup = segment.setup
            is_soft = setup.receiver == "soft" and abs(setup.correlation) < 1
            weighs_points = self.output_kind(segment) == "points" or (is_soft and not _has_labels(segment))
            if weighs_points and setup.points > _MOST_UNLABELLED_POINTS:
                nearest = 2 ** (setup.points.bit_length() - 1)
                raise OptionError(
                    "points", f" = {setup.points} is too many to give LLRs without bit labels. Use {nearest}."
                )
            if setup.points > _MAX_POINTS and (abs(setup.correlation) < 1 or setup.points > setup.levels):
                raise OptionError(
                    "points",
                    f" = {setup.points}, under {setup.levels} levels: a receiver that needs likelihoods takes at most "
                    f"{_MAX_POINTS} points. Give fewer. By default there are as many as link_rate gives levels.",
                )

    # Sizes

    @property
    def k(self) -> int:
        return self.copies * self.code.k

    @property
    def coded(self) -> bool:
        return self.code.k < self.code.n

    @property
    def setups(self) -> list[MQSetup]:
        """Each segment's numbers."""
        return [segment.setup for segment in self.segments]

    @property
    def footprint(self) -> int:
        total = self.copies * self.code.footprint + self.link_coder.footprint
        for segment in self.segments:
            total += 40 * (segment.message.bits + segment.link.bits)
            if not _has_labels(segment):
                total += 16 * segment.count * min(segment.setup.points, _MOST_UNLABELLED_POINTS)
        return total

    def link_bits(self, channel: Channel) -> tuple[int, ...]:
        """What each relay sends in a block."""
        bits = [0] * len(channel.gains)
        for segment in self.segments:
            for side in _sides(segment):
                bits[segment.relay + side] += self.link_coder.link_bits(segment, side)
        return tuple(bits)

    def output_kind(self, segment: Segment) -> Output:
        """What the demapper gives. Symbols without bit labels are demapped in groups, or decided if uncoded."""
        if _has_labels(segment):
            return "bits"
        return "decision" if self._is_uncoded else "points"

    @functools.cached_property
    def order(self) -> tuple[np.ndarray, np.ndarray]:
        """The interleaver and its inverse. Under fading, neighbours in the code go to different fades."""
        scatters = not self._is_uncoded and any(segment.relaying.csi.fades for segment in self.segments)
        return arrange(self.code, self.copies, self._ranks, scatters)

    # Theory

    @property
    def has_exact_theory(self) -> bool:
        """Whether transition matrices describe the stream exactly."""
        relayings = [segment.relaying for segment in self.segments]
        is_exact = all(relaying.has_theory and relaying.quantizer.is_scalar for relaying in relayings)
        is_tuned_by_sampling = any(relaying.search for relaying in relayings)
        return is_exact and not is_tuned_by_sampling and not self.link_coder.syndrome_rates

    @property
    def is_monotonic(self) -> bool:
        return all(map(segment_theory.follows_the_snr, self.setups))

    @property
    def has_memory(self) -> bool:
        return not all(segment.relaying.quantizer.is_scalar for segment in self.segments)

    @property
    def sends_syndromes(self) -> bool:
        return self.link_coder.has_codes

    @property
    def revision(self) -> int:
        if self.is_tuned_by_default or any(map(segment_theory.has_revision_4, self.segments)):
            return 4
        if self.link_coder.syndrome_rates:
            return 2
        return int(self.has_exact_theory and any(map(segment_theory.has_corrected_reference, self.setups)))

    def check(self, snr_db: float) -> None:
        for segment in self.segments:
            setup = segment.relaying.setup_at(snr_db)
            point = setup.at(snr_db)
            point.require_float64(snr_db)
            if self.has_exact_theory and setup.discrete and not point.error_free:
                setup.require_tabulable(snr_db)

    def information(self, snr_db: float) -> float:
        if not self.has_exact_theory:
            return math.nan
        if self._is_uncoded:
            return self.nominal_information(snr_db)
        carried = np.concatenate([segment_theory.bit_information(segment, snr_db) for segment in self.segments])
        # Padding repeats code bits on the last places of the weakest level, and the decoder does not read it.
        read = np.argsort(np.concatenate(self._ranks), kind="stable")[: self.copies * self.code.n]
        return float(carried[read].sum())

    def nominal_information(self, snr_db: float) -> float:
        """An estimate from the symbols' rates alone. It leaves out what demapping a group of symbols loses."""
        total = 0.0
        for segment in self.segments:
            rate = segment_theory.bitwise_rate_of(segment, snr_db)
            total += segment.message.bits * rate / math.log2(segment.setup.points)
        carried = sum(segment.message.bits for segment in self.segments)
        return total * self.copies * self.code.n / carried

    def modelled_information(self, snr_db: float) -> float:
        if self.has_exact_theory:
            return self.information(snr_db)
        if not all(segment.relaying.has_theory for segment in self.segments):
            return math.nan
        if not all(segment.relaying.setup_at(snr_db).is_accurate(snr_db) for segment in self.segments):
            raise ValueError("the trellis's cells are too wide for its error to be taken as Gaussian")
        if self.syndrome_margin(snr_db) < 1:
            raise ValueError("a syndrome is shorter than its plane's entropy, so no code could decode that plane")
        return self.nominal_information(snr_db)

    def syndrome_margin(self, snr_db: float) -> float:
        if not self.link_coder.has_codes:
            return math.inf
        planes = coded_planes(self.link_coder.syndrome_rates)
        leader_planes = coded_planes(self.link_coder.leader_rates)
        rates = np.array([*planes.values(), *leader_planes.values()])
        entropies = [
            segment_theory.entropies_of(segment, list(planes), snr_db, list(leader_planes)) for segment in self.segments
        ]
        return float(np.min(rates / (np.array(entropies) + 1e-12)))

    def laws(self, uses: int) -> list[Law]:
        """What the stream sends in each part of a block of this length. The last part is silent."""
        laws = [
            Law(segment.count / uses, segment.setup.at(0.0).amplitudes, segment.message.law())
            for segment in self.segments
        ]
        silence = Law(1 - sum(law.share for law in laws), np.zeros(1), np.ones(1))
        return [*laws, silence]

    def induced(self, snr_db: float) -> list[tuple[int, np.ndarray]]:
        """Each segment's length and transition matrix."""
        return [(segment.count, segment.setup.transition(snr_db)) for segment in self.segments]

    @property
    def has_bit_labels(self) -> bool:
        """Whether every point of every segment stands for whole bits."""
        return all(map(_has_labels, self.segments))

    def llr_layout(self) -> list[np.ndarray]:
        """For each segment with bit labels, the places of each sample's bits among the LLRs, `[samples, bits]`."""
        runs = [(segment.message.bits // segment.count, segment.count) for segment in self.segments]
        return llr_layout(self.order, runs)

    # The transmitter

    def transmit(self, wiring: Wiring, bits: Tensor, prefix: str | None = None) -> Tensor:
        """The stream's signal over its active samples. A receiver that cancels it calls this under its own prefix."""
        prefix = self.prefix if prefix is None else prefix
        return self._modulate(wiring, self._payloads(wiring, bits, prefix), prefix)

    def carried_bits(self, wiring: Wiring, bits: Tensor, prefix: str) -> Tensor:
        """The message, encoded and interleaved."""
        codeword = wiring.encode(prefix, self.code, bits, self.copies)
        wiring.taps.setdefault("codeword", codeword)
        return wiring.select(f"{prefix}interleaver", codeword, self.order[0])

    def _payloads(self, wiring: Wiring, bits: Tensor, prefix: str) -> list[Tensor]:
        """Each segment's bits, or its symbols if its constellation has no bit labels."""
        carried = self.carried_bits(wiring, bits, prefix)
        payloads = []
        start = 0
        for index, segment in enumerate(self.segments):
            places = start + np.arange(segment.message.bits)
            payload = wiring.select(self._named(f"{prefix}bits", index), carried, places)
            if not _has_labels(segment):
                packer = wiring.layers.BitsToSymbols(segment.message)
                payload = wiring.block(self._named(f"{prefix}packer", index), packer, payload)
            payloads.append(payload)
            start += segment.message.bits
        return payloads

    def _modulate(self, wiring: Wiring, payloads: Sequence[Tensor], prefix: str) -> Tensor:
        signals = []
        for index, (segment, payload) in enumerate(zip(self.segments, payloads, strict=True)):
            mapper = wiring.layers.PAMMapper if _has_labels(segment) else wiring.layers.SymbolMapper
            name = self._named(f"{prefix}transmitter", index)
            signals.append(wiring.block(name, mapper(segment.setup), [payload, wiring.snr_db]))
        return wiring.join(f"{prefix}signal", signals)

    # The relays and the receiver

    def receive(self, wiring: Wiring, observations: Sequence[Tensor]) -> Tensor:
        """Relays, links, demapper and decoder, from the channel's outputs to the stream's bits."""
        outputs = []
        for index, segment in enumerate(self.segments):
            first = self._share(wiring, "observation_0", index, observations[0])
            second = self._share(wiring, f"observation_{1 + segment.relay}", index, observations[1 + segment.relay])
            if segment.on_diamond:
                seen = [
                    self._relay(wiring, "relay_1", index, 0, first),
                    self._relay(wiring, "relay_2", index, 1, second),
                ]
            else:
                name = "relay" if len(observations) == 2 else f"relay_{segment.relay + 1}"
                seen = [first, self._relay(wiring, name, index, 0, second)]
            outputs.append(self.demapped(wiring, index, seen))
        return self._decode(wiring, outputs)

    def _relay(self, wiring: Wiring, name: str, index: int, side: int, y: Tensor) -> Tensor:
        """What the receiver gets from one relay for a segment."""
        segment = self.segments[index]
        relay = segment.relay + side
        inputs = [y, wiring.snr_db]
        if segment.relaying.csi.feedback:
            inputs.insert(1, self._share(wiring, f"told_{relay + 1}", index, wiring.leverage(relay)))
        name = self._named(name, index)
        self._check_replacement(wiring, name)
        cells = wiring.block(name, wiring.layers.MQRelay(segment.relaying, side), inputs)
        return self.link_coder.send(wiring, name, segment, side, cells)

    def demapped(self, wiring: Wiring, index: int, seen: Sequence[Tensor]) -> Tensor:
        """A segment's LLRs, from Y and what the relay's link carried, or from what the diamond's two links carried."""
        segment = self.segments[index]
        state = []
        if segment.relaying.csi.is_input:
            named = zip(("gain", "leverage", "noise"), wiring.known[segment.relay], strict=True)
            state = [self._share(wiring, name, index, values) for name, values in named]
        recovered = self.link_coder.recover(wiring, segment, seen, state)
        demapper = wiring.layers.MQReceiver(segment.relaying, self.output_kind(segment))
        self._check_replacement(wiring, self._named("receiver", index))
        return wiring.block(self._named("receiver", index), demapper, [*recovered, *state, wiring.snr_db])

    def through_equivalent(self, wiring: Wiring, bits: Tensor) -> Tensor:
        """The whole stream, with one draw from the induced channel in place of channel, relays and decision."""
        payloads = self._payloads(wiring, bits, "")
        wiring.taps["x"] = self._modulate(wiring, payloads, "")
        outputs = []
        for index, (segment, values) in enumerate(zip(self.segments, payloads, strict=True)):
            stages = {"labeller": wiring.layers.SymbolLabeller(segment.setup)} if _has_labels(segment) else {}
            stages["channel"] = wiring.layers.InducedChannel(segment.setup, seed=wiring.seed())
            stages["receiver"] = wiring.layers.InducedLLR(segment.setup, self.output_kind(segment))
            for name, layer in stages.items():
                values = wiring.block(self._named(name, index), layer, [values, wiring.snr_db])
            outputs.append(values)
        return self._decode(wiring, outputs)

    def _decode(self, wiring: Wiring, outputs: Sequence[Tensor]) -> Tensor:
        unpackers = {"decision": wiring.layers.DecisionsToLLRs, "points": wiring.layers.RadixDemapper}
        llrs = []
        for index, (segment, output) in enumerate(zip(self.segments, outputs, strict=True)):
            if not _has_labels(segment):
                unpacker = unpackers[self.output_kind(segment)](segment.message)
                output = wiring.block(self._named("unpacker", index), unpacker, output)
            llrs.append(output)
        return self.decoded_bits(wiring, wiring.join("llrs", llrs))

    def decoded_bits(self, wiring: Wiring, llr: Tensor) -> Tensor:
        """The message, from the LLRs of the carried bits."""
        llr = wiring.select(f"{self.prefix}deinterleaver", llr, self.order[1])
        wiring.taps["llr"] = llr
        return wiring.decode(self.prefix, self.code, llr, self.copies)

    # Helpers

    def _check_replacement(self, wiring: Wiring, name: str) -> None:
        """A user's relay or receiver may assume a step. If the other terminal had another, the curve would be wrong."""
        if self.is_tuned_by_default and wiring.replaced(name):
            with unless_saved():
                raise OptionError(
                    "scheme.step",
                    f" is unset, and a layer of yours replaces {name!r}. Give step='paper' if that layer assumes the "
                    "paper's step, or step='auto' if it suits the tuned one.",
                )

    @property
    def _is_uncoded(self) -> bool:
        return isinstance(self.code, Uncoded)

    @functools.cached_property
    def _ranks(self) -> list[np.ndarray]:
        """For each segment, the level of each carried bit. Those of rank 0 take the code's most important bits."""
        ranks = []
        for segment in self.segments:
            if self._is_uncoded or not _has_labels(segment):
                ranks.append(np.zeros(segment.message.bits, int))
                continue
            by_reliability = level_major(segment.message.bits // segment.count, segment.count)
            ranks.append(by_reliability[::-1] if self.parity_first else by_reliability)
        return ranks

    def _named(self, name: str, index: int) -> str:
        return name if len(self.segments) == 1 else f"{name}_segment_{index + 1}"

    def _share(self, wiring: Wiring, name: str, index: int, values: Tensor) -> Tensor:
        """A segment's share of a tensor that has a value for each sample, for each use, or one for the whole block."""
        length = values.shape[-1]
        if length == 1:
            return values
        samples_a_value = wiring.reception.samples // length if self.segments[index].relaying.csi.is_input else 1
        start = sum(segment.count for segment in self.segments[:index])
        stop = start + self.segments[index].count
        places = np.arange(start // samples_a_value, stop // samples_a_value)
        return wiring.select(self._named(name, index), values, places)


def _has_labels(segment: Segment) -> bool:
    """Whether each of the segment's points stands for whole bits."""
    return is_power_of_two(segment.message.base)


def _sides(segment: Segment) -> range:
    return range(2 if segment.on_diamond else 1)
