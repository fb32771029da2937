"""Serves the tables of old names, as modules are imported."""

import functools
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import inspect
import operator
import sys
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

from mqlink.compat.names import TABLES

MODULES = {old: new for table in TABLES for old, new in table.modules.items()}
NAMES = {module: names for table in TABLES for module, names in table.names.items()}
FALLBACKS = {module: other for table in TABLES for module, other in table.fallbacks.items()}
MEMBERS = {kind: renamed for table in TABLES for kind, renamed in table.members.items()}
KEYWORDS = {function: renamed for table in TABLES for function, renamed in table.keywords.items()}
EXTENSIONS = {module: extension for table in TABLES for module, extension in table.extensions.items()}


def _module(path: str) -> ModuleType:
    return importlib.import_module(f"mqlink.{path}")


def _with_old_keywords(function: Callable[..., Any], renamed: Mapping[str, str]) -> Callable[..., Any]:
    @functools.wraps(function)
    def wrapped(*arguments: object, **keywords: object) -> object:
        # An old keyword wins, since `dataclasses.replace` passes the field under its new name as well.
        given = {renamed[key]: keywords.pop(key) for key in renamed.keys() & keywords.keys()}
        return function(*arguments, **keywords | given)

    vars(wrapped)["old_keywords"] = renamed
    return wrapped


def _add_old_method(kind: type, old: str, new: str) -> None:
    """The old name holds the method and the new one calls it, so that a subclass may override either."""
    method = vars(kind)[new]

    @functools.wraps(method)
    def call_old(self: object, *arguments: object, **keywords: object) -> object:
        return getattr(self, old)(*arguments, **keywords)

    setattr(kind, old, method)
    setattr(kind, new, call_old)


def _add_old_members(kind: type, renamed: Mapping[str, str]) -> None:
    for old, new in renamed.items():
        if inspect.isfunction(vars(kind).get(new)):
            _add_old_method(kind, old, new)
        else:
            setattr(kind, old, property(operator.attrgetter(new)))
    if "__init__" in vars(kind):
        type.__setattr__(kind, "__init__", _with_old_keywords(vars(kind)["__init__"], renamed))


def _add_old_keywords(module: ModuleType, path: str, renamed: Mapping[str, str]) -> None:
    class_name, _, name = path.rpartition(".")
    owner = getattr(module, class_name) if class_name else module
    function = vars(owner)[name]
    if isinstance(function, classmethod):
        setattr(owner, name, classmethod(_with_old_keywords(function.__func__, renamed)))
    else:
        setattr(owner, name, _with_old_keywords(function, renamed))


def _old_attribute(module: str, name: str) -> object:
    """What a module's `__getattr__` gives for a name that the module lacks."""
    target = NAMES.get(module, {}).get(name)
    if callable(target):
        return target()
    if target:
        home, _, path = target.partition(":")
        return operator.attrgetter(path)(_module(home))
    if f"{module}.{name}" in MODULES:
        return _module(f"{module}.{name}")
    # `from package import module` asks for the attribute first, and must then go on to import the module.
    is_submodule = module in FALLBACKS and importlib.util.find_spec(f"mqlink.{module}.{name}") is not None
    if module in FALLBACKS and not is_submodule and not name.startswith("__"):
        return getattr(_module(FALLBACKS[module]), name)
    raise AttributeError(f"module 'mqlink.{module}' has no attribute {name!r}")


def _add_old_names(module: str, loaded: ModuleType) -> None:
    vars(loaded)["__getattr__"] = functools.partial(_old_attribute, module)
    vars(loaded).get("__all__", []).extend(NAMES.get(module, ()))
    for target, renamed in MEMBERS.items():
        home, _, name = target.partition(":")
        if home == module:
            _add_old_members(getattr(loaded, name), renamed)
    for target, renamed in KEYWORDS.items():
        home, _, path = target.partition(":")
        if home == module:
            _add_old_keywords(loaded, path, renamed)
    if module in EXTENSIONS:
        _module(EXTENSIONS[module])


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Gives an old module's name to the module that replaced it, and adds old names to today's modules."""

    def __init__(self) -> None:
        parents = {old.rpartition(".")[0] for old in MODULES}
        homes = {target.partition(":")[0] for target in (*MEMBERS, *KEYWORDS)}
        self._changed = {*NAMES, *FALLBACKS, *EXTENSIONS, *parents, *homes}

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        package, _, module = fullname.partition(".")
        if package != "mqlink":
            return None
        if module in MODULES:
            return importlib.machinery.ModuleSpec(fullname, self)
        if module not in self._changed:
            return None
        spec = importlib.machinery.PathFinder.find_spec(fullname, path)
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def with_old_names(loaded: ModuleType) -> None:
                execute(loaded)
                _add_old_names(module, loaded)

            spec.loader.exec_module = with_old_names  # type: ignore[method-assign, assignment]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        sys.modules[module.__name__] = _module(MODULES[old])


def install() -> None:
    sys.meta_path.insert(0, _Importer())
