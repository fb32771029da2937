"""The seconds that `mqlink run` takes for ten blocks, which are nearly all start-up."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_THIS_CHECKOUT = Path(__file__).parents[1]
_ROUNDS = 3
_REAL = """
channel = { alpha = -1.0, correlation = 0.99 }
code = { kind = "ldpc5g", k = 1024, n = 2048 }
sweep = { snr_db = -9.0, max_blocks = 10 }
"""
_FADED = """
channel = {{ alpha = 1.0, correlation = 0.99, baseband = "complex", link_rate = 2, fading = "{}" }}
scheme = {{ kind = "mq", receiver = "soft" }}
code = {{ kind = "ldpc5g", k = 8448, n = 16896 }}
sweep = {{ snr_db = -5.0, max_blocks = 10 }}
"""


def _seconds(checkout: Path, folder: Path, config: str, out: str) -> float:
    """Run a config with the checkout's mqlink, whose kernels are cached in the folder."""
    (folder / "link.toml").write_text(config)
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    command = [sys.executable, "-m", "mqlink", "run", "link.toml", "--out", out]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def _measure(checkout: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seconds = {"first run, which compiles": _seconds(checkout, folder, _REAL, "first")}
        configs = {"later run": _REAL, "Rayleigh": _FADED.format("rayleigh"), "TDL": _FADED.format("tdl")}
        for label, config in configs.items():
            seconds[label] = min(_seconds(checkout, folder, config, f"{label} {turn}") for turn in range(_ROUNDS))
        seconds["TDL, resumed"] = min(_seconds(checkout, folder, configs["TDL"], "TDL 0") for _ in range(_ROUNDS))
    return seconds


def run(release: Path | None) -> None:
    print(f"Runs of ten blocks, in seconds\n  {'run':28}{'ours':>6}{'release' if release else '':>9}")
    ours = _measure(_THIS_CHECKOUT)
    theirs = _measure(release) if release else {}
    for label, seconds in ours.items():
        print(f"  {label:28}{seconds:6.1f}" + (f"{theirs[label]:9.1f}" if theirs else ""))
