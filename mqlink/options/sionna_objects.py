"""Sionna's objects as plain data, so that a link which holds one can be saved and its counts can be stored.

A Sionna object does not remember the arguments that it was built with. So only one that is built here, from its class
and its arguments, has a *table*: a dict of the arguments, with the class's full name under the key `class`. An object
that comes ready-made cannot be saved, and is known by the values of its attributes.
"""

import inspect
import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from scipy import sparse

from mqlink.options.base import suggestion
from mqlink.options.identity import Identity, digest, is_foreign
from mqlink.options.sionna_version import import_sionna
from mqlink.options.values import PACKED, pack_array, unpack_array

Table = dict[str, object]

_CLASS_NAME = re.compile(r"sionna(\.[A-Za-z]\w*){2,}")


def is_sionna_class(kind: object) -> bool:
    """Return whether this is a class of Sionna's, or a subclass of one. It does not import Sionna."""
    return isinstance(kind, type) and any(base.__module__.startswith("sionna.") for base in kind.__mro__)


@runtime_checkable
class Holder(Protocol):
    """An adapter that holds a Sionna object. As an argument of another Sionna object, it stands for what it holds."""

    sionna_object: SionnaObject


class _NotPlainError(Exception):
    """A value that a table cannot hold."""


class SionnaObject:
    """An object of Sionna's, with the table that builds it again if there is one. Make it with `of`.

    Attributes:
        instance: The object itself.
        table: Its class and its arguments as plain data, or None if they are not known or not plain.
        obstacle: If there is no table, why not.

    Example:
        >>> mapper = SionnaObject.of("sionna.phy.mapping.Mapper", ["qam", 4])
        >>> mapper.table["num_bits_per_symbol"], mapper.instance.constellation.num_points
        (4, 16)
    """

    def __init__(self, instance: Any, table: Table | None, obstacle: str = "") -> None:
        self.instance = instance
        self.table = table
        self.obstacle = obstacle

    def __repr__(self) -> str:
        return f"<Sionna's {self.name}>"

    @property
    def name(self) -> str:
        """The name of the object's class."""
        return type(self.instance).__name__

    @classmethod
    def of(
        cls, given: object, arguments: Sequence[object] = (), keywords: Mapping[str, object] | None = None
    ) -> SionnaObject:
        """Take a ready-made object, or build one from a table, or from a class or its full name and its arguments."""
        if isinstance(given, str):
            given = _class_named(given)
        if isinstance(given, type) and is_sionna_class(given):
            return cls._built(given, _by_name(given, arguments, keywords or {}))
        if arguments or keywords:
            raise ValueError(f"arguments go with a class of Sionna's, but {given!r} is not one. Give the class itself")
        if isinstance(given, SionnaObject):
            return given
        if isinstance(given, Holder):
            return given.sionna_object
        if isinstance(given, Mapping) and "class" in given:
            return cls._from_table(given)
        if is_sionna_class(type(given)):
            obstacle = f"{type(given).__name__} came ready-made, and Sionna's objects do not remember their arguments"
            return cls(given, None, obstacle)
        raise ValueError(f"give an object of Sionna's, its class, or a table with the key 'class'; received {given!r}")

    @classmethod
    def _from_table(cls, table: Mapping[str, object]) -> Self:
        kind = table["class"]
        if not (isinstance(kind, type) and is_sionna_class(kind)):
            kind = _class_named(kind)
        keywords = {key: value for key, value in table.items() if key != "class"}
        return cls._built(kind, _by_name(kind, (), keywords))

    @classmethod
    def _built(cls, kind: type, arguments: Mapping[str, object]) -> Self:
        values = {key: _decoded(value) for key, value in arguments.items()}
        try:
            instance = kind(**{key: _unwrapped(value) for key, value in values.items()})
        except (TypeError, ValueError, AssertionError) as error:
            raise ValueError(f"Sionna's {kind.__name__} refused its arguments: {error}") from error
        if is_foreign(kind):
            return cls(instance, None, f"{kind.__name__} is a class of your own, and loading builds only Sionna's")
        if "precision" in _parameters(kind):  # its default is a global setting, which another process may not share
            values["precision"] = instance.precision
        table: Table = {"class": f"{kind.__module__}.{kind.__name__}"}
        for key in sorted(values):
            try:
                table[key] = _encoded(values[key])
            except _NotPlainError as error:
                return cls(instance, None, f"{kind.__name__}'s argument {key} is not a plain value: {error}")
        return cls(instance, table)

    def to_table(self, remedy: str) -> Table:
        """Return the table, or raise a ValueError that gives the obstacle and this remedy."""
        if self.table is None:
            raise ValueError(f"This link cannot be saved or sent to a cluster. {self.obstacle}. {remedy}")
        return self.table

    def described(self, identity: Identity) -> object:
        """Return plain data that differs whenever the object's behaviour may."""
        if self.table is not None:
            return _unpacked(self.table, identity)
        return _state(self.instance, identity, ancestors=())

    def fingerprint(self) -> str:
        """Return a hash of `described`."""
        return digest(self.described(Identity()))


def _class_named(name: object) -> type:
    """Return the class of this full name. Whatever a file asks for, nothing but a class of Sionna's is returned."""
    problem = f"{name!r} is not a class of Sionna's. Give a full name, such as 'sionna.phy.mapping.Mapper'"
    if not isinstance(name, str) or not _CLASS_NAME.fullmatch(name):
        raise ValueError(problem)
    base = import_sionna("sionna.phy").Object
    module, _, class_name = name.rpartition(".")
    try:
        kind = vars(import_sionna(module)).get(class_name)
    except ImportError:
        raise ValueError(problem) from None
    if not (isinstance(kind, type) and issubclass(kind, base) and kind.__module__.startswith("sionna.")):
        raise ValueError(problem)
    return kind


def _parameters(kind: type) -> list[str]:
    """Return the names that a constructor takes, with those of the base classes to which it passes its keywords."""
    names = []
    for base in kind.__mro__[:-1]:
        if "__init__" not in vars(base):
            continue
        _, *parameters = inspect.signature(vars(base)["__init__"]).parameters.values()
        names += [one.name for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
        if not any(one.kind is one.VAR_KEYWORD for one in parameters):
            break
    return list(dict.fromkeys(names))


def _by_name(kind: type, arguments: Sequence[object], keywords: Mapping[str, object]) -> dict[str, object]:
    """Return a constructor's arguments by name. Sionna itself would ignore a misspelt keyword."""
    known = _parameters(kind)
    for key in keywords:
        if key not in known:
            raise ValueError(f"Sionna's {kind.__name__} has no argument {key!r}. {suggestion(key, known)}")
    _, *parameters = inspect.signature(kind.__init__).parameters.values()  # type: ignore[misc]
    positional = [one.name for one in parameters if one.kind is one.POSITIONAL_OR_KEYWORD]
    named = dict(zip(positional, arguments, strict=False))
    if len(named) < len(arguments) or named.keys() & keywords.keys():
        raise ValueError(f"Sionna's {kind.__name__} takes {positional} by position, each once")
    named.update(keywords)
    if "seed" in known and named.get("seed") is None:
        raise ValueError(
            f"Sionna's {kind.__name__} would choose its seed at random, and another one in each run. Give it a seed, "
            "such as seed=1"
        )
    return named


def _decoded(value: object) -> object:
    """Return an argument as it was before `_encoded`, with each Sionna object in it as a `SionnaObject`."""
    if isinstance(value, Holder) or is_sionna_class(type(value)) or (isinstance(value, Mapping) and "class" in value):
        return SionnaObject.of(value)
    if isinstance(value, np.generic):
        return value.item()
    match value:
        case {"array": str(packed)}:
            return unpack_array(packed)
        case {"tensor": str(packed)}:
            import tensorflow as tf

            return tf.constant(unpack_array(packed))
        case {"sparse": [str(entries), str(rows), str(columns)], "shape": [int(height), int(width)]}:
            places = (unpack_array(rows), unpack_array(columns))
            return sparse.csr_matrix((unpack_array(entries), places), shape=(height, width))
        case {"tuple": list(items)}:
            return tuple(_decoded(item) for item in items)
        case list(items):
            return [_decoded(item) for item in items]
    return value


def _unwrapped(value: object) -> object:
    """Return a decoded argument as Sionna takes it."""
    if isinstance(value, SionnaObject):
        return value.instance
    if isinstance(value, list):
        return [_unwrapped(item) for item in value]
    if isinstance(value, tuple):
        return tuple(_unwrapped(item) for item in value)
    return value


def _encoded(value: Any) -> object:
    """Return a decoded argument as data that JSON can hold."""
    import tensorflow as tf

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, SionnaObject):
        if value.table is None:
            raise _NotPlainError(value.obstacle)
        return value.table
    if isinstance(value, list):
        return [_encoded(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [_encoded(item) for item in value]}
    if isinstance(value, np.ndarray) and value.dtype != object:
        return {"array": pack_array(value)}
    if isinstance(value, tf.Tensor):
        return {"tensor": pack_array(np.asarray(value))}
    if sparse.issparse(value):
        entries = value.tocoo()
        parts = [pack_array(part) for part in (entries.data, entries.row, entries.col)]
        return {"sparse": parts, "shape": [int(length) for length in entries.shape]}
    raise _NotPlainError(f"it is a {type(value).__name__}")


def _unpacked(value: object, identity: Identity) -> object:
    """Describe a table with each array's raw values, since compressed bytes may differ between machines."""
    if isinstance(value, dict):
        return {key: _unpacked(item, identity) for key, item in value.items()}
    if isinstance(value, list):
        return [_unpacked(item, identity) for item in value]
    if isinstance(value, str) and value.startswith(PACKED):
        return identity(unpack_array(value))
    return value


def _state(value: Any, identity: Identity, ancestors: tuple[object, ...]) -> object:
    """Describe a Sionna object by its attributes. `Identity` alone would stop a few levels into a library's objects."""
    if isinstance(value, list | tuple):
        return [_state(item, identity, ancestors) for item in value]
    if sparse.issparse(value):  # its own attributes include flags that SciPy sets as it goes
        return identity([value.shape, *sparse.find(value)])
    if inspect.ismethod(value):
        return [identity(value.__func__), _state(value.__self__, identity, ancestors)]
    if not is_sionna_class(type(value)):
        return identity(value)
    if any(value is ancestor for ancestor in ancestors):
        return "ancestor"
    attributes = {name: item for name, item in sorted(vars(value).items()) if name != "_built"}
    members = [[name, _state(item, identity, (*ancestors, value))] for name, item in attributes.items()]
    return [identity(type(value)), members]
