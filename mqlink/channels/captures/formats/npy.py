"""NumPy's `.npy`, which is mapped, and `.npz`, which is loaded whole."""

import zipfile
import zlib
from copy import replace
from pathlib import Path

import numpy as np

from mqlink.channels.captures.column import Column, columns_of, columns_of_variables

MOST_LOADED_MEGABYTES = 1100


def read_npy(path: Path) -> list[Column]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError, OSError, EOFError:
        raise ValueError("it is not a whole NumPy array of numbers. Write it with numpy.save") from None
    unread_bytes = path.stat().st_size - array.offset - array.nbytes
    if not unread_bytes:
        return columns_of(array)
    note = (
        f"has {unread_bytes:,} bytes after its array, as when numpy.save is called twice on one open file; they are "
        "not read. Save all the samples as one array"
    )
    return [replace(column, notes=(note,)) for column in columns_of(array)]


def read_npz(path: Path) -> list[Column]:
    try:
        with zipfile.ZipFile(path) as archive, np.load(path, allow_pickle=False) as arrays:
            size = sum(member.file_size for member in archive.infolist())
            variables = dict(arrays) if size <= MOST_LOADED_MEGABYTES * 10**6 else None
    except ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error:
        raise ValueError("it is not a whole archive of numeric arrays. Write it with numpy.savez") from None
    if variables is None:
        raise ValueError(f"it holds {size:,} bytes, and the limit is {MOST_LOADED_MEGABYTES} MB. Save it as .npy")
    if not all(isinstance(array, np.ndarray) for array in variables.values()):
        raise ValueError("it is a zip archive or a workbook, and not NumPy's. Unpack it, or save it as CSV")
    return columns_of_variables(variables)
