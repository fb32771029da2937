"""The API reference's pages: an index for each public module, and a page for each public name."""

import collections
import functools
import inspect
import posixpath
import re

from mkdocs.structure.files import File, Files

from doctools import docstrings, public

INTRODUCTION = "docs/reference/api.md"
_FOLDER = "docs/reference/api"

# Links, headings and blocks of code are matched whole, so that the names inside them stay as they are.
_NAME_IN_HTML = re.compile(r"<(a|pre|h\d)\b.*?</\1>|<code>(?P<name>[\w.]+)</code>", re.DOTALL)


def _index_path(module: str) -> str:
    return f"{_FOLDER}/{module.replace('.', '/')}/index.md"


def _page_path(name: public.Name) -> str:
    return f"{_FOLDER}/{public.home_of(name).path.replace('.', '/')}.md"


def navigation() -> list[object]:
    """Return the entries of the navigation's API section."""
    entries: list[object] = [INTRODUCTION]
    for module in public.modules():
        own_pages = [{home.name: _page_path(home)} for home in public.homes() if home.module == module]
        entries.append({module: [_index_path(module), *own_pages]})
    return entries


def pages() -> dict[str, str]:
    """Return each page's Markdown by its path."""
    indexes = {_index_path(module): _index(module) for module in public.modules()}
    return indexes | {_page_path(home): _page(home) for home in public.homes()}


def _link(text: str, target: str, source: str) -> str:
    return f"[`{text}`]({posixpath.relpath(target, posixpath.dirname(source))})"


def _summary(docstring: str) -> str:
    """Return a docstring's first paragraph, as a table's cell."""
    paragraph = " ".join(docstring.partition("\n\n")[0].split())
    return re.sub(r"(`[^`]*`)|\|", lambda match: match[1] or r"\|", paragraph)


def _index(module: str) -> str:
    here = _index_path(module)
    lines = [f"# {module}", "", inspect.getdoc(public.modules()[module]) or "", "", "| Name | Summary |", "|---|---|"]
    for name in public.names():
        if name.module == module:
            lines.append(f"| {_link(name.name, _page_path(name), here)} | {_summary(docstrings.text_of(name))} |")
    for path, inner in public.modules().items():
        parent, _, short_name = path.rpartition(".")
        if parent == module:
            lines.append(f"| {_link(short_name, _index_path(path), here)} | {_summary(inner.__doc__ or '')} |")
    return "\n".join(lines)


def _page(home: public.Name) -> str:
    here = _page_path(home)
    blocks = [f"::: {home.path}"]
    other_paths = [f"`{name.path}`" for name in public.names() if name is not home and _page_path(name) == here]
    if other_paths:
        blocks.append(f"It can also be imported as {' and '.join(other_paths)}.")
    if inspect.isclass(home.value):
        for parent in public.public_parents(home.value):
            there = _page_path(parent)
            members = [_link(name, f"{there}#{parent.path}.{name}", here) for name in public.members_of(parent.value)]
            if members:
                blocks.append(f"From {_link(parent.path, there, here)} it inherits {', '.join(members)}.")
    return "\n\n".join(blocks)


@functools.cache
def _pages_by_spelling() -> dict[str, str]:
    """Return the page that each way of writing a name means: `mqlink.codes.BCH`, `codes.BCH`, or for a class `BCH`."""
    meanings = collections.defaultdict(set)
    for module in list(public.modules())[1:]:  # `mqlink` alone is more often the command
        meanings[module].add(_index_path(module))
        if module.count(".") > 1:
            meanings[module.removeprefix("mqlink.")].add(_index_path(module))
    for name in public.names():
        meanings[name.path].add(_page_path(name))
        if name.module != "mqlink":  # `sweep` alone is more often a config's table
            meanings[name.path.removeprefix("mqlink.")].add(_page_path(name))
        if inspect.isclass(name.value):
            meanings[name.name].add(_page_path(name))
    return {spelling: paths.pop() for spelling, paths in meanings.items() if len(paths) == 1}


def link_names(html: str, page: File, files: Files) -> str:
    """Return a page in which each public name that stands in backticks links to its own page."""

    def linked(match: re.Match[str]) -> str:
        target = files.get_file_from_path(_pages_by_spelling().get(match["name"], ""))
        if target is None or target is page:
            return match[0]
        return f'<a href="{target.url_relative_to(page)}">{match[0]}</a>'

    return _NAME_IN_HTML.sub(linked, html)
