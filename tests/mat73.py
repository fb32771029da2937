"""MAT files of version 7.3, written with h5py in the layout that MATLAB gives them."""

import h5py
import numpy as np
from scipy import sparse

HEADER = b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(124) + b"\0\2IM"
CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def save_mat73(path, variables):
    """A dict becomes a struct, a tuple of dicts a struct array, and a list a cell array."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with open(path, "r+b") as file:
        file.write(HEADER)


def write(group, name, value):
    if isinstance(value, dict | tuple):
        node = write_struct(group, name, value)
        matlab_class = "struct"
    elif isinstance(value, list):
        node = write_references(group, name, value)
        matlab_class = "cell"
    elif isinstance(value, str):
        node = group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None])
        matlab_class = "char"
    else:
        if sparse.issparse(value):
            node = write_sparse(group, name, sparse.csc_array(value))
        else:
            value = np.atleast_2d(value)
            node = group.create_dataset(name, data=stored(value.T), compression="gzip")
        number_type = value.real.dtype.name
        matlab_class = CLASSES.get(number_type, number_type)
    node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return node


def stored(values):
    if np.iscomplexobj(values):
        return np.rec.fromarrays([values.real, values.imag], names="real,imag")
    if values.dtype == bool:
        return values.astype(np.uint8)
    return values


def write_sparse(group, name, matrix):
    node = group.create_group(name)
    node.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
    node["jc"] = matrix.indptr.astype(np.uint64)
    if matrix.nnz:
        node["ir"] = matrix.indices.astype(np.uint64)
        node["data"] = stored(matrix.data)
    return node


def write_references(group, name, elements):
    store = group.file.require_group("#refs#")
    references = [write(store, str(len(store)), element).ref for element in elements]
    return group.create_dataset(name, data=np.array(references, h5py.ref_dtype)[:, None])


def write_struct(group, name, value):
    node = group.create_group(name)
    fields = list(value if isinstance(value, dict) else value[0])
    letters = np.empty(len(fields), h5py.vlen_dtype(np.dtype("S1")))
    for index, field in enumerate(fields):
        letters[index] = np.frombuffer(field.encode(), "S1")
        if isinstance(value, dict):
            write(node, field, value[field])
        else:
            write_references(node, field, [element[field] for element in value])
    node.attrs["MATLAB_fields"] = letters
    return node
