"""WAV files, with a column for each audio channel.

A recorder writes the length into the header when it stops. One that crashed or wrote to a pipe leaves a wrong length,
so the samples are found here, and SciPy only decodes them.
"""

import io
import re
import struct
from copy import replace
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mqlink.channels.captures.column import Column, spans
from mqlink.channels.captures.formats.archive import map_bytes

_CHUNK_HEADER_BYTES = 8  # four letters and a size
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
_TAG_STARTS = (b"LIST", b"id3 ", b"ID3", b"TAG")  # what tag editors append, not always as a well-formed chunk
_MOST_PADDING_BYTES = 4096
_FRAMES_DECODED_AT_ONCE = 2**20


@dataclass(frozen=True)
class _Header:
    """What precedes the samples.

    Attributes:
        byte_order: "<" or ">", as `struct` writes it.
        format_chunk: The chunk that describes a frame, with its name and size.
        data_start: The byte at which the samples start.
        data_bytes: The size that the header claims for them.
    """

    byte_order: str
    format_chunk: bytes
    data_start: int
    data_bytes: int

    @property
    def sample_rate(self) -> int:
        """The frames in a second."""
        return struct.unpack_from(f"{self.byte_order}I", self.format_chunk, _CHUNK_HEADER_BYTES + 4)[0]

    @property
    def frame_bytes(self) -> int:
        """The size of one sample of every channel."""
        return struct.unpack_from(f"{self.byte_order}H", self.format_chunk, _CHUNK_HEADER_BYTES + 12)[0]


def read_wav(path: Path) -> list[Column]:
    try:
        with path.open("rb") as file:
            header = _read_header(file)
            frames = _true_data_bytes(file, header) // header.frame_bytes
        data = map_bytes(path)[header.data_start :][: frames * header.frame_bytes]
        samples = _samples(header, data)
    except ValueError, EOFError, TypeError, ZeroDivisionError, struct.error:
        raise ValueError("it is not a whole WAV file of PCM or float samples. Export it without compression") from None
    columns = [Column("", (channel,), sample_rate=header.sample_rate) for channel in samples.T]
    claimed_frames = header.data_bytes // header.frame_bytes
    if frames == claimed_frames:
        return columns
    note = (
        f"has a WAV header that says {claimed_frames:,} frames, but {frames:,} follow, as when a recorder is "
        f"interrupted; all {frames:,} are read"
    )
    return [replace(column, notes=(note,)) for column in columns]


def _read_header(file: BinaryIO) -> _Header:
    kind, _, form = struct.unpack("4s4s4s", file.read(12))
    if kind not in (b"RIFF", b"RIFX", b"RF64") or form != b"WAVE":
        raise ValueError("no WAV header")
    byte_order = ">" if kind == b"RIFX" else "<"
    format_chunk = b""
    long_data_bytes = None
    while True:
        chunk_header = file.read(_CHUNK_HEADER_BYTES)
        name, size = struct.unpack(f"{byte_order}4sI", chunk_header)
        start = file.tell()
        if name == b"data":
            if long_data_bytes is not None:
                size = long_data_bytes
            return _Header(byte_order, format_chunk, start, size)
        if name == b"fmt ":
            format_chunk = chunk_header + file.read(size + size % 2)
        elif name == b"ds64":  # RF64 keeps its sizes here, in 64 bits
            _, long_data_bytes = struct.unpack("<QQ", file.read(16))
        file.seek(start + size + size % 2)


def _true_data_bytes(file: BinaryIO, header: _Header) -> int:
    """The header's size if only metadata follows that many bytes, and otherwise all the rest of the file."""
    available = file.seek(0, io.SEEK_END) - header.data_start
    if header.data_bytes >= available:
        return available
    end = header.data_start + header.data_bytes
    padded_end = end + header.data_bytes % 2  # some writers leave out the byte that makes a size even
    if any(_is_metadata(file, start, header.byte_order) for start in (end, padded_end)):
        return header.data_bytes
    return available


def _is_metadata(file: BinaryIO, start: int, byte_order: str) -> bool:
    """Whether the file holds only chunks, tags and padding from `start` to its end."""
    file_bytes = file.seek(0, io.SEEK_END)
    while start <= file_bytes + 1:  # the last chunk may lack its padding byte
        file.seek(start)
        ahead = file.read(_MOST_PADDING_BYTES)
        is_padding = len(ahead) < _MOST_PADDING_BYTES and not any(ahead)
        if is_padding or ahead.startswith(_TAG_STARTS):
            return True
        if len(ahead) < _CHUNK_HEADER_BYTES or not _CHUNK_NAME.match(ahead):
            return False
        (size,) = struct.unpack_from(f"{byte_order}I", ahead, 4)
        start += _CHUNK_HEADER_BYTES + size + size % 2
    return False


def _samples(header: _Header, data: np.ndarray) -> np.ndarray:
    """The bytes of whole frames as `[frames, channels]`, which stay in the file if NumPy has their type."""
    first_frame = _decode(header, bytes(header.frame_bytes))
    if first_frame.nbytes == header.frame_bytes:
        return data.view(first_frame.dtype).reshape(-1, first_frame.size)
    pieces = spans(0, len(data), _FRAMES_DECODED_AT_ONCE * header.frame_bytes)
    return np.concatenate([_decode(header, data[start:stop].tobytes()) for start, stop in pieces])


def _decode(header: _Header, frames: bytes) -> np.ndarray:
    """`[frames, channels]`, from SciPy's reading of a well-formed file that holds just these frames."""
    from scipy.io import wavfile

    size = struct.Struct(f"{header.byte_order}I")
    body = b"WAVE" + header.format_chunk + b"data" + size.pack(len(frames)) + frames
    kind = b"RIFX" if header.byte_order == ">" else b"RIFF"
    _, samples = wavfile.read(io.BytesIO(kind + size.pack(len(body)) + body))
    return samples.reshape(len(frames) // header.frame_bytes, -1)
