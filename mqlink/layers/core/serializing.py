"""Turns a user's layers into configs, and configs back into layers."""

import weakref
from typing import Any

from mqlink.layers.core.backend import keras
from mqlink.layers.core.configs import Config

# `clone_model` goes through a config and takes no custom objects, so the classes of each config are remembered.
_CLASSES: weakref.WeakValueDictionary[str, type] = weakref.WeakValueDictionary()


def classes_in(layer: keras.layers.Layer) -> dict[str, type]:
    """Return the classes in a layer that are not Keras's own, by the names under which Keras saves them."""
    classes = {}
    for part in layer._flatten_layers():
        part_type = type(part)
        if not part_type.__module__.startswith("keras."):
            classes[keras.saving.get_registered_name(part_type)] = part_type
    return classes


def serialize(part: object) -> Config:
    """Return Keras's config of a layer or a function, and remember the classes that `deserialize` will need."""
    if isinstance(part, keras.layers.Layer):
        _CLASSES.update(classes_in(part))
    return keras.saving.serialize_keras_object(part)


def deserialize(part: object) -> Any:
    """Rebuild what `serialize` described. Anything but a config is returned as it is.

    Registered classes and `custom_objects` take precedence over the remembered classes.
    """
    if not isinstance(part, dict):
        return part
    return keras.saving.deserialize_keras_object(part, dict(_CLASSES))
