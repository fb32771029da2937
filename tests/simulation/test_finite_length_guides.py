"""The finite-length bounds that a figure draws beside a link, against the theory of a channel that is known."""

import numpy as np
import pytest

import mqlink
from mqlink import codes, plotting, schemes, theory
from mqlink.options import Note
from mqlink.simulation import source_for
from mqlink.simulation.limits.finite_length import LinkBounds
from mqlink.theory.finite_length import bler
from tests.support import read_csv, relay

K = 128
N = 256
CODE = codes.LDPC5G(K, N)
LABELS = {"normal": "normal_approximation", "rcu": "rcu", "converse": "converse"}


def on_the_bsc(bound, snr_db, k=K, n=N):
    crossover = theory.crossover(snr_db, alpha=-1.0, correlation=0.99)
    return bler(bound, k=k, n=n, channel="bsc", crossover=crossover)


def bounds_of(**options):
    return LinkBounds(source_for(relay(code=CODE, **options), None, 0.0))


def test_the_hard_links_lines_are_those_of_its_bsc(tmp_path):
    result = mqlink.sweep(relay(code=CODE), [-10, -6], max_blocks=10, finite_length=list(LABELS), out=tmp_path)
    drawn = {series.kind: series for series in plotting.sweep_chart(result).series}
    exported = read_csv(tmp_path / "guides.csv")
    for bound, label in LABELS.items():
        assert drawn[label].y == pytest.approx(on_the_bsc(bound, drawn[label].x), rel=1e-4, abs=1e-30)
        assert [float(row["bler"]) for row in exported if row["guide"] == label] == pytest.approx(drawn[label].y)
    assert (drawn["converse"].y <= drawn["rcu"].y).all()


def test_on_the_axis_of_ebno_the_direct_link_has_the_bounds_of_bpsk():
    link = relay(scheme=schemes.Direct(), code=codes.LDPC5G(64, 192))
    result = mqlink.sweep(link, ebno_db=[1, 4], max_blocks=10, finite_length="rcu")
    (guide,) = [guide for guide in result.guides if guide["label"] == "rcu"]
    assert guide["y"] == pytest.approx(bler("rcu", k=64, n=192, channel="biawgn", ebno_db=guide["x"]), rel=1e-3)


def test_thresholds_against_length_show_where_each_bound_reaches_the_bler():
    links = {str(n): relay(code=codes.LDPC5G(n // 2, n)) for n in (128, 512)}
    result = mqlink.threshold(links, bler=0.1, tolerance=0.5, finite_length=["rcu", "converse"])
    for row in result.rows():
        n = int(row["curve"])
        for bound in ("rcu", "converse"):
            assert on_the_bsc(bound, row[f"{bound}_db"], n // 2, n) == pytest.approx(0.1, rel=1e-3)
        assert row["converse_db"] < row["rcu_db"] < row["snr_db"]
    (drawn,) = [series for series in result.chart.series if series.kind == "converse"]
    assert drawn.y.tolist() == [row["converse_db"] for row in result.rows()]


@pytest.mark.parametrize("bound", ["rcu", "converse"])
def test_bounds_from_simulated_llrs_agree_with_the_formula(bound):
    """The direct path does not feel a wrong α, but the link is then taken to have no formula."""
    sampled = bounds_of(scheme=schemes.Direct(), assumed_alpha=3.0).snr_db(bound, 1e-6)
    assert sampled.value == pytest.approx(bounds_of(scheme=schemes.Direct()).snr_db(bound, 1e-6).value, abs=0.05)


def test_fast_fading_has_the_bounds_of_its_channel_with_the_fade_as_an_output():
    snr_db = 6.0
    fades = np.sqrt(-np.log((np.arange(200) + 0.5) / 200))
    y = np.arange(-14, 14, 0.05)[:, None]
    densities = [np.exp(-((y - sign * 10 ** (snr_db / 20) * fades) ** 2) / 2).ravel() for sign in (-1, 1)]
    expected = bler("rcu", k=K, n=N, channel=densities / np.sum(densities[0]))
    found = bounds_of(scheme=schemes.Direct(), fading="rayleigh").bler("rcu", snr_db)
    assert expected < 1e-6
    assert abs(np.log(found.value / expected)) < 2 * np.log(1.5)  # twice the standard error that is accepted


@pytest.mark.parametrize(
    "scheme", [schemes.Direct(points=4), schemes.MQ(receiver="soft", points=4, levels=4, duty=0.5)]
)
def test_the_bits_that_the_layout_puts_in_one_use_are_those_of_its_symbol(scheme):
    link = relay(code=CODE, scheme=scheme)
    signals = link.sampler.signals(20, 0.0, [1])
    (places,) = link.blueprint.plan.llr_layout()
    labels = signals["codeword"][:, places] @ [2, 1]
    assert len(set(zip(labels.ravel().tolist(), signals["x"].ravel().tolist(), strict=True))) == 4


def test_trellis_mq_has_bounds_below_those_of_scalar_mq_and_says_that_they_assume_interleaving():
    links = {"scalar": schemes.MQ(receiver="soft", step="auto"), "trellis": schemes.TrellisMQ(states=8)}
    links = {label: relay(code=CODE, scheme=scheme) for label, scheme in links.items()}
    result = mqlink.threshold(links, bler=0.1, tolerance=0.5, finite_length=["rcu", "converse"])
    scalar, trellis = result.rows()
    assert np.isnan([trellis["rcu_db"], trellis["converse_db"], scalar["interleaved_rcu_db"]]).all()
    assert trellis["limit_db"] < trellis["interleaved_converse_db"] < trellis["interleaved_rcu_db"]
    assert trellis["interleaved_rcu_db"] < min(scalar["rcu_db"] - 0.25, trellis["snr_db"])
    assert {"Meta-converse", "Meta-converse, if interleaved"} <= result.chart.keys.keys()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"fading": "rayleigh", "coherence": 16}, "a fade lasts longer than one channel use"),
        ({"scheme": schemes.Superposed(points=2, code=CODE), "correlation": 1.0}, "split among several codes"),
    ],
)
def test_a_channel_with_memory_gets_a_note_and_no_bound(options, reason):
    with pytest.warns(Note) as notes:
        result = mqlink.sweep(relay(code=CODE, **options), [0], max_blocks=10, finite_length="converse")
    assert any("leaves out 'converse'" in str(note.message) and reason in str(note.message) for note in notes)
    assert "converse" not in [guide["label"] for guide in result.guides]


def test_an_unknown_bound_is_refused():
    with pytest.raises(ValueError, match=r"finite_length.*gallager"):
        mqlink.sweep(relay(), [0], finite_length="gallager")
