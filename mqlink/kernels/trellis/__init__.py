"""Searches on a trellis: convolutional and turbo codes, and the trellis quantizer."""
