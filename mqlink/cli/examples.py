"""`mqlink init`, and the advice to use it."""

import os
import re
import tomllib
from pathlib import Path

from mqlink.cli.console import wrote
from mqlink.options import suggestion

_PACKAGE = Path(__file__).parents[1]


def _examples() -> dict[str, Path]:
    # A wheel carries the configs inside the package, and a checkout has them beside it.
    folder = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.rglob("*.toml"), key=lambda path: (len(path.parts), path.name))}


def require_config(path: Path) -> None:
    """Refuse a config that is missing, and say how to get one."""
    if os.path.lexists(path):
        return
    name = path.name.lower().removesuffix(".toml")
    if Path(f"{path}.toml").is_file():
        remedy = f"Did you mean {path}.toml?"
    elif name not in _examples():
        remedy = "Check its name and folder, or start from an example, which 'mqlink init' lists."
    elif Path(f"{name}.toml").is_file():
        remedy = f"Did you mean {name}.toml, in the current folder?"
    else:
        remedy = f"To use the example of that name, run 'mqlink init {name}', which writes {name}.toml here."
    raise ValueError(f"{path} does not exist. {remedy}")


def list_examples() -> None:
    for name, path in _examples().items():
        print(f"{name:26}{tomllib.loads(path.read_text('utf-8'))['title']}")
    print("\nWrite one with: mqlink init NAME")


def write_example(name: str) -> None:
    """Copy an example into the current folder, with the matrix files that it names."""
    examples = _examples()
    stem = Path(name).name.lower().removesuffix(".toml")
    if stem not in examples:
        raise ValueError(f"There is no example called {name!r}. {suggestion(stem, examples)}")
    config = examples[stem]
    matrices = re.findall(r'path = "(.+?)"', config.read_text("utf-8"))
    files = [Path(config.name), *map(Path, matrices)]
    for file in files:
        if os.path.lexists(file):
            raise ValueError(f"{file} exists, and is left as it is. Move it, or work in another folder.")
    for file in files:
        file.parent.mkdir(exist_ok=True)
        with file.open("xb") as copy:
            copy.write((config.parent / file).read_bytes())
    wrote(*files)
