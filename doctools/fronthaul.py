"""The picture of the link bits that each scheme needs under a jammer. `doctools.figures` writes it to a file."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.simulation import source_for
from mqlink.simulation.limits import limit_of
from mqlink.theory.information import sampled_information

INRS_DB = (0, 10, 20, 30, 40, 50)
GAP_DB = 2.0

_CODE = codes.LDPC5G(1024, 2048)
_BLOCKS = 400

# Each scheme with so many bits a sample, and its line's colour and marker.
SCHEMES: dict[str, tuple[Callable[[int], schemes.Scheme], str, str]] = {
    "Uniform quantizer (QF)": (lambda bits: schemes.QF(levels=2**bits, step="auto"), "#E69F00", "^"),
    "Block floating point (BFP)": (lambda bits: schemes.BFP(mantissa_bits=bits, step="auto"), "#009E73", "D"),
    "MQ": (lambda bits: schemes.MQ(levels=2**bits, step="auto"), "#0072B2", "o"),
}


def _link(inr_db: float, scheme: schemes.Scheme, relays: int) -> Blueprint:
    fades = {"baseband": "complex", "fading": "rayleigh", "coherence": 48, "interferer_fades": True}
    channel = Channel(kind="diamond", gains=[1] * relays, link_rate=32, inr_db=inr_db, **fades)
    return Blueprint(channel=channel, scheme=scheme, code=_CODE)


def bits_needed(inr_db: float, relays: int = 8) -> dict[str, float]:
    """The link bits for each real sample with which each scheme carries the rate `GAP_DB` above the unquantized limit.

    They include the words of gain control. Between whole numbers of bits, the information is interpolated.
    """
    snr_db = limit_of(source_for(_link(inr_db, schemes.Unquantized(), relays), None, 0.0)).snr_db + GAP_DB
    needed = {}
    for name, (scheme_with, _, _) in SCHEMES.items():
        tried: list[tuple[float, float]] = []
        while not tried or tried[-1][0] < _CODE.k / _CODE.n:
            link = _link(inr_db, scheme_with(len(tried) + 1), relays)
            signals = source_for(link, None, 0.0).sampler.signals(_BLOCKS, snr_db, [1], ("codeword", "llr"))
            tried.append((sampled_information(signals["codeword"], signals["llr"]), link.link_bits[0] / _CODE.n))
        needed[name] = float(np.interp(_CODE.k / _CODE.n, *zip(*tried[-2:], strict=True)))
    return needed


def link_bits() -> Figure:
    """Draw the bits that each scheme needs against the jammer's power."""
    needed = [bits_needed(inr_db) for inr_db in INRS_DB]
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    for name, (_, colour, marker) in SCHEMES.items():
        ax.plot(INRS_DB, [row[name] for row in needed], color=colour, marker=marker, label=name)
    highest = max(max(row.values()) for row in needed)
    ax.set(
        xlabel="Jammer over thermal noise, INR (dB)",
        ylabel="Link bits for each of I and Q",
        ylim=(0, math.ceil(highest)),
    )
    ax.set_title(f"Eight relays within {GAP_DB:g} dB of the unquantized receiver")
    ax.grid(color="0.9")
    ax.legend(loc="upper left")
    return figure
