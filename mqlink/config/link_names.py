"""Labels for the links that a Python user sweeps without labelling them."""

import re
from collections.abc import Sequence

from mqlink.blueprint import Blueprint
from mqlink.config.words import differing_keys, link_words, settings_words
from mqlink.options import Options


def _blueprint_of(model: object) -> Blueprint | None:
    """A user may sweep any object, so nothing declares whether it has a blueprint."""
    blueprint = getattr(model, "blueprint", model)
    if isinstance(blueprint, Blueprint):
        return blueprint
    return None


def _is_automatic(name: str, model: object) -> bool:
    """Whether Keras chose the name, which is then the class's name in snake case and perhaps a number."""
    if name != name.lower():
        return False
    return re.sub(r"_\d+$", "", name).replace("_", "") == type(model).__name__.lower().replace("_", "")


def _name(model: object) -> str:
    given = str(getattr(model, "name", ""))
    blueprint = _blueprint_of(model)
    if blueprint is None:
        return given or "link"
    if given and not _is_automatic(given, model):
        return given
    replaced = [f"own {block.replace('_', ' ')}" for block in getattr(model, "replacements", ())]
    return ", ".join([link_words(blueprint.scheme.as_run_on(blueprint.channel), blueprint.code), *replaced])


def _plain_values(options: Options, table: str) -> dict[str, object]:
    """Return the numbers and words among some options, by their dotted keys."""
    values: dict[str, object] = {}
    for name, value in options:
        key = f"{table}.{type(options).model_fields[name].alias or name}"
        entries = value if isinstance(value, tuple) else (value,)
        if isinstance(value, Options):
            values |= _plain_values(value, key)
        elif entries and all(isinstance(entry, int | float | complex | str) for entry in entries):
            values[key] = value
    return values


def _settings(model: object) -> dict[str, object]:
    blueprint = _blueprint_of(model)
    if blueprint is None:
        return {}
    settings = _plain_values(blueprint.channel, "channel") | _plain_values(blueprint.scheme, "scheme")
    if blueprint.code is not None:
        settings |= _plain_values(blueprint.code, "code")
    return settings


def link_names(models: Sequence[object]) -> list[str]:
    """Return a different label for each model.

    A name that the user gave stays, and any other link is named after its scheme and its code. Links with one name
    gain the values in which they differ, and if that is not enough, their place in the list.
    """
    names = [_name(model) for model in models]
    described = []
    for name, model in zip(names, models, strict=True):
        namesakes = [_settings(other) for other, its_name in zip(models, names, strict=True) if its_name == name]
        own = _settings(model)
        differences = settings_words({key: own[key] for key in differing_keys(namesakes) if key in own})
        described.append(f"{name}, {differences}" if differences else name)
    labels = []
    for number, name in enumerate(described, start=1):
        labels.append(name if described.count(name) == 1 else f"{name} (link {number})")
    return labels
