"""Layers with weights, for links that `fit` trains."""
