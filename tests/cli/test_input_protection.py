"""No command and no save function replaces a file that was read as an input."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

import mqlink
from mqlink import codes
from mqlink.cli import app
from mqlink.plotting import write_text
from tests.plotting.samples import sample
from tests.support import RELAY, relay

PARITY_CHECKS = np.array([[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1]])


@pytest.fixture(autouse=True)
def _change_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("link.toml").write_text(RELAY)


def write_recording(path):
    noises = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]], 4000)
    np.savetxt(path, noises, delimiter=",")


def read_files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused_before_writing(command):
    expected = read_files()
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    assert result.exit_code == 2
    assert "is the input file" in result.stderr
    assert read_files() == expected


@pytest.mark.parametrize(
    "arguments",
    [
        "data/capture.csv --out data",
        "data/capture.csv --out {root}/data",
        "data/capture.csv --out data/new/..",
        "data/capture.csv --out linked_directory",
        "symbolic.csv --out data",
        "hard.csv --out data",
    ],
)
def test_inspect_keeps_recording_under_any_path(arguments, tmp_path):
    Path("data").mkdir()
    write_recording("data/capture.csv")
    os.symlink("data", "linked_directory")
    os.symlink("data/capture.csv", "symbolic.csv")
    os.link("data/capture.csv", "hard.csv")
    assert_refused_before_writing(["inspect", *(word.format(root=tmp_path) for word in arguments.split())])


@pytest.mark.parametrize(
    ("command", "name"),
    [("run", "guides"), ("threshold --bler 0.5", "thresholds"), ("rates", "rates"), ("design", "design")],
)
def test_command_keeps_recording(command, name):
    write_recording(f"{name}.csv")
    assert_refused_before_writing(f"{command} link.toml --out . --set channel.recording={name}.csv")


def test_design_keeps_config():
    Path("design.toml").write_text(RELAY)
    assert_refused_before_writing("design design.toml --rate 1/2 --out .")


@pytest.mark.parametrize(
    ("command", "name"), [("run --set plot.formats=mat", "bler.mat"), ("design --rate 1/2 --length 2000", "design.qc")]
)
def test_command_keeps_matrix_file(command, name):
    savemat(name, {"H": PARITY_CHECKS}, appendmat=False)
    Path("link.toml").write_text(
        f"channel = {{alpha = -1, correlation = 0.9}}\ncode = {{kind = 'ldpc', path = '{name}'}}"
    )
    assert_refused_before_writing(f"{command} link.toml --out . --set sweep.snr_db=0")


def test_python_api_keeps_matrix_file():
    savemat("bler.mat", {"H": PARITY_CHECKS})
    codes.LDPC(path="bler.mat")
    expected = read_files()
    with pytest.raises(ValueError, match="is the input file"):
        sample().export("bler.mat")
    with pytest.raises(ValueError, match="is the input file"):
        sample().save(".", formats="mat")
    assert read_files() == expected


@pytest.mark.parametrize(("simulate", "name"), [(mqlink.threshold, "thresholds.csv"), (mqlink.sweep, "results.csv")])
def test_python_api_keeps_recording(simulate, name):
    write_recording(name)
    link = relay(correlation=None, recording=name, code=codes.Uncoded(16)).blueprint
    expected = read_files()
    with pytest.raises(ValueError, match="is the input file"):
        simulate(link, 0.1, out=".")
    assert read_files() == expected


@pytest.mark.parametrize(("method", "name"), [("save", "noise.h5"), ("save_weights", "noise.weights.h5")])
def test_link_keeps_recording(method, name):
    with h5py.File(name, "w") as file:
        file["noises"] = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 2000)
    link = relay(correlation=None, recording=name)
    expected = read_files()
    with pytest.raises(ValueError, match="is the input file"):
        getattr(link, method)(name)
    assert read_files() == expected


def test_output_may_take_name_of_deleted_input():
    savemat("H.mat", {"H": PARITY_CHECKS})
    codes.LDPC(path="H.mat")
    os.remove("H.mat")
    for text in ("first", "second"):
        write_text(Path("H.mat"), text)
    assert Path("H.mat").read_text() == "second"
