"""Density evolution against known answers, the lifting, and designed links end to end."""

import numpy as np
import pytest
from scipy import stats

import mqlink
from mqlink import codes
from mqlink.cli.design import write_design
from mqlink.cli.examples import write_example
from mqlink.codes.design import lifted
from mqlink.config import load
from mqlink.designing.compressing import compressed_trellis_mq
from mqlink.designing.ranking import FAMILIES
from mqlink.theory.design import densities
from mqlink.theory.design.degrees import Ensemble
from mqlink.theory.design.trellis import TrellisDesigner
from tests.support import RELAY, assert_mean, count


def test_the_laws_of_a_sum_and_of_an_xor_match_sampling():
    llr = np.random.default_rng(0).normal(2, 2, (3, 200_000))
    grid = np.linspace(-15, 20, 5000)
    law = densities.law_of(grid, stats.norm.pdf(grid, 2, 2))
    added, xored = densities.law_from(densities.spectrum_of(law) ** 3), densities.checked_power(law, 3)
    assert_mean(np.logaddexp(0, -llr.sum(axis=0)) / np.log(2), added @ densities.ENTROPIES)
    assert_mean(1 - np.log2(1 + np.tanh(llr / 2).prod(axis=0)), xored @ densities.ENTROPIES)


def test_the_threshold_on_an_erasure_channel_is_that_of_its_own_recursion():
    def laws(minus_percent):
        return np.array([np.eye(161)[0] * -minus_percent / 100 + densities.CERTAIN * (1 + minus_percent / 100)])

    def clears(erased):  # message bits of degree 4, four to a check
        message = parity = erased
        for _ in range(600):
            parity = erased * (1 - (1 - message) ** 4 * (1 - parity))
            message = erased * (1 - (1 - message) ** 3 * (1 - parity) ** 2) ** 3
        return message < 1e-6

    erased = -Ensemble(np.array([[0.0, 10]]), np.array([10])).threshold(laws, -45) / 100
    assert clears(erased - 0.002)
    assert not clears(erased + 0.002)


def test_the_lifting_keeps_the_degrees_has_no_four_cycles_and_encodes_systematically():
    degrees = np.array([3] * 8 + [5, 5, 9, 12])
    shifts = lifted(degrees, 12, 61, seed=4)
    assert (shifts >= 0).sum(axis=0).tolist() == [*degrees, 3, *[2] * 11]
    assert np.array_equal(shifts, lifted(degrees, 12, 61, seed=4))
    code = codes.LDPC(shifts, lifting=61)
    overlaps = (code.matrix.astype(int) @ code.matrix.T.astype(int)).toarray()
    assert np.triu(overlaps, 1).max() == 1
    assert np.array_equal(code.systematic, np.arange(12 * 61))


@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
@pytest.mark.parametrize(
    ("name", "kind", "syndromes"),
    [("relay_trellis", "trellis-mq", False), ("diamond_record", "trellis-mq", True), ("relay_cf", "cf", True)],
)
def test_a_designed_link_fails_below_its_threshold_and_works_above_it(name, kind, syndromes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mqlink.codes.design._MEAN_DEGREES", (0.15,))  # a coarser search, for speed
    monkeypatch.setattr("mqlink.theory.design.compression._NODES", 97)
    if syndromes:  # in so short a block, a trellis without planes would tie with them
        monkeypatch.setitem(FAMILIES, "trellis-mq", ([], [compressed_trellis_mq]))
    write_example(name)
    write_design(tmp_path / f"{name}.toml", [], tmp_path / "out", "1/2", "8000", kind)
    predicted = float((path := tmp_path / "out" / "design.toml").read_text().split(" dB")[0].split()[-1])
    link = mqlink.links.Link.from_blueprint(blueprint := load(path).curves[0].sources[0].blueprint)
    assert (link.scheme.kind, link.rate >= 0.5, blueprint.link_load <= 1) == (kind, True, True)
    assert any(link.scheme.planes) == syndromes
    assert 7000 < link.code.n <= 8000
    assert count(link, 20, predicted - 0.4).block_errors > 15 > 3 > count(link, 20, predicted + 1.2).block_errors


def design(folder, rate, length=None, settings=(), only="mq"):
    """Run the command on the relay channel, and return the title and the link of the config that it writes."""
    (folder / "link.toml").write_text(RELAY)
    write_design(folder / "link.toml", ["sweep.snr_db=-15", *settings], folder, rate, length, only)
    config = load(folder / "design.toml")
    return config.title, mqlink.links.Link.from_blueprint(config.curves[0].sources[0].blueprint)


def fix_the_degrees(monkeypatch, reliable):
    """Replace the slow search: degree 3 on the best bit level and 4 on the other, with `reliable` as the winner."""

    def optimised(laws, message, parity, *_):
        order = "parity" if parity[0] > parity[-1] else "message"
        return Ensemble(np.diag(message), parity), -12.0 if order == reliable else -11.0

    monkeypatch.setattr("mqlink.theory.design.degrees.optimised", optimised)


@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
@pytest.mark.parametrize(("reliable", "states", "seed"), [("message", 4, 5), ("parity", 16, 6)])
def test_a_designed_code_has_its_degrees_on_the_levels_they_are_for(reliable, states, seed, tmp_path, monkeypatch):
    fix_the_degrees(monkeypatch, reliable)
    settings = ["scheme.kind=trellis-mq", f"scheme.states={states}", f"sweep.seed={seed}"]
    title, link = design(tmp_path, "3/4", "1000", settings, "trellis-mq")
    assert (title, link.rate) == ("Designed link of rate 0.75", 0.75)
    assert link.blueprint.link_load == 1  # so the code has that rate, and the link is not just slowed down
    assert (link.scheme.reliable, link.scheme.states) == (reliable, states)
    assert 900 < link.code.n <= 1000

    header, *rows = (tmp_path / "design.qc").read_text().splitlines()
    lifting = int(header.split()[-1])
    found = link.sampler.signals(400, -12.0, [1])
    doubt = np.logaddexp(0, found["llr"] * (1 - 2 * found["codeword"]))
    column_doubt = doubt.reshape(400, -1, lifting).mean(axis=(0, 2))
    on_best_level = column_doubt < np.median(column_doubt)
    degrees = np.ravel(link.code.matrix.astype(int).sum(axis=0))[: link.k : lifting]
    np.testing.assert_array_equal(degrees, np.where(on_best_level[: len(degrees)], 3, 4))
    np.testing.assert_array_equal(np.loadtxt(rows), lifted(degrees, len(rows), lifting, seed))


@pytest.mark.filterwarnings("ignore::mqlink.options.Note")
@pytest.mark.parametrize(
    ("rate", "length", "settings"),
    [(0.37, "1000", []), (0.77, None, []), (0.9, None, ["channel.correlation=1"])],
)
def test_a_designed_link_states_its_rate_and_is_within_one_use_of_it(rate, length, settings, tmp_path, monkeypatch):
    fix_the_degrees(monkeypatch, "message")
    title, link = design(tmp_path, str(rate), length, settings)
    assert float(title.split()[-1]) == pytest.approx(link.rate, abs=1e-4)
    assert abs(link.channel_uses - link.k / rate) < 1
    assert link.blueprint.link_load <= 1


def test_a_strong_relay_gets_the_design_of_a_weak_one_at_a_lower_snr():
    """Y says almost nothing at these SNRs, so only the product of the leverage and the amplitude matters."""
    weak = TrellisDesigner(alpha=10.99, correlation=0.99).for_rate(0.5)
    strong = TrellisDesigner(alpha=100.99, correlation=0.99).for_rate(0.5)
    assert strong.snr_db == pytest.approx(weak.snr_db - 20, abs=0.05)
