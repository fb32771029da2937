"""Killed runs and lost workers give the counts of an undisturbed run."""

import contextlib
import random
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import distributed
import pytest

import mqlink
from mqlink import codes, schemes
from mqlink.config import load
from mqlink.plotting import write_results
from tests.support import COMMAND, counts_in, relay, run_command

CONFIG = """
channel = { alpha = -1.0, correlation = 0.99 }
code = { kind = "ldpc", path = "h.qc" }
sweep = { snr_db = [-8.0, -5.0, 0.0], target_errors = 30_000, max_blocks = 250_000, seed = 3 }
"""


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("config")
    (folder / "h.qc").write_text("6 3 17\n0 1 5 0 -1 -1\n2 9 4 1 0 -1\n7 3 12 -1 6 0\n")
    (folder / "link.toml").write_text(CONFIG)
    load(folder / "link.toml").sweep().run(lambda report: write_results(report, folder))
    return folder / "link.toml", counts_in(folder / "results.csv")


@contextlib.contextmanager
def started(*command, **options):
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def stored(folder):
    uri = f"file:{folder / 'counts.sqlite'}?mode=rw"
    with contextlib.suppress(sqlite3.OperationalError), contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
        return database.execute("SELECT count(*) FROM batches").fetchone()[0]
    return 0


def wait_for_more(folder, process):
    before = stored(folder)
    while stored(folder) <= before:
        assert process.poll() is None, "the run ended before it could be disturbed"
        time.sleep(0.02)


def test_a_run_that_is_killed_and_interrupted_resumes_to_the_same_counts(undisturbed, tmp_path):
    config, expected = undisturbed
    command, moments = ["run", config, "--out", tmp_path], random.Random(1)
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}  # a background job ignores it
    for way in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        with started(*COMMAND, *command, "--workers", 1, **restore) as process:
            wait_for_more(tmp_path, process)
            time.sleep(moments.uniform(0, 0.2))
            process.send_signal(way)
            assert process.wait() == (130 if way == signal.SIGINT else -way)
    assert "interrupted" in {row["stopped_by"] for row in counts_in(tmp_path / "results.csv")}
    assert (tmp_path / "bler.png").exists()
    finished = run_command(*command)
    assert (finished.returncode, finished.stderr.count("\n")) == (0, 1)  # the note on the matrix
    assert counts_in(tmp_path / "results.csv") == expected


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_a_cluster_that_loses_a_worker_gives_the_same_counts(undisturbed, tmp_path):
    config, expected = undisturbed
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with contextlib.ExitStack() as running:
        address = running.enter_context(distributed.LocalCluster(n_workers=0, **local)).scheduler_address
        client = running.enter_context(distributed.Client(address, set_as_default=False))
        worker = [Path(sys.executable).with_name("dask"), "worker", address, "--nthreads", 1, "--no-nanny"]
        worker += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        doomed = running.enter_context(started(*worker, cwd=tmp_path))
        run = running.enter_context(started(*COMMAND, "run", config, "--out", tmp_path, "--scheduler", address))
        wait_for_more(tmp_path, run)
        doomed.kill()
        assert run.poll() is None
        (matrix := config.with_name("h.qc")).rename(matrix.with_name("moved"))  # workers need no shared files
        running.enter_context(started(*worker, cwd=tmp_path))
        assert run.wait(500) == 0
        assert counts_in(tmp_path / "results.csv") == expected

        link = relay(scheme=schemes.LearnedMQ(), code=codes.Uncoded(8))  # its weights must travel too
        here, there = (mqlink.sweep(link, [0], **where).results[0].counts for where in ({}, {"client": client}))
        assert here.bit_errors == there.bit_errors
        matrix.with_name("moved").rename(matrix)


def test_an_unreachable_scheduler_is_one_error(undisturbed, tmp_path):
    failed = run_command("run", undisturbed[0], "--out", tmp_path, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert failed.returncode == 2
    assert failed.stderr.splitlines()[1].startswith("Error: No Dask scheduler answers")  # after the note on the matrix
    assert failed.stderr.count("\n") == 2
