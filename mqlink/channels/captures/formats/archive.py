"""The files inside a tar or zip archive, as arrays of bytes. Nothing is unpacked to the disk."""

import lzma
import tarfile
import zipfile
import zlib
from pathlib import Path

import numpy as np

from mqlink.channels.captures.formats.npy import MOST_LOADED_MEGABYTES

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


def map_bytes(path: Path) -> np.ndarray:
    """A file's bytes, which stay on the disk until they are read."""
    if not path.stat().st_size:  # an empty file cannot be mapped
        return np.empty(0, np.uint8)
    return np.asarray(np.memmap(path, np.uint8, "r"))


def read_archive(path: Path) -> dict[str, np.ndarray]:
    """Each file's bytes by its name. A plain tar archive is mapped, and a compressed archive is loaded whole."""
    with path.open("rb") as file:
        is_zip = file.read(4) == b"PK\x03\x04"
    try:
        if is_zip:
            return _read_zip(path)
        return _read_tar(path)
    except _DAMAGE as cause:
        reason = str(cause).splitlines()[0].rstrip(":")
        raise ValueError(f"it is not a whole tar or zip archive ({reason}). Copy it again, or unpack it") from None


def _read_zip(path: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        _require_room(sum(member.file_size for member in members))
        return {member.filename: np.frombuffer(archive.read(member), np.uint8) for member in members}


def _read_tar(path: Path) -> dict[str, np.ndarray]:
    is_plain = _is_plain_tar(path)
    files = {}
    loaded_bytes = 0
    with tarfile.open(path) as archive:
        for member in archive:
            if not (member.isfile() or member.islnk()):
                continue
            if is_plain and member.isfile() and not member.issparse():
                files[member.name] = map_bytes(path)[member.offset_data :][: member.size]
                continue
            loaded_bytes += member.size
            _require_room(loaded_bytes)
            contents = archive.extractfile(member)
            assert contents is not None
            files[member.name] = np.frombuffer(contents.read(), np.uint8)
        # A compressed stream's own checksum is at its end, which tarfile does not reach.
        while not is_plain and archive.fileobj and archive.fileobj.read(2**20):
            pass
    return files


def _is_plain_tar(path: Path) -> bool:
    try:
        with tarfile.open(path, "r:"):
            return True
    except tarfile.ReadError:
        return False


def _require_room(size: int) -> None:
    if size > MOST_LOADED_MEGABYTES * 10**6:
        raise ValueError(
            f"it unpacks to {size:,} bytes or more, and the limit for a compressed archive is "
            f"{MOST_LOADED_MEGABYTES} MB. Unpack it, and give its .sigmf-meta files"
        )
