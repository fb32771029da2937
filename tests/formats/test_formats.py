"""What each format version wrote still opens. The samples are never regenerated."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import keras
import numpy as np
import pytest

import mqlink
import mqlink.links
import tests.schemes.own  # noqa: F401  (registers the layers of a sample)
from mqlink.config import load
from mqlink.options import Note
from mqlink.plotting import write_results
from mqlink.simulation import Report
from mqlink.simulation.sources.source import NUMERICS_VERSION
from mqlink.simulation.storage.store import FORMAT_VERSION
from tests.support import count, counts_in, random_bits, read_csv, relay

SAMPLES = [Path(__file__).with_name(version) for version in "12345"]
REVISED_SAMPLES = [SAMPLES[2], SAMPLES[4]]  # their soft receiver had the paper's step by default
UNREVISED_SAMPLES = [sample for sample in SAMPLES if sample not in REVISED_SAMPLES]
FIRST = SAMPLES[0]
every_version = pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)


def rounded(rows):
    """The intervals' last digits depend on SciPy's version."""
    rows = [{"method": "counting"} | row for row in rows]  # a column that the earlier samples lack
    return [row | {key: f"{float(row[key]):.10g}" for key in ("bler_low", "bler_high")} for row in rows]


@every_version
def test_a_store_opens_whole(sample, tmp_path):
    shutil.copy(sample / "counts.sqlite", tmp_path)
    mqlink.SweepResult.load(tmp_path).save(tmp_path)
    assert rounded(read_csv(tmp_path / "results.csv")) == rounded(read_csv(sample / "results.csv"))


@pytest.mark.skipif(NUMERICS_VERSION != 1, reason="the sample was made with other numerics")
@pytest.mark.parametrize("sample", UNREVISED_SAMPLES, ids=lambda path: path.name)
def test_a_store_resumes(sample, tmp_path):
    shutil.copy(sample / "counts.sqlite", tmp_path)
    load(sample / "link.toml").sweep().run(lambda report: write_results(report, tmp_path), tmp_path)
    assert rounded(read_csv(tmp_path / "results.csv")) == rounded(
        read_csv(sample / "results.csv")
    )  # the seconds too: nothing ran


@pytest.mark.skipif(NUMERICS_VERSION != 1, reason="the sample was made with other numerics")
@pytest.mark.parametrize("sample", SAMPLES[:3] + SAMPLES[4:], ids=lambda path: path.name)  # 4 has an estimate
def test_a_stores_seed_still_gives_its_counts(sample, tmp_path):
    settings = ["scheme.step=paper"] if sample in REVISED_SAMPLES else []
    load(sample / "link.toml", settings).sweep().run(lambda report: write_results(report, tmp_path))
    assert rounded(counts_in(tmp_path / "results.csv")) == rounded(counts_in(sample / "results.csv"))


@pytest.mark.parametrize("sample", REVISED_SAMPLES, ids=lambda path: path.name)
def test_revised_link_starts_afresh_and_keeps_the_old_batches(sample, tmp_path):
    shutil.copy(sample / "counts.sqlite", tmp_path)
    load(sample / "link.toml").sweep().run(lambda report: write_results(report, tmp_path / "resumed"), tmp_path)
    load(sample / "link.toml").sweep().run(lambda report: write_results(report, tmp_path / "fresh"))
    resumed = counts_in(tmp_path / "resumed/results.csv")
    assert resumed == counts_in(tmp_path / "fresh/results.csv")
    assert resumed[0]["bit_errors"] != counts_in(sample / "results.csv")[0]["bit_errors"]
    query = "SELECT COUNT(DISTINCT point) FROM batches"
    assert read_store(tmp_path, query) == 2 * read_store(sample, query)


def read_store(sample, query):
    with contextlib.closing(
        sqlite3.connect(f"{(sample / 'counts.sqlite').as_uri()}?immutable=1", uri=True)
    ) as database:
        return database.execute(query).fetchone()[0]


def test_every_format_of_the_store_has_a_sample():
    assert [read_store(sample, "PRAGMA user_version") for sample in SAMPLES] == list(range(1, FORMAT_VERSION + 1))


def test_a_manifest_is_written_as_the_newest_sample_has_it():
    text = read_store(SAMPLES[-1], "SELECT manifest FROM runs")
    manifest = Report.from_manifest(json.loads(text)).manifest()
    assert json.dumps(manifest) == json.dumps(json.loads(text) | {"release": mqlink.__version__})


def test_a_saved_link_loads_with_its_matrix_and_codebook():
    link = keras.models.load_model(FIRST / "link.keras", safe_mode=True)
    assert link.code.matrix.toarray().tolist() == [[1, 1, 0, 1], [0, 1, 1, 1]]
    assert link.get_layer("gaussian_transmitter").codewords[:2].tolist() == [[0, 2, 0, 0], [2, 0, -2, 0]]
    assert np.array_equal(link([bits := random_bits(5, link.k), 40.0]), bits)


def test_a_saved_link_keeps_its_own_layers_and_what_is_frozen():
    link = keras.models.load_model(SAMPLES[1] / "link.keras", safe_mode=True)
    assert (link.get_layer("receiver").scale.numpy().tolist(), link.get_layer("receiver").trainable) == ([2, -3], False)
    assert np.array_equal(link([bits := random_bits(5, link.k), 40.0]), bits)


def test_a_saved_link_keeps_its_quantizer_and_its_channel_state():
    link = keras.models.load_model(SAMPLES[2] / "link.keras", safe_mode=True)
    relaying = link.get_layer("receiver").relaying
    assert (relaying.quantizer.states, relaying.csi.channel.tdl.model, relaying.search is not None) == (8, "D", True)
    assert link.replacements["relay"].relaying == relaying
    assert np.array_equal(link([bits := random_bits(5, link.k), 10.0]), bits)


def test_a_saved_link_opens_with_a_value_that_is_refused_today():
    config = relay(baseband="complex", fading="tdl", link_rate=2).get_config()
    config["blueprint"]["channel"]["tdl"] = {"subcarrier_spacing": 30}  # which release 0.2.0 took for 30 Hz
    with pytest.warns(Note, match="a new one may not.*the unit is Hz"):
        link = mqlink.RelayLink.from_config(config)
    assert link.blueprint.channel.tdl.subcarrier_spacing == 30
    assert link.sample(2, 0.0)[1].shape == (2, link.k)


CHANGED_DEFAULTS = [json.loads(line) for line in (SAMPLES[2] / "changed_defaults.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("saved", CHANGED_DEFAULTS, ids=lambda saved: saved["name"])
def test_saved_link_keeps_the_defaults_of_its_release(saved):
    """Each line has a config, and the rate and the bit errors in 20 blocks that release 0.3.0 gave for it."""
    link = mqlink.links.Link.from_config(saved["config"])
    assert (link.rate, count(link, 20, saved["snr_db"]).bit_errors) == (saved["rate"], saved["bit_errors"])
    assert mqlink.links.Link.from_config(link.get_config()).blueprint == link.blueprint


def test_saved_link_of_format_4_keeps_its_tuned_step_and_quantized_pilots():
    link = keras.models.load_model(SAMPLES[3] / "link.keras", safe_mode=True)
    relaying = link.get_layer("receiver").relaying
    assert (link.scheme.step, relaying.search is not None, link.blueprint.channel.pilot_bits) == (None, True, None)
    assert link.replacements["relay_1"].relaying == relaying
    assert np.array_equal(link([bits := random_bits(5, link.k), 30.0]), bits)
