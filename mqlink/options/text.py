"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from mqlink.options.input_files import register_input

# UTF-32 comes before UTF-16, whose little-endian mark starts the same way.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Control characters but the line feed, the bytes of a file name that are not UTF-8, and XML's two non-characters.
_UNWRITABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ESCAPES = {"\a": r"\a", "\b": r"\b", "\f": r"\f", "\v": r"\v"}  # the letter escapes that `ascii` lacks
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)


def require_file(path: Path, most_megabytes: int) -> None:
    """Refuse what is not a readable file, or is too large, before any of it is read. Register it as an input."""
    try:
        if not path.is_file():
            raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if size > most_megabytes * 10**6:
        raise ValueError(f"{path} has {size:,} bytes, and the limit is {most_megabytes} MB. Is it the right file?")
    register_input(path)


def read_text(path: Path, most_megabytes: int) -> str:
    """A file's text with `\\n` line ends. Bytes of an unmarked code page become U+FFFD."""
    require_file(path, most_megabytes)
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:  # UTF-16 without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return re.sub("\r+\n?", "\n", data.decode(encoding, "replace").lstrip("\ufeff").rstrip("\x1a"))


def plain(text: str) -> str:
    """ASCII minus signs and spaces in place of those that come from a PDF or a word processor."""
    return text.translate(_TYPOGRAPHY)


def escape_controls(text: str) -> str:
    r"""Replace each character that a figure cannot hold by its escape sequence. So "\beta" reads as it was typed."""
    return _UNWRITABLE.sub(lambda match: _ESCAPES.get(match[0]) or ascii(match[0])[1:-1], text)


def printable(text: object) -> str:
    """Text from a file, without control characters that a terminal would obey."""
    return "".join(mark if mark.isprintable() else " " for mark in str(text))
