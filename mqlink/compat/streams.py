"""The stream classes of release 0.2.0, as thin forms of the one `MQStream`."""

import copy
import math
from collections.abc import Sequence
from typing import Any

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.compat.setups import on_diamond
from mqlink.quantization import CSI, Clipped, Relaying
from mqlink.quantization.quantizers import States  # noqa: F401  (an old name)
from mqlink.schemes import CF, TrellisMQ
from mqlink.schemes.parts import DifferenceSyndromes, MQStream, Segment, Syndromes, serve
from mqlink.schemes.parts.link_coders import PlaneCodes
from mqlink.schemes.parts.service import has_feedback
from mqlink.schemes.parts.slots import sample_links
from mqlink.theory import MQSetup
from mqlink.theory.induced.point import leverage_of


def mq_setup(channel: Channel, segment: Segment, **options: Any) -> MQSetup:
    """A segment's setup, as the receiver and the relays believe the channel to be."""
    modulo = options.pop("modulo", True)
    setup = serve(channel, segment, None if modulo else Clipped(), **options).setup
    return copy.replace(setup, step="auto") if options.get("step") == "auto" else setup


def told(feedback: bool, channel: Channel) -> bool:
    return has_feedback(feedback, channel)


def stand_in(channel: Channel, modulo: bool) -> Channel:
    """A real relay channel with the same rms leverage, or rms gain."""
    relays = range(1 if channel.diamond else len(channel.gains))
    links = [CSI.of(channel, relay).real_gains(modulo) for relay in relays]
    size = abs(links[0].correlation)
    if modulo:
        gains = [size + abs(leverage_of(*link)) for link in links]
    else:
        gains = [max(abs(link.alpha), abs(link.beta or 0)) for link in links]
    rates = [min(sample_links(channel))] if channel.diamond else sample_links(channel)
    return Channel(alpha=gains, correlation=size, link_rate=rates)


class EstimatedStream(MQStream):
    """A stream whose limit is estimated from its LLRs."""

    def information(self, snr_db: float) -> float:
        return math.nan


class TrellisStream(EstimatedStream):
    """A stream whose setups are `TrellisSetup`s."""


class FadedStream(EstimatedStream):
    """A stream on a channel whose gains vary, with setups that were made for that channel's `stand_in`."""

    def __init__(
        self,
        code: Code,
        segments: Sequence[Segment],
        setups: Sequence[MQSetup],
        copies: int = 1,
        prefix: str = "",
        parity_first: bool = False,
        *,
        channel: Channel,
        feedback: bool,
    ) -> None:
        served = []
        for segment, setup in zip(segments, setups, strict=True):
            relaying = Relaying.of(on_diamond(setup) if channel.diamond and setup.beta is None else setup)
            csi = copy.replace(CSI.of(channel, segment.relay), feedback=feedback, may_rotate=False)
            served.append(segment.served_by(copy.replace(relaying, csi=csi)))
        super().__init__(code, served, copies=copies, prefix=prefix, parity_first=parity_first)
        vars(self).update(channel=channel, feedback=feedback)


class CompressedStream(EstimatedStream):
    """A stream whose relays send syndromes of their bit planes."""

    def __init__(
        self,
        code: Code,
        segments: Sequence[Segment],
        setups: Sequence[MQSetup],
        copies: int = 1,
        prefix: str = "",
        parity_first: bool = False,
        *,
        planes: PlaneCodes,
    ) -> None:
        coder = Syndromes(planes) if setups[0].beta is None else DifferenceSyndromes(planes)
        served = [segment.served_by(Relaying.of(setup)) for segment, setup in zip(segments, setups, strict=True)]
        super().__init__(code, served, link_coder=coder, copies=copies, prefix=prefix, parity_first=parity_first)
        vars(self).update(planes=planes)

    @classmethod
    def of(
        cls,
        channel: Channel,
        code: Code,
        planes: PlaneCodes,
        *,
        points: int,
        duty: float,
        states: int | None,
        parity_first: bool,
        **quantizer: Any,
    ) -> tuple[CompressedStream, int]:
        """The stream, and the block's channel uses."""
        preset: Any = TrellisMQ if channel.diamond and states else CF
        scheme = preset(planes=planes, points=points, duty=duty, states=states, **quantizer)
        stream, uses = scheme.stream(channel, code)
        return cls(code, stream.segments, stream.setups, parity_first=parity_first, planes=planes), uses
