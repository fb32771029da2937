"""Many relays under a jammer: each scheme's limit, and how time and memory grow with the relays."""

import math
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mqlink
from benchmarks.block_scaling import BlockScaling
from benchmarks.common import CHANNEL, best_rates, timed
from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.options import Note
from mqlink.simulation import source_for
from mqlink.simulation.limits import limit_of

CODE = codes.LDPC5G(1024, 2048)
JAMMED = {"baseband": "complex", "inr_db": 30, "interferer_fades": True, "fading": "rayleigh", "coherence": 48}
SCHEMES = {
    "unquantized": schemes.Unquantized(),
    **{f"mq {bits}": schemes.MQ(levels=2**bits, step="auto") for bits in (3, 4)},
    **{f"qf {bits}": schemes.QF(levels=2**bits, step="auto") for bits in (3, 4)},
    **{f"bfp {bits}": schemes.BFP(mantissa_bits=bits, step="auto") for bits in (3, 4, 6)},
    "scaling 6": BlockScaling(mantissa_bits=6, step="auto"),
}
TRAINING = {"pilots": 2, "silent_uses": 6}
CASES = {
    "8 relays": (8, {}),
    "8 relays, 40 dB": (8, {"inr_db": 40}),
    "4 relays": (4, {}),
    "2 relays": (2, {}),
    "8 relays, 0 dB": (8, {"inr_db": 0}),
    "8 relays, 4 jammers": (8, {"inr_db": [24] * 4}),
    "2 pilots": (8, {"pilots": 2, "pilot_bits": 7}),
    "2 pilots, 6 silent uses": (8, TRAINING | {"pilot_bits": 7}),
    "the same unquantized": (8, TRAINING | {"pilot_bits": "unquantized"}),
}
# The link rate that carries 6-bit mantissas and each training. MQ gets half of it.
FULL_LINK_RATES: list[tuple[dict[str, Any], float]] = [({"pilots": 2}, 13.0), (TRAINING, 13.1)]
_SNRS_DB = {2: -14.5, 4: -29.5, 8: -35.5, 16: -39.2}  # at which 3-bit MQ fails in some blocks, by relays


def _row(name: str, channel: Channel, shift_db: float) -> None:
    cells = []
    for scheme in SCHEMES.values():
        joint = scheme.replace(joint=True) if scheme.kind in ("mq", "qf") else scheme
        limit = limit_of(source_for(Blueprint(channel=channel, scheme=joint, code=CODE), None, 0.0))
        cells.append(f"{limit.snr_db + shift_db:12.1f}")
    print(f"{name:24}{''.join(cells)}", flush=True)


def limits(capture: Path | None) -> None:
    """The SNR at which each scheme's LLRs hold the message: over the thermal noise, or over a capture's noise."""
    warnings.simplefilter("ignore", Note)
    print(f"{'':24}{''.join(f'{name:>12}' for name in SCHEMES)}")
    for name, (relays, keys) in CASES.items():
        channel = Channel(kind="diamond", gains=[1] * relays, link_rate=16, **JAMMED | keys)
        _row(name, channel, -10 * math.log10(channel.shared_noise.own_variance))
    for training, link_rate in FULL_LINK_RATES:
        channel = Channel(kind="diamond", gains=[1] * 8, link_rate=link_rate / 2, **JAMMED | training)
        blueprint = Blueprint(channel=channel, scheme=schemes.MQ(step="auto"), code=CODE)
        limit_db = limit_of(source_for(blueprint, None, 0.0)).snr_db - 10 * math.log10(
            channel.shared_noise.own_variance
        )
        print(f"mq at link_rate = {link_rate / 2:g}, {training}: {limit_db:.1f}", flush=True)
    for columns in (range(8), range(0, 16, 2)) if capture else ():
        keys: dict[str, Any] = {
            "recording": capture,
            "recording_columns": columns,
            "fading": "rayleigh",
            "coherence": 48,
        }
        _row(f"capture, {columns}", Channel(kind="diamond", gains=[1] * 8, link_rate=16, baseband="complex", **keys), 0)


def _job(name: str, link: Any, snr_db: float, blocks: int) -> Callable[[], float]:
    def sweep() -> mqlink.SweepResult:
        return mqlink.sweep(link, [snr_db], target_errors=blocks, max_blocks=blocks)

    bler = sweep().rows()[0]["bler"]
    tracemalloc.start()  # it sees the arrays of the kernels, which TensorFlow adopts
    link.sampler.simulate(100, snr_db, [1])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(f"  {name} at {snr_db:g} dB: BLER {bler:.3f}, {peak / 100e3:.0f} kB a block", flush=True)
    return timed(sweep, blocks * CODE.k)


def speed() -> None:
    """3-bit MQ with 2 to 16 relays, beside the link with one relay and fixed gains."""
    single = mqlink.RelayLink(**CHANNEL, scheme=schemes.MQ(receiver="soft", step="paper"), code=CODE)
    jobs = {"one relay": _job("one relay", single, -13.35, 25_600)}
    for relays, snr_db in _SNRS_DB.items():
        scheme = schemes.MQ(levels=8, joint=True)
        link = mqlink.DiamondLink(gains=[1] * relays, link_rate=6, scheme=scheme, code=CODE, **JAMMED)
        jobs[f"{relays} relays"] = _job(f"{relays} relays", link, snr_db, 40_960 // relays)
    rates = best_rates(jobs, rounds=3)
    for name, rate in rates.items():
        print(f"{name:10} {rate:6.1f} Mb/s, 1/{rates['one relay'] / rate:.1f} of one relay's")
