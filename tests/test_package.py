import ast
import graphlib
import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, python, read_csv

ORDER = [
    "theory",
    "kernels",
    "forks",
    "registration",
    "version",
    "tensors",
    "options",
    "channels",
    "quantization",
    "layers",
    "codes",
    "schemes",
    "blueprint",
    "links",
    "simulation",
    "config",
    "plotting",
    "progress",
    "api",
    "designing",
    "cli",
    "compat",
]


def imports(root):
    """For each module under `root`, the modules there that it imports anywhere in its text."""
    paths = {".".join(p.relative_to(root.parent).with_suffix("").parts): p for p in root.rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {member if member in paths else node.module for member in members}
    # The top package loads its members only when they are used.
    return {name: targets & paths.keys() - {root.name} for name, targets in graph.items() if name != root.name}


IMPORTS = imports(ROOT / "mqlink")


def test_imports_point_one_way():
    for module in IMPORTS.keys() - {"mqlink.__main__"}:
        part = module.split(".")[1]
        allowed = {part} if part in ("theory", "kernels") else set(ORDER[: ORDER.index(part) + 1])
        assert {target.split(".")[1] for target in IMPORTS[module]} <= allowed, module


def test_no_module_imports_the_top_package_to_reach_a_sibling():
    """`from mqlink import sweep` or `import mqlink` would hide an import from the two tests beside this one."""
    root = ROOT / "mqlink"
    for path in root.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert "mqlink" not in {alias.name.split(".")[0] for alias in node.names if not alias.asname}, path
            elif isinstance(node, ast.ImportFrom) and node.module == "mqlink":
                assert all(f"mqlink.{alias.name}" in IMPORTS for alias in node.names), path


def test_no_imports_form_a_circle(tmp_path):
    graphlib.TopologicalSorter(IMPORTS).prepare()
    (inner := tmp_path / "top" / "inner").mkdir(parents=True)
    (inner / "a.py").write_text("from top.inner import b")
    (inner / "b.py").write_text("def late():\n    from top.inner.a import b")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports(tmp_path / "top")).prepare()


def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "mqlink/py.typed" in wheel.namelist()
        wheel.extractall(tmp_path / "site")
    program = """
import mqlink.cli
print(mqlink.__file__)
for command in ("init relay_fractional", "run relay_fractional.toml --set sweep.max_blocks=9"):
    mqlink.cli.app(command.split(), standalone_mode=False)
"""
    done = python(program, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path / "site")})
    assert done.stdout.startswith(str(tmp_path / "site")), done.stderr
    assert read_csv(tmp_path / "results" / "relay_fractional" / "results.csv")[0]["blocks"] == "9"
