"""Adds to today's classes in `schemes.parts` the methods and arguments that earlier releases gave them."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.options.identity import is_foreign
from mqlink.quantization import Relaying
from mqlink.schemes.parts.mq_stream import MQStream
from mqlink.schemes.parts.plan import Plan, Scheme
from mqlink.schemes.parts.slots import Segment
from mqlink.schemes.parts.stream import Stream
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor
from mqlink.theory import MQSetup

_todays_stream_init = MQStream.__init__
_todays_plan_init = Plan.__init__
_todays_plan_on = Scheme.plan_on
_todays_own_block = Wiring.own_block


def _stream_init(
    self: MQStream,
    code: Code,
    segments: Sequence[Segment],
    setups: Sequence[MQSetup] | None = None,
    copies: int = 1,
    prefix: str = "",
    parity_first: bool = False,
    **parts: Any,
) -> None:
    """A stream took its segments and their setups as two lists."""
    if setups is not None:
        relayings = [
            segment.service.with_setup(setup) if segment.service else Relaying.of(setup)
            for segment, setup in zip(segments, setups, strict=True)
        ]
        segments = [segment.served_by(relaying) for segment, relaying in zip(segments, relayings, strict=True)]
    _todays_stream_init(self, code, segments, copies=copies, prefix=prefix, parity_first=parity_first, **parts)


def _grouped_symbols(stream: MQStream) -> int:
    """How many of a block's symbols are demapped in groups."""
    return sum(segment.count for segment in stream.segments if stream.output_kind(segment) == "points")


class _CompletedStream:
    """A user's stream that does not derive from `Stream`, with that class's defaults for what it lacks."""

    def __init__(self, stream: object) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        stream = vars(self).get("_stream")
        own_name = "rising" if name == "is_monotonic" else name
        if hasattr(stream, own_name) or name not in vars(Stream):
            return getattr(stream, own_name)
        return vars(Stream)[name].__get__(self)


@functools.wraps(_todays_plan_init)
def _plan_init(self: Plan, **fields: Any) -> None:
    _todays_plan_init(self, **fields)
    completed = {
        name: stream if hasattr(stream, "syndrome_margin") else _CompletedStream(stream)
        for name, stream in self.streams.items()
    }
    object.__setattr__(self, "streams", completed)


def _plan_with_gains(self: Scheme, channel: Channel, code: Code | None) -> Plan:
    """The plan for gains that vary was a method of its own, which did not go through a subclass's `plan`."""
    built_in = next(kind for kind in type(self).__mro__ if not is_foreign(kind) and "plan" in vars(kind))
    if built_in is Scheme:
        return self.plan(channel, code)
    return vars(built_in)["plan"](self, channel, code)


@functools.wraps(_todays_plan_on)
def _plan_on(self: Any, channel: Channel, code: Code | None) -> Plan:
    if channel.varies and type(self).plan_with_gains is not _plan_with_gains:
        return self.plan_with_gains(channel, code)
    return _todays_plan_on(self, channel, code)


@functools.wraps(_todays_own_block)
def _own_block(self: Wiring, name: str, layer: Any, inputs: Tensor | Sequence[Tensor], *shapes: Sequence[int]) -> Any:
    """Where gains vary, a layer in place of `direct`'s receiver gets the raw observation twice, and the state."""
    if name == "receiver" and self.reception.alone is not None and isinstance(layer, self.layers.LatticeDemapper):
        (y,) = self.reception.observations
        inputs = [y, y, *self.known[0], self.snr_db]
    return _todays_own_block(self, name, layer, inputs, *shapes)


_ADDITIONS: dict[type, dict[str, object]] = {
    MQStream: {"__init__": _stream_init, "grouped_symbols": property(_grouped_symbols)},
    Stream: {"rising": property(operator.attrgetter("is_monotonic"))},
    Plan: {"__init__": _plan_init},
    Scheme: {"plan_with_gains": _plan_with_gains, "plan_on": _plan_on},
    Wiring: {
        "own_block": _own_block,
        **{name: property(operator.attrgetter(f"reception.{name}")) for name in ("heard", "overheard", "alone")},
    },
}
for _kind, _members in _ADDITIONS.items():
    for _name, _member in _members.items():
        setattr(_kind, _name, _member)
