"""A legend shows the rates that differ, and what idealizes a link."""

import pytest

import mqlink
from mqlink import plotting, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.simulation import source_for
from mqlink.simulation.idealizations import list_idealizations
from tests.plotting.samples import sample

FADING = {"alpha": -1, "correlation": 0.99, "baseband": "complex", "fading": "rayleigh", "link_rate": 2}
TRAINING = {"coherence": 16, "pilots": 2}
ARRAY = {"kind": "diamond", "gains": [1, -1, 0.5], "inr_db": 20, "link_rate": 2}


def build_blueprint(scheme, **channel):
    return Blueprint(channel=Channel(**channel), scheme=scheme, code={"k": 32, "n": 64})


def list_labels(result, **options):
    return [series.label for series in plotting.sweep_chart(result, **options).series if series.kind == "curve"]


@pytest.mark.parametrize(
    ("scheme", "channel", "expected"),
    [
        (schemes.MQ(), {"alpha": -1, "correlation": 0.99}, []),
        (schemes.MQ(), FADING, ["perfect CSI", "ideal feedback"]),
        (schemes.MQ(receiver="soft", feedback=False), FADING, ["perfect CSI"]),
        (schemes.QF(feedback=False), FADING | TRAINING, []),
        (schemes.QF(feedback=False), FADING | TRAINING | {"pilot_bits": "unquantized"}, ["unquantized pilots"]),
        (
            schemes.QF(feedback=False),
            FADING | TRAINING | {"correlation": None, "inr_db": 20, "interferer_fades": True},
            ["known noise covariance"],
        ),
        (schemes.Direct(), FADING | TRAINING | {"pilot_bits": "unquantized"}, []),
        (schemes.MQ(), ARRAY, ["perfect CSI"]),
        (schemes.Unquantized(), ARRAY, ["perfect CSI", "ideal relay links"]),
    ],
)
def test_list_idealizations(scheme, channel, expected):
    assert list_idealizations(source_for(build_blueprint(scheme, **channel), None, 0.0)) == expected


def test_legend_shows_different_rates_once():
    assert list_labels(sample("A", "B, rate 0.25")) == ["A (rate 0.5)", "B, rate 0.25"]
    assert list_labels(sample("link rate 0.5", "B"))[0] == "link rate 0.5 (rate 0.5)"


def test_legend_without_annotations_still_shows_unconstrained():
    result = sample("A", "B", idealizations={"A": ["perfect CSI", "unconstrained"], "B": ["perfect CSI"]})
    assert list_labels(result, annotate=False) == ["A (unconstrained)", "B"]


def test_legend_of_stored_sweep_shows_idealizations(tmp_path):
    links = {"MQ": build_blueprint(schemes.MQ(), **FADING), "QF": build_blueprint(schemes.QF(feedback=False), **FADING)}
    mqlink.sweep(links, [0], max_blocks=10, out=tmp_path)
    assert list_labels(mqlink.SweepResult.load(tmp_path)) == ["MQ (perfect CSI, ideal feedback)", "QF (perfect CSI)"]
