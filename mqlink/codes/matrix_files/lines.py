"""The lines of whole numbers in a text file."""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path

from mqlink.codes.matrix_files.limits import MOST_MEGABYTES
from mqlink.options.text import plain, read_text

_CONTENT = re.compile(r"^([^\S\n]*[^#%\s][^#%\n]*)", re.MULTILINE)
_FIELD = re.compile(r"[^\s,;]+")
_NUMBER = re.compile(r"[-+]?[0-9]{1,18}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?")
_SEPARATOR_HINT = re.compile(r"\Asep=.$", re.MULTILINE)  # Excel's
_ERROR_CELL = re.compile(r"^#(?=[A-Z][A-Z/0]+[!?]?(?:[,;\t] ?-?\d+){2})", re.MULTILINE)  # #N/A starts no comment


@functools.lru_cache(maxsize=1024)
def _whole(field: str) -> int:
    """Also as `numpy.savetxt` writes it, 1.000e+00."""
    if _NUMBER.fullmatch(field) and (value := float(field)).is_integer() and abs(value) < 2**53:
        return int(value)
    if "\0" in field:
        raise ValueError("this is not text, nor an NPY, NPZ or MAT file of version 5 to 7.3. Save it as one of them.")
    remedy = "Write -1 for no block" if field == "-" else "Correct it, or start a comment with #"
    raise ValueError(f"{field[:20]!r} is not a whole number. {remedy}.")


class NumberLines:
    """Reads a file a line at a time, passing over comments and blank lines.

    Attributes:
        number: The line that was read last, counted from 1.
        text: That line, without its comment.
    """

    def __init__(self, path: Path) -> None:
        unquoted = plain(read_text(path, MOST_MEGABYTES)).replace('"', "")
        self._text = _ERROR_CELL.sub("", _SEPARATOR_HINT.sub("", unquoted))
        self.text = ""
        self._matches = _CONTENT.finditer(self._text)
        self._position = 0
        self.number = 1

    def __iter__(self) -> Iterator[list[int]]:
        for match in self._matches:
            self.number += self._text.count("\n", self._position, match.start())
            self._position = match.start()
            self.text = match[1].partition("//")[0]
            fields = _FIELD.findall(self.text)
            if fields:
                yield list(map(_whole, fields))

    def next(self, what: str) -> list[int]:
        for values in self:
            return values
        raise ValueError(f"the file ends here, before {what}. It is truncated; copy it again.")

    def exactly(self, count: int, what: str) -> list[int]:
        """The next line, which must hold `count` numbers."""
        values = self.next(what)
        if len(values) != count:
            raise ValueError(f"expected {count} numbers for {what}, found {len(values)}. Is the line truncated?")
        return values

    @contextlib.contextmanager
    def located(self) -> Iterator[None]:
        """Add the current line to any ValueError."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"line {self.number}: {error}") from None
