"""The keys of release 0.1.0, and the `Facts` of releases up to 0.2.0."""

import copy
import dataclasses
import pickle

import pytest

import mqlink
from mqlink import codes, layers
from mqlink.compat.facts import Facts
from mqlink.options import Note
from mqlink.simulation import Counts, Point, Report, Source, StopRule, Store, merge_runs, source_for
from mqlink.simulation.report import Result
from mqlink.theory import MQSetup

FACTS = Facts(k=50, rate=0.25, link_load=1.0, alpha=(-1.0,), correlation=0.9, streams={"a": 20, "b": 30}, dimensions=2)
COUNTS = Counts(8, 2, 10, energy=100.0, streams={"a": (1, 3), "b": (2, 7)})
RESULT = Result("mq", 0.0, **dataclasses.asdict(FACTS), counts=COUNTS, stopped_by="max_blocks")


def own_receiver():
    receiver = layers.MQReceiver(MQSetup(alpha=-1.0, correlation=0.9), name="mine")
    return {"code": codes.Uncoded(16), "replace": {"receiver": receiver}}


def own_channel():
    channel = layers.RelayChannel(alpha=-1.0, correlation=0.9, name="mine")
    return {"code": codes.Uncoded(16), "replace": {"channel": channel}}


def own_code():
    encoder = layers.Select(range(8), name="encode")
    decoder = layers.Select(range(8), name="decode")
    return {"code": codes.Custom(encoder, decoder, k=8, n=8, positive_llr=1)}


# Each key is `source_for(link, None, 0.0).key` in release 0.1.0.
@pytest.mark.parametrize(
    ("parts", "key"),
    [
        (own_receiver, "c2433c7b5a966defde22c596049a4622"),
        (own_channel, "8a534b2d6ed8af3a48db5ddaf7793af3"),
        (own_code, "4b63a031792fe68bd9489a12fe337fb5"),
    ],
)
def test_a_link_with_built_in_layers_of_its_own_has_the_key_that_the_first_release_gave_it(parts, key):
    link = mqlink.RelayLink(alpha=-1.0, correlation=0.99, **parts())
    assert source_for(link, None, 0.0).first_key == key


def test_the_first_releases_limit_lines_get_a_note(tmp_path):
    manifest = Report([RESULT], guides=[{"label": "limit", "curve": "mq", "x": -3.0}]).manifest()
    del manifest["release"]
    with Store(tmp_path) as store:
        store.describe(manifest)
    with pytest.warns(Note, match="those of mqlink 0.1.0"):
        merge_runs([tmp_path])


def test_a_result_takes_and_gives_facts():
    assert Result("mq", 0.0, FACTS, COUNTS, "max_blocks") == RESULT
    assert RESULT.facts == FACTS
    assert copy.replace(RESULT, facts=Facts(k=7)).k == 7


def test_a_result_that_was_pickled_with_facts_opens():
    old = object.__new__(Result)
    vars(old).update(curve="mq", snr_db=0.0, facts=FACTS, counts=COUNTS, stopped_by="max_blocks", key="", link="")
    assert pickle.loads(pickle.dumps(old)) == RESULT


class WithClassAttribute(Source):
    facts = FACTS


class WithProperty(Source):
    facts = property(lambda self: FACTS)


class WithAssignment(Source):
    def __init__(self):
        self.facts = FACTS


@pytest.mark.parametrize("source_class", [WithClassAttribute, WithProperty, WithAssignment])
def test_a_source_that_states_its_facts_reports_them(source_class):
    source = source_class()
    point = Point("mq", source, 0.0, StopRule(), COUNTS, "max_blocks")
    assert Report.of([point]).results == [RESULT]
    assert source.facts == FACTS
