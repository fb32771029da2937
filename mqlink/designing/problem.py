"""What the designer is asked for, and what each family of schemes answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.codes.design import DesignedCode
from mqlink.config.overrides import Table
from mqlink.theory.design.compression import margin

Say = Callable[[str], None]

DEFAULT_K = 4224
DEFAULT_STATES = 64
HIGHEST_CODE_RATE = 0.93
# The information that a code bit needs beyond the code's rate, for a BLER of 0.05 with the 5G code of the default k.
# The first part peaks at rate 1/2, and the second counts at high rates. Both are rough: links are then simulated.
_LOSS_OF_5G = (0.062, 0.022)


def _quiet(text: str) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Problem:
    """A rate to carry on a real channel with fixed gains.

    Attributes:
        channel: The channel.
        rate: The rate, in bits a channel use.
        k: The message bits in a block, if the link has 5G codes.
        length: About how many bits the longest code has, if the codes are to be designed.
        states: The states of a trellis quantizer, if the user has chosen them.
        mq_rate: The link rate that MQ-CF gives to MQ, if the user has chosen it.
        seed: The seed of the designed codes, and of the simulations that rank the links.
        say: A function that shows a line of progress.
    """

    channel: Channel
    rate: float
    k: int = DEFAULT_K
    length: int | None = None
    states: int | None = None
    mq_rate: float | None = None
    seed: int = 0
    say: Say = _quiet

    @property
    def uses(self) -> int:
        """The channel uses in a block with 5G codes."""
        return int(self.k / self.rate + 1e-9)

    def code_rate(self, information: float, bits: int) -> float:
        """The rate of a real code that decodes where each of its bits, `bits` to a symbol, has this information."""
        doubt = information * (1 - information)
        if self.length is None:
            loss = (_LOSS_OF_5G[0] * 4 * doubt + _LOSS_OF_5G[1] * information**2) * (DEFAULT_K / self.k) ** (1 / 4)
        else:
            loss = margin(bits, self.length) / bits * min(5 * doubt, 1)
        return min(information - loss, HIGHEST_CODE_RATE)


@dataclass(frozen=True)
class Tables:
    """A designed link as a config's tables.

    Attributes:
        scheme: The table `[scheme]`.
        code: The table `[code]`, if the link has a code of its own.
        files: The designed codes, by the file names that the tables give them.
    """

    scheme: Table
    code: Table | None = None
    files: dict[str, DesignedCode] = field(default_factory=dict)

    def blueprint(self, channel: Channel) -> Blueprint:
        """The link, with the designed codes' matrices in place of their files."""
        return Blueprint(channel=channel, scheme=self._inlined(self.scheme), code=self._inlined(self.code))

    def _inlined(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._inlined(entry) for entry in value]
        if not isinstance(value, dict):
            return value
        table = {key: self._inlined(entry) for key, entry in value.items()}
        if "path" in table:
            code = self.files[str(table.pop("path"))]
            table |= {"matrix": code.shifts, "lifting": code.lifting}
        return table


class Candidate(NamedTuple):
    """A link that a family of schemes proposes.

    Attributes:
        shape: A few words on its parameters.
        snr_db: The SNR that the theory predicts for it, with an allowance for real codes.
        build: A function that gives its tables. That may take a minute, or raise ValueError if no codes fit.
    """

    shape: str
    snr_db: float
    build: Callable[[], Tables]


def five_g(k: int, n: int) -> Table:
    """The table of a 5G code."""
    return {"kind": "ldpc5g", "k": k, "n": n, "iterations": 50}
