"""Opens a saved link."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from mqlink.layers.core.backend import keras
from mqlink.links.link import Link


def load(
    path: str | os.PathLike[str], custom_objects: Mapping[str, object] | None = None, *, safe_mode: bool = True
) -> Link:
    """Load a link that `link.save` wrote, with its weights and its optimizer's state.

    Load only files that you trust. A file chooses which classes are built, and with what arguments.

    Args:
        path: The `.keras` file.
        custom_objects: Your own layers' classes and functions, by name, as in `{"SignRelay": SignRelay}`. Those that
            are decorated with `keras.saving.register_keras_serializable()`, and imported, need not be given.
        safe_mode: Keras's flag. False lets the file run the Python code of a `keras.layers.Lambda`.

    Returns:
        The `RelayLink` or the `DiamondLink`.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is not a saved link, or needs a class of yours that is not known.

    Example:
        >>> import tempfile
        >>> from mqlink.links import RelayLink
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     RelayLink(alpha=-1.0, correlation=0.99, link_rate=2.0).save(f"{folder}/link.keras")
        ...     load(f"{folder}/link.keras").rate
        2.0
    """
    file = Path(path).expanduser()
    saved = _saved_link(file)
    custom_objects = dict(custom_objects or {})
    try:
        return keras.saving.load_model(file.absolute(), custom_objects, safe_mode=safe_mode)
    except (TypeError, ValueError) as error:
        # Keras buries the name in a dump of the whole config.
        unknown = [name for name in _own_names(saved) if not keras.saving.get_registered_object(name, custom_objects)]
        missing = [name for name in dict.fromkeys(unknown) if repr(name.rpartition(">")[2]) in str(error)]
        if not missing or "Could not locate" not in str(error):
            raise
        classes = {name: name.rpartition(">")[2] for name in missing}  # a registered name starts with its package
        example = ", ".join(f"{name!r}: {class_name}" for name, class_name in classes.items())
        raise ValueError(
            f"{file} needs your own {' and '.join(classes.values())}, which this process does not know. If each was "
            "decorated with keras.saving.register_keras_serializable() before you saved, import its module before you "
            f"load. Otherwise pass custom_objects={{{example}}}."
        ) from None


def _saved_link(file: Path) -> dict[str, object]:
    """Return Keras's description of the model in a file, after checking that the model is a link."""
    if not file.exists():
        raise FileNotFoundError(f"There is no file {file}. Give the path that you gave to link.save.")
    try:
        with zipfile.ZipFile(file) as archive:
            saved = json.loads(archive.read("config.json"))
        is_link = "blueprint" in saved["config"]
    except zipfile.BadZipFile, IsADirectoryError, KeyError, TypeError, ValueError:
        raise ValueError(
            f"{file} is not a saved link. Give a .keras file from link.save. For the folder of a sweep's results, use "
            "mqlink.SweepResult.load."
        ) from None
    if not is_link:
        raise ValueError(
            f"{file} holds a Keras model that is not a link. Use keras.models.load_model, after `import mqlink.layers`."
        )
    if file.suffix != ".keras":
        raise ValueError(f"{file} is a saved link, but Keras opens it only if its name ends in .keras. Rename it.")
    return saved


def _own_names(saved: object) -> Iterator[str]:
    """Yield the name of every class and function, at any depth of a saved config, that is not Keras's own."""
    if isinstance(saved, list):
        for item in saved:
            yield from _own_names(item)
    if not isinstance(saved, dict):
        return
    is_keras = str(saved.get("module")).partition(".")[0] == "keras"
    if saved.get("registered_name") and not is_keras:
        yield str(saved["config"] if saved.get("class_name") == "function" else saved["registered_name"])
    yield from _own_names(list(saved.values()))
