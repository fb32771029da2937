"""A whole link's speed as a share of its decoder's alone, on one core and on the link's own LLRs. Linux only."""

import dataclasses
import os

import mqlink
from benchmarks.common import best_rates, timed
from benchmarks.release import CASES, Case
from benchmarks.release_worker import build
from mqlink.simulation import source_for

_LINKS = ("hard", "soft", "equivalent channel", "Rayleigh", "5G (64, 128)")
_DIFFERENT_BATCHES = 4  # the decoder takes them in turn, so that it cannot learn one batch's branches


def _compare(case: Case) -> str:
    link = build(dataclasses.asdict(case))
    batch_size = source_for(link, None, case.snr_db).batch_size
    batches = []
    for number in range(_DIFFERENT_BATCHES):
        batches.append(link.sampler.signals(batch_size, case.snr_db, [number, 0], ["llr"])["llr"])

    def decode() -> None:
        for number in range(case.blocks // batch_size):
            link.code.decode(batches[number % len(batches)])

    def sweep() -> None:
        mqlink.sweep(link, [case.snr_db], target_errors=case.blocks, max_blocks=case.blocks, workers=1, progress=False)

    bits = case.blocks * link.k
    rates = best_rates({"link": timed(sweep, bits), "decoder": timed(decode, bits)}, rounds=9)
    return f"{rates['link']:8.1f}{rates['decoder']:9.1f}{rates['link'] / rates['decoder']:7.0%}"


def run() -> None:
    print(f"Links and their decoders on one core, in Mb/s\n  {'link':24}{'whole':>8}{'decoder':>9}{'share':>7}")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])  # a sweep's threads inherit this
    try:
        for name in _LINKS:
            print(f"  {name:24}{_compare(CASES[name])}", flush=True)
    finally:
        os.sched_setaffinity(0, cores)
