"""Draws the figures of the manual into docs/figures, by the commands that a reader would type.

`python -m doctools.figures` draws all of them, which takes about half an hour, and names after it choose some. The
counts stay in results/, so a second run only draws.
"""

import functools
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from doctools import fronthaul, pictures

CONFIGS = Path("configs")
RESULTS = Path("results")
FIGURES = Path("docs/figures")

BEST_DIAMOND = ("diamond_record", "diamond_cf")
BEST_LINKS = ("relay_bler", "relay_trellis", "relay_trellis_long", "relay_record")


def _mqlink(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "mqlink", *map(str, arguments)], check=True)


def _picture(draw: Callable[[], Figure], target: Path) -> None:
    draw().savefig(target, dpi=130)


def _example(command: str, config: Path, figure_name: str, target: Path) -> None:
    _mqlink(command, config)
    shutil.copy(RESULTS / config.stem / figure_name, target)


def _overlay(names: Sequence[str], title: str, target: Path) -> None:
    for name in names:
        _mqlink("run", CONFIGS / f"{name}.toml")
    drawn = RESULTS / target.name
    _mqlink("plot", *(RESULTS / name for name in names), "--out", drawn, "--set", f"plot.title={title}")
    shutil.copy(drawn, target)


def recipes() -> dict[str, Callable[[Path], None]]:
    """Return, for each figure's name, the function that writes it to a given file."""
    found: dict[str, Callable[[Path], None]] = {}
    for draw in (pictures.channels, pictures.modulo, pictures.bursts, pictures.rates, fronthaul.link_bits):
        found[draw.__name__] = functools.partial(_picture, draw)
    for panel in sorted((CONFIGS / "paper").glob("*.toml")):
        found[panel.stem] = functools.partial(_example, "rates", panel, "rates.png")
    for name in (
        "relay_bler",
        "compare_codes",
        "relay_fading",
        "relay_deep",
        "relay_time_shared",
        "diamond_mq_cf",
        "jammed_array",
    ):
        found[name] = functools.partial(_example, "run", CONFIGS / f"{name}.toml", "bler.png")
    found["thresholds"] = functools.partial(_example, "threshold", CONFIGS / "thresholds.toml", "thresholds.png")
    found["best_links"] = functools.partial(_overlay, BEST_LINKS, "Rate 1/2 on the relay channel, α = −1, λ = 0.99")
    found["best_diamond"] = functools.partial(_overlay, BEST_DIAMOND, "Rate 1/2 on the diamond, α = −β = 1, λ = 0.99")
    return found


def main(names: list[str]) -> None:
    """Draw the figures of these names, or all if there are none."""
    known = recipes()
    for name in names:
        if name not in known:
            sys.exit(f"There is no figure {name!r}. Choose from: {', '.join(known)}.")
    for name in names or known:
        known[name](FIGURES / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
