"""How release 0.1.0 hashed links with a user's code in them, so that its stores resume.

It saw Keras's configs and the options' values, and no code. Built-in links have the same hash today.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING

from mqlink import codes, schemes
from mqlink.blueprint import Blueprint
from mqlink.options import Options

if TYPE_CHECKING:
    import keras

# Keras writes a class's module into its config, so the hash holds the place that the class had then.
_CLASSES_BY_MODULE = {
    "codes.keras_layers": ("Encoder", "Decoder"),
    "layers.channels": ("CorrelatedChannel", "RelayChannel", "DiamondChannel"),
    "layers.codebook": ("BinomialCodebook", "BinomialCodebookDecoder"),
    "layers.lattice": ("LatticeMapper", "LatticeDemapper"),
    "layers.mappers": ("PAMMapper", "SymbolLabeller", "SymbolMapper"),
    "layers.neural": ("NeuralReceiver", "JointOutcome", "OutcomeSelector", "ExpectedCrossEntropy"),
    "layers.packing": ("BitsToSymbols", "SymbolsToBits", "DecisionsToLLRs", "RadixDemapper"),
    "layers.quantizer": ("ModuloQuantizer", "MQRelay"),
    "layers.randomness": ("MessageSource",),
    "layers.receivers": ("HardMQDecoder", "MQReceiver", "InducedLLR", "InducedChannel"),
    "layers.routing": ("Select", "Superposition"),
    "layers.shaping": ("AmplitudeMatcher", "AmplitudeDematcher"),
    "layers.trainable": ("TrainableMapper", "QuantizerSettings", "RelaxedQuantizer"),
    "links.link": ("RelayLink", "DiamondLink"),
    "links.metrics": ("BER", "BLER"),
}
_MODULES_BY_REGISTERED_NAME = {
    f"mqlink>{name}": f"mqlink.{module}" for module, names in _CLASSES_BY_MODULE.items() for name in names
}


def _as_written_then(config: object) -> object:
    """Return a config as 0.1.0 hashed it, at every depth."""
    if isinstance(config, list | tuple):
        return [_as_written_then(item) for item in config]
    if not isinstance(config, Mapping):
        return config
    written = {key: _as_written_then(value) for key, value in config.items()}
    written.pop("shared_object_id", None)  # an address, which differs from one process to the next

    registered_name = str(written.get("registered_name"))
    if registered_name in _MODULES_BY_REGISTERED_NAME:
        written["module"] = _MODULES_BY_REGISTERED_NAME[registered_name]

    if "format_version" in written:
        written["format_version"] = 1
        setup = written.get("setup")
        if isinstance(setup, dict):
            for key in ("kind", "avoid_edges", "gain_ratio"):
                setup.pop(key, None)
            if setup.get("reference_snr_db") is None:
                setup.pop("reference_snr_db", None)
    return written


def config_of(layer: keras.layers.Layer) -> object | None:
    """Return the layer's config as 0.1.0 hashed it, or None if its counts of that release must not be resumed."""
    from mqlink.layers.core.backend import keras

    for part in layer._flatten_layers():
        code = getattr(part, "code", None)
        if isinstance(code, Options) and (code.revision or fingerprint(code) is None):
            return None
    try:
        config = keras.saving.serialize_keras_object(layer)
        return json.loads(json.dumps(_as_written_then(config)))
    except NotImplementedError, TypeError, ValueError:
        return None


def _identity(options: Options) -> object:
    if type(options) is codes.Custom:
        return _as_written_then(options.to_table())
    if options.borrows_kind or type(options) is schemes.Custom:
        raise ValueError("its counts cannot be told from its parent's")
    nested = {key: _identity(value) for key, value in options.changed().items() if isinstance(value, Options)}
    return options._identity() | nested


def fingerprint(options: Options) -> str | None:
    """Return the hash that 0.1.0 gave these options, or None if they shared it with other options."""
    try:
        return hashlib.sha256(json.dumps(_identity(options), sort_keys=True).encode()).hexdigest()
    except NotImplementedError, TypeError, ValueError:
        return None


def extra_footprint(blueprint: Blueprint) -> int:
    """Return the bytes a block that 0.1.0 set aside for demapping groups of symbols, which made its batches smaller."""
    return 8000 * sum(getattr(stream, "grouped_symbols", 0) for stream in blueprint.plan.streams.values())
