"""TensorFlow and Keras, imported after a check that Keras will run on TensorFlow."""

import json
import os
import sys
from pathlib import Path


def _selected_backend() -> str:
    """Return the back end that Keras uses or will use, without importing Keras."""
    if "keras" in sys.modules:
        return str(sys.modules["keras"].backend.backend())
    name = os.environ.get("KERAS_BACKEND")
    if name:
        return name
    try:
        settings = Path(os.environ.get("KERAS_HOME", "~/.keras")).expanduser() / "keras.json"
        return str(json.loads(settings.read_text()).get("backend", "tensorflow"))
    except OSError, ValueError, RuntimeError:
        return "tensorflow"


_backend = _selected_backend()
if _backend != "tensorflow":
    raise ImportError(
        f"mqlink needs Keras on TensorFlow, but the {_backend!r} back end is selected. "
        "Set the environment variable KERAS_BACKEND=tensorflow before Keras is imported."
    )

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

# A class decorator. It lets Keras rebuild the class from a saved model, in safe mode too.
serializable = keras.saving.register_keras_serializable(package="mqlink")

__all__ = ["keras", "serializable", "tf"]
