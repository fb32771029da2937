"""MQ whose constellation, step, offsets and receiver are trained."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Protocol, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.options import OptionError
from mqlink.options.values import Count, Number, unpack_array
from mqlink.quantization import Relaying
from mqlink.schemes.mq import MQ
from mqlink.schemes.parts.mq_stream import MQStream
from mqlink.schemes.parts.plan import Duty, PAMPoints, Plan, Scheme
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor

if TYPE_CHECKING:
    from keras.layers import Layer

_HIDDEN_BYTES = 4 * 4 * 64  # for each outcome of each symbol: four float32 layers of the greatest width
_WEIGHTED_BLOCKS = ("transmitter", "quantizer_settings", "receiver")


def _to_weights(value: object) -> tuple[np.ndarray, ...] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or len(value) != len(_WEIGHTED_BLOCKS):
        raise ValueError(f"give one array for each of {', '.join(_WEIGHTED_BLOCKS)}, as a link's `scheme` holds them")
    return tuple(np.array(unpack_array(entry) if isinstance(entry, str) else entry, float).ravel() for entry in value)


class _TrainedLink(Protocol):
    """What `trained` needs of a link."""

    replacements: Mapping[str, object]

    def get_layer(self, name: str) -> Any: ...


class _LearnedStream(MQStream):
    """Its information depends on the weights, so no formula gives it."""

    def information(self, snr_db: float) -> float:
        return math.nan

    @property
    def footprint(self) -> int:
        (segment,) = self.segments
        outcomes = segment.levels ** (2 if segment.on_diamond else 1)
        return super().footprint + segment.count * outcomes * _HIDDEN_BYTES


class LearnedMQ(Scheme):
    """MQ that can be trained. It starts as the paper's scheme, with a small neural network as its receiver.

    The link's method `fit` minimises the cross-entropy of the LLRs, which maximises the rate that a binary decoder
    sees. `trained` then gives the `MQ` with the numbers that were learned. This scheme is for Python only, and not for
    fading.

    Args:
        points: The number of the constellation's points, a power of two.
        levels: The number K of values that a relay can send for each sample, from 2 to 16.
        duty: The share of channel uses that are active, above 0 and up to 1. They get the power P / duty and all the
            link bits, and the others are silent.
        train: What training may change besides the receiver: any of `step`, `offsets` and `constellation`.
        hidden: The width of the receiver's hidden layers, at most 64.
        softness: The standard deviation, in cells, of the dither that makes the quantizer differentiable in training.
            It is at most 0.25.
        weights: The weights to start from: a flat array for each of the blocks `transmitter`, `quantizer_settings`
            and `receiver`. An empty array leaves its block untrained. A link's `scheme` holds its present weights.

    Example:
        >>> import mqlink
        >>> scheme = LearnedMQ(train=["step"])
        >>> link = mqlink.RelayLink(alpha=-1.0, correlation=0.99, scheme=scheme)
        >>> round(scheme.trained(link, snr_db=0.0).step, 2)  # before training, the paper's step 2 |α − λ|
        3.98
    """

    kind: ClassVar = "learned"
    python_only: ClassVar = True
    takes_arrays: ClassVar = False

    points: PAMPoints = 2
    levels: Annotated[Count, Field(ge=2, le=16)] = 2
    duty: Duty = 1.0
    train: Annotated[Sequence[Literal["step", "offsets", "constellation"]], AfterValidator(tuple)] = (
        "step",
        "offsets",
        "constellation",
    )
    hidden: Annotated[Count, Field(le=64)] = 32
    softness: Annotated[Number, Field(gt=0, le=0.25)] = 0.06
    weights: Annotated[Sequence[np.ndarray] | None, PlainValidator(_to_weights)] = Field(default=None, repr=False)

    def with_weights(self, weights: Mapping[str, Sequence[np.ndarray]]) -> Self:
        flat = [np.concatenate([[], *map(np.ravel, weights.get(block, ()))]) for block in _WEIGHTED_BLOCKS]
        return self.replace(weights=flat)

    def _load_weights(self, block: str, layer: Layer) -> Layer:
        """Give a new layer the scheme's weights for its block, if there are any, and return it."""
        flat = () if self.weights is None else self.weights[_WEIGHTED_BLOCKS.index(block)]
        if not len(flat):
            return layer
        shapes = [weight.shape for weight in layer.weights]
        sizes = [math.prod(shape) for shape in shapes]
        if sum(sizes) != len(flat):
            raise OptionError(
                "scheme.weights",
                f" has {len(flat)} values for the block {block!r}, which takes {sum(sizes)} in this link. Keep the "
                "trained link's topology, points and hidden, or give weights=None.",
            )
        layer.set_weights(list(map(np.reshape, np.split(flat, np.cumsum(sizes)[:-1]), shapes, strict=True)))
        return layer

    def _exact(self, **numbers: Any) -> MQ:
        return MQ(receiver="soft", points=self.points, levels=self.levels, duty=self.duty, **numbers)

    def trained(self, link: _TrainedLink, snr_db: float) -> MQ:
        """The link's present step, offsets and constellation, under the exact soft receiver.

        Its `step` and `offsets` are those at `snr_db`, and follow the SNR from there as they do in the link.
        """
        for block in ("quantizer_settings", "transmitter"):
            if block in link.replacements:
                raise ValueError(f"This link's {block} is replaced, so no MQ describes it. Sweep the link itself.")
        step, *offsets = np.asarray(link.get_layer("quantizer_settings")(snr_db))
        constellation = np.asarray(link.get_layer("transmitter").constellation())
        return self._exact(step=step, offsets=offsets, reference_snr_db=snr_db, constellation=constellation)

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        if len(channel.alpha) > 1:
            raise ValueError(f"the learned scheme takes one alpha, and {len(channel.alpha)} are given.")
        if channel.fades:
            raise OptionError(
                "kind",
                " = 'learned' is trained for one gain: its network has no input for a fade, so its LLRs could not "
                "follow one. Under fading, use 'mq' with step = 'auto', or a Custom scheme, which gets the gains.",
            )
        start, uses = self._exact(offsets="paper").stream(channel, code)
        stream = _LearnedStream(start.code, start.segments)
        (setup,) = stream.setups

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            layers = wiring.layers
            carried = stream.carried_bits(wiring, bits["mq"], "")
            mapper = layers.TrainableMapper(setup, trainable="constellation" in self.train)
            mapper = self._load_weights("transmitter", mapper)
            observations = wiring.transmit(wiring.block("transmitter", mapper, [carried, wiring.snr_db]))
            tunable = layers.QuantizerSettings(setup, "step" in self.train, "offsets" in self.train)
            settings = wiring.block(
                "quantizer_settings", self._load_weights("quantizer_settings", tunable), wiring.snr_db
            )
            side = self._diamond if channel.diamond else self._relay_channel
            sent, llrs = side(wiring, stream.segments[0].relaying, observations, settings)
            wiring.taps["loss"] = wiring.block("loss", layers.ExpectedCrossEntropy(), [llrs, sent, carried])
            llr = wiring.block("selector", layers.OutcomeSelector(), [llrs, sent])
            return {"mq": stream.decoded_bits(wiring, llr)}

        return Plan(streams={"mq": stream}, uses=uses, link_bits=stream.link_bits(channel), wire=wire)

    def _relay_channel(
        self, wiring: Wiring, relaying: Relaying, observations: Sequence[Tensor], settings: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The law of what the relay sends, and the LLRs for each thing that it might."""
        y, overheard = observations
        sent = self._relay(wiring, "relay", relaying, 0, overheard, settings)
        seen = [y]
        csi = relaying.csi
        if not csi.is_real:  # the shared noise then reaches the relay's I from both the I and the Q of Y
            shared = csi.turns(wraps=True)[0] * csi.constant.shared.item()
            seen.append(wiring.block("reference", wiring.layers.Turn(shared), y))
        receiver = wiring.layers.NeuralReceiver(relaying.setup, self.hidden, has_reference=not csi.is_real)
        return sent, wiring.block(
            "receiver", self._load_weights("receiver", receiver), [*seen, settings, wiring.snr_db]
        )

    def _diamond(
        self, wiring: Wiring, relaying: Relaying, observations: Sequence[Tensor], settings: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The law of what the two relays send, and the LLRs for each thing that they might."""
        laws = [
            self._relay(wiring, f"relay_{side + 1}", relaying, side, y, settings) for side, y in enumerate(observations)
        ]
        sent = wiring.block("outcome", wiring.layers.JointOutcome(), laws)
        receiver = wiring.layers.NeuralReceiver(relaying.setup, self.hidden)
        return sent, wiring.block("receiver", self._load_weights("receiver", receiver), [settings, wiring.snr_db])

    def _relay(self, wiring: Wiring, name: str, relaying: Relaying, side: int, y: Tensor, settings: Tensor) -> Tensor:
        turn = relaying.csi.turns(wraps=True)[side]
        if turn != 1:
            y = wiring.block(f"{name}_turn", wiring.layers.Turn(turn), y)
        quantizer = wiring.layers.RelaxedQuantizer(relaying.setup, side, self.softness)
        law = wiring.block(name, quantizer, [y, settings])
        return wiring.forward(name, side, law, self.levels, one_hot=True)
