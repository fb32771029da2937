"""Release 0.2.0's relays and receivers for fading and for a trellis, as thin forms of `MQRelay` and `MQReceiver`."""

import cmath
import copy
import dataclasses
from typing import Any

from mqlink.channels import Channel
from mqlink.compat.setups import on_diamond
from mqlink.layers.core.backend import serializable
from mqlink.layers.core.block import SetupBlock
from mqlink.layers.receive.receivers import MQReceiver
from mqlink.layers.relay.quantizer import MQRelay
from mqlink.quantization import CSI, Relaying
from mqlink.theory import MQSetup
from mqlink.theory.induced.trellis import TrellisSetup


@serializable
class TrellisRelay(MQRelay):
    """An `MQRelay` that takes only a `TrellisSetup`."""

    setup_type = TrellisSetup


@serializable
class TrellisReceiver(MQReceiver):
    """An `MQReceiver` that takes only a `TrellisSetup`."""

    setup_type = TrellisSetup


@dataclasses.dataclass(frozen=True)
class _Fading:
    """What these layers were told of the channel. A `phase`, that of λ, meant the diamond."""

    dimensions: int = 2
    feedback: bool = True
    phase: float | None = None

    def relaying(self, setup: MQSetup) -> Relaying:
        """The layers read their gains from their inputs, so any fading channel of this kind will do."""
        correlation = cmath.rect(0.5, self.phase or 0.0)
        keys: dict[str, Any] = {"alpha": 1.0, "fading": "rayleigh", "correlation": correlation.real}
        if self.dimensions == 2:
            keys.update(baseband="complex", correlation=correlation)
        if self.phase is not None:
            keys.update(kind="diamond", beta=1.0)
            setup = on_diamond(setup)
        return copy.replace(Relaying.of(setup), csi=CSI.of(Channel(**keys), feedback=self.feedback))


class _Faded:
    def _keep(self, as_given: dict[str, Any], fading: _Fading) -> None:
        self._as_given = lambda: as_given  # a function, which Keras does not track
        vars(self).update(dataclasses.asdict(fading))

    def _old_config(self, config: dict[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in config.items() if key not in ("relaying", "index")}
        return {**kept, **self._as_given()}


@serializable
class FadedRelay(MQRelay, _Faded):
    """A relay under fading. `reference` marks the diamond's relay 1."""

    def __init__(self, setup: MQSetup | dict[str, Any], reference: bool = False, **kwargs: Any) -> None:
        fading = _Fading(**{key: kwargs.pop(key) for key in ("dimensions", "feedback", "phase") if key in kwargs})
        if reference and fading.phase is None:
            fading = copy.replace(fading, phase=0.0)
        given = SetupBlock(setup)
        super().__init__(fading.relaying(given.setup), int(fading.phase is not None and not reference), **kwargs)
        self.reference = reference
        self._keep({"setup": given.get_config()["setup"], "reference": reference, **dataclasses.asdict(fading)}, fading)

    def get_config(self) -> dict[str, Any]:
        return self._old_config(super().get_config())


@serializable
class FadedReceiver(MQReceiver, _Faded):
    """A receiver under fading."""

    def __init__(
        self,
        setup: MQSetup | dict[str, Any],
        dimensions: int = 2,
        feedback: bool = True,
        phase: float | None = None,
        **kwargs: Any,
    ) -> None:
        fading = _Fading(dimensions, feedback, phase)
        given = SetupBlock(setup)
        super().__init__(fading.relaying(given.setup), **kwargs)
        self._keep({"setup": given.get_config()["setup"], **dataclasses.asdict(fading)}, fading)

    def get_config(self) -> dict[str, Any]:
        return self._old_config(super().get_config())
