"""Arrays saved by NumPy, SciPy and MATLAB."""

import contextlib
import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import io, sparse

from mqlink.codes.matrix_files.limits import MOST_MEGABYTES
from mqlink.codes.matrix_files.stored import Stored

_MOST_UNPACKED = 2 * MOST_MEGABYTES * 10**6
_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


@contextlib.contextmanager
def _whole(kind: str, writer: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged file fails in many ways, in zipfile, zlib, NumPy and SciPy
        raise ValueError(f"this is not a whole {kind} of numbers ({error}). Write it with {writer}.") from None


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], int]:
    """An NPY array's shape, and the bytes that NumPy would allocate for it, on the word of its header."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, abs(math.prod(shape)) * dtype.itemsize


def _require_room(claimed: int, limit: int = _MOST_UNPACKED) -> None:
    if claimed > limit:
        raise ValueError(f"it unpacks to {claimed:,} bytes, and the limit is {limit:,}. Save it as sparse.")


def _chosen(shapes: Mapping[str, tuple[int, ...]]) -> str:
    """The variable named H, or else the only one that is a matrix."""
    tables = [name for name, shape in shapes.items() if len(shape) == 2 and shape[1] > 1]
    matrices = [name for name in tables if shapes[name][0] > 1]
    for names in ([name for name in tables if name == "H"], matrices, tables):
        if len(names) == 1:
            return names[0]
    found = f"several matrices ({', '.join(matrices or tables)})" if tables else "no matrix at its top level"
    raise ValueError(f"it holds {found}. Save the parity-check matrix alone, or under the name H.")


def _verified(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's routines trust the indices
    return matrix


def read_npy(path: Path) -> Stored:
    with _whole("NPY file", "numpy.save"), path.open("rb") as file:
        _, claimed = _header(file)
    _require_room(claimed)
    with _whole("NPY file", "numpy.save, or a sparse matrix with scipy.sparse.save_npz"):
        return Stored(np.load(path, allow_pickle=False), "an NPY array")


def parse_npz(path: Path) -> Stored:
    about = ("NPZ file", "scipy.sparse.save_npz or numpy.savez")
    headers = {}
    with _whole(*about), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                headers[member.removesuffix(".npy")] = _header(file)
    _require_room(sum(claimed for _, claimed in headers.values()))
    if {"format", "data"} <= headers.keys():
        with _whole(*about):
            return Stored(_verified(sparse.load_npz(path)), "a sparse NPZ matrix")
    name = _chosen({name: shape for name, (shape, _) in headers.items()})
    with _whole(*about), np.load(path, allow_pickle=False) as members:
        return Stored(members[name], f"the NPZ array {name}")


def read_mat(path: Path) -> Stored:
    about = ("MAT file", "save('H.mat', 'H', '-v7')")
    with _whole(*about), path.open("rb") as file:
        variables = {name: (shape, kind) for name, shape, kind in io.whosmat(file) if kind not in _NOT_NUMBERS}
    name = _chosen({name: shape for name, (shape, _) in variables.items()})
    shape, kind = variables[name]
    if kind not in ("sparse", "logical"):  # a sparse matrix of logicals is listed as logical
        _require_room(math.prod(shape))
    with _whole(*about), path.open("rb") as file:
        matrix = _verified(io.loadmat(file, variable_names=[name], spmatrix=False)[name])
    return _mat_variable(name, matrix)


def read_mat73(path: Path) -> Stored:
    import h5py  # slow to load, and no other format needs it

    from mqlink.options import mat73

    about = ("MAT file", "save('H.mat', 'H')")
    with _whole(*about):
        file = h5py.File(path, "r")
    with file:
        with _whole(*about):
            variables = mat73.variables(file)
            shapes = {name: mat73.matrix_shape(node) for name, node in variables.items()}
        name = _chosen(shapes)
        with _whole(*about):
            claimed = mat73.unpacked_bytes(variables[name])
        # As in older MAT files, a dense matrix is limited by its entries, though MATLAB gives each 8 bytes.
        _require_room(claimed, _MOST_UNPACKED * np.dtype(float).itemsize)
        with _whole(*about):
            return _mat_variable(name, _verified(mat73.load(variables[name])))


def _mat_variable(name: str, matrix: np.ndarray | sparse.sparray) -> Stored:
    if sparse.issparse(matrix):
        return Stored(matrix, f"the sparse MAT variable {name}")
    return Stored(matrix, f"the MAT variable {name}")
