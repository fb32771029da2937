"""`mqlink design`."""

import copy
import functools
from pathlib import Path

import numpy as np

from mqlink import plotting
from mqlink.channels import Channel
from mqlink.cli.console import in_file, wrote
from mqlink.cli.examples import require_config
from mqlink.cli.rates import rates_along, theory_curve
from mqlink.codes import LDPC5G
from mqlink.config import load
from mqlink.config.schema import Curve
from mqlink.designing.document import design_link
from mqlink.designing.problem import DEFAULT_K, Problem
from mqlink.designing.quantizing import scalar_designer, trellis_designer
from mqlink.options import within
from mqlink.options.input_files import require_not_input
from mqlink.options.values import to_count, to_number
from mqlink.plotting.files import write_formats
from mqlink.plotting.rates import rates_chart
from mqlink.progress import showing_compilation
from mqlink.theory import Design, Designer

_LENGTHS = (1000, 200_000)
_BESIDE = ("cutset", "cf_burst", "cf", "mq")


def _require_designable(channel: Channel) -> None:
    if channel.is_array or channel.link_error:
        raise ValueError("the designer takes one relay or two, with one correlation and links that make no errors.")
    for key in sorted({"assumed_alpha", "assumed_beta", "assumed_correlation"} & channel.changed().keys()):
        raise ValueError(f"channel.{key}: the designer takes a receiver that knows the channel. Remove that key.")
    if len(channel.alpha) > 1:
        raise ValueError(f"channel.alpha lists {len(channel.alpha)} relays, and the designer takes one. Keep one.")
    if channel.varies or channel.dimensions == 2:
        raise ValueError(
            "the designer takes fixed gains on real baseband. Remove channel.fading and channel.baseband; "
            "I and Q are each such a link, with half the link_rate and half the rate."
        )


def _designers(channel: Channel, states: int | None) -> list[Designer]:
    """For scalar MQ, and for trellis MQ unless |λ| = 1, where the first makes no errors."""
    scalar = scalar_designer(channel)
    return [scalar] if abs(channel.correlation) == 1 else [scalar, trellis_designer(channel, states)]


def _best_at(designers: list[Designer], snr_db: float) -> tuple[Design, int]:
    """The design, and its trellis's states, or 0."""
    found = ((designer.at_snr(snr_db), getattr(designer, "states", 0)) for designer in designers)
    design, states = max(found, key=lambda pair: pair[0].rate)
    shape = f"{design.points} points, {design.levels} levels, duty {design.duty:.3f}"
    print(f"{snr_db:8.2f} dB  rate {design.rate:.4f}  {shape}{f', {states} states' * bool(states)}", flush=True)
    return design, states


def _checked_length(length: str | None, rate: str | None) -> int | None:
    with within(f"--length {length}"):
        if length is not None and rate is None:
            raise ValueError("a code is designed for a rate. Give --rate too.")
        if length is not None and not _LENGTHS[0] <= to_count(length) <= _LENGTHS[1]:
            raise ValueError(f"give {_LENGTHS[0]:,} to {_LENGTHS[1]:,} bits.")
    return None if length is None else to_count(length)


def _checked_rate(rate: str | None, only: str | None) -> float | None:
    if rate is None:
        if only is not None:
            raise ValueError(
                f"--only {only} chooses the scheme of a link that is designed for a rate. Give --rate too."
            )
        return None
    with within(f"--rate {rate}"):
        if to_number(rate) <= 0:
            raise ValueError("give a positive number of bits a channel use.")
    return to_number(rate)


def _write_link(curve: Curve, rate: float, length: int | None, only: str | None, out: Path) -> float | None:
    """Design a link and write its files. Return the SNR that it needs, or None if it works at any."""
    if curve.sweep.axis != "snr_db":
        raise ValueError(
            f"--rate searches over the SNR of one channel, but sweep.{curve.sweep.axis} is the axis. Remove it."
        )
    options = dict(curve.scheme)
    problem = Problem(
        channel=curve.channels[0],
        rate=rate,
        k=curve.code.k if isinstance(curve.code, LDPC5G) else DEFAULT_K,
        length=length,
        states=options.get("states"),
        mq_rate=options.get("mq_rate"),
        seed=curve.sweep.seed,
        say=functools.partial(print, flush=True),
    )
    if only is None and length is not None and curve.scheme.kind in ("cf", "mq-cf"):
        only = curve.scheme.kind
    snr_db, files = design_link(problem, curve.tables["channel"], only)
    for line in files["design.toml"].splitlines():
        if line.startswith("# "):
            print(line.removeprefix("# "))
    for name, text in files.items():
        plotting.write_text(out / name, text)
    wrote(*(out / name for name in files))
    return snr_db


@showing_compilation()
def write_design(
    path: Path, settings: list[str], out: Path, rate: str | None, length: str | None = None, only: str | None = None
) -> None:
    """Design a link if a rate is given, and then tabulate and draw the best MQ scheme along the config's axis."""
    bits = _checked_length(length, rate)
    target = _checked_rate(rate, only)
    require_config(path)
    with in_file(path):
        config = load(path, settings)
        require_not_input(out / "design.csv", *config.plot.list_paths(out / "design"))
        if target is not None:
            require_not_input(out / "design.toml")
        if bits is not None:  # the number of matrix files depends on the design
            require_not_input(*out.resolve().glob("design*.qc"))
        curve = theory_curve(config)
        axis = curve.sweep.axis
        states = dict(curve.scheme).get("states")
        _require_designable(curve.channels[0])
        if target is not None:
            snr_db = _write_link(curve, target, bits, only and only.lower(), out)
            if not curve.sweep.snr_db or curve.sweep.automatic or bits:
                sweep = {"snr_db": round(snr_db or 0.0, 2)}
                curve = copy.replace(curve, tables={**curve.tables, "sweep": sweep})
            print("For comparison, the best MQ alone:")
        values = curve.axis_values
        try:
            found = [_best_at(_designers(c, states), snr_db) for c in curve.channels for snr_db in curve.sweep.decibels]
        except ValueError as error:
            if target is None:
                raise
            print(f"There is none: {error}")
            return
    rows = [
        {**design._asdict(), "offsets": " ".join(f"{x:.10g}" for x in design.offsets), axis: value, "states": states}
        for (design, states), value in zip(found, values, strict=True)
    ]
    plotting.write_csv(out / "design.csv", rows)

    rates = rates_along(curve, config.plot.rates or _BESIDE)
    rates["designed"] = np.array([design.rate for design, _ in found])
    chart = copy.replace(rates_chart(values, rates, axis, config.title), rows=rows)
    with in_file(path):
        chart = chart.with_options(config.plot.figure)
    wrote(out / "design.csv", *write_formats(chart, out / "design"))
