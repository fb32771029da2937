"""MATLAB's files of version 7.3, which are HDF5 and which `scipy.io` does not read.

MATLAB stores an array with its axes reversed, and names its class in the attribute `MATLAB_class`. A struct is a
group, and so is a sparse matrix. A cell array holds references to its elements, and so does each field of a struct
array.
"""

import h5py
import numpy as np
from scipy import sparse

type Node = h5py.Group | h5py.Dataset

_INTEGER_CLASSES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
# Programs other than MATLAB may name no class.
_NUMBER_CLASSES = {"", "double", "single", "logical", *_INTEGER_CLASSES}


def variables(file: h5py.File) -> dict[str, Node]:
    """The file's variables by name, unread. MATLAB's own groups, such as `#refs#`, are left out."""
    return {name: node for name, node in file.items() if not name.startswith("#")}


def matrix_shape(node: Node) -> tuple[int, ...]:
    """The shape in MATLAB of a dense or sparse array of numbers, and `()` for anything else."""
    if _matlab_class(node) not in _NUMBER_CLASSES or node.attrs.get("MATLAB_empty"):
        return ()
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    if isinstance(node, h5py.Group) or _holds_references(node):
        return ()
    return node.shape[::-1]


def unpacked_bytes(node: Node) -> int:
    """The size of a dataset, or of all the datasets in a group, without their compression."""
    if isinstance(node, h5py.Group):
        return sum(unpacked_bytes(member) for member in node.values())
    return node.nbytes


def load(node: Node) -> np.ndarray | sparse.csc_array | None:
    """A variable as `scipy.io.loadmat` would give it.

    Returns:
        A dense or sparse array of numbers, an array of objects for a cell array, or an array of records for a struct.
        Text, empty arrays and MATLAB's objects give None.
    """
    if matrix_shape(node):
        if isinstance(node, h5py.Group):
            return _sparse_matrix(node)
        return _numbers(node).T
    if _holds_references(node):
        return _cells(node)
    if isinstance(node, h5py.Group) and _matlab_class(node) in ("struct", ""):
        return _struct(node)
    return None


def _matlab_class(node: Node) -> str:
    name = node.attrs.get("MATLAB_class", "")
    if isinstance(name, bytes):
        return name.decode()
    return name


def _holds_references(node: Node) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _numbers(dataset: h5py.Dataset) -> np.ndarray:
    stored = dataset[...]
    if stored.dtype.names != ("real", "imag"):
        return stored
    values = np.empty(stored.shape, np.result_type(stored.dtype["real"], np.complex64))
    values.real = stored["real"]
    values.imag = stored["imag"]
    return values


def _sparse_matrix(group: h5py.Group) -> sparse.csc_array:
    shape = matrix_shape(group)
    if "data" not in group:  # all its entries are zero
        return sparse.csc_array(shape)
    row_indices = group["ir"][...].astype(np.int64)
    column_starts = group["jc"][...].astype(np.int64)
    return sparse.csc_array((_numbers(group["data"]), row_indices, column_starts), shape=shape)


def _cells(dataset: h5py.Dataset) -> np.ndarray:
    references = dataset[...].T
    cells = np.empty(references.shape, object)
    for index, reference in np.ndenumerate(references):
        cells[index] = load(dataset.file[reference])
    return cells


def _struct(group: h5py.Group) -> np.ndarray:
    names = list(group)
    if "MATLAB_fields" in group.attrs:  # HDF5 sorts a group's members, and this keeps the struct's own order
        listed = [b"".join(letters).decode() for letters in group.attrs["MATLAB_fields"]]
        if sorted(listed) == sorted(names):  # MATLAB may list fields that it did not store
            names = listed
    fields = [(name, object) for name in names]
    # A field that is a cell array has a class. The references of a struct array have none.
    if names and _holds_references(group[names[0]]) and not _matlab_class(group[names[0]]):
        records = np.empty(group[names[0]].shape[::-1], fields)
        for name in names:
            records[name] = _cells(group[name])
        return records
    records = np.empty((1, 1), fields)
    for name in names:
        records[name][0, 0] = load(group[name])
    return records
