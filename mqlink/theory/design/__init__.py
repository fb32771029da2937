"""Searches for the best scheme on a channel."""
