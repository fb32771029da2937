"""Whole links beside the same links in a checkout of an earlier release."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.common import CHANNEL, best_rates

_THIS_CHECKOUT = Path(__file__).parents[1]
_WORKER = Path(__file__).with_name("release_worker.py")


@dataclasses.dataclass(frozen=True)
class Case:
    """A link at an SNR where it makes errors. A scheme or a code is its class's name and its options."""

    snr_db: float
    options: dict = dataclasses.field(default_factory=lambda: CHANNEL)
    scheme: tuple[str, dict] = ("MQ", {})
    code: tuple[str, dict] = ("LDPC5G", {"k": 1024, "n": 2048})
    topology: str = "RelayLink"
    blocks: int = 40_960


_SOFT = ("MQ", {"receiver": "soft", "step_scale": 1.0})  # the paper's step, in every release
_RAYLEIGH = CHANNEL | {"baseband": "complex", "fading": "rayleigh", "alpha": 1.0, "link_rate": 2.0}
_TDL = _RAYLEIGH | {"fading": "tdl", "tdl": {"delay_spread": 300e-9, "doppler": 200}}
_DIAMOND = {"alpha": 1.0, "beta": -1.0, "correlation": 0.99}

CASES = {
    "hard": Case(-9.0),
    "soft": Case(-13.3, scheme=_SOFT),
    "equivalent channel": Case(-9.0, CHANNEL | {"simulate": "equivalent"}),
    "diamond": Case(-9.0, _DIAMOND, topology="DiamondLink"),
    "trellis MQ, 64 states": Case(-15.8, scheme=("TrellisMQ", {"step": "auto"}), blocks=20_480),
    "Rayleigh": Case(-7.7, _RAYLEIGH, _SOFT, blocks=20_480),
    "Rayleigh, no feedback": Case(-4.7, _RAYLEIGH, ("MQ", _SOFT[1] | {"feedback": False}), blocks=20_480),
    "TDL": Case(-2.0, _TDL, _SOFT, blocks=20_480),
    "5G (64, 128)": Case(-8.0, code=("LDPC5G", {"k": 64, "n": 128}), blocks=204_800),
    "polar (64, 128)": Case(-8.0, code=("Polar5G", {"k": 64, "n": 128}), blocks=102_400),
}


class Worker:
    """A process that has imported the mqlink of one checkout."""

    def __init__(self, checkout: Path) -> None:
        if not (checkout / "mqlink" / "__init__.py").exists():
            raise SystemExit(f"{checkout} has no mqlink/ folder. Give the root of a checkout.")
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
        command = [sys.executable, "-P", str(_WORKER)]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        )

    def measure(self, case: Case) -> dict[str, float]:
        """Sweep the case once, and return its `rate` in Mb/s, its `bler`, and the process's `peak_mb` so far."""
        print(json.dumps(dataclasses.asdict(case)), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def _compare(case: Case, ours: Worker, theirs: Worker) -> str:
    # The first sweep also compiles, so only its BLER is kept.
    our_bler = ours.measure(case)["bler"]
    their_bler = theirs.measure(case)["bler"]
    jobs = {"ours": lambda: ours.measure(case)["rate"], "theirs": lambda: theirs.measure(case)["rate"]}
    rates = best_rates(jobs, rounds=9)
    ratio = rates["ours"] / rates["theirs"]
    return f"{rates['ours']:8.1f}{rates['theirs']:9.1f}{ratio:7.2f}{our_bler:10.4f}{their_bler:10.4f}"


def run(checkout: Path | None) -> None:
    if checkout is None:
        print("Give --release with a checkout of an earlier release, to compare the links with it.")
        return
    ours = Worker(_THIS_CHECKOUT)
    theirs = Worker(checkout)
    print(f"Whole links on all cores, in Mb/s\n  {'link':24}{'ours':>8}{'release':>9}{'ratio':>7}{'BLERs':>10}")
    with ours.process, theirs.process:
        for name, case in CASES.items():
            print(f"  {name:24}{_compare(case, ours, theirs)}", flush=True)
        our_peak = ours.measure(CASES["hard"])["peak_mb"]
        their_peak = theirs.measure(CASES["hard"])["peak_mb"]
    print(f"  {'peak memory, MB':24}{our_peak:8.0f}{their_peak:9.0f}{our_peak / their_peak:7.2f}")
