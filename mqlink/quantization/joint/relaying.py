"""How all the relays of a channel describe what they hear, and how the receiver reads them together."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from mqlink.channels import Channel
from mqlink.channels.arrays.estimation import ArrayState
from mqlink.options import Options
from mqlink.quantization.joint import demapper, tuning
from mqlink.quantization.joint.relays import JointRelays, Sent
from mqlink.quantization.quantizers import AnyQuantizer, Modulo
from mqlink.theory import MQSetup


def _to_channel(value: Channel | Mapping[str, Any]) -> Channel:
    return value if isinstance(value, Channel) else Channel(**value)


class JointRelaying(Options):
    """A quantizer at every relay of a channel, at any SNR. No relay knows any gain.

    The relays' layers and the receiver's share one, so they cannot disagree.

    Args:
        channel: The channel, or its table.
        samples: The active real samples in a block.
        listeners: The terminals whose observations the receiver has as they are, counted from its first antenna.
        levels: The number of each relay's levels. A relay with one level sends nothing.
        quantizer: The relays' quantizer.
        points: The number of points of the PAM in each real dimension, a power of two.
        constellation: The points in place of a PAM.
        power: The symbols' mean power, as a multiple of P.
        step: For cells that wrap around, the step of the relay with the most levels. All relays have one period. For
            any quantizer, `"auto"` tunes the step at each SNR.
        step_scale: A factor on the default step.
        reference_snr_db: The SNR in dB at which a numeric `step` holds. It then scales with the signal's amplitude.

    Example:
        >>> channel = Channel(kind="diamond", gains=[1, -1, 0.5], correlation=0.99)
        >>> relaying = JointRelaying(channel=channel, samples=2, levels=[4, 4, 4], step=0.5)
        >>> relaying.at(snr_db=0.0).quantize(np.array([[0.7, -0.2]]), relay=0).cells.tolist()
        [[1, 3]]
    """

    channel: Annotated[Channel, PlainValidator(_to_channel)]
    samples: int
    listeners: tuple[int, ...] = ()
    levels: tuple[int, ...] = ()
    quantizer: AnyQuantizer = Modulo()
    points: int = 2
    constellation: tuple[float, ...] | None = None
    power: float = 1.0
    step: float | Literal["auto"] | None = None
    step_scale: float = 1.0
    reference_snr_db: float | None = None

    @functools.cached_property
    def mapping(self) -> MQSetup:
        """The transmitter's numbers. Its labels have the order that suits a Gaussian channel."""
        return MQSetup(
            alpha=1.0,
            correlation=0.0,
            levels=1,
            receiver="soft",
            points=self.points,
            constellation=self.constellation,
            power=self.power,
        )

    @functools.cached_property
    def _by_snr(self) -> dict[float, JointRelays]:
        return {}

    def at(self, snr_db: float) -> JointRelays:
        """The relays at one SNR, with their steps."""
        if snr_db not in self._by_snr:
            self._by_snr[snr_db] = self._relays(snr_db)
        return self._by_snr[snr_db]

    def make_untuned_relays(self, snr_db: float) -> JointRelays:
        """The relays before their steps are chosen. It raises ValueError at an SNR that the receiver cannot resolve."""
        relays = JointRelays(
            self.channel, self.mapping, snr_db, self.samples, self.listeners, self.levels, self.quantizer
        )
        relays.require_float32()
        return relays

    def _relays(self, snr_db: float) -> JointRelays:
        relays = self.make_untuned_relays(snr_db)
        if isinstance(self.step, float):
            growth = 1.0 if self.reference_snr_db is None else 10 ** ((snr_db - self.reference_snr_db) / 20)
            return relays.with_period(self.step * growth * max(self.levels))
        if self.quantizer.wraps and relays.senders:
            relays = relays.with_period(tuning.default_period(relays))
        if self.step == "auto" and relays.senders:
            return tuning.tuned(relays)
        return relays.scaled(self.step_scale)

    def llrs(
        self, snr_db: float, heard: Sequence[np.ndarray], sent: Sequence[Sent], state: ArrayState, first_use: int = 0
    ) -> np.ndarray:
        """The demapper, which gives level-major LLRs `[blocks, log2(points) * samples]`.

        Args:
            snr_db: The link's SNR.
            heard: The observation of each of the `listeners`, `[blocks, samples]`.
            sent: What each relay that has two or more levels has sent.
            state: The receiver's channel state.
            first_use: The use of the block at which these samples start.
        """
        if not math.isfinite(snr_db):
            raise ValueError(f"snr_db = {snr_db}: give a finite number.")
        return demapper.llrs(self.at(snr_db), heard, sent, state, first_use)
