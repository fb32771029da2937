"""The store: an SQLite file in the output folder, whose counts survive a crash."""

import contextlib
import dataclasses
import errno
import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from mqlink.options.input_files import require_not_input
from mqlink.simulation.counts import Counts
from mqlink.simulation.estimating.tasks import Record
from mqlink.simulation.report import Manifest
from mqlink.simulation.sources.signature import Signature
from mqlink.simulation.storage.integrity import check_database, parse_manifest

FILE_NAME = "counts.sqlite"
_LOCK_NAME = ".counts.lock"
_APPLICATION_ID = int.from_bytes(b"MQLK")
# What each format adds to the one before.
_MIGRATIONS = (
    f"""
    CREATE TABLE batches (
        point TEXT, seed INTEGER, batch INTEGER,
        blocks INTEGER, block_errors INTEGER, bit_errors INTEGER, energy REAL, seconds REAL, layers TEXT,
        PRIMARY KEY (point, seed, batch, blocks)
    ) WITHOUT ROWID;
    CREATE TABLE runs (number INTEGER PRIMARY KEY, manifest TEXT);
    PRAGMA application_id = {_APPLICATION_ID};
    """,
    "CREATE TABLE heirs (former_link TEXT PRIMARY KEY, link TEXT);",
    "CREATE TABLE signatures (code TEXT, link TEXT, snr_db REAL, signature TEXT, PRIMARY KEY (link, snr_db));",
    "CREATE TABLE populations (point TEXT, seed INTEGER, task TEXT, record TEXT, PRIMARY KEY (point, seed, task));",
    "CREATE TABLE findings (link TEXT, question TEXT, answer TEXT, PRIMARY KEY (link, question));",
)
FORMAT_VERSION = len(_MIGRATIONS)
_WAIT_SECONDS = 20
COUNT_COLUMNS = "blocks, block_errors, bit_errors, energy, seconds, layers"  # `layers` holds the streams' errors

_NO_LOCKS = "its file system has no locks, as on some network drives. Move the folder to a local disk"
_LOCKED = "another program, such as a database viewer or a backup, has it locked. Close that program"
_DISK_FULL = "the disk is full. Free some space"
_READ_ONLY = "it is read-only. Change its permissions or choose another folder"
_DISK_FAULT = "the disk failed or is full. Check it"
_SYSTEM_CAUSES: dict[int | None, str] = {
    errno.ENOLCK: _NO_LOCKS,
    errno.ENOSYS: _NO_LOCKS,
    errno.EOPNOTSUPP: _NO_LOCKS,
    errno.ENOSPC: _DISK_FULL,
    errno.EDQUOT: _DISK_FULL,
    errno.EACCES: _READ_ONLY,
    errno.EPERM: _READ_ONLY,
    errno.EROFS: _READ_ONLY,
}
_SQLITE_CAUSES = {
    sqlite3.SQLITE_IOERR_LOCK: _NO_LOCKS,
    sqlite3.SQLITE_IOERR_UNLOCK: _NO_LOCKS,
    sqlite3.SQLITE_IOERR_RDLOCK: _NO_LOCKS,
    sqlite3.SQLITE_IOERR_SHMLOCK: _NO_LOCKS,
    sqlite3.SQLITE_IOERR_CHECKRESERVEDLOCK: _NO_LOCKS,
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_FULL: _DISK_FULL,
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_CANTOPEN: _READ_ONLY,
}

# What a link computes at each SNR. None stands for a link with unseeded randomness.
Signatures = dict[float, Signature | None]


class StoreError(OSError):
    """Results could not be written, as when the disk is full. What was stored before is intact.

    The message gives the cause and the remedy.

    Example:
        >>> issubclass(StoreError, OSError)  # so `except OSError` catches it
        True
    """


class StoredBatch(NamedTuple):
    """A batch's counts, with the run's seed and the batch's number, which determine its draws."""

    seed: int
    number: int
    counts: Counts


def _sqlite_cause(error: sqlite3.OperationalError) -> str:
    """Explain an error of SQLite. Its code is an extended one, whose low byte names the family."""
    code = vars(error).get("sqlite_errorcode", 0)  # an error that Python's module raises by itself has no code
    return _SQLITE_CAUSES.get(code) or _SQLITE_CAUSES.get(code & 0xFF, _DISK_FAULT)


def _counts_from(columns: Sequence[Any]) -> Counts:
    """Make counts of the values of `COUNT_COLUMNS`."""
    blocks, block_errors, bit_errors, energy, seconds, streams_json = columns
    if energy is None:  # SQLite stores NaN as NULL
        energy = math.nan
    streams = {name: tuple(errors) for name, errors in json.loads(streams_json).items()}
    return Counts(blocks, block_errors, bit_errors, energy, seconds, streams)


@contextlib.contextmanager
def _lock_directory(directory: Path) -> Iterator[None]:
    """Create the output directory, and hold an exclusive lock on it.

    The lock is an exclusive transaction on an empty database. So it works wherever the store does, with or without
    `flock`, and the system releases it when its process dies.
    """
    if any(path.exists() and not path.is_dir() for path in (directory, *directory.parents)):
        raise ValueError(f"{directory} cannot be the output folder, because a file is in its way. Choose another.")
    require_not_input(directory / FILE_NAME, directory / f"{FILE_NAME}-journal")
    directory.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(sqlite3.connect(directory / _LOCK_NAME, timeout=0, check_same_thread=False)) as lock:
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise ValueError(f"Another run is using {directory}. Wait for it, or choose another folder.") from None
        yield


class Store:
    """The file `counts.sqlite` in an output folder: the counts of every batch, and a description of each run.

    Batches are only ever added, each group in one transaction. In the methods, `point` and `link` are the keys
    `Point.key` and `Source.key`. Use a store in a `with` statement, which closes it.

    Args:
        folder: The output folder, or None for a store in memory.
        writing: Whether to create the store and lock other runs out. Reading needs no lock.

    Example:
        >>> with Store(None) as store:
        ...     store.add("a point's key", seed=0, batches=[(0, Counts(blocks=100, block_errors=3))])
        ...     [(number, counts.block_errors) for number, counts in store.batches("a point's key", seed=0)]
        [(0, 3)]
    """

    def __init__(self, folder: Path | None, writing: bool = True) -> None:
        self.path = Path(":memory:")
        if folder is not None:
            self.path = folder / FILE_NAME
        self._run_number: int | None = None
        with contextlib.ExitStack() as cleanup, self._explaining_errors():
            if writing and folder is not None:
                cleanup.enter_context(_lock_directory(folder))
            if not writing and not self.path.is_file():
                raise ValueError(f"{folder} has no {FILE_NAME}. Give a folder that 'mqlink run' wrote.")
            self._database = sqlite3.connect(self.path, timeout=_WAIT_SECONDS, check_same_thread=False)
            cleanup.callback(self._database.close)
            self._open(writing)
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def _open(self, writing: bool) -> None:
        """Check that the file is an intact store. For writing, also bring it to the current format."""
        (application_id,) = self._database.execute("PRAGMA application_id").fetchone()
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        (table_count,) = self._database.execute("SELECT count(*) FROM sqlite_master").fetchone()
        will_create = writing and table_count == 0
        if application_id != _APPLICATION_ID and not will_create:
            raise ValueError(f"{self.path} is not an mqlink store, and is left as it is. Choose another folder.")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{self.path} has format {version}, and this mqlink reads up to {FORMAT_VERSION}. Upgrade it."
            )
        check_database(self._database, self.path)
        if will_create:
            version = 0
        if writing and version < FORMAT_VERSION:
            steps = "".join(_MIGRATIONS[version:])
            self._database.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")

    @contextlib.contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Turn the errors of SQLite and of the system into ones that say what to do."""
        try:
            yield
        except sqlite3.OperationalError as error:
            raise self._unusable(error, _sqlite_cause(error)) from None
        except OSError as error:
            raise self._unusable(error, _SYSTEM_CAUSES.get(error.errno, _DISK_FAULT)) from None
        except sqlite3.DatabaseError as error:
            raise ValueError(
                f"{self.path} is damaged ({error}), and is left as it is. Move it, or choose another folder."
            ) from None

    def _unusable(self, error: Exception, cause: str) -> StoreError:
        return StoreError(
            f"Cannot use {self.path} ({error}): {cause}, and run the same command to resume. The counts "
            "stored so far are whole."
        )

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Yield the database for statements that take effect together or not at all."""
        with self._explaining_errors(), self._database:
            yield self._database

    def select(self, query: str, *values: object) -> Iterator[tuple[Any, ...]]:
        """Yield the rows of an SQL query, whose question marks stand for `values`."""
        with self._explaining_errors(), contextlib.closing(self._database.execute(query, values)) as rows:
            yield from rows

    # Batches.

    def add(self, point: str, seed: int, batches: Sequence[tuple[int, Counts]]) -> None:
        """Store a point's batches, each of which is given with its number."""
        rows = []
        for number, counts in batches:
            errors = (counts.blocks, counts.block_errors, counts.bit_errors)
            rows.append((point, seed, number, *errors, counts.energy, counts.seconds, json.dumps(counts.streams)))
        with self.transaction() as database:
            database.executemany("INSERT OR IGNORE INTO batches VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def batches(self, point: str, seed: int) -> Iterator[tuple[int, Counts]]:
        """Yield the number and the counts of a seed's batches, in order.

        A batch that `max_blocks` once cut short may appear at several sizes, the smallest first.
        """
        query = f"SELECT batch, {COUNT_COLUMNS} FROM batches WHERE point = ? AND seed = ? ORDER BY batch, blocks"
        for number, *columns in self.select(query, point, seed):
            yield number, _counts_from(columns)

    def every_batch(self, point: str) -> Iterator[tuple[tuple[int, int], Counts]]:
        """Yield ((seed, number), counts) for the batches of all seeds, in order."""
        query = f"SELECT seed, batch, {COUNT_COLUMNS} FROM batches WHERE point = ? ORDER BY seed, batch, blocks"
        for seed, number, *columns in self.select(query, point):
            yield (seed, number), _counts_from(columns)

    def worst_batch(self, point: str) -> StoredBatch | None:
        """Return the point's batch with the most block errors, or None if the point has no batch."""
        query = f"SELECT seed, batch, {COUNT_COLUMNS} FROM batches WHERE point = ? ORDER BY block_errors DESC LIMIT 1"
        for seed, number, *columns in self.select(query, point):
            return StoredBatch(seed, number, _counts_from(columns))
        return None

    # The pilots and populations of points that are estimated by splitting.

    def add_population(self, point: str, seed: int, task: str, record: Record) -> None:
        """Store what the task with this key measured."""
        row = (point, seed, task, json.dumps(record))
        with self.transaction() as database:
            database.execute("INSERT OR IGNORE INTO populations VALUES (?, ?, ?, ?)", row)

    def populations(self, point: str, seed: int) -> dict[str, Record]:
        """Return the records of a point's tasks under one seed, by each task's key."""
        rows = self.select("SELECT task, record FROM populations WHERE point = ? AND seed = ?", point, seed)
        return {task: json.loads(record) for task, record in rows}

    # Signatures of links that hold a user's code.

    def add_signature(self, code: str, link: str, snr_db: float, signature: Signature | None) -> None:
        """Record what one version of a link computes at an SNR.

        Args:
            code: The link's `code_key`, which all its versions share.
            link: The key of this version.
            snr_db: The SNR.
            signature: The signature, or None if the link has unseeded randomness.
        """
        fields = None
        if signature is not None:
            fields = dataclasses.asdict(signature)
        row = (code, link, snr_db, json.dumps(fields))
        with self.transaction() as database:
            database.execute("INSERT OR IGNORE INTO signatures VALUES (?, ?, ?, ?)", row)

    def versions(self, code: str) -> dict[str, Signatures]:
        """Return the signatures of each stored version of the link with this `code_key`, the newest version first."""
        return self._signatures_where("code", code)

    def signatures(self, link: str) -> Signatures:
        """Return the signatures of the link with this key. A built-in link has none."""
        return self._signatures_where("link", link).get(link, {})

    def _signatures_where(self, column: str, key: str) -> dict[str, Signatures]:
        if not list(self.select("SELECT 1 FROM sqlite_master WHERE name = 'signatures'")):
            return {}  # a store of an older format, opened for reading
        versions: dict[str, Signatures] = {}
        query = f"SELECT link, snr_db, signature FROM signatures WHERE {column} = ? ORDER BY rowid DESC"
        for link, snr_db, text in self.select(query, key):
            fields = json.loads(text)
            signature = None
            if fields is not None:
                signature = Signature(**fields)
            versions.setdefault(link, {})[snr_db] = signature
        return versions

    # Limits and bounds.

    def add_finding(self, link: str, question: str, answer: list[Any]) -> None:
        """Store the answer to a question about a link, such as its limit."""
        with self.transaction() as database:
            database.execute("INSERT OR IGNORE INTO findings VALUES (?, ?, ?)", (link, question, json.dumps(answer)))

    def finding(self, link: str, question: str) -> list[Any] | None:
        """Return the stored answer to a question about a link, or None if there is none."""
        for (text,) in self.select("SELECT answer FROM findings WHERE link = ? AND question = ?", link, question):
            return list(json.loads(text))
        return None

    # Runs.

    def describe(self, manifest: Manifest) -> None:
        """Record what this run's curves are made of. A second call replaces the record of the first."""
        with self.transaction() as database:
            cursor = database.execute("REPLACE INTO runs VALUES (?, ?)", (self._run_number, json.dumps(manifest)))
        self._run_number = cursor.lastrowid

    def manifest(self) -> Manifest:
        """Return the description of the folder's latest run."""
        for (text,) in self.select("SELECT CAST(manifest AS BLOB) FROM runs ORDER BY number DESC LIMIT 1"):
            try:
                return parse_manifest(text)
            except ValueError as error:
                raise ValueError(
                    f"The manifest of the latest run in {self.path} is damaged ({error}). Repeat that run, which "
                    "writes a new manifest and keeps the stored counts."
                ) from None
        raise ValueError(f"{self.path} holds no run yet. Run its config again.")

    def latest_results(self) -> list[Manifest]:
        """Return the manifest's entry for each point of the latest run. The list is empty before the first run."""
        if not list(self.select("SELECT 1 FROM runs LIMIT 1")):
            return []
        return self.manifest()["results"]
