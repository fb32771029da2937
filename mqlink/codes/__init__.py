"""Outer codes: the error-correcting codes that protect a link's message.

| Class | Code |
|---|---|
| `LDPC5G`, `Polar5G` | The codes of 5G NR |
| `LDPC` | Any parity-check matrix, from an array or a file |
| `Turbo`, `Convolutional` | Trellis codes |
| `BCH`, `ReedSolomon` | Algebraic codes, with hard-decision decoders |
| `Uncoded` | No code |
| `Custom`, or a subclass of `Code` | A code of your own |

Every code has k message bits and sends n bits. Its methods `encode` and `decode` work on NumPy arrays, and `encoder`
and `decoder` are the same as Keras layers. A decoder takes log-likelihood ratios (LLRs), log P(1) / P(0), so a positive
LLR favours a 1. A code itself only holds options, and TensorFlow loads when a layer is first needed.
"""

from collections.abc import Mapping

from mqlink.codes.bch import BCH
from mqlink.codes.convolutional import Convolutional
from mqlink.codes.custom import Custom
from mqlink.codes.ldpc import LDPC
from mqlink.codes.ldpc5g import LDPC5G
from mqlink.codes.matrix_files import MatrixFileError
from mqlink.codes.parts.code import Code
from mqlink.codes.polar import Polar5G
from mqlink.codes.reed_solomon import ReedSolomon
from mqlink.codes.turbo import Turbo
from mqlink.codes.uncoded import Uncoded

__all__ = [
    "BCH",
    "LDPC",
    "LDPC5G",
    "Code",
    "Convolutional",
    "Custom",
    "MatrixFileError",
    "Polar5G",
    "ReedSolomon",
    "Turbo",
    "Uncoded",
    "code_from_table",
]


def code_from_table(table: Mapping[str, object] | Code) -> Code:
    """Make the code that a config's `[code]` table describes.

    Args:
        table: The table as a dict. Its key `kind` names the class, and is `"ldpc5g"` by default. The other keys are
            that class's arguments. A `Code` is returned as it is.

    Example:
        >>> code_from_table({"kind": "polar5g", "k": 32, "n": 64}).list_size
        8
    """
    return Code.from_table(table)
