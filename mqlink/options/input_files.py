"""The configs, recordings and matrix files that this process has read. No output may replace one of them."""

import os
from pathlib import Path

_INPUT_FILES: dict[tuple[int, ...], Path] = {}


def _get_file_id(path: Path) -> tuple[int, ...]:
    """Identify a file under any spelling of its path, or return () if there is none.

    The size and the modification time distinguish it from a later file that reuses its inode.
    """
    try:
        status = os.stat(os.path.realpath(path))  # realpath also resolves "new/..", where "new" is yet to be created
    except OSError:
        return ()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def register_input(path: Path) -> None:
    """Record that a file is an input."""
    if file_id := _get_file_id(path):
        _INPUT_FILES[file_id] = path


def clear_inputs() -> None:
    """Start the record of a new command, which may replace the inputs of an earlier one."""
    _INPUT_FILES.clear()


def require_not_input(*output_paths: Path) -> None:
    """Raise ValueError if one of these paths leads to an input file."""
    for path in output_paths:
        if input_path := _INPUT_FILES.get(_get_file_id(path)):
            raise ValueError(
                f"The output {path} is the input file {input_path}, which must not be overwritten. Choose another "
                "output path, or rename the input."
            )
