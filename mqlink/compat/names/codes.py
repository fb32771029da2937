"""Old names in `codes`."""

from mqlink.compat.renames import Renames

RENAMES = Renames(
    modules={
        "codes.base": "codes.parts.code",
        "codes.keras_layers": "layers.core.coding",
        "codes.lifting": "codes.parts.lifting",
        "codes.matrix_files.npz": "codes.matrix_files.arrays",
        "codes.registry": "codes.parts.code",
        "codes.sionna_support": "codes.parts.sionna_support",
        "codes.tanner": "codes.parts.tanner",
        "codes.trellis": "codes.parts.trellis",
    },
    names={
        "codes.parts.code": {
            "DEFAULT_KIND": "codes:Code.default_kind",
            "ENTRY_POINTS": lambda: "mqlink.codes",
            "Uncoded": "codes:Uncoded",
            "code_class": "compat.registries:code_class",
            "code_from_table": "codes:code_from_table",
            "to_code": "compat.registries:to_code",
        },
        "codes.parts.trellis": {name: f"codes:{name}" for name in ("Convolutional", "Turbo")},
        "codes.matrix_files.arrays": {"read_npz": "codes.matrix_files:read_matrix"},
        "codes.matrix_files.qc": {"read_qc": "codes.matrix_files:read_matrix"},
    },
)
