"""MATLAB's files and other HDF5 files, which are loaded whole."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from mqlink.channels.captures.column import FEWEST_SAMPLES, Column, columns_of_variables
from mqlink.channels.captures.formats.npy import MOST_LOADED_MEGABYTES
from mqlink.options.text import require_file


def read_mat(path: Path) -> list[Column]:
    """A MAT file of any version."""
    from scipy.io import matlab

    require_file(path, MOST_LOADED_MEGABYTES)
    try:
        variables = matlab.loadmat(path, appendmat=False, spmatrix=False)
    except NotImplementedError:  # SciPy's answer to version 7.3
        return read_hdf5(path)
    except ValueError, OSError, TypeError, IndexError, zlib.error, matlab.MatReadError:
        raise ValueError(
            "it is not a whole MAT file. Copy it again, or write it with save('name.mat', '-v7')"
        ) from None
    return _columns({name: value for name, value in variables.items() if not name.startswith("__")})


def read_hdf5(path: Path) -> list[Column]:
    """A MAT file of version 7.3, or an HDF5 file from another program."""
    import h5py

    from mqlink.options import mat73

    try:
        with h5py.File(path, "r") as file:
            size = mat73.unpacked_bytes(file)
            fits = size <= MOST_LOADED_MEGABYTES * 10**6
            if fits:
                variables = {name: mat73.load(node) for name, node in mat73.variables(file).items()}
    except (ValueError, OSError, TypeError, KeyError, AttributeError, RuntimeError) as cause:
        raise ValueError(f"it is not a whole HDF5 file or MAT file of version 7.3 ({cause}). Copy it again") from None
    if not fits:
        raise ValueError(
            f"it holds {size:,} bytes, and the limit is {MOST_LOADED_MEGABYTES} MB. Save a part of it, or write each "
            "antenna's bare samples to a .cf32 file"
        )
    return _columns(variables)


def _columns(variables: Mapping[str, object]) -> list[Column]:
    arrays = [found for name, value in variables.items() for found in _arrays(name, value)]
    # Elements of cell arrays and struct arrays come last, so that they do not move the other columns' numbers.
    arrays.sort(key=lambda found: "{" in found[0] or "(" in found[0])
    columns = columns_of_variables(dict(arrays))
    if not columns:
        raise ValueError(
            f"it holds no full array of {FEWEST_SAMPLES} or more numbers. Save the samples as plain arrays; "
            "table2array converts a MATLAB table"
        )
    return columns


def _arrays(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays inside a variable, named as MATLAB would reach them: `rx`, `rx{2}` or `ch(2).iq`."""
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield name, value
        return
    for number, element in enumerate(value.ravel(order="F"), start=1):
        if value.size == 1:
            element_name = name
        elif value.dtype.names:
            element_name = f"{name}({number})"
        else:
            element_name = f"{name}{{{number}}}"
        if value.dtype.names:
            for field in value.dtype.names:
                yield from _arrays(f"{element_name}.{field}", element[field])
        else:
            yield from _arrays(element_name, element)
