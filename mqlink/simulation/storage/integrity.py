"""Checks that a store's file and its manifests are as mqlink wrote them."""

import functools
import json
import sqlite3
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from mqlink.simulation.report import Guide, Manifest, Report
from mqlink.theory.catalogue import EXTRA_RATES, RATES

_JSON_COLUMNS = {"batches": "layers", "populations": "record", "signatures": "signature", "findings": "answer"}
_CURVE_GUIDES = ("limit", "estimate", "outage", "normal_approximation", "rcu", "converse")
_COUNT_INVALID_BATCHES = """
    SELECT count(*) FROM batches WHERE NOT (
        typeof(blocks) = 'integer' AND typeof(block_errors) = 'integer' AND typeof(bit_errors) = 'integer'
        AND block_errors BETWEEN 0 AND blocks AND bit_errors >= 0
    )
"""


def check_database(database: sqlite3.Connection, path: Path) -> None:
    """Raise `sqlite3.DatabaseError` if the file is truncated or corrupt. SQLite only checks the pages that it reads."""
    with database:
        database.execute("BEGIN")  # the read lock keeps a concurrent run from changing the file's size
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if not tables:
            return
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        (expected_size,) = database.execute(query).fetchone()
        if (size := path.stat().st_size) < expected_size:
            raise sqlite3.DatabaseError(f"it has {size:,} of its {expected_size:,} bytes")
        (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])
        (invalid_count,) = database.execute(_COUNT_INVALID_BATCHES).fetchone()
        if invalid_count:
            raise sqlite3.DatabaseError(f"{invalid_count} row(s) of the table batches have impossible counts")
        for table in tables & _JSON_COLUMNS.keys():
            query = f"SELECT DISTINCT CAST({_JSON_COLUMNS[table]} AS BLOB) FROM {table}"
            try:
                for (text,) in database.execute(query).fetchall():
                    json.loads(text)
            except ValueError, TypeError:
                raise sqlite3.DatabaseError(f"the table {table} holds invalid JSON") from None


@functools.cache
def _get_validator(dataclass: Any) -> TypeAdapter[object]:
    # pydantic takes no config for a bare dataclass, so this validates a union.
    return TypeAdapter(dataclass | None, config=ConfigDict(revalidate_instances="always"))


def check_field_types(instance: object) -> None:
    """Raise ValueError unless the fields of a dataclass have their annotated types, at any depth."""
    try:
        _get_validator(cast(Any, type(instance))).validate_python(instance)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _check_guide(guide: Guide) -> None:
    known_labels = RATES + EXTRA_RATES if guide["curve"] is None else _CURVE_GUIDES
    x = np.asarray(guide["x"])
    has_coordinates = x.dtype.kind in "if" and x.shape == np.shape(guide.get("y", 0))
    if not has_coordinates or guide["label"].removeprefix("ergodic_").removeprefix("interleaved_") not in known_labels:
        raise ValueError(f"the guide {guide['label']!r} has an invalid label or invalid coordinates")


def parse_manifest(text: str | bytes) -> Manifest:
    """Return the manifest in a JSON text, or raise ValueError if it describes no valid report."""
    try:
        manifest = json.loads(text)
        report = Report.from_manifest(manifest)
        check_field_types(report)
        for guide in report.guides:
            _check_guide(guide)
    except KeyError as error:
        raise ValueError(f"the key {error} is missing") from None
    except (TypeError, AttributeError) as error:
        raise ValueError(str(error)) from None
    return dict(manifest)
