"""Channels with many terminals, whose noises may have any covariance."""
