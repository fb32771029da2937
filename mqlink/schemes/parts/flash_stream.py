"""Flash MQ: at |λ| = 1, a few channel uses with up to 2^32 levels spend all the bits of a relay link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.options import OptionError
from mqlink.quantization.csi import CSI, feedback_for
from mqlink.schemes.parts.plan import Plan
from mqlink.schemes.parts.slots import SLACK, LinkRateError, link_capacity, samples_together, serving_links
from mqlink.schemes.parts.stream import Stream
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory.information import power_of

MOST_FLASH_BITS = 32
_REVISION_OF_ROUNDING_CORRECTION = 4

# Rounding moves a position by about this share of its size.
_ROUNDING = 2.0**-53
_MOST_ROUNDING = 1e-3  # of a cell
_MAX_FALSE_ERROR_RATE = 1e-9  # of symbols, as `OperatingPoint.require_float64` allows with fewer levels


@dataclass(frozen=True)
class FlashStream(Stream):
    """An MQ stream whose levels are too many for tables. Its noises cancel exactly, so its receiver only subtracts.

    Attributes:
        code: The outer code.
        channel: The channel.
        bits: log2 of the number of levels.
        point_bits: log2 of the number of points.
        turns: The samples that each relay serves, one relay after another. The diamond's pair has one turn.
        power: The power of those samples, as a multiple of P.
    """

    code: Code
    channel: Channel
    bits: int
    point_bits: int
    turns: Sequence[int]
    power: float

    @property
    def k(self) -> int:
        return self.code.k

    @property
    def coded(self) -> bool:
        return self.code.k < self.code.n

    @property
    def footprint(self) -> int:
        return self.code.footprint + 60 * self.bits * sum(self.turns)

    @property
    def spacing(self) -> float:
        """The distance between neighbouring points, as a multiple of √P."""
        return math.sqrt(12 * self.power / (4**self.point_bits - 1))

    @property
    def step(self) -> float:
        """The width of a cell once a terminal has divided by its leverage, as a multiple of √P."""
        return self.spacing * 2.0 ** (self.point_bits - self.bits)

    @property
    def revision(self) -> int:
        return _REVISION_OF_ROUNDING_CORRECTION if self.point_bits == self.bits else 0

    def information(self, snr_db: float) -> float:
        return float(self.code.n)

    def rounding(self, snr_db: float) -> float:
        """About how far float64's rounding moves an observation, in cells."""
        power = power_of(snr_db)
        largest_gain = max(map(abs, self.channel.path_gains()))
        observation = math.sqrt(1 + largest_gain**2 * self.power * power)
        leverages = [_rms_leverage(self.channel, relay) for relay, count in enumerate(self.turns) if count]
        return _ROUNDING * observation / (min(leverages) * self.step * math.sqrt(power))

    def check(self, snr_db: float) -> None:
        rounding = self.rounding(snr_db)
        # A fade that weakens the leverage by the factor `rounding` moves a position by a whole cell.
        false_error_rate = rounding**self.channel.dimensions if self.channel.fades else 0.0
        if rounding > _MOST_ROUNDING or false_error_rate > _MAX_FALSE_ERROR_RATE:
            raise ValueError(
                f"At snr_db = {snr_db:g} the step of 2^{self.bits} levels is too fine for float64. Raise the SNR, or "
                "use fewer levels."
            )

    def wire(self, wiring: Wiring, bits: Tensor) -> Tensor:
        """The whole signal path, from the stream's bits to its decoded bits."""
        codeword = wiring.encode("", self.code, bits)
        wiring.taps["codeword"] = codeword
        carried = self.point_bits * sum(self.turns)
        padded = wiring.select("padding", codeword, np.arange(carried) % self.code.n)
        mapper = wiring.layers.FlashMapper(self.point_bits, self.spacing)
        wiring.transmit(wiring.block("transmitter", mapper, [padded, wiring.snr_db]))

        starts = np.cumsum([0, *self.turns])
        llrs = [
            self._turn(wiring, relay, starts[relay] + np.arange(count))
            for relay, count in enumerate(self.turns)
            if count
        ]
        llr = wiring.select("unpadding", wiring.join("llrs", llrs), np.arange(self.code.n))
        wiring.taps["llr"] = llr
        return wiring.decode("", self.code, llr)

    def _turn(self, wiring: Wiring, relay: int, places: np.ndarray) -> Tensor:
        """The LLRs of the samples that one relay, or the diamond's pair, serves."""
        from mqlink.layers.relay.flash import FlashPositions, FlashRoundingCorrection

        channel = self.channel
        suffix = f"_{relay + 1}" if len(self.turns) > 1 else ""
        state = CSI.of(channel, relay).constant

        def quantize(name: str, terminal: int, told: int, factor: complex, offset: float) -> tuple[Tensor, Tensor]:
            """The cells and the positions of a terminal that divides by the leverage of the relay `told`."""
            inputs = [wiring.select(f"{name}_observation", wiring.reception.observations[terminal], places)]
            if channel.varies:
                inputs.append(wiring.select(f"{name}_leverage", wiring.leverage(told), places))
            else:
                factor /= feedback_for(told, state, channel.diamond).item().real
            inputs.append(wiring.snr_db)
            arguments = (self.bits, self.step, factor, offset, samples_together(channel), channel.varies)
            return wiring.block(name, wiring.layers.FlashQuantizer(*arguments), inputs), FlashPositions(*arguments)(
                inputs
            )

        # The reference's half cell makes the two positions differ by whole cells, or puts each point amid its cells.
        if channel.diamond:
            reference, reference_positions = quantize("relay_1", 0, 0, 1.0, 0.5)
            reference = wiring.forward("relay_1", 0, reference, 2)
            cells, positions = quantize("relay_2", 1, 1, 1.0, 0.0)
            cells = wiring.forward("relay_2", 1, cells, 2)
        else:
            reference, reference_positions = quantize(f"reference{suffix}", 0, relay, channel.believed_correlation, 0.5)
            cells, positions = quantize(f"relay{suffix}", 1 + relay, relay, 1.0, 0.0)
            cells = wiring.forward(f"relay{suffix}", relay, cells, 2)
        if self.point_bits == self.bits:
            cells = wiring.replace_received(FlashRoundingCorrection(self.bits)([cells, positions, reference_positions]))
        receiver = wiring.layers.FlashReceiver(self.bits, self.point_bits)
        return wiring.block(f"receiver{suffix}", receiver, [cells, reference])


def _rms_leverage(channel: Channel, relay: int) -> float:
    return CSI.of(channel, relay).rms_leverage


def flash_plan(channel: Channel, code: Code, duty: float, bits: int, point_bits: int) -> Plan:
    """Lay out the shortest block of flash MQ that holds a codeword.

    Args:
        channel: A channel with |λ| = 1.
        code: The outer code.
        duty: The largest share of the samples that may be active.
        bits: log2 of the number of levels.
        point_bits: log2 of the number of points.
    """
    links = serving_links(channel)
    if bits * duty > sum(links) * SLACK:
        raise LinkRateError(
            "levels",
            f" = 2^{bits} needs {bits * duty:.4g} bits a channel use at duty {duty:.4g}, but the link carries "
            f"{sum(links):.4g}. Use fewer levels, or duty = {sum(links) / bits:.4g} or less.",
        )
    for relay, link in enumerate(links):
        if link and _rms_leverage(channel, relay) < 1e-14:
            raise OptionError("", ": MQ has no leverage here, since cancelling the noise cancels the signal too.")

    width = samples_together(channel)
    active = math.ceil(code.n / point_bits / width) * width
    uses = math.ceil(active / duty / SLACK)

    def room(link: float) -> int:
        return link_capacity(uses, link) // (bits * width) * width

    while sum(map(room, links)) < active:
        uses += 1
    turns: list[int] = []
    for link in links:
        turns.append(min(room(link), active - sum(turns)))

    stream = FlashStream(code, channel, bits, point_bits, turns, uses / active)
    link_bits = tuple(bits * count for count in turns)
    return Plan(
        streams={"mq": stream},
        uses=uses,
        link_bits=link_bits * 2 if channel.diamond else link_bits,
        wire=lambda wiring, message: {"mq": stream.wire(wiring, message["mq"])},
        idle=uses - active,
        feedback=channel.varies,
    )
