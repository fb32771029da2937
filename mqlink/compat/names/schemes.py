"""Old names in `schemes` and `blueprint`."""

from mqlink.compat.renames import Renames

RENAMES = Renames(
    modules={
        "schemes.base": "schemes.parts.plan",
        "schemes.blueprint": "blueprint",
        "schemes.codebooks": "schemes.parts.codebooks",
        "schemes.decoding_relays": "schemes.parts.decoding_relays",
        "schemes.interleaving": "schemes.parts.interleaving",
        "schemes.lattice_layer": "schemes.parts.lattice_stream",
        "schemes.mq_layer": "schemes.parts.mq_stream",
        "schemes.nesting": "schemes.parts.nesting",
        "schemes.slots": "schemes.parts.slots",
        "schemes.wiring": "schemes.parts.wiring",
        "schemes.parts.compressed_stream": "compat.streams",
        "schemes.parts.faded_stream": "compat.streams",
        "schemes.parts.trellis_stream": "compat.streams",
    },
    names={
        "schemes.mq": {"Reliable": "schemes.parts.quantizing:Reliable"},
        "schemes.parts": {name: f"compat.streams:{name}" for name in ("FadedStream", "mq_setup")},
        "blueprint": {
            "CONFIG_SCHEMES": "compat.registries:CONFIG_SCHEMES",
            "scheme_class": "compat.registries:scheme_class",
            "scheme_from_table": "schemes:scheme_from_table",
        },
        "schemes": {"Blueprint": "blueprint:Blueprint"},
        "schemes.parts.lattice_stream": {"LatticeLayer": "schemes.parts.lattice_stream:LatticeStream"},
        "schemes.parts.mq_stream": {
            "MQLayer": "schemes.parts.mq_stream:MQStream",
            "EstimatedStream": "compat.streams:EstimatedStream",
            "mq_setup": "compat.streams:mq_setup",
        },
        "schemes.parts.plan": {
            "Layer": "schemes.parts.stream:Stream",
            "PlainStream": "schemes.parts.stream:PlainStream",
        },
    },
    members={
        "blueprint:Blueprint": {"rising": "is_monotonic"},
        "schemes.parts.quantizing:QuantizingScheme": {"layer": "stream"},
        "schemes.parts.plan:Plan": {"layers": "streams"},
    },
    extensions={"schemes.parts": "compat.scheme_methods"},
    keywords={
        "schemes.parts.decoding_relays:DiamondSplit.relay": {"layers": "streams"},
        "schemes.parts.decoding_relays:transmit": {"layers": "streams"},
    },
)
