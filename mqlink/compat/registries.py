"""Release 0.1.0's ways to find a scheme's or a code's class from its table."""

from collections.abc import Mapping, Sequence

from mqlink.codes import Code
from mqlink.options.base import choose_kind
from mqlink.options.registry import built_in, member_class
from mqlink.schemes import Scheme

CONFIG_SCHEMES = tuple(scheme for scheme in built_in(Scheme).values() if not scheme.python_only)


def scheme_class(table: Mapping[str, object], schemes: Sequence[type[Scheme]] = ()) -> tuple[type[Scheme], dict]:
    """The class that a table names, among `schemes` if any are given, and the table's other keys."""
    if not schemes:
        return member_class(Scheme, table)
    by_kind = {scheme.kind: scheme for scheme in schemes}
    kind, options = choose_kind(table, by_kind, "mq")
    return by_kind[kind], options


def code_class(table: Mapping[str, object]) -> tuple[type[Code], dict]:
    """The class that a table names, and the table's other keys."""
    return member_class(Code, table)


def to_code(value: Code | Mapping[str, object]) -> Code:
    return Code.from_table(value)
