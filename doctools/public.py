"""What the API reference lists: the `__all__` of mqlink, of its top-level packages, and of the modules in those."""

import functools
import importlib
import inspect
import pkgutil
from dataclasses import dataclass
from types import ModuleType

import mqlink


@dataclass(frozen=True)
class Name:
    """One entry of a module's `__all__`. `module` is the path by which users import that module."""

    module: str
    name: str
    value: object

    @property
    def path(self) -> str:
        return f"{self.module}.{self.name}"


@functools.cache
def modules() -> dict[str, ModuleType]:
    """Return the public modules by their public paths, each before those inside it."""
    found = _with_submodules("mqlink", mqlink)
    for package in pkgutil.iter_modules(mqlink.__path__, "mqlink."):
        module = importlib.import_module(package.name) if package.ispkg else None
        if module and hasattr(module, "__all__"):
            found |= _with_submodules(package.name, module)
    return dict(sorted(found.items()))


def _offered_by(module: ModuleType) -> list[str]:
    """Return a module's `__all__`, without the old names that `mqlink.compat` adds to it. `dir` lacks those."""
    return sorted(set(module.__all__) & set(dir(module)), key=lambda name: (name.lower(), name))


def _with_submodules(path: str, module: ModuleType) -> dict[str, ModuleType]:
    found = {path: module}
    for name in _offered_by(module):
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= _with_submodules(f"{path}.{name}", value)
    return found


@functools.cache
def names() -> list[Name]:
    """Return every public name that is not a module."""
    found = []
    for path, module in modules().items():
        found += [Name(path, name, getattr(module, name)) for name in _offered_by(module)]
    return [name for name in found if not inspect.ismodule(name.value)]


def home_of(name: Name) -> Name:
    """Return the one name under which an object is described, since several modules may offer it.

    That is the shortest path among the packages that contain its definition.
    """
    defined_in = f"{getattr(name.value, '__module__', '')}."
    offers = [other for other in names() if other.value is name.value and other.name == name.name]
    return min(offers, key=lambda offer: (not defined_in.startswith(f"{offer.module}."), len(offer.module)))


@functools.cache
def homes() -> list[Name]:
    """Return the names that have a page."""
    return [name for name in names() if home_of(name) is name]


def public_parents(cls: type) -> list[Name]:
    """Return the classes with a page that `cls` inherits from, the nearest first."""
    return [home for parent in cls.__mro__[1:] for home in homes() if home.value is parent]


def members_of(cls: type) -> dict[str, object]:
    """Return the documented methods and properties that a class's page describes.

    It leaves out those that a public parent's page has, and those that Keras or pydantic define.
    """
    ours = [parent for parent in cls.__mro__ if parent.__module__.startswith("mqlink.")]
    foreign_names = {name for parent in cls.__mro__ if parent not in ours for name in vars(parent)}
    described_elsewhere = {ancestor for parent in public_parents(cls) for ancestor in inspect.getmro(parent.value)}
    members: dict[str, object] = {}
    for parent in ours:
        if parent in described_elsewhere:
            continue
        for name, member in vars(parent).items():
            is_member = inspect.isroutine(member) or isinstance(member, property)
            if is_member and member.__doc__ and not name.startswith("_") and name not in foreign_names:
                members.setdefault(name, member)
    return members
