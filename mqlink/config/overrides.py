"""How a curve or `--set` changes a config's tables."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from mqlink.channels import Channel
from mqlink.channels.fading import keys_of_other_laws
from mqlink.codes import Code
from mqlink.config.reading import parse_value
from mqlink.options import Note, Options, within
from mqlink.options.registry import member_class
from mqlink.options.values import to_word
from mqlink.schemes import Scheme

Table = dict[str, Any]

# Giving one key of a group takes the place of the others.
_ALTERNATIVES = (
    {"snr_db", "ebno_db"},
    {"correlation", "inr_db", "recording"},
    {"step", "step_scale"},
    {"path", "matrix"},
)


def _class_of(name: str, table: Table) -> type[Options]:
    if name == "channel":
        return Channel
    return member_class(Scheme if name == "scheme" else Code, table)[0]


def _inherited(name: str, base: Table, override: Table) -> Table:
    """The keys of `base` that still apply."""
    # In a sweep, `correlation` is an axis, and replaces nothing.
    groups = _ALTERNATIVES[:1] if name == "sweep" else _ALTERNATIVES
    dropped = {key for group in groups if group & override.keys() for key in group}
    if "recording" in dropped and "recording" in base:  # another file has other columns
        dropped.add("recording_columns")
    if name == "channel" and "gains" in override:
        dropped |= {"alpha", "beta"}
    if name == "channel" and "alpha" in override:
        dropped.add("gains")
    if name == "channel" and {"correlation", "recording"} & override.keys():
        dropped.add("interferer_gains")
    if to_word(override.get("step")) == "auto":
        dropped |= {"offsets", "reference_snr_db"}
    if to_word(override.get("noise", "impulsive")) != "impulsive":
        dropped |= {"impulse_probability", "impulse_db"}
    if name == "channel" and "fading" in override:
        dropped |= keys_of_other_laws(to_word(override["fading"]))
    if "kind" in override and name in ("channel", "scheme", "code", "private_code"):
        old, new = _class_of(name, base), _class_of(name, override)
        if old is not new or (name == "channel" and to_word(override["kind"]) == "relay"):
            # A key that the old kind does not know stays, so that a misspelling is still reported.
            dropped |= (set(old.known_keys()) - set(new.known_keys())) | set(new.not_inherited)
    return {key: value for key, value in base.items() if key not in dropped or key in override}


def merged(base: Table, override: Table, name: str = "", on_drop: Callable[[str], None] | None = None) -> Table:
    """`base` with `override` laid over it, table by table."""
    result = _inherited(name, base, override) if name else dict(base)
    for key in base.keys() - result.keys() if on_drop else ():
        on_drop(f"{name}.{key}")  # type: ignore[misc]
    for key, value in override.items():
        below = result.get(key)
        with within(key):
            result[key] = (
                merged(below, value, key, on_drop) if isinstance(below, dict) and isinstance(value, dict) else value
            )
    return result


def leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """(dotted key, value) for every value in nested tables."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def nested(keys: list[str], value: Any) -> Table:
    return {keys[0]: nested(keys[1:], value) if keys[1:] else value}


def apply_settings(config: Table, settings: list[str]) -> Table:
    """The config after each `key=value`.

    A setting in `sweep` holds for every curve. Elsewhere a curve keeps its own value, since its label is
    about that value; `curves.N.key` reaches the Nth curve, counted from 1.
    """
    shared: Table = {}
    by_curve: dict[int, Table] = {}
    for setting in settings:
        dotted, equals, text = setting.partition("=")
        with within(f"--set {setting}"):
            keys = [key.strip() for key in dotted.split(".")]
            if not equals or not all(keys):
                raise ValueError("write key=value, such as sweep.max_blocks=1000.")
            if keys[0] == "curves" and len(keys) > 1:
                if len(keys) < 3 or not keys[1].isdecimal():
                    raise ValueError("write curves.N.key=value, with N counted from 1.")
                by_curve[int(keys[1])] = _joined(by_curve.get(int(keys[1]), {}), nested(keys[2:], parse_value(text)))
            else:
                shared = _joined(shared, nested(keys, parse_value(text)))

    def note_dropped(key: str) -> None:
        if key.partition(".")[2] not in set.union(*_ALTERNATIVES):
            warnings.warn(f"After --set, the config's {key} no longer applies, and is left out.", Note, stacklevel=1)

    config = _with_grid_set(config, shared)
    config = merged(config, shared, on_drop=note_dropped)
    curves = curve_tables(config)
    for number in by_curve.keys() - range(1, len(curves) + 1):
        raise ValueError(f"--set names curve {number}, but the config has {len(curves)}, counted from 1.")
    for key, _ in leaves({name: table for name, table in shared.items() if name not in ("sweep", "curves")}):
        keeping = [str(number) for number, curve in enumerate(curves, 1) if key in dict(leaves(curve))]
        if keeping and len(keeping) == len(curves):
            raise ValueError(
                f"--set {key} would have no effect: every curve gives its own. Use --set curves.N.{key}=..."
            )
        if keeping:
            warnings.warn(f"--set {key} leaves curve {', '.join(keeping)} with its own value.", Note, stacklevel=1)
    everywhere = {"sweep": shared["sweep"]} if "sweep" in shared else {}
    curves = [merged(merged(curve, everywhere), by_curve.get(number, {})) for number, curve in enumerate(curves, 1)]
    return {**config, "curves": curves}


def _with_grid_set(config: Table, shared: Table) -> Table:
    """The config after the settings under `grid`, which are taken out of `shared`. `grid={}` removes it."""
    grid, given = config.get("grid", {}), shared.pop("grid", None)
    if given is not None:
        both = given and isinstance(grid, dict) and isinstance(given, dict)
        grid = dict(leaves(grid)) | dict(leaves(given)) if both else given
    for key, values in leaves(grid) if isinstance(grid, dict) else ():
        tables = [nested(key.split("."), value) for value in values] if isinstance(values, list) else []
        for varied in {inner for table in tables for inner, _ in leaves(table)} & dict(leaves(shared)).keys():
            raise ValueError(f"--set {varied} would have no effect: the grid varies it. Use --set grid.{key}=[...]")
    return {**config, "grid": grid}


def _joined(first: Table, second: Table) -> Table:
    """Two settings as one, before either meets the config."""
    both = {
        key for key in first.keys() & second.keys() if isinstance(first[key], dict) and isinstance(second[key], dict)
    }
    return {**first, **second, **{key: _joined(first[key], second[key]) for key in both}}


def curve_tables(config: Table) -> list[Table]:
    curves = config.get("curves", [])
    if not isinstance(curves, list) or not all(isinstance(curve, dict) for curve in curves):
        raise ValueError("curves must be a list of tables. Start each with [[curves]], in double brackets.")
    return curves
