"""Resumes the counts that releases 0.1.0 and 0.2.0 stored under other keys than today's.

Importing this module fills the hook in `simulation.storage.migration`, and gives `Source` and `Store` the methods that
0.2.0 had for this purpose.
"""

import functools
import warnings
import weakref
from collections.abc import Callable

from mqlink.compat import first_release
from mqlink.options import Note
from mqlink.options.identity import digest
from mqlink.simulation.counts import StopRule
from mqlink.simulation.points import Point, point_key
from mqlink.simulation.report import Manifest, Result
from mqlink.simulation.sources.blueprints import BlueprintSource
from mqlink.simulation.sources.models import LinkSource, ModelSource
from mqlink.simulation.sources.source import NUMERICS_VERSION, Source, batch_size_for, weights_of
from mqlink.simulation.storage import migration
from mqlink.simulation.storage.behaviour import record_signature, repeats_batch
from mqlink.simulation.storage.integrity import parse_manifest
from mqlink.simulation.storage.store import COUNT_COLUMNS, Store, StoredBatch

_LAST_RELEASE_WITHOUT_SIGNATURES = "0.2.0"


# The keys of release 0.1.0.


@functools.singledispatch
def _describe_as_first_release(source: Source) -> list[object] | None:
    """Return what 0.1.0 hashed of a link, or None if that did not tell the link from others."""
    return None


@_describe_as_first_release.register
def _describe_blueprint(source: BlueprintSource) -> list[object] | None:
    fingerprint = first_release.fingerprint(source.blueprint)
    if fingerprint is None:
        return None
    return [fingerprint]


@_describe_as_first_release.register
def _describe_model(source: ModelSource) -> list[object] | None:
    config = first_release.config_of(source.model)
    if config is None:
        return None
    return [config, weights_of(source.model)]


@_describe_as_first_release.register
def _describe_link(source: LinkSource) -> list[object] | None:
    fingerprint = first_release.fingerprint(source.blueprint)
    configs = {name: first_release.config_of(layer) for name, layer in source.link.replacements.items()}
    if fingerprint is None or None in configs.values() or source.sampler.edited_layers():
        return None
    if configs:
        return [fingerprint, configs, *weights_of(source.link)]
    return [fingerprint, *weights_of(source.link)]


_FIRST_DESCRIPTIONS: weakref.WeakKeyDictionary[Source, list[object] | None] = weakref.WeakKeyDictionary()


def _first_description(source: Source) -> list[object] | None:
    if source not in _FIRST_DESCRIPTIONS:
        _FIRST_DESCRIPTIONS[source] = _describe_as_first_release(source)
    return _FIRST_DESCRIPTIONS[source]


def first_key(source: Source) -> str | None:
    """Return the key under which 0.1.0 stored this link and no other, or None if that is today's `code_key`."""
    description = _first_description(source)
    if description is None or description == source.description:
        return None
    return digest(NUMERICS_VERSION, source.batch_size, *description)


def keep_first_batches(source: Source, is_stored: Callable[[str], bool]) -> None:
    """Go back to the smaller batches of 0.1.0 if a store holds some, since a batch's size is part of a link's key."""
    blueprint = source.blueprint
    if blueprint is None or is_stored(source.code_key):
        return
    footprint = blueprint.footprint + first_release.extra_footprint(blueprint)
    size = batch_size_for(blueprint.plan.uses - blueprint.plan.idle, footprint)
    if size == source.batch_size:
        return
    for description in (source.description, _first_description(source)):
        if description is not None and is_stored(digest(NUMERICS_VERSION, size, *description)):
            source.batch_size = size
            source.key = source.code_key
            return


# Old keys in a store.


def holds_link(store: Store, link: str) -> bool:
    """Whether any run in the store had a link with this key."""
    return bool(list(store.select("SELECT 1 FROM runs WHERE instr(manifest, ?) LIMIT 1", link)))


def inherit(store: Store, former_link: str, link: str, snr_db: float) -> bool:
    """Copy a point's batches from a link's former key, unless another link has claimed that key first.

    Returns:
        Whether any batch was copied.
    """
    former_point = point_key(former_link, snr_db)
    with store.transaction() as database:
        if not database.execute("SELECT 1 FROM batches WHERE point = ? LIMIT 1", (former_point,)).fetchone():
            return False
        claim = (former_link, link)
        database.execute("INSERT OR IGNORE INTO heirs VALUES (?, ?)", claim)
        if not database.execute("SELECT 1 FROM heirs WHERE former_link = ? AND link = ?", claim).fetchone():
            return False
        copy = f"INSERT OR IGNORE INTO batches SELECT ?, seed, batch, {COUNT_COLUMNS} FROM batches WHERE point = ?"
        return database.execute(copy, (point_key(link, snr_db), former_point)).rowcount > 0


def _unsigned_links(source: Source, store: Store) -> dict[str, set[float]]:
    """Return the SNRs of each link of 0.2.0 that has this source's sizes and channel, by the link's key."""
    # They are compared by their hashes, because NaN differs from itself.
    facts = digest(Result.of(Point("", source, 0.0, StopRule())).manifest()["facts"])
    links: dict[str, set[float]] = {}
    for (text,) in store.select("SELECT CAST(manifest AS BLOB) FROM runs ORDER BY number DESC"):
        try:
            manifest = parse_manifest(text)
        except ValueError:  # a damaged manifest must not block the run that replaces it
            continue
        if manifest.get("release") != _LAST_RELEASE_WITHOUT_SIGNATURES:
            continue
        for result in manifest["results"]:
            if digest(result["facts"]) == facts:
                links.setdefault(result["link"], set()).add(result["snr_db"])
    return links


def _worst_batches(store: Store, link: str, snrs: set[float]) -> dict[float, StoredBatch]:
    batches = {snr_db: store.worst_batch(point_key(link, snr_db)) for snr_db in snrs}
    return {snr_db: batch for snr_db, batch in batches.items() if batch is not None}


class OldStores(migration.Migration):
    """What the stores of 0.1.0 and 0.2.0 need."""

    def choose_batch_size(self, source: Source, store: Store) -> None:
        keep_first_batches(source, functools.partial(holds_link, store))

    def adopt_link_counts(self, source: Source, store: Store, curve: str) -> None:
        """Take over the counts that 0.2.0 stored under its own hash of the user's code.

        That hash missed some edits, so the link must give the stored counts of one batch at every point.
        """
        if store.versions(source.code_key):
            return
        for former_key, snrs in _unsigned_links(source, store).items():
            batches = _worst_batches(store, former_key, snrs)
            if not any(batch.counts.block_errors for batch in batches.values()):
                continue
            if not all(repeats_batch(source, snr_db, batch) for snr_db, batch in batches.items()):
                continue
            inherited = [snr_db for snr_db in batches if inherit(store, former_key, source.key, snr_db)]
            for snr_db in inherited:
                record_signature(Point(curve, source, snr_db, StopRule()), store)
            if inherited:
                return

    def adopt_point_counts(self, point: Point, store: Store) -> None:
        """Take over a point's counts from 0.1.0, whose keys held no code at all, if the link still gives them."""
        source = point.source
        former_key = first_key(source)
        if former_key is None or store.worst_batch(point.key) is not None:
            return
        batch = store.worst_batch(point_key(former_key, point.snr_db))
        if batch is None or not repeats_batch(source, point.snr_db, batch):
            return
        if inherit(store, former_key, source.key, point.snr_db):
            warnings.warn(
                f"Curve {point.curve!r} resumes counts of mqlink 0.1.0, which did not record your own code. It repeats "
                "the one batch that was run again. If you have edited the code since, use a new folder all the same.",
                Note,
                stacklevel=1,
            )

    def review_manifest(self, manifest: Manifest, store: Store) -> None:
        if manifest["guides"] and "release" not in manifest:
            warnings.warn(
                f"The limit lines in {store.path.parent} are those of mqlink 0.1.0, which misplaced some. Run its "
                "config again to redraw them from the stored counts.",
                Note,
                stacklevel=1,
            )


migration.installed = OldStores()
type.__setattr__(Source, "first_key", property(first_key))
type.__setattr__(Source, "keep_first_batches", keep_first_batches)
type.__setattr__(Store, "holds_link", holds_link)
type.__setattr__(Store, "inherit", inherit)
