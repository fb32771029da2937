"""The designer's choice among the schemes, checked by running the links that it writes."""

import math

import pytest

from mqlink.channels import Channel
from mqlink.cli.design import write_design
from mqlink.config import load
from mqlink.designing import baselines, layered, time_sharing
from mqlink.designing.problem import Problem
from mqlink.designing.ranking import FAMILIES, ranking
from mqlink.links import Link
from tests.support import assert_binomial, count

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mqlink.options.Note")]


def designed(folder, channel, rate, length=None, only=None):
    """The comments and the link of the config that the command writes."""
    (folder / "link.toml").write_text(f"channel = {{ {channel} }}\nsweep.snr_db = 0")
    write_design(folder / "link.toml", [], folder, rate, length, only)
    comments = [line for line in (folder / "design.toml").read_text().splitlines() if line.startswith("#")]
    return comments, Link.from_blueprint(load(folder / "design.toml").curves[0].sources[0].blueprint)


@pytest.mark.parametrize(
    ("channel", "rate", "baseline", "baseline_db"),
    [
        ("alpha = -1, correlation = 0.99, link_rate = 0.1", 0.5, "direct", 1.1),
        ("alpha = 10, correlation = 0.5", 0.75, "df", -15.8),
    ],
)
def test_the_link_needs_what_it_states_and_no_more_than_the_baseline(channel, rate, baseline, baseline_db, tmp_path):
    comments, link = designed(tmp_path, channel, str(rate))
    stated_db = float(comments[0].split()[-2])
    assert stated_db < baseline_db
    assert link.rate == pytest.approx(rate, rel=2e-3)
    assert count(link, 300, stated_db + 0.15).block_errors < 15 < count(link, 300, stated_db - 0.15).block_errors
    listed = [float(line.split()[1]) for line in comments[2:]]
    assert listed == sorted(listed)
    assert any(f" {baseline}: " in line for line in comments)


def test_time_sharing_uses_the_direct_path_while_the_relay_idles():
    problem = Problem(Channel(alpha=-1, correlation=0.9, link_rate=0.25), rate=1.0)
    ((shared,), (direct,)) = (ranking(problem, only) for only in ("time-shared", "direct"))
    assert shared.snr_db < direct.snr_db - 0.4
    assert shared.build().blueprint(problem.channel).link_load > 0.99


@pytest.mark.parametrize("links", [(2, 0.5), (0.5, 2)])
@pytest.mark.parametrize("proposer", [time_sharing.time_shared, layered.mq_df])
def test_the_surplus_of_a_wide_link_carries_a_decoded_message(links, proposer):
    problem = Problem(Channel(kind="diamond", alpha=1, beta=-1, correlation=1, link_rate=links), rate=1.0, k=1000)
    best = min(proposer(problem), key=lambda candidate: candidate.snr_db)
    link = Link.from_blueprint(best.build().blueprint(problem.channel))
    assert link.rate == pytest.approx(1, abs=0.02)
    assert max(link.blueprint.plan.link_bits) > 1.9 * min(link.blueprint.plan.link_bits)
    assert best.snr_db < min(candidate.snr_db for candidate in baselines.one_decoded_message(problem)) - 3
    assert count(link, 100, best.snr_db + 0.7).block_errors < 5
    assert_binomial(count(link, 20, best.snr_db - 1.5).block_errors, 20, 0.999)


@pytest.mark.parametrize(
    ("channel", "rate", "only", "kind"),
    [
        ("alpha = -1, correlation = 0.99, link_rate = 0.1", 0.5, "time-shared", "time-shared"),
        ("alpha = 0.5, correlation = 0.5, link_rate = 0", 1.1, None, "direct"),
        ("kind = 'diamond', alpha = 1, beta = -1, correlation = 1, link_rate = 2", 2.7, "mq-cf", "mq-cf"),
    ],
)
def test_designed_codes_work_above_their_threshold(channel, rate, only, kind, tmp_path, monkeypatch):
    monkeypatch.setattr("mqlink.codes.design._MEAN_DEGREES", (0.15,))  # a coarser search, for speed
    comments, link = designed(tmp_path, channel, str(rate), "12000", only)
    threshold_db = float(comments[0].split()[-2])
    predicted_db = float(comments[2].split()[1])
    assert (link.scheme.kind, link.blueprint.link_load <= 1) == (kind, True)
    assert rate * 0.995 <= link.rate < rate * 1.03
    assert count(link, 20, threshold_db - 0.7).block_errors > 15
    assert count(link, 20, max(predicted_db, threshold_db) + 1).block_errors < 3


@pytest.mark.parametrize(
    ("length", "only", "message"),
    [
        (None, "dff", "Did you mean 'df'"),
        (None, "cf", "needs designed codes"),
        (2000, "superposed", "takes only 5G codes"),
        (None, "mq-df", "out of reach for the scheme 'mq-df'"),
    ],
)
def test_a_family_that_cannot_serve_is_refused(length, only, message):
    with pytest.raises(ValueError, match=message):
        ranking(Problem(Channel(alpha=-1, correlation=0.9), rate=0.5, length=length), only)


def test_ranking_reports_short_length_as_cause():
    with pytest.raises(ValueError, match="--length 1000 is too short"):
        ranking(Problem(Channel(alpha=-1, correlation=0.99), rate=0.5, length=1000), "cf")


def test_ranking_reports_missing_leverage_as_cause():
    with pytest.raises(ValueError, match="MQ cannot work at alpha = correlation"):
        ranking(Problem(Channel(alpha=0.5, correlation=0.5), rate=0.5), "mq")


def test_ranking_propagates_unexpected_error(monkeypatch):
    monkeypatch.setitem(FAMILIES, "mq", ([lambda problem: math.sqrt(-problem.rate)], []))
    with pytest.raises(ValueError, match=r"nonnegative|domain"):
        ranking(Problem(Channel(alpha=-1, correlation=0.9), rate=0.5))
