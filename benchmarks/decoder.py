"""Each family's decoder on one thread, beside AFF3CT's fastest mode in 16 bits, at a point where both err."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import aff3ct
from benchmarks.common import awgn_llrs, best_rates, failures, messages, timed
from mqlink import codes
from mqlink.links.heap import retain_freed_memory

_BITS, _BATCH_BITS = 30_000_000, 2**21
_LDPC = (
    "-C LDPC -i 20 --qnt-implem FAST --dec-simd INTER --dec-type BP_HORIZONTAL_LAYERED_LEGACY --dec-implem NMS "
    "--dec-norm 0.75 --src-type AZCW --enc-type AZCW"
)
_TURBO = (
    "-C TURBO --enc-sub-std LTE --dec-sub-implem VERY_FAST --dec-sub-simd INTER --dec-sub-max MAX "
    "--dec-sf-type LTE_VEC --qnt-bits 6 --qnt-dec 3 --mdm-no-sig2"
)
_BCJR = "-C RSC -K 1024 --enc-poly {0133,0171} --dec-implem GENERIC --dec-max MAX"
_POLAR = (
    "-C POLAR -K 512 -N 1024 --enc-fb-gen-method 5G --crc-poly 0x621 --crc-size 11 --dec-type ASCL "
    "--dec-implem FAST -L 8"
)


class Case(NamedTuple):
    name: str
    code: codes.Code
    ebno_db: float
    options: Sequence[object]
    bits: int = _BITS


def _write_qc(code: codes.LDPC5G, path: Path) -> Path:
    """A 5G code without filler bits, as AFF3CT reads it."""
    (graph,) = code.graphs
    size = int(graph.places[0]) // 2
    rows, columns = graph.checks[::size].nonzero()
    shifts = np.full(np.array(graph.checks.shape) // size, -1)
    shifts[rows, columns // size] = columns % size
    lines = [[shifts.shape[1], shifts.shape[0], size], [], *shifts, [], [0, 0] + [1] * (shifts.shape[1] - 2)]
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    return path


def _cases(folder: Path, matrices: Path | None) -> Iterator[Case]:
    for k, ebno_db, bits in ((1040, 1.4, _BITS), (8448, 0.95, 2 * _BITS)):
        matrix = _write_qc(code := codes.LDPC5G(k, 2 * k), folder / f"{k}.qc")
        options = [*_LDPC.split(), "--pct-type", "LDPC", "-N", 2 * k, "--dec-h-path", matrix]
        yield Case(f"5G LDPC ({k}, {2 * k})", code, ebno_db, options, bits)
    if matrices and (matrix := matrices / "WIMAX_288_576.alist").exists():
        yield Case("WiMAX LDPC (288, 576)", codes.LDPC.from_file(matrix), 2.0, [*_LDPC.split(), "--dec-h-path", matrix])
    else:
        print("  WiMAX skipped: --matrices has no WIMAX_288_576.alist")
    for k, ebno_db in ((6144, 0.6), (1024, 1.0)):
        yield Case(f"LTE turbo, k = {k}", codes.Turbo(k), ebno_db, [*_TURBO.split(), "-K", k])
    yield Case("BCJR, constraint length 7", codes.Convolutional(1024, decoder="bcjr"), 3.0, _BCJR.split(), _BITS // 10)
    yield Case("Polar (512, 1024), list 8", codes.Polar5G(512, 1024), 1.5, _POLAR.split(), _BITS // 5)
    bch = "-C BCH -K 523 -N 1023 -T 55 --dec-implem FAST"
    yield Case("BCH (523, 1023)", codes.BCH(523, 1023), 4.8, bch.split(), _BITS // 10)
    rs = "-C RS -K 223 -N 255 -T 16"
    yield Case("Reed-Solomon, 223 of 255 bytes", codes.ReedSolomon(1784, 2040), 6.0, rs.split())


def _compare(case: Case, binary: Path | None) -> None:
    code, blocks = case.code, case.bits // case.code.k
    bits = messages(blocks, code.k)
    llr = awgn_llrs(code.encode(bits), code.k / code.n, case.ebno_db)
    size = min(max(_BATCH_BITS // code.n, 256), 1024)  # about a sweep's
    batches = [llr[start : start + size] for start in range(0, blocks, size)]
    theirs: list[aff3ct.Outcome] = []

    def peer() -> float:
        theirs.append(aff3ct.simulate(binary, case.options, case.ebno_db, blocks))
        return theirs[-1].decoder

    jobs = {"ours": timed(lambda: [code.decode(batch).shape for batch in batches], blocks * code.k)}
    rates = best_rates(jobs | ({"aff3ct": peer} if binary else {}))
    bler = failures(code.decode(llr), bits) / blocks
    line = f"  {case.name} at {case.ebno_db:g} dB: {rates['ours']:.1f} Mb/s, BLER {bler:.1e}"
    if binary:
        line += f"; AFF3CT {rates['aff3ct']:.1f} Mb/s, BLER {theirs[0].bler:.1e}"
        line += f"; {rates['ours'] / rates['aff3ct']:.2f} times"
    print(f"{line} ({blocks} blocks)", flush=True)


def run(binary: Path | None, matrices: Path | None) -> None:
    print("Decoders on one thread over AWGN" + ("" if binary else "; no --aff3ct, so alone"))
    retain_freed_memory()  # as in a sweep
    with tempfile.TemporaryDirectory() as folder:
        for case in _cases(Path(folder), matrices):
            try:
                _compare(case, binary)
            except aff3ct.PeerError as error:  # a build may lack what one code needs, and still run the others
                print(error, flush=True)
                _compare(case, None)
