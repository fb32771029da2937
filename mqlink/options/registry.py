"""Schemes and codes by the `kind` that a table names, built in or from a plug-in.

A family is the subclasses of one class. Its built-in members are those that its package `mqlink.<family>` imports,
and other packages add theirs through the entry point of the same name.
"""

import importlib
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any, ClassVar, Self

from mqlink.options.base import OptionError, Options, choose_kind
from mqlink.options.identity import is_foreign

_OWN_PARTS = "custom"  # the kind of a family's member that is made of the user's own layers or functions


class Member(Options):
    """A class that a table can name.

    Attributes:
        family: `schemes` or `codes`.
        default_kind: What a table without `kind` names.
        python_only: Whether it makes no sense in a config.
    """

    family: ClassVar[str]
    default_kind: ClassVar[str]
    python_only: ClassVar[bool] = False

    @classmethod
    def from_table(cls, table: Mapping[str, Any] | Self) -> Self:
        """Make the object that a config's table, or the result of `to_table`, describes."""
        if isinstance(table, cls):
            return table
        found, options = member_class(cls, table, saved=True)
        member = found(**options)
        if is_foreign(found):
            member.check_plug_in()
        return member

    def to_table(self) -> dict[str, Any]:
        # TOML has no null, so a config can never reach the Keras objects that a saved model names in this table.
        return super().to_table() | ({"kind": None} if self.kind == _OWN_PARTS else {})

    def check_plug_in(self) -> None:
        """Raise ValueError if a member that another package defines breaks the family's contract."""


def _descendants[M: "Member"](parent: type[M]) -> Iterator[type[M]]:
    for child in parent.__subclasses__():
        yield child
        yield from _descendants(child)


def family_base(family: str) -> type[Member]:
    """The class that every member of a family derives from."""
    importlib.import_module(f"mqlink.{family}")
    return next(base for base in Member.__subclasses__() if base.family == family)


def built_in[M: "Member"](base: type[M]) -> dict[str, type[M]]:
    return {member.kind: member for member in _descendants(base) if member.kind and not is_foreign(member)}


def _plug_in[M: "Member"](base: type[M], kind: str, points: list[metadata.EntryPoint]) -> type[M]:
    if len(targets := sorted({point.value for point in points})) > 1:
        raise OptionError("kind", f" = {kind!r} is claimed by the plug-ins {' and '.join(targets)}. Uninstall one.")
    try:
        found = points[0].load()
    except Exception as error:  # another package's import can fail in any way
        fault = f"which does not import ({type(error).__name__}: {error})"
        raise OptionError(
            "kind",
            f" = {kind!r} names the plug-in {targets[0]}, {fault}. Repair or reinstall it.",
        ) from error
    if not (isinstance(found, type) and issubclass(found, base) and found.kind == kind):
        remedy = f"It must be a subclass of mqlink.{base.family}.{base.__name__} with kind = {kind!r}; tell its author."
        raise OptionError("kind", f" = {kind!r} names the plug-in {found!r}. {remedy}")
    return found


def member_class[M: "Member"](base: type[M], table: object, saved: bool = False) -> tuple[type[M], dict[str, Any]]:
    """The class that a table's `kind` names, and the table's other keys. Only that plug-in is imported.

    A `saved` table may also name a class that is for Python only, or that this process has defined.
    """
    if not isinstance(table, Mapping):
        raise OptionError("", f" = {table!r:.60}: give a table, with kind = {base.default_kind!r} for example.")
    ours, options = built_in(base), dict(table)
    defined = [member for member in _descendants(base) if is_foreign(member)] if saved else []
    if saved and (name := options.pop("class", None)):
        options.pop("kind", None)
        if not (named := [member for member in defined if member.__name__ == name]):
            raise OptionError("class", f" = {name!r} is not defined. Import or define it before you load its link.")
        return named[-1], options
    if saved and options.get("kind", "") is None:
        return ours[_OWN_PARTS], {key: value for key, value in options.items() if key != "kind"}
    kinds = {kind: member for kind, member in ours.items() if kind != _OWN_PARTS and (saved or not member.python_only)}
    points = [] if str(options.get("kind", base.default_kind)) in kinds else _entry_points(base.family)
    local = {member.kind: member for member in defined if member.kind not in ("", *ours)}
    kind, options = choose_kind(options, [*kinds, *(point.name.lower() for point in points), *local], base.default_kind)
    if kind not in kinds and (claims := [point for point in points if point.name.lower() == kind]):
        return _plug_in(base, kind, claims), options
    return (local | kinds)[kind], options


def _entry_points(family: str) -> list[metadata.EntryPoint]:
    return list(metadata.entry_points(group=f"mqlink.{family}"))
