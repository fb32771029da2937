"""A layer's setup as part of its config, tagged with the kind of setup that it is."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from mqlink.layers.core.configs import Config
from mqlink.theory import LatticeSetup, MQSetup
from mqlink.theory.induced.trellis import TrellisSetup

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

# Saved models hold these tags, so a tag must outlive any renaming of its class.
SETUP_KINDS: dict[str, type] = {"mq": MQSetup, "trellis": TrellisSetup, "lattice": LatticeSetup}

# Each function brings a setup's config from an earlier format up to date. `mqlink.compat` fills the list.
MIGRATIONS: list[Callable[[Config], Config]] = []


def setup_to_config(setup: DataclassInstance) -> Config:
    """Return the setup's fields as plain values, with its tag under the key `kind`.

    A user's own class of setup has no tag. The layer's `setup_type` says how to rebuild it.
    """
    config: Config = {}
    for kind, setup_type in SETUP_KINDS.items():
        if type(setup) is setup_type:
            config["kind"] = kind
    for name, value in dataclasses.asdict(setup).items():
        config[name] = np.asarray(value).tolist()
    return config


def setup_from_config(config: Mapping[str, object], default_type: type) -> object:
    """Build the setup that a config describes. A config without a tag describes a `default_type`."""
    fields = dict(config)
    for migrate in MIGRATIONS:
        fields = migrate(fields)
    if "kind" not in fields:
        return default_type(**fields)
    kind = str(fields.pop("kind"))
    if kind not in SETUP_KINDS:
        raise ValueError(f"The setup has kind = {kind!r}. Give one of {', '.join(map(repr, SETUP_KINDS))}.")
    return SETUP_KINDS[kind](**fields)
