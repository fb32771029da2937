"""Several schemes, one after another in a block."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Self, cast

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from mqlink.channels import Channel
from mqlink.codes import Code, Uncoded
from mqlink.options import Note, OptionError
from mqlink.schemes.parts.plan import Plan, Scheme
from mqlink.schemes.parts.sharing.boosted_stream import BoostedStream
from mqlink.schemes.parts.sharing.part_wiring import WiredPart, wire_in_turn
from mqlink.schemes.parts.sharing.schedule import Schedule
from mqlink.schemes.parts.sharing.share import Share, to_shares
from mqlink.schemes.parts.slots import SLACK
from mqlink.schemes.parts.stream import Stream
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor

_NOTED_IDLE_SHARE = 0.1


class TimeShared(Scheme):
    """Time-sharing: any schemes run one after another in a block, each with its own code.

    Each part has a share of the channel uses, of each relay link and of the energy. A part with a tenth of the uses and
    all of a link may so spend ten times the link's rate in each of its uses. The block is the shortest one that holds
    every part within its shares, and it fails if any part does.

    Args:
        parts: From 2 to 32 parts, in the order in which they are sent. Each is a `Share`, the table of one, or just a
            scheme. The link's `code` serves those that name none. A part may be time-shared, but its parts may not.

    References:
        Guo, Draper and Yu, "Modulo Quantization Coding for Primitive Relay and Diamond Channels with Correlated
        Noises", whose second proof of the relay channel's capacity shares the time between MQ and an ordinary code.

    Example:
        At λ = 1, MQ spends the link's bit a use in one use of 32, and the direct path has the others:

        >>> from mqlink import codes, schemes
        >>> scheme = TimeShared([schemes.MQ(), Share(schemes.Direct(), codes.LDPC5G(496, 992))])
        >>> plan = scheme.plan(Channel(alpha=-1.0, correlation=1.0), code=None)
        >>> plan.uses, {name: stream.k for name, stream in plan.streams.items()}
        (1024, {'mq': 1024, 'direct': 496})
    """

    kind: ClassVar = "time-shared"
    positional: ClassVar = ("parts",)
    sets_block_length: ClassVar = True

    parts: Annotated[Sequence[Share | Scheme], PlainValidator(to_shares)] = Field(default=(), kw_only=False)

    @model_validator(mode="after")
    def _shares_add_up(self) -> Self:
        if not self.parts:
            raise OptionError("parts", " is missing. Give two or more, each with its scheme.")
        _require_shares("uses", [share.uses for share in self.shares])
        _require_shares("energy", [share.energy for share in self.shares])
        names = self.names
        for name in names:
            if names.count(name) > 1:
                raise OptionError("parts", f" has the name {name!r} twice. Give each part a name of its own.")
        return self

    @property
    def shares(self) -> tuple[Share, ...]:
        """The parts, each as a `Share`."""
        return cast(tuple[Share, ...], self.parts)  # as the validator has made them

    @property
    def names(self) -> list[str]:
        """Each part's name. Parts of one kind that have no names get their numbers too."""
        kinds = [(share.scheme.kind or "part").replace("-", "_") for share in self.shares]
        names = []
        for number, (share, kind) in enumerate(zip(self.shares, kinds, strict=True), start=1):
            names.append(share.name or (kind if kinds.count(kind) == 1 else f"{kind}_{number}"))
        return names

    @property
    def is_own(self) -> bool:
        return super().is_own or any(share.scheme.is_own for share in self.shares)

    @property
    def has_weights(self) -> bool:
        return any(share.scheme.has_weights for share in self.shares)

    def with_weights(self, weights: Mapping[str, Sequence[np.ndarray]]) -> Self:
        if not self.has_weights:
            return self
        shares = []
        for name, share in zip(self.names, self.shares, strict=True):
            prefix = f"{name}_"
            part_weights = {key.removeprefix(prefix): value for key, value in weights.items() if key.startswith(prefix)}
            shares.append(share.replace(scheme=share.scheme.with_weights(part_weights)))
        return self.replace(parts=shares)

    def plan_on(self, channel: Channel, code: Code | None) -> Plan:
        return self.plan(channel, code)  # each part is shown the channel in its own way

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        schedule = Schedule(self.shares, self._codes(code), channel)
        plans = [placed.plan for placed in schedule.parts]
        boosts_db = self._boosts_db(schedule)
        self._note_idle_uses(schedule)

        streams: dict[str, Stream] = {}
        full_names = []
        for name, plan, boost_db in zip(self.names, plans, boosts_db, strict=True):
            full_names.append({own: name if len(plan.streams) == 1 else f"{name}_{own}" for own in plan.streams})
            streams |= {full: BoostedStream(plan.streams[own], boost_db) for own, full in full_names[-1].items()}
        if len(streams) < sum(map(len, full_names)):
            raise OptionError("parts", " have streams whose names clash. Give the parts other names.")

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            messages = [{own: bits[full] for own, full in names.items()} for names in full_names]
            parts = [WiredPart(*fields) for fields in zip(self.names, schedule.parts, boosts_db, messages, strict=True)]
            decoded = wire_in_turn(wiring, parts, channel.dimensions)
            return {full: decoded[index][own] for index, names in enumerate(full_names) for own, full in names.items()}

        width = channel.dimensions
        active = sum(math.ceil((plan.uses - plan.idle) / width) * width for plan in plans)
        return Plan(
            streams=streams,
            uses=schedule.samples,
            link_bits=tuple(map(sum, zip(*(plan.link_bits for plan in plans), strict=True))),
            wire=wire,
            idle=schedule.samples - active,
            feedback=any(plan.feedback for plan in plans),
        )

    def _codes(self, link_code: Code | None) -> list[Code | None]:
        """Each part's code, or None for a part that fills its shares."""
        if link_code not in (None, Uncoded()) and all(share.code is not None for share in self.shares):
            raise OptionError(
                "parts", " all have codes of their own, so the link's code would be ignored. Remove one of them."
            )
        codes = [link_code if share.code is None else share.code for share in self.shares]
        return [code if isinstance(code, Code) else None for code in codes]

    def _boosts_db(self, schedule: Schedule) -> list[float]:
        """Each part's power over the block's mean power."""
        lengths = np.array([placed.plan.uses for placed in schedule.parts])
        energies = np.array([share.energy or 0.0 for share in self.shares])
        is_default = energies == 0
        if is_default.any():
            energies[is_default] = (1 - energies.sum()) * lengths[is_default] / lengths[is_default].sum()
        return (10 * np.log10(energies * schedule.samples / lengths)).round(12).tolist()

    def _note_idle_uses(self, schedule: Schedule) -> None:
        given = [share.uses for share in self.shares]
        wanted = 1.0 if None in given else sum(filter(None, given))
        idle = wanted - sum(placed.plan.uses for placed in schedule.parts) / schedule.samples
        if schedule.has_codes and idle > _NOTED_IDLE_SHARE:
            lengths = ", ".join(str(placed.plan.uses) for placed in schedule.parts)
            warnings.warn(
                f"{idle:.0%} of the time-shared block is idle, since its parts ({lengths} samples long) do not fit "
                "their shares of the uses or of the links in a shorter one. Change their codes or their shares.",
                Note,
                stacklevel=1,
            )


def _require_shares(key: str, shares: Sequence[float | None]) -> None:
    total = sum(filter(None, shares))
    if total > SLACK:
        raise OptionError("parts", f" take {total:.4g} of the block's {key}. Lower their shares to 1 in all.")
    if None in shares and total * SLACK >= 1:
        raise OptionError("parts", f" leave none of the block's {key} for part {shares.index(None) + 1}. Lower them.")
