"""Runs an AFF3CT 3.0.2 binary on one thread, and reads its figures."""

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

_COMMON = "-t 1 --sim-stats --no-colors --ter-freq 0"


class PeerError(Exception):
    """AFF3CT gave no result. The message has its command and its own words."""


class Outcome(NamedTuple):
    """Speeds are in information Mb/s."""

    decoder: float
    chain: float
    bler: float


def _outcome(output: str) -> Outcome | None:
    rows = [[cell.strip(" #") for cell in re.split(r"\|+", line)] for line in output.splitlines()]
    result = next((row for row in rows if len(row) == 9 and row[2].isdecimal()), None)
    timing = next((row for row in rows if len(row) > 6 and row[0] == "Decoder" and row[2] == "*"), None)
    return Outcome(float(timing[6]), float(result[7]), int(result[4]) / int(result[2])) if result and timing else None


def simulate(binary: Path, options: Sequence[object], ebno_db: float, blocks: int) -> Outcome:
    """In 16 bits. A build for one precision has no `-p`, and only some builds know a decoder's `_LEGACY` name."""
    point = f"{_COMMON} -m {ebno_db} -M {ebno_db + 0.001} -e {blocks} -n {blocks}".split()
    words = ["-p", "16", *map(str, options), *point]
    while True:
        done = subprocess.run([binary, *words], capture_output=True, text=True)
        if done.returncode == 0 and (outcome := _outcome(done.stdout)):
            return outcome
        message = done.stderr.strip() or done.stdout.strip()[-2000:]
        if words[0] == "-p" and re.search(r"-p\b", message):
            words = words[2:]
        elif "--dec-type" in message and any(word.endswith("_LEGACY") for word in words):
            words = [word.removesuffix("_LEGACY") for word in words]
        else:
            raise PeerError(f"AFF3CT failed on: {binary} {' '.join(words)}\n{message}")
