"""The site that `make docs` builds is whole, works offline, and is not built with a broken link."""

import ast
import functools
import html
import importlib
import inspect
import json
import re
import shutil
import subprocess
import sys

import nbformat
import pytest

from tests.support import ROOT

API = "docs/reference/api"


def build(source, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=source, capture_output=True, encoding="utf-8")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = build(ROOT, folder)
    assert done.returncode == 0, done.stderr
    return folder


@functools.cache
def article(page):
    """A page's HTML, without the navigation."""
    return re.search(r"<article.*</article>", page.read_text("utf-8"), re.DOTALL)[0]


def words(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def test_no_page_loads_anything_from_another_host(site):
    loaded = set()
    for page in site.rglob("*.html"):
        tags = re.findall(r"<(?!a\b)\w+ [^>]*>", page.read_text("utf-8"))
        loaded |= set(re.findall(r"""\b(?:src|srcset|href|data|poster)=["']?([^"' >]+)""", "".join(tags)))
    for sheet in site.rglob("*.css"):
        loaded |= set(re.findall(r"""(?:url\(|@import )["']?([^"') ]+)""", sheet.read_text("utf-8")))
    assert "assets/manual.css" in loaded
    assert [address for address in loaded if re.match(r"(\w+:)?//", address)] == []


def test_search_needs_only_scripts(site):
    """A file:// page can load a script, but can neither fetch the index nor start a worker from a file."""
    assert '<script src="assets/offline-search.js">' in (site / "index.html").read_text("utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    assert json.dumps(worker.read_text("utf-8")) in (site / "assets/offline-search.js").read_text("utf-8")
    script = (site / "search/search_index.js").read_text("utf-8")
    index = json.loads(script.removeprefix("var __index = ").removesuffix(";"))
    assert "docs/how-mq-works.html#glossary" in [entry["location"] for entry in index["docs"]]


def names_in_all(module):
    """`__all__` as the source has it, before `mqlink.compat` adds the names of earlier releases."""
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == "__all__":
            return ast.literal_eval(statement.value)
    return []


def test_every_public_name_has_its_entry(site):
    packages = [f"mqlink.{path.parent.name}" for path in ROOT.glob("mqlink/*/__init__.py")]
    waiting = [(path, importlib.import_module(path)) for path in ["mqlink", *packages]]
    seen = set()
    while waiting:
        path, module = waiting.pop()
        if not names_in_all(module):
            continue
        index = site / API / path.replace(".", "/") / "index.html"
        table = article(index).rpartition("<table")[2]  # the package's docstring may have a table of its own above it
        rows = re.findall(r'<tr>\s*<td><a href="(.*?)"><code>(\w+)</code></a></td>\s*<td>(.*?)</td>', table)
        expected = set(names_in_all(module))
        if path == "mqlink":  # its page also leads to every public package
            expected |= {name.partition(".")[2] for name in packages if names_in_all(importlib.import_module(name))}
        assert sorted(name for _, name, _ in rows) == sorted(expected), path
        for link, name, summary in rows:
            seen.add(f"{path}.{name}")
            assert summary, f"{path}.{name}"
            assert words(summary) in words(article(index.parent / link)), f"{path}.{name}"
            if inspect.ismodule(getattr(module, name)):
                waiting.append((f"{path}.{name}", getattr(module, name)))
    assert {"mqlink.sweep", "mqlink.theory.relay.cf", "mqlink.schemes.parts.Wiring"} <= seen


def test_a_class_shows_its_own_options_and_members(site):
    polar = article(site / API / "mqlink/codes/Polar5G.html")
    assert "list_size=8" in words(polar)
    assert re.search(r"<code>list_size</code></td>\s*<td><code>8</code></td>\s*<td>\w", polar)
    assert '<span class="gp">&gt;&gt;&gt; </span>' in polar  # the doctest is highlighted as one
    assert 'href="Code.html#mqlink.codes.Code.encode"' in polar
    assert 'id="mqlink.links.Link.sample"' in article(site / API / "mqlink/links/Link.html")
    for page in (site / API).rglob("*.html"):
        assert not re.search(r'id="[\w.]+\.(model_\w+|get_config|compute_output_shape)"', article(page)), page


def test_every_formula_is_typeset(site):
    counts = {page: page.read_text("utf-8").splitlines().count("$$") // 2 for page in ROOT.glob("docs/**/*.md")}
    assert any(counts.values())
    for page, count in counts.items():
        built = article(site / page.relative_to(ROOT).with_suffix(".html"))
        assert len(re.findall(r'<math [^>]*display="block"', built)) == count, page


def test_a_notebook_shows_its_stored_outputs(site):
    for path in ROOT.glob("notebooks/*.ipynb"):
        built = article(site / "notebooks" / f"{path.stem}.html")
        for cell in nbformat.read(path, as_version=4).cells:
            for output in cell.get("outputs", []):
                assert output.get("data", {}).get("image/png", "").strip() in built, path
                assert " ".join(output.get("text", "").split()) in words(built), path
    assert "<math" in article(site / "notebooks/1_mq_in_pictures.html")


def test_a_broken_link_anchor_or_formula_fails_the_build(tmp_path):
    source = tmp_path / "source"
    for folder in ("docs", "doctools", "notebooks"):
        shutil.copytree(ROOT / folder, source / folder)
    for file in ("mkdocs.yml", "README.md", "CHANGELOG.md", "LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / file, source)
    (source / "mqlink").mkdir()
    (source / "mqlink/__init__.py").write_text("__all__ = []")  # an empty API spares most of the build's time
    with (source / "docs/guides/codes.md").open("a", encoding="utf-8") as page:
        page.write("\n[A link](no-such-page.md) and [an anchor](../../README.md#no-such-heading)\n\n$$\n\\nosuch\n$$\n")

    done = build(source, tmp_path / "site")
    assert done.returncode != 0
    assert "Aborted with 3 warnings" in done.stdout + done.stderr
    for fault in ("no-such-page.md", "#no-such-heading", "\\nosuch"):
        assert re.search(rf"WARNING.*{re.escape(fault)}", done.stderr)
