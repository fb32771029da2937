"""Parity-check matrices from files, whose format is told by their content."""

import itertools
from pathlib import Path

import numpy as np
from scipy import sparse

from mqlink.codes.matrix_files.alist import read_alist
from mqlink.codes.matrix_files.arrays import parse_npz, read_mat, read_mat73, read_npy
from mqlink.codes.matrix_files.limits import MOST_MEGABYTES, as_checks, require_size
from mqlink.codes.matrix_files.lines import NumberLines
from mqlink.codes.matrix_files.qc import parse_qc
from mqlink.codes.matrix_files.stored import Reading, Stored, interpret
from mqlink.codes.matrix_files.table import read_table
from mqlink.options.text import require_file

__all__ = ["MatrixFileError", "Reading", "Stored", "as_checks", "interpret", "load", "read_matrix", "require_size"]

_BINARY_READERS = {b"PK": parse_npz, b"\x93NUMPY": read_npy, b"MATLAB 7.3": read_mat73, b"MATLAB": read_mat}
_SAVE_AS_V7 = "Load it in MATLAB or Octave, and run save('H.mat', 'H', '-v7')."
_NOT_READ = {
    b"\x89HDF": "this is an HDF5 file, but not a MAT file. Save the matrix with numpy.save or scipy.sparse.save_npz.",
    b"# type: sparse": f"this is Octave's text for a sparse matrix. {_SAVE_AS_V7}",
    b"%%MatrixMarket": "this is a Matrix Market file. Convert it with scipy.io.mmread and scipy.sparse.save_npz.",
    b"\x1f\x8b\x08": "this file is compressed with gzip. Unpack it.",
}


class MatrixFileError(ValueError):
    """A matrix file that cannot be read. The message names the file and, in a text file, the line.

    Example:
        >>> from mqlink import codes
        >>> try:
        ...     codes.LDPC(path="missing.alist")
        ... except MatrixFileError as error:
        ...     print("missing.alist" in str(error))
        True
    """


def load(path: Path, reading: Reading) -> Stored:
    """The parity-check matrix in a file, and how it was read."""
    try:
        require_file(path, MOST_MEGABYTES)
        with path.open("rb") as file:
            head = file.read(256)
        for mark, problem in _NOT_READ.items():
            if any(line.startswith(mark) for line in head.splitlines()):
                raise ValueError(problem)
        for mark, reader in _BINARY_READERS.items():
            if head.startswith(mark):
                return interpret(reader(path), reading)
        return _load_text(path, reading)
    except ValueError as error:
        raise MatrixFileError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _load_text(path: Path, reading: Reading) -> Stored:
    lines = NumberLines(path)
    with lines.located():
        first, *rest = [lines.next("any number"), *itertools.islice(lines, 4)]
    if len(first) == 2 and min(first) > 0 and max(first) > 1 and (rest or reading.lifting is None):
        return interpret(Stored(read_alist(path)[0], "an alist", expanded=True), reading)
    if len(first) == 3 and max(first) > 1:
        if any(len(values) != 3 for values in rest) or (reading.lifting is None and not rest):
            return parse_qc(path, reading)
        # A QC file of three block columns is a table too.
        if first[0] == 3 and (len(rest) - first[1] in (0, 1) or first[2] == reading.lifting):
            if reading.lifting is None:
                return parse_qc(path, reading)
            raise ValueError(
                f"the first line, {first}, may be a header or shifts. If it is a header, remove lifting. If these "
                f"are shifts, add {reading.lifting} to the first, which gives the same block."
            )
    return interpret(read_table(path, reading.lifting), reading)


def read_matrix(path: Path) -> tuple[sparse.csr_array, np.ndarray | None]:
    """The matrix, and its punctured columns if the file marks any."""
    stored = load(path, Reading())
    return stored.values, stored.punctured
