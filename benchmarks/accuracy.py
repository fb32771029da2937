"""Error rates that need more blocks than a test can spend."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import tensorflow as tf
from scipy import special
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import mqlink
from benchmarks.common import CHANNEL, awgn_llrs, failures, messages
from mqlink import codes, schemes

# From AFF3CT's error_rate_references: matrix, iterations, the SNR of the hard MQ link that gives the BSC or
# else Eb/N0 over AWGN, and BLER.
_PUBLISHED = [
    ("WIMAX_288_576.alist", 100, "snr_db", {-7.872: 0.0665, -6.534: 0.012, -4.953: 0.00107}),
    ("WIMAX_288_576.alist", 100, "ebno_db", {2: 0.0116, 3: 0.0000182}),
    ("CCSDS_64_128.alist", 50, "ebno_db", {3: 0.0496, 4: 0.00152}),
    ("AR4JA_4096_8192.qc", 100, "ebno_db", {1: 0.0959}),
    ("MACKAY_4000_8000.alist", 20, "ebno_db", {1.4: 0.0551}),
]


def _llrs(code: codes.Code, bits: np.ndarray, channel: str, ebno_db: float, seed: int) -> np.ndarray:
    rate = code.k / code.n
    llr = awgn_llrs(code.graphs[0].encode(bits), rate, ebno_db, seed)
    flip = special.ndtr(-np.sqrt(2 * rate * 10 ** (ebno_db / 10)))
    return llr if channel == "AWGN" else (np.sign(llr) * np.log(1 / flip - 1)).astype(np.float32)


def _ebno_for(code: codes.Code, channel: str, bler: float) -> float:
    """Roughly where our decoder has this BLER, by bisection."""
    low, high, bits = -1.0, 9.0, messages(int(4 / bler), code.k)
    for _ in range(9):
        middle = (low + high) / 2
        errors = failures(code.graphs[0].decode(_llrs(code, bits, channel, middle, 0), 20), bits)
        low, high = (middle, high) if errors > 4 else (low, middle)
    return low


def _both(code: codes.Code, stock: Callable, channel: str, ebno_db: float) -> tuple[int, int, int]:
    """Our block errors, Sionna's and the blocks, until Sionna has 20 or the budget is spent."""
    ours = theirs = blocks = 0
    while theirs < 20 and blocks < (10_000 if code.k <= 1024 else 2000):
        bits = messages(max(32, 2**17 // code.k), code.k, blocks)
        llr = _llrs(code, bits, channel, ebno_db, blocks)
        ours += failures(code.graphs[0].decode(llr, 20), bits)
        theirs, blocks = theirs + failures(stock(llr), bits), blocks + len(bits)
    return ours, theirs, blocks


def sum_product(lengths: Sequence[int] = (256, 1024, 8448)) -> None:
    print("Block errors on the same LLRs, 20 iterations, at rising SNR: ours / Sionna's flooding sum-product")
    for k in lengths:
        for n in (3 * k, 2 * k, round(1.2 * k)):
            code = codes.LDPC5G(k, n)
            stock = tf.function(LDPC5GDecoder(LDPC5GEncoder(k, n), num_iter=20, prune_pcm=n < 25344), jit_compile=True)
            for channel in ("BSC", "AWGN"):
                start, cells = _ebno_for(code, channel, 0.03) + (0.05 if k > 1024 else -0.05), []
                while not cells or cells[-1][1] > 0.005 * cells[-1][2]:
                    cells.append(_both(code, stock, channel, start + len(cells) * 9 / k**0.5))
                print(
                    f"  ({k}, {n}) {channel}:", "; ".join("{} / {} in {}".format(*cell) for cell in cells), flush=True
                )


def floor() -> None:
    link = mqlink.RelayLink(**CHANNEL, code=codes.LDPC5G(1024, 2048), seed=1)
    (row,) = mqlink.sweep(link, [0.0], max_blocks=10**6).rows()
    print(f"Floor: 5G (1024, 2048) at 0 dB fails {row['block_errors']} of {row['blocks']} blocks")


def published(matrices: Path | None) -> None:
    print("BLER against AFF3CT's published curves")
    cases = [(codes.BCH(131, 255), "BCH (131, 255)", "snr_db", {-6.534: 0.18})]
    cases += [
        (codes.BCH(523, 1023), "BCH (523, 1023)", "ebno_db", {4.8: 0.00988}),
        (codes.ReedSolomon(1784, 2040), "Reed-Solomon, 223 of 255", "ebno_db", {6: 0.00495}),
        (codes.Turbo(6144), "LTE turbo, k = 6144", "ebno_db", {0.6: 0.0384, 0.7: 0.00389}),
    ]
    for name, iterations, axis, points in _PUBLISHED if matrices else ():
        for rule in ("amin", "exact") if name.startswith("MACKAY") else ("amin",):
            code = codes.LDPC.from_file(matrices / name, iterations=iterations, check_node=rule)
            cases.append((code, f"{name} ({rule})", axis, points))
    for code, name, axis, points in cases:
        link = mqlink.RelayLink(**CHANNEL, scheme=schemes.MQ() if axis == "snr_db" else schemes.Direct(), code=code)
        rows = mqlink.sweep(link, **{axis: list(points)}, target_errors=200, max_blocks=5 * 10**6, seed=1).rows()
        for row, (value, bler) in zip(rows, points.items(), strict=True):
            print(f"  {name} at {axis} {value:g}: {row['bler']:.3g} against {bler:g}; {row['bler'] / bler:.2f} times")
