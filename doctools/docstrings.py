"""Tells mkdocstrings what the public objects are.

By itself mkdocstrings reads the source. There a pydantic model has no signature, and an object has the path of the file
that defines it. This extension describes the imported objects instead, under the paths that users import.
"""

import functools
import inspect
import re
from annotationlib import Format
from collections.abc import Callable

import griffe

from doctools import public

_KINDS = {
    inspect.Parameter.POSITIONAL_ONLY: griffe.ParameterKind.positional_only,
    inspect.Parameter.POSITIONAL_OR_KEYWORD: griffe.ParameterKind.positional_or_keyword,
    inspect.Parameter.VAR_POSITIONAL: griffe.ParameterKind.var_positional,
    inspect.Parameter.KEYWORD_ONLY: griffe.ParameterKind.keyword_only,
    inspect.Parameter.VAR_KEYWORD: griffe.ParameterKind.var_keyword,
}


class PublicObjects(griffe.Extension):
    """Replaces the package that was read from the source with its public objects."""

    def on_package(self, *, pkg: griffe.Module, loader: griffe.GriffeLoader, **kwargs: object) -> None:
        def docstring(text: str | None) -> griffe.Docstring:
            # Griffe reads doctests only under the plural heading.
            text = re.sub(r"^Example:$", "Examples:", inspect.cleandoc(text or ""), flags=re.MULTILINE)
            return griffe.Docstring(text, parser=loader.docstring_parser, parser_options=loader.docstring_options)

        described = {home.path: _describe(home, docstring) for home in public.homes()}
        pkg.members.clear()
        for path in list(public.modules())[1:]:
            pkg.set_member(path.removeprefix("mqlink."), griffe.Module(path.rpartition(".")[2]))
        for path, description in described.items():
            pkg.set_member(path.removeprefix("mqlink."), description)


def text_of(name: public.Name) -> str:
    """Return a public name's docstring. That of a constant is the string after its assignment."""
    if _is_definition(name.value):
        return inspect.cleandoc(name.value.__doc__ or "")
    assignment = _assignment(name)
    return assignment.docstring.value if assignment.docstring else ""


def _is_definition(value: object) -> bool:
    """Return whether a value is one of mqlink's classes or functions, rather than a constant or a type's alias."""
    return (inspect.isclass(value) or inspect.isroutine(value)) and value.__module__.startswith("mqlink.")


@functools.cache
def _source() -> griffe.Object | griffe.Alias:
    return griffe.load("mqlink")


def _assignment(name: public.Name) -> griffe.Attribute:
    return _source()[name.path.removeprefix("mqlink.")]


def _describe(name: public.Name, docstring: Callable[[str | None], griffe.Docstring]) -> griffe.Object:
    text = docstring(text_of(name))
    if not _is_definition(name.value):
        return griffe.Attribute(name.name, value=str(_assignment(name).value), docstring=text)
    if not inspect.isclass(name.value):
        return griffe.Function(name.name, parameters=_parameters(name.value), docstring=text)

    described = griffe.Class(name.name, docstring=text)
    described.set_member("__init__", griffe.Function("__init__", parameters=_parameters(name.value)))
    for member_name, member in public.members_of(name.value).items():
        text = docstring(member.__doc__)
        if isinstance(member, property | functools.cached_property):
            described.set_member(member_name, griffe.Attribute(member_name, docstring=text))
        else:
            parameters = _parameters(getattr(name.value, member_name))
            described.set_member(member_name, griffe.Function(member_name, parameters=parameters, docstring=text))
        if isinstance(member, classmethod | staticmethod):
            described[member_name].labels.add(type(member).__name__)
    return described


def _parameters(function: Callable[..., object]) -> griffe.Parameters:
    """Return the names and defaults. The types are left out, since the docstring says in words what each takes."""
    try:
        signature = inspect.signature(function, annotation_format=Format.FORWARDREF)
    except ValueError:  # an exception that takes only a message has no signature
        return griffe.Parameters(griffe.Parameter("message", kind=griffe.ParameterKind.positional_or_keyword))
    parameters = griffe.Parameters()
    for parameter in signature.parameters.values():
        default = None if parameter.default is parameter.empty else _as_typed(parameter.default)
        parameters.add(griffe.Parameter(parameter.name, kind=_KINDS[parameter.kind], default=default))
    return parameters


def _as_typed(default: object) -> str:
    """Return a default as it would be typed, or an ellipsis for an object that prints as <...>."""
    text = repr(default)
    return "..." if "<" in text else text
