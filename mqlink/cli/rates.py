"""`mqlink rates`."""

import copy
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from mqlink import plotting
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.cli.console import in_file, wrote
from mqlink.cli.examples import require_config
from mqlink.config import Config, Curve, load
from mqlink.options import Note
from mqlink.options.input_files import require_not_input
from mqlink.options.text import printable
from mqlink.options.values import written
from mqlink.plotting.bler import distinct_names
from mqlink.plotting.files import write_formats
from mqlink.plotting.rates import rates_chart
from mqlink.simulation.limits.channel_rates import channel_rate
from mqlink.simulation.limits.scheme_rate import scheme_rate
from mqlink.simulation.report import alpha_cell
from mqlink.theory import RATES


def _require_gaussian(channel: Channel) -> None:
    if channel.gaussian:
        return
    cause, remedy = f"channel.noise = {channel.noise!r}", "set channel.noise = 'gaussian'"
    if channel.capture is not None:
        cause, remedy = "channel.recording", "replace it with the correlation that 'mqlink inspect' gives"
    raise ValueError(
        f"{cause}: the rates of the theory hold for Gaussian noise only. For a Gaussian reference, {remedy}. "
        "'mqlink run' estimates a link's limit under any noise."
    )


def _describe_rates(channel: Channel) -> str:
    """Return the name of the theory's rates, with the channel knowledge that they assume and the channel lacks."""
    has_mismatch = channel.believed_gains != channel.gains or channel.believed_correlation != channel.correlation
    quantity = "Ergodic rates" if channel.fades else "Rates"
    if channel.fades or channel.pilots or channel.silent_uses or has_mismatch:
        return f"{quantity} with perfect CSI"
    return quantity


def theory_curve(config: Config) -> Curve:
    """The top-level tables, with a note for whatever in them the theory leaves out."""
    base = config.base
    if base.sweep.ebno_db:
        raise ValueError("sweep.ebno_db depends on a link's rate, and here the rate is the result. Give snr_db.")
    _require_gaussian(base.channels[0])
    if any(curve.tables.get("channel") != base.tables.get("channel") for curve in config.curves):
        warnings.warn("The theory uses the top-level [channel], and not the curves' changes to it.", Note, stacklevel=1)
    if base.channels[0].varies:
        warnings.warn(
            "Under fading, complex gains or for an array, only cutset, cf and unquantized are known, as ergodic rates.",
            Note,
            stacklevel=1,
        )
    return base


def rates_along(curve: Curve, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Each rate at each value of the axis."""
    sweep, values = curve.sweep, np.array(curve.axis_values)
    changes = {} if sweep.axis == "snr_db" else {sweep.axis: values}
    return {name: channel_rate(name, curve.channels[0], np.array(sweep.decibels), **changes) for name in names}


def _scheme_along(curve: Curve, base: Curve, label: str) -> np.ndarray:
    """The rate of one curve's scheme at each value of the top-level axis. A note explains any that is NaN."""
    curve = copy.replace(curve, tables={**curve.tables, "sweep": base.tables["sweep"]})
    rates = []
    reasons = []
    for channel in curve.channels:
        blueprint = None
        for snr_db in curve.sweep.decibels:
            try:
                blueprint = blueprint or Blueprint(channel=channel, scheme=curve.scheme, code=curve.code)
                rates.append(scheme_rate(blueprint, snr_db))
            except ValueError as error:
                rates.append(math.nan)
                reasons.append(str(error).rstrip("."))
    if reasons:
        where = f"at {len(reasons)} of {len(rates)} points"
        warnings.warn(f"The rate of the scheme {label!r} is left out {where}: {reasons[0]}.", Note, stacklevel=1)
    return np.array(rates)


def _scheme_rates(config: Config) -> dict[str, np.ndarray]:
    """The rate of each curve's scheme by its label. A config that names no scheme has none."""
    if not any("scheme" in curve.tables for curve in config.curves):
        return {}
    rates: dict[str, np.ndarray] = {}
    for number, curve in enumerate(config.curves, start=1):
        label = curve.label
        if curve.tables.get("channel") != config.base.tables.get("channel"):
            label += ", on its own channel"
        if label in rates:
            label += f" (curve {number})"
        rates[label] = _scheme_along(curve, config.base, label)
    return rates


def _scheme_names(config: Config, labels: Sequence[str]) -> dict[str, str]:
    """The legend's words for each of the labels that `_scheme_rates` gives, which are in the order of the curves."""
    names = {}
    for label, curve in zip(labels, config.curves, strict=False):
        names[label] = curve.words + label.removeprefix(curve.label)
    return distinct_names(labels, names)


def _print_table(heading: str, axis: str, values: Sequence[float], rates: Mapping[str, np.ndarray]) -> None:
    """Print a row for each value of the axis, without the rates that are defined nowhere."""
    columns = [[axis, *(f"{value:.6g}" for value in values)]]
    for name, column in rates.items():
        if not np.isnan(column).all():
            columns.append([printable(name), *("-" if math.isnan(rate) else f"{rate:.4f}" for rate in column)])
    widths = [max(map(len, column)) for column in columns]
    print(f"{heading} in bits a channel use:")
    for cells in zip(*columns, strict=True):
        print("  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True)))


def write_rates(path: Path, settings: list[str], out: Path) -> None:
    require_config(path)
    with in_file(path):
        config = load(path, settings)
        require_not_input(out / "rates.csv", *config.plot.list_paths(out / "rates"))
        curve = theory_curve(config)
        rates = rates_along(curve, dict.fromkeys((*RATES, *config.plot.rates)))
        schemes = _scheme_rates(config)
    scheme_columns = {f"scheme: {label}": values for label, values in schemes.items()}
    columns = rates | scheme_columns
    channel, axis = curve.channels[0], curve.sweep.axis
    fixed = {
        "snr_db": curve.sweep.decibels[0],
        "alpha": alpha_cell(channel.alpha),
        "correlation": written(channel.correlation),
    }
    rows = [
        {**fixed, axis: value, **{name: float(column[index]) for name, column in columns.items()}}
        for index, value in enumerate(curve.axis_values)
    ]
    plotting.write_csv(out / "rates.csv", rows)
    names = config.plot.rates or [name for name in RATES if name != "crossover"]
    shown = {name: rates[name] for name in names}
    heading = _describe_rates(channel)
    _print_table(heading, axis, curve.axis_values, shown | scheme_columns)

    scheme_names = _scheme_names(config, list(schemes))
    labelled = {f"Link: {scheme_names[label]}": values for label, values in schemes.items()}
    title = config.title if heading == "Rates" else ": ".join(filter(None, (config.title, heading)))
    chart = rates_chart(curve.axis_values, shown, axis, title, labelled)
    with in_file(path):
        chart = copy.replace(chart, rows=rows).with_options(config.plot.figure)
    wrote(out / "rates.csv", *write_formats(chart, out / "rates"))
