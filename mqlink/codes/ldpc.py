"""An LDPC code from the user's own parity-check matrix."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from mqlink.codes.matrix_files import MatrixFileError, Reading, Stored, as_checks, interpret, load, require_size
from mqlink.codes.parts.code import Length
from mqlink.codes.parts.tanner import TannerCode, TannerGraph
from mqlink.options import Note, OptionError, within
from mqlink.options.base import require_known
from mqlink.options.values import unpack_array


def _coordinates(checks: sparse.csr_array) -> np.ndarray:
    """The shape, and then the (row, column) of every one, in order: one array that is the whole matrix."""
    return np.vstack([checks.shape, np.column_stack(checks.nonzero())]).astype(np.int32)


def _matrix(coordinates: np.ndarray) -> sparse.csr_array:
    require_size(int(coordinates[0, 0]), int(coordinates[0, 1]), len(coordinates) - 1)
    ones = np.ones(len(coordinates) - 1, np.int8)
    return sparse.csr_array((ones, tuple(coordinates[1:].T)), shape=tuple(coordinates[0]))


def _from_array(matrix: Any, reading: Reading) -> sparse.csr_array:
    if reading.changed():
        return interpret(Stored(matrix, "a sparse array" if sparse.issparse(matrix) else "an array"), reading).values
    checks = as_checks(matrix)
    rows, columns = checks.shape
    if rows > columns:
        message = f"The matrix has {rows} checks on {columns} bits. If its rows are the bits, give transposed = true."
        warnings.warn(message, Note, stacklevel=1)
    return checks


class LDPC(TannerCode):
    """A low-density parity-check (LDPC) code from your own parity-check matrix H, with a belief-propagation decoder.

    The codewords c are the solutions of

        H c = 0 (mod 2),   so k = (columns of H) − (rank of H)

    H may have redundant rows. The encoder is systematic, and `systematic` says where the message bits are sent. Give
    one of `matrix` and `path`.

    Args:
        matrix: H as a dense or sparse array of zeros and ones, `[checks, bits]`. With `lifting`, a table of shifts.
        path: A file that holds the matrix: an alist, a QC file, a table as text, NPY, NPZ or MAT. A `Note` says what
            was read, and a fault in the file raises `MatrixFileError`.
        lifting: The lifting size Z, if the array or the file is a bare table of shifts. Each shift stands for a Z × Z
            identity matrix that is rotated to the right, and −1 for a block of zeros.
        transposed: Whether each row is a bit, and each column a check. By default an array's rows are checks, and a
            file's shape and rank tell.
        punctured: The columns that are not sent, counted from 0.
        iterations: The most iterations that the decoder runs.
        decoder: `simd` is mqlink's layered belief propagation, which stops once every check holds. `sionna` is Sionna's
            flooding sum-product decoder, which has gradients and runs on a GPU.
        check_node: The check-node rule of the `simd` decoder. `amin` is the A-Min* approximation, and `exact` is
            sum-product, which is slower.
        k: Optional, as a check. It is an error if the matrix gives another number of message bits.
        n: Optional, as a check. It is an error if another number of bits is sent.
        coordinates: The form in which a saved link holds H: its shape, and then the row and the column of every one,
            `[1 + ones, 2]`. There is no need to give it yourself.

    References:
        Gallager, "Low-Density Parity-Check Codes".

    Example:
        >>> code = LDPC([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1], [1, 0, 1, 1, 1]])  # the rank is 2
        >>> code.k, code.n
        (3, 5)
    """

    kind: ClassVar = "ldpc"
    positional: ClassVar = ("matrix",)
    not_inherited: ClassVar = ("k", "n")

    coordinates: np.ndarray
    punctured: np.ndarray | None = None
    given_k: Length | None = Field(default=None, alias="k", exclude=True)
    given_n: Length | None = Field(default=None, alias="n", exclude=True)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **options: Any) -> Self:
        """Read a matrix file. A fault in it raises `MatrixFileError`."""
        return cls(path=path, **options)

    def __init__(self, matrix: Any = None, *, path: Any = None, coordinates: Any = None, **options: Any) -> None:
        sources = [value for value in (matrix, path, coordinates) if value is not None]
        if len(sources) != 1:
            require_known(options, self.known_keys())
            raise OptionError("path", " must name a matrix file, unless matrix gives the array. Give one of them.")
        reading = Reading(**{key: options.pop(key) for key in Reading.known_keys() if key in options})
        if path is not None:
            if not isinstance(path, str | os.PathLike):
                raise OptionError("path", f" = {path!r}: give a file's name in quotes.")
            matrix, form, _, punctured = load(Path(path), reading)
            if punctured is not None and options.setdefault("punctured", punctured) is not punctured:
                raise OptionError("punctured", f" is also given in {path}. Remove one of them.")
        elif matrix is not None:
            with within("matrix"):
                matrix = _from_array(matrix, reading)
        elif reading.changed():
            raise OptionError(min(reading.changed()), " says how to read path or matrix. Give one of them with it.")
        if matrix is not None:
            coordinates = _coordinates(matrix)
        options["coordinates"] = coordinates
        for key in ("coordinates", "punctured"):
            with within(key):
                if isinstance(options.get(key), str):
                    options[key] = unpack_array(options[key])
        if options.get("punctured") is not None:
            columns = np.unique(options["punctured"])
            if len(columns) and columns.dtype.kind not in "iu":
                raise OptionError("punctured", f" holds {columns[0]}: give whole column numbers.")
            options["punctured"] = columns.astype(np.int64) if len(columns) else None
        try:
            super().__init__(**options)
        except OptionError as error:
            if path is None or error.key:
                raise
            raise MatrixFileError(f"{path}: {error}") from None  # the file reads, but makes no usable code
        if path is not None:
            warnings.warn(f"Read {path} as {form}: n = {self.n}, k = {self.k}.", Note, stacklevel=1)

    @classmethod
    def known_keys(cls) -> list[str]:
        return ["path", "matrix", *Reading.known_keys(), *super().known_keys()]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        count, size = self.matrix.shape
        if self.punctured is not None and not 0 <= self.punctured[0] <= self.punctured[-1] < size:
            raise OptionError("punctured", f" spans {self.punctured[[0, -1]].tolist()}: use columns 0 to {size - 1}.")
        if self.k == 0:
            raise ValueError(
                f"the {count} x {size} matrix has rank {size}, so it carries no message. Is it transposed?"
            )
        if self.k > self.n:
            raise ValueError(f"only {self.n} columns are sent for a message of {self.k} bits. Puncture fewer.")
        if not self.graphs[0].recoverable:
            raise ValueError(
                "the decoder cannot fill in the punctured message bits, even without noise. Puncture fewer."
            )
        for key, given, actual in (("k", self.given_k, self.k), ("n", self.given_n, self.n)):
            if given not in (None, actual):
                raise OptionError(key, f" = {given}, but the matrix gives {actual}. Remove {key}.")
        return self

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The parity-check matrix H as a sparse array `[checks, bits]`, with its punctured columns."""
        return _matrix(self.coordinates)

    @cached_property
    def graphs(self) -> list[TannerGraph]:
        sent = np.setdiff1d(np.arange(self.matrix.shape[1]), [] if self.punctured is None else self.punctured)
        return [TannerGraph(self.matrix, sent, len(sent))]

    @property
    def k(self) -> int:
        """The number of message bits."""
        return self.graphs[0].k

    @property
    def n(self) -> int:
        """The number of bits that are sent, which leaves out the punctured ones."""
        return self.graphs[0].n
