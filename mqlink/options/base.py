"""Frozen, validated options. One class serves both a Python call and a config's table."""

import contextlib
import contextvars
import difflib
import hashlib
import json
import reprlib
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from inspect import Signature
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast, dataclass_transform

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mqlink.options.identity import Identity, describe, is_foreign
from mqlink.options.signature import signature_of
from mqlink.options.values import pack_array, to_word, written

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class Note(UserWarning):
    """A warning that tells the user something about a result, though nothing is wrong.

    Example:
        >>> with warnings.catch_warnings(record=True) as shown:
        ...     warnings.simplefilter("ignore", Note)  # this silences all of mqlink's notes
        ...     warnings.warn("Read H.alist as an alist.", Note)
        >>> len(shown)
        0
    """


class OptionError(ValueError):
    """A bad option. The message starts with the key, to which enclosing tables add their names.

    Args:
        key: The option's key, or `""` if the fault lies with no single key.
        detail: The rest of the message, which directly follows the key. It should give the value and the remedy.

    Example:
        >>> print(OptionError("duty", " = 2: give at most 1."))
        duty = 2: give at most 1.
    """

    def __init__(self, key: str, detail: str) -> None:
        super().__init__(key, detail)
        self.key = key
        self.detail = detail

    def __str__(self) -> str:
        message = self.key + self.detail if self.key else self.detail.removeprefix(": ")
        return message.encode(errors="backslashreplace").decode()  # pydantic fails on a file name that is not UTF-8


def _under(table: str, error: ValueError) -> OptionError:
    key, detail = (error.key, error.detail) if isinstance(error, OptionError) else ("", f": {error}")
    return OptionError(".".join(filter(None, (table, key))), detail)


@contextlib.contextmanager
def within(table: str) -> Iterator[None]:
    """A context that turns any `ValueError` into an `OptionError` whose key starts with a table's name.

    Args:
        table: The name of the table, or of the key, that is being read.

    Example:
        >>> with within("scheme"):
        ...     raise OptionError("duty", " = 2: give at most 1.")
        Traceback (most recent call last):
        mqlink.options.base.OptionError: scheme.duty = 2: give at most 1.
    """
    try:
        yield
    except ValueError as error:
        raise _under(table, error) from None


_IS_LOADING = contextvars.ContextVar("is_loading", default=False)


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Build options from a saved model inside this. It must open, even if today's release would refuse its values."""
    token = _IS_LOADING.set(True)
    try:
        yield
    finally:
        _IS_LOADING.reset(token)


@contextlib.contextmanager
def unless_saved() -> Iterator[None]:
    """Around a rule that an earlier release lacked. For a saved model, its `OptionError` is only a note."""
    try:
        yield
    except OptionError as error:
        if not _IS_LOADING.get():
            raise
        warnings.warn(f"This saved model has a value that a new one may not: {error}", Note, stacklevel=1)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence for an error message that offers the nearest valid choice, or all of them if none is near.

    Args:
        word: What the user wrote.
        choices: The valid words, in lower case.

    Example:
        >>> suggestion("sotf", ["hard", "sign", "soft"])
        "Did you mean 'soft'?"
    """
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices) or 'nothing'}."


def require_known(keys: Iterable[str], known: Sequence[str]) -> None:
    for key in keys:
        if key not in known:
            raise OptionError(key, f" is not a known key. {suggestion(key, known)}")


def _explain(error: ValidationError) -> OptionError:
    first = error.errors()[0]
    key, cause = str(first["loc"][0]) if first["loc"] else "", first.get("ctx", {}).get("error")
    if first["type"] == "missing":
        return OptionError(key, " is missing. Give it a value.")
    if isinstance(cause, OptionError) or (isinstance(cause, ValueError) and not key):
        return _under(key, cause)
    remedy = str(cause or first["msg"].replace("Input should", "it must"))
    return OptionError(key, f" = {reprlib.repr(first['input'])}: {remedy.rstrip('.')}.")


@dataclass_transform(kw_only_default=True, field_specifiers=(Field,))  # type checkers do not inherit pydantic's
class OptionsType(ModelMetaclass):
    """The metaclass of `Options`. It keeps pydantic's machinery out of `help`, and leaves all of it working."""

    @property
    def __signature__(cls) -> Signature:
        options = cast(type[Options], cls)
        return signature_of(options, options.positional, options.known_keys())

    @__signature__.setter
    def __signature__(cls, value: object) -> None:
        """Ignore the signature that pydantic assigns when the class is first used."""

    def __dir__(cls) -> list[str]:
        """The names that `help` lists: the public methods and properties that do not come from pydantic."""
        hidden = {*vars(BaseModel), *cast(type[Options], cls).__class_vars__}
        return [name for name in super().__dir__() if not name.startswith("_") and name not in hidden]


class Options(BaseModel, metaclass=OptionsType):
    """The base class of channels, schemes and codes: named values that are checked once and cannot be changed.

    A subclass declares its keys as annotated fields, since this is a pydantic model. An unknown key or a bad value
    raises an `OptionError`. `replace` makes a copy with other values.

    Attributes:
        kind: The name by which a config's table chooses the class.
        positional: The keys that may also be given by position, in their order.
        not_inherited: The keys that a config's curve does not take over from a table of another kind.

    Example:
        >>> class Filter(Options):
        ...     taps: int = 8
        >>> Filter().replace(taps=16).taps
        16
        >>> Filter(tap=16)
        Traceback (most recent call last):
        mqlink.options.base.OptionError: tap is not a known key. Did you mean 'taps'?
    """

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)

    kind: ClassVar[str] = ""
    positional: ClassVar[tuple[str, ...]] = ()
    # Keys that mean something else, or nothing, when they come from a table of another kind.
    not_inherited: ClassVar[tuple[str, ...]] = ()

    def __init__(self, /, *arguments: Any, **keywords: Any) -> None:
        named = dict(zip(self.positional, arguments, strict=False))
        if len(arguments) > len(named) or named.keys() & keywords.keys():
            raise TypeError(f"{type(self).__name__} takes {list(self.positional)} by position, each once.")
        require_known(keywords, self.known_keys())
        try:
            super().__init__(**named, **keywords)
        except ValidationError as error:
            raise _explain(error) from None

    @classmethod
    def known_keys(cls) -> list[str]:
        """The keys that a call or a config's table may give."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    def changed(self) -> dict[str, Any]:
        """The values that differ from their defaults, by key."""
        values = ((field, name, getattr(self, name)) for name, field in type(self).model_fields.items())
        return {
            field.alias or name: value
            for field, name, value in values
            if not field.exclude and (type(value) is not type(field.default) or value != field.default)
        }

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        return type(self)(**{**self.changed(), **changes})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """As `replace`, with fields by name too. Pydantic's own would skip validation and keep cached values."""
        keys = {name: field.alias or name for name, field in type(self).model_fields.items()}
        return self.replace(**{keys.get(name, name): value for name, value in (update or {}).items()})

    def __iter__(self) -> Generator[tuple[str, Any]]:
        """Yield each option's name and value. Pydantic's own would add whichever cached properties have been read."""
        for name in type(self).model_fields:
            yield name, getattr(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self.changed())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Options) or type(other) is not type(self):
            return NotImplemented
        return self is other or (self._identity(), self.foreign_parts()) == (other._identity(), other.foreign_parts())

    def __hash__(self) -> int:
        return hash(json.dumps(self._identity(), sort_keys=True))

    def to_table(self) -> dict[str, Any]:
        """Plain data that rebuilds these options, with the contents of any file that they were read from."""
        table = {key: _plain(value) for key, value in self.changed().items()}
        table |= {"class": type(self).__name__} if self.borrows_kind else {}
        return {"kind": self.kind, **table} if self.kind else table

    def fingerprint(self, identity: Identity | None = None) -> str:
        """A hash of everything in these options, with the code of any class or function that a user wrote."""
        described: object = self._identity()
        if parts := self.foreign_parts():
            described = [described, (identity or Identity()).of_parts(parts)]
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()

    @property
    def borrows_kind(self) -> bool:
        """Whether this is a user's subclass that has its parent's `kind`."""
        parents = type(self).__mro__[1:]
        return is_foreign(type(self)) and any(getattr(parent, "kind", None) == self.kind for parent in parents)

    def foreign_parts(self) -> list[object]:
        """The classes, functions and layers in these options that are not mqlink's, at any depth."""
        parts: list[object] = [type(self)] if is_foreign(type(self)) else []
        for value in self.changed().values():
            for item in value if isinstance(value, tuple) else [value]:
                parts += item.foreign_parts() if isinstance(item, Options) else [] if _is_data(item) else [item]
        return parts

    def _identity(self) -> dict[str, Any]:
        table = {key: _plain(value, hashed=True) for key, value in self.changed().items()}
        return {"kind": self.kind, **table, **({"(revision)": self.revision} if self.revision else {})}

    @property
    def revision(self) -> int:
        """Raised for exactly those values whose counts a release changes, so that old and new counts never mix."""
        return 0


def _rebuilt(kind: type[Options], values: dict[str, Any]) -> Options:
    return kind(**values)


@describe.register
def _describe(value: Options, identity: Identity) -> object:
    return value.fingerprint(identity)


def _is_data(value: object) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_is_data, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, bool | int | float | complex | str | np.ndarray)


def _plain(value: Any, hashed: bool = False) -> Any:
    if isinstance(value, Options):
        return value._identity() if hashed else value.to_table()
    if isinstance(value, np.ndarray):  # compressed bytes may differ between machines, so hash the raw ones
        return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()] if hashed else pack_array(value)
    if isinstance(value, tuple):
        return [_plain(item, hashed) for item in value]
    return None if hashed and not _is_data(value) else written(value)


def choose_kind(table: Mapping[str, Any], kinds: Iterable[str], default: str) -> tuple[str, dict[str, Any]]:
    """Split a table into its valid `kind` and the rest."""
    rest = dict(table)
    given, kinds = rest.pop("kind", default), list(kinds)
    if (kind := to_word(given)) not in kinds:
        raise OptionError("kind", f" = {given!r} is not known. {suggestion(given, kinds)}")
    return kind, rest
