"""Captures that must be refused or cut, and similar ones that must play."""

import json

import numpy as np
import pytest
from scipy.io import wavfile

from mqlink.channels import Channel, Noise
from mqlink.channels.captures import open_capture
from mqlink.channels.captures.summary import format_summary, summarize_capture
from mqlink.plotting.capture import draw_capture
from tests.channels.captures import flat, opened, pair, spoiled

REAL = pair(0.99, 2000)
COMPLEX = pair(0.99, 2000, complex_valued=True).astype(np.complex64)


@pytest.fixture(autouse=True)
def _change_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def generate_array(gains=(1, 1j, -1, 1), length=2000):
    """One interferer, 25 dB above the thermal noise at unit gain."""
    interferer, *thermal = np.random.default_rng(0).normal(size=(len(gains) + 1, length, 2)) @ [1, 1j]
    return np.outer(interferer, gains) + 10 ** (-25 / 20) * np.transpose(thermal)


def misalign_array(samples, lags, drifts):
    columns = [
        spoiled(np.c_[column, column], lag, drift=drift)[:, 1]
        for column, lag, drift in zip(samples.T, lags, drifts, strict=True)
    ]
    return np.transpose(columns)


def write_sigmf(name, samples, segments=((0, None),), sample_rate=1e6):
    samples.tofile(f"{name}.sigmf-data")
    captures = [
        {"core:sample_start": start} | ({} if index is None else {"core:global_index": index})
        for start, index in segments
    ]
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": sample_rate}
    with open(f"{name}.sigmf-meta", "w") as file:
        json.dump({"global": fields, "captures": captures, "annotations": []}, file)
    return f"{name}.sigmf-meta"


@pytest.mark.parametrize(
    ("gains", "lags", "drifts"),
    [
        ((1, 1j, -1, 1), (0, 1, -7, 1), (0, 0, 0, 0)),
        ((1, 1j, -1, 1), (0, 0, 4, 0), (0, 0.002, -0.01, 0)),
        ((0, 1, 1j, 1), (0, 0, 3, -2), (0, 0, 0, 0.002)),  # the first column does not receive the interferer
    ],
)
def test_array_alignment_restores_covariance(gains, lags, drifts):
    clean = generate_array(gains)
    noise, notes = open_array(misalign_array(clean, lags, drifts) + np.array([1, 2j, -3, 0]))
    assert np.linalg.eigvalsh(noise.capture.covariance(2))[:2] == pytest.approx(
        np.linalg.eigvalsh(np.corrcoef(clean.T))[:2], rel=0.03
    )
    assert [found.lag for found in noise.capture.corrections] == list(lags)
    assert "this lag is undone" in notes
    assert Noise(**noise.to_table()).fingerprint() == noise.fingerprint()


def open_array(samples):
    return opened(samples, range(samples.shape[1]), baseband="complex")


def test_array_alignment_keeps_synchronous_samples():
    clean = generate_array()
    noise, notes = open_array(clean)
    assert np.array_equal(noise.capture.table, clean)
    assert notes == ""


def test_real_channel_rejects_array_with_phases():
    keys = {"kind": "diamond", "gains": [1, -1, 2, 1]}
    with pytest.raises(ValueError, match=r"differ in phase.*baseband = 'complex'"):
        Channel(**keys, recording=generate_array())
    assert Channel(**keys, recording=generate_array((1, 1, -1, 1))).correlation == pytest.approx(0.997, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The recording")
def test_summary_and_figure_show_every_column():
    capture = open_capture(misalign_array(generate_array(), (0, 5, 0, -2), (0, 0, 0, 0)), terminals=None)
    rows = summarize_capture(capture)
    assert [(row["column"], row["lag"], row["dropped"]) for row in rows] == [
        ("0", 0, 7),
        ("1", 5, 7),
        ("2", 0, 7),
        ("3", -2, 7),
    ]
    assert [row["correlation"] for row in rows] == pytest.approx([1, 0.997, 0.997, 0.997], abs=1e-3)
    assert rows[1]["phase_deg"] == pytest.approx(90, abs=1)
    assert [line.split()[0] for line in format_summary(capture).splitlines()] == ["column", "0", "1", "2", "3"]
    recorded, played, by_time, _ = draw_capture(capture, "$lab").axes
    assert recorded.images[0].get_array()[0].tolist() == pytest.approx([1, 0, 1, 0], abs=0.06)
    assert played.images[0].get_array().min() > 0.99
    assert len(by_time.lines) == 3


@pytest.mark.parametrize(
    ("last_column", "message"),
    [
        (lambda samples: samples[:, 2], "column 3 repeats column 2,"),
        (lambda samples: -0.5 * np.roll(samples[:, 1], 4), "column 3 repeats column 1,"),
        (lambda samples: samples[:, 0] - samples[:, 2], "column 3 is a linear combination of columns 0, 2,"),
        (lambda samples: 1j * np.roll(samples[:, 3], 2).conj(), "column 3 has I and Q swapped"),
        (lambda samples: 0 * samples[:, 3], "column 3 is constant"),
        (lambda samples: samples[:, 3] + 200 * (np.arange(2000) == 900), "column 3 has a glitch .* sample 901"),
    ],
)
def test_open_capture_rejects_faulty_array_column(last_column, message):
    samples = generate_array()
    with pytest.raises(ValueError, match=message):
        open_array(np.c_[samples[:, :3], last_column(samples)])


def test_open_capture_rejects_dual_mono_and_repeated_file():
    wavfile.write("x.wav", 8000, (3000 * REAL[:, [0, 0]]).astype(np.int16))
    COMPLEX[:, 0].tofile("a.cf32")
    for recording in ("x.wav", ["a.cf32", "a.cf32"]):
        with pytest.raises(ValueError, match="repeats column"):
            opened(recording)


def test_open_capture_rejects_swapped_iq_and_accepts_real_valued_interferer():
    with pytest.raises(ValueError, match="column 1 has I and Q swapped"):
        opened(np.c_[COMPLEX[:, 0], 1j * COMPLEX[:, 1].conj()])
    for seed in range(5):
        thermal = pair(0, 2000, seed + 1, complex_valued=True)
        assert opened(2 * REAL[:, :1] + thermal)[0].correlation == pytest.approx(4 / 6, abs=0.04)


@pytest.mark.parametrize(
    ("suffix", "dtype", "scale", "offset", "message"),
    [
        ("cu8", "i1", 25, 0, "declared as uint8.*they are int8"),
        ("ci8", "u1", 25, 128, "declared as int8.*they are uint8"),
        ("ci16", ">i2", 1000, 0, "other byte order"),
    ],
)
def test_open_capture_rejects_wrong_integer_type(suffix, dtype, scale, offset, message):
    for name, column in zip("ab", flat(COMPLEX).T, strict=True):
        np.round(scale * column + offset).astype(dtype).tofile(f"{name}.{suffix}")
    with pytest.raises(ValueError, match=message):
        opened([f"a.{suffix}", f"b.{suffix}"])


def test_open_capture_accepts_heavily_clipped_bytes():
    samples = np.clip(np.round(200 * REAL + 128), 0, 255).astype(np.uint8)
    assert np.array_equal(opened(samples)[0].recording, samples)


def test_open_capture_rejects_unequal_sample_rates():
    for name, column, rate in zip("ab", REAL.T, (48_000, 44_100), strict=True):
        wavfile.write(f"{name}.wav", rate, column)
        np.savetxt(f"{name}.csv", np.c_[np.arange(2000) / rate, column], delimiter=",")
        write_sigmf(name, column.astype(np.complex64), sample_rate=rate)
    for suffix in ("wav", "csv", "sigmf-meta"):
        with pytest.raises(ValueError, match=r"sample rate of 48,000 .* of 44,100"):
            opened([f"a.{suffix}", f"b.{suffix}"])
    COMPLEX[:, 0].tofile("a.cf32")
    COMPLEX[::2, 1].tofile("b.cf32")
    with pytest.raises(ValueError, match=r"1,000 and 2,000 samples .* sample rates"):
        opened(["a.cf32", "b.cf32"])


def test_open_capture_rejects_undeclared_dropped_samples():
    with pytest.raises(ValueError, match=r"lag of column 1 .* changes from 0 to -9 samples"):
        opened(np.c_[REAL[:-9, 0], np.delete(REAL[:, 1], range(1400, 1409))])


@pytest.mark.parametrize("glitch_length", [1, 200])
def test_open_capture_rejects_glitch_that_dominates_power(glitch_length):
    samples = pair(0.99, 400_000)
    samples[300_000 : 300_000 + glitch_length] = 2000 / np.sqrt(glitch_length)
    with pytest.raises(ValueError, match=r"glitch .* at sample 300,001\. Spikes hold 91%"):
        opened(samples)


def test_open_capture_accepts_short_impulsive_noise():
    for seed in range(5):
        samples = pair(0.99, 3000, seed) * np.where(np.arange(3000) % 100 == 50, 10, 1)[:, None]
        assert np.array_equal(opened(samples)[0].recording, samples)


@pytest.mark.parametrize(
    ("first_segments", "second_segments", "second_indices", "expected"),
    [
        ([(0, 0)], [(0, 0), (500, 520)], np.r_[:500, 520:2000], slice(520, 2000)),
        ([(0, None)], [(0, 0), (1500, 1501)], np.r_[:1500, 1501:2000], slice(0, 1500)),
        ([(0, 10**12)], [(0, 10**12 + 900), (100, None)], np.r_[900:2000], slice(900, 2000)),
        ([(0, 5), (700, 800)], [(0, 5), (700, 800)], np.r_[:2000], slice(0, 2000)),
    ],
    ids=["gap", "one declaration", "late start", "common gap"],
)
def test_sigmf_reader_aligns_by_global_index(first_segments, second_segments, second_indices, expected):
    paths = [
        write_sigmf("a", COMPLEX[:, 0], first_segments),
        write_sigmf("b", COMPLEX[second_indices, 1], second_segments),
    ]
    assert np.array_equal(opened(paths)[0].recording, flat(COMPLEX[expected]))


def test_sigmf_reader_rejects_disjoint_global_indices():
    paths = [write_sigmf("a", COMPLEX[:, 0], [(0, 0)]), write_sigmf("b", COMPLEX[:, 1], [(0, 5000)])]
    with pytest.raises(ValueError, match=r"core:global_index.* have 0 consecutive samples in common"):
        opened(paths)


@pytest.mark.parametrize("key", ["inr_db", "interferer_gains"])
def test_noise_rejects_too_many_interferers(key):
    with pytest.raises(ValueError, match=r"it has 100,000 .* limit is 64"):
        Noise(**{"inr_db": 10, key: [10] * 100_000})


@pytest.mark.parametrize("terminal_count", [2, 4, 16])
def test_noise_accepts_singular_complex64_covariance(terminal_count):
    for seed in range(10):
        gains = np.exp(2j * np.pi * np.random.default_rng(seed).random(terminal_count)).astype(np.complex64)
        covariance = np.outer(gains, gains.conj())
        noise = Noise(baseband="complex", correlation=covariance)
        assert noise.among(terminal_count).covariance == pytest.approx(covariance, abs=1e-5)
    with pytest.raises(ValueError, match="correlation above 1"):
        Noise(baseband="complex", correlation=covariance - 1e-4 * np.eye(terminal_count))
