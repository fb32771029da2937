"""The form of the tables that say where each old name is now."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Renames:
    """What has moved in one part of mqlink. Every path is under `mqlink.`, and `module:name` is a name in a module.

    Attributes:
        modules: For each old module, the one that has taken its place.
        names: For a module of today, each name that it once had, with its place now or a function that makes it.
        fallbacks: For a module of today, another module in which to look for any name that it lacks.
        members: For a class of today, each old attribute, method or constructor keyword, with its new name.
        keywords: For a function or a method, each old keyword, with its new name.
        extensions: For a module of today, a module of `compat` to import straight after it. That one may register
            Keras classes, or add old methods to today's classes.
    """

    modules: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, Mapping[str, str | Callable[[], object]]] = field(default_factory=dict)
    fallbacks: Mapping[str, str] = field(default_factory=dict)
    members: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    keywords: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    extensions: Mapping[str, str] = field(default_factory=dict)
