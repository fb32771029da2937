"""The source of a link that is given as a blueprint, as every link of a config is."""

from typing import TYPE_CHECKING

from mqlink.blueprint import Blueprint
from mqlink.options.identity import Identity
from mqlink.simulation.sources.cache import BUILD_LOCK, kept
from mqlink.simulation.sources.source import Source, link_identity

if TYPE_CHECKING:
    from mqlink.links import Link, Sampler


class BlueprintSource(Source):
    """The source of a link that is given as a blueprint.

    Its Keras model is built only where it runs, so planning a sweep does not load TensorFlow.

    Args:
        blueprint: The link's channel, scheme and code.

    Example:
        >>> from mqlink.channels import Channel
        >>> channel = Channel(alpha=-1.0, correlation=0.99)
        >>> source = BlueprintSource(Blueprint(channel=channel, scheme={"kind": "mq"}, code={"k": 64, "n": 128}))
        >>> source.k, source.rate
        (64, 0.5)
    """

    blueprint: Blueprint

    def __init__(self, blueprint: Blueprint) -> None:
        self._read_blueprint(blueprint)
        self._unshared_link: Link | None = None

    @property
    def may_hold_layers(self) -> bool:
        return self.has_own_code

    @property
    def sampler(self) -> Sampler:
        return self._link().sampler

    def load(self) -> None:
        from mqlink.simulation.sources.start_up import load_tensorflow  # which is also run as a program

        load_tensorflow(self.blueprint.code)

    def check_isolation(self, snr_db: float) -> None:
        if self.has_own_code:
            self._link().check_isolation(snr_db)

    def _identity(self, identity: Identity) -> list[object]:
        if self.altered or self.blueprint.scheme.has_weights:
            # Only the built link can tell what layers a user's scheme wires, and what weights they start with.
            return link_identity(self._link(), identity)
        return [self.blueprint.fingerprint(identity)]

    def _link(self) -> Link:
        self.load()
        from mqlink.links import Link

        if not (self.has_own_code or self.blueprint.scheme.has_weights):
            return kept(self.key, lambda: Link.from_blueprint(self.blueprint))
        # A user's objects may change later, so this link serves no other sweep.
        with BUILD_LOCK:
            if self._unshared_link is None:
                self._unshared_link = Link.from_blueprint(self.blueprint)
            return self._unshared_link

    def __reduce__(self) -> tuple[object, ...]:
        return BlueprintSource, (self.blueprint,), {"batch_size": self.batch_size}
