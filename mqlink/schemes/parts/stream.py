"""What a separately coded part of the message tells the rest of mqlink about itself."""

import math
from dataclasses import dataclass
from typing import Protocol

from mqlink.codes import Code


class Stream(Protocol):
    """One separately coded part of the message. A subclass gives `k` and `footprint`; the rest have defaults.

    Example:
        >>> class Flag(Stream):
        ...     k = 1
        ...     footprint = 100
        >>> Flag().information(snr_db=0.0)
        nan
    """

    @property
    def k(self) -> int:
        """Its message bits in a block."""

    @property
    def footprint(self) -> int:
        """Roughly the bytes that it takes for each block of a batch."""

    @property
    def coded(self) -> bool:
        """Whether it has redundancy. Without any, no SNR is a limit for it."""
        return True

    @property
    def is_monotonic(self) -> bool:
        """Whether its information rises steadily with the SNR. Under a fixed step it has peaks."""
        return True

    @property
    def has_memory(self) -> bool:
        """Whether a relay quantizes whole sequences, so that the errors of neighbouring LLRs depend on each other."""
        return False

    @property
    def treats_uses_alone(self) -> bool:
        """Whether its information under fading is the same at any coherence, as it is without gain control."""
        return True

    @property
    def sends_syndromes(self) -> bool:
        """Whether its LLRs depend on bit planes that must be decoded first."""
        return False

    @property
    def needs_relay_training(self) -> bool:
        """Whether the receiver needs the relays' samples of the pilots, as it does unless the relays decode."""
        return True

    @property
    def revision(self) -> int:
        """Raised by a release that changes its counts for a seed, so that old and new counts never mix."""
        return 0

    def check(self, snr_db: float) -> None:
        """Raise ValueError if it cannot be simulated faithfully at this SNR."""
        return None

    def information(self, snr_db: float) -> float:
        """The bits a block that reach its decoder, if the streams decoded before it are right.

        It is NaN where no exact formula holds. The link's limit is then estimated from its LLRs.
        """
        return math.nan

    def modelled_information(self, snr_db: float) -> float:
        """As `information`, from an approximate model if need be. It raises ValueError where that model fails."""
        return self.information(snr_db)

    def syndrome_margin(self, snr_db: float) -> float:
        """The least ratio of a syndrome's bits to its plane's entropy. Below 1, no code could decode that plane."""
        return math.inf


@dataclass(frozen=True)
class PlainStream(Stream):
    """One codeword, with no theory of its own. Its limit is estimated from the taps `codeword` and `llr`.

    Args:
        code: Its code.
        workspace: Roughly the bytes that the scheme's layers take for each block.

    Example:
        >>> from mqlink import codes
        >>> PlainStream(codes.LDPC5G(64, 128)).k
        64
    """

    code: Code
    workspace: int = 0

    @property
    def k(self) -> int:
        return self.code.k

    @property
    def coded(self) -> bool:
        return self.code.k < self.code.n

    @property
    def footprint(self) -> int:
        return self.code.footprint + self.workspace
