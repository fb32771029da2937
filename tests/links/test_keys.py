"""Every key of a channel, a scheme or a code changes what its link computes, or is refused."""

import random
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from keras.layers import Lambda

from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.channels import Channel
from mqlink.links import Link
from mqlink.options.registry import built_in
from tests.schemes.own import BPSK, Sign, Weigh
from tests.support import random_bits

pytestmark = pytest.mark.filterwarnings("ignore::mqlink.options.Note")

SHIFTS = [[0, 1, 3, 0, -1, -1], [2, 7, 0, 0, 0, -1], [5, 0, 6, -1, 0, 0]]
CODE = codes.LDPC(SHIFTS, lifting=8)
OTHER_CODE = codes.LDPC([[1, *SHIFTS[0][1:]], *SHIFTS[1:]], lifting=8)
RECORDING = np.random.default_rng(0).normal(size=(4000, 3)) @ [[1, 0.8, 0.5], [0, 0.6, 0], [0, 0, 0.9]]

RELAY = {"alpha": -1, "correlation": 0.8, "link_rate": 2}
DIAMOND = RELAY | {"kind": "diamond", "beta": 0.7}
FADED = RELAY | {"fading": "rayleigh", "coherence": 8}
JAMMED = FADED | {"correlation": None, "inr_db": 10}
WIDE = RELAY | {"link_rate": 4}
ARRAY = {"kind": "diamond", "gains": [1, 0.6, -0.8], "correlation": 0.8}
RECORDED = RELAY | {"correlation": None, "recording": RECORDING, "recording_columns": [0, 1]}
GRID = RELAY | {"baseband": "complex", "fading": "tdl"}


class Refused(NamedTuple):
    """A value for which the link must raise an error."""

    value: object


def compute_link_outputs(channel, scheme):
    """Return a link's sizes, and the bytes of its signals for fixed messages, draws and initial weights."""
    random.seed(1)  # Keras seeds its initializers from this generator
    link = Link.from_blueprint(Blueprint(channel=Channel(**channel), scheme=scheme, code=CODE), seed=1)
    is_training = isinstance(scheme, schemes.LearnedMQ)  # its softness acts only then
    signals = link.signals(random_bits(16, link.k), -3.0, training=is_training)
    arrays = [np.asarray(signal).tobytes() for signal in signals.values()]
    return link.channel_uses, link.blueprint.link_bits, len(link.trainable_weights), arrays


def compute_code_outputs(table):
    """Return a code's codewords, and its decisions on noisy LLRs."""
    code = codes.code_from_table(table)
    codewords = code.encode(random_bits(64, code.k))
    llr = 2 * (2.0 * codewords - 1 + np.random.default_rng(0).normal(0, 1.3, codewords.shape))
    return [np.asarray(bits, bool).tobytes() for bits in (codewords, code.decode(llr.astype(np.float32)))]


def find_ignored_keys(compute_outputs, options, changes):
    """Return the keys of `changes` that leave the outputs as they are, each applied to `options` by itself."""
    expected = compute_outputs(options)
    ignored_keys = []
    for key, value in changes.items():
        if isinstance(value, Refused):
            with pytest.raises(ValueError):  # noqa: PT011
                compute_outputs(options | {key: value.value})
        elif compute_outputs(options | {key: value}) == expected:
            ignored_keys.append(key)
    return ignored_keys


# Each case is (options, changes).
CHANNEL_CASES = [
    (RELAY, {"alpha": 2, "direct": [1, 0.5], "correlation": 0.5, "link_rate": 1, "link_error": 0.1}),
    (RELAY, {"baseband": "complex", "noise": "laplace", "fading": "rayleigh", "kind": Refused("diamond")}),
    (RELAY, {"assumed_correlation": 0.5, "assumed_alpha": -0.5, "sionna": Refused({"subcarriers": 12})}),
    (RELAY | {"noise": "impulsive"}, {"impulse_probability": 0.3, "impulse_db": 3}),
    (DIAMOND, {"beta": 2, "assumed_beta": 2, "assumed_alpha": -2, "assumed_correlation": 0.5}),
    (ARRAY, {"gains": [1, 2, -1], "assumed_alpha": [1, 2, -1], "assumed_correlation": 0.5, "noise": "laplace"}),
    (RECORDED, {"recording": RECORDING[::-1], "recording_columns": [0, 2]}),
    (FADED, {"coherence": 4, "pilots": 2, "assumed_correlation": 0.5, "assumed_alpha": -0.5, "noise": "laplace"}),
    (FADED | {"fading": "rician", "k_factor_db": 3}, {"k_factor_db": 6}),
    (FADED | {"coherence": 48, "link_rate": 4, "pilots": 2, "pilot_bits": 3}, {"pilot_bits": 2, "silent_uses": 4}),
    (JAMMED, {"inr_db": 20, "interferer_fades": True, "interferer_gains": [[1, 0.5]]}),
    (GRID, {"tdl": {"delay_spread": 1e-6}}),
]


@pytest.mark.parametrize(("options", "changes"), CHANNEL_CASES, ids=range(len(CHANNEL_CASES)))
def test_channel_keys_change_link(options, changes):
    scheme = schemes.MQ(receiver="soft", points=2, step_scale=1.1)
    assert not find_ignored_keys(lambda channel: compute_link_outputs(channel, scheme), options, changes)


PAM = {"step": 1.0, "points": 4}
PAM_CHANGES = {"points": 2, "constellation": [-3, -1, 0.5, 4], "duty": 0.5, "reliable": "parity"}
STEP_CHANGES = {"step": 0.7, "reference_snr_db": 3}
NESTED_CHANGES = {"receiver": "soft", "levels": 2, "subdivision": 1}
CF = {"planes": ["whole", "whole"]}
MQCF = {"planes": ["whole"], "mq_rate": 1, "mq_code": CODE, "step": 1.0}
CUSTOM = {"transmitter": BPSK(), "relay": Sign(), "receiver": Weigh()}
PRIVATE = {"private_code": CODE}


def list_quantizing_cases(options, changes):
    """Return the cases of the keys that the quantizing schemes share, with a scheme's own `changes`."""
    return [
        (RELAY, PAM | options, PAM_CHANGES | STEP_CHANGES | changes),
        (RELAY, options | {"step_scale": 1.1}, {"step_scale": 1.5}),
        (FADED, PAM | options, {"feedback": False}),
    ]


# Each case is (channel, options, changes).
SCHEME_CASES = {
    "mq": list_quantizing_cases({}, {"receiver": "soft", "levels": 2, "offsets": [0.3], "joint": True}),
    "qf": [
        *list_quantizing_cases({"quantizer": {"kind": "modulo"}}, {"levels": 2, "offsets": [0.3], "joint": True}),
        (RELAY, PAM, {"quantizer": {"kind": "modulo"}, "receiver": Refused("hard")}),
    ],
    "trellis-mq": [
        *list_quantizing_cases({"states": 4}, {"states": 8, "levels": 2, "joint": True, "offsets": Refused([0.3])}),
        (DIAMOND, PAM | {"states": 4, "points": 2}, {"planes": ["whole", CODE], "receiver": Refused("hard")}),
    ],
    "bfp": [
        (WIDE, {"points": 4, "step_scale": 1.1}, PAM_CHANGES | {"mantissa_bits": 2, "step_scale": 1.5}),
        (WIDE, {"step_scale": 1.1}, {"step": Refused(1.0), "reference_snr_db": Refused(3)}),
        (WIDE, {"step_scale": 1.1}, {"feedback": Refused(False), "joint": Refused(True)}),
    ],
    "cf": [
        *list_quantizing_cases(CF, {"states": 4, "quantizer": {"kind": "clipped"}, "joint": Refused(True)}),
        (DIAMOND, CF | {"step": 1.0}, {"planes": ["whole"]}),
        (
            DIAMOND,
            CF | {"step": 1.0, "leader_planes": ["whole", CODE], "leads": 1},
            {"leads": 0, "leader_planes": CF["planes"]},
        ),
    ],
    "mq-cf": [
        (
            RELAY | {"correlation": 1},
            MQCF,
            {"mq_rate": 0.5, "mq_levels": 8, "mq_code": OTHER_CODE, "step": 0.7},
        ),
        (RELAY, MQCF, {"mq_step": "paper"}),
    ],
    "df": [(RELAY, {}, {"points": 4} | PRIVATE), (RELAY, PRIVATE, {"power_split": 0.3, "private_points": Refused(4)})],
    "mq-df": [
        (DIAMOND, {"code": CODE, "subdivision": 2}, NESTED_CHANGES | PRIVATE | {"code": OTHER_CODE, "mq_rate": 1}),
        (DIAMOND, {"code": CODE, "subdivision": 32} | PRIVATE, {"power_split": 0.3, "private_points": Refused(4)}),
        (DIAMOND | {"fading": "rayleigh"}, {"code": CODE}, {"feedback": Refused(False), "points": Refused(4)}),
        (DIAMOND | {"alpha": 1, "beta": 2}, {"code": CODE, "subdivision": 1, "levels": 2}, {"offsets": "paper"}),
    ],
    "superposed": [
        (
            RELAY | {"alpha": 1, "correlation": 0.5},
            {"code": CODE, "points": 2, "subdivision": 1, "levels": 2},
            {"offsets": "paper"},
        ),
        (RELAY, {"code": CODE, "points": 2, "subdivision": 2}, NESTED_CHANGES | {"code": OTHER_CODE}),
        (FADED, {"code": CODE, "points": 2}, {"feedback": Refused(False), "codebook": Refused("random")}),
        (
            RELAY,
            {"codebook": "random", "codebook_bits": 3, "codebook_length": 48},
            {"codebook_bits": 4, "codebook_length": 50, "codebook_seed": 1, "points": 4},
        ),
    ],
    "direct": [(RELAY, {"points": 4}, {"points": 2, "shaped": True})],
    "unquantized": [(RELAY, {}, {"points": 4})],
    "time-shared": [(RELAY, {"parts": [schemes.MQ(), schemes.Direct()]}, {"parts": [schemes.Direct(), schemes.MQ()]})],
    "learned": [
        (RELAY, {"softness": 0.1}, {"points": 4, "levels": 4, "duty": 0.5, "train": [], "hidden": 4, "softness": 0.2}),
        (RELAY, {}, {"weights": [[-1, 2], [], []]}),
    ],
    "custom": [
        (RELAY, CUSTOM, {"transmitter": BPSK(0.5), "relay": Lambda(lambda inputs: 0 * inputs[0]), "levels": 4}),
        (RELAY, CUSTOM, {"receiver": Weigh((1, -1)), "duty": 0.5, "bits_per_use": Refused(2)}),
        (
            FADED,
            CUSTOM
            | {"relay": Lambda(lambda inputs: 0 * inputs[0] + len(inputs) % 2), "receiver": Lambda(lambda i: i[1])},
            {"feedback": False},
        ),
    ],
}


@pytest.mark.parametrize("kind", SCHEME_CASES)
def test_scheme_keys_change_link(kind):
    scheme_class = built_in(schemes.Scheme)[kind]
    for channel, options, changes in SCHEME_CASES[kind]:
        assert not find_ignored_keys(partial(compute_scheme_outputs, channel, scheme_class), options, changes)


def compute_scheme_outputs(channel, scheme_class, options):
    return compute_link_outputs(channel, scheme_class(**options))


TANNER_CHANGES = {"iterations": 1, "check_node": "exact"}
CODE_CASES = {
    "none": [({"k": 8}, {"k": 9, "n": Refused(9)})],
    "ldpc5g": [({"k": 24, "n": 48}, TANNER_CHANGES | {"k": 20, "n": 50, "base_graph": 1})],
    "ldpc": [
        ({"coordinates": CODE.coordinates}, TANNER_CHANGES | {"coordinates": OTHER_CODE.coordinates, "punctured": [0]}),
        ({"coordinates": CODE.coordinates}, {"k": Refused(5), "n": Refused(50)}),
    ],
    "polar5g": [({"k": 24, "n": 64}, {"k": 20, "n": 60, "list_size": 1, "direction": "downlink"})],
    "turbo": [
        ({"k": 40}, {"k": 48, "n": 130, "rate": "1/2", "terminate": False, "constraint_length": 3, "iterations": 1})
    ],
    "conv": [
        ({"k": 24}, {"k": 20, "n": 56, "rate": "2/3", "terminate": False, "tail_biting": True, "constraint_length": 3}),
        ({"k": 24}, {"polynomials": ["5", "7"], "puncture": [[1, 1], [1, 0]], "decoder": "bcjr"}),
    ],
    "bch": [({"k": 7, "n": 15}, {"k": 11, "n": Refused(16)})],
    "rs": [({"k": 24, "n": 56}, {"k": 16, "n": 48, "symbol_bits": 4})],
}
# Each family's tests compare its decoders, which should agree. A custom code's keys have tests of their own.
UNTESTED_CODE_KEYS = {"decoder"}


@pytest.mark.parametrize("kind", CODE_CASES)
def test_code_keys_change_outputs(kind):
    for options, changes in CODE_CASES[kind]:
        assert not find_ignored_keys(compute_code_outputs, options | {"kind": kind}, changes)


def test_cases_cover_every_key():
    def collect_keys(cases):
        return {key for *_, changes in cases for key in changes}

    assert collect_keys(CHANNEL_CASES) == set(Channel.known_keys())
    for kind, scheme_class in built_in(schemes.Scheme).items():
        forwarded_cases = SCHEME_CASES["cf"] if kind == "mq-cf" else []  # it passes all of CF's keys to a CF part
        assert collect_keys(SCHEME_CASES[kind] + forwarded_cases) == set(scheme_class.known_keys()), kind
    for kind, code_class in built_in(codes.Code).items():
        if code_class is not codes.Custom:
            fields = {field.alias or name for name, field in code_class.model_fields.items()}
            assert collect_keys(CODE_CASES[kind]) >= fields - UNTESTED_CODE_KEYS, kind
