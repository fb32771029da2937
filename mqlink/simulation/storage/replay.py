"""The signals of a stored point's failed blocks, made again from their seeds."""

from pathlib import Path

import numpy as np

from mqlink.simulation.counts import StopRule
from mqlink.simulation.estimating.drawn_link import chosen
from mqlink.simulation.estimating.estimate import Estimate
from mqlink.simulation.estimating.tasks import PopulationTask
from mqlink.simulation.points import Point
from mqlink.simulation.sources.source import Source
from mqlink.simulation.storage import migration
from mqlink.simulation.storage.behaviour import stored_version
from mqlink.simulation.storage.store import Store, StoredBatch

_SAME_SNR_DB = 1e-3  # an SNR that is copied from a table may be rounded by this much


def _stored_point(store: Store, source: Source, snr_db: float) -> Point:
    """Find the point that the latest run has at about this SNR, or else the point at exactly this SNR."""
    migration.installed.choose_batch_size(source, store)
    source.key = stored_version(source, store) or source.key
    stored_snrs = [result["snr_db"] for result in store.latest_results() if result["link"] == source.key]
    nearest = min(stored_snrs, key=lambda stored: abs(stored - snr_db), default=snr_db)
    if abs(nearest - snr_db) >= _SAME_SNR_DB:
        nearest = round(float(snr_db), 12)
    point = Point("", source, nearest, StopRule())
    if store.worst_batch(point.key) is not None:
        return point

    hint = "Give the link that was run"
    if stored_snrs:
        hint = f"It has this link at {', '.join(f'{stored:g}' for stored in stored_snrs)} dB"
    raise ValueError(f"{store.path} has no counts of this link at snr_db = {snr_db:g}. {hint}.")


def _batches_to_replay(store: Store, point: Point) -> list[StoredBatch]:
    """Return the batches that had errors. If none had, return one all the same, which gives the signals' shapes."""
    largest = dict(store.every_batch(point.key))  # of a batch that is stored at several sizes, the last is the largest
    batches = [StoredBatch(seed, number, counts) for (seed, number), counts in largest.items()]
    with_errors = [batch for batch in batches if batch.counts.block_errors]
    return with_errors or batches[:1]


def _stored_estimate(store: Store, point: Point) -> Estimate | None:
    """Return the latest run's estimate of a point, or None if that run counted the point."""
    for result in store.latest_results():
        if result["key"] == point.key and "estimate" in result:
            return Estimate(**result["estimate"])
    return None


def failed_blocks(source: Source, snr_db: float, folder: Path, most: int) -> dict[str, np.ndarray]:
    """Return the signals of at most `most` failed blocks, each with one row for a block."""
    with Store(folder, writing=False) as store:
        point = _stored_point(store, source, snr_db)
        estimate = _stored_estimate(store, point)
        batches = _batches_to_replay(store, point)
    if estimate is not None:
        return _from_population(point, estimate, most)
    return _from_batches(point, batches, most)


def _from_population(point: Point, estimate: Estimate, most: int) -> dict[str, np.ndarray]:
    """Run one of an estimate's populations again. It ends with blocks that fail on the true link."""
    point.rule = StopRule(seed=estimate.seed)
    population = PopulationTask.from_key(estimate.population, point.snr_db, point.seed).population(point.source)
    if population.descend().bler == 0:
        raise ValueError(
            f"The stored estimate at {point.snr_db:g} dB cannot be repeated: its population dies out now. The link "
            "rounds differently on this machine. Run the sweep again here, in a new folder."
        )
    signals = population.link.signals(chosen(population.blocks, slice(most)))
    signals["seed"] = np.full(len(signals["bits"]), estimate.seed)
    return signals


def _from_batches(point: Point, batches: list[StoredBatch], most: int) -> dict[str, np.ndarray]:
    """Run these batches again, each of which must give its stored counts."""
    source = point.source
    sampler = source.sampler.probing()
    parts = []
    found = 0
    for batch in batches:
        point.rule = StopRule(seed=batch.seed)
        first_block = batch.number * source.batch_size
        signals = sampler.signals(batch.counts.blocks, point.snr_db, [*point.seed, first_block])
        is_wrong = signals["bits"] != signals["decoded"]
        bit_errors = np.count_nonzero(is_wrong)
        if bit_errors != batch.counts.bit_errors:
            raise ValueError(
                f"Batch {batch.number} of seed {batch.seed} had {batch.counts.bit_errors} bit errors, and has "
                f"{bit_errors} now. The link has unseeded randomness, or rounds differently on this machine."
            )
        failed = np.flatnonzero(is_wrong.any(axis=1))[: most - found]
        part = {name: signal[failed] for name, signal in signals.items() if name != "energy"}
        part["seed"] = np.full(len(failed), batch.seed)
        part["block"] = first_block + failed
        parts.append(part)
        found += len(failed)
        if found >= most:
            break
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
