"""Blueprints of `.keras` formats 1 to 3, whose schemes leave out values that are no longer the defaults."""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any

from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options.registry import member_class
from mqlink.schemes import MQ, MQCF, Scheme, TimeShared
from mqlink.schemes.parts.nesting import NestedScheme
from mqlink.schemes.parts.quantizing import QuantizingScheme

Table = dict[str, Any]

_REVISION_OF_FORMAT_4 = 4


def load_blueprint(table: Mapping[str, Any], format_version: int) -> Blueprint:
    """Return the link that a saved model of this format held."""
    if format_version >= 4:
        return Blueprint(**table)
    channel = Channel(**table["channel"])
    scheme = _map_schemes(functools.partial(_pin_step, channel), table["scheme"])
    blueprint = Blueprint(**{**table, "channel": channel, "scheme": scheme})
    if blueprint.revision < _REVISION_OF_FORMAT_4:  # its offsets are unchanged, and without a new key it resumes
        return blueprint
    scheme = _map_schemes(functools.partial(_pin_offsets, channel), scheme)
    return _pin_shifting_relay(blueprint.replace(scheme=scheme))


def _map_schemes(migrate: Callable[[type[Scheme], Table], Table], scheme: Table) -> Table:
    """Add the keys that `migrate` returns to a scheme's table, and to those of its time-shared parts."""
    scheme_type, _ = member_class(Scheme, scheme, saved=True)
    if issubclass(scheme_type, TimeShared):
        return scheme | {
            "parts": [part | {"scheme": _map_schemes(migrate, part["scheme"])} for part in scheme["parts"]]
        }
    return scheme | migrate(scheme_type, scheme)


def _pin_step(channel: Channel, scheme_type: type[Scheme], scheme: Table) -> Table:
    """No step was tuned by default, and a channel with a direct gain or quantized pilots had the joint receiver."""
    if not issubclass(scheme_type, QuantizingScheme):
        return {}
    was_array = channel.has_direct_gain or isinstance(channel.pilot_bits, int)
    keys: Table = {"joint": True} if was_array and not channel.is_array else {}
    is_joint = keys or scheme.get("joint") or channel.is_array
    receiver = scheme.get("receiver", "hard" if scheme_type is MQ else "soft")
    if "step" not in scheme and (is_joint or receiver == "soft"):
        keys["step"] = "paper"
    if issubclass(scheme_type, MQCF):
        keys["mq_step"] = "paper"
    return keys


def _pin_offsets(channel: Channel, scheme_type: type[Scheme], scheme: Table) -> Table:
    """The default offsets were the paper's, even on a cell's edge."""
    is_joint = scheme.get("joint") or channel.is_array
    has_default_offsets = "offsets" not in scheme and scheme.get("step", "paper") == "paper"
    is_scalar_mq = issubclass(scheme_type, MQ) and scheme_type.modulo and "states" not in scheme_type.model_fields
    if has_default_offsets and not is_joint and (is_scalar_mq or issubclass(scheme_type, NestedScheme)):
        return {"offsets": "paper"}
    return {}


def _pin_shifting_relay(blueprint: Blueprint) -> Blueprint:
    """On a faded or complex diamond, relay 2 had the offset even if it was the stronger one."""
    scheme = blueprint.scheme
    if not isinstance(scheme, MQ) or scheme.offsets != "paper" or scheme.flash_bits(blueprint.channel):
        return blueprint
    setup, *other_setups = blueprint.plan.streams["mq"].setups  # type: ignore[attr-defined]
    offsets = copy.replace(setup, gain_ratio=None).at(0.0).offsets
    if other_setups or offsets == setup.at(0.0).offsets:
        return blueprint
    return blueprint.replace(scheme=scheme.replace(offsets=offsets, reference_snr_db=0.0))
