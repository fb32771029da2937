import re

import numpy as np
import pytest

import mqlink
from mqlink.channels import Channel, Noise
from mqlink.channels.fading import Rician

SAMPLES = np.random.default_rng(0).multivariate_normal([3, -1], [[4, 5.4], [5.4, 9]], 400).round(4)


def table(separator, decimal=".", before="", between="\n"):
    return before + between.join(separator.join(str(x).replace(".", decimal) for x in row) for row in SAMPLES)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table(","), "utf-8"),
        (table(", ", before="z, z0\n"), "utf-8-sig"),
        (table(";", ",", "sep=;\r\nMessung 3;\r\n;\r\nZ;Z0\r\n", "\r\n;\r\n"), "cp1252"),
        (table("\t", ",", "Z (µV)\tZ0 (µV)\n"), "utf-16"),
        (table("  ").replace("-", "\u2212"), "utf-8"),
        ('"' + table('","', ",", between='"\n"') + '"', "utf-8"),
        (re.sub(r"-([\d.]+)", r"(\1)", table(",", before="# 2 columns, 1 rate\n")), "utf-8"),
    ],
    ids=range(7),
)
def test_a_recording_from_a_spreadsheet_reads_like_a_clean_one(tmp_path, text, encoding):
    (path := tmp_path / "noise.CSV").write_bytes(text.encode(encoding))
    assert np.array_equal(Noise(recording=path).recording, SAMPLES)


def test_a_recording_is_scaled_and_its_correlation_estimated(tmp_path):
    np.save(tmp_path / "noise.npy", SAMPLES[::2] + 1j * SAMPLES[1::2])
    noise = Noise(recording=tmp_path / "noise.npy")
    assert np.array_equal(noise.recording, SAMPLES)
    assert noise.samples.std(axis=1) == pytest.approx(1)
    assert noise.correlation == pytest.approx(np.corrcoef(SAMPLES.T)[0, 1])
    assert Noise(**noise.to_table()).fingerprint() == noise.fingerprint()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(",", ","), "line 1 .*found 4.*semicolons"),
        (table(",") + "\n1.0,nan", "line 401 .*finite"),
        (table(",") + "\n1.0,", "line 401 .*found 1"),
        (table(";", ",") + "\n1.234;5", "line 401 .*thousands"),
        ("z,z0\n1,2\n", "16 or more"),
        ("#DIV/0!,1\n" + table(","), "line 1 .*finite"),
    ],
    ids=range(6),
)
def test_a_bad_recording_names_its_line(tmp_path, text, message):
    (path := tmp_path / "noise.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        Noise(recording=path)


def test_an_interferer_gives_the_correlation():
    assert Noise(inr_db=20).correlation == pytest.approx(100 / 101)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"corelation": 0.5}, "corelation is not a known key. Did you mean 'correlation'"),
        ({"correlation": 1.01}, "correlation = 1.01"),
        ({"correlation": float("nan")}, "correlation = nan: give a finite"),
        ({"alpha": True}, "alpha = True"),
        ({"alpha": "0,5"}, "decimal comma"),
        ({"inr_db": 20}, "found correlation and inr_db"),
        ({"beta": 1}, "beta = 1.0: it is for kind = 'diamond'"),
        ({"kind": "diamond"}, "beta is missing"),
        ({"link_rate": [1, 2]}, r"link_rate = \[1.0, 2.0\]"),
        ({"impulse_db": 10}, "no effect on gaussian"),
    ],
)
def test_a_bad_channel_names_the_key(changes, message):
    with pytest.raises(ValueError, match=message):
        Channel(**{"alpha": -1, "correlation": 0.9, **changes})


def test_a_complex_number_keeps_its_imaginary_part_or_is_refused():
    with pytest.raises(ValueError, match="alpha"):
        Channel(alpha=np.complex128(1 + 2j), correlation=0.9)
    with pytest.raises(ValueError, match="real channel"):
        mqlink.theory.rate("cf", 0, alpha=np.array([1 + 2j]), correlation=0.9)


def test_a_channel_has_the_laws_that_its_keys_describe(tmp_path):
    np.save(tmp_path / "noise.npy", np.c_[SAMPLES[::-1, 0], SAMPLES])
    noise_keys = {"recording": tmp_path / "noise.npy", "recording_columns": [1, 2]}
    channel = Channel(alpha=2, **noise_keys, fading="rician", k_factor_db=10, coherence=8, pilots=3)
    assert channel.noise_law == Noise(recording=SAMPLES)
    assert channel.fading_law == Rician(dimensions=1, coherence=8, pilots=3, k_factor=10)
    assert [channel.pilot_uses(uses) for uses in (1, 5, 6)] == [3, 3, 6]
    assert channel.replace(pilots=0).pilot_uses(6) == 0


def test_a_channel_declares_each_noise_key_as_the_noise_law_does():
    for name, field in Noise.model_fields.items():
        assert repr(Channel.model_fields[name]) == repr(field)


def test_the_released_fading_class_draws_as_a_channel_does():
    from mqlink.compat.fading import Fading

    keys = {"correlation": 0.5, "fading": "rayleigh", "coherence": 4, "pilots": 1}
    fading = Fading(**keys)
    assert (fading.fade_count(7), fading.data_in_a_fade(7), fading.correlation) == (3, 3, 0.5)
    assert np.array_equal(fading.draw_fades([1], 2, 3), Channel(alpha=1, **keys).draw_fades([1], 2, 3))
    with pytest.raises(ValueError, match="no room for data"):
        fading.replace(pilots=4)
