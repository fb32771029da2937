"""How Keras layers and links are pickled for a worker. Importing this loads TensorFlow.

Keras would pickle a layer without its class, and a worker cannot import a class that a notebook defines.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mqlink.blueprint import Blueprint
from mqlink.layers.core.backend import keras
from mqlink.layers.core.serializing import classes_in, serialize
from mqlink.links import Link  # this also registers mqlink's classes with Keras


def reduce_layer(value: object) -> tuple[Callable[..., object], tuple[object, ...]] | None:
    """Return a function that rebuilds a layer or a link, with its arguments. For any other value, return None."""
    if isinstance(value, Link):
        return _rebuild_link, (value.blueprint, dict(value.replacements), value.get_weights())
    if isinstance(value, keras.layers.Layer):
        return _rebuild_layer, (serialize(value), classes_in(value), value.get_weights())
    return None


def _rebuild_link(blueprint: Blueprint, replace: dict[str, keras.layers.Layer], weights: list[np.ndarray]) -> Link:
    link = Link.from_blueprint(blueprint, replace=replace)
    link.set_weights(weights)
    return link


def _rebuild_layer(config: dict[str, Any], classes: dict[str, type], weights: list[np.ndarray]) -> keras.layers.Layer:
    layer = keras.saving.deserialize_keras_object(config, custom_objects=classes, safe_mode=False)
    layer.set_weights(weights)
    return layer
