"""Constellations that are not a power of two, beside the next one that is."""

from collections.abc import Callable

import mqlink
from benchmarks.common import CHANNEL, best_rates
from mqlink import codes, schemes

_BLOCKS = 20_000
# Points, and an SNR at which the link fails about one block in ten.
_SNR_DB = {2: -9.7, 3: -4.8, 4: -9.0, 5: -8.2, 6: -1.4, 8: -8.1, 12: 1.3, 16: -6.4}


def _job(points: int, bler: dict[int, float]) -> Callable[[], float]:
    scheme = schemes.MQ(levels=points)
    link = mqlink.RelayLink(**CHANNEL, link_rate=4, scheme=scheme, code=codes.LDPC5G(1024, 2048), name=str(points))

    def job() -> float:
        (row,) = mqlink.sweep(link, _SNR_DB[points], target_errors=_BLOCKS, max_blocks=_BLOCKS, workers=1).rows()
        bler[points] = row["bler"]
        return row["bits"] / row["seconds"] / 1e6

    return job


def run() -> None:
    print("Whole link on one worker by constellation size: 5G (1024, 2048), hard receiver")
    bler: dict[int, float] = {}
    rates = best_rates({str(points): _job(points, bler) for points in _SNR_DB}, rounds=3)
    for points in _SNR_DB:
        above = 1 << (points - 1).bit_length()
        slower = f"; {rates[str(above)] / rates[str(points)]:.2f} times slower than {above}" if above > points else ""
        print(f"  {points} points: {rates[str(points)]:.1f} Mb/s, BLER {bler[points]:.2f}{slower}")
