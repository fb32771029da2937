"""The benchmark reads AFF3CT's table, whichever way it was built. A script stands in for it."""

import sys

import pytest

from benchmarks import aff3ct, decoder
from mqlink import codes

SCRIPT = """
import sys
if any(word in sys.argv for word in {refused}):
    sys.exit("(EE) " + next(text for word, text in {refused}.items() if word in sys.argv))
print("#  Es/N0 |  Eb/N0 ||  FRA | BE | FE | BER | FER || SIM_THR | ET/RT")
print("   -3.79 |   1.00 || 2000 | 97 |  8 | 4.7e-05 | 4e-03 || 21.5 | 00h00'00")
print("#  Channel |   add_noise | * || 63 | 0.04 | 46.06 || 139.8 | 129.7 | 143.7 || 705.6 | 686.7 | 760.4")
print("#  Decoder | decode_hiho | * || 63 | 0.02 | 18.66 || 114.5 |  78.2 | 124.2 || 285.8 | 263.6 | 418.6")
"""
ONE_PRECISION, NO_LEGACY = (
    {"-p": 'Unknown argument "-p".'},
    {"BP_LEGACY": 'The "--dec-type" argument is not in the set.'},
)


def stand_in(folder, refused):
    (binary := folder / "aff3ct").write_text(f"#!{sys.executable}" + SCRIPT.format(refused=refused))
    binary.chmod(0o755)
    return binary


def simulate(folder, refused):
    return aff3ct.simulate(stand_in(folder, refused), ["--dec-type", "BP_LEGACY"], 1.0, 2000)


@pytest.mark.parametrize("refused", [{}, ONE_PRECISION, NO_LEGACY, ONE_PRECISION | NO_LEGACY])
def test_any_build_is_read(tmp_path, refused):
    assert simulate(tmp_path, refused) == (114.5, 21.5, 0.004)


def test_a_failure_shows_aff3cts_message(tmp_path):
    with pytest.raises(aff3ct.PeerError, match="K is too large"):
        simulate(tmp_path, ONE_PRECISION | {"-t": "K is too large."})


def test_a_row_on_which_aff3ct_fails_has_our_figures_and_the_next_has_both(tmp_path, monkeypatch, capsys):
    rows = [decoder.Case(name, codes.LDPC5G(64, 128), 2.0, ["-C", name], 640) for name in ("POLAR", "LDPC")]
    monkeypatch.setattr(decoder, "_cases", lambda *_: rows)
    decoder.run(stand_in(tmp_path, {"POLAR": "No folder conf."}), None)
    *_, message, first, second = capsys.readouterr().out.splitlines()
    assert message == "(EE) No folder conf."
    assert first.startswith("  POLAR at 2 dB")
    assert "AFF3CT" not in first
    assert "AFF3CT 114.5 Mb/s" in second
