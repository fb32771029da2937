"""The examples in the README, the docs and the notebooks run, and the tables of keys match the classes."""

import importlib
import os
import re
import shlex
import sys

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient
from typer.testing import CliRunner

from mqlink import channels, codes, schemes
from mqlink.cli import app
from mqlink.config import load, schema
from mqlink.options.registry import built_in
from mqlink.simulation.searching.threshold import Target
from tests.support import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_run_and_its_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "example"}
    for language, body in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        script = re.match(r"# (\w+\.py)\n", body)
        if script:  # a later example imports it, or runs it in a new process
            (tmp_path / script[1]).write_text(body, "utf-8")
            importlib.invalidate_caches()
        elif language == "python" and not body.startswith("# untested"):
            exec(body, namespace)
        elif language == "toml":
            named = re.match(r"# (\w+\.toml)\n", body)
            (path := tmp_path / (named[1] if named else "example.toml")).write_text(body, "utf-8")
            is_for_thresholds = f"mqlink threshold {path.name}" in text  # which needs no SNRs
            job = load(path).thresholds(Target()) if is_for_thresholds else load(path).sweep()
            assert job.points or job.searches
        elif language == "sh":
            for name in re.findall(r"^python (\w+\.py)$", body, re.MULTILINE):
                done = python(f"import runpy; runpy.run_path({name!r}, run_name='__main__')")
                assert done.returncode == 0, done.stderr
            for words in (shlex.split(line, comments=True) for line in body.splitlines() if line.startswith("mqlink")):
                small = ["--set", "sweep.max_blocks=8", "--set", "sweep.snr_db=-9"] if words[1] == "run" else []
                small += ["--tolerance", "1", "--bler", "0.3"] if words[1] == "threshold" else []
                result = CliRunner().invoke(app, [*words[1:], *small], catch_exceptions=False)
                assert result.exit_code == 0, result.output
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def kinds_in_configs(family):
    return {kind: member for kind, member in built_in(family).items() if kind != "custom" and not member.python_only}


# Each class whose keys a config takes, with its page and the headings under which its keys stand.
KEY_TABLES = {
    "channel": (channels.Channel, "reference/config.md", ["[channel]", "Fading keys"]),
    "tdl": (channels.TDL, "reference/config.md", ["TDL keys"]),
    "sionna": (channels.SionnaModel, "guides/sionna.md", ["Channel model keys"]),
    "sweep": (schema.SweepTable, "reference/config.md", ["[sweep]"]),
    "share": (schemes.Share, "guides/schemes.md", ["The keys of a part"]),
    "plot": (schema.PlotTable, "guides/figures.md", ["Plot options"]),
    **{kind: (member, "guides/schemes.md", [kind]) for kind, member in kinds_in_configs(schemes.Scheme).items()},
    **{kind: (member, "guides/codes.md", [kind]) for kind, member in kinds_in_configs(codes.Code).items()},
}


def key_rows(text, headings):
    """(key, default, meaning) from the tables with the columns Key and Default that stand right under some headings."""
    rows = []
    heading = None
    columns = None
    for line in re.sub(r"```.*?```", "", text, flags=re.DOTALL).splitlines():
        if line.startswith("#"):
            heading = line.strip("#` ")
        cells = [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
        if not line.startswith("|"):
            columns = None
        elif columns is None:
            columns = cells
        elif heading in headings and columns[:2] == ["Key", "Default"]:
            rows += [(key, cells[1], cells[-1]) for key in re.findall(r"`(\w+)`", cells[0])]
    return rows


def defaults_of(options):
    return {field.alias or name: field.default for name, field in options.model_fields.items()}


def states(cell, default):
    """Whether a table's cell gives a default. One that is not a plain value may be described in any words."""
    if isinstance(default, tuple) and len(default) == 1:
        (default,) = default
    written = cell.strip('`"')
    if isinstance(default, bool):
        return written == str(default).lower()
    if isinstance(default, str):
        return written == default
    if isinstance(default, int | float):
        return bool(re.fullmatch(r"[\d,.e-]+", written)) and float(written.replace(",", "")) == default
    return True


def table_faults(options, rows):
    """How a table of keys differs from its class. A row that says "As in `kind`" may leave its default to that kind."""
    listed = [key for key, _, _ in rows]
    faults = [f"{key} is missing" for key in options.known_keys() if key not in listed]
    faults += [f"{key} is not a key" for key in listed if key not in options.known_keys()]
    for key, cell, meaning in rows:
        default = defaults_of(options).get(key)
        referred = re.match(r"As in \W*([\w-]+)", meaning)
        if referred and not cell:
            is_right = defaults_of(KEY_TABLES[referred[1]][0]).get(key, "no such key") == default
        else:
            is_right = states(cell, default)
        if not is_right:
            faults.append(f"{key} has the default {default!r}")
    return faults


@pytest.mark.parametrize("table", KEY_TABLES)
def test_a_table_of_keys_matches_its_class(table):
    options, page, headings = KEY_TABLES[table]
    rows = key_rows((ROOT / "docs" / page).read_text("utf-8"), headings)
    assert table_faults(options, rows) == []


def test_a_wrong_table_of_keys_is_caught():
    page = """
## polar5g

| Key | Default | Meaning |
|---|---|---|
| `k`, `iterations` | | One of them is another code's. |
| `list_size` | 16 | It is 8. |
| `direction` | | As in `turbo`, which has no such key |
| `decoder` | | As in `conv`, whose default differs |

## Another heading

| Key | Default | Meaning |
|---|---|---|
| `n` | | It stands in the wrong section. |
"""
    assert table_faults(codes.Polar5G, key_rows(page, ["polar5g"])) == [
        "n is missing",
        "iterations is not a key",
        "list_size has the default 8",
        "direction has the default 'uplink'",
        "decoder has the default 'simd'",
    ]


@pytest.fixture(scope="module")
def kernel():
    """One for all the notebooks, since loading TensorFlow takes half of their time."""
    own = {"MQLINK_QUICK": "1", "PATH": f"{(ROOT / sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PREFER_ENV_PATH", "1")  # this environment's kernel, whatever the user has installed
        patch.delenv("MPLBACKEND")
        (manager := KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")).start_kernel(
            env=os.environ | own
        )
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_figures_and_runs(path, tmp_path, kernel):
    def figures():
        return sum("image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", []))

    notebook = nbformat.read(path, as_version=4)
    stored = figures()
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"%reset -f\n__import__('os').chdir({str(tmp_path)!r})"))
    (client := NotebookClient(notebook, km=kernel, timeout=600)).execute()
    client.kc.stop_channels()
    assert figures() == stored > 0
