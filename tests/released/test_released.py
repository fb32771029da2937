"""What each release offered still works. The lists beside this file were written by those releases."""

import importlib
import inspect
import json
import re
from annotationlib import Format
from pathlib import Path

import pytest

import mqlink
from mqlink.schemes import Blueprint
from mqlink.simulation import Store
from tests.support import assert_same_rate

HERE = Path(__file__).parent
NAMES = [line.partition(":") for path in HERE.glob("*-names.txt") for line in path.read_text().splitlines()]
COUNTS = [json.loads(line) for path in HERE.glob("*-counts.jsonl") for line in path.read_text().splitlines()]
REVISED = ["29dc455d152022f2763072cf1165274c"]  # several relays, for which a seed now gives other noises
NEW_DEFAULTS = {  # the keys that give each link its old counts, by the start of its old key
    "e92e1e4e": {"step": "paper"},
    "41b03cff": {"step": "paper"},
    "8cb0f1fa": {"step": "paper"},
    "f701de66": {"step": "paper"},
    "ca1839b1": {"offsets": "paper"},
    "88ec9c86": {"offsets": "paper"},
    "a32037d3": {"offsets": "paper"},
}
UNCHANGED = [case for case in COUNTS if case["key"] not in REVISED and case["key"][:8] not in NEW_DEFAULTS]


def takes(target, arguments):
    """In their order, under their names or under those that the table of old names gives."""
    if isinstance(target, type) and hasattr(target, "known_keys"):
        return set(arguments) <= set(target.known_keys())
    if getattr(target, "_is_protocol", False) or inspect.ismodule(target):  # a command shares its module's name
        return True
    renamed = getattr(target.__init__ if isinstance(target, type) else target, "old_keywords", {})
    parameters = [
        name
        for name in inspect.signature(target, annotation_format=Format.FORWARDREF).parameters
        if name not in ("self", "cls")
    ]
    kept = [name for name in parameters if name in {renamed.get(old, old) for old in arguments}]
    return kept == [renamed.get(old, old) for old in arguments]


@pytest.mark.parametrize(("module", "_", "names"), NAMES, ids=[line[0] for line in NAMES])
def test_every_path_name_and_argument_still_works(module, _, names):
    imported, (*parents, last) = importlib.import_module(module), module.split(".")
    assert not parents or getattr(importlib.import_module(".".join(parents)), last) is imported
    for name, arguments in re.findall(r"([\w.]+)(?:\((.*?)\))?", names):
        target = imported
        for part in name.split("."):
            target = getattr(target, part)
        assert not arguments or takes(target, arguments.split(",")), name


def test_a_star_import_gives_the_old_names():
    exec("from mqlink.options import *\nfrom mqlink.schemes import *", namespace := {})
    assert (namespace["Channel"], namespace["Blueprint"]) == (mqlink.channels.Channel, Blueprint)
    with pytest.raises(AttributeError, match="no attribute 'Chanel'"):
        _ = mqlink.options.Chanel


def run_again(case, folder):
    with Store(folder) as store:
        store.describe({"results": [{"link": case["key"]}]})
    (result,) = mqlink.sweep(Blueprint(**case["link"]), case["snr_db"], max_blocks=200, seed=1, out=folder).results
    return result


@pytest.mark.parametrize("case", UNCHANGED, ids=lambda case: case["key"])
def test_a_link_resumes_under_its_key_with_its_counts(case, tmp_path):
    result = run_again(case, tmp_path)
    assert (result.link, [result.counts.block_errors, result.counts.bit_errors]) == (case["key"], case["errors"])


@pytest.mark.parametrize("key", REVISED)
def test_a_revised_link_starts_afresh_and_has_the_error_rate_that_it_had(key, tmp_path):
    (case,) = (case for case in COUNTS if case["key"] == key)
    result = run_again(case, tmp_path)
    assert result.link != key
    assert_same_rate(result.counts.block_errors, result.counts.blocks, case["errors"][0], 200)


@pytest.mark.parametrize("prefix", NEW_DEFAULTS)
def test_link_with_new_defaults_starts_afresh_and_papers_keys_give_its_old_counts(prefix, tmp_path):
    (case,) = (case for case in COUNTS if case["key"].startswith(prefix))
    assert run_again(case, tmp_path).link != case["key"]
    link = case["link"] | {"scheme": case["link"]["scheme"] | NEW_DEFAULTS[prefix]}
    counts = run_again(case | {"link": link}, tmp_path).counts
    assert [counts.block_errors, counts.bit_errors] == case["errors"]
