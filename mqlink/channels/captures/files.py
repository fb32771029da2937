"""From files to columns: which reader a file needs, and whether the file has changed since."""

import hashlib
from collections.abc import Callable, Sequence
from copy import replace
from dataclasses import dataclass
from pathlib import Path

from mqlink.channels.captures.column import Column
from mqlink.channels.captures.columns import set_rate_from_time_column
from mqlink.channels.captures.formats.mat import read_hdf5, read_mat
from mqlink.channels.captures.formats.npy import read_npy, read_npz
from mqlink.channels.captures.formats.raw import RAW_TYPES, read_raw
from mqlink.channels.captures.formats.sigmf import SIGMF_ENDINGS, read_sigmf, sigmf_files
from mqlink.channels.captures.formats.text import read_table
from mqlink.channels.captures.formats.wav import read_wav
from mqlink.options.text import require_file

Reader = Callable[[Path], list[Column]]

_MOST_MEGABYTES = 64_000
_BY_START: dict[bytes, Reader] = {
    b"\x93NUMPY": read_npy,
    b"PK\x03\x04": read_npz,
    **dict.fromkeys((b"MATLAB 5", b"MATLAB 7"), read_mat),
    b"\x89HDF\r\n": read_hdf5,
    **dict.fromkeys((b"RIFF", b"RIFX", b"RF64"), read_wav),
}
_BY_SUFFIX: dict[str, Reader] = {
    **{".npy": read_npy, ".npz": read_npz, ".mat": read_mat, ".wav": read_wav},
    **dict.fromkeys(RAW_TYPES, read_raw),
}
_COMPRESSORS = {b"\x1f\x8b\x08": "gzip", b"\xfd7zXZ": "xz", b"BZh9": "bzip2", b"\x28\xb5\x2f\xfd": "Zstandard"}
_TAR_MARK = slice(257, 262)
_CONTROL_BYTES = {*range(1, 9), *range(14, 32)}


@dataclass(frozen=True)
class Stamp:
    """What tells that a file has changed, without reading all of it."""

    path: Path
    size: int
    modified: int
    start: bytes  # a small file may be written twice within one tick of the clock

    @classmethod
    def of(cls, path: Path) -> Stamp:
        require_file(path, _MOST_MEGABYTES)
        with path.open("rb") as file:
            start = hashlib.sha256(file.read(2**22)).digest()
        status = path.stat()
        return cls(path.absolute(), status.st_size, status.st_mtime_ns, start)

    def require_unchanged(self) -> None:
        status = self.path.stat() if self.path.exists() else None  # a deleted file stays mapped
        if status and (status.st_size, status.st_mtime_ns) != (self.size, self.modified):
            raise ValueError(f"{self.path} has changed while it was in use. Let the recording end, and start again.")


def stamps_of(paths: Sequence[Path]) -> tuple[Stamp, ...]:
    """Of the files, and of every other file that a SigMF description or collection among them names."""
    stamps = {path: Stamp.of(path) for path in paths}
    for path in paths:
        stamps |= {named: Stamp.of(named) for named in sigmf_files(path) if named not in stamps}
    return tuple(stamps.values())


def _reader(path: Path) -> Reader:
    # A SigMF dataset may start as any other format does, and its zip archive starts as NumPy's does.
    if path.name.lower().endswith(SIGMF_ENDINGS):
        return read_sigmf
    with path.open("rb") as file:
        head = file.read(4096)
    by_start = (reader for start, reader in _BY_START.items() if head.startswith(start))
    if reader := next(by_start, _BY_SUFFIX.get(path.suffix.lower())):
        return reader
    if head[_TAR_MARK] == b"ustar":
        return read_sigmf
    for start, compressor in _COMPRESSORS.items():
        if head.startswith(start):
            raise ValueError(f"it is compressed with {compressor}. Unpack it")
    if not head.startswith((b"\xff\xfe", b"\xfe\xff")) and sum(b in _CONTROL_BYTES for b in head) > len(head) / 25:
        raise ValueError(
            "it is neither text nor a known format. If it holds bare samples, end its name in their type: "
            ".cf32 for GNU Radio's complex floats, or .cf64, .ci16, .ci8, .cu8 or .f32"
        )
    return read_table


def read_columns(paths: Sequence[Path]) -> list[Column]:
    """The columns of each file in turn. Among several files, one that has a single column gives it its name."""
    columns = []
    for path in paths:
        try:
            found = _reader(path)(path)
        except ValueError as error:
            raise ValueError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}.") from None
        found = set_rate_from_time_column(found) if len(paths) > 1 else found
        columns += [replace(found[0], name=path.stem)] if len(found) == 1 < len(paths) else found
    return columns
