import importlib
import os
import sys
import uuid

import numba
import pytest

from tests.support import RELAY, run_command

KERNEL = "from mqlink.kernels.runtime.jit import kernel\n{imports}\n\n@kernel\ndef answer(x):\n    return x + {term}\n"


class Package:
    """`user` imports `middle`, which imports `base`. `other` imports neither."""

    def __init__(self, folder):
        self.name = f"kernels_{uuid.uuid4().hex}"
        self.folder = folder / self.name
        self.folder.mkdir()
        self.write("__init__", "")
        self.write("base", "TERM = 1")
        self.write("middle", f"from {self.name}.base import TERM")
        self.write("user", KERNEL.format(imports="from . import middle", term="middle.TERM"))
        self.write("other", KERNEL.format(imports="", term=7))

    def write(self, module, text):
        (self.folder / f"{module}.py").write_text(text)

    def load(self, module):
        for name in [name for name in sys.modules if name.startswith(self.name)]:
            del sys.modules[name]
        importlib.invalidate_caches()
        return importlib.import_module(f"{self.name}.{module}").answer

    def run(self, module="user", x=0):
        """The result as a new process would get it, and whether it came from the cache."""
        function = self.load(module)
        return function(x), bool(function.stats.cache_hits)

    def files(self, module="user"):
        return list(self.folder.rglob(f"{module}.*.nb?"))


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return Package(tmp_path)


def test_an_edit_recompiles_what_imports_it_and_nothing_else(package):
    assert [package.run(), package.run(), package.run(x=0.5)] == [(1, False), (1, True), (1.5, False)]
    assert package.run("other") == (7, False)
    package.write("base", "TERM = 2")
    assert [package.run(), package.run(), package.run("other")] == [(2, False), (2, True), (7, True)]
    assert len(package.files()) == 1


def test_an_edit_after_the_import_does_not_label_old_code_as_new(package):
    function = package.load("user")
    package.write("base", "TERM = 2")
    assert function(0) == 1
    assert package.run() == (2, False)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-9] + b"?" + b[-8:]])
def test_a_damaged_file_is_compiled_again(package, damage):
    package.run()
    for path in package.files():
        path.write_bytes(damage(path.read_bytes()))
    assert [package.run(), package.run()] == [(1, False), (1, True)]


def test_a_failed_save_costs_only_a_compilation(package, monkeypatch):
    package.run("other")
    package.write("other", KERNEL.format(imports="", term=80))
    replace = os.replace

    def full_disk(source, target):
        if str(target).endswith(".nbc"):
            raise OSError(28, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full_disk)
        assert package.run("other") == (80, False)
    assert package.run("other") == (80, False)
    assert not list(package.folder.rglob("*.tmp"))


def test_a_cache_folder_that_cannot_be_used_is_done_without(package):
    function = package.load("user")
    (folder := package.folder / "__pycache__").rmdir()
    folder.touch()  # unlike a permission, this stops root too
    assert function(0) == 1


def test_without_the_compiler_a_run_gives_one_message_and_rates_work(tmp_path):
    (tmp_path / "link.toml").write_text(RELAY)
    options = {"cwd": tmp_path, "env": {**os.environ, "NUMBA_DISABLE_JIT": "1"}}
    failed = run_command("run", "link.toml", **options)
    assert failed.returncode == 2
    assert failed.stderr.count("Unset NUMBA_DISABLE_JIT") == 1
    assert "Traceback" not in failed.stderr
    assert run_command("rates", "link.toml", **options).returncode == 0
