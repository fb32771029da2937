"""Recordings of two noises: one reader for each format, the checks, and the corrections that align the two."""

from mqlink.channels.captures.array_capture import ArrayCapture
from mqlink.channels.captures.capture import Capture
from mqlink.channels.captures.columns import Choice, to_choice
from mqlink.channels.captures.recording import open_capture

__all__ = ["ArrayCapture", "Capture", "Choice", "open_capture", "to_choice"]
