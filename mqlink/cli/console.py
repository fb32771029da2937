"""Messages and exit statuses."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import typer

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _print_line(text: str, stream: TextIO) -> None:
    from mqlink.options.text import printable  # its package is slow to load, and --help needs none of it

    print(printable(text), file=stream)


def _tell(kind: str, message: object) -> None:
    _print_line(f"{kind}: {message}", sys.stderr)


def wrote(*paths: Path) -> None:
    _print_line(f"Wrote {', '.join(map(str, paths))}", sys.stdout)


@contextlib.contextmanager
def in_file(path: Path) -> Iterator[None]:
    """Name the file in any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Show each warning once as a note, and end on a fault with one message and its status."""
    from mqlink.options.input_files import clear_inputs

    clear_inputs()
    seen: set[str] = set()

    def note(message: object, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _tell("Note", message)

    with warnings.catch_warnings():
        warnings.showwarning = note
        try:
            yield
        except (ValueError, ImportError, OSError) as error:
            # Keras appends a layer's arguments to its errors, which says nothing to someone with a config.
            _tell("Error", str(error).partition("Arguments received by")[0].strip())
            raise typer.Exit(FAILED if isinstance(error, OSError) else BAD_INPUT) from None
        except KeyboardInterrupt:
            _tell("Interrupted", "what was done is kept, and the same command resumes.")
            raise typer.Exit(INTERRUPTED) from None
