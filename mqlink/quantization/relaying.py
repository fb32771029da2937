"""How relays describe what they hear, and how the receiver reads their descriptions."""

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mqlink.channels import Channel
from mqlink.quantization import kernel_demapper, table_demapper, tuning
from mqlink.quantization.csi import CSI
from mqlink.quantization.quantizers import Quantizer, quantizer_of
from mqlink.quantization.relays import Relays, Roles
from mqlink.quantization.table_demapper import Output
from mqlink.quantization.tuning import StepSearch
from mqlink.theory import MQSetup


@dataclass(frozen=True)
class Relaying:
    """A quantizer on a channel, at any SNR: `quantize` is what a relay does, and `llrs` is what the receiver does.

    The relay's layers and the receiver's share one `Relaying`, so they cannot disagree.

    Args:
        setup: The constellation, the step and the kind of receiver, on the real link that `csi` gives.
        quantizer: The relays' quantizer.
        csi: The channel state, and who knows it.
        search: If the step is tuned by sampling, what it is tuned for.
        roles: Which relay leads, if the diamond's two are compressed one after the other.
        difference_only: Whether the diamond's receiver gets only the difference of the relays' integers.

    Example:
        >>> relaying = Relaying.of(MQSetup(alpha=-1.0, correlation=1.0))
        >>> x, noise = np.array([[-1.0, 1.0]]), np.array([[0.3, -7.1]])
        >>> sent = relaying.quantize(0.0, -x + noise)
        >>> relaying.llrs("bits", 0.0, x + noise, sent).tolist()
        [[-50.0, 50.0]]
    """

    setup: MQSetup
    quantizer: Quantizer
    csi: CSI = field(default_factory=CSI)
    search: StepSearch | None = None
    roles: Roles | None = None
    difference_only: bool = False
    _leader_laws: dict[float, np.ndarray] = field(default_factory=dict, init=False, repr=False, compare=False)
    _tuned: dict[float, MQSetup] = field(default_factory=dict, init=False, repr=False, compare=False)
    _searched: dict[float, tuning.Tuning] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, setup: MQSetup) -> Relaying:
        """On the real channel that a setup names, with the quantizer that it names."""
        return cls(setup, quantizer_of(setup))

    def with_setup(self, setup: MQSetup) -> Relaying:
        """With other numbers. A quantizer that the old setup named follows the new one."""
        if self.quantizer == quantizer_of(self.setup):
            return copy.replace(self, setup=setup, quantizer=quantizer_of(setup))
        return copy.replace(self, setup=setup)

    @property
    def has_theory(self) -> bool:
        """Whether the setup describes this link. Its LLRs then come from tables, and its rates from formulas."""
        is_plain = self.roles is None and not self.csi.link_error
        return is_plain and self.csi.is_real and self.quantizer.has_theory

    def setup_at(self, snr_db: float) -> MQSetup:
        """The setup, with the step that suits this SNR if that is searched for."""
        if self.search is None and self.setup.step != "auto":
            return self.setup
        if snr_db not in self._tuned:
            self._tuned[snr_db] = self._tune(snr_db)
        return self._tuned[snr_db]

    def _tune(self, snr_db: float) -> MQSetup:
        """Tune the step by the setup's formula where that describes the quantizer, and otherwise by sampling."""
        if self.search is None and self.setup.is_accurate(snr_db):
            return self.setup
        untuned = copy.replace(self.setup, step=None)
        search = self.search or StepSearch()
        # The rate is flat around its best step, so SNRs within half a dB share one search. Syndromes' margins are not.
        search_db = snr_db if search.has_syndromes else float(np.rint(snr_db))
        if search_db not in self._searched:
            self._searched[search_db] = tuning.find_best_tuning(self._relays(untuned, search_db), search)
        return self._searched[search_db].apply(self._relays(untuned, snr_db))

    def at(self, snr_db: float) -> Relays:
        """The relays at one SNR."""
        return self._relays(self.setup_at(snr_db), snr_db)

    def quantize(self, snr_db: float, y: np.ndarray, leverage: np.ndarray | None = None, side: int = 0) -> np.ndarray:
        """What a relay sends, int32 `[blocks, samples]`.

        Args:
            snr_db: The link's SNR.
            y: The relay's observation, `[blocks, samples]`.
            leverage: What feedback tells it, shaped as y.
            side: 1 for the diamond's second relay.
        """
        return self.at(snr_db).quantize(y, leverage, side)

    def llrs(
        self, output: Output, snr_db: float, first: np.ndarray, second: np.ndarray, *state: np.ndarray
    ) -> np.ndarray:
        """The demapper: from Y and V, or V1 and V2, to `[blocks, columns * samples]`.

        It looks its answers up in a table where the state is constant, which is six times as fast as the kernel that
        serves any state.

        Args:
            output: Whether to give LLRs of bits, LLRs of points, or decisions.
            snr_db: The link's SNR.
            first: The receiver's observation, or on the diamond relay 1's integers, `[blocks, samples]`.
            second: The relay's integers, or relay 2's.
            state: The gain, the leverage and the noise's terms, if the state is an input.
        """
        relays = self.at(snr_db)
        known = relays.unless_constant(state)
        if known is None and self.has_theory:
            return table_demapper.receive(relays.setup, output, snr_db, first, second, self.setup)
        if known is None and self.csi.is_real and self.quantizer.has_theory and self.setup.receiver != "soft":
            return table_demapper.receive(relays.setup, output, snr_db, first, second, self.setup, self.csi.link_error)
        return kernel_demapper.symbol_llrs(relays, output, first, second, known)

    def plane_llrs(
        self, plane: int, snr_db: float, first: np.ndarray, lower: np.ndarray, *state: np.ndarray
    ) -> np.ndarray:
        """LLRs of one bit plane of a relay's integers, given the planes under it, which `lower` holds as a number.

        `first` is the side information: the receiver's observation, or on the diamond the other relay's integers.
        """
        relays = self.at(snr_db)
        return kernel_demapper.plane_llrs(relays, plane, first, lower, relays.unless_constant(state))

    def leader_llrs(self, plane: int, snr_db: float, lower: np.ndarray) -> np.ndarray:
        """As `plane_llrs`, for the diamond's relay that is compressed alone, and so has no side information."""
        relays = self.at(snr_db)
        if snr_db not in self._leader_laws:
            self._leader_laws[snr_db] = tuning.Trial(relays).leader_law(relays)
        return tuning.leader_llrs(relays, self._leader_laws[snr_db], plane, lower)

    def to_table(self) -> dict[str, object]:
        """Plain data for everything but the setup, which a layer's config holds by itself."""
        channel = self.csi.channel
        return {
            "quantizer": self.quantizer.to_table(),
            "channel": channel and channel.to_table(),
            "csi": {
                item.name: getattr(self.csi, item.name) for item in dataclasses.fields(CSI) if item.name != "channel"
            },
            "search": self.search and dataclasses.asdict(self.search),
            "roles": self.roles and list(self.roles),
            "difference_only": self.difference_only,
        }

    @classmethod
    def from_table(cls, setup: MQSetup, table: Mapping[str, Any]) -> Relaying:
        """The inverse of `to_table`."""
        channel = table["channel"] and Channel(**table["channel"])
        search = table["search"] and StepSearch(**table["search"])
        roles = Roles(*table["roles"]) if table.get("roles") else None
        quantizer = Quantizer.from_table(table["quantizer"])
        return cls(setup, quantizer, CSI(channel, **table["csi"]), search, roles, table["difference_only"])

    def _relays(self, setup: MQSetup, snr_db: float) -> Relays:
        return Relays(setup, self.quantizer, self.csi, snr_db, self.setup, self.roles, self.difference_only)
