"""Setups as formats 1 and 2 saved them: without the tag `kind`.

The migration applies to every dict that a layer takes as its setup, whether it comes from a file or from a caller.
"""

from mqlink.layers.core import setups
from mqlink.layers.core.configs import Config


def tag_trellis(setup: Config) -> Config:
    """Those formats marked a trellis by its field `states`. Any other setup had the layer's `setup_type`."""
    if "states" in setup:
        return {"kind": "trellis", **setup}
    return setup


setups.MIGRATIONS.append(tag_trellis)
