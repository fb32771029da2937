"""What the benchmarks share."""

import time
from collections.abc import Callable, Mapping

import numpy as np

from mqlink.kernels.signal import random

SNR_DB = -9.0
CHANNEL = {"alpha": -1.0, "correlation": 0.99}


def best_rates(jobs: Mapping[str, Callable[[], float]], rounds: int = 5) -> dict[str, float]:
    """Each job's best rate. They take turns, so that a busy spell on the machine hits all of them."""
    results = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    return {name: max(result[name] for result in results) for name in jobs}


def timed(work: Callable[[], object], bits: float) -> Callable[[], float]:
    """A job that returns Mb/s by the wall clock. The work runs once first, to compile."""
    work()

    def job() -> float:
        start = time.perf_counter()
        work()
        return bits / (time.perf_counter() - start) / 1e6

    return job


def awgn_llrs(codewords: np.ndarray, rate: float, ebno_db: float, seed: int = 1) -> np.ndarray:
    amplitude = np.sqrt(2 * rate * 10 ** (ebno_db / 10))
    (y,), _ = random.observe([seed], 2.0 * codewords - 1, [amplitude], 0.0)
    return (2 * amplitude * y).astype(np.float32)


def messages(blocks: int, k: int, seed: int = 0) -> np.ndarray:
    return random.bits(random.stream([seed]), (blocks, k))


def failures(decoded: np.ndarray, bits: np.ndarray) -> int:
    return int((np.asarray(decoded) != bits).any(axis=1).sum())
