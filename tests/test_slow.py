"""The rule by which `make check` leaves a test out."""

from tests.slow import starts_a_process
from tests.support import python, random_bits


def versions():
    return [python(f"import {name}; print({name}.__version__)") for name in ("numpy", "scipy")]


def test_a_process_is_found_through_helpers_and_nested_code():
    assert starts_a_process(lambda: versions())
    assert not starts_a_process(lambda: random_bits(3))
