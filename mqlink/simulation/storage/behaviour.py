"""Stored counts are resumed only by a link that still computes what it computed then.

A link's key hashes the user's code, but that code may read a file, an environment variable, or something else that no
hash sees. So the store keeps a signature of the link at each SNR that it has counts for. A link that behaves
differently under the same hash becomes a new *version*, with a key of its own, and the old counts stay.
"""

import math
import warnings

from mqlink.options import Note
from mqlink.simulation.counts import Counts, StopRule
from mqlink.simulation.points import Point, point_key
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage.store import Signatures, Store, StoredBatch

_FALSE_ALARM = 1e-5


def stored_version(source: Source, store: Store) -> str | None:
    """Return the key of the stored version that behaves as the source does, or None if there is none."""
    for key, signatures in store.versions(source.code_key).items():
        if _behaves_as(source, store, key, signatures):
            return key
    return None


def choose_version(source: Source, store: Store, curve: str) -> None:
    """Give the source the key of the stored version that behaves as it does, or else a new key."""
    key = stored_version(source, store)
    if key is not None:
        source.key = key
    elif store.versions(source.code_key):
        source.start_new_version()
        warnings.warn(
            f"Curve {curve!r} computes something else than it did for the counts in {store.path.parent}, though its "
            "code looks the same. A file or a setting that it reads may have changed. It starts afresh, and the old "
            "counts stay in the store.",
            Note,
            stacklevel=1,
        )


def record_signature(point: Point, store: Store) -> None:
    """Keep what the link computes at this point, before any of the point's counts are stored."""
    source = point.source
    if source.has_own_code:
        store.add_signature(source.code_key, source.key, point.snr_db, source.signature(point.snr_db))


def _behaves_as(source: Source, store: Store, key: str, signatures: Signatures) -> bool:
    """Whether the source computes what the stored version with this key and these signatures did."""
    is_exact = True
    for snr_db, stored in signatures.items():
        try:
            present = source.signature(snr_db)
        except Exception:  # the code ran at this SNR once, so whatever it raises now is a change
            return False
        if stored is None and present is None:  # the link had unseeded randomness then, and has now
            continue
        if stored is None or present is None or not stored.matches(present):
            return False
        if stored.hashes != present.hashes:
            is_exact = False

    # A signature covers few blocks, which may all decode. A whole batch with errors tries the decoder where it matters.
    for snr_db in sorted(signatures, reverse=True):
        batch = store.worst_batch(point_key(key, snr_db))
        if batch is None or not batch.counts.block_errors:
            continue
        if is_exact and signatures[snr_db] is not None:
            return repeats_batch(source, snr_db, batch)
        return _have_same_bler(batch.counts, _run_again(source, snr_db, batch))
    return True


def _run_again(source: Source, snr_db: float, batch: StoredBatch) -> Counts:
    point = Point("", source, snr_db, StopRule(seed=batch.seed))
    first_block = batch.number * source.batch_size
    signals = source.sampler.signals(batch.counts.blocks, snr_db, [*point.seed, first_block])
    return Counts.of(signals["bits"], signals["decoded"], float(signals["energy"]), source.streams)


def repeats_batch(source: Source, snr_db: float, batch: StoredBatch) -> bool:
    """Whether the link gives a stored batch's counts again."""
    stored = batch.counts
    again = _run_again(source, snr_db, batch)
    same_energy = math.isnan(stored.energy) or math.isclose(stored.energy, again.energy, rel_tol=1e-5)
    same_errors = again.block_errors == stored.block_errors and again.bit_errors == stored.bit_errors
    return same_energy and same_errors


def _have_same_bler(first: Counts, second: Counts) -> bool:
    """Apply Fisher's exact test, which is the best that is left when a seed does not determine the counts."""
    from scipy import stats  # it takes half a second to load, and few links get here

    table = [[counts.block_errors, counts.blocks - counts.block_errors] for counts in (first, second)]
    return bool(stats.fisher_exact(table).pvalue > _FALSE_ALARM)
