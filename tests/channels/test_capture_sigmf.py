"""SigMF recordings, collections and archives, as the sigmf package writes them."""

import json
import shutil
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from sigmf import SigMFCollection, SigMFFile

from mqlink.channels.captures import recording
from tests.channels.captures import flat, opened, pair

SAMPLES = np.round(1000 * pair(0.9, 600, complex_valued=True)).astype(np.complex64)
OTHER_TAKE = np.round(1000 * pair(0.5, 600, seed=1, complex_valued=True)).astype(np.complex64)

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(name, samples, datatype="cf32_le", dataset=None, header=b"", trailer=b"", checksum=True):
    """Write a dataset and its description. Complex integers are given as `[samples, channels, 2]`."""
    dataset = Path(dataset or f"{name}.sigmf-data")
    dataset.write_bytes(header + samples.tobytes() + trailer)
    fields = {"core:datatype": datatype, "core:num_channels": samples.shape[1], "core:trailing_bytes": len(trailer)}
    described = SigMFFile(global_info=fields)
    described.add_capture(0, {"core:header_bytes": len(header)})
    described.set_data_file(dataset, skip_checksum=not checksum, offset=len(header))
    described.tofile(f"{name}.sigmf-meta", overwrite=True)
    return described


def collect(*names):
    SigMFCollection([f"{name}.sigmf-meta" for name in names]).tofile("array.sigmf-collection", overwrite=True)


def archive(*patterns):
    with tarfile.open("all.sigmf", "w") as packed:
        for pattern in patterns:
            for path in Path().glob(pattern):
                packed.add(path, f"all/{path}")
    return "all.sigmf"


def assert_plays(path, samples, columns=None):
    noise, notes = opened(path, columns)
    assert np.array_equal(noise.recording, flat(samples))
    assert notes == ""


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
@pytest.mark.parametrize("extras", [{}, {"dataset": "x.bin", "header": b"radio 1", "trailer": b"the end of it all"}])
def test_an_archive_with_a_checksum_opens(ending, extras):
    record("x", SAMPLES, **extras).archive(f"packed{ending}")
    assert_plays(f"packed{ending}", SAMPLES)
    assert_plays("x.sigmf-meta", SAMPLES)


def test_an_archive_is_told_by_its_content():
    record("x", SAMPLES).archive("x.sigmf")
    assert_plays(Path("x.sigmf").rename("download.tar"), SAMPLES)


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_archive_is_refused(ending, damage):
    record("x", SAMPLES).archive(f"x{ending}")
    data = bytearray(Path(f"x{ending}").read_bytes())
    middle = len(data) // 2
    if damage == "cut":
        del data[middle:]
    else:
        data[middle] ^= 1
    Path(f"x{ending}").write_bytes(data)
    with pytest.raises(ValueError, match=r"not a whole tar or zip archive|do not match the hash"):
        opened(f"x{ending}")


def test_a_compressed_archive_without_a_hash_is_checked_by_its_own_sum():
    record("x", SAMPLES, checksum=False).archive("x.sigmf.gz")
    data = bytearray(Path("x.sigmf.gz").read_bytes())
    data[-8] ^= 1  # gzip ends in a CRC and a length, of four bytes each
    Path("x.sigmf.gz").write_bytes(data)
    with pytest.raises(ValueError, match="CRC"):
        opened("x.sigmf.gz")


@pytest.mark.parametrize("ending", [".sigmf.gz", ".sigmf.zip"])
def test_only_a_compressed_archive_has_to_fit_in_memory(monkeypatch, ending):
    described = record("x", SAMPLES)
    described.archive(f"x{ending}")
    described.archive("x.sigmf")
    monkeypatch.setattr("mqlink.channels.captures.formats.archive.MOST_LOADED_MEGABYTES", 0.005)
    assert_plays("x.sigmf", SAMPLES)
    with pytest.raises(ValueError, match=r"limit for a compressed archive.*Unpack it"):
        opened(f"x{ending}")


def test_an_archive_may_hold_a_recording_for_each_antenna():
    record("rx10", SAMPLES[:, 1:])
    record("rx2", SAMPLES[:, :1])
    Path("._rx2.sigmf-meta").write_bytes(b"\0\5\26\7 attributes from macOS")
    assert_plays(archive("rx10.*", "rx2.*", "._*"), SAMPLES)
    assert_plays("all.sigmf", SAMPLES[:, ::-1], ["rx10", "rx2"])
    collect("rx10", "rx2")
    assert_plays(archive("rx2.*", "rx10.*", "array.*"), SAMPLES[:, ::-1])


def test_two_takes_are_both_named_and_each_keeps_its_datatype():
    record("first", SAMPLES)
    record("second", OTHER_TAKE.view(np.float32).reshape(-1, 2, 2).astype(">i2"), "ci16_be")
    with pytest.raises(ValueError, match=r"first\[0\], first\[1\], second\[0\], second\[1\]"):
        opened(archive("first.*", "second.*"))
    assert_plays("all.sigmf", SAMPLES, ["first[0]", "first[1]"])
    assert_plays("all.sigmf", OTHER_TAKE, [2, 3])


def test_recordings_of_one_name_are_told_apart_by_their_folders():
    for folder, samples in (("a", SAMPLES[:, :1]), ("b", SAMPLES[:, 1:])):
        Path(folder).mkdir()
        record(f"{folder}/rx", samples)
    assert_plays(archive("a/*", "b/*"), SAMPLES[:, ::-1], ["all/b/rx", "all/a/rx"])


def test_a_collection_gives_its_recordings_in_its_own_order():
    record("receiver", SAMPLES[:, 1:]).archive("receiver.sigmf")
    record("relay", SAMPLES[:, :1])
    collect("relay", "receiver")
    assert_plays("array.sigmf-collection", SAMPLES)
    Path("receiver.sigmf-meta").unlink()  # its archive stands in for it
    assert_plays("array.sigmf-collection", SAMPLES)
    Path("receiver.sigmf").unlink()
    with pytest.raises(ValueError, match=r"receiver\.sigmf-meta is missing"):
        opened("array.sigmf-collection")


def test_a_collection_may_list_pairs_and_its_hashes_are_checked():
    record("a", SAMPLES[:, :1])
    record("b", SAMPLES[:, 1:])
    collect("a", "b")
    path = Path("array.sigmf-collection")
    streams = json.loads(path.read_text())["collection"]["core:streams"]
    path.write_text(json.dumps({"collection": {"core:streams": [[each["name"], each["hash"]] for each in streams]}}))
    assert_plays(path, SAMPLES)
    record("b", OTHER_TAKE[:, 1:])
    with pytest.raises(ValueError, match=r"b\.sigmf-meta has changed since the collection"):
        opened(path)


@pytest.mark.parametrize("path", ["x.sigmf-meta", "array.sigmf-collection"])
def test_a_named_dataset_that_is_recorded_again_plays_its_new_samples(path):
    record("x", SAMPLES, dataset="radio.bin", checksum=False)
    collect("x")
    before = opened(path)[0]
    OTHER_TAKE.tofile("radio.bin")
    assert_plays(path, OTHER_TAKE)
    assert opened(path)[0].fingerprint() != before.fingerprint()
    assert np.array_equal(before.recording, flat(SAMPLES))


def test_a_big_named_dataset_must_not_change_while_it_plays(monkeypatch):
    monkeypatch.setattr(recording, "_MOST_BYTES_COPIED", 5000)  # more than the description, and less than the dataset
    record("x", SAMPLES, dataset="radio.bin", checksum=False)
    capture = opened("x.sigmf-meta")[0].capture
    with open("radio.bin", "ab") as file:
        file.write(bytes(16))
    with pytest.raises(ValueError, match=r"radio\.bin has changed"):
        capture.play(0, 10)


def test_a_broken_last_sample_is_dropped_with_a_note():
    record("x", SAMPLES, checksum=False)
    Path("x.sigmf-data").write_bytes(SAMPLES.tobytes()[:-3])
    noise, notes = opened("x.sigmf-data")
    assert np.array_equal(noise.recording, flat(SAMPLES[:-1]))
    assert "13 byte(s) of a broken sample" in notes


def test_each_refusal_gives_its_true_cause():
    described = record("x", SAMPLES)
    with pytest.raises(ValueError, match=r"without a \.sigmf-meta"):
        opened(archive("x.sigmf-data"))
    with pytest.raises(ValueError, match="without its dataset"):
        opened(archive("x.sigmf-meta"))
    with pytest.raises(ValueError, match="compressed with gzip"):
        opened(shutil.make_archive("x", "gztar", base_dir="x.sigmf-data"))
    collect()
    with pytest.raises(ValueError, match="lists no recording"):
        opened("array.sigmf-collection")
    with warnings.catch_warnings(action="ignore"):
        described.add_capture(300, {"core:header_bytes": 16})
        described.tofile("x.sigmf-meta", overwrite=True)
    with pytest.raises(ValueError, match="headers between its samples"):
        opened("x.sigmf-meta")
    Path("x.sigmf-data").unlink()
    with pytest.raises(ValueError, match=r"dataset x\.sigmf-data is missing"):
        opened("x.sigmf-meta")
