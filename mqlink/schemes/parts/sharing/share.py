"""One part of a time-shared block, with its shares of the channel uses, the relay links and the energy."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, PlainValidator

from mqlink.codes import Code
from mqlink.options import OptionError, Options, within
from mqlink.options.base import unless_saved
from mqlink.options.values import Number, NumberList, to_word
from mqlink.schemes.parts.plan import Scheme

_MAX_PARTS = 32
_Fraction = Annotated[Number, Field(gt=0, le=1)]


def _within_one(shares: tuple[float, ...]) -> tuple[float, ...]:
    if min(shares) < 0 or max(shares) > 1:
        raise ValueError("give shares from 0 to 1")
    return shares


def _to_code(value: Any) -> Code | Literal["fill"] | None:
    if value is None:
        return None
    return "fill" if to_word(value) == "fill" else Code.from_table(value)


def _plain_name(name: str) -> str:
    if not (name.isascii() and name.isidentifier()):
        raise ValueError("give a word of letters, digits and underscores")
    return name


class Share(Options):
    """One part of a `TimeShared` block: a scheme, its code, and what it gets of the block.

    Args:
        scheme: The part's scheme, or its table.
        code: The part's code, or its table. With `"fill"` the part is uncoded, and sends as many bits as its shares
            hold. The default is the link's code, or `"fill"` if the link has none.
        uses: The part's share of the channel uses. By default, a part with a code gets what its codeword needs, and
            uncoded MQ at |λ| = 1 gets as few as can spend its link bits. Other uncoded parts share the rest.
        links: The part's share of every relay link, or a list with its share of each. By default, a part is offered an
            equal share of what is left, or up to nine tenths if it cannot do with less. It passes on the rest.
        energy: The part's share of the block's energy. By default the parts share it in proportion to their lengths.
        name: The start of the names of the part's layers and of its columns in the results. By default it is the
            scheme's kind.

    Example:
        >>> from mqlink import schemes
        >>> Share(schemes.MQ(), uses="1/8").uses
        0.125
    """

    positional: ClassVar = ("scheme", "code")

    scheme: Annotated[Scheme, PlainValidator(Scheme.from_table)] = Field(kw_only=False)
    code: Annotated[Code | Literal["fill"] | None, PlainValidator(_to_code)] = Field(default=None, kw_only=False)
    uses: _Fraction | None = None
    links: Annotated[NumberList, AfterValidator(_within_one)] | None = None
    energy: _Fraction | None = None
    name: Annotated[str, AfterValidator(_plain_name)] | None = None


def _list_inner_parts(part: object) -> Sequence[object]:
    """Return the parts of a part that is itself time-shared, without validating it."""
    scheme = part.get("scheme") if isinstance(part, Mapping) else getattr(part, "scheme", part)
    parts = scheme.get("parts") if isinstance(scheme, Mapping) else getattr(scheme, "parts", ())
    return parts if isinstance(parts, list | tuple) else ()


def _check_size(parts: Sequence[object]) -> None:
    """The time to schedule a block grows with its number of parts, and exponentially with their nesting."""
    if len(parts) > _MAX_PARTS:
        raise OptionError("", f" has {len(parts):,} entries, and the limit is {_MAX_PARTS}. Use fewer, longer parts.")
    if any(_list_inner_parts(inner) for part in parts for inner in _list_inner_parts(part)):
        raise OptionError("", " nests time-sharing 3 or more levels deep, and the limit is 2. Use one list of parts.")


def to_shares(value: object) -> tuple[Share, ...]:
    """Read a list whose entries are each a `Share`, its table, or just a scheme."""
    if not isinstance(value, list | tuple) or len(value) < 2:
        raise ValueError("give a list of two or more parts, each with its scheme")
    with unless_saved():
        _check_size(value)
    shares = []
    for number, entry in enumerate(value, start=1):
        with within(str(number)):
            if isinstance(entry, Mapping):
                entry = Share(**entry)
            shares.append(entry if isinstance(entry, Share) else Share(entry))
    return tuple(shares)
