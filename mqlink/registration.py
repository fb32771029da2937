"""Lets `keras.models.load_model` open a link after a plain `import mqlink`.

Keras builds only the classes that are registered with it. But defining the real ones takes TensorFlow, which takes
seconds to load. So a stand-in is registered under each link's name as soon as Keras is imported, by whoever imports it.
The real classes take those names over when `mqlink.links` is loaded.
"""

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Mapping, Sequence
from types import ModuleType

_LINK_CLASSES = ("RelayLink", "DiamondLink")


class _StandIn:
    """What Keras finds under a link's name until the real class is defined."""

    @staticmethod
    def from_config(config: Mapping[str, object]) -> object:
        return importlib.import_module("mqlink.links").Link.from_config(config)


def _register_stand_ins(keras: ModuleType) -> None:
    registered = keras.utils.get_custom_objects()
    for name in _LINK_CLASSES:
        registered.setdefault(f"mqlink>{name}", _StandIn)


class _KerasWatcher(importlib.abc.MetaPathFinder):
    """Finds Keras as Python would, and registers the stand-ins once it has been loaded."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if fullname != "keras":
            return None
        spec = importlib.machinery.PathFinder.find_spec(fullname, path)
        if spec is None or not isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            return None  # an unusual installation is left to its own finder, and `mqlink.load` still works
        execute = spec.loader.exec_module

        def execute_and_register(keras: ModuleType) -> None:
            execute(keras)
            _register_stand_ins(keras)

        spec.loader.exec_module = execute_and_register  # type: ignore[method-assign, assignment]
        return spec


def install() -> None:
    """Register the stand-ins now if Keras is loaded, and otherwise when it is."""
    keras = sys.modules.get("keras")
    if keras is None:
        sys.meta_path.insert(0, _KerasWatcher())
    else:
        _register_stand_ins(keras)
