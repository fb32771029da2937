import hashlib
import json
import sys
import tarfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat, wavfile

from mqlink.channels import Channel
from mqlink.channels.captures import capture, recording
from mqlink.config import load
from mqlink.options import Note
from tests.channels.captures import flat, opened, pair
from tests.support import SHARED, needs_shared

# Whole numbers, which every format holds exactly.
REAL = np.round(1000 * pair(-0.8, 600))
COMPLEX = np.round(1000 * pair(0.7, 600, complex_valued=True))
IQ = COMPLEX.view(float)
TIME = np.arange(600) * 1e-3


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(name, columns, header="", delimiter=",", **options):
    np.savetxt(name, columns, delimiter=delimiter, header=header, **{"comments": "", **options})


def sigmf(name, datatype="ci16_be", samples=IQ.astype(">i2"), **more):  # noqa: B008
    samples.tofile("x.sigmf-data")
    described = {"core:datatype": datatype, "core:num_channels": 2, "core:version": "1.2.0", **more}
    with open("x.sigmf-meta", "w") as file:
        json.dump({"global": described, "captures": [{"core:sample_start": 0}], "annotations": []}, file)
    with tarfile.open("x.sigmf", "w") as archive:
        for suffix in ("meta", "data"):
            archive.add(f"x.sigmf-{suffix}", f"x/x.sigmf-{suffix}")


def written(name, data):
    with open(name, "wb") as file:
        file.write(data)


SCOPE = "Model,DSO\nRecord length,600\nTime,CH1,CH2\ns,V,V"
STAMPS = pd.date_range("2024-01-02", periods=600, freq="10ms")
KINDS = [
    ("x.npy", lambda name: np.save(name, REAL.T.astype(">f4")), REAL),
    ("x.npy", lambda name: np.save(name, np.asfortranarray(COMPLEX)), COMPLEX),
    ("x.npy", lambda name: np.save(name, REAL + 0j), REAL),
    ("x.npy", lambda name: np.save(name, np.c_[np.arange(600) % 256, REAL]), REAL),
    ("x.npz", lambda name: np.savez_compressed(name, fs=1e6, t=TIME, a=COMPLEX[:, 0], b=COMPLEX[:, 1]), COMPLEX),
    ("x.mat", lambda name: savemat(name, {"note": "lab", "rx": COMPLEX.T, "fs": 1.0}), COMPLEX),
    ("x.dat", lambda name: savemat(name, {"s": {"a": REAL[:, 0], "b": REAL[:, 1:]}}, appendmat=False), REAL),
    ("x.WAV", lambda name: wavfile.write(name, 8000, REAL.astype(np.int16)), REAL),
    ("x.wav", lambda name: wavfile.write(name, 8000, REAL.astype(np.float32)), REAL),
    ("x.sigmf-meta", sigmf, COMPLEX),
    ("x.sigmf", sigmf, COMPLEX),
    ("x.sigmf-data", lambda name: sigmf(name, "rf32_le", REAL.astype("<f4")), REAL),
    ("x.csv", lambda name: pd.DataFrame(REAL).to_csv(name, index=False), REAL),
    ("x.csv", lambda name: pd.DataFrame(REAL, columns=[7, 14]).to_csv(name), REAL),
    ("x.csv", lambda name: pd.DataFrame(REAL, STAMPS, ["a", "b"]).to_csv(name), REAL),
    ("x.csv", lambda name: pd.DataFrame(COMPLEX).to_csv(name), COMPLEX),
    ("x.csv", lambda name: text(name, np.c_[TIME, REAL], SCOPE), REAL),
    ("x.txt", lambda name: text(name, np.c_[REAL, -TIME], delimiter=" "), REAL),
    ("x.txt", lambda name: text(name, COMPLEX, delimiter=" "), COMPLEX),
    ("x.csv", lambda name: text(name, IQ[:, [1, 3, 0, 2]], "rx_Q,relay_Q,rx_I,relay_I", fmt="%d"), COMPLEX),
    ("x.txt", lambda name: text(name, np.c_[TIME, IQ], "t re0 im0 re1 im1", " ", comments="# "), COMPLEX),
]


@pytest.mark.parametrize(("name", "write", "samples"), KINDS, ids=range(len(KINDS)))
def test_each_kind_of_file_gives_its_samples_and_no_note(name, write, samples):
    write(name)
    noise, notes = opened(name)
    assert np.array_equal(noise.recording, flat(samples))
    assert noise.correlation == pytest.approx(np.corrcoef(flat(samples).T)[0, 1], abs=1e-11)
    assert notes == ""


@pytest.mark.parametrize(("suffix", "kind"), [("cf32", "<f4"), ("cf64", "<f8"), ("sc16", "<i2")])
def test_two_raw_files_are_found_beside_their_config(tmp_path, suffix, kind):
    (tmp_path / "lab").mkdir()
    IQ[:, :2].astype(kind).tofile(f"lab/a.{suffix}")
    IQ[:590, 2:].astype(kind).tofile(f"lab/b.{suffix}")
    channel = f'[channel]\nalpha = 1\nrecording = ["a.{suffix}", "b.{suffix}"]\nrecording_columns = ["b", "a"]\n'
    curves = "[sweep]\nsnr_db = 0\n[[curves]]\n[[curves]]\nchannel.alpha = 2\n[[curves]]\nchannel.correlation = 0.5"
    (config := tmp_path / "lab" / "link.toml").write_text(channel + curves)
    with pytest.warns(Note) as notes:
        first, second, gaussian = (curve.channels[0] for curve in load(config).curves)
    assert "columns of 590 and 600 samples" in str(notes[0].message)
    assert np.array_equal(first.recording, flat(COMPLEX[:590, ::-1]))
    assert first.capture is second.capture is Channel(alpha=3, **first.noise_options).capture
    assert gaussian.correlation == 0.5


def test_columns_are_chosen_by_number_by_name_and_in_pairs():
    text("x.csv", IQ, "a,b,c,d")
    assert np.array_equal(opened("x.csv", [2, "a"])[0].recording, IQ[:, [2, 0]])
    assert opened("x.csv", ["a+b", "2+3"])[0].fingerprint() == opened(COMPLEX)[0].fingerprint()
    assert np.array_equal(opened(pd.DataFrame(IQ, columns=["I1", "Q1", "I2", "Q2"]))[0].recording, flat(COMPLEX))


V73 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400)
REFUSED = [
    ("x.csv", lambda name: text(name, np.c_[REAL[:, 0], TIME], "v,t"), None, r"column 1 \(t\) is a clock"),
    ("x.csv", lambda name: text(name, np.c_[TIME, REAL]), [0, 1], "column 0 is a clock"),
    ("x.csv", lambda name: text(name, REAL, "Real (V),Imag (V)"), None, "I and Q of one antenna"),
    ("x.csv", lambda name: text(name, IQ, "I1,Q1,I2,Q2"), [2, 3], "I and Q of one antenna"),
    ("x.csv", lambda name: text(name, IQ), None, "4 columns .*recording_columns"),
    ("x.csv", lambda name: text(name, IQ), [1, 4], "no column 4.*from 0 to 3"),
    ("x.csv", lambda name: text(name, IQ), [1, -1], "no column -1"),
    ("x.csv", lambda name: text(name, IQ), [1, "1"], "twice"),
    ("x.csv", lambda name: text(name, IQ), [1], "give two columns"),
    ("x.csv", lambda name: text(name, REAL, "ch1,ch2"), ["ch1", "CH2"], "Did you mean 'ch2'"),
    ("x.cf32", lambda name: IQ.astype("f4").tofile(name), None, "I and Q of one antenna"),
    ("x.cf32", lambda name: written(name, bytes(801)), None, "not whole samples"),
    ("x.bin", lambda name: pair().astype("f4").tofile(name), None, r"\.cf32"),
    ("x.mat", lambda name: written(name, V73), None, "not a whole .*version 7.3"),
    ("x.npy", lambda name: np.save(name, np.c_[REAL[:, 0], COMPLEX[:, 0]]), None, "complex and one real"),
    ("x.npy", lambda name: np.save(name, np.r_[REAL, [[1, np.inf]]]), None, "sample 601 of column 1 is not finite"),
    ("x.npy", lambda name: np.save(name, REAL * [1, 0]), None, "vary"),
    ("x.npy", lambda name: np.save(name, REAL.reshape(2, -1, 2)), None, "shape"),
    ("x.sigmf-data", lambda name: written(name, bytes(800)), None, "x.sigmf-meta is missing"),
    ("x.sigmf-meta", lambda name: sigmf(name, **{"core:sha512": hashlib.sha512().hexdigest()}), None, "hash"),
]


@pytest.mark.parametrize(("name", "write", "columns", "message"), REFUSED, ids=range(len(REFUSED)))
def test_what_is_not_two_noises_is_refused(name, write, columns, message):
    write(name)
    with pytest.raises(ValueError, match=message):
        opened(name, columns)


@pytest.mark.parametrize(("name", "write", "_"), [KINDS[index] for index in (0, 4, 5, 7, 9)], ids=range(5))
@pytest.mark.parametrize("size", [0, 7, 30, 100])
def test_a_cut_file_gets_a_message(tmp_path, name, write, _, size):
    write(name)
    written(name, (tmp_path / name).read_bytes()[:size])
    with pytest.raises(ValueError, match=f"recording: {name}: it "):
        opened(name)


def test_sigmf_names_its_extra(monkeypatch):
    sigmf("")
    monkeypatch.setitem(sys.modules, "sigmf", None)
    with pytest.raises(ImportError, match=r"mqlink\[radio\]"):
        opened("x.sigmf-meta")


def test_columns_need_a_recording():
    with pytest.raises(ValueError, match="recording_columns has no effect"):
        Channel(alpha=1, correlation=0.5, recording_columns=[0, 1])


def test_a_small_file_may_be_written_again():
    np.save("x.npy", REAL)
    before = opened("x.npy")[0]
    np.save("x.npy", -REAL)
    assert np.array_equal(opened("x.npy")[0].recording, -before.recording)


def test_a_big_file_plays_from_the_disk_until_it_changes(monkeypatch):
    monkeypatch.setattr(recording, "_MOST_BYTES_COPIED", 0)
    monkeypatch.setattr(capture, "_MOST_SAMPLES_KEPT", 0)
    np.save("x.npy", COMPLEX * [1, 1j])
    big = opened("x.npy")[0].capture
    played = big.play(7 * 1200 + 1101, 300)
    assert not big.first.parts[0].flags.writeable
    assert not {"samples", "recording"} & vars(big).keys()
    assert np.array_equal(played, np.roll(big.samples, -1101, axis=1)[:, :300])
    with open("x.npy", "ab") as file:
        file.write(bytes(32))
    with pytest.raises(ValueError, match="has changed"):
        big.play(0, 10)


@needs_shared
def test_the_reference_captures():
    folder = SHARED / "cases" / "captures"
    refused = {"time_and_one_noise.csv": "column 0 .*is a clock", "iq_of_one_antenna.csv": "one antenna"}
    noted = {"rotated": "phase", "drifting": "drift is", "lagged": "17 samples", "start_up_spike": "first 2"}
    names = {path.name for path in folder.glob("[b-z]*")} - {"sixteen_antennas.npy", "six_users.npz", *refused}
    assert len(names) >= 14
    for name, message in refused.items():
        with pytest.raises(ValueError, match=message):
            opened(folder / name)
    for name in names:
        noise, notes = opened(folder / name)
        assert noise.correlation == pytest.approx(0.99, abs=1e-3), name
        assert noted.get(name.partition(".")[0], "") in notes
    assert opened(sorted(folder.glob("*.cf32")))[0].correlation == pytest.approx(0.99, abs=1e-3)
    assert opened(folder / "sixteen_antennas.npy", [7, 14])[0].correlation == pytest.approx(0.971, abs=5e-4)
