"""The config that Keras saves for a layer or a link, and the version of its format."""

from collections.abc import Mapping
from typing import TypedDict

from mqlink.layers.core.backend import keras
from mqlink.layers.core.migration import migrate_to_format_4

FORMAT_VERSION = 4

# The arguments of a constructor, as values that JSON can hold.
Config = dict[str, object]


class LayerKeywords(TypedDict, total=False):
    """The keywords that every layer takes, and passes on to `keras.layers.Layer`."""

    name: str | None
    trainable: bool
    dtype: str | keras.DTypePolicy | None


def current_config(config: Mapping[str, object]) -> Config:
    """Return a saved config without its version stamp, ready to be passed to a constructor.

    Raises:
        ValueError: If a later release wrote the config.
    """
    arguments = dict(config)
    version = arguments.pop("format_version", FORMAT_VERSION)
    if not isinstance(version, int | float) or version > FORMAT_VERSION:
        raise ValueError(f"This model has format {version}, and this mqlink reads up to {FORMAT_VERSION}. Upgrade it.")
    return migrate_to_format_4(arguments) if version < 4 else arguments
