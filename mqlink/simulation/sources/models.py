"""The sources of what a Python user can sweep: a link, any Keras model, or any object with `sample()`."""

import inspect
import math
import threading
from annotationlib import Format
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from mqlink.blueprint import Blueprint
from mqlink.kernels.signal import random
from mqlink.options.identity import Identity
from mqlink.simulation.sources.blueprints import BlueprintSource
from mqlink.simulation.sources.source import Simulate, Source, batch_size_for, link_identity

if TYPE_CHECKING:
    import keras

    from mqlink.links import Link, Sampler


class SamplingModel(Protocol):
    """An object whose `sample(batch_size=, snr_db=)` returns messages and their decoded bits.

    Its `sample` may also take `seed`, and the object may have the attributes `k` and `rate`.
    """

    sample: Callable[..., tuple[ArrayLike, ArrayLike]]


def _guessed_batch_size(k: int) -> int:
    """Choose the batch size of a model of which only `k` is known, as for a code of rate 1/2 with a large decoder."""
    return batch_size_for(uses=2 * k, footprint=2000 * k)


class ModelSource(Source):
    """A user's Keras model from `[bits, snr_db]` to decoded bits."""

    altered = True
    own_channel = True

    def __init__(self, model: keras.Model, rate: float | None) -> None:
        from mqlink.links import Sampler

        stated_k = getattr(model, "k", None)
        if not model.built:
            # Its weights and seeds must exist before it is hashed. Keras builds it by a trace of its own, which must
            # not happen inside a simulation's.
            model([np.zeros((1, Sampler(model, stated_k).k), np.float32), np.zeros(1)])
        self.model = model
        self._sampler = Sampler(model, stated_k)
        self.k = self._sampler.k
        self.rate = rate or getattr(model, "rate", math.nan)
        self.unconstrained = bool(getattr(model, "unconstrained", False))
        self.batch_size = _guessed_batch_size(self.k)

    @property
    def sampler(self) -> Sampler:
        return self._sampler

    def _identity(self, identity: Identity) -> list[object]:
        return identity.of_parts([self.model, *self._sampler.foreign_parts()])

    def __reduce__(self) -> tuple[object, ...]:
        return ModelSource, (self.model, self.rate)


class LinkSource(Source):
    """One of mqlink's links, with its weights and whatever the user has put in it."""

    blueprint: Blueprint

    def __init__(self, link: Link) -> None:
        self.link = link
        self._read_blueprint(link.blueprint)
        link.sampler.refresh()
        changed_layers = set(link.replacements)
        changed_layers.update(layer.name for layer in link.sampler.edited_layers())
        if changed_layers:
            self.altered = True
        self.own_channel = "channel" in changed_layers
        if self.has_own_code:
            link.sampler.forget_graphs()

    @property
    def sampler(self) -> Sampler:
        return self.link.sampler

    def check_isolation(self, snr_db: float) -> None:
        self.link.check_isolation(snr_db, again=True)

    def _identity(self, identity: Identity) -> list[object]:
        return link_identity(self.link, identity)

    def __reduce__(self) -> tuple[object, ...]:
        return LinkSource, (self.link,), {"batch_size": self.batch_size}


class SampleSource(Source):
    """An object with its own `sample()`. It runs one batch at a time, and its counts cannot be stored."""

    has_layers = False

    def __init__(self, model: SamplingModel, rate: float | None, snr_db: float) -> None:
        self.model = model
        self._lock = threading.Lock()
        self._takes_seed = "seed" in inspect.signature(model.sample, annotation_format=Format.FORWARDREF).parameters
        k = getattr(model, "k", None)
        if not k:
            bits, _, _ = self._simulate(1, snr_db, [0])
            k = bits.shape[-1]
        self.k = int(k)
        self.rate = float(rate or getattr(model, "rate", math.nan))
        self.unconstrained = bool(getattr(model, "unconstrained", False))
        self.batch_size = _guessed_batch_size(self.k)

    def simulator(self) -> Simulate:
        return self._simulate

    def _simulate(self, blocks: int, snr_db: float, seed: Sequence[int]) -> tuple[np.ndarray, np.ndarray, float]:
        keywords = {"batch_size": blocks, "snr_db": snr_db}
        if self._takes_seed:
            keywords["seed"] = random.small_seed(seed)
        with self._lock:
            bits, decoded = map(np.asarray, self.model.sample(**keywords))
        if len(bits) != blocks:
            raise ValueError(f"Expected sample() to give {blocks} blocks, received shape {bits.shape}.")
        return bits.reshape(blocks, -1), decoded.reshape(len(decoded), -1), math.nan

    def _identity(self, identity: Identity) -> list[object]:
        raise ValueError(
            f"{type(self.model).__name__} has its own sample(), so mqlink cannot tell when it changes or replay its "
            "draws. Sweep it without out= and client=, or pass a Keras model from [bits, snr_db] to bits."
        )


def source_for(model: object, rate: float | None, snr_db: float) -> Source:
    """Make the `Source` for whatever a user passes to `mqlink.sweep`.

    Args:
        model: A blueprint, a link, a Keras model, or an object with `sample(batch_size, snr_db)`.
        rate: The message bits a channel use, for a model that does not know its own rate. Otherwise None.
        snr_db: An SNR in dB at which the model can be tried.

    Example:
        >>> class Flawless:
        ...     def sample(self, batch_size, snr_db):
        ...         bits = np.zeros((batch_size, 16))
        ...         return bits, bits
        >>> source = source_for(Flawless(), rate=0.5, snr_db=0.0)
        >>> source.k, source.rate
        (16, 0.5)
    """
    if isinstance(model, Blueprint):
        return BlueprintSource(model)
    has_sample = hasattr(model, "sample")
    if has_sample and not hasattr(model, "blueprint"):  # it is no link, and may well not need TensorFlow
        return SampleSource(cast(SamplingModel, model), rate, snr_db)

    from mqlink.layers.core.backend import keras
    from mqlink.links import Link

    if isinstance(model, Link):
        return _source_for_link(model, rate, snr_db)
    if has_sample:
        return SampleSource(cast(SamplingModel, model), rate, snr_db)
    if isinstance(model, keras.Model):
        return ModelSource(model, rate)
    raise ValueError(
        f"Cannot sweep {model!r}. Pass a link, a Keras model, or an object with sample(batch_size, snr_db)."
    )


def _source_for_link(link: Link, rate: float | None, snr_db: float) -> Source:
    """A subclass that overrides how a link runs must be run through its override, and not through the diagram."""
    from mqlink.links import Link

    if rate is not None:
        raise ValueError(f"rate = {rate!r} is for models that do not know theirs. Remove it.")
    link_class = type(link)
    source: Source
    if link_class.sample is not Link.sample:
        source = SampleSource(link, rate, snr_db)
    elif link_class.call is not Link.call or link_class.signals is not Link.signals:
        source = ModelSource(link, rate)
    else:
        return LinkSource(link)
    link.check_isolation(snr_db)
    source.dimensions = link.blueprint.channel.dimensions
    return source
