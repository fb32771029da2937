"""The channel: its gains, link rates, noises and fades, and the state that its terminals know. No TensorFlow."""

from mqlink.channels.channel import Channel
from mqlink.channels.noise import Noise
from mqlink.channels.sionna_model import SionnaModel
from mqlink.channels.tdl import TDL

__all__ = ["TDL", "Channel", "Noise", "SionnaModel"]
