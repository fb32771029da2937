"""Old names in `layers` and `links`."""

from mqlink.compat.renames import Renames

_TWINS = ("FadedReceiver", "FadedRelay", "TrellisReceiver", "TrellisRelay")

RENAMES = Renames(
    modules={
        "layers.backend": "layers.core.backend",
        "layers.block": "layers.core.block",
        "layers.channels": "layers.channel.additive",
        "layers.checks": "layers.core.checks",
        "layers.codebook": "layers.transmit.codebook",
        "layers.coding": "layers.core.coding",
        "layers.demapping": "quantization.table_demapper",
        "layers.faded_mq": "compat.twin_layers",
        "layers.fading": "layers.channel.fading",
        "layers.faults": "layers.core.faults",
        "layers.host": "layers.core.host",
        "layers.identity": "layers.core.identity",
        "layers.lattice": "layers.transmit.lattice",
        "layers.mappers": "layers.transmit.mappers",
        "layers.neural": "layers.learned.neural",
        "layers.packing": "layers.transmit.packing",
        "layers.quantizer": "layers.relay.quantizer",
        "layers.randomness": "layers.core.randomness",
        "layers.receivers": "layers.receive.receivers",
        "layers.routing": "layers.core.routing",
        "layers.serializing": "layers.core.serializing",
        "layers.shaping": "layers.transmit.shaping",
        "layers.syndromes": "layers.relay.syndromes",
        "layers.trainable": "layers.learned.trainable",
        "layers.trellis_mq": "compat.twin_layers",
        "links.radio": "compat.radio",
    },
    names={
        "layers": {name: f"compat.twin_layers:{name}" for name in _TWINS},
        "layers.receive.receivers": {"InducedChannel": "layers.receive.induced:InducedChannel"},
        "layers.relay.syndromes": {
            name: f"layers.receive.syndromes:{name}" for name in ("SyndromeDecoder", "DifferenceDecoder")
        },
        "layers.transmit.lattice": {"LatticeDemapper": "layers.receive.lattice:LatticeDemapper"},
        "layers.core.block": {
            "FIRST_FORMAT": lambda: 1,
            "NOT_REAL": "layers.core.inputs:NOT_REAL",
            "Shape": "tensors:Shape",
            "Tensor": "tensors:Tensor",
        },
    },
    extensions={"layers.core.setups": "compat.saved_setups", "layers": "compat.twin_layers"},
)
