"""Which tests `make check` leaves to `make test`.

A test is slow if it needs another process, or if it matches a line of `LONG_RUNNING`. It needs another process if its
code, a fixture of it, or a helper in `tests` that either of them calls, names one of `PROCESS_STARTERS`. Any other test
can be given `@pytest.mark.slow` by hand.
"""

import fnmatch
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from types import CodeType

import pytest

PROCESS_STARTERS = {"subprocess", "multiprocessing", "distributed", "KernelManager", "NotebookClient"}

# Designs, training, searches and long statistical runs, as patterns of `file::test`.
LONG_RUNNING = [
    "tests/test_manual.py::test_a_pages_examples_run_*",
    "tests/cli/*::test_all_eight_panels_draw",
    "tests/cli/*::test_a_design_runs_unchanged",
    "tests/codes/test_design.py::*",
    "tests/codes/*::test_galois_encodes_and_decodes_alike",
    "tests/codes/*::test_any_list_errs_like_the_exact_decoder_*",
    "tests/codes/*::test_every_size_follows_the_standard_*",
    "tests/codes/*::test_sionnas_soft_decoders_have_gradients",
    "tests/config/test_targets.py::*",
    "tests/links/test_training.py::*",
    "tests/*/test_edits.py::*",
    "tests/*/test_*limits.py::*",
    "tests/*/test_threshold.py::*",
    "tests/*/test_threshold_options.py::*",
    "tests/*::test_uncoded_qam_matches_the_closed_forms",
    "tests/*::test_coded_links_are_no_worse_than_independent_ones",
    "tests/theory/*::test_the_optimisers_equal_the_closed_forms",
]

_TESTS = Path(__file__).parent


def is_slow(test: pytest.Function) -> bool:
    """Apply the rule above to a collected test."""
    name = test.nodeid.partition("[")[0]
    if any(fnmatch.fnmatchcase(name, pattern) for pattern in LONG_RUNNING):
        return True
    fixtures = [definitions[-1].func for definitions in test._fixtureinfo.name2fixturedefs.values()]
    return any(starts_a_process(function) for function in (test.function, *fixtures))


@functools.cache
def starts_a_process(function: Callable[..., object]) -> bool:
    """Return whether a function in `tests`, or a helper there that it calls, names one of `PROCESS_STARTERS`."""
    waiting = [function]
    visited = set()
    while waiting:
        current = inspect.unwrap(waiting.pop())
        if current in visited or not _is_in_tests(current):
            continue
        visited.add(current)
        names = _names_in(current.__code__)
        if names & PROCESS_STARTERS:
            return True
        named_globals = [current.__globals__.get(name) for name in names]
        waiting += filter(inspect.isfunction, named_globals)
    return False


def _is_in_tests(function: object) -> bool:
    return inspect.isfunction(function) and Path(function.__code__.co_filename).is_relative_to(_TESTS)


def _names_in(code: CodeType) -> set[str]:
    """Return the global names and attributes that some code uses, with those of the functions nested in it."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names
