"""Passes over a batch's samples: random draws, mapping, quantizing and demapping."""
