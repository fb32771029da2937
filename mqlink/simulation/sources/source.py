"""A link as a sweep sees it: its sizes, the key of its counts, and a way to run a batch."""

import functools
import hashlib
import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from mqlink.blueprint import Blueprint
from mqlink.options.identity import Identity, digest
from mqlink.options.values import written
from mqlink.simulation.sources.cache import kept
from mqlink.simulation.sources.signature import Signature
from mqlink.theory.information import snr_over_ebno_db

if TYPE_CHECKING:
    import keras

    from mqlink.links import Link, Sampler

# Raise this with a change that alters every link's counts, and `Options.revision` with one that alters some.
NUMERICS_VERSION = 1

_BATCH_SAMPLES = 2**21
_BATCH_BYTES = 400 * 2**20
_LANES = 32  # the blocks that a SIMD decoder works on at once
_PROBE_BITS = 2**14
_PROBE_SEED = [-5, 0]  # a sweep's seed is never negative

# From (blocks, snr_db, seed) to the messages, the decoded bits and the energy that was sent.
Simulate = Callable[[int, float, Sequence[int]], tuple[np.ndarray, np.ndarray, float]]


def batch_size_for(uses: float, footprint: float) -> int:
    """Choose enough blocks for a batch to keep the SIMD lanes full, and few enough to fit in memory.

    The size never depends on the machine, because a seed's counts depend on the size.

    Args:
        uses: The active channel uses in a block.
        footprint: The bytes that one block takes.
    """
    wanted = min(max(_BATCH_SAMPLES / uses, 8 * _LANES), 32 * _LANES)
    size = int(min(wanted, _BATCH_BYTES / footprint))
    if size < _LANES:
        return max(size, 1)
    return size - size % _LANES


class Source:
    """A link that a sweep can run. There is a subclass for each kind of object that a user may pass.

    A number that is not known is NaN, and a complex number is written as text.

    Attributes:
        k: The message bits in a block.
        rate: The information bits in a channel use.
        link_load: The largest share of its capacity that a relay link carries.
        alpha: Each relay's gain.
        correlation: The correlation λ of the noises.
        streams: The message bits of each stream, by the stream's name.
        dimensions: The real dimensions of a channel use, which are 2 on complex baseband.
        batch_size: The blocks in a batch.
        blueprint: The link's blueprint, if it has one.
        altered: Whether a user's layers or scheme take part, so that no formula of ours describes the link.
        own_channel: Whether the channel is among the user's layers.
        unconstrained: Whether the link may exceed its power or beat the cut-set bound.
        has_layers: Whether the link is a Keras model that mqlink runs, and not an object with its own `sample()`.
        is_prepared: Whether the run that is about to start has checked the link, and found its counts in the store.

    Example:
        >>> import mqlink
        >>> from mqlink.simulation import source_for
        >>> source = source_for(mqlink.RelayLink(alpha=-1.0, correlation=0.99, link_rate=2.0), rate=None, snr_db=0.0)
        >>> source.rate, source.alpha, source.correlation
        (2.0, (-1.0,), 0.99)
    """

    k: int
    rate: float = math.nan
    link_load: float = math.nan
    alpha: Sequence[float | str] = ()
    correlation: float | str = math.nan
    streams: Mapping[str, int] = MappingProxyType({})
    dimensions: int = 1

    batch_size: int
    blueprint: Blueprint | None = None
    altered: bool = False
    own_channel: bool = False
    unconstrained: bool = False
    has_layers: bool = True
    is_prepared: bool = False

    def _read_blueprint(self, blueprint: Blueprint) -> None:
        """Set the attributes of a source that has a blueprint."""
        plan = blueprint.plan
        channel = blueprint.channel
        self.k = plan.k
        self.rate = blueprint.rate
        self.link_load = blueprint.link_load
        self.alpha = tuple(written(gain) for gain in channel.alpha)
        self.correlation = written(channel.correlation)
        self.streams = {name: stream.k for name, stream in plan.streams.items()}
        self.dimensions = channel.dimensions
        self.batch_size = batch_size_for(plan.uses - plan.idle, blueprint.footprint)
        self.blueprint = blueprint
        self.altered = blueprint.scheme.is_own
        self.unconstrained = blueprint.unconstrained

    @property
    def snr_over_ebno_db(self) -> float:
        """The SNR minus Eb/N0, in dB."""
        return snr_over_ebno_db(self.rate / self.dimensions)

    @property
    def has_own_code(self) -> bool:
        """Whether anything in the link was written by a user or comes from a plug-in."""
        if self.altered:
            return True
        return self.blueprint is not None and bool(self.blueprint.foreign_parts())

    @property
    def may_hold_layers(self) -> bool:
        """Whether a pickle of the source may contain Keras layers. Sending any other needs no TensorFlow."""
        return True

    # Running the link.

    @property
    def sampler(self) -> Sampler:
        """The object that drives the link's Keras model."""
        raise NotImplementedError

    def load(self) -> None:
        """Import what running the link needs. The main thread calls this before it hands a task to another."""

    def simulator(self) -> Simulate:
        """Return a function that simulates one batch. Any thread may call it."""
        return self.sampler.simulate

    @functools.cached_property
    def warmed(self) -> set[float]:
        """The SNRs at which the link has run in this process."""
        return set()

    @functools.cached_property
    def cutset_rates(self) -> dict[float, float]:
        """The cut-set bound at each SNR at which it has been computed."""
        return {}

    def check(self, snr_db: float) -> None:
        """Raise ValueError if the link cannot run at this SNR."""
        if self.blueprint is not None:
            self.blueprint.check(snr_db)

    def check_isolation(self, snr_db: float) -> None:
        """Raise ValueError if a user's terminals share more than the channel model lets them."""

    # The keys by which the link is known.

    def _identity(self, identity: Identity) -> list[object]:
        """Describe the link as plain data that differs whenever its counts may."""
        raise NotImplementedError

    @functools.cached_property
    def description(self) -> list[object]:
        """The link's options, and the code and state of whatever a user wrote, as plain data."""
        return self._identity(Identity())

    @property
    def code_key(self) -> str:
        """A hash of the description and of the batch size."""
        return digest(NUMERICS_VERSION, self.batch_size, *self.description)

    @functools.cached_property
    def key(self) -> str:
        """The name of the link's counts. It is `code_key`, unless the link behaves unlike a stored one of that hash."""
        return self.code_key

    def start_new_version(self) -> None:
        """Take a key that no stored counts have."""
        self.key = digest(self.code_key, uuid.uuid4().hex)

    @functools.cached_property
    def portable_key(self) -> str:
        """A hash like `code_key`, without the global state in which two processes with the same code may differ."""
        return digest(NUMERICS_VERSION, self.batch_size, *self._identity(Identity(shared_state=False)))

    @functools.cached_property
    def cache_key(self) -> str:
        """The name under which this process may keep what it has found out about the link, such as its limit."""
        if not self.has_own_code:
            return self.key
        first_signature = next(iter(self._signatures.values()), None)
        if first_signature is None:  # nothing shows that another link of this hash computes the same
            return f"{self.code_key} {uuid.uuid4().hex}"
        return f"{self.code_key} {first_signature.digest}"

    # What the link computes.

    def replays(self, snr_db: float) -> bool:
        """Whether a seed determines a batch."""
        return kept(f"replays {self.code_key}", lambda: self.sampler.replays(min(self.batch_size, _LANES), snr_db))

    def probe(self, snr_db: float) -> dict[str, np.ndarray]:
        """Return every signal of a small batch, whose draws are always the same."""
        blocks = int(np.clip(_PROBE_BITS // self.k, 2, _LANES))
        return self.sampler.signals(min(blocks, self.batch_size), snr_db, _PROBE_SEED)

    def signature(self, snr_db: float) -> Signature | None:
        """Return a summary of the probe, or None if the link has unseeded randomness."""
        if snr_db not in self._signatures:
            signature = None
            if self.replays(snr_db):
                signature = Signature.of(self.probe(snr_db))
            self._signatures[snr_db] = signature
        return self._signatures[snr_db]

    @functools.cached_property
    def _signatures(self) -> dict[float, Signature | None]:
        return {}


def weights_of(model: keras.Model) -> list[str]:
    """Return a hash of each of a model's weights."""
    return [hashlib.sha256(np.asarray(weight).tobytes()).hexdigest() for weight in model.weights]


def link_identity(link: Link, identity: Identity) -> list[object]:
    """Describe a link by its blueprint, by the layers in it that a user wrote, placed or edited, and by its weights."""
    placed_layers = [*sorted(link.replacements.items()), *link.sampler.edited_layers()]
    own_parts: list[object] = []
    if placed_layers or link.blueprint.scheme.is_own:
        own_parts = [identity.of_parts(link.sampler.foreign_parts()), identity(placed_layers)]
    return [link.blueprint.fingerprint(identity), *own_parts, *weights_of(link)]
