"""Links as Keras models. Importing this loads TensorFlow, and lets Keras load saved links."""

from mqlink.blueprint import Blueprint
from mqlink.links.link import DiamondLink, Link, RelayLink
from mqlink.links.metrics import BER, BLER
from mqlink.links.sampler import Sampler

__all__ = ["BER", "BLER", "Blueprint", "DiamondLink", "Link", "RelayLink", "Sampler"]
