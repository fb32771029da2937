"""The API reference is built from docstrings, so these tests hold every public name to having a complete one."""

import ast
import collections
import dataclasses
import importlib
import importlib.util
import inspect
import pkgutil
import re
import sys
import textwrap
import typing
from annotationlib import Format

import keras
import pytest

import mqlink
from mqlink.compat import importer
from mqlink.options import Options

# Keras's own documentation describes these, and a layer's `Shape:` says what its `call` takes and gives.
KERAS_METHODS = {*dir(keras.Model), *dir(keras.Metric), "call"}
SECTION = re.compile(r"(\w[\w ]*):")
ENTRY = re.compile(r"^ {4}\*{0,2}(\w+): +\S", re.MULTILINE)


def public_names(module):
    """Its `__all__`, without the names of earlier releases that `compat` adds to it."""
    names = collections.Counter(getattr(module, "__all__", []))
    names.subtract(list(importer.NAMES.get(module.__name__.removeprefix("mqlink."), [])))
    return [name for name, count in names.items() if count > 0]


def public_modules():
    """`mqlink`, its top-level packages, and every module that one of them lists in its `__all__`."""
    packages = [found.name for found in pkgutil.iter_modules(mqlink.__path__) if found.ispkg and found.name != "compat"]
    modules = [mqlink, *(importlib.import_module(f"mqlink.{name}") for name in packages)]
    for module in modules:  # the list grows as it is read
        for name in public_names(module):
            value = getattr(module, name)
            if inspect.ismodule(value) and value not in modules:
                assert hasattr(value, "__all__"), f"{value.__name__} is public, so it needs an __all__"
                modules.append(value)
    return modules


def section(docstring, title):
    """The lines under a heading such as `Args:`, up to the next line that is not indented."""
    lines = []
    current = None
    for line in docstring.splitlines():
        if line and not line.startswith(" "):
            heading = SECTION.fullmatch(line)
            current = heading[1] if heading else None
        elif line and current == title:
            lines.append(line)
    return lines


def package_of(value):
    return getattr(value, "__module__", "builtins").partition(".")[0]


def written_arguments(cls):
    """The arguments of `__init__` as the class's source has them, which is what the reference shows."""
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    (definition,) = ast.parse(inspect.getsource(cls)).body
    (init,) = [member for member in definition.body if getattr(member, "name", "") == "__init__"]
    return [argument.arg for argument in (*init.args.args[1:], *init.args.kwonlyargs)]


def required_and_optional(value):
    """The arguments that need an entry, and those that may have one."""
    if inspect.isclass(value):
        if issubclass(value, Options):
            return value.known_keys(), []
        if value.__init__ is not object.__init__ and package_of(value.__init__) != package_of(value):
            return [], ["name", "dtype"]  # the constructor is Keras's, or that of an exception or a protocol
        if getattr(value.__init__, "__module__", "").startswith("mqlink.compat"):  # it also takes old arguments
            return written_arguments(value), []

    required = []
    optional = []
    for name, parameter in inspect.signature(value, annotation_format=Format.FORWARDREF).parameters.items():
        if inspect.isclass(value) and parameter.kind is parameter.VAR_KEYWORD:
            # These go to the parents, as Keras's `name` does, and a class describes those that matter.
            inherited = [
                inspect.signature(parent.__init__, annotation_format=Format.FORWARDREF).parameters
                for parent in value.__mro__[1:]
            ]
            optional = [name, *(key for parameters in inherited for key in parameters)]
            if typing.get_origin(parameter.annotation) is typing.Unpack:  # a TypedDict declares further keywords
                (keywords,) = typing.get_args(parameter.annotation)
                optional += keywords.__annotations__
        elif not name.startswith("_"):
            required.append(name)
    return required, optional


def argument_faults(value, docstring):
    described = ENTRY.findall("\n".join(section(docstring, "Args")))
    required, optional = required_and_optional(value)
    faults = [f"does not describe {name}" for name in required if name not in described]
    faults += [f"describes {name}, which it does not take" for name in described if name not in required + optional]
    faults += [f"describes {name} twice" for name, count in collections.Counter(described).items() if count > 1]
    return faults


def has_example(docstring):
    """Whether an `Example:` section has a doctest that pytest runs and that shows a value."""
    lines = [line.strip() for line in section(docstring, "Example") if "+SKIP" not in line]
    has_code = any(line.startswith(">>> ") for line in lines)
    return has_code and any(not line.startswith((">>>", "...")) for line in lines)


def member_faults(cls):
    """The public methods and properties that we define on a class or its parents, and leave undescribed."""
    is_keras = issubclass(cls, keras.Layer | keras.Metric)
    is_described = {}
    for parent in cls.__mro__:
        if package_of(parent) != package_of(cls):
            continue
        for name, member in vars(parent).items():
            is_member = inspect.isroutine(member) or isinstance(member, property)  # cached properties are routines
            if is_member and not name.startswith("_") and not (is_keras and name in KERAS_METHODS):
                is_described[name] = is_described.get(name, False) or bool(member.__doc__)
    return [f"has no docstring for .{name}" for name in is_described if not is_described[name]]


def own_docstring(value):
    """The docstring that somebody wrote for this object. Dataclasses and named tuples make one up."""
    docstring = vars(value).get("__doc__") if inspect.isclass(value) else value.__doc__
    if not docstring or docstring.startswith(f"{value.__name__}("):
        return ""
    return inspect.cleandoc(docstring)


def callable_faults(value):
    docstring = own_docstring(value)
    if not docstring:
        return ["has no docstring"]
    faults = argument_faults(value, docstring)
    if not has_example(docstring):
        faults.append("has no example")
    if inspect.isclass(value):
        if issubclass(value, keras.Layer) and not section(docstring, "Shape"):
            faults.append("has no Shape")
        faults += member_faults(value)
    return faults


def assignment_docstring(module, name):
    """The string that follows the assignment of a constant, in whichever module the name is imported from."""
    statements = ast.parse(inspect.getsource(module)).body
    for statement, following in zip(statements, [*statements[1:], None], strict=True):
        match statement:
            case ast.ImportFrom(module=home, names=aliases) if name in [alias.name for alias in aliases]:
                return assignment_docstring(sys.modules[home], name)
            case ast.Assign(targets=[ast.Name(id=target)]) | ast.AnnAssign(target=ast.Name(id=target)):
                if target == name:
                    return ast.get_docstring(ast.Module([following], []))
    return None


def faults_of(module, name):
    """What the reference would lack for one name of a module."""
    value = getattr(module, name)
    if inspect.ismodule(value):
        return [] if value.__doc__ else ["has no docstring"]
    is_definition = inspect.isclass(value) or inspect.isfunction(value)
    if is_definition and package_of(value) == module.__name__.partition(".")[0]:
        return callable_faults(value)
    return [] if assignment_docstring(module, name) else ["has no docstring after its assignment"]


@pytest.mark.parametrize("module", public_modules(), ids=lambda module: module.__name__)
def test_every_public_name_is_documented(module):
    assert module.__doc__
    faults = [f"{name} {fault}" for name in public_names(module) for fault in faults_of(module, name)]
    assert not faults, "\n".join(faults)


def test_the_search_reaches_nested_modules_and_leaves_out_old_names():
    modules = {module.__name__: module for module in public_modules()}
    assert {"mqlink.config", "mqlink.schemes.parts", "mqlink.theory.bounds.diamond"} <= modules.keys()
    assert "MQRelay" in public_names(modules["mqlink.layers"])
    assert "FadedRelay" not in public_names(modules["mqlink.layers"])


COMPLETE = textwrap.dedent('''
    """A module whose reference lacks nothing."""
    import dataclasses
    import functools
    from typing import TypedDict, Unpack

    import keras
    from pydantic import Field

    from mqlink.options import Options

    __all__ = ["LIMIT", "Doubler", "Filter", "Pair", "scale"]

    LIMIT = 3
    """A constant."""

    def scale(x, *, factor=2, **more):
        """A function.

        Args:
            x: A number.
            factor: Another, whose entry
                goes: on for a second line.
            **more: Ignored.

        Example:
            >>> scale(1)
            2
        """

    class Base(Options):
        """A parent."""
        order: int = 1

        def response(self):
            """An inherited docstring."""

    class Filter(Base):
        """Some options.

        Args:
            order: An inherited key.
            taps: A key that is not its field's name.

        Example:
            >>> Filter().order
            1
        """
        given_taps: int = Field(default=8, alias="taps")

        def response(self):
            pass

        @functools.cached_property
        def delay(self):
            """A property."""

    @dataclasses.dataclass
    class Pair:
        """A dataclass.

        Args:
            first: A field.

        Example:
            >>> Pair(5).first
            5
        """
        first: int

    class Keywords(TypedDict):
        bias: float

    class Doubler(keras.layers.Layer):
        """A layer.

        Args:
            gain: A factor.
            bias: A declared keyword.

        Shape:
            Any.

        Example:
            >>> Doubler(4).gain
            4
        """
        def __init__(self, gain, **kwargs: Unpack[Keywords]):
            pass

        def call(self, x):
            pass
''')


@pytest.mark.parametrize(
    ("pattern", "replacement", "expected"),
    [
        ("^", "", None),
        ('"""A constant."""', "", "LIMIT has no docstring after its assignment"),
        ('"""A function.*?"""', "pass", "scale has no docstring"),
        ('"""Some options.*?"""', "", "Filter has no docstring"),  # its parent's does not count
        ('"""A dataclass.*?"""', "", "Pair has no docstring"),  # nor does the one that `dataclass` makes up
        ("x: A number.", "", "scale does not describe x"),
        ("x: A number.", "x:", "scale does not describe x"),
        (r"\*\*more: Ignored.", "", "scale does not describe more"),
        ("order: An inherited key.", "", "Filter does not describe order"),
        ("taps: A key", "See: A key", "Filter does not describe taps"),
        ("Args:(?=\\s+first)", "Attributes:", "Pair does not describe first"),
        ("gain: A factor.", "gain, name: Both.", "Doubler does not describe gain"),
        ("factor=2", "gain=2", "scale describes factor, which it does not take"),
        ("self, gain,", "self,", "Doubler describes gain, which it does not take"),
        ("bias: float", "offset: float", "Doubler describes bias, which it does not take"),
        ("goes: on", "\n        x: Again", "scale describes x twice"),
        (r">>> scale\(1\)", "scale(1)", "scale has no example"),
        (r">>> scale\(1\)", ">>> scale(1)  # doctest: +SKIP", "scale has no example"),
        (r"\.first\s+5", "", "Pair has no example"),  # it shows no value
        ("Shape:", "Note:", "Doubler has no Shape"),
        ('"""A property."""', "pass", "Filter has no docstring for .delay"),
        ('"""An inherited docstring."""', "pass", "Filter has no docstring for .response"),
        ("def call", "def apply", "Doubler has no docstring for .apply"),
    ],
)
def test_a_planted_omission_is_caught(pattern, replacement, expected, tmp_path, monkeypatch):
    path = tmp_path / "planted.py"
    path.write_text(re.sub(pattern, replacement, COMPLETE, count=1, flags=re.DOTALL))
    spec = importlib.util.spec_from_file_location("planted", path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "planted", module)
    spec.loader.exec_module(module)

    faults = [f"{name} {fault}" for name in module.__all__ for fault in faults_of(module, name)]
    if expected is None:
        assert faults == []
    else:
        assert expected in faults
