"""The hook through which `mqlink.compat` lets today's code use the stores of earlier releases."""

from mqlink.simulation.points import Point
from mqlink.simulation.report import Manifest
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage.store import Store


class Migration:
    """The moments at which a store of an earlier release may need care. This class does nothing at any of them."""

    def choose_batch_size(self, source: Source, store: Store) -> None:
        """Before a link's key is looked up: give the source the batch size with which its counts were stored."""

    def adopt_link_counts(self, source: Source, store: Store, curve: str) -> None:
        """Once a link with a user's code has its key: copy its counts from an older key."""

    def adopt_point_counts(self, point: Point, store: Store) -> None:
        """Before a point resumes: copy its counts from an older key."""

    def review_manifest(self, manifest: Manifest, store: Store) -> None:
        """Before a stored run is loaded: warn of anything in it that is outdated."""


installed = Migration()  # `mqlink.compat` puts its subclass here
