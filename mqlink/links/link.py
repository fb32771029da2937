"""A channel, a scheme and a code as one Keras model."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NoReturn, NotRequired, Self, TypedDict, Unpack, cast

import numpy as np

from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.channels.channel import ChannelKeywords
from mqlink.codes import Code
from mqlink.forks import require_own_tensorflow
from mqlink.layers.core.backend import keras, serializable, tf
from mqlink.layers.core.configs import FORMAT_VERSION, Config, LayerKeywords, current_config
from mqlink.layers.core.faults import CANNOT_EXPORT, original_errors
from mqlink.layers.core.inputs import as_real
from mqlink.layers.core.serializing import deserialize, serialize
from mqlink.layers.core.shapes import resized
from mqlink.layers.core.sionna_block import as_layer
from mqlink.layers.learned.neural import bit_cross_entropy
from mqlink.links import saving
from mqlink.links.diagram import build_diagram
from mqlink.links.ignored_keys import require_effective_keys
from mqlink.links.isolation import require_isolated
from mqlink.links.loops import link_loop
from mqlink.links.metrics import wrong_bits
from mqlink.links.migration import load_blueprint
from mqlink.links.sampler import Sampler
from mqlink.links.terminals import Signal, Terminals, per_block, with_lead
from mqlink.options import Options
from mqlink.options.base import loading, unless_saved
from mqlink.options.input_files import require_not_input
from mqlink.options.values import Count, Number, Seed
from mqlink.schemes import MQ, Scheme
from mqlink.tensors import Shape, Tensor
from mqlink.theory.information import snr_over_ebno_db


class _Arguments(Options):
    """Validates the numbers that a caller gives to a link."""

    seed: Seed | None = None
    batch_size: Count = 1
    snr_db: Number = 0.0


class ModelKeywords(LayerKeywords, total=False):
    """The keywords of `Link`, which say how a blueprint is built into a model."""

    seed: int | None
    replace: Mapping[str, keras.layers.Layer] | None


class _LinkConfig(TypedDict):
    """A link's saved config, without its version stamp. The last two keys appear only if something is frozen."""

    name: str
    blueprint: dict[str, Any]  # Blueprint validates it
    seed: int | None
    replace: dict[str, Config]
    trainable: NotRequired[bool]
    trainable_blocks: NotRequired[saving.Flags]


class Link(keras.Model):
    """A whole link as a Keras model, from messages to decoded bits. Build one as a `RelayLink` or a `DiamondLink`.

    If the link is compiled without a loss, `fit` minimises the cross-entropy of the receiver's LLRs, in bits.

    Args:
        blueprint: The channel, the scheme and the code.
        seed: The seed of the link's messages and noise. A sweep overrides it.
        replace: Keras layers or blocks of Sionna's, by the names in `summary()` of the blocks that they replace.
        **kwargs: Keras's keywords, such as `name`.

    Attributes:
        blueprint: The channel, scheme and code, with the link's theory.
        diagram: The functional model that holds the blocks. Its outputs are those of `signals`.

    Shape:
        `[bits, snr_db]`, with bits `[..., k]` and one SNR or one for each block, to decoded bits `[..., k]`.

    Example:
        >>> link = Link(Blueprint(channel=Channel(alpha=-1.0, correlation=1.0), scheme=MQ(), code={"k": 16, "n": 32}))
        >>> link.k, link.channel_uses, float(np.sum(link([np.ones((2, 16)), -20.0])))
        (16, 32, 32.0)
    """

    def __init__(
        self,
        blueprint: Blueprint,
        seed: int | None = None,
        replace: Mapping[str, keras.layers.Layer] | None = None,
        **kwargs: Unpack[LayerKeywords],
    ) -> None:
        kwargs.setdefault("dtype", "float32")
        super().__init__(autocast=False, **kwargs)
        self.blueprint = blueprint
        self.seed = _Arguments(seed=seed).seed
        replacements = {name: as_layer(block) for name, block in (replace or {}).items()}
        self.diagram = build_diagram(blueprint, self.seed, replacements, self.name)
        if not blueprint.unconstrained:
            with unless_saved():
                self.diagram.terminals.require_constrained(blueprint.scheme.is_own)
        self.replacements = replacements
        self.sampler = Sampler(self.diagram, self.k, self.seed)
        self._flags_as_built = saving.trainable_flags(self._blocks())
        self._is_isolated = False
        self._waveform_terminals: Terminals | None = None
        self.supports_jit = False
        self.built = True

    @staticmethod
    def from_blueprint(blueprint: Blueprint, **kwargs: Unpack[ModelKeywords]) -> Link:
        """Build the `RelayLink` or the `DiamondLink` that a blueprint describes.

        Args:
            blueprint: The channel, the scheme and the code.
            **kwargs: `seed`, `replace` and Keras's keywords, as for `Link`.

        Returns:
            The link.
        """
        link_class: type[Link] = RelayLink
        if blueprint.channel.diamond:
            link_class = DiamondLink
        # The subclass's constructor only makes a blueprint from keywords, so it is skipped.
        link = link_class.__new__(link_class)
        Link.__init__(link, blueprint, **kwargs)
        return link

    @property
    def scheme(self) -> Scheme:
        """The relaying scheme, with the present weights of its layers, so that another link can start from them."""
        scheme = self.blueprint.scheme
        if not scheme.has_weights:
            return scheme
        weights = {name: layer.get_weights() for name, layer in self._blocks().items() if name not in self.replacements}
        return scheme.with_weights(weights)

    @property
    def unconstrained(self) -> bool:
        """Whether the link may exceed its power, bypass its relay links or beat the cut-set bound."""
        return self.blueprint.unconstrained

    @property
    def code(self) -> Code | None:
        """The outer code, or None if the link was given none."""
        return self.blueprint.code

    @property
    def k(self) -> int:
        """The number of message bits in a block, over all streams."""
        return self.blueprint.plan.k

    @property
    def channel_uses(self) -> int:
        """The number of channel uses in a block, including idle uses and pilots."""
        return self.blueprint.uses

    @property
    def rate(self) -> float:
        """The rate, in information bits per channel use."""
        return self.blueprint.rate

    @tf.autograph.experimental.do_not_convert
    def __call__(self, inputs: object, **kwargs: object) -> Tensor:
        if not isinstance(inputs, list | tuple) or len(inputs) != 2:
            raise ValueError("A link expected [bits, snr_db], with snr_db a scalar or one value a block.")
        return super().__call__([as_real(inputs[0], "bits"), as_real(inputs[1], "snr_db")], **kwargs)

    def signals(self, bits: Signal, snr_db: Signal, training: bool = False) -> dict[str, Tensor]:
        """Send messages through the link, and return the signals on their way.

        Args:
            bits: The messages, `[..., k]`.
            snr_db: The SNR in dB: one number, or one for each block.
            training: Whether the layers run as in training, so that gradients flow.

        Returns:
            A dict of `decoded`, `[..., k]`, and of the transmitted `x` over the active uses, `[..., samples]`. A link
            with one outer code also gives its `codeword` and its `llr`, each `[..., n]`.

        Example:
            >>> link = RelayLink(alpha=-1.0, correlation=0.99)
            >>> float(abs(link.signals(np.ones((1, link.k)), snr_db=20.0)["x"][0, 0]))
            10.0
        """
        require_own_tensorflow()
        messages = tf.cast(as_real(bits, "bits"), tf.float32)
        resized(tuple(messages.shape), self.k, self.k)  # refuses messages of another length
        rows = tf.reshape(messages, [-1, self.k])
        outputs = self.diagram([rows, per_block(snr_db, rows)], training=training)
        lead = tf.shape(messages)[:-1]
        return {name: with_lead(as_real(value, f"The link's {name}"), lead) for name, value in outputs.items()}

    def _terminals(self) -> Terminals:
        require_own_tensorflow()
        if not self.diagram.terminals.wiring.equivalent:
            return self.diagram.terminals
        if self._waveform_terminals is None:  # a radio needs the waveform
            twin = build_diagram(self.blueprint.replace(simulate="waveform"), self.seed, self.replacements, self.name)
            self._waveform_terminals = twin.terminals
        return self._waveform_terminals

    def check_isolation(self, snr_db: float = 0.0, again: bool = False) -> None:
        """Raise ValueError if a terminal of the user's learns something from another, past the channel and the links.

        It also raises if that cannot be checked, if a layer would repeat its random draws in every batch, or if the
        layers ignore a key of the channel. `sample`, Keras's loops and sweeps call this. It runs the link's layers on
        a few blocks.

        Args:
            snr_db: An SNR in dB at which the link runs.
            again: Whether to repeat a check that the link has passed, since its code may have been edited.
        """
        if self._is_isolated and not again:
            return
        if self.sampler.foreign_parts() or self.replacements or self.blueprint.foreign_parts():
            terminals = self.diagram.terminals
            _ = self.sampler.graph  # tracing checks the draws
            if not self.unconstrained:
                terminals.require_constrained(self.blueprint.scheme.is_own)  # a saved link was loaded without this
                require_isolated(self.sampler, terminals.sides(), terminals.own_channel(), snr_db)
            require_effective_keys(self.blueprint, self.replacements, self.sampler, snr_db)
        self._is_isolated = True

    def transmit(self, bits: Signal, snr_db: Signal, training: bool = False) -> Tensor:
        """Run the transmitter alone.

        With `relay` and `receive`, this lets you put any channel or a radio between the terminals. Scale its noise to
        variance 1. On complex baseband the terminals give and take complex samples, and that is the total variance.

        Args:
            bits: The messages, `[..., k]`.
            snr_db: The SNR in dB: one number, or one for each block.
            training: Whether the layers run as in training, so that gradients flow.

        Returns:
            The signal x, `[..., uses]`, over the active uses and without pilots.

        Example:
            >>> link = RelayLink(alpha=-1.0, correlation=1.0)
            >>> x = link.transmit(np.ones((1, link.k)), snr_db=-20.0).numpy()
            >>> noise = np.random.default_rng(1).normal(size=x.shape)
            >>> v = link.relay(-x + noise, snr_db=-20.0)
            >>> bool(np.all(link.receive(x + noise, [v], snr_db=-20.0) == 1))
            True
        """
        return self._terminals().transmit(bits, snr_db, training)

    def relay(
        self,
        observation: Signal,
        snr_db: Signal,
        index: int = 0,
        training: bool = False,
        *,
        leverage: Signal | None = None,
        gain: Signal | None = None,
    ) -> Tensor:
        """Run one relay alone. `transmit` has an example.

        Args:
            observation: What the relay hears, in the shape of x, with noise of variance 1.
            snr_db: The SNR in dB: one number, or one for each block.
            index: The relay's number, from 0.
            training: Whether the layers run as in training, so that gradients flow.
            leverage: Under fading, the leverage in each use, for a relay that quantizes with feedback.
            gain: Under fading, the relay's own gain in each use, for a relay that decodes.

        Returns:
            The integers that the relay sends, `[..., count]`. A relay that is not used sends none.
        """
        return self._terminals().relay(observation, snr_db, index, training, leverage, gain)

    def receive(
        self,
        y: Signal | Sequence[Signal] | None,
        v: Sequence[Signal | None],
        snr_db: Signal,
        training: bool = False,
        *,
        gains: Sequence[Signal] | None = None,
        covariance: Signal | None = None,
    ) -> Tensor:
        """Run the receiver alone. `transmit` has an example.

        Args:
            y: What the receiver hears, in the shape of x, with noise of variance 1. On the diamond it is None,
                and for several antennas it is a list.
            v: A list with each relay's integers, as `relay` gives them.
            snr_db: The SNR in dB: one number, or one for each block.
            training: Whether the layers run as in training, so that gradients flow.
            gains: Under fading, a list with the gain in each use of [Y, Y0, ...] or of [Y1, Y2]. The receiver takes
                them as exact.
            covariance: For a receiver that combines all terminals, their noises' covariance in each fade,
                `[..., fades, terminals, terminals]`. By default it is the channel's.

        Returns:
            The decoded bits, `[..., k]`.
        """
        return self._terminals().receive(y, v, snr_db, training, gains, covariance)

    def call(self, inputs: Sequence[Tensor], training: bool = False) -> Tensor:
        bits, snr_db = inputs
        signals = self.signals(bits, snr_db, training)
        if self.compiled and self.loss is None:
            self.add_loss(tf.reduce_mean(_default_loss(bits, signals)))
        return tf.ensure_shape(signals["decoded"], bits.shape)

    def compute_output_shape(self, input_shape: Sequence[Shape]) -> Shape:
        return resized(input_shape[0], self.k, self.k)

    def sample(
        self, batch_size: int | Tensor, snr_db: float | Tensor | None = None, ebno_db: float | Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Send random messages through the link. Sionna's `sim_ber` takes this method as it is.

        Args:
            batch_size: The number of blocks.
            snr_db: The SNR in dB.
            ebno_db: Eb/N0 in dB, in place of `snr_db`.

        Returns:
            The messages and their decoded bits, each `[batch_size, k]`.

        Example:
            >>> bits, decoded = RelayLink(alpha=-1.0, correlation=1.0, seed=1).sample(batch_size=4, snr_db=-30.0)
            >>> tuple(bits.shape), int(np.sum(bits != decoded))
            ((4, 1024), 0)
        """
        if (snr_db is None) == (ebno_db is None):
            raise ValueError(f"Give one of snr_db and ebno_db; received snr_db={snr_db}, ebno_db={ebno_db}.")
        if ebno_db is None:
            snr = tf.cast(as_real(snr_db, "snr_db"), tf.float64)
        else:
            rate_per_dimension = self.rate / self.blueprint.channel.dimensions
            snr = tf.cast(as_real(ebno_db, "ebno_db"), tf.float64) + snr_over_ebno_db(rate_per_dimension)
        if tf.executing_eagerly():  # inside the graph, the same faults would surface as TensorFlow's errors
            checked = _Arguments(batch_size=np.asarray(batch_size).tolist(), snr_db=snr.numpy())
            self.blueprint.check(checked.snr_db)
            self.check_isolation(checked.snr_db)
        with original_errors():
            return self.sampler.sample(batch_size, snr)

    fit = link_loop(keras.Model.fit)
    evaluate = link_loop(keras.Model.evaluate)
    predict = link_loop(keras.Model.predict)
    train_on_batch = link_loop(keras.Model.train_on_batch)
    test_on_batch = link_loop(keras.Model.test_on_batch)
    predict_on_batch = link_loop(keras.Model.predict_on_batch)

    def compute_loss(
        self,
        x: Sequence[Tensor] | None = None,
        y: Tensor | None = None,
        y_pred: Tensor | None = None,
        sample_weight: Tensor | None = None,
        training: bool = True,
    ) -> Tensor:
        """Compute the loss as Keras does. Without `y`, the target is the message."""
        return super().compute_loss(x, _target(x, y), y_pred, sample_weight, training)

    def compute_metrics(
        self, x: Sequence[Tensor] | None, y: Tensor | None, y_pred: Tensor, sample_weight: Tensor | None = None
    ) -> dict[str, Tensor]:
        """Update the metrics as Keras does. Without `y`, the target is the message."""
        return super().compute_metrics(x, _target(x, y), y_pred, sample_weight)

    def save(self, filepath: str | os.PathLike[str], *arguments: object, **keywords: object) -> None:
        """Save the link as Keras does, unless `filepath` is a recording or a matrix file that mqlink has read."""
        require_not_input(Path(filepath))
        super().save(filepath, *arguments, **keywords)

    def save_weights(self, filepath: str | os.PathLike[str], *arguments: object, **keywords: object) -> None:
        """Save the weights as Keras does, unless `filepath` is a recording or a matrix file that mqlink has read."""
        require_not_input(Path(filepath))
        super().save_weights(filepath, *arguments, **keywords)

    def export(self, *arguments: object, **keywords: object) -> NoReturn:
        """Raise ValueError, since only a `.keras` file can hold a link."""
        raise ValueError(CANNOT_EXPORT)

    def summary(self, *arguments: object, **keywords: object) -> None:
        """Print the block diagram, as Keras prints a functional model. It takes the same arguments."""
        self.diagram.summary(*arguments, **keywords)

    def get_layer(self, name: str | None = None, index: int | None = None) -> keras.layers.Layer:
        """Return one of the link's blocks.

        Args:
            name: The block's name in `summary()`.
            index: The block's place there, in place of its name.

        Returns:
            The block's layer. If a layer of yours has taken the block's place, it is that one.
        """
        own = self.diagram.terminals.wiring.own
        if name in own:
            return own[name]
        return self.diagram.get_layer(name, index)

    def _blocks(self) -> saving.Blocks:
        """Return every block by name. A replacement goes by the name of the block whose place it takes."""
        replaced = {id(layer) for layer in self.replacements.values()}
        built_in = {layer.name: layer for layer in self.diagram.layers if id(layer) not in replaced}
        return {**built_in, **self.replacements}

    def get_config(self) -> Config:
        config: Config = {
            "name": self.name,
            "format_version": FORMAT_VERSION,
            "blueprint": self.blueprint.to_table(),
            "seed": self.seed,
            "replace": {name: serialize(layer) for name, layer in self.replacements.items()},
        }
        flags = saving.trainable_flags(self._blocks())
        has_frozen_replacement = any(not all(flags[name]["layers"]) for name in self.replacements)
        if not self.trainable or has_frozen_replacement or flags != self._flags_as_built:
            config["trainable"] = self.trainable
            config["trainable_blocks"] = flags
        return config

    @classmethod
    def from_config(cls, config: Mapping[str, object]) -> Self:
        saved = cast(_LinkConfig, current_config(config))
        replace = {name: deserialize(layer) for name, layer in saved["replace"].items()}
        with loading():
            blueprint = load_blueprint(saved["blueprint"], cast(int, config.get("format_version", FORMAT_VERSION)))
            link = cls.from_blueprint(
                blueprint,
                seed=saved.get("seed"),
                replace=replace,
                name=saved.get("name"),
                trainable=saved.get("trainable", True),
            )
        saving.restore_trainable(link._blocks(), saved.get("trainable_blocks", {}))
        return link


def _default_loss(bits: Tensor, signals: Mapping[str, Tensor]) -> Tensor:
    """Return the scheme's own loss if it has one, else the cross-entropy of the LLRs, else the bit errors."""
    if "loss" in signals:
        return signals["loss"]
    if "llr" in signals:
        return bit_cross_entropy(signals["codeword"], signals["llr"])
    wrong = wrong_bits(tf.cast(bits, tf.float32), signals["decoded"])
    return tf.cast(wrong, tf.float32)


def _target(inputs: Sequence[Tensor] | None, given_target: Tensor | None) -> Tensor | None:
    """Return what the decoded bits are compared with: the caller's target, or else the message."""
    if given_target is None and inputs:
        return inputs[0]
    return given_target


class LinkKeywords(ChannelKeywords, total=False):
    """The keywords of `RelayLink` and `DiamondLink`: the keys of `mqlink.channels.Channel`, and a link's own."""

    simulate: Literal["waveform", "equivalent"]
    unconstrained: bool
    seed: int | None
    replace: Mapping[str, keras.layers.Layer] | None
    name: str
    trainable: bool


def _blueprint_and_keywords(
    kind: Literal["relay", "diamond"], scheme: Scheme | None, code: Code | None, keywords: Mapping[str, object]
) -> tuple[Blueprint, ModelKeywords]:
    """Sort a caller's keywords into the blueprint that they describe, and the keywords of the model."""
    require_own_tensorflow()  # not while a link is unpickled: an error there hangs a Pool
    channel_keywords: dict[str, Any] = dict(keywords)  # Channel validates them
    model_keywords = {}
    for key in ("seed", "replace", "name", "trainable"):
        if key in channel_keywords:
            model_keywords[key] = channel_keywords.pop(key)
    simulate = channel_keywords.pop("simulate", "waveform")
    unconstrained = channel_keywords.pop("unconstrained", False)
    channel = Channel(kind=kind, **channel_keywords)
    blueprint = Blueprint(
        channel=channel, scheme=scheme or MQ(), code=code, simulate=simulate, unconstrained=unconstrained
    )
    return blueprint, cast(ModelKeywords, model_keywords)


@serializable
class RelayLink(Link):
    """A link over the relay channel, as a Keras model from messages to decoded bits.

    The receiver hears the transmitter, and so does each relay. A relay tells the receiver about its observation over
    a link of limited rate. The noises have variance 1 and correlation λ, so the SNR is the power of X.

        Y  =  X + Z     at the receiver
        Y0 = αX + Z0    at a relay

    Its methods are those of `mqlink.links.Link`.

    Args:
        alpha: The relay's gain α in amplitude, or a list with one for each of several relays. With the keyword
            `direct`, which lists the gains of the receiver's antennas, there need be no relay.
        scheme: The relaying scheme, from `mqlink.schemes`; by default, the paper's MQ with the hard receiver.
        code: The outer code, from `mqlink.codes`; by default, none.
        correlation: The correlation λ of the noises. Give this, `inr_db` or `recording`.
        link_rate: The bits that each relay link carries for each channel use, or one rate for each relay. It is 1 by
            default.
        simulate: `"waveform"`, the default, draws every sample. `"equivalent"` draws from the discrete channel that
            the scheme induces, which is quicker.
        unconstrained: Whether the link may exceed its power, bypass its relay links or beat the cut-set bound. Its
            legend then says so. Any other link that does is stopped.
        seed: The seed of the messages and the noise of `sample` and of direct calls. A sweep has a seed of its own.
        replace: Keras layers or blocks of Sionna's, by the names in `summary()` of the blocks that they replace.
        name: The model's name.
        **keywords: The other keys of `mqlink.channels.Channel`, such as `baseband`, `fading` and `noise`, and Keras's
            `trainable`.

    Shape:
        `[bits, snr_db]`, with bits `[..., k]` and one SNR or one for each block, to decoded bits `[..., k]`.

    Example:
        >>> link = RelayLink(alpha=-1.0, correlation=1.0, link_rate=2.0, seed=1)
        >>> bits, decoded = link.sample(batch_size=8, snr_db=-40.0)
        >>> link.rate, bool(np.all(bits == decoded))
        (2.0, True)
    """

    def __init__(
        self,
        *,
        alpha: complex | Sequence[complex] | None = None,
        scheme: Scheme | None = None,
        code: Code | None = None,
        **keywords: Unpack[LinkKeywords],
    ) -> None:
        blueprint, model_keywords = _blueprint_and_keywords("relay", scheme, code, {"alpha": alpha, **keywords})
        super().__init__(blueprint, **model_keywords)


@serializable
class DiamondLink(Link):
    """A link over the diamond channel, as a Keras model from messages to decoded bits.

    Two relays hear the transmitter, and the receiver hears only the relays, each over a link of limited rate. The
    noises have variance 1 and correlation λ, so the SNR is the power of X.

        Y1 = αX + Z1    at relay 1
        Y2 = βX + Z2    at relay 2

    Its methods are those of `mqlink.links.Link`.

    Args:
        alpha: Relay 1's gain α in amplitude.
        beta: Relay 2's gain β in amplitude. For up to 16 relays, give the list `gains` in place of both.
        scheme: The relaying scheme, from `mqlink.schemes`; by default, the paper's MQ with the hard receiver.
        code: The outer code, from `mqlink.codes`; by default, none.
        correlation: The correlation λ of the noises. Give this, `inr_db` or `recording`.
        link_rate: The bits that each relay link carries for each channel use, or one rate for each relay. It is 1 by
            default.
        simulate: `"waveform"`, the default, draws every sample. `"equivalent"` draws from the discrete channel that
            the scheme induces, which is quicker.
        unconstrained: Whether the link may exceed its power, bypass its relay links or beat the cut-set bound. Its
            legend then says so. Any other link that does is stopped.
        seed: The seed of the messages and the noise of `sample` and of direct calls. A sweep has a seed of its own.
        replace: Keras layers or blocks of Sionna's, by the names in `summary()` of the blocks that they replace.
        name: The model's name.
        **keywords: The other keys of `mqlink.channels.Channel`, such as `baseband`, `fading` and `noise`, and Keras's
            `trainable`.

    Shape:
        `[bits, snr_db]`, with bits `[..., k]` and one SNR or one for each block, to decoded bits `[..., k]`.

    Example:
        >>> link = DiamondLink(alpha=1.0, beta=-1.0, correlation=1.0, seed=1)
        >>> bits, decoded = link.sample(batch_size=8, snr_db=-40.0)
        >>> link.rate, bool(np.all(bits == decoded))
        (1.0, True)
    """

    def __init__(
        self,
        *,
        alpha: complex | None = None,
        beta: complex | None = None,
        scheme: Scheme | None = None,
        code: Code | None = None,
        **keywords: Unpack[LinkKeywords],
    ) -> None:
        all_keywords = {"alpha": alpha, "beta": beta, **keywords}
        blueprint, model_keywords = _blueprint_and_keywords("diamond", scheme, code, all_keywords)
        super().__init__(blueprint, **model_keywords)
