"""What a Python function's bytecode says: its program, the names that it reads, and those that it writes to."""

import dis
import inspect
import itertools
import types
from collections.abc import Iterator
from typing import NamedTuple

_READS_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_READS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_SUPER_ATTR")
_CLASS_METADATA = ("__firstlineno__", "__doc__")  # what the body of a class in a function stores besides its code
_FILLING_METHODS = ("setdefault", "update", "append", "add")
_CALLING_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR


class Import(NamedTuple):
    """An import statement, as the arguments of `__import__`."""

    module: str
    members: tuple[str, ...]
    level: int


class Bytecode:
    """The instructions of a function, and of the functions, lambdas and comprehensions inside it."""

    def __init__(self, function: types.FunctionType) -> None:
        self._instructions = {code: _instructions(code) for code in _with_inner_code(function.__code__)}
        self._steps = [step for steps in self._instructions.values() for step in steps]

    def program(self) -> list[object]:
        """All that decides what the code does, without its comments, docstrings, line numbers or file name."""
        program: list[object] = []
        for code, steps in self._instructions.items():
            program.append(_parameters(code))
            program.append(code.co_exceptiontable.hex())
            for step, following in itertools.zip_longest(steps, steps[1:]):
                is_metadata = following and following.opname == "STORE_NAME" and following.argval in _CLASS_METADATA
                if not is_metadata:
                    program.append([step.opname, _operand(step)])
        return program

    def globals_read(self) -> set[str]:
        return self._names(*_READS_GLOBAL)

    def attributes_read(self) -> set[str]:
        return self._names(*_READS_ATTRIBUTE, "IMPORT_FROM")

    def attributes_assigned(self) -> set[str]:
        return self._names("STORE_ATTR")

    def containers_filled(self) -> set[str]:
        """The global and enclosing variables that the code adds items to, as in `CACHE[key] = value`."""
        filled = set()
        for steps in self._instructions.values():
            # The assignment `CACHE[key] = value` starts at the place in the source where `CACHE` does.
            assignments = {_start(step) for step in steps if step.opname == "STORE_SUBSCR"} - {None}
            for step, following in itertools.pairwise(steps):
                if step.opname not in (*_READS_GLOBAL, "LOAD_DEREF"):
                    continue
                calls_filling_method = following.opname in _READS_ATTRIBUTE and following.argval in _FILLING_METHODS
                if calls_filling_method or _start(step) in assignments:
                    filled.add(step.argval)
        return filled

    def imports(self) -> Iterator[Import]:
        """The import statements that run when the function is called."""
        for level, members, step in zip(self._steps, self._steps[1:], self._steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield Import(step.argval, members.argval or (), level.argval)

    def _names(self, *operations: str) -> set[str]:
        return {step.argval for step in self._steps if step.opname in operations}


def _with_inner_code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_inner_code(constant)


def _instructions(code: types.CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _parameters(code: types.CodeType) -> list[object]:
    counts = [code.co_posonlyargcount, code.co_argcount, code.co_kwonlyargcount]
    names = inspect.getargs(code)
    return [counts, names.args, names.varargs, names.varkw, code.co_flags & _CALLING_FLAGS]


def _operand(step: dis.Instruction) -> object:
    if isinstance(step.argval, types.CodeType):
        return None  # its instructions follow those of this code
    return step.argval


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    """The line and column at which an instruction's expression starts, if Python recorded them."""
    if step.positions is None or step.positions.col_offset is None:
        return None
    return step.positions.lineno, step.positions.col_offset
