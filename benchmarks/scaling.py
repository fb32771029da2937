"""Speed against workers, and memory against blocks, through `mqlink run`. Linux only."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import SNR_DB, best_rates

_CONFIG = f"""
channel = {{ alpha = -1.0, correlation = 0.99 }}
code = {{ kind = "ldpc5g", k = 1024, n = 2048 }}
sweep = {{ snr_db = {SNR_DB}, target_errors = 1e9 }}
"""
_BLOCKS = 60_000


def _run(workers: int, blocks: int) -> tuple[float, float]:
    """Mb/s and peak MB on as many cores as workers."""
    cores = sorted(os.sched_getaffinity(0))[:workers]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "link.toml").write_text(_CONFIG)
        options = f"run link.toml --out . --workers {workers} --set sweep.max_blocks={blocks}".split()
        process = subprocess.Popen(
            [sys.executable, "-m", "mqlink", *options],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        usage = os.wait4(process.pid, 0)[2]
        (row,) = csv.DictReader(Path(folder, "results.csv").read_text().splitlines())
    return int(row["bits"]) / float(row["seconds"]) / 1e6, usage.ru_maxrss / 1000


def run() -> None:
    print("Workers and memory")
    one, two = best_rates({str(n): lambda n=n: _run(n, n * _BLOCKS)[0] for n in (1, 2)}, rounds=3).values()
    print(f"  one worker on one core {one:.1f} Mb/s, two on two {two:.1f} Mb/s; {two / one:.2f} times")
    short, long = (_run(2, blocks)[1] for blocks in (_BLOCKS, 10 * _BLOCKS))
    print(f"  peak memory {short:.0f} MB at {_BLOCKS} blocks, {long:.0f} MB at ten times; {long / short:.2f} times")
