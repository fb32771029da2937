"""Search for a site that is opened from files.

A browser lets a file:// page load scripts, but neither fetch data nor start a worker from a file. The theme's search
does both. So its index and its worker's source are each wrapped in a script.
"""

import json
from pathlib import Path

from mkdocs.structure.files import Files

SCRIPT = "assets/offline-search.js"

_START_WORKER_FROM_MEMORY = """
if (location.protocol === "file:") {
  // The search is the theme's only worker.
  window.Worker = class extends Worker {
    constructor() {
      super(URL.createObjectURL(new Blob([searchWorkerSource], { type: "text/javascript" })));
    }
  };
}
"""


def script(theme_files: Files) -> str:
    """Return the script that lets the theme start its search worker."""
    (worker,) = [file for file in theme_files if Path(file.src_uri).match("workers/search.*.js")]
    return f"const searchWorkerSource = {json.dumps(worker.content_string)};\n{_START_WORKER_FROM_MEMORY}"


def write_index(site: Path) -> None:
    """Write the index as the script that the theme looks for on a file:// page."""
    index = (site / "search" / "search_index.json").read_text("utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index};", "utf-8")
