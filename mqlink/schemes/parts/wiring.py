"""The bench on which a scheme connects its layers."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.kernels.signal import random
from mqlink.schemes.parts.reception import Reception
from mqlink.tensors import Shape, Tensor

if TYPE_CHECKING:
    from keras.layers import Layer


class Piece(NamedTuple):
    """Part of what the relay numbered `relay` sends, as the block `name` gives it, and what arrives of it."""

    name: str
    relay: int
    values: Tensor
    levels: int
    one_hot: bool
    received: Any = None  # a tensor, unless the piece was made by hand

    @property
    def count(self) -> int:  # type: ignore[override]
        """The integers in a block."""
        return int(self.values.shape[1])


class BlockShapeError(ValueError):
    """A user's layer gives outputs of the wrong shapes, which `received` holds without their batch axes."""

    def __init__(self, message: str, received: Sequence[Shape] = ()) -> None:
        super().__init__(message)
        self.received = received


@dataclass
class _Record:
    """What has been wired so far."""

    names: list[str] = field(default_factory=list)
    own: dict[str, Layer] = field(default_factory=dict)
    reception: Reception = field(default_factory=Reception)
    pieces: list[Piece] = field(default_factory=list)
    told: dict[int, Tensor] = field(default_factory=dict)


class Wiring:
    """Applies named layers to symbolic tensors, and lets a user's layer stand in for any of them.

    A link makes one and passes it to its plan's `wire`. It records where the channel and the relay links are, so that
    the link can cut its terminals apart, and check what each one sees.

    Args:
        channel: The link's channel.
        snr_db: The link's SNR input in dB, `[batch]`.
        seed: The link's seed, from which each random layer gets its own.
        equivalent: Whether to draw from the induced discrete channel.
        replacements: The user's layers, by the names of the blocks that they replace.
        trusted: Whether the scheme is built in, so that its relays' integers need no check.
        pilot_power: The pilots' power over P, as a ratio.

    Attributes:
        taps: Signals that the link exposes, by name.
        training_senders: The relays whose quantized pilots count in the link bits, or None for all that have a link.

    Example:
        >>> import keras
        >>> wiring = Wiring(Channel(alpha=-1.0, correlation=0.99), keras.Input(()), None, False, {})
        >>> y, y0 = wiring.transmit(keras.Input((8,)))
        >>> wiring.names
        ['channel']
    """

    def __init__(
        self,
        channel: Channel,
        snr_db: Tensor,
        seed: int | None,
        equivalent: bool,
        replacements: Mapping[str, Layer],
        trusted: bool = False,
        pilot_power: float = 1.0,
    ) -> None:
        self.channel = channel
        self.snr_db = snr_db
        self.equivalent = equivalent
        self.pilot_power = pilot_power
        self.taps: dict[str, Tensor] = {}
        self.training_senders: Sequence[int] | None = None
        self._seed = seed
        self._replacements = replacements
        self._trusted = trusted
        self._record = _Record()

    # Blocks

    @property
    def layers(self) -> ModuleType:
        """`mqlink.layers`. It is loaded on first use, since planning a block must not load TensorFlow."""
        return importlib.import_module("mqlink.layers")

    @property
    def names(self) -> list[str]:
        """Every block's name so far."""
        return self._record.names

    @property
    def own(self) -> dict[str, Layer]:
        """The user's layers, by the names of their blocks."""
        return self._record.own

    def replaced(self, name: str) -> bool:
        """Whether a user's layer stands in for the block of this name."""
        return name in self._replacements

    def block(self, name: str, layer: Layer, inputs: Tensor | Sequence[Tensor]) -> Any:
        """Apply a layer as a named block, which a user may replace.

        Args:
            name: The block's name in `summary()` and in `replace=`. The layer is given this name.
            layer: The layer.
            inputs: A symbolic tensor, or a list of them.

        Returns:
            `layer(inputs)`, or the user's replacement on the same inputs. It is a tensor, or a list of them.
        """
        from mqlink.layers.core.backend import keras

        layer.name = name
        output = layer(inputs)
        if self.replaced(name):
            shapes = [part.shape[1:] for part in keras.tree.flatten(output)]
            return self.own_block(name, layer, inputs, *shapes)
        self.names.append(name)
        return output

    def own_block(self, name: str, layer: Layer, inputs: Tensor | Sequence[Tensor], *shapes: Sequence[int]) -> Any:
        """Apply a user's layer as a named block, and check its outputs. The layer keeps its own name.

        Args:
            name: The block's name in `replace=` and in error messages.
            layer: The layer.
            inputs: A symbolic tensor, or a list of them.
            *shapes: The shape that each output must have, without the batch axis.

        Returns:
            The layer's output, or a list of its outputs. The link stops if one of them holds a NaN.
        """
        from mqlink.layers.core.backend import keras
        from mqlink.layers.core.checks import Checked

        self.names.append(name)
        self.own[name] = self._replacements.get(name, layer)
        _require_one_input_for_sionna(name, self.own[name], inputs)
        output = self.own[name](inputs)
        parts = keras.tree.flatten(output)
        expected = [tuple(shape) for shape in shapes]
        received = [tuple(part.shape[1:]) for part in parts]
        if len(parts) != len(shapes) or not all(_may_fit(*pair) for pair in zip(received, expected, strict=True)):
            message = f"The layer for {name!r} must give blocks of shape {expected}, but gives {received}."
            raise BlockShapeError(message, received)
        checked = [
            Checked(name, shape, name=f"{name}_check_{number}")([part, self.snr_db])
            for number, (part, shape) in enumerate(zip(parts, expected, strict=True), 1)
        ]
        return keras.tree.pack_sequence_as(output, checked) if len(parts) > 1 else checked[0]

    def seed(self) -> int | None:
        """A seed for the next block, which differs from every other block's."""
        if self._seed is None:
            return None
        return int(random.stream([self._seed, len(self.names)])[0] >> np.uint64(1))

    def select(self, name: str, values: Tensor, places: Sequence[int] | np.ndarray) -> Tensor:
        """The given places of `values`. It adds no block if they are all of it, in order."""
        if np.array_equal(places, np.arange(values.shape[-1])):
            return values
        return self.block(name, self.layers.Select(places), values)

    def join(self, name: str, parts: Sequence[Tensor]) -> Tensor:
        """The parts in a row."""
        from mqlink.layers.core.backend import keras

        if len(parts) == 1:
            return parts[0]
        return self.block(name, keras.layers.Concatenate(dtype=parts[0].dtype), list(parts))

    def encode(self, prefix: str, code: Code, bits: Tensor, copies: int = 1) -> Tensor:
        """Encode messages, in the block named `prefix + "encoder"`.

        Args:
            prefix: The start of the block's name.
            code: The code.
            bits: The messages, `[batch, copies * k]`.
            copies: The number of messages that lie in a row in each block.

        Returns:
            The codewords, `[batch, copies * n]`.
        """
        return self.block(f"{prefix}encoder", self.layers.Encoder(code, copies), bits)

    def decode(self, prefix: str, code: Code, llr: Tensor, copies: int = 1) -> Tensor:
        """Decode codewords, in the block named `prefix + "decoder"`.

        Args:
            prefix: The start of the block's name.
            code: The code.
            llr: The codewords' LLRs, `[batch, copies * n]`.
            copies: The number of codewords that lie in a row in each block.

        Returns:
            The decoded bits, `[batch, copies * k]`.
        """
        return self.block(f"{prefix}decoder", self.layers.Decoder(code, copies), llr)

    # The channel

    def transmit(self, x: Tensor, only: complex | None = None, local_state: bool = False) -> list[Tensor]:
        """Send a signal through the channel.

        Args:
            x: The signal over the active samples. Under complex gains, a last I gets a silent Q.
            only: A gain. Only the terminal that has it then listens, and is the receiver.
            local_state: Whether terminals that decode need their own channel state, in `reception.local`.

        Returns:
            Every observation, each in the shape of x: [Y, Y0, ...] or [Y1, Y2]. Where `channel.is_array`, it is as
            `transmit_to_all`.
        """
        if self.channel.is_array:
            return self.transmit_to_all(x)
        through = self._through_gains if self.channel.varies else self._through_real_gains
        self._record.reception = through(self._sent(x), only, local_state)
        return list(self.reception.observations)

    def transmit_to_all(self, x: Tensor, listeners: Sequence[int] | None = None) -> list[Tensor]:
        """As `transmit`, for a receiver that combines all terminals. Their state is then in `reception.array`.

        Args:
            x: The signal over the active samples.
            listeners: The terminals whose observations the receiver has. By default they are its antennas.

        Returns:
            The observation of each of the receiver's antennas, and then of each relay.
        """
        channel = self.channel
        layer = self.layers.ArrayChannel(channel, self.pilot_power, listeners, self.training_senders, seed=self.seed())
        *observations, gains, covariance = self.block("channel", layer, [self._whole_uses(self._sent(x)), self.snr_db])
        self._record.reception = Reception(
            observations,
            has_direct_path=not channel.diamond,
            array=(gains, covariance),
            antennas=channel.antennas,
            listeners=range(channel.antennas) if listeners is None else listeners,
        )
        return observations

    def _sent(self, x: Tensor) -> Tensor:
        from mqlink.layers.core.checks import PowerMeter

        self.taps["x"] = x
        return PowerMeter(name="power_meter")(x) if self.replaced("channel") else x

    def _whole_uses(self, x: Tensor) -> Tensor:
        """A last I gets a silent Q."""
        from mqlink.layers.core.backend import keras

        return keras.ops.pad(x, [[0, 0], [0, 1]]) if x.shape[-1] % self.channel.dimensions else x

    def _through_real_gains(self, x: Tensor, only: complex | None, local_state: bool) -> Reception:
        channel = self.channel
        options = {"seed": self.seed(), **channel.noise_options}
        if only is not None:
            layer = self.layers.CorrelatedChannel([only.real], **options)
        elif channel.diamond:
            layer = self.layers.DiamondChannel(*channel.gains, **options)
        else:
            layer = self.layers.RelayChannel(channel.gains, **options)
        outputs = self.block("channel", layer, x)
        observations = list(outputs) if isinstance(outputs, list | tuple) else [outputs]
        return Reception(observations, has_direct_path=only is not None or not channel.diamond, gains=layer.gains)

    def _through_gains(self, x: Tensor, only: complex | None, local_state: bool) -> Reception:
        channel = self.channel
        x = self._whole_uses(x)
        alone = None if only is None else channel.path_gains().index(only)
        places = () if alone is None else [alone]
        layer = self.layers.FadingChannel(channel, places, self.pilot_power, local=local_state, seed=self.seed())
        outputs = list(self.block("channel", layer, [x, self.snr_db]))
        count = len(layer.terminals)
        triples = [outputs[start : start + 3] for start in range(count, len(outputs), 3)]
        pairs = max(count - 1, 1)
        has_direct_path = only is not None or not channel.diamond
        return Reception(outputs[:count], has_direct_path, known=triples[:pairs], local=triples[pairs:], alone=alone)

    @property
    def reception(self) -> Reception:
        """What the channel gave each terminal."""
        return self._record.reception

    @property
    def known(self) -> Sequence[Sequence[Tensor]]:
        """Where gains vary, the receiver's `[gain, leverage, noise]` for each relay, or once on the diamond."""
        return self.reception.known

    def leverage(self, relay: int) -> Tensor:
        """What feedback tells a relay in each sample, where gains vary. The plan must declare `feedback`."""
        if self.reception.array:
            raise ValueError("Relays that are decoded together are told nothing, so there is no leverage here.")
        if not self.channel.diamond:
            self.told[relay] = self.known[relay][1]
        elif relay not in self.told:
            layer = self.layers.DiamondFeedback(relay, self.channel.dimensions)
            self.told[relay] = self.block(f"feedback_{relay + 1}", layer, list(self.known[0]))
        return self.told[relay]

    @property
    def told(self) -> dict[int, Tensor]:
        """The leverage of each relay that has asked for it."""
        return self._record.told

    def noises(self) -> list[Tensor]:
        """What the channel added to each observation, if the gains are fixed and real."""
        pairs = zip(self.reception.observations, self.reception.gains, strict=False)
        return [self.layers.Superposition(-gain)([y, self.taps["x"]]) for y, gain in pairs]

    # The relay links

    def forward(self, name: str, relay: int, values: Tensor, levels: int, one_hot: bool = False) -> Tensor:
        """Send whole numbers over a relay's link.

        Args:
            name: The name of the block that gave them.
            relay: The relay's number, from 0.
            values: The whole numbers, `[batch, count]`.
            levels: The number of values that each may take, from 0 up.
            one_hot: Whether each number comes as a last axis of length `levels` that marks one entry.

        Returns:
            The same values, but for any errors of the link. The receiver may use nothing else of that relay's.
        """
        from mqlink.layers.core.checks import Forwarded

        if self.own or not self._trusted:
            values = Forwarded(name, levels, one_hot, name=f"{name}_link_{len(self.pieces)}")(values)
        received = values
        if self.channel.link_error:
            if one_hot:
                raise ValueError(f"link_error flips whole numbers, and the relay {name!r} sends marks. Remove it.")
            link = self.layers.NoisyLink(levels, self.channel.link_error, seed=self.seed())
            received = self.block(f"{name}_noisy_link_{len(self.pieces) + 1}", link, values)
        self.pieces.append(Piece(name, relay, values, levels, one_hot, received))
        return received

    def replace_received(self, received: Tensor) -> Tensor:
        """Give the receiver these values in place of those that the last call of `forward` returned."""
        self.pieces[-1] = self.pieces[-1]._replace(received=received)
        return received

    @property
    def pieces(self) -> list[Piece]:
        """What the relays send."""
        return self._record.pieces


def _require_one_input_for_sionna(name: str, layer: Layer, inputs: Tensor | Sequence[Tensor]) -> None:
    """A demapper would run on `[y, v, snr_db]` without complaint, and take the relay's integers for noise variances."""
    from mqlink.layers.core.sionna_block import SionnaBlock

    if isinstance(layer, SionnaBlock) and isinstance(inputs, list | tuple):
        raise ValueError(
            f"Sionna's {layer.sionna_object.name} cannot be the block {name!r}, whose {len(inputs)} inputs are not "
            "Sionna's. Give a mapper and a demapper to schemes.Custom, as its transmitter and its receiver. Call any "
            "other block from a Keras layer of your own."
        )


def _may_fit(received: Sequence[int | None], expected: Sequence[int]) -> bool:
    """A length that Keras could not infer is checked when the link runs."""
    if len(received) != len(expected):
        return False
    return all(length in (None, wanted) for length, wanted in zip(received, expected, strict=True))
