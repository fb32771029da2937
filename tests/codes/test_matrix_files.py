import contextlib
import gzip
import io
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from mqlink.codes import LDPC, MatrixFileError
from mqlink.config.loading import load as load_config
from mqlink.options import Note, OptionError
from tests.mat73 import save_mat73
from tests.support import SHARED, needs_shared, random_bits

pytestmark = pytest.mark.filterwarnings("ignore::mqlink.options.Note")
CHECKS = np.array([[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 1, 0], [1, 0, 0, 0, 1, 1]])
ALIST = "6 3\n2 3\n2 2 1 1 2 1\n3 3 3\n1 3\n1 2\n2 0\n1 0\n2 3\n3 0\n1 2 4\n2 3 5\n1 5 6\n"
QC = "4 2 3\n\n0 1 0 -1\n2 -1 1 0\n\n0 1 1 1\n"


def npz_bytes(matrix):
    sparse.save_npz(buffer := io.BytesIO(), matrix, compressed=False)
    return buffer.getvalue()


def load(folder, name, data, **options):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return LDPC.from_file(folder / name, **options)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("h.alist", ALIST),
        ("H.ALIST", ALIST.replace("\n", "\r\n").rstrip()),
        ("h.alist", ALIST.replace("\n", "\r")),
        ("h.alist", ALIST.encode("utf-8-sig")),
        ("h.alist", ALIST.encode("utf-16")),
        ("h.alist", ALIST.encode("utf-16-be")),
        ("h.alist", ALIST.replace(" ", "\t")),
        ("h.alist", ("# Müller's\n" + ALIST.replace("\n", " # 7\n\n% 8\n")).encode("cp1252")),
        ("h.alist", ALIST.replace(" 0", "")),
        ("h.alist", ALIST.replace("1 5 6", "6 1 5").replace("1 3\n", "3 1\n")),
        ("h.npz", npz_bytes(sparse.coo_array(CHECKS))),
        ("h.NPZ", npz_bytes(sparse.csc_matrix(CHECKS.astype(bool)))),
    ],
    ids=range(12),
)
def test_every_spelling_gives_the_same_code(tmp_path, name, data):
    code = load(tmp_path, name, data)
    assert np.array_equal(code.matrix.toarray(), CHECKS)
    assert code.fingerprint() == LDPC(CHECKS).fingerprint()


def test_a_qc_file_is_lifted_and_punctured(tmp_path):
    code = load(tmp_path, "h.qc", QC.replace("-", "\u2212"))
    block = {shift: np.roll(np.eye(3), shift, axis=1) * (shift >= 0) for shift in range(-1, 3)}
    assert np.array_equal(
        code.matrix.toarray(), np.block([[block[s] for s in row] for row in ([0, 1, 0, -1], [2, -1, 1, 0])])
    )
    assert (code.k, code.n, code.punctured.tolist()) == (6, 9, [0, 1, 2])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("h.alist", ALIST[:-12], "line 11: the file ends"),
        ("h.alist", ALIST[:-3], "line 13: row 3 has weight 3, but lists 2"),
        ("h.alist", ALIST.replace("2 3 5", "2 3 7"), "line 12: the index 7 of row 2 is out of range"),
        ("h.alist", ALIST.replace("2 3 5", "2 4 5"), r"line 12 \(row 2\) and line 7 \(column 3\) disagree"),
        ("h.alist", ALIST.replace("2 0", "2 x"), "line 7: 'x' is not a whole number"),
        ("h.alist", ALIST + "1 2\n", "line 14: there are numbers after"),
        ("h.alist", "999999999999 3\n", "line 1: .*200,000"),
        ("h.alist", "", "line 1: the file ends"),
        ("h.qc", "4 2 99999999\n", "line 1: .*200,000"),
        ("h.qc", QC.replace("2 -1", "-2 -1"), "line 4: the shift -2"),
        ("h.qc", QC[:-3], "line 6: expected the end, or a puncturing line"),
        ("h.npz", "PK, but not a zip", "save_npz"),
        ("h.txt", "1 0 1 1\n0 1 1\n", "line 2: it has 3 numbers, and the first row has 4"),
    ],
    ids=range(13),
)
def test_a_fault_names_its_line(tmp_path, name, text, message):
    with pytest.raises(MatrixFileError, match=message):
        load(tmp_path, name, text)


def test_huge_files_are_refused_before_they_are_read(tmp_path):
    with (tmp_path / "h.alist").open("wb") as file:
        file.truncate(65 * 2**20)
    with pytest.raises(MatrixFileError, match="limit is 64 MB"):
        LDPC.from_file(tmp_path / "h.alist")
    with zipfile.ZipFile(tmp_path / "h.npz", "w") as archive, archive.open("data.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<i8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(MatrixFileError, match="unpacks to"):
        LDPC.from_file(tmp_path / "h.npz")


def block_matrix(shifts, size):
    return np.block([[np.roll(np.eye(size, dtype=int), s, axis=1) * (s >= 0) for s in row] for row in shifts])


def saved(writer, *arguments, **keywords):
    writer(buffer := io.BytesIO(), *arguments, **keywords)
    return buffer.getvalue()


def as_text(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def as_alist(checks):
    sides = checks.T, checks
    weights = [side.sum(axis=1) for side in sides]
    lists = [np.flatnonzero(row) + 1 for side in sides for row in side]
    return as_text([checks.T.shape, map(max, weights), *weights, *lists])


SHIFTS = np.array([[3, 26, 0, 14, 9], [11, 1, 40, 7, 22], [5, 18, 2, 33, 12]])
H = block_matrix(SHIFTS, 11)  # 33 checks of rank 31, so that its transpose is a code too
WRITERS = {
    "an alist": as_alist,
    "a text table": lambda h: as_text(h, ", "),
    "a text table,": lambda h: saved(np.savetxt, h),
    "a text table under": lambda h: pd.DataFrame(h).to_csv(),
    "a text table under a row": lambda h: pd.DataFrame(h).to_csv(index=False, sep=";"),
    "an NPY array": lambda h: saved(np.save, h.astype(">f2")),
    "the NPZ array arr_0": lambda h: saved(np.savez, h.astype(bool), 7),
    "a sparse NPZ matrix": lambda h: npz_bytes(sparse.csr_array(h)),
    "the MAT variable A": lambda h: saved(savemat, {"A": h * 1.0, "Z": 11, "about": "text", "order": [1, 2]}),
    "the MAT variable H": lambda h: saved(savemat, {"G": 1 - h, "H": h}, do_compression=True),
    "the sparse MAT variable H": lambda h: saved(savemat, {"H": sparse.csc_array(h.astype(bool))}),
}


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("form", WRITERS)
def test_content_tells_the_format_and_the_orientation(tmp_path, form, turned):
    with pytest.warns(Note, match=f"h.qc as {form.rstrip(',')}.*: n = 55, k = 24") as notes:
        code = load(tmp_path, "h.qc", WRITERS[form](H.T if turned else H))
    assert ("55 rows as the bits" in str(notes[0].message)) == turned
    assert code.fingerprint() == LDPC(H).fingerprint()


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("variables", "form"),
    [
        ({"A": H * 1.0, "Z": 11.0, "about": "text", "cells": [H, H], "code": {"G": H}}, "the MAT variable A"),
        ({"G": 1 - H, "H": H.astype(bool)}, "the MAT variable H"),
        ({"H": sparse.csc_array(H * 1.0)}, "the sparse MAT variable H"),
        ({"checks": sparse.csc_array(H.astype(bool)), "n": 55.0}, "the sparse MAT variable checks"),
    ],
    ids=["double", "logical", "sparse double", "sparse logical"],
)
def test_a_mat_file_of_version_7_3_keeps_its_rows_and_columns(tmp_path, variables, form, transposed):
    save_mat73(tmp_path / "h.mat", variables)
    with pytest.warns(Note, match=f"as {form}"):
        code = LDPC.from_file(tmp_path / "h.mat", transposed=transposed)
    assert np.array_equal(code.matrix.toarray(), H.T if transposed else H)


def test_a_mat_file_of_version_7_3_may_hold_shifts(tmp_path):
    save_mat73(tmp_path / "h.mat", {"base": SHIFTS * 1.0})
    assert np.array_equal(LDPC.from_file(tmp_path / "h.mat", lifting=11).matrix.toarray(), H)


def test_a_mat_file_of_version_7_3_is_checked_before_it_is_used(tmp_path):
    path = tmp_path / "h.mat"
    save_mat73(path, {"H": sparse.csc_array((3, 6))})
    with pytest.raises(MatrixFileError, match="no ones"):
        LDPC.from_file(path)
    save_mat73(path, {"H": sparse.csc_array(H * 1.0)})
    with h5py.File(path, "r+") as file:
        file["H/ir"][0] = len(H)
    with pytest.raises(MatrixFileError, match="not a whole MAT file"):
        LDPC.from_file(path)
    with h5py.File(path, "r+") as file:
        del file["H"]
        file.create_dataset("H", (200_000, 100_000), float, compression="gzip")
    with pytest.raises(MatrixFileError, match="unpacks to 160,000,000,000 bytes"):
        LDPC.from_file(path)


def test_a_square_table_of_shifts_is_transposed_only_on_request():
    shifts = np.array([[0, 2, 5], [1, 3, 6], [4, -1, -1]])  # the second row repeats the first, so some bits are free
    assert np.array_equal(LDPC(shifts, lifting=7).matrix.toarray(), block_matrix(shifts, 7))
    assert np.array_equal(LDPC(shifts, lifting=7, transposed=True).matrix.toarray(), block_matrix(shifts.T, 7))


@pytest.mark.parametrize(("repeated_checks", "n"), [(8, 55), (9, 33)])
def test_a_tall_matrix_is_transposed_if_it_would_give_a_rate_below_a_quarter(tmp_path, repeated_checks, n):
    """As it stands, the file has 33 bits, of which as many are free as H has repeated checks."""
    checks = np.c_[np.eye(33, dtype=int), H[:, :22]]
    checks[:repeated_checks] = checks[-repeated_checks:]
    assert load(tmp_path, "h", saved(np.save, checks.T)).n == n


def test_a_single_check_counts_as_a_matrix_if_there_is_no_other(tmp_path):
    code = load(tmp_path, "h", saved(savemat, {"parity": np.ones((1, 5)), "n": 5}))
    assert (code.n, code.k) == (5, 4)


def test_a_tall_table_of_shifts_can_be_meant():
    shifts = np.array([[0, 2, 5], [1, 3, 6], [2, 4, 0], [3, 5, 1]])
    assert np.array_equal(LDPC(shifts, lifting=7, transposed=False).matrix.toarray(), block_matrix(shifts, 7))


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + as_text(CHECKS, ";"),
        as_text([[f'"{entry}"' for entry in row] for row in CHECKS], ","),
        as_text(CHECKS).replace("\n", " // check 7\n"),
        pd.DataFrame(CHECKS, index=range(1, 4), columns=range(1, 7)).to_csv(),
    ],
    ids=["separator hint", "quotes", "comments", "counted from 1"],
)
def test_what_surrounds_a_table_s_numbers_is_passed_over(tmp_path, text):
    assert np.array_equal(load(tmp_path, "h", text).matrix.toarray(), CHECKS)


def test_the_fingerprint_is_that_of_release_0_1_0():
    assert LDPC(SHIFTS, lifting=11).fingerprint().startswith("643eb683136b9a58")


@settings(max_examples=40)
@given(st.integers(2, 4), st.integers(1, 4), st.integers(2, 13), st.integers(0, 1000))
def test_shifts_are_lifted_from_every_source(tmp_path, rows, more, size, seed):
    shifts = np.random.default_rng(seed).integers(-1, 3 * size, (rows, rows + more))
    shifts[0, 0] = 5 * size + 1  # so that the first row is no header
    qc = as_text([(rows + more, rows, size), *shifts])
    found = [LDPC(shifts, lifting=size), LDPC(shifts.T.tolist(), lifting=size, transposed=True)]
    found.append(load(tmp_path, "h", qc, lifting=None if rows + more == 3 else size))
    for data in (as_text(shifts, "\t"), saved(np.save, shifts), saved(savemat, {"base": shifts * 1.0})):
        found.append(load(tmp_path, "h", data, lifting=size))
    assert {code.fingerprint() for code in found} == {LDPC(block_matrix(shifts, size)).fingerprint()}


def test_a_config_gives_the_lifting(tmp_path):
    (tmp_path / "base.txt").write_text(as_text(SHIFTS))
    (tmp_path / "a.toml").write_text(
        "channel = { alpha = 1, correlation = 0.9 }\nsweep.snr_db = 0\n"
        'code = { kind = "ldpc", path = "base.txt", lifting = 11 }'
    )
    with pytest.warns(Note, match=r"3 x 5 shifts with Z = 11 \(shifts up to 40, taken modulo Z\): n = 55, k = 24"):
        assert np.array_equal(load_config(tmp_path / "a.toml").curves[0].code.matrix.toarray(), H)


def test_more_checks_than_bits_can_be_meant(tmp_path):
    redundant = np.vstack([H, H ^ np.roll(H, 1, axis=0)])
    with pytest.warns(Note, match="66 rows as checks .*n = 55, k = 24"):
        load(tmp_path, "h", as_alist(redundant))
    assert load(tmp_path, "h", as_alist(redundant), transposed=True).n == 66
    assert load(tmp_path, "h", as_alist(H.T), transposed=False).k == 2
    with pytest.warns(Note, match="55 checks on 33 bits"):
        assert LDPC(H.T).k == 2


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (as_text(SHIFTS), {}, "the entry 3.*give its Z as lifting"),
        (as_text(H), {"lifting": 11}, "only 0 and 1"),
        (as_text(SHIFTS.T), {"lifting": 11}, "5 rows and only 3 columns"),
        (as_text(SHIFTS), {"lifting": 10**9}, "200,000"),
        (ALIST, {"lifting": 3}, "this is an alist. Remove lifting"),
        (npz_bytes(sparse.csr_array(SHIFTS)), {"lifting": 11}, "sparse NPZ matrix. Remove lifting"),
        (QC, {"lifting": 5}, "Z = 3, but lifting = 5"),
        (QC, {"transposed": True}, "Remove transposed"),
        ("3 1 5\n0 2 4\n", {"lifting": 5}, "may be a header or shifts"),
        (pd.DataFrame(SHIFTS).to_csv(index=False), {"lifting": 11}, "may be a heading or shifts"),
        ("4,,2,6,1\n3,,5,0,2\n", {"lifting": 7}, "line 1: it has an empty cell"),
        ("#N/A,2,6,1\n3,5,0,2\n", {"lifting": 7}, "line 1: 'N/A' is not"),
        ("4\t2\t6\t1\t\n\t3\t5\t0\t2\n", {"lifting": 7}, "line 2: it has an empty cell"),
        ("4 - 2 6\n", {"lifting": 7}, "Write -1 for no block"),
        ("1,0;1,0;0,0\n0,0;1,0;1,0\n", {}, "decimal commas"),
        ("1 0 1 1; 0 1 1 0\n", {}, "one row to a line"),
        ("1 0 0.5 1\n", {}, "'0.5' is not a whole number"),
        (saved(np.save, SHIFTS / 2), {"lifting": 11}, "the shift 1.5"),
        (saved(np.save, np.where(SHIFTS, SHIFTS, np.nan)), {"lifting": 11}, "the shift nan"),
        (saved(np.save, H * 1j), {}, "received complex128"),
        (saved(np.save, sparse.csr_array(H)), {}, "save_npz"),
        (saved(np.savez, A=H, B=H), {}, r"several matrices \(A, B\)"),
        (saved(savemat, {"code": {"H": H}}), {}, "no matrix at its top level"),
        (saved(savemat, {"H": H})[:-9], {}, "not a whole MAT file"),
        (saved(savemat, {"H": H}, format="4"), {}, "version 5 to 7"),
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", {}, "not a whole MAT file"),
        ("# name: H\n# type: sparse matrix\n1 1 1\n", {}, "Octave's text"),
        ("%%MatrixMarket matrix coordinate integer general\n3 6 1\n1 1 1\n", {}, "Matrix Market"),
        (gzip.compress(ALIST.encode(), mtime=0), {}, "compressed with gzip"),
        (b"\x89HDF\r\n\x1a\n", {}, "HDF5 file, but not a MAT file"),
    ],
    ids=range(30),
)
def test_what_could_be_misread_is_refused(tmp_path, data, options, message):
    with pytest.raises(MatrixFileError, match=message):
        load(tmp_path, "h", data, **options)


def test_lifting_is_never_ignored():
    for build in (lambda: LDPC(H).replace(lifting=11), lambda: LDPC(SHIFTS, lifting=0), lambda: LDPC(H, lifting=1)):
        with pytest.raises(OptionError, match="lifting"):
            build()


@needs_shared
def test_every_shared_case_is_the_same_code():
    paths = sorted((SHARED / "cases" / "matrices").iterdir())
    found = [LDPC(path=path, lifting=7 if path.stem == "shifts_only" else None) for path in paths]
    assert len(found) >= 10
    assert {(code.n, code.k, code.fingerprint()) for code in found} == {(42, 23, found[0].fingerprint())}


SAMPLES = {"h.alist": ALIST.encode(), "h.qc": QC.encode(), "h.npz": npz_bytes(sparse.csr_array(CHECKS))}
SAMPLES |= {"h.csv": as_text(CHECKS, ",").encode(), "h.npy": saved(np.save, CHECKS)}
edits = st.tuples(
    st.floats(0, 1), st.integers(0, 4), st.binary(max_size=3) | st.text("0123456789- \n#", max_size=6).map(str.encode)
)


@settings(max_examples=600)
@given(st.sampled_from(list(SAMPLES)), st.lists(edits, min_size=1, max_size=3))
def test_a_mutated_file_loads_or_raises_our_error(tmp_path, name, mutations):
    data = SAMPLES[name]
    for share, removed, inserted in mutations:
        place = int(share * len(data))
        data = data[:place] + inserted + data[place + removed :]
    with contextlib.suppress(MatrixFileError):
        assert_satisfies_checks(load(tmp_path, name, data))


def assert_satisfies_checks(code):
    codewords = LDPC(code.matrix).graphs[0].encode(random_bits(40, code.k))
    assert not (code.matrix @ codewords.T % 2).any()


@needs_shared
@pytest.mark.parametrize(
    ("name", "n", "k"),
    [
        ("CCSDS_64_128.alist", 128, 64),
        ("WIMAX_288_576.alist", 576, 288),
        ("WIFI_540_648.alist", 648, 540),
        ("10GBPS-ETHERNET_1723_2048.alist", 2048, 1723),
        ("PEG_Reg_1008x504.alist", 1008, 504),
        ("DEBUG_6_3.alist", 6, 3),
        ("AR4JA_4096_8192.qc", 8192, 4096),
    ],
)
def test_published_matrices(name, n, k):
    code = LDPC.from_file(SHARED / "matrices" / name)
    assert (code.n, code.k) == (n, k)
    assert_satisfies_checks(code)
    code.check_round_trip()


def test_a_files_name_in_place_of_the_matrix_says_where_it_goes():
    with pytest.raises(ValueError, match=r"'h\.alist'\. Give a file's name as path"):
        LDPC("h.alist")
