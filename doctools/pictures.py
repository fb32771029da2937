"""The pictures that explain MQ in the manual. `doctools.figures` writes them to files."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from mqlink import theory

ALPHA = -1.0
CORRELATION = 0.99
SNR_DB = -13.0

_BLUE = "#0072B2"
_ORANGE = "#D55E00"
_SHADE = "0.87"

Place = tuple[float, float]


def _box(ax: Axes, centre: Place, text: str) -> None:
    corner = (centre[0] - 0.95, centre[1] - 0.32)
    ax.add_patch(FancyBboxPatch(corner, 1.9, 0.64, boxstyle="round,pad=0.05", facecolor="0.95", edgecolor="0.2"))
    ax.text(*centre, text, ha="center", va="center")


def _arrow(ax: Axes, start: Place, end: Place, text: str, is_relay_link: bool = False) -> None:
    """Draw a radio path, or a relay link, with its label on the side that faces away from the diagram's middle."""
    colour = _ORANGE if is_relay_link else _BLUE
    style = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.6, "linestyle": "--" if is_relay_link else "-"}
    ax.annotate("", end, start, arrowprops=style)
    x, y = np.mean([start, end], axis=0)
    if start[1] == end[1]:
        ax.text(x, y - 0.15, text, ha="center", va="top", color=colour)
    else:
        alignment = {"ha": "left" if is_relay_link else "right", "va": "bottom" if y > 0 else "top"}
        ax.text(x, y + 0.08 * np.sign(y), text, color=colour, **alignment)


def channels() -> Figure:
    """Draw block diagrams of the relay channel and the diamond."""
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    relay, diamond = figure.subplots(1, 2)
    for ax, title in [(relay, "Relay channel"), (diamond, "Diamond")]:
        ax.set(xlim=(-1.1, 7.1), ylim=(-1.9, 1.9), title=title)
        ax.axis("off")
        _box(ax, (0, 0), "Transmitter")
        _box(ax, (6, 0), "Receiver")

    _box(relay, (3, 1.4), "Relay")
    _arrow(relay, (0.7, 0.37), (2, 1.3), r"$Y_0 = \alpha X + Z_0$")
    _arrow(relay, (1, 0), (5, 0), "$Y = X + Z$")
    _arrow(relay, (4, 1.3), (5.3, 0.37), "$R_0$ bits a use", is_relay_link=True)
    relay.text(3, -1.4, r"$Z$ and $Z_0$ have the correlation $\lambda$", ha="center", va="center")

    for number, side, gain in [(1, 1, r"\alpha"), (2, -1, r"\beta")]:
        _box(diamond, (3, 1.4 * side), f"Relay {number}")
        _arrow(diamond, (0.7, 0.37 * side), (2, 1.3 * side), f"$Y_{number} = {gain} X + Z_{number}$")
        _arrow(diamond, (4, 1.3 * side), (5.3, 0.37 * side), f"$R_{number}$ bits a use", is_relay_link=True)
    diamond.text(3, 0, "$Z_1$ and $Z_2$ have\nthe correlation $\\lambda$", ha="center", va="center")
    return figure


def modulo() -> Figure:
    """Draw samples of (Y, Y0) for both BPSK symbols, over the cells in which each quantizer sends a 1."""
    amplitude = 10 ** (SNR_DB / 20)
    step = abs(ALPHA - CORRELATION) * 2 * amplitude
    z, unshared = np.random.default_rng(1).normal(size=(2, 2, 500))
    z0 = CORRELATION * z + np.sqrt(1 - CORRELATION**2) * unshared

    figure = Figure(figsize=(8, 3.9), layout="constrained")
    ordinary, wrapped = figure.subplots(1, 2, sharey=True)
    ordinary.set(title="Ordinary quantizer: the sign of $Y_0$", ylabel="The relay's observation $Y_0$")
    ordinary.axhspan(0, 4, color=_SHADE, label="The relay sends 1")
    wrapped.set(title=r"Modulo quantizer: $\lfloor Y_0 / \Delta \rfloor$ mod 2")
    for odd_cell in range(-5, 6, 2):
        wrapped.axhspan(odd_cell * step, (odd_cell + 1) * step, color=_SHADE)
    wrapped.annotate("", (-2.6, step), (-2.6, 2 * step), arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
    wrapped.text(-2.5, 1.5 * step, r"$\Delta$", va="center")

    symbols = [(-amplitude, _BLUE, "o", r"$X = -\sqrt{P}$"), (amplitude, _ORANGE, "x", r"$X = +\sqrt{P}$")]
    for ax in (ordinary, wrapped):
        for index, (x, colour, marker, label) in enumerate(symbols):
            ax.plot(x + z[index], ALPHA * x + z0[index], marker, color=colour, markersize=2.5, label=label)
        ax.set(xlim=(-3, 3), ylim=(-3.3, 3.3), xlabel="The receiver's observation $Y$")
    ordinary.legend(loc="lower right", markerscale=2)
    return figure


def bursts() -> Figure:
    """Draw the power and the link bits of each use in a block, always on and at duty 1/2."""
    uses = np.arange(1, 13)
    figure = Figure(figsize=(8, 2.4), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, duty, title in zip(axes, (1, 0.5), ("Always on: 2 levels", "Duty 1/2: 4 levels"), strict=True):
        is_active = uses <= duty * len(uses)
        bars = ax.bar(uses, is_active / duty, color=_BLUE)
        ax.bar_label(bars, [f"{bits:g}" for bits in is_active / duty], color=_ORANGE, padding=2)
        ax.set(title=title, xlabel="Channel use", xticks=uses, ylim=(0, 2.5))
        ax.set_yticks([0, 1, 2], ["0", "$P$", "$2P$"])
    axes[0].set_ylabel("Power")
    axes[0].text(6.5, 1.5, "The relay's bits for each use", color=_ORANGE, ha="center")
    return figure


RATE_LINES = {
    "cutset": ("Cut-set bound", "black", "-"),
    "cf": ("Gaussian CF", "#009E73", "--"),
    "mq_trellis": ("Trellis MQ", "#CC79A7", "-."),
    "mq_soft": ("MQ, soft receiver", _ORANGE, "-"),
    "mq": ("MQ, hard receiver", _BLUE, "--"),
    "direct": ("No relay", "0.45", ":"),
}


def rates() -> Figure:
    """Draw the cut-set bound and the main schemes' rates on the relay channel."""
    snr_db = np.linspace(-25, 0, 51)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    for name, (label, colour, line) in RATE_LINES.items():
        rate = theory.rate(name, snr_db, alpha=ALPHA, correlation=CORRELATION, link_rate=1.0)
        ax.plot(snr_db, rate, line, color=colour, label=label)
    ax.set(xlabel="SNR (dB)", ylabel="Rate (bits a channel use)", xlim=(-25, 0), ylim=(0, 1.7))
    ax.grid(color="0.9")
    ax.legend(ncols=2, loc="upper left")
    return figure
