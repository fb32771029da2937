"""Field types that take a value however people write it, and refuse it clearly otherwise."""

import base64
import io
import math
import re
import zlib
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from mqlink.options.text import plain

PACKED = "npy+zlib+base64:"
DECIMAL_COMMA = "a decimal comma is not read as a number. Write a point, as in 0.99, and no thousands separator"


def to_number(value: Any) -> float:
    """A finite float from a number, or from text such as `"1e-3"` or `"1/3"`."""
    if isinstance(value, str) and re.search(r"\d,\d", value):
        raise ValueError(DECIMAL_COMMA)
    try:
        if isinstance(value, bool | np.bool_) or np.ndim(value) or (np.iscomplexobj(value) and np.imag(value)):
            raise TypeError
        top, slash, bottom = plain(value).partition("/") if isinstance(value, str) else (value, "", "")
        number = float(top) / (float(bottom) if slash else 1)
    except TypeError, ValueError, ArithmeticError:
        raise ValueError('give a number, such as 0.5 or "1/3"') from None
    if not math.isfinite(number):
        raise ValueError("give a finite number")
    return number + 0.0  # turns -0.0 into 0.0


def to_scalar(value: Any) -> Any:
    """As `to_number`, but a number such as `"0.6+0.8j"` stays complex unless its imaginary part is zero."""
    if isinstance(value, str) and re.search(r"(^|[\d.+\-\s])[ij]\)?\s*$", plain(value), re.IGNORECASE):
        try:
            value = complex(re.sub(r"\s", "", plain(value)).lower().replace("i", "j"))
        except ValueError:
            raise ValueError('write a complex number as "0.6+0.8j"') from None
    if np.ndim(value) or not np.iscomplexobj(value):
        return to_number(value)
    real, imaginary = to_number(np.real(value)), to_number(np.imag(value))
    return complex(real, imaginary) if imaginary else real


def written(value: Any) -> Any:
    """A complex number as text that `to_scalar` reads back. Anything else stays."""
    return repr(value).strip("()") if isinstance(value, complex) else value


def to_count(value: Any) -> int:
    """A whole number, also from `1e5` or `"100"`."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    number = to_number(value)
    if not number.is_integer():
        raise ValueError("give a whole number")
    return int(value) if isinstance(value, str) and value.isdecimal() else int(number)


def to_word(value: Any) -> Any:
    """A keyword in lower case."""
    return plain(value).strip().lower() if isinstance(value, str) else value


def to_numbers(value: Any, each: Callable[[Any], float] = to_number) -> tuple[float, ...]:
    """One number or several, as a tuple."""
    several = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
    if several and not len(value):
        raise ValueError("give at least one number")
    return tuple(map(each, value if several else [value]))


def pack_array(array: np.ndarray) -> str:
    """An array as text that fits in JSON. `unpack_array` reverses it."""
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return PACKED + base64.b64encode(zlib.compress(buffer.getvalue(), 1)).decode()


def unpack_array(text: str) -> np.ndarray:
    try:
        return np.load(io.BytesIO(zlib.decompress(base64.b64decode(text.removeprefix(PACKED)))), allow_pickle=False)
    except zlib.error, ValueError, EOFError, TypeError:
        raise ValueError("this is not an array that mqlink saved") from None


Keyword = BeforeValidator(to_word)
Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[Number, Field(gt=0)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]
Count = Annotated[int, BeforeValidator(to_count), Field(ge=1)]
Seed = Annotated[int, BeforeValidator(to_count), Field(ge=0, lt=2**63)]
Numbers = Annotated[tuple[float, ...], BeforeValidator(to_numbers)]
NumberList = Annotated[Sequence[float], BeforeValidator(to_numbers)]  # a tuple too, but a type checker takes a list
# A float, or on complex baseband perhaps a complex number. Only code that handles the latter is given such a channel.
Scalar = Annotated[Any, BeforeValidator(to_scalar)]
Scalars = Annotated[tuple[Any, ...], BeforeValidator(lambda value: to_numbers(value, to_scalar))]
