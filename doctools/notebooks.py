"""A notebook as a Markdown page, with the outputs that are stored in it. Nothing is run."""

import html
import re
from pathlib import Path

import nbformat

_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def to_markdown(path: Path) -> str:
    """Return the page of the notebook at `path`."""
    blocks = []
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
        elif cell.cell_type == "code":
            blocks.append(f"````python\n{cell.source}\n````")
            blocks += [f'<div class="output">{_to_html(output)}</div>' for output in cell.outputs]
    return "\n\n".join(blocks)


def _to_html(output: nbformat.NotebookNode) -> str:
    """Return the richest form of one output."""
    data = output.get("data", {})
    if "image/png" in data:
        picture = "".join(data["image/png"].split())
        return f'<img alt="The figure that the code above draws" src="data:image/png;base64,{picture}">'
    if "text/html" in data:
        return data["text/html"].replace(' border="1" class="dataframe"', "")  # the theme styles only plain tables
    text = output.get("text") or data.get("text/plain", "")
    return f"<pre>{html.escape(_TERMINAL_COLOUR.sub('', text))}</pre>"
