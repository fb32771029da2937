"""Bare samples, as GNU Radio and radios' own tools write them. Only the extension tells their type."""

from pathlib import Path

import numpy as np

from mqlink.channels.captures.column import Column

# The type of one number, and how many make a sample.
RAW_TYPES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), ("<f4", 2)),
    **dict.fromkeys((".cf64", ".fc64"), ("<f8", 2)),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), ("<i2", 2)),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), ("i1", 2)),
    ".cu8": ("u1", 2),
    ".f32": ("<f4", 1),
}


def read_raw(path: Path) -> list[Column]:
    number, parts = RAW_TYPES[path.suffix.lower()]
    size, sample = path.stat().st_size, np.dtype(number).itemsize * parts
    if size % sample or not size:
        raise ValueError(f"its {size:,} bytes are not whole samples of {sample} bytes. Check the extension")
    return [Column("", tuple(np.asarray(np.memmap(path, number, "r")).reshape(-1, parts).T))]
