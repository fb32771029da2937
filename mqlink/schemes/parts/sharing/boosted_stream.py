"""A stream in a part of the block whose power is not the block's mean."""

from dataclasses import dataclass

from mqlink.schemes.parts.stream import Stream


@dataclass(frozen=True)
class BoostedStream(Stream):
    """A part's stream as the whole link sees it. The stream itself runs at an SNR that is `boost_db` higher."""

    stream: Stream
    boost_db: float

    @property
    def k(self) -> int:
        return self.stream.k

    @property
    def footprint(self) -> int:
        return self.stream.footprint

    @property
    def coded(self) -> bool:
        return self.stream.coded

    @property
    def is_monotonic(self) -> bool:
        return self.stream.is_monotonic

    @property
    def has_memory(self) -> bool:
        return self.stream.has_memory

    @property
    def treats_uses_alone(self) -> bool:
        return self.stream.treats_uses_alone

    @property
    def sends_syndromes(self) -> bool:
        return self.stream.sends_syndromes

    @property
    def needs_relay_training(self) -> bool:
        return self.stream.needs_relay_training

    @property
    def revision(self) -> int:
        return self.stream.revision

    def check(self, snr_db: float) -> None:
        self.stream.check(snr_db + self.boost_db)

    def information(self, snr_db: float) -> float:
        return self.stream.information(snr_db + self.boost_db)

    def modelled_information(self, snr_db: float) -> float:
        return self.stream.modelled_information(snr_db + self.boost_db)

    def syndrome_margin(self, snr_db: float) -> float:
        return self.stream.syndrome_margin(snr_db + self.boost_db)
