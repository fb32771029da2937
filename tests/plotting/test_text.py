"""Control characters, and file names that are not UTF-8, stay text in every output."""

import os
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

from mqlink.channels import Channel
from mqlink.cli import app
from tests.plotting.samples import sample
from tests.support import read_csv


def test_figure_shows_control_characters_as_escape_sequences(tmp_path):
    sample("caf\udce9\x1b[2J", title="\beta and \theta").save(tmp_path, formats=["svg", "mat", "tex"])
    ElementTree.parse(tmp_path / "bler.svg")
    variables = loadmat(tmp_path / "bler.mat", simplify_cells=True)
    assert variables["title_text"] == r"\beta and \theta"
    assert variables["series"][0]["label"].startswith(r"caf\udce9\x1b[2J")
    assert read_csv(tmp_path / "results.csv")[0]["curve"].startswith(r"caf\udce9")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such file names")
def test_inspect_takes_file_name_with_latin_1_and_escape_codes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = Path(os.fsdecode(b"caf\xe9\x1b[2J.npy"))
    np.save(path, np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 2000))
    result = CliRunner().invoke(app, ["inspect", str(path)], catch_exceptions=False, color=True)
    assert result.exit_code == 0
    assert "\x1b" not in result.output
    assert Path("results", path.stem, "capture.png").is_file()


def test_error_names_missing_file_with_latin_1_name():
    with pytest.raises(ValueError, match=r"caf.udce9\.npy does not exist"):
        Channel(alpha=-1, recording="caf\udce9.npy")
