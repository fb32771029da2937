"""The field's words for a config's keys and values, as axes and legends show them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mqlink.codes import Code
from mqlink.config.overrides import leaves
from mqlink.schemes import Scheme


class Words(NamedTuple):
    """How a key reads.

    Attributes:
        axis: The label of an axis along which the key varies.
        phrase: One of its values in a legend, with {} for the value. For a switch, it is the thing that is on or off.
    """

    axis: str
    phrase: str


# A key is looked up with the name of its table first, and then alone.
WORDS = {
    # The channel.
    "channel": Words("Channel", "{}"),
    "channel.kind": Words("Channel", "{}"),
    "alpha": Words("Relay gain α", "α = {}"),
    "beta": Words("Second relay's gain β", "β = {}"),
    "correlation": Words("Noise correlation λ", "λ = {}"),
    "link_rate": Words("Relay link rate (bits per channel use)", "link rate {}"),
    "gains": Words("Relay gains", "gains {}"),
    "direct": Words("Gains of the receiver's antennas", "antenna gains {}"),
    "link_error": Words("Bit error rate of the relay links", "link errors {}"),
    "interferer_gains": Words("Gains of the interferers", "interferer gains {}"),
    "silent_uses": Words("Silent uses in a fade", "{} silent uses"),
    "pilot_bits": Words("Bits of each training sample", "{}-bit training"),
    "inr_db": Words("Interference-to-noise ratio (dB)", "INR {} dB"),
    "baseband": Words("Baseband", "{} baseband"),
    "recording": Words("Noise capture", "capture {}"),
    "recording_columns": Words("Columns of the capture", "columns {}"),
    "noise": Words("Noise", "{} noise"),
    "impulse_probability": Words("Impulse probability", "impulse probability {}"),
    "impulse_db": Words("Impulse power (dB)", "impulses of {} dB"),
    "fading": Words("Fading", "{} fading"),
    "k_factor_db": Words("Rician K-factor (dB)", "K-factor {} dB"),
    "coherence": Words("Coherence length (channel uses)", "coherence {}"),
    "pilots": Words("Pilots", "{} pilots"),
    "interferer_fades": Words("Fading interferer", "a fading interferer"),
    "assumed_correlation": Words("Assumed noise correlation", "assumed λ = {}"),
    "assumed_alpha": Words("Assumed relay gain", "assumed α = {}"),
    "assumed_beta": Words("Assumed gain of the second relay", "assumed β = {}"),
    "tdl": Words("TDL channel", "{}"),
    "tdl.model": Words("TDL model", "TDL-{}"),
    "delay_spread": Words("Delay spread (s)", "delay spread {} s"),
    "doppler": Words("Doppler shift (Hz)", "Doppler {} Hz"),
    "subcarriers": Words("Subcarriers", "{} subcarriers"),
    "subcarrier_spacing": Words("Subcarrier spacing (Hz)", "spacing {} Hz"),
    # The scheme.
    "scheme": Words("Scheme", "{}"),
    "scheme.kind": Words("Scheme", "{}"),
    "receiver": Words("Receiver", "{} receiver"),
    "points": Words("Constellation size", "{} points"),
    "constellation": Words("Constellation", "constellation {}"),
    "levels": Words("Quantizer levels", "{} levels"),
    "duty": Words("Duty cycle", "duty {}"),
    "step": Words("Quantizer step Δ", "Δ = {}"),
    "step_scale": Words("Scale of the quantizer step", "step × {}"),
    "offsets": Words("Quantizer offsets", "offsets {}"),
    "reference_snr_db": Words("Reference SNR (dB)", "reference SNR {} dB"),
    "feedback": Words("Feedback", "feedback"),
    "reliable": Words("Bits in the reliable positions", "{} bits reliable"),
    "quantizer": Words("Quantizer", "{} quantizer"),
    "quantizer.kind": Words("Quantizer", "{} quantizer"),
    "states": Words("Trellis states", "{} states"),
    "planes": Words("Bit planes", "planes {}"),
    "subdivision": Words("Subdivision of the step", "subdivision {}"),
    "power_split": Words("Power split", "power split {}"),
    "mq_rate": Words("Link rate for MQ (bits per channel use)", "MQ link rate {}"),
    "mq_levels": Words("MQ's quantizer levels", "{} MQ levels"),
    "mq_code": Words("MQ's code", "MQ's {}"),
    "leader_planes": Words("The leader's bit planes", "leader's planes {}"),
    "leads": Words("Share of the block in which relay 1 leads", "relay 1 leads in {}"),
    "parts": Words("Parts of the block", "parts {}"),
    "joint": Words("Joint decoding", "joint decoding"),
    "mantissa_bits": Words("Mantissa bits", "{}-bit mantissas"),
    "shaped": Words("Shaping", "shaping"),
    "private_code": Words("Private code", "private {}"),
    "private_code.kind": Words("Private code", "private {}"),
    "private_points": Words("Private constellation size", "{} private points"),
    "codebook": Words("Codebook", "{} codebook"),
    "codebook_bits": Words("Codebook size (bits)", "codebook of {} bits"),
    "codebook_length": Words("Codebook length (channel uses)", "codebook length {}"),
    "codebook_seed": Words("Codebook seed", "codebook seed {}"),
    "train": Words("Trained parts", "trained {}"),
    "hidden": Words("Hidden units", "{} hidden units"),
    "softness": Words("Softness of the quantizer", "softness {}"),
    # The code.
    "code": Words("Code", "{}"),
    "code.kind": Words("Code", "{}"),
    "k": Words("Message length k (bits)", "k = {}"),
    "n": Words("Block length n (bits)", "n = {}"),
    "rate": Words("Code rate", "rate {}"),
    "base_graph": Words("Base graph", "base graph {}"),
    "decoder": Words("Decoder", "{} decoder"),
    "iterations": Words("Decoder iterations", "{} iterations"),
    "check_node": Words("Check-node rule", "{} check nodes"),
    "list_size": Words("List size", "list {}"),
    "direction": Words("Link direction", "{}"),
    "symbol_bits": Words("Symbol size (bits)", "{}-bit symbols"),
    "constraint_length": Words("Constraint length", "constraint length {}"),
    "polynomials": Words("Generator polynomials", "generators {}"),
    "puncture": Words("Puncturing pattern", "puncturing {}"),
    "terminate": Words("Termination", "termination"),
    "tail_biting": Words("Tail biting", "tail biting"),
    "path": Words("Parity-check matrix", "{}"),
    "matrix": Words("Parity-check matrix", "matrix {}"),
    "lifting": Words("Lifting size", "lifting {}"),
    "transposed": Words("Transposed matrix", "transposition"),
    "coordinates": Words("Matrix given as coordinates", "coordinates"),
    "punctured": Words("Punctured bits", "punctured {}"),
    # The sweep.
    "sweep": Words("Simulation", "{}"),
    "snr_db": Words("SNR (dB)", "SNR {} dB"),
    "ebno_db": Words("Eb/N0 (dB)", "Eb/N0 {} dB"),
    "target_errors": Words("Block errors to count", "{} errors"),
    "max_blocks": Words("Most blocks", "up to {} blocks"),
    "min_bler": Words("Lowest BLER", "down to BLER {}"),
    "seed": Words("Seed", "seed {}"),
    "simulate": Words("Simulation", "{} simulation"),
    "unconstrained": Words("Constraints lifted", "constraints lifted"),
}
# The values that are not spelt as the field spells them.
VALUES = {
    "mq": "MQ",
    "trellis-mq": "Trellis MQ",
    "mq-df": "MQ-DF",
    "mq-cf": "MQ-CF",
    "time-shared": "Time-shared",
    "cf": "CF",
    "df": "DF",
    "qf": "QF",
    "bfp": "BFP",
    "unquantized": "Unquantized",
    "direct": "No relay",
    "superposed": "Superposed MQ",
    "learned": "Learned MQ",
    "ldpc5g": "5G LDPC",
    "ldpc": "LDPC",
    "polar5g": "5G polar",
    "conv": "convolutional",
    "bch": "BCH",
    "rs": "Reed-Solomon",
    "gaussian": "Gaussian",
    "laplace": "Laplace",
    "rayleigh": "Rayleigh",
    "rician": "Rician",
    "tdl": "TDL",
}
# The keywords that do not fit their key's phrase.
_KEYWORD_PHRASES = {("pilot_bits", "unquantized"): "unquantized pilots", ("step", "paper"): "the paper's Δ"}
_NONE = {"code.kind": "uncoded", "private_code.kind": "uncoded", "channel.fading": "no"}
# A scheme's own codes have the keys of the outer code, and must not be taken for it.
_OWNERS = {"scheme.private_code": "private code", "scheme.mq_code": "MQ's code", "scheme.code": "scheme's code"}


def _words(key: str) -> Words:
    """A plug-in's key, which the table cannot know, reads as its name with spaces."""
    parts = key.split(".")
    plain = parts[-1].replace("_", " ")
    return WORDS.get(".".join(parts[-2:])) or WORDS.get(parts[-1]) or Words(plain.capitalize(), plain + " {}")


def _owner(key: str) -> str:
    table, _, name = key.rpartition(".")
    if name == "kind":
        return ""
    return _OWNERS.get(table, "")


def axis_words(key: str) -> str:
    """Return the label of an axis along which a key varies.

    Example:
        >>> axis_words("code.k")
        'Message length k (bits)'
    """
    if _owner(key):
        return f"{_words(key).axis}, {_owner(key)}"
    return _words(key).axis


def value_words(key: str, value: object) -> str:
    """Return a value as it stands on its key's axis."""
    if isinstance(value, bool):
        return "with" if value else "without"
    if isinstance(value, list | tuple):
        return " ".join(value_words(key, entry) for entry in value)
    if isinstance(value, dict):
        return settings_words(dict(leaves(value, f"{key}.")))
    if isinstance(value, float):
        return f"{value:.12g}".replace("-", "−")
    if isinstance(value, int):
        return str(value).replace("-", "−")
    text = str(value)
    if text.lower() == "none":
        return _NONE.get(".".join(key.split(".")[-2:]), text)
    return VALUES.get(text.lower(), text)


def settings_words(settings: Mapping[str, object]) -> str:
    """Return the legend's words for some values, which are given by their dotted keys.

    Example:
        >>> settings_words({"channel.correlation": 0.99, "scheme.receiver": "soft", "scheme.feedback": False})
        'λ = 0.99, soft receiver, without feedback'
    """
    phrases = []
    for key, value in settings.items():
        template = _words(key).phrase
        words = value_words(key, value)
        if keyword_phrase := _KEYWORD_PHRASES.get((key.rpartition(".")[2], words.lower())):
            phrase = keyword_phrase
        elif "{}" in template:
            phrase = template.format(words)
        else:
            phrase = f"{words} {template}"
        phrases.append(f"{_owner(key)} {phrase}".lstrip())
    return ", ".join(phrases)


def link_words(scheme: Scheme, code: Code | None) -> str:
    """Name a link after its scheme and its code, whose sizes stand as (k, n).

    Example:
        >>> from mqlink import codes, schemes
        >>> link_words(schemes.MQ(receiver="soft"), codes.LDPC5G(128, 256))
        'MQ, soft, 5G LDPC (128, 256)'
    """
    parts = [value_words("scheme.kind", scheme.kind or type(scheme).__name__)]
    receiver = dict(scheme).get("receiver")
    if isinstance(receiver, str):  # a scheme of the user's own has a layer there
        parts.append(receiver)
    if code is None and scheme.sets_block_length:  # its codes are its own
        return ", ".join(parts)
    if code is None or code.kind == "none":
        parts.append("uncoded")
    else:
        parts.append(f"{value_words('code.kind', code.kind or type(code).__name__)} ({code.k}, {code.n})")
    return ", ".join(parts)


def differing_keys(tables: Sequence[Mapping[str, object]]) -> list[str]:
    """Return the keys whose values are not the same in all the tables."""
    keys = dict.fromkeys(key for table in tables for key in table)
    return [key for key in keys if any(table.get(key) != tables[0].get(key) for table in tables)]
