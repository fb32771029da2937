"""The `mqlink` command. Each command's work is imported when it runs, so that `--help` is instant."""

import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from mqlink.cli.console import INTERRUPTED, reporting
from mqlink.cli.help import PlainCommand
from mqlink.version import VERSION

app = typer.Typer(
    help="Simulate modulo-quantization coding on relay and diamond channels.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config; 'mqlink init' lists examples.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder; by default results/NAME.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as sweep.max_blocks=1e6."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=1024, help="Threads; by default one for each core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]


def _folder(config: Path, out: Path | None) -> Path:
    return Path("results") / config.stem if out is None else out


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"mqlink {VERSION}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Declare the flags that belong to no command."""


# The list of commands cuts a docstring off at the end of its line, and shows `short_help` whole.
@app.command(cls=PlainCommand, short_help="Simulate block error rate (BLER) curves.")
def run(
    config: ConfigFile, out: Out = None, settings: Settings = None, workers: Workers = None, scheduler: Scheduler = None
) -> None:
    """Simulate BLER curves. The same command resumes or extends a run."""
    with reporting():
        from mqlink.cli.run import run_config

        run_config(config, settings or [], _folder(config, out), workers, scheduler)


@app.command(cls=PlainCommand, short_help="Find the SNR at which each curve reaches a BLER.")
def threshold(
    config: ConfigFile,
    bler: Annotated[str, typer.Option(metavar="B", help="The block error rate to reach.")] = "1e-2",
    tolerance: Annotated[
        str | None, typer.Option(metavar="DB", help="Half the width of the 95% interval: 0.05, or 0.2 by splitting.")
    ] = None,
    out: Out = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the SNR at which each curve reaches a BLER. The same command resumes."""
    with reporting():
        from mqlink.cli.run import find_thresholds

        find_thresholds(config, settings or [], _folder(config, out), workers, scheduler, bler, tolerance)


@app.command(cls=PlainCommand, short_help="Compute the cut-set bound and achievable rates.")
def rates(config: ConfigFile, out: Out = None, settings: Settings = None) -> None:
    """Compute a config's cut-set bound and achievable rates, and print them as a table."""
    with reporting():
        from mqlink.cli.rates import write_rates

        write_rates(config, settings or [], _folder(config, out))


@app.command(cls=PlainCommand, short_help="Search for the best scheme, and for its codes.")
def design(
    config: ConfigFile,
    out: Out = None,
    settings: Settings = None,
    rate: Annotated[str | None, typer.Option(metavar="R", help="Also write design.toml, for this rate.")] = None,
    length: Annotated[str | None, typer.Option(metavar="N", help="Also design a code of about N bits.")] = None,
    only: Annotated[str | None, typer.Option(metavar="KIND", help="Design the link with this scheme.")] = None,
) -> None:
    """Search for the best MQ at each point, and for the link that carries a rate at the lowest SNR."""
    with reporting():
        from mqlink.cli.design import write_design

        write_design(config, settings or [], _folder(config, out), rate, length, only)


@app.command(cls=PlainCommand, short_help="Draw stored results again, without simulating.")
def plot(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Output folders of 'run' or 'threshold'.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .pdf, .svg, .tex or .mat, with a CSV beside it; by default Y.png."),
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="X", help="snr_db or ebno_db; by default as swept.")] = None,
    y: Annotated[
        str | None,
        typer.Option("--y", metavar="Y", help="bler, ber, goodput or threshold; by default bler, if there are curves."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a plot option, such as plot.size=two-column."),
    ] = None,
) -> None:
    """Draw stored runs or thresholds in one figure, and add up runs of one link with different seeds."""
    with reporting():
        from mqlink.cli.plot import plot_runs

        plot_runs(folders, out, x, y, settings or [])


@app.command(cls=PlainCommand, short_help="Show what is read from a capture of noise.")
def inspect(
    captures: Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="A file, or one for each antenna.")],
    columns: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="The two noises, by name or by number from 0.")
    ] = None,
    out: Out = None,
) -> None:
    """Show what is read from a capture, and what is corrected."""
    with reporting():
        from mqlink.cli.inspect import inspect_capture

        inspect_capture(captures, columns, _folder(captures[0], out))


@app.command(cls=PlainCommand, short_help="List the example configs, or write one.")
def init(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The example to write; without it, list them.")
    ] = None,
) -> None:
    """List the example configs, or write one into the current folder."""
    with reporting():
        from mqlink.cli.examples import list_examples, write_example

        if name is None:
            list_examples()
        else:
            write_example(name)


def main() -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")  # it announces itself, and no layer here gains from it
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label must not end a run in an ASCII locale
    # The imports make millions of lasting objects, and sweeping them for cycles is a fifth of a short command.
    gc.set_threshold(200_000)
    try:
        app(prog_name="mqlink")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # everything is written, so do not wait for batches that still run
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(INTERRUPTED)
        gc.freeze()
        raise
