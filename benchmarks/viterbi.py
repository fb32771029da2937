"""The Viterbi decoder beside libfec's and VOLK's, on the same blocks. Their bytes are made before the clock starts."""

import ctypes
import ctypes.util
from collections.abc import Callable

import numpy as np

from benchmarks.common import awgn_llrs, best_rates, failures, messages, timed
from mqlink import codes

K, _TAIL, _BLOCKS, _EBNO_DB = 1024, 6, 1024, 3.0
Decoder = Callable[[], np.ndarray]


def _bytes(llr: np.ndarray, scale: float) -> np.ndarray:
    return np.ascontiguousarray(np.rint(127.5 + scale * llr).clip(0, 255), np.uint8)


def _rows(array: np.ndarray) -> list[ctypes.c_void_p]:
    return [row.ctypes.data_as(ctypes.c_void_p) for row in array]


def _libfec(library: ctypes.CDLL, llr: np.ndarray) -> Decoder:
    library.create_viterbi27.restype = ctypes.c_void_p
    packed = np.zeros((len(llr), K // 8), np.uint8)
    blocks = list(zip(_rows(_bytes(llr, 8)), _rows(packed), strict=True))

    def decode() -> np.ndarray:
        state = ctypes.c_void_p(library.create_viterbi27(K))
        for symbols, out in blocks:
            library.init_viterbi27(state, 0)
            library.update_viterbi27_blk(state, symbols, K + _TAIL)
            library.chainback_viterbi27(state, out, K, 0)
        library.delete_viterbi27(state)
        return np.unpackbits(packed, axis=1)

    return decode


def _volk(library: ctypes.CDLL, llr: np.ndarray) -> Decoder:
    """Its SIMD kernel with its own traceback. It takes the two polynomials in the other order."""
    swapped, bits = llr.reshape(-1, 2)[:, ::-1].reshape(llr.shape), np.zeros(llr.shape, np.uint8)
    blocks = list(zip(_rows(_bytes(swapped, 12)), _rows(bits), strict=True))

    def decode() -> np.ndarray:
        for symbols, out in blocks:
            library.volk_8u_conv_k7_r2puppet_8u_manual(symbols, out, llr.shape[1], b"spiral")
        return bits[:, :K]

    return decode


def run() -> None:
    print(f"Viterbi decoder: (133, 171), k = {K}, {_BLOCKS} blocks at Eb/N0 = {_EBNO_DB} dB")
    code, bits = codes.Convolutional(K), messages(_BLOCKS, K)
    llr = awgn_llrs(code.encode(bits), K / code.n, _EBNO_DB)
    decoders: dict[str, Decoder] = {"ours": lambda: code.decode(llr)}
    for name, file, package, make in (
        ("libfec", "fec", "libfec-dev", _libfec),
        ("VOLK", "volk", "libvolk2-dev", _volk),
    ):
        if path := ctypes.util.find_library(file):
            decoders[name] = make(ctypes.CDLL(path), llr)
        else:
            print(f"  {name} is not installed; Debian has it as {package}")
    rates = best_rates({name: timed(decode, _BLOCKS * K) for name, decode in decoders.items()})
    for name, decode in decoders.items():
        print(f"  {name}: {rates[name]:.1f} Mb/s, BLER {failures(decode(), bits) / _BLOCKS:.3g}")
    if peers := [rate for name, rate in rates.items() if name != "ours"]:
        print(f"  {rates['ours'] / max(peers):.1f} times the faster peer")
