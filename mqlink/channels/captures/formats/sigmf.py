"""SigMF recordings, collections and archives, with a column for each channel of each recording.

The `sigmf` package interprets a description. The samples are found here, because the package takes only one recording
from an archive, and may pair it with the description of another.
"""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from mqlink.channels.captures.column import Column
from mqlink.channels.captures.formats.archive import map_bytes, read_archive

_META = ".sigmf-meta"
_DATA = ".sigmf-data"
SIGMF_PAIR = (_META, _DATA)
_COLLECTION = ".sigmf-collection"
_ARCHIVE = ".sigmf"
_ARCHIVE_ENDINGS = (_ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
SIGMF_ENDINGS = (*SIGMF_PAIR, _COLLECTION, *_ARCHIVE_ENDINGS)


@dataclass(frozen=True)
class _Recording:
    """A recording's name, its description as JSON, and the bytes of its dataset."""

    name: str
    description: bytes
    dataset: np.ndarray


def read_sigmf(path: Path) -> list[Column]:
    """Among several recordings, a column is named after its own: `rx0`, or `take[1]` for a second channel."""
    try:
        import sigmf  # noqa: F401
    except ImportError:
        raise ImportError(f"{path} needs the sigmf package. Install it: pip install 'mqlink[radio]'") from None
    recordings = _recordings(path)
    columns = []
    for recording in recordings:
        channels, notes = _channels(recording)
        sample_rate, segments = _read_timing(recording)
        for index, channel in enumerate(channels):
            if len(recordings) == 1:
                name = ""
            elif len(channels) == 1:
                name = recording.name
            else:
                name = f"{recording.name}[{index}]"
            columns.append(Column(name, tuple(channel), notes, sample_rate=sample_rate, segments=segments))
    return columns


def sigmf_files(path: Path) -> list[Path]:
    """The files that reading a SigMF path would open. A broken one is left for `read_sigmf` to explain."""
    files = [path]
    with contextlib.suppress(ValueError, OSError):
        if path.suffix.lower() == _COLLECTION:
            for name in _streams(path.read_bytes()):
                files += sigmf_files(_stream_path(path, name))
        elif path.suffix.lower() in (_META, _DATA):
            meta = _meta_path(path)
            files += [meta, meta.parent / _dataset_name(meta.stem, meta.read_bytes())]
    return [file for file in files if file.is_file()]


def _recordings(path: Path) -> list[_Recording]:
    if path.suffix.lower() == _COLLECTION:
        return _in_collection(path)
    if path.suffix.lower() in (_META, _DATA):
        return [_in_folder(_meta_path(path))]
    return _in_archive(path)


def _meta_path(path: Path) -> Path:
    if path.suffix.lower() == _META:
        return path
    return path.with_suffix(_META)


def _in_folder(meta: Path) -> _Recording:
    if not meta.is_file():
        raise ValueError(f"its description {meta.name} is missing. Put the files of a recording in one folder")
    description = meta.read_bytes()
    dataset = meta.parent / _dataset_name(meta.stem, description)
    if not dataset.is_file():
        raise ValueError(f"its dataset {dataset.name} is missing. Put the files of a recording in one folder")
    return _Recording(meta.stem, description, map_bytes(dataset))


def _in_collection(path: Path) -> list[_Recording]:
    recordings = []
    for name, checksum in _streams(path.read_bytes()).items():
        stream = _stream_path(path, name)
        recordings += _recordings(stream)
        if checksum and stream.suffix == _META and hashlib.sha512(stream.read_bytes()).hexdigest() != checksum.lower():
            raise ValueError(
                f"{stream.name} has changed since the collection stored its hash. Write the collection again, or give "
                "its recordings as a list of files"
            )
    if not recordings:
        raise ValueError("it is a SigMF collection that lists no recording in core:streams. Give the recordings' files")
    return recordings


def _stream_path(collection: Path, name: str) -> Path:
    meta = collection.parent / (name + _META)
    archive = collection.parent / (name + _ARCHIVE)
    if archive.is_file() and not meta.is_file():
        return archive
    return meta


def _in_archive(path: Path) -> list[_Recording]:
    """In the order of the archive's collection if it has one, and otherwise by name."""
    files = {PurePosixPath(name): contents for name, contents in read_archive(path).items()}
    # macOS adds a "._" file of attributes beside each file that it archives.
    visible = [member for member in files if not member.name.startswith("._")]
    metas = sorted((member for member in visible if member.suffix == _META), key=_natural_order)
    if not metas:
        raise ValueError(f"it is an archive without a {_META} file. Unpack it, and give the file of samples")
    collections = [files[member].tobytes() for member in visible if member.suffix == _COLLECTION]
    listed = [PurePosixPath(name).name for collection in collections for name in _streams(collection)]
    places = {name: place for place, name in enumerate(listed)}
    metas.sort(key=lambda meta: places.get(meta.stem, len(listed)))
    stems_differ = len({meta.stem for meta in metas}) == len(metas)
    recordings = []
    for meta in metas:
        description = files[meta].tobytes()
        dataset = meta.parent / _dataset_name(meta.stem, description)
        if dataset not in files:  # an archiver may rename the dataset, and keep the description as it was
            dataset = meta.with_suffix(_DATA)
        if dataset not in files:
            raise ValueError(f"it holds {meta} without its dataset. Write the archive again")
        name = meta.stem if stems_differ else str(meta.with_suffix(""))
        recordings.append(_Recording(name, description, files[dataset]))
    return recordings


def _natural_order(member: PurePosixPath) -> str:
    """A key by which rx2 comes before rx10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(member))


@contextlib.contextmanager
def _interpreting(what: str) -> Iterator[None]:
    """Explain the many ways in which JSON can differ from what SigMF prescribes."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError) as cause:
        raise ValueError(f"it is not valid SigMF: {what} cannot be read ({cause}). Check that file") from None


def _dataset_name(stem: str, description: bytes) -> str:
    with _interpreting(stem + _META):
        return str(json.loads(description)["global"].get("core:dataset") or stem + _DATA)


def _streams(collection: bytes) -> dict[str, str]:
    """The name of each recording in a collection, and the hash of its description."""
    streams = {}
    with _interpreting("the collection"):
        for stream in json.loads(collection)["collection"].get("core:streams", []):
            if isinstance(stream, list):  # SigMF 1.0 wrote pairs
                stream = dict(zip(("name", "hash"), stream, strict=True))
            streams[stream["name"].removesuffix(_META)] = str(stream.get("hash") or "")
    return streams


def _read_timing(recording: _Recording) -> tuple[float, tuple[tuple[int, int], ...]]:
    """Return `Column.sample_rate` and `Column.segments`."""
    segments: list[tuple[int, int]] = []
    with _interpreting(recording.name + _META):
        description = json.loads(recording.description)
        sample_rate = float(description["global"].get("core:sample_rate") or 0)
        captures = [
            (int(capture.get("core:sample_start", 0)), capture.get("core:global_index"))
            for capture in description.get("captures", [])
        ]
        if all(global_index is None for _, global_index in captures):
            return sample_rate, ()
        captures.sort(key=lambda capture: capture[0])
        # core:sample_start counts from core:offset, although some writers count from 0.
        origin = min(int(description["global"].get("core:offset", 0)), captures[0][0])
        offset = origin  # from an index in the dataset to its global index
        for sample_start, global_index in captures:
            start = sample_start - origin
            new_offset = offset if global_index is None else int(global_index) - start
            if segments and new_offset < offset:
                raise ValueError(f"core:global_index = {global_index} overlaps the previous segment")
            if not segments:
                segments.append((0, new_offset))
            elif new_offset > offset:
                segments.append((start, start + new_offset))
            offset = new_offset
    return sample_rate, tuple(segments)


def _channels(recording: _Recording) -> tuple[np.ndarray, tuple[str, ...]]:
    """The samples as `[channels, parts, samples]`, without loading them, and any notes."""
    from sigmf import error, sigmffile

    with _interpreting(recording.name + _META):
        try:
            description = sigmffile.SigMFFile(metadata=recording.description)
            datatype = sigmffile.dtype_info(description.get_global_field("core:datatype"))
        except error.SigMFError as cause:
            raise ValueError(cause) from None
        channels = int(description.get_global_field("core:num_channels"))
        checksum = description.get_global_field("core:sha512", "").lower()
        trailing_bytes = int(description.get_global_field("core:trailing_bytes", 0))
        header_bytes = [int(segment.get("core:header_bytes", 0)) for segment in description.get_captures()] or [0]
        if channels < 1 or min(trailing_bytes, *header_bytes) < 0:
            raise ValueError("a count of channels or bytes is out of range")
    if any(header_bytes[1:]):
        raise ValueError(f"recording {recording.name} has headers between its samples. Write it without them")
    if checksum and hashlib.sha512(recording.dataset.data).hexdigest() != checksum:
        raise ValueError(
            f"the samples of {recording.name} do not match the hash in its description. Copy it again; or, if you "
            "changed them, remove core:sha512"
        )
    data = recording.dataset[header_bytes[0] : max(0, len(recording.dataset) - trailing_bytes)]
    count, spare_bytes = divmod(len(data), channels * datatype["sample_size"])
    notes: tuple[str, ...] = ()
    if spare_bytes:
        notes = (
            f"ends in {spare_bytes} byte(s) of a broken sample, which are dropped. If {recording.name} was not cut "
            "short, check its core:datatype and core:num_channels",
        )
    parts = 2 if datatype["is_complex"] else 1
    numbers = data[: len(data) - spare_bytes].view(datatype["component_dtype"])
    return numbers.reshape(count, channels, parts).transpose(1, 2, 0), notes
