"""WAV, MAT, NumPy and text captures as recorders and people leave them."""

import io
import struct
import wave
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat, wavfile

from tests.channels.captures import flat, opened, pair
from tests.mat73 import save_mat73
from tests.support import SHARED, needs_shared

# Whole numbers, which every format holds exactly.
REAL = np.round(1000 * pair(0.9, 600))
COMPLEX = np.round(1000 * pair(0.7, 600, complex_valued=True))
THIRD = np.round(1000 * pair(0, 600, seed=1))[:, 0]

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_plays(path, samples, columns=None, note=""):
    noise, notes = opened(path, columns)
    assert np.array_equal(noise.recording, flat(samples))
    assert note in notes
    assert bool(notes) == bool(note)


def wav_bytes(header_frames, sample_bytes=2):
    """What the wave module has written when its program dies, having announced so many frames."""
    frames = REAL.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :sample_bytes].tobytes()
    announced = header_frames * 2 * sample_bytes
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((2, sample_bytes, 48_000, 0, "NONE", ""))
        writer.writeframes(frames.ljust(announced)[:announced])
    return file.getvalue()[:44] + frames


@pytest.mark.parametrize("header_frames", [0, 100, 599, 5000])
@pytest.mark.parametrize(("sample_bytes", "scale"), [(2, 1), (3, 256), (4, 1)])
def test_a_wav_with_a_wrong_length_gives_all_its_frames(header_frames, sample_bytes, scale):
    Path("x.wav").write_bytes(wav_bytes(header_frames, sample_bytes) + b"\x07")  # and a part of one more
    assert_plays("x.wav", scale * REAL, note=f"says {header_frames:,} frames, but 600 follow")


@pytest.mark.parametrize(
    "metadata",
    [
        b"auxi" + struct.pack("<I", 5) + b"radio\0" + b"cue " + struct.pack("<I", 3) + b"one",
        b"LIST" + struct.pack("<I", 999) + b"INFO, cut short",
        b"TAG" + b"title".ljust(125),
        bytes(512),
    ],
    ids=["chunks", "cut chunk", "tag", "padding"],
)
def test_metadata_after_a_wav_s_samples_does_not_play(metadata):
    Path("x.wav").write_bytes(wav_bytes(600) + metadata)
    assert_plays("x.wav", REAL)


@pytest.mark.parametrize("padding", [b"", b"\0"])
def test_an_odd_number_of_bytes_may_be_padded_before_the_metadata(padding):
    samples = np.round(REAL[:599] / 40) + 128
    for name, column in zip("ab", samples.T, strict=True):
        with wave.open(f"{name}.wav", "wb") as writer:
            writer.setparams((1, 1, 48_000, 0, "NONE", ""))
            writer.writeframes(column.astype(np.uint8).tobytes())
        frames_end = 44 + 599
        written = Path(f"{name}.wav").read_bytes()[:frames_end]
        Path(f"{name}.wav").write_bytes(written + padding + b"auxi" + struct.pack("<I", 4) + b"gain")
    assert_plays(["a.wav", "b.wav"], samples)


def test_samples_that_spell_a_chunk_s_name_still_play():
    samples = REAL.astype("<i2")
    samples[100] = np.frombuffer(b"  ! ", "<i2")
    Path("x.wav").write_bytes(wav_bytes(100)[:44] + samples.tobytes())
    assert np.array_equal(opened("x.wav")[0].recording, samples)


def test_big_endian_and_64_bit_wav_files():
    fields = (16, 1, 2, 48_000, 4 * 48_000, 4, 16)
    header = b"RIFX" + struct.pack(">I8sIHHIIHH4sI", 2436, b"WAVEfmt ", *fields, b"data", 2400)
    Path("rifx").write_bytes(header + REAL.astype(">i2").tobytes())
    header = b"RF64" + struct.pack("<i8sIQQQI", -1, b"WAVEds64", 28, 2472, 2400, 600, 0)
    header += struct.pack("<4sIHHIIHH4si", b"fmt ", *fields, b"data", -1)
    Path("rf64").write_bytes(header + REAL.astype("<i2").tobytes())
    for name in ("rifx", "rf64"):
        assert np.array_equal(wavfile.read(name)[1], REAL)
        assert_plays(name, REAL)


@pytest.mark.parametrize(
    ("suffixes", "number_type", "offset"),
    [
        ("cf32 fc32 cfile", "<f4", 0),
        ("cf64 fc64", "<f8", 0),
        ("ci16 cs16 sc16", "<i2", 0),
        ("ci8 cs8 sc8", "i1", 0),
        ("cu8", "u1", 128),
    ],
)
def test_each_extension_of_bare_samples_gives_their_type(suffixes, number_type, offset):
    samples = np.round(COMPLEX / 40) + offset * (1 + 1j)
    for suffix in suffixes.split():
        for name, column in zip("ab", samples.T, strict=True):
            np.c_[column.real, column.imag].astype(number_type).tofile(f"{name}.{suffix}")
        assert_plays([f"a.{suffix}", f"b.{suffix}"], samples)


def test_bare_real_samples():
    for name, column in zip("ab", REAL.T, strict=True):
        column.astype("<f4").tofile(f"{name}.f32")
    assert_plays(["a.f32", "b.f32"], REAL)


def test_a_second_array_in_an_npy_file_is_named():
    with open("x.npy", "wb") as file:
        np.save(file, REAL[:100])
        np.save(file, REAL[100:])
    assert_plays("x.npy", REAL[:100], note="bytes after its array")


def for_scipy(value):
    """`save_mat73`'s lists and tuples, as the arrays that savemat takes for cell arrays and struct arrays."""
    if isinstance(value, dict):
        return {name: for_scipy(member) for name, member in value.items()}
    if isinstance(value, list):
        cells = np.empty(len(value), object)
        for index, element in enumerate(value):
            cells[index] = for_scipy(element)
        return cells
    if isinstance(value, tuple):
        return np.array([tuple(element.values()) for element in value], [(name, object) for name in value[0]])
    return value


def save_mat5(path, variables):
    savemat(path, for_scipy(variables))


A, B = COMPLEX.T
REMARK = "a remark of more than sixteen letters"


@pytest.mark.parametrize("save", [save_mat5, save_mat73])
@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"rx": COMPLEX, "fs": 1e6, "about": REMARK, "H": sparse.eye_array(20)}, ["rx[0]", "rx[1]"]),
        ({"rx": COMPLEX.T.astype(np.complex64)}, ["rx[0]", "rx[1]"]),
        ({"rx": [A, B[:, None], REMARK]}, ["rx{1}", "rx{2}"]),
        ({"rx": [COMPLEX]}, ["rx[0]", "rx[1]"]),
        ({"ch": ({"iq": A, "gain": 3.0}, {"iq": B, "gain": 4.0})}, ["ch(1).iq", "ch(2).iq"]),
        ({"lab": {"z": A, "relay": {"z0": B}}}, ["lab.z", "lab.relay.z0"]),
        ({"lab": {"rx": [{"iq": A}, {"iq": B}]}}, ["lab.rx{1}.iq", "lab.rx{2}.iq"]),
    ],
    ids=["columns", "rows", "cells", "one cell", "struct array", "structs", "structs in cells"],
)
def test_a_mat_file_s_arrays_are_found_and_named_as_in_matlab(save, variables, names):
    save("x.mat", variables)
    assert_plays("x.mat", COMPLEX)
    assert_plays("x.mat", COMPLEX[:, ::-1], names[::-1])


def test_cells_are_numbered_down_their_columns_and_after_plain_variables():
    cells = for_scipy([THIRD, REAL[:, 0], REAL[:, 1], -THIRD]).reshape(2, 2, order="F")
    savemat("x.mat", {"aux": cells, "rx": COMPLEX})
    assert_plays("x.mat", REAL, ["aux{2}", "aux{3}"])
    assert_plays("x.mat", COMPLEX, [0, 1])


@pytest.mark.parametrize("save", [save_mat5, save_mat73])
def test_a_mat_file_without_samples_says_so(save):
    save("x.mat", {"about": REMARK, "fs": 1e6})
    with pytest.raises(ValueError, match="no full array of 16 or more numbers"):
        opened("x.mat")


def test_a_plain_hdf5_file_opens_if_it_fits_in_memory(monkeypatch):
    for name in ("x.h5", "y.h5"):
        with h5py.File(name, "w") as file:
            file["lab/iq"] = COMPLEX
            file.create_dataset("lab/silence", (15, 15, 15), float, compression="gzip")
    assert_plays("x.h5", COMPLEX, ["lab.iq[0]", "lab.iq[1]"])
    monkeypatch.setattr("mqlink.channels.captures.formats.mat.MOST_LOADED_MEGABYTES", 0.04)
    with pytest.raises(ValueError, match="it holds 46,200 bytes"):
        opened("y.h5")


FRACTIONS = REAL / 1000
ROWS = np.arange(600)
TEXTS = {
    "always": np.where(ROWS % 7, "ok", "über limit"),
    "at the start": np.where(ROWS < 5, "warming up", ""),
    "now and then": np.where(ROWS % 50 == 9, "overload", ""),
    "never": np.full(600, ""),
    "with separators": np.full(600, 'gain 3; "auto", on | off\tx'),
    "with line breaks": np.where(ROWS % 9 == 2, "first line\n2nd line", "ok"),
    "dates": np.full(600, "2024-01-02"),
}


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}], ids=["commas", "German", "tabs"])
def test_a_column_of_text_is_left_out(text, place, style):
    frame = pd.DataFrame(FRACTIONS, columns=["a", "b"])
    frame.insert(place, "status", TEXTS[text])
    frame.to_csv("x.csv", index=False, **style)
    assert_plays("x.csv", FRACTIONS)
    assert_plays("x.csv", FRACTIONS[:, ::-1], ["b", "a"])
    if text != "never":  # an empty column has no number
        assert_plays("x.csv", FRACTIONS, [frame.columns.get_loc(name) for name in "ab"])


@pytest.mark.parametrize("options", [{"header": False, "index": False}, {"index": False}, {}, {"sep": " "}])
def test_text_does_not_disturb_a_header_of_numbers_or_an_index(options):
    pd.DataFrame(FRACTIONS).assign(status="ok").to_csv("x.csv", **options)
    assert_plays("x.csv", FRACTIONS)


def test_text_is_refused_as_a_noise_and_left_out_of_a_frame():
    frame = pd.DataFrame(FRACTIONS, columns=["a", "b"]).assign(status="ok", locked=True)
    frame.to_csv("x.csv", index=False)
    for source in ("x.csv", frame):
        assert_plays(source, FRACTIONS)
        with pytest.raises(ValueError, match="column status holds text"):
            opened(source, ["a", "status"])
    with pytest.raises(ValueError, match="one column of numbers, and text in column status, locked"):
        opened(frame.drop(columns="b"))


@pytest.mark.parametrize("bad_rows", [slice(40, 41), slice(40, None)], ids=["one cell", "most cells"])
@pytest.mark.parametrize("cell", ["OVERLOAD", "#DIV/0!"])
def test_an_antenna_with_bad_cells_is_not_taken_for_text(bad_rows, cell):
    cells = THIRD.astype(object)
    cells[bad_rows] = cell
    pd.DataFrame({"a": FRACTIONS[:, 0], "bad": cells, "b": FRACTIONS[:, 1]}).to_csv("x.csv", index=False)
    for source, message in (("x.csv", f"line 42 .*'{cell}'"), (pd.read_csv("x.csv"), "column bad has numbers")):
        assert_plays(source, FRACTIONS, ["a", "b"])
        for columns in (None, ["a", "bad"], [0, 1]):
            with pytest.raises(ValueError, match=message):
                opened(source, columns)


@pytest.mark.parametrize("row", ["0,5,0.41,", "0.5", "0.5,0.41,0.3,ok"])
def test_a_row_whose_numbers_have_moved_is_refused_beside_an_empty_text_column(row):
    text = pd.DataFrame(FRACTIONS, columns=["a", "b"]).assign(status="").to_csv(index=False)
    Path("x.csv").write_text(text + row)
    with pytest.raises(ValueError, match=r"line 602 .*expected 2 columns"):
        opened("x.csv", ["a", "b"])


def test_text_reader_keeps_rows_with_settings_beside_them():
    settings = ["Record Length,600,", "Sample Interval,0.001,", "Source,CH1,"] + [",,"] * 597
    rows = [f"{setting},{a},{b}" for setting, (a, b) in zip(settings, FRACTIONS, strict=True)]
    Path("x.csv").write_text("\n".join(rows))
    assert_plays("x.csv", FRACTIONS)


@pytest.mark.parametrize(
    ("header", "row_end", "names"),
    [
        ("x-axis,1,2\nsecond,Volt,Volt", "", ["1", "2"]),
        ("x-axis,1,2", "", ["1", "2"]),
        ("Model,Scope\nProbe Attenuation,10,10\nVertical Scale,0.5,0.2\nTIME,CH1,CH2", "", ["CH1", "CH2"]),
        ("TIME,CH1,CH2\nProbe Attenuation,10,10", "", ["CH1", "CH2"]),
        ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0.0,1e-06", ",", ["CH1", "CH2"]),
        ("Segments,1,SegmentSize,600\n1,0.5,0\nTime,A,B", "", ["A", "B"]),
    ],
)
def test_text_reader_finds_numeric_block_below_oscilloscope_header(header, row_end, names):
    rows = [f"{index}e-6,{a},{b}{row_end}" for index, (a, b) in enumerate(FRACTIONS)]
    Path("x.csv").write_text("\n".join([header, *rows]))
    assert_plays("x.csv", FRACTIONS)
    assert_plays("x.csv", FRACTIONS[:, ::-1], names[::-1])


@pytest.mark.parametrize("date", ["4 Mar 2026 ", "04-Mar-2026 ", "Mar 4, 2026 ", "Wed, 4 March 2026 ", "4. März 2026 "])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_text_reader_skips_timestamps_with_month_names(date, separator):
    rows = [(f"{date}10:{index // 60:02}:{index % 60:02}", *map(str, row)) for index, row in enumerate(FRACTIONS)]
    Path("x.csv").write_text("\n".join(map(separator.join, [("time", "a", "b"), *rows])))
    assert_plays("x.csv", FRACTIONS)
    assert_plays("x.csv", FRACTIONS[:, ::-1], ["b", "a"])


def test_hdf5_reader_joins_integer_fields_r_and_i():
    records = np.empty(COMPLEX.shape, [("r", "<i2"), ("i", "<i2")])
    records["r"], records["i"] = COMPLEX.real, COMPLEX.imag
    with h5py.File("x.h5", "w") as file:
        file["iq"] = records
    assert_plays("x.h5", COMPLEX)


def test_text_reader_rejects_empty_cell_in_first_row():
    rows = [f"{index},{a},{b}" for index, (a, b) in enumerate(FRACTIONS, start=1)]
    Path("x.csv").write_text("\n".join(["time,a,b", "0,,0.3", *rows]))
    with pytest.raises(ValueError, match=r"line 2 .*expected 3 filled cells"):
        opened("x.csv")


def test_a_bad_first_row_is_not_taken_for_a_title():
    text = pd.DataFrame(FRACTIONS, columns=["a", "b"]).assign(status="ok").to_csv(index=False)
    Path("x.csv").write_text(text.replace("\n", "\nabout ", 1))
    with pytest.raises(ValueError, match=r"line 2 .*'about .* is not a finite number"):
        opened("x.csv")


@pytest.mark.parametrize("direction", [1, -1])
def test_a_clock_with_uneven_steps_is_left_out(direction):
    assert_plays(np.c_[direction * np.cumsum(np.abs(THIRD)), REAL], REAL)


@pytest.mark.parametrize("names", ["rxI rxQ relayI relayQ", "in-phase1 quadrature1 in-phase2 quadrature2"])
def test_i_and_q_are_paired_by_their_names(names):
    assert_plays(pd.DataFrame(COMPLEX.view(float), columns=names.split()), COMPLEX)


def test_a_heading_is_never_an_imaginary_unit():
    pd.DataFrame(FRACTIONS, columns=["i", "q"]).to_csv("x.csv", index=False)
    with pytest.raises(ValueError, match="I and Q of one antenna"):
        opened("x.csv")


@needs_shared
def test_the_reference_captures_of_many_writers():
    paths = sorted((SHARED / "cases" / "captures_2").iterdir())
    assert len(paths) >= 9
    for path in paths:
        columns = None
        if path.stem.startswith("two_"):
            with pytest.raises(ValueError, match=r"first.*second"):
                opened(path)
            columns = ["first[0]", "first[1]"]
        noise, notes = opened(path, columns)
        assert len(noise.capture) == 3000, path.name
        assert noise.correlation == pytest.approx(0.99, abs=1e-3), path.name
        assert ("3,000 follow" in notes) == (path.suffix == ".wav")
