"""The coverage of the intervals of replayed captures, against the Gaussian channel that they were drawn from."""

import warnings
from typing import Any

import numpy as np

import mqlink
from mqlink import codes, schemes
from mqlink.options import Note
from mqlink.simulation import clopper_pearson

_CAPTURE_COUNT = 40
_CORRELATION = 0.99
_BLOCK_SAMPLES = 256
_SNRS_DB = [-13.5, -12.5]
_THRESHOLD_BLER = 0.1


def _build_link(capture_blocks: int | None = None, seed: int = 0) -> Any:
    """Build the link on Gaussian noise, or on a capture of it that has `capture_blocks` blocks."""
    noise: dict[str, Any] = {"correlation": _CORRELATION}
    if capture_blocks is not None:
        covariance = [[1, _CORRELATION], [_CORRELATION, 1]]
        rng = np.random.default_rng([capture_blocks, seed])
        noise = {"recording": rng.multivariate_normal([0, 0], covariance, capture_blocks * _BLOCK_SAMPLES + 37)}
    code = codes.LDPC5G(k=_BLOCK_SAMPLES // 2, n=_BLOCK_SAMPLES)
    return mqlink.RelayLink(alpha=-1.0, scheme=schemes.MQ(receiver="soft"), code=code, **noise)


def _simulate_rows(link: Any, blocks: int) -> list[Any]:
    return mqlink.sweep(link, _SNRS_DB, target_errors=blocks, max_blocks=blocks, progress=False).rows()


def measure_curve_coverage() -> None:
    print(f"Of {_CAPTURE_COUNT} captures, the 95% intervals that cover the BLER; 20,000 blocks for each point")
    true_rows = _simulate_rows(_build_link(), 500_000)
    for capture_blocks in (20, 200, 2000):
        curves = [_simulate_rows(_build_link(capture_blocks, seed), 20_000) for seed in range(_CAPTURE_COUNT)]
        for true_row, *rows in zip(true_rows, *curves, strict=True):
            bler = true_row["bler"]
            low, high = np.transpose([(row["bler_low"], row["bler_high"]) for row in rows])
            plain_low, plain_high = np.transpose([clopper_pearson(row["block_errors"], row["blocks"]) for row in rows])
            spread = np.quantile([row["bler"] for row in rows], [0.025, 0.975])
            print(
                f"  {capture_blocks:>5} blocks, BLER {bler:.3g}: {np.sum((low <= bler) & (bler <= high))} cover, "
                f"median interval [{np.median(low):.2g}, {np.median(high):.2g}]; 95% of the estimates are in "
                f"[{spread[0]:.2g}, {spread[1]:.2g}]; {np.sum((plain_low <= bler) & (bler <= plain_high))} plain "
                "Clopper-Pearson intervals cover",
                flush=True,
            )


def measure_threshold_coverage() -> None:
    (true_row,) = mqlink.threshold(_build_link(), bler=_THRESHOLD_BLER, tolerance=0.01, progress=False).rows()
    snr_db = true_row["snr_db"]
    print(f"The intervals that cover the threshold of {snr_db:.2f} dB at BLER {_THRESHOLD_BLER}")
    for capture_blocks in (100, 1000):
        rows = [
            mqlink.threshold(_build_link(capture_blocks, seed), bler=_THRESHOLD_BLER, progress=False).rows()[0]
            for seed in range(_CAPTURE_COUNT)
        ]
        low, high = np.transpose([(row["snr_db_low"], row["snr_db_high"]) for row in rows])
        print(
            f"  {capture_blocks:>5} blocks: {np.sum((low <= snr_db) & (snr_db <= high))} cover, median width "
            f"{np.median(high - low):.2f} dB; the estimates have a standard deviation of "
            f"{np.std([row['snr_db'] for row in rows]):.2f} dB",
            flush=True,
        )


def run() -> None:
    with warnings.catch_warnings(action="ignore", category=Note):
        measure_curve_coverage()
        measure_threshold_coverage()
