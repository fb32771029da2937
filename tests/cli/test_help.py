"""What the command prints, and its page in the manual."""

import re
import tomllib

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import mqlink
from mqlink import theory
from mqlink.cli import app
from tests.support import RELAY, ROOT

PAGE = (ROOT / "docs/reference/commands.md").read_text("utf-8")
COMMANDS = get_command(app).commands
FLAG = r"--[a-z]+(?: [A-Z=]+\b)*"


def printed(*words, **settings):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False, **settings)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_version_is_the_packages():
    assert printed("--version") == f"mqlink {mqlink.__version__}\n"


@pytest.mark.parametrize("width", [50, 80])
def test_the_list_of_commands_has_the_manuals_summaries_whole(width):
    listed = " ".join(printed("--help", terminal_width=width).split())
    summaries = dict(re.findall(r"^\| \[`(\w+)`\]\(#\1\) \| (.*) \|$", PAGE, re.MULTILINE))
    assert summaries.keys() == COMMANDS.keys()
    for name, summary in summaries.items():
        assert f"{name} {summary}" in listed


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_a_commands_usage_and_exactly_its_flags(name):
    help_text = printed(name, "--help")
    assert not re.search(r"<[a-zA-Z]", help_text)  # no Python type
    section = PAGE.partition(f"\n## {name}\n")[2].partition("\n## ")[0]
    assert help_text.splitlines()[0].partition(f" {name} ")[2] == re.search(f"mqlink {name} (.*)", section)[1]
    rows = re.findall(r"^\| (`--.*?) \|(.*?)\|", section, re.MULTILINE)
    defaults = {flag: default.strip(" `") for flags, default in rows for flag in re.findall(FLAG, flags)}
    assert {*defaults, "--help"} == set(re.findall(f"^  ({FLAG})", help_text, re.MULTILINE))
    for option in COMMANDS[name].params:
        if isinstance(option.default, str):
            assert defaults[f"{option.opts[0]} {option.metavar}"] == option.default


def test_rates_prints_the_theorys_numbers_as_the_manual_shows_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed("init", "fig8a")
    output = printed("rates", "fig8a.toml", "--set", "sweep.snr_db=[-20, -10, 0]")
    assert output in PAGE
    headings, *rows = (line.split() for line in output.splitlines()[1:-1])
    assert headings[1:] == tomllib.loads((tmp_path / "fig8a.toml").read_text("utf-8"))["plot"]["rates"]
    for snr_db, *rates in rows:
        expected = [theory.rate(name, float(snr_db), alpha=-1.0, correlation=0.99) for name in headings[1:]]
        assert list(map(float, rates)) == pytest.approx(expected, abs=5e-5)


def test_a_runs_summary_is_whole_however_narrow_the_output(tmp_path):
    label = "a long label " * 8 + "ends"
    (tmp_path / "a.toml").write_text(f'{RELAY}\n[plot]\nformats = []\n[[curves]]\nlabel = "{label}"')
    output = printed(
        "run", tmp_path / "a.toml", "--out", tmp_path, "--set", "sweep.max_blocks=8", env={"COLUMNS": "40"}
    )
    assert re.search(rf"{label} +-10 +8 +\d .* max_blocks", output)
