"""`help` and `inspect.signature` show a class's options, and not pydantic's machinery."""

import inspect
import pickle
import pydoc
import re
from typing import ClassVar

import cloudpickle
import pytest
from pydantic import Field

from mqlink import channels, codes, schemes, simulation
from mqlink.options import OptionError, Options


def help_of(value):
    return pydoc.render_doc(value, renderer=pydoc.plaintext)


def built_in_options():
    packages = (channels, codes, schemes, schemes.parts, simulation)
    values = [getattr(package, name) for package in packages for name in package.__all__]
    return list(dict.fromkeys(value for value in values if inspect.isclass(value) and issubclass(value, Options)))


def test_first_use_changes_neither_the_signature_nor_the_help():
    class Quiet(schemes.Direct):  # a new class, which no other test has used
        backoff_db: float = 3.0

    before = help_of(Quiet)
    assert str(inspect.signature(Quiet)) == "(*, points=2, shaped=False, backoff_db=3.0)"
    assert not Quiet.__pydantic_complete__
    Quiet()
    assert Quiet.__pydantic_complete__
    assert str(inspect.signature(Quiet)) == "(*, points=2, shaped=False, backoff_db=3.0)"
    assert help_of(Quiet) == before


@pytest.mark.parametrize("options", built_in_options(), ids=lambda options: options.__name__)
def test_a_built_in_class_shows_its_keys_and_little_else(options):
    options.model_rebuild()  # as its first use does
    signature = inspect.signature(options)
    assert set(signature.parameters) == set(options.known_keys())
    assert "Annotated" not in str(signature)

    text = help_of(options)
    assert not [word for word in ("model_dump", "__pydantic", "Validator", "__eq__") if word in text]
    assert "replace(self" in text
    # Each key of a signature has a line of its own.
    lines = [line for line in text.splitlines() if not re.fullmatch(r" \|      \w+(=.*)?,?", line)]
    assert len(lines) < len(inspect.getdoc(options).splitlines()) + 200


def test_arguments_that_go_by_position_show_so():
    expected = "(k, n, *, iterations=20, decoder='simd', check_node='amin', base_graph=None)"
    assert str(inspect.signature(codes.LDPC5G)) == expected
    assert str(inspect.signature(codes.Uncoded)) == "(k=1024, n=None)"
    assert str(inspect.signature(codes.LDPC)).startswith("(matrix=None, *, path=None, ")
    inspect.signature(codes.LDPC).bind(path="H.alist", lifting=9)  # no other argument shows as required


def test_a_users_class_shows_what_it_takes():
    class Repetition(codes.Code):
        k: int
        copies: list[int] = Field(default_factory=list)

    class LengthFirst(codes.Code):
        k: int = 8
        n: int

    class Tuned(schemes.Direct):
        def __init__(self, bits_per_use: int, **keywords):
            super().__init__(**{"points": 2**bits_per_use, **keywords})

    class Fixed(schemes.Direct):
        def __init__(self):
            super().__init__(points=4)

    assert str(inspect.signature(Repetition)) == "(k, *, copies=Ellipsis)"
    assert str(inspect.signature(LengthFirst)) == "(k=8, *, n)"
    assert Tuned(3).points == 8
    assert str(inspect.signature(Tuned)) == "(bits_per_use, *, points=2, shaped=False)"
    assert str(inspect.signature(Fixed)) == "()"


def test_pydantics_methods_still_work():
    scheme = schemes.MQ(duty=0.5)
    assert scheme.model_dump()["duty"] == 0.5
    assert scheme.model_copy(update={"levels": 4}) == schemes.MQ(duty=0.5, levels=4)
    assert schemes.MQ.model_validate({"duty": 0.5}) == scheme
    assert schemes.MQ.model_fields["duty"].default == 1
    with pytest.raises(OptionError, match="duty = 2"):
        scheme.model_copy(update={"duty": 2})


def test_a_users_class_still_travels_to_a_worker():
    class Quiet(schemes.Direct):
        kind: ClassVar = "quiet"
        backoff_db: float = 3.0

    scheme = Quiet(backoff_db=6)
    assert pickle.loads(cloudpickle.dumps(scheme)).fingerprint() == scheme.fingerprint()
