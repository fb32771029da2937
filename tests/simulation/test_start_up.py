"""What a run loads and compiles before its first block, and what a run that resumes does without."""

import os
import re

import numba
import pytest

import mqlink
from mqlink import codes, progress, schemes
from mqlink.kernels.runtime.compiling import NotCachedError, cached_only
from mqlink.links import Sampler
from mqlink.simulation import Store, source_for
from mqlink.simulation.limits.finite_length import LinkBounds
from mqlink.simulation.sources import cache
from mqlink.simulation.storage import findings
from tests.support import python, read_csv, relay

CONFIG = """
channel = { alpha = 1.0, correlation = 0.99, baseband = "complex", link_rate = 2 }
scheme = { kind = "mq", receiver = "soft" }
code = { kind = "ldpc5g", k = 64, n = 128 }
sweep = { snr_db = [-8.0, -6.0], max_blocks = 64 }
plot = { limits = ["cutset"], finite_length = ["normal"] }
curves = [{ channel.fading = "tdl" }, { scheme.kind = "trellis-mq" }]
"""
RUN = """
import sys
from mqlink.cli import main
sys.argv[1:] = ["run", "link.toml", "--out", "."]
try:
    main()
finally:
    print("tensorflow" in sys.modules)
"""


def test_a_finished_run_resumes_without_tensorflow_and_writes_the_same_files(tmp_path):
    (tmp_path / "link.toml").write_text(CONFIG)
    runs = []
    for loads_tensorflow in ("True", "False"):
        done = python(RUN, cwd=tmp_path)
        assert (done.returncode, done.stdout.split()[-1]) == (0, loads_tensorflow), done.stderr
        runs.append((read_csv(tmp_path / "results.csv"), read_csv(tmp_path / "guides.csv"), done.stderr))
    assert runs[0] == runs[1]
    assert "outage" in (tmp_path / "guides.csv").read_text()


def test_a_stored_limit_serves_only_its_own_link_and_release(tmp_path, monkeypatch):
    sampled = []
    signals = Sampler.signals
    monkeypatch.setattr(Sampler, "signals", lambda *arguments: sampled.append(arguments) or signals(*arguments))

    def limit(step_scale):
        """The limit, and whether finding it ran the link."""
        sampled.clear()
        cache._CACHE.clear()
        link = relay(code=codes.LDPC5G(64, 128), scheme=schemes.MQ(step_scale=step_scale), noise="laplace")
        (guide,) = mqlink.sweep(link, [-9.0], max_blocks=1, out=tmp_path).guides
        return guide["x"], any("llr" in names for *_, names in sampled)

    first, was_sampled = limit(1.0)
    assert was_sampled
    assert limit(1.0) == (first, False)
    assert limit(0.8)[0] != first
    monkeypatch.setattr(findings, "VERSION", "99.0")
    assert limit(1.0) == (first, True)


@pytest.mark.parametrize(
    "channel", [{}, {"baseband": "complex", "link_rate": 2, "fading": "rayleigh", "coherence": 32}]
)
def test_stored_lines_of_theory_are_those_of_a_run_without_a_store(tmp_path, channel):
    def guides(**options):
        link = relay(code=codes.LDPC5G(64, 128), **channel)
        bounds = [] if channel else ["normal", "converse"]
        return mqlink.sweep(link, [-11.0, -9.0], max_blocks=1, finite_length=bounds, **options).guides

    expected = guides()
    assert len(expected) > 1
    assert guides(out=tmp_path) == guides(out=tmp_path) == expected


def test_the_answers_are_kept_apart_by_bound_and_bler_and_none_is_kept_for_a_users_code():
    link = relay(code=codes.LDPC5G(64, 128))
    bounds = LinkBounds(source_for(link, None, 0.0))
    questions = [("normal", 0.1), ("normal", 0.01), ("converse", 0.01)]
    expected = [bounds.snr_db(*question) for question in questions]
    own = source_for(relay(replace={"transmitter": link.get_layer("transmitter")}), None, 0.0)
    with Store(None) as store, findings.kept_in(store):
        assert [bounds.snr_db(*question) for question in questions] == expected
        assert [findings.found(own, ["limit"], lambda answer=answer: [answer]) for answer in (1, 2)] == [[1], [2]]


def uncompiled_kernel():
    def answer():
        return 42

    answer.__module__ = "mqlink.kernels.signal.random"
    return numba.njit(answer)


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_the_line_that_shows_compiling(monkeypatch, capsys, terminal):
    monkeypatch.setattr("rich.console.Console.is_terminal", terminal)
    first = uncompiled_kernel()
    with progress.showing_compilation():
        first()
        first()
        uncompiled_kernel()()
    lines = [line.strip() for line in capsys.readouterr().out.split("\r")[1::2]]
    shown = [re.sub("Compiling.*: ", "", line) for line in lines]
    assert shown == ["0 kernels done, now signal.random", "", "1 kernels done, now signal.random", ""] * terminal


def test_a_kernel_that_is_not_cached_is_noticed_and_still_works():
    answer = uncompiled_kernel()
    with pytest.raises(NotCachedError), cached_only():
        answer()
    assert answer() == 42
    with cached_only():
        assert answer() == 42


def test_another_process_compiles_the_decoder_while_tensorflow_loads(tmp_path):
    program = """
import sys, threading, types
from mqlink.codes import Convolutional
from mqlink.kernels.runtime.compiling import cached_only
from mqlink.simulation.sources import start_up
import numpy as np
start_up.importlib = types.SimpleNamespace(import_module=print)
code = Convolutional(8)
start_up.load_tensorflow(code)
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
with cached_only():
    print(code.decode(np.full((1, code.n), -4, np.float32)).sum())
"""
    done = python(program, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert done.stdout.split() == ["mqlink.links", "0.0"], done.stderr
