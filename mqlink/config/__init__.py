"""TOML configs: reading, overriding and checking them. No TensorFlow."""

from mqlink.config.loading import load
from mqlink.config.schema import Config, Curve

__all__ = ["Config", "Curve", "load"]
