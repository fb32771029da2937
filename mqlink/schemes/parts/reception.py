"""What the channel gives the terminals."""

from collections.abc import Sequence
from dataclasses import dataclass

from mqlink.tensors import Tensor


@dataclass(frozen=True)
class Reception:
    """The channel's outputs, as symbolic tensors, by the terminal that may use each.

    Attributes:
        observations: [Y, Y0, ...] or [Y1, Y2].
        has_direct_path: Whether the first of them is the receiver's.
        gains: Their gains, if those are fixed and real.
        known: Otherwise, the receiver's `[gain, leverage, noise]` for each relay, or once on the diamond.
        local: If it was asked for, the same three for each terminal, as that terminal knows them by itself.
        alone: Where gains vary and only one terminal listens, its place among all.
        array: Where the receiver combines all terminals, `[gains, covariance]` as `layers.ArrayChannel` gives them.
        antennas: There, how many of the observations are the receiver's antennas.
        listeners: There, the places of the observations that the receiver has. A reference also has relays'.
        first_use: There, the use of the block at which the observations start.
    """

    observations: Sequence[Tensor] = ()
    has_direct_path: bool = False
    gains: Sequence[float] = ()
    known: Sequence[Sequence[Tensor]] = ()
    local: Sequence[Sequence[Tensor]] = ()
    alone: int | None = None
    array: Sequence[Tensor] = ()
    antennas: int = 0
    listeners: Sequence[int] = ()
    first_use: int = 0

    @property
    def samples(self) -> int:
        """The real samples of each observation."""
        return int(self.observations[0].shape[-1])

    @property
    def heard(self) -> Tensor | None:
        """What the receiver observes, if anything."""
        return self.observations[0] if self.has_direct_path else None

    @property
    def all_heard(self) -> list[Tensor]:
        """What the receiver observes, on each of any number of antennas."""
        if self.array:
            return [self.observations[place] for place in self.listeners]
        return [] if self.heard is None else [self.heard]

    @property
    def overheard(self) -> list[Tensor]:
        """What each relay observes."""
        antennas = self.antennas if self.array else int(self.has_direct_path)
        return list(self.observations[antennas:])

    @property
    def receiver_state(self) -> list[Tensor]:
        """All of the channel state that the receiver may use."""
        own = self.local[:1] if self.has_direct_path else []
        return [tensor for triple in (*self.known, *own, self.array) for tensor in triple]

    def relay_state(self, relay: int) -> list[Tensor]:
        """The channel state that a relay has without feedback."""
        if not self.local:
            return []
        return list(self.local[relay + self.has_direct_path])
