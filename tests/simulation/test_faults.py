"""When a worker or the disk fails, the user gets one message with the cause, and what was counted."""

import ctypes
import errno
import os
import sqlite3
import subprocess
import sys
import types
from pathlib import Path

import distributed
import pytest

import mqlink
from mqlink import codes
from mqlink.links import heap
from mqlink.simulation import Store, StoreError
from mqlink.simulation.running import shipping
from mqlink.simulation.storage import store
from tests.support import read_csv, relay

PLUG_IN = """
import os, numpy as np
from mqlink import codes

SETTINGS = {"threshold": 0.0}

class Plain(codes.Code):
    kind = "plain"
    k: int
    home: int = 0
    fault: str = ""
    n = property(lambda self: self.k)

    def encode(self, bits):
        if self.fault and os.getpid() != self.home:
            open("absent.npy") if self.fault == "file" else os._exit(1)
        return bits

    def decode(self, llr):
        return llr > 0 + SETTINGS["threshold"]
"""


def module(name, text, monkeypatch):
    exec(text, vars(made := types.ModuleType(name)))
    monkeypatch.setitem(sys.modules, name, made)
    return made


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """One worker in a process of its own, whose folder holds the plug-in."""
    (folder := tmp_path_factory.mktemp("worker")).joinpath("plug_in.py").write_text(PLUG_IN)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"allowed_failures": 0}}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        command = [Path(sys.executable).with_name("dask"), "worker", cluster.scheduler_address, "--nthreads", "1"]
        command += ["--no-nanny", "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        path = {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(mqlink.__file__).parents[1])])}
        worker = subprocess.Popen(command, cwd=folder, env=os.environ | path, stderr=subprocess.DEVNULL)
        try:
            with distributed.Client(cluster, set_as_default=False) as connected:
                connected.wait_for_workers(1)
                yield connected
        finally:
            worker.kill()
            worker.wait()


def errors(link, **options):
    return mqlink.sweep(link, [-10], max_blocks=200, target_errors=999, **options).results[0].counts.bit_errors


NOTEBOOK = """
import keras
from mqlink import codes, schemes
SIGN = -1.0

class Coarse(schemes.MQ):
    step_scale: float = 2.0

class Decide(keras.layers.Layer):
    def __init__(self, threshold=0.0, **kwargs):
        super().__init__(**kwargs)
        self.threshold = threshold

    def call(self, llr):
        return keras.ops.cast(SIGN * llr < self.threshold, "float32")

code = codes.Custom(lambda bits: bits, lambda llr: SIGN * llr < 0, k=8, n=8, positive_llr=1)
"""


def test_a_worker_runs_a_notebooks_own_classes(client):
    exec(NOTEBOOK, notebook := {"__name__": "__main__"})
    links = [
        relay(scheme=notebook["Coarse"](), code=notebook["code"]),
        relay(code=codes.Uncoded(8), replace={"decoder": (layer := notebook["Decide"](0.5))}),
    ]
    for link in links:
        assert errors(link, client=client) == errors(link) > 0
    layer.threshold = 9.0  # which Keras's automatic config does not see
    with pytest.raises(ValueError, match=r"copy of the link differs.*get_config"):
        errors(link, client=client)


def test_a_worker_must_have_the_same_plug_in(client, monkeypatch):
    def link(name, text):
        return relay(code=module(name, text, monkeypatch).Plain(k=8)).blueprint

    assert errors(link("plug_in", PLUG_IN), client=client) == errors(link("plug_in", PLUG_IN))
    with pytest.raises(ValueError, match="same version of your plug-in"):
        errors(link("plug_in", PLUG_IN.replace("> 0", "> 1")), client=client)
    with pytest.raises(ImportError, match=r"A worker lacks .*'other_plug_in'"):
        errors(link("other_plug_in", PLUG_IN.replace("> 0", "> 2")), client=client)


def test_a_workers_copy_must_compute_the_same(client, monkeypatch, tmp_path):
    plug_in = module("plug_in", PLUG_IN, monkeypatch)
    plug_in.SETTINGS["threshold"] = 9.0
    with pytest.raises(ValueError, match="computes something else"):
        errors(relay(code=plug_in.Plain(k=8)).blueprint, client=client, out=tmp_path)
    link = relay(code=plug_in.Plain(k=8))
    assert errors(link.blueprint, seed=0, out=tmp_path) == errors(link, seed=0)  # the worker's counts were not stored


def test_a_worker_must_have_the_same_source(client, monkeypatch):
    assert Path(mqlink.__file__).with_name("kernels") / "runtime" / "simd.py" in shipping._FILES
    monkeypatch.setattr(shipping, "_SOURCE", "edited")
    with pytest.raises(ValueError, match=r"this run has .*\(source edited\)"):
        errors(relay().blueprint, client=client)


@pytest.mark.parametrize(("fault", "message"), [("file", "FileNotFoundError.*absent.npy"), ("death", "died.*memory")])
def test_a_workers_fault_is_named_and_the_csv_is_written(client, fault, message, monkeypatch, tmp_path):
    """The second case ends the worker, so no test of the cluster may follow it."""
    code = module("plug_in", PLUG_IN, monkeypatch).Plain(k=8, home=os.getpid(), fault=fault)
    with pytest.raises(OSError, match=message):
        errors(relay(code=code).blueprint, client=client, out=tmp_path)
    assert read_csv(tmp_path / "results.csv")[0]["stopped_by"] == "interrupted"


@pytest.mark.parametrize(("threshold", "calls"), [("65536", 3), ("1000000", 0)])
def test_dasks_malloc_setting_is_not_the_users(monkeypatch, threshold, calls):
    made = []
    monkeypatch.setattr(os, "environ", {"MALLOC_TRIM_THRESHOLD_": threshold})
    monkeypatch.setattr(heap.platform, "libc_ver", lambda: ("glibc", "2"))
    monkeypatch.setattr(ctypes, "CDLL", lambda _: types.SimpleNamespace(mallopt=lambda *pair: made.append(pair)))
    heap.retain_freed_memory.__wrapped__()
    assert len(made) == calls


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.ENOLCK, "No locks available"), "has no locks.*local disk"),
        (OSError(errno.EROFS, "Read-only file system"), "it is read-only"),
    ],
)
def test_a_folder_that_cannot_be_locked_says_why(tmp_path, monkeypatch, error, message):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(sqlite3, "connect", refuse)
    with pytest.raises(StoreError, match=message):
        Store(tmp_path)


def test_a_locked_database_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_WAIT_SECONDS", 0.01)
    Store(tmp_path).__exit__()
    (viewer := sqlite3.connect(tmp_path / "counts.sqlite")).execute("BEGIN EXCLUSIVE")
    with pytest.raises(StoreError, match=r"another program.*has it locked"):
        Store(tmp_path)
    viewer.close()
