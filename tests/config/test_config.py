import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mqlink.config import load
from mqlink.options import Note
from tests.support import RELAY, ROOT

BURST = RELAY + '\n[scheme]\nkind = "mq"\nreceiver = "soft"\nduty = 0.5\n'
CURVES = (
    BURST + '\n[[curves]]\nlabel = "a"\n\n[[curves]]\nlabel = "b"\nscheme.receiver = "hard"\nsweep.max_blocks = 7\n'
)


def sweep_of(folder, text, *changes):
    (path := folder / "link.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load(path, changes).sweep()


def meaning(sweep):
    return [(point.key, point.rule.max_blocks, point.rule.seed) for point in sweep.points]


@pytest.mark.parametrize(
    "text",
    [
        BURST.encode("utf-8-sig"),
        BURST.encode("utf-16"),
        BURST.replace("\n", "\r\n"),
        ("# für\n" + BURST).encode("cp1252"),
        BURST.replace("ldpc5g", "LDPC5G")
        .replace('"soft"', '" Soft"')
        .replace("[channel]", '[channel]\nkind = "Relay"'),
        BURST.replace("2000", "2e3").replace("0.99", '"0.99"').replace("k = 64", 'k = "64"'),
        BURST.replace("0.5", '"1/2"'),
        BURST.replace("0.5", "1/2").replace("0.99", ".99"),
        BURST.replace("-", "\u2212").replace(" = ", "\u00a0=\u00a0"),
        BURST.replace("-1.0", '"\u22121"').replace('"mq"', "\u201cmq\u201d"),
        BURST.replace("[-10.0, -6.0]", "{ start = -10, stop = -5, step = 4 }"),
    ],
    ids=range(11),
)
def test_configs_as_people_save_them(tmp_path, text):
    assert meaning(sweep_of(tmp_path, text)) == meaning(sweep_of(tmp_path, BURST))


def test_labels_and_titles_are_left_as_they_are(tmp_path):
    text = "\u22121/2 .5 \u201cx\u201d # it's"
    sweep = sweep_of(tmp_path, f'title = "{text}"\n{BURST}\n[[curves]]\nlabel = "{text}"')
    assert sweep.title == sweep.points[0].curve == text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.99", "0,99", "line 4 .*decimal comma"),
        ("[-10.0, -6.0]", "{ start = -9,5, stop = 0, step = 1 }", "decimal comma"),
        ("0.99", "nan", "channel.correlation = nan"),
        ("[sweep]", "[swep]", "swep is not a known key. Did you mean 'sweep'"),
        ("max_blocks", "max_block", "sweep.max_block is not a known key. Did you mean 'max_blocks'"),
        ('"mq"', '"mqq"', "scheme.kind = 'mqq' is not known. Did you mean 'mq'"),
        ('"mq"', '"direct"', "scheme.receiver is not a known key"),
        ("2000", "2.5", "sweep.max_blocks = 2.5: give a whole number"),
        ("[-10.0, -6.0]", "{ start = 0, stop = 1, step = 1e-9 }", "limit is 10,000"),
        ("[-10.0, -6.0]", "{ start = 0, stop = 1, step = 0 }", "sweep.snr_db.step = 0 does not lead"),
        ("[-10.0, -6.0]", "{ start = 0, stop = 1, stpe = 1 }", "sweep.snr_db.stpe is not a known key"),
        ("seed = 1", "alpha = [1, 2]", "give a single snr_db"),
        ("seed = 1", "ebno_db = 1", "not both"),
        ("duty = 0.5", "levels = 4", "scheme.levels = 4 needs 2 bits"),
        ("duty = 0.5", '[[curves]]\nlabel = "x"\ncode.k = 999', r"curve 1 \('x'\): code.k = 999"),
        ("duty = 0.5", '[[curves]]\nlabel = "x"\n[[curves]]\nlabel = "x"', "two curves have the label"),
        ("duty = 0.5", '[[curves]]\nlable = "x"', "curves.1.lable is not a known key"),
        ("duty = 0.5", "[curves]", "double brackets"),
        ("duty = 0.5", "#" * 1_100_000, "limit is 1 MB"),
    ],
    ids=range(19),
)
def test_a_fault_names_its_key_value_and_remedy(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        sweep_of(tmp_path, BURST.replace(old, new))


def test_settings_and_curves(tmp_path):
    changes = ("sweep.max_blocks=1e3", "sweep.ebno_db=\u22123", "scheme.receiver=sign", "curves.2.channel.inr_db=10")
    with pytest.warns(Note, match="leaves curve 2 with its own value"):
        first, second = sweep_of(tmp_path, CURVES, *changes).points
    assert (first.rule.max_blocks, second.rule.max_blocks, first.snr_db) == (1000, 1000, -3)
    assert [point.source.blueprint.scheme.receiver for point in (first, second)] == ["sign", "hard"]
    assert (first.source.facts.correlation, second.source.facts.correlation) == pytest.approx((0.99, 10 / 11))
    for change, message in (
        ("sweep.seed", "key=value"),
        ("curves.3.label=x", "has 2"),
        ("code.kk=1", "Did you mean 'k'"),
    ):
        with pytest.raises(ValueError, match=message):
            sweep_of(tmp_path, CURVES, change)


def test_another_kind_drops_only_what_no_longer_applies(tmp_path):
    with pytest.warns(Note, match="no longer applies"):
        point, _ = sweep_of(tmp_path, BURST, "code.kind=none", "scheme.kind=direct").points
    assert (point.source.facts.k, point.source.facts.rate) == (64, 1)
    with pytest.raises(ValueError, match=r"scheme\.dutty is not a known key"):
        sweep_of(tmp_path, BURST.replace("duty", "dutty"), "scheme.kind=qf")


def test_correlation_can_be_the_axis(tmp_path):
    sweep = sweep_of(tmp_path, BURST, "sweep.snr_db=-10", "sweep.correlation={start=1, stop=0.8, step=-0.1}")
    assert (sweep.axis, [point.source.facts.correlation for point in sweep.points]) == ("correlation", [1, 0.9, 0.8])


KEYS = ["channel", "channel.alpha", "channel.link_rate", "channel.kind", "channel.recording", "scheme", "scheme.kind"]
KEYS += [
    "scheme.duty",
    "scheme.step",
    "scheme.offsets",
    "scheme.points",
    "scheme.levels",
    "scheme.code",
    "code.kind",
    "code.n",
]
KEYS += [
    "code.path",
    "sweep.snr_db",
    "sweep.alpha",
    "sweep.seed",
    "plot",
    "plot.limits",
    "title",
    "curves",
    "curves.1.code",
]
VALUES = [
    "0",
    "-1",
    "3",
    "1e300",
    "1e-300",
    "9" * 30,
    "inf",
    "true",
    "x",
    '""',
    "[]",
    "[[1]]",
    "[1, 2]",
    "{}",
    "{a = 1}",
]
VALUES += ["2020-01-01", "1/0", "ldpc", "diamond", "df", "qf", "none", "auto", "{kind = 1}"]


@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
@settings(max_examples=500)
@given(st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(VALUES)).map("=".join), min_size=1, max_size=2))
def test_any_value_is_accepted_or_refused_as_bad_input(tmp_path, changes):
    with contextlib.suppress(ValueError):
        assert all(point.source.facts.link_load <= 1 for point in sweep_of(tmp_path, CURVES, *changes).points)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").rglob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_config_is_valid(path):
    config = load(path)
    assert config.title
    assert config.base.channels if path.parent.name == "paper" else config.sweep().points or config.sweep().searches
