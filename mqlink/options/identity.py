"""What makes two links the same: the values of their options, and the code and state of whatever a user wrote.

A user's class or function is known by its bytecode and by the globals that it reads. That is what runs, even in a
notebook or after its file was edited, and it is blind to comments, file names and Keras's automatic names.
Libraries are known by name.

No hash of Python code is complete: this one does not see files, environment variables or names that are looked up at
run time. `mqlink.simulation.storage.behaviour` therefore checks what a link computes, too.
"""

import annotationlib
import argparse
import collections
import contextlib
import functools
import hashlib
import json
import sys
import types
from collections.abc import Iterable, Iterator, Mapping, Set

import numpy as np
import pydantic

from mqlink.options.bytecode import Bytecode

_OUR_LIBRARIES = {"mqlink", "galois", "keras", "numba", "numpy", "pandas", "pydantic", "scipy", "sionna", "tensorflow"}
_LIBRARY_DEPTH = 3  # how far to look into the attributes of a library's objects
_BOOKKEEPING = ("__", "_abc_", "_api_export")
_PYDANTICS_OWN = ("model_config", "model_fields", "model_computed_fields")
_CONTAINERS = (list, dict, set)
_METHODS = (types.FunctionType, functools.partialmethod, functools.singledispatchmethod, classmethod, staticmethod)
# These evaluate a class's annotations. Their closure is its whole namespace, with line numbers and caches.
_ANNOTATE_FUNCTIONS = ("__annotate__", "__annotate_func__")


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def is_foreign(kind: type) -> bool:
    """Whether a user or a plug-in wrote this class."""
    return _package(kind.__module__) not in _OUR_LIBRARIES | sys.stdlib_module_names


def _package(module: str | None) -> str:
    return (module or "builtins").partition(".")[0]


class Identity:
    """Turns objects into plain data that differs whenever their behaviour may.

    Args:
        live: Objects that are read afresh on every call, such as weights. Their values are left out.
        shared_state: Whether global lists, sets and dicts count. One that the code itself fills never does: it is a
            cache, whose contents tell only how long the code has run.
    """

    def __init__(self, live: Iterable[object] = (), shared_state: bool = True) -> None:
        self._shared_state = shared_state
        self._depth = 0
        self._caches: set[int] = set()
        self._live = {id(value) for value in live}
        self._seen: dict[int, tuple[int, object]] = {}
        self._plug_ins: set[str] = set()

    def __call__(self, value: object) -> object:
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if id(value) in self._caches:
            return "cache"
        if isinstance(value, np.ma.MaskedArray):
            return [self(np.ma.getdata(value)), self(np.ma.getmaskarray(value))]
        if isinstance(value, np.ndarray) and value.dtype == object:
            return [value.shape, self(value.tolist())]
        if isinstance(value, np.ndarray | np.generic):
            return [str(value.dtype), value.shape, hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()]
        if isinstance(value, tuple) and is_foreign(type(value)):  # a named tuple, whose fields' order matters
            return [getattr(value, "_fields", None), self(type(value)), self(tuple(value))]
        if isinstance(value, list | tuple | collections.deque):
            return [self(item) for item in value]
        if isinstance(value, Set):
            return sorted((self(item) for item in value), key=repr)
        if id(value) in self._live:
            return "live"
        if id(value) in self._seen:  # shared parts and cycles
            return ["again", self._seen[id(value)][0]]
        self._seen[id(value)] = (len(self._seen), value)
        return describe(value, self)

    def of_parts(self, parts: Iterable[object]) -> list[object]:
        """Objects that a user handed over. Their packages count as the user's own, even if they are installed."""
        parts = list(parts)
        self._plug_ins.update(_package(getattr(part, "__module__", None)) for part in parts)
        # One function may read a cache that another fills, so a first pass finds the caches.
        seen_before = dict(self._seen)
        caches_before = len(self._caches)
        described = [self(part) for part in parts]
        if len(self._caches) == caches_before:
            return described
        self._seen = seen_before
        return [self(part) for part in parts]

    def ignore_cache(self, container: object) -> None:
        """Leave out the contents of a list, dict or set that the user's code fills as it runs."""
        if isinstance(container, _CONTAINERS):
            self._caches.add(id(container))

    def is_own(self, module: str | None) -> bool:
        package = _package(module)
        if package in _OUR_LIBRARIES or package in sys.stdlib_module_names:
            return False
        place = getattr(sys.modules.get(package), "__file__", None) or ""
        installed = "site-packages" in place or "dist-packages" in place
        return package in self._plug_ins or package == "__main__" or not installed

    def members(self, values: Mapping[str, object]) -> list[object]:
        """Attributes or globals, by name."""
        return [[name, self(values[name])] for name in sorted(values)]

    def shared(self, values: Mapping[str, object]) -> list[object]:
        """As `members`, for what a module or a class holds."""
        mutable = () if self._shared_state else _CONTAINERS
        return self.members({name: value for name, value in values.items() if not isinstance(value, mutable)})

    def attributes(self, value: object) -> list[object]:
        own = self.is_own(type(value).__module__)
        if not own and (self._depth >= _LIBRARY_DEPTH or _package(type(value).__module__) in sys.stdlib_module_names):
            return []
        slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
        values = {**{name: getattr(value, name, None) for name in slots}, **getattr(value, "__dict__", {})}
        self._depth += not own
        members = self.members({name: item for name, item in values.items() if not name.startswith(_BOOKKEEPING)})
        self._depth -= not own
        return members


@functools.singledispatch
def describe(value: object, identity: Identity) -> object:
    """The identity of one kind of object. Other packages register theirs."""
    from_library = not identity.is_own(type(value).__module__)
    if from_library and callable(value) and hasattr(value, "__wrapped__"):  # compiled, traced or cached
        return identity(value.__wrapped__)
    if from_library and callable(value) and hasattr(value, "__name__"):
        return [value.__name__, identity(_own_functions(getattr(value, "__dict__", {}).values(), identity))]
    if from_library and hasattr(value, "__array__"):  # a table, such as a pandas frame, whose labels count too
        labels = [np.asarray(axis) for axis in getattr(value, "axes", ())]
        return [identity(type(value)), identity(np.asarray(value)), identity(labels)]
    if type(value).__repr__ is not object.__repr__ and _package(type(value).__module__) in sys.stdlib_module_names:
        return repr(value) if " at 0x" not in repr(value) else type(value).__name__
    return [identity(type(value)), identity.attributes(value)]


def _own_functions(values: Iterable[object], identity: Identity) -> list[object]:
    """The user's functions among the things that a library's wrapper holds."""
    return [value for value in values if isinstance(value, types.FunctionType) and identity.is_own(value.__module__)]


@describe.register(types.SimpleNamespace)
@describe.register(argparse.Namespace)
def _namespace(value: object, identity: Identity) -> object:
    return identity.members(vars(value))


@describe.register
def _vectorized(value: np.vectorize, identity: Identity) -> object:
    return identity([value.pyfunc, value.otypes, value.excluded, value.signature])


@describe.register
def _built_in_method(value: types.BuiltinMethodType, identity: Identity) -> object:
    """Such as `TABLE.get`, which is as much the table as it is the method."""
    return [value.__name__, identity(value.__self__)]


@describe.register(Mapping)
def _mapping(value: Mapping[object, object], identity: Identity) -> object:
    return [[identity(key), identity(item)] for key, item in value.items()]


@describe.register(collections.defaultdict)
def _default_dict(value: collections.defaultdict[object, object], identity: Identity) -> object:
    return [identity(value.default_factory), _mapping(value, identity)]


@describe.register(functools.partial)
@describe.register(functools.partialmethod)
def _partial(value: functools.partial[object] | functools.partialmethod[object], identity: Identity) -> object:
    return identity([value.func, value.args, value.keywords])


@describe.register(type(functools.singledispatchmethod(len).__get__(None, object)))
def _bound_singledispatchmethod(value: object, identity: Identity) -> object:
    """Its attributes hold the descriptor, with the overloads, and the instance."""
    return identity.members(vars(value))


@describe.register
def _class(value: type, identity: Identity) -> object:
    if not identity.is_own(value.__module__):
        return _library_name(value.__module__, value.__name__)
    members = {
        name: member
        for name, member in vars(value).items()
        if name not in _ANNOTATE_FUNCTIONS and (not name.startswith(_BOOKKEEPING) or isinstance(member, _METHODS))
    }
    if issubclass(value, pydantic.BaseModel):
        members = {name: member for name, member in members.items() if name not in _PYDANTICS_OWN}
    fields = getattr(value, "model_fields", {})
    annotations = annotationlib.get_annotations(value, format=annotationlib.Format.FORWARDREF)
    defaults = {name: [fields[name].default, fields[name].default_factory] for name in fields.keys() & annotations}
    return [value.__name__, identity(value.__bases__), identity.shared(members), identity.members(defaults)]


@describe.register
def _function(value: types.FunctionType, identity: Identity) -> object:
    module = value.__globals__.get("__name__", value.__module__)
    if not identity.is_own(module):
        return _library_function(value, module, identity)
    bytecode = Bytecode(value)
    variables = {name: value.__globals__[name] for name in bytecode.globals_read() & value.__globals__.keys()}
    variables |= _enclosing_variables(value)
    for name in bytecode.containers_filled() & variables.keys():
        identity.ignore_cache(variables[name])
    for imported in _own_imports(bytecode, value.__globals__, identity):
        variables[f"import {imported.__name__}"] = imported
    variables |= _module_members(variables, bytecode.attributes_read(), identity)
    attributes = {name: item for name, item in vars(value).items() if not name.startswith("__")}
    return [
        digest(identity(bytecode.program())),
        identity([value.__defaults__, value.__kwdefaults__]),
        identity.shared(variables),
        identity.members(attributes),
    ]


def _library_function(function: types.FunctionType, module: str, identity: Identity) -> object:
    if module == "functools" and hasattr(function, "registry"):  # a `singledispatch` function, with its overloads
        return identity(function.registry)
    if hasattr(function, "__wrapped__"):
        return identity(function.__wrapped__)
    held = _own_functions(_enclosing_variables(function).values(), identity)
    return [_library_name(module, function.__name__), identity(held)]


def _enclosing_variables(function: types.FunctionType) -> dict[str, object]:
    variables = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            variables[name] = cell.cell_contents
    return variables


def _module_members(variables: Mapping[str, object], used: Set[str], identity: Identity) -> dict[str, object]:
    """The members of the user's modules that a function may reach, as in `package.module.function`."""
    members: dict[str, object] = {}
    modules = [(name, item) for name, item in variables.items() if isinstance(item, types.ModuleType)]
    for path, module in modules:  # the list grows as submodules are found
        if not identity.is_own(module.__name__):
            continue
        for name in sorted(used & vars(module).keys()):
            member = vars(module)[name]
            members[f"{path}.{name}"] = member
            if isinstance(member, types.ModuleType) and all(member is not known for _, known in modules):
                modules.append((f"{path}.{name}", member))
    return members


def _own_imports(bytecode: Bytecode, names: dict[str, object], identity: Identity) -> Iterator[types.ModuleType]:
    """The user's modules that a function imports when it runs."""
    for statement in bytecode.imports():
        if not (statement.level or identity.is_own(statement.module)):
            continue
        with contextlib.suppress(Exception):  # if the line ever runs, it raises this itself
            module = __import__(statement.module, names, None, statement.members, statement.level)
            if identity.is_own(module.__name__):
                yield module


def _library_name(module: str | None, name: str) -> str:
    package = _package(module)
    known = package in _OUR_LIBRARIES or package in sys.stdlib_module_names
    return f"{package}.{name}" + ("" if known else f" {getattr(sys.modules.get(package), '__version__', '')}")


describe.register(types.ModuleType, lambda value, _: _library_name(value.__name__, ""))
describe.register(types.MethodType, lambda value, identity: identity([value.__func__, value.__self__]))
describe.register(property, lambda value, identity: identity([value.fget, value.fset]))
describe.register(functools.cached_property, lambda value, identity: identity(value.func))
describe.register(functools.singledispatchmethod, lambda value, identity: identity(value.dispatcher))
for _wrapper in (classmethod, staticmethod):
    describe.register(_wrapper, lambda value, identity: identity(value.__func__))
