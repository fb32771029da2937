"""TOML as people type and save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from mqlink.options.text import plain, read_text
from mqlink.options.values import DECIMAL_COMMA

_MOST_MEGABYTES = 1
_STRING_OR_COMMENT = re.compile(r'("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*)')
_FRACTION = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)? ?/ ?\d+(?![\w.])")
_BARE_POINT = re.compile(r"(?<=[\s=\[,+-])\.(?=\d)")
_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')


def _mended(text: str) -> str:
    """Outside strings and comments: ASCII minus signs and quotes, `1/3` in quotes, and `0.5` for `.5`."""
    for mend in (
        lambda part: part.translate(_QUOTES),
        lambda part: _FRACTION.sub(r'"\g<0>"', _BARE_POINT.sub("0.", plain(part))),
    ):
        parts = _STRING_OR_COMMENT.split(text)
        text = "".join(part if index % 2 else mend(part) for index, part in enumerate(parts))
    return text


def parse(text: str) -> dict[str, Any]:
    """The text's tables. An error names the line, and its likely cause."""
    try:
        return tomllib.loads(_mended(text))
    except RecursionError:
        raise ValueError("its lists or tables nest too deeply to be a config.") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        lines = text.split("\n")
        number = int(place[1]) if place else len(lines)
        line = lines[number - 1].strip()
        code = "".join(_STRING_OR_COMMENT.split(line)[::2])
        cause = f"{str(error).partition(' (at')[0]}. Write key = value, with words in quotes"
        if re.search(r"\d,\d", code):
            cause = DECIMAL_COMMA
        elif "\\" in line:
            cause += "; for a path, use single quotes or forward slashes"
        raise ValueError(f"line {number} ({line[:60]!r}): {cause}.") from None


def read(path: Path) -> dict[str, Any]:
    text = read_text(path, _MOST_MEGABYTES)
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in "".join(part for part in _STRING_OR_COMMENT.split(line) if not part.startswith("#")):
            raise ValueError(f"line {number} has characters in an unknown encoding. Save the file as UTF-8.")
    return parse(text)


def parse_value(text: str) -> Any:
    """The right side of `--set key=value`: TOML, or else plain text."""
    try:
        table = parse(f"value = {text}")
    except ValueError:
        if text.lstrip().startswith(("[", "{")):
            raise
        return text.strip()
    return table["value"] if len(table) == 1 else text
