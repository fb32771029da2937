"""Link-level simulation of modulo-quantization coding on relay and diamond channels."""

import importlib
from typing import TYPE_CHECKING, Any

from mqlink import forks, registration  # noqa: F401  (forks must watch from the start)
from mqlink.compat import importer
from mqlink.version import VERSION

if TYPE_CHECKING:
    from mqlink import channels, codes, layers, links, schemes, theory
    from mqlink.api import SweepResult, ThresholdResult, replay, sweep, threshold
    from mqlink.links import DiamondLink, RelayLink
    from mqlink.links.loading import load

__version__ = VERSION
__all__ = [
    "DiamondLink",
    "RelayLink",
    "SweepResult",
    "ThresholdResult",
    "channels",
    "codes",
    "layers",
    "links",
    "load",
    "replay",
    "schemes",
    "sweep",
    "theory",
    "threshold",
]

_HOMES = dict.fromkeys(("DiamondLink", "RelayLink"), "links")
_HOMES |= dict.fromkeys(("SweepResult", "ThresholdResult", "replay", "sweep", "threshold"), "api")
_HOMES["load"] = "links.loading"

importer.install()
registration.install()


def __getattr__(name: str) -> Any:
    # Names load on first use, because TensorFlow takes seconds to import.
    if name in _HOMES:
        return getattr(importlib.import_module(f"mqlink.{_HOMES[name]}"), name)
    if name in __all__ or name in importer.MODULES:
        return importlib.import_module(f"mqlink.{name}")
    raise AttributeError(f"module 'mqlink' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
