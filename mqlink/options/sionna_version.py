"""The one place that imports Sionna, so that an installation of the wrong line gets a clear error."""

import contextlib
import importlib
from importlib import metadata
from types import ModuleType

_REMEDY = "Run: pip uninstall sionna sionna-no-rt; pip install 'sionna-no-rt>=1.2.2,<2'"


def _require_first_line(version: str) -> None:
    if version.startswith("1."):
        return
    reason = "needs Keras 2" if version.startswith("0.") else "runs on PyTorch"
    raise ImportError(f"mqlink needs Sionna 1.x, but Sionna {version}, which {reason}, is installed. {_REMEDY}")


def import_sionna(module: str = "sionna") -> ModuleType:
    """Import Sionna or one of its modules, after checking that the installed version is 1.x.

    Args:
        module: The module's full name. The bare package does not load TensorFlow.

    Raises:
        ImportError: If Sionna is missing or of another line. The message says what to install.

    Example:
        >>> import_sionna().__version__.startswith("1.")
        True
    """
    # Metadata comes first, because importing another line fails with an error that explains nothing.
    for distribution in ("sionna", "sionna-no-rt"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            _require_first_line(metadata.version(distribution))
    try:
        sionna = importlib.import_module("sionna")
    except ImportError as error:
        raise ImportError(f"mqlink needs Sionna 1.x, which does not import ({error}). {_REMEDY}") from None
    _require_first_line(sionna.__version__)
    return importlib.import_module(module)
