"""Numba's cache of compiled functions, on files that cannot go stale or be half written.

Numba's own files notice an edit to the function's module alone, and keep an index that a failed save leaves
pointing at old code. Here a file's name says everything that its code depends on, so there is no index.
"""

import ast
import contextlib
import hashlib
import importlib.util
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_TOOLS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


class _Source(NamedTuple):
    spec: object  # a reload makes a new one
    text: str
    imports: set[str]


_SOURCES: dict[str, _Source] = {}


def _short_hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


def _source(module: ModuleType) -> _Source:
    """A module's text, read once: an edit after the import does not change the code that runs."""
    known = _SOURCES.get(module.__name__)
    if known and known.spec is module.__spec__:
        return known
    text = Path(module.__file__ or "").read_text(encoding="utf-8")
    imports: set[str] = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            imports.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            imports.update([parent, *(f"{parent}.{alias.name}" for alias in node.names)])
    _SOURCES[module.__name__] = _Source(module.__spec__, text, imports)
    return _SOURCES[module.__name__]


def sources_digest(name: str) -> str:
    """A hash of a loaded module, and of the kernel modules that it imports, directly or not."""
    packages = ("mqlink.kernels.", f"{sys.modules[name].__package__}.")
    texts, waiting = {}, [name]
    while waiting:
        if (current := waiting.pop()) not in texts:
            source = _source(sys.modules[current])
            texts[current] = source.text
            waiting += [other for other in source.imports if other.startswith(packages) and other in sys.modules]
    return _short_hash(sorted(texts.items()))


class _Files:
    """One checksummed file for each key of a function. Numba's key holds the signature and the CPU."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._function = folder, function.__name__
        self._module = function.__module__.rpartition(".")[2]
        self._sources = sources_digest(function.__module__)

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._module}.{self._function}.{self._sources}.{_short_hash((key, _TOOLS))}.nbc"

    def load(self, key: object) -> object:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(payload).digest():
            return None
        saved_key, compiled = pickle.loads(payload)
        return compiled if saved_key == key else None  # two types can print alike

    def save(self, key: object, compiled: object) -> None:
        payload, path = serialize.dumps((key, compiled)), self._path(key)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        for other in self._folder.glob(f"{self._module}.*"):
            if other.suffix in (".nbc", ".nbi", ".tmp") and self._sources not in other.name:
                other.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._module}.{self._function}.*.nbc"):
            path.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):
    """A cache whose every fault means only that the function is compiled again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function)

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):  # a full disk, or a folder that has become read-only
            super().save_overload(signature, compiled)
