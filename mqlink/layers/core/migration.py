"""Configs of `.keras` formats 1 to 3, which leave out values that are no longer the defaults."""

from collections.abc import Mapping
from typing import Any

Table = dict[str, Any]


def migrate_to_format_4(config: Mapping[str, Any]) -> Table:
    """Return a layer's or a link's config with the values that the earlier formats implied."""
    config = _pin_defaults(config)
    setup = config.get("setup")
    if not isinstance(setup, Mapping):
        return config
    if setup.get("modulo") and "states" not in setup:
        config["setup"] = {**setup, "avoid_edges": False}
    if relaying := config.get("relaying"):
        # The kernel demapper read only the difference. A relay's search for a step must agree with the receiver's.
        search = relaying.get("search")
        difference_only = not search or (bool(search["syndrome_rates"]) and not relaying.get("roles"))
        config["relaying"] = {**relaying, "difference_only": setup["beta"] is not None and difference_only}
    return config


def _pin_defaults(value: Any, key: str = "") -> Any:
    """Complete every channel and every 5G code, at any depth. A nested layer migrates its own config."""
    if isinstance(value, list | tuple):
        return type(value)(_pin_defaults(item, key) for item in value)
    if not isinstance(value, Mapping) or "class_name" in value:
        return value
    table = {name: _pin_defaults(item, name) for name, item in value.items()}
    if key == "channel" and table.get("alpha") and (table.get("pilots") or table.get("silent_uses")):
        table.setdefault("pilot_bits", "unquantized")
    if table.get("kind") == "ldpc5g" and 3840 < table["k"] <= table["n"] / 4:
        table["base_graph"] = 1
    return table
