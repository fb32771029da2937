"""MkDocs's hooks, which gather the site's pages and make them work offline.

The site has the repository's layout, with README.md at the top and docs/ and notebooks/ beside it. So a relative link
means the same on the site as in the repository, and none has to be rewritten.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from doctools import api_pages, formulas, notebooks, offline_search

ROOT = Path(__file__).parents[1]
ASSETS = ROOT / "doctools" / "assets"
NOTEBOOKS = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("notebooks/*.ipynb"))
ROOT_PAGES = ["README.md", "CHANGELOG.md"]
TEXT_FILES = ["LICENSE", "CITATION.cff"]


class ConvertedPage(File):
    """A page that is made from a file of another kind. It keeps that file's name, so links to the file reach it."""

    def is_documentation_page(self) -> bool:
        return True


def on_config(config: MkDocsConfig) -> None:
    """Fill the navigation's two empty sections, and load the script that search needs."""
    _fill_sections(config.nav or [], {"Notebooks": list(NOTEBOOKS), "API": api_pages.navigation()})
    config.extra["polyfills"] = [offline_search.SCRIPT]


def _fill_sections(entries: list, contents: dict[str, list]) -> None:
    sections = [entry for entry in entries if isinstance(entry, dict)]
    for section in sections:
        for title, children in section.items():
            if title in contents:
                section[title] = contents[title]
            elif isinstance(children, list):
                _fill_sections(children, contents)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Return the theme's files, the repository's under their paths from its root, and the generated pages."""
    from_docs = [file for file in files if file.src_dir == config.docs_dir]
    site = [file for file in files if file.src_dir != config.docs_dir]
    for path in [*ROOT_PAGES, *(f"docs/{file.src_uri}" for file in from_docs)]:
        site.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))

    pages = api_pages.pages()
    for path in NOTEBOOKS:
        pages[path] = notebooks.to_markdown(ROOT / path)
    for path in TEXT_FILES:
        pages[path] = f"# {path}\n\n```text\n{(ROOT / path).read_text('utf-8')}\n```\n"
    site += [ConvertedPage.generated(config, path, content=markdown) for path, markdown in pages.items()]

    site.append(File.generated(config, "assets/manual.css", abs_src_path=str(ASSETS / "manual.css")))
    site.append(File.generated(config, offline_search.SCRIPT, content=offline_search.script(files)))
    return Files(site)


def on_page_content(html: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Typeset a page's formulas, and link the public names in it to the API reference."""
    html = formulas.typeset(html, page.file.src_uri)
    return api_pages.link_names(html, page.file, files)


def on_post_build(config: MkDocsConfig) -> None:
    """Finish the search, whose index exists only now."""
    offline_search.write_index(Path(config.site_dir))
