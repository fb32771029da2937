"""Settings for the tests and for the examples in docstrings."""

import gc
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests.slow import is_slow

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
# The tests run in parallel, so the libraries' own threads would only spin against each other.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["MPLBACKEND"] = "agg"
gc.set_threshold(200_000)  # as the command does: tracing and compiling make millions of objects

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _numpy_in_examples(doctest_namespace: dict) -> None:
    doctest_namespace["np"] = np


@pytest.fixture
def generic_cpu(cache: pytest.Cache) -> dict[str, str]:
    """The environment of a process whose kernels are compiled for a CPU without vector extensions.

    They go into a folder of their own, which outlives the run. The name of each file there holds a hash of the
    kernel's sources, so an edited kernel is compiled again. `pytest --cache-clear` empties the folder.
    """
    folder = cache.mkdir("generic_cpu")
    return os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(folder)}


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if isinstance(item, pytest.Function) and is_slow(item):
            item.add_marker(pytest.mark.slow)
