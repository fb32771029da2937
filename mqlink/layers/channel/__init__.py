"""The channel's layers."""
