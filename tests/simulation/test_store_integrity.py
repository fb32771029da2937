"""A damaged store is refused before anything is written, and a dead run leaves no lock."""

import contextlib
import errno
import os
import shutil
import sqlite3

import pytest

import mqlink
from mqlink.simulation import Store
from tests.support import counts_in, relay


def run_sweep(directory):
    return mqlink.sweep(relay().blueprint, [-10, -9], max_blocks=20, out=directory)


@pytest.fixture(scope="module")
def intact_directory(tmp_path_factory):
    run_sweep(directory := tmp_path_factory.mktemp("intact"))
    return directory


@pytest.fixture
def directory(intact_directory, tmp_path):
    return shutil.copytree(intact_directory, tmp_path / "copy")


def execute_sql(directory, statement):
    with contextlib.closing(sqlite3.connect(directory / "counts.sqlite")) as database, database:
        database.execute(statement)


def assert_refused_before_writing(directory):
    expected = {path: path.read_bytes() for path in directory.iterdir()}
    with pytest.raises(ValueError, match=r"counts\.sqlite is damaged"):
        run_sweep(directory)
    with pytest.raises(ValueError, match=r"counts\.sqlite is damaged"):
        mqlink.SweepResult.load(directory)
    assert {path: path.read_bytes() for path in directory.iterdir()} == expected


@pytest.mark.parametrize("byte_count", [1, 100, 5000])
def test_sweep_rejects_truncated_store(directory, byte_count):
    path = directory / "counts.sqlite"
    os.truncate(path, path.stat().st_size - byte_count)
    assert_refused_before_writing(directory)


def test_sweep_rejects_store_with_zeroed_page(directory):
    path = directory / "counts.sqlite"
    path.write_bytes(path.read_bytes()[:-4096] + bytes(4096))
    assert_refused_before_writing(directory)


@pytest.mark.parametrize("assignment", ["block_errors = blocks + 1", "bit_errors = NULL", "layers = '{'"])
def test_sweep_rejects_invalid_batch(directory, assignment):
    execute_sql(directory, f"UPDATE batches SET {assignment}")
    assert_refused_before_writing(directory)


@pytest.mark.parametrize(
    "expression",
    [
        "substr(manifest, 1, 40)",
        "NULL",
        "'[]'",
        "'{}'",
        "replace(manifest, '\"facts\"', '\"fakts\"')",
        'replace(manifest, \'"snr_db": -9.0\', \'"snr_db": "x"\')',
        'replace(manifest, \'"guides": []\', \'"guides": [{"label": "limit", "curve": null, "x": "a"}]\')',
        'replace(manifest, \'"guides": []\', \'"guides": [{"label": "limjt", "curve": "a", "x": 1}]\')',
    ],
)
def test_load_rejects_damaged_manifest(directory, expression):
    execute_sql(directory, f"UPDATE runs SET manifest = {expression}")
    with pytest.raises(ValueError, match=r"manifest of the latest run .* is damaged"):
        mqlink.SweepResult.load(directory)


def test_sweep_replaces_damaged_manifest(directory, intact_directory):
    execute_sql(directory, "UPDATE runs SET manifest = '{}'")
    run_sweep(directory)
    assert mqlink.SweepResult.load(directory).rows() == mqlink.SweepResult.load(intact_directory).rows()
    assert counts_in(directory / "results.csv") == counts_in(intact_directory / "results.csv")


def test_store_locks_and_resumes_without_flock(tmp_path, monkeypatch):
    def raise_not_implemented(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", raise_not_implemented)
    with Store(tmp_path / "running"):
        with pytest.raises(ValueError, match="Another run is using"):
            Store(tmp_path / "running")
        shutil.copytree(tmp_path / "running", tmp_path / "killed")  # the files that a killed run leaves
    with Store(tmp_path / "killed") as store:
        assert store.latest_results() == []
