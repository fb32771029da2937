"""Every cell of the manual's table of what combines. The table itself is read, so it cannot drift from the code."""

import cmath
import re

import keras
import numpy as np
import pytest
from scipy import stats

from mqlink import codes, layers, schemes
from mqlink.codes.design import lifted
from mqlink.options.registry import built_in
from mqlink.quantization import tuning
from mqlink.simulation import source_for
from mqlink.simulation.estimating.drawn_link import TRUE_LINK, DrawnLink
from mqlink.theory.information import sampled_information
from tests.support import (
    FALSE_ALARM,
    ROOT,
    assert_calibrated,
    assert_nearly_calibrated,
    assert_same_rate,
    count,
    diamond,
    random_bits,
    relay,
)

pytestmark = pytest.mark.filterwarnings("ignore:The recording has its second column")

CODE = codes.LDPC5G(60, 240)
PLANE = codes.LDPC(lifted(np.full(2, 3), 10, 20, seed=0), lifting=20)
BLOCKS = 100
TOPOLOGIES = {"Relay channel": relay, "Diamond": diamond}


CORRELATION = cmath.rect(0.99, -2)


def iq_capture():
    shared, own = np.random.default_rng(0).normal(size=(2, 60_000)).view(complex)
    return np.stack([shared, CORRELATION * shared + np.sqrt(1 - 0.99**2) * own], axis=1)


# No rotation makes these gains real.
COMPLEX = {"baseband": "complex", "alpha": 1.2j, "correlation": CORRELATION, "link_rate": 8}
RAYLEIGH = COMPLEX | {"fading": "rayleigh"}
RICIAN = COMPLEX | {"fading": "rician", "k_factor_db": 3}
PROFILE = {"model": "A", "subcarriers": 24, "subcarrier_spacing": 15e3, "delay_spread": 6e-6, "doppler": 1500}
TDL = COMPLEX | {"fading": "tdl", "tdl": PROFILE}
CHANNELS = {
    "Relay channel": {"real": {"link_rate": 4}},
    "Diamond": {"real": {"link_rate": 4}},
    "Complex gains, I/Q captures": {
        "complex": COMPLEX,
        "capture": COMPLEX | {"correlation": None, "recording": iq_capture()},
    },
    # Each scheme meets every law of fades in one of these two columns. A TDL's fades are Rayleigh's too.
    "Fading, feedback": {"rayleigh": RAYLEIGH, "tdl": TDL},
    "Fading, no feedback": {"rician": RICIAN, "tdl": TDL},
    "Arrays": {"matrix": COMPLEX | {"correlation": [[1, 0.7j], [-0.7j, 0.5]]}},
    "Pilots": {"rayleigh": RAYLEIGH | {"coherence": 6, "pilots": 3}, "tdl": TDL | {"pilots": 8}},
}

TUNED_BURSTS = {"points": 2, "step": "auto", "duty": 0.8}
SCHEMES = {
    "`mq`": schemes.MQ(receiver="soft", levels=3, **TUNED_BURSTS),
    "`qf`": schemes.QF(levels=4, **TUNED_BURSTS),
    "`trellis-mq`": schemes.TrellisMQ(states=8, levels=4, **TUNED_BURSTS),
    "`trellis-mq` with `planes`": schemes.TrellisMQ(states=8, planes=["whole", "whole", PLANE], **TUNED_BURSTS),
    "`cf`": schemes.CF(planes=["whole", "whole", PLANE], **TUNED_BURSTS),
    "`mq-cf`": schemes.MQCF(mq_rate=1, mq_code=CODE, mq_levels=2, planes=["whole"] * 3, **TUNED_BURSTS),
    "`time-shared`": schemes.TimeShared(
        [schemes.Share(schemes.MQ(receiver="soft", levels=2), energy=0.3), schemes.QF(levels=4, points=2)]
    ),
    "`bfp`": schemes.BFP(mantissa_bits=4, step="auto", duty=0.8),
    "`unquantized`": schemes.Unquantized(),
    "`df`": schemes.DF(),
    "`direct`": schemes.Direct(),
    "`superposed`": schemes.Superposed(points=2, code=CODE, levels=2, receiver="soft", subdivision=1),
    "`mq-df`": schemes.MQDF(code=CODE, levels=2, receiver="soft", subdivision=1),
    "`LearnedMQ`": schemes.LearnedMQ(),
}

# An SNR at which most blocks fail, and one at which few do.
SNRS_DB = dict.fromkeys(SCHEMES, (-26.0, -8.0))
SNRS_DB |= dict.fromkeys(["`df`", "`direct`"], (-8.0, 2.0))
SNRS_DB |= dict.fromkeys(["`superposed`", "`mq-df`"], (-6.0, 6.0))
SNRS_DB["`time-shared`"] = (-26.0, -1.0)
SNRS_DB["`unquantized`"] = (-30.0, -8.0)
SNRS_DB["`mq-cf`"] = (-26.0, -3.0)
WITH_PLANES = ("`trellis-mq` with `planes`", "`cf`")
SNRS_DB |= dict.fromkeys(WITH_PLANES, (-30.0, -4.0))

# What each footnote's error must say.
REASONS = {
    1: "difference",
    2: "on the direct path, and the diamond has none",
    3: "between two relays' links",
    4: "only if the relay divides by its leverage",
    5: "trained for one gain",
    6: "pair of terminals",
    7: "estimates only flat fades",
}


@pytest.fixture
def short_trials(monkeypatch):
    """A cell must work at any step that the search finds, so the search need not be precise."""
    monkeypatch.setattr(tuning, "_MOST_BLOCKS", 16)
    monkeypatch.setattr(tuning, "_FEWEST_BLOCKS", 4)


def manuals_table():
    """`{scheme: {column: entry}}`."""
    section = (
        (ROOT / "docs/guides/schemes.md").read_text(encoding="utf-8").split("## What combines")[1].split("\n## ")[0]
    )
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")] for line in section.splitlines() if line.startswith("|")
    )
    return {scheme: dict(zip(header[1:], entries, strict=True)) for scheme, *entries in rows}


def cases(allowed):
    for scheme, row in manuals_table().items():
        for column, entry in row.items():
            is_partly = entry.startswith("flat")  # it holds for flat fades, and a TDL is refused
            if (entry == "yes") != allowed and not is_partly:
                continue
            topologies = [column] if column in TOPOLOGIES else [name for name in TOPOLOGIES if row[name] == "yes"]
            for topology in topologies:
                for variant in CHANNELS[column]:
                    if is_partly and (variant != "tdl") != allowed:
                        continue
                    label = "-".join([scheme.replace("`", ""), topology, column, variant])
                    yield pytest.param(scheme, topology, column, variant, id=label)


def build(scheme, topology, column, variant):
    chosen = SCHEMES[scheme]
    if column == "Fading, no feedback" and "feedback" in type(chosen).model_fields and scheme != "`bfp`":
        chosen = chosen.replace(feedback=False)
    elif column == "Fading, no feedback" and scheme == "`time-shared`":
        parts = [share.replace(scheme=share.scheme.replace(feedback=False)) for share in chosen.shares]
        chosen = schemes.TimeShared(parts)
    return TOPOLOGIES[topology](**CHANNELS[column][variant], scheme=chosen, code=CODE)


def test_the_table_has_every_built_in_scheme_and_every_column():
    table = manuals_table()
    assert table.keys() == SCHEMES.keys()
    assert all(row.keys() == CHANNELS.keys() for row in table.values())
    assert {type(scheme) for scheme in SCHEMES.values()} == set(built_in(schemes.Scheme).values()) - {schemes.Custom}


@pytest.mark.parametrize(("scheme", "topology", "column", "variant"), list(cases(allowed=False)))
def test_a_refused_cell_gives_its_reason(scheme, topology, column, variant):
    footnote = int(re.fullmatch(r"(?:no|flat fades) \((\d)\)", manuals_table()[scheme][column])[1])
    with pytest.raises(ValueError, match=REASONS[footnote]):
        build(scheme, topology, column, variant)


def block_errors(signals):
    return int(np.any(signals["bits"] != signals["decoded"], axis=1).sum())


def assert_fewer_errors(at_high_snr, at_low_snr):
    table = [[errors, BLOCKS - errors] for errors in map(block_errors, (at_high_snr, at_low_snr))]
    assert stats.fisher_exact(table, alternative="less").pvalue < FALSE_ALARM, table


def llrs_at_the_relays(link, snr_db):
    """DF's decoders are in its relays, so the link has no tap for their LLRs."""
    model = link.sampler.model
    encoder = next(layer for layer in model.layers if isinstance(layer, layers.Encoder))
    decoders = [layer for layer in model.layers if isinstance(layer, layers.Decoder)]
    inside = keras.Model(model.inputs, [encoder.output, *(decoder.input for decoder in decoders)])
    codeword, *llrs = inside([random_bits(BLOCKS, link.k), np.full(BLOCKS, snr_db)])
    return codeword, llrs


EXACT_CELLS = [case for case in cases(allowed=True) if case.values[0] != "`LearnedMQ`"]
LEARNED_CELLS = [case for case in cases(allowed=True) if case.values[0] == "`LearnedMQ`"]


@pytest.mark.usefixtures("short_trials")
@pytest.mark.parametrize(("scheme", "topology", "column", "variant"), EXACT_CELLS)
def test_a_cell_has_calibrated_llrs_and_a_bler_that_falls(scheme, topology, column, variant):
    link = build(scheme, topology, column, variant)
    low_db, high_db = SNRS_DB[scheme]
    if column == "Arrays":  # whose noises cancel better
        low_db -= 4
    low, high = (link.sampler.signals(BLOCKS, snr_db, [5]) for snr_db in (low_db, high_db))
    assert_fewer_errors(high, low)
    assert link.blueprint.link_load <= 1
    if column == "Arrays" and scheme in ("`mq`", "`qf`", "`time-shared`"):
        # The joint receiver takes rounding errors for Gaussian. With so few levels, they are most of its noise.
        assert_nearly_calibrated(high["llr"], high["codeword"])
        assert_nearly_calibrated(low["llr"], low["codeword"])
        return
    if scheme == "`df`":
        codeword, llrs = llrs_at_the_relays(link, -2.0)
        for llr in llrs:
            assert_calibrated(llr, codeword)
        return
    assert_calibrated(high["llr"], high["codeword"])
    if scheme not in WITH_PLANES:  # a plane that fails spoils its block's LLRs
        assert_calibrated(low["llr"], low["codeword"])


def trained(link, steps):
    link.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.02, steps)))
    link.fit([random_bits(8 * steps, link.k), -12.0], batch_size=8, verbose=0)
    return link


def rate_of(link):
    """The information in the LLRs at the training SNR, to about 0.003."""
    signals = link.sampler.signals(400, -12.0, [5])
    return sampled_information(signals["codeword"], signals["llr"])


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "topology", "column", "variant"), LEARNED_CELLS)
def test_a_learned_cell_trains_to_the_exact_receivers_rate(scheme, topology, column, variant):
    """A network's LLRs are only nearly calibrated. Their cross-entropy counts any error against them."""
    keras.utils.set_random_seed(1)
    keys = CHANNELS[column][variant] | {"code": CODE}
    learned = trained(TOPOLOGIES[topology](**keys, scheme=schemes.LearnedMQ(train=())), steps=400)
    exact = TOPOLOGIES[topology](**keys, scheme=schemes.MQ(receiver="soft", points=2, levels=2))
    assert rate_of(learned) == pytest.approx(rate_of(exact), abs=0.04)
    assert_fewer_errors(*(learned.sampler.signals(BLOCKS, snr_db, [5]) for snr_db in (-12.0, -24.0)))


def turned_gains(topology, angle=2.5):
    """Turning the second observation turns its gain and λ together. On the diamond, the first may turn as well."""
    first_turn, second_turn = cmath.rect(1, -0.4), cmath.rect(1, angle)
    if topology == "Diamond":
        return {"alpha": first_turn, "beta": -second_turn, "correlation": 0.99 * second_turn / first_turn}
    return {"alpha": -second_turn, "correlation": 0.99 * second_turn}


@pytest.mark.parametrize(
    ("scheme", "topology", "snr_db"),  # near the middle of the waterfall, where 0.2 dB would show
    [
        ("`mq`", "Relay channel", -24.7),
        ("`mq`", "Diamond", -22.8),
        ("`qf`", "Relay channel", -20.3),
        ("`qf`", "Diamond", -18.4),
        ("`trellis-mq`", "Relay channel", -25.9),
        ("`trellis-mq`", "Diamond", -24.7),
        ("`trellis-mq` with `planes`", "Diamond", -25.9),
        ("`cf`", "Relay channel", -26.5),
        ("`cf`", "Diamond", -25.9),
        ("`df`", "Relay channel", -2.8),
        ("`df`", "Diamond", -2.8),
        ("`direct`", "Relay channel", -2.8),
        ("`direct`", "Diamond", -2.8),
        ("`superposed`", "Relay channel", -1.5),
        ("`mq-df`", "Diamond", -0.9),
    ],
)
def test_phases_that_cancel_leave_the_real_links_error_rate(scheme, topology, snr_db):
    shared = {"baseband": "complex", "link_rate": 8, "scheme": SCHEMES[scheme], "code": CODE}
    real = TOPOLOGIES[topology](**shared)
    turned = TOPOLOGIES[topology](**shared, **turned_gains(topology))
    assert (turned.rate, turned.blueprint.link_load) == (real.rate, real.blueprint.link_load)
    assert turned.blueprint.limit_snr_db() == pytest.approx(real.blueprint.limit_snr_db(), abs=1e-3, nan_ok=True)
    blocks = 3000
    real_errors, turned_errors = (count(link, blocks, snr_db).block_errors for link in (real, turned))
    assert 0.1 < real_errors / blocks < 0.9
    assert_same_rate(real_errors, blocks, turned_errors, blocks)


@pytest.mark.slow
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_network_trained_on_a_real_link_serves_the_turned_one(topology):
    keras.utils.set_random_seed(1)
    shared = {"baseband": "complex", "link_rate": 2, "scheme": schemes.LearnedMQ(train=()), "code": CODE}
    real = trained(TOPOLOGIES[topology](**shared), steps=150)
    # A larger angle would make it the real link with λ < 0, which needs other weights.
    turned = TOPOLOGIES[topology](**shared, **turned_gains(topology, angle=1.0))
    turned.get_layer("receiver").set_weights(real.get_layer("receiver").get_weights())
    assert rate_of(real) > 0.25
    assert rate_of(turned) == pytest.approx(rate_of(real), abs=0.02)


SPLITTABLE_CELLS = [case for case in EXACT_CELLS if case.values[3] != "capture"]


@pytest.mark.slow
@pytest.mark.usefixtures("short_trials")
@pytest.mark.parametrize(("scheme", "topology", "column", "variant"), SPLITTABLE_CELLS[::3])
def test_splitting_can_choose_all_of_a_cells_randomness(scheme, topology, column, variant):
    """Built-in links are not tried before a run, so this is what shows that none of their draws is left out."""
    snr_db = SNRS_DB[scheme][0]
    link = DrawnLink(source_for(build(scheme, topology, column, variant), None, snr_db), snr_db)
    assert link.follows_its_draws(TRUE_LINK, count=32)
