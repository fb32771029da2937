"""Encoders and decoders for low-density parity-check codes."""
